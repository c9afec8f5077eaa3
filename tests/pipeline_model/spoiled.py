"""Valid schedules with one small fault each, as a scheduler's own might have."""

from collections import defaultdict
from dataclasses import replace
from math import inf

from batchline.pipeline_model.problem import Outage
from batchline.pipeline_model.problem.operations import joined
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.replay.stocks import open_stocks


def parcels(operations):
    """Each lift and parcel: all that one pump or valve moves of one batch."""
    volumes = defaultdict(float)
    for op in operations:
        volumes[op.station, op.action, op.line, op.batch] += op.volume
    return volumes


def share_kept(given, repaired, within=0.02):
    """The share of the lifts and parcels that stay within so much. Added ones count against."""
    before, after = parcels(given), parcels(repaired)
    keys = {*before, *after}
    return sum(abs(after[key] - before[key]) <= within * before[key] for key in keys) / len(keys)


def _with(operations, old, new):
    return tuple(new if op is old else op for op in operations)


def _mistyped_volume(problem, operations, rng):
    op = rng.choice(operations)
    factor = 1 + rng.choice((-1, 1)) * rng.uniform(0.01, 0.05)
    return problem, _with(operations, op, replace(op, volume=op.volume * factor))


def _mistyped_time(problem, operations, rng):
    op = rng.choice([op for op in operations if op.end_hour - op.start_hour > 1])
    end = min(op.end_hour + rng.uniform(-0.5, 0.5), problem.hours)
    return problem, _with(operations, op, replace(op, end_hour=end))


def _rounded(problem, operations, rng):
    """Times to the minute and volumes to four digits, as in a spreadsheet."""
    rows = ((op, round(op.start_hour * 60) / 60, round(op.end_hour * 60) / 60) for op in operations)
    return problem, tuple(op.timed(a, b, float(f"{op.volume:.4g}")) for op, a, b in rows if b > a)


def _smaller_tank(problem, operations, rng):
    stocks = open_stocks(problem, replay(problem, operations))
    stock = rng.choice(
        [s for s in stocks if s.tank and s.tank.max_volume < inf and s.delivered[-1]]
    )
    peak = stock.tank.max_volume + stock.overfill[0][stock.delivered[1:] > 0].max()
    smaller = replace(stock.tank, max_volume=peak * rng.uniform(0.97, 0.995))
    return replace(problem, tanks=_with(problem.tanks, stock.tank, smaller)), operations


def _derate(problem, operations, rng):
    op = rng.choice([op for op in operations if op.action != "divert"])
    slot = int(op.start_hour / problem.slot_hours)
    outage = Outage(op.station, op.action, slot, slot + 1, limit=op.rate * rng.uniform(0.9, 0.98))
    return replace(problem, outages=(*problem.outages, outage)), operations


def _short_outage(problem, operations, rng):
    """A depot on the way cannot draw in the first slot of one of its long deliveries."""
    is_end = {s.name: problem.network.is_end(n) for n, s in enumerate(problem.stations)}
    draws = [op for op in operations if op.action == "deliver" and not is_end[op.station]]
    op = rng.choice(
        sorted(draws, key=lambda op: op.start_hour - op.end_hour)[: len(draws) // 4 + 1]
    )
    slot = int(op.start_hour / problem.slot_hours)
    outage = Outage(op.station, "deliver", slot, slot + 1)
    return replace(problem, outages=(*problem.outages, outage)), operations


def _larger_parcels(problem, operations, rng):
    sizes = sorted((v, key[0]) for key, v in parcels(operations).items() if key[1] == "deliver")
    size, name = rng.choice(sizes[:10])
    depot = problem.stations[problem.station_index[name]]
    stricter = replace(depot, min_parcel=size * rng.uniform(1.01, 1.1))
    return replace(problem, stations=_with(problem.stations, depot, stricter)), operations


FAULTS = {
    "volume": _mistyped_volume,
    "time": _mistyped_time,
    "rounded": _rounded,
    "tank": _smaller_tank,
    "derate": _derate,
    "outage": _short_outage,
    "parcel": _larger_parcels,
}


def spoiled(problem, operations, fault, rng):
    """A problem and a schedule that breaks one of its rules, or None if this fault breaks none."""
    for _ in range(20):
        changed, given = FAULTS[fault](problem, joined(operations), rng)
        if not replay(changed, given).valid:
            return changed, given
    return None

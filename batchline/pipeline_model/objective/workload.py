"""Counts what a schedule asks of the control room, and weighs each kind of task against the others.

The unit is one *action*: to begin a delivery, or to restart a segment. The other tasks count for so
many actions each, as `ACTIONS` says.
"""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass
from math import ceil, inf, remainder

from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import (
    SHORTEST_BREAK,
    Operation,
    by_valve,
    rate_changes,
    stretches,
)
from batchline.pipeline_model.replay import Replay

NOTICEABLE_CHANGE = 0.05  # of a rate
MIN_OPENING_HOURS = 0.5  # a valve that is open for less dribbles
TRICKLE_HOURS = 0.25  # a valve trickles if it runs below `Problem.trickle_rate` for longer
LOT_TOLERANCE = 1e-6  # of a lot


@dataclass(frozen=True)
class Workload:
    """The tasks that an operator would rather not have."""

    pump_changes: int  # a running pump changes its rate noticeably
    excess_pump_changes: int  # those of them that are beyond `max_pump_changes`
    valve_changes: int  # so does an open valve, but not at a line's end or along with a pump
    dribbles: int
    trickles: int
    odd_batches: int  # what a source pumps of a batch is no multiple of the lot size
    odd_parcels: int  # the same for what a depot takes of one, but not at a line's end

    @property
    def actions(self) -> int:
        """Return as how many actions the tasks count."""
        pairs = zip(astuple(self), astuple(ACTIONS), strict=True)
        return sum(count * weight for count, weight in pairs)


ACTIONS = Workload(
    pump_changes=10,
    excess_pump_changes=200,
    valve_changes=8,
    dribbles=100,
    trickles=100,
    odd_batches=200,
    odd_parcels=25,
)


def max_pump_changes(problem: Problem) -> int:
    """Return how often each pump may change its rate within the horizon at the usual price.

    That is once a day, or twice if there are tariffs to follow.
    """
    has_tariffs = any(len(set(tariff.factors)) > 1 for tariff in problem.tariffs)
    days = ceil(max(problem.horizon_slots, 0) * problem.slot_hours / 24 - 1e-9)
    return 2 * days if has_tariffs else days


def is_odd(volume: float, lot_size: float) -> bool:
    """Return whether a volume is no multiple of the lot size. With a lot size of 0, none is odd."""
    return bool(lot_size) and abs(remainder(volume, lot_size)) > LOT_TOLERANCE * lot_size


def _pump_events(pumps: Iterable[Sequence[Operation]]) -> list[float]:
    """Return the hours at which any pump starts, stops or changes its rate noticeably, in order."""
    hours = []
    for own in pumps:
        hours += rate_changes(own, NOTICEABLE_CHANGE)
        ends = [-inf, *(op.end_hour for op in own)]
        starts = [*(op.start_hour for op in own), inf]
        for end, start in zip(ends, starts, strict=True):
            if start - end >= SHORTEST_BREAK:
                hours += [end, start]
    return sorted(hours)


def _valve_changes(problem: Problem, draws: Sequence[Operation], pump_events: list[float]) -> int:
    """Return how often a valve changes its rate, other than just as a pump does."""
    free_to_choose = (op for op in draws if op.action == "divert" or not _is_end(problem, op))
    hours = rate_changes(free_to_choose, NOTICEABLE_CHANGE)
    events = [*pump_events, inf]
    return sum(
        events[bisect_left(events, hour - SHORTEST_BREAK)] > hour + SHORTEST_BREAK for hour in hours
    )


def _is_end(problem: Problem, op: Operation) -> bool:
    return problem.network.is_end(problem.station_index[op.station])


def _dribbles(problem: Problem, draws: Sequence[Operation]) -> int:
    """Return the short openings. One that the horizon's end cuts short would look like one too."""
    horizon = problem.horizon_slots * problem.slot_hours
    count = 0
    for stretch in stretches(draws):
        start = stretch[0].start_hour
        end = stretch[-1].end_hour
        if start < horizon:
            count += min(end, horizon) - start < MIN_OPENING_HOURS
        elif end < problem.hours - SHORTEST_BREAK:  # nobody sees the look-ahead's own end
            count += end - start < MIN_OPENING_HOURS
    return count


def _trickles(problem: Problem, operations: Sequence[Operation]) -> int:
    slow = (op for op in operations if op.rate < problem.trickle_rate)
    return sum(ops[-1].end_hour - ops[0].start_hour > TRICKLE_HOURS for ops in stretches(slow))


def _odd_batches(problem: Problem, injections: Iterable[Operation], replayed: Replay) -> int:
    """Return the odd batches that another has followed. Plugs and segregated ones are exempt."""
    origin = problem.stations[0].name
    opening = problem.linefill[0].name
    volumes: dict[tuple[str, str], float] = defaultdict(float)
    if opening not in problem.segregated_batch:
        volumes[origin, opening] = problem.history.pumped
    for op in injections:
        if not (problem.is_plug(op.station, op.product) or op.batch in problem.segregated_batch):
            volumes[op.station, op.batch] += op.volume
    count = 0
    for (source, batch), volume in volumes.items():
        outlet = problem.network.outlets(problem.station_index[source])[0]
        is_followed = batch != next(reversed(replayed.entered[outlet.number]))
        count += is_followed and is_odd(volume, problem.lot_size)
    return count


def _odd_parcels(problem: Problem, draws: Iterable[Operation], replayed: Replay) -> int:
    """Return the odd parcels of the batches that have left their depots behind."""
    volumes: dict[tuple[str, str], float] = defaultdict(float)
    for depot, taken in problem.history.parcels:
        if (index := problem.station_index.get(depot)) is not None:
            arriving = problem.opening_contents[problem.network.inlet(index).number][0][0]
            volumes[depot, arriving.name] = taken
    for op in draws:
        if op.action == "deliver" and not _is_end(problem, op):
            volumes[op.station, op.batch] += op.volume
    gone_by = (p for p in replayed.passages if p.departure_hour is not None)
    return sum(is_odd(volumes[p.station, p.batch], problem.lot_size) for p in gone_by)


def workload(problem: Problem, operations: Sequence[Operation], replayed: Replay) -> Workload:
    """Count the tasks in a schedule that has been replayed."""
    injections = [op for op in operations if op.action == "inject"]
    draws = [op for op in operations if op.action != "inject"]
    pumps = by_valve(injections)
    changes = [rate_changes(own, NOTICEABLE_CHANGE) for own in pumps]
    horizon = problem.horizon_slots * problem.slot_hours - SHORTEST_BREAK
    allowed = max_pump_changes(problem)
    return Workload(
        pump_changes=sum(map(len, changes)),
        excess_pump_changes=sum(max(bisect_left(hours, horizon) - allowed, 0) for hours in changes),
        valve_changes=_valve_changes(problem, draws, _pump_events(pumps)),
        dribbles=_dribbles(problem, draws),
        trickles=_trickles(problem, operations),
        odd_batches=_odd_batches(problem, injections, replayed),
        odd_parcels=_odd_parcels(problem, draws, replayed),
    )

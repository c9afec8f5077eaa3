"""Says why an order is short or late, where a reason can be proven."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from batchline.pipeline_model.accounts import Account
from batchline.pipeline_model.line import Line
from batchline.pipeline_model.plan import Shortfall, Solution
from batchline.pipeline_model.replay import Replay
from batchline.pipeline_model.replay.costing import owed

REASONS = {
    "no_tank": "The depot has no tank for this product.",
    "no_room": "The tank has no room for what is due.",
    "no_supply": "Not enough of this product is in the line or at a source upstream in time.",
    "cannot_travel": "Not enough of this product can travel to the depot in time.",
    "pumping_hours": "There are not enough pumping hours for all that is due by then.",
    "cheaper_short": "Serving it would cost more than leaving it short at these costs.",
    "lateness_is_free": "It is delivered in full, and being late costs nothing: late_cost is 0.",
    "time_limit": "The search stopped before it could serve this or prove that it cannot.",
    "unproven": "No single reason can be proven.",
}


def _opening_within(line: Line, k: int, product: str, distance: float) -> float:
    """How much of a product lies at most so far upstream of station k."""
    at, start, volume = line.stations[k].position, 0.0, 0.0
    for batch in line.problem.linefill:
        if batch.product == product:
            volume += max(0.0, min(start + batch.volume, at) - max(start, at - distance))
        start += batch.volume
    return volume


def _throughput(line: Line, segment: int, start: int, end: int) -> float:
    """The most that can flow through a segment between two boundaries."""
    pumped = sum(
        line.most_slot[s] * line.open_slots(s, "inject", start, end)
        for s in line.sources
        if s <= segment
    )
    flowing = line.open_slots(segment, "flow", start, end)
    return min(pumped, line.top_flow[segment] * line.slot_hours * flowing)


def _can_arrive(line: Line, k: int, product: str, by: int) -> float:
    """No batch moves faster than the fastest segment on its way."""
    speed = max(line.top_flow[:k]) * line.slot_hours
    volume = _opening_within(line, k, product, speed * by)
    for (s, p), supply in line.supply.items():
        if p == product and s < k:
            distance = line.stations[k].position - line.stations[s].position
            first = line.first_supply(s, p)
            volume += min(float(supply[by]), max(0.0, speed * (by - first) - distance))
    return volume


def _proofs(line: Line, k: int, product: str, by: int) -> Iterator[tuple[str, float]]:
    """Each reason, with the volume that it proves must be owed at the boundary."""
    needs = {key: float(need[0, by]) for key, need in line.need.items()}
    need, station = needs[k, product], line.stations[k]
    yield "no_tank", 0.0 if line.takes(k, product) else need
    yield "no_room", need - float(line.room[k, product][by])
    for last in range(k, line.last + 1):  # depots up to `last` share what is upstream of it
        wanted = sum(v for (s, p), v in needs.items() if p == product and s <= last)
        stock = sum(float(v[by]) for (s, p), v in line.supply.items() if p == product and s < last)
        yield "no_supply", wanted - stock - _opening_within(line, last, product, np.inf)
    top_draw = min(station.max_delivery_rate, line.top_flow[k - 1]) * line.slot_hours
    distant = need - _can_arrive(line, k, product, by)
    if need <= top_draw * by:
        yield "cannot_travel", distant
    here = sum(v for (s, _), v in needs.items() if s == k)
    yield "pumping_hours", here - top_draw * line.open_slots(k, "deliver", 0, by)
    for s in range(k):  # all that is due from s on, up to the next source, passes segment s
        if not any(s < source < k for source in line.sources):
            last = min((source for source in line.sources if source > s), default=line.last)
            beyond = sum(v for (depot, _), v in needs.items() if s < depot <= last)
            yield "pumping_hours", beyond - _throughput(line, s, 0, by)
    yield "cannot_travel", distant


def _total_owed(solution: Solution, account: Account, replayed: Replay) -> float:
    return float(owed(solution.problem, account, replayed.delivered).sum())


def find_shortfalls(
    solution: Solution, keener: Callable[[], Replay | None]
) -> tuple[Shortfall, ...]:
    """`keener` gives a valid plan made with far higher shortage costs, if one is to be had."""
    line, found = Line(solution.problem), []
    for (k, product), account in line.accounts.items():
        short = owed(solution.problem, account, solution.replay.delivered)[0]
        if not short.any():
            continue
        by = line.slots if short[-1] else int(short.argmax()) + 1
        proven = (
            r for r, volume in _proofs(line, k, product, by) if volume > line.problem.tolerance
        )
        reason = next(proven, None) or _by_cost(solution, account, bool(short[-1]), keener)
        late = float(short[:-1].max(initial=0.0))
        found.append(
            Shortfall(account.station, product, float(short[-1]), late, reason, REASONS[reason])
        )
    return tuple(found)


def _by_cost(
    solution: Solution, account: Account, is_short: bool, keener: Callable[[], Replay | None]
) -> str:
    if not is_short and account.late_cost == 0:
        return "lateness_is_free"
    if solution.gap > 1e-4:
        return "unproven" if solution.outcome.stopped == "exhausted" else "time_limit"
    other = keener()
    if other and other.costs.total > solution.replay.costs.total:
        saved = _total_owed(solution, account, solution.replay) - _total_owed(
            solution, account, other
        )
        if saved > solution.problem.tolerance:
            return "cheaper_short"
    return "unproven"

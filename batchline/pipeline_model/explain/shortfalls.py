"""Says why an order is short or late, and only where the reason is proven."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

from batchline.pipeline_model.problem import Problem, Segment
from batchline.pipeline_model.problem.line import Key, Line
from batchline.pipeline_model.problem.outcome import Shortfall
from batchline.pipeline_model.replay import Replay
from batchline.pipeline_model.replay.solution import Solution
from batchline.pipeline_model.replay.stocks import Stock, open_stocks

REASONS = {
    "no_tank": "The depot has no tank for this product.",
    "no_room": "The tank has no room for what is due.",
    "settling": "No delivery can have settled by the time it is due.",
    "no_supply": "Not enough of this product is in the line or at a source upstream in time.",
    "cannot_travel": "Not enough of this product can travel to the depot in time.",
    "pumping_hours": "There are not enough pumping hours for all that is due by then.",
    "cheaper_short": "Serving it would cost more than leaving it short at these costs.",
    "lateness_is_free": "It is delivered in full, and being late costs nothing: late_cost is 0.",
    "time_limit": "A plan that serves it was not found in the time allowed. No reason is proven.",
    "unproven": "A better plan for it was not found in the time allowed. No reason is proven.",
}
GUESSES = ("time_limit", "unproven")


@dataclass(frozen=True)
class _Limit:
    """No valid schedule delivers more than `most` to these accounts together."""

    reason: str
    accounts: Collection[Key]
    most: float


class _Limits:
    """The limits on one account up to one boundary."""

    def __init__(self, line: Line, key: Key, by: int) -> None:
        self.line, self.network, self.key, self.by = line, line.network, key, by
        self.depot, self.product = key
        self.path = line.network.path_to(self.depot)

    def __iter__(self) -> Iterator[_Limit]:
        line, alone, by = self.line, [self.key], self.by
        if not line.takes(*self.key):
            yield _Limit("no_tank", alone, 0.0)
        if by == 0:
            yield _Limit("settling", alone, 0.0)
        yield _Limit("no_room", alone, float(line.room[self.key][by]))
        yield _Limit("no_supply", alone, self._stock(self.path))
        yield from self._shared_supplies()
        yield from self._hours_and_distance()

    def _shared_supplies(self) -> Iterator[_Limit]:
        """The depots before each source share what is there, and so do all together."""
        network = self.network
        for cut_off in (*(network.beyond(network.segments[n]) for n in self.line.sources[1:]), []):
            if self.depot not in cut_off:
                yield self._supply_without(cut_off)

    def _supply_without(self, cut_off: list[int]) -> _Limit:
        segments = [s for s in self.network.segments if s.downstream not in cut_off]
        sharing = [
            key for key in self.line.need if key[1] == self.product and key[0] not in cut_off
        ]
        return _Limit("no_supply", sharing, self._stock(segments))

    def _hours_and_distance(self) -> Iterator[_Limit]:
        line, by = self.line, self.by
        rate = line.stations[self.depot].max_delivery_rate
        draw = min(rate * line.slot_hours, line.most_through[self.depot - 1])
        distant = _Limit("cannot_travel", [self.key], self._can_arrive())
        if line.need[self.key][0, by] <= draw * by:
            yield distant
        here = [key for key in line.need if key[0] == self.depot]
        yield _Limit("pumping_hours", here, draw * line.open_slots(self.depot, "deliver", 0, by))
        yield from map(self._throughput, self.path)
        yield distant

    def _stock(self, segments: Collection[Segment]) -> float:
        line, volume = self.line, 0.0
        for number in (segment.number for segment in segments):
            volume += sum(
                v for b, v in line.opening.contents[number].items() if b.product == self.product
            )
            volume += (
                line.supply[number, self.product][self.by]
                if (number, self.product) in line.supply
                else 0.0
            )
        return volume

    def _throughput(self, segment: Segment) -> _Limit:
        """All that is delivered beyond a segment came through it, or from a source beyond it."""
        line, beyond = self.line, set(self.network.beyond(segment))
        own = {s.number for s in self.path}
        pumps = {
            n: line.most_slot[n] * line.open_slots(n, "inject", 0, self.by) for n in line.sources
        }
        upstream = sum(pumps.get(s.number, 0.0) for s in self.network.path_to(segment.downstream))
        most = min(
            upstream,
            line.most_through[segment.number] * line.open_slots(segment.number, "flow", 0, self.by),
        )
        for source in sorted(beyond & pumps.keys()):
            if source in own:
                most += pumps[source]
            else:
                beyond -= set(self.network.beyond(self.network.segments[source]))
        return _Limit("pumping_hours", [key for key in line.need if key[0] in beyond], most)

    def _can_arrive(self) -> float:
        """No batch moves faster than the fastest segment on its way."""
        line, distance, volume = self.line, 0.0, 0.0
        speed = max(line.most_through[segment.number] for segment in self.path)
        for segment in reversed(self.path):
            for batch, held in line.opening.contents[segment.number].items():
                volume += max(0.0, min(held, speed * self.by - distance)) * (
                    batch.product == self.product
                )
                distance += held
            if (key := (segment.number, self.product)) in line.supply:
                reach = speed * (self.by - line.first_supply(*key)) - distance
                volume += min(float(line.supply[key][self.by]), max(0.0, reach))
        return volume


def _proven_reason(
    line: Line, replayed: Replay, key: Key, due: int, owed: float
) -> tuple[str, float] | None:
    """A limit that the plan has used up, and how much of what is owed it accounts for.

    Whatever is left of a limit could have gone to this account, so that much is not explained.
    """
    account = line.accounts[key]
    by = max(due - (line.slots - account.deadline), 0)
    for limit in _Limits(line, key, by):
        used = 0.0
        for other in limit.accounts:
            delivered = replayed.delivered.get((line.stations[other[0]].name, other[1]))
            used += 0.0 if delivered is None else min(delivered[by], line.need[other][0, by])
        explained = owed - max(limit.most - used, 0.0)
        if explained > owed / 2:
            return limit.reason, explained
    return None


def find_shortfalls(
    solution: Solution, keener: Callable[[], Replay | None]
) -> tuple[Shortfall, ...]:
    """`keener` gives a valid plan made with far higher shortage costs, if one is to be had."""
    problem = solution.problem
    stocks = open_stocks(problem, (problem.demand,), solution.replay.delivered)
    if not (owing := [stock for stock in stocks if stock.owed.any()]):
        return ()
    line = Line(problem, relaxed=True)
    return tuple(_shortfall(solution, line, stock, keener) for stock in owing)


def _shortfall(
    solution: Solution, line: Line, stock: Stock, keener: Callable[[], Replay | None]
) -> Shortfall:
    owed, key = stock.owed[0], (line.problem.station_index[stock.station], stock.product)
    due = line.slots if owed[-1] else int(owed.argmax()) + 1
    worst = float(owed[due - 1])
    proven = _proven_reason(line, solution.replay, key, due, worst)
    reason, explained = proven or (_by_cost(solution, stock, keener), worst)
    explanation = REASONS[reason]
    if explained < 0.99 * worst:
        explanation += f" That is proven for {int(100 * explained / worst)}% of it."
    volumes = float(owed[-1]), float(owed[:-1].max(initial=0.0))
    is_proven = reason not in GUESSES
    return Shortfall(stock.station, stock.product, *volumes, reason, explanation, is_proven)


def _serves_more(problem: Problem, other: Replay, stock: Stock) -> bool:
    return any(
        theirs.owed.sum() < stock.owed.sum() - problem.tolerance
        for theirs in open_stocks(problem, (problem.demand,), other.delivered)
        if (theirs.station, theirs.product) == (stock.station, stock.product)
    )


def _by_cost(solution: Solution, stock: Stock, keener: Callable[[], Replay | None]) -> str:
    """Being short is proven cheaper if this plan is the best, and a dearer one serves more."""
    if not stock.owed[0, -1] and stock.late_cost == 0:
        return "lateness_is_free"
    if solution.gap > 0:
        return "unproven" if solution.outcome.stopped in ("exhausted", "failed") else "time_limit"
    other = keener()
    is_dearer = other and other.costs.total > solution.replay.costs.total
    if other and is_dearer and _serves_more(solution.problem, other, stock):
        return "cheaper_short"
    return "unproven"

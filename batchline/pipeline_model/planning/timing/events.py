"""The order of events in a timetable, and other orders that the same timetable also fits.

An event is a batch reaching a station, or a change of pumps. With their order fixed, every rule
is linear. Events that coincide can be put in any order at no cost, and each order lets the
timing program move in other directions.
"""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from random import Random

from batchline.pipeline_model.indexed.draft import DUST, Draft
from batchline.pipeline_model.planning.timing.timetable import NOTHING, Pumping, Step, Timetable


@dataclass
class Block:
    """Neighbouring slots in which the same sources pump the same batches."""

    span: int
    pumping: Pumping
    slots: int
    steps: list[Step] = field(default_factory=list)

    def add_slot(self, steps: Sequence[Step]) -> None:
        """A step with the same batches at every station as the last is joined to it."""
        self.slots += 1
        for step in steps:
            if self.steps and self.steps[-1].inlet == step.inlet:
                last = self.steps.pop()
                taken = tuple(a + b for a, b in zip(last.taken, step.taken, strict=True))
                self.steps.append(Step(last.hours + step.hours, step.inlet, taken))
            elif step.hours > NOTHING:
                self.steps.append(step)


@dataclass(frozen=True, eq=False)
class EventOrder:
    """What a timing program holds fixed."""

    draft: Draft
    cuts: tuple[int, ...]  # a block lies within one span between two cuts
    blocks: list[Block]
    routes: list[list[int]]  # the batches that may be in each segment


@dataclass(frozen=True)
class _Arrival:
    station: int
    batch: int
    earliest: int  # gap g lies just before step g
    latest: int
    needed: bool  # a later step depends on it


def order_events(
    timetable: Timetable, cuts: Sequence[int], rng: Random, *, spare_blocks: float = 0.0
) -> EventOrder:
    """Return a random order that the timetable fits.

    At a share `spare_blocks` of the pump changes, an empty block offers another way to pump.
    """
    blocks = _blocks(timetable, cuts, rng, spare_blocks)
    routes = _routes(timetable, rng)
    return _Shuffle(timetable, tuple(cuts), blocks, routes, rng, spare_blocks).order()


def _blocks(timetable: Timetable, cuts: Sequence[int], rng: Random, spare: float) -> list[Block]:
    line = timetable.draft.line
    split = 1.0 if line.has_slot_limits else spare * min(0.3, 15 / line.slots)
    blocks: list[Block] = []
    for n, slot in enumerate(timetable.slots):
        if not slot.pumping:
            continue
        span = bisect_right(cuts, n) - 1
        same = bool(blocks) and (blocks[-1].span, blocks[-1].pumping) == (span, slot.pumping)
        if not same or rng.random() < split:
            blocks.append(Block(span, slot.pumping, 0))
        blocks[-1].add_slot(slot.steps)
    return blocks


def _routes(timetable: Timetable, rng: Random) -> list[list[int]]:
    """Return the draft's routes as far as the timetable got, and one batch further where it may."""
    pumped = {pair for slot in timetable.slots for pair in slot.pumping}
    return [_route(timetable, k, pumped, rng) for k in timetable.draft.line.segments]


def _route(timetable: Timetable, k: int, pumped: set[tuple[int, int]], rng: Random) -> list[int]:
    draft = timetable.draft
    entered = timetable.entered[k]
    route = timetable.draft.routes[k]
    reached = (i for i in route if entered.get(i, 0.0) > NOTHING or (k, i) in pumped)
    last = max([*draft.opening[k], *reached])
    complete = entered.get(last, 0.0) >= least_before_next(draft, k, last) - NOTHING
    return route[: route.index(last) + 1 + (complete and rng.random() < 0.8)]


def least_before_next(draft: Draft, k: int, i: int) -> float:
    """Return what must enter a segment of a batch before the next may (rules 6 and 13)."""
    row = draft.batches[i].fixed
    fixed = draft.line.problem.fixed_batches[row].volume if k == 0 and row is not None else None
    return max(draft.minimum(k, i), fixed or 0.0)


class _Shuffle:
    def __init__(
        self,
        timetable: Timetable,
        cuts: tuple[int, ...],
        blocks: list[Block],
        routes: list[list[int]],
        rng: Random,
        spare: float,
    ) -> None:
        self.timetable = timetable
        self.draft = timetable.draft
        self.line = timetable.draft.line
        self.cuts = cuts
        self.routes = routes
        self.rng = rng
        self.spare = spare
        self.steps = [(block, step) for block in blocks for step in block.steps]
        self.flows = [step.flows(self.line, block.pumping) for block, step in self.steps]
        self.inlet = [0, *(min(opening) for opening in self.draft.opening)]
        self.outlet = {k: max(self.draft.opening[k]) for k in self.line.sources}
        self.blocks: list[Block] = []

    def _entering(self, k: int, n: int) -> int | None:
        block, step = self.steps[n]
        passing = step.inlet[k] if self.flows[n][k] > NOTHING else None
        return dict(block.pumping).get(k, passing)

    def _uses(self, k: int) -> tuple[dict[int, list[int]], dict[int, float], dict[int, int]]:
        """Return, by batch, the steps in which it arrives, its volume, and its first pumping."""
        moving: dict[int, list[int]] = defaultdict(list)
        arrived: dict[int, float] = defaultdict(float)
        pumped: dict[int, int] = {}
        for n, (block, step) in enumerate(self.steps):
            arrived[step.inlet[k]] += self.flows[n][k - 1]
            if self.flows[n][k - 1] > NOTHING:
                moving[step.inlet[k]].append(n)
            pumped.setdefault(dict(block.pumping).get(k, -1), n)
        return dict(moving), arrived, pumped

    def _arrivals(self, k: int) -> list[_Arrival]:
        moving, arrived, pumped = self._uses(k)
        first_uses = [*((i, steps[0]) for i, steps in moving.items()), *pumped.items()]
        opening = self.draft.opening[k - 1]
        entered = self.timetable.entered[k - 1]
        arrivals = []
        earliest = 0
        for ahead, batch in pairwise(self.routes[k - 1]):
            left = opening.get(ahead, 0.0) + entered.get(ahead, 0.0) - arrived[ahead]
            users = [n for i, n in first_uses if i > ahead]
            if not users and left > 10 * DUST:
                break
            earliest = max(earliest, moving.get(ahead, [-1])[-1] + 1)
            latest = max(min(users, default=len(self.steps)), earliest)
            arrivals.append(_Arrival(k, batch, earliest, latest, bool(users)))
        return arrivals

    def order(self) -> EventOrder:
        gaps: dict[int, list[_Arrival]] = defaultdict(list)
        for k in range(1, self.line.last + 1):
            gap = 0
            for arrival in self._arrivals(k):
                first = max(gap, arrival.earliest)
                gap = self.rng.choice(
                    [first, arrival.latest, self.rng.randint(first, arrival.latest)]
                )
                if not arrival.needed and self.rng.random() < 0.3:
                    break
                gaps[gap].append(arrival)
        for gap in range(len(self.steps) + 1):
            self._cross(gap, gaps[gap])
        return EventOrder(self.draft, self.cuts, self.blocks, self.routes)

    def _cross(self, gap: int, arrivals: list[_Arrival]) -> None:
        """Lay out what happens between two steps, with an empty step after each event."""
        before = self.steps[gap - 1][0] if gap else None
        after = self.steps[gap][0] if gap < len(self.steps) else None
        later = self._arrive_some(arrivals, after if after is not before else None)
        if after is not before or after is None:
            self._change_pumps(gap, before, after)
        for arrival in later:
            self._arrive(arrival)
        if after:
            self._take_step(gap)

    def _change_pumps(self, gap: int, before: Block | None, after: Block | None) -> None:
        if self.rng.random() < (self.spare if after else 3 * self.spare):
            self._add_spare(gap, before, after)
        if after:
            self._open(Block(after.span, after.pumping, after.slots))

    def _take_step(self, n: int) -> None:
        """The timetable's step takes the place of the last empty one."""
        for k in self.line.sources:
            self.outlet[k] = max(self.outlet[k], self._entering(k, n) or 0)
        _, step = self.steps[n]
        self.blocks[-1].steps[-1] = Step(step.hours, tuple(self.inlet), step.taken)

    def _arrive_some(self, arrivals: list[_Arrival], new: Block | None) -> list[_Arrival]:
        """Let some arrive, and return those that wait until the new block has begun.

        It must not need them.
        """
        self.rng.shuffle(arrivals)
        later = []
        pumping = dict(new.pumping) if new else {}
        for arrival in arrivals:
            is_needed = pumping.get(arrival.station, -1) > self.inlet[arrival.station]
            if new and not is_needed and self.rng.random() < 0.5:
                later.append(arrival)
            else:
                self._arrive(arrival)
        return later

    def _empty_step(self) -> Step:
        return Step(0.0, tuple(self.inlet), (0.0,) * len(self.inlet))

    def _open(self, block: Block) -> None:
        block.steps.append(self._empty_step())
        self.blocks.append(block)

    def _arrive(self, arrival: _Arrival) -> None:
        self.inlet[arrival.station] = max(self.inlet[arrival.station], arrival.batch)
        if self.blocks:
            self.blocks[-1].steps.append(self._empty_step())

    def _next_to_enter(self, source: int, gap: int) -> int:
        coming = (self._entering(source, n) for n in range(gap, len(self.steps)))
        return next((i for i in coming if i is not None), self.routes[source][-1])

    def _may_pump(self, source: int, gap: int) -> list[int]:
        """Return the batches that a source could pump in a gap without changing any order."""
        last = self._next_to_enter(source, gap)
        last = min(last, self.inlet[source]) if source else last
        return [
            i
            for i in self.routes[source]
            if self.outlet[source] <= i <= last
            and (source, self.draft.batches[i].product) in self.line.supply
        ]

    def _spare_runs(self, gap: int, span: int) -> list[tuple[int, int]]:
        """Return one batch for each source that could pump in a gap."""
        options = []
        for k in self.line.sources:
            batches = self._may_pump(k, gap)
            if batches and self.line.open_slots(k, "inject", *self.cuts[span : span + 2]):
                options.append((k, self.rng.choice(batches)))
        return options

    def _add_spare(self, gap: int, before: Block | None, after: Block | None) -> None:
        line = self.line
        first = before.span if before else 0
        last = after.span if after else len(self.cuts) - 2
        span = self.rng.choice([first, last, self.rng.randint(first, last)])
        options = self._spare_runs(gap, span)
        if options:
            most = len(options) if line.problem.simultaneous_injections else 1
            pumping = tuple(sorted(self.rng.sample(options, self.rng.randint(1, most))))
            self.outlet.update(pumping)
            self._open(Block(span, pumping, 0))

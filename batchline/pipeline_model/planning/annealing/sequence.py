"""A batch sequence with rough volumes, from which routes and pointers follow."""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from math import inf

import numpy as np

from batchline.pipeline_model.problem.draft import DUST, Batch, Draft, interface_cost
from batchline.pipeline_model.problem.line import Line


@dataclass(frozen=True)
class Lot:
    """A batch with the stretch of line it may use."""

    batch: Batch
    first: int  # the first segment it is in
    last: int  # the last it may enter; the next depot takes all of it
    volumes: tuple[float, ...]  # through each segment, opening volume included

    @property
    def product(self) -> str:
        """What the batch holds."""
        return self.batch.product

    @property
    def is_free(self) -> bool:
        """Whether the search may move or drop it."""
        return self.batch.opening is None and self.batch.fixed is None

    def starts_in(self, segment: int) -> bool:
        """Whether it is a new batch of the source at the segment's start."""
        return self.first == segment and self.batch.opening is None


@dataclass(frozen=True, eq=False)
class Sequence:
    """The batches of a line in order, with the periods in which they move."""

    line: Line
    lots: tuple[Lot, ...]  # the furthest downstream first
    flows: tuple[tuple[float, ...], ...]  # through each segment, up to each cut

    @cached_property
    def opening(self) -> list[dict[int, float]]:
        """What each batch has in each segment at the start."""
        return self.empty_draft(()).opening

    def empty_draft(self, cuts: tuple[int, ...]) -> Draft:
        """These batches with nothing pumped."""
        return Draft(self.line, tuple(lot.batch for lot in self.lots), cuts, {}, {}, {}, inf)

    @cached_property
    def inherited(self) -> set[tuple[int, int]]:
        """The pairs of batches that touch at the start."""
        return set(pairwise(i for i, lot in enumerate(self.lots) if lot.batch.opening))

    @cached_property
    def routes(self) -> list[list[int]]:
        """The batches that may be in each segment. A route ends before a forbidden contact."""
        routes: list[list[int]] = []
        for k in self.line.segments:
            routes.append(self._route(k, set(routes[-1]) if k else set()))
        return routes

    def _route(self, k: int, upstream: set[int]) -> list[int]:
        route = sorted(self.opening[k])
        for i in range(route[-1] + 1, len(self.lots)):
            starts_here = self.lots[i].starts_in(k)
            if k > self.lots[i].last or not (starts_here or i in upstream):
                continue
            if self._may_follow(route[-1], i, starts_here):
                route.append(i)
            elif not (starts_here and k):
                break
        return route

    def _may_follow(self, ahead: int, i: int, starts_here: bool) -> bool:
        problem, leading, trailing = (
            self.line.problem,
            self.lots[ahead].product,
            self.lots[i].product,
        )
        if leading == trailing:
            return not (starts_here and problem.product[leading].max_batch < inf)
        return (ahead, i) in self.inherited or not problem.interface(leading, trailing).forbidden

    @cached_property
    def _tails(self) -> list[list[float]]:
        """By segment: its flow when each batch of its route has left it."""
        return [
            list(accumulate(self.lots[i].volumes[k] for i in route))
            for k, route in enumerate(self.routes)
        ]

    def _batch_at(self, segment: int, volume: float) -> int:
        route = self.routes[segment]
        return route[min(bisect_left(self._tails[segment], volume), len(route) - 1)]

    def _pointer(self, k: int, cut: int) -> int:
        batch = self._batch_at(k - 1, self.flows[k - 1][cut] - 10 * DUST) if k else 0
        if k not in self.line.sources:
            return batch
        entering = self._batch_at(k, self.line.volume[k] + self.flows[k][cut] - 10 * DUST)
        if k:
            entering = min(entering, self._batch_at(k - 1, self.flows[k - 1][cut] + 10 * DUST))
        return max(batch, entering)

    def pointers(self) -> list[list[int]]:
        """The batch at each station at each cut, if volumes and flows were as guessed."""
        pointers = []
        for k in range(self.line.last + 1):
            first = max(self.opening[k]) if k in self.line.sources else min(self.opening[k - 1])
            later = (self._pointer(k, cut) for cut in range(1, len(self.flows[0])))
            pointers.append(list(accumulate(later, max, initial=first)))
        return pointers

    @cached_property
    def is_whole(self) -> bool:
        """Whether every new batch may follow the one ahead of it out of its source."""
        routes = list(map(set, self.routes))
        return all(i in routes[lot.first] for i, lot in enumerate(self.lots) if lot.is_free)

    @property
    def is_oversized(self) -> bool:
        """Whether the new batches of some product are too few for their volume, by max_batch."""
        spare: dict[str, float] = defaultdict(float)
        for lot in self.lots:
            if lot.batch.opening is None:
                spare[lot.product] += lot.batch.most_injected(self.line.problem)
                spare[lot.product] -= lot.volumes[lot.first]
        return min(spare.values(), default=0.0) < -10 * DUST

    @cached_property
    def _likely_entered(self) -> list[list[int]]:
        """By segment: its route, up to the last batch that is guessed to get into it."""
        entered = []
        for k, route in enumerate(self.routes):
            reached = max((i for i in route if self.lots[i].volumes[k] > DUST), default=-1)
            entered.append([i for i in route if i <= reached])
        return entered

    @cached_property
    def likely_order(self) -> tuple[tuple[str, ...], ...]:
        """The products that go through each segment."""
        return tuple(tuple(self.lots[i].product for i in row) for row in self._likely_entered)

    @cached_property
    def likely_contact_cost(self) -> float:
        """Of the contacts that those make."""
        return self.contact_cost(self._likely_entered)

    def contact_cost(self, entered: Iterable[Iterable[int]]) -> float:
        """Of all contacts, given the batches that enter each segment."""
        routes = ({*opening, *new} for opening, new in zip(self.opening, entered, strict=True))
        return interface_cost(self.line, [lot.batch for lot in self.lots], routes)


def from_draft(draft: Draft, cuts: tuple[int, ...]) -> Sequence:
    """The draft as a sequence on any grid, with the fixed batches that it did not reach."""
    line = draft.line
    volumes = np.zeros((len(draft.batches), line.last))
    flows = np.zeros((line.last, len(draft.cuts)))
    for k, opening in enumerate(draft.opening):
        volumes[list(opening), k] = list(opening.values())
    for (k, i, t), volume in (*draft.injected.items(), *draft.passed.items()):
        volumes[i, k] += volume
        flows[k, t + 1] += volume
    lots = [_lot_of(draft, i, row) for i, row in enumerate(volumes.tolist())]
    lots += fixed_lots(line)[sum(batch.fixed is not None for batch in draft.batches) :]
    by_cut = (np.interp(cuts, draft.cuts, np.cumsum(row)).tolist() for row in flows)
    return Sequence(line, tuple(lots), tuple(map(tuple, by_cut)))


def _lot_of(draft: Draft, i: int, volumes: list[float]) -> Lot:
    """It may go on to its last taker, unless the draft has a later batch take its place."""
    line, batch = draft.line, draft.batches[i]
    used = [k for k in line.segments if volumes[k] > 0] or [0]
    beyond, onward = used[-1] + 1, max(used[-1], last_taker(line, batch.product))
    stripped = beyond < line.last and draft.routes[beyond][-1] > i
    return Lot(batch, used[0], used[-1] if stripped else onward, tuple(volumes))


def last_taker(line: Line, name: str) -> int:
    """The last segment that a product can enter and still be taken off."""
    return max((k - 1 for k in line.depots if line.takes(k, name)), default=line.last - 1)


def fixed_lots(line: Line) -> list[Lot]:
    """The planner's own list, as lots."""
    return [
        Lot(Batch(fixed.product, fixed=row), 0, last_taker(line, fixed.product), (0.0,) * line.last)
        for row, fixed in enumerate(line.problem.fixed_batches[: line.slots])
    ]

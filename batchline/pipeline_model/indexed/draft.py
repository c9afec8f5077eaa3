"""A draft: the batch sequence and its volumes by period, before any timing."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import inf

import numpy as np

from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.problem import OpeningBatch, Problem

Volumes = dict[
    tuple[int, int, int], float
]  # by station (for `passed`, by segment), batch and period
SlotOrder = list[str | None]  # the product that the origin pumps in each slot, if any
DUST = 1e-5  # on a line of volume 100


@dataclass(frozen=True)
class Batch:
    """An opening batch, one of the planner's list, or any new one."""

    product: str
    opening: OpeningBatch | None = None
    fixed: int | None = None  # its row in fixed_batches

    def name(self, place: int) -> str:
        """A new batch's stand-in starts with a space, as no user's name can."""
        return self.opening.name if self.opening else f" {place}"

    def most_injected(self, problem: Problem) -> float:
        """Return what is left of its max_batch."""
        before = self.opening.injected if self.opening else 0.0
        return max(problem.product[self.product].max_batch - before, 0.0)

    def most_from_origin(self, problem: Problem) -> float:
        """Return what the planner's list lets the origin pump of it."""
        if self.fixed is not None:
            return problem.fixed_batches[self.fixed].volume or inf
        is_capped = problem.history.top_up is not None and self.opening == problem.linefill[0]
        return (problem.history.top_up or 0.0) if is_capped else inf


@dataclass(frozen=True, eq=False)
class Draft:
    """Batches are in line order, the furthest downstream first."""

    line: Line
    batches: tuple[Batch, ...]
    cuts: tuple[int, ...]  # period t lies between slot boundaries cuts[t] and cuts[t + 1]
    injected: Volumes
    delivered: Volumes
    passed: Volumes
    cost: float

    @cached_property
    def opening(self) -> list[dict[int, float]]:
        """Return, for each segment, the volume of each batch in it at hour 0."""
        index = {batch.opening: i for i, batch in enumerate(self.batches)}
        contents = self.line.opening.contents
        return [{index[batch]: volume for batch, volume in parts.items()} for parts in contents]

    @cached_property
    def routes(self) -> list[list[int]]:
        """Return, for each segment, the batches that are ever in it, in order."""
        routes = [set(contents) for contents in self.opening]
        for k, i, _ in (*self.injected, *self.passed):
            routes[k].add(i)
        return [sorted(route) for route in routes]

    def minimum(self, segment: int, i: int) -> float:
        """Return how much more of a batch must enter a segment before another may follow it."""
        batch = self.batches[i]
        problem = self.line.problem
        if batch.opening is None:
            return problem.product[batch.product].min_batch
        inside = self.opening[segment].get(i, 0.0)
        return self.line.opening.minimum(batch.opening, segment) - inside

    def most_from_origin(self, i: int) -> float:
        """Return what the planner's list lets the origin pump of a batch."""
        return self.batches[i].most_from_origin(self.line.problem)

    @cached_property
    def arrivals(self) -> list[tuple[int, int, int]]:
        """Return the station, batch and period of every volume that is taken or sent on."""
        segments = self.line.network.segments
        return [*self.delivered, *((segments[n].upstream, i, t) for n, i, t in self.passed)]

    @cached_property
    def pointers(self) -> tuple[list[list[int]], list[list[int]]]:
        """Return the batch at each station's inlet, and at its outlet, at each cut."""
        line = self.line
        cuts = range(len(self.cuts))
        arrived = _latest(self.arrivals)
        entered = _latest([*self.injected, *self.passed])
        inlet, outlet = np.zeros((2, line.last + 1, len(cuts)), int).tolist()
        for k in reversed(range(line.last + 1)):
            onward = line.network.onward(k)
            outlets = line.network.outlets(k)
            at_inlet = min(self.opening[k - 1]) if k else 0
            at_outlet = max(self.opening[k]) if onward else 0
            for t in cuts:
                if onward:
                    at_outlet = max(at_outlet, entered[k, t], inlet[k + 1][t])
                beyond = (inlet[segment.downstream][t] for segment in outlets)
                at_inlet = max(at_inlet, arrived[k, t], at_outlet, *beyond)
                inlet[k][t] = at_inlet
                outlet[k][t] = at_outlet if k in line.sources else at_inlet
        return inlet, outlet


def _latest(moves: Iterable[tuple[int, int, int]]) -> dict[tuple[int, int], int]:
    """Return, by station and cut, the last batch that moves there in the period before."""
    latest: dict[tuple[int, int], int] = defaultdict(int)
    for station, batch, period in moves:
        latest[station, period + 1] = max(latest[station, period + 1], batch)
    return latest


def interface_cost(line: Line, batches: Sequence[Batch], routes: Iterable[Iterable[int]]) -> float:
    """Return the cost of all contacts, given the batches that are ever in each segment."""
    number = {batch.opening: i for i, batch in enumerate(batches)}
    pairs = {
        (name or "", number[ahead], number[behind]) for name, ahead, behind in line.opening.pairs
    }
    for segment, route in zip(line.network.segments, routes, strict=True):
        pairs.update((segment.line or "", *pair) for pair in pairwise(sorted(route)))
    interface = line.problem.interface
    return sum(interface(batches[j].product, batches[i].product).cost for _, j, i in sorted(pairs))

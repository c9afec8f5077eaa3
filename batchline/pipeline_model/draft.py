"""A draft: the batch sequence and its volumes by period, before any timing."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

from batchline.pipeline_model.line import Line
from batchline.pipeline_model.problem import OpeningBatch

Volumes = dict[tuple[int, int, int], float]  # by station, batch and period
DUST = 1e-5  # on a line of volume 100


@dataclass(frozen=True)
class Batch:
    product: str
    opening: OpeningBatch | None = None
    fixed: int | None = None  # its row in fixed_batches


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
        """For each segment, the volume of each batch in it at hour 0."""
        index = {batch.opening: i for i, batch in enumerate(self.batches)}
        contents = self.line.problem.opening_contents
        return [{index[batch]: volume for batch, volume in parts} for parts in contents]

    @cached_property
    def routes(self) -> list[list[int]]:
        """For each segment, the batches that are ever in it, in order."""
        routes = [set(contents) for contents in self.opening]
        for k, i, _ in (*self.injected, *self.passed):
            routes[k].add(i)
        return [sorted(route) for route in routes]

    def minimum(self, segment: int, i: int) -> float:
        """How much more of a batch must enter a segment before another may follow it."""
        batch, problem = self.batches[i], self.line.problem
        if batch.opening is None:
            return problem.product[batch.product].min_batch
        inside = self.opening[segment].get(i, 0.0)
        return problem.opening_minimum(batch.opening, segment) - inside

    @cached_property
    def pointers(self) -> tuple[list[list[int]], list[list[int]]]:
        """The batch at each station's inlet, and at its outlet, at each cut."""
        line, cuts = self.line, range(len(self.cuts))
        arrived: dict[tuple[int, int], int] = defaultdict(int)
        entered: dict[tuple[int, int], int] = defaultdict(int)
        for latest, volumes in (
            (arrived, (*self.delivered, *self.passed)),
            (entered, (*self.injected, *self.passed)),
        ):
            for k, i, t in volumes:
                latest[k, t + 1] = max(latest[k, t + 1], i)
        inlet = [[0 for _ in cuts] for _ in line.stations]
        outlet = [[0 for _ in cuts] for _ in line.stations]
        for k in reversed(range(line.last + 1)):
            at_inlet = min(self.opening[k - 1]) if k else 0
            at_outlet = max(self.opening[k]) if k < line.last else 0
            for t in cuts:
                downstream = inlet[k + 1][t] if k < line.last else 0
                at_outlet = max(at_outlet, entered[k, t], downstream)
                at_inlet = max(at_inlet, arrived[k, t], at_outlet)
                inlet[k][t] = at_inlet
                outlet[k][t] = at_outlet if k in line.sources else at_inlet
        return inlet, outlet

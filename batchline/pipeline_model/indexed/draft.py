"""A draft: the batch sequence and its volumes by period, before any timing."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.problem import OpeningBatch

# By station (for `passed`, by segment), batch and period.
Volumes = dict[tuple[int, int, int], float]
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

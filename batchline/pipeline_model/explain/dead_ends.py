"""Finds where the rules leave a product no way through a line, before anything is planned.

The line is always full, so whatever enters a segment must come out at some depot beyond it. A
product that has no tank there stops the line, and so does a forbidden pair for which no buffer can
go through.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

from batchline.pipeline_model.problem import Problem, Segment


def dead_ends(problem: Problem) -> list[str]:
    """Return a warning for each dead end, at the first segment of each line in which it holds."""
    warnings: dict[tuple[str | None, ...], str] = {}
    for segment in problem.network.segments:
        way = _Way(problem, segment)
        for about, warning in (*way.stranded_batches(), *way.unbridged_pairs()):
            warnings.setdefault((segment.line, *about), warning)
    return list(warnings.values())


class _Way:
    """What can enter one segment, and what can leave the line beyond it."""

    def __init__(self, problem: Problem, segment: Segment) -> None:
        self.problem = problem
        self.segment = segment
        self.start = problem.stations[segment.upstream].name
        beyond = (problem.stations[number] for number in problem.network.beyond(segment))
        self.depots = {station.name for station in beyond if station.delivers}
        self.path = problem.network.path_to(segment.downstream)

    def _has_tank(self, product: str) -> bool:
        return any(self.problem.takes(depot, product) for depot in self.depots)

    def _most_transmix(self, product: str) -> float:
        """Return the most of a batch that can be transmix, which needs no tank."""
        interfaces = self.problem.interfaces
        front = max((row.volume for row in interfaces if row.trailing == product), default=0.0)
        back = max((row.volume for row in interfaces if row.leading == product), default=0.0)
        return (front + back) / 2

    @cached_property
    def _available(self) -> list[str]:
        """Return the products that are upstream at hour 0, or that a source there has."""
        problem = self.problem
        upstream = (problem.opening_contents[segment.number] for segment in self.path[:-1])
        found = {batch.product for contents in upstream for batch, _ in contents}
        for source in (problem.stations[segment.upstream] for segment in self.path):
            has = problem.takes if source.tanks_at else problem.lists
            found.update(p for p in problem.product if source.injects and has(source.name, p))
        return sorted(found)

    def _why_no_buffer(self, name: str) -> str | None:
        """Return why a product cannot go through the segment as a buffer, or None if it can."""
        product = self.problem.product[name]
        if name not in self._available:
            return f"no source upstream has {name}"
        if product.max_batch < product.buffer_size:
            return f"the max_batch of {name} is below its min_buffer"
        if not self._has_tank(name) and product.buffer_size > self._most_transmix(name):
            return f"no depot beyond {self.start} has a tank for {name}"
        return None

    def _can_follow(self, leading: str) -> set[str]:
        """Return the products that can come behind one, directly or behind buffers."""
        problem = self.problem
        reached: set[str] = set()
        passing = [leading]
        for ahead in passing:  # the list grows as buffers are found
            allowed = {p for p in problem.product if not problem.interface(ahead, p).forbidden}
            passing += (p for p in sorted(allowed - reached) if not self._why_no_buffer(p))
            reached |= allowed
        return reached

    def stranded_batches(self) -> Iterator[tuple[tuple[str, ...], str]]:
        """Yield each batch in the segment at hour 0 that cannot leave the line."""
        for batch, volume in self.problem.opening_contents[self.segment.number]:
            if not self._has_tank(batch.product) and volume > self._most_transmix(batch.product):
                yield (
                    (batch.name,),
                    f"Batch {batch.name} ({batch.product}) is in the line beyond {self.start}, "
                    f"and no depot there has a tank for {batch.product}. The line will stop when "
                    "the batch reaches its end. Add a tank, or correct the line fill.",
                )

    def unbridged_pairs(self) -> Iterator[tuple[tuple[str, ...], str]]:
        """Yield each product that is ordered beyond the segment, and cannot follow another."""
        problem = self.problem
        if not any(row.forbidden for row in problem.interfaces):
            return
        tanks = set(map(problem.tanks_of, self.depots))
        ordered = {order.product for order in problem.demand if order.station in tanks}
        wanted = [product for product in self._available if product in ordered]
        last = problem.opening_contents[self.segment.number][-1][0].product
        for leading in dict.fromkeys([last, *wanted]):
            reached = self._can_follow(leading)
            for trailing in (product for product in wanted if product not in reached):
                yield tuple(sorted((leading, trailing))), self._unbridged(leading, trailing)

    def _unbridged(self, leading: str, trailing: str) -> str:
        problem = self.problem
        neighbours = (
            p
            for p in problem.product
            if p != leading and not problem.interface(leading, p).forbidden
        )
        reasons = "; ".join(filter(None, map(self._why_no_buffer, neighbours)))
        end = problem.stations[self.segment.downstream].name
        return (
            f"{trailing} can never follow {leading} from {self.start} to {end}. The two may not "
            f"touch, and no buffer can go between them there{': ' * bool(reasons)}{reasons}."
        )

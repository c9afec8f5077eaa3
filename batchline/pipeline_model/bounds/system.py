"""Solves the models of a whole system in turn. On a tiny one, the last also finds the best plan."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from batchline.pipeline_model.bounds import lineup
from batchline.pipeline_model.bounds.prover import MORE_NODES, Workbench
from batchline.pipeline_model.formulations.tight.layout import (
    SMALL_GRID,
    Layout,
    every_schedule,
    pooled_layout,
)
from batchline.pipeline_model.formulations.tight.system import SystemModel
from batchline.pipeline_model.formulations.timing import operations_of
from batchline.pipeline_model.indexed.system import System
from batchline.pipeline_model.solver import highs
from batchline.pipeline_model.systems.together import as_one


class SystemProver:
    """Does for a system what `Prover` does for a line."""

    def __init__(self, bench: Workbench) -> None:
        self.bench = bench
        self.system = System(bench.problem)

    def steps(self) -> Iterator[None]:
        """Solve the models in turn, and yield after each."""
        problem = self.bench.problem
        lines = self.system.relaxed
        if not all(line.opening.is_in_order for line in lines):
            return  # the models would take one batch for two
        cuts = sorted({0, max(problem.horizon_slots, 0), problem.slots})
        layouts = [replace(pooled_layout(line, cuts), routed=False) for line in lines]
        self._solve([replace(layout, walks=False) for layout in layouts])
        yield
        for tree, line in enumerate(lines):
            floors = lineup.floors(line, self.bench.deadline)
            layouts[tree] = replace(layouts[tree], floors=floors, routed=not problem.is_large)
            yield
        self._solve(layouts)
        yield
        if not problem.is_large:
            yield from self._slot_by_slot(layouts)

    def _slot_by_slot(self, pooled: Sequence[Layout]) -> Iterator[None]:
        lines = self.system.relaxed
        layouts = [every_schedule(line) for line in lines]
        pairs = zip(lines, layouts, strict=True)
        if sum(line.problem.size * len(layout.places) for line, layout in pairs) > SMALL_GRID:
            layouts = [replace(layout, cuts=layouts[0].cuts) for layout in pooled]
        self.bench.take_first_plan()
        if not self.bench.seeks_optimum:
            return
        effort = 1
        while not self._solve(layouts, effort) and self.bench.has_time_limit:
            effort *= MORE_NODES
            yield

    def _solve(self, layouts: Sequence[Layout], effort: int = 1) -> bool:
        """Post a model's bound, and return whether more nodes could not raise it."""
        bench = self.bench
        model = SystemModel(self.system, layouts, bench.deadline)
        result = bench.raise_bound(model.matrix, highs.PROOF, effort)
        is_explicit = not any(layout.pooled for layout in layouts)
        if is_explicit and result.values is not None and not bench.is_reached(result.cost):
            drafts = model.drafts(result.values)
            bench.offer(as_one(bench.problem, [operations_of(draft) for draft in drafts]))
        return result.finished or bench.is_reached(result.bound)

"""Lower bounds for a whole system. On a tiny one, the last model also finds the best plan."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import count

from batchline.pipeline_model.bounds import lineup
from batchline.pipeline_model.bounds.prover import REACHED, Bound, Found, raise_bound
from batchline.pipeline_model.formulations.tight.layout import (
    SMALL_GRID,
    Layout,
    every_schedule,
    pooled_layout,
)
from batchline.pipeline_model.formulations.tight.system import SystemModel
from batchline.pipeline_model.indexed.system import System
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.solver import highs

QUICK_WORK = 2.0
WORK_OF_A_TREE = 3.0
TURNS_BETWEEN = 8  # of the planner, between two attempts at one model


class SystemProver:
    """Does for a system what `Prover` does for a line."""

    def __init__(
        self,
        problem: Problem,
        budget: highs.Budget,
        post: Callable[[Bound], None],
        best_cost: Callable[[], float],
        time: Callable[[Found, float], None],
    ) -> None:
        self.problem = problem
        self.system = System(problem)
        self.budget = budget
        self.post = post
        self.best_cost = best_cost
        self.time = time

    def steps(self) -> Iterator[None]:
        """Pause between models, so that the planner gets its turns."""
        problem = self.problem
        lines = self.system.relaxed
        if not all(line.opening.is_in_order for line in lines):
            return  # the models would take one batch for two
        cuts = sorted({0, max(problem.end_stock_boundary, 0), problem.slots})
        layouts = [replace(pooled_layout(line, cuts), routed=False) for line in lines]
        self._solve([replace(layout, walks=False) for layout in layouts], QUICK_WORK)
        yield
        for number, line in enumerate(lines):
            floors = lineup.floors(line, self.budget)
            layouts[number] = replace(layouts[number], floors=floors, routed=not problem.is_large)
            yield
        self._solve(layouts, WORK_OF_A_TREE * len(lines))
        if not problem.is_large:
            yield from self._slot_by_slot(layouts)

    def _slot_by_slot(self, pooled: Sequence[Layout]) -> Iterator[None]:
        lines = self.system.relaxed
        layouts = [every_schedule(line) for line in lines]
        sizes = (
            line.problem.size * len(own.places) for line, own in zip(lines, layouts, strict=True)
        )
        if sum(sizes) > SMALL_GRID:
            cuts = layouts[0].cuts
            layouts = [replace(layout, cuts=cuts) for layout in pooled]
        for attempt in count():
            yield from [None] * (1 + TURNS_BETWEEN * attempt)
            if self._solve(layouts, WORK_OF_A_TREE * 3**attempt):
                return

    def _solve(self, layouts: Sequence[Layout], work: float) -> bool:
        """Post a model's bound, and return whether more work could not raise it."""
        model = SystemModel(self.system, layouts, self.budget)
        best = self.best_cost()
        result = raise_bound(
            self.problem, model.matrix, self.budget, self.post, best, work, highs.PROOF
        )
        if not layouts[0].pooled and result.values is not None and result.cost < best * REACHED:
            self.time(model.drafts(result.values), 1.0)
        return result.finished or result.bound >= best * REACHED

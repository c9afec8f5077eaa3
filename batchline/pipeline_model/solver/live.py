"""A linear program kept in HiGHS, so that each solve starts from the last one's basis."""

from __future__ import annotations

from dataclasses import replace
from math import inf

import numpy as np

from batchline.pipeline_model.solver.highs import Budget, Matrix, is_solved, load

OPTIONS = {"presolve": "off", "simplex_scale_strategy": 0, "simplex_dual_edge_weight_strategy": 1}


class LiveProgram:
    """Whole numbers are not asked for."""

    def __init__(self, matrix: Matrix, budget: Budget) -> None:
        relaxed = replace(matrix, integer=np.zeros_like(matrix.integer))
        self._highs = load(relaxed, OPTIONS)
        self._budget = budget
        self._size = len(matrix.cost) + len(matrix.row_lower)
        budget.work += 1e-3 + 3e-6 * self._size
        self.cost = inf
        self.values = np.zeros(0)

    def fix_column(self, column: int, value: float) -> None:
        """Hold one column at a value."""
        self._highs.changeColBounds(column, value, value)

    def solve(self) -> bool:
        """Solve, and return whether an optimum was found."""
        self._budget.check()
        is_optimal = is_solved(self._highs)
        iterations = self._highs.getInfoValue("simplex_iteration_count")[1]
        self._budget.work += 4e-4 + self._size * (8e-7 + 1.5e-8 * max(iterations, 0))
        if not is_optimal:
            return False
        solution = self._highs.getSolution()
        self.cost = self._highs.getObjectiveValue()
        self.values = np.array(solution.col_value)
        return True

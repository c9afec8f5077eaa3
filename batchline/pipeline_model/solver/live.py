"""A linear program kept in HiGHS, so that each solve starts from the last one's basis."""

from __future__ import annotations

from dataclasses import replace
from math import inf

import numpy as np
from numpy.typing import NDArray

from batchline.pipeline_model.solver.highs import Budget, Floats, Matrix, is_solved, load

OPTIONS = {"presolve": "off", "simplex_scale_strategy": 0, "simplex_dual_edge_weight_strategy": 1}


class LiveProgram:
    """Whole numbers are not asked for. With `by_column`, the matrix holds columns, not rows."""

    def __init__(self, matrix: Matrix, budget: Budget, *, by_column: bool = False) -> None:
        relaxed = replace(matrix, integer=np.zeros_like(matrix.integer))
        self._highs = load(relaxed, OPTIONS, by_column=by_column)
        self._budget, self._size = budget, len(matrix.cost) + len(matrix.row_lower)
        self._rows: dict[int, tuple[float, float]] = {}
        budget.work += 1e-3 + 3e-6 * self._size
        self.cost = inf
        self.values = self.column_duals = self.row_duals = np.zeros(0)

    def bound_columns(self, columns: NDArray[np.int32], upper: Floats) -> None:
        """Change the upper bounds of some columns."""
        self._highs.changeColsBounds(len(columns), columns, np.zeros(len(columns)), upper)

    def fix_column(self, column: int, value: float) -> None:
        """Hold one column at a value."""
        self._highs.changeColBounds(column, value, value)

    def price_columns(self, columns: NDArray[np.int32], costs: Floats) -> None:
        """Change the costs of some columns."""
        self._highs.changeColsCost(len(columns), columns, costs)

    def bound_row(self, row: int, lower: float, upper: float) -> None:
        """Change a row's bounds."""
        if self._rows.get(row) != (lower, upper):
            self._rows[row] = lower, upper
            self._highs.changeRowBounds(row, lower, upper)

    def solve(self) -> bool:
        """Whether an optimum was found."""
        self._budget.check()
        is_optimal = is_solved(self._highs)
        iterations = self._highs.getInfoValue("simplex_iteration_count")[1]
        self._budget.work += 4e-4 + self._size * (8e-7 + 1.5e-8 * max(iterations, 0))
        if not is_optimal:
            return False
        solution = self._highs.getSolution()
        self.cost = self._highs.getObjectiveValue()
        self.values = np.array(solution.col_value)
        self.column_duals = np.array(solution.col_dual)
        self.row_duals = np.array(solution.row_dual)
        return True

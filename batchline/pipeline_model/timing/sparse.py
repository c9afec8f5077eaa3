"""Writes a linear program straight into a matrix. The decoder solves hundreds for one plan."""

from __future__ import annotations

from collections.abc import Iterable
from math import inf

import numpy as np

from batchline.pipeline_model.highs import Matrix


class Sparse:
    def __init__(self) -> None:
        self.cost: list[float] = []
        self._bounds: list[tuple[float, float]] = []
        self._integer: list[bool] = []
        self._row_bounds: list[tuple[float, float]] = []
        self._starts: list[int] = []
        self._columns: list[int] = []
        self._values: list[float] = []

    def column(
        self, cost: float = 0.0, lower: float = 0.0, upper: float = inf, *, integer: bool = False
    ) -> int:
        self.cost.append(cost)
        self._bounds.append((lower, upper))
        self._integer.append(integer and lower < upper)
        return len(self.cost) - 1

    def row(
        self,
        ones: Iterable[int],
        *others: tuple[int, float],
        lower: float = -inf,
        upper: float = inf,
    ) -> int:
        """Bound the sum of the columns in `ones` and the weighted `others`."""
        weights = dict.fromkeys(ones, 1.0)
        for column, weight in others:
            weights[column] = weights.get(column, 0.0) + weight
        self._starts.append(len(self._columns))
        self._row_bounds.append((lower, upper))
        self._columns += weights
        self._values += weights.values()
        return len(self._starts) - 1

    def matrix(self) -> Matrix:
        lower, upper = np.array(self._bounds, float).reshape(-1, 2).T.copy()
        row_lower, row_upper = np.array(self._row_bounds, float).reshape(-1, 2).T.copy()
        return Matrix(
            cost=np.array(self.cost, float),
            offset=0.0,
            lower=lower,
            upper=upper,
            integer=np.array(self._integer, np.int32),
            row_lower=row_lower,
            row_upper=row_upper,
            starts=np.array(self._starts, np.int32),
            columns=np.array(self._columns, np.int32),
            values=np.array(self._values, float),
        )

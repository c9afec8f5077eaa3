"""Writes a program straight into a matrix, for those that are solved hundreds of times a plan."""

from __future__ import annotations

from collections.abc import Iterable
from math import inf

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import coo_array

from batchline.pipeline_model.solver.highs import Matrix

Terms = Iterable[tuple[ArrayLike, ArrayLike]]  # columns and their weights, one of each a row


def _spread(values: ArrayLike, count: int) -> list[float]:
    array = np.asarray(values)
    return list(array.tolist()) if array.ndim else [array.item()] * count


class Sparse:
    """Takes columns and rows one by one, or as arrays."""

    def __init__(self) -> None:
        self.cost: list[float] = []
        self.lower: list[float] = []
        self.upper: list[float] = []
        self._integer: list[int] = []
        self._row_lower: list[float] = []
        self._row_upper: list[float] = []
        self._entries: tuple[list[float], list[float], list[float]] = [], [], []

    def column(
        self, cost: float = 0.0, lower: float = 0.0, upper: float = inf, *, integer: bool = False
    ) -> int:
        """Add one column, and return its number."""
        if integer and lower < upper:
            self._integer.append(len(self.cost))
        self.cost.append(cost)
        self.lower.append(lower)
        self.upper.append(upper)
        return len(self.cost) - 1

    def columns(
        self, count: int, cost: ArrayLike = 0.0, lower: ArrayLike = 0.0, upper: ArrayLike = inf
    ) -> NDArray[np.int64]:
        """Add so many columns, and return their numbers."""
        self.cost += _spread(cost, count)
        self.lower += _spread(lower, count)
        self.upper += _spread(upper, count)
        return np.arange(len(self.cost) - count, len(self.cost))

    def row(
        self,
        ones: Iterable[int],
        *others: tuple[int, float],
        lower: float = -inf,
        upper: float = inf,
    ) -> int:
        """Bound the sum of the columns in `ones` and the weighted `others`."""
        rows, columns, weights = self._entries
        terms = [*((column, 1.0) for column in ones), *others]
        rows += [len(self._row_lower)] * len(terms)
        columns += (column for column, _ in terms)
        weights += (weight for _, weight in terms)
        self._row_lower.append(lower)
        self._row_upper.append(upper)
        return len(self._row_lower) - 1

    def rows(
        self, count: int, terms: Terms, lower: ArrayLike = -inf, upper: ArrayLike = inf
    ) -> None:
        """Add so many rows. A column that comes twice in a row gets the sum of its weights."""
        rows, columns, weights = self._entries
        numbers = list(range(len(self._row_lower), len(self._row_lower) + count))
        for column, weight in terms:
            rows += numbers
            columns += _spread(column, count)
            weights += _spread(weight, count)
        self._row_lower += _spread(lower, count)
        self._row_upper += _spread(upper, count)

    def matrix(self) -> Matrix:
        """The program so far."""
        rows, columns, weights = self._entries
        shape = len(self._row_lower), len(self.cost)
        places = np.array(rows, np.int32), np.array(columns, np.int32)
        by_row = coo_array((np.array(weights, float), places), shape).tocsr()
        by_row.data[np.abs(by_row.data) < 1e-9] = 0.0
        by_row.eliminate_zeros()
        integer = np.zeros(len(self.cost), np.int32)
        integer[self._integer] = 1
        return Matrix(
            cost=np.array(self.cost, float),
            offset=0.0,
            lower=np.array(self.lower, float),
            upper=np.array(self.upper, float),
            integer=integer,
            row_lower=np.array(self._row_lower, float),
            row_upper=np.array(self._row_upper, float),
            starts=by_row.indptr[:-1].astype(np.int32),
            columns=by_row.indices.astype(np.int32),
            values=by_row.data,
        )

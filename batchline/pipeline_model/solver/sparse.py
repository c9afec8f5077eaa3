"""Writes a program straight into a matrix, for those that are solved hundreds of times a plan."""

from __future__ import annotations

from collections.abc import Iterable
from math import inf

import numpy as np
from scipy.sparse import coo_array

from batchline.pipeline_model.solver.highs import Basis, Matrix


class Sparse:
    """Takes columns and rows one by one."""

    def __init__(self) -> None:
        self.cost: list[float] = []
        self.lower: list[float] = []
        self.upper: list[float] = []
        self._integer: list[int] = []
        self._definitions: list[tuple[int, int]] = []  # a column, and the row that defines it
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

    def sum_of(self, ones: Iterable[int], *others: tuple[int, float], plus: float = 0.0) -> int:
        """Add a column that equals a sum of earlier ones and is not negative. Return its number."""
        column = self.column()
        row = self.row(ones, *others, (column, -1.0), lower=-plus, upper=-plus)
        self._definitions.append((column, row))
        return column

    @property
    def basis(self) -> Basis:
        """Return the start at which every column is 0, but for those that `sum_of` has added."""
        return Basis(
            {column for column, _ in self._definitions}, {row for _, row in self._definitions}
        )

    def include(self, matrix: Matrix) -> slice:
        """Add a whole program but for its constant cost, and return its columns."""
        first = len(self.cost)
        for cost, lower, upper, integer in zip(
            matrix.cost, matrix.lower, matrix.upper, matrix.integer, strict=True
        ):
            self.column(cost, lower, upper, integer=bool(integer))
        rows, columns, weights = self._entries
        lengths = np.diff(matrix.starts, append=len(matrix.values))
        rows += (len(self._row_lower) + np.repeat(np.arange(len(lengths)), lengths)).tolist()
        columns += (first + matrix.columns).tolist()
        weights += matrix.values.tolist()
        self._row_lower += matrix.row_lower.tolist()
        self._row_upper += matrix.row_upper.tolist()
        return slice(first, len(self.cost))

    def matrix(self) -> Matrix:
        """Return the program so far."""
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

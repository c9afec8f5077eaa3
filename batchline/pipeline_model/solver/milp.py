"""A Pyomo model under construction, and its translation to a matrix."""

from __future__ import annotations

import threading
from collections.abc import Hashable, Iterable, Mapping
from math import inf
from typing import Any

import numpy as np
import scipy.sparse  # noqa: F401  (Pyomo would load it in the middle of the first solve)
from pyomo.core import Any as AnyIndex
from pyomo.core import (
    ConcreteModel,
    ConstraintList,
    NonNegativeIntegers,
    NonNegativeReals,
    Objective,
    Var,
)
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.solver.deadline import Deadline
from batchline.pipeline_model.solver.highs import Matrix

Term = Any  # a number, a Pyomo variable or a linear expression
PYOMO = threading.RLock()  # Pyomo keeps global state while it builds and compiles


class Milp:
    """Variables and constraints are kept in named families, made on first use."""

    def __init__(self, name: str, deadline: Deadline) -> None:
        self.model: Any = ConcreteModel(name=name)
        self.deadline = deadline
        self.costs: list[Term] = []
        self._families: dict[str, Any] = {}
        self._column: dict[int, int] = {}
        self._index: dict[int, Mapping[str, Hashable]] = {}  # by the id of a constraint
        self._variables: list[Any] = []  # in the order of the matrix, as are the rows
        self._rows: list[Any] = []
        self._contradicted = False

    def _family(self, name: str, is_variable: bool) -> Any:
        if name not in self._families:
            self._families[name] = Var(AnyIndex, dense=False) if is_variable else ConstraintList()
            self.model.add_component(name, self._families[name])
        return self._families[name]

    def variable(
        self, name: str, key: Hashable, upper: float = inf, *, integer: bool = False
    ) -> Term:
        """Add a variable to the family `name`."""
        variable = self._family(name, is_variable=True)[key]
        variable.domain = NonNegativeIntegers if integer else NonNegativeReals
        if upper < inf:
            variable.setub(float(upper))
        return variable

    def binary(self, name: str, key: Hashable) -> Term:
        """Add a variable that is 0 or 1."""
        return self.variable(name, key, 1, integer=True)

    def require(self, name: str, relation: Any, **index: Hashable) -> None:
        """Add a constraint to the family `name`. The `index` says what it is about."""
        self.deadline.check()
        if isinstance(relation, bool | np.bool_):
            self._contradicted |= not relation
        else:
            self._index[id(self._family(name, is_variable=False).add(relation))] = index

    def compile(self) -> Matrix:
        """Return the model as a matrix for HiGHS."""
        anchor = self.variable("anchor", 0, 0)  # keeps a model with no other variable well formed
        self.require("constants_hold", anchor >= int(self._contradicted))
        self.model.total_cost = Objective(expr=total([anchor, *self.costs]))
        mixed = StandardFormFormat.MIXED_STANDARD_FORM
        form = LinearStandardFormCompiler().write(self.model, format=mixed)
        self._column = {id(variable): j for j, variable in enumerate(form.columns)}
        self._variables = form.columns
        self._rows = form.rows
        rows = form.A.tocsr()
        rhs = np.array(form.rhs, float)
        sense = np.array([row.bound_type for row in form.rows])
        return Matrix(
            cost=form.c.toarray()[0].astype(float),
            offset=float(form.c_offset[0]),
            lower=np.zeros(len(form.columns)),
            upper=np.array([inf if v.ub is None else v.ub for v in form.columns], float),
            integer=np.array([v.domain is NonNegativeIntegers for v in form.columns], np.int32),
            row_lower=np.where(sense <= 0, rhs, -inf),
            row_upper=np.where(sense >= 0, rhs, inf),
            starts=rows.indptr[:-1].astype(np.int32),
            columns=rows.indices.astype(np.int32),
            values=rows.data.astype(float),
        )

    def column_keys(self) -> list[tuple[str, Any]]:
        """Return the family and the key of each column of the matrix."""
        return [(v.parent_component().local_name, v.index()) for v in self._variables]

    def row_keys(self) -> list[tuple[str, Mapping[str, Hashable]]]:
        """Return the family and the index of each row of the matrix."""
        constraints = (row.constraint for row in self._rows)
        return [(c.parent_component().local_name, self._index[id(c)]) for c in constraints]

    def read(self, terms: Mapping[Any, Term], values: Floats, least: float) -> dict[Any, float]:
        """Return the solved values of a family of variables and constants, where above `least`."""
        found = {}
        for key, term in terms.items():
            column = self._column.get(id(term))
            value = term if is_constant(term) else 0.0 if column is None else values[column]
            if value > least:
                found[key] = float(value)
        return found

    def columns(self, variables: Iterable[Term]) -> list[int]:
        """Return each variable's column in the matrix."""
        return [self._column[id(v)] for v in variables if id(v) in self._column]


def is_constant(term: Term) -> bool:
    """Return whether the term holds no variable."""
    return isinstance(term, int | float)


def total(terms: Iterable[Term]) -> Term:
    """Return the sum of some terms."""
    return sum(terms, 0)

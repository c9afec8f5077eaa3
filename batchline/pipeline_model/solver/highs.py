"""Runs HiGHS on a matrix, so that a solve can be watched, stopped and run beside another.

Pyomo's own solver interface captures the process's output, which hangs when two solves overlap,
and it drops the best solution when interrupted.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import highspy
import numpy as np
from numpy.typing import NDArray

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.solver.deadline import Deadline

LARGEST_NUMBER = 1e12  # HiGHS drops constraints without a word somewhere above this
# Scaled volumes that should cancel leave about 1e-9. Taken for a coefficient, that can make
# presolve cut off the optimum.
ONLY_ROUNDING = 1e-7
# Nodes x (rows and columns) squared, as a node takes time in about that proportion.
NODE_BUDGET = 8e9
MAX_NODES = 10_000
QUICK = {  # for the many small models of a search, where set-up time outweighs proof
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
    "mip_pool_soft_limit": 1,
    "mip_find_analytic_centre": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
}
PROOF = {**QUICK, "mip_allow_restart": True}
LONG_PROOF = {
    **PROOF,
    "mip_pscost_minreliable": 4,
    "mip_heuristic_effort": 0.0,
    "mip_pool_soft_limit": 10_000,
}


@dataclass(frozen=True, eq=False)
class Matrix:
    """Minimise cost.x + offset over rows held in compressed form."""

    cost: Floats
    offset: float
    lower: Floats
    upper: Floats
    integer: NDArray[np.int32]
    row_lower: Floats
    row_upper: Floats
    starts: NDArray[np.int32]
    columns: NDArray[np.int32]
    values: Floats

    @property
    def size(self) -> int:
        """Return the number of rows and columns."""
        return len(self.cost) + len(self.row_lower)

    def check_numbers(self) -> None:
        """Refuse what HiGHS would swallow."""
        bounds = np.concatenate([self.lower, self.upper, self.row_lower, self.row_upper])
        numbers = np.concatenate([self.cost, self.values, bounds[~np.isinf(bounds)]])
        if not np.all(np.abs(numbers) < LARGEST_NUMBER):
            raise ValueError("The model holds a number that is too large, or not a number.")

    def costing_at_most(self, cutoff: float) -> Matrix:
        """Return the model with a cutoff as a row.

        HiGHS ignores its `objective_bound` option in a MILP.
        """
        if cutoff == inf:
            return self
        priced = np.flatnonzero(self.cost).astype(np.int32)
        return replace(
            self,
            row_lower=np.append(self.row_lower, -inf),
            row_upper=np.append(self.row_upper, cutoff - self.offset),
            starts=np.append(self.starts, np.int32(len(self.values))),
            columns=np.append(self.columns, priced),
            values=np.append(self.values, self.cost[priced]),
        )


@dataclass(frozen=True, eq=False)
class Basis:
    """Where the simplex method starts. All other columns are at their lower bounds."""

    basic_columns: Collection[int]
    binding_rows: Collection[int]  # as many as those columns

    def set_in(self, highs: Any) -> None:
        """Give it to a HiGHS instance that holds the program."""
        basic, bound = highspy.HighsBasisStatus.kBasic, highspy.HighsBasisStatus.kLower
        basis = highspy.HighsBasis()
        columns, rows = range(highs.getNumCol()), range(highs.getNumRow())
        basis.col_status = [basic if n in self.basic_columns else bound for n in columns]
        basis.row_status = [bound if n in self.binding_rows else basic for n in rows]
        basis.alien = False
        if highs.setBasis(basis) != highspy.HighsStatus.kOk:
            raise ValueError("HiGHS refused the basis.")


@dataclass(frozen=True, eq=False)
class Result:
    """Without values, nothing was found."""

    values: Floats | None
    cost: float
    bound: float  # infinite when the model is proven infeasible
    finished: bool


def usual_nodes(matrix: Matrix) -> int:
    """Return about how many nodes HiGHS branches on in a few seconds, on a model of this size."""
    return min(max(round(NODE_BUDGET / matrix.size**2), 1), MAX_NODES)


def load(matrix: Matrix, options: Mapping[str, Any]) -> Any:
    """Return a HiGHS instance that holds the matrix."""
    matrix.check_numbers()
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise ValueError(f"HiGHS does not accept the option {name} = {value!r}.")
    status = highs.passModel(
        len(matrix.cost),
        len(matrix.row_lower),
        len(matrix.values),
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        matrix.offset,
        matrix.cost,
        matrix.lower,
        matrix.upper,
        matrix.row_lower,
        matrix.row_upper,
        matrix.starts,
        matrix.columns,
        matrix.values,
        matrix.integer,
    )
    if status == highspy.HighsStatus.kError:
        raise ValueError("HiGHS refused the model.")
    return highs


def _run(highs: Any) -> None:
    """A run that never began must not pass for one that found nothing.

    HiGHS keeps the workers of a thread's first run, and refuses a later run that asks for another
    number of them. That happens if the user's program has run HiGHS itself, so they are let go.
    """
    for _ in range(2):
        failed = highs.run() == highspy.HighsStatus.kError
        if not (failed and highs.getModelStatus() == highspy.HighsModelStatus.kNotset):
            return
        highspy.Highs.resetGlobalScheduler(True)
    raise RuntimeError("HiGHS could not start a solve.")


def run(
    matrix: Matrix,
    deadline: Deadline,
    *,
    max_nodes: int | None = None,
    is_enough: Callable[[float], bool] | None = None,
    options: Mapping[str, Any] | None = None,
    basis: Basis | None = None,
) -> Result:
    """Solve until done, or until the deadline or a MILP's limit on nodes is reached.

    `is_enough` is told each bound on the way, and may end the solve.
    """
    deadline.check()
    if not len(matrix.cost):
        return _without_columns(matrix)
    is_mip = bool(matrix.integer.any())
    usual = {"time_limit": max(deadline.seconds_left, 1e-3)}
    if is_mip:
        usual["small_matrix_value"] = ONLY_ROUNDING
    if max_nodes:
        usual["mip_max_nodes"] = max_nodes
    highs = load(matrix, {**usual, **(options or {})})
    if basis:
        basis.set_in(highs)

    def watch(event: Any) -> None:
        bound = event.data_out.mip_dual_bound
        is_proven = is_enough and bound < event.data_out.mip_primal_bound and is_enough(bound)
        if is_proven or deadline.seconds_left <= 0:
            event.interrupt()

    if is_mip:
        highs.cbMipInterrupt.subscribe(watch)
    _run(highs)
    return _result(highs, is_mip=is_mip)


def _without_columns(matrix: Matrix) -> Result:
    if np.all((matrix.row_lower <= 1e-9) & (matrix.row_upper >= -1e-9)):
        return Result(np.zeros(0), matrix.offset, matrix.offset, True)
    return Result(None, inf, inf, True)


def _result(highs: Any, *, is_mip: bool) -> Result:
    info = highs.getInfo()
    status = highs.getModelStatus()
    if status == highspy.HighsModelStatus.kInfeasible:
        return Result(None, inf, inf, True)
    finished = status == highspy.HighsModelStatus.kOptimal
    found = finished or (is_mip and info.primal_solution_status == 2)
    cost = info.objective_function_value if found else inf
    proven = cost if finished else -inf
    bound = info.mip_dual_bound if is_mip and info.mip_dual_bound < inf else proven
    return Result(np.array(highs.getSolution().col_value) if found else None, cost, bound, finished)

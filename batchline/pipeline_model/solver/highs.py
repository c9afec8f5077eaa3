"""Runs HiGHS on a matrix, so that a solve can be watched, stopped and run beside another.

Pyomo's own solver interface captures the process's output, which hangs when two solves overlap,
and it drops the best solution when interrupted.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any

import highspy
import numpy as np
from numpy.typing import NDArray

from batchline.pipeline_model.arrays import Floats

LARGEST_NUMBER = 1e12  # HiGHS drops constraints without a word somewhere above this
# Scaled volumes that should cancel leave about 1e-9. Taken for a coefficient, that can make
# presolve cut off the optimum.
ONLY_ROUNDING = 1e-7
SLOW_ROOT = 3000  # rows and columns: from here on a round of cuts takes as long as ten nodes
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


class StoppedError(Exception):
    """The time is up, or the search has been called off."""


@dataclass
class Budget:
    """When to stop, and a clock that counts work, so that it reads the same on every run."""

    deadline: float
    called_off: threading.Event = field(default_factory=threading.Event)
    work: float = 0.0  # roughly seconds

    @property
    def seconds_left(self) -> float:
        """Return the seconds until the deadline, or 0 once the search is called off."""
        return 0.0 if self.called_off.is_set() else self.deadline - time.monotonic()

    def check(self) -> None:
        """Raise StoppedError if no time is left."""
        if self.seconds_left <= 0:
            raise StoppedError

    def part(self, share: float, spared: float = 0.0) -> Budget:
        """Return a budget with its own work clock, and a share of the seconds but some spared."""
        seconds = self.seconds_left - spared
        unused = spared + (1 - share) * seconds if seconds < inf else 0.0
        return replace(self, deadline=self.deadline - unused, work=0.0)

    def counting(self, part: Budget, steps: Iterable[None]) -> Iterator[None]:
        """Yield at each step of some work on a part of this budget, and count that work here."""
        counted = 0.0
        for _ in steps:
            self.work += part.work - counted
            counted = part.work
            yield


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
class Result:
    """Without values, nothing was found."""

    values: Floats | None
    cost: float
    bound: float  # infinite when the model is proven infeasible
    finished: bool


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
    """A run that never began must not pass for one that found nothing."""
    failed = highs.run() == highspy.HighsStatus.kError
    if failed and highs.getModelStatus() == highspy.HighsModelStatus.kNotset:
        raise RuntimeError("HiGHS could not start a solve.")


def is_solved(highs: Any) -> bool:
    """Run a loaded linear program, and say whether it found an optimum."""
    _run(highs)
    return bool(highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)


def run(
    matrix: Matrix,
    budget: Budget,
    *,
    work_limit: float = inf,
    start: Mapping[int, float] | None = None,
    is_enough: Callable[[float], bool] | None = None,
    options: Mapping[str, Any] | None = None,
) -> Result:
    """Solve until done, or until the budget or `work_limit` runs out.

    `is_enough` is told each bound on the way, and may end the solve. With it, the work may run
    over until there is a first bound.
    """
    budget.check()
    if not len(matrix.cost):
        return _without_columns(matrix)
    is_mip = bool(matrix.integer.any())
    usual = {"time_limit": max(budget.seconds_left, 1e-3)}
    if is_mip:
        usual["small_matrix_value"] = ONLY_ROUNDING
    highs = load(matrix, {**usual, **(options or {})})
    size = len(matrix.cost) + len(matrix.row_lower)
    stop_at = budget.work + work_limit
    step = 0.0001 + 5e-07 * size * max(1.0, size / 1500)

    def watch(event: Any) -> None:
        nonlocal stop_at
        budget.work += step
        if not event.data_out.mip_node_count and size > SLOW_ROOT:
            # The clock keeps up with the other thread's, but the root is worth finishing.
            budget.work += (more := min(10 * step, 0.12))
            stop_at += more
        bound = event.data_out.mip_dual_bound
        cost = event.data_out.mip_primal_bound
        proven = is_enough and bound < cost and is_enough(bound)
        is_spent = budget.work > stop_at and not (is_enough and bound == -inf)
        if proven or is_spent or budget.seconds_left <= 0:
            event.interrupt()

    if is_mip:
        highs.cbMipInterrupt.subscribe(watch)
        if start:
            columns = np.fromiter(start, np.int32)
            highs.setSolution(len(start), columns, np.fromiter(start.values(), float))
    _run(highs)
    budget.work += 2e-3 + size * (1e-4 if is_mip else 2e-5)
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

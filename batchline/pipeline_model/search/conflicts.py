"""Names the limits that together leave no valid plan, by lifting them one family at a time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from math import inf
from typing import Any

from batchline.pipeline_model import highs
from batchline.pipeline_model.line import Line
from batchline.pipeline_model.plan import NoPlanError
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.search.planner import SMALL_GRID
from batchline.pipeline_model.tight.layout import BatchLimit, open_layout
from batchline.pipeline_model.tight.model import TightModel

Lift = Callable[[Problem], Problem]


def _rows(table: str, **values: Any) -> Lift:
    def lift(problem: Problem) -> Problem:
        rows: Any = tuple(replace(row, **values) for row in getattr(problem, table))
        return replace(problem, **{table: rows})

    return lift


def _stock(problem: Problem) -> Problem:
    plenty = sum(s.max_rate for s in problem.stations if s.injects) * problem.hours
    return _rows("inventory", volume=plenty, available=0)(problem)


# Lifted in this order, so the rarer limits are cleared first.
LIMITS: dict[str, Lift] = {
    "fixed_batches": lambda problem: replace(problem, fixed_batches=()),
    "max_batch": _rows("products", max_batch=inf),
    "min_batch": _rows("products", min_batch=1e-3),
    "forbidden interfaces": _rows("interfaces", forbidden=False),
    "min_transfer": _rows("stations", min_transfer=0.0),
    "max_transfer": _rows("stations", max_transfer=inf),
    "min_delivery": _rows("stations", min_delivery=0.0),
    "max_delivery": _rows("stations", max_delivery=inf),
    "max_delivery_rate": _rows("stations", max_delivery_rate=inf),
    "max_flow": _rows("stations", max_flow=inf),
    "outages": lambda problem: replace(problem, outages=()),
    "tanks": lambda problem: replace(problem, tanks=()),
    "inventory": _stock,
    "min_injection": _rows("stations", min_injection=0.0),
    "min_rate": _rows("stations", min_rate=0.0),
}


def _is_infeasible(problem: Problem, limit: BatchLimit | None, budget: highs.Budget) -> bool:
    line = Line(problem)
    pooled = open_layout(line, BatchLimit(1, 1), (0, line.slots), pooled=True)
    places = len(pooled.places) + (limit.behind if limit else 0)
    small = line.slots * line.last * places <= SMALL_GRID
    cuts = range(line.slots + 1) if small else line.cuts(outages=True)
    finer = open_layout(line, limit or BatchLimit(1, 1), cuts, pooled=limit is None)
    for layout in (pooled, finer):
        matrix = TightModel(line, layout, budget).matrix
        matrix = replace(matrix, cost=0 * matrix.cost)
        if highs.run(matrix, budget, work_limit=2.0, options=highs.QUICK).bound == inf:
            return True
    return False


def explain_infeasible(
    problem: Problem, limit: BatchLimit | None, budget: highs.Budget
) -> NoPlanError:
    """Only a line that may not idle can be without a plan, so that setting is always named."""
    conflicts = ["allow_idle = false"]
    if not problem.inventory:
        return NoPlanError(_message([*conflicts, "inventory"]), (*conflicts, "inventory"))
    for name, lift in LIMITS.items():
        lifted = lift(problem)
        try:
            if lifted == problem or _is_infeasible(lifted, limit, budget):
                problem = lifted
                continue
        except highs.StoppedError:
            pass  # out of time: it has not been cleared, so it stays on the list
        conflicts.append(name)
    return NoPlanError(_message(conflicts), tuple(conflicts))


def _message(conflicts: list[str]) -> str:
    return (
        f"No valid plan exists. These limits conflict: {', '.join(conflicts)}. "
        "Some source would have to pump in every slot, and they do not allow that. Ease one."
    )

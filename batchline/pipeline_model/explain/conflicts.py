"""Names the limits that together leave no valid plan, by lifting them one family at a time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from math import inf
from typing import Any

from batchline.pipeline_model.formulations.tight.layout import (
    SMALL_GRID,
    every_schedule,
    pooled_layout,
)
from batchline.pipeline_model.formulations.tight.system import SystemModel
from batchline.pipeline_model.indexed.system import System
from batchline.pipeline_model.outcome import NoPlanError
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.solver import highs
from batchline.pipeline_model.solver.deadline import Deadline, StoppedError

Lift = Callable[[Problem], Problem]


def _rows(table: str, **values: Any) -> Lift:
    def lift(problem: Problem) -> Problem:
        rows: Any = tuple(replace(row, **values) for row in getattr(problem, table))
        return replace(problem, **{table: rows})

    return lift


def _stock(problem: Problem) -> Problem:
    plenty = min(sum(s.max_rate for s in problem.stations if s.injects) * problem.hours, 1e6)
    return _rows("inventory", volume=plenty, available=0)(problem)


def _without_tanks(problem: Problem) -> Problem:
    """A farm cannot do without its tanks, so they are only made boundless."""
    farms = (replace(t, max_volume=inf) for t in problem.tanks if t.station in problem.farm_of)
    return replace(problem, tanks=tuple(farms))


# Lifted in this order, so the rarer limits are cleared first.
LIMITS: dict[str, Lift] = {
    "fixed_batches": lambda problem: replace(problem, fixed_batches=()),
    "max_batch": _rows("products", max_batch=inf),
    "min_batch": _rows("products", min_batch=1e-3),
    "min_buffer": _rows("products", min_buffer=1e-3),
    "forbidden interfaces": _rows("interfaces", forbidden=False),
    "min_transfer": _rows("stations", min_transfer=0.0),
    "max_transfer": _rows("stations", max_transfer=inf),
    "min_delivery": _rows("stations", min_delivery=0.0),
    "max_delivery": _rows("stations", max_delivery=inf),
    "max_delivery_rate": _rows("stations", max_delivery_rate=inf),
    "max_flow": _rows("stations", max_flow=inf),
    "outages": lambda problem: replace(problem, outages=()),
    "tanks": _without_tanks,
    "inventory": _stock,
    "min_flow": _rows("stations", min_flow=0.0),
    "min_injection": _rows("stations", min_injection=0.0),
    "min_rate": _rows("stations", min_rate=0.0),
}


def _is_infeasible(problem: Problem, deadline: Deadline) -> bool:
    """Return whether a model with room for any number of batches proves that no plan exists."""
    system = System(problem)
    lines = system.relaxed
    slots = problem.slots
    places = max(len(pooled_layout(line, (0, slots)).places) for line in lines)
    cuts = sorted({cut for line in lines for cut in line.cuts(outages=True)})
    grids = (0, slots), range(slots + 1) if problem.size * places <= SMALL_GRID else cuts
    choices = [[pooled_layout(line, grid) for line in lines] for grid in grids]
    if problem.size * slots * max(len(line.sources) for line in lines) <= SMALL_GRID:
        choices.append([every_schedule(line) for line in lines])
    for layouts in choices:
        matrix = SystemModel(system, layouts, deadline).matrix
        matrix = replace(matrix, cost=0 * matrix.cost)
        if (
            highs.run(
                matrix, deadline, max_nodes=highs.usual_nodes(matrix), options=highs.QUICK
            ).bound
            == inf
        ):
            return True
    return False


def explain_infeasible(problem: Problem, deadline: Deadline) -> NoPlanError:
    """Only a line that may not idle can be without a plan, so that setting is always named."""
    conflicts = ["allow_idle = false"]
    if not (problem.inventory or problem.farm_of):
        return NoPlanError(_message([*conflicts, "inventory"]), (*conflicts, "inventory"))
    for name, lift in LIMITS.items():
        lifted = lift(problem)
        try:
            if lifted == problem or _is_infeasible(lifted, deadline):
                problem = lifted
                continue
        except StoppedError:
            pass  # out of time: it has not been cleared, so it stays on the list
        conflicts.append(name)
    return NoPlanError(_message(conflicts), tuple(conflicts))


def _message(conflicts: list[str]) -> str:
    return (
        f"No valid plan exists. These limits conflict: {', '.join(conflicts)}. "
        "Some source would have to pump in every slot, and they do not allow that. Ease one."
    )

"""What the published model cannot express."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from math import inf

from batchline.pipeline_model.outcome import UnsupportedError
from batchline.pipeline_model.problem import Problem


def _varies(rows: Iterable[object], column: str, plain: object) -> bool:
    return any(getattr(row, column) != plain for row in rows)


def _features(problem: Problem) -> dict[str, object]:
    """Return the features, each of which is true if the problem uses it."""
    return {
        "tanks": problem.tanks,
        "outages": problem.outages,
        "fixed_batches": problem.fixed_batches,
        "nominations": _varies(problem.inventory, "is_nominated", False),
        "lift_by": problem.liftings,
        "due": any(order.due < problem.slots for order in problem.demand),
        "available": any(supply.available > 0 for supply in problem.inventory),
        "max_flow": _varies(problem.stations, "max_flow", inf),
        "max_delivery_rate": _varies(problem.stations, "max_delivery_rate", inf),
        "scenarios": problem.scenarios,
        "branches": any(branch.junction for branch in problem.branches),
        "lines of their own": problem.network.origins[1:],
        "tanks_at": problem.farm_of,
        "side_stream": _varies(problem.stations, "side_stream", False),
        "source_tanks": problem.source_tanks,
        "tariffs": problem.tariffs,
        "power": problem.power,
        "start": _varies(problem.demand, "start", None),
        "until": _varies(problem.inventory, "until", None),
        "min_flow": _varies(problem.stations, "min_flow", 0),
        "min_delivery_rate": _varies(problem.stations, "min_delivery_rate", 0),
        "min_parcel": _varies(problem.stations, "min_parcel", 0),
        "transmix": problem.has_transmix,
        "delivery_cost": problem.delivery_cost,
        "restart_cost": problem.restart_cost,
        "rate_change_cost": problem.rate_change_cost,
        "prorate": problem.prorate,
        "look_ahead_hours": False,
        "frozen_hours": False,
    }


def refuse_unsupported(problem: Problem, also: Collection[str] = ()) -> None:
    """`also` names what the case uses but its problem does not show."""
    if refused := [name for name, is_used in _features(problem).items() if is_used or name in also]:
        raise UnsupportedError(
            f"The published formulation cannot express: {', '.join(refused)}. "
            "Leave those out, or use the default formulation."
        )

"""The cost of deliveries. Restarts are left out, which can only lower a bound."""

from __future__ import annotations

from batchline.pipeline_model.formulations.tight.frame import Frame, grouped
from batchline.pipeline_model.formulations.tight.transport import most_of
from batchline.pipeline_model.solver.milp import total


def add_deliveries(f: Frame) -> None:
    """A depot that takes any of a batch makes at least one delivery of it."""
    cost = f.line.problem.delivery_cost
    if not cost or f.line.problem.is_large:
        return
    for (k, i, p), volumes in grouped(lambda k, i, p, t: (k, i, p), f.delivered).items():
        draws = f.binary("draws", (k, i, p))
        f.require(
            "drawing_is_work",
            total(volumes) <= most_of(f, k - 1, i, p, f.end) * draws,
            k=k,
            i=i,
            p=p,
        )
        f.costs.append(cost * draws)

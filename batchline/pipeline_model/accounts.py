"""What each depot is owed of each product, and has room for, at every slot boundary."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from batchline.pipeline_model.problem import Order, Problem, Tank

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Account:
    """Arrays have one row a demand scenario and one column a slot boundary."""

    station: str
    product: str
    due: Floats  # orders due by the boundary
    backorder_cost: float
    late_cost: float
    tank: Tank | None

    @property
    def need(self) -> Floats:
        """What must have been delivered by the boundary for nothing to be owed."""
        cover = self.tank.stock - self.tank.min_volume if self.tank else 0.0
        return np.maximum(self.due - cover, 0.0)

    @property
    def room(self) -> Floats:
        """The most that may have been delivered by the boundary (rule 11)."""
        if self.tank is None:
            return np.full_like(self.due, np.inf)
        room = np.zeros_like(self.due)
        room[:, 1:] = np.maximum(self.tank.max_volume - self.tank.stock + self.due[:, :-1], 0.0)
        return room


def open_accounts(
    problem: Problem, scenarios: Sequence[Sequence[Order]]
) -> dict[tuple[str, str], Account]:
    """One account for each station and product that has an order or a tank."""
    tanks = {(tank.station, tank.product): tank for tank in problem.tanks}
    costs = dict.fromkeys(tanks, (problem.backorder_cost, problem.late_cost))
    for orders in (*scenarios, problem.demand):
        costs.update({(o.station, o.product): (o.backorder_cost, o.late_cost) for o in orders})
    falling_due = {key: np.zeros((len(scenarios), problem.slots + 1)) for key in costs}
    for row, orders in enumerate(scenarios):
        for order in orders:
            falling_due[order.station, order.product][row, order.due] += order.volume
    return {
        key: Account(*key, falling_due[key].cumsum(axis=1), *costs[key], tanks.get(key))
        for key in sorted(costs, key=lambda key: (problem.station_index[key[0]], key[1]))
    }

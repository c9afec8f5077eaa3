"""What each depot needs of each product, and has room for, as the models see it.

The replay keeps its own books, so that it can disagree with these.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from batchline.pipeline_model.problem.problem import PRORATE_RISE, PRORATE_STEPS, Problem
from batchline.pipeline_model.problem.rows import Order, Tank

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Ints = NDArray[np.int64]


def by_boundary(rows: Iterable[tuple[float, int | None, int]], slots: int) -> Floats:
    """The running total of volumes, each given with its steady start, if any, and its end."""
    lumps, pace = np.zeros(slots + 2), np.zeros(slots + 2)
    for volume, start, end in rows:
        if start is None:
            lumps[end] += volume
        else:
            pace[start + 1] += volume / (end - start)
            pace[end + 1] -= volume / (end - start)
    return np.cumsum(lumps + np.maximum(np.cumsum(pace), 0.0))[:-1]


@dataclass(frozen=True, eq=False)
class Claims:
    """Each unit by which deliveries up to a boundary miss a level costs a price."""

    boundary: Ints
    level: Floats
    price: Floats

    def cost(self, delivered: Floats) -> float:
        """Given what has been delivered by each boundary."""
        return float(self.price @ np.maximum(self.level - delivered[self.boundary], 0.0))


@dataclass(frozen=True, eq=False)
class Account:
    """Arrays have one row a demand scenario and one column a slot boundary."""

    problem: Problem
    station: str
    product: str
    due: Floats  # orders due by the boundary
    backorder_cost: float
    late_cost: float
    tank: Tank | None

    @property
    def deadline(self) -> int:
        """The last boundary by which a delivery still settles within the plan."""
        return max(self.problem.slots - (self.tank.settling if self.tank else 0), 0)

    @cached_property
    def uncovered(self) -> Floats:
        """What is due by each boundary beyond the opening stock. Negative while that lasts."""
        cover = np.zeros(self.problem.slots + 1)
        cover += self.tank.stock - self.tank.min_volume if self.tank else 0.0
        for station, product, volume, settled in self.problem.history.settling:
            if (station, product) == (self.station, self.product):
                cover[:settled] -= volume
        return self.due - cover

    @cached_property
    def need(self) -> Floats:
        """What must have been delivered by each boundary, to be settled when it is due."""
        slots = self.problem.slots
        settled = np.minimum(np.arange(slots + 1) + slots - self.deadline, slots)
        return np.maximum(self.uncovered[:, settled], 0.0)

    @cached_property
    def price(self) -> Floats:
        """Of each unit by which deliveries miss `need` at each boundary after the first."""
        price = np.zeros(self.problem.slots + 1)
        price[: self.deadline] = self.late_cost * self.problem.slot_hours
        price[self.deadline] = self.backorder_cost
        price[0] = 0.0
        return price

    @cached_property
    def unavoidable(self) -> float:
        """The cost of what is owed before any delivery can have settled."""
        slots, hours = self.problem.slots, self.problem.slot_hours
        owed = np.maximum(self.uncovered[:, 1 : slots - self.deadline + 1], 0.0).mean(axis=0)
        price = np.full(len(owed), self.late_cost * hours)
        price[slots - 1 :] = self.backorder_cost
        return float(owed @ price)

    @cached_property
    def surcharges(self) -> list[tuple[int, float, float]]:
        """The boundary, level and price of each step of prorating, and of the end stock."""
        found = []
        for ordered, need in zip(self.due[:, -1], self.need[:, -1], strict=True):
            found += [*self._prorating_steps(ordered, need), *self._end_stock(ordered)]
        share = 1 / len(self.due)
        return [(at, float(v), price * share) for at, v, price in found if min(v, price) > 0]

    def _prorating_steps(self, ordered: float, need: float) -> list[tuple[int, float, float]]:
        if not (self.problem.prorate and ordered):
            return []
        levels = (need - step * ordered / PRORATE_STEPS for step in range(1, PRORATE_STEPS))
        return [(self.deadline, level, PRORATE_RISE * self.backorder_cost) for level in levels]

    def _end_stock(self, ordered: float) -> list[tuple[int, float, float]]:
        if not self.tank or self.tank.end_stock is None:
            return []
        level = self.tank.end_stock - self.tank.stock + ordered
        return [(self.problem.slots, level, self.problem.end_stock_price)]

    @cached_property
    def claims(self) -> Claims:
        """All that deliveries can save, as the mean over the scenarios."""
        scenario, boundary = np.nonzero(self.need * self.price > 0)
        extra = np.array(self.surcharges).reshape(-1, 3).T
        return Claims(
            np.concatenate([boundary, extra[0].astype(np.int64)]),
            np.concatenate([self.need[scenario, boundary], extra[1]]),
            np.concatenate([self.price[boundary] / len(self.due), extra[2]]),
        )

    @cached_property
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
    due = [_due_by_key(orders, costs, problem.slots) for orders in scenarios]
    return {
        key: Account(
            problem, *key, np.array([own[key] for own in due]), *costs[key], tanks.get(key)
        )
        for key in sorted(costs, key=lambda key: (problem.station_index[key[0]], key[1]))
    }


def _due_by_key(
    orders: Sequence[Order], keys: Iterable[tuple[str, str]], slots: int
) -> dict[tuple[str, str], Floats]:
    rows: dict[tuple[str, str], list[tuple[float, int | None, int]]] = {key: [] for key in keys}
    for order in orders:
        rows[order.station, order.product].append((order.volume, order.start, order.due))
    return {key: by_boundary(own, slots) for key, own in rows.items()}

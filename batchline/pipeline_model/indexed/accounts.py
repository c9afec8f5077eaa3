"""What each depot needs of each product, and has room for, as the models see it.

The replay keeps accounts of its own, so that it can disagree with these.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.indexed.account_aims import AccountAims
from batchline.pipeline_model.indexed.penalties import Penalties
from batchline.pipeline_model.problem.problem import PRORATE_RISE, PRORATE_STEPS, Problem
from batchline.pipeline_model.problem.rows import Order, StockValue, Tank

DRAINING_PRICE = 0.3  # of its value, for each unit by which a tank ends the horizon too low


def by_boundary(rows: Iterable[tuple[float, int | None, int]], slots: int) -> Floats:
    """Return the running total of volumes, each with its steady start, if any, and its end."""
    lumps = np.zeros(slots + 2)
    pace = np.zeros(slots + 2)
    for volume, start, end in rows:
        if start is None:
            lumps[end] += volume
        else:
            pace[start + 1] += volume / (end - start)
            pace[end + 1] -= volume / (end - start)
    return np.cumsum(lumps + np.maximum(np.cumsum(pace), 0.0))[:-1]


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
        """Return the last boundary by which a delivery still settles within the plan."""
        return max(self.problem.slots - (self.tank.settling if self.tank else 0), 0)

    @property
    def order_end(self) -> int:
        """Return the boundary at which what is owed counts as short.

        With aims that is the horizon's end. Without, a look-ahead only makes the problem longer.
        """
        problem = self.problem
        return max(problem.horizon_slots, 0) if problem.aims else problem.slots

    @property
    def order_deadline(self) -> int:
        """Return the last boundary by which a delivery still settles before `order_end`."""
        return max(self.order_end - (self.tank.settling if self.tank else 0), 0)

    @cached_property
    def uncovered(self) -> Floats:
        """Return what is due by each boundary beyond the opening stock.

        It is negative while that lasts.
        """
        cover = np.zeros(self.problem.slots + 1)
        cover += self.tank.stock - self.tank.min_volume if self.tank else 0.0
        for station, product, volume, settled in self.problem.history.settling:
            if (station, product) == (self.station, self.product):
                cover[:settled] -= volume
        return self.due - cover

    @cached_property
    def tolerance(self) -> Floats:
        """Return what is nominated by each boundary beyond `due`, and need not be delivered."""
        key = self.station, self.product
        orders = self.problem.demand if self.problem.nominated_tolerance.get(key) else ()
        rows = [(o.tolerance, o.start, o.due) for o in orders if (o.station, o.product) == key]
        return by_boundary(rows, self.problem.slots)

    @property
    def safety_margin(self) -> float:
        """Return how far the safety stock lies above the tank's minimum."""
        return max(self.tank.safety_stock - self.tank.min_volume, 0.0) if self.tank else 0.0

    def need_with(self, margin: float) -> Floats:
        """Return what must have been delivered by each boundary, to keep so much in the tank."""
        slots = self.problem.slots
        settled = np.minimum(np.arange(slots + 1) + slots - self.deadline, slots)
        return np.maximum(self.uncovered[:, settled] + margin, 0.0)

    @cached_property
    def need(self) -> Floats:
        """Return what must have been delivered by each boundary, to be settled when it is due."""
        return self.need_with(0.0)

    @cached_property
    def safe_need(self) -> Floats:
        """Return the same as `need`, to keep the safety stock too."""
        return self.need_with(self.safety_margin) if self.safety_margin else self.need

    def prices(self, before: float, at: float, deadline: int | None = None) -> Floats:
        """Return one price before a deadline and another at it. By default that is `deadline`."""
        deadline = self.deadline if deadline is None else deadline
        price = np.zeros(self.problem.slots + 1)
        price[:deadline] = before
        price[deadline] = at
        price[0] = 0.0
        return price

    @cached_property
    def price(self) -> Floats:
        """Return the price of each unit below `need`, at each boundary after the first."""
        hours = self.problem.slot_hours
        aims = self.problem.aims
        if not aims or self.order_deadline == self.deadline:
            return self.prices(self.late_cost * hours, self.backorder_cost)
        # The look-ahead has prices of its own. What is short before it is one of the surcharges.
        price = self.prices(aims.late_cost * hours, aims.backorder_cost)
        price[1 : self.order_deadline] = self.late_cost * hours
        return price

    @cached_property
    def _full_safety_price(self) -> Floats:
        price = self.problem.safety_price * self.problem.slot_hours * (self.safety_margin > 0)
        return self.prices(price, price)

    @cached_property
    def safety_price(self) -> Floats:
        """Return the price of each unit below `safe_need`, as far as the cost stays convex.

        It stops rising once the tank is empty, so it is taken off the price of what is owed.
        """
        return np.minimum(self._full_safety_price, self.price)

    @cached_property
    def unavoidable(self) -> float:
        """Return the cost of what is owed or unsafe before any delivery can have settled."""
        slots = self.problem.slots
        hours = self.problem.slot_hours
        uncovered = self.uncovered[:, 1 : slots - self.deadline + 1]
        price = np.full(uncovered.shape[1], self.late_cost * hours)
        price[slots - 1 :] = self.backorder_cost
        unsafe = np.clip(uncovered + self.safety_margin, 0.0, self.safety_margin).mean(axis=0)
        owed = np.maximum(uncovered, 0.0).mean(axis=0)
        return float(owed @ price + unsafe.sum() * hours * self.problem.safety_price)

    @cached_property
    def surcharges(self) -> list[tuple[int, float, float]]:
        """Return the boundary, level and price of each penalty that falls at one boundary only.

        Those are the steps of prorating and the end stock. With a look-ahead, they are also what is
        short at the horizon's end, and what the tank has been drained by then.
        """
        found = []
        for scenario, (due, need) in enumerate(zip(self.due, self.need, strict=True)):
            found += self._prorating_steps(due[self.order_end], need[self.order_deadline])
            if self.order_deadline < self.deadline:
                found.append((self.order_deadline, need[self.order_deadline], self.backorder_cost))
            if self.end_need is not None:
                boundary = self.problem.horizon_slots
                found.append((boundary, self.end_need[scenario], self.problem.end_stock_price))
            if value := self._stock_value:
                level = self.uncovered[scenario, self.order_end] + value.closing_stock
                found.append((self.order_end, level, DRAINING_PRICE * value.cost))
        share = 1 / len(self.due)
        return [(at, float(v), price * share) for at, v, price in found if min(v, price) > 0]

    @cached_property
    def _stock_value(self) -> StockValue | None:
        tanks_of = self.problem.tanks_of
        key = tanks_of(self.station), self.product
        own = (
            row for row in self.problem.stock_values if (tanks_of(row.station), row.product) == key
        )
        return next(own, None)

    def _prorating_steps(self, ordered: float, need: float) -> list[tuple[int, float, float]]:
        if not (self.problem.prorate and ordered):
            return []
        levels = (need - step * ordered / PRORATE_STEPS for step in range(1, PRORATE_STEPS))
        price = PRORATE_RISE * self.backorder_cost * self.aims.short_priority
        return [(self.order_deadline, level, price) for level in levels]

    @cached_property
    def end_need(self) -> Floats | None:
        """Return, by scenario, what must have been delivered for the tank to have its end stock."""
        boundary = self.problem.horizon_slots
        if not self.tank or self.tank.end_stock is None or boundary <= 0:
            return None
        return np.asarray(self.tank.end_stock - self.tank.stock + self.due[:, boundary])

    @cached_property
    def order_penalties(self) -> Penalties:
        """Return the penalties of what is late or short."""
        return Penalties.on(self.need, self.price - self.safety_price)

    @cached_property
    def safety_penalties(self) -> Penalties:
        """Return the penalties of the safety stock."""
        return Penalties.on(self.safe_need, self.safety_price)

    @cached_property
    def penalties(self) -> Penalties:
        """Return what deliveries can save, as a convex cost that is never above the true one."""
        boundary, level, price = np.array(self.surcharges).reshape(-1, 3).T
        surcharges = Penalties(boundary.astype(np.int64), level, price)
        return self.order_penalties + self.safety_penalties + surcharges

    @cached_property
    def true_penalties(self) -> Penalties:
        """Return the true cost. It differs only where being unsafe is dearer than being late."""
        rest = self._full_safety_price - self.safety_price
        return self.penalties + Penalties.on(self.safe_need, rest) + Penalties.on(self.need, -rest)

    @cached_property
    def room(self) -> Floats:
        """Return the most that may have been delivered by the boundary (rule 11)."""
        if self.tank is None:
            return np.full_like(self.due, np.inf)
        room = np.zeros_like(self.due)
        room[:, 1:] = np.maximum(self.tank.max_volume - self.tank.stock + self.due[:, :-1], 0.0)
        return room

    @cached_property
    def aims(self) -> AccountAims:
        """Return the tank's margins, and the priority of the orders within the horizon."""
        return AccountAims(self)


@dataclass(frozen=True, eq=False)
class FarmView:
    """What one tree of a system is to count on at its farms, by station and product."""

    accounts: dict[tuple[str, str], Account] = field(default_factory=dict)  # of its depots
    supply: dict[tuple[str, str], Floats] = field(default_factory=dict)  # see `Line.supply`
    overflows: dict[tuple[str, str], Penalties] = field(default_factory=dict)


def open_accounts(
    problem: Problem, scenarios: Sequence[Sequence[Order]]
) -> dict[tuple[str, str], Account]:
    """Return one account for each station and product that has an order or a tank."""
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

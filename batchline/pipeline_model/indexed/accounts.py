"""What each depot needs of each product, and has room for, as the models see it.

The replay keeps accounts of its own, so that it can disagree with these. An account whose problem
has aims also prices those: the tank's margins, and the priority of the orders within the horizon.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from batchline.pipeline_model.arrays import Floats, Ints
from batchline.pipeline_model.problem.problem import PRORATE_RISE, PRORATE_STEPS, Problem
from batchline.pipeline_model.problem.rows import Order, StockValue, Tank

# A unit in a tank's margin costs MARGIN_PRICE times `Aims.late_cost` for each hour. The inner part
# of the margin, next to the tank's limit, costs far more. To run a small tank empty is as bad as to
# run a large one empty, so all of that part costs `Aims.margin_cost` an hour, whatever it holds.
# Its price for each unit is kept between two multiples of `Aims.late_cost`.
MARGIN_PRICE = 0.01
INNER_SHARE = 0.4
INNER_MARGIN_PRICES = 1.0, 6.0

DRAINING_PRICE = 0.3  # of its value, for each unit by which a tank ends the horizon too low
LATE_PRIORITY = 7.0  # lateness within the horizon counts for so many times its cost

# An order that is missed at all counts as so many actions of the control room, however small the
# volume is: at each slot's end at which it is late, and if it is short at the horizon's end.
ACTIONS_IF_LATE = 5
ACTIONS_IF_SHORT = 50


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
class Penalties:
    """Each unit by which deliveries up to a boundary miss a level costs a price."""

    boundary: Ints
    level: Floats
    price: Floats

    def cost(self, delivered: Floats) -> float:
        """Return the cost of the penalties, given what has been delivered by each boundary."""
        return float(self.price @ np.maximum(self.level - delivered[self.boundary], 0.0))

    def flat_cost(self, delivered: Floats, tolerance: float) -> float:
        """Return the cost if each price is paid once for a level that is missed, by any volume."""
        return float(self.price @ (self.level - delivered[self.boundary] > tolerance))

    @classmethod
    def on(cls, levels: Floats, prices: Floats) -> Penalties:
        """Return the mean over scenarios, given levels by scenario and boundary."""
        scenario, boundary = np.nonzero((levels > 0) & (prices != 0))
        return cls(boundary, levels[scenario, boundary], prices[boundary] / len(levels))

    @classmethod
    def none(cls) -> Penalties:
        """Return no penalties."""
        return cls(np.zeros(0, np.int64), np.zeros(0), np.zeros(0))

    def __add__(self, other: Penalties) -> Penalties:
        return Penalties(
            np.concatenate([self.boundary, other.boundary]),
            np.concatenate([self.level, other.level]),
            np.concatenate([self.price, other.price]),
        )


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

    @property
    def safety_margin(self) -> float:
        """Return how far the safety stock lies above the tank's minimum."""
        return max(self.tank.safety_stock - self.tank.min_volume, 0.0) if self.tank else 0.0

    def _settled_in_time(self, margin: float) -> Floats:
        slots = self.problem.slots
        settled = np.minimum(np.arange(slots + 1) + slots - self.deadline, slots)
        return np.maximum(self.uncovered[:, settled] + margin, 0.0)

    @cached_property
    def need(self) -> Floats:
        """Return what must have been delivered by each boundary, to be settled when it is due."""
        return self._settled_in_time(0.0)

    @cached_property
    def safe_need(self) -> Floats:
        """Return the same as `need`, to keep the safety stock too."""
        return self._settled_in_time(self.safety_margin) if self.safety_margin else self.need

    def _by_boundary(self, before: float, at: float, deadline: int | None = None) -> Floats:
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
            return self._by_boundary(self.late_cost * hours, self.backorder_cost)
        # The look-ahead has prices of its own. What is short before it is one of the surcharges.
        price = self._by_boundary(aims.late_cost * hours, aims.backorder_cost)
        price[1 : self.order_deadline] = self.late_cost * hours
        return price

    @cached_property
    def _full_safety_price(self) -> Floats:
        price = self.problem.safety_price * self.problem.slot_hours * (self.safety_margin > 0)
        return self._by_boundary(price, price)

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
        price = PRORATE_RISE * self.backorder_cost * self._priority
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
    def high_margin(self) -> float:
        """Return the room that the search tries to keep free at the top of the tank."""
        if not (self.problem.aims and self.tank and self.tank.max_volume < np.inf):
            return 0.0
        return self.problem.tank_margin * (self.tank.max_volume - self.tank.min_volume)

    @cached_property
    def low_margin(self) -> float:
        """Return the stock that the search tries to keep above the tank's minimum.

        It is never more than all the tank's orders, so that no huge or idle tank is filled for its
        own sake. A safety stock that is larger than the margin takes its place.
        """
        if not (self.problem.aims and self.problem.tank_margin):
            return 0.0
        return max(min(self.high_margin, float(self.due[:, -1].mean())), self.safety_margin)

    @cached_property
    def wanted(self) -> Floats:
        """Return what must be delivered by each boundary to keep the safety stock and margin."""
        return self._settled_in_time(max(self.safety_margin, self.low_margin))

    def _margin_prices(self, margin: float) -> tuple[float, float]:
        """Return what a unit costs for a slot in a margin, and how much more in its inner part."""
        aims = self.problem.aims
        assert aims
        lowest, highest = (share * aims.late_cost for share in INNER_MARGIN_PRICES)
        inner = min(max(aims.margin_cost / (INNER_SHARE * margin), lowest), highest)
        hours = self.problem.slot_hours
        return MARGIN_PRICE * aims.late_cost * hours, inner * hours

    @cached_property
    def inner_margin_penalties(self) -> Penalties:
        """Return the penalties of the part of the low margin that is next to the tank's minimum."""
        if not self.low_margin:
            return Penalties.none()
        _, price = self._margin_prices(self.low_margin)
        levels = self._settled_in_time(INNER_SHARE * self.low_margin)
        return Penalties.on(levels, self._by_boundary(price, price))

    @cached_property
    def low_margin_penalties(self) -> Penalties:
        """Return the penalties of the whole low margin.

        Within the horizon they stop rising once the tank is empty. So it is the orders' own costs,
        and not the margins, that decide how a shortage is shared.
        """
        if not self.low_margin:
            return Penalties.none()
        outer, inner = self._margin_prices(self.low_margin)
        levels = self._settled_in_time(self.low_margin)
        whole = Penalties.on(levels, self._by_boundary(outer, outer))
        once_empty = self._for_orders(-outer - inner, -outer - inner)
        return whole + self.inner_margin_penalties + once_empty

    @cached_property
    def high_margin_penalties(self) -> Penalties:
        """Return the penalties of the high margin.

        A penalty charges for falling short of a level, and these are for going beyond one. So the
        levels are negated, and the caller must negate the deliveries too.

        Only what has been delivered is charged for, and not an opening stock that is too high.
        """
        penalties = Penalties.none()
        if not self.high_margin:
            return penalties
        boundaries = np.tile(np.arange(1, self.problem.slots + 1), len(self.room))
        for depth, price in zip(
            (1.0, INNER_SHARE), self._margin_prices(self.high_margin), strict=True
        ):
            levels = -(self.room[:, 1:] - depth * self.high_margin).clip(0.0).ravel()
            penalties += Penalties(boundaries, levels, np.full(len(levels), price / len(self.room)))
        return penalties

    @property
    def _priority(self) -> float:
        """Return how many times its cost an order counts for, if it is short at the horizon's end.

        That outweighs all that a unit could gain by lying in a tank's margin instead, or that could
        be gained by putting its interface off. It is the same for all orders, but for those that
        cost less to leave short than to pump.
        """
        problem = self.problem
        if not (problem.aims and problem.aims.backorder_cost):
            return 1.0
        prices = (row.cost for row in problem.pumping_costs if row.product == self.product)
        if self.backorder_cost <= min(prices, default=0.0):
            return 1.0
        aims = problem.aims
        in_margin = (MARGIN_PRICE + max(INNER_MARGIN_PRICES)) * aims.late_cost * problem.hours
        has_margins = bool(problem.tank_margin and problem.tanks)
        return 1 + aims.earliness * problem.hours + has_margins * in_margin / aims.backorder_cost

    def _for_orders(self, if_late: float, if_short: float) -> Penalties:
        """Return penalties on what is owed within the horizon."""
        return Penalties.on(self.need, self._by_boundary(if_late, if_short, self.order_deadline))

    @cached_property
    def late_priority_penalties(self) -> Penalties:
        """Return what is added to the cost of lateness, so that no aim is worth being late for."""
        more = (LATE_PRIORITY - 1) * self.late_cost * self.problem.slot_hours
        return self._for_orders(more if self.problem.aims else 0.0, 0.0)

    @cached_property
    def short_priority_penalties(self) -> Penalties:
        """Return what is added to the cost of being short at the horizon's end. See `_priority`."""
        return self._for_orders(0.0, (self._priority - 1) * self.backorder_cost)

    @property
    def priority_penalties(self) -> Penalties:
        """Return all that is added to the cost of each unit that is missed within the horizon."""
        return self.late_priority_penalties + self.short_priority_penalties

    @cached_property
    def flat_penalties(self) -> Penalties:
        """Return the charges for missing an order at all. See `Penalties.flat_cost`."""
        action = self.problem.aims.action_cost if self.problem.aims else 0.0
        if_late = ACTIONS_IF_LATE * action if self.late_cost else 0.0
        return self._for_orders(if_late, ACTIONS_IF_SHORT * action if self.backorder_cost else 0.0)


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

"""What the search's aims add to the cost of one depot's product.

They keep a margin at each end of its tank, and put the orders within the horizon before every other
aim. All of these penalties are empty for a problem without aims. See the package `objective`.
"""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.indexed.penalties import Penalties

if TYPE_CHECKING:
    from batchline.pipeline_model.indexed.accounts import Account

# A unit in a tank's margin costs MARGIN_PRICE times `Aims.late_cost` for each hour. The inner part
# of the margin, next to the tank's limit, costs far more. To run a small tank empty is as bad as to
# run a large one empty, so all of that part costs `Aims.margin_cost` an hour, whatever it holds.
# Its price for each unit is kept between two multiples of `Aims.late_cost`.
MARGIN_PRICE = 0.01
INNER_SHARE = 0.4
INNER_MARGIN_PRICES = 3.0, 6.0

LATE_PRIORITY = 7.0  # lateness within the horizon counts for so many times its cost

# An order that is missed at all counts as so many actions of the control room, however small the
# volume is: at each slot's end at which it is late, and if it is short at the horizon's end.
ACTIONS_IF_LATE = 5
ACTIONS_IF_SHORT = 50


class AccountAims:
    """The margins and the priorities of one account."""

    def __init__(self, account: Account) -> None:
        self.account = account
        self.problem = account.problem
        self.tank = account.tank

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
        return max(
            min(self.high_margin, float(self.account.due[:, -1].mean())), self.account.safety_margin
        )

    @cached_property
    def wanted(self) -> Floats:
        """Return what must be delivered by each boundary to keep the safety stock and margin."""
        return self.account.need_with(max(self.account.safety_margin, self.low_margin))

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
        levels = self.account.need_with(INNER_SHARE * self.low_margin)
        return Penalties.on(levels, self.account.prices(price, price))

    @cached_property
    def low_margin_penalties(self) -> Penalties:
        """Return the penalties of the whole low margin.

        Within the horizon they stop rising once the tank is empty. So it is the orders' own costs,
        and not the margins, that decide how a shortage is shared.
        """
        if not self.low_margin:
            return Penalties.none()
        outer, inner = self._margin_prices(self.low_margin)
        levels = self.account.need_with(self.low_margin)
        whole = Penalties.on(levels, self.account.prices(outer, outer))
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
        boundaries = np.tile(np.arange(1, self.problem.slots + 1), len(self.account.room))
        for depth, price in zip(
            (1.0, INNER_SHARE), self._margin_prices(self.high_margin), strict=True
        ):
            levels = -(self.account.room[:, 1:] - depth * self.high_margin).clip(0.0).ravel()
            penalties += Penalties(
                boundaries, levels, np.full(len(levels), price / len(self.account.room))
            )
        return penalties

    @property
    def short_priority(self) -> float:
        """Return how many times its cost an order counts for, if it is short at the horizon's end.

        That outweighs all that a unit could gain by lying in a tank's margin instead, or that could
        be gained by putting its interface off. It is the same for all orders, but for those that
        cost less to leave short than to pump.
        """
        problem = self.problem
        if not (problem.aims and problem.aims.backorder_cost):
            return 1.0
        prices = (row.cost for row in problem.pumping_costs if row.product == self.account.product)
        if self.account.backorder_cost <= min(prices, default=0.0):
            return 1.0
        aims = problem.aims
        in_margin = (MARGIN_PRICE + max(INNER_MARGIN_PRICES)) * aims.late_cost * problem.hours
        has_margins = bool(problem.tank_margin and problem.tanks)
        return 1 + aims.earliness * problem.hours + has_margins * in_margin / aims.backorder_cost

    def _for_orders(self, if_late: float, if_short: float) -> Penalties:
        """Return penalties on what is owed within the horizon."""
        return Penalties.on(
            self.account.need, self.account.prices(if_late, if_short, self.account.order_deadline)
        )

    @cached_property
    def late_priority_penalties(self) -> Penalties:
        """Return what is added to the cost of lateness, so that no aim is worth being late for."""
        more = (LATE_PRIORITY - 1) * self.account.late_cost * self.problem.slot_hours
        return self._for_orders(more if self.problem.aims else 0.0, 0.0)

    @cached_property
    def short_priority_penalties(self) -> Penalties:
        """Return what is added to the cost of being short at the horizon's end."""
        return self._for_orders(0.0, (self.short_priority - 1) * self.account.backorder_cost)

    @property
    def priority_penalties(self) -> Penalties:
        """Return all that is added to the cost of each unit that is missed within the horizon."""
        return self.late_priority_penalties + self.short_priority_penalties

    @cached_property
    def flat_penalties(self) -> Penalties:
        """Return the charges for missing an order at all. See `Penalties.flat_cost`."""
        action = self.problem.aims.action_cost if self.problem.aims else 0.0
        if_late = ACTIONS_IF_LATE * action if self.account.late_cost else 0.0
        return self._for_orders(
            if_late, ACTIONS_IF_SHORT * action if self.account.backorder_cost else 0.0
        )

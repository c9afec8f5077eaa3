"""The rates at which a line should run in each slot, and what one more unit would then cost.

Pumping is cheapest when one more unit costs the same in every slot. Friction makes that cost rise
with the rate, so only some volume moves from the dear hours to the cheap ones.
"""

from __future__ import annotations

from math import inf

import numpy as np

from batchline.pipeline_model.arrays import Flags, Floats
from batchline.pipeline_model.indexed.line import Line

RATES = 60  # that are tried in each slot
HALVINGS = 40
MARGIN = 0.05  # of the mean rate, on either side of it
LEAST_SHARE = 0.01
ACTION_HOURS = 0.008  # one action in the control room counts as much as pumping flat out so long
MAX_ACTION_VOLUME = 0.002  # and as pumping at most this share of the line's volume


def _in_two_bands(rates: Floats, is_open: Flags) -> Floats:
    """Return the nearest rates that take only two values: one for the expensive hours, one else."""

    def banded(threshold: float) -> Floats:
        is_low = rates <= threshold
        low, high = rates[is_low & is_open].mean(), rates[~is_low & is_open].mean()
        return np.asarray(np.where(is_low, low, high))

    choices = map(banded, np.unique(rates[is_open])[:-1])
    even = np.full_like(rates, rates.mean())
    best: Floats = min(choices, key=lambda own: ((own - rates)[is_open] ** 2).sum(), default=even)
    return best


class Economy:
    """Takes each segment to carry a fixed share of the stream: that of the orders beyond it.

    Those are the orders that the tanks do not cover, or with `keeps_stock` all of them.
    """

    def __init__(self, line: Line, *, keeps_stock: bool = False) -> None:
        self.line = line
        needs = np.zeros(line.last + 1)
        for (station, _), account in line.accounts.items():
            lifted = account.due[:, -1].mean() - account.due[:, 0].mean()
            needs[station] += lifted if keeps_stock else account.penalties.level.max(initial=0.0)
        beyond = [needs[line.network.beyond(segment)].sum() for segment in line.network.segments]
        self.shares = np.array(beyond) / beyond[0] if beyond[0] else np.ones(line.last)
        # Without friction, to stand for some slots is as good as to pump slowly in all.
        least = line.least_slot[0] / line.slot_hours if line.power else 0.0
        most = max(line.most_slot[0], line.least_slot[0]) / line.slot_hours
        self.rates = np.linspace(least, most, RATES)
        self.mean_rate = float(np.clip(beyond[0] / line.problem.hours, least, most))

    def _energy_costs(self, rates: Floats) -> Floats:
        """Return the cost of an hour's energy, by slot and rate at the origin."""
        costs = np.zeros((self.line.slots, len(rates)))
        for number, curve in self.line.power.items():
            costs += np.outer(curve.prices, curve.at(self.shares[number] * rates))
        return costs

    def unit_cost(self) -> float:
        """Return the usual cost of the energy for one unit."""
        if not self.line.power:
            return 0.0
        return float(self._energy_costs(np.array([self.mean_rate])).mean() / self.mean_rate)

    def shape(self) -> Floats:
        """Return each slot's rate as a share of the mean. All are alike without power curves.

        With aims there are at most two rates, so that a daily tariff takes two changes a day.
        """
        if not self.line.power:
            return np.ones(self.line.slots)
        rates = self._cheapest_rates(self.mean_rate)
        if self.line.problem.aims:
            rates = _in_two_bands(rates, self.line.cap(0, "inject") > 0)
        return np.asarray(rates / rates.mean())

    def marginal_costs(self) -> tuple[float, Floats]:
        """Return what one more unit would cost: the origin's tariff, and each segment's energy."""
        line = self.line
        most = min(self.mean_rate * (1 + MARGIN), self._cheapest_rates(inf).mean())
        slower = self._cheapest_rates(most * (1 - 2 * MARGIN))
        faster = self._cheapest_rates(most)
        more = (faster - slower).sum()
        energy = np.zeros(line.last)
        if more <= 0:  # the origin has only one rate
            return float(line.tariff[0].min()), energy
        for number, curve in line.power.items():
            share = max(self.shares[number], LEAST_SHARE)
            kilowatts = curve.at(share * faster) - curve.at(share * slower)
            energy[number] = curve.prices @ kilowatts / (share * more)
        return float(line.tariff[0] @ (faster - slower) / more), energy

    def _cheapest_rates(self, mean_rate: float) -> Floats:
        """Return the origin's rate in each slot, for a mean that is as near as it can get."""
        line = self.line
        prices = [line.pumping_cost(*key) for key in line.supply if key[0] == 0] or [0.0]
        flat = np.outer(line.tariff[0], self.rates) * np.mean(prices)
        costs = self._energy_costs(self.rates) + flat
        caps = line.cap(0, "inject")[:, None].clip(self.rates[0])
        costs[self.rates > caps] = inf
        too_low = 0.0
        enough = 2 * RATES * costs[costs < inf].max() / self.rates[-1]
        for _ in range(HALVINGS):
            worth = (too_low + enough) / 2
            if self._best_rates(costs, worth).mean() < mean_rate:
                too_low = worth
            else:
                enough = worth
        # Where many slots change rate at one price, a blend of the two keeps them alike.
        low = self._best_rates(costs, too_low)
        high = self._best_rates(costs, enough)
        part = np.interp(mean_rate, [low.mean(), high.mean()], [0.0, 1.0])
        return np.asarray(low + part * (high - low))

    def _best_rates(self, costs: Floats, worth: float) -> Floats:
        """Return the rate that gains most in each slot, if a unit pumped is worth so much."""
        return np.asarray(self.rates[(costs - worth * self.rates).argmin(axis=1)])


def unit_price(line: Line) -> float:
    """Return the usual cost of moving one unit: of pumping it, or else its share of interfaces."""
    problem = line.problem
    prices = [line.pumping_cost(*key) for key in line.supply] or [0.0]
    energy = Economy(line, keeps_stock=bool(problem.stock_values)).unit_cost()
    interface = sum(row.cost for row in problem.interfaces) / len(line.products) ** 2
    no_cost = 1e-6 * problem.backorder_cost
    return float(max(np.mean(prices) + energy, interface / problem.line_volume, no_cost) or 1e-6)


def action_cost(line: Line) -> float:
    """Return what the search charges for one action in the control room, such as a delivery."""
    if line.problem.aims:
        return line.problem.aims.action_cost
    volume = ACTION_HOURS * line.most_slot[0] / line.slot_hours
    return unit_price(line) * min(volume, MAX_ACTION_VOLUME * line.problem.line_volume)

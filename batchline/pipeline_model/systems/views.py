"""One tree as a line to plan, given what the others move at the farms."""

from __future__ import annotations

from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.indexed.accounts import FarmView
from batchline.pipeline_model.indexed.farms import Farm, Traffic, sooner
from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.indexed.system import System
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.systems.allocation import first_arrival, guess_traffic

FIRMNESS = 3.0  # times the dearest lateness: the price of letting another tree down
CATCHING_UP_HOURS = 6.0  # an advance of fewer makes up for only part of the first guess
OVERDUE_HOURS = 48.0  # lateness counts as if it came to the backorder cost in at most so long


class Advance(NamedTuple):
    """What a tree may count on beyond the others' plans."""

    hours: float  # its farms are supplied so much sooner
    batches: float = 1.0  # and with at least so many of each product's smallest batches more


class Views:
    """Makes the lines of one system."""

    def __init__(self, system: System) -> None:
        self.system = system
        problem = system.problem
        backorder = max(
            [problem.backorder_cost, *(order.backorder_cost for order in problem.demand)]
        )
        late = max([problem.late_cost, *(order.late_cost for order in problem.demand)])
        self.prices = backorder, FIRMNESS * max(late, backorder / OVERDUE_HOURS)
        self.guess = guess_traffic(system)
        self.trees = list(system.trees)
        for number in system.upstream_first:
            self.trees[number] = self._with_refills(number)

    def _refill_cost(self, farm: Farm) -> float:
        """Return the least that it costs to pump one more unit to a farm, beyond any credit."""
        stock_values = {
            (row.station, row.product): row.cost for row in self.system.problem.stock_values
        }
        costs = []
        for depot in farm.depots:
            number = self.system.tree_of[depot]
            line = self.system.relaxed[number]
            worth = stock_values.get((depot, farm.tank.product), 0.0)
            for segment in line.network.path_to(line.problem.station_index[depot]):
                if (segment.number, farm.tank.product) in line.supply:
                    key = line.stations[segment.number].name, farm.tank.product
                    costs.append(max(self.trees[number].pumping_cost[key] - worth, 0.0))
        return min(costs, default=0.0)

    def _with_refills(self, number: int) -> Problem:
        """Return a tree that pays for what another must pump to replace what it takes."""
        tree = self.system.trees[number]
        more = {
            (s, f.tank.product): self._refill_cost(f) for s, f in self.system.sources_of(number)
        }
        costs = (
            replace(row, cost=row.cost + more.get((row.station, row.product), 0.0))
            for row in tree.pumping_costs
        )
        return replace(tree, pumping_costs=tuple(costs))

    def _advanced(self, farm: Farm, traffic: Traffic, advance: Advance) -> Floats:
        """Return how much more would have settled if the deliveries were so many hours ahead.

        That is at least the advance's batches, and what they fall short of the first guess. So a
        tree can ask again for a product that it has had to do without.
        """
        problem = self.system.problem
        hours = advance.hours
        settled = sooner(farm.brought(traffic), -farm.tank.settling)
        ahead = sooner(settled, ceil(hours / problem.slot_hours)) - settled
        batches = advance.batches * problem.product[farm.tank.product].min_batch
        least = max(settled[-1] * hours / problem.hours, batches)
        behind = sooner(farm.brought(self.guess), -farm.tank.settling) - settled
        ahead = np.maximum(
            ahead, np.minimum(behind, behind[-1]) * min(hours / CATCHING_UP_HOURS, 1.0)
        )
        first = first_arrival(self.system, farm, farm.depots) + farm.tank.settling
        return np.asarray(np.maximum(ahead, least) * (np.arange(len(settled)) > first))

    def line(self, number: int, traffic: Traffic, advance: Advance | None = None) -> Line:
        """Return a tree that has to fit in with the others' traffic.

        With an advance, those that feed it are to be planned next, and may bring so much more.
        """
        view = FarmView()
        for depot, farm in self.system.depots_of(number):
            account = farm.account_for(depot, traffic, self.prices)
            can_bring = first_arrival(self.system, farm, (depot,)) < self.system.problem.slots
            view.accounts[depot, farm.tank.product] = replace(account, is_served=can_bring)
        for source, farm in self.system.sources_of(number):
            key = source, farm.tank.product
            more = self._advanced(farm, traffic, advance) if advance else 0.0
            view.supply[key] = farm.supply_for(source, traffic, more)
            if not advance:
                price = self.prices[1] * self.system.problem.slot_hours
                view.overflows[key] = farm.overflow_for(source, traffic, price)
        return Line(self.trees[number], farms=view)

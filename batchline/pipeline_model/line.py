"""A problem indexed for the solver. Segment k leaves station k."""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property
from math import ceil, inf

import numpy as np

from batchline.pipeline_model.accounts import Floats, open_accounts
from batchline.pipeline_model.problem import Problem

CRAWL = 10  # where min_rate is 0, a running source still pumps this many tolerances a slot


class Line:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.stations = stations = problem.stations
        self.slots, self.slot_hours = problem.slots, problem.slot_hours
        self.last = len(stations) - 1
        self.segments = range(self.last)
        self.volume = [stations[k + 1].position - stations[k].position for k in self.segments]
        self.sources = [k for k in self.segments if stations[k].injects]
        self.depots = [k for k in range(1, self.last + 1) if stations[k].delivers]
        self.products = [product.name for product in problem.products]
        index = problem.station_index

        self.supply: dict[tuple[int, str], Floats] = {}  # what may be injected by each boundary
        for row in problem.inventory:
            if row.volume > 0 and row.available < self.slots:
                key = index[row.station], row.product
                by_boundary = self.supply.setdefault(key, np.zeros(self.slots + 1))
                by_boundary[row.available + 1 :] += row.volume

        accounts = open_accounts(problem, problem.scenarios or (problem.demand,))
        self.accounts = {(index[name], p): account for (name, p), account in accounts.items()}
        self.room = {key: account.room.min(axis=0) for key, account in self.accounts.items()}
        for (name, p), forecast in open_accounts(problem, (problem.demand,)).items():
            self.room[index[name], p] = np.minimum(self.room[index[name], p], forecast.room[0])
        self.need = {key: account.need for key, account in self.accounts.items()}

        self._stopped: dict[tuple[int, str], set[int]] = defaultdict(set)
        for outage in problem.outages:
            k, slots = index[outage.station], range(outage.start, outage.end)
            self._stopped[k, outage.stops].update(slots)
            if outage.stops == "flow":
                self._stopped[k, "inject"].update(slots)

        crawl = CRAWL * problem.tolerance / self.slot_hours
        self.top_rate = {k: self._top_rate(k) for k in self.sources}
        self.least_rate = {k: max(stations[k].min_rate, crawl) for k in self.sources}
        self.least_slot = {
            k: max(self.least_rate[k] * self.slot_hours, stations[k].min_injection)
            for k in self.sources
        }
        self.most_slot = {
            k: min(self.top_rate[k] * self.slot_hours, stations[k].max_injection)
            for k in self.sources
        }
        for k in self.sources:
            # The depots may be too slow for its lowest rate.
            if self.least_slot[k] > self.most_slot[k] * (1 + 1e-9):
                self._stopped[k, "inject"].update(range(self.slots))
        self.top_flow: list[float] = []  # the fastest each segment can ever run
        for k in self.segments:
            feed = max(self.top_rate.get(k, 0.0), self.top_flow[-1] if k else 0.0)
            self.top_flow.append(min(feed, stations[k].max_flow))

    def _top_rate(self, k: int) -> float:
        """A source with no real limit gets one that could move all it needs to in a moment."""
        station, problem = self.stations[k], self.problem
        stock = sum(float(supply[-1]) for (s, _), supply in self.supply.items() if s == k)
        owed = sum(float(need[:, -1].max()) for need in self.need.values())
        batches = sum(product.min_batch for product in problem.products)
        useful = min(stock, 2 * (owed + batches + problem.line_volume))
        ample = 10 * max(useful, station.min_injection, 1.0) / self.slot_hours + station.min_rate
        drawn = 0.0  # the most that the depots beyond a point can take together
        for s in reversed(range(k, self.last)):
            depot = self.stations[s + 1]
            draw = depot.max_delivery_rate if depot.delivers else 0.0
            drawn = min(self.stations[s].max_flow, drawn + draw)
        return min(station.max_rate, drawn, ample)

    def takes(self, k: int, product: str) -> bool:
        return self.stations[k].delivers and self.problem.takes(self.stations[k].name, product)

    def first_supply(self, k: int, product: str) -> int:
        """The first slot in which a source has any of a product that it supplies."""
        return int(np.argmax(self.supply[k, product] > 0)) - 1

    def pumping_cost(self, k: int, product: str) -> float:
        return self.problem.pumping_cost[self.stations[k].name, product]

    def open_slots(self, k: int, action: str, start: int, end: int) -> int:
        """How many slots between two boundaries are free of an outage of this kind."""
        stopped = self._stopped.get((k, action))
        return end - start - (sum(slot in stopped for slot in range(start, end)) if stopped else 0)

    @property
    def is_large(self) -> bool:
        """Whether branching slot by slot is out of reach."""
        return self.slots * self.last > 120

    @cached_property
    def has_slot_limits(self) -> bool:
        """Whether any limit is on a slot's total and cannot be stated as a rate."""
        return any(
            s.min_delivery > 0 or s.min_transfer > 0 or min(s.max_delivery, s.max_transfer) < inf
            for s in self.stations
        ) or any(
            self.least_slot[k] > self.least_rate[k] * self.slot_hours
            or self.most_slot[k] < self.top_rate[k] * self.slot_hours
            for k in self.sources
        )

    def cuts(self, *, outages: bool) -> list[int]:
        """The boundaries at which an order falls due or supply arrives, with both ends."""
        problem = self.problem
        cuts = {0, self.slots}
        for orders in (problem.demand, *problem.scenarios):
            cuts.update(order.due for order in orders)
        cuts.update(row.available for row in problem.inventory)
        if outages:
            cuts.update(boundary for o in problem.outages for boundary in (o.start, o.end))
        return sorted(cut for cut in cuts if cut <= self.slots)

    def spread_cuts(self, most_periods: int) -> tuple[int, ...]:
        """The cuts at due times and arrivals, thinned evenly if there are too many."""
        cuts = self.cuts(outages=False)
        return (*cuts[: -1 : ceil((len(cuts) - 1) / most_periods)], cuts[-1])

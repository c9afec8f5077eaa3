"""A floor under interfaces and shortage together, from the order of products at one depot.

Due times and tank room leave a product only some windows in which to pass a depot. The cheapest
line-up of batches there is a shortest path, which can afford every due time as a model cannot.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from heapq import heappop, heappush
from itertools import accumulate
from math import inf

import numpy as np

from batchline.pipeline_model.accounts import Floats
from batchline.pipeline_model.highs import Budget
from batchline.pipeline_model.line import Line
from batchline.pipeline_model.shortage import shortage_levels

MOST_PERIODS = 16
MOST_STATES = 20_000  # a depot's search may stop anywhere: what it has reached is still a floor
Outlook = tuple[float, ...]  # what is owed of a product in each period, if no more of it comes


@dataclass(frozen=True)
class Visitor:
    """An opening batch, or any new one between it and the next."""

    place: int  # among the opening batches, the furthest downstream first
    product: str
    is_new: bool
    earliest: float  # in slots


def floors_by_depot(line: Line, budget: Budget) -> list[float]:
    """Each holds for the whole line and any number of batches, inherited interfaces apart."""
    cuts = line.spread_cuts(MOST_PERIODS)
    prices = {
        (k, p): [
            np.array(shortage_levels(line, (k, p), cuts, t, wary=False)).reshape(-1, 2).T
            for t in range(len(cuts) - 1)
        ]
        for k, p in line.accounts
    }
    return [Lineup(line, k, cuts, prices).least_cost(budget) for k in line.depots]


class Lineup:
    def __init__(
        self,
        line: Line,
        depot: int,
        cuts: tuple[int, ...],
        prices: dict[tuple[int, str], list[Floats]],
    ) -> None:
        self.line, self.depot, self.cuts, self.prices = line, depot, cuts, prices
        self.periods = range(len(cuts) - 1)
        self.opening = line.problem.linefill[::-1]
        self.tails = [0.0, *accumulate(b.volume for b in line.problem.linefill[:-1])][::-1]
        self._outlooks: dict[tuple[str, float, int], Outlook] = {}

    def _sources(self, place: int, product: str) -> list[int]:
        """The sources that can add the product to an opening batch, or start it behind one."""
        line, tail = self.line, self.tails[place] - self.line.problem.tolerance
        return [
            k
            for k, p in line.supply
            if p == product and k < self.depot and tail <= line.stations[k].position
        ]

    def _travel_slots(self, position: float) -> float:
        line, hours = self.line, 0.0
        for k in range(self.depot):
            ahead = min(line.stations[k + 1].position - position, line.volume[k])
            if ahead > line.problem.tolerance:
                hours += ahead / line.top_flow[k] if line.top_flow[k] else inf
        return hours / line.slot_hours

    def _opening_volume(self, product: str, segments: range, last_place: int) -> float:
        contents, counted = self.line.problem.opening_contents, self.opening[: last_place + 1]
        parts = (part for k in segments for part in contents[k])
        return sum(v for batch, v in parts if batch.product == product and batch in counted)

    @cached_property
    def visitors(self) -> list[Visitor]:
        """The first is at the depot at hour 0."""
        line, found = self.line, []
        first = self.opening.index(line.problem.opening_contents[self.depot - 1][0][0])
        for place in range(first, len(self.opening)):
            batch = self.opening[place]
            head = self.tails[place] + batch.volume
            found.append(Visitor(place, batch.product, False, self._travel_slots(head)))
            for p in line.products:
                arrivals = [
                    line.first_supply(k, p) + self._travel_slots(line.stations[k].position)
                    for k in self._sources(place, p)
                ]
                if arrivals:
                    found.append(Visitor(place, p, True, min(arrivals)))
        return found

    def _can_vanish(self, place: int, t: int) -> bool:
        """Whether the depots upstream have room to take all of an opening batch by then."""
        line, batch, left = self.line, self.opening[place], 0.0
        for k in range(1, self.depot + 1):
            left += dict(line.problem.opening_contents[k - 1]).get(batch, 0.0)
            if k < self.depot and line.takes(k, batch.product):
                room = line.room.get((k, batch.product))
                left = 0.0 if room is None else max(left - room[self.cuts[t + 1]], 0.0)
        return left <= line.problem.tolerance

    def _followers(self, leading: Visitor, t: int) -> Iterator[tuple[int, float]]:
        """Who may come next, and the cost of that interface. Any between were stripped."""
        later = range(leading.place + 1, len(self.opening))
        firm = next((place for place in later if not self._can_vanish(place, t)), inf)
        for n, trailing in enumerate(self.visitors):
            if trailing.place + trailing.is_new > firm or trailing.earliest > self.cuts[t + 1]:
                continue
            step = trailing.place - leading.place
            interface = self.line.problem.interface(leading.product, trailing.product)
            if step == 1 and not (leading.is_new or trailing.is_new):
                yield n, 0.0
            elif (step > 0 or (step == 0 and trailing.is_new)) and not interface.forbidden:
                yield n, interface.cost

    def _brought(self, visitor: Visitor, t: int) -> float:
        """The most of its product that can have come, up to and with this visitor."""
        place, p = visitor.place, visitor.product
        pumped = sum(self.line.supply[k, p][self.cuts[t + 1]] for k in self._sources(place, p))
        return float(self._opening_volume(p, range(self.depot), place) + pumped)

    def _outlook(self, product: str, brought: float, t: int) -> Outlook:
        """Here and downstream, if the last of the product passes in period t."""
        key = product, brought, t
        if key not in self._outlooks:
            self._outlooks[key] = tuple(self._owed(*key, u) for u in self.periods[t:])
        return self._outlooks[key]

    def _owed(self, p: str, brought: float, t: int, u: int) -> float:
        """The cost in period u, with what there is of the product going where it saves most."""
        line, end = self.line, self.cuts[u + 1]
        cost, at_hand, on_its_way = 0.0, brought, 0.0
        volumes = savings = np.zeros(0)
        for k in range(self.depot, line.last + 1):
            if (k, p) in self.prices:
                needs, prices = self.prices[k, p][u]
                room = line.room[k, p]
                most = min(room[self.cuts[t + 1]] + on_its_way, room[end])
                most = most if line.takes(k, p) else 0.0
                cost += needs @ prices
                volumes = np.append(volumes, np.diff(np.minimum(needs, most), prepend=0.0))
                savings = np.append(savings, np.cumsum(prices[::-1])[::-1])
                dearest = np.argsort(-savings, kind="stable")
                served = np.minimum(np.cumsum(volumes[dearest]), at_hand)
                volumes, savings = np.diff(served, prepend=0.0), savings[dearest]
            if k < line.last:
                added = line.supply[k, p][end] if (k, p) in line.supply else 0.0
                at_hand += added + self._opening_volume(p, range(k, k + 1), len(self.opening))
                on_its_way += added + line.volume[k]
        return max(round(float(cost - volumes @ savings), 9), 0.0)  # so that equal states meet

    def least_cost(self, budget: Budget) -> float:
        """Dijkstra's search over the period, the visitor, and the outlook of each product."""
        products, visitors = self.line.products, self.visitors
        followers = [[list(self._followers(v, t)) for v in visitors] for t in self.periods]
        column = [products.index(visitor.product) for visitor in visitors]
        leaves = [
            {
                n: self._outlook(visitor.product, self._brought(visitor, t), t)
                for n, visitor in enumerate(visitors)
                if visitor.earliest <= self.cuts[t + 1]
            }
            for t in self.periods
        ]
        never = tuple(self._outlook(p, 0.0, 0) for p in products)
        # What no line-up avoids is counted beforehand, so that it does not widen the search.
        least = [[outlook[t] for outlook in never] for t in self.periods]
        for t in self.periods:
            for n, outlook in leaves[t].items():
                least[t][column[n]] = min(least[t][column[n]], outlook[0])
        unavoidable = [sum(by_product) for by_product in least]

        waiting: list[tuple[float, int, int, tuple[Outlook, ...]]] = []
        reached: dict[tuple[int, int, tuple[Outlook, ...]], float] = {}

        def reach(cost: float, t: int, n: int, outlooks: tuple[Outlook, ...]) -> None:
            if t in self.periods:
                outlooks = (*outlooks[: column[n]], leaves[t][n], *outlooks[column[n] + 1 :])
            if cost < reached.get((t, n, outlooks), inf):
                reached[t, n, outlooks] = cost
                heappush(waiting, (cost, -t, n, outlooks))

        reach(sum(unavoidable), 0, 0, never)
        while True:
            cost, t, n, outlooks = heappop(waiting)
            t = -t
            if t == len(self.periods) or len(reached) > MOST_STATES:
                return cost
            if cost > reached[t, n, outlooks]:
                continue
            budget.check()
            budget.work += 4e-6 * (2 + len(followers[t][n]))
            for follower, interface in followers[t][n]:
                reach(cost + interface, t, follower, outlooks)
            owed = max(sum(outlook[0] for outlook in outlooks) - unavoidable[t], 0.0)
            reach(cost + owed, t + 1, n, tuple(outlook[1:] for outlook in outlooks))

"""Dijkstra's search for the cheapest line-up at a depot."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from heapq import heappop, heappush

import numpy as np

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.bounds.outlook import Outlook
from batchline.pipeline_model.solver.deadline import Deadline

Moves = list[list[tuple[int, float]]]  # for each arrival: who may follow, and at what cost
Outlooks = tuple[Outlook, ...]  # by product


class _Front:
    """The states settled so far in one period and at one arrival, the cheapest first."""

    def __init__(self, products: int) -> None:
        self._ranks: Floats = np.zeros((0, 2 * products))

    def admits(self, outlooks: Outlooks) -> bool:
        """Note a state, and return whether it is new.

        It is not if one that cost no more has as much of every product, as lately.
        """
        ranks = np.array([rank for outlook in outlooks for rank in outlook[:2]])
        if (self._ranks >= ranks).all(axis=1).any():
            return False
        self._ranks = np.vstack([self._ranks[(self._ranks > ranks).any(axis=1)], ranks])
        return True


@dataclass(frozen=True, eq=False)
class Paths:
    """A state is a period, the arrival that is at the depot, and each product's outlook."""

    moves: list[Moves]  # by period, as is the next
    leaves: list[dict[int, Outlook]]  # by arrival
    columns: list[int]  # each arrival's product
    never: Outlooks  # if nothing came by at all

    @cached_property
    def _unavoidable(self) -> list[float]:
        """Return each period's least cost.

        It is counted beforehand, so that it does not widen the search.
        """
        least = np.array([outlook.costs for outlook in self.never]).T
        for period, leaves in enumerate(self.leaves):
            for number, outlook in leaves.items():
                at = period, self.columns[number]
                least[at] = min(least[at], outlook.costs[period])
        return [sum(by_product) for by_product in least.tolist()]

    def _after(self, outlooks: Outlooks, period: int, number: int) -> Outlooks:
        at = self.columns[number]
        return (*outlooks[:at], self.leaves[period][number], *outlooks[at + 1 :])

    def _owed(self, outlooks: Outlooks, period: int) -> float:
        owed = sum(outlook.costs[period] for outlook in outlooks)
        return max(owed - self._unavoidable[period], 0.0)

    def least_cost(self, deadline: Deadline, most_states: int) -> tuple[float, int]:
        """Return the cost, and the states settled. If those run out, the cost is still a floor."""
        fronts = [[_Front(len(self.never)) for _ in self.columns] for _ in self.moves]
        # Among states of one cost, the latest period goes first.
        waiting = [(sum(self._unavoidable), 0, 0, 0, self.never)]
        settled = 0
        while True:
            cost, period, _, number, outlooks = heappop(waiting)
            period = -period
            if period == len(self.moves) or settled > most_states:
                return cost, settled
            outlooks = self._after(outlooks, period, number)
            if not fronts[period][number].admits(outlooks):
                continue
            deadline.check()
            settled += 1
            owed = self._owed(outlooks, period)
            heappush(waiting, (cost + owed, -period - 1, settled, number, outlooks))
            # While nothing can be saved, the same batches may as well come a period later.
            for follower, interface in self.moves[period][number] if owed > 1e-9 else ():
                heappush(waiting, (cost + interface, -period, settled, follower, outlooks))

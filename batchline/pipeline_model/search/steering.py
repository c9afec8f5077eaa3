"""What the search aims at on a large line with a look-ahead, of whose plans only a day is run.

The cheapest plan for the longer problem drains every tank at its end, and is indifferent to when
it makes its interfaces. Day after day that costs more, so the search corrects for both.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from math import inf

from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.replay import Replay

EARLINESS = 0.1
KEPT_WORTH = 0.98  # of its pumping cost: what a unit that is left in a tank is worth


@dataclass(frozen=True)
class Steering:
    """By default there is none, and the search aims at the true cost."""

    earliness: float = 0.0  # see `Parameters`
    credits: dict[str, float] = field(default_factory=dict)  # for each unit pumped, by product

    @classmethod
    def of(cls, problem: Problem) -> Steering:
        """Stock is credited only if every depot can keep it, and no tariff changes its worth."""
        depots = {
            problem.tanks_of(station.name) for station in problem.stations if station.delivers
        }
        credits: dict[str, float] = {}
        if not problem.tariffs and depots <= {tank.station for tank in problem.tanks}:
            for row in problem.pumping_costs:
                credits[row.product] = min(credits.get(row.product, inf), KEPT_WORTH * row.cost)
        return cls(EARLINESS, credits)

    def steered(self, problem: Problem) -> Problem:
        """Return the problem with the credits taken off its pumping costs."""
        rows = problem.pumping_costs
        net = (replace(row, cost=row.cost - self.credits.get(row.product, 0.0)) for row in rows)
        return replace(problem, pumping_costs=tuple(net))

    def cost(self, problem: Problem, replayed: Replay) -> float:
        """Return what the search makes of a schedule's cost."""
        pumped = replayed.injected.items()
        credit = sum(self.credits.get(product, 0.0) * total[-1] for (_, product), total in pumped)
        made = (contact for contact in replayed.contacts if contact.station)
        early = sum(contact.cost * (problem.hours - contact.hour) / 24 for contact in made)
        return float(replayed.costs.total - credit + self.earliness * early)

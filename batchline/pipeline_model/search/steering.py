"""What the search aims at on a large line with a look-ahead, of whose plans only a day is run.

The cheapest plan for the longer problem drains every tank at its end, and is indifferent to when
it makes its interfaces. Day after day that costs more, so the search corrects for both.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import ceil

from batchline.pipeline_model.indexed.accounts import credit_for_deliveries
from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.indexed.system import System
from batchline.pipeline_model.planning.economy import Economy
from batchline.pipeline_model.problem import Headroom, Order, Problem, StockValue
from batchline.pipeline_model.replay import Costs, Replay
from batchline.pipeline_model.systems.views import Views

EARLINESS = 0.1
LATE_WEIGHT = 4.0
SAFETY_WEIGHT = 16.0
HEADROOM = 0.75
HEADROOM_HOURS = 72.0  # it is all kept only so far ahead
KEPT_WORTH = 0.98  # of what one more unit costs to bring: what a unit left in a tank is worth


def _lines(problem: Problem) -> Iterator[Line]:
    """Yield a line, or each tree of a system with the traffic that it is likely to have.

    A tree has only its own costs, as what is brought to its farms has been credited there.
    """
    if not problem.is_system:
        yield Line(problem)
        return
    views = Views(System(problem))
    for number, tree in enumerate(views.system.trees):
        yield Line(tree, farms=views.line(number, views.guess).farms)


def _stock_values(line: Line) -> Iterator[StockValue]:
    """Yield the worth of a unit in each tank, going by the cheapest source upstream of it."""
    tariff, energy = Economy(line, keeps_stock=True).margins()
    for (station, product), account in line.accounts.items():
        costs = []
        on_the_way = 0.0
        for segment in reversed(line.network.path_to(station)):
            on_the_way += energy[segment.number]
            if (segment.number, product) in line.supply:
                factor = line.tariff[segment.number].min() if segment.number else tariff
                costs.append(on_the_way + factor * line.pumping_cost(segment.number, product))
        if costs and account.tank:
            yield StockValue(account.station, product, KEPT_WORTH * float(min(costs)))


@dataclass(frozen=True)
class Steering:
    """By default there is none, and the search aims at the true cost."""

    earliness: float = 0.0  # see `Parameters`
    stock_values: tuple[StockValue, ...] = ()
    late_weight: float = 1.0  # lateness counts so many times its cost
    safety_weight: float = 1.0  # and so does the use of safety stocks
    headroom: float = 0.0  # so much of a tank's safety margin is also kept free at its top

    @classmethod
    def of(cls, problem: Problem) -> Steering:
        """Return the steering for a line or a system.

        Safety stocks say that liftings vary. A tank that is planned to run low, however briefly,
        then often runs dry, and one that is planned to the brim holds the line up. So the search
        keeps clear of both, unless the case prices its safety stocks itself.
        """
        stock_values = tuple(worth for line in _lines(problem) for worth in _stock_values(line))
        if problem.safety_cost is None and any(tank.safety_stock for tank in problem.tanks):
            return cls(EARLINESS, stock_values, LATE_WEIGHT, SAFETY_WEIGHT, HEADROOM)
        return cls(EARLINESS, stock_values)

    def steered(self, problem: Problem, slots_gone: int = 0) -> Problem:
        """Return a problem that begins so many slots into the plan, as the planner is to see it."""
        problem = replace(problem, stock_values=self.stock_values)
        if not self.headroom:
            return problem
        return replace(
            problem,
            late_cost=self.late_weight * problem.late_cost,
            safety_cost=self.safety_weight * problem.safety_price,
            headrooms=tuple(self._headrooms(problem, slots_gone)),
            demand=self._dearer(problem.demand),
            scenarios=tuple(map(self._dearer, problem.scenarios)),
        )

    def _headrooms(self, problem: Problem, slots_gone: int) -> Iterator[Headroom]:
        """Yield the room to keep free in each tank but a farm's.

        A batch cannot shrink once it is in the line. So it is sized with room to spare, and each
        morning frees some of that room for the liftings that have come out low.
        """
        end = ceil(HEADROOM_HOURS / problem.slot_hours) - slots_gone
        for tank in problem.tanks:
            volume = self.headroom * (tank.safety_stock - tank.min_volume)
            if volume > 0 and tank.station not in problem.farm_of:
                yield Headroom(tank.station, tank.product, volume, -slots_gone, end)

    def _dearer(self, orders: tuple[Order, ...]) -> tuple[Order, ...]:
        return tuple(replace(o, late_cost=self.late_weight * o.late_cost) for o in orders)

    def cost(self, problem: Problem, replayed: Replay) -> float:
        """Return what the search makes of a schedule's cost."""
        made = (contact for contact in replayed.contacts if contact.station)
        early = sum(contact.cost * (problem.hours - contact.hour) / 24 for contact in made)
        credit = credit_for_deliveries(problem, self.stock_values, replayed.delivered)
        costs = replayed.costs
        risk = (self.late_weight - 1) * costs.lateness + (self.safety_weight - 1) * costs.safety
        return float(costs.total - credit + self.earliness * early + risk)

    def at_stake(self, costs: Costs) -> float:
        """Return the part of a cost that another plan might save, and not just put off."""
        return costs.total - (costs.pumping + costs.energy if self.stock_values else 0.0)

"""Works out the prices of the search's aims from the costs that a case states.

The cheapest plan for a problem with a look-ahead still drains the tanks, only later. It also does
not care when it makes its interfaces, though only its first days will be carried out. So with a
look-ahead, each unit that goes into a tank is credited with nearly what it would cost to bring it
later, and an interface counts for more the sooner it comes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from statistics import fmean

from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.indexed.system import System
from batchline.pipeline_model.planning.economy import Economy, action_cost
from batchline.pipeline_model.problem import Aims, Order, Problem, StockValue
from batchline.pipeline_model.problem.problem import HOURS_TO_BACKORDER
from batchline.pipeline_model.systems.views import Views

# An interface counts for this share of its cost more for each day by which it comes before the
# look-ahead's end, but at hour 0 for no more than MAX_EARLINESS times its cost more.
EARLINESS_A_DAY = 0.1
MAX_EARLINESS = 2.0
# What tempts a plan to run a tank to its limit is mostly that it saves a batch. So an hour at the
# limit costs this share of an interface, and at least so many actions in the control room.
MARGIN_INTERFACES = 0.15
MARGIN_ACTIONS = 80
STOCK_CREDIT = 0.98  # of the cost of bringing a unit. At 1, nothing would stop the tanks filling.


def _lines(problem: Problem) -> list[Line]:
    """Return the line, or each tree of a system with the traffic that it is likely to have.

    A tree has only its own costs, as what is brought to its farms has been credited there.
    """
    if not problem.is_system:
        return [Line(problem)]
    views = Views(System(problem))
    trees = enumerate(views.system.trees)
    return [Line(tree, farms=views.line(index, views.guess).farms) for index, tree in trees]


def _stock_values(line: Line) -> Iterator[StockValue]:
    """Yield the credit for a unit in each tank, going by the cheapest source upstream of it.

    A tank should end the horizon with the stock that it began with, or else half full.
    """
    tariff, energy = Economy(line, keeps_stock=True).marginal_costs()
    for (station, product), account in line.accounts.items():
        costs = []
        on_the_way = 0.0
        for segment in reversed(line.network.path_to(station)):
            on_the_way += energy[segment.number]
            if (segment.number, product) in line.supply:
                factor = line.tariff[segment.number].min() if segment.number else tariff
                costs.append(on_the_way + factor * line.pumping_cost(segment.number, product))
        if costs and (tank := account.tank):
            opening = -float(account.uncovered[:, 0].mean())
            closing = max(min(opening, (tank.max_volume - tank.min_volume) / 2), 0.0)
            yield StockValue(account.station, product, STOCK_CREDIT * float(min(costs)), closing)


def _interface_cost(problem: Problem) -> float:
    """Return the mean cost of the interfaces that are allowed."""
    return fmean([row.cost for row in problem.interfaces if not row.forbidden] or [0.0])


def _lowest_order_costs(problem: Problem) -> tuple[float, float]:
    """Return the lowest cost that any order has for being short, and for being late.

    Margins and later orders are priced from these, so that they rank below every real order. Where
    lateness is free, they go by what it would cost by default.
    """
    priced: list[Order | Problem] = [order for order in problem.demand if order.backorder_cost]
    orders = priced or [problem]
    backorder_cost = min(order.backorder_cost for order in orders)
    late_costs = (order.late_cost or order.backorder_cost / HOURS_TO_BACKORDER for order in orders)
    return backorder_cost, min(late_costs)


def with_aims(problem: Problem) -> Problem:
    """Return the problem as the search is to see it. One that has no aims stays as it is."""
    if not (problem.look_ahead_slots or problem.tank_margin or problem.lot_size):
        return problem
    lines = _lines(problem)
    backorder_cost, late_cost = _lowest_order_costs(problem)
    action = fmean(map(action_cost, lines))
    margin = max(MARGIN_ACTIONS * action, MARGIN_INTERFACES * _interface_cost(problem))
    aims = Aims(action, margin, backorder_cost, late_cost)
    if not problem.look_ahead_slots:
        return replace(problem, aims=aims)
    earliness = min(EARLINESS_A_DAY / 24, MAX_EARLINESS / problem.hours)
    return replace(
        problem,
        aims=replace(aims, earliness=earliness),
        stock_values=tuple(value for line in lines for value in _stock_values(line)),
    )

"""What the search aims at when only the first day of a plan is carried out."""

from dataclasses import replace

import pytest

from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.problem import Order, PowerPoint, Tank, Tariff
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.search.steering import HEADROOM, KEPT_WORTH, Steering
from tests.benchmarks.daily import generated
from tests.pipeline_model.planners import Bench
from tests.support import bundled, line, order, schedule, system

TANKS = tuple(Tank(depot, "A", 0.0, 0.0, 100.0) for depot in "ME")


def stock_values(problem):
    return {row.station: row.cost / KEPT_WORTH for row in Steering.of(problem).stock_values}


def steered_cost(problem, text):
    return Steering.of(problem).cost(problem, replay(problem, schedule(text)))


def test_a_later_interface_is_preferred():
    problem = line(stock="S:A:100 S:B:100", tanks=TANKS)
    later, sooner = (f"{hours} S+b:10 E-a:10" for hours in ("20-30", "0-10"))
    assert steered_cost(problem, later) < steered_cost(problem, sooner)


@pytest.mark.parametrize(("tanks", "more"), [(TANKS, 0.2), (TANKS[:1], 10)])
def test_what_goes_into_a_tank_costs_next_to_nothing(tanks, more):
    problem = line(tanks=tanks)
    costs = [steered_cost(problem, f"0-10 S+a:{volume} E-a:{volume}") for volume in (10, 20)]
    assert costs[1] - costs[0] == pytest.approx(more)


@pytest.mark.parametrize(("ordered", "factor"), [(10, 0.5), (30, 1), (50, 2), (500, 3)])
def test_stock_is_worth_the_tariff_of_the_dearest_hours_that_are_needed(ordered, factor):
    """A slot can pump 20."""
    tariffs = (Tariff("S", (3, 0.5, 2, 1)),)
    problem = line(tanks=TANKS, tariffs=tariffs, demand=(order("E", "A", ordered),))
    assert stock_values(problem) == pytest.approx({"M": factor, "E": factor})


def test_stock_is_worth_the_marginal_energy_of_the_segments_on_its_way():
    """At a flow of 1.2 the slope is 60, though the mean is 18 kW for each unit of flow."""
    power = tuple(PowerPoint(s, *point) for s in "SM" for point in ((1.0, 10.0), (1.5, 40.0)))
    problem = line(tanks=TANKS, power=power, power_price=0.1, demand=(order("E", "A", 48),))
    assert stock_values(problem) == pytest.approx({"M": 1 + 6, "E": 1 + 6 + 6})


def test_safety_stocks_weigh_more_unless_the_case_prices_them():
    tanks = (replace(TANKS[1], safety_stock=5.0),)
    problem = line(tanks=tanks, late_cost=50.0)
    assert Steering.of(problem).steered(problem).safety_price > problem.safety_price
    priced = replace(problem, safety_cost=1.0)
    assert Steering.of(priced).steered(priced).safety_price == 1
    assert steered_cost(problem, "") > steered_cost(priced, "") == 5 * 40


@pytest.mark.parametrize(("slots_gone", "room"), [(0, [99, 99, 127, 127]), (8, [92, 92, 122, 122])])
def test_with_safety_stocks_more_room_is_kept_free_the_further_ahead_it_is(slots_gone, room):
    """The headroom comes to 8 in as many slots. What has once had room keeps it."""
    tanks = tuple(replace(tank, safety_stock=8 / HEADROOM) for tank in TANKS)
    problem = line(tanks=tanks, demand=(Order("E", "A", 30.0, 2, 1.0, 1.0),))
    steered = Steering.of(problem).steered(problem, slots_gone)
    assert Line(steered).accounts[2, "A"].room[0, 1:] == pytest.approx(room)


def test_a_system_values_the_stock_of_every_line():
    problem = bundled("system").problem
    valued = {problem.tanks_of(row.station) for row in Steering.of(problem).stock_values}
    assert valued == {tank.station for tank in problem.tanks}


def test_what_passes_through_a_farm_is_credited_once_for_each_line():
    problem = system()
    problem = replace(problem, tanks=(*problem.tanks, Tank("Q", "A", 0.0, 0.0, 100.0)))
    assert stock_values(problem) == pytest.approx({"E": 1, "Q": 2})


@pytest.mark.slow
def test_a_steered_plan_keeps_its_stocks_though_friction_makes_pumping_less_cheaper():
    problem = generated("power-small", 0, days=14)[0].problem
    problem = replace(problem, tanks=tuple(replace(t, end_stock=None) for t in problem.tanks))
    ordered = sum(row.volume for row in problem.demand)
    drained = Bench(problem).costs_after(20_000)
    kept = Bench(Steering.of(problem).steered(problem)).costs_after(20_000)
    assert drained.pumped_volume < 0.85 * ordered
    assert kept.pumped_volume > 0.92 * ordered

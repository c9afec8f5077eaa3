"""Power curves, outages that only slow or are for one product, and safety stocks."""

from dataclasses import replace

import numpy as np
import pytest

from batchline.pipeline_model.indexed.power import power_curves
from batchline.pipeline_model.problem import Outage, PowerPoint, Tank, Tariff
from batchline.pipeline_model.replay import replay
from tests.support import branched, line, order, schedule, solved

CURVE = (PowerPoint("S", 1.0, 10.0), PowerPoint("S", 1.5, 40.0))
SQUARE = tuple(PowerPoint("S", flow, 100 * flow**2) for flow in np.arange(0.5, 2.01, 0.05))


@pytest.mark.parametrize(
    ("operations", "kilowatt_hours"),
    [
        ("0-10 S+a:5 M-a:5", 50),  # on the line from no flow
        ("0-10 S+a:12.5 M-a:12.5", 250),
        ("0-10 S+a:20 M-a:20", 700),  # on at the last slope
        ("0-5 S+a:2.5 M-a:2.5; 5-10 S+a:7.5 M-a:7.5", 225),  # not the power of the mean rate
    ],
)
def test_energy_is_the_power_at_each_instants_rate(operations, kilowatt_hours):
    costs = replay(line(power=CURVE, power_price=0.5), schedule(operations)).costs
    assert (costs.energy_kwh, costs.energy) == pytest.approx((kilowatt_hours, kilowatt_hours / 2))
    assert costs.total == pytest.approx(costs.pumping + costs.energy)


def test_a_segment_pays_the_tariff_of_the_station_that_it_leaves():
    curves = (PowerPoint("M", 1.0, 10.0), PowerPoint("M", 1.0, 100.0, "L"))
    tariffs = (Tariff("M", (3, 1, 1, 1)), Tariff("S", (2, 1, 1, 1)))
    problem = branched(power=curves, power_price=1.0, tariffs=tariffs)
    costs = replay(problem, schedule("0-10 S+a:10 E-a:4 M>a:6 T-t:6")).costs
    assert (costs.pumping, costs.energy) == pytest.approx((20, 3 * (40 + 600)))


@pytest.mark.parametrize(
    ("outage", "checks"),
    [
        (Outage("S", "inject", 0, 1, limit=1.2), {"outage_limit"}),
        (Outage("S", "flow", 0, 1, limit=1.2), {"outage_limit"}),
        (Outage("M", "flow", 0, 1, limit=1.2), {"outage_limit"}),
        (Outage("E", "deliver", 0, 1, limit=1.2, product="A"), {"outage_limit"}),
        (Outage("E", "deliver", 0, 1, product="A"), {"outage"}),
        (Outage("S", "inject", 0, 1, product="A"), {"outage"}),
        (Outage("S", "inject", 0, 1, limit=1.5), set()),
        (Outage("S", "inject", 1, 2, limit=0.1), set()),
        (Outage("S", "inject", 0, 1, product="B"), set()),
        (Outage("E", "deliver", 0, 1, limit=0.1, product="B"), set()),
    ],
)
def test_an_outage_holds_at_every_instant_and_only_for_its_product(outage, checks):
    operations = schedule("0-5 S+a:2.5 E-a:2.5; 5-10 S+a:7.5 E-a:7.5")
    assert {v.check for v in replay(line(outages=(outage,)), operations).violations} == checks


def test_a_slowed_pump_runs_at_its_limit_and_that_is_proven_best():
    slowed = (Outage("S", "inject", 0, 3, limit=0.8),)
    solution = solved(line(demand=[order("E", "A", 80)], outages=slowed))
    assert (solution.replay.costs.pumped_volume, solution.gap) == (pytest.approx(44), 0)


def test_a_tank_that_is_out_leaves_the_depots_other_products_alone():
    cleaning = (Outage("M", "deliver", 0, 4, product="B"),)
    orders = [order("M", "A", 10), order("M", "B", 10)]
    problem = line(fill="b:10 a:30", demand=orders, outages=cleaning)
    assert [(s.product, s.reason) for s in solved(problem).shortfalls] == [("B", "outage")]


def slot_rates(tariff):
    problem = line(demand=[order("M", "A", 48, backorder_cost=1e4)], power=SQUARE, power_price=1.0)
    free = tuple(replace(row, cost=0.0) for row in problem.pumping_costs)
    solution = solved(
        replace(problem, pumping_costs=free, tariffs=(Tariff("S", tariff),)), gap=1e-3
    )
    assert solution.gap <= 1e-3
    return np.diff(solution.replay.injected["S", "A"]) / 10


def test_the_line_runs_steadily_at_a_flat_price():
    assert slot_rates((1, 1, 1, 1)) == pytest.approx([1.2] * 4, abs=0.05)


def test_volume_moves_to_cheap_hours_until_one_more_unit_costs_the_same_in_all():
    """Power goes with the square of the rate here, so half the price is worth twice the rate."""
    assert slot_rates((1, 2, 2, 1)) == pytest.approx([1.6, 0.8, 0.8, 1.6], abs=0.06)


def test_the_hull_bridges_the_step_of_a_second_pump():
    step = (PowerPoint("S", 1, 10), PowerPoint("S", 1.01, 30), PowerPoint("S", 2, 40))
    widths, slopes = power_curves(line(power=step))[0].hull(0.0, 2.0)
    assert [*widths, *slopes] == pytest.approx([1, 1, 10, 30])


def safe_line(late_cost):
    tank = Tank("M", "A", 12, 2, 40, safety_stock=8)
    orders = [order("M", "A", 7, due=due, late_cost=late_cost) for due in (1, 2)]
    return line(demand=orders, tanks=(tank,), late_cost=late_cost)


@pytest.mark.parametrize(("safety_cost", "price"), [(None, 0.1), (3.0, 3.0)])
def test_safety_is_charged_down_to_the_minimum_and_no_further(safety_cost, price):
    problem = replace(safe_line(late_cost=5), safety_cost=safety_cost)
    assert replay(problem, []).costs.safety == pytest.approx((3 + 6 + 6 + 6) * 10 * price)


@pytest.mark.parametrize(("safety_cost", "pumped"), [(0.001, 5), (1.0, 10)])
@pytest.mark.parametrize("late_cost", [0, 5])
def test_a_safety_stock_is_kept_only_where_it_pays(safety_cost, pumped, late_cost):
    solution = solved(replace(safe_line(late_cost), safety_cost=safety_cost), time_limit=3)
    assert solution.replay.costs.pumped_volume == pytest.approx(pumped, abs=0.01)


def test_with_a_look_ahead_end_stocks_are_counted_where_the_horizon_ends():
    tank = Tank("M", "A", 0, 0, 40, end_stock=10)
    problem = line(tanks=(tank,), demand=[order("M", "A", 10)], look_ahead_slots=2)
    solution = solved(problem)
    assert list(solution.replay.delivered["M", "A"][[2, 4]]) == pytest.approx([10, 10])
    assert replay(problem, schedule("20-40 S+a:20 M-a:20")).costs.end_stock == 250

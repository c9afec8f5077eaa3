"""Branches, the control room's rules and the terminals' stocks, in the replay and in plans."""

from dataclasses import replace

import pytest

import batchline
from batchline.pipeline_model.problem import (
    Branch,
    OpeningBatch,
    Outage,
    SourceTank,
    Supply,
    Tank,
    Tariff,
)
from batchline.pipeline_model.problem.operations import window
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.replay.rest import rest_of
from tests.benchmarks.daily_lines import daily_line
from tests.support import branched, depot, line, mixing, order, schedule, solved, source

ALL = "S:A:100 S:B:100 S:C:100"
THROUGH, INTO_BRANCH = "0-10 S+a:10 E-a:10", "0-10 S+a:10 M>a:10 T-t:10"
ON_A_BRANCH = {
    "balance": (branched(), "0-10 S+a:10 M>a:10 T-t:9"),
    "not_arriving": (branched(), "0-10 S+a:15 M>a:15 T-t:15"),
    "forbidden": (branched(forbidden=["BA"]), INTO_BRANCH),
    "min_buffer": (
        branched(fill="c:17 a:23", stock=ALL, forbidden=["BC"]),
        "0-3 S+c:3 M>a:3 T-t:3; 3-10 S+c:7 M>c:7 T-t:7",
    ),
    "max_flow": (branched(max_flow=0.5), INTO_BRANCH),
    "min_flow": (branched(min_flow=1.5), INTO_BRANCH),
    "outage": (branched(outages=(Outage("M", "flow", 0, 1, "L"),)), INTO_BRANCH),
    "no_tank": (branched(tanks=(Tank("T", "A", 0, 0, 50),)), INTO_BRANCH),
    "tank_full": (branched(tanks=(Tank("T", "B", 0, 0, 5),)), INTO_BRANCH),
}


@pytest.mark.parametrize("check", ON_A_BRANCH)
def test_a_schedule_that_breaks_one_rule_on_a_branch(check):
    problem, text = ON_A_BRANCH[check]
    assert {v.check for v in replay(problem, schedule(text)).violations} == {check}


def test_a_branch_pays_its_own_interfaces():
    assert replay(branched(), schedule(THROUGH)).costs.interface == 0
    assert replay(branched(), schedule(INTO_BRANCH)).costs.interface == 7


def test_what_is_in_a_branch_arrives_only_when_it_is_pushed():
    solution = solved(branched(demand=[order("T", "B", 10)]))
    assert solution.replay.costs.total == pytest.approx(10 + 7)
    assert solution.lower_bound == pytest.approx(17, abs=1e-3)


def test_a_branch_gets_a_buffer_of_its_own():
    problem = branched(stock=ALL, forbidden=["BA"], demand=[order("T", "A", 5)], slots=6)
    solution = solved(problem, time_limit=20, gap=0.01)
    diverted = [op.product for op in solution.operations if op.action == "divert"]
    assert solution.replay.costs.backorder_volume == 0
    assert diverted[0] != "A" == diverted[-1]


def test_transmix_serves_no_order():
    problem = mixing(line(fill="a:35 b:5", demand=[order("E", "B", 5)]))
    costs = replay(problem, schedule("0-10 S+a:10; 0-5 E-b:5; 5-10 E-a:5")).costs
    assert (costs.transmix_volume, costs.backorder_volume) == pytest.approx((4, 2))


def test_deliveries_and_restarts_have_their_cost():
    problem = line(delivery_cost=3.0, restart_cost=10.0)
    costs = replay(problem, schedule(f"{THROUGH}; 20-30 S+a:10 E-a:10")).costs
    assert (costs.deliveries, costs.restarts, costs.work) == (2, 2, 26)


def test_a_small_delivery_is_a_short_window():
    stations = source("S", 0), depot("M", 20, min_delivery_rate=0.4), depot("E", 40)
    solution = solved(line(stations, demand=[order("M", "A", 1), order("E", "A", 30)]), gap=0.01)
    (delivery,) = (op for op in solution.operations if op.station == "M")
    assert solution.replay.costs.total == pytest.approx(31, rel=0.01)
    assert delivery.rate >= 0.4 - 1e-6


def test_a_steady_order_falls_due_slot_by_slot():
    steady = replace(order("E", "A", 8, late_cost=1.0), start=0)
    assert replay(line(demand=[steady]), []).costs.lateness == (2 + 4 + 6) * 10


def test_steady_supply_comes_slot_by_slot():
    problem = line(inventory=(Supply("S", "A", 40, 0, 4),))
    assert not replay(problem, schedule(THROUGH)).valid
    assert replay(problem, schedule("10-20 S+a:10 E-a:10")).valid


@pytest.mark.parametrize(("settling", "lateness"), [(0, 0), (2, 200)])
def test_a_delivery_settles_before_it_serves(settling, lateness):
    tanks, demand = (Tank("E", "A", 0, 0, 50, settling),), [order("E", "A", 10, 1, late_cost=1.0)]
    assert replay(line(tanks=tanks, demand=demand), schedule(THROUGH)).costs.lateness == lateness


def test_the_plan_fills_a_tank_to_its_end_stock():
    problem = line(tanks=(Tank("E", "A", 2, 0, 50, 0, 12),))
    assert replay(problem, []).costs.end_stock == 10 * 100 / 4
    assert solved(problem).replay.costs.total == pytest.approx(10)


def test_the_plan_pumps_to_keep_a_source_from_overflowing():
    problem = line(source_tanks=(SourceTank("S", "A", 90, 1.0),))
    assert replay(problem, []).costs.overflow == 10 * 40
    assert solved(problem).replay.costs.total == pytest.approx(10)


def test_pumping_moves_out_of_the_dear_hours():
    problem = line(demand=[order("E", "A", 30)], tariffs=(Tariff("S", (3, 1, 3, 1)),))
    assert solved(problem).replay.costs.pumping == pytest.approx(30)


def test_prorating_cuts_all_alike():
    demand = [order("M", "A", 80), order("E", "A", 80)]
    solution = solved(line(demand=demand, prorate=True))
    assert [s.short for s in solution.shortfalls] == pytest.approx([40, 40], abs=4.01)


@pytest.mark.parametrize("kind", ["cycle-small", "twin-small", "whole-small"])
def test_a_schedule_cut_at_any_day_is_valid_from_there(kind, tmp_path):
    made = daily_line(kind, 0, days=10)
    problem = batchline.load_case(made.write(tmp_path)).problem
    assert replay(problem, made.cycle).valid
    for day in (1, 4, 7):
        slots = round(24 * day / problem.slot_hours)
        rest = rest_of(problem, window(made.cycle, 0, 24 * day), slots)
        replayed = replay(rest, window(made.cycle, 24 * day, problem.hours))
        assert replayed.violations == ()
        assert replayed.costs.backorder_volume == 0


@pytest.mark.parametrize("kind", ["cycle-small", "control-small", "tree-small"])
@pytest.mark.slow
def test_a_daily_line_is_planned_for_less_than_its_cycle(kind, tmp_path):
    made = daily_line(kind, 1, days=14)
    problem = batchline.load_case(made.write(tmp_path)).problem
    solution = solved(problem, gap=0.22, time_limit=200)
    assert solution.replay.valid
    assert (
        solution.lower_bound
        <= solution.replay.costs.total
        < replay(problem, made.cycle).costs.total
    )


def test_branches_that_share_a_batch_still_get_a_bound():
    problem = line(
        [source("S", 0), depot("M", 10), depot("N", 30), depot("E", 40)],
        fill="a:15 c:25",
        demand=[order("E", "C", 10)],
    )
    problem = replace(
        problem,
        stations=(*problem.stations, depot("T", 5, line="L"), depot("U", 5, line="K")),
        branches=(Branch("L", "M"), Branch("K", "N")),
        linefill=(*problem.linefill, *(OpeningBatch("b", "B", 5.0, line=name) for name in "LK")),
    )
    solution = solved(problem, gap=0.001)
    assert solution.replay.costs.total == pytest.approx(7 + 10)
    assert solution.lower_bound == pytest.approx(17, abs=0.02)

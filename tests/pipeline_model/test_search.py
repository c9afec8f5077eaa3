import csv
import threading
from dataclasses import replace
from random import Random

import numpy as np
import pytest

import batchline
from batchline.pipeline_model.formulations.timing import as_top_ups
from batchline.pipeline_model.outcome import (
    NoPlanError,
    SearchFailedWarning,
    SolveOptions,
    UnsupportedError,
)
from batchline.pipeline_model.planning.planner import LinePlanner
from batchline.pipeline_model.search.request import Request
from batchline.pipeline_model.search.solve import solve
from batchline.pipeline_model.solver import highs
from batchline.pipeline_model.solver.deadline import Deadline
from batchline.pipeline_model.solver.milp import Milp
from tests.benchmarks.lines import real_line
from tests.data_contracts.saving import Style, grid, save
from tests.support import (
    NO_AIMS,
    append,
    bundled,
    depot,
    edit,
    line,
    order,
    schedule,
    solved,
    source,
)


@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("paper-1", 807_500),
        ("paper-2", 420_200),
        ("dual-purpose", 370),
        ("stripped-buffer", 5_500),
        ("regional-week", 809_627),
    ],
)
@pytest.mark.slow
def test_known_optima_are_proven(name, cost):
    """The aims are off, since they may prefer a plan that costs a little more."""
    problem = replace(bundled(name).problem, surplus_cost=0.0, lot_size=0.0, tank_margin=0.0)
    solution = solved(problem, time_limit=120)
    assert solution.replay.costs.total == pytest.approx(cost)
    assert (solution.status, solution.gap) == ("optimal", 0)


@pytest.mark.parametrize(
    ("backorder_cost", "cost"), [(1000, 147_000), (3000, 364_600), (4400, 410_800)]
)
@pytest.mark.slow
def test_the_papers_table_8_is_proven(backorder_cost, cost):
    problem = bundled("paper-2").problem
    demand = tuple(replace(order, backorder_cost=backorder_cost) for order in problem.demand)
    solution = solved(replace(problem, demand=demand, backorder_cost=backorder_cost))
    assert (solution.replay.costs.total, solution.status) == (pytest.approx(cost), "optimal")


def test_the_hub_with_one_source_at_a_time():
    problem = replace(bundled("dual-purpose").problem, simultaneous_injections=False)
    assert solved(problem).replay.costs.total == pytest.approx(2400)


def until_served(problem):
    """Interrupts the search, as Ctrl-C would, once it holds a plan that owes almost nothing."""
    idle_cost = sum(order.volume * order.backorder_cost for order in problem.demand)

    def watch(progress):
        if progress.cost and progress.cost < 0.027 * idle_cost:
            raise KeyboardInterrupt

    return solve(Request(problem, SolveOptions(time_limit=200), report=watch))


@pytest.mark.parametrize("name", ["trunk-week", "regional-month", "trunk-fortnight", "trunk-month"])
@pytest.mark.slow
def test_long_lines_get_valid_plans_that_serve_the_demand(name):
    problem = bundled(name).problem
    solution = solved(problem, gap=0.5) if "week" in name else until_served(problem)
    assert solution.replay.valid
    assert solution.replay.costs.backorder_volume <= 0.01 * sum(o.volume for o in problem.demand)


@pytest.mark.parametrize("lowest", [0.0, 150.0])
@pytest.mark.slow
def test_a_line_run_by_the_hour_with_a_fixed_sequence_and_slow_depots(lowest):
    problem, planted = real_line(2, lowest)
    costs = solved(problem, gap=0.5, time_limit=200).replay.costs
    assert costs.backorder_volume == 0
    assert costs.total <= planted


def test_ctrl_c_returns_the_best_plan_so_far_and_stops_the_solver():
    solution = until_served(bundled("regional-month").problem)
    assert (solution.outcome.stopped, solution.status) == ("interrupted", "feasible")
    for thread in threading.enumerate():
        if thread.name == "batchline-solver":
            thread.join(60)
            assert not thread.is_alive()


@pytest.mark.parametrize(("unit", "m3"), [("bbl", 0.158987294928), ("l", 1e-3), ("1000 m3", 1e3)])
@pytest.mark.slow
def test_the_unit_of_volume_does_not_change_the_cost(example, unit, m3):
    case, in_m3 = example("regional-week"), Style(unit="m3")
    for path in list(case.glob("*.csv")):
        rows = list(csv.DictReader(path.read_text().splitlines()))
        save(path, grid(path.stem, rows, in_m3, Random(0)), in_m3)
    edit(case / "pipeline.toml", '"m3"', f'"{unit}"')
    edit(case / "pipeline.toml", "= 200", f"= {200 * m3}")
    append(case / "pipeline.toml", NO_AIMS)  # the lot size would differ with the unit
    problem = batchline.load_case(case).problem
    assert problem.line_volume == pytest.approx(163_500 / m3)
    costs = solved(problem).replay.costs
    assert (costs.total, costs.surplus) == pytest.approx((933_627, 124_000), rel=1e-7)


def test_an_earlier_plan_is_kept_unless_a_new_one_is_cheaper():
    problem, options = line(demand=[order("M", "A", 10)]), SolveOptions(gap=0)
    as_cheap, dearer = (tuple(schedule(f"20-30 S+a:{v} M-a:{v}")) for v in (10, 12))
    kept = solve(Request(problem, options, as_cheap)).outcome
    assert (kept.kept, kept.operations) == (True, as_cheap)
    replaced = solve(Request(problem, options, dearer))
    assert (replaced.outcome.kept, replaced.replay.costs.total) == (False, pytest.approx(10, 1e-3))


def test_a_source_without_rate_limits_and_a_boundless_stock():
    problem = line(stock="S:A:1e12", demand=[order("M", "A", 500)])
    origin = replace(problem.stations[0], min_rate=0.0, max_rate=float("inf"))
    problem = replace(problem, stations=(origin, *problem.stations[1:]))
    assert solved(problem).replay.costs.total == pytest.approx(500)


def test_the_published_formulation_refuses_what_it_cannot_express():
    with pytest.raises(UnsupportedError, match="tanks, due, available, max_delivery_rate"):
        solved(bundled("regional-month").problem, formulation="published")


def test_a_published_plan_that_strips_a_buffer_is_no_plan():
    with pytest.raises(NoPlanError, match="forbidden pair"):
        solved(bundled("stripped-buffer").problem, formulation="published")


def test_a_published_batch_beside_its_own_product_is_decoded_as_a_top_up():
    problem = line((source("S", 0), source("H", 20), depot("E", 40)), "b:20 a:20", "S:B:50 H:B:50")
    operations = tuple(schedule("0-10 H+b2:10 E-a:10; 10-20 S+b:10 E-a:10"))
    assert {op.batch for op in as_top_ups(problem, operations)} == {"a", "b"}


def one_variable(coefficient):
    milp = Milp("test", Deadline())
    milp.costs.append(x := milp.variable("x", 0))
    milp.require("floor", x >= 1)
    matrix = milp.compile()
    return replace(matrix, values=np.full_like(matrix.values, coefficient))


@pytest.mark.parametrize("coefficient", [1e15, float("nan")])
def test_numbers_that_highs_would_swallow_are_refused(coefficient):
    with pytest.raises(ValueError, match="too large, or not a number"):
        highs.run(one_variable(coefficient), Deadline())


def test_a_cutoff_rules_out_dearer_solutions():
    matrix = replace(one_variable(1.0), offset=10.0)
    results = [highs.run(matrix.costing_at_most(c), Deadline()) for c in (11, 10.5)]
    assert [result.bound for result in results] == [11, float("inf")]


def test_a_misspelt_solver_option_is_refused():
    with pytest.raises(ValueError, match="mip_rel_gab"):
        highs.run(one_variable(1.0), Deadline(), options={"mip_rel_gab": 0.1})


def test_an_exception_in_the_search_leaves_the_best_plan_so_far(monkeypatch):
    improve = LinePlanner.improve

    def broken_after_one_epoch(planner, best, *rest):
        if best:
            raise ZeroDivisionError("planted")
        return improve(planner, best, *rest)

    monkeypatch.setattr(LinePlanner, "improve", broken_after_one_epoch)
    request = Request(bundled("regional-month").problem, SolveOptions(gap=0), proves=False)
    with pytest.warns(SearchFailedWarning, match="planted"):
        solution = solve(request)
    assert solution.outcome.stopped == "failed"
    assert "ZeroDivisionError" in solution.outcome.warnings[0]
    assert solution.replay.costs.pumping > 0

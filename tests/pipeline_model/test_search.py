import csv
import threading
from dataclasses import replace
from math import inf
from random import Random

import numpy as np
import pytest

import batchline
from batchline.pipeline_model.bounds.prover import Prover, raise_bound
from batchline.pipeline_model.formulations.tight.layout import pooled_layout
from batchline.pipeline_model.formulations.tight.model import TightModel
from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.indexed.scaling import Scale
from batchline.pipeline_model.outcome import (
    NoPlanError,
    SearchFailedWarning,
    SolveOptions,
    UnsupportedError,
)
from batchline.pipeline_model.planning.parameters import Parameters
from batchline.pipeline_model.planning.volumes import refitter
from batchline.pipeline_model.search import maker
from batchline.pipeline_model.search.naming import as_top_ups
from batchline.pipeline_model.search.request import Request
from batchline.pipeline_model.search.solve import solve
from batchline.pipeline_model.search.starts import Start
from batchline.pipeline_model.solver import highs
from batchline.pipeline_model.solver.highs import Budget
from batchline.pipeline_model.solver.milp import Milp
from tests.benchmarks.lines import real_line
from tests.data_contracts.saving import Style, grid, save
from tests.pipeline_model.planners import WorkClock
from tests.support import bundled, depot, edit, line, order, schedule, solved, source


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
def test_known_optima_are_proven(name, cost):
    solution = solved(bundled(name).problem, time_limit=120)
    assert solution.replay.costs.total == pytest.approx(cost)
    assert (solution.status, solution.gap) == ("optimal", 0)


def test_another_sequence_is_drafted_while_no_schedule_meets_the_first():
    problem = bundled("paper-2").problem
    line = Line(Scale.of(problem).shrink(problem), relaxed=True)
    sequences = set()

    def fail_to_time(draft, work):
        sequences.add((draft.batches, str(draft.routes)))

    prover = Prover(line, Budget(inf), lambda bound: None, lambda: inf, fail_to_time)
    assert any(len(sequences) > 1 for _ in prover.steps())


def test_a_large_lines_bound_leaves_most_of_the_time_to_its_plans():
    problem = bundled("trunk-month").problem
    problem = Scale.of(problem).shrink(problem)
    line = Line(problem, relaxed=True)
    budget = WorkClock(10.0)
    model = TightModel(line, pooled_layout(line, (0, line.slots // 2, line.slots)), budget)
    result = raise_bound(problem, model.matrix, budget, lambda bound: None, inf, inf, highs.PROOF)
    assert not result.finished
    assert budget.seconds_left > 5


def test_a_long_round_hands_in_its_best_as_the_time_limit_nears(monkeypatch):
    monkeypatch.setattr(maker, "BETWEEN_REPLAYS", inf)
    start = Start(Request(bundled("trunk-week").problem, SolveOptions()), 0)
    one_round = Parameters(first_round_tries=10**9, polishing=0.0)
    proposals = []
    planning = maker.WholeMaker(start, one_round, WorkClock(1.0), Random(0), proposals.append)
    while not planning.rounds:
        assert planning.take_turn()
    first, *between, _ = proposals
    assert min(proposal.cost for proposal in between) < first.cost


def test_the_hub_with_one_source_at_a_time():
    problem = replace(bundled("dual-purpose").problem, simultaneous_injections=False)
    assert solved(problem).replay.costs.total == pytest.approx(2400)


def until_served(problem):
    """Interrupts the search, as Ctrl-C would, once it holds a plan that owes almost nothing."""
    idle_cost = sum(order.volume * order.backorder_cost for order in problem.demand)

    def watch(progress):
        if progress.cost < 0.027 * idle_cost:
            raise KeyboardInterrupt

    return solve(Request(problem, SolveOptions(time_limit=200), report=watch))


@pytest.mark.parametrize("name", ["trunk-week", "regional-month", "trunk-fortnight", "trunk-month"])
def test_long_lines_get_valid_plans_that_serve_the_demand(name):
    problem = bundled(name).problem
    solution = solved(problem, gap=0.5) if "week" in name else until_served(problem)
    assert solution.replay.valid
    assert solution.replay.costs.backorder_volume <= 0.01 * sum(o.volume for o in problem.demand)


@pytest.mark.parametrize("lowest", [0.0, 150.0])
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


def test_the_same_seed_gives_the_same_plan():
    problem = bundled("trunk-week").problem
    first, second = (solved(problem, gap=0.03, seed=5, time_limit=200).outcome for _ in range(2))
    assert (first.operations, first.lower_bound) == (second.operations, second.lower_bound)


@pytest.mark.parametrize(("unit", "m3"), [("bbl", 0.158987294928), ("l", 1e-3), ("1000 m3", 1e3)])
def test_the_unit_of_volume_does_not_change_the_cost(example, unit, m3):
    case, in_m3 = example("regional-week"), Style(unit="m3")
    for path in list(case.glob("*.csv")):
        rows = list(csv.DictReader(path.read_text().splitlines()))
        save(path, grid(path.stem, rows, in_m3, Random(0)), in_m3)
    edit(case / "pipeline.toml", '"m3"', f'"{unit}"')
    edit(case / "pipeline.toml", "= 200", f"= {200 * m3}")
    problem = batchline.load_case(case).problem
    assert problem.line_volume == pytest.approx(163_500 / m3)
    assert solved(problem).replay.costs.total == pytest.approx(809_627, rel=1e-7)


def test_an_earlier_plan_is_kept_unless_a_new_one_is_cheaper():
    problem, options = line(demand=[order("M", "A", 10)]), SolveOptions(gap=0)
    as_cheap, dearer = (tuple(schedule(f"20-30 S+a:{v} M-a:{v}")) for v in (10, 12))
    kept = solve(Request(problem, options, as_cheap)).outcome
    assert (kept.kept, kept.operations) == (True, as_cheap)
    replaced = solve(Request(problem, options, dearer))
    assert (replaced.outcome.kept, replaced.replay.costs.total) == (False, pytest.approx(10))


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
    assert {op.batch for op in as_top_ups(problem, operations)[0]} == {"a", "b"}


def one_variable(coefficient):
    milp = Milp("test", Budget(inf))
    milp.costs.append(x := milp.variable("x", 0))
    milp.require("floor", x >= 1)
    matrix = milp.compile()
    return replace(matrix, values=np.full_like(matrix.values, coefficient))


@pytest.mark.parametrize("coefficient", [1e15, float("nan")])
def test_numbers_that_highs_would_swallow_are_refused(coefficient):
    with pytest.raises(ValueError, match="too large, or not a number"):
        highs.run(one_variable(coefficient), Budget(inf))


def test_a_cutoff_rules_out_dearer_solutions():
    matrix = replace(one_variable(1.0), offset=10.0)
    results = [highs.run(matrix.costing_at_most(c), Budget(inf)) for c in (11, 10.5)]
    assert [result.bound for result in results] == [11, float("inf")]


def test_a_misspelt_solver_option_is_refused():
    with pytest.raises(ValueError, match="mip_rel_gab"):
        highs.run(one_variable(1.0), Budget(inf), options={"mip_rel_gab": 0.1})


def test_an_exception_in_the_search_leaves_the_best_plan_so_far(monkeypatch):
    def broken(*arguments, **options):
        raise ZeroDivisionError("planted")

    monkeypatch.setattr(refitter, "VolumeProgram", broken)
    problem = bundled("regional-month").problem
    with pytest.warns(SearchFailedWarning, match="planted"):
        solution = solved(problem, time_limit=200)
    assert solution.outcome.stopped == "failed"
    assert "ZeroDivisionError" in solution.outcome.warnings[0]
    assert solution.replay.costs.pumping > 0

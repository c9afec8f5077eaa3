"""Systems of lines, tank farms and side streams: the rules, the planner, bounds and reasons."""

from dataclasses import replace
from math import inf
from random import Random
from unittest.mock import Mock

import numpy as np
import pytest

from batchline.pipeline_model.bounds.prover import Bound, FirstPlan, Workbench, ceiling_for
from batchline.pipeline_model.bounds.system import SystemProver
from batchline.pipeline_model.explain.proofs import Proofs
from batchline.pipeline_model.indexed.farms import Traffic
from batchline.pipeline_model.indexed.scaling import Scale
from batchline.pipeline_model.indexed.system import System
from batchline.pipeline_model.planning.dispatch.layout import LineLayout
from batchline.pipeline_model.planning.effort import Effort
from batchline.pipeline_model.planning.forecast import Forecaster
from batchline.pipeline_model.planning.parameters import Parameters
from batchline.pipeline_model.planning.proposals.pace import plain_forecast
from batchline.pipeline_model.problem import Order, Tank
from batchline.pipeline_model.problem.operations import joined, shifted, window
from batchline.pipeline_model.repair.nearest import repaired
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.replay.actuals import carried_out
from batchline.pipeline_model.replay.rest import rest_of
from batchline.pipeline_model.replay.stocks import open_stocks
from batchline.pipeline_model.search.planners import WindowPlanner, planner_for
from batchline.pipeline_model.solver.deadline import Deadline
from batchline.pipeline_model.systems.planner import SystemPlanner
from batchline.pipeline_model.systems.together import TreePlan, as_one, run_together
from batchline.pipeline_model.systems.views import Advance, Views
from tests.benchmarks.drawn_systems import drawn_system
from tests.pipeline_model.exhaustive import least_cost
from tests.pipeline_model.planners import random_instructions
from tests.pipeline_model.random_systems import small_system, tiny_system
from tests.support import bundled, order, schedule, seeds, side_stream, solved, system


def broken(problem, text):
    return {(v.rule, v.check, v.station) for v in replay(problem, schedule(text)).violations}


FILL = "0-10 S+a:10 E-a:10;"


@pytest.mark.parametrize(
    ("problem", "text", "expected"),
    [
        (system(), FILL + "10-20 P+a2:15 Q-a2:15", None),
        (system(), FILL + "0-10 P+a2:6 Q-a2:6", (16, "farm_empty", "E")),
        (
            system(Tank("E", "A", 5, 0, 20, 1)),
            FILL + "10-20 P+a2:6 Q-a2:6",
            (16, "farm_empty", "E"),
        ),
        (system(Tank("E", "A", 5, 0, 20, 1)), FILL + "20-30 P+a2:6 Q-a2:6", None),
        (system(Tank("E", "A", 5, 1, 20)), "0-10 P+a2:5 Q-a2:5", (16, "farm_empty", "E")),
        (system(demand=[order("E", "A", 1, 1)]), "0-10 P+a2:5 Q-a2:5", None),
        (system(demand=[order("E", "A", 1, 1)]), "10-20 P+a2:5 Q-a2:5", (16, "farm_empty", "E")),
        (system(), "0-10 P+b:5 Q-a2:5", (16, "farm_empty", "E")),
        (system(), "0-10 S+a:20 E-a:20 P+a2:5 Q-a2:5", (11, "tank_full", "E")),
        (system(), "0-10 P+a2:5 Q-a2:5; 10-20 S+a:20 E-a:20", None),
        (system(), "0-10 P+a:5 Q-a2:5", (4, "not_at_source", "P")),
        (system(simultaneous_injections=False), FILL + "0-10 P+a2:5 Q-a2:5", None),
        (system(allow_idle=False, slots=1), FILL, (8, "idle", "P")),
        (side_stream(), "0-10 S+a:10 M+a:5 E-a:15", None),
    ],
)
def test_a_schedule_breaks_just_one_rule(problem, text, expected):
    assert broken(problem, text) == ({expected} if expected else set())


def test_what_a_farm_sends_on_is_owed_to_its_orders_and_its_end_stock():
    problem = system(Tank("E", "A", 5, 0, 20, end_stock=2), demand=[order("E", "A", 3)])
    costs = replay(problem, schedule("0-10 P+a2:5 Q-a2:5")).costs
    assert (costs.pumping, costs.backorder, costs.end_stock) == (10, 300, 5 * 25)


def randomly_run(problem, seed):
    """Return what random instructions come to, from trees that each have a day's advance."""
    scale = Scale.of(problem)
    whole = System(scale.shrink(problem))
    plans = []
    for number in range(len(whole.trees)):
        layout = LineLayout(Views(whole).line(number, Traffic(), Advance(24.0)))
        instructions = random_instructions(layout.line, 9 * seed + number)
        plans.append(TreePlan(layout, instructions, plain_forecast(Forecaster(layout))))
    runs = run_together(whole, plans, is_planned=False)
    return scale.restore_operations(as_one(problem, [run.operations() for run in runs]))


@pytest.mark.slow
def test_any_instructions_give_a_valid_schedule():
    drawing = 0
    for seed in range(200):
        problem = small_system(seed)
        replayed = replay(problem, randomly_run(problem, seed))
        assert replayed.violations == (), seed
        drawing += bool(replayed.drawn)
    assert drawing > 30


@pytest.mark.parametrize("seed", range(8))
def test_a_drawn_system_is_carried_on_as_one_valid_schedule(seed):
    problem = drawn_system(seed, days=7)
    slots = Random(seed).randint(3, 20)
    hours = slots * problem.slot_hours
    done = window(randomly_run(problem, seed), 0, hours)
    done = [replace(op, batch=op.batch.replace(" ", "earlier")) for op in done]
    later = randomly_run(rest_of(problem, done, slots), seed + 1)
    assert replay(problem, joined([*done, *shifted(later, hours)])).violations == ()


@pytest.mark.parametrize("seed", seeds(15))
@pytest.mark.slow
def test_the_optimum_equals_that_of_an_exhaustive_search(seed):
    problem = tiny_system(seed)
    solution = solved(problem, threads=1)
    best = least_cost(problem, best=solution.replay.costs.total + 1)
    assert solution.replay.costs.total == pytest.approx(best, abs=1e-4)
    # A model may let a batch enter a segment with no volume, which can hide an interface.
    hidden = max(interface.cost for interface in problem.interfaces)
    assert best - hidden - 1e-3 <= solution.outcome.lower_bound <= best + 1e-3


def bounds_of(problem, known_cost):
    findings = []
    bench = Workbench(problem, Deadline(), findings.append, lambda: FirstPlan(known_cost))
    list(SystemProver(bench).steps())
    return [finding for finding in findings if isinstance(finding, Bound)]


def test_rounding_in_the_scaled_volumes_cuts_off_no_optimum():
    """A seventh of this line has no exact decimal. One of its schedules costs 109."""
    problem = tiny_system(79)
    scale = Scale.of(problem)
    bounds = bounds_of(scale.shrink(problem), 109 / scale.money)
    assert max(b.value for b in bounds) * scale.money == pytest.approx(least_cost(problem))


def planted_system(seed):
    """Return a valid schedule, and a system whose only orders are for what that delivers."""
    problem = replace(small_system(seed), demand=())
    operations = randomly_run(problem, seed)
    orders = []
    for (station, product), total in replay(problem, operations).delivered.items():
        tank = next(
            (t for t in problem.tanks if (t.station, t.product) == (station, product)), None
        )
        spare = tank.stock - tank.min_volume if tank else 0.0
        for slot in np.flatnonzero(np.diff(total) > 0) if station not in problem.farm_of else ():
            volume = total[slot + 1] - total[slot] + spare
            orders.append(Order(station, product, max(volume, 0), int(slot) + 1, 100.0, 5.0))
            spare = min(volume, 0.0)
    return replace(problem, demand=tuple(orders)), operations


@pytest.mark.parametrize("seed", seeds(20))
def test_a_planted_schedule_refutes_no_bound_and_no_reason(seed):
    problem, operations = planted_system(seed)
    replayed = replay(problem, operations)
    assert replayed.valid
    scale = Scale.of(problem)
    bounds = bounds_of(scale.shrink(problem), inf)
    assert max(b.value for b in bounds) * scale.money <= ceiling_for(problem, replayed.costs.total)
    if not any(stock.owed.any() for stock in open_stocks(problem, replayed)):
        proofs = Proofs(problem, {})
        for stock in open_stocks(problem, replay(problem, ())):
            if (owed := stock.owed[0]).any():
                dues = np.flatnonzero(owed) + 1
                assert proofs.reason(stock.station, stock.product, dues, owed.max()).share == 0


def test_a_shortage_is_followed_upstream_through_the_farm():
    """Alone, each depot could be served. The refinery has too little for both."""
    orders = [order("M", "A", 20), order("Q", "A", 45)]
    problem = system(Tank("E", "A", 0, 0, 100), stock="S:A:40", demand=orders, slots=8)
    problem = replace(problem, demand=tuple(replace(o, due=8) for o in orders))
    (shortfall,) = solved(problem, threads=1).shortfalls
    assert (shortfall.station, shortfall.short) == ("Q", pytest.approx(25))
    assert shortfall.reason in ("no_supply", "total_supply")
    assert "farm at E" in shortfall.explanation


def test_a_side_stream_serves_what_sources_in_turn_cannot():
    problem = replace(side_stream(), demand=(order("E", "A", 150),))
    solution = solved(problem, threads=1)
    assert (solution.replay.costs.total, solution.status) == (pytest.approx(150), "optimal")
    in_turn = replace(
        problem, stations=tuple(replace(s, side_stream=False) for s in problem.stations)
    )
    assert solved(in_turn, threads=1).replay.costs.backorder_volume == pytest.approx(70)


def test_meters_are_reconciled_on_each_tree_and_across_a_side_stream():
    for problem, text in (
        (system(), FILL + "0-10 P+a2:5 Q-a2:5"),
        (side_stream(), "0-10 S+a:10 M+a:5 E-a:15"),
    ):
        metered = schedule(text)
        done = carried_out(problem, (), metered, 10.0, "A")
        assert done.explained == pytest.approx([op.volume for op in metered])
        assert replay(problem, done.operations).valid


def test_repair_holds_a_line_back_until_its_farm_has_the_product():
    problem = system(Tank("E", "A", 0, 0, 20))
    valid = repaired(problem, schedule(FILL + "0-10 P+a2:10 Q-a2:10"))
    assert replay(problem, valid).valid
    assert [(op.start_hour, op.volume) for op in valid if op.station == "P"] == [
        (10, pytest.approx(10))
    ]


@pytest.mark.slow
def test_a_farm_with_small_tanks_works():
    """The farm holds under four days of what goes through it. Some seeds leave orders late."""
    problem = bundled("system").problem
    tanks = (
        replace(
            tank, stock=tank.stock / 3, min_volume=0, max_volume=tank.max_volume / 3, end_stock=None
        )
        if tank.station in problem.farm_of
        else tank
        for tank in problem.tanks
    )
    problem = replace(problem, tanks=tuple(tanks))
    allowed = 0.005 * sum(order.volume for order in problem.demand)
    plans = (solved(problem, time_limit=None, seed=seed).replay.costs for seed in range(4))
    assert any(costs.backorder_volume + costs.late_volume < allowed for costs in plans)


@pytest.mark.parametrize(("stock", "openings"), [(100, 2), (10, 1)])
def test_chains_open_on_unlimited_supply_until_the_line_above_cannot_follow(stock, openings):
    """P would pump 40. The farm holds so much, and S has nothing to push more along with."""
    problem = system(
        Tank("E", "A", stock, 0, 100), stock="S:A:0", demand=[order("Q", "A", 40, 8)], slots=8
    )
    problem = Scale.of(problem).shrink(problem)
    planner = SystemPlanner(problem, Parameters())
    planner.views = Mock(wraps=planner.views, guess=planner.views.guess)
    planner.improve(planner.improve(None, Effort(4000), Random(0)), Effort(8000), Random(1))
    advances = filter(None, (call.args[2] for call in planner.views.line.call_args_list))
    assert sum(advance.hours == problem.hours for advance in advances) == 2 * openings


def test_a_tree_may_count_on_several_batches_of_a_product_that_no_plan_brings_yet():
    views = Views(System(system()))
    supplies = [
        views.line(1, Traffic(), Advance(0.0, batches)).supply[0, "A"] for batches in (1, 4)
    ]
    assert [supply[-1] for supply in supplies] == [5 + 5, 5 + 4 * 5]


def test_a_long_horizon_is_planned_in_windows_that_join():
    problem = bundled("system").problem
    scale = Scale.of(problem)
    planner = planner_for(scale.shrink(problem), Parameters(kept_days=5, overlap_days=4), ())
    assert isinstance(planner, WindowPlanner)
    found = planner.improve(None, Effort(10_000), Random(0))
    replayed = replay(problem, scale.restore_operations(found.operations))
    assert replayed.violations == ()
    assert replayed.drawn

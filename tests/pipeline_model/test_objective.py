"""What the search minimises besides the cost, and the plans that come of it."""

from dataclasses import replace

import pytest

from batchline.pipeline_model.objective.prices import STOCK_CREDIT, with_aims
from batchline.pipeline_model.objective.terms import objective
from batchline.pipeline_model.objective.workload import Workload, workload
from batchline.pipeline_model.outcome import SolveOptions
from batchline.pipeline_model.planning.effort import Effort
from batchline.pipeline_model.problem import History, PowerPoint, Tank, Tariff
from batchline.pipeline_model.problem.operations import window
from batchline.pipeline_model.problem.shortening import cut_short
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.replay.rest import rest_of
from batchline.pipeline_model.search.request import Request
from batchline.pipeline_model.search.solve import solve
from tests.benchmarks.control_room import seen
from tests.benchmarks.daily import generated
from tests.benchmarks.drawn_lines import drawn_line
from tests.pipeline_model.planners import Bench, random_instructions
from tests.support import bundled, line, order, schedule, seeds, system

TANKS = tuple(Tank(depot, "A", 0.0, 0.0, 100.0) for depot in "ME")
NO_TASKS = Workload(0, 0, 0, 0, 0, 0, 0)


def looking_ahead(**changes):
    """The default line, whose last slot is a look-ahead."""
    return line(**{"tanks": TANKS, "look_ahead_slots": 1, **changes})


def stock_values(problem):
    return {row.station: row.cost / STOCK_CREDIT for row in with_aims(problem).stock_values}


def terms(problem, text):
    operations = schedule(text)
    return objective(with_aims(problem), operations, replay(problem, operations))


def tasks(problem, text):
    operations = schedule(text)
    replayed = replay(problem, operations)
    assert replayed.violations == ()
    return workload(problem, operations, replayed)


def planned(problem):
    horizon = cut_short(problem, problem.horizon_slots) if problem.look_ahead_slots else None
    return solve(Request(problem, SolveOptions(), horizon=horizon))


def test_with_the_three_settings_at_0_the_objective_is_the_cost():
    problem = line(tanks=TANKS, demand=(order("E", "A", 15),))
    assert terms(problem, "0-10 S+a:10 E-a:10").total == 10 + 5 * 100


def test_a_later_interface_is_preferred():
    problem = looking_ahead(stock="S:A:100 S:B:100")
    later, sooner = (f"{hours} S+b:10 E-a:10" for hours in ("20-30", "10-20"))
    assert terms(problem, later).total < terms(problem, sooner).total


@pytest.mark.parametrize(("tanks", "more"), [(TANKS, 0.2), (TANKS[:1], 10)])
def test_what_goes_into_a_tank_costs_next_to_nothing(tanks, more):
    problem = looking_ahead(tanks=tanks)
    low, high = (terms(problem, f"0-10 S+a:{volume} E-a:{volume}") for volume in (10, 20))
    assert high.total - low.total == pytest.approx(more)


@pytest.mark.parametrize(("ordered", "factor"), [(10, 0.5), (30, 1), (50, 2), (500, 3)])
def test_stock_is_credited_at_the_highest_tariff_that_is_needed(ordered, factor):
    """A slot can pump 20."""
    tariffs = (Tariff("S", (3, 0.5, 2, 1)),)
    problem = looking_ahead(tariffs=tariffs, demand=(order("E", "A", ordered),))
    assert stock_values(problem) == pytest.approx({"M": factor, "E": factor})


def test_stock_is_credited_with_the_marginal_energy_of_the_segments_on_its_way():
    """At a flow of 1.2 the slope is 60, though the mean is 18 kW for each unit of flow."""
    power = tuple(PowerPoint(s, *point) for s in "SM" for point in ((1.0, 10.0), (1.5, 40.0)))
    problem = looking_ahead(power=power, power_price=0.1, demand=(order("E", "A", 48),))
    assert stock_values(problem) == pytest.approx({"M": 1 + 6, "E": 1 + 6 + 6})


def test_a_system_credits_the_stock_of_every_line():
    problem = bundled("system").longer_problem
    credited = {problem.tanks_of(row.station) for row in with_aims(problem).stock_values}
    assert credited == {tank.station for tank in problem.tanks}


def test_what_passes_through_a_farm_is_credited_once_for_each_line():
    problem = system(look_ahead_slots=1)
    problem = replace(problem, tanks=(*problem.tanks, Tank("Q", "A", 0.0, 0.0, 100.0)))
    assert stock_values(problem) == pytest.approx({"E": 1, "Q": 2})


@pytest.mark.parametrize(
    ("stock", "is_charged"), [(20, False), (19, True), (75, False), (76, True), (95, True)]
)
def test_a_margin_is_charged_for_at_both_ends(stock, is_charged):
    """The tank holds 100. It gets 15 in the first slot, and 25 are lifted at the end."""
    tanks = (Tank("E", "A", stock, 0.0, 100.0),)
    problem = line(tanks=tanks, tank_margin=0.1, demand=(order("E", "A", 25),))
    assert (terms(problem, "0-10 S+a:15 E-a:15").margins > 0) == is_charged


def test_a_tank_without_orders_is_not_filled_for_its_margin():
    assert planned(line(tanks=TANKS, tank_margin=0.1)).operations == ()


@pytest.mark.parametrize("safety_cost", [None, 0.001, 1.0])
def test_a_price_for_safety_stocks_takes_nothing_from_the_margins(safety_cost):
    tanks = (Tank("E", "A", 12.0, 0.0, 100.0, safety_stock=30.0),)
    plain = line(tanks=tanks, tank_margin=0.1, late_cost=2.0, demand=(order("E", "A", 10),))
    without = replace(plain, tanks=(replace(tanks[0], safety_stock=0.0),))
    margins = terms(replace(plain, safety_cost=safety_cost), "").margins
    assert margins == terms(plain, "").margins > terms(without, "").margins > 0


@pytest.mark.parametrize("look_ahead_slots", [0, 1])
def test_scarce_supply_goes_to_an_order_and_not_into_a_margin(look_ahead_slots):
    """The 10 that can be pumped would lie in M's margin for longer than E's order is late."""
    demand = order("E", "A", 10, due=3), order("M", "A", 30, due=4 if look_ahead_slots else 3)
    problem = line(
        stock="S:A:10",
        tanks=(Tank("M", "A", 0.0 if look_ahead_slots else 30.0, 0.0, 300.0),),
        demand=demand,
        tank_margin=0.1,
        look_ahead_slots=look_ahead_slots,
    )
    assert planned(problem).replay.costs.backorder_volume == 0


def test_an_order_that_does_not_pay_for_its_interface_may_still_be_left():
    demand = (order("M", "B", 5, backorder_cost=2.0),)
    problem = line(stock="S:B:100", demand=demand, tanks=TANKS[1:], tank_margin=0.1)
    assert planned(problem).replay.costs.total == 5 * 2


def test_an_order_is_not_rounded_down_to_a_lot():
    solution = planned(line(demand=(order("M", "A", 12.34),), lot_size=1.0, surplus_cost=10.0))
    assert solution.replay.costs.total == pytest.approx(12.34)


@pytest.mark.parametrize(
    ("text", "counts"),
    [
        ("0-10 S+a:10 E-a:10; 10-20 S+a:10.4 E-a:10.4", {}),
        ("0-10 S+a:10 E-a:10; 10-20 S+a:11 E-a:11", {"pump_changes": 1}),
        ("0-10 S+a:10 E-a:10; 20-30 S+a:20 E-a:20", {}),
        ("0-5 S+a:5 M-a:1 E-a:4; 5-10 S+a:5 M-a:2 E-a:3", {"valve_changes": 1}),
        ("0-10 S+a:10 M-a:5 E-a:5; 10-20 S+a:20 M-a:10 E-a:10", {"pump_changes": 1}),
        ("0-0.4 S+a:0.4 M-a:0.2 E-a:0.2; 0.4-10 S+a:9.6 E-a:9.6", {"dribbles": 1}),
        ("0-10 S+a:10 M-a:0.1 E-a:9.9", {"trickles": 1}),
        ("0-10 S+b:10.5 E-a:10.5; 20-30 S+c:10.5 E-a:10.5", {"odd_batches": 1}),
    ],
)
def test_each_kind_of_task_is_counted(text, counts):
    problem = line(stock="S:A:100 S:B:100 S:C:100", lot_size=1.0)
    assert tasks(problem, text) == replace(NO_TASKS, **counts)


def test_a_pump_may_change_its_rate_once_a_day_or_twice_under_tariffs():
    text = "; ".join(f"{10 * n}-{10 * n + 10} S+a:{8 + n} E-a:{8 + n}" for n in range(4))
    assert tasks(line(), text).excess_pump_changes == 1
    assert tasks(line(tariffs=(Tariff("S", (1, 2, 1, 2)),)), text).excess_pump_changes == 0


@pytest.mark.parametrize(("before", "odd"), [(0.0, 1), (0.5, 0)])
def test_what_came_before_hour_0_counts_towards_a_round_volume(before, odd):
    history = History(parcels=(("M", before),), pumped=before)
    problem = line(stock="S:A:100 S:B:100", lot_size=1.0, history=history)
    found = tasks(problem, "0-10 S+a:10.5 M-a:2.5 E-a:8; 20-40 S+b:24 E-a:24")
    assert (found.odd_batches, found.odd_parcels) == (odd, odd)


def test_what_is_left_of_a_problem_remembers_the_volumes_under_way():
    history = rest_of(line(), schedule("0-10 S+a:10.5 M-a:2.5 E-a:8"), 1).history
    assert (history.pumped, history.parcels) == (10.5, (("M", 2.5),))


@pytest.mark.parametrize(("second", "cost"), [(10.1, 0), (10.3, 40), (9.7, 40)])
def test_a_running_pump_pays_for_a_change_of_over_2_per_cent(second, cost):
    text = f"0-10 S+a:10 E-a:10; 10-20 S+a:{second} E-a:{second}; 30-40 S+a:20 E-a:20"
    assert replay(line(rate_change_cost=40.0), schedule(text)).costs.work == cost


def with_every_aim(seed):
    problem = drawn_line(seed)
    return with_aims(
        replace(
            problem,
            look_ahead_slots=problem.slots // 4,
            tank_margin=0.1,
            lot_size=10.0,
            rate_change_cost=50.0,
        )
    )


@pytest.mark.parametrize("seed", seeds(30))
def test_the_dispatcher_adds_up_the_same_objective_as_the_replay(seed):
    """The control room's work is compared loosely: the dispatcher also counts the least changes."""
    bench = Bench(with_every_aim(seed), seed)
    start = bench.evaluate(random_instructions(bench.line, seed))
    annealed = bench.annealer.run(bench.proposed(), Effort(500), 0.1, 0.2)
    for evaluation in (start, annealed):
        operations = bench.operations(evaluation)
        replayed = replay(bench.problem, operations)
        totals = bench.dispatcher.trace.totals[-1]
        assert {v.check for v in replayed.violations} == ({"idle"} if totals.idle_slots else set())
        theirs = objective(bench.problem, operations, replayed)
        work = totals.handling * bench.problem.aims.action_cost
        idling = totals.idle_slots * bench.dispatcher.limits.idle_price
        ours = (evaluation.base_value + evaluation.missed - idling) * bench.scale.money - work
        allowed = 1e-4 * replayed.costs.total
        assert ours == pytest.approx(theirs.total - theirs.control_room, rel=1e-4, abs=allowed)
        least_changes = sum(op.action == "inject" for op in operations)
        at_most = theirs.control_room + least_changes * bench.problem.aims.action_cost
        assert 0.9 * theirs.control_room <= work <= 1.1 * at_most
        assert workload(bench.problem, operations, replayed).trickles == 0


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["cycle-small", "power-small", "tree-small"])
def test_a_default_plan_is_one_that_a_control_room_would_run(kind):
    case, cycle = generated(kind, 0)
    request = Request(case.longer_problem, SolveOptions(), proves=False)
    operations = window(solve(request).operations, 0.0, case.problem.hours)
    ours, theirs = seen(case.problem, operations), seen(case.problem, cycle)
    assert ours.unit_cost < theirs.unit_cost
    assert ours.missed <= 0.0005
    assert ours.stock_left >= 0.8
    assert max(ours.empty, ours.full) <= 0.1
    assert ours.trickles == 0
    assert ours.pump_changes <= (56 if case.problem.tariffs else 28)
    assert ours.round_batches >= 0.9
    assert ours.round_parcels >= 0.8

"""Buffers, plugs and surplus: in the replay, in the planner and in the warnings."""

import shutil
from dataclasses import replace
from itertools import permutations

import pytest

import batchline
from batchline.pipeline_model.explain.dead_ends import dead_ends
from batchline.pipeline_model.problem import Interface, Tank
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.replay.rest import rest_of
from tests.benchmarks.entered_lines import KINDS, entered_line
from tests.pipeline_model.planners import Bench
from tests.support import DATA, cli, edit, line, order, schedule, solved

ALL = "S:A:100 S:B:100 S:C:100"
ENTERED = DATA / "as-entered"


def broken(problem, text):
    return [(v.check, v.station, v.amount) for v in replay(problem, schedule(text)).violations]


def sized(problem, **sizes):
    """The line with other sizes for product B."""
    products = (replace(p, **sizes) if p.name == "B" else p for p in problem.products)
    return replace(problem, products=tuple(products))


# M takes 7 of the 10 of b, so 3 go on between c and a.
STRIPPED = "0-10 S+a:7 M-b:7; 10-20 S+a:10 E-c:10"


def test_a_batch_may_shrink_below_min_batch_down_the_line():
    assert broken(line(fill="a:10 b:10 c:20"), STRIPPED) == []


@pytest.mark.parametrize(("min_buffer", "lacking"), [(None, 2), (4.0, 1), (3.0, None)])
def test_a_forbidden_pair_needs_min_buffer_between_them_in_every_segment(min_buffer, lacking):
    problem = sized(line(fill="a:10 b:10 c:20", forbidden=["CA"]), min_buffer=min_buffer)
    assert broken(problem, STRIPPED) == ([("min_buffer", "M", lacking)] if lacking else [])


def test_a_carried_line_remembers_what_went_ahead_of_a_small_batch():
    today = line(fill="a:10 b:10 c:20", forbidden=["CA"], slots=8)
    tomorrow = rest_of(today, schedule("0-10 S+a:7 M-b:7; 10-20 S+a:5 M-b:2.5 E-c:2.5"), 1)
    assert [check for check, *_ in broken(tomorrow, "0-10 S+a:10 E-c:10")] == ["min_buffer"]


def plugged(**changes):
    """B comes in plugs of 1 to 2, and a slot is at least 5. A and C may not touch."""
    problem = line(stock=ALL, forbidden=["AC", "CA"], **changes)
    return sized(problem, min_batch=1.0, max_batch=2.0)


@pytest.mark.parametrize(
    ("text", "checks"),
    [
        ("0-1 S+b:1 E-a:1; 1-10 S+c:9 E-a:9", set()),
        ("0-9 S+a:9 E-a:9; 9-10 S+b:1 E-a:1", set()),
        ("0-1 S+b:1 E-a:1", {"whole_slot"}),
        ("0-4 S+a:4 E-a:4; 4-5 S+b:1 E-a:1; 5-10 S+c:5 E-a:5", {"one_batch"}),
    ],
)
def test_a_slot_holds_one_batch_and_any_plugs(text, checks):
    assert {check for check, *_ in broken(plugged(), text)} == checks


def test_the_planner_puts_a_plug_into_the_slot_of_the_batch_behind_it():
    problem = plugged(demand=[order("M", "C", 30)])
    solution = solved(problem, time_limit=None)
    assert solution.replay.costs.backorder_volume == 0
    (plug,) = (op for op in solution.outcome.operations if (op.station, op.product) == ("S", "B"))
    assert 1 <= round(plug.volume, 6) <= 2


@pytest.mark.parametrize(("surplus_cost", "cost"), [(None, 60), (2.0, 12), (0.0, 0)])
def test_what_nobody_ordered_costs_something_at_a_depot_without_tanks(surplus_cost, cost):
    problem = line(demand=[order("E", "A", 4)], surplus_cost=surplus_cost)
    ten = schedule("0-10 S+a:10 E-a:10")
    assert replay(problem, ten).costs.surplus == pytest.approx(cost)
    with_tank = replace(problem, tanks=(Tank("E", "A", 0, 0, 50),))
    assert replay(with_tank, ten).costs.surplus == 0


def test_a_surplus_that_costs_more_than_the_shortage_is_not_delivered():
    """To bring M 1 of A, a whole slot of 5 must be pumped."""
    costs = solved(line(demand=[order("M", "A", 1)], surplus_cost=50.0)).replay.costs
    assert (costs.total, costs.backorder_volume) == (100, 1)


def test_a_pair_that_no_buffer_can_keep_apart_is_a_dead_end():
    tanks = tuple(Tank(depot, product, 0, 0, 50) for depot in "ME" for product in "AC")
    problem = line(stock=ALL, forbidden=["AC"], demand=[order("E", "C", 5)], tanks=tanks)
    (warning,) = dead_ends(problem)
    assert "C can never follow A" in warning
    assert "no depot beyond S has a tank for B" in warning
    assert dead_ends(replace(problem, tanks=(*tanks, Tank("E", "B", 0, 0, 50)))) == []


def test_a_batch_that_is_all_transmix_needs_no_tank():
    tanks = tuple(Tank(depot, "A", 0, 0, 50) for depot in "ME")
    problem = line(fill="a:30 b:4 a2:6", tanks=tanks)
    assert "Batch b (B)" in dead_ends(problem)[0]
    mixing = tuple(Interface(*pair, 7.0, False, 4.0) for pair in permutations("ABC", 2))
    assert dead_ends(replace(problem, interfaces=mixing)) == []


def test_validate_warns_of_a_dead_end(tmp_path):
    case = shutil.copytree(ENTERED / "plugs", tmp_path / "plugs")
    assert "can never follow" not in cli("validate", case).stderr
    edit(case / "inventory.csv", "Refinery,SKO,3000,,\n", "")
    assert "no source upstream has SKO" in cli("validate", case).stderr


@pytest.mark.parametrize(
    ("name", "schedule", "cost"),
    [("airport", "witness.csv", 795_824), ("carrier", "weekly-cycle.csv", 1_315_025)],
)
def test_known_schedules_of_lines_as_entered_are_valid(name, schedule, cost):
    result = batchline.check(batchline.load_case(ENTERED / name), ENTERED / name / schedule)
    assert (result["violations"], round(result["total_cost"])) == ([], cost)


@pytest.mark.parametrize(("name", "max_cost"), [("airport", 830_000), ("plugs", 8_900_000)])
@pytest.mark.slow
def test_a_line_as_entered_gets_all_its_orders(name, max_cost):
    costs = Bench(batchline.load_case(ENTERED / name).problem).costs_after(30_000)
    assert costs.backorder_volume == costs.late_volume == 0
    assert costs.total < max_cost


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_a_drawn_line_of_each_kind_gets_nearly_all_its_orders(kind):
    problem = entered_line(kind, 0)
    assert dead_ends(problem) == []
    ordered = sum(order.volume for order in problem.demand)
    assert Bench(problem).costs_after(30_000).backorder_volume < 0.02 * ordered

"""Small cases worked out by hand. Each optimum changes because of one feature."""

import pytest

from batchline.pipeline_model.outcome import NoPlanError
from batchline.pipeline_model.problem import FixedBatch, Outage, Product, Tank
from batchline.pipeline_model.problem.operations import count_handling
from tests.support import depot, hub, line, order, solved, source

ALL = "S:A:100 S:B:100 S:C:100"


def best(problem):
    solution = solved(problem)
    assert solution.status == "optimal"
    return pytest.approx(solution.replay.costs.total, abs=1e-4)


def three(origin=None, middle=None, end=None):
    return (
        source("S", 0, **origin or {}),
        depot("M", 20, **middle or {}),
        depot("E", 40, **end or {}),
    )


def test_due_dates():
    # 30 to pump at 20 a slot. Due after one slot, 10 is 10 h late at 0.5.
    assert best(line(demand=[order("M", "A", 30, late_cost=0.5)])) == 30
    assert best(line(demand=[order("M", "A", 30, due=1, late_cost=0.5)])) == 30 + 50


def test_an_order_already_overdue_is_charged_from_the_first_slots_end():
    assert best(line(demand=[order("M", "A", 50, due=0, late_cost=0.1)])) == 50 + 30 + 10


def test_tank_stock_serves_orders():
    assert best(line(demand=[order("M", "A", 30)], tanks=(Tank("M", "A", 14, 4, 50),))) == 20


def test_tank_room():
    # The order frees room only after the last slot, so 12 fit and 18 stay short.
    problem = line(demand=[order("M", "A", 30)], tanks=(Tank("M", "A", 0, 0, 12),))
    assert best(problem) == 12 + 1800
    assert solved(problem).shortfalls[0].reason == "no_room"


def test_a_depot_takes_only_its_tanks_products():
    # B must be pushed out at E before A arrives. If E cannot take it, nothing moves.
    demand, fill = [order("E", "A", 10)], "a:30 b:10"
    assert best(line(fill=fill, demand=demand)) == 20 + 7
    assert best(line(fill=fill, demand=demand, tanks=(Tank("E", "A", 0, 0, 50),))) == 1000 + 7


def test_supply_arriving_later():
    problem = line(stock="S:A:100:3", demand=[order("M", "A", 30)])
    assert best(problem) == 20 + 1000


@pytest.mark.parametrize(("station", "stops"), [("S", "inject"), ("E", "deliver"), ("M", "flow")])
def test_outages(station, stops):
    problem = line(demand=[order("E", "A", 50)], outages=(Outage(station, stops, 1, 3),))
    assert best(problem) == 40 + 1000


def test_max_flow():
    assert best(line(three(middle={"max_flow": 1}), demand=[order("E", "A", 50)])) == 40 + 1000


def test_a_depot_slower_than_the_pump_takes_part_of_the_flow():
    # M draws 0.2 and the pump runs at 0.5 or more, so 8 for M means 12 more for E.
    solution = solved(line(three(middle={"max_delivery_rate": 0.2}), demand=[order("M", "A", 8)]))
    assert solution.replay.costs.total == pytest.approx(20)
    rates = {op.station: op.rate for op in solution.outcome.operations}
    assert rates == pytest.approx({"S": 0.5, "M": 0.2, "E": 0.3})


def test_a_slow_depot_needs_the_batch_to_pass_for_long_enough():
    # All 10 of B pass M in 20 h at most, at the pump's lowest rate. M gets 4, where a limit on
    # each slot's total alone would allow 6 over three slots.
    problem = line(
        three(middle={"max_delivery_rate": 0.2}), "a:10 b:10 c:20", demand=[order("M", "B", 10)]
    )
    assert solved(problem).replay.costs.backorder_volume == pytest.approx(6)


def test_fixed_batches():
    # B reaches M after 20 more is pumped. The planner wants 15 of C first.
    demand = [order("M", "B", 10)]
    assert best(line(stock=ALL, demand=demand)) == 30 + 7
    assert best(line(stock=ALL, demand=demand, fixed_batches=(FixedBatch("C", 15),))) == 45 + 14


def test_max_batch():
    # 50 must be pumped in batches of 20 at most: top up A, then B, then A or C.
    products = tuple(Product(p, 5, 20) for p in "ABC")
    demand = [order("E", "A", 40), order("M", "A", 10)]
    assert best(line(stock=ALL, demand=demand)) == 50
    assert best(line(stock=ALL, demand=demand, products=products)) == 50 + 14


def test_a_forbidden_pair_needs_a_real_buffer():
    demand = [order("M", "B", 10)]
    assert best(line(stock=ALL, demand=demand, forbidden=["AB"])) == 35 + 14


def test_min_delivery_and_min_injection():
    demand = [order("M", "A", 6)]
    assert best(line(three(middle={"min_delivery": 9}), demand=demand)) == 9
    assert best(line(three({"min_injection": 11}), demand=demand)) == 11


def test_max_delivery_and_max_injection():
    demand = [order("M", "A", 40)]
    far = source("S", 0), depot("M", 100, max_delivery=9)  # no second batch of A can reach it
    assert best(line(far, "a:100", demand=demand)) == 36 + 400
    assert best(line(three({"max_injection": 8}), demand=demand)) == 32 + 800


def test_transfer_limits():
    assert best(line(three(middle={"min_transfer": 9}), demand=[order("E", "A", 6)])) == 9
    assert best(line(three(middle={"max_transfer": 9}), demand=[order("E", "A", 40)])) == 36 + 400


def test_a_mid_line_source_starts_a_batch_when_an_interface_is_at_its_door():
    # S pushes 8 to bring the interface to H, which then pumps 30 of C.
    stations = source("S", 0), source("H", 20), depot("E", 40)
    problem = line(stations, "a:12 b:28", "S:A:50 H:C:50", [order("E", "C", 10)])
    assert best(problem) == 8 + 30 + 14


def test_one_source_at_a_time():
    stations = source("S", 0), hub("H", 20), depot("E", 40)
    demand = [order("H", "A", 60), order("E", "A", 60)]
    assert best(line(stations, stock="S:A:99 H:A:99", demand=demand)) == 120
    one = line(stations, stock="S:A:99 H:A:99", demand=demand, simultaneous_injections=False)
    assert best(one) == 80 + 4000


def test_a_line_that_may_not_idle():
    assert best(line()) == 0
    assert best(line(allow_idle=False)) == 20


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"stock": "S:A:15"}, {"inventory", "min_rate"}),
        ({"outages": (Outage("S", "inject", 2, 3),)}, {"outages"}),
        ({"tanks": (Tank("M", "A", 0, 0, 5), Tank("E", "A", 0, 0, 5))}, {"tanks", "min_rate"}),
    ],
)
def test_no_valid_plan_names_the_limits_in_conflict(changes, named):
    with pytest.raises(NoPlanError, match="No valid plan exists") as raised:
        solved(line(allow_idle=False, **changes))
    assert set(raised.value.conflicts) == {"allow_idle = false", *named}


def test_among_equal_plans_it_runs_steadily():
    operations = solved(line(demand=[order("M", "A", 31), order("E", "A", 22)])).outcome.operations
    handling = count_handling(operations)
    assert (handling.pump_starts, handling.rate_changes, handling.valve_changes) == (1, 0, 4)

import subprocess
import sys
from dataclasses import replace

import pytest

import batchline
from batchline.pipeline_model.problem import (
    FixedBatch,
    Interface,
    Outage,
    Product,
    PumpingCost,
    SegregatedBatch,
    Supply,
    Tank,
)
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.replay.faults import CHECKS
from batchline.pipeline_model.replay.rest import rest_of
from tests.support import (
    DATA,
    branched,
    bundled,
    depot,
    hub,
    line,
    mixing,
    order,
    schedule,
    side_stream,
    source,
    system,
)

LISTED = {
    "paper-1": 807_500,
    "paper-2": 420_200,
    "dual-purpose": 370,
    "stripped-buffer": 5_500,
    "regional-week": 880_929,
    "trunk-week": 865_615,
    "regional-month": 3_193_192,
    "trunk-fortnight": 1_578_147,
    "trunk-month": 2_821_280,
}


@pytest.mark.parametrize(("name", "cost"), LISTED.items())
def test_known_schedules_cost_what_is_listed(name, cost):
    result = batchline.check(bundled(name), DATA / "schedules" / f"{name}.csv")
    assert (result["violations"], result["total_cost"] - result["surplus_cost"]) == ([], cost)


def test_stripping_a_buffer_is_refused():
    result = batchline.check(
        bundled("stripped-buffer"), DATA / "schedules" / "stripped-buffer-broken.csv"
    )
    assert [(v["rule"], v["hour"], v["station"]) for v in result["violations"]] == [(5, 10, "Mid")]


def limited(origin=None, middle=None, **changes):
    stations = source("S", 0, **origin or {}), depot("M", 20, **middle or {}), depot("E", 40)
    return line(stations, **changes)


def with_hub(fill="a:40", **changes):
    stock = "S:A:100 S:B:100 H:A:100 H:B:100 H:C:100"
    return line((source("S", 0), hub("H", 20), depot("E", 40)), fill, stock, **changes)


def capped(max_batch):
    return line(products=(Product("A", 5, max_batch), Product("B", 5), Product("C", 5)))


def with_tender(**changes):
    """The default line, where 20 of B are to go to E as the segregated batch b."""
    plain = line(stock=ALL, **changes)
    pairs = [pair for name in "ABC" for pair in ((name, "b"), ("b", name))]
    return replace(
        plain,
        segregated=(SegregatedBatch("b", "B", "S", ("E",)),),
        products=(*plain.products, Product("b", 1)),
        interfaces=(*plain.interfaces, *(Interface(*pair, 7.0) for pair in pairs)),
        pumping_costs=(*plain.pumping_costs, PumpingCost("S", "b", 1.0)),
        inventory=(*plain.inventory, Supply("S", "b", 20)),
    )


THROUGH, TO_M = "0-10 S+a:10 E-a:10", "0-10 S+a:10 M-a:10"
B_THEN_C = "0-10 S+b:10 E-a:10; 10-20 S+c:10 E-a:10"
ALL = "S:A:100 S:B:100 S:C:100"
# check: problem, schedule, and the hour, station and amount reported
BROKEN = {
    "horizon": (line(), "40-50 S+a:10 E-a:10", None),
    "role": (line(), f"{THROUGH}; 0-10 M+a:3", (0, "M", 3)),
    "balance": (line(), "0-10 S+a:10 E-a:9", (0, "E", 1)),
    "backflow": (with_hub(), "0-10 H-a:10 H+a:10", (0, "H", 10)),
    "not_arriving": (line(fill="a:35 b:5"), "0-10 S+a:10 E-b:10", (5, "E", 5)),
    "passes_source": (with_hub(), "0-10 S+a:6 H+a:10 E-a:16", (0, "H", 6)),
    "split": (line(stock=ALL), "0-10 S+b:10 E-a:10; 10-20 S+a:10 E-a:10", (10, "S", 10)),
    "left_upstream": (with_hub(), "0-10 H+c:10 E-a:10", (0, "H", 20)),
    "not_at_source": (with_hub("b:8 c:12 a:20"), "0-10 H+b:10 E-a:10", (0, "H", 12)),
    "overtaken": (
        with_hub("b:15 c:5 a:20"),
        "0-10 S+b:5 H-c:5; 10-20 S+b:20 E-a:20; 20-30 S+a2:20 H-b:20; 30-40 H+c:5 E-b:5",
        (30, "H", 5),
    ),
    "forbidden": (line(stock=ALL, forbidden=["AB"]), "0-10 S+b:10 E-a:10", (0, "S", 10)),
    "min_batch": (
        line(stock=ALL, products=tuple(Product(name, 12) for name in "ABC")),
        B_THEN_C,
        (10, "S", 2),
    ),
    "min_buffer": (
        line(fill="a:10 b:10 c:20", forbidden=["CA"]),
        "0-10 S+a:7 M-b:7; 10-20 S+a:10 E-c:10",
        (13, "M", 2),
    ),
    "min_rate": (line(), "0-10 S+a:4 E-a:4", (0, "S", 1)),
    "max_rate": (line(), "0-5 S+a:12 E-a:12; 5-10 S+a:3 E-a:3", (0, "S", 2)),
    "max_flow": (limited(middle={"max_flow": 0.8}), THROUGH, (0, "M", 2)),
    "max_delivery_rate": (
        limited(middle={"max_delivery_rate": 0.6}),
        "0-10 S+a:10; 0-5 M-a:5; 5-10 E-a:5",
        (0, "M", 2),
    ),
    "min_flow": (limited(middle={"min_flow": 0.5}), "0-10 S+a:10 M-a:7 E-a:3", (0, "M", 2)),
    "min_delivery_rate": (
        limited(middle={"min_delivery_rate": 0.5}),
        "0-10 S+a:10 M-a:3 E-a:7",
        (0, "M", 2),
    ),
    "no_branch": (branched(), f"{THROUGH}; 0-10 E>a:3", None),
    "transmix_delivered": (mixing(line(fill="a:10 b:30")), "0-10 S+a:10 M-b:10", (0, "M", 2)),
    "transmix_diverted": (
        mixing(branched(fill="a:11 b:29")),
        "0-10 S+a:8 M>b:8 T-t:8",
        None,
    ),
    "whole_slot": (line(), "0-8 S+a:8 E-a:8", (0, "S", 2)),
    "one_batch": (line(stock=ALL), "0-10 E-a:10; 0-6 S+a:6; 6-10 S+b:4", (0, "S", 4)),
    "at_once": (
        line(stock=ALL, products=(Product("A", 5), Product("B", 1, 2), Product("C", 5))),
        "0-10 S+a:10 S+b:1 E-a:11",
        None,
    ),
    "min_injection": (limited({"min_injection": 12}), THROUGH, (0, "S", 2)),
    "max_injection": (limited({"max_injection": 9}), THROUGH, (0, "S", 1)),
    "simultaneous": (
        with_hub(simultaneous_injections=False),
        "0-10 S+a:10 H-a:10 H+a:8 E-a:8",
        (0, "H", 8),
    ),
    "idle": (line(allow_idle=False), "0-30 S+a:30 E-a:30", (30, "S", 0)),
    "min_delivery": (limited(middle={"min_delivery": 5}), "0-10 S+a:10 M-a:4 E-a:6", (0, "M", 1)),
    "min_parcel": (
        limited(middle={"min_parcel": 6}, fill="a:5 c:10 b:25"),
        "0-10 S+a:5 E-b:5; 10-20 S+a:10 M-c:4 E-b:6",
        (10, "M", 2),
    ),
    "max_delivery": (limited(middle={"max_delivery": 7}), TO_M, (0, "M", 3)),
    "min_transfer": (limited(middle={"min_transfer": 5}), "0-10 S+a:10 M-a:6 E-a:4", (0, "M", 1)),
    "max_transfer": (limited(middle={"max_transfer": 7}), THROUGH, (0, "M", 3)),
    "inventory": (line(stock="S:A:8 S:A:50:1"), THROUGH, (0, "S", 2)),
    "outage": (line(outages=(Outage("M", "flow", 0, 1),)), THROUGH, (0, "M", 10)),
    "outage_limit": (line(outages=(Outage("M", "flow", 0, 1, limit=0.7),)), THROUGH, (0, "M", 3)),
    "no_tank": (line(tanks=(Tank("M", "B", 0, 0, 50),)), TO_M, (0, "M", 10)),
    "tank_full": (
        line(tanks=(Tank("M", "A", 3, 0, 10),), demand=[order("M", "A", 10, due=1)]),
        TO_M,
        (0, "M", 3),
    ),
    "max_batch": (capped(15), "0-20 S+a:20 E-a:20", (10, "S", 5)),
    "same_product": (capped(15), "0-10 S+a2:10 E-a:10", (0, "S", 10)),
    "fixed_order": (line(stock=ALL, fixed_batches=(FixedBatch("C"),)), B_THEN_C, (0, "S", 10)),
    "fixed_volume": (line(stock=ALL, fixed_batches=(FixedBatch("B", 13),)), B_THEN_C, (0, "S", 3)),
    "out_of_turn": (
        with_tender(fixed_batches=(FixedBatch("C"), FixedBatch("B"))),
        "0-10 S+b:20 E-a:20",
        (0, "S", 20),
    ),
    "not_whole": (with_tender(), B_THEN_C, (10, "S", 10)),
    "not_its_destination": (
        with_tender(),
        "0-10 S+b:20 E-a:20; 10-20 S+c:10 M-b:10",
        (10, "M", 10),
    ),
    "side_stream": (side_stream("a:15 a2:25"), "0-10 S+a:10 M+a2:5 E-a2:15", (0, "M", 5)),
    "farm_empty": (system(), "0-10 S+a:10 E-a:10; 10-20 P+a2:16 Q-a2:16", (10, "E", 1)),
}


@pytest.mark.parametrize("check", BROKEN)
def test_a_schedule_that_breaks_only_one_rule(check):
    problem, text, expected = BROKEN[check]
    violations = replay(problem, schedule(text)).violations
    assert {v.check for v in violations} == {check}
    if expected:
        (v,) = violations
        assert (v.hour, v.station, v.amount) == pytest.approx(expected)


def test_a_batch_has_one_product():
    operations = schedule(THROUGH)
    operations[1] = replace(operations[1], product="B")
    assert [v.check for v in replay(line(), operations).violations] == ["one_product"]


def test_every_check_has_a_breaking_schedule():
    assert set(CHECKS) == {*BROKEN, "one_product"}


@pytest.mark.parametrize(("stops", "station"), [("inject", "S"), ("deliver", "E"), ("flow", "S")])
def test_each_kind_of_outage(stops, station):
    problem = line(outages=(Outage(station, stops, 1, 2),))
    assert replay(problem, schedule(THROUGH)).valid
    assert not replay(problem, schedule("10-20 S+a:10 E-a:10")).valid


def test_errors_within_the_tolerance_may_not_add_up():
    problem = line()
    leak = 0.6 * problem.tolerance
    steps = [f"{h}-{h + 10} S+a:10 E-a:{10 - leak}" for h in (0, 10)]
    assert replay(problem, schedule(steps[0])).valid
    assert [v.check for v in replay(problem, schedule(";".join(steps))).violations] == ["balance"]


def test_dust_is_no_buffer():
    problem = line(fill="a:10 b:10 c:20", forbidden=["CA"])
    dust = problem.tolerance / 2
    text = f"0-10 S+a:10 M-b:{10 - dust} E-c:{dust}; 10-20 S+a:10 E-c:10"
    assert [v.check for v in replay(problem, schedule(text)).violations] == ["forbidden"]


def test_a_contact_made_by_stripping_is_paid_once_beside_the_inherited_ones():
    costs = replay(
        line(fill="a:10 b:10 c:20"), schedule("0-10 S+a:10 M-b:10; 10-20 S+a:10 E-c:10")
    ).costs
    assert (costs.interface, costs.inherited) == (21, 14)


def test_a_forbidden_pair_in_the_line_fill_may_travel_on():
    problem = line(fill="a:15 b:25", forbidden=["BA"])
    assert replay(problem, schedule("0-10 S+a:20 E-b:20")).valid
    assert "forbidden pair" in problem.opening_warnings()[0]


def test_a_small_opening_batch_needs_min_batch_only_at_an_origin_that_lists_it():
    text = "0-10 S+c:10 E-a:10"
    assert replay(line(fill="b:2 a:38", stock="S:C:50"), schedule(text)).valid
    assert not replay(line(fill="b:2 a:38", stock="S:C:50 S:B:50"), schedule(text)).valid


def test_a_hub_may_inject_a_batch_that_it_has_taken_whole():
    text = "0-10 S+b:10; 0-5 H-c:5; 5-10 H-b:5; 10-20 H+c:5 E-a:5"
    assert replay(with_hub("b:15 c:5 a:20"), schedule(text)).valid


def test_lateness_backorder_and_stock():
    # 14 is due at hour 10 and stock covers 2. With 10 delivered by hour 30: 12 owed twice, then 2.
    problem = line(
        demand=[order("M", "A", 14, due=1, late_cost=0.5)], tanks=(Tank("M", "A", 3, 1, 50),)
    )
    costs = replay(problem, schedule("20-30 S+a:10 M-a:10")).costs
    assert (costs.lateness, costs.backorder, costs.total) == ((12 + 12 + 2) * 5, 200, 340)


def test_the_replay_imports_no_solver():
    code = "import sys, batchline.pipeline_model.replay; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout
    assert "batchline.pipeline_model.replay.run" in loaded
    assert not any(word in loaded for word in ("pyomo", "highs", ".tight", ".search", ".planning"))


@pytest.mark.parametrize(
    "text",
    [
        "0-10 S+a:5 M-b:1 E-b:4; 10-20 S+a:10 E-b:10",  # it was arriving at hour 0
        "0-10 S+a:5 E-b:5; 10-20 S+a:7 M-c:1 E-b:6",  # it is still arriving at the end
        "0-10 S+a:5 E-b:5; 10-20 S+a:5 M-c:3 E-b:2; 20-30 S+a:5 M-c:3 E-b:2",  # in two parts
    ],
)
def test_what_min_parcel_allows(text):
    problem = limited(middle={"min_parcel": 6}, fill="a:5 c:10 b:25")
    problem = replace(problem, products=tuple(Product(name, 1.0) for name in "ABC"))
    assert replay(problem, schedule(text)).violations == ()


def test_a_parcel_that_one_day_begins_binds_the_next():
    problem = limited(middle={"min_parcel": 6}, fill="a:5 c:10 b:25")
    rest = rest_of(problem, schedule("0-10 S+a:5 E-b:5; 10-20 S+a:5 M-c:4 E-b:1"), 2)
    assert [v.check for v in replay(rest, schedule("0-10 S+a:5 E-b:5")).violations] == [
        "min_parcel"
    ]
    rest = replace(rest, products=tuple(Product(name, 1.0) for name in "ABC"))
    assert replay(rest, schedule("0-10 S+a:5 M-c:2 E-b:3")).violations == ()


def test_a_moment_at_another_rate_does_not_make_two_deliveries_of_one():
    text = "0-10 S+a:10; 0-5 E-a:5; 5-5.0002 E-a:0.00003 M-a:0.00017; 5.0002-10 E-a:4.9998"
    assert replay(line(), schedule(text)).costs.deliveries == 2

from dataclasses import replace

import pytest

from batchline.pipeline_model.problem import FixedBatch, OpeningBatch, Product
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.replay.carry import Carried
from batchline.pipeline_model.replay.drift import Drift, drift, matched
from batchline.pipeline_model.replay.rest import rest_of
from tests.support import depot, line, order, schedule, solved, source


def linefill_at(problem, operations, hour):
    return Carried(problem, operations, hour).linefill


def test_the_line_is_carried_from_inside_a_slot():
    fill = linefill_at(line(stock="S:B:50"), schedule("0-10 S+b:20 E-a:20"), 4.0)
    assert fill == (OpeningBatch("b", "B", 8), OpeningBatch("a", "A", 32))


def test_a_batch_half_pumped_mid_line_still_gets_its_min_batch():
    problem = line((source("S", 0), source("H", 20), depot("E", 40)), "b:20 a:20", "S:B:50 H:C:50")
    carried = Carried(problem, schedule("0-10 H+c:10 E-a:10"), 2.0)
    tomorrow = replace(problem, linefill=carried.linefill)
    tomorrow = replace(tomorrow, history=carried.history(tomorrow, same_list=False))
    violations = replay(tomorrow, schedule("0-10 S+b:10 E-a:10")).violations
    assert [(v.check, v.amount) for v in violations] == [("min_batch", 3)]


def test_what_was_injected_yesterday_counts_towards_max_batch():
    problem = line(products=(Product("A", 5, 15), Product("B", 5), Product("C", 5)))
    ten = schedule("0-10 S+a:10 E-a:10")
    tomorrow = replace(problem, linefill=linefill_at(problem, ten, 10.0))
    assert [(v.check, v.amount) for v in replay(tomorrow, ten).violations] == [("max_batch", 5)]


@pytest.fixture
def half_pumped():
    """A fixed batch of 25 got 10 yesterday, and there are orders for far more of it."""
    fixed = FixedBatch("B", 25.0), FixedBatch("A")
    today = line(stock="S:A:100 S:B:100", demand=[order("M", "B", 60)], fixed_batches=fixed)
    return rest_of(today, schedule("0-10 S+b:10 E-a:10"), 1)


@pytest.mark.parametrize(
    ("text", "broken"),
    [
        ("0-10 S+b:15 E-a:15; 10-20 S+a2:10 E-a:10", []),
        ("0-10 S+b:20 E-a:20", [("fixed_volume", 5)]),
        ("0-10 S+b:10 E-a:10; 10-20 S+a2:10 E-a:10", [("min_batch", 5)]),
    ],
)
def test_a_fixed_batch_gets_just_what_yesterday_left_of_it(half_pumped, text, broken):
    assert [(v.check, v.amount) for v in replay(half_pumped, schedule(text)).violations] == broken


def test_a_plan_finishes_a_fixed_batch_that_yesterday_began(half_pumped):
    operations = solved(half_pumped, threads=1).outcome.operations
    topped_up = (op.volume for op in operations if (op.station, op.batch) == ("S", "b"))
    assert sum(topped_up) == pytest.approx(15)


def test_unnamed_measured_batches_take_the_forecasts_names():
    forecast = OpeningBatch("new", "B", 10), OpeningBatch("old", "A", 30)
    measured = matched(
        (OpeningBatch("B2", "B", 12), OpeningBatch("B1", "A", 28)), forecast, rename=True
    )
    assert drift(measured, forecast, 1e-6) == [
        Drift("new", "B", 10, 12, 2),
        Drift("old", "A", 30, 28, 0),
    ]
    assert drift(forecast, forecast, 1e-6) == []

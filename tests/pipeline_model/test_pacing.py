"""The planner for daily lines, alone and for a set number of rounds."""

from collections import Counter
from math import inf
from random import Random

import numpy as np
import pytest

import batchline
from batchline.pipeline_model.planning.pacing.forecast import forecast
from batchline.pipeline_model.planning.pacing.limits import Limits
from batchline.pipeline_model.planning.pacing.pacer import Pacer
from batchline.pipeline_model.planning.pacing.to_draft import to_draft
from batchline.pipeline_model.planning.pacing.to_operations import to_operations
from batchline.pipeline_model.problem import Product
from batchline.pipeline_model.problem.line import Line
from batchline.pipeline_model.problem.operations import in_order, window
from batchline.pipeline_model.problem.scaling import Scale
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.replay.rest import rest_of
from batchline.pipeline_model.solver.highs import Budget
from tests.benchmarks.daily_lines import daily_line
from tests.pipeline_model.random_lines import small_line
from tests.support import depot, line, order, source


def paced(problem, rounds, earlier=(), *, budget=None, **options):
    """The costs and the operations of its cheapest valid plan."""
    scale, valid = Scale.of(problem), []

    def accept(timing):
        operations = scale.restore_operations(to_operations(timing))
        replayed = replay(problem, operations)
        valid.extend([(replayed.costs, operations)] * replayed.valid)
        return replayed.valid

    shrunk, earlier = Line(scale.shrink(problem)), scale.shrink_operations(earlier)
    pacer = Pacer(shrunk, budget or Budget(inf), Random(0), accept, earlier, **options)
    for _ in range(rounds):
        pacer.run_round()
    return min(valid, key=lambda found: found[0].total)


def new_batches(problem, operations):
    """The product of each, in the order in which they start."""
    opening = {batch.name for batch in problem.linefill}
    pumped = (op for op in in_order(operations) if op.action == "inject")
    return list({op.batch: op.product for op in pumped if op.batch not in opening}.values())


def generated(kind, folder):
    made = daily_line(kind, 1, days=14)
    return batchline.load_case(made.write(folder)).problem, made.cycle


def test_tanks_reach_their_end_stock_though_deliveries_must_settle(tmp_path):
    problem, cycle = generated("stocks-small", tmp_path)
    costs, _ = paced(problem, 6)
    assert costs.end_stock < 0.005 * costs.total
    assert costs.total < replay(problem, cycle).costs.total


def test_a_product_that_only_a_mid_line_source_has():
    problem = line(
        [source("S", 0), source("H", 10), depot("E", 40)],
        fill="b:10 a:10 b2:10 a2:10",
        stock="S:A:60 S:B:60 H:C:60",
        demand=[order("E", product, 40, due=40) for product in "ABC"],
        products=tuple(Product(product, 5.0, 12.0) for product in "ABC"),
        slots=40,
        slot_hours=4.0,
    )
    assert paced(problem, 12)[0].backorder_volume < 6


def test_a_timing_as_a_draft_moves_the_same_volumes(tmp_path):
    problem, _ = generated("twin-small", tmp_path)
    shrunk, timings = Line(Scale.of(problem).shrink(problem)), []
    Pacer(shrunk, Budget(inf), Random(0), lambda found: not timings.append(found)).run_round()
    draft, operations = to_draft(timings[-1], shrunk.spread_cuts(4)), to_operations(timings[-1])
    for action, volumes in (("inject", draft.injected), ("deliver", draft.delivered)):
        drafted, run = Counter(), Counter()
        for (station, batch, _), volume in volumes.items():
            drafted[shrunk.stations[station].name, draft.batches[batch].product] += volume
        for op in (op for op in operations if op.action == action):
            run[op.station, op.product] += op.volume
        assert dict(drafted) == pytest.approx(dict(run), abs=1e-3)


def test_its_first_round_goes_on_from_an_earlier_plan(tmp_path):
    problem, cycle = generated("tree-small", tmp_path)
    rest = rest_of(problem, window(cycle, 0, 24), round(24 / problem.slot_hours))
    earlier = window(cycle, 24, 240)
    (costs, operations), (_, afresh) = paced(rest, 1, earlier), paced(rest, 1)
    assert costs.backorder_volume + costs.late_volume < 1e-3 * sum(o.volume for o in rest.demand)
    known = new_batches(rest, earlier)
    assert new_batches(rest, operations)[: len(known)] == known
    assert new_batches(rest, afresh)[: len(known)] != known


@pytest.mark.parametrize("seed", [1011, 1086, 1161])
def test_it_goes_on_from_a_plan_in_which_the_origin_stands(seed):
    problem = small_line(seed)
    hours, (costs, operations) = problem.slot_hours, paced(problem, 1)
    rest = rest_of(problem, window(operations, 0, hours), 1)
    assert paced(rest, 2, window(operations, hours, problem.hours))[0].pumping < 2 * costs.total


def test_a_hurried_pacer_beats_the_cycle_with_less_work(tmp_path):
    problem, cycle = generated("cycle-small", tmp_path)
    usual, hurried = Budget(inf), Budget(inf)
    paced(problem, 1, budget=usual)
    costs, _ = paced(problem, 1, budget=hurried, is_hurried=True)
    assert hurried.work < usual.work
    assert costs.total < replay(problem, cycle).costs.total


@pytest.mark.parametrize("slots", [0, 8])
def test_the_forecast_leaves_out_what_has_been_lifted_already(slots, tmp_path):
    problem, cycle = generated("cycle-small", tmp_path)
    hours = slots * problem.slot_hours
    rest = rest_of(problem, window(cycle, 0, hours), slots) if slots else problem
    limits = Limits(Line(rest))
    assert np.diff(forecast(limits, 0.0).progress).max() < 1.2 * limits.top

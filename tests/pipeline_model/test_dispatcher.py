"""The dispatcher against the replay, which shares no arithmetic with it."""

import os
import subprocess
import sys
from dataclasses import replace
from random import Random
from unittest.mock import patch

import numpy as np
import pytest

from batchline.pipeline_model.planning.annealing.editing import tidy_up
from batchline.pipeline_model.planning.annealing.first_change import first_change
from batchline.pipeline_model.planning.annealing.focus import Focus, History
from batchline.pipeline_model.planning.annealing.moves import WEIGHTS
from batchline.pipeline_model.planning.effort import Effort
from batchline.pipeline_model.planning.instructions import (
    PlannedRun,
    rewrite,
    standing_still,
)
from batchline.pipeline_model.problem import FixedBatch, Outage, PowerPoint, Product, Tank
from batchline.pipeline_model.problem.operations import window
from batchline.pipeline_model.repair.nearest import repaired
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.replay.rest import rest_of
from tests.benchmarks.drawn_lines import FEATURES, MORE_FEATURES, drawn_line, features_of
from tests.benchmarks.entered_lines import KINDS, entered_line
from tests.pipeline_model.planners import Bench, random_instructions
from tests.pipeline_model.random_lines import small_line, tiny_tree
from tests.pipeline_model.random_systems import with_side_streams
from tests.support import ROOT, count_slivers, depot, hub, line, order, schedule, source

DRAWN = range(60)
ALL = "S:A:100 S:B:100 S:C:100"


def random_evaluation(bench, seed):
    return bench.evaluate(random_instructions(bench.line, seed))


def assert_replay_agrees(bench, evaluation):
    replayed = bench.replayed(evaluation)
    totals = bench.dispatcher.trace.totals[-1]
    assert {v.check for v in replayed.violations} == ({"idle"} if totals.idle_slots else set())
    # The replay forgives a volume within its tolerance, at each slot's end.
    forgiven = bench.problem.tolerance * bench.problem.dearest_unit * len(bench.line.accounts)
    idling = totals.idle_slots * bench.dispatcher.limits.idle_price
    own = (totals.cost + totals.missed - idling) * bench.scale.money
    assert own == pytest.approx(
        replayed.costs.total, rel=1e-7, abs=min(forgiven, 1e-4 * own) + 1e-6
    )
    return replayed


def annealed_in_part(bench, start, tries, heat):
    """The annealing's totals come from partial dispatches, and must be those of a whole one."""
    kept = []
    evaluate = bench.annealer.evaluate

    def note_totals(*instructions):
        totals = bench.dispatcher.trace.totals[-1]
        kept.append(totals.cost + totals.missed)
        return evaluate(*instructions)

    with patch.object(bench.annealer, "evaluate", note_totals):
        ended = bench.annealer.run(start, Effort(tries), heat, 0.2)
    assert ended.running_cost + ended.missed == pytest.approx(kept[1], rel=1e-9)
    assert_replay_agrees(bench, ended)
    return ended


def test_the_drawn_lines_have_every_feature():
    assert {name for seed in DRAWN for name in features_of(seed)} == {*FEATURES, *MORE_FEATURES}


@pytest.mark.parametrize("seed", DRAWN)
def test_any_instructions_give_a_valid_schedule_at_the_dispatchers_own_cost(seed):
    bench = Bench(drawn_line(seed))
    for draw in range(3):
        assert_replay_agrees(bench, random_evaluation(bench, 3 * seed + draw))


@pytest.mark.parametrize("seed", range(20))
def test_the_same_holds_with_side_streams(seed):
    features = {*features_of(seed), "second_source"}
    bench = Bench(with_side_streams(drawn_line(seed, features)), seed)
    for draw in range(3):
        assert_replay_agrees(bench, random_evaluation(bench, 3 * seed + draw))
    annealed_in_part(bench, bench.proposed(), 1000, heat=0.1)


def small_joined_line(seed):
    return with_side_streams(small_line(seed))


@pytest.mark.parametrize("make", [small_line, small_joined_line, tiny_tree])
def test_the_same_holds_on_small_lines_with_odd_limits(make):
    pumping = 0
    for seed in range(300):
        bench = Bench(make(seed))
        pumping += assert_replay_agrees(bench, random_evaluation(bench, seed)).costs.pumping > 0
    assert pumping > 150


@pytest.mark.parametrize("seed", DRAWN[:30])
def test_annealed_instructions_dispatch_afresh_as_they_did_in_part(seed):
    """The annealing dispatches only from the first slot that a move can affect."""
    bench = Bench(drawn_line(seed), seed)
    ended = annealed_in_part(bench, bench.proposed(), 1500, heat=0.1)
    assert count_slivers(bench.problem, bench.operations(ended)) == 0
    annealed_in_part(bench, random_evaluation(bench, seed), 200, heat=3.0)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("kind", KINDS)
def test_both_hold_on_lines_as_first_entered(kind, seed):
    bench = Bench(entered_line(kind, seed), seed)
    assert_replay_agrees(bench, random_evaluation(bench, seed))
    annealed_in_part(bench, bench.proposed(), 1000, heat=0.1)
    annealed_in_part(bench, random_evaluation(bench, seed), 200, heat=3.0)


@pytest.mark.parametrize("move", sorted(WEIGHTS))
def test_every_move_is_dispatched_from_before_the_runs_that_it_tidies(move):
    """A later checkpoint would hold a place beyond the end of the shortened list."""
    bench = Bench(line((source("S", 0), hub("M", 20), depot("E", 40))))
    current = standing_still(bench.line)
    standing = [PlannedRun(end, 0, 0.0) for end in (1, 2, 4)]
    rewrite(current, 1, 0, [[PlannedRun(4, 0, 50.0)], standing])
    trial = current.duplicate()
    state = bench.dispatcher.state
    limits = bench.dispatcher.limits
    tidy_up(limits, trial)
    assert list(trial.counts) == [1, 1]
    state.lots[0, 0].arrived = 3
    ends = np.zeros((2, 2), int)
    history = History(bench.dispatcher.trace.totals, state.lots, *ends)
    focus = Focus(0, 0, 0, 0, 0, 1.0, False)
    assert first_change(move, limits, current, trial, history, focus, 0) == 0


@pytest.mark.parametrize("seed", DRAWN[:20])
def test_a_carried_line_goes_on_as_one_valid_schedule(seed):
    problem = replace(drawn_line(seed), allow_idle=True, scenarios=())
    first = Bench(problem)
    first.proposed()
    slots = Random(seed).randint(3, 30)
    hours = slots * problem.slot_hours
    done = window(first.operations(), 0, hours)
    done = [replace(op, batch=op.batch.replace(" ", "earlier")) for op in done]
    rest = Bench(rest_of(problem, done, slots))
    later = rest.operations(random_evaluation(rest, seed))
    moved = [
        replace(op, start_hour=op.start_hour + hours, end_hour=op.end_hour + hours) for op in later
    ]
    assert replay(problem, [*done, *moved]).violations == ()


def dispatched(problem, *runs):
    """The runs are for the origin: each with its last slot, its product and its volume."""
    bench = Bench(problem)
    planned = [PlannedRun(end, "ABC".index(p), v / bench.scale.volume) for end, p, v in runs]
    instructions = standing_still(bench.line)
    rewrite(instructions, len(bench.planner.layout.batches), 0, [planned])
    bench.evaluate(instructions)
    return bench.operations()


def volumes(operations, station):
    totals = {}
    for op in (op for op in operations if op.station == station):
        totals[op.product] = totals.get(op.product, 0) + op.volume
    return totals


def test_a_batch_is_shared_by_need_and_drawn_at_one_rate():
    problem = line(demand=[order("M", "A", 10), order("E", "A", 30)], fill="a:20 a2:20")
    operations = dispatched(problem, (4, "A", 40))
    assert volumes(operations, "M") == pytest.approx({"A": 10})
    assert [op.rate for op in operations if op.station == "S"] == pytest.approx([1.0])


def test_depots_that_cannot_share_the_stream_take_it_in_turn():
    stations = (
        source("S", 0),
        depot("M", 20, min_delivery_rate=0.8),
        depot("E", 40, min_delivery_rate=0.8),
    )
    problem = line(stations, demand=[order("M", "A", 10), order("E", "A", 30)])
    first, second = (op for op in dispatched(problem, (4, "A", 40)) if op.action == "deliver")
    assert (first.station, first.volume, second.volume) == (
        "M",
        pytest.approx(10),
        pytest.approx(30),
    )
    assert first.end_hour == pytest.approx(second.start_hour)


def test_a_forbidden_product_gets_a_buffer():
    operations = dispatched(line(stock=ALL, forbidden=["AB"]), (4, "B", 40))
    assert volumes(operations, "S") == pytest.approx({"C": 5, "B": 35})


def test_the_fixed_list_overrules_the_runs():
    problem = line(stock=ALL, fixed_batches=(FixedBatch("C", 15),))
    operations = dispatched(problem, (2, "B", 20), (4, "A", 20))
    assert next(iter(volumes(operations, "S").items())) == ("C", pytest.approx(15))


def test_a_source_finishes_a_batch_that_the_line_beyond_a_depot_has_begun():
    """An outage cuts B short, when too little of it has passed M for another batch to follow."""
    problem = line(
        (source("S", 0, max_rate=1.0), depot("M", 4), depot("E", 40)),
        stock=ALL,
        demand=[order("M", "B", 30, 20), order("E", "B", 10, 20)],
        products=tuple(Product(name, 8.0) for name in "ABC"),
        outages=(Outage("S", "inject", 1, 13),),
        slots=20,
    )
    operations = dispatched(problem, (4, "B", 40), (20, "C", 50))
    assert volumes(operations, "S")["C"] > 40


def test_no_slot_leaves_less_of_a_batch_than_may_pass_a_depot_that_cannot_take_it():
    stations = source("S", 0), depot("M", 20, min_transfer=3), depot("E", 40)
    problem = line(stations, "b:9 a:31", ALL, tanks=(Tank("M", "C", 0, 0, 10),))
    assert volumes(dispatched(problem, (4, "B", 40)), "S") == pytest.approx({"B": 40})


def test_a_depot_strips_all_along_a_batch_where_the_line_beyond_uses_power():
    curve = PowerPoint("M", 0.5, 10.0), PowerPoint("M", 1.0, 60.0)
    orders = [order("M", "A", 10), order("E", "A", 30)]
    problem = line(fill="b:1 a:39", stock=ALL, demand=orders, power=curve, power_price=1.0)
    operations = dispatched(problem, (4, "B", 19))
    drawing = [op for op in operations if op.station == "M"]
    assert sum(op.end_hour - op.start_hour for op in drawing) > 0.98 * 3 * problem.slot_hours


def test_a_repair_keeps_the_rate_at_which_a_depot_draws():
    rough = schedule("0-10 S+a:10 M-a:8 E-a:2.1; 10-40 S+a:30 E-a:30")
    (delivery,) = (op for op in repaired(line(), rough) if op.station == "M")
    assert (delivery.end_hour, delivery.volume) == pytest.approx((10, 8))


@pytest.mark.slow
def test_the_dispatcher_also_runs_as_plain_python():
    """That is how it is debugged. A field that is named like one of numpy's own would break it."""
    script = (
        "from tests.pipeline_model.test_dispatcher import *;"
        "bench = Bench(drawn_line(0, ['power', 'transmix', 'branch'], depots=3, days=7));"
        "assert_replay_agrees(bench, random_evaluation(bench, 0))"
    )
    environment = {**os.environ, "NUMBA_DISABLE_JIT": "1"}
    ran = subprocess.run([sys.executable, "-c", script], cwd=ROOT, env=environment, check=False)
    assert ran.returncode == 0

"""A long horizon, planned some weeks at a time."""

from dataclasses import replace
from random import Random
from time import monotonic

import pytest

import batchline
from batchline.pipeline_model.planning import planner
from batchline.pipeline_model.planning.pacing.to_operations import to_operations
from batchline.pipeline_model.problem.line import Line
from batchline.pipeline_model.problem.scaling import Scale
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.search.windows import Windows, is_long
from batchline.pipeline_model.solver.highs import Budget
from tests.benchmarks.daily_lines import daily_line


@pytest.fixture
def long_line(tmp_path):
    made = daily_line("control-small", 1, days=62)
    return batchline.load_case(made.write(tmp_path)).problem, made.cycle


def one_pass(problem):
    """The replay of each plan that it proposes."""
    scale, proposed = Scale.of(problem), []
    shrunk = Line(scale.shrink(problem))
    assert is_long(shrunk)
    Windows(shrunk, Budget(monotonic() + 3600), Random(0), proposed.append).run_round()
    return [replay(problem, scale.restore_operations(found.operations)) for found in proposed]


def test_the_windows_join_in_a_plan_with_fewer_interfaces_than_the_cycle(long_line):
    problem, cycle = long_line
    first, *_, whole = one_pass(problem)
    theirs = replay(problem, cycle).costs
    assert whole.violations == ()
    assert whole.costs.total < theirs.total < first.costs.total
    assert whole.costs.interface < 0.8 * theirs.interface


def test_a_window_whose_plans_all_break_a_rule_is_kept_up_to_the_break(long_line, monkeypatch):
    problem, cycle = long_line

    def overdrawn(timing):
        """Only the first window is long enough to have deliveries so late."""
        return tuple(
            replace(op, volume=9 * op.volume)
            if op.action == "deliver" and op.start_hour >= 35 * 24
            else op
            for op in to_operations(timing)
        )

    monkeypatch.setattr(planner, "to_operations", overdrawn)
    *broken, whole = one_pass(problem)
    assert broken
    assert not any(replayed.valid for replayed in broken)
    assert whole.violations == ()
    assert whole.costs.total < replay(problem, cycle).costs.total

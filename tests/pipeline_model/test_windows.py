"""A long horizon, planned some weeks at a time."""

import pytest

import batchline
from batchline.pipeline_model.outcome import SolveOptions
from batchline.pipeline_model.planning.parameters import Parameters
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.search.planners import count_windows
from batchline.pipeline_model.search.request import Request
from batchline.pipeline_model.search.solve import solve
from tests.benchmarks.daily_lines import daily_line


@pytest.mark.slow
def test_the_windows_join_in_one_plan_that_beats_the_cycle(tmp_path):
    made = daily_line("control-small", 1, days=70)
    problem = batchline.load_case(made.write(tmp_path)).problem
    parameters = Parameters(kept_days=21.0)
    assert count_windows(problem, parameters) == 3
    request = Request(problem, SolveOptions(tries=40_000), tuning=parameters, proves=False)
    replayed = solve(request).replay
    assert replayed.violations == ()
    assert replayed.costs.total < replay(problem, made.cycle).costs.total

"""A long horizon, planned some weeks at a time."""

from itertools import islice
from math import inf
from random import Random

import batchline
from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.indexed.scaling import Scale
from batchline.pipeline_model.outcome import SolveOptions
from batchline.pipeline_model.planning.parameters import Parameters
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.search.request import Request
from batchline.pipeline_model.search.solve import solve
from batchline.pipeline_model.search.windows import Windows, is_long
from batchline.pipeline_model.solver.highs import Budget
from tests.benchmarks.daily_lines import daily_line


def test_the_windows_of_each_pass_join_in_one_plan_that_beats_the_cycle(tmp_path):
    made = daily_line("control-small", 1, days=70)
    problem = batchline.load_case(made.write(tmp_path)).problem
    scale = Scale.of(problem)
    shrunk = Line(scale.shrink(problem))
    parameters = Parameters(kept_days=21.0)
    assert is_long(shrunk.problem, parameters)
    passes = Windows(shrunk.problem, parameters, Budget(inf), Random(0), ()).passes()
    plans = islice((plan for plan in passes if plan is not None), 2)
    first, second = (replay(problem, scale.restore_operations(plan)) for plan in plans)
    assert first.violations == second.violations == ()
    assert second.costs.total < replay(problem, made.cycle).costs.total


def test_the_search_posts_the_plan_of_a_pass(tmp_path):
    made = daily_line("cycle-small", 1, days=70)
    problem = batchline.load_case(made.write(tmp_path)).problem
    cycle = replay(problem, made.cycle).costs.total

    def stop_once_cheaper(progress):
        if progress.cost and progress.cost < cycle:
            raise KeyboardInterrupt

    request = Request(problem, SolveOptions(time_limit=300), report=stop_once_cheaper)
    assert solve(request).outcome.stopped == "interrupted"

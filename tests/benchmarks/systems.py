"""Drawn systems, planned together and line by line, and one of eight lines."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from math import inf
from random import Random

from batchline.pipeline_model.indexed.scaling import Scale
from batchline.pipeline_model.indexed.system import System
from batchline.pipeline_model.planning.effort import Effort
from batchline.pipeline_model.planning.parameters import Parameters
from batchline.pipeline_model.planning.planner import LinePlanner
from batchline.pipeline_model.planning.warm_up import warm_up
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.solver.background import taking_short_turns
from batchline.pipeline_model.solver.deadline import Deadline
from batchline.pipeline_model.systems.together import TreePlan, as_one, run_together, traffic_alone
from batchline.pipeline_model.systems.views import Advance, Views
from tests.benchmarks.drawn_systems import drawn_system
from tests.benchmarks.solving import TIME_SHARE, measured

FIRST_FRESH = int(os.environ.get("FIRST_SEED", "5000"))  # tuning used lower seeds
FRESH = range(FIRST_FRESH, FIRST_FRESH + int(os.environ.get("SEEDS", "10")))
SECONDS = 90 * TIME_SHARE


def _planned(planner, seconds, seed):
    return planner.improve(None, Effort(inf, Deadline(time.monotonic() + seconds)), Random(seed))


def one_by_one(problem, seconds):
    """Return the replay of lines that are each planned once, on both cores, the furthest first.

    A line counts on unlimited supply, and what it injects becomes orders for those that feed it.
    Where they then fall behind, it waits for its product.
    """
    warm_up()
    scale = Scale.of(problem)
    system = System(scale.shrink(problem))
    views = Views(system)
    traffic = views.guess
    plans = {}
    for number in reversed(system.upstream_first):
        line = views.line(number, traffic, Advance(problem.hours, Parameters().max_advance_batches))
        planner = LinePlanner(line, Parameters())
        plan = partial(_planned, planner, seconds * line.problem.size / problem.size)
        with taking_short_turns(), ThreadPoolExecutor(2) as threads:
            best = min(threads.map(plan, (0, 1)), key=lambda found: found.value).evaluation
        plans[number] = TreePlan(planner.layout, best.instructions, best.forecast)
        traffic |= traffic_alone(system, number, plans[number])
    runs = run_together(system, [plans[number] for number in sorted(plans)])
    schedules = [run.operations() for run in runs]
    return replay(problem, scale.restore_operations(as_one(problem, schedules)))


def _missed(result, problem):
    return (result["short"] + result["late"]) / sum(order.volume for order in problem.demand)


def against_one_by_one():
    print("| system | lines | stations | cost / line by line | gap | short or late |")
    print("|---" * 6 + "|")
    for seed in FRESH:
        problem = drawn_system(seed)
        result = measured(problem, time_limit=SECONDS)
        apart = one_by_one(problem, SECONDS)
        assert apart.valid, apart.violations
        ratio = result["cost"] / apart.costs.total
        print(
            f"| {seed} | {len(problem.network.origins)} | {len(problem.stations)} | {ratio:.4f} "
            f"| {result['gap']:.1%} | {_missed(result, problem):.2%} |",
            flush=True,
        )


def eight_lines():
    problem = drawn_system(1000, lines=8, depots=5, days=21, farm_days=10)
    result = measured(problem, time_limit=300 * TIME_SHARE)
    print(
        f"{len(problem.stations)} stations, {problem.slots} slots: {result['seconds']:.0f} s, "
        f"{result['peak']:.0f} MB, {_missed(result, problem):.2%} short or late, "
        f"gap {result['gap']:.1%}."
    )

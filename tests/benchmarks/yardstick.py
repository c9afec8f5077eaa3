"""Every family of line against a baseline. Run it after each change to the planner.

baseline.json has the costs that commit b9d7d4b reached with seeds 0, 1 and 2, in the same time and
on two idle cores. That release did not charge for a surplus, so neither does the yardstick.
NAMES="hourly;drawn 3" picks some of the lines, and RUNS=1 makes one run of each in place of three.
"""

import json
import os
from dataclasses import replace
from math import inf
from pathlib import Path
from statistics import geometric_mean, median

from batchline.pipeline_model.outcome import NoPlanError
from batchline.pipeline_model.replay import replay
from tests.benchmarks.daily import generated
from tests.benchmarks.drawn_lines import drawn_line, eased, features_of
from tests.benchmarks.entered_lines import KINDS, entered_line
from tests.benchmarks.lines import real_line
from tests.benchmarks.solving import TIME_SHARE, measured
from tests.support import bundled

BASELINE = Path(__file__).with_name("baseline.json")
RUNS = range(int(os.environ.get("RUNS", "3")))
FIRST_FRESH = int(os.environ.get("FIRST_SEED", "1000"))  # tuning used lower seeds
FRESH = range(FIRST_FRESH, FIRST_FRESH + int(os.environ.get("SEEDS", "40")))
FRESH_SECONDS = 15
BUNDLED = {"paper-1": 10, "trunk-week": 10, "regional-month": 10, "trunk-fortnight": 20}
BUNDLED |= {"trunk-month": 20}
DAILY = {"cycle-small": 10, "tree-small": 10, "cycle-medium": 20, "twin-medium": 20}
DAILY |= {"control-medium": 20, "stocks-medium": 20, "tree-medium": 20, "power-medium": 20}
DAILY |= {"cycle-large": 60, "whole-large": 150}
ALONE = ("whole_stream", "min_delivery", "min_transfer", "second_source", "overbooked", "bad_day")


def _cases():
    """Each line's name, its problem, its time limit, and the cost of its fixed cycle if any."""
    for name, seconds in BUNDLED.items():
        yield name, bundled(name).problem, seconds, None
    yield "hourly", real_line(0, lowest=150.0)[0], 10, None
    for kind, seconds in DAILY.items():
        case, cycle = generated(kind, 0)
        yield kind, case.problem, seconds, replay(case.problem, cycle).costs.total
    for feature in ALONE:
        yield f"drawn, {feature} alone", drawn_line(0, [feature]), 8, None
    for seed in range(12):
        yield f"drawn {seed}", drawn_line(seed), 8, None


def _planned(problem, seconds, seed=0):
    """None if no valid plan is found, which only a line that may not idle can come to."""
    try:
        return measured(problem, time_limit=seconds * TIME_SHARE, seed=seed)
    except NoPlanError:
        return None


def _cost(problem, seed=0):
    result = _planned(problem, FRESH_SECONDS, seed)
    return result["cost"] if result else inf


def _missed(result, problem):
    return (result["short"] + result["late"]) / sum(order.volume for order in problem.demand)


def against_the_baseline():
    """A line's ratio is that of the geometric means of its runs. Its other figures are medians."""
    baseline = json.loads(BASELINE.read_text())
    chosen = os.environ.get("NAMES")
    ratios = []
    print("| line | seconds | cost / baseline | cost / cycle's | gap | short or late | MB |")
    print("|---" * 7 + "|")
    for name, problem, seconds, cycle in _cases():
        if chosen and name not in chosen.split(";"):
            continue
        runs = [
            _planned(
                replace(problem, surplus_cost=0.0, tank_margin=0.0, lot_size=0.0), seconds, seed
            )
            for seed in RUNS
        ]
        if None in runs:
            print(f"| {name} | {seconds} | no plan |" + " |" * 4, flush=True)
            continue
        cost = geometric_mean(run["cost"] for run in runs)
        ratios.append(cost / geometric_mean(baseline.get(name, [cost])))
        taken, gap, peak = (median(run[key] for run in runs) for key in ("seconds", "gap", "peak"))
        missed = median(_missed(run, problem) for run in runs)
        saving = f"{cost / cycle:.3f}" if cycle else ""
        print(
            f"| {name} | {taken:.0f} | {ratios[-1]:.3f} | {saving} | {gap:.1%} | {missed:.2%} "
            f"| {peak:.0f} |",
            flush=True,
        )
    print(f"\nGeometric mean {geometric_mean(ratios):.3f}, worst {max(ratios):.3f}.")


def entered_lines():
    """Lines with an airport, with plugs, or of a carrier, each with the default options."""
    print("| line | seconds | gap | short or late |")
    print("|---" * 4 + "|")
    for kind in KINDS:
        for number in FRESH[:5]:
            problem = entered_line(kind, number)
            run = measured(problem, gap=0.01)
            print(
                f"| {kind} {number} | {run['seconds']:.0f} | {run['gap']:.1%} "
                f"| {_missed(run, problem):.2%} |",
                flush=True,
            )


def fresh_lines():
    """How much the plan depends on the seed, and whether easing a limit ever hurts."""
    steady = monotone = 0
    print("| line | cost / best of two other seeds | eased / cost | short or late | features |")
    print("|---" * 5 + "|")
    for number in FRESH:
        problem = drawn_line(number)
        first = _planned(problem, FRESH_SECONDS)
        if first is None:
            print(f"| {number} | no plan | | | {' '.join(features_of(number))} |", flush=True)
            continue
        luck = first["cost"] / min(_cost(problem, seed) for seed in (1, 2))
        easing = _cost(eased(problem, number)) / first["cost"]
        steady += luck <= 1.1
        monotone += easing <= 1.03
        print(
            f"| {number} | {luck:.3f} | {easing:.3f} | {_missed(first, problem):.2%} "
            f"| {' '.join(features_of(number))} |",
            flush=True,
        )
    print(f"\nOf {len(FRESH)}, {steady} are within 10% of the other seeds' best.")
    print(f"{monotone} are at most 3% dearer with a limit eased.")

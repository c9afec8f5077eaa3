"""Every family of line against the best cost on record. Run it after each change to the planner.

RECORD=1 writes each cost that beats the record into best_costs.json.
"""

import json
import os
from math import inf, prod
from pathlib import Path

from batchline.pipeline_model.outcome import NoPlanError
from batchline.pipeline_model.replay import replay
from tests.benchmarks.daily import generated
from tests.benchmarks.drawn_lines import drawn_line, eased, features_of
from tests.benchmarks.lines import real_line
from tests.benchmarks.solving import TIME_SHARE, measured
from tests.support import bundled

RECORDS = Path(__file__).with_name("best_costs.json")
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


def against_records():
    records = json.loads(RECORDS.read_text())
    ratios = []
    print(
        "| line | seconds | cost / record | cost / cycle's | gap | short or late | slivers | MB |"
    )
    print("|---" * 8 + "|")
    for name, problem, seconds, cycle in _cases():
        result = _planned(problem, seconds)
        if result is None:
            print(f"| {name} | {seconds} | no plan |" + " |" * 5, flush=True)
            continue
        ratios.append(result["cost"] / records.get(name, result["cost"]))
        saving = f"{result['cost'] / cycle:.3f}" if cycle else ""
        print(
            f"| {name} | {result['seconds']:.0f} | {ratios[-1]:.3f} | {saving} "
            f"| {result['gap']:.1%} | {_missed(result, problem):.2%} "
            f"| {result['slivers']} | {result['peak']:.0f} |",
            flush=True,
        )
        if os.environ.get("RECORD") and result["cost"] <= records.get(name, inf):
            records[name] = round(result["cost"])
            RECORDS.write_text(json.dumps(records, indent=2) + "\n")
    print(f"\nGeometric mean {prod(ratios) ** (1 / len(ratios)):.3f}, worst {max(ratios):.3f}.")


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

"""The cheapest plans, without the search's aims, against the fixed cycle on generated lines.

SEEDS=2 TIME_SHARE=0.5 makes a shorter run: two seeds, at half the usual time limits.
KINDS="tree-small whole-large" chooses the kinds of line.
"""

import os
import tempfile
from dataclasses import replace
from math import inf
from pathlib import Path

import batchline
from batchline.pipeline_model.replay import replay
from tests.benchmarks.daily_lines import daily_line
from tests.benchmarks.solving import TIME_SHARE, measured

SEEDS = range(320, 320 + int(os.environ.get("SEEDS", "10")))  # tuning used other seeds
TIME_LIMITS = {"cycle-small": 20, "cycle-large": 120, "whole-large": 300}
KINDS = ("cycle-small", "cycle-medium", "twin-medium", "control-medium", "stocks-medium")
KINDS += ("tree-small", "tree-medium", "cycle-large", "whole-large")
KINDS = os.environ.get("KINDS", "").split() or KINDS


def _seconds(usual):
    return usual * TIME_SHARE


def generated(kind, seed, **options):
    made = daily_line(kind, seed, **options)
    with tempfile.TemporaryDirectory() as folder:
        case = batchline.load_case(made.write(Path(folder)), "2026-03-02")
    assert replay(case.problem, made.cycle).valid
    return case, made.cycle


def _header():
    print(
        "| line | seconds | cost / cycle's | for each unit pumped | gap | short or late "
        "| deliveries / cycle's | MB | beats the cycle after (s) |"
    )
    print("|---" * 9 + "|")


def _row(label, case, cycle, seconds):
    r = measured(replace(case.problem, tank_margin=0.0, lot_size=0.0), time_limit=seconds)
    theirs = replay(case.problem, cycle).costs
    ratio = r["cost"] / theirs.total
    missed = (r["short"] + r["late"]) / sum(order.volume for order in case.problem.demand)
    ahead = min((at for cost, at in r["first_seen"].items() if cost < theirs.total), default=inf)
    print(
        f"| {label} | {r['seconds']:.0f} | {ratio:.3f} "
        f"| {ratio * theirs.pumped_volume / r['pumped']:.3f} | {r['gap']:.1%} "
        f"| {missed:.2%} | {r['deliveries'] / theirs.deliveries:.2f} | {r['peak']:.0f} "
        f"| {ahead:.1f} |",
        flush=True,
    )


def lines():
    _header()
    for seed in SEEDS:
        for kind in KINDS:
            _row(f"{kind} {seed}", *generated(kind, seed), _seconds(TIME_LIMITS.get(kind, 60)))


def scaling():
    _header()
    for days, slot_hours, seconds in ((28, 4.0, 60), (28, 0.25, 60), (280, 4.0, 120)):
        case, cycle = generated("cycle-medium", SEEDS[0], days=days, slot_hours=slot_hours)
        _row(f"cycle-medium, {days} days of {slot_hours:g} h", case, cycle, _seconds(seconds))

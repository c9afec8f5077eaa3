"""Plans against the fixed cycle, on generated lines.

SEEDS=2 TIME_SHARE=0.5 makes a shorter run: two seeds, at half the usual time limits.
"""

import os
import tempfile
from dataclasses import replace
from pathlib import Path

import batchline
from batchline.flows.what_if.simulating import Simulation, run_simulation
from batchline.pipeline_model.problem.outcome import SolveOptions
from batchline.pipeline_model.replay import replay
from tests.benchmarks.daily_lines import daily_line
from tests.benchmarks.solving import measured

SEEDS = range(200, 200 + int(os.environ.get("SEEDS", "10")))  # tuning used other seeds
TIME_LIMITS = {"cycle-small": 20, "cycle-large": 120}
KINDS = ("cycle-small", "cycle-medium", "twin-medium", "control-medium", "stocks-medium")
KINDS += ("tree-small", "tree-medium", "cycle-large")


def _seconds(usual):
    return usual * float(os.environ.get("TIME_SHARE", "1"))


def _line(kind, seed, **options):
    made = daily_line(kind, seed, **options)
    with tempfile.TemporaryDirectory() as folder:
        case = batchline.load_case(made.write(Path(folder)), "2026-03-02")
    assert replay(case.problem, made.cycle).valid
    return case, made.cycle


def _header():
    print("| line | seconds | cost / cycle's | gap | short or late | deliveries / cycle's | MB |")
    print("|---" * 7 + "|")


def _row(label, case, cycle, seconds):
    r, theirs = measured(case.problem, time_limit=seconds), replay(case.problem, cycle).costs
    missed = (r["short"] + r["late"]) / sum(order.volume for order in case.problem.demand)
    print(
        f"| {label} | {r['seconds']:.0f} | {r['cost'] / theirs.total:.3f} | {r['gap']:.1%} "
        f"| {missed:.2%} | {r['deliveries'] / theirs.deliveries:.2f} | {r['peak']:.0f} |",
        flush=True,
    )


def lines():
    _header()
    for seed in SEEDS:
        for kind in KINDS:
            _row(f"{kind} {seed}", *_line(kind, seed), _seconds(TIME_LIMITS.get(kind, 60)))


def scaling():
    _header()
    for label, options in (("15-minute slots", {"slot_hours": 0.25}), ("280 days", {"days": 280})):
        _row(f"cycle-medium, {label}", *_line("cycle-medium", SEEDS[0], **options), _seconds(120))


def day_after_day():
    for kind in ("cycle-small", "cycle-medium"):
        case, cycle = _line(kind, SEEDS[0], days=56)
        settings = replace(case.settings, look_ahead_hours=168.0, frozen_hours=24.0)
        simulation = Simulation(
            replace(case, settings=settings), 28, 336, SolveOptions(_seconds(15))
        )
        ours = run_simulation(simulation, cycle).summary
        theirs, missed = ours["against"], ours["backorder_volume"] + ours["late_volume"]
        print(
            f"{kind}: {ours['total_cost'] / theirs['total_cost']:.3f} of the cycle's cost, "
            f"{ours['interface_cost'] / theirs['interface_cost']:.3f} of its interfaces, "
            f"{missed / ours['ordered_volume']:.2%} short or late, {ours['moved']:.1%} moved",
            flush=True,
        )

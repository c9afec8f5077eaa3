"""Cost, gap, time and memory of the solver. Each solve has a process of its own."""

import multiprocessing
import os
import re
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from batchline.pipeline_model.outcome import SolveOptions
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.search.request import Request
from batchline.pipeline_model.search.solve import solve
from tests.benchmarks.lines import SIZES, synthetic_line
from tests.support import bundled, count_slivers

TIME_SHARE = float(os.environ.get("TIME_SHARE", "1"))
LIMIT = 120 * TIME_SHARE
HEADER = (
    "| case | cost | bound | gap | short | late | nothing short after (s) | total (s) | peak (MB) |"
)


def _measure(problem, options):
    first_seen = {}  # each cost, and after how many seconds

    def note(progress):
        if progress.cost is not None:
            first_seen.setdefault(progress.cost, progress.seconds)

    solution = solve(Request(problem, SolveOptions(**{"gap": 0.0, **options}), report=note))
    replayed = replay(problem, solution.outcome.operations)
    assert replayed.valid, replayed.violations
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return {
        "cost": replayed.costs.total,
        "bound": solution.lower_bound,
        "gap": solution.gap,
        "short": replayed.costs.backorder_volume,
        "late": replayed.costs.late_volume,
        "pumped": replayed.costs.pumped_volume,
        "deliveries": replayed.costs.deliveries,
        "slivers": count_slivers(problem, solution.outcome.operations),
        "served": solution.outcome.served_seconds,
        "first_seen": first_seen,
        "seconds": solution.solve_seconds,
        "peak": int(peak[1]) / 1024,
    }


def measured(problem, **options):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, problem, {"time_limit": 120, **options}).result()


def measure(label, problem, **options):
    r = measured(problem, **options)
    served = "" if r["served"] is None else f"{r['served']:.1f}"
    print(
        f"| {label} | {r['cost']:,.0f} | {r['bound']:,.0f} | {r['gap']:.2%} | {r['short']:,.0f} "
        f"| {r['late']:,.0f} | {served} | {r['seconds']:.1f} | {r['peak']:.0f} |",
        flush=True,
    )
    return r


def _header():
    print(HEADER, "|---" * 9 + "|", sep="\n")


def published():
    _header()
    problem = bundled("paper-2").problem
    tight = measure("paper-2", problem, gap=0)
    paper = measure("paper-2, published", problem, gap=0, formulation="published", time_limit=1200)
    print(f"\nThe default is {paper['seconds'] / tight['seconds']:.0f} times sooner.")


def seeds():
    for size in SIZES:
        _header()
        gap = 0.01 if "week" in size else 0.05
        results = [
            measure(f"{size} {seed}", synthetic_line(size, seed)[0], gap=gap, time_limit=LIMIT)
            for seed in range(10)
        ]
        met = sum(r["short"] == 0 and r["gap"] <= gap for r in results)
        print(f"\n{size}: {met} of 10 have nothing short and a gap of {gap:.0%} or less.\n")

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

TIME_SHARE = float(os.environ.get("TIME_SHARE", "1"))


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
        "first_seen": first_seen,
        "seconds": solution.solve_seconds,
        "peak": int(peak[1]) / 1024,
    }


def measured(problem, **options):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, problem, options).result()

"""Compiles the planner's inner loops, or loads them from the cache, before any clock starts."""

from __future__ import annotations

import logging
import threading
from contextlib import nullcontext
from functools import cache
from random import Random

from filelock import FileLock

from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.planning.compiled import cache_folder
from batchline.pipeline_model.planning.effort import Effort
from batchline.pipeline_model.planning.parameters import Parameters
from batchline.pipeline_model.planning.planner import LinePlanner
from batchline.pipeline_model.problem import OpeningBatch, Problem, Product, Station

# The arrays of every line have the same types, so the smallest will do.
SMALLEST = Problem(
    name="smallest",
    slots=2,
    slot_hours=1.0,
    stations=(Station("source", 0.0, True, False, 1.0, 1.0), Station("depot", 100.0, False, True)),
    products=(Product("product", 1.0),),
    interfaces=(),
    pumping_costs=(),
    linefill=(OpeningBatch("batch", "product", 100.0),),
    inventory=(),
    demand=(),
    backorder_cost=1.0,
)
log = logging.getLogger(__name__)
_one_thread = threading.Lock()


def _run_once() -> None:
    LinePlanner(Line(SMALLEST), Parameters()).improve(None, Effort(1), Random(0))


@cache
def _warm_up() -> None:
    folder = cache_folder()
    is_cached = folder and (folder / "done").exists()
    if not is_cached:
        again = "only once" if folder else "every time, as no cache folder can be written"
        log.warning("Compiling the planner. This takes a minute or two, and happens %s.", again)
    # Processes that start together let one of them compile.
    with FileLock(folder / "lock") if folder and not is_cached else nullcontext():
        _run_once()
        if folder:
            (folder / "done").touch()


def warm_up() -> None:
    """Return once the planner is ready to run."""
    with _one_thread:
        _warm_up()

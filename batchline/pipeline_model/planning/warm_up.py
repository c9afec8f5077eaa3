"""Compiles the planner's inner loops, or loads them from the cache, before any clock starts."""

from __future__ import annotations

import logging
import threading
from functools import cache
from pathlib import Path
from random import Random

from filelock import FileLock

from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.planning.compiled import SEAL, cache_folder, checksums, is_complete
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


def _remove_damaged(folder: Path) -> None:
    """Remove each file that is empty, as after a power cut, or that differs from its checksum."""
    sealed = (folder / SEAL).read_text("utf-8", "replace") if (folder / SEAL).exists() else ""
    for line in checksums(folder).splitlines():
        path = folder / line.split()[1]
        if not path.stat().st_size or (path.name in sealed and line not in sealed):
            path.unlink()


def _compile_into(folder: Path) -> None:
    """Compile what the cache lacks. Processes that start together let one of them do it."""
    with FileLock(folder / "lock"):
        _remove_damaged(folder)
        _run_once()
        (folder / SEAL).write_bytes(checksums(folder).encode())


@cache
def _warm_up() -> None:
    folder = cache_folder()
    if not (folder and is_complete(folder)):
        again = "only once" if folder else "every time, as no cache folder can be written"
        log.warning("Compiling the planner. This takes a minute or two, and happens %s.", again)
        if folder:
            _compile_into(folder)
    _run_once()


def warm_up() -> None:
    """Return once the planner is ready to run."""
    with _one_thread:
        _warm_up()

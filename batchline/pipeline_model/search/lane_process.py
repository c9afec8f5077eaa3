"""Runs a lane in a process of its own. Two threads would spend most of their time taking turns.

It is a plain subprocess: `multiprocessing` would run the caller's script again, and may not start
from a pool's worker.
"""

from __future__ import annotations

import logging
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import IO

from batchline.pipeline_model.search.board import Post
from batchline.pipeline_model.search.lane import Assignment, run_lane
from batchline.pipeline_model.solver.highs import Budget

TICK = 0.02  # seconds between two readings of its work clock
MAIN = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
log = logging.getLogger(__name__)


def can_start() -> bool:
    """Where Python is embedded in another program, `sys.executable` is that program."""
    return Path(sys.executable or "").name.lower().startswith("python")


class LaneProcess:
    """Raises OSError if the system will not start one."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-c", MAIN, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C is for the search to answer
        )

    def run(self, assignment: Assignment, budget: Budget, post: Callable[[Post], None]) -> None:
        """As `run_lane`. If the process dies, the lane runs here, where an error would show."""
        started_at = budget.work
        with suppress(OSError, EOFError, pickle.UnpicklingError), self._process:
            self._follow(assignment, budget, post)
        if budget.work < inf and budget.seconds_left > 0:
            log.warning("The search's second process ended early. It goes on in a thread.")
            budget.work = started_at
            run_lane(assignment, budget, post)

    def _follow(self, assignment: Assignment, budget: Budget, post: Callable[[Post], None]) -> None:
        orders, reports = self._process.stdin, self._process.stdout
        assert orders and reports
        sent = replace(assignment, request=assignment.request.detached())
        pickle.dump((sent, budget.deadline, budget.work), orders)
        orders.close()
        while True:
            budget.work, found = pickle.load(reports)
            if found:
                post(found)

    def stop(self) -> None:
        """From any thread."""
        self._process.kill()
        self._process.wait()


class _Reporter:
    """Sends the work clock with each post, and alone in between."""

    def __init__(self, pipe: IO[bytes], budget: Budget) -> None:
        self._pipe, self._budget, self._lock = pipe, budget, threading.Lock()

    def send(self, found: Post | None = None) -> None:
        with self._lock:
            try:
                pickle.dump((self._budget.work, found), self._pipe)
                self._pipe.flush()
            except OSError:  # the search is gone
                os._exit(1)

    def tick(self) -> None:
        while True:
            self.send()
            time.sleep(TICK)


def serve() -> None:
    """The process's own side: one lane, from standard input to standard output."""
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # nothing that a library prints may get into the reports
    assignment, deadline, work = pickle.load(sys.stdin.buffer)
    budget = Budget(deadline, work=work)
    reporter = _Reporter(pipe, budget)
    threading.Thread(target=reporter.tick, daemon=True).start()
    run_lane(assignment, budget, reporter.send)
    reporter.send()

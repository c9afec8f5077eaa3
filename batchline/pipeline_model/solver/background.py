"""Runs work off the calling thread.

That thread then stays free for Ctrl-C, a timeout or a cancellation. And HiGHS keeps a scheduler for
each thread, so the caller's own use of HiGHS and ours never meet.
"""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import copy_context
from typing import TypeVar

T = TypeVar("T")
SHORT_TURN = 5e-6  # seconds


@contextmanager
def taking_short_turns() -> Iterator[None]:
    """Each numpy call gives up the interpreter's lock, and waits a whole turn to get it back.

    At the usual 5 ms, a thread of plain Python slows a planner beside it thirtyfold.
    """
    usual = sys.getswitchinterval()
    sys.setswitchinterval(min(usual, SHORT_TURN))
    try:
        yield
    finally:
        if usual > 2 * SHORT_TURN:  # or else another search, or the caller, has set it
            sys.setswitchinterval(usual)


def in_background(work: Callable[[], T], *, may_be_left: bool = False) -> Future[T]:
    """Start the work in a thread of its own. Unless it may be left, the process waits for it."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    name = "batchline-reader" if may_be_left else "batchline-solver"
    threading.Thread(target=copy_context().run, args=(run,), name=name, daemon=may_be_left).start()
    return future

"""Runs work off the calling thread.

That thread then stays free for Ctrl-C, a timeout or a cancellation. And HiGHS keeps a scheduler for
each thread, so the caller's own use of HiGHS and ours never meet.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")


def in_background(work: Callable[[], T]) -> Future[T]:
    """Start the work in a thread of its own."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, name="batchline-solver").start()
    return future

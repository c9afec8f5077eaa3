"""Worker processes that end with the run that has started them, however that ends."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import closing, contextmanager, suppress
from typing import Any, TypeVar

import loky

from batchline.data_contracts.plan import Plan

Work = TypeVar("Work")
POLL_SECONDS = 0.2


def worker_count(workers: int | None, jobs: int) -> int:
    """Return how many workers to start: by default one a core, and at most one a job."""
    return max(1, min(workers or loky.cpu_count(), jobs))


def follow_parent(pipe: Any) -> None:
    """Have this worker leave Ctrl-C to its parent, and end when the parent's pipe closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        with suppress(EOFError, OSError):
            pipe.recv()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def lifeline() -> Iterator[Any]:
    """Give the pipe for `follow_parent`. It closes on leaving, and also if we are killed."""
    theirs, ours = multiprocessing.Pipe(duplex=False)
    with closing(ours):
        yield theirs


def _here(work: Callable[[Work], Plan], item: Work) -> Future[Plan]:
    future: Future[Plan] = Future()
    try:
        future.set_result(work(item))
    except Exception as error:
        future.set_exception(error)
    else:
        if future.result().record.stopped == "interrupted":
            raise KeyboardInterrupt  # Ctrl-C ends the whole run, not just this plan
    return future


def in_processes(
    work: Callable[[Work], Plan],
    items: Sequence[Work],
    workers: int | None,
    tell: Callable[[int], None] = lambda done: None,
) -> list[Future[Plan]]:
    """Make a plan of each item, without Prefect. On the way, tell how many are done."""
    futures: list[Future[Plan]] = []
    if (count := worker_count(workers, len(items))) == 1:
        for item in items:
            futures.append(_here(work, item))
            tell(len(futures))
        return futures
    with lifeline() as pipe:
        pool = loky.ProcessPoolExecutor(count, initializer=follow_parent, initargs=(pipe,))
        try:
            futures = [pool.submit(work, item) for item in items]
            while wait(futures, POLL_SECONDS).not_done:
                tell(sum(future.done() for future in futures))
        finally:
            pool.shutdown(kill_workers=True)
    return futures

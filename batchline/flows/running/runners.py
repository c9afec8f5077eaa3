"""Where independent plans are solved: here, in worker processes, or on a Dask cluster."""

from __future__ import annotations

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager, suppress
from typing import Generic, TypeVar

import loky
import psutil

from batchline.data_contracts.findings import InputError
from batchline.data_contracts.plan import Plan
from batchline.flows.days.steps import Job, run_job
from batchline.watchdog import is_alive

Work = TypeVar("Work")
Submit = Callable[[Job], "Future[Plan]"]


def worker_count(workers: int | None, jobs: int) -> int:
    """Return how many workers to start: by default one a core, and at most one a job."""
    return max(1, min(workers or loky.cpu_count(), jobs))


@contextmanager
def runner(workers: int, dask: str | None) -> Iterator[Submit]:
    """Leaving it stops whatever is still being solved."""
    if dask:
        with _cluster(dask) as submit:
            yield submit
    elif workers == 1:
        yield _here
    else:
        with closing(_Workers(workers, run_job)) as pool:
            yield pool.submit


def in_parallel(
    work: Callable[[Work], Plan], items: Sequence[Work], workers: int | None
) -> list[Plan]:
    """Return the plan that a function makes of each item, in their order."""
    with closing(_Workers(worker_count(workers, len(items)), work)) as pool:
        return [future.result() for future in list(map(pool.submit, items))]


class _Workers(Generic[Work]):
    """Each process has an executor to itself, so that one's death breaks no other."""

    def __init__(self, count: int, work: Callable[[Work], Plan]) -> None:
        self._work = work
        self._threads = ThreadPoolExecutor(count)
        self._executors: dict[int, loky.ProcessPoolExecutor] = {}
        self._lock = threading.Lock()
        self._closed = False

    def submit(self, job: Work) -> Future[Plan]:
        return self._threads.submit(self._run, job)

    def _run(self, job: Work) -> Plan:
        try:
            return self._start(job).result()
        except BrokenProcessPool:  # its worker died, so try once more on a new one
            self._executors.pop(threading.get_ident()).shutdown(wait=False)
            return self._start(job).result()

    def _start(self, job: Work) -> Future[Plan]:
        with self._lock:
            if self._closed:
                raise CancelledError
            if (thread := threading.get_ident()) not in self._executors:
                self._executors[thread] = loky.ProcessPoolExecutor(
                    1, initializer=_follow_parent, initargs=(os.getpid(),)
                )
            future: Future[Plan] = self._executors[thread].submit(self._work, job)
            return future

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for executor in list(self._executors.values()):
            executor.shutdown(wait=True, kill_workers=True)
        self._threads.shutdown(cancel_futures=True)


def _here(job: Job) -> Future[Plan]:
    future: Future[Plan] = Future()
    try:
        plan = run_job(job)
    except Exception as error:
        future.set_exception(error)
    else:
        if plan.summary["stopped"] == "interrupted":
            raise KeyboardInterrupt  # Ctrl-C ends the whole run, not just this plan
        future.set_result(plan)
    return future


def _follow_parent(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and ends if the parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while is_alive(process):
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Submit]:
    try:
        from batchline.flows.running.cluster import dask_runner
    except ImportError:
        remedy = 'Install Batchline with its extra: pip install ".[dask]".'
        raise InputError.about("--dask", "prefect-dask is not installed.", remedy) from None
    with dask_runner(address) as submit:
        yield submit

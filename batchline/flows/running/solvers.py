"""Where the `solve` task runs: in the flow's own process, or on one of Prefect's task runners."""

from __future__ import annotations

import contextvars
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib.machinery import ModuleSpec
from typing import Any

from prefect import get_client, get_run_logger
from prefect.exceptions import PrefectException
from prefect.settings import PREFECT_API_URL, temporary_settings
from prefect.states import Crashed
from prefect.task_runners import ProcessPoolTaskRunner

from batchline.data_contracts.findings import InputError
from batchline.flows.running.processes import follow_parent, lifeline
from batchline.flows.running.tasks import Job, solve

ATTEMPTS = 2  # for a job whose worker dies
Submit = Callable[[Job], Callable[[], Job]]  # it starts a job, and gives what waits for its end


class WorkerDiedError(Exception):
    """The process that was solving a job has been killed, again and again."""


def here(job: Job) -> Callable[[], Job]:
    """Solve a job in this process, once its result is asked for."""
    return partial(solve, job.case.date, job)


@contextmanager
def _without_running_main_again() -> Iterator[None]:
    """Keep new processes from running the user's script, which need not guard its top level.

    Python does not import a main module again if its name is `__main__`, as a package's is.
    """
    main = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


class _Processes:
    """Each worker process has a task runner to itself, since one's death breaks a whole pool."""

    def __init__(self, pipe: Any) -> None:
        self.pipe = pipe
        self.api_url = str(get_client(sync_client=True).api_url)
        self.idle: list[ProcessPoolTaskRunner] = []
        self.started = ExitStack()
        self.is_called_off = False

    def _runner(self) -> ProcessPoolTaskRunner:
        with suppress(IndexError):
            return self.idle.pop()
        runner = ProcessPoolTaskRunner(1, initializer=follow_parent, initargs=(self.pipe,))
        return self.started.enter_context(runner)

    def solve(self, job: Job) -> Job:
        """Return the job once it is done. If its worker dies, a new one tries again."""
        date = job.case.date
        for _ in range(ATTEMPTS):
            runner = self._runner()
            # Without the address, a worker would start a temporary server of its own.
            with temporary_settings({PREFECT_API_URL: self.api_url}):
                future = runner.submit(solve, {"date": date, "job": job})
            try:
                future.wait()
            except BrokenProcessPool:
                if self.is_called_off:
                    raise
                get_run_logger().warning("%s: The worker that was solving it has died.", date)
                with get_client(sync_client=True) as client, suppress(PrefectException):
                    client.set_task_run_state(future.task_run_id, Crashed(), force=True)
                continue
            self.idle.append(runner)
            done: Job = future.result()
            return done
        raise WorkerDiedError(f"Its worker died {ATTEMPTS} times. It may have run out of memory.")


@contextmanager
def _in_processes(count: int) -> Iterator[Submit]:
    with _without_running_main_again(), ExitStack() as connected:
        processes = _Processes(connected.enter_context(lifeline()))
        with processes.started, ThreadPoolExecutor(count) as threads:
            try:
                yield (
                    lambda job: (
                        threads.submit(contextvars.copy_context().run, processes.solve, job).result
                    )
                )
            except BaseException:
                processes.is_called_off = True
                threads.shutdown(wait=False, cancel_futures=True)
                connected.close()  # this ends the workers, which a task runner would wait for
                raise


@contextmanager
def solvers(workers: int, dask: str | None) -> Iterator[Submit]:
    """Give a function that starts a job. Leaving stops whatever is still being solved."""
    if dask:
        try:
            from batchline.flows.running.cluster import on_cluster
        except ImportError:
            remedy = 'Install Batchline with its extra: pip install ".[dask]".'
            raise InputError.about("--dask", "prefect-dask is not installed.", remedy) from None
        with on_cluster(dask) as submit:
            yield submit
    elif workers > 1:
        with _in_processes(workers) as submit:
            yield submit
    else:
        yield here

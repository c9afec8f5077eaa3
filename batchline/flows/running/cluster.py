"""Solves jobs as Prefect tasks on a Dask cluster. Imported only when one is asked for."""

from __future__ import annotations

import pickle
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from typing import Any

import distributed
from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect_dask.task_runners import DaskTaskRunner

from batchline.data_contracts.findings import InputError
from batchline.data_contracts.plan import Plan
from batchline.flows.days.steps import Job, on_progress, run_job
from batchline.pipeline_model.outcome import Progress

dask: Any = distributed


@task(name="solve", cache_policy=NO_CACHE, persist_result=False)
def solve_on_worker(job: bytes, called_off: str) -> Plan:
    """Solve a pickled job until it ends or is called off."""
    # A task is pickled with its globals, so the work lives in a function that goes by name.
    return _solve_unless_called_off(pickle.loads(job), called_off)


def _solve_unless_called_off(job: Job, called_off: str) -> Plan:
    """Dask cannot stop a running task, so the solver looks for an event once a second."""
    event = dask.Event(called_off)
    looked = time.monotonic()

    def stop_if_called_off(_: Progress) -> None:
        nonlocal looked
        if time.monotonic() - looked > 1:
            looked = time.monotonic()
            if event.is_set():
                raise RuntimeError("The run was called off.")

    token = on_progress.set(stop_if_called_off)
    try:
        return run_job(job)
    finally:
        on_progress.reset(token)


@contextmanager
def dask_runner(address: str) -> Iterator[Callable[[Job], Future[Plan]]]:
    """Give a function that sends a job to the cluster."""
    called_off = f"batchline-{uuid.uuid4()}"
    with ExitStack() as stack:
        try:
            runner: Any = stack.enter_context(
                DaskTaskRunner(address=address, client_kwargs={"timeout": 15})
            )
            event = dask.Event(called_off, runner.client)
        except (OSError, ValueError) as error:
            remedy = "Give a running scheduler's address, like tcp://127.0.0.1:8786."
            raise InputError.about(
                "--dask", f"No Dask scheduler answers: {error}.", remedy
            ) from None
        futures: list[Future[Plan]] = []

        def submit(job: Job) -> Future[Plan]:
            # Sent as bytes, or Prefect and Dask would each take the job apart to look for futures.
            remote = runner.submit(
                solve_on_worker, {"job": pickle.dumps(job), "called_off": called_off}
            )
            futures.append(future := Future[Plan]())
            threading.Thread(target=_relay, args=(remote, future), daemon=True).start()
            return future

        try:
            yield submit
        finally:
            if not all(future.done() for future in futures):
                event.set()


def _relay(remote: Any, future: Future[Plan]) -> None:
    try:
        future.set_result(remote.result())
    except Exception as error:
        future.set_exception(error)

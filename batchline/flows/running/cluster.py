"""Runs the `solve` task on a Dask cluster. This is imported only when one is asked for."""

from __future__ import annotations

import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import distributed
from prefect_dask.task_runners import DaskTaskRunner

from batchline.data_contracts.findings import InputError
from batchline.flows.days.solving import on_progress
from batchline.flows.running.tasks import Job, solve
from batchline.pipeline_model.outcome import Progress

dask: Any = distributed
CONNECT_SECONDS = 15
LOOK_SECONDS = 1.0


class _ClusterJob(Job):
    """Dask cannot stop a running task, so the search looks for an event now and then."""

    def __init__(self, job: Job, called_off: str) -> None:
        super().__init__(job.case, job.options)
        self.called_off = called_off

    def search(self) -> None:
        event = dask.Event(self.called_off)
        looked = 0.0

        def stop_if_called_off(_: Progress) -> None:
            nonlocal looked
            if time.monotonic() - looked > LOOK_SECONDS:
                looked = time.monotonic()
                if event.is_set():
                    raise RuntimeError("The run was called off.")

        token = on_progress.set(stop_if_called_off)
        try:
            super().search()
        finally:
            on_progress.reset(token)


@contextmanager
def on_cluster(address: str) -> Iterator[Callable[[Job], Callable[[], Job]]]:
    """Give a function that sends a job to the cluster."""
    called_off = f"batchline-{uuid.uuid4()}"
    with ExitStack() as stack:
        try:
            runner: Any = stack.enter_context(
                DaskTaskRunner(address=address, client_kwargs={"timeout": CONNECT_SECONDS})
            )
            stack.callback(dask.Event(called_off, runner.client).set)
        except (OSError, ValueError) as error:
            remedy = "Give a running scheduler's address, like tcp://127.0.0.1:8786."
            raise InputError.about(
                "--dask", f"No Dask scheduler answers: {error}.", remedy
            ) from None
        yield (
            lambda job: (
                runner.submit(
                    solve, {"date": job.case.date, "job": _ClusterJob(job, called_off)}
                ).result
            )
        )

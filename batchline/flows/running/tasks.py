"""The tasks that plan one date. The daily run, a backfill and catching up all run these.

None is cached, since a cached result would outlive a corrected file.
"""

from __future__ import annotations

import datetime as dt
import time
from dataclasses import replace
from typing import Any

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.utilities.annotations import quote

from batchline.data_contracts.case import Case
from batchline.data_contracts.inputs import loading
from batchline.data_contracts.places import Place
from batchline.data_contracts.plan import Plan
from batchline.flows.days import opening, solving
from batchline.flows.days.metering import with_meters_noted
from batchline.flows.running import notices
from batchline.flows.store import Store, StoreBusyError
from batchline.pipeline_model.outcome import Outcome, SolveOptions
from batchline.pipeline_model.search.request import Request, unwatched
from batchline.pipeline_model.search.solve import find_schedule


def whole(value: Any) -> Any:
    """Pass a large value to a task without Prefect searching through it for futures."""
    return quote(value)


class Job:
    """One search. It is no dataclass, so that Prefect and Dask send it on without looking in."""

    request: Request
    outcome: Outcome
    seconds: float

    def __init__(self, case: Case, options: SolveOptions) -> None:
        self.case = case
        self.options = options

    def search(self) -> None:
        """Find the schedule. This may run in another process."""
        request = solving.request_for(self.case, self.options)
        self.outcome = find_schedule(request)
        self.seconds = request.elapsed
        self.request = replace(request, report=unwatched)

    def plan(self) -> Plan:
        """Replay the schedule. The time for which it has waited does not count as solving."""
        request = replace(self.request, started=time.monotonic() - self.seconds)
        return solving.finish(self.case, request, self.outcome)


@task(cache_policy=NO_CACHE, persist_result=False, task_run_name="ingest-{date}")
def ingest(folder: Place, date: dt.date, tables: dict[str, Place]) -> loading.Ingested:
    """Find and read the day's files."""
    ingested = loading.ingest(folder, date, tables)
    if ingested.findings.is_table_missing:
        loading.validate(ingested)  # this raises, so that a table which may yet come is retried
    return ingested


@task(cache_policy=NO_CACHE, persist_result=False, task_run_name="validate-{date}")
def validate(date: dt.date, ingested: loading.Ingested) -> Case:
    """Parse and check them."""
    return loading.validate(ingested)


@task(cache_policy=NO_CACHE, persist_result=False, task_run_name="open_line-{date}")
def open_line(date: dt.date, case: Case, previous: Plan | None) -> Case:
    """Carry or reconcile the line fill."""
    return opening.open_day(case, previous)


@task(cache_policy=NO_CACHE, persist_result=False, task_run_name="solve-{date}")
def solve(date: dt.date, job: Job) -> Job:
    """Search for the plan."""
    job.search()
    return job


@task(cache_policy=NO_CACHE, persist_result=False, task_run_name="replay-{date}")
def replay(date: dt.date, job: Job) -> Plan:
    """Check the schedule, cost it and explain its shortfalls."""
    return with_meters_noted(job.plan())


@task(cache_policy=NO_CACHE, persist_result=False, task_run_name="store_plan-{date}")
def store_plan(date: dt.date, plan: Plan, store: Store) -> None:
    """Store the plan and announce it. One that is kept for a busy store is announced too."""
    for warning in plan.record.warnings:
        get_run_logger().warning("%s: %s", date, warning)
    try:
        store.save(plan)
    except StoreBusyError:
        notices.announce_plan(plan)
        raise
    notices.announce_plan(plan)

"""Which dates a scheduled run is for, and which the schedule has missed."""

from __future__ import annotations

import datetime as dt
from contextlib import suppress
from uuid import UUID

from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.sorting import FlowRunSort
from prefect.states import Scheduled

from batchline.data_contracts.case import ONE_DAY
from batchline.data_contracts.inputs.loading import load_settings
from batchline.data_contracts.places import Place
from batchline.data_contracts.reading.folder import dated_folders, has_own_table
from batchline.flows.store import Store

WAITING = ("SCHEDULED", "PENDING")
DROPPED = ("CANCELLED", "CANCELLING", "CRASHED")


def date_of(case: Place, scheduled: dt.datetime) -> dt.date:
    """Return the date that a scheduled run is for, however late it starts.

    That is the date on the case's clocks, so a run before `day_start` plans the coming day.
    """
    return scheduled.astimezone(load_settings(case).zone).date()


def _folder_dates(case: Place) -> list[dt.date]:
    dates = []
    for name in dated_folders(case):
        with suppress(ValueError):
            dates.append(dt.date.fromisoformat(name))
    return dates


def is_overtaken(case: Place, date: dt.date, scheduled: dt.datetime) -> bool:
    """Return whether a later day is due than the one that a run is for."""
    today = date_of(case, dt.datetime.now(dt.UTC))
    a_day_late = dt.datetime.now(dt.UTC) - scheduled >= ONE_DAY
    return date < today and (
        a_day_late or any(date < later <= today for later in _folder_dates(case))
    )


def _runs(case: Place, deployment: UUID | str, states: tuple[str, ...]) -> dict[dt.date, FlowRun]:
    """Return a deployment's latest runs that were due by now, by their dates."""
    wanted = FlowRunFilter.model_validate(
        {
            "deployment_id": {"any_": [deployment]},
            "state": {"type": {"any_": states}},
            "expected_start_time": {"before_": dt.datetime.now(dt.UTC)},
        }
    )
    with get_client(sync_client=True) as client:
        runs = client.read_flow_runs(
            flow_run_filter=wanted, sort=FlowRunSort.EXPECTED_START_TIME_DESC
        )
    return {
        dt.date.fromisoformat(
            str(run.parameters.get("date") or date_of(case, run.expected_start_time))
        ): run
        for run in runs
        if run.expected_start_time
    }


def missed_before(case: Place, date: dt.date, store: Store, deployment: str) -> list[dt.date]:
    """Return the earlier dates with a folder since the last stored plan.

    With none stored, they go back to the first run that still waits, or to a measured line fill.
    """
    earlier = [day for day in _folder_dates(case) if day < date]
    if not earlier:
        return []
    if last := store.latest(load_settings(case).name, date - ONE_DAY):
        return [day for day in earlier if day > last.case.date]
    days = (day for day in (date, *reversed(earlier)) if has_own_table(case, day, "linefill"))
    measured = next(days, date)
    first = min([measured, *_runs(case, deployment, WAITING)])
    return [day for day in earlier if day >= first]


def queue_missed(case: Place, store: Store, deployment: UUID) -> None:
    """Add a run for each date up to today that a stopped schedule has left without a plan."""
    settings = load_settings(case)
    folders = _folder_dates(case)
    today = date_of(case, dt.datetime.now(dt.UTC))
    last = store.latest(settings.name, today)
    since = last.case.date if last else dt.date.min
    missed = {*(folders if last else ()), *_runs(case, deployment, DROPPED)}
    missed -= _runs(case, deployment, WAITING).keys()
    with get_client(sync_client=True) as client:
        for date in sorted(date for date in missed if since < date <= today):
            due = min(settings.start_of(date), dt.datetime.now(dt.UTC))
            client.create_flow_run_from_deployment(deployment, state=Scheduled(scheduled_time=due))

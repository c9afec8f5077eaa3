"""The flow that plans one date: ingest, validate, solve, replay, store."""

import datetime as dt
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from prefect import flow, get_run_logger
from prefect.runtime import deployment, flow_run

from batchline.data_contracts.case import ONE_DAY, Case
from batchline.data_contracts.findings import InputError
from batchline.data_contracts.inputs.loading import load_settings
from batchline.data_contracts.places import Place, place, places_by_name
from batchline.data_contracts.plan import Plan, PlanHeldError
from batchline.flows.days.scenarios import hedged
from batchline.flows.days.surprises import surprises
from batchline.flows.report.folder import check_out_folder, write_plan
from batchline.flows.report.handouts import write_handouts
from batchline.flows.running import notices, schedule
from batchline.flows.running.many_dates import plan_dates
from batchline.flows.running.one_date import Run, refuse_relative
from batchline.flows.store import DEFAULT_PATH, Store, StoreBusyError
from batchline.pipeline_model.outcome import SolveOptions


@dataclass(frozen=True)
class _Outputs:
    """Where a run writes its plan, besides the store."""

    out: "Place | None"
    handouts: "Place | None"
    xlsx: bool

    def check(self, date: dt.date) -> None:
        for folder in filter(None, (self.out, self.handouts)):
            check_out_folder(_folder_for(folder, date))

    def write(self, plan: Plan, store: Store) -> None:
        date = plan.case.date
        if self.out:
            write_plan(plan, _folder_for(self.out, date), xlsx=self.xlsx)
        if self.handouts and not plan.record.is_held:
            write_handouts(plan, store.in_force_before(plan), _folder_for(self.handouts, date))


def _folder_for(out: Place, date: dt.date) -> Place:
    return place(str(out).replace("{date}", str(date)))


def _default_date(folder: Place, *, is_scheduled: bool) -> dt.date:
    due = flow_run.scheduled_start_time
    return schedule.date_of(folder, due) if is_scheduled else load_settings(folder).running_day(due)


def _catch_up(run: Run, date: dt.date) -> None:
    """Plan the days before this run's that have no plan yet, whichever run got its turn first."""
    if missed := schedule.missed_before(run.folder, date, run.store, deployment.id):
        plan_dates(replace(run, force=False, is_backfill=True, retries=0), missed)


def _beside_yesterday(case: Case, store: Store) -> Case:
    """Return a case without dated folders, with a warning if it differs wildly from yesterday's."""
    with suppress(StoreBusyError):
        if previous := store.latest(case.name, case.date - ONE_DAY):
            return case.with_warnings(*surprises(case, previous.case))
    return case


def _planned(run: Run, case: Case, at: str | None, outputs: _Outputs) -> Plan:
    """Plan the day in its turn. Its files are written even if the store cannot take the plan."""
    with run.store.turn_of(case.name):
        verdict = run.begin(case, run.plan_before(case), at=at)
        if verdict.message:
            get_run_logger().warning("%s: %s", case.date, verdict.message)
        plan = run.plan_of(verdict)
        try:
            run.end(verdict, plan)
        finally:
            outputs.write(plan, run.store)
    return plan


@flow(name="batchline-plan", persist_result=False)
def plan_day(
    case: str | Path,
    date: dt.date | None = None,
    db: str | Path = DEFAULT_PATH,
    out: str | Path | None = None,
    export: str | Path | None = None,
    time_limit: float | None = None,
    gap: float = 0.01,
    seed: int = 0,
    formulation: Literal["tight", "published"] = "tight",
    tables: dict[str, str | Path] | None = None,
    scenarios: str | None = None,
    spread: float = 0.15,
    xlsx: bool = False,
    retries: int = 0,
    retry_seconds: float = 300.0,
    at: str | None = None,
    handouts: str | Path | None = None,
    tries: int | None = None,
    threads: int = 2,
) -> Plan:
    """Plan one date and store the plan.

    Args:
        case: The case's folder. This and the other places may be URLs like s3://bucket/folder.
        date: The date to plan. By default the one that a deployment's run was scheduled for, and
            otherwise the day that is running.
        db: The DuckDB store.
        out: A folder for the summary, the report and the tables. {date} stands for the date.
        export: A folder in which to refresh the Parquet copies of the reporting views.
        time_limit: Seconds for all solving. By default there is no limit.
        gap: Stop when the plan is proven within this fraction of the best.
        seed: For the search and for drawn scenarios.
        formulation: The tight default, or the published model.
        tables: Tables to read from elsewhere, by name.
        scenarios: Hedge over this many drawn demand scenarios, or over those in this file.
        spread: The standard deviation of drawn orders, as a fraction of the forecast.
        xlsx: With out, also write the tables as a workbook.
        retries: How often to look again for tables that have not arrived.
        retry_seconds: The wait between looks.
        at: Plan again from this time of the day, such as 14:00.
        handouts: A folder for each station's and shipper's next days. {date} stands for the date.
        tries: The search's effort. By default it grows with the case.
        threads: How many searches run side by side.
    """
    options = SolveOptions(time_limit, gap, formulation, seed, tries, threads)
    folder = place(case)
    outputs = _Outputs(place(out), place(handouts), xlsx)
    is_scheduled = date is None and at is None and deployment.id is not None
    due = flow_run.scheduled_start_time

    def may_wait(day: dt.date) -> bool:
        """Missing tables are waited for, but not while that holds up a later day."""
        return not (deployment.id and schedule.is_overtaken(folder, day, due))

    try:
        store = Store(place(db), place(export))
        refuse_relative(db=db, export=export, out=out, handouts=handouts)
        run = Run(folder, store, options, places_by_name(tables), retries, retry_seconds, may_wait)
        date = date or _default_date(folder, is_scheduled=is_scheduled)
        notices.name_run(load_settings(folder).name, date)
        store.check()
        outputs.check(date)
        if is_scheduled:
            _catch_up(run, date)
        loaded = hedged(run.read(date), scenarios, spread, seed)
        if deployment.id and not loaded.has_days:
            loaded = _beside_yesterday(loaded, store)
        # A later day's run may have caught this one up, or a person may have adopted a plan for it.
        run = replace(run, force=not (is_scheduled and loaded.has_days))
        plan = _planned(run, loaded, at, outputs)
    except InputError as error:
        notices.announce_problems(error)
        raise
    if store.export_folder:
        store.export(store.export_folder)
    if plan.record.is_held:
        raise PlanHeldError(plan)
    return plan

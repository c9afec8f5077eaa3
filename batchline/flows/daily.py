"""The flow that plans one date: ingest, validate, solve, replay, store."""

import datetime as dt
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from prefect import flow, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.runtime import deployment, flow_run
from prefect.utilities.annotations import quote

from batchline.data_contracts.case import Case
from batchline.data_contracts.findings import InputError, NotArrivedError
from batchline.data_contracts.inputs import loading
from batchline.data_contracts.outputs.writing import check_writable
from batchline.data_contracts.plan import Plan, PlanHeldError
from batchline.flows.days import midday, steps
from batchline.flows.report.folder import check_out_folder, write_plan
from batchline.flows.report.handouts import write_handouts
from batchline.flows.report.words import is_held
from batchline.flows.running import notices, schedule
from batchline.flows.running.date_range import DateRange
from batchline.flows.store import DEFAULT_PATH, Store, StoreBusyError
from batchline.pipeline_model.outcome import Outcome, SolveOptions
from batchline.pipeline_model.search.request import Request
from batchline.pipeline_model.search.solve import find_schedule

# A cached result would outlive a corrected file.
step = task(cache_policy=NO_CACHE, persist_result=False)


def whole(value: Any) -> Any:
    """Pass a large value to a task without Prefect searching through it for futures."""
    return quote(value)


def _looks_again(case: Path, date: dt.date | None) -> Callable[..., bool]:
    """Missing tables are waited for, but not while that holds up a later day."""

    def condition(_task: Any, _run: Any, state: Any) -> bool:
        missing = isinstance(state.result(raise_on_failure=False), NotArrivedError)
        return missing and not (deployment.id and schedule.is_overtaken(case, date, started))

    started = flow_run.scheduled_start_time
    return condition


@step
def ingest(case: Path, date: dt.date | None, tables: dict[str, Path]) -> loading.Ingested:
    """Find and read the day's files."""
    ingested = loading.ingest(
        case, date or schedule.date_of(case, flow_run.scheduled_start_time), tables
    )
    if ingested.findings.table_missing:
        loading.validate(ingested)  # raises, with any other problem too
    return ingested


@step
def validate(ingested: loading.Ingested) -> Case:
    """Parse and check them."""
    return loading.validate(ingested)


@step
def open_line(case: Case, options: SolveOptions, store: Store, at: str | None) -> steps.Job:
    """Carry or reconcile the line fill."""
    store.check()
    if deployment.id and not case.has_days:
        with suppress(StoreBusyError):
            case = steps.compared_with(case, store.latest(case.name, case.date - steps.ONE_DAY))
    job = midday.job_for(case, options, store, at)
    for warning in job.case.warnings:
        get_run_logger().warning("%s", warning)
    return job


@step
def solve(request: Request) -> Outcome:
    """Search for the plan."""
    return find_schedule(request)


@step
def replay(job: steps.Job, request: Request, outcome: Outcome) -> Plan:
    """Check the schedule, cost it and explain its shortfalls."""
    return job.finish(request, outcome)


@step
def store_plan(plan: Plan, store: Store) -> None:
    """A plan kept for a busy store is announced all the same."""
    try:
        store.save(plan)
    except StoreBusyError:
        notices.announce_plan(plan)
        raise
    notices.announce_plan(plan)


def _catch_up(case: Path, store: Store, options: SolveOptions, tables: dict[str, Path]) -> None:
    """Plan the days before this run's that have no plan yet, whichever run got its turn first."""
    log = get_run_logger()
    date = schedule.date_of(case, flow_run.scheduled_start_time)
    if dates := schedule.missed_before(case, date, store, deployment.id):
        DateRange(
            case,
            dates,
            store,
            options,
            tables,
            force=False,
            save=lambda plan: store_plan(whole(plan), store),
            tell=lambda result: log.info(
                "%s %s %s", result.plan_date, result.outcome, result.message
            ),
        ).run(workers=1, dask=None)


def _plan_of(job: steps.Job, store: Store, *, may_be_stored: bool) -> Plan:
    """A later day's run may have caught this one up, or the scheduler may have adopted a plan."""
    with suppress(StoreBusyError):
        stored = store.latest(job.case.name, job.case.date) if may_be_stored else None
        if stored and stored.case.date == job.case.date and job.is_settled_by(stored):
            return stored
    request = job.request()
    return replay(whole(job), whole(request), whole(solve(whole(request))))


@dataclass(frozen=True)
class _Outputs:
    """Where a run writes, besides the store."""

    out: Path | None
    export: Path | None
    handouts: Path | None
    xlsx: bool

    def check(self, date: dt.date) -> None:
        for folder in filter(None, (self.out, self.handouts)):
            check_out_folder(_folder_for(folder, date))
        if self.export:
            check_writable(self.export)

    def publish(self, plan: Plan, store: Store) -> None:
        date = plan.case.date
        try:
            store_plan(whole(plan), store)
        except StoreBusyError:
            if self.export:
                store.export_at_next_write(self.export)
            raise
        finally:
            if self.out:
                write_plan(plan, _folder_for(self.out, date), xlsx=self.xlsx)
            if self.handouts and not is_held(plan.summary):
                write_handouts(plan, store.in_force_before(plan), _folder_for(self.handouts, date))
        if self.export:
            store.export(self.export)


def _folder_for(out: Path, date: dt.date) -> Path:
    return Path(str(out).replace("{date}", str(date)))


@flow(name="batchline-plan", persist_result=False)
def plan_day(
    case: Path,
    date: dt.date | None = None,
    db: Path = DEFAULT_PATH,
    out: Path | None = None,
    export: Path | None = None,
    time_limit: float | None = None,
    gap: float = 0.01,
    seed: int = 0,
    formulation: Literal["tight", "published"] = "tight",
    tables: dict[str, Path] | None = None,
    scenarios: str | None = None,
    spread: float = 0.15,
    xlsx: bool = False,
    retries: int = 0,
    retry_seconds: float = 300.0,
    at: str | None = None,
    handouts: Path | None = None,
    tries: int | None = None,
    threads: int = 2,
) -> Plan:
    """Plan one date and store the plan.

    Args:
        case: The case's folder.
        date: The date to plan. By default the one the run was scheduled for, in the case's zone.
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
    store = Store(db)
    outputs = _Outputs(out, export, handouts, xlsx)
    patient = ingest.with_options(
        retries=retries,
        retry_delay_seconds=retry_seconds,
        retry_condition_fn=_looks_again(case, date),
    )
    is_scheduled = date is None and at is None and deployment.id is not None
    with ExitStack() as turn:
        try:
            if deployment.id:
                store.check()
                turn.enter_context(store.turn_of(loading.load_settings(case).name))
            if is_scheduled:
                _catch_up(case, store, options, tables or {})
            checked = validate(whole(patient(case, date, tables or {})))
            checked = steps.hedged(checked, scenarios, spread, seed)
            outputs.check(checked.date)
            job = open_line(whole(checked), options, store, at)
        except InputError as error:
            notices.announce_problems(error)
            raise
        plan = _plan_of(job, store, may_be_stored=is_scheduled and checked.has_days)
        outputs.publish(plan, store)
    if is_held(plan.summary):
        raise PlanHeldError(plan)
    return plan

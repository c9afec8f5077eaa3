"""Plans a range of dates. Workers only solve; this process reads the files and writes the store."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass, replace
from pathlib import Path

from batchline.data_contracts.case import Case
from batchline.data_contracts.findings import InputError, NoFolderError
from batchline.data_contracts.inputs.loading import ingest, load_settings, validate
from batchline.data_contracts.plan import Plan, PlanHeldError
from batchline.flows.days import steps
from batchline.flows.days.opening import Handover, inherits
from batchline.flows.running.runners import Submit, runner, worker_count
from batchline.flows.store import Store, StoreBusyError
from batchline.pipeline_model.outcome import NoPlanError, SolveOptions

MOST_DATES = 4000
# After a held date, the next opens on the current plan before that.
SUCCESSES = ("planned", "skipped", "kept", "held")
on_date: ContextVar[Callable[[DateResult], None]] = ContextVar(
    "on_date", default=lambda result: None
)


@dataclass(frozen=True)
class DateResult:
    """What became of one date."""

    plan_date: str
    outcome: str  # planned, skipped, kept (for a busy store), held, failed or blocked
    exit_code: int = 0
    message: str = ""
    plan_id: str | None = None
    status: str | None = None
    total_cost: float | None = None
    backorder_volume: float | None = None
    gap: float | None = None

    @classmethod
    def of(cls, plan: Plan, outcome: str) -> DateResult:
        """Return the result of a date that has a plan."""
        keys = ("plan_id", "status", "total_cost", "backorder_volume", "gap")
        return cls(str(plan.case.date), outcome, **{key: plan.summary[key] for key in keys})


def dates_between(start: dt.date, end: dt.date) -> list[dt.date]:
    """Return the dates of a range, with both ends."""
    days = (end - start).days + 1
    if not 1 <= days <= MOST_DATES:
        remedy = f"Give a first date, and a last date up to {MOST_DATES:,} days after it."
        raise InputError.about("--from, --to", f"{start} to {end} is not a usable range.", remedy)
    return [start + dt.timedelta(days=n) for n in range(days)]


@dataclass
class DateRange:
    """`save` stores a plan, and `tell` hears of each date."""

    folder: Path
    dates: list[dt.date]
    store: Store
    options: SolveOptions
    tables: dict[str, Path]
    force: bool
    save: Callable[[Plan], None]
    tell: Callable[[DateResult], None]

    def run(self, workers: int | None, dask: str | None) -> list[DateResult]:
        """Plan the dates, and return one result for each, in order."""
        load_settings(self.folder)
        self._results: dict[dt.date, DateResult] = {}
        self._waiting: dict[dt.date, Case] = {}
        self._ready: dict[dt.date, steps.Job] = {}
        self._solving: dict[Future[Plan], dt.date] = {}
        self._solved: dict[dt.date, Plan] = {}
        self._before: dict[dt.date, dt.date | None] = {}  # the nearest earlier date with a folder
        self._read_days()
        chains = sum(not self._waits(date) for date in self._waiting)
        with runner(worker_count(workers, chains), dask) as submit:
            while self._waiting or self._ready or self._solving or self._solved:
                self._advance(submit)
                self._collect()
        return [self._results[date] for date in self.dates]

    def _read_days(self) -> None:
        for date in self.dates:
            self._before[date] = next(reversed(self._before), None)
            try:
                self._waiting[date] = validate(ingest(self.folder, date, self.tables))
            except InputError as error:
                self._fail(date, error)
                if isinstance(error, NoFolderError):
                    del self._before[date]

    def _advance(self, submit: Submit) -> None:
        """All that can start are prepared first, so none sees a plan that finished early."""
        for date in list(self._waiting):
            if not self._waits(date) or self._before[date] in self._results:
                self._prepare(date)
        if self._ready:
            date = min(self._ready)
            self._solving[submit(self._ready.pop(date))] = date
        else:
            wait(self._solving, timeout=0.2, return_when=FIRST_COMPLETED)

    def _waits(self, date: dt.date) -> bool:
        """Return whether the date opens on the plan of an earlier date in the range."""
        return self._before[date] is not None and inherits(self._waiting[date])

    def _record(self, result: DateResult) -> None:
        self._results[dt.date.fromisoformat(result.plan_date)] = result
        self.tell(result)
        on_date.get()(result)

    def _fail(self, date: dt.date, error: BaseException) -> None:
        codes = {InputError: 2, NoPlanError: 3, StoreBusyError: 4}
        code = next((code for kind, code in codes.items() if isinstance(error, kind)), 1)
        self._record(DateResult(str(date), "failed", code, str(error) or repr(error)))

    def _prepare(self, date: dt.date) -> None:
        before = self._results.get(self._before[date] or date)
        case = self._waiting.pop(date)
        if not case.problem.linefill and before and before.outcome not in SUCCESSES:
            message = f"Its line fill is carried from {before.plan_date}, which was not planned."
            self._record(DateResult(str(date), "blocked", before.exit_code, message))
            return
        try:
            job = steps.prepare(case, self.options, steps.plan_before(case, self.store))
            stored = self.store.latest(case.name, date)
        except (InputError, StoreBusyError) as error:
            self._fail(date, error)
            return
        if stored and stored.case.date == date and not self.force and job.is_settled_by(stored):
            self._record(DateResult.of(stored, "skipped"))
        else:
            self._ready[date] = job

    def _collect(self) -> None:
        for future in [future for future in self._solving if future.done()]:
            date = self._solving.pop(future)
            if error := future.exception():
                self._fail(date, error)
            else:
                self._solved[date] = future.result()
        # Plans are stored in date order, as a measured day's drift needs the plan before it.
        for date in sorted(self._solved):
            if self._before[date] in (None, *self._results):
                self._keep(self._solved.pop(date))

    def _keep(self, plan: Plan) -> None:
        if plan.case.has_days and not (
            plan.summary["carried_from"] or "before_start" in plan.summary
        ):
            with suppress(StoreBusyError):  # the plan matters more than its drift
                previous = steps.plan_before(plan.case, self.store)
                plan = plan.noting(**Handover(previous, plan.case).notes()) if previous else plan
        try:
            self.save(plan)
        except StoreBusyError as busy:
            self._record(replace(DateResult.of(plan, "kept"), exit_code=4, message=str(busy)))
        else:
            result = DateResult.of(plan, "planned")
            if plan.summary["held"]:
                message = str(PlanHeldError(plan))
                result = replace(result, outcome="held", exit_code=5, message=message)
            self._record(result)

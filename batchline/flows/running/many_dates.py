"""Plans several dates in order. One that fails stops only those that are carried from it."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any

from prefect import get_run_logger
from prefect.artifacts import create_progress_artifact, update_progress_artifact

from batchline.data_contracts.case import Case
from batchline.data_contracts.findings import InputError, NoFolderError
from batchline.data_contracts.inputs.loading import load_settings
from batchline.data_contracts.plan import Plan, PlanHeldError
from batchline.flows.days.handover import Handover
from batchline.flows.days.opening import plan_before
from batchline.flows.days.surprises import surprises
from batchline.flows.failures import described
from batchline.flows.running import notices
from batchline.flows.running.one_date import Run, Verdict
from batchline.flows.running.processes import worker_count
from batchline.flows.running.solvers import Submit, solvers
from batchline.flows.store import StoreBusyError

MOST_DATES = 4000
NEEDS_A_PERSON = 5  # the exit code of a date that is held or stale


@dataclass(frozen=True)
class DateResult:
    """What became of one date. docs/runbook.md lists the outcomes."""

    plan_date: str
    outcome: str
    exit_code: int = 0
    message: str = ""
    error: str | None = None
    warnings: tuple[str, ...] = ()
    plan_id: str | None = None
    status: str | None = None
    total_cost: float | None = None
    backorder_volume: float | None = None
    gap: float | None = None


# The command passes its display this way, since a flow's parameters must be plain data.
on_date: ContextVar[Callable[[DateResult], None]] = ContextVar(
    "on_date", default=lambda result: None
)


def dates_between(start: dt.date, end: dt.date) -> list[dt.date]:
    """Return the dates of a range, with both ends."""
    days = (end - start).days + 1
    if not 1 <= days <= MOST_DATES:
        remedy = f"Give a first date, and a last date up to {MOST_DATES:,} days after it."
        raise InputError.about("--from, --to", f"{start} to {end} is not a usable range.", remedy)
    return [start + dt.timedelta(days=n) for n in range(days)]


def _with_plan(plan: Plan, outcome: str, message: str) -> DateResult:
    keys = ("warnings", "plan_id", "status", "total_cost", "backorder_volume", "gap")
    figures = {key: getattr(plan.record, key) for key in keys}
    return DateResult(str(plan.case.date), outcome, message=message, **figures)


def _result_of(verdict: Verdict, plan: Plan) -> DateResult:
    result = _with_plan(plan, verdict.outcome, verdict.message)
    if plan.record.is_held:
        result = replace(result, outcome="held", message=str(PlanHeldError(plan)))
    if result.outcome in ("held", "stale"):
        return replace(result, exit_code=NEEDS_A_PERSON, error=result.outcome)
    return result


def _failure(date: dt.date, error: Exception) -> DateResult:
    code, details = described(error)
    result = DateResult(str(date), "failed", message=str(error) or repr(error))
    if isinstance(error, StoreBusyError) and error.plan and error.plan.case.date == date:
        result = _with_plan(error.plan, "kept", str(error))
    return replace(result, exit_code=code, error=details["error"])


def _compared_with(previous: Plan | None, plan: Plan) -> Plan:
    """Return a plan that was begun ahead of its turn, with how it differs from the one before."""
    if not previous:
        return plan
    plan = plan.noting(warnings=(*plan.record.warnings, *surprises(plan.case, previous.case)))
    handover = Handover(previous, plan.case)
    if handover.obstacle:
        return plan
    return plan.noting(drift=handover.drift, under_way=handover.under_way)


class _Dates:
    """The results so far."""

    def __init__(self, run: Run, dates: Sequence[dt.date]) -> None:
        self.run = run
        self.dates = dates
        self.results: dict[dt.date, DateResult] = {}
        self.without_folder: set[dt.date] = set()
        title = f"Dates from {dates[0]} to {dates[-1]}"
        self.progress: Any = create_progress_artifact(0.0, "batchline-progress", title)

    def record(self, result: DateResult) -> None:
        self.results[dt.date.fromisoformat(result.plan_date)] = result
        log = get_run_logger()
        tell = log.warning if result.exit_code else log.info
        tell("%s %s %s", result.plan_date, result.outcome, result.message)
        update_progress_artifact(self.progress, 100 * len(self.results) / len(self.dates))
        on_date.get()(result)

    @contextmanager
    def failing_alone(self, date: dt.date) -> Iterator[None]:
        """Make an error the result of one date, and go on with the others."""
        try:
            yield
        except Exception as error:
            if isinstance(error, NoFolderError):
                self.without_folder.add(date)
            elif isinstance(error, InputError):
                notices.announce_problems(error)
            self.record(_failure(date, error))

    def read(self) -> list[Case]:
        cases = []
        for date in self.dates:
            with self.failing_alone(date):
                cases.append(self.run.read(date))
        return cases

    def _blocker(self, case: Case) -> DateResult | None:
        """Return the result of the date that a day is carried from, if that has got no plan."""
        earlier = (
            d for d in reversed(self.dates) if d < case.date and d not in self.without_folder
        )
        before = self.results.get(next(earlier, case.date))
        is_blocking = before and before.outcome in ("failed", "blocked")
        return before if is_blocking and not case.problem.linefill else None

    def begin(self, case: Case, submit: Submit, *, is_ahead: bool) -> Verdict | None:
        """Begin a date, or record why it cannot be. One ahead of its turn sees no earlier plan."""
        if blocker := self._blocker(case):
            message = f"Its line fill is carried from {blocker.plan_date}, which was not planned."
            self.record(
                DateResult(str(case.date), "blocked", blocker.exit_code, message, blocker.error)
            )
            return None
        with self.failing_alone(case.date):
            return self.run.begin(case, None if is_ahead else self.run.plan_before(case), submit)
        return None

    def end(self, case: Case, verdict: Verdict, *, was_ahead: bool) -> None:
        with self.failing_alone(case.date):
            plan = self.run.plan_of(verdict)
            if verdict.search and plan.record.stopped == "interrupted":
                raise KeyboardInterrupt  # Ctrl-C ends the whole run, not just this plan
            if verdict.search and was_ahead and not plan.case.start_hour:
                with suppress(StoreBusyError):  # the plan matters more than its drift
                    plan = _compared_with(plan_before(case, self.run.store), plan)
            self.run.end(verdict, plan)
            self.record(_result_of(verdict, plan))


def plan_dates(
    run: Run, dates: Sequence[dt.date], workers: int | None = 1, dask: str | None = None
) -> list[DateResult]:
    """Plan the dates, and return one result for each, in order.

    A date that takes nothing from the one before it is begun at once, so that such dates are solved
    side by side. Their plans are the same for any number of workers. All are stored in order.
    """
    name = load_settings(run.folder).name
    work = _Dates(run, dates)
    cases = work.read()
    ahead = {case.date for case in cases[1:] if not case.needs_plan_before}
    count = worker_count(workers, 1 + len(ahead))
    with run.store.turn_of(name), solvers(count, dask) as submit:
        begun = {
            case.date: work.begin(case, submit, is_ahead=case.date in ahead)
            for case in cases
            if case is cases[0] or case.date in ahead
        }
        for case in cases:
            if case.date not in begun:
                begun[case.date] = work.begin(case, submit, is_ahead=False)
            if verdict := begun.pop(case.date):
                work.end(case, verdict, was_ahead=case.date in ahead)
    return [work.results[date] for date in dates]

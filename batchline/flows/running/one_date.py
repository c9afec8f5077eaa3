"""The one path by which a date is planned, be it by the daily run, a backfill or catching up.

`read` gives the date's case. `begin` opens it on the plan before, and decides whether a stored plan
still stands. If none does, it starts the search. `plan_of` waits for that, and `end` stores the
plan. The caller must hold the pipeline's turn from `begin` to `end`.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

from prefect.context import FlowRunContext

from batchline.data_contracts.case import Case
from batchline.data_contracts.findings import InputError, NotArrivedError
from batchline.data_contracts.fingerprint import changed_inputs, changed_options
from batchline.data_contracts.places import AnyPlace, Place, place
from batchline.data_contracts.plan import Plan
from batchline.data_contracts.reading.folder import has_own_table
from batchline.flows.days import opening
from batchline.flows.days.metering import has_other_meters, remetered
from batchline.flows.days.midday import Time
from batchline.flows.running import notices, tasks
from batchline.flows.running.solvers import Submit, here
from batchline.flows.running.tasks import Job, whole
from batchline.flows.store import Store
from batchline.pipeline_model.outcome import SolveOptions


@dataclass(frozen=True)
class Verdict:
    """What is to become of a date. It has a plan already, or a search that will give it one."""

    outcome: Literal["planned", "skipped", "stale", "held"]
    plan: Plan | None = None
    search: Callable[[], Job] | None = None
    message: str = ""


def refuse_relative(**paths: AnyPlace | None) -> None:
    """On a worker, refuse a relative path. Its folder is thrown away after the run."""
    context = FlowRunContext.get()
    if context and context.flow_run and context.flow_run.work_pool_id:
        for name, path in paths.items():
            if path and not place(path).is_absolute():
                problem = f"{path} is relative, and a worker's own folder does not outlast the run."
                raise InputError.about(
                    name, problem, "Give the deployment an absolute path or a URL."
                )


def _changes(plan: Plan, day: Case) -> list[str]:
    """Return what has changed for an opened day since one of its plans was made."""
    then = plan.record
    now = day.lineage
    is_on_same_plan = now.carried_from == then.carried_from
    is_on_same_plan &= now.inherited_from in (None, then.inherited_from)
    changed = changed_inputs(plan.case, day)
    return changed if is_on_same_plan else ["the plan before it", *changed]


def _as_stale(plan: Plan, changes: list[str]) -> Verdict:
    date = plan.case.date
    if not changes:
        message = "It is unchanged, but builds on an earlier day that is stale. Mend that first."
        return Verdict("stale", plan, message=message)
    how = "adopted" if plan.record.adopted else f"made at {plan.case.local_time(0):%H:%M}"
    message = (
        f"Its plan was {how}, so it is left alone. But this has changed since: "
        f"{', '.join(changes)}. Adopt a schedule that fits, or plan it again with "
        f"`batchline backfill CASE --from {date} --to {date} --force`, and then backfill the rest."
    )
    return Verdict("stale", plan, message=message)


@dataclass(frozen=True)
class Run:
    """What the dates of one flow run have in common."""

    folder: Place
    store: Store
    options: SolveOptions
    tables: dict[str, Place] = field(default_factory=dict)
    retries: int = 0
    retry_seconds: float = 0.0
    may_wait: Callable[[dt.date], bool] = lambda date: True
    force: bool = False  # a date is planned even if a stored plan still stands
    is_backfill: bool = False

    def read(self, date: dt.date) -> Case:
        """Return a date's case. Tables that have not arrived are looked for again."""

        def looks_again(_task: Any, _run: Any, state: Any) -> bool:
            is_missing = isinstance(state.result(raise_on_failure=False), NotArrivedError)
            return is_missing and self.may_wait(date)

        ingest = tasks.ingest.with_options(
            retries=self.retries,
            retry_delay_seconds=self.retry_seconds,
            retry_condition_fn=looks_again,
        )
        return tasks.validate(date, whole(ingest(self.folder, date, self.tables)))

    def plan_before(self, case: Case) -> Plan | None:
        """Return the plan that a day opens on. Meters that have come for it are recorded first."""
        previous = opening.plan_before(case, self.store)
        if not (previous and has_own_table(self.folder, previous.case.date, "actuals")):
            return previous
        date = previous.case.date
        day = tasks.validate(date, whole(tasks.ingest(self.folder, date, {})))
        if has_other_meters(previous, day):
            previous = remetered(previous, day)
            self.store.save(previous)
        return previous

    def _has_new_meters(self, plan: Plan, day: Case) -> bool:
        """Return whether a day's actuals are news. A table for all days is read by the next too."""
        if not has_other_meters(plan, day):
            return False
        if has_own_table(self.folder, day.date, "actuals") or plan.case.actuals:
            return True
        last = self.store.latest(day.name, dt.date.max)
        return not last or last.case.date <= day.date

    def _is_same(self, plan: Plan, day: Case) -> bool:
        is_changed = _changes(plan, day) or changed_options(plan.record, self.options)
        return plan.record.is_finished and not is_changed

    def _standing(self, day: Case, current: Plan | None) -> Verdict | None:
        """Return the verdict on a date whose stored plan stands, or None if it needs a new one."""
        if not (current and (current.is_by_a_person or self._is_same(current, day))):
            held = self.store.held(day.name, day.date)
            return Verdict("held", held) if held and self._is_same(held, day) else None
        changes = _changes(current, day)
        if self._has_new_meters(current, day):
            plan = remetered(current, day)
            if not changes:
                return Verdict("planned", plan, message="Its plan stays, with the new actuals.")
            self.store.save(current := plan)
        if changes or self.store.is_stale(current):
            return _as_stale(current, changes)
        return Verdict("skipped", current)

    def begin(
        self, case: Case, previous: Plan | None, submit: Submit = here, at: Time | None = None
    ) -> Verdict:
        """Decide what becomes of a date, and start its search if it needs one."""
        day = tasks.open_line(case.date, whole(case), whole(previous))
        current = opening.current_plan(day, self.store, is_needed=not self.force or at is not None)
        if not self.force and (verdict := self._standing(day, current)):
            return verdict
        if self.is_backfill and current and current.case.start_hour:
            at = current.case.start_hour  # what was done before that stays as it was
        day = opening.open_at(day, current, at, is_live=not self.is_backfill)
        if previous and day.lineage.inherited_from and self.store.is_stale(previous):
            day = day.with_warnings(
                f"This builds on the plan of {previous.case.date}, which is stale. "
                "`batchline plans` shows from which date to backfill."
            )
        return Verdict("planned", search=submit(Job(day, self.options)))

    def plan_of(self, verdict: Verdict) -> Plan:
        """Return a date's plan, once any search for it has ended."""
        if verdict.plan:
            return verdict.plan
        assert verdict.search
        job = verdict.search()
        return tasks.replay(job.case.date, job)

    def end(self, verdict: Verdict, plan: Plan) -> None:
        """Store a date's plan if it is new, and announce one that is stale."""
        if verdict.outcome == "planned":
            tasks.store_plan(plan.case.date, whole(plan), self.store)
        elif verdict.outcome == "stale":
            notices.announce_stale(plan, verdict.message)

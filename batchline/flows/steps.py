"""The steps between a validated case and a plan. Nothing here needs Prefect."""

from __future__ import annotations

import datetime as dt
import hashlib
import json
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from batchline.data_contracts.case import Case
from batchline.data_contracts.findings import InputError, NotArrivedError
from batchline.data_contracts.plan import Plan, to_plan
from batchline.data_contracts.side_tables import read_scenarios
from batchline.flows.store import Store
from batchline.pipeline_model.carry import drift, linefill_at, matched
from batchline.pipeline_model.operations import Operation, window
from batchline.pipeline_model.plan import Outcome, Progress, SolveOptions
from batchline.pipeline_model.problem import OpeningBatch
from batchline.pipeline_model.published import refuse_unsupported
from batchline.pipeline_model.request import Request
from batchline.pipeline_model.solve import certify, find_schedule
from batchline.pipeline_model.uncertainty import Scenarios, draw_scenarios

MOST_SCENARIOS = 100_000
ONE_DAY = dt.timedelta(days=1)
# A flow's parameters must be plain data, so the command passes its progress display this way.
on_progress: ContextVar[Callable[[Progress], None]] = ContextVar(
    "on_progress", default=lambda progress: None
)


@dataclass(frozen=True)
class Job:
    """All that solving one plan needs, so a worker needs neither the files nor the store."""

    case: Case
    options: SolveOptions
    earlier: tuple[Operation, ...] = ()
    lineage: dict[str, Any] = field(default_factory=dict)

    def request(self) -> Request:
        prefix = f"N{self.case.date:%y%m%d}-" if self.case.has_days else "N"
        return Request(self.case.problem, self.options, self.earlier, prefix, on_progress.get())

    def finish(self, request: Request, outcome: Outcome) -> Plan:
        return to_plan(self.case, certify(request, outcome), self.lineage)


def run_job(job: Job) -> Plan:
    request = job.request()
    return job.finish(request, find_schedule(request))


def plan_before(case: Case, store: Store | None) -> Plan | None:
    """The latest earlier current plan, which only a case with dated folders builds on."""
    return store.latest(case.name, case.date - ONE_DAY) if store and case.has_days else None


def _hours_into(previous: Plan, case: Case) -> float:
    return (case.start - previous.case.start) / dt.timedelta(hours=1)


def _forecast(case: Case, previous: Plan | None) -> tuple[OpeningBatch, ...]:
    """The line at the case's start by the earlier plan, if it reaches that far on the same line."""
    if previous is None or _why_not_carried(case, previous):
        return ()
    return linefill_at(previous.case.problem, previous.operations, _hours_into(previous, case))


def _why_not_carried(case: Case, previous: Plan) -> str | None:
    before, now = previous.case.problem, case.problem
    latest = f"The latest earlier plan, of {previous.case.date},"
    if _hours_into(previous, case) > before.hours + 1e-9:
        return f"{latest} ends before this day starts."
    if abs(before.line_volume - now.line_volume) > now.tolerance:
        return f"{latest} is for a line of another volume."
    if not set(before.product) <= set(now.product):
        return f"{latest} has a product that is no longer in the products table."
    return None


def _fingerprint(case: Case, options: SolveOptions) -> str:
    settings = asdict(replace(options, threads=1))
    return hashlib.sha256(
        json.dumps([case.to_dict(), settings], sort_keys=True).encode()
    ).hexdigest()


def measured_drift(case: Case, previous: Plan | None) -> list[dict[str, Any]]:
    forecast = _forecast(case, previous)
    if not forecast:
        return []
    measured = matched(case.problem.linefill, forecast, rename=not case.names_batches)
    return [asdict(row) for row in drift(measured, forecast, case.problem.tolerance)]


def prepare(case: Case, options: SolveOptions, previous: Plan | None = None) -> Job:
    """Settle the opening line fill, and take up what is left of the earlier plan."""
    if options.formulation == "published":
        refuse_unsupported(case.problem, case.time_columns)
    forecast, measured = _forecast(case, previous), case.problem.linefill
    if not measured and not forecast:
        why = (
            _why_not_carried(case, previous)
            if previous
            else "No stored plan reaches this day's start."
        )
        raise NotArrivedError.about(
            f"{case.date}/linefill.csv",
            f"The day has no line fill, and none can be carried. {why}",
            "Add the day's linefill table, or plan the days before it into the store at --db.",
        )
    lineage: dict[str, Any] = {"carried_from": None, "drift": []}
    if not measured and previous:
        case, lineage["carried_from"] = case.with_problem(linefill=forecast), previous.plan_id
    lineage["fingerprint"] = _fingerprint(case, options)
    if not (previous and forecast):
        return Job(case, options, (), lineage)
    if measured:
        lineage["drift"] = measured_drift(case, previous)
        case = case.with_problem(
            linefill=matched(measured, forecast, rename=not case.names_batches)
        )
    start = _hours_into(previous, case)
    left = window(previous.operations, start, start + case.problem.hours)
    known = all(op.station in case.problem.station_index for op in left)
    return Job(case, options, left if known else (), lineage)


def scenarios_for(case: Case, given: str, spread: float, seed: int, purpose: str) -> Scenarios:
    """`given` is how many to draw, or the path of a table of them."""
    if not given.isdecimal():
        return read_scenarios(Path(given), case)
    if not 1 <= int(given) <= MOST_SCENARIOS or not 0 <= spread <= 1:
        remedy = f"Draw 1 to {MOST_SCENARIOS:,}, with a spread from 0 to 1: 0.15 is 15%."
        raise InputError.about("--scenarios", "The number or the spread is out of range.", remedy)
    return draw_scenarios(case.problem, int(given), spread, seed, purpose)


def hedged(case: Case, scenarios: str | None, spread: float, seed: int) -> Case:
    if scenarios is None:
        return case
    return case.with_problem(scenarios=scenarios_for(case, scenarios, spread, seed, "hedge"))

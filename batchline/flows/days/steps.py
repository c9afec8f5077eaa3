"""The steps between a validated case and a plan. Nothing here needs Prefect."""

from __future__ import annotations

import datetime as dt
import hashlib
import json
import logging
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from batchline.data_contracts.case import Case
from batchline.data_contracts.checks.size import too_large_to_plan
from batchline.data_contracts.findings import InputError, NotArrivedError
from batchline.data_contracts.inputs.batch_names import by_pattern
from batchline.data_contracts.inputs.settings import CHOSEN_SETTINGS
from batchline.data_contracts.inputs.side_tables import read_scenarios
from batchline.data_contracts.outputs.changes import changes_since
from batchline.data_contracts.outputs.summary import to_plan
from batchline.data_contracts.plan import Plan
from batchline.flows.days.opening import Handover, inherits, list_place
from batchline.flows.days.surprises import surprises
from batchline.flows.store import Store, StoreBusyError
from batchline.pipeline_model.formulations.published_scope import refuse_unsupported
from batchline.pipeline_model.outcome import Outcome, Progress, SolveOptions
from batchline.pipeline_model.problem import Order
from batchline.pipeline_model.problem.operations import Operation, in_order, window
from batchline.pipeline_model.replay.stress import Scenarios, draw_scenarios
from batchline.pipeline_model.search.repair import refitted
from batchline.pipeline_model.search.request import Request
from batchline.pipeline_model.search.solve import certify, find_schedule

MOST_SCENARIOS = 100_000
ONE_DAY = dt.timedelta(days=1)
log = logging.getLogger(__name__)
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
    earlier_id: str | None = None
    earlier_hours: float = 0.0
    frozen_hours: float = 0.0
    next_batch_number: int = 1
    has_drifted: bool = False  # the line is not quite where the earlier plan has it

    @property
    def batch_prefix(self) -> str:
        """Return what the names of new batches begin with."""
        date = f"{self.case.date:%y%m%d}-" if self.case.has_days else ""
        return f"N{date}{self.case.local_time(0):%H%M}-" if self.case.start_hour else f"N{date}"

    @property
    def _frozen_slots(self) -> int:
        hours = min(self.frozen_hours, self.earlier_hours)
        return min(self.case.settings.slots_in(hours), self.case.problem.slots)

    def request(self) -> Request:
        """Return the request to solve. Its clock starts now."""
        case = self.case
        if too_large := list(too_large_to_plan(case.longer_problem)):
            raise InputError(too_large)
        request = Request(
            case.longer_problem,
            self.options,
            self.earlier,
            batch_prefix=self.batch_prefix,
            report=on_progress.get(),
            earlier_hours=self.earlier_hours,
            frozen_slots=self._frozen_slots,
            horizon=case.problem if case.ahead else None,
        )
        return refitted(request) if self.has_drifted and self.earlier else request

    def _named(
        self, request: Request, operations: tuple[Operation, ...]
    ) -> tuple[tuple[Operation, ...], int]:
        """Return the operations with new batches named by the case's pattern, if it has one."""
        case = self.case
        if not (pattern := case.settings.batch_names):
            return operations, self.next_batch_number
        taken = {
            *(batch.name for batch in case.problem.linefill),
            *(op.batch for op in request.earlier),
        }
        new = {
            op.batch: op.product
            for op in window(in_order(operations), 0.0, case.problem.hours)
            if op.batch.startswith(self.batch_prefix) and op.batch not in taken
        }
        taken.update(op.batch for op in operations)
        names, number = by_pattern(pattern, new, taken, self.next_batch_number, case.date)
        return tuple(replace(op, batch=names.get(op.batch, op.batch)) for op in operations), number

    def finish(self, request: Request, outcome: Outcome) -> Plan:
        """Replay the outcome, and make a plan of it."""
        if request.earlier and request.frozen_slots < self._frozen_slots:
            warning = (
                f"The earlier plan stays frozen only up to hour {outcome.frozen_hours:g}. "
                "From there its batches do not fit the line as it was measured."
            )
            outcome = replace(outcome, warnings=(*outcome.warnings, warning))
        operations, next_number = self._named(request, outcome.operations)
        solution = certify(request, replace(outcome, operations=operations))
        changes = None
        if self.earlier_id:
            hours = min(self.earlier_hours, self.case.problem.hours)
            changes = changes_since(self.earlier_id, self.earlier, solution.operations, hours)
        return to_plan(
            self.case,
            solution,
            {**self.lineage, "changes": changes, "next_batch_number": next_number},
        )

    def is_settled_by(self, stored: Plan | None) -> bool:
        """Return whether a stored plan is a person's, or has the same inputs and settings."""
        if stored is None:
            return False
        summary = stored.summary
        is_same = all(summary[key] == self.lineage[key] for key in ("fingerprint", "carried_from"))
        inherited = self.lineage["inherited_from"]
        is_same &= summary.get("inherited_from", inherited) == inherited  # older plans do not say
        # Shippers are not in the fingerprint, since plans from before they were read must stand.
        is_same &= stored.case.nominations in ((), self.case.nominations)
        # A setting that is left out has the same fingerprint as one that is stated as 0.
        ours = self.case.settings
        stated = (name for name in CHOSEN_SETTINGS if name not in ours.chosen)
        is_same &= all(
            getattr(ours, name) == getattr(stored.case.settings, name) for name in stated
        )
        is_finished = summary["stopped"] not in ("interrupted", "failed")
        return bool(summary.get("adopted") or stored.case.start_hour) or (is_same and is_finished)


def run_job(job: Job) -> Plan:
    """Solve and replay."""
    request = job.request()
    return job.finish(request, find_schedule(request))


def plan_before(case: Case, store: Store | None) -> Plan | None:
    """Return the latest earlier current plan, which only a case with dated folders builds on."""
    try:
        return store.latest(case.name, case.date - ONE_DAY) if store and case.has_days else None
    except StoreBusyError:
        if not case.problem.linefill:
            raise
        log.warning("The store cannot be read, so this day is planned without the plan before it.")
        return None


def _as_stated(case: Case) -> Case:
    """Return a case without what Batchline has chosen for it, so a new default is no change."""
    settings = case.settings
    if "late_cost" in settings.chosen:

        def plain(orders: tuple[Order, ...]) -> tuple[Order, ...]:
            chosen = settings.late_cost
            return tuple(replace(o, late_cost=0.0) if o.late_cost == chosen else o for o in orders)

        ahead = case.ahead and replace(case.ahead, demand=plain(case.ahead.demand))
        scenarios = tuple(map(plain, case.problem.scenarios))
        case = replace(case, ahead=ahead).with_problem(
            demand=plain(case.problem.demand), scenarios=scenarios
        )
    unset: dict[str, Any] = dict.fromkeys(settings.chosen, 0.0)
    ahead = None if "look_ahead_hours" in unset else case.ahead
    return replace(case, settings=replace(settings, **unset), ahead=ahead, nominations=())


def _fingerprint(case: Case, options: SolveOptions) -> str:
    # Stored plans were fingerprinted with a time limit of 120 s if none was given, and one thread.
    settings = {**asdict(options), "time_limit": options.time_limit or 120.0, "threads": 1}
    if not options.tries:
        del settings["tries"]
    document = _as_stated(case).to_dict()
    if case.settings.surplus_cost is None:
        del document["settings"]["surplus_cost"]
    return hashlib.sha256(json.dumps([document, settings], sort_keys=True).encode()).hexdigest()


def _refuse_unpublished(case: Case) -> None:
    daily = (name for name in ("frozen_hours", "look_ahead_hours") if getattr(case.settings, name))
    refuse_unsupported(case.problem, (*case.time_columns, *daily))


def _no_line_fill(case: Case, handover: Handover | None) -> InputError:
    why = handover.obstacle if handover else "No stored plan reaches this day's start."
    return NotArrivedError.about(
        f"{case.date}/linefill.csv",
        f"The day has no line fill, and none can be carried. {why}",
        "Add the day's linefill table, or plan the days before it into the store at --db.",
    )


def compared_with(case: Case, previous: Plan | None) -> Case:
    """Return the case with a warning for all that differs wildly from an earlier plan's."""
    if not previous:
        return case
    return replace(case, warnings=(*case.warnings, *surprises(case, previous.case)))


def prepare(case: Case, options: SolveOptions, previous: Plan | None = None) -> Job:
    """Settle the opening line fill, and take up what is left of the earlier plan."""
    if options.formulation == "published":
        _refuse_unpublished(case)
    case = compared_with(case, previous)
    handover = Handover(previous, case) if previous else None
    is_measured = bool(case.problem.linefill)
    lineage: dict[str, Any] = {
        "carried_from": None,
        "inherited_from": None,
        "drift": [],
        "fixed_list": None,
    }
    if case.own_list:
        lineage["fixed_list"] = {**list_place(()), "used": False}
    if not (previous and handover and handover.forecast):
        if not is_measured:
            raise _no_line_fill(case, handover)
        case = replace(case, actuals=())
        return Job(case, options, (), {**lineage, "fingerprint": _fingerprint(case, options)})
    # The fingerprint is of the day's own inputs. All else that is carried follows from its plan id.
    own = case if is_measured else case.with_problem(linefill=handover.forecast)
    lineage["fingerprint"] = _fingerprint(replace(own, actuals=handover.metered), options)
    lineage["carried_from"] = None if is_measured else previous.plan_id
    lineage["inherited_from"] = previous.plan_id if inherits(case) else None
    lineage |= handover.notes()
    case, lineage["fixed_list"] = handover.going_on()
    return Job(
        replace(case, actuals=()),
        options,
        handover.operations_left,
        lineage,
        previous.plan_id,
        handover.hours_left,
        case.settings.frozen_hours,
        previous.summary.get("next_batch_number", 1),
        has_drifted=bool(lineage["drift"] or handover.metered),
    )


def scenarios_for(case: Case, given: str, spread: float, seed: int, purpose: str) -> Scenarios:
    """Return the scenarios. `given` is how many to draw, or the path of a table of them."""
    if not given.isdecimal():
        return read_scenarios(Path(given), case)
    if not 1 <= int(given) <= MOST_SCENARIOS or not 0 <= spread <= 1:
        remedy = f"Draw 1 to {MOST_SCENARIOS:,}, with a spread from 0 to 1: 0.15 is 15%."
        raise InputError.about("--scenarios", "The number or the spread is out of range.", remedy)
    return draw_scenarios(case.problem, int(given), spread, seed, purpose)


def hedged(case: Case, scenarios: str | None, spread: float, seed: int) -> Case:
    """Return the case with scenarios to hedge over, if any are asked for."""
    if scenarios is None:
        return case
    return case.with_problem(scenarios=scenarios_for(case, scenarios, spread, seed, "hedge"))

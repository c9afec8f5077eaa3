"""The steps from an opened case to a plan. They need neither Prefect, the files nor the store."""

from __future__ import annotations

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import replace

from batchline.data_contracts.case import Case
from batchline.data_contracts.checks.size import too_large_to_plan
from batchline.data_contracts.definitions.batch_names import by_pattern
from batchline.data_contracts.findings import InputError
from batchline.data_contracts.outputs.changes import changes_since
from batchline.data_contracts.outputs.summarizing import to_plan
from batchline.data_contracts.plan import Plan
from batchline.pipeline_model.formulations.published_scope import refuse_unsupported
from batchline.pipeline_model.outcome import Outcome, Progress, SolveOptions
from batchline.pipeline_model.problem.operations import Operation, in_order, window
from batchline.pipeline_model.repair.nearest import refitted
from batchline.pipeline_model.search.request import Request, unwatched
from batchline.pipeline_model.search.solve import certify, find_schedule

# A flow's parameters must be plain data, so the command passes its progress display this way.
on_progress: ContextVar[Callable[[Progress], None]] = ContextVar("on_progress", default=unwatched)


def batch_prefix(case: Case) -> str:
    """Return what the names of a case's new batches begin with."""
    date = f"{case.date:%y%m%d}-" if case.has_days else ""
    return f"N{date}{case.local_time(0):%H%M}-" if case.start_hour else f"N{date}"


def _frozen_slots(case: Case) -> int:
    hours = min(case.earlier.frozen_hours, case.earlier.hours) if case.earlier else 0.0
    return min(case.settings.slots_in(hours), case.problem.slots)


def refuse_unpublished(case: Case) -> None:
    """Refuse a case that the published formulation cannot express."""
    daily = (name for name in ("frozen_hours", "look_ahead_hours") if getattr(case.settings, name))
    refuse_unsupported(case.problem, (*case.provenance.time_columns, *daily))


def request_for(case: Case, options: SolveOptions) -> Request:
    """Return the request to solve an opened case. Its clock starts now."""
    if options.formulation == "published":
        refuse_unpublished(case)
    if too_large := list(too_large_to_plan(case.longer_problem)):
        raise InputError(too_large)
    earlier = case.earlier
    request = Request(
        case.longer_problem,
        options,
        earlier.operations if earlier else (),
        batch_prefix=batch_prefix(case),
        report=on_progress.get(),
        earlier_hours=earlier.hours if earlier else 0.0,
        frozen_slots=_frozen_slots(case),
        horizon=case.problem if case.ahead else None,
    )
    return refitted(request) if earlier and earlier.has_drifted and earlier.operations else request


def _named(
    case: Case, request: Request, operations: tuple[Operation, ...]
) -> tuple[tuple[Operation, ...], int]:
    """Return the operations with new batches named by the case's pattern, and the next number."""
    number = case.lineage.next_batch_number
    if not (pattern := case.settings.batch_names):
        return operations, number
    taken = {
        *case.problem.given_names,
        *(op.batch for op in request.earlier),
    }
    prefix = batch_prefix(case)
    new = {
        op.batch: op.product
        for op in window(in_order(operations), 0.0, case.problem.hours)
        if op.batch.startswith(prefix) and op.batch not in taken
    }
    taken.update(op.batch for op in operations)
    names, number = by_pattern(pattern, new, taken, number, case.date)
    return tuple(replace(op, batch=names.get(op.batch, op.batch)) for op in operations), number


def finish(case: Case, request: Request, outcome: Outcome) -> Plan:
    """Replay a search's outcome, and make a plan of it."""
    if request.earlier and request.frozen_slots < _frozen_slots(case):
        warning = (
            f"The earlier plan stays frozen only up to hour {outcome.frozen_hours:g}. "
            "From there its batches do not fit the line as it was measured."
        )
        outcome = replace(outcome, warnings=(*outcome.warnings, warning))
    operations, next_number = _named(case, request, outcome.operations)
    solution = certify(request, replace(outcome, operations=operations))
    changes = None
    if earlier := case.earlier:
        hours = min(earlier.hours, case.problem.hours)
        changes = changes_since(earlier.plan_id, earlier.operations, solution.operations, hours)
    return to_plan(case, solution).noting(changes=changes, next_batch_number=next_number)


def solved(case: Case, options: SolveOptions) -> Plan:
    """Search for the plan of an opened case, and replay it."""
    request = request_for(case, options)
    return finish(case, request, find_schedule(request))

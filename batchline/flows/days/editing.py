"""A scheduler's own schedule: repairing it, planning on from it, and adopting it."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from batchline.data_contracts.case import Case
from batchline.data_contracts.inputs.side_tables import read_batches, read_operations, read_rows
from batchline.data_contracts.outputs.changes import Row, repairs
from batchline.data_contracts.plan import Plan
from batchline.flows.days import steps
from batchline.flows.days.midday import Time, job_for
from batchline.flows.store import Store
from batchline.pipeline_model.outcome import NoPlanError, Outcome, SolveOptions
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import Operation, in_order
from batchline.pipeline_model.search.repair import as_injections, dispatched, repaired
from batchline.pipeline_model.search.request import Request
from batchline.pipeline_model.search.solve import find_schedule


def _as_plan(job: steps.Job, operations: tuple[Operation, ...]) -> Plan:
    """No search stands behind it, so its bound is only the interfaces that it inherits."""
    problem = job.case.problem
    request = Request(problem, job.options, has_aims=False, started=0.0)
    outcome = Outcome(in_order(operations), 0.0, problem.inherited_cost, "given")
    plan = replace(job, case=replace(job.case, ahead=None)).finish(request, outcome)
    summary = {
        "objective": plan.summary["total_cost"],
        "solve_seconds": 0.0,
        "held": False,
        "held_because": None,
    }
    return replace(plan, case=job.case).noting(**summary)


def _planned_on(job: steps.Job, given: tuple[Operation, ...]) -> Plan:
    hours = max((op.end_hour for op in given), default=0.0)
    slots = min(job.case.settings.slots_in(hours), job.case.problem.slots)
    kept_hours = slots * job.case.problem.slot_hours
    request = replace(job.request(), earlier=given, earlier_hours=kept_hours, frozen_slots=slots)
    return job.finish(request, find_schedule(request))


def _repairs_of_list(
    problem: Problem, batches: list[tuple[str, str, float]], valid: tuple[Operation, ...]
) -> list[Row]:
    """A list has no times, so only its volumes can change."""
    pumped = [op for op in valid if op.action == "inject"]
    starts = {op.batch: op.start_hour for op in reversed(pumped)}
    ends = {op.batch: op.end_hour for op in pumped}
    origin = problem.stations[0].name
    given = []
    for name, product, volume in batches:
        hours = starts.get(name, problem.hours), ends.get(name, problem.hours)
        given.append(Operation(*hours, origin, "inject", name, product, volume))
    return repairs(given, pumped)


def repair(job: steps.Job, path: Path, *, improve: bool) -> Plan:
    """Return the valid plan nearest to a table of operations, or to a bare list of batches."""
    problem = job.case.problem
    if (batches := read_batches(path, job.case, job.batch_prefix)) is not None:
        valid = dispatched(problem, tuple(as_injections(problem, batches)), job.batch_prefix)
        changes = _repairs_of_list(problem, batches, valid)
    else:
        given = tuple(op for _, op in read_rows(path, job.case, is_rough=True))
        valid = repaired(problem, given, job.batch_prefix)
        changes = repairs(given, valid)
    plan = _planned_on(job, valid) if improve else _as_plan(job, valid)
    return plan.noting(repairs=changes)


def adopt(case: Case, path: Path, store: Store, at: Time | None) -> Plan:
    """Store a valid schedule as its date's plan of record."""
    store.check()
    job = job_for(case, SolveOptions(), store, at)
    try:
        plan = _as_plan(job, read_operations(path, job.case)).noting(adopted=True)
    except NoPlanError as error:
        raise NoPlanError(f"{error} `batchline repair` mends that.", error.conflicts) from None
    store.save(plan)
    return plan

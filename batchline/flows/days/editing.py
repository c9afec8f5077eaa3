"""A scheduler's own schedule: repairing it, planning on from it, and adopting it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import starmap
from math import inf

from batchline.data_contracts.case import Case
from batchline.data_contracts.findings import InputError
from batchline.data_contracts.inputs.side_tables import read_batches, read_operations, read_rows
from batchline.data_contracts.outputs.changes import repairs
from batchline.data_contracts.outputs.summarizing import check_summary
from batchline.data_contracts.places import Place
from batchline.data_contracts.plan import Plan
from batchline.data_contracts.summary import Change
from batchline.flows.days.metering import has_other_meters, remetered, with_meters_noted
from batchline.flows.days.midday import Time
from batchline.flows.days.opening import opened
from batchline.flows.days.solving import batch_prefix, finish, request_for
from batchline.flows.store import Store
from batchline.pipeline_model.outcome import NoPlanError, Outcome, SolveOptions
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import Operation, in_order, window
from batchline.pipeline_model.repair.lists import Listed, named_as_listed, with_list
from batchline.pipeline_model.repair.nearest import repaired
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.search.request import Request
from batchline.pipeline_model.search.solve import find_schedule


def _as_plan(case: Case, options: SolveOptions, operations: tuple[Operation, ...]) -> Plan:
    """No search stands behind it, so its bound is only the interfaces that it inherits."""
    request = Request(case.problem, options, has_aims=False, started=0.0)
    outcome = Outcome(in_order(operations), 0.0, case.problem.inherited_cost, "given")
    plan = replace(finish(case.replace(ahead=None), request, outcome), case=case)
    cost = plan.record.total_cost
    return plan.noting(objective=cost, solve_seconds=0.0, held=False, held_because=None)


def _planned_on(case: Case, options: SolveOptions, given: tuple[Operation, ...]) -> Plan:
    """Return the best plan that begins with some operations. They are its frozen hours."""
    hours = max((op.end_hour for op in given), default=0.0)
    slots = min(case.settings.slots_in(hours), case.problem.slots)
    kept_hours = slots * case.problem.slot_hours
    request = request_for(case, options)
    request = replace(request, earlier=given, earlier_hours=kept_hours, frozen_slots=slots)
    return finish(case, request, find_schedule(request))


def _repairs_of_list(
    problem: Problem, batches: list[tuple[str, str, float]], valid: tuple[Operation, ...]
) -> tuple[Change, ...]:
    """A list has no times, so only its volumes can change."""
    origin = problem.stations[0].name
    pumped = [op for op in valid if (op.station, op.action) == (origin, "inject")]
    starts = {op.batch: op.start_hour for op in reversed(pumped)}
    ends = {op.batch: op.end_hour for op in pumped}
    given = []
    for name, product, volume in batches:
        hours = starts.get(name, problem.hours), ends.get(name, problem.hours)
        given.append(Operation(*hours, origin, "inject", name, product, volume))
    names = {name for name, *_ in batches}
    end = max((op.end_hour for op in given), default=0.0)
    changes = repairs(given, [op for op in pumped if op.batch in names or op.start_hour < end])
    return tuple(row for row in changes if row.change != "interrupted")


def _for_list(
    case: Case, options: SolveOptions, batches: Sequence[Listed], *, goes_on: bool
) -> tuple[Operation, ...]:
    """Return the best schedule that the search finds for a list, as it would for fixed batches.

    Unless it `goes_on`, the origin pumps nothing after the list.
    """
    prefix = batch_prefix(case)
    problem, names = with_list(case.problem, batches, prefix)
    listed = case.replace(problem=replace(problem, is_list_whole=not goes_on))
    request = request_for(listed.inheriting(earlier=None), options)
    found = find_schedule(replace(request, proves=False)).operations
    return named_as_listed(case.problem, window(found, 0.0, problem.hours), names, prefix)


def repair(case: Case, options: SolveOptions, path: Place, *, improve: bool) -> Plan:
    """Return the valid plan nearest to a table of operations, or to a bare list of batches."""
    problem = case.problem
    prefix = batch_prefix(case)
    if (batches := read_batches(path, case, prefix)) is not None:
        found = _for_list(case, options, list(starmap(Listed, batches)), goes_on=improve)
        valid = repaired(problem, found, prefix)  # the case may have fixed batches of its own
        changes = _repairs_of_list(problem, batches, valid)
        return _as_plan(case, options, valid).noting(repairs=changes)
    given = tuple(op for _, op in read_rows(path, case, is_rough=True))
    valid = repaired(problem, given, prefix)
    plan = _planned_on(case, options, valid) if improve else _as_plan(case, options, valid)
    before = check_summary(case, replay(problem, given))
    return plan.noting(repairs=repairs(given, valid), before_repair=before)


def adopt_schedule(case: Case, path: Place, store: Store, at: Time | None) -> Plan:
    """Store a valid schedule as its date's plan of record."""
    with store.turn_of(case.name):
        case = opened(case, store, at)
        try:
            plan = _as_plan(case, SolveOptions(), read_operations(path, case))
        except NoPlanError as error:
            raise NoPlanError(f"{error} `batchline repair` mends that.", error.conflicts) from None
        plan = with_meters_noted(plan).noting(adopted=True)
        store.save(plan)
    return plan


def _knowing_meters_of(current: Plan, plan: Plan) -> Plan:
    """Return an older plan with the meters that have come since, so that none is lost."""
    before = [own.case.actuals_between(-inf, plan.case.start_hour) for own in (current, plan)]
    if before[0] and before[0] != before[1]:
        raise InputError.about(
            plan.plan_id,
            "Since this plan was made, meters have shown that the line was not as it starts from.",
            "Write it out with `batchline report`, then `repair` and `adopt` its operations.",
        )
    is_behind = current.case.actuals and has_other_meters(plan, current.case)
    return remetered(plan, current.case) if is_behind else plan


def adopt_stored(reference: str, pipeline: str | None, store: Store) -> Plan:
    """Make a held or earlier plan its date's plan of record."""
    store.flush()
    plan = store.find(reference, pipeline)
    if plan.record.what_if:
        problem = "This plan answers a what-if question, and is not for the line as it is."
        raise InputError.about(plan.plan_id, problem, "Choose another.")
    with store.turn_of(plan.case.name):
        current = store.current(plan.case.name, plan.case.date)
        is_older = current and current.plan_id > plan.plan_id
        adopted = _knowing_meters_of(current, plan) if current and is_older else plan
        adopted = adopted.noting(adopted=True)
        if adopted.plan_id == plan.plan_id:
            store.adopt(adopted)
        else:
            store.save(adopted)
    return adopted

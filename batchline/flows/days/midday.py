"""Plans again from a time within the day: the line and the stocks are moved on to then."""

from __future__ import annotations

import datetime as dt
import re
from dataclasses import replace

from batchline.data_contracts.case import AN_HOUR, ONE_DAY, Case
from batchline.data_contracts.findings import BadValueError, InputError
from batchline.data_contracts.inheritance import EarlierPlan, Lineage
from batchline.data_contracts.inputs.look_ahead import LookAhead
from batchline.data_contracts.outputs.allocation import nominations_at
from batchline.data_contracts.outputs.ledger import ledger_of, merged, under_way
from batchline.data_contracts.outputs.meters import Reconciled, reconcile
from batchline.data_contracts.plan import Plan
from batchline.data_contracts.reading import times
from batchline.flows.days.handover import start_of_list
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import Operation, joined, shifted, window
from batchline.pipeline_model.replay.carry import Carried
from batchline.pipeline_model.replay.movement import movement
from batchline.pipeline_model.replay.rest import rest_of

OFF_PLAN = 0.02  # once this share of the day's volume differs from the plan, nothing is frozen
Time = str | float | dt.time | dt.datetime


def _hours_to(at: Time, case: Case) -> float:
    """Return the hours from the day's start. A time of day before that start is after midnight."""
    text = at.isoformat() if isinstance(at, dt.time | dt.datetime) else str(at).strip()
    if re.fullmatch(r"\d+(\.\d*)?", text):
        return float(text)
    clock = times.Clock(case.start, case.settings.zone)
    if re.search(r"\d{4}|[./-]", text):
        moment = times.parse_moment(text, case.settings.date_order, case.settings.zone)
        return clock.hours(moment, end_of_day=False, earlier=False)
    moment = dt.datetime.combine(case.date, dt.time()) + times.time_of_day(text) * AN_HOUR
    is_next_day = moment.time() < dt.time.fromisoformat(case.settings.day_start)
    return clock.hours(moment + is_next_day * ONE_DAY, end_of_day=False, earlier=False)


def slots_before(at: Time, case: Case, current: Plan | None) -> int:
    """Return how many of the day's slots lie before the time, snapped up."""
    try:
        hours = _hours_to(at, case)
    except BadValueError:
        remedy = "Write it like 14:00, like 2026-03-02 14:00, or as hours from the day's start."
        raise InputError.about("--at", f"{at!r} is not a time.", remedy) from None
    slots = case.settings.slots_in(hours)
    if not 0 <= hours < case.day_hours or slots >= case.problem.slots:
        remedy = "Give the date that it falls in with --date."
        raise InputError.about("--at", f"{at} is not within the day of {case.date}.", remedy)
    if current and slots * case.problem.slot_hours < current.case.start_hour - 1e-9:
        problem = f"The date's current plan starts later, at {current.case.local_time(0):%H:%M}."
        raise InputError.about("--at", problem, "Give that time, or a later one.")
    return slots


def _whole_day(plan: Plan, before: tuple[Operation, ...]) -> tuple[Operation, ...]:
    return joined((*before, *shifted(plan.operations, plan.case.start_hour)))


def _netted(rest: Problem) -> Problem:
    """Return the problem with the orders of the hours gone by taken out of the tanks."""
    stocks = {(tank.station, tank.product): tank.stock for tank in rest.tanks}
    spare = {(t.station, t.product): t.stock - t.min_volume for t in rest.tanks}
    for station, product, volume, _ in rest.history.settling:
        spare[station, product] -= volume
    demand = []
    for order in rest.demand:
        key = order.station, order.product
        lifted = min(order.volume, max(spare.get(key, 0.0), 0.0)) if order.due == 0 else 0.0
        if lifted:
            spare[key] -= lifted
            stocks[key] -= lifted
        if order.volume > lifted:
            demand.append(replace(order, volume=order.volume - lifted))
    tanks = (replace(tank, stock=stocks[tank.station, tank.product]) for tank in rest.tanks)
    return replace(rest, demand=tuple(demand), tanks=tuple(tanks))


def _moved_on(case: Case, done: tuple[Operation, ...], slots: int) -> Case:
    rest = rest_of(case.problem, done, slots)
    ahead = None
    if case.ahead:
        longer = rest_of(case.longer_problem, done, slots)
        later = tuple(order for order in longer.demand if order.due > rest.slots)
        ahead = LookAhead(longer.slots, later, longer.inventory, longer.outages, longer.tariffs)
    problem = rest if rest.scenarios else _netted(rest)
    hours = slots * case.problem.slot_hours
    rows = nominations_at(case, done, hours)
    return case.replace(problem=problem, ahead=ahead, nominations=rows, start_hour=hours, done=done)


def _lineage(day: Case, later: Case, done: Reconciled, current: Plan | None) -> Lineage:
    """Return the day's lineage, with what has happened in the day up to the later case's start."""
    lineage = day.lineage
    hours = later.start_hour
    if current and current.case.start_hour and current.record.has_actuals:
        done = replace(done, metered_until=hours)  # what that plan knew is part of what was done
    morning = ledger_of(day, later.planned, done, lineage.under_way, hours)
    carried = Carried(day.problem, done.operations, hours)
    place = lineage.fixed_list or start_of_list(day.problem.fixed_batches)
    started = carried.list_left.started if place.used else 0
    return lineage.replace(
        fixed_list=place.replace(started=place.started + started),
        next_batch_number=(current.record if current else lineage).next_batch_number,
        under_way=under_way(carried),
        before_start=merged(lineage.before_start, morning),
        meter_differences=lineage.meter_differences + done.differences,
        has_actuals=done.metered_until > 0,
    )


def _in_force(day: Case, current: Plan | None) -> EarlierPlan | None:
    """Return what was to be done from the day's start: by its own plan, or by the one before."""
    if not current:
        return day.earlier
    return EarlierPlan(
        plan_id=current.plan_id,
        operations=_whole_day(current, current.case.planned),
        hours=current.case.start_hour + current.case.problem.hours,
        frozen_hours=day.settings.frozen_hours,
        has_drifted=bool(day.earlier and day.earlier.has_drifted),
    )


def from_within(day: Case, current: Plan | None, slots: int) -> Case:
    """Return an opened day, moved on to a later slot boundary. `current` is its current plan."""
    hours = slots * day.problem.slot_hours
    in_force = _in_force(day, current)
    if not (in_force and in_force.hours) and not day.actuals_between(0.0, hours):
        problem = f"Neither a stored plan nor actuals say what was done on {day.date} until then."
        raise InputError.about("--at", problem, "Give the store with --db, or an actuals table.")
    planned = in_force.operations if in_force else ()
    expected = _whole_day(current, current.case.done) if current else planned
    done = reconcile(day, day.problem, expected, 0.0, hours)
    later = _moved_on(day, done.operations, slots).replace(planned=window(planned, 0.0, hours))
    later = later.inheriting(lineage=_lineage(day, later, done, current))
    if not in_force:
        return later
    is_off_plan = movement(expected, done.operations, hours).share > OFF_PLAN
    has_other_opening = bool(current and current.record.carried_from != day.lineage.carried_from)
    earlier = in_force.replace(
        operations=window(planned, hours, hours + later.longer_problem.hours),
        hours=max(in_force.hours - hours, 0.0),
        frozen_hours=0.0 if is_off_plan else max(in_force.frozen_hours - hours, 0.0),
        has_drifted=in_force.has_drifted or done.metered_until > 0 or has_other_opening,
    )
    return later.inheriting(earlier=earlier)

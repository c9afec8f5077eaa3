"""Plans again from a time within the day: the line and the stocks are moved on to then."""

from __future__ import annotations

import datetime as dt
import re
from dataclasses import replace
from typing import Any

from batchline.data_contracts.case import Case
from batchline.data_contracts.findings import BadValueError, InputError
from batchline.data_contracts.inputs.look_ahead import LookAhead
from batchline.data_contracts.outputs.ledger import ledger_of, merged, under_way
from batchline.data_contracts.plan import Plan
from batchline.data_contracts.reading import times
from batchline.flows.days.meters import Reconciled, reconcile
from batchline.flows.days.opening import list_place
from batchline.flows.days.steps import Job, plan_before, prepare
from batchline.flows.store import Store, StoreBusyError
from batchline.pipeline_model.outcome import SolveOptions
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import Operation, joined, shifted, window
from batchline.pipeline_model.replay.carry import Carried
from batchline.pipeline_model.replay.movement import movement
from batchline.pipeline_model.replay.rest import rest_of

AN_HOUR = dt.timedelta(hours=1)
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
    return clock.hours(moment + is_next_day * 24 * AN_HOUR, end_of_day=False, earlier=False)


def _slots_before(at: Time, case: Case, current: Plan | None) -> int:
    """Return how many of the day's slots lie before the time, snapped up."""
    try:
        hours = _hours_to(at, case)
    except BadValueError:
        remedy = "Write it like 14:00, like 2026-03-02 14:00, or as hours from the day's start."
        raise InputError.about("--at", f"{at!r} is not a time.", remedy) from None
    slots = case.settings.slots_in(hours)
    day_hours = (case.settings.start_of(case.date + 24 * AN_HOUR) - case.start) / AN_HOUR
    if not 0 <= hours < day_hours or slots >= case.problem.slots:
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
    return replace(case, problem=problem, ahead=ahead, start_hour=hours, done=done)


def _lineage(day: Job, later: Case, done: Reconciled, current: Plan | None) -> dict[str, Any]:
    lineage = day.lineage
    hours = later.start_hour
    is_metered = done.is_metered or bool(current and current.summary.get("has_actuals"))
    morning = ledger_of(
        day.case,
        later.planned,
        lineage.get("under_way"),
        hours,
        done.operations if is_metered else None,
    )
    listed = day.case.problem.fixed_batches
    place = dict(lineage["fixed_list"] or list_place(listed))
    place["started"] += place["used"] * (len(listed) - len(later.problem.fixed_batches))
    return lineage | {
        "fixed_list": place,
        "under_way": under_way(Carried(day.case.problem, done.operations, hours)),
        "before_start": merged(lineage.get("before_start") or {}, morning),
        "meter_differences": [*lineage.get("meter_differences", ()), *done.differences],
        "has_actuals": is_metered,
    }


def _from_within(day: Job, case: Case, current: Plan | None, slots: int) -> Job:
    """Return the day's job from a later boundary on. The case is as it was read."""
    hours = slots * case.problem.slot_hours
    expected = _whole_day(current, current.case.done) if current else day.earlier
    planned = _whole_day(current, current.case.planned) if current else day.earlier
    reach = current.case.start_hour + current.case.problem.hours if current else day.earlier_hours
    if not reach and not window(case.actuals, 0.0, hours):
        problem = f"Neither a stored plan nor actuals say what was done on {case.date} until then."
        raise InputError.about("--at", problem, "Give the store with --db, or an actuals table.")
    done = reconcile(case, day.case.problem, expected, 0.0, hours)
    later = replace(
        _moved_on(day.case, done.operations, slots), planned=window(planned, 0.0, hours)
    )
    is_off_plan = movement(expected, done.operations, hours).share > OFF_PLAN
    return Job(
        later,
        day.options,
        window(planned, hours, hours + later.longer_problem.hours),
        _lineage(day, later, done, current),
        current.plan_id if current else day.earlier_id,
        max(reach - hours, 0.0),
        0.0 if is_off_plan else max(case.settings.frozen_hours - hours, 0.0),
        current.summary.get("next_batch_number", 1) if current else day.next_batch_number,
        has_drifted=day.has_drifted or done.is_metered,
    )


def _current_plan(case: Case, store: Store | None, at: Time | None) -> Plan | None:
    try:
        latest = store.latest(case.name, case.date) if store else None
    except StoreBusyError:
        if at is not None:
            raise
        return None
    return latest if latest and latest.case.date == case.date else None


def job_for(case: Case, options: SolveOptions, store: Store | None, at: Time | None) -> Job:
    """Return the job of planning a case from its day's start, or from a time within the day."""
    day = prepare(case, options, plan_before(case, store))
    current = _current_plan(case, store, at)
    if at is not None:
        slots = _slots_before(at, case, current)
        return _from_within(day, case, current, slots) if slots else day
    has_begun = dt.datetime.now(dt.UTC) > case.start + case.problem.slot_hours * AN_HOUR
    if window(case.actuals, 0.0, case.problem.hours) or (current and has_begun):
        warning = (
            f"This plans {case.date} from its start, over hours that have gone by. "
            "To keep what was done, plan from a later time with --at."
        )
        return replace(day, case=replace(day.case, warnings=(*day.case.warnings, warning)))
    return day


def opened(case: Case, store: Store | None, at: Time | None = None) -> Case:
    """Return the case with its line fill settled, for a schedule to be replayed on."""
    if at is None:
        return prepare(case, SolveOptions(), plan_before(case, store)).case
    return job_for(case, SolveOptions(), store, at).case

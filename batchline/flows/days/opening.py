"""Opens a case: settles its line fill, and takes up what is left of the plan before it."""

from __future__ import annotations

import datetime as dt
import logging
from collections.abc import Iterator
from math import inf

from batchline.data_contracts.case import AN_HOUR, ONE_DAY, Case
from batchline.data_contracts.findings import InputError, NotArrivedError
from batchline.data_contracts.fingerprint import table_digests
from batchline.data_contracts.inheritance import Lineage
from batchline.data_contracts.inputs.carrier_warnings import carrier_warnings
from batchline.data_contracts.inputs.nominated import refuse_unpumpable
from batchline.data_contracts.plan import Plan
from batchline.flows.days.handover import Handover, other_stations, start_of_list
from batchline.flows.days.midday import Time, from_within, slots_before
from batchline.flows.days.surprises import surprises
from batchline.flows.store import Store, StoreBusyError

log = logging.getLogger(__name__)


def plan_before(case: Case, store: Store | None) -> Plan | None:
    """Return the latest earlier current plan, which only a case with dated folders builds on."""
    try:
        return store.latest(case.name, case.date - ONE_DAY) if store and case.has_days else None
    except StoreBusyError:
        if not case.problem.linefill:
            raise
        log.warning("The store cannot be read, so this day is planned without the plan before it.")
        return None


def _no_line_fill(case: Case, handover: Handover | None) -> InputError:
    """Return the error for a day that cannot be carried. Waiting does not help another line."""
    why = handover.obstacle if handover else "No stored plan reaches this day's start."
    is_other_line = handover and other_stations(handover.previous.case.problem, case.problem)
    return (InputError if is_other_line else NotArrivedError).about(
        f"{case.date}/linefill.csv",
        f"The day has no line fill, and none can be carried. {why}",
        "Add the day's linefill table, or plan the days before it into the store at --db.",
    )


def open_day(case: Case, previous: Plan | None) -> Case:
    """Return the case as it opens at its day's start, on an earlier plan if there is one."""
    handover = Handover(previous, case) if previous else None
    is_carried = not case.problem.linefill
    if handover and not handover.obstacle:
        day = handover.going_on()
        day = day.with_actuals((day, -handover.hour, day.day_hours))
    elif is_carried:
        raise _no_line_fill(case, handover)
    else:
        place = start_of_list(()).replace(used=False) if case.has_own_list else None
        day = case.inheriting(lineage=Lineage(fixed_list=place))
        day = day.with_actuals((day, 0.0, day.day_hours))
    refuse_unpumpable(day)
    day = day.with_warnings(*carrier_warnings(day))
    # A measured line fill counts as the user gave it, before it takes the forecast's names.
    stated = day if is_carried else day.with_problem(linefill=case.problem.linefill)
    day = day.inheriting(digests=table_digests(stated, is_carried=is_carried))
    return day.with_warnings(*surprises(day, previous.case)) if previous else day


def _on_replacing(day: Case, current: Plan | None, *, is_from_start: bool) -> Iterator[str]:
    """Yield what a person should know of a plan that takes the place of the date's current one."""
    if current and current.record.adopted:
        yield (
            f"This replaces the adopted plan of {day.date}. "
            f"To go back to that, run `batchline adopt {current.plan_id}`."
        )
    if current and (others := other_stations(current.case.problem, day.problem)):
        yield (
            f"This replaces a plan for a line whose stations differ: {', '.join(others[:10])}. "
            "If this is another pipeline, give it a name of its own in pipeline.toml."
        )
    has_begun = dt.datetime.now(dt.UTC) > day.start + day.problem.slot_hours * AN_HOUR
    if is_from_start and (day.actuals_between(0.0, inf) or (current and has_begun)):
        yield (
            f"This plans {day.date} from its start, over hours that have gone by. "
            "To keep what was done, plan from a later time with --at."
        )


def open_at(day: Case, current: Plan | None, at: Time | None, *, is_live: bool = True) -> Case:
    """Return an opened day as it stands at a time within it, or else at its start.

    `current` is the date's current plan. A backfill is not `is_live`: all its hours have gone by.
    """
    slots = 0 if at is None else slots_before(at, day, current)
    day = day.with_warnings(*_on_replacing(day, current, is_from_start=is_live and at is None))
    return from_within(day, current, slots) if slots else day


def current_plan(case: Case, store: Store | None, *, is_needed: bool) -> Plan | None:
    """Return the current plan of the case's date. Unless it is needed, a busy store has none."""
    try:
        return store.current(case.name, case.date) if store else None
    except StoreBusyError:
        if is_needed:
            raise
        return None


def opened(case: Case, store: Store | None, at: Time | None = None) -> Case:
    """Return the case, ready to be solved. That of a stored plan is so already."""
    if case.inheritance and at is None:
        return case
    if case.start_hour:
        problem = "This case already starts within its day."
        raise InputError.about("--at", problem, "Load the day's case from its folder.")
    day = case if case.inheritance else open_day(case, plan_before(case, store))
    return open_at(day, current_plan(case, store, is_needed=at is not None), at)

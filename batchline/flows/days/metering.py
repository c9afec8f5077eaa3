"""Records a day's meters with its plan, whether they come before the plan is made or after it."""

from __future__ import annotations

from math import inf

from batchline.data_contracts.case import Case
from batchline.data_contracts.outputs.summarizing import new_identity
from batchline.data_contracts.plan import Plan


def with_meters_noted(plan: Plan) -> Plan:
    """Return the plan with what its case's actuals say of its own hours in its summary."""
    lineage = plan.case.lineage
    done = plan.carried_out
    return plan.noting(
        has_actuals=lineage.has_actuals or done.metered_until > 0,
        meter_differences=lineage.meter_differences + done.differences,
    )


def has_other_meters(plan: Plan, day: Case) -> bool:
    """Return whether a day's actuals differ from a plan's, in the rest of the plan's day."""
    start = plan.case.start_hour
    hours = start, start + plan.case.day_hours
    return plan.case.actuals_between(*hours) != day.actuals_between(*hours)


def remetered(plan: Plan, day: Case) -> Plan:
    """Return a new plan with the same operations, and with a day's actuals from its start on.

    Stored plans never change. So this is how meters are added to one, and the new id tells later
    days that the line which they were carried from has changed.
    """
    old = plan.case
    start = old.start_hour
    case = old.with_actuals((old, -inf, start), (day, start, start + old.day_hours))
    record = plan.record.replace(**dict(new_identity(case)))
    return with_meters_noted(Plan(case, plan.operations, record))

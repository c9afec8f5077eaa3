"""The part of the migration to version 4 that SQL cannot do: it brings each plan's JSON over."""

from __future__ import annotations

import json
from dataclasses import replace

from duckdb import DuckDBPyConnection

from batchline.data_contracts.case import AN_HOUR
from batchline.data_contracts.inheritance import EarlierPlan
from batchline.data_contracts.outputs.ledger import under_way
from batchline.data_contracts.plan import Plan
from batchline.data_contracts.plan_file import plan_of
from batchline.data_contracts.upgrade import upgraded
from batchline.flows.store.rows import insert_days, load_operations
from batchline.pipeline_model.problem.operations import window
from batchline.pipeline_model.replay.carry import Carried

# Each plan, in an order in which the one that it was opened on comes before it.
_PLANS = """
    SELECT plan_id, what_if IS NULL AND plan_id NOT IN (SELECT plan_id FROM plan_daily_costs)
    FROM plans ORDER BY pipeline, plan_date, stored_order"""
_LATEST_BEFORE = """
    SELECT plan_id FROM plans WHERE pipeline = ? AND plan_date < ? AND what_if IS NULL AND NOT held
    ORDER BY plan_date DESC, stored_order DESC LIMIT 1"""


def _read(db: DuckDBPyConnection, plan_id: str) -> tuple[Plan, bool]:
    """Return a plan, and whether its summary told which plan it had inherited from."""
    sql = "SELECT inputs, summary FROM plans WHERE plan_id = ?"
    case, summary = map(json.loads, db.execute(sql, [plan_id]).fetchall()[0])
    operations = load_operations(db, plan_id)
    tells_lineage = "inherited_from" in summary
    if "inheritance" not in case:
        case, summary = upgraded(case, operations, summary)
    return plan_of(case, operations, summary), tells_lineage


def _with_earlier_plan(db: DuckDBPyConnection, plan: Plan) -> Plan:
    """Return the plan with what was left of the one before it, so that it can be solved again."""
    changes = plan.record.changes
    sql = "SELECT start_utc FROM plans WHERE plan_id = ?"
    if not (changes and (found := db.execute(sql, [changes.since]).fetchall())):
        return plan
    case = plan.case
    hour = (case.start.replace(tzinfo=None) - found[0][0]) / AN_HOUR
    earlier = EarlierPlan(
        plan_id=changes.since,
        operations=window(load_operations(db, changes.since), hour, hour + changes.hours),
        hours=changes.hours,
        frozen_hours=plan.record.frozen_hours,
        has_drifted=bool(plan.record.drift or plan.record.before_start),
    )
    return replace(plan, case=case.inheriting(earlier=earlier))


def _with_lineage(db: DuckDBPyConnection, plan: Plan) -> Plan:
    """Return a plan of format 1 or 2, with what it took from the date before it."""
    case = plan.case
    found = db.execute(_LATEST_BEFORE, [case.name, case.date]).fetchall()
    if not found:
        return plan
    before, _ = _read(db, found[0][0])
    hour = (case.start - before.case.start) / AN_HOUR
    is_inherited = plan.record.carried_from is None and case.needs_plan_before
    return plan.noting(
        inherited_from=before.plan_id if is_inherited else plan.record.carried_from,
        under_way=under_way(Carried(before.case.problem, before.operations, hour)),
    )


def bring_plans_over(db: DuckDBPyConnection) -> None:
    """Complete each plan's case and summary, and add its days if it has none."""
    for plan_id, lacks_days in db.execute(_PLANS).fetchall():
        plan, tells_lineage = _read(db, plan_id)
        plan = _with_earlier_plan(db, plan if tells_lineage else _with_lineage(db, plan))
        db.execute(
            "UPDATE plans SET inputs = ?, summary = ?, inherited_from = ? WHERE plan_id = ?",
            [
                json.dumps(plan.case.to_dict(whole=True)),
                json.dumps(plan.summary),
                plan.record.inherited_from,
                plan_id,
            ],
        )
        if lacks_days:
            insert_days(db, plan)
        elif plan.case.nominations and not plan.record.what_if:
            insert_days(db, plan, ["shipper_volumes"])

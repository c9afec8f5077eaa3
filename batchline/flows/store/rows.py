"""A plan as rows of the store, and back."""

from __future__ import annotations

import datetime as dt
import json
from collections.abc import Collection

import duckdb
import pyarrow as pa

from batchline.data_contracts.outputs.ledger import plan_ledger
from batchline.data_contracts.outputs.output_tables import OUTPUT_TABLES
from batchline.data_contracts.outputs.writing import without_zones
from batchline.data_contracts.plan import Plan
from batchline.data_contracts.plan_file import plan_of
from batchline.flows.store.views import SUMMARY_COLUMNS
from batchline.pipeline_model.problem.operations import Operation, in_order

DAILY = ("daily_costs", "daily_volumes", "shipper_volumes")


def _next_order(db: duckdb.DuckDBPyConnection) -> int:
    sql = """
        SELECT coalesce(max(stored_order), 0) + 1
        FROM (SELECT stored_order FROM plans UNION ALL SELECT stored_order FROM adoptions)"""
    return int(db.execute(sql).fetchall()[0][0])


def insert_adoption(db: duckdb.DuckDBPyConnection, plan_id: str) -> None:
    """Make a stored plan current."""
    now = dt.datetime.now(dt.UTC).replace(tzinfo=None)
    db.execute("INSERT INTO adoptions VALUES (?, ?, ?)", [plan_id, _next_order(db), now])


def _insert_rows(db: duckdb.DuckDBPyConnection, name: str, plan: Plan, rows: pa.Table) -> None:
    db.register("new_rows", rows)
    sql = f"INSERT INTO plan_{name} BY NAME SELECT ? AS plan_id, * FROM new_rows"
    db.execute(sql, [plan.plan_id])
    db.unregister("new_rows")


def insert_days(db: duckdb.DuckDBPyConnection, plan: Plan, tables: Collection[str] = DAILY) -> None:
    """Add a plan's days to some tables. `actual_volume` is empty on a day without actuals."""
    ledger = plan_ledger(plan, plan.carried_out, plan.case.problem.hours)
    metered = {row.day for row in ledger.daily_costs if row.metered}
    costs = [row.model_dump() for row in ledger.daily_costs]
    volumes = [
        row.model_dump(exclude={"done_volume"})
        | {"actual_volume": row.done_volume if row.day in metered else None}
        for row in ledger.daily_volumes
    ]
    shippers = [row.model_dump() for row in ledger.shipper_volumes]
    for name, rows in zip(DAILY, (costs, volumes, shippers), strict=True):
        if rows and name in tables:
            _insert_rows(db, name, plan, pa.Table.from_pylist(rows))


def insert_plan(db: duckdb.DuckDBPyConnection, plan: Plan) -> None:
    """Add a plan with all its tables, in one transaction."""
    case = plan.case
    record = plan.record
    row = {name: getattr(record, name) for name in SUMMARY_COLUMNS} | {
        "timezone": case.settings.timezone,
        "start_utc": case.start.replace(tzinfo=None),
        "day_hours": case.day_hours,
        "created_utc": dt.datetime.fromisoformat(record.created_at).replace(tzinfo=None),
        "stored_order": _next_order(db),
        "moved": record.changes.moved if record.changes else None,
        "summary": json.dumps(plan.summary),
        "inputs": json.dumps(case.to_dict(whole=True)),
    }
    tables = plan.tables
    db.begin()
    try:
        db.execute(
            f"INSERT INTO plans ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})",
            list(row.values()),
        )
        for name in OUTPUT_TABLES:
            frame = without_zones(tables[name])
            _insert_rows(db, name, plan, pa.Table.from_pandas(frame, preserve_index=False))
        if not record.what_if:
            insert_days(db, plan)
        if record.adopted:
            insert_adoption(db, plan.plan_id)
    except BaseException:
        db.rollback()
        raise
    db.commit()


def load_operations(db: duckdb.DuckDBPyConnection, plan_id: str) -> tuple[Operation, ...]:
    """Return the operations of the plan that has this id."""
    sql = """
        SELECT start_hour, end_hour, station, "action", batch, product, volume, "line"
        FROM plan_operations WHERE plan_id = ?"""
    return in_order(Operation(*row) for row in db.execute(sql, [plan_id]).fetchall())


def load_plan(db: duckdb.DuckDBPyConnection, plan_id: str) -> Plan:
    """Return the plan that has this id."""
    sql = "SELECT inputs, summary FROM plans WHERE plan_id = ?"
    case, summary = map(json.loads, db.execute(sql, [plan_id]).fetchall()[0])
    plan = plan_of(case, load_operations(db, plan_id), summary)
    is_adopted = db.execute("SELECT 1 FROM adoptions WHERE plan_id = ?", [plan_id]).fetchall()
    return plan.noting(adopted=True) if is_adopted else plan

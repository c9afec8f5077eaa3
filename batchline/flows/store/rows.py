"""A plan as rows of the store, and back."""

from __future__ import annotations

import datetime as dt
import json
from typing import Any

import duckdb
import pyarrow as pa

from batchline.data_contracts.case import Case
from batchline.data_contracts.outputs.output_tables import OUTPUT_TABLES
from batchline.data_contracts.outputs.summary import cost_summary
from batchline.data_contracts.outputs.writing import without_zones
from batchline.data_contracts.plan import Plan
from batchline.flows.store.days import insert_days
from batchline.flows.store.views import STORED_COLUMNS
from batchline.pipeline_model.problem.operations import Operation, in_order


def _next_order(db: duckdb.DuckDBPyConnection) -> int:
    sql = """
        SELECT coalesce(max(stored_order), 0) + 1
        FROM (SELECT stored_order FROM plans UNION ALL SELECT stored_order FROM adoptions)"""
    return int(db.execute(sql).fetchall()[0][0])


def insert_adoption(db: duckdb.DuckDBPyConnection, plan_id: str) -> None:
    """Make a stored plan current."""
    now = dt.datetime.now(dt.UTC).replace(tzinfo=None)
    db.execute("INSERT INTO adoptions VALUES (?, ?, ?)", [plan_id, _next_order(db), now])


def insert_plan(db: duckdb.DuckDBPyConnection, plan: Plan) -> None:
    """Add a plan with all its tables, in one transaction."""
    case = plan.case
    # A plan that an earlier release kept for a busy store lacks the newer costs.
    summary: dict[str, Any] = {**cost_summary(plan.replayed.costs), **plan.summary}
    next_start = case.settings.start_of(case.date + dt.timedelta(days=1))
    row = {name: summary.get(name) for name in STORED_COLUMNS} | {
        "timezone": case.settings.timezone,
        "start_utc": case.start.replace(tzinfo=None),
        "day_hours": (next_start - case.start) / dt.timedelta(hours=1),
        "created_utc": dt.datetime.fromisoformat(summary["created_at"]).replace(tzinfo=None),
        "stored_order": _next_order(db),
        "held": bool(summary.get("held")),
        "moved": (summary.get("changes") or {}).get("moved"),
        "summary": json.dumps(plan.summary),
        "inputs": json.dumps(case.to_dict()),
    }
    tables = plan.tables
    db.begin()
    try:
        db.execute(
            f"INSERT INTO plans ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})",
            list(row.values()),
        )
        for name in OUTPUT_TABLES:
            db.register(
                "new_rows", pa.Table.from_pandas(without_zones(tables[name]), preserve_index=False)
            )
            db.execute(
                f"INSERT INTO plan_{name} BY NAME SELECT ? AS plan_id, * FROM new_rows",
                [plan.plan_id],
            )
            db.unregister("new_rows")
        if not summary["what_if"]:
            insert_days(db, plan)
        if summary.get("adopted"):
            insert_adoption(db, plan.plan_id)
    except BaseException:
        db.rollback()
        raise
    db.commit()


def load_plan(db: duckdb.DuckDBPyConnection, plan_id: str) -> Plan:
    """Return the plan that has this id."""
    summary, inputs = db.execute(
        "SELECT summary, inputs FROM plans WHERE plan_id = ?", [plan_id]
    ).fetchall()[0]
    rows = db.execute(
        """SELECT start_hour, end_hour, station, "action", batch, product, volume, "line"
        FROM plan_operations WHERE plan_id = ? """,
        [plan_id],
    ).fetchall()
    operations = in_order(Operation(*row) for row in rows)
    plan = Plan(Case.from_dict(json.loads(inputs)), operations, json.loads(summary))
    is_adopted = db.execute("SELECT 1 FROM adoptions WHERE plan_id = ?", [plan_id]).fetchall()
    return plan.noting(adopted=True) if is_adopted else plan

"""Each plan's costs and volumes by day, which `carried_out` and `daily_results` choose from."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable

import pyarrow as pa
from duckdb import DuckDBPyConnection

from batchline.data_contracts.outputs.ledger import for_tables, plan_ledger, under_way
from batchline.data_contracts.plan import Plan
from batchline.pipeline_model.replay.carry import Carried

AN_HOUR = dt.timedelta(hours=1)


def insert_days(db: DuckDBPyConnection, plan: Plan, until: float | None = None) -> None:
    """Add the plan's days, up to an hour or to its horizon's end."""
    for name, rows in for_tables(plan_ledger(plan, until)).items():
        if rows:
            db.register("new_rows", pa.Table.from_pylist(rows))
            sql = f"INSERT INTO plan_{name} BY NAME SELECT ? AS plan_id, * FROM new_rows"
            db.execute(sql, [plan.plan_id])
            db.unregister("new_rows")


def insert_missing_days(db: DuckDBPyConnection, load: Callable[[str], Plan]) -> None:
    """Add the days of current plans from earlier releases, each until the next takes over."""
    sql = """
        SELECT plan_id, lag(plan_id) OVER days,
            date_diff('second', start_utc, lead(start_utc) OVER days) / 3600
        FROM current_plans WINDOW days AS (PARTITION BY pipeline ORDER BY plan_date)
        QUALIFY plan_id NOT IN (SELECT plan_id FROM plan_daily_costs)"""
    for plan_id, before_id, hours in db.execute(sql).fetchall():
        plan = load(plan_id)
        if before_id:
            before = load(before_id)
            hour = (plan.case.start - before.case.start) / AN_HOUR
            plan = plan.noting(
                under_way=under_way(Carried(before.case.problem, before.operations, hour))
            )
        insert_days(db, plan, hours)

"""Hedging, and the reporting views."""

import tempfile
import time
from pathlib import Path

import duckdb

import batchline
from batchline.data_contracts.outputs.output_tables import OUTPUT_TABLES
from batchline.flows.store.views import VIEWS
from batchline.flows.what_if.stressing import stress_summary
from batchline.pipeline_model.replay.stress import draw_scenarios
from tests.support import bundled


def seconds(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def hedging():
    case = bundled("regional-week")
    plans = {
        "forecast": batchline.solve(case),
        "hedged over 200": batchline.solve(case, scenarios=200, spread=0.15),
    }
    for name, plan in plans.items():
        started = time.perf_counter()
        fresh = draw_scenarios(case.problem, 1000, 0.15, 0, "stress")
        cost = stress_summary(case, plan.replayed, fresh)["total_cost"]
        print(
            f"{name}: solved in {plan.summary['solve_seconds']:.1f} s "
            f"to a gap of {plan.summary['gap']:.2%}; "
            f"mean cost {cost['mean']:,.0f} over 1,000 fresh scenarios, "
            f"drawn and scored in {time.perf_counter() - started:.2f} s"
        )


def views():
    """One trunk-fortnight plan, with its 30 tanks, stands for each day of ten years."""
    with tempfile.TemporaryDirectory() as folder:
        db = Path(folder) / "plans.duckdb"
        batchline.save_plan(batchline.solve(bundled("trunk-fortnight"), time_limit=10), db)
        with duckdb.connect(db) as store:
            days = "FROM range(1, 3653) days(n), {} ORDER BY n"
            store.execute(
                f"""INSERT INTO plans SELECT plans.* REPLACE (
                    plan_id || n AS plan_id, plan_date + n::INT AS plan_date, n + 1 AS stored_order,
                    start_utc + to_days(n::INT) AS start_utc,
                    plan_id || coalesce(nullif(n - 1, 0)::VARCHAR, '') AS carried_from
                ) {days.format("plans")}"""
            )
            for name in OUTPUT_TABLES:
                copies = (
                    f"SELECT t.* REPLACE (plan_id || n AS plan_id) {days.format(f'plan_{name} t')}"
                )
                store.execute(f"INSERT INTO plan_{name} {copies}")
        print(f"3,653 plans, {db.stat().st_size / 2**20:.0f} MB\n")
        print("| view | rows | one date (s) | every row, to Arrow (s) |\n|---|---|---|---|")
        for view in VIEWS:
            with duckdb.connect(db, read_only=True) as store:
                one = ""
                if "plan_date" in store.sql(f"FROM {view.name}").columns:
                    day = store.sql(f"FROM {view.name} WHERE plan_date = '2030-06-01'")
                    one = f"{seconds(day.fetchall):.2f}"
                every = seconds(store.sql(f"FROM {view.name}").to_arrow_table)
                [(rows,)] = store.sql(f"SELECT count(*) FROM {view.name}").fetchall()
            print(f"| {view.name} | {rows:,} | {one} | {every:.2f} |")

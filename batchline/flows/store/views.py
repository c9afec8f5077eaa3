"""The reporting views, with a comment on every column. The SQL also runs in DuckDB 1.x."""

from __future__ import annotations

from dataclasses import dataclass

from duckdb import DuckDBPyConnection

from batchline.data_contracts.outputs.output_tables import OUTPUT_TABLES

KEYS = {
    "pipeline": "The pipeline's name.",
    "plan_date": "The date the plan is for.",
    "plan_id": "Unique, and sorts by when the plan was made.",
}
PLAN_COLUMNS = {
    **KEYS,
    "status": "`optimal` if proven within the gap asked for, else `feasible`.",
    "total_cost": "All costs together, from the replay.",
    "pumping_cost": "Volume injected times its cost.",
    "interface_cost": "Of every pair of batches that touches.",
    "inherited_interface_cost": "The part of it already in the opening line fill.",
    "backorder_cost": "Of what is owed at the horizon's end.",
    "lateness_cost": "Of what is owed before then.",
    "backorder_volume": "Owed at the horizon's end.",
    "late_volume": "The most owed before then, summed over depots and products.",
    "lower_bound": "No valid schedule costs less.",
    "gap": "(cost - bound) / cost.",
    "batch_limit": "The limit on new batches that `batch_limit_bound` assumes, if any.",
    "stopped": "`gap`, `tries`, `time_limit`, `exhausted`, `interrupted`, `failed` or `given`.",
    "solve_seconds": "Wall time from a validated case to a replayed plan.",
    "kept_earlier_plan": "It is what was left of the plan before it.",
    "pump_starts": "How often a source starts.",
    "pump_stops": "How often a source stops.",
    "rate_changes": "How often a running source changes rate.",
    "valve_changes": "Deliveries opened, closed or switched, and batch changes at a source.",
    "volume_unit": "The unit of every volume.",
    "currency": "The label of every cost.",
    "what_if": "The setting that a sweep changed. Such a plan is never current.",
    "carried_from": "The plan that its opening line fill was carried from.",
    "fingerprint": "A hash of its inputs, opening line fill and solver settings.",
    "timezone": "The zone of its local times.",
    "start_utc": "Its hour 0, in UTC.",
    "day_hours": "Hours until the next date's plan starts: 23, 24 or 25.",
    "created_utc": "When it was made, in UTC.",
    "stored_order": "Counts up as plans are stored.",
}
# These come last in every view, so that older columns keep their places.
LATER_COLUMNS = {
    "work_cost": "Of deliveries and restarts.",
    "overflow_cost": "Of what the sources' tanks had no room for.",
    "end_stock_cost": "Of tanks that end below their end stock.",
    "transmix_volume": "Cut out at depots.",
    "deliveries": "Unbroken times in which a depot draws one batch.",
    "restarts": "How often a segment that stood starts to move.",
    "batch_limit_bound": "No schedule within `batch_limit` costs less.",
    "moved": "The share of the next three days' volume that differs from the plan before.",
    "energy_cost": "Of the power that the segments use.",
    "energy_kwh": "That energy.",
    "safety_cost": "Of tanks that are below their safety stock.",
    "pumped_volume": "By all sources.",
    "missed_share": "The share of the orders that is short or late.",
    "held": "It missed too much or its search did not finish, so it is current only if adopted.",
}
SURPLUS_COLUMNS = {
    "surplus_cost": "Of what depots without tanks get beyond their orders.",
    "surplus_volume": "That volume.",
}
STORED_COLUMNS = PLAN_COLUMNS | LATER_COLUMNS | SURPLUS_COLUMNS


@dataclass(frozen=True)
class View:
    """A view, and the meaning of each of its columns."""

    name: str
    meaning: str
    sql: str
    columns: dict[str, str]


def _of_plans(name: str, meaning: str, names: str) -> View:
    columns = {
        **KEYS,
        **{column: STORED_COLUMNS[column] for column in names.split()},
    }
    return View(name, meaning, f"SELECT {', '.join(columns)} FROM current_plans", columns)


def _current(table: str, name: str | None = None) -> View:
    output = OUTPUT_TABLES[table]
    selected = ", ".join(f't."{field.name}"' for field in output.fields)
    sql = f"""
        SELECT p.pipeline, p.plan_date, p.plan_id, {selected}
        FROM plan_{table} t JOIN current_plans p USING (plan_id)"""
    return View(
        name or f"current_{table}",
        output.meaning,
        sql,
        {**KEYS, **{f.name: f.meaning for f in output.fields}},
    )


_CURRENT_PLANS = f"""
WITH adopted AS (
    SELECT plan_id, max(stored_order) AS adopted_order FROM adoptions GROUP BY plan_id
), newest AS (
    SELECT {", ".join(STORED_COLUMNS)}, adopted_order IS NOT NULL AS adopted
    FROM plans LEFT JOIN adopted USING (plan_id)
    WHERE what_if IS NULL AND (adopted_order IS NOT NULL OR NOT held)
    QUALIFY row_number() OVER (
        PARTITION BY pipeline, plan_date ORDER BY coalesce(adopted_order, stored_order) DESC) = 1
), linked AS (
    SELECT *,
        carried_from IS NOT NULL AND carried_from IS DISTINCT FROM lag(plan_id) OVER days AS broken,
        sum(CASE WHEN carried_from IS NULL THEN 1 ELSE 0 END) OVER days AS chain
    FROM newest WINDOW days AS (PARTITION BY pipeline ORDER BY plan_date)
)
SELECT {", ".join(PLAN_COLUMNS)},
    bool_or(broken) OVER (PARTITION BY pipeline, chain ORDER BY plan_date) AS stale,
    {", ".join(LATER_COLUMNS)}, adopted, {", ".join(SURPLUS_COLUMNS)}
FROM linked
"""

_SERVICE = """
SELECT pipeline, plan_date, plan_id, station, product, sum(volume) AS ordered,
    sum(volume - late - short) AS on_time, sum(late) AS late, sum(short) AS short,
    sum(volume - late - short) / sum(volume) AS share_on_time
FROM current_orders GROUP BY pipeline, plan_date, plan_id, station, product
"""

_COMMITTED = """
WITH in_force AS (
    SELECT pipeline, plan_date, plan_id, coalesce(lead(plan_date) OVER days, plan_date + 1) AS until
    FROM current_plans WINDOW days AS (PARTITION BY pipeline ORDER BY plan_date)
)
SELECT p.pipeline, p.plan_date, p.plan_id, v.station, v."action", v.product,
    sum(v.planned_volume) AS volume
FROM plan_daily_volumes v JOIN in_force p USING (plan_id)
WHERE v."day" >= p.plan_date AND v."day" < p.until AND v.planned_volume > 0
GROUP BY p.pipeline, p.plan_date, p.plan_id, v.station, v."action", v.product
"""

# Of the current plans that speak of a day, the latest knows best. Later days are still to come.
_IN_FORCE = """
WITH in_force AS (
    SELECT p.pipeline, c.* FROM plan_daily_costs c JOIN current_plans p USING (plan_id)
    QUALIFY row_number() OVER (PARTITION BY pipeline, c."day" ORDER BY p.plan_date DESC) = 1
        AND c."day" <= max(p.plan_date) OVER (PARTITION BY pipeline)
)"""
_DAY = {"pipeline": KEYS["pipeline"], "day": "The date, from `day_start` to the next."}
_CARRIED_OUT = {
    **_DAY,
    "station": "The station.",
    "action": "`inject`, `deliver` or `divert`.",
    "product": "The product.",
    "planned_volume": "By the plan that was in force in each hour.",
    "actual_volume": "By `actuals`, reconciled, and by the plan in hours that they leave out. "
    "Empty on a day without any.",
}
_DAILY_RESULTS = {
    **_DAY,
    "total_cost": "The eight costs below, of what was carried out.",
    "ordered_volume": "Falls due in the day.",
    "late_volume": "The part of it that was not there when due.",
    "pumped_volume": "By all sources.",
    "pumping_cost": PLAN_COLUMNS["pumping_cost"],
    "energy_cost": LATER_COLUMNS["energy_cost"],
    "interface_cost": "Of those made in the day. The first day has the opening line fill's too.",
    "work_cost": "Of the deliveries and restarts that begin in the day.",
    "lateness_cost": "Of all that is owed in the day.",
    "overflow_cost": LATER_COLUMNS["overflow_cost"],
    "safety_cost": LATER_COLUMNS["safety_cost"],
    "metered": "`actuals` cover some of the day.",
    "surplus_cost": SURPLUS_COLUMNS["surplus_cost"],
}


def _of_days(name: str, meaning: str, columns: dict[str, str], joined: str = "") -> View:
    selected = ", ".join(f'"{column}"' for column in columns)
    return View(name, meaning, f"{_IN_FORCE} SELECT {selected} FROM in_force {joined}", columns)


VIEWS = (
    View(
        "current_plans",
        "The newest plan of each pipeline and date that is not held, or the one adopted since.",
        _CURRENT_PLANS,
        {
            **PLAN_COLUMNS,
            "stale": "Its line fill comes, directly or not, from a plan since replaced.",
            **LATER_COLUMNS,
            "adopted": "A person made it current, so a backfill leaves it alone.",
            **SURPLUS_COLUMNS,
        },
    ),
    *map(
        _current,
        ("operations", "linefill", "batches", "orders", "surplus", "interfaces", "shortfalls"),
    ),
    _current("arrivals", "batch_arrivals"),
    _current("tank_levels", "tank_levels"),
    _current("utilisation", "utilisation"),
    _current("drift", "linefill_drift"),
    _current("run_sheet"),
    _current("fulfilment"),
    _current("source_levels", "source_levels"),
    *map(
        _current,
        ("energy", "rate_changes", "shipper_statements", "shipper_arrivals", "shipper_balances"),
    ),
    _of_plans(
        "cost_by_day",
        "Each current plan's costs over its whole horizon. Horizons overlap, so do not add them.",
        "total_cost pumping_cost interface_cost inherited_interface_cost "
        "backorder_cost lateness_cost currency work_cost overflow_cost end_stock_cost "
        "energy_cost safety_cost surplus_cost",
    ),
    _of_plans(
        "solver_by_day",
        "How long each current plan took, and how near the best it is proven.",
        "status solve_seconds gap lower_bound batch_limit stopped kept_earlier_plan "
        "batch_limit_bound moved",
    ),
    View(
        "service_by_depot",
        "How each current plan serves each depot and product.",
        _SERVICE,
        {
            **KEYS,
            "station": "The depot.",
            "product": "The product.",
            "ordered": "Due within the plan's horizon.",
            "on_time": "Served by its due time.",
            "late": "Served after it.",
            "short": "Not served.",
            "share_on_time": "`on_time` / `ordered`.",
        },
    ),
    View(
        "committed_volumes",
        "What each current plan moves until the next takes over; the newest, in its first day. "
        "These add up.",
        _COMMITTED,
        {
            **KEYS,
            "station": "The station.",
            "action": "`inject`, `deliver` or `divert`.",
            "product": "The product.",
            "volume": "The volume moved.",
        },
    ),
    _of_days(
        "carried_out",
        "Plan against actual. Each hour counts once, up to the end of the newest plan's date.",
        _CARRIED_OUT,
        'JOIN plan_daily_volumes USING (plan_id, "day")',
    ),
    _of_days(
        "daily_results",
        "Each day's costs and service, once, so that days add up to months.",
        _DAILY_RESULTS,
    ),
)


def literal(text: str) -> str:
    """Return text as an SQL literal, for the few statements that take no parameters."""
    return "'" + text.replace("'", "''") + "'"


def create_views(db: DuckDBPyConnection) -> None:
    """Make them all anew."""
    for view in VIEWS:
        db.execute(f"CREATE OR REPLACE VIEW {view.name} AS {view.sql}")
        db.execute(f"COMMENT ON VIEW {view.name} IS {literal(view.meaning)}")
        for column, meaning in view.columns.items():
            db.execute(f'COMMENT ON COLUMN {view.name}."{column}" IS {literal(meaning)}')

"""The reporting views, with a comment on every column. The SQL also runs in DuckDB 1.x."""

from __future__ import annotations

import re
from dataclasses import dataclass

from duckdb import DuckDBPyConnection

from batchline.data_contracts.outputs.output_tables import OUTPUT_TABLES
from batchline.data_contracts.summary import CostSummary, Summary


def _described(*names: str) -> dict[str, str]:
    """Return the meanings of some of the summary's fields, on one line and without links."""
    texts = (" ".join(str(Summary.model_fields[name].description).split()) for name in names)
    plain = (re.sub(r"\[(.+?)\]\(.+?\)", r"\1", text) for text in texts)
    return dict(zip(names, plain, strict=True))


KEYS = _described("pipeline", "plan_date", "plan_id")
# The columns of `plans` that are copies of the summary's fields.
SUMMARY_COLUMNS = _described(
    *KEYS,
    "status",
    *CostSummary.model_fields,
    *("missed_share", "volume_unit", "currency", "held"),
    *("lower_bound", "gap", "batch_limit", "batch_limit_bound", "stopped", "solve_seconds"),
    *("kept_earlier_plan", "pump_starts", "pump_stops", "rate_changes", "valve_changes"),
    *("what_if", "carried_from", "inherited_from", "fingerprint"),
)
PLAN_COLUMNS = SUMMARY_COLUMNS | {
    "moved": "The share of the next three days' volume that differs from the plan before.",
    "timezone": "The zone of the plan's local times.",
    "start_utc": "The plan's hour 0, in UTC.",
    "day_hours": "The hours from then until the next date starts.",
    "created_utc": "When the plan was made, in UTC.",
    "stored_order": "A number that counts up as plans are stored.",
}
_STALE = {"stale": "Whether the plan builds, directly or not, on a plan that has been replaced."}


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
        **{column: PLAN_COLUMNS[column] for column in names.split()},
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
    SELECT {", ".join(PLAN_COLUMNS)}, adopted_order IS NOT NULL AS adopted
    FROM plans LEFT JOIN adopted USING (plan_id)
    WHERE what_if IS NULL AND (adopted_order IS NOT NULL OR NOT held)
    QUALIFY row_number() OVER (
        PARTITION BY pipeline, plan_date ORDER BY coalesce(adopted_order, stored_order) DESC) = 1
), linked AS (
    SELECT *,
        inherited_from IS NOT NULL
            AND inherited_from IS DISTINCT FROM lag(plan_id) OVER days AS broken,
        sum(CASE WHEN inherited_from IS NULL THEN 1 ELSE 0 END) OVER days AS chain
    FROM newest WINDOW days AS (PARTITION BY pipeline ORDER BY plan_date)
)
SELECT {", ".join(PLAN_COLUMNS)},
    bool_or(broken) OVER (PARTITION BY pipeline, chain ORDER BY plan_date) AS stale, adopted
FROM linked
"""

_SERVICE = """
SELECT pipeline, plan_date, plan_id, station, product, sum(volume) AS ordered,
    sum(volume - late - short) AS on_time, sum(late) AS late, sum(short) AS short,
    sum(volume - late - short) / sum(volume) AS share_on_time
FROM current_orders GROUP BY pipeline, plan_date, plan_id, station, product
"""

# Of the current plans that speak of a day, the latest knows best. Later days are still to come.
_IN_FORCE = """
WITH in_force AS (
    SELECT p.pipeline, p.volume_unit, p.currency, p.stale, c.*
    FROM plan_daily_costs c JOIN current_plans p USING (plan_id)
    QUALIFY row_number() OVER (PARTITION BY pipeline, c."day" ORDER BY p.plan_date DESC) = 1
        AND c."day" <= max(p.plan_date) OVER (PARTITION BY pipeline)
)"""

_COMMITTED = f"""{_IN_FORCE}, moved AS (
    SELECT pipeline, "day", station, "action", product, volume_unit,
        coalesce(actual_volume, planned_volume) AS volume
    FROM in_force JOIN plan_daily_volumes USING (plan_id, "day")
)
SELECT p.pipeline, p.plan_date, p.plan_id, m.station, m."action", m.product,
    sum(m.volume) AS volume, m.volume_unit
FROM moved m ASOF JOIN current_plans p ON m.pipeline = p.pipeline AND m."day" >= p.plan_date
WHERE m.volume > 0
GROUP BY p.pipeline, p.plan_date, p.plan_id, m.station, m."action", m.product, m.volume_unit
"""

_DAYS_PLAN = {
    "plan_id": "The plan that the day's figures are from.",
    **_STALE,
    **_described("volume_unit", "currency"),
}
_DAY = {"pipeline": KEYS["pipeline"], "day": "The date, from `day_start` to the next."}
_CARRIED_OUT = {
    **_DAY,
    "station": "The station.",
    "action": "`inject`, `deliver` or `divert`.",
    "product": "The product.",
    "planned_volume": "By the plan that was in force in each hour.",
    "actual_volume": "By `actuals`, reconciled, and by the plan in hours that they leave out. "
    "Empty on a day without any.",
    **_DAYS_PLAN,
}
_DAILY_RESULTS = {
    **_DAY,
    "total_cost": "The nine costs below, of what was carried out.",
    "ordered_volume": "Falls due in the day.",
    "late_volume": "The part of it that was not there when due.",
    "pumped_volume": "By all sources.",
    "pumping_cost": PLAN_COLUMNS["pumping_cost"],
    "energy_cost": PLAN_COLUMNS["energy_cost"],
    "interface_cost": "Of those made in the day. The first day has the opening line fill's too.",
    "work_cost": "Of the deliveries and restarts that begin in the day.",
    "lateness_cost": "Of all that is owed in the day.",
    "overflow_cost": PLAN_COLUMNS["overflow_cost"],
    "safety_cost": PLAN_COLUMNS["safety_cost"],
    "metered": "`actuals` cover some of the day.",
    "surplus_cost": PLAN_COLUMNS["surplus_cost"],
    "lifting_cost": PLAN_COLUMNS["lifting_cost"],
    **_DAYS_PLAN,
}
_SHIPPERS_DAY = {**_DAY, "shipper": "The shipper. Transmix and surplus are under `(no shipper)`."}
_SHIPPER_RESULTS = {
    **_SHIPPERS_DAY,
    "station": "The depot, or for `lifted` the source.",
    "product": "The product.",
    "ordered": "What is ordered or nominated for the day, even if it was delivered earlier.",
    "delivered": "The shipper's part of the day's deliveries in `carried_out`.",
    "lifted": "Its part of the day's injections there.",
    **_DAYS_PLAN,
}
_SHIPPER_SUMS = """JOIN (
    SELECT plan_id, "day", shipper, station, product,
        sum(CASE "action" WHEN 'order' THEN volume ELSE 0 END) AS ordered,
        sum(CASE "action" WHEN 'deliver' THEN volume ELSE 0 END) AS delivered,
        sum(CASE "action" WHEN 'inject' THEN volume ELSE 0 END) AS lifted
    FROM plan_shipper_volumes WHERE "action" != 'in_line' GROUP BY ALL
) USING (plan_id, "day")"""
_SHIPPER_TICKETS = {
    **_SHIPPERS_DAY,
    "station": "The source or the depot.",
    "action": "`inject` or `deliver`.",
    "product": "The product.",
    "batch": "The batch's name.",
    "start_time": "When it began, as local time. One that runs on into the next day is cut there.",
    "end_time": "When it ended.",
    "volume": "The shipper's part of it.",
    **_DAYS_PLAN,
}
_SHIPPER_LINEFILL = {
    **_SHIPPERS_DAY,
    "product": "The product.",
    "volume": "Lifted and not yet delivered. It is negative if delivery is ahead of lifting.",
    **_DAYS_PLAN,
}
_SHIPPER_VOLUMES = 'JOIN plan_shipper_volumes USING (plan_id, "day")'


def _of_days(name: str, meaning: str, columns: dict[str, str], joined: str = "") -> View:
    selected = ", ".join(f'"{column}"' for column in columns)
    return View(name, meaning, f"{_IN_FORCE} SELECT {selected} FROM in_force {joined}", columns)


VIEWS = (
    View(
        "current_plans",
        "The newest plan of each pipeline and date that is not held, or the one adopted since.",
        _CURRENT_PLANS,
        PLAN_COLUMNS | _STALE | _described("adopted"),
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
        "energy_cost safety_cost surplus_cost lifting_cost",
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
        "The volumes of `carried_out`, by the plan that was in force. These add up too.",
        _COMMITTED,
        {
            **KEYS,
            "station": "The station.",
            "action": "`inject`, `deliver` or `divert`.",
            "product": "The product.",
            "volume": "By `actuals` where there are any, and else by the plan.",
            **_described("volume_unit"),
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
    _of_days(
        "shipper_results",
        "What each shipper ordered, lifted and received in each day, once, so that days add up.",
        _SHIPPER_RESULTS,
        _SHIPPER_SUMS,
    ),
    _of_days(
        "shipper_tickets",
        "Each shipper's part of each lift and each delivery that was carried out.",
        _SHIPPER_TICKETS,
        f"""{_SHIPPER_VOLUMES} WHERE "action" IN ('inject', 'deliver')""",
    ),
    _of_days(
        "shipper_linefill",
        "What each shipper has in the line at the end of each day. Do not add days up.",
        _SHIPPER_LINEFILL,
        f"""{_SHIPPER_VOLUMES} WHERE "action" = 'in_line'""",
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

"""Reads the shippers' accounts for a span of days from the store."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass

import duckdb
import pandas as pd

from batchline.data_contracts.findings import InputError

_SPAN = 'WHERE pipeline = $pipeline AND "day" BETWEEN $first AND $last'
_DAYS = f"""
    SELECT "day", metered, stale, d.volume_unit, timezone
    FROM daily_results d JOIN plans USING (pipeline, plan_id) {_SPAN} ORDER BY 1"""


@dataclass(frozen=True, eq=False)
class Period:
    """What was carried out on one pipeline, from the first to the last day that has a plan."""

    pipeline: str
    first: dt.date
    last: dt.date
    days: int
    metered_days: int
    volume_unit: str
    timezone: str
    warnings: tuple[str, ...]
    results: pd.DataFrame  # the rows of shipper_results
    tickets: pd.DataFrame  # of shipper_tickets
    closing: pd.DataFrame  # of shipper_linefill, for the last day


def _pipeline(db: duckdb.DuckDBPyConnection, asked: str | None) -> str:
    """Return the pipeline that is asked for, or else the only one that has shippers."""
    found = db.execute("SELECT DISTINCT pipeline FROM shipper_results ORDER BY 1").fetchall()
    names = [name for (name,) in found]
    if asked in names or (asked is None and len(names) == 1):
        return str(asked or names[0])
    if not names:
        remedy = "Give the case a `nominations` table, or a `shipper` column in `demand`."
        raise InputError.about("--db", "No current plan in this store has shippers.", remedy)
    problem = f"{asked!r} has no shippers." if asked else "Several pipelines have shippers."
    raise InputError.about("--pipeline", problem, f"Name one of: {', '.join(names)}.")


def _listed(days: list[dt.date]) -> str:
    return f"{len(days)} day(s), from {days[0]} to {days[-1]}" if days[1:] else str(days[0])


def read_period(
    db: duckdb.DuckDBPyConnection, pipeline: str | None, first: dt.date, last: dt.date
) -> Period:
    """Return the accounts of the days between two dates, or raise if no plan covers any."""
    span = {"pipeline": _pipeline(db, pipeline), "first": first, "last": last}
    rows = db.execute(_DAYS, span).fetchall()
    if not rows:
        problem = f"No current plan of {span['pipeline']} covers a day from {first} to {last}."
        raise InputError.about("--from", problem, "`batchline plans` lists the dates.")
    days, metered, stale, units, zones = map(list, zip(*rows, strict=True))
    if len(set(units)) > 1:
        problem = f"These days are in several units: {', '.join(sorted(set(units)))}."
        raise InputError.about("--from", problem, "Write a statement for the days of each.")
    warnings = []
    if missing := sorted(set(pd.date_range(first, last).date) - set(days)):
        warnings.append(f"No plan is stored for {_listed(missing)}, so nothing counts there.")
    if outdated := [day for day, is_stale in zip(days, stale, strict=True) if is_stale]:
        warnings.append(
            f"The figures of {_listed(outdated)} build on a plan that has been replaced. "
            "Backfill those days, and write the statements again."
        )

    def view(name: str, since: dt.date) -> pd.DataFrame:
        limits = span | {"first": since}
        return db.execute(f"SELECT * FROM {name} {_SPAN} ORDER BY ALL", limits).df()

    return Period(
        str(span["pipeline"]),
        days[0],
        days[-1],
        len(days),
        sum(metered),
        units[0],
        zones[-1],
        tuple(warnings),
        view("shipper_results", first),
        view("shipper_tickets", first),
        view("shipper_linefill", days[-1]),
    )

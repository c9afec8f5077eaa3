"""Restates what an export says in its own way: past days, months as dates, and ullage."""

from __future__ import annotations

import datetime as dt
from contextlib import suppress
from dataclasses import replace
from typing import Any

from batchline.data_contracts.findings import BadValueError, Findings
from batchline.data_contracts.inputs.table_settings import PERIODS
from batchline.data_contracts.reading.cells import Parsed
from batchline.data_contracts.reading.columns import ColumnReader, Context, table_marks
from batchline.data_contracts.reading.grids import is_blank
from batchline.data_contracts.reading.headers import RawTable
from batchline.data_contracts.reading.months import month_of


def _reader(raw: RawTable, name: str, context: Context) -> ColumnReader:
    column = next(column for column in raw.table.columns if column.name == name)
    return ColumnReader(raw, column, context, table_marks(raw))


def _first_days(raw: RawTable, name: str, context: Context) -> dict[Any, str]:
    """Return the month of each cell of a column, if all are the first days of months."""
    reader = _reader(raw, name, context)
    months = {}
    for cell in {cell for cell in raw.cells[name] if not is_blank(cell)}:
        day = None
        with suppress(BadValueError):
            day = reader.moment(cell)
        has_time = isinstance(day, dt.datetime) and day.time() != dt.time()
        if day is None or day.day != 1 or has_time:
            return {}
        months[cell] = f"{day:%Y-%m}"
    return months


def _with_months(raw: RawTable, context: Context, findings: Findings) -> RawTable:
    """Databases and spreadsheets keep a month as its first day."""
    given = [name for name in PERIODS[raw.table.name] if name in raw.cells]
    if not raw.rows or any(month_of(cell) for name in given for cell in set(raw.cells[name])):
        return raw
    if len(given) == 1 and (months := _first_days(raw, given[0], context)):
        cells = [months.get(cell) for cell in raw.cells[given[0]]]
        return replace(raw, cells={**raw.cells, given[0]: cells})
    findings.warnings.append(f'{raw.file}: no row is for a month, so months = "spread" is unused.')
    return raw


def _without_past(raw: RawTable, context: Context, findings: Findings) -> RawTable:
    past = set()
    with suppress(BadValueError):  # the header's fault is reported when the table is parsed
        hours_of = _reader(raw, "due", context).parser()
        for cell in {cell for cell in raw.cells.get("due", ()) if not is_blank(cell)}:
            with suppress(BadValueError):
                past.update([cell] if hours_of(cell) <= 0 else [])
    if not past:
        return raw
    kept = [row for row, cell in enumerate(raw.cells["due"]) if cell not in past]
    findings.warnings.append(
        f"{raw.file}: {len(raw.rows) - len(kept):,} of {len(raw.rows):,} rows are left out, as "
        "they fell due by the plan's start."
    )
    return replace(
        raw,
        rows=[raw.rows[row] for row in kept],
        cells={name: [cells[row] for row in kept] for name, cells in raw.cells.items()},
        left_out={**raw.left_out, "due": past | raw.left_out.get("due", set())},
    )


def restated(raw: RawTable, context: Context, findings: Findings) -> RawTable:
    """Return the table as its settings for months and for past rows ask."""
    said = context.settings.of_table(raw.table.name)
    if said.months:
        raw = _with_months(raw, context, findings)
    return _without_past(raw, context, findings) if said.past_rows == "skip" else raw


def add_stock_to_ullage(tanks: Parsed) -> None:
    """Make max_volume of the room that is left. One tank of several may be below its heel."""
    frame = tanks.frame
    frame["max_volume"] += frame["stock"]
    total = frame.groupby(["station", "product"])["stock"].transform("sum")
    is_negative = frame["stock"] < 0
    problem = "The depot's tanks for this product hold less than nothing together."
    tanks.flag(is_negative & (total < 0), "stock", problem, "Add the heel to each volume.")
    for row in frame.index[is_negative]:
        tanks.findings.warnings.append(
            f"{tanks.raw.file}: the stock in row {tanks.raw.rows[row]} is negative, and is set "
            "against the depot's other tanks for the product."
        )

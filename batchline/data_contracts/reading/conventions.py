"""Applies the settings that choose or restate rows: `months`, `past_rows` and `latest_by`."""

from __future__ import annotations

import datetime as dt
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

from batchline.data_contracts.definitions.names import name_key
from batchline.data_contracts.definitions.table_settings import PERIODS
from batchline.data_contracts.definitions.tables import READ_AT
from batchline.data_contracts.findings import BadValueError, Findings, shown
from batchline.data_contracts.reading.columns import ColumnReader, Context, table_marks
from batchline.data_contracts.reading.grids import is_blank
from batchline.data_contracts.reading.headers import RawTable
from batchline.data_contracts.reading.months import month_of


def _reader(raw: RawTable, name: str, context: Context) -> ColumnReader:
    return ColumnReader(raw, raw.table.column(name), context, table_marks(raw))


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
    why = "they fell due by the plan's start"
    findings.note_left_out(raw.file, len(raw.rows) - len(kept), len(raw.rows), why)
    left_out = {**raw.left_out, "due": past | raw.left_out.get("due", set())}
    return replace(raw.only(kept), left_out=left_out)


def _latest_readings(raw: RawTable, context: Context, findings: Findings) -> RawTable:
    """Keep each tank's latest reading up to the plan's start.

    A tank that has none by then may have been gauged a little later, and gets its first reading.
    """
    if raw.unused and "tank" not in raw.cells:
        problem = "With latest_by, it must be clear which column tells the tanks apart."
        remedy = f'Map it to "tank". If there is none, {raw.mapping(next(iter(raw.unused)), "")}.'
        findings.add(raw.file, raw.header_row, "tank", None, problem, remedy)
    try:
        hours_of = cache(_reader(raw, READ_AT.name, context).parser())
        hours = [hours_of(cell) for cell in raw.cells[READ_AT.name]]
    except BadValueError:
        return raw  # the fault is reported at its cell when the table is parsed
    names = [raw.cells[name] for name in ("station", "product", "tank") if name in raw.cells]
    by_tank = defaultdict(list)
    for row, cells in enumerate(zip(*names, strict=True)):
        station, product, *tank = (name_key(shown(cell) or "") for cell in cells)
        by_tank[station, "".join(tank) or product].append(row)
    kept = []
    for rows in by_tank.values():
        nearest = min(rows, key=lambda row: (hours[row] > 0, abs(hours[row])))
        kept += [row for row in rows if hours[row] == hours[nearest]]
        if hours[nearest] >= 24:
            problem = "This tank's first reading is a day or more after the plan's start."
            findings.add(raw.file, raw.rows[nearest], None, None, problem, "Add an earlier one.")
        elif hours[nearest] < -24:
            findings.warnings.append(
                f"{raw.file}: the tank in row {raw.rows[nearest]} was last read "
                f"{-hours[nearest]:,.0f} hours before the plan's start."
            )
    why = "they are not their tank's latest reading at the plan's start"
    findings.note_left_out(raw.file, len(raw.rows) - len(kept), len(raw.rows), why)
    latest_rows = raw.only(sorted(kept))
    return replace(latest_rows, left_out={READ_AT.name: set(raw.cells[READ_AT.name])})


def restated(raw: RawTable, context: Context, findings: Findings) -> RawTable:
    """Return the table as its settings for months, past rows and readings ask."""
    said = context.settings.of_table(raw.table.name)
    if said.months:
        raw = _with_months(raw, context, findings)
    if said.latest_by:
        raw = _latest_readings(raw, context, findings)
    return _without_past(raw, context, findings) if said.past_rows == "skip" else raw

"""Tables laid out for people: a column for each day or name, and interfaces as a matrix."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Collection
from typing import Any

from batchline.data_contracts.definitions.names import (
    begins_with_total,
    header_key,
    name_key,
    spellings,
)
from batchline.data_contracts.definitions.units import is_unit
from batchline.data_contracts.reading.grids import HEADER_WITHIN, Body, Grid, Row, cell_at, is_blank
from batchline.data_contracts.reading.headers import UNIT, UNIT_HEADERS
from batchline.data_contracts.reading.months import month_of, names_month
from batchline.data_contracts.reading.numbers import split_number
from batchline.data_contracts.reading.times import looks_like_date, number_as_moment

DAY_COLUMN = {"demand": "due", "scenarios": "due", "inventory": "available"}
_FORBIDDEN = ("x", "forbidden", "✗", "×")
_NOTHING = (None, "-", "–", "—")


def _is_day(cell: Any) -> bool:
    if isinstance(cell, int | float):
        return number_as_moment(cell) is not None
    text = cell.strip() if isinstance(cell, str) else ""
    is_number = bool(re.fullmatch(r"\d{5}|\d{8}", text)) and _is_day(int(text))
    is_date = looks_like_date(text) and (
        names_month(text) or re.search(r"\d[./-]\d+[./-]\d|\dT", text)
    )
    return isinstance(cell, dt.date) or is_number or bool(month_of(text)) or bool(is_date)


def day_columns(header: Row) -> list[int]:
    """Return the columns that a date heads."""
    return [n for n, cell in enumerate(header) if _is_day(cell)]


def one_row_a_day(table: str, header: Row, body: Body) -> tuple[Row, Body]:
    """Return a table of days as one row for each.

    An empty cell gives no row, and a column of totals is dropped.
    """
    days = day_columns(header)
    others = [
        n
        for n, cell in enumerate(header)
        if n not in days and not begins_with_total(name_key(str(cell)))
    ]
    rows: Body = [
        (number, [*(cell_at(row, n) for n in others), row[day], header[day]])
        for number, row in body
        for day in days
        if cell_at(row, day) not in _NOTHING
    ]
    return [*(header[n] for n in others), "volume", DAY_COLUMN[table]], rows


def name_columns(header: Row, ours: Collection[int], names: Collection[str]) -> list[int]:
    """Return the columns beside our own, if a station or a product heads any of them."""
    keys = {n: name_key(str(cell)) for n, cell in enumerate(header) if not is_blank(cell)}
    totals = [n for n, key in keys.items() if begins_with_total(key) and key not in names]
    others = [n for n in keys if n not in ours and n not in totals]
    return others if any(_is_among(header[n], names) for n in others) else []


def one_row_a_name(
    kind: str, header: Row, body: Body, ours: Collection[int], named: list[int]
) -> tuple[Row, Body]:
    """Return a row for each cell under a name. Rows of notes may come first, with the units."""
    units: dict[int, Any] = {}
    while body and is_note(notes := body[0][1]):
        is_labelled = any(header_key(str(cell)) in UNIT_HEADERS for cell in notes)
        if is_labelled or any(is_unit(str(cell_at(notes, n))) for n in named):
            units = {n: cell_at(notes, n) for n in named}
        body = body[1:]
    rows: Body = [
        (number, [*(cell_at(row, n) for n in ours), header[name], row[name], units.get(name)])
        for number, row in body
        for name in named
        if cell_at(row, name) not in _NOTHING
    ]
    return [*(header[n] for n in ours), kind, "volume", UNIT if units else None], rows


def is_note(row: Row) -> bool:
    """Return whether a row has only words, and neither a volume nor a day."""
    cells = [cell for cell in row if not is_blank(cell)]
    return all(isinstance(c, str) and not (split_number(c) or _is_day(c)) for c in cells)


def _is_among(cell: Any, names: Collection[str]) -> bool:
    return any(key in names for key in spellings(str(cell)))


def _trailing_columns(row: Row, products: Collection[str]) -> list[int]:
    """Return the columns that products head, if the row has nothing else but a corner."""
    filled = [n for n in range(len(row)) if cell_at(row, n) is not None]
    if filled and (filled[0] == 0 or not _is_among(row[filled[0]], products)):
        del filled[0]
    return filled if all(_is_among(row[n], products) for n in filled) else []


def matrix_header(grid: Grid, products: Collection[str]) -> tuple[int, int] | None:
    """Return the row and the column of the first trailing product, if the grid is a matrix."""
    for number, row in enumerate(grid.rows[:HEADER_WITHIN]):
        if len(columns := _trailing_columns(row, products)) > 1:
            return number, columns[0]
    return None


def one_row_a_pair(header: Row, body: Body, first: int) -> tuple[Row, Body]:
    """Rows lead, and the columns from the first on trail. The diagonal says nothing."""
    rows: Body = []
    for number, row in body:
        leading = cell_at(row, first - 1)
        for n in range(first, len(header)):
            cell = cell_at(row, n)
            same = name_key(str(leading)) == name_key(str(header[n]))
            if cell not in _NOTHING and not same:
                forbidden = name_key(str(cell)) in _FORBIDDEN
                rows.append((number, [leading, header[n], None if forbidden else cell, forbidden]))
    return ["leading", "trailing", "cost", "forbidden"], rows

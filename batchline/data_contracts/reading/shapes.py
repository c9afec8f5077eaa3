"""Tables laid out for people: a column for each day, and interfaces as a matrix."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Collection
from typing import Any

from batchline.data_contracts.reading.grids import HEADER_WITHIN, Body, Grid, Row, cell_at
from batchline.data_contracts.reading.months import month_of
from batchline.data_contracts.reading.names import name_key
from batchline.data_contracts.reading.times import looks_like_date, number_as_moment

TOTAL = re.compile(
    r"(grand |sub)?(totals?|totale|totaal|sum|summe|gesamt|suma|итого|合计|总计)\b.*"
)
DAY_COLUMN = {"demand": "due", "scenarios": "due", "inventory": "available"}
_FORBIDDEN = ("x", "forbidden", "✗", "×")
_NOTHING = (None, "-", "–", "—")


def _is_day(cell: Any) -> bool:
    if isinstance(cell, int | float):
        return number_as_moment(cell) is not None
    text = cell.strip() if isinstance(cell, str) else ""
    is_number = bool(re.fullmatch(r"\d{5}|\d{8}", text)) and _is_day(int(text))
    return isinstance(cell, dt.date) or is_number or bool(month_of(text)) or looks_like_date(text)


def day_columns(header: Row) -> list[int]:
    """The columns that a date heads."""
    return [n for n, cell in enumerate(header) if _is_day(cell)]


def one_row_a_day(table: str, header: Row, body: Body) -> tuple[Row, Body]:
    """An empty cell gives no row. A column of totals is dropped."""
    days = day_columns(header)
    others = [
        n
        for n, cell in enumerate(header)
        if n not in days and not TOTAL.fullmatch(name_key(str(cell)))
    ]
    rows: Body = [
        (number, [*(cell_at(row, n) for n in others), row[day], header[day]])
        for number, row in body
        for day in days
        if cell_at(row, day) not in _NOTHING
    ]
    return [*(header[n] for n in others), "volume", DAY_COLUMN[table]], rows


def matrix_header(grid: Grid, products: Collection[str]) -> int | None:
    """The row of trailing products, if the grid is a matrix of interfaces."""
    for n, row in enumerate(grid.rows[:HEADER_WITHIN]):
        cells = [name_key(str(cell)) for cell in row[1:] if cell not in (None, "")]
        if len(cells) > 1 and all(cell.removesuffix(".0") in products for cell in cells):
            return n
    return None


def one_row_a_pair(header: Row, body: Body) -> tuple[Row, Body]:
    """Rows lead and columns trail. The diagonal says nothing."""
    first = next(n for n in range(1, len(header)) if cell_at(header, n) is not None)
    rows: Body = []
    for number, row in body:
        leading = cell_at(row, first - 1)
        for n in range(first, len(header)):
            cell, same = cell_at(row, n), name_key(str(leading)) == name_key(str(header[n]))
            if cell not in _NOTHING and not same:
                forbidden = name_key(str(cell)) in _FORBIDDEN
                rows.append((number, [leading, header[n], None if forbidden else cell, forbidden]))
    return ["leading", "trailing", "cost", "forbidden"], rows

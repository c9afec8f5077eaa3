"""Checks that no column which is not read would change the meaning of those that are.

Such a column may hold the rows' unit or their date, or show that rows which would be added up are
the same thing twice. The user can always settle it, by mapping the column to nothing.
"""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from batchline.data_contracts.definitions.money import currencies_of
from batchline.data_contracts.definitions.names import is_total, name_key
from batchline.data_contracts.definitions.tables import NAME_KINDS, TIME_KINDS
from batchline.data_contracts.definitions.units import is_bulk_unit
from batchline.data_contracts.findings import BadValueError, shown
from batchline.data_contracts.reading import times
from batchline.data_contracts.reading.cells import Parsed
from batchline.data_contracts.reading.columns import Context
from batchline.data_contracts.reading.grids import is_blank
from batchline.data_contracts.reading.notation import without_zone

SAMPLE = 200  # of a column's distinct cells are enough to tell what it holds
_ADDED_UP = ("tanks", "inventory", "demand", "scenarios")
_DAY = r"(mon|tue|wed|thu|fri|sat|sun|week|work)[a-z]*"
_WEEKDAYS = re.compile(rf"(all|daily|every day|{_DAY})(( ?[-–,;/&] ?| | to ){_DAY})*")
_IDENTIFIES = re.compile(
    r"(.* )?(id|no|nr|num|number|ref|reference|key|tag|tank|tanque|ticket|order|item|line)\W*"
)
_VERSIONS = re.compile(r"\b(snapshot|as ?of|version|rev|revision|scenario|extract(ed)?|run)\b")


def _words(header: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", header).casefold()


def _sample(cells: list[Any]) -> list[Any]:
    return [cell for cell in dict.fromkeys(cells) if not is_blank(cell)][:SAMPLE]


def _date_in(cell: Any, context: Context) -> dt.date | None:
    """Return the date in a cell, if it has one. A date that could be two is taken as the later."""
    if isinstance(cell, dt.date):
        return dt.date(cell.year, cell.month, cell.day)
    if not (isinstance(cell, str) and times.looks_like_date(cell)):
        return None
    stated = context.settings.date_order
    dates = []
    for order in [stated] if stated else ["day_first", "month_first"]:
        try:
            dates.append(_date_in(times.parse_moment(cell, order, context.clock.zone), context))
        except BadValueError:
            continue
    return max(filter(None, dates), default=None)


def _is_zone(text: str) -> bool:
    try:
        rest, zone = without_zone(text)
    except BadValueError:
        return False
    return bool(zone and not rest.strip()) or bool(re.fullmatch("CES?T|[ECMP][SD]T", text))


def _doubt(table: Parsed, cells: list[Any], context: Context) -> tuple[str, str] | None:
    """Return what a column holds and what to do about it, if that would change other columns."""
    raw = table.raw
    kinds = {column.kind for column in raw.table.columns if column.name in raw.cells}
    timed = [column.name for column in raw.table.columns if column.kind in TIME_KINDS]
    own_times = [cell for name in timed for cell in _sample(raw.cells.get(name, []))]
    has_dates = any(_date_in(cell, context) for cell in own_times)
    texts = [str(cell).strip() for cell in cells]

    def holds(is_such: Callable[[str], object]) -> bool:
        return all(map(is_such, texts))

    if kinds & {"volume", "rate"} and holds(is_bulk_unit) and not holds(lambda t: len(t) == 1):
        return "units", 'Map it to "unit" under [columns] in pipeline.toml.'
    is_money = kinds & {"cost", "unit_cost"} and holds(currencies_of)
    if is_money and not holds(context.takes_currency):
        return "another currency than the case's", "Convert the costs."
    if has_dates and holds(_is_zone) and set(texts) != {context.settings.timezone}:
        return "time zones", "Write each time with its offset, or put the zone in its header."
    if not timed or has_dates:
        return None
    if own_times and holds(lambda text: _WEEKDAYS.fullmatch(text.casefold())):
        return "days of the week", "Give each day a row of its own, with dates in its times."
    dates = [_date_in(cell, context) for cell in cells]
    today = context.clock.start.astimezone(context.clock.zone).date()
    # A snapshot of orders or supply may well carry its own date, or those of past events.
    if all(dates) and (raw.table.name not in _ADDED_UP or max(filter(None, dates)) > today):
        return "dates", f"Write each date together with its time, in {' or '.join(timed)}."
    return None


def _repeats(table: Parsed, context: Context) -> tuple[str, pd.Series, str] | None:
    """Return a column that shows rows to repeat others, with those rows and the reason."""
    raw = table.raw
    by = [c.name for c in raw.table.columns if c.kind in (*NAME_KINDS, *TIME_KINDS)]
    group = table.frame.groupby(by, dropna=False, sort=False).ngroup()
    is_added = group.duplicated(keep=False)
    if not is_added.any():
        return None
    unused = pd.DataFrame(raw.unused, dtype=object)
    ids = [header for header in raw.unused if _IDENTIFIES.fullmatch(_words(header))]
    is_named = unused[ids].map(lambda cell: not is_blank(cell)).any(axis=1)
    thing = unused[ids].groupby([group, *ids], dropna=False, sort=False).ngroup() if ids else group
    for header, cells in raw.unused.items():
        totals = [cell for cell in set(cells) if is_total(name_key(shown(cell) or ""))]
        if (is_sum := is_added & unused[header].isin(totals)).any():
            return header, is_sum, "This row is a total of others, and would be added to them."
        sample = _sample(cells)
        is_log = raw.table.name == "tanks" and all(_date_in(cell, context) for cell in sample)
        if is_log or _VERSIONS.search(_words(header)):
            first = unused[header].groupby(thing).transform("first")
            if (is_again := unused[header].notna() & unused[header].ne(first)).any():
                problem = "An earlier row has another time or version of the same thing"
                return header, is_again, f"{problem}, and the two would be added up."
    if (is_again := is_named & thing.duplicated()).any():
        return ids[0], is_again, "An earlier row has the same, and the two would be added up."
    return None


def check_unused_columns(table: Parsed, context: Context) -> None:
    """Report each column that cannot safely be passed over."""
    raw = table.raw

    def report(row: int, header: str, value: Any, problem: str, remedy: str) -> None:
        ignore = f"If the column does not matter, {raw.mapping(header, '')}."
        table.findings.add(raw.file, row, header, value, problem, f"{remedy} {ignore}")

    for header, cells in raw.unused.items():
        if (sample := _sample(cells)) and (doubt := _doubt(table, sample, context)):
            problem = f"This column is not read, but it holds {doubt[0]}."
            report(raw.header_row, header, None, problem, doubt[1])
    if raw.table.name in _ADDED_UP and raw.unused and (repeats := _repeats(table, context)):
        header, is_repeat, problem = repeats
        row = int(is_repeat.argmax())
        section = f"under [tables.{raw.table.name}] in pipeline.toml"
        remedy = f"Remove such rows, or choose among them with keep {section}."
        if raw.table.name == "tanks":
            of_times = header if _date_in(raw.unused[header][row], context) else "…"
            remedy += f' To keep each tank\'s latest reading, write latest_by = "{of_times}" there.'
        report(raw.rows[row], header, raw.unused[header][row], problem, remedy)

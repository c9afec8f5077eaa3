"""Checks that no column which is not read would change the meaning of those that are.

Such a column may hold the rows' unit or their date, or show that rows which would be added up are
the same thing twice. The user can always settle it, by mapping the column to nothing.
"""

from __future__ import annotations

import datetime as dt
import re
from itertools import takewhile
from typing import Any

import pandas as pd

from batchline.data_contracts.definitions.money import currencies_of
from batchline.data_contracts.definitions.names import NO, is_total, name_key
from batchline.data_contracts.definitions.tables import NAME_KINDS, SNAPSHOTS, TIME_KINDS
from batchline.data_contracts.definitions.units import is_bulk_unit
from batchline.data_contracts.findings import BadValueError, shown
from batchline.data_contracts.reading import times
from batchline.data_contracts.reading.cells import Parsed
from batchline.data_contracts.reading.columns import Context
from batchline.data_contracts.reading.grids import is_blank
from batchline.data_contracts.reading.headers import RawTable
from batchline.data_contracts.reading.notation import without_zone
from batchline.data_contracts.reading.titles import is_unit_word

SAMPLE = 200  # What a column holds is judged from at most this many of its distinct cells.
_ADDED_UP = (*SNAPSHOTS, "scenarios")
_DAY = r"(mon|tue|wed|thu|fri|sat|sun|week|work)[a-z]*"
_WEEKDAYS = re.compile(rf"(all|daily|every day|{_DAY})(( ?[-–,;/&] ?| | to ){_DAY})*")
_IDENTIFIES = re.compile(
    r"(.* )?(id|no|nr|num|number|ref|reference|key|tag|tank|tanque|ticket|order|item|line)\W*"
)
_VERSIONS = re.compile(
    r"\b(snapshot|as ?of|version|rev|revision|scenario|extract(ed)?|run|read|gauged|measured)\b"
)
_VOID = re.compile(r"cancel+ed|void(ed)?|deleted|rejected|superseded|storniert|an+ul(é|ado)e?")
_VOID_FLAG = re.compile(r"cancel|delet|reject|storn")  # in a header
_CLOCK_TIME = re.compile(r"\d\d?(:\d\d){1,2}( ?[ap]m)?|\d\d? ?[ap]m")

# Why an unused column cannot be passed over: what it holds, and the remedy. None if it can be.
Doubt = tuple[str, str] | None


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


def _is_clock_time(cell: Any) -> bool:
    return isinstance(cell, dt.time) or bool(_CLOCK_TIME.fullmatch(str(cell).strip().casefold()))


def _doubt_of_numbers(raw: RawTable, header: str, cells: list[Any], context: Context) -> Doubt:
    """Return a doubt if an unused column has units, another currency or a cancelled status."""
    kinds = {column.kind for column in raw.table.columns if column.name in raw.cells}
    texts = [str(cell).strip() for cell in cells]
    are_units = all(is_bulk_unit(text) or is_unit_word(text) for text in texts)
    if kinds & {"volume", "rate"} and are_units and texts != ["T"]:  # T alone means true
        return "units", 'Map it to "unit" under [columns] in pipeline.toml.'
    is_money = kinds & {"cost", "unit_cost"} and all(map(currencies_of, texts))
    if is_money and not all(map(context.takes_currency, texts)):
        return "another currency than the case's", "Convert the costs."
    is_void_flag = _VOID_FLAG.search(header.casefold())
    voids = (t for t in texts if _VOID.fullmatch(t.casefold()) or is_void_flag)
    if void := next((text for text in voids if name_key(text) not in NO), None):
        return repr(void), f"Choose the rows that count with keep under [tables.{raw.table.name}]."
    return None


def _doubt_of_times(raw: RawTable, cells: list[Any], context: Context) -> Doubt:
    """Return a doubt if an unused column has the zones, days or hours that the times lack."""
    timed = [column.name for column in raw.table.columns if column.kind in TIME_KINDS]
    own = [cell for name in timed for cell in _sample(raw.cells.get(name, []))]
    texts = [str(cell).strip() for cell in cells]
    together = f"Write each date together with its time, in {' or '.join(timed)}."
    if any(_date_in(cell, context) for cell in own):
        if all(map(_is_zone, texts)) and texts != [context.settings.timezone]:
            return "time zones", "Write each time with its offset, or put the zone in its header."
        has_times = any(re.search(r"\d:\d", str(cell).removesuffix("00:00:00")) for cell in own)
        is_clock = not has_times and all(map(_is_clock_time, cells))
        return ("times of day", together) if is_clock else None
    if own and all(_WEEKDAYS.fullmatch(text.casefold()) for text in texts):
        return "days of the week", "Give each day a row of its own, with dates in its times."
    dates = list(takewhile(bool, (_date_in(cell, context) for cell in cells)))
    if not timed or len(dates) < len(cells):
        return None
    # A snapshot of orders or supply may well carry its own date, or those of past events.
    today = context.clock.start.astimezone(context.clock.zone).date()
    is_ahead = max(filter(None, dates)) > today
    if not own:
        together += f" If these are the rows' only times, map the column to {timed[0]!r}."
    return ("dates", together) if is_ahead or raw.table.name not in _ADDED_UP else None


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
        if not (sample := _sample(cells)):
            continue
        if doubt := _doubt_of_numbers(raw, header, sample, context) or _doubt_of_times(
            raw, sample, context
        ):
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

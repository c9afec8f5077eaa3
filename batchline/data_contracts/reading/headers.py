"""Matches an export's headers to a table's columns."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from typing import Any

from batchline.data_contracts.findings import Findings
from batchline.data_contracts.inputs.settings import Settings
from batchline.data_contracts.inputs.tables import Column, Table
from batchline.data_contracts.reading.grids import HEADER_WITHIN, Grid, Row, is_blank
from batchline.data_contracts.reading.names import clean, header_key
from batchline.data_contracts.reading.units import is_unit, unit_in_header

_ALSO_KNOWN_AS = {
    **dict.fromkeys(["duedate", "duetime", "dueby"], "due"),
    **dict.fromkeys(["availablefrom", "availabledate", "availabletime"], "available"),
    **dict.fromkeys(["startdate", "starttime"], "start"),
    **dict.fromkeys(["enddate", "endtime"], "end"),
}
_OUR_EXTRAS = {"rate", "line"}  # in the operations.csv that we write
UNIT = "unit"  # a column that gives each row's unit of volume
UNIT_HEADERS = (
    "unit",
    "units",
    "uom",
    "unitofmeasure",
    "volumeunit",
    "einheit",
    "unidad",
    "unité",
)


@dataclass
class RawTable:
    """A table's cells as found, under our column names."""

    table: Table
    file: str
    delimiter: str | None
    header_row: int
    headers: dict[str, str] = field(default_factory=dict)  # as the user wrote them
    units: dict[str, str] = field(default_factory=dict)
    rows: list[int] = field(default_factory=list)  # the user's numbers, which a reshaping repeats
    is_1904: bool = False
    cells: dict[str, list[Any]] = field(default_factory=dict)
    # By column, the cells of rows that are left out. They still show how the file writes dates.
    left_out: dict[str, set[Any]] = field(default_factory=dict)


def known_headers(table: Table, settings: Settings) -> dict[str, str]:
    """Return our column for each header's key. An empty one is to be ignored."""
    ours = {header_key(column.name): column.name for column in table.columns}
    if any(column.kind == "volume" for column in table.columns):
        ours |= dict.fromkeys(UNIT_HEADERS, UNIT)
    mapped = {
        **_ALSO_KNOWN_AS,
        **settings.columns.get("", {}),
        **settings.columns.get(table.name, {}),
    }
    known = {key: name for key, name in mapped.items() if not name or name in ours.values()}
    return {**ours, **known}


def split_header(header: str, known: Mapping[str, str]) -> tuple[str | None, str]:
    """Return our column for a header, and the unit that it names."""
    text = clean(header)
    bracketed = re.fullmatch(r"(.+?)\s*[(\[](.+)[)\]]\W*", text)
    name, unit = (bracketed[1], bracketed[2]) if bracketed else (text, "")
    for key in (header_key(text), header_key(name)):
        if key in known:
            is_ours = key == header_key(known[key])
            return known[key], unit or ("" if is_ours else unit_in_header(text))
    for gap in re.finditer(r"[\s_,/]+", text):
        rest = text[gap.end() :]
        if header_key(text[: gap.start()]) in known and is_unit(re.sub(r"^(in|per)[ _]", "", rest)):
            return known[header_key(text[: gap.start()])], rest.replace("_h", "/h")
    return None, ""


def best_header(grid: Grid, known: Mapping[str, str]) -> tuple[int, int]:
    """Return how many of our columns the likeliest header row has, and its index."""
    best = 0, 0
    for n, row in enumerate(grid.rows[:HEADER_WITHIN]):
        names = {
            split_header(cell, known)[0]
            for cell in row
            if isinstance(cell, str) and len(cell) < 200
        }
        if (count := len(names - {None, ""})) > best[0]:
            best = count, n
    return best


def _resembles(header: str, column: str) -> bool:
    text = re.sub(r"[(\[].*", "", header).casefold()
    a = header_key(re.sub("(min|max)imum", "\\1", text))
    b = header_key(column)
    words = set(re.split(r"[\W_]+", text))
    contained = set(column.split("_")) <= words or (len(a) > 3 and a in b)
    return contained or sorted(a) == sorted(b) or SequenceMatcher(None, a, b).ratio() >= 0.8


def _report_unknown(raw: RawTable, text: str, absent: list[Column], findings: Findings) -> None:
    alike = [column for column in absent if _resembles(text, column.name)]
    alike.sort(key=lambda c: (not c.rare, SequenceMatcher(None, text.casefold(), c.name).ratio()))
    if not alike or alike[-1].rare:
        hint = f" Did you mean {alike[-1].name!r}?" if alike else ""
        findings.warnings.append(f"{raw.file}: the column {text!r} is not used.{hint}")
        return
    near = alike[-1].name
    absent.remove(alike[-1])
    remedy = (
        f'Rename it, or under [columns] in pipeline.toml write "{text}" = "{near}", '
        f'or "{text}" = "" to ignore it.'
    )
    problem = f"This header is not known. Did you mean {near!r}?"
    findings.add(raw.file, raw.header_row, text, None, problem, remedy)


def _report_missing(raw: RawTable, name: str, findings: Findings) -> None:
    remedy = (
        f'Add it, or map yours under [columns] in pipeline.toml: "Yours" = "{name}". '
        f"If it is the same in all rows, under [tables.{raw.table.name}] "
        f'write fill = {{ {name} = "…" }}.'
    )
    findings.add(raw.file, raw.header_row, name, None, "This column is missing.", remedy)


def _report_absent(raw: RawTable, given: set[str], unknown: list[str], findings: Findings) -> None:
    """A header that is not known may be meant for a column that is absent."""
    absent = [column for column in raw.table.columns if column.name not in given]
    for text in unknown:
        _report_unknown(raw, text, absent, findings)
    for column in absent:
        if not column.optional:
            _report_missing(raw, column.name, findings)


def _warn_of_guesses(raw: RawTable, settings: Settings, findings: Findings) -> None:
    """A header like start_time may be the user's own, where the column is one that few have."""
    mapped = {*settings.columns.get("", ()), *settings.columns.get(raw.table.name, ())}
    for column in raw.table.columns:
        header = raw.headers.get(column.name, "")
        key = header_key(re.sub(r"[(\[].*", "", header))
        if column.rare and key in _ALSO_KNOWN_AS and key not in mapped:
            findings.warnings.append(
                f"{raw.file}: the column {header!r} is read as {column.name}. {column.meaning} "
                f'If it means something else, under [columns] write "{header}" = "".'
            )


def match_columns(
    raw: RawTable, header: Row, settings: Settings, findings: Findings
) -> dict[str, int]:
    """Return where each of our columns is, and note the headers and their units on `raw`."""
    known = known_headers(raw.table, settings)
    said = settings.of_table(raw.table.name)
    expected = {"", *map(header_key, said.keep)}
    expected |= _OUR_EXTRAS if raw.table.name == "operations" else set()
    index: dict[str, int] = {}
    unknown = []
    for n, cell in enumerate(header):
        text = "" if is_blank(cell) else clean(str(cell))
        name, unit = split_header(text, known)
        if name in index:
            problem = f"Two columns both mean {name}."
            findings.add(raw.file, raw.header_row, text, None, problem, "Remove or rename one.")
        elif name:
            index[name] = n
            raw.headers[name] = text
            raw.units[name] = unit
        elif name is None and header_key(text) not in expected:
            unknown.append(text)
    _warn_of_guesses(raw, settings, findings)
    _report_absent(raw, {*index, *said.fill}, unknown, findings)
    return index

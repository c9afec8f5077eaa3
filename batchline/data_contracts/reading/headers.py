"""Matches an export's headers to a table's columns."""

from __future__ import annotations

import json
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from difflib import SequenceMatcher
from typing import Any

from batchline.data_contracts.definitions.names import clean, header_key
from batchline.data_contracts.definitions.settings import Settings
from batchline.data_contracts.definitions.tables import (
    READ_AT,
    TIME_KINDS,
    Column,
    Table,
)
from batchline.data_contracts.definitions.units import is_unit
from batchline.data_contracts.findings import BadValueError, Findings
from batchline.data_contracts.reading.grids import HEADER_WITHIN, Grid, Row, is_blank
from batchline.data_contracts.reading.notation import ROOM_WORDS, Notation, notation_of

_ALSO_KNOWN_AS = {
    **dict.fromkeys(["duedate", "duetime", "dueby"], "due"),
    **dict.fromkeys(["availablefrom", "availabledate", "availabletime"], "available"),
    **dict.fromkeys(["startdate", "starttime"], "start"),
    **dict.fromkeys(["enddate", "endtime"], "end"),
}
_OUR_EXTRAS = {"rate", "line"}  # in the operations.csv that we write
_ONE_COLUMN = "Remove or rename one. If one has the date and one the time, join them in one column."
_ZONES = ("utc", "gmt", "local")
_EXAMPLES = {"volume": "m3 or 1000 bbl", "rate": "m3/h or l/s", "power": "kW or hp"}
_EXAMPLES |= {"cost": "USD", "unit_cost": "USD/bbl", "length": "km", "factor": "% or times"}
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
    # By column, what its header, its mapping, a row of units and a title say. They must agree.
    notations: dict[str, list[Notation]] = field(default_factory=lambda: defaultdict(list))
    stated: set[str] = field(default_factory=set)  # the columns whose mapping gives a unit or zone
    rows: list[int] = field(default_factory=list)  # the user's numbers, which a reshaping repeats
    is_1904: bool = False
    cells: dict[str, list[Any]] = field(default_factory=dict)
    unused: dict[str, list[Any]] = field(default_factory=dict)  # by the header that is not known
    # By column, the cells of rows that are left out. They still show how the file writes dates.
    left_out: dict[str, set[Any]] = field(default_factory=dict)

    def add_notation(self, column: Column, text: str, naming: frozenset[str] = frozenset()) -> None:
        """Note what a text says about a column, if that holds numbers or times."""
        if text and column.has_unit:
            self.notations[column.name].append(notation_of(text, column, naming))

    def mapping(self, header: str, target: str) -> str:
        """Return the words that tell a user how to map a header."""
        line = f'{json.dumps(header, ensure_ascii=False)} = "{target}"'
        return f"under [columns.{self.table.name}] in pipeline.toml write {line}"

    def how_to_state(self, column: Column, header: str = "") -> str:
        """Return the remedy for a column whose unit or zone cannot be read.

        The mapping that it shows leaves the unit blank, because a guess could be wrong.
        """
        what = f"unit, such as {_EXAMPLES.get(column.kind, 'h')}"
        if column.kind in TIME_KINDS:
            what = "zone or unit, such as local, UTC-5, America/Chicago or h"
        mapping = self.mapping(header or self.headers[column.name], f"{column.name} (…)")
        return f"To state how it is written, {mapping}, with its {what}, in the brackets."

    def only(self, kept: list[int]) -> RawTable:
        """Return the table with only some of its rows."""
        return replace(
            self,
            rows=[self.rows[row] for row in kept],
            cells={name: [cells[row] for row in kept] for name, cells in self.cells.items()},
            unused={name: [cells[row] for row in kept] for name, cells in self.unused.items()},
        )


def _mapped(table: Table, settings: Settings) -> dict[str, str]:
    mapped = {**settings.columns.get("", {}), **settings.columns.get(table.name, {})}
    if header := settings.of_table(table.name).latest_by:
        mapped.setdefault(header_key(header), READ_AT.name)
    return mapped


def known_headers(table: Table, settings: Settings) -> dict[str, str]:
    """Return our column for each header's key. An empty one is to be ignored."""
    ours = {header_key(column.name): column.name for column in table.columns}
    if any(column.kind == "volume" for column in table.columns):
        ours |= dict.fromkeys(UNIT_HEADERS, UNIT)
    targets = {**_ALSO_KNOWN_AS, **_mapped(table, settings)}
    names = {key: target.partition("(")[0].strip() for key, target in targets.items()}
    return ours | {key: name for key, name in names.items() if not name or name in ours.values()}


def split_header(header: str, known: Mapping[str, str]) -> tuple[str, str]:
    """Return the part of a header that is known, and the rest, which should be a unit or a zone."""
    text = clean(header)
    bracket = re.search(r"[(\[].+[)\]]\W*$", text)
    if header_key(text) in known:
        return text, ""
    if bracket and header_key(text[: bracket.start()]) in known:
        return text[: bracket.start()], bracket[0]
    for gap in re.finditer(r"[\s_,/]+", text):
        rest = text[gap.end() :]
        is_unit_or_zone = is_unit(re.sub(r"^per[ _]", "", rest)) or rest.casefold() in _ZONES
        if header_key(text[: gap.start()]) in known and is_unit_or_zone:
            return text[: gap.start()], rest
    return text, ""


def column_of(header: object, known: Mapping[str, str]) -> str | None:
    """Return our column for a header. It is empty for one to ignore, and None if not known."""
    return known.get(header_key(split_header(str(header), known)[0]))


def best_header(grid: Grid, known: Mapping[str, str]) -> tuple[int, int]:
    """Return how many of our columns the likeliest header row has, and its index."""
    best = 0, 0
    for n, row in enumerate(grid.rows[:HEADER_WITHIN]):
        names = {
            column_of(cell, known) for cell in row if isinstance(cell, str) and len(cell) < 200
        }
        if (count := len(names - {None, ""})) > best[0]:
            best = count, n
    return best


def _resembles(header: str, column: str) -> bool:
    text = re.sub(r"[(\[].*", "", header).casefold()
    a = header_key(re.sub("(min|max)imum", "\\1", text))
    b = header_key(column)
    words = set(re.split(r"[\W_]+", text))
    contained = set(column.split("_")) <= words or (len(a) > 3 and a in (b[: len(a)], b[-len(a) :]))
    return contained or sorted(a) == sorted(b) or SequenceMatcher(None, a, b).ratio() >= 0.8


def _report_unknown(raw: RawTable, text: str, absent: list[Column], findings: Findings) -> None:
    alike = [column for column in absent if _resembles(text, column.name)]
    alike.sort(key=lambda c: (not c.rare, SequenceMatcher(None, text.casefold(), c.name).ratio()))
    if not alike or alike[-1].rare:
        hint = f" Did you mean {alike[-1].name!r}?" if alike else ""
        findings.warnings.append(f"{raw.file}: the column {text!r} is not used.{hint}")
        return
    near = alike[-1]
    absent.remove(near)
    remedy = f"Rename it, or {raw.mapping(text, near.name)}."
    if near.has_unit:
        remedy = f"Rename it. {raw.how_to_state(near, text)}"
    problem = f"This header is not known. Did you mean {near.name!r}?"
    remedy += ' To ignore it, map it to "".'
    findings.add(raw.file, raw.header_row, text, None, problem, remedy)


def _report_missing(raw: RawTable, name: str, findings: Findings) -> None:
    remedy = (
        f'Add it, or map yours under [columns] in pipeline.toml: "Yours" = "{name}". '
        f"If it is the same in all rows, under [tables.{raw.table.name}] "
        f'write fill = {{ {name} = "…" }}.'
    )
    if name == READ_AT.name:
        remedy = "Set latest_by to the header of the column that has the readings' times."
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
    mapped = _mapped(raw.table, settings)
    for column in raw.table.columns:
        header = raw.headers.get(column.name, "")
        key = header_key(re.sub(r"[(\[].*", "", header))
        if column.rare and key in _ALSO_KNOWN_AS and key not in mapped:
            findings.warnings.append(
                f"{raw.file}: the column {header!r} is read as {column.name}. {column.meaning} "
                f'If it means something else, under [columns] write "{header}" = "".'
            )


def _note_words(
    raw: RawTable, column: Column, known: Mapping[str, str], settings: Settings
) -> None:
    """Note all that a header says beyond our column's name, unless its mapping states a unit."""
    name, rest = split_header(raw.headers[column.name], known)
    target = _mapped(raw.table, settings).get(header_key(name), "")
    naming = ROOM_WORDS if settings.of_table(raw.table.name).ullage else frozenset()
    if "(" in target:
        raw.stated.add(column.name)
        name = target.partition("(")[2]
    elif header_key(name) == header_key(column.name) or header_key(name) in _ALSO_KNOWN_AS:
        name = re.sub(r"[\w\s]", "", name)  # a sign such as % is no part of the key
    for words in (name, rest):
        raw.add_notation(column, words, naming)


def match_columns(
    raw: RawTable, header: Row, settings: Settings, findings: Findings
) -> tuple[dict[str, int], dict[str, int]]:
    """Return where each of our columns is, and each unknown one. Note their words on `raw`."""
    known = known_headers(raw.table, settings)
    said = settings.of_table(raw.table.name)
    expected = {"", *map(header_key, said.keep)}
    expected |= _OUR_EXTRAS if raw.table.name == "operations" else set()
    index: dict[str, int] = {}
    unknown = {}
    for n, cell in enumerate(header):
        text = "" if is_blank(cell) else clean(str(cell))
        name = column_of(text, known) if header_key(text) else None
        if name in index:
            problem = f"Two columns both mean {name}."
            findings.add(raw.file, raw.header_row, text, None, problem, _ONE_COLUMN)
        elif name:
            index[name] = n
            raw.headers[name] = text
        elif name is None and header_key(text) not in expected:
            unknown[text] = n
    for column in (column for column in raw.table.columns if column.name in index):
        try:
            _note_words(raw, column, known, settings)
        except BadValueError as error:
            findings.add(raw.file, raw.header_row, raw.headers[column.name], None, *error.args)
    _warn_of_guesses(raw, settings, findings)
    _report_absent(raw, {*index, *said.fill}, list(unknown), findings)
    return index, unknown

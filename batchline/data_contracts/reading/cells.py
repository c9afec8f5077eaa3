"""Turns a raw table's cells into typed values, then checks them with its pandera schema."""

from __future__ import annotations

import json
import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import pandas as pd
from pandera.errors import SchemaErrors

from batchline.data_contracts.findings import BadValueError, Findings, shown
from batchline.data_contracts.inputs import limits
from batchline.data_contracts.inputs.tables import NAME_KINDS, Column
from batchline.data_contracts.reading.columns import (
    ColumnReader,
    Context,
    UnknownNameError,
    table_marks,
)
from batchline.data_contracts.reading.grids import BrokenCell, is_blank
from batchline.data_contracts.reading.headers import RawTable
from batchline.data_contracts.reading.names import name_key
from batchline.data_contracts.reading.parquet import UNREADABLE
from batchline.data_contracts.reading.selection import Measured
from batchline.data_contracts.reading.times import DatedHours

_ERROR_TEXT = re.compile(
    r"#(N/A|REF!|VALUE!|DIV/0!|NAME\?|NULL!|NUM!|SPILL!|CALC!|NV|WERT!|BEZUG!|#+)"
)
_NO_VALUE = {"-", "–", "—", "n/a", "na", "null", "none", "\\n"}
_SCHEMA_MESSAGES = {
    "not_nullable": ("This cell is empty.", "Fill it in."),
    "negative": ("This is negative.", "Use 0 or more."),
    "not_positive": ("This is not above 0.", "Use more than 0. For no limit, leave a limit empty."),
    "too_large": (
        "This is too large.",
        f"Use less than {limits.NUMBER:g}. For no limit, leave a limit empty.",
    ),
}


@dataclass
class Parsed:
    """A table whose index counts its rows from 0. A cell that could not be read is missing."""

    raw: RawTable
    frame: pd.DataFrame
    findings: Findings
    broken: set[tuple[int, str]]

    def report(self, row: Any, column: str | None, problem: str, remedy: str) -> None:
        """Add a finding that quotes the cell as the user wrote it."""
        value = self.cell(row, column or "")
        header = self.raw.headers.get(column or "", column)
        self.findings.add(
            self.raw.file,
            None if row is None else self.raw.rows[row],
            header,
            value,
            problem,
            remedy,
        )

    def cell(self, row: Any, column: str) -> Any:
        """Return a cell as the user wrote it."""
        cells = self.raw.cells.get(column)
        return cells[row] if cells and row is not None else None

    def flag(self, wrong: Any, column: str, problem: str, remedy: str) -> None:
        """Report each row of a mask, except where the cell is already known to be unreadable."""
        for row in self.frame.index[wrong]:
            if (row, column) not in self.broken:
                self.report(row, column, problem, remedy)


def _spreadsheet_error(cell: Any) -> BadValueError | None:
    if cell is UNREADABLE:
        return BadValueError("This is neither text nor a number.", "Export it as one of those.")
    if isinstance(cell, BrokenCell) and not cell.text.startswith("#"):
        remedy = "Open the workbook, let it calculate and save it, or paste values."
        return BadValueError("This formula has no stored value.", remedy)
    is_text = isinstance(cell, str) and _ERROR_TEXT.fullmatch(cell.strip())
    if is_text or isinstance(cell, BrokenCell):
        remedy = "Correct the formula, or type the value."
        return BadValueError("This is a spreadsheet error.", remedy)
    return None


def _says_no_value(cell: Any, column: Column) -> bool:
    """Return whether a cell says something like n/a, in a column that may be empty.

    Any text may be a name.
    """
    may_be_empty = (column.optional or column.blank) and column.kind not in NAME_KINDS
    return bool(may_be_empty) and isinstance(cell, str) and name_key(cell) in _NO_VALUE


def _read_cell(cell: Any, column: Column, parse: Callable[[Any], Any]) -> Any:
    if isinstance(cell, Measured) and isinstance(cell.cell, BrokenCell | str):
        bare = _read_cell(cell.cell, column, str)
        if not isinstance(bare, str):
            return bare
    if is_blank(cell):
        return None
    if error := _spreadsheet_error(cell):
        return error
    if _says_no_value(cell, column):
        return None
    try:
        return parse(cell)
    except BadValueError as error:
        return error


def _report_unknown(parsed: Parsed, column: Column, rows: list[int], error: BadValueError) -> None:
    """Report each unknown name once, however many rows have it."""
    problem, remedy = error.args
    name = shown(parsed.cell(rows[0], column.name))
    kind = column.kind
    more = f" {len(rows) - 1:,} more rows have it." if len(rows) > 1 else ""
    alias = f'Or in pipeline.toml, under [aliases.{kind}] write {json.dumps(name)} = "…", or'
    skip = f'under [tables.{parsed.raw.table.name}] write skip_unknown = ["{kind}"].'
    parsed.report(rows[0], column.name, problem + more, f"{remedy} {alias} {skip}")


def _read_column(parsed: Parsed, column: Column, reader: ColumnReader) -> list[Any]:
    raw = parsed.raw
    values: list[Any] = [None] * len(raw.rows)
    try:
        parse = reader.parser()
    except BadValueError as error:
        parsed.findings.add(raw.file, raw.header_row, raw.headers[column.name], None, *error.args)
        parsed.broken.update((row, column.name) for row in parsed.frame.index)
        return values
    read = lru_cache(None, typed=True)(partial(_read_cell, column=column, parse=parse))
    faults: dict[BadValueError, list[int]] = defaultdict(list)
    for n, value in enumerate(map(read, reader.cells)):
        if isinstance(value, BadValueError):
            faults[value].append(n)
            parsed.broken.add((n, column.name))
        else:
            values[n] = value
    for fault, rows in faults.items():
        if isinstance(fault, UnknownNameError):
            _report_unknown(parsed, column, rows, fault)
            continue
        for row in rows:
            parsed.report(row, column.name, *fault.args)
    return values


def parse_table(raw: RawTable, context: Context, findings: Findings) -> Parsed:
    """Parse a table. Every fault goes to `findings`."""
    parsed = Parsed(raw, pd.DataFrame(index=pd.RangeIndex(len(raw.rows))), findings, set())
    marks = table_marks(raw)
    is_dated = {}
    for column in raw.table.columns:
        values = _read_column(parsed, column, ColumnReader(raw, column, context, marks))
        if column.kind == "flag":  # an empty box is a no
            values = [
                bool(v) if (row, column.name) not in parsed.broken else None
                for row, v in enumerate(values)
            ]
        if column.daily:
            is_dated[f"{column.name}_is_dated"] = [isinstance(v, DatedHours) for v in values]
        dtype = object if column.kind in (*NAME_KINDS, "flag") else float
        parsed.frame[column.name] = pd.Series(values, dtype=dtype)
    _check_schema(parsed)
    for name, flags in is_dated.items():
        parsed.frame[name] = pd.Series(flags, dtype=bool)
    if "line" not in parsed.frame and raw.table.name in (
        "stations",
        "linefill",
        "outages",
        "power",
    ):
        parsed.frame["line"] = None
    return parsed


def _check_schema(parsed: Parsed) -> None:
    table = parsed.raw.table
    frame = parsed.frame
    try:
        table.schema().validate(frame, lazy=True)
    except SchemaErrors as errors:
        failures = errors.failure_cases
        for row, column, check in zip(
            failures["index"], failures["column"], failures["check"], strict=True
        ):
            if (row, column) not in parsed.broken:
                parsed.report(row, column, *_SCHEMA_MESSAGES[check])
                parsed.broken.add((row, column))
    if table.key:
        keys = frame[list(table.key)]
        if table.name == "linefill" and "line" in keys:
            keys = keys.fillna({"line": ""})
        repeated = keys.duplicated() & keys.notna().all(axis=1)
        problem = f"An earlier row has the same {' and '.join(table.key)}."
        parsed.flag(repeated, table.key[-1], problem, "Keep one of them.")

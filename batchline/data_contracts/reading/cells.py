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
import pandera.pandas as pa
from pandera.errors import SchemaError, SchemaErrors

from batchline.data_contracts.definitions.names import name_key
from batchline.data_contracts.definitions.tables import NAME_KINDS, Column
from batchline.data_contracts.findings import BadValueError, Findings, shown, suggestion
from batchline.data_contracts.reading.columns import (
    ColumnReader,
    Context,
    UnknownNameError,
    table_marks,
)
from batchline.data_contracts.reading.grids import BrokenCell, bare, is_blank
from batchline.data_contracts.reading.headers import RawTable
from batchline.data_contracts.reading.times import DatedHours

_ERROR_TEXT = re.compile(
    r"#(N/A|REF!|VALUE!|DIV/0!|NAME\?|NULL!|NUM!|SPILL!|CALC!|NV|WERT!|BEZUG!|#+)"
)
_NO_VALUE = {"-", "–", "—", "n/a", "na", "null", "none", "\\n"}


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


def _says_no_value(cell: Any, column: Column) -> bool:
    """Return whether a cell says something like n/a, in a column that may be empty.

    Any text may be a name.
    """
    may_be_empty = (column.optional or column.blank) and column.kind not in NAME_KINDS
    return bool(may_be_empty) and isinstance(cell, str) and name_key(cell) in _NO_VALUE


def _read_cell(cell: Any, column: Column, parse: Callable[[Any], Any]) -> Any:
    value = bare(cell)
    if isinstance(value, str) and _ERROR_TEXT.fullmatch(value.strip()):
        value = BrokenCell(value)
    if isinstance(value, BrokenCell):
        return BadValueError(value.problem, value.remedy)
    if is_blank(value) or _says_no_value(value, column):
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
    if context.settings.of_table(raw.table.name).ullage:
        _add_stock_to_ullage(parsed)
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


def _add_stock_to_ullage(tanks: Parsed) -> None:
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


def _check_schema(parsed: Parsed) -> None:
    """Report what pandera finds, in the words that the schema gives each check."""
    try:
        parsed.raw.table.schema().validate(parsed.frame, lazy=True)
    except SchemaErrors as errors:
        of_rows = [e for e in errors.schema_errors if isinstance(e.schema, pa.DataFrameSchema)]
        for error in errors.schema_errors:
            if error not in of_rows:
                _report_cells(parsed, error)
        for error in of_rows:
            rule = error.check
            parsed.flag(~error.check_output, rule.name, rule.title, rule.description)


def _report_cells(parsed: Parsed, error: SchemaError) -> None:
    """Report the cells that fail a check of their column. Later checks then pass over them."""
    column = parsed.raw.table.column(error.schema.name)
    for row in error.failure_cases["index"]:
        problem, remedy = "This cell is empty.", "Fill it in."
        if isinstance(error.check, pa.Check):
            problem, remedy = str(error.check.title), str(error.check.description)
            if column.choices:
                remedy = suggestion(str(parsed.cell(row, column.name)), column.choices)
        if (row, column.name) not in parsed.broken:
            parsed.report(row, column.name, problem, remedy)
            parsed.broken.add((row, column.name))

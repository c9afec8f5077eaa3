"""Turns a raw table's cells into typed values, then checks them with its pandera schema."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd
from pandera.errors import SchemaErrors

from batchline.data_contracts import limits
from batchline.data_contracts.findings import BadValueError, Findings, suggestion
from batchline.data_contracts.reading import numbers, times
from batchline.data_contracts.reading.grids import BrokenCell
from batchline.data_contracts.reading.layout import RawTable, is_blank
from batchline.data_contracts.reading.names import clean, name_key, parse_flag, parse_name
from batchline.data_contracts.reading.units import is_time_unit, unit_factor
from batchline.data_contracts.settings import Settings
from batchline.data_contracts.tables import NAME_KINDS, NUMBER_KINDS, TIME_KINDS, Column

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
class Context:
    """What reading one table needs to know of the rest of the case."""

    settings: Settings
    clock: times.Clock
    names: dict[str, Mapping[str, str]] = field(default_factory=dict)  # by kind, then by key
    # The decimal marks shown by each delimiter's files.
    marks: dict[str | None, set[str]] = field(default_factory=dict)
    line_volume: float = 0.0


@dataclass
class Parsed:
    """A table whose index is the user's row numbers. A cell that could not be read is missing."""

    raw: RawTable
    frame: pd.DataFrame
    findings: Findings
    broken: set[tuple[int, str]]

    def report(self, row: Any, column: str | None, problem: str, remedy: str) -> None:
        """Add a finding that quotes the cell as the user wrote it."""
        cells = self.raw.cells.get(column or "")
        value = cells[self._position[row]] if cells and row is not None else None
        header = self.raw.headers.get(column or "", column)
        self.findings.add(
            self.raw.file, None if row is None else int(row), header, value, problem, remedy
        )

    def flag(self, wrong: Any, column: str, problem: str, remedy: str) -> None:
        """Report each row of a mask, except where the cell is already known to be unreadable."""
        for row in self.frame.index[wrong]:
            if (row, column) not in self.broken:
                self.report(row, column, problem, remedy)

    @cached_property
    def _position(self) -> dict[int, int]:
        return {row: n for n, row in enumerate(self.raw.rows)}


def table_marks(raw: RawTable) -> set[str]:
    numeric = [c.name for c in raw.table.columns if c.kind in (*NUMBER_KINDS, *TIME_KINDS)]
    return numbers.marks_shown(cell for name in numeric for cell in raw.cells.get(name, ()))


class _ColumnReader:
    def __init__(self, raw: RawTable, column: Column, context: Context, marks: set[str]) -> None:
        self.raw, self.column, self.context, self.settings = raw, column, context, context.settings
        self.cells = raw.cells.get(column.name, [])
        self.table_marks = marks
        self.spellings: dict[str, str] = {}

    def _factor(self, unit: str) -> float:
        settings = self.settings
        return (
            unit_factor(unit, self.column.kind, settings.volume_unit, settings.currency)
            if unit
            else 1.0
        )

    def parser(self) -> Callable[[Any], Any]:
        kind = self.column.kind
        if kind in NAME_KINDS:
            return self._name
        if kind == "flag":
            return parse_flag
        if kind == "clock":
            return times.time_of_day
        self._factor(self.raw.units.get(self.column.name, ""))
        return self._time if kind in TIME_KINDS else self._number

    def _name(self, cell: Any) -> str:
        name, kind = parse_name(cell), self.column.kind
        known = {c: c for c in self.column.choices} or self.context.names.get(kind)
        if known is None:
            return self.spellings.setdefault(name_key(name), name)
        if name_key(name) not in known:
            table = "branches" if kind == "line" else f"{kind}s"
            what = "one of the choices" if kind == "choice" else f"in the {table} table"
            raise BadValueError(f"This is not {what}.", suggestion(name, known.values()))
        return known[name_key(name)]

    @cached_property
    def _shown_mark(self) -> str | None:
        """From the setting, else the column, else the file, else files saved the same way."""
        if (
            self.raw.table.name == "operations"
            and self.raw.delimiter == ","
            and "," not in self.table_marks
        ):
            return "."  # as we write them, whatever the case's own tables use
        if self.settings.decimal_mark:
            return self.settings.decimal_mark
        own = numbers.marks_shown(self.cells)
        if len(own) > 1:
            return "."
        alike = (
            self.context.marks.get(self.raw.delimiter, set())
            if self.raw.delimiter in (";", "\t")
            else set()
        )
        marks = own or self.table_marks or alike
        return next(iter(marks)) if len(marks) == 1 else None

    def _mark(self, digits: str) -> str | None:
        if self._shown_mark or self.raw.delimiter != ",":
            return self._shown_mark
        # A comma-separated file has decimal points, but 12.400 may still have been typed for 12400.
        bulk = NUMBER_KINDS.get(self.column.kind) == 1 or self.column.kind == "cost"
        doubtful = (
            "." in digits and bulk and (digits.endswith("0") or self.context.line_volume >= 5000)
        )
        return None if doubtful else "."

    def _plain_number(self, cell: Any) -> tuple[float, str]:
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            return numbers.finite(float(cell)), ""
        parts = numbers.split_number(clean(cell)) if isinstance(cell, str) else None
        if parts is None:
            raise numbers.not_a_number(cell)
        return numbers.parse_digits(parts[0], self._mark(parts[0])), parts[1]

    def _number(self, cell: Any) -> float:
        value, unit = self._plain_number(cell)
        if (
            unit
            and self.column.kind in (*TIME_KINDS, "hours", "duration")
            and not is_time_unit(unit)
        ):
            raise numbers.not_a_number(cell)
        stated = self.raw.units.get(self.column.name, "")
        is_money = self.column.kind in ("cost", "unit_cost")
        factor = (
            self._factor(unit) * self._factor(stated) if is_money else self._factor(unit or stated)
        )
        return value if factor == 1 else float(f"{value * factor:.12g}")

    @cached_property
    def _date_order(self) -> str | None:
        orders = times.orders_shown(self.cells)
        if not orders and self.raw.table.name == "outages":
            orders = times.orders_shown([*self.raw.cells["start"], *self.raw.cells["end"]])
        if len(orders) > 1 and not self.settings.date_order:
            raise BadValueError(
                "This column has dates both day first and month first.", "Write them one way."
            )
        return self.settings.date_order or next(iter(orders), None)

    def _time(self, cell: Any) -> float:
        if isinstance(cell, dt.timedelta):
            return cell / dt.timedelta(hours=1)
        if isinstance(cell, dt.time):
            raise BadValueError(
                "This is a time of day without a date.", "Add the date, or give hours."
            )
        moment = cell
        if isinstance(cell, str) and times.looks_like_date(clean(cell)):
            moment = times.parse_moment(clean(cell), self._date_order)
        elif not isinstance(cell, dt.date):
            moment = times.number_as_moment(self._plain_number(cell)[0])
            if moment is None:
                return self._number(cell)
        earlier = self.column.name in ("due", "start")
        return self.context.clock.hours(
            moment, end_of_day=self.column.kind == "closing", earlier=earlier
        )


def _read_cell(cell: Any, column: Column, parse: Callable[[Any], Any]) -> Any:
    if is_blank(cell):
        return None
    if isinstance(cell, BrokenCell) and not cell.text.startswith("#"):
        remedy = "Open the workbook, let it calculate and save it, or paste values."
        return BadValueError("This formula has no stored value.", remedy)
    if isinstance(cell, BrokenCell) or (
        isinstance(cell, str) and _ERROR_TEXT.fullmatch(cell.strip())
    ):
        return BadValueError(
            "This is a spreadsheet error.", "Correct the formula, or type the value."
        )
    may_be_empty = (column.optional or column.blank) and column.kind not in NAME_KINDS
    if may_be_empty and isinstance(cell, str) and name_key(cell) in _NO_VALUE:
        return None
    try:
        return parse(cell)
    except BadValueError as error:
        return error


def parse_table(raw: RawTable, context: Context, findings: Findings) -> Parsed:
    parsed = Parsed(raw, pd.DataFrame(index=pd.Index(raw.rows, dtype=int)), findings, set())
    marks = table_marks(raw)
    for column in raw.table.columns:
        values: list[Any] = [None] * len(raw.rows)
        reader = _ColumnReader(raw, column, context, marks)
        try:
            parse = reader.parser()
        except BadValueError as error:
            findings.add(raw.file, raw.header_row, raw.headers[column.name], None, *error.args)
            parsed.broken.update((row, column.name) for row in raw.rows)
        else:
            seen: dict[tuple[type, Any], Any] = {}
            for n, cell in enumerate(reader.cells):
                if (key := (type(cell), cell)) not in seen:
                    seen[key] = _read_cell(cell, column, parse)
                if isinstance(seen[key], BadValueError):
                    parsed.report(raw.rows[n], column.name, *seen[key].args)
                    parsed.broken.add((raw.rows[n], column.name))
                else:
                    values[n] = seen[key]
        if column.kind == "flag":  # an empty box is a no
            values = [
                bool(v) if (row, column.name) not in parsed.broken else None
                for row, v in zip(raw.rows, values, strict=True)
            ]
        dtype = object if column.kind in (*NAME_KINDS, "flag") else float
        parsed.frame[column.name] = pd.Series(values, index=parsed.frame.index, dtype=dtype)
    _check_schema(parsed)
    if "line" not in parsed.frame and raw.table.name in ("stations", "linefill", "outages"):
        parsed.frame["line"] = None
    return parsed


def _check_schema(parsed: Parsed) -> None:
    table, frame = parsed.raw.table, parsed.frame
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

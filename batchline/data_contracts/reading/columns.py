"""Reads the cells of one column, in the notation that the column as a whole shows."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from batchline.data_contracts.findings import BadValueError, suggestion
from batchline.data_contracts.inputs.settings import Settings
from batchline.data_contracts.inputs.table_settings import PERIODS
from batchline.data_contracts.inputs.tables import NAME_KINDS, NUMBER_KINDS, TIME_KINDS, Column
from batchline.data_contracts.reading import numbers, times
from batchline.data_contracts.reading.grids import is_blank
from batchline.data_contracts.reading.headers import RawTable
from batchline.data_contracts.reading.months import month_of, next_month
from batchline.data_contracts.reading.names import (
    clean,
    name_key,
    parse_flag,
    parse_name,
    spellings,
)
from batchline.data_contracts.reading.selection import Measured
from batchline.data_contracts.reading.units import is_time_unit, unit_factor, volume_factor

# The tables whose two columns of times are written alike.
_SPANS = {
    "outages": ("start", "end"),
    "actuals": ("start", "end"),
    "tariffs": ("start", "end"),
    "operations": ("start_time", "end_time"),
}


class UnknownNameError(BadValueError):
    """A station or a product that the case does not have."""


@dataclass
class Context:
    """What reading one table needs to know of the rest of the case."""

    settings: Settings
    clock: times.Clock
    names: dict[str, Mapping[str, str]] = field(default_factory=dict)  # by kind, then by key
    # The decimal marks shown by each delimiter's files.
    marks: dict[str | None, set[str]] = field(default_factory=dict)
    line_volume: float = 0.0


def _bare(cells: Iterable[Any]) -> list[Any]:
    return [cell.cell if isinstance(cell, Measured) else cell for cell in cells]


def table_marks(raw: RawTable) -> set[str]:
    """Return the decimal marks that the table's numbers show."""
    numeric = [c.name for c in raw.table.columns if c.kind in (*NUMBER_KINDS, *TIME_KINDS)]
    return numbers.marks_shown(_bare(cell for name in numeric for cell in raw.cells.get(name, ())))


class ColumnReader:
    """Knows a column's decimal mark, order of dates and unit."""

    def __init__(self, raw: RawTable, column: Column, context: Context, marks: set[str]) -> None:
        self.raw = raw
        self.column = column
        self.context = context
        self.settings = context.settings
        self.cells = raw.cells.get(column.name, [])
        self.table_marks = marks
        self.spellings: dict[str, str] = {}

    def _factor(self, unit: str, density: float | None = None) -> float:
        settings = self.settings
        kind = self.column.kind
        period = "hour" if kind == "rate" else settings.of_table(self.raw.table.name).volume_per
        if unit and kind in ("volume", "rate"):
            return volume_factor(unit, settings.volume_unit, density, period)
        return unit_factor(unit, kind, settings.volume_unit, settings.currency) if unit else 1.0

    def parser(self) -> Callable[[Any], Any]:
        """Return what reads one cell. Raise if the header's unit does not fit the column."""
        kind = self.column.kind
        if kind in NAME_KINDS:
            return self._name
        if kind == "flag":
            return parse_flag
        if self.column.daily:
            return self._daily_time
        self._factor(self.raw.units.get(self.column.name, ""), float(bool(self.settings.densities)))
        return self._time if kind in TIME_KINDS else self._number

    def _name(self, cell: Any) -> str:
        name = parse_name(cell)
        kind = self.column.kind
        known = {c: c for c in self.column.choices} or self.context.names.get(kind)
        if known is None:
            return self.spellings.setdefault(name_key(name), name)
        for key in spellings(name):
            if key in known:
                return known[key]
        remedy = suggestion(name, known.values())
        if kind in ("station", "product"):
            raise UnknownNameError(f"This is not in the {kind}s table.", remedy)
        what = "one of the choices" if kind == "choice" else "in the branches table"
        raise BadValueError(f"This is not {what}.", remedy)

    @cached_property
    def _shown_mark(self) -> str | None:
        """Return the decimal mark.

        It is the setting's, else the column's, else the file's, else that of files saved the same
        way.
        """
        if (
            self.raw.table.name == "operations"
            and self.raw.delimiter == ","
            and "," not in self.table_marks
        ):
            return "."  # as we write them, whatever the case's own tables use
        if self.settings.decimal_mark:
            return self.settings.decimal_mark
        own = numbers.marks_shown(_bare(self.cells))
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
        bulk = NUMBER_KINDS.get(self.column.kind) == 1 or self.column.kind in ("cost", "power")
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
        cell, of_row, density = (
            vars(cell).values() if isinstance(cell, Measured) else (cell, "", None)
        )
        value, unit = self._plain_number(cell)
        if (
            unit
            and self.column.kind in (*TIME_KINDS, "hours", "duration")
            and not is_time_unit(unit)
        ):
            raise numbers.not_a_number(cell)
        stated = self.raw.units.get(self.column.name, "")
        if of_row and stated and self._factor(of_row, density) != self._factor(stated, density):
            raise BadValueError(f"The header or a title says {stated}.", "Keep one of the units.")
        if self.column.kind == "length" and not (unit or stated):
            remedy = f"Put it in the header, like {self.column.name} (km), or after the number."
            raise BadValueError("This length has no unit.", remedy)
        if self.column.kind in ("cost", "unit_cost"):
            factor = self._factor(unit) * self._factor(stated)
        else:
            factor = self._factor(unit or of_row or stated, density)
        return value if factor == 1 else float(f"{value * factor:.12g}")

    @cached_property
    def _date_order(self) -> str | None:
        orders = times.orders_shown(self.cells)
        orders = orders or times.orders_shown(self._distinct_times)
        if not orders:
            others = times.orders_shown(self.raw.left_out.get(self.column.name, ()))
            orders = others if len(others) == 1 else orders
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
        moment = self.moment(cell)
        if moment is None:
            return self._number(cell)
        if isinstance(cell, dt.datetime) and cell.tzinfo and self._zone_of_dates:
            moment = cell.astimezone(self._zone_of_dates).date()
        elif _is_stamp(cell) and not _has_time(moment):
            day = dt.date(moment.year, moment.month, moment.day)
            moment = dt.datetime.combine(day, dt.time()) if self._has_times else day
        # Tariffs follow one another, so one must end just when the next starts.
        earlier = self.column.name in ("due", "start") or self.column.daily
        return self.context.clock.hours(
            moment, end_of_day=self.column.kind == "closing", earlier=earlier
        )

    def _daily_time(self, cell: Any) -> float:
        """Return a time of day, or `DatedHours` if the cell has a date."""
        if times.may_have_date(cell) and self.moment(cell):
            return times.DatedHours(self._time(cell))
        return times.time_of_day(cell)

    def moment(self, cell: Any) -> dt.date | None:
        """Return the date or the time in a cell, or None if it holds hours."""
        if isinstance(cell, dt.date):
            return cell
        if month := month_of(cell):
            return self._day_of(month)
        if isinstance(cell, str) and times.looks_like_date(clean(cell)):
            return times.parse_moment(clean(cell), self._date_order, self.settings.zone)
        return times.number_as_moment(self._plain_number(cell)[0], is_1904=self.raw.is_1904)

    def _day_of(self, month: dt.date) -> dt.date:
        name = self.raw.table.name
        if not self.settings.of_table(name).months:
            spread = f' Or under [tables.{name}] in pipeline.toml write months = "spread".'
            remedy = "Write the whole date." + (spread if name in PERIODS else "")
            raise BadValueError("This is a month, and lacks a day.", remedy)
        return next_month(month) - dt.timedelta(days=1) if self.column.kind == "closing" else month

    @cached_property
    def _distinct_times(self) -> set[Any]:
        names = _SPANS.get(self.raw.table.name, (self.column.name,))
        cells = (cell for name in names for cell in self.raw.cells.get(name, ()))
        return {cell for cell in cells if not is_blank(cell)}

    @cached_property
    def _zone_of_dates(self) -> dt.tzinfo | None:
        """Return the zone, the case's or UTC, in which all stored moments are midnights, if any."""
        cells = self._distinct_times
        if not all(isinstance(cell, dt.datetime) and cell.tzinfo for cell in cells):
            return None
        for zone in (self.settings.zone, dt.UTC):
            if all(cell.astimezone(zone).time() == dt.time() for cell in cells):
                return zone
        return None

    @cached_property
    def _has_times(self) -> bool:
        """Among times of day a midnight is a time. Midnights alone are dates."""
        for cell in self._distinct_times:
            with suppress(BadValueError):
                if _has_time(self.moment(cell)):
                    return True
        return False


def _has_time(moment: dt.date | None) -> bool:
    return isinstance(moment, dt.datetime) and (moment.time() != dt.time() or bool(moment.tzinfo))


def _is_stamp(cell: Any) -> bool:
    """Return whether it is a stored moment. Text says for itself whether it is a date or a time."""
    if isinstance(cell, str):
        return bool(re.search(r"^\d{5}([.,]0*)?$", cell.strip()))
    return not isinstance(cell, int | float) or cell < 2e7

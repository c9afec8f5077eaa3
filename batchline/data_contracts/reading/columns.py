"""Reads the cells of one column, in the notation that the column as a whole shows."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from batchline.data_contracts.definitions import limits
from batchline.data_contracts.definitions.money import currencies_of
from batchline.data_contracts.definitions.names import (
    clean,
    name_key,
    parse_flag,
    parse_name,
    spellings,
)
from batchline.data_contracts.definitions.settings import Settings
from batchline.data_contracts.definitions.table_settings import PERIODS
from batchline.data_contracts.definitions.tables import NAME_KINDS, NUMBER_KINDS, TIME_KINDS, Column
from batchline.data_contracts.definitions.units import (
    UnknownUnitError,
    money_factor,
    multiple_factor,
    volume_factor,
)
from batchline.data_contracts.findings import BadValueError, suggestion
from batchline.data_contracts.reading import numbers, times
from batchline.data_contracts.reading.grids import Measured, bare, is_blank
from batchline.data_contracts.reading.headers import RawTable
from batchline.data_contracts.reading.months import month_of, next_month
from batchline.data_contracts.reading.notation import ROOM_WORDS

# The tables whose two columns of times are written alike.
_SPANS = {
    "outages": ("start", "end"),
    "actuals": ("start", "end"),
    "tariffs": ("start", "end"),
    "operations": ("start_time", "end_time"),
}
# A column with one of these words in its header must hold dates. A bare 10 under "week" could mean
# ten weeks from the start, or the tenth week of the year.
_CALENDAR_WORDS = ("week", "month", "period")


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
    # If the case names no currency, these are the codes that fit every cost read so far.
    currencies: frozenset[str] | None = None

    def takes_currency(self, label: str) -> bool:
        """Return whether a label such as $ or USD agrees with the case's currency.

        If the case names none, the label must agree with the earlier ones, and is then remembered.
        """
        own = self.settings.currency
        if own and name_key(own) == name_key(label):
            return True
        so_far = currencies_of(own) if own else self.currencies or currencies_of(label)
        self.currencies = so_far & currencies_of(label) or so_far
        return bool(so_far & currencies_of(label))


def table_marks(raw: RawTable) -> set[str]:
    """Return the decimal marks that the table's numbers show."""
    numeric = [c.name for c in raw.table.columns if c.has_unit]
    return numbers.marks_shown(bare(cell) for name in numeric for cell in raw.cells.get(name, ()))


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
        notations = raw.notations[column.name]
        self.units = [said.unit for said in notations if said.unit]
        self.zone = next((said.zone for said in notations if said.zone), None)
        orders = (said.date_order for said in notations if said.date_order)
        self.stated_order = next(orders, self.settings.date_order)
        self.clock = replace(context.clock, zone=self.zone or context.clock.zone)

    def _factor(self, unit: str, density: float | None) -> float | None:
        """Return the factor from a unit to the case's, or None if it names only a currency."""
        settings = self.settings
        kind = self.column.kind
        if kind in ("volume", "rate"):
            said = settings.of_table(self.raw.table.name)
            period = "hour" if kind == "rate" else said.volume_per or "month" * bool(said.months)
            return volume_factor(unit, settings.volume_unit, density, period)
        if kind not in ("cost", "unit_cost"):
            return multiple_factor(unit, kind)
        depth = (kind == "unit_cost") + (self.column.name in ("late_cost", "overflow_cost"))
        label, factor = money_factor(unit, settings.volume_unit, depth)
        if label and not self.context.takes_currency(label):
            if not currencies_of(label):
                problem = f"{label!r} is not a currency."
                raise UnknownUnitError(problem, "Give plain costs, such as USD/m3.")
            other = settings.currency or " or ".join(sorted(self.context.currencies or ()))
            raise BadValueError(f"The case's currency is {other}.", "Convert these costs to it.")
        return factor

    def _agreed_factor(self, units: list[str], density: float | None) -> float:
        factors = {self._factor(unit, density) for unit in units} - {None}
        if len(factors) > 1:
            problem = f"This is said to be in {' and in '.join(units)}."
            raise BadValueError(problem, "Keep one of the units.")
        return next(iter(factors), None) or 1.0

    def parser(self) -> Callable[[Any], Any]:
        """Return what reads one cell. Raise if the header's words do not fit the column."""
        kind = self.column.kind
        if kind in NAME_KINDS:
            return self._name
        if kind == "flag":
            return lambda cell: parse_flag(bare(cell))
        units = [u for u in self.units if not (kind in TIME_KINDS and u in _CALENDAR_WORDS)]
        try:
            self._agreed_factor(units, float(bool(self.settings.densities)))
        except UnknownUnitError as error:
            problem, remedy = error.args
            if kind in TIME_KINDS and "duration" in units[0]:
                raise BadValueError(
                    "A duration is not read.", "Give the time of its end."
                ) from None
            if kind in TIME_KINDS:
                problem, remedy = f"{units[0]!r} is no known time zone or unit of time.", ""
            elif self.column.name == "max_volume" and ROOM_WORDS & set(units[0].split()):
                remedy = "For the room that is left, write ullage = true under [tables.tanks]."
            remedy = f"{remedy} {self.raw.how_to_state(self.column)}".strip()
            raise BadValueError(problem, remedy) from None
        if self.column.daily:
            return self._daily_time
        return self._time if kind in TIME_KINDS else self._number

    def _name(self, cell: Any) -> str:
        name = parse_name(bare(cell))
        kind = self.column.kind
        if kind == "choice":
            return name_key(name)
        known = self.context.names.get(kind)
        if known is None:
            return self.spellings.setdefault(name_key(name), name)
        for key in spellings(name):
            if key in known:
                return known[key]
        fault = BadValueError if kind == "line" else UnknownNameError
        table = "branches" if kind == "line" else f"{kind}s"
        raise fault(f"This is not in the {table} table.", suggestion(name, known.values()))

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
        own = numbers.marks_shown(map(bare, self.cells))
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
        measured = cell if isinstance(cell, Measured) else Measured(cell, ())
        value, unit = self._plain_number(measured.cell)
        units = [*self.units, *measured.units, *filter(None, [unit])]
        if self.column.kind == "length" and not units:
            remedy = f"Put it in the header, like {self.column.name} (km), or after the number."
            raise BadValueError("This length has no unit.", remedy)
        if self.column.kind == "factor" and str(cell).strip().startswith("+"):
            raise BadValueError("This is a surcharge, and not a factor.", "For +20%, write 120%.")
        factor = self._agreed_factor(units, measured.density)
        return value if factor == 1 else float(f"{value * factor:.12g}")

    def _hours(self, cell: Any) -> float:
        """Return a number in a column of times, if it can be meant as hours from the start."""
        remedy = "Write hours from the start, or a date and time like 2026-03-02 14:00."
        is_clock_time = isinstance(cell, str) and re.fullmatch(r"0\d\.?\d\d(\d\d)?", cell.strip())
        if is_clock_time or self.zone or set(self.units) & set(_CALENDAR_WORDS):
            raise BadValueError("This may be read from a clock or a calendar.", remedy)
        hours = self._number(cell)
        if abs(hours) > limits.HOURS:
            problem = "As hours, this is beyond any horizon. It is no date that is read, either."
            raise BadValueError(problem, remedy)
        return hours

    @cached_property
    def _date_order(self) -> str | None:
        orders = times.orders_shown(self.cells)
        orders = orders or times.orders_shown(self._distinct_times)
        if not orders:
            others = times.orders_shown(self.raw.left_out.get(self.column.name, ()))
            orders = others if len(others) == 1 else orders
        if len(orders) > 1 and not self.stated_order:
            raise BadValueError(
                "This column has dates both day first and month first.", "Write them one way."
            )
        return self.stated_order or next(iter(orders), None)

    def _time(self, cell: Any) -> float:
        if isinstance(cell, dt.timedelta):
            return cell / dt.timedelta(hours=1)
        if isinstance(cell, dt.time):
            raise BadValueError(
                "This is a time of day without a date.", "Add the date, or give hours."
            )
        moment = self.moment(cell)
        if moment is None:
            return self._hours(cell)
        if isinstance(cell, dt.datetime) and cell.tzinfo and self._zone_of_dates:
            moment = cell.astimezone(self._zone_of_dates).date()
        elif _is_stamp(cell) and not _has_time(moment):
            day = dt.date(moment.year, moment.month, moment.day)
            moment = dt.datetime.combine(day, dt.time()) if self._has_times else day
        # Tariffs follow one another, so one must end just when the next starts.
        earlier = self.column.name in ("due", "start", "lift_by") or self.column.daily
        return self.clock.hours(moment, end_of_day=self.column.kind == "closing", earlier=earlier)

    def _daily_time(self, cell: Any) -> float:
        """Return a time of day, or `DatedHours` if the cell has a date."""
        if times.may_have_date(cell) and self.moment(cell):
            return times.DatedHours(self._time(cell))
        if self.zone and str(self.zone) != self.settings.timezone:
            problem = f"A time of day is local, and the header says {self.zone}."
            raise BadValueError(problem, "Give the local time, or add a date.")
        return times.time_of_day(cell)

    def moment(self, cell: Any) -> dt.date | None:
        """Return the date or the time in a cell, or None if it holds hours."""
        if isinstance(cell, dt.date):
            return cell
        if month := month_of(cell):
            return self._day_of(month)
        if isinstance(cell, str) and times.looks_like_date(clean(cell)):
            return times.parse_moment(clean(cell), self._date_order, self.clock.zone)
        return times.number_as_moment(self._plain_number(bare(cell))[0], is_1904=self.raw.is_1904)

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

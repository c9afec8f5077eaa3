"""pipeline.toml."""

from __future__ import annotations

import codecs
import datetime as dt
import re
import tomllib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import MISSING, dataclass, field, fields, replace
from math import ceil, floor, isfinite, nan
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

from batchline.data_contracts.findings import BadValueError, Findings, InputError, suggestion
from batchline.data_contracts.inputs import limits
from batchline.data_contracts.inputs.batch_names import parse_pattern
from batchline.data_contracts.inputs.table_settings import (
    EVERY_TABLE,
    TableSettings,
    parse_aliases,
    parse_densities,
    parse_tables,
)
from batchline.data_contracts.reading.names import clean, header_key, parse_flag
from batchline.data_contracts.reading.text import read_text
from batchline.data_contracts.reading.units import standard_unit
from batchline.pipeline_model.problem.problem import HOURS_TO_BACKORDER

FILE = "pipeline.toml"
CHOSEN_SETTINGS = "late_cost", "tank_margin", "lot_size", "look_ahead_hours"
TANK_MARGIN = 0.1
MAX_LOOK_AHEAD_HOURS = 168.0  # where it is not stated
# These say how the files were saved, so they are no part of the case itself.
READING_SETTINGS = (
    *("decimal_mark", "date_order", "encoding", "linefill_tolerance"),
    *("columns", "tables", "aliases", "densities"),
)


@dataclass(frozen=True)
class Settings:
    """What pipeline.toml says. docs/tables.md gives each setting's meaning."""

    name: str
    horizon_hours: float
    slot_hours: float
    backorder_cost: float
    late_cost: float = 0.0
    simultaneous_injections: bool = True
    allow_idle: bool = True
    volume_unit: str = "m3"
    currency: str | None = None
    timezone: str = "UTC"
    day_start: str = "00:00"
    delivery_cost: float = 0.0
    restart_cost: float = 0.0
    rate_change_cost: float = 0.0
    end_stock_cost: float | None = None
    prorate: bool = False
    frozen_hours: float = 0.0
    look_ahead_hours: float = 0.0
    tank_margin: float = 0.0
    lot_size: float = 0.0
    max_missed: float | None = None
    power_price: float | None = None
    safety_cost: float | None = None
    surplus_cost: float | None = None
    batch_names: str | None = None
    decimal_mark: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    linefill_tolerance: float = 0.001
    columns: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # "" is every table
    tables: Mapping[str, TableSettings] = field(default_factory=dict)
    aliases: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    densities: Mapping[str, float] = field(default_factory=dict)
    # Those of `CHOSEN_SETTINGS` that the file leaves out. Their defaults above are for stored cases
    # that lack them. For a file, `_with_defaults` chooses them.
    chosen: tuple[str, ...] = field(default=(), compare=False)

    def of_table(self, name: str) -> TableSettings:
        """Return how to read a table."""
        return self.tables.get(name) or TableSettings()

    @property
    def slots(self) -> int:
        """Return the whole slots in the horizon."""
        return floor(self.horizon_hours / self.slot_hours + 1e-9)

    def slots_in(self, hours: float) -> int:
        """Return the number of slots in so many hours, snapped up."""
        return ceil(hours / self.slot_hours - 1e-6)

    @property
    def zone(self) -> ZoneInfo:
        """Return the case's time zone."""
        return ZoneInfo(self.timezone)

    def today(self) -> dt.date:
        """Return the date by the case's clock, not the machine's."""
        return dt.datetime.now(self.zone).date()

    def start_of(self, date: dt.date) -> dt.datetime:
        """Return when the plan for a date starts, in UTC, so that hours can be added to it."""
        local = dt.datetime.combine(date, dt.time.fromisoformat(self.day_start), self.zone)
        return local.astimezone(dt.UTC)


def _text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int) or not clean(str(value)):
        raise BadValueError("This is not a piece of text.", 'Write it in quotes, like "name".')
    return clean(str(value))


def _number(value: Any) -> float:
    if isinstance(value, str) and re.fullmatch(r"\s*\d+(\.(\d{1,2}|\d{4,}))?\s*", value):
        value = float(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise BadValueError("This is not a number.", "Write it without quotes, like 12.5.")
    if not (0 <= value < limits.NUMBER and isfinite(value)):
        raise BadValueError("This is out of range.", f"Use a number from 0 to {limits.NUMBER:g}.")
    return float(value)


def _hours(value: Any) -> float:
    if not 0.01 <= _number(value) <= limits.HOURS:
        raise BadValueError("This is out of range.", f"Use from 0.01 to {limits.HOURS} hours.")
    return _number(value)


def _hours_or_none(value: Any) -> float:
    return _hours(value) if _number(value) else 0.0


def _fraction(value: Any) -> float:
    if _number(value) > 0.1:
        raise BadValueError("This is above 0.1.", "It is a fraction: write 0.001 for 0.1%.")
    return _number(value)


def _share(value: Any) -> float:
    if _number(value) > 1:
        raise BadValueError("This is above 1.", "It is a fraction: write 0.05 for 5%.")
    return _number(value)


def _margin(value: Any) -> float:
    if _number(value) >= 0.5:
        raise BadValueError(
            "A margin of 0.5 or more at both ends leaves no room in a tank.",
            "It is a fraction: write 0.1 for 10%.",
        )
    return _number(value)


def _timezone(value: Any) -> str:
    zones = {zone.casefold(): zone for zone in available_timezones()}
    if _text(value).casefold() not in zones:
        hint = suggestion(_text(value), sorted(zones.values()))
        hint = hint if hint.startswith("Did") else 'Use a name like "Europe/Berlin".'
        raise BadValueError("This is not a known time zone.", hint)
    return zones[_text(value).casefold()]


def _time_of_day(value: Any) -> str:
    match = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", str(value).strip())
    if not match:
        raise BadValueError("This is not a time of day.", 'Write it like "06:00".')
    return f"{int(match[1]):02}:{match[2]}"


def _encoding(value: Any) -> str:
    try:
        b"a".decode(_text(value), "ignore")
    except LookupError:
        raise BadValueError("This is not a known encoding.", 'Use one like "cp1252".') from None
    return codecs.lookup(_text(value)).name


def _one_of(spellings: dict[str, str]) -> Callable[[Any], str]:
    def parse(value: Any) -> str:
        key = header_key(str(value)) or str(value).strip()
        if key not in spellings:
            choices = " or ".join(f'"{choice}"' for choice in dict.fromkeys(spellings.values()))
            raise BadValueError("This is not one of the choices.", f"Use {choices}.")
        return spellings[key]

    return parse


def _columns(value: Any) -> dict[str, dict[str, str]]:
    """Return our column for each of their headers, by table. An empty one is to be ignored."""
    if not isinstance(value, dict):
        raise BadValueError("This is not a section.", 'Write [columns], then "Depot" = "station".')
    sections = {"": {k: v for k, v in value.items() if not isinstance(v, dict)}}
    sections.update({k: v for k, v in value.items() if isinstance(v, dict)})
    return {name: _columns_of(name, section) for name, section in sections.items()}


def _columns_of(name: str, section: dict[str, Any]) -> dict[str, str]:
    if name and name not in EVERY_TABLE:
        raise BadValueError(f"There is no table {name!r}.", suggestion(name, EVERY_TABLE))
    tables = [EVERY_TABLE[name]] if name else EVERY_TABLE.values()
    ours = {"unit", *(column.name for table in tables for column in table.columns)}
    return dict(_mapping(str(key), str(value), ours) for key, value in section.items())


def _mapping(header: str, column: str, ours: set[str]) -> tuple[str, str]:
    """The two may be written either way round."""
    if not column or column in ours:
        return header_key(header), column
    if header in ours:
        return header_key(column), header
    raise BadValueError(f"There is no column {column!r}.", suggestion(column, sorted(ours)))


PARSERS: dict[str, Callable[[Any], Any]] = {
    "name": _text,
    "horizon_hours": _hours,
    "slot_hours": _hours,
    "backorder_cost": _number,
    "late_cost": _number,
    "simultaneous_injections": parse_flag,
    "allow_idle": parse_flag,
    "volume_unit": lambda value: standard_unit(_text(value)),
    "currency": lambda value: _text(value) if value != "" else None,
    "timezone": _timezone,
    "day_start": _time_of_day,
    "delivery_cost": _number,
    "restart_cost": _number,
    "rate_change_cost": _number,
    "end_stock_cost": _number,
    "prorate": parse_flag,
    "frozen_hours": _hours_or_none,
    "look_ahead_hours": _hours_or_none,
    "tank_margin": _margin,
    "lot_size": _number,
    "max_missed": _share,
    "power_price": _number,
    "safety_cost": _number,
    "surplus_cost": _number,
    "batch_names": parse_pattern,
    "decimal_mark": _one_of({".": ".", ",": ",", "point": ".", "dot": ".", "comma": ","}),
    "date_order": _one_of(
        {
            "dayfirst": "day_first",
            "dmy": "day_first",
            "monthfirst": "month_first",
            "mdy": "month_first",
        }
    ),
    "encoding": _encoding,
    "linefill_tolerance": _fraction,
    "columns": _columns,
    "tables": parse_tables,
    "aliases": parse_aliases,
    "densities": parse_densities,
}


def _load(path: Path, findings: Findings) -> tuple[dict[str, Any], list[str]]:
    text = read_text(path, None, (), Findings())
    if stated := re.search(r"""(?m)^\s*encoding\s*=\s*["']([\w-]+)""", text):
        with suppress(BadValueError):
            text = read_text(path, _encoding(stated[1]), (), findings)
    else:
        text = read_text(path, None, (), findings)
    text = re.sub(r"\r\n?", "\n", text)
    try:
        return tomllib.loads(text), text.split("\n")
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"line (\d+)", str(error))
        remedy = (
            'Write each setting as name = value: text in straight quotes ("), numbers like 12.5.'
        )
        row = int(line[1]) if line else None
        raise InputError.about(
            path.name, f"This is not valid TOML: {error}.", remedy, row
        ) from None


def _check_lengths(settings: Settings, report: Callable[[str, object, str, str], None]) -> None:
    if not 1 <= settings.slots <= limits.SLOTS:
        problem = f"The horizon holds {settings.slots} slots."
        remedy = f"Choose horizon_hours and slot_hours that give 1 to {limits.SLOTS:,} slots."
        report("slot_hours", settings.slot_hours, problem, remedy)
    elif settings.slots + settings.slots_in(settings.look_ahead_hours) > limits.SLOTS:
        problem = f"With horizon_hours, this makes more than {limits.SLOTS:,} slots."
        report("look_ahead_hours", settings.look_ahead_hours, problem, "Shorten one of the two.")
    if settings.frozen_hours > settings.horizon_hours:
        problem = "This is above horizon_hours."
        report("frozen_hours", settings.frozen_hours, problem, "Change one of the two.")


def _required() -> list[str]:
    return [f.name for f in fields(Settings) if f.default is f.default_factory is MISSING]


def _parse_settings(
    given: Mapping[str, Any], changes: Mapping[str, Any], report: Callable[..., None]
) -> tuple[dict[str, Any], set[str]]:
    """Return the values that are right, and the names of all that were given."""
    known = {header_key(name): name for name in PARSERS}
    values: dict[str, Any] = {}
    seen = set()
    for key, value in (*given.items(), *changes.items()):
        name = known.get(header_key(key))
        try:
            if name is None:
                raise BadValueError("This is not a known setting.", suggestion(key, PARSERS))
            if name in seen and key not in changes:
                raise BadValueError("This setting is given twice.", "Keep one.")
            seen.add(name)
            values[name] = PARSERS[name](value)
        except BadValueError as error:
            report(key, None if name == "tables" else value, *error.args)  # it may hold a secret
    return values, seen


def _with_defaults(settings: Settings, stated: set[str]) -> Settings:
    """Return the settings with a value for each of `CHOSEN_SETTINGS` that is not stated.

    The lot size and the look-ahead depend on the tables, and `defaults` settles them later. Until
    then the look-ahead is the longest that it can be, so that the tables are read far enough.
    """
    values = settings.backorder_cost / HOURS_TO_BACKORDER, TANK_MARGIN, 0.0, MAX_LOOK_AHEAD_HOURS
    pairs = zip(CHOSEN_SETTINGS, values, strict=True)
    chosen: dict[str, Any] = {name: value for name, value in pairs if name not in stated}
    return replace(settings, **chosen, chosen=tuple(chosen))


def read_settings(path: Path, findings: Findings, changes: Mapping[str, Any]) -> Settings | None:
    """Return the settings, or None if one that the tables cannot be understood without is wrong."""
    try:
        given, lines = _load(path, findings)
    except InputError as error:
        findings.problems += error.problems
        return None

    def report(key: str, value: object, problem: str, remedy: str) -> None:
        pattern = re.compile(rf"""\s*\[?["']?{re.escape(key)}\b""")
        row = next((n for n, line in enumerate(lines, 1) if pattern.match(line)), None)
        findings.add(path.name, row, key, value, problem, remedy)

    values, seen = _parse_settings(given, changes, report)
    for name in _required():
        if name not in seen:
            report(name, None, "This setting is missing.", f"Add a line {name} = …")
    # Stand-ins let the tables be checked too, so that every problem is listed at once.
    stand_ins = {"name": "?", "horizon_hours": nan, "slot_hours": nan, "backorder_cost": 0.0}
    settings = Settings(**{**stand_ins, **values})
    if {"horizon_hours", "slot_hours"} <= set(values):
        _check_lengths(settings, report)
    unreadable = {"volume_unit", *READING_SETTINGS} & (seen - set(values))
    return None if unreadable else _with_defaults(settings, seen)

"""Reads the value of one setting. A wrong one raises BadValueError, with the remedy."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable
from math import isfinite
from typing import Any
from zoneinfo import available_timezones

from batchline.data_contracts.definitions import limits
from batchline.data_contracts.definitions.names import clean, header_key
from batchline.data_contracts.definitions.table_settings import EVERY_TABLE
from batchline.data_contracts.definitions.tables import READ_AT
from batchline.data_contracts.definitions.units import standard_unit
from batchline.data_contracts.findings import BadValueError, suggestion


def parse_text(value: Any) -> str:
    """Return a piece of text that is not blank."""
    if isinstance(value, bool) or not isinstance(value, str | int) or not clean(str(value)):
        raise BadValueError("This is not a piece of text.", 'Write it in quotes, like "name".')
    return clean(str(value))


def parse_number(value: Any) -> float:
    """Return a number of 0 or more. It may be in quotes, unless it could be read in two ways."""
    if isinstance(value, str) and re.fullmatch(r"\s*\d+(\.(\d{1,2}|\d{4,}))?\s*", value):
        value = float(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise BadValueError("This is not a number.", "Write it without quotes, like 12.5.")
    if not (0 <= value < limits.NUMBER and isfinite(value)):
        raise BadValueError("This is out of range.", f"Use a number from 0 to {limits.NUMBER:g}.")
    return float(value)


def parse_hours(value: Any) -> float:
    """Return a length of time."""
    if not 0.01 <= parse_number(value) <= limits.HOURS:
        raise BadValueError("This is out of range.", f"Use from 0.01 to {limits.HOURS} hours.")
    return parse_number(value)


def parse_hours_or_0(value: Any) -> float:
    """Return a length of time, or 0."""
    return parse_hours(value) if parse_number(value) else 0.0


def parse_tolerance(value: Any) -> float:
    """Return a fraction of up to a tenth."""
    if parse_number(value) > 0.1:
        raise BadValueError("This is above 0.1.", "It is a fraction: write 0.001 for 0.1%.")
    return parse_number(value)


def parse_share(value: Any) -> float:
    """Return a fraction of up to 1."""
    if parse_number(value) > 1:
        raise BadValueError("This is above 1.", "It is a fraction: write 0.05 for 5%.")
    return parse_number(value)


def parse_margin(value: Any) -> float:
    """Return a fraction below a half."""
    if parse_number(value) >= 0.5:
        raise BadValueError(
            "A margin of 0.5 or more at both ends leaves no room in a tank.",
            "It is a fraction: write 0.1 for 10%.",
        )
    return parse_number(value)


def parse_timezone(value: Any) -> str:
    """Return the name of a time zone, in its own letter case."""
    zones = {zone.casefold(): zone for zone in available_timezones()}
    if parse_text(value).casefold() not in zones:
        hint = suggestion(parse_text(value), sorted(zones.values()))
        hint = hint if hint.startswith("Did") else 'Use a name like "Europe/Berlin".'
        raise BadValueError("This is not a known time zone.", hint)
    return zones[parse_text(value).casefold()]


def parse_time_of_day(value: Any) -> str:
    """Return a time of day, like 06:00."""
    match = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", str(value).strip())
    if not match:
        raise BadValueError("This is not a time of day.", 'Write it like "06:00".')
    return f"{int(match[1]):02}:{match[2]}"


def parse_encoding(value: Any) -> str:
    """Return Python's name for an encoding."""
    try:
        b"a".decode(parse_text(value), "ignore")
    except LookupError:
        raise BadValueError("This is not a known encoding.", 'Use one like "cp1252".') from None
    return codecs.lookup(parse_text(value)).name


def _one_of(spellings: dict[str, str]) -> Callable[[Any], str]:
    def parse(value: Any) -> str:
        key = header_key(str(value)) or str(value).strip()
        if key not in spellings:
            choices = " or ".join(f'"{choice}"' for choice in dict.fromkeys(spellings.values()))
            raise BadValueError("This is not one of the choices.", f"Use {choices}.")
        return spellings[key]

    return parse


def parse_volume_unit(value: Any) -> str:
    """Return the usual spelling of a unit of volume."""
    return standard_unit(parse_text(value))


def parse_currency(value: Any) -> str | None:
    """Return a label for money, or None if it is empty."""
    return parse_text(value) if value != "" else None


parse_decimal_mark = _one_of({".": ".", ",": ",", "point": ".", "dot": ".", "comma": ","})
parse_date_order = _one_of(
    {"dayfirst": "day_first", "dmy": "day_first", "monthfirst": "month_first", "mdy": "month_first"}
)


def parse_columns(value: Any) -> dict[str, dict[str, str]]:
    """Return our column for each of their headers, by table. An empty one is to be ignored.

    A unit or a zone may follow the column in brackets, as in `volume (bbl)`.
    """
    if not isinstance(value, dict):
        raise BadValueError("This is not a section.", 'Write [columns], then "Depot" = "station".')
    sections = {"": {k: v for k, v in value.items() if not isinstance(v, dict)}}
    sections.update({k: v for k, v in value.items() if isinstance(v, dict)})
    return {name: _columns_of(name, section) for name, section in sections.items()}


def _columns_of(name: str, section: dict[str, Any]) -> dict[str, str]:
    if name and name not in EVERY_TABLE:
        raise BadValueError(f"There is no table {name!r}.", suggestion(name, EVERY_TABLE))
    tables = [EVERY_TABLE[name]] if name else EVERY_TABLE.values()
    ours = {"unit", READ_AT.name, *(column.name for table in tables for column in table.columns)}
    return dict(_mapping(str(key), str(value), ours) for key, value in section.items())


def _mapping(header: str, column: str, ours: set[str]) -> tuple[str, str]:
    """The two may be written either way round."""
    if "(" in column and column.partition("(")[0].strip() in ours and header not in ours:
        stated = re.fullmatch(r"\w+ *\((.*[^\s…].*)\)", column)
        if not stated:
            raise BadValueError(f"{column!r} states no unit.", 'Write it like "volume (bbl)".')
    if not column or column.partition("(")[0].strip() in ours:
        return header_key(header), column
    if header in ours:
        return header_key(column), header
    raise BadValueError(f"There is no column {column!r}.", suggestion(column, sorted(ours)))

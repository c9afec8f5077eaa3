"""The units that fields are declared with.

A field states its unit once, in its type. Three things follow from that: how the field is scaled
for the solver, how it is written as JSON, and what the manual says that it is measured in.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import is_dataclass
from enum import Enum
from functools import cache
from math import inf
from types import NoneType
from typing import Annotated, Any, cast, get_args, get_origin, get_type_hints

from pydantic import (
    BeforeValidator,
    PlainSerializer,
    SerializationInfo,
    ValidationInfo,
)


class Unit(Enum):
    """Volumes are in the case's `volume_unit`, and money is in its `currency`."""

    VOLUME = "volume"
    RATE = "volume per hour"
    MONEY = "money"
    MONEY_PER_VOLUME = "money per volume"
    MONEY_PER_VOLUME_HOUR = "money per volume and hour"
    MONEY_PER_KWH = "money per kWh"
    HOURS = "hours"
    SECONDS = "seconds"
    KILOWATTS = "kW"
    KWH = "kWh"
    FRACTION = "fraction"


def _to_hours(slots: int, info: SerializationInfo) -> float:
    return round(slots * cast("float", info.context), 9)


def _to_slots(hours: float, info: ValidationInfo) -> int:
    return round(hours / cast("float", info.context))


Volume = Annotated[float, Unit.VOLUME]
Rate = Annotated[float, Unit.RATE]
Money = Annotated[float, Unit.MONEY]
MoneyPerVolume = Annotated[float, Unit.MONEY_PER_VOLUME]
MoneyPerVolumeHour = Annotated[float, Unit.MONEY_PER_VOLUME_HOUR]
MoneyPerKwh = Annotated[float, Unit.MONEY_PER_KWH]
Hours = Annotated[float, Unit.HOURS]
Seconds = Annotated[float, Unit.SECONDS]
Kilowatts = Annotated[float, Unit.KILOWATTS]
Fraction = Annotated[float, Unit.FRACTION]

# A limit that is not set is infinite. JSON has no such number, and writes it as null.
_NULL_IS_NO_LIMIT = BeforeValidator(lambda limit: inf if limit is None else limit)
MaxVolume = Annotated[Volume, _NULL_IS_NO_LIMIT]
MaxRate = Annotated[Rate, _NULL_IS_NO_LIMIT]

# A time is counted in slots, and JSON has it in hours. Pass `slot_hours` as pydantic's context.
Slots = Annotated[int, BeforeValidator(_to_slots), PlainSerializer(_to_hours)]

Conversion = Callable[[Unit, float], float]
_Converter = Callable[[Any, Conversion], Any]


def unit_of(kind: Any) -> Unit | None:
    """Return the unit of a type, which may also allow None."""
    if isinstance(kind, Unit) or get_origin(kind) is tuple:
        return kind if isinstance(kind, Unit) else None
    return next(filter(None, map(unit_of, get_args(kind))), None)


@cache
def _converter(kind: Any) -> _Converter:
    """Return a function that converts each number in a value of some type."""
    parts = get_args(kind)
    if unit := unit_of(kind):
        return lambda value, convert: None if value is None else convert(unit, value)
    if kind is float:
        raise TypeError("A number must be declared with its unit.")
    if is_dataclass(kind) and isinstance(kind, type):
        hints = get_type_hints(kind, include_extras=True)
        own = {name: _converter(hint) for name, hint in hints.items()}
        return lambda row, convert: kind(
            **{name: each(getattr(row, name), convert) for name, each in own.items()}
        )
    if get_origin(kind) is tuple and parts[-1] is ...:
        each = _converter(parts[0])
        return lambda values, convert: tuple(each(value, convert) for value in values)
    if get_origin(kind) is tuple:
        by_place = list(map(_converter, parts))
        return lambda values, convert: tuple(
            each(value, convert) for each, value in zip(by_place, values, strict=True)
        )
    if NoneType in parts:
        if_given = _converter(parts[0])
        return lambda value, convert: None if value is None else if_given(value, convert)
    return lambda value, _: value


def converted(row: Any, convert: Conversion) -> Any:
    """Return a copy of a dataclass, with each number in it converted according to its unit."""
    kind: Any = type(row)
    return _converter(kind)(row, convert)

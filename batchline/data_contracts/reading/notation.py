"""What the words of a header say about its column: a unit, a time zone, or an order of dates.

Every word is accounted for. Those that only name the column are set aside, a zone and a pattern of
dates are taken out, and all that is left must be a unit. So no word is passed over unread.
"""

from __future__ import annotations

import datetime as dt
import re
import unicodedata
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from batchline.data_contracts.definitions.setting_values import parse_timezone
from batchline.data_contracts.definitions.tables import TIME_KINDS, Column

# Words that name a column, and cannot change what its numbers mean.
_NAMING = (
    "a an at by for from in of on the to until till en em de del der da du "
    "actual amount capacity closing current forecast gross high highest level limit low lower "
    "cargo deliv label name timestamp when "
    "lowest max maximum minimum net nominated opening order ordered planned required requested "
    "safe safety standard std target top total upper value working heel "
    "batch buffer delivered delivery demand depot injection interface inventory line linefill "
    "parcel pipe position pump pumping sales sold stock supply tank transfer transmix hand "
    "vol volume volumes qty quantity size flow q rate throughput power p load "
    "backorder cost costs late overflow penalty price tariff factor multiplier peak settling "
    "lift lifted lifting tolerance "
    "arrival available begin beginning date dates datetime deadline due end eta etd finish first "
    "last local need needed read reading ready ship start stop time ts "
    "bore diameter distance elevation inside length rise roughness "
    "menge bestand volumen datum termin liefertermin zeit kosten cantidad fecha coste costo "
    "quantite quantité quantidade quantità data custo cout coût hoeveelheid"
)
_NAMING_WORDS = frozenset(_NAMING.split())
ROOM_WORDS = frozenset(["room", "ullage", "free", "space", "left"])
_PER = {"daily": "day", "hourly": "hour", "weekly": "week", "monthly": "month"}
_WORD = re.compile(r"[^\W_]+|[^\w\s.,:;'’^()\[\]*#?-]")
_NAMED_ZONE = re.compile(
    r"(?i)\b(Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific)/[\w/-]+"
)
_OFFSET = re.compile(
    r"(?i)(?<![a-z])(?:utc|gmt|zulu|z)(?![a-z])(?: ?([-+]) ?(1[0-4]|0?\d)(?::?([0-5]\d))?(?!\d))?"
)
_DATE_PATTERN = re.compile(r"(?i)(?<![a-z])(dd?|mm?|yyyy)([./-])(?:dd?|m{1,3})\2(?:dd?|yy|yyyy)\b")
_TEMPERATURE = re.compile(r"(?i)(@|\bat\b) ?\d\d ?°? ?[cf]\b")  # that a volume is corrected to
_CLOCK_PATTERN = re.compile(r"(?i)\bhh:mm(:ss)?\b")


@dataclass(frozen=True)
class Notation:
    """How a column is written, as far as one text says."""

    unit: str = ""  # whatever words are left, which may be no unit that is known
    zone: dt.tzinfo | None = None
    date_order: str | None = None


def without_zone(text: str) -> tuple[str, dt.tzinfo | None]:
    """Return the rest of a text, and its zone, such as UTC+3 or Europe/Berlin, if it names one."""
    if named := _NAMED_ZONE.search(text):
        return text.replace(named[0], " "), ZoneInfo(parse_timezone(named[0]))
    if offset := _OFFSET.search(text):
        sign = -1 if offset[1] == "-" else 1
        ahead = sign * dt.timedelta(hours=int(offset[2] or 0), minutes=int(offset[3] or 0))
        rest = f"{text[: offset.start()]} {text[offset.end() :]}"
        return rest, dt.timezone(ahead)
    return text, None


def _unit_among(text: str, column: Column, naming: frozenset[str]) -> str:
    """Return the words that do more than name the column."""
    words = _WORD.findall(text.casefold())
    left: list[str] = []
    for n, word in enumerate(words):
        is_unit = (
            left[-1:] in (["/"], ["per"])
            or (word in ("a", "an") and left)  # barrels a day
            or (word == "in" and column.kind == "length" and n == len(words) - 1)
        )
        is_least = word == "min" and column.name.startswith("min") and not left
        if is_unit or not (word in naming or word in _PER or is_least):
            left.append(word)
    periods = [f"/{_PER[word]}" for word in words if word in _PER]
    return (" ".join(left) + "".join(periods)).replace(" /", "/").replace("/ ", "/")


def notation_of(text: str, column: Column, more_naming: frozenset[str] = frozenset()) -> Notation:
    """Return what a header, or a part of one, says about a column of numbers or times."""
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)  # NetBBL has two words, and kW has one
    naming = _NAMING_WORDS | more_naming
    if column.kind == "factor":
        naming -= {"price", "cost", "costs", "rate"}
    if column.kind not in TIME_KINDS:
        return Notation(_unit_among(_TEMPERATURE.sub(" ", text), column, naming))
    text, zone = without_zone(text)
    order = None
    if pattern := _DATE_PATTERN.search(text):
        order = {"d": "day_first", "m": "month_first"}.get(pattern[1][0].lower())
        text = text.replace(pattern[0], " ")
    text = _CLOCK_PATTERN.sub(" ", text).replace("/", " ")
    return Notation(_unit_among(text, column, naming), zone, order)

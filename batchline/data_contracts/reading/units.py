"""Units named in a header or after a number."""

from __future__ import annotations

import re
import unicodedata

from batchline.data_contracts.findings import BadValueError
from batchline.data_contracts.reading.names import header_key
from batchline.data_contracts.tables import TIME_KINDS

CUBIC_METRES = {"m3": 1.0, "bbl": 0.158987294928, "litres": 1e-3, "US gal": 0.003785411784}
_SPELLINGS = {
    "m3": "m3 cbm cum kl cubicmetre cubicmetres cubicmeter cubicmeters",
    "bbl": "bbl bbls barrel barrels",
    "litres": "l lt ltr litre litres liter liters",
    "US gal": "gal gals gallon gallons usgal usg usgallon usgallons galus",
}
_VOLUMES = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_MASSES = {
    "t",
    "mt",
    "kt",
    "kg",
    "lb",
    "lbs",
    "ton",
    "tons",
    "tonne",
    "tonnes",
    "metrictons",
    "metrictonnes",
}
_HOURS = {
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], 1.0),
    **dict.fromkeys(["d", "day", "days"], 24.0),
    **dict.fromkeys(["min", "minute", "minutes"], 1 / 60),
    **dict.fromkeys(["s", "sec", "second"], 1 / 3600),
}
_SHORTHAND = {"bph": "bbl/h", "bpd": "bbl/d", "gpm": "gal/min", "gph": "gal/h", "m3h": "m3/h"}
_MONEY = re.compile(r"[$€£¥₹]|[A-Z]{1,2}\$|[A-Za-z]{3}|")
_MASS = BadValueError(
    "This is a mass, and a line is scheduled by volume.", "Convert it with the product's density."
)


def _size(unit: str) -> float | None:
    key = header_key(unit)
    if key in _MASSES:
        raise _MASS
    if key in _VOLUMES:
        return CUBIC_METRES[_VOLUMES[key]]
    thousands = re.fullmatch(r"(?:thousands?(?:of)?|1000|000|k)(.+)", key)
    return (
        1000 * CUBIC_METRES[_VOLUMES[thousands[1]]]
        if thousands and thousands[1] in _VOLUMES
        else None
    )


def standard_unit(unit: str) -> str:
    """Our spelling of a known unit. Any other is only a label."""
    _size(unit)
    return _VOLUMES.get(header_key(unit), unit)


def is_unit(text: str) -> bool:
    first = header_key(re.split(r"/|\bper\b", text.replace("_", " "))[0])
    return first in {*_VOLUMES, *_MASSES, *_HOURS, *_SHORTHAND, "usd", "eur", "gbp", "km"}


def _volume_factor(unit: str, case_unit: str) -> float:
    if header_key(unit) in (header_key(case_unit), "unit"):
        return 1.0
    given, wanted = _size(unit), _size(case_unit)
    if given is None:
        raise BadValueError(
            f"{unit.strip()!r} is not a known unit of volume.", "Use m3, bbl, litres or US gal."
        )
    if wanted is None:
        raise BadValueError(
            f"{unit.strip()!r} cannot be converted to the case's {case_unit!r}.",
            "Set volume_unit in pipeline.toml to m3, bbl, litres or US gal.",
        )
    return given / wanted


def _time_factor(unit: str) -> float:
    if header_key(unit) not in _HOURS:
        raise BadValueError(f"{unit.strip()!r} is not a known unit of time.", "Use h or d.")
    return _HOURS[header_key(unit)]


def _check_money(label: str, currency: str | None) -> None:
    label = label.strip()
    if not _MONEY.fullmatch(label) and label.casefold() != (currency or "").casefold():
        raise BadValueError(f"{label!r} is not a currency.", "Give plain costs, such as USD/m3.")
    code = {"€": "EUR", "£": "GBP", "₹": "INR"}.get(label, label.upper())
    if currency and code.isalpha() and len(currency) == 3 and code != currency.upper():
        raise BadValueError(
            f"The case's currency is {currency}.", f"Convert these costs to {currency}."
        )


def unit_factor(unit: str, kind: str, case_unit: str, currency: str | None) -> float:
    """What to multiply by to get from the stated unit to the case's."""
    text = unicodedata.normalize("NFKC", unit).replace("_", " ").strip()
    text = re.sub(r"^in ", "", _SHORTHAND.get(text.casefold(), text))
    first, *per = re.split(r"/|\bper\b", text)
    if kind == "factor":
        return 0.01 if text == "%" else 1.0
    if kind in (*TIME_KINDS, "hours", "duration"):
        if header_key(text) in ("utc", "gmt", "z"):
            raise BadValueError(
                "A time zone in the header is not read.", "End each time in Z, or use local times."
            )
        return _HOURS.get(header_key(text), 1.0)
    if kind in ("volume", "rate"):
        if len(per) > (kind == "rate"):
            raise BadValueError(f"{unit!r} is a rate, and this is a volume.", "Give a volume.")
        return _volume_factor(first, case_unit) / (_time_factor(per[0]) if per else 1.0)
    _check_money(first, currency)
    if kind == "cost" and per:
        raise BadValueError("This cost is for each interface, not per unit.", "Give it as a sum.")
    factor = 1 / _volume_factor(per[0], case_unit) if per else 1.0
    return factor / _time_factor(per[1]) if len(per) > 1 else factor


def is_time_unit(text: str) -> bool:
    return header_key(text) in _HOURS

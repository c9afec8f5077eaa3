"""Units named in a header or after a number."""

from __future__ import annotations

import re
import unicodedata

from batchline.data_contracts.findings import BadValueError
from batchline.data_contracts.inputs.tables import TIME_KINDS
from batchline.data_contracts.reading.names import header_key

CUBIC_METRES = {"m3": 1.0, "bbl": 0.158987294928, "litres": 1e-3, "US gal": 0.003785411784}
_SPELLINGS = {
    "m3": "m3 cbm cum kl cubicmetre cubicmetres cubicmeter cubicmeters",
    "bbl": "bbl bbls barrel barrels",
    "litres": "l lt ltr litre litres liter liters",
    "US gal": "gal gals gallon gallons usgal usg usgallon usgallons galus",
}
_VOLUMES = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_TONNES = {
    **dict.fromkeys(["t", "mt", "tonne", "tonnes", "metricton", "metrictons", "metrictonnes"], 1.0),
    **dict.fromkeys(["kg", "kgs", "kilograms"], 1e-3),
    **dict.fromkeys(["lb", "lbs", "pounds"], 0.45359237e-3),
    "kt": 1e3,
}
_MASSES = {*_TONNES, "ton", "tons"}  # a ton has three sizes
_HOURS = {
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], 1.0),
    **dict.fromkeys(["d", "day", "days"], 24.0),
    **dict.fromkeys(["min", "minute", "minutes"], 1 / 60),
    **dict.fromkeys(["s", "sec", "second"], 1 / 3600),
}
_KILOWATTS = {"w": 1e-3, "kw": 1.0, "mw": 1e3, "hp": 0.745699872, "bhp": 0.745699872}
METRES = {
    **dict.fromkeys(["m", "metre", "metres", "meter", "meters"], 1.0),
    **dict.fromkeys(["km", "kilometres", "kilometers"], 1e3),
    **dict.fromkeys(["mi", "mile", "miles"], 1609.344),
    **dict.fromkeys(["ft", "foot", "feet"], 0.3048),
    **dict.fromkeys(["in", "inch", "inches", '"'], 0.0254),
    "cm": 1e-2,
    "mm": 1e-3,
}
_SHORTHAND = {"bph": "bbl/h", "bpd": "bbl/d", "gpm": "gal/min", "gph": "gal/h", "m3h": "m3/h"}
_MONEY = re.compile(r"[$€£¥₹]|[A-Z]{1,2}\$|[A-Za-z]{3}|")
_MASS = BadValueError(
    "This is a mass, and a line is scheduled by volume.",
    "Give a volume. Or give tonnes, kg or lb, and each product under [densities] in pipeline.toml.",
)
# A unit inside other words. Those that are found and not known, such as Mbbl, are then refused.
_SCALE = r"(?:(?:thousands?|millions?|mill?|1,?000s?|'?000s?|k|mm?)(?: of)? )?"
_LONG = (
    r"(?:(?:us|imperial|imp|uk|metric|short|long) )?"
    r"(?:(?:k|m|mm)?(?:bbls?|gals?|m3)|barrels?|gallons?|(?:kilo|mega|hecto)?lit(?:re|er|ro)s?"
    r"|cubic (?:met(?:re|er)s?|feet)|tonnes?|tons?|kgs?|lbs|cbm|usg|[km]?bpd|[km]bd|bph|gpm|gph)"
)
_SHORT = r"t|mt|kt|l|lt|ltr|kl|hl|kb|mb"  # too short to look for in a title
_RATE = r"(?:(?: ?/ ?| per | an? )(?:calendar )?(?:d|day|h|hr|hour|min|week|month|year))"


def _size(unit: str, density: float | None = None) -> float | None:
    key = header_key(unit)
    if key in _TONNES and density:
        return _TONNES[key] / density
    if key in _MASSES:
        raise _MASS
    if key in _VOLUMES:
        return CUBIC_METRES[_VOLUMES[key]]
    thousands = re.fullmatch(r"(?:thousands?(?:of)?|1000s?|000s?|k)(.+)", key)
    return (
        1000 * CUBIC_METRES[_VOLUMES[thousands[1]]]
        if thousands and thousands[1] in _VOLUMES
        else None
    )


def known_volume_unit(unit: str) -> str | None:
    """Return our spelling of a unit of volume, if it is one that we can convert."""
    return _VOLUMES.get(header_key(unit))


def standard_unit(unit: str) -> str:
    """Return our spelling of a known unit. Any other is only a label."""
    _size(unit)
    return known_volume_unit(unit) or unit


def is_unit(text: str) -> bool:
    """Return whether the text names a unit, as opposed to a part of a header."""
    first = header_key(re.split(r"/|\bper\b", text.replace("_", " "))[0])
    others = (*_KILOWATTS, *METRES, "usd", "eur", "gbp")
    return first in {*_VOLUMES, *_MASSES, *_HOURS, *_SHORTHAND, *others}


def _words(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("_", " ").split())


def unit_in_header(header: str) -> str:
    """Return the unit in a header that [columns] maps, such as Net gallons or Sales per day."""
    text = _words(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", header))
    found = re.search(rf"(/ ?|per )?(?<!\w)({_SCALE}(?:{_LONG}|{_SHORT}){_RATE}?)\b", text)
    unit = f"{'/' * bool(found[1])}{found[2]}" if found else ""
    is_daily = re.search(r"\bdaily\b|(/ ?|per )day\b", text) and not re.search(_RATE, unit)
    return f"{unit or 'unit'}/d" if is_daily else unit


def units_in_title(title: str) -> list[tuple[str, str]]:
    """Return each unit that a line of text names, with the kind of column that it is for."""
    found = re.findall(rf"(/ ?|per )?(?<!\w)({_SCALE}{_LONG})({_RATE})?\b", _words(title))
    return [
        ("unit_cost", f"/{unit}")
        if per
        else ("rate" if rate or unit in _SHORTHAND else "volume", unit + rate)
        for per, unit, rate in found
    ]


def _volume_factor(unit: str, case_unit: str, density: float | None = None) -> float:
    if header_key(unit) in (header_key(case_unit), "unit"):
        return 1.0
    given = _size(unit, density)
    wanted = _size(case_unit)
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


def _split(unit: str) -> tuple[str, list[str]]:
    """Return what is counted, and per what."""
    text = unicodedata.normalize("NFKC", unit).replace("_", " ").strip()
    text = re.sub(r"^in ", "", _SHORTHAND.get(text.casefold(), text))
    first, *per = re.split(r"/|\bper\b| an? ", text)
    return first, per


def volume_factor(unit: str, case_unit: str, density: float | None, period: str) -> float:
    """Return the factor to the case's unit.

    `period` is what the column counts per: "hour", "day" or nothing.
    """
    first, per = _split(unit)
    if len(per) > bool(period):
        raise BadValueError(
            f"{unit!r} is a rate, and this is a volume.",
            'Give a volume. For orders or supply, set volume_per = "day" under [tables.NAME].',
        )
    times = _HOURS[period] / _time_factor(per[0]) if per else 1.0
    return _volume_factor(first, case_unit, density) * times


def _metric_factor(unit: str, kind: str) -> float:
    sizes, usual = (_KILOWATTS, "kW, MW or hp") if kind == "power" else (METRES, "km, mi, m or in")
    size = sizes.get(header_key(unit) or unit.strip())
    if size is None:
        raise BadValueError(f"{unit.strip()!r} is not a known unit of {kind}.", f"Use {usual}.")
    return size


def unit_factor(unit: str, kind: str, case_unit: str, currency: str | None) -> float:
    """Return what to multiply a time or a cost by, to get from the stated unit to the case's."""
    first, per = _split(unit)
    if kind in ("power", "length"):
        return _metric_factor(unit, kind)
    if kind == "factor":
        return 0.01 if first == "%" else 1.0
    if kind in (*TIME_KINDS, "hours", "duration"):
        if header_key(first) in ("utc", "gmt", "z"):
            raise BadValueError(
                "A time zone in the header is not read.", "End each time in Z, or use local times."
            )
        return _HOURS.get(header_key(first), 1.0)
    _check_money(first, currency)
    if kind == "cost" and per:
        raise BadValueError("This cost is for each interface, not per unit.", "Give it as a sum.")
    factor = 1 / _volume_factor(per[0], case_unit) if per else 1.0
    return factor / _time_factor(per[1]) if len(per) > 1 else factor


def is_time_unit(text: str) -> bool:
    """Return whether the text is a unit such as h or days."""
    return header_key(text) in _HOURS

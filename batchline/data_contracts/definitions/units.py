"""Units of measure, and the factors between them. A unit that is not known is an error."""

from __future__ import annotations

import re
import unicodedata

from batchline.data_contracts.definitions.money import currencies_of
from batchline.data_contracts.findings import BadValueError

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
    **dict.fromkeys(["week", "weeks"], 168.0),
    **dict.fromkeys(["min", "mins", "minute", "minutes"], 1 / 60),
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1 / 3600),
}
_KILOWATTS = {
    **dict.fromkeys(["kw", "kilowatt", "kilowatts"], 1.0),
    **dict.fromkeys(["mw", "megawatt", "megawatts"], 1e3),
    **dict.fromkeys(["w", "watt", "watts"], 1e-3),
    **dict.fromkeys(["hp", "bhp", "horsepower"], 0.745699872),
}
_METRES = {
    **dict.fromkeys(["m", "metre", "metres", "meter", "meters"], 1.0),
    **dict.fromkeys(["km", "kilometres", "kilometers"], 1e3),
    **dict.fromkeys(["mi", "mile", "miles"], 1609.344),
    **dict.fromkeys(["ft", "foot", "feet"], 0.3048),
    **dict.fromkeys(["in", "inch", "inches", '"'], 0.0254),
    "cm": 1e-2,
    "mm": 1e-3,
}
_FACTORS = {"%": 0.01, "percent": 0.01, "pct": 0.01, "x": 1.0, "times": 1.0}
# For each kind of column whose units are simple multiples: their sizes, and those to propose.
_MULTIPLES = {
    **dict.fromkeys(["opening", "closing", "hours", "duration"], (_HOURS, "time", "h, d or min")),
    "power": (_KILOWATTS, "power", "kW, MW or hp"),
    "length": (_METRES, "length", "km, mi, m or in"),
    "factor": (_FACTORS, "a factor", "% or times. A price is not a factor"),
}
SHORTHAND = {"bph": "bbl/h", "bpd": "bbl/d", "gpm": "gal/min", "gph": "gal/h", "lps": "l/s"}
SHORTHAND |= {"lpm": "l/min", "lph": "l/h", "m3h": "m3/h", "m3d": "m3/d", "m3s": "m3/s"}


class UnknownUnitError(BadValueError):
    """Words that stand where a unit would, and are none that Batchline knows."""


def _key(unit: str) -> str:
    """Return what the spellings of a unit share. Signs such as % are part of it."""
    return re.sub(r"[\s_.,'^()\[\]-]", "", unicodedata.normalize("NFKC", unit).casefold())


def _size(unit: str, density: float | None = None) -> float | None:
    """Return the cubic metres in a unit, or None if it is not known."""
    key = _key(unit)
    if key in _TONNES and density:
        return _TONNES[key] / density
    if key in _MASSES:
        raise BadValueError(
            "This is a mass, and a line is scheduled by volume.",
            "Give a volume. Or give tonnes, kg or lb, and each product under [densities] in "
            "pipeline.toml.",
        )
    if key in _VOLUMES:
        return CUBIC_METRES[_VOLUMES[key]]
    thousands = re.fullmatch(r"(?:thousands?(?:of)?|1000s?|000s?|k)(.+)", key)
    if thousands and thousands[1] in _VOLUMES:
        return 1000 * CUBIC_METRES[_VOLUMES[thousands[1]]]
    return None


def known_volume_unit(unit: str) -> str | None:
    """Return our spelling of a unit of volume, if it is one that we can convert."""
    return _VOLUMES.get(_key(unit))


def standard_unit(unit: str) -> str:
    """Return the label for a case's unit. A kilolitre has the size of a m3, but its own name."""
    _size(unit)
    return unit if _key(unit) == "kl" else known_volume_unit(unit) or unit


def _split(unit: str) -> tuple[str, list[str]]:
    """Return what is counted, and per what. A header may have a space for the slash."""
    text = unicodedata.normalize("NFKC", unit).casefold().replace("_", " ").strip()
    text = re.sub(r"^in ", "", text)
    first, *per = map(str.strip, re.split(r"/|\bper\b| an? ", SHORTHAND.get(text, text)))
    before, _, last = first.rpartition(" ")
    is_per = last in _HOURS or (currencies_of(before) and last in _VOLUMES)
    return (before, [last, *per]) if before and is_per else (first, per)


def is_bulk_unit(text: str) -> bool:
    """Return whether the text is a unit of volume or mass, or a rate of one."""
    first = _split(text)[0]
    return _key(first) in _MASSES or _size(first) is not None


def is_unit(text: str) -> bool:
    """Return whether the text names a unit of any kind."""
    first = _split(text)[0]
    is_multiple = any(_key(first) in sizes for sizes, *_ in _MULTIPLES.values())
    return is_multiple or is_bulk_unit(text) or bool(currencies_of(first))


def multiple_factor(unit: str, kind: str) -> float:
    """Return the hours, kilowatts or metres in a unit, or what a factor such as 1% is."""
    sizes, quantity, usual = _MULTIPLES[kind]
    if _key(unit) not in sizes:
        raise UnknownUnitError(f"{unit!r} is not a known unit of {quantity}.", f"Use {usual}.")
    return sizes[_key(unit)]


def _in_case_unit(unit: str, case_unit: str, density: float | None = None) -> float:
    if _key(unit) in (_key(case_unit), "unit", "units", ""):
        return 1.0
    given = _size(unit, density)
    wanted = _size(case_unit)
    if _key(unit) in _METRES.keys() - {"m"}:  # that may also stand for a thousand
        raise BadValueError(f"{unit!r} is a length.", "Convert it to a volume, and give that.")
    if given is None:
        problem = f"{unit!r} is not a known unit of volume."
        raise UnknownUnitError(problem, "Use m3, bbl, litres, US gal, thousands of them, or t.")
    if wanted is None:
        raise BadValueError(
            f"{unit!r} cannot be converted to the case's {case_unit!r}.",
            "Set volume_unit in pipeline.toml to m3, bbl, litres or US gal.",
        )
    return given / wanted


def volume_factor(unit: str, case_unit: str, density: float | None, period: str) -> float:
    """Return the factor to the case's unit.

    `period` is what the column counts per: "hour", "day", "month" or nothing.
    """
    first, per = _split(unit)
    factor = _in_case_unit(first, case_unit, density)
    if not per or per == [period]:
        return factor
    if len(per) > 1 or period not in _HOURS:
        raise BadValueError(
            f"{unit!r} is a rate, and this is a volume.",
            'Give a volume. For orders or supply, set volume_per = "day" under [tables.NAME].',
        )
    return factor * _HOURS[period] / multiple_factor(per[0], "hours")


def money_factor(unit: str, case_unit: str, depth: int) -> tuple[str, float | None]:
    """Return a unit's label for money, and its factor if it says per what.

    `depth` is 0 for a sum, 1 for a cost per volume, and 2 for one per volume and hour.
    """
    label, per = _split(unit)
    if len(per) > depth:
        wanted = ("for each interface", "per unit of volume", "per unit and hour")[depth]
        raise BadValueError(f"This cost is {wanted}, and not in {unit!r}.", "Give it so.")
    if not per:
        return label, None
    hours = multiple_factor(per[1], "hours") if len(per) > 1 else 1.0
    return label, 1 / _in_case_unit(per[0], case_unit) / hours

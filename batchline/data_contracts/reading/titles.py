"""What the lines above and below a table say about its units.

A title is free text, so most of its words are rightly passed over. But one that speaks of a unit, a
scale or a time zone must be understood wholly, or the user is asked to state the unit.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

from batchline.data_contracts.definitions.tables import TIME_KINDS, Column
from batchline.data_contracts.definitions.units import SHORTHAND
from batchline.data_contracts.findings import Findings
from batchline.data_contracts.reading.grids import Row
from batchline.data_contracts.reading.headers import UNIT, RawTable

# A unit in English. Some that this finds are not known, such as Mbbl, and are then refused.
_UNIT = re.compile(
    r"(?P<per>/ ?|per )?(?<!\w)"
    r"(?P<unit>(?:(?:thousands?|millions?|mill?|1[,. ]?000s?|'?000s?|k|mm?)(?: of)? )?"
    r"(?:(?:us|imperial|imp|uk|metric|short|long) )?"
    r"(?:(?:k|m|mm)?(?:bbls?|gals?|m3)|barrels?|gallons?|(?:kilo|mega|hecto)?lit(?:re|er|ro)s?"
    r"|cubic (?:met(?:re|er)s?|feet)|tonnes?|tons?|kgs?|lbs|cbm|usg|[km]?bpd|[km]bd|bph|gpm|gph))"
    r"(?P<rate>(?: ?/ ?| per | an? )(?:d|day|h|hr|hour|min|s|week|month|year))?\b"
)
# The beginnings of words for a unit or a scale, in the main languages of the trade.
_UNIT_OR_SCALE = re.compile(
    r"\b(?:barri[lsq]|baril|barył|f[aä]sser|gall?[oóõ]n|galões|lit[re]r?[eoinyaó]|litr|tonel|tonn"
    r"|c[uú]bic|kubi|thousand|hundred|[mb]ill?[ijlh][oóõa]n|milhõ|millie?r|milhar|migliaia|mila\b"
    r"|miles de|en miles|tausend|tsd|mio\b|mln\b|duizend|tusen|tys\b|tysi|lakh|crore|cents\b"
    r"|(?:average|avg|mean) (?:daily|hourly)|(?:daily|hourly) (?:average|rate)"
    r"|литр|тонн|баррел|куб|м3|тыс|млн)"
    r"|\b(?:in|en|em|units?:?) \(?(?:l|t|kt|mt|kl|hl|ml|kb|mb|k|%)(?!\w)"
    r"|[(\[](?:l|t|kt|kl|hl|kb)[)\]]"
    r"|(?:\bin|\ben|\bem|x|×|\() ?1[,. ]?000\b|000s\b|['$€£]000|10\^\d|\bk(?:eur|usd|€|\$)"
    r"|[吨噸升桶千万萬]|立方|(?:/ ?|per |por |pro |par )(?:day|d[ií]a|tag|jour)\b"
)
_ZONE = re.compile(r"(?<![\d:] )(?<![\w:])(?<!\d [ap]m )(?:utc|gmt|zulu|ces?t|[ecmp][sd]t)\b")
_MEASURED = ("volume", "rate", "unit_cost", "cost")


def is_unit_word(text: str) -> bool:
    """Return whether a text is one word for a unit or a scale, in any of the known languages."""
    return text.isalpha() and bool(_UNIT_OR_SCALE.match(text.casefold()))


def _text_of(row: Row) -> str:
    text = " ".join(cell for cell in row if isinstance(cell, str))
    return " ".join(unicodedata.normalize("NFKC", text).replace("_", " ").split())


def _units(titles: Sequence[str], *, has_rates: bool) -> dict[str, list[str]]:
    """Return the units by kind of column.

    A volume's unit serves for rates, and in a table without any, a rate's for volumes.
    """
    by_kind: dict[str, list[str]] = {"volume": [], "rate": [], "unit_cost": []}
    for found in _UNIT.finditer("\n".join(titles).casefold()):
        is_rate = found["rate"] or found["unit"] in SHORTHAND
        kind = "unit_cost" if found["per"] else "rate" if is_rate else "volume"
        by_kind[kind] += [] if found[0] in by_kind[kind] else [found[0]]
    by_kind["volume"] += [] if has_rates else by_kind["rate"]
    by_kind["rate"] = by_kind["rate"] or by_kind["volume"]
    return by_kind


def _is_unclear(title: str, column: Column, *, is_stated: bool) -> bool:
    """Return whether a title may say something about a column that is not understood."""
    if column.kind in TIME_KINDS:
        return not is_stated and bool(_ZONE.search(title.casefold()))
    rest = _UNIT.sub(" ", title.casefold())
    return column.kind in _MEASURED and bool(_UNIT_OR_SCALE.search(rest))


def take_titles(raw: RawTable, lines: Sequence[Row], findings: Findings) -> None:
    """Give a title's unit to each column that has none of its own, or report why that fails."""
    titles = list(filter(None, map(_text_of, lines)))
    by_kind = _units(titles, has_rates=any(c.kind == "rate" for c in raw.table.columns))
    for column in raw.table.columns:
        if column.name not in raw.headers or column.name in raw.stated:
            continue
        header = raw.headers[column.name]
        is_stated = any(said.unit or said.zone for said in raw.notations[column.name])
        is_stated |= UNIT in raw.headers and column.kind in ("volume", "rate")
        units = [] if is_stated else by_kind.get(column.kind, [])
        unclear = [title for title in titles if _is_unclear(title, column, is_stated=is_stated)]
        if unclear or len(units) > 1:
            problem = f"The lines around the table name several units: {', '.join(units)}."
            if unclear:
                problem = f"The line {unclear[0]!r} may bear on this, and is not understood."
            findings.add(raw.file, raw.header_row, header, None, problem, raw.how_to_state(column))
        elif units:
            raw.add_notation(column, units[0])
            findings.warnings.append(
                f"{raw.file}: {header} is read in {units[0]}, as a title says."
            )

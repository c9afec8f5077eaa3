"""Numbers in any common notation. Where the notation leaves the value open, it asks."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from math import isfinite

from batchline.data_contracts.findings import BadValueError

_SPLIT = re.compile(
    r"(?P<prefix>[A-Z]{0,2}[$€£¥₹]|[A-Z]{3} )?\s*(?P<number>[-+]?[\d.,][\d.,' ]*?(?:[eE][-+]?\d+)?)"
    r"\s*(?P<unit>[^\d.,' ].*)?"
)
_NOTATIONS = {
    mark: re.compile(
        rf"[-+]?(?:\d+|[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+"
        rf"|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}|)"
        rf"(?:{point}\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, point, group in ((".", r"\.", ","), (",", ",", r"\."))
}
NOT_FINITE = BadValueError(
    "This is not a finite number.", "Enter a number, or leave a limit empty."
)


def split_number(text: str) -> tuple[str, str] | None:
    """Return the digits of a cell, and any unit before or after them."""
    text = unicodedata.normalize("NFKC", text).strip().replace("\u2212", "-").replace("\u2019", "'")
    if bracketed := re.fullmatch(r"\((.*)\)", text):
        text = "-" + bracketed[1]
    match = _SPLIT.fullmatch(text.removeprefix("'")) if len(text) < 80 else None
    if not match or not any(c.isdigit() for c in match["number"]):
        return None
    return match["number"].strip(), f"{match['prefix'] or ''} {match['unit'] or ''}".strip()


def readings(digits: str) -> dict[str, float]:
    """Return the value under each decimal mark that fits."""
    values = {}
    for mark, notation in _NOTATIONS.items():
        group = "," if mark == "." else "."
        # A number with an exponent is never grouped in thousands.
        if notation.fullmatch(digits) and not (group in digits and "e" in digits.lower()):
            values[mark] = float(re.sub(f"[' {group}]", "", digits).replace(",", "."))
    return values


def marks_shown(cells: Iterable[object]) -> set[str]:
    """Return the decimal marks that some cell cannot be read without."""
    marks: set[str] = set()
    for cell in set(cells):
        parts = split_number(cell) if isinstance(cell, str) and not cell.isdecimal() else None
        if parts and len(fitting := readings(parts[0])) == 1:
            marks.update(fitting)
    return marks


def parse_digits(digits: str, mark: str | None) -> float:
    """Read digits as a number. With no mark, only those that can be read one way are accepted."""
    fitting = readings(digits)
    if mark and fitting and mark not in fitting:
        problem = f"This does not fit the decimal mark {mark!r} that applies here."
        raise BadValueError(
            problem, "Write all numbers one way, or change decimal_mark in pipeline.toml."
        )
    values = {fitting[mark]} if mark in fitting else set(fitting.values())
    if not values:
        raise not_a_number(digits)
    if len(values) > 1:
        low, high = sorted(values)
        raise BadValueError(
            f"This could be {low:g} or {high:g}.",
            'Set decimal_mark = "." or decimal_mark = "," in pipeline.toml.',
        )
    return finite(values.pop())


def finite(value: float) -> float:
    """Return the value itself, unless it is infinite or NaN."""
    if not isfinite(value):
        raise NOT_FINITE
    return value + 0.0


def not_a_number(cell: object) -> BadValueError:
    """Return the error to raise for such a cell."""
    if str(cell).strip().casefold().lstrip("+-") in ("nan", "inf", "infinity", "∞"):
        return NOT_FINITE
    return BadValueError("This is not a number.", "Enter one, such as 12400 or 4.68.")

"""Names new batches by the user's own pattern."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterable, Mapping
from itertools import count
from typing import Any

from batchline.data_contracts.definitions.names import clean, name_key
from batchline.data_contracts.findings import BadValueError

_FIELD = re.compile(r"\{(?:(product)(?::(\d))?|(number)(?::0?(\d)d?)?|date)\}")


def parse_pattern(value: Any) -> str:
    """Return a pattern that gives each batch a name of its own."""
    pattern = clean(value) if isinstance(value, str) else ""
    has_number = any(field[3] for field in _FIELD.finditer(pattern))
    if not has_number or re.search("[{}]", _FIELD.sub("", pattern)):
        raise BadValueError(
            "A pattern needs {number}, and may have {product} and {date}, but no other braces.",
            'Write it like "{product:3}-{number:04}".',
        )
    return pattern


def _filled(pattern: str, product: str, number: int, date: dt.date) -> str:
    def text(field: re.Match[str]) -> str:
        if field[1]:
            return product[: int(field[2] or len(product))]
        return str(number).zfill(int(field[4] or 0)) if field[3] else f"{date:%y%m%d}"

    return clean(_FIELD.sub(text, pattern))


def by_pattern(
    pattern: str, products: Mapping[str, str], taken: Iterable[str], first: int, date: dt.date
) -> tuple[dict[str, str], int]:
    """Return a name for each new batch, in turn, and the next free number."""
    used = set(map(name_key, taken))
    numbers = count(first)
    names = {}
    for batch, product in products.items():
        candidates = (_filled(pattern, product, number, date) for number in numbers)
        names[batch] = next(name for name in candidates if name_key(name) not in used)
        used.add(name_key(names[batch]))
    return names, next(numbers)

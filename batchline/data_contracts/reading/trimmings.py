"""What surrounds a table's rows: a row of units, totals and footers."""

from __future__ import annotations

import re
from collections.abc import Collection
from math import isclose, nan

from batchline.data_contracts.definitions.names import begins_with_total, is_total, name_key
from batchline.data_contracts.definitions.tables import NAME_KINDS
from batchline.data_contracts.definitions.units import is_unit
from batchline.data_contracts.findings import Findings, shown
from batchline.data_contracts.reading.grids import Body, Row, cell_at, is_blank
from batchline.data_contracts.reading.headers import RawTable
from batchline.data_contracts.reading.numbers import readings, split_number

_FOOTER = re.compile(
    r"\(?\d+ (rows?|records?)\b.*"
    r"|\W*(end of|generated|exported|printed|page \d|source:|note:).*|#.*"
)


def _names_given(raw: RawTable, row: Row, index: dict[str, int]) -> list[bool]:
    """Return, for each name or flag that a row of data must have, whether this one has it."""
    return [
        cell_at(row, index[c.name]) is not None
        for c in raw.table.columns
        if c.kind in (*NAME_KINDS, "flag") and not c.optional and c.name in index
    ]


def _is_closing(raw: RawTable, row: Row, index: dict[str, int], names: Collection[str]) -> bool:
    """Return whether a row is a total or a footer, as opposed to data that lacks something."""
    filled = [cell for cell in row if not is_blank(cell)]
    label = name_key(filled[0]) if isinstance(filled[0], str) else ""
    named = _names_given(raw, row, index)
    if label in names:
        return False
    if raw.table.name in ("stations", "products"):  # here Total Feyzin is a name like any other
        if is_total(label):
            return not any(named[1:])
    elif begins_with_total(label):
        only_a_label = len(named) == 1 and len(filled) <= len(index) - ("batch" in index)
        return not all(named) or (only_a_label and len(label.split()) <= 2)
    return len(filled) == 1 and bool(_FOOTER.fullmatch(label))


def _is_nameless(raw: RawTable, row: Row, index: dict[str, int]) -> bool:
    named = (c.name for c in raw.table.columns if c.kind in NAME_KINDS and c.name in index)
    return not any((shown(cell_at(row, index[name])) or "").strip(" -()[]") for name in named)


def _take_units(raw: RawTable, row: Row, index: dict[str, int]) -> bool:
    """Read a row of units under the header, if this is one."""
    cells = {name: str(cell_at(row, at) or "").strip(" -()[]") for name, at in index.items()}
    units = {name: unit for name, unit in cells.items() if unit}
    is_dashes = not units and any(cell_at(row, at) for at in index.values())
    has_units = bool(units) and all(map(is_unit, units.values()))
    if not (_is_nameless(raw, row, index) and (has_units or is_dashes)):
        return False
    for column in raw.table.columns:
        raw.add_notation(column, units.get(column.name, ""))
    return True


def _is_sum(raw: RawTable, body: Body, index: dict[str, int]) -> bool:
    """Return whether the last row names nothing and holds the sum of the volumes above it."""
    if "volume" not in index or len(body) < 3 or not _is_nameless(raw, body[-1][1], index):
        return False
    cells = [split_number(str(cell_at(row, index["volume"]) or 0)) for _, row in body]
    for mark in ".,":
        *volumes, last = (readings(parts[0]).get(mark, nan) if parts else nan for parts in cells)
        if isclose(sum(volumes), last, rel_tol=1e-4):
            return True
    return False


def trim(
    raw: RawTable, body: Body, index: dict[str, int], names: Collection[str], findings: Findings
) -> list[Row]:
    """Take the row of units and the closing rows off the body, and return the closing ones."""
    if body and _take_units(raw, body[0][1], index):
        del body[0]
    closing = []
    while body and (_is_closing(raw, body[-1][1], index, names) or _is_sum(raw, body, index)):
        number, row = body.pop()
        closing.append(row)
        findings.warnings.append(
            f"{raw.file}: row {number} is a total or a footer, and is not read."
        )
    return closing

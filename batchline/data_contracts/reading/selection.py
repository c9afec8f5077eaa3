"""Picks this line's rows out of a wider export, and gives them the case's names."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Mapping
from functools import cache, partial
from typing import Any

from batchline.data_contracts.definitions.names import clean, header_key, name_key, spellings
from batchline.data_contracts.definitions.settings import Settings
from batchline.data_contracts.findings import Findings, InputError, shown, suggestion
from batchline.data_contracts.reading.grids import (
    Body,
    BrokenCell,
    Measured,
    Row,
    bare,
    cell_at,
    is_blank,
)
from batchline.data_contracts.reading.headers import UNIT, RawTable

KnownNames = Mapping[str, Collection[str]]  # the keys of the stations, and of the products


def _is_among(cell: Any, keys: Collection[str]) -> bool:
    return any(key in keys for key in spellings(shown(bare(cell)) or ""))


def _filter(
    raw: RawTable, body: Body, at: int, keeps: Callable[[Any], bool], why: str, findings: Findings
) -> Body:
    keeps = cache(keeps)
    kept: Body = []
    left_out: Counter[Any] = Counter()
    for entry in body:
        cell = entry[1][at] if at < len(entry[1]) else None
        if keeps(cell):
            kept.append(entry)
        else:
            left_out[cell] += 1
    most = [f"{shown(cell) or 'empty'} ({n:,})" for cell, n in left_out.most_common(5)]
    listed = ", ".join([*most, "…"] if len(left_out) > len(most) else most)
    findings.note_left_out(raw.file, left_out.total(), len(body), f"{why}: {listed}")
    return kept


def keep_matching(
    raw: RawTable,
    header: Row,
    body: Body,
    index: Mapping[str, int],
    settings: Settings,
    findings: Findings,
) -> Body:
    """Return the rows that `keep` asks for. It may name the export's headers or our columns."""
    places = {header_key(name): n for name, n in index.items()}
    places |= {header_key(str(cell)): n for n, cell in enumerate(header)}
    for name, wanted in settings.of_table(raw.table.name).keep.items():
        if header_key(name) not in places:
            problem = f"There is no column {name!r} to keep rows by."
            raise InputError.about(raw.file, problem, suggestion(name, map(str, header)))
        keeps = partial(_is_among, keys=wanted)
        why = f"their {name} is not to be kept"
        body = _filter(raw, body, places[header_key(name)], keeps, why, findings)
    return body


def _renamed(cell: Any, aliases: Mapping[str, str]) -> Any:
    return next((aliases[key] for key in spellings(shown(cell) or "") if key in aliases), cell)


def _may_be_ours(cell: Any, aliases: Mapping[str, str], known: Collection[str]) -> bool:
    """A blank, or an alias that leads nowhere, is a mistake to report."""
    return is_blank(cell) or _is_among(cell, known) or _is_among(cell, aliases)


def _with_data(raw: RawTable, body: Body, index: Mapping[str, int], findings: Findings) -> Body:
    """Return the rows that have anything in one of our columns."""
    places = [at for name, at in index.items() if name != UNIT]
    kept = [(n, row) for n, row in body if any(cell_at(row, at) is not None for at in places)]
    if empty := sorted({n for n, _ in body} - {n for n, _ in kept}):
        findings.warnings.append(
            f"{raw.file}: {len(empty):,} row(s), from row {empty[0]}, have nothing in the columns "
            "that are read."
        )
    return kept


def _columns(body: Body, index: Mapping[str, int]) -> dict[str, list[Any]]:
    return {
        name: [row[at] if at < len(row) else None for _, row in body] for name, at in index.items()
    }


def take_cells(
    raw: RawTable,
    body: Body,
    index: Mapping[str, int],
    unknown: Mapping[str, int],
    settings: Settings,
    names: KnownNames,
    findings: Findings,
) -> None:
    """Fill `raw` with the rows that belong to the case."""
    said = settings.of_table(raw.table.name)
    kinds = {c.name: c.name if c.kind == "name" else c.kind for c in raw.table.columns}
    for name, at in index.items():
        if (kind := kinds.get(name, "")) in said.skip_unknown and kind in names:
            keeps = partial(_may_be_ours, aliases=settings.aliases.get(kind, {}), known=names[kind])
            body = _filter(raw, body, at, keeps, f"their {name} is not in the case", findings)
    body = _with_data(raw, body, index, findings)
    raw.rows = [n for n, _ in body]
    raw.cells = _columns(body, index)
    raw.unused = _columns(body, unknown)
    for name, value in said.fill.items():
        raw.headers.setdefault(name, name)
        raw.cells.setdefault(name, [value] * len(raw.rows))
    for name, cells in raw.cells.items():
        if aliases := settings.aliases.get(kinds.get(name, "")):
            raw.cells[name] = list(map(cache(partial(_renamed, aliases=aliases)), cells))
    _attach_units(raw, settings)


def _attach_units(raw: RawTable, settings: Settings) -> None:
    if UNIT not in raw.cells and not settings.densities:
        return
    nothing = [None] * len(raw.rows)
    units = [clean(str(unit or "")) for unit in raw.cells.pop(UNIT, nothing)]
    products = raw.cells.get("product", nothing)
    densities = [settings.densities.get(name_key(shown(product) or "")) for product in products]
    for column in raw.table.columns:
        if column.kind in ("volume", "rate") and column.name in raw.cells:
            rows = zip(raw.cells[column.name], units, densities, strict=True)
            has_default = not any(units) or any(n.unit for n in raw.notations[column.name])
            raw.cells[column.name] = [_measured(*row, has_default=has_default) for row in rows]


def _measured(cell: Any, unit: str, density: float | None, *, has_default: bool) -> Any:
    if is_blank(cell) or isinstance(cell, BrokenCell):
        return cell
    if not (unit or has_default):
        return BrokenCell(str(cell), "This row has no unit, and others have one.", "Fill it in.")
    of_format = cell.units if isinstance(cell, Measured) else ()
    return Measured(bare(cell), (*of_format, *filter(None, [unit])), density)

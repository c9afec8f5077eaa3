"""Finds a table in a grid: its header, its columns and its rows of data."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from math import isclose, nan
from pathlib import Path
from typing import Any

from batchline.data_contracts import limits
from batchline.data_contracts.findings import Findings, InputError
from batchline.data_contracts.reading.grids import HEADER_WITHIN, Grid, read_grids
from batchline.data_contracts.reading.names import clean, header_key, name_key
from batchline.data_contracts.reading.numbers import readings, split_number
from batchline.data_contracts.reading.units import is_unit
from batchline.data_contracts.settings import Settings
from batchline.data_contracts.tables import NAME_KINDS, Table

_ALSO_KNOWN_AS = {
    **dict.fromkeys(["duedate", "duetime", "dueby"], "due"),
    **dict.fromkeys(["availablefrom", "availabledate", "availabletime"], "available"),
    **dict.fromkeys(["startdate", "starttime"], "start"),
    **dict.fromkeys(["enddate", "endtime"], "end"),
}
_OUR_EXTRAS = {"starttime", "endtime", "rate", "line"}  # in the operations.csv that we write
_TOTAL = re.compile(
    r"(grand |sub)?(totals?|totale|totaal|sum|summe|gesamt|suma|итого|合计|总计)\b.*"
)
_FOOTER = re.compile(
    r"\(?\d+ (rows?|records?)\b.*"
    r"|\W*(end of|generated|exported|printed|page \d|source:|note:).*|#.*"
)


@dataclass
class RawTable:
    """A table's cells as found, under our column names."""

    table: Table
    file: str
    delimiter: str | None
    header_row: int
    headers: dict[str, str] = field(default_factory=dict)  # as the user wrote them
    units: dict[str, str] = field(default_factory=dict)
    rows: list[int] = field(default_factory=list)
    cells: dict[str, list[Any]] = field(default_factory=dict)


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip(" \t\xa0\u200b\ufeff\x1a"))


def _known_headers(table: Table, settings: Settings) -> dict[str, str]:
    ours = {header_key(column.name): column.name for column in table.columns}
    mapped = {
        **_ALSO_KNOWN_AS,
        **settings.columns.get("", {}),
        **settings.columns.get(table.name, {}),
    }
    known = {key: name for key, name in mapped.items() if not name or name in ours.values()}
    return {**ours, **known}


def _split_header(header: str, known: Mapping[str, str]) -> tuple[str | None, str]:
    """Our column for a header, and the unit that it names."""
    text = clean(header)
    bracketed = re.fullmatch(r"(.+?)\s*[(\[](.+)[)\]]\W*", text)
    name, unit = (bracketed[1], bracketed[2]) if bracketed else (text, "")
    for key in (header_key(text), header_key(name)):
        if key in known:
            return known[key], unit
    for gap in re.finditer(r"[\s_,/]+", text):
        rest = text[gap.end() :]
        if header_key(text[: gap.start()]) in known and is_unit(re.sub(r"^(in|per)[ _]", "", rest)):
            return known[header_key(text[: gap.start()])], rest.replace("_h", "/h")
    return None, ""


def _best_header(grid: Grid, known: Mapping[str, str]) -> tuple[int, int]:
    """How many of our columns the likeliest header row has, and its index."""
    best = 0, 0
    for n, row in enumerate(grid.rows[:HEADER_WITHIN]):
        names = {
            _split_header(cell, known)[0]
            for cell in row
            if isinstance(cell, str) and len(cell) < 200
        }
        if (count := len(names - {None, ""})) > best[0]:
            best = count, n
    return best


def _resembles(header: str, column: str) -> bool:
    text = re.sub(r"[(\[].*", "", header).casefold()
    a, b = header_key(re.sub("(min|max)imum", r"\1", text)), header_key(column)
    words = set(re.split(r"[\W_]+", text))
    contained = set(column.split("_")) <= words or (len(a) > 3 and a in b)
    return contained or sorted(a) == sorted(b) or SequenceMatcher(None, a, b).ratio() >= 0.8


def _columns(
    raw: RawTable, header: Sequence[Any], known: Mapping[str, str], findings: Findings
) -> dict[str, int]:
    index: dict[str, int] = {}
    unknown = []

    def report(column: str, problem: str, remedy: str) -> None:
        findings.add(raw.file, raw.header_row, column, None, problem, remedy)

    for n, cell in enumerate(header):
        text = "" if is_blank(cell) else clean(str(cell))
        name, unit = _split_header(text, known)
        if name in index:
            report(text, f"Two columns both mean {name}.", "Remove or rename one.")
        elif name:
            index[name], raw.headers[name], raw.units[name] = n, text, unit
        elif (
            name is None
            and text
            and not (raw.table.name == "operations" and header_key(text) in _OUR_EXTRAS)
        ):
            unknown.append(text)
    absent = [column for column in raw.table.columns if column.name not in index]
    for text in unknown:
        alike = [column for column in absent if _resembles(text, column.name)]
        alike.sort(
            key=lambda c: (not c.rare, SequenceMatcher(None, text.casefold(), c.name).ratio())
        )
        if alike and alike[-1].rare:
            hint = f"Did you mean {alike[-1].name!r}?"
            findings.warnings.append(f"{raw.file}: the column {text!r} is not used. {hint}")
        elif alike:
            near = alike[-1]
            absent.remove(near)
            report(
                text,
                f"This header is not known. Did you mean {near.name!r}?",
                f'Rename it, or under [columns] in pipeline.toml write "{text}" = "{near.name}", '
                f'or "{text}" = "" to ignore it.',
            )
        else:
            findings.warnings.append(f"{raw.file}: the column {text!r} is not used.")
    for column in absent:
        if not column.optional:
            remedy = (
                f'Add it, or map yours under [columns] in pipeline.toml: "Yours" = "{column.name}".'
            )
            report(column.name, "This column is missing.", remedy)
    return index


def _is_closing(
    raw: RawTable, row: Sequence[Any], index: dict[str, int], names: Collection[str]
) -> bool:
    """A total or a footer, as opposed to a row of data that lacks something."""
    filled = [cell for cell in row if not is_blank(cell)]
    label = name_key(filled[0]) if isinstance(filled[0], str) else ""
    named = [
        _cell(row, index[c.name]) is not None
        for c in raw.table.columns
        if c.kind in (*NAME_KINDS, "flag") and not c.optional and c.name in index
    ]
    if label in names:
        return False
    if _TOTAL.fullmatch(label):
        only_a_label = len(named) == 1 and len(filled) <= len(index) - ("batch" in index)
        return not all(named) or (only_a_label and len(label.split()) <= 2)
    return len(filled) == 1 and bool(_FOOTER.fullmatch(label))


def _cell(row: Sequence[Any], position: int) -> Any:
    return row[position] if position < len(row) and not is_blank(row[position]) else None


def _is_nameless(raw: RawTable, row: Sequence[Any], index: dict[str, int]) -> bool:
    named = (c.name for c in raw.table.columns if c.kind in NAME_KINDS and c.name in index)
    return all(_cell(row, index[name]) in (None, "-") for name in named)


def _take_units(raw: RawTable, row: Sequence[Any], index: dict[str, int]) -> bool:
    """Read a row of units under the header, if this is one."""
    cells = {name: str(_cell(row, at) or "").strip(" -()[]") for name, at in index.items()}
    units = {name: unit for name, unit in cells.items() if unit}
    if not (units and _is_nameless(raw, row, index) and all(map(is_unit, units.values()))):
        return False
    raw.units.update(units)
    return True


def _is_sum(raw: RawTable, body: list[tuple[int, Sequence[Any]]], index: dict[str, int]) -> bool:
    """Whether the last row names nothing and holds the sum of the volumes above it."""
    if "volume" not in index or len(body) < 3 or not _is_nameless(raw, body[-1][1], index):
        return False
    cells = [split_number(str(_cell(row, index["volume"]) or 0)) for _, row in body]
    for mark in ".,":
        *volumes, last = (readings(parts[0]).get(mark, nan) if parts else nan for parts in cells)
        if isclose(sum(volumes), last, rel_tol=1e-4):
            return True
    return False


def read_raw(
    table: Table,
    path: Path,
    sheet: str | None,
    settings: Settings,
    names: Collection[str],
    findings: Findings,
) -> RawTable | None:
    """None if the table cannot be made out; `findings` then says why."""
    known, before = _known_headers(table, settings), len(findings.problems)
    try:
        views = read_grids(path, sheet, settings.encoding, names, findings)
        grid = _likeliest(views, known, path.name)
    except InputError as error:
        findings.problems += error.problems
        return None
    count, at = _best_header(grid, known)
    raw = RawTable(table, grid.file, grid.delimiter, at + grid.first_row)
    if not count:
        if table.optional and not grid.rows:
            findings.warnings.append(
                f"{grid.file} is blank, so the case has no {table.name}. "
                "If an export failed, repeat it. If none are meant, keep the header row."
            )
            return raw
        wanted = ", ".join(column.name for column in table.columns if not column.optional)
        remedy = (
            f"Add one that names: {wanted}. Or map your names under [columns] in pipeline.toml."
        )
        findings.add(grid.file, None, None, None, "No header row was found.", remedy)
        return None
    index = _columns(raw, grid.rows[at], known, findings)
    if len(findings.problems) > before:
        return None
    _take_rows(raw, grid, at, index, {name_key(name) for name in names}, findings)
    most = limits.TABLE_ROWS.get(table.name, limits.ROWS)
    if len(raw.rows) > most:
        problem = f"The table has {len(raw.rows):,} rows, and the limit is {most:,}."
        findings.add(raw.file, None, None, None, problem, "Keep only what this line needs.")
        return None
    return raw


def _likeliest(
    views: list[Callable[[int | None], Grid]], known: Mapping[str, str], file: str
) -> Grid:
    tops = [view(HEADER_WITHIN) for view in views]
    scores = [_best_header(top, known)[0] for top in tops]
    if not tops or (tops[0].delimiter is None and scores.count(max(scores)) > 1 and max(scores)):
        raise InputError.about(
            file, "It is not clear which sheet is the table.", "Name that sheet after the table."
        )
    # With one known column, the delimiter that leaves the fewest stray cells is the right one.
    ragged = [
        len({len(row) for row in top.rows[_best_header(top, known)[1] :] if row}) for top in tops
    ]
    return views[max(range(len(views)), key=lambda n: (scores[n], -ragged[n]))](None)


def _take_rows(
    raw: RawTable, grid: Grid, at: int, index: dict[str, int], names: set[str], findings: Findings
) -> None:
    header = grid.rows[at]
    body = [
        (n, row)
        for n, row in enumerate(grid.rows[at + 1 :], raw.header_row + 1)
        if row != header and not all(map(is_blank, row))
    ]
    if body and _take_units(raw, body[0][1], index):
        del body[0]
    while body and (_is_closing(raw, body[-1][1], index, names) or _is_sum(raw, body, index)):
        findings.warnings.append(
            f"{raw.file}: row {body.pop()[0]} is a total or a footer, and is not read."
        )
    kept = []
    for n, row in body:
        if grid.delimiter and not all(map(is_blank, row[len(header) :])):
            problem = "This row has more cells than the header."
            remedy = f"Put quotes around any number or name that holds {grid.delimiter!r}."
            findings.add(raw.file, n, None, grid.delimiter.join(row), problem, remedy)
        elif not all(is_blank(row[c]) for c in index.values() if c < len(row)):
            kept.append((n, row))
    raw.rows = [n for n, _ in kept]
    raw.cells = {
        name: [row[c] if c < len(row) else None for _, row in kept] for name, c in index.items()
    }

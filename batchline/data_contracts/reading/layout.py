"""Finds a table in a grid: its header, its columns and its rows of data."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import takewhile
from typing import Any

from batchline.data_contracts.definitions import limits
from batchline.data_contracts.definitions.settings import Settings
from batchline.data_contracts.definitions.tables import SNAPSHOTS, TIME_KINDS, Table
from batchline.data_contracts.findings import Findings, InputError
from batchline.data_contracts.reading import selection, shapes
from batchline.data_contracts.reading.grids import (
    HEADER_WITHIN,
    Body,
    Grid,
    Row,
    View,
    cell_at,
    is_blank,
)
from batchline.data_contracts.reading.headers import (
    RawTable,
    best_header,
    column_of,
    known_headers,
    match_columns,
)
from batchline.data_contracts.reading.selection import KnownNames
from batchline.data_contracts.reading.titles import take_titles
from batchline.data_contracts.reading.trimmings import trim

_ADDING_UP = (*SNAPSHOTS, "scenarios", "linefill", "operations", "actuals")


def _known(kind: str, settings: Settings, names: KnownNames) -> set[str]:
    return {*names.get(kind, ()), *settings.aliases.get(kind, ())}


def _columns_in(header: Row, known: dict[str, str]) -> dict[str, int]:
    columns = {column_of(cell, known): n for n, cell in enumerate(header)}
    return {name: n for name, n in columns.items() if name}


def _in_rows(
    table: Table,
    header: Row,
    body: Body,
    found: dict[str, int],
    settings: Settings,
    names: KnownNames,
) -> tuple[Row, Body]:
    """Return one row for each volume, where there is a column for each day, station or product."""
    if "volume" in found or table.name not in shapes.DAY_COLUMN:
        return header, body
    if shapes.day_columns(header):
        return shapes.one_row_a_day(table.name, header, body)
    for kind in ("station", "product"):
        named = shapes.name_columns(header, found.values(), _known(kind, settings, names))
        if named and kind not in found:
            return shapes.one_row_a_name(kind, header, body, found.values(), named)
    return header, body


def _time_cells(table: Table, body: Body, found: dict[str, int]) -> dict[str, set[Any]]:
    times = (c.name for c in table.columns if c.kind in TIME_KINDS and c.name in found)
    return {name: {cell_at(row, found[name]) for _, row in body} for name in times}


def _check_length(raw: RawTable) -> None:
    most = limits.TABLE_ROWS.get(raw.table.name, limits.ROWS)
    if len(raw.rows) > most:
        problem = f"The table has {len(raw.rows):,} rows, and the limit is {most:,}."
        raise InputError.about(raw.file, problem, "Keep only what this line needs.")


def read_raw(
    table: Table, views: list[View], settings: Settings, names: KnownNames, findings: Findings
) -> RawTable | None:
    """Return the table, or None if it cannot be made out. `findings` then says why."""
    known = known_headers(table, settings)
    before = len(findings.problems)
    grid = _likeliest(table, views, known)
    count, at = best_header(grid, known)
    may_be_matrix = table.name == "interfaces" and count < 2
    products = _known("product", settings, names)
    matrix = shapes.matrix_header(grid, products) if may_be_matrix else None
    at = matrix[0] if matrix else at
    raw = RawTable(table, grid.file, grid.delimiter, at + grid.first_row, is_1904=grid.is_1904)
    if not (count or matrix):
        return _without_header(raw, grid, findings)
    header = grid.rows[at]
    body = _rows_below(raw, grid, at, settings, findings)
    found = _columns_in(header, known)
    every_name = set[str]().union(*names.values(), *settings.aliases.values())
    closing = trim(raw, body, found, every_name, findings)
    _check_widths(grid, header, body, findings)
    _unmerge(raw, grid, header, body, found, findings)
    every_row = body
    body = selection.keep_matching(raw, header, body, found, settings, findings)
    if matrix:
        header, body = shapes.one_row_a_pair(header, body, matrix[1])
    else:
        header, body = _in_rows(table, header, body, found, settings, names)
    index, unknown = match_columns(raw, _all_named(header, body), settings, findings)
    notes = list(takewhile(lambda entry: shapes.is_note(entry[1]), every_row))
    notes = notes if header is not grid.rows[at] and not matrix else []
    lines = [*enumerate(grid.rows[:at], grid.first_row), *notes]
    _warn_of_titles(raw, [n for n, row in lines if not all(map(is_blank, row))], findings)
    take_titles(raw, [*(row for _, row in lines), *closing], findings)
    if len(findings.problems) > before:
        return None
    selection.take_cells(raw, body, index, unknown, settings, names, findings)
    if len(raw.rows) < len(every_row):
        raw.left_out = _time_cells(table, every_row, found)
    _check_length(raw)
    return raw


def _without_header(raw: RawTable, grid: Grid, findings: Findings) -> RawTable:
    table = raw.table
    if table.optional and not grid.rows:
        findings.warnings.append(
            f"{grid.file} is blank, so the case has no {table.name}. "
            "If an export failed, repeat it. If none are meant, keep the header row."
        )
        return raw
    wanted = ", ".join(column.name for column in table.columns if not column.optional)
    remedy = f"Add one that names: {wanted}. Or map your names under [columns] in pipeline.toml."
    raise InputError.about(grid.file, "No header row was found.", remedy)


def _likeliest(table: Table, views: list[View], known: Mapping[str, str]) -> Grid:
    tops = [view(HEADER_WITHIN) for view in views]
    headers = [best_header(top, known) for top in tops]
    best = max(count for count, _ in headers)
    rivals = [n for n, (count, _) in enumerate(headers) if count == best]
    if tops[0].delimiter is None and len(rivals) > 1 and best:
        file = tops[0].file.partition(", sheet ")[0]
        sheets = [tops[n].file.partition(", sheet ")[2] for n in rivals]
        problem = f"Several sheets could be the table: {', '.join(sheets)}."
        remedy = (
            f"Name one after the table, or under [tables.{table.name}] in pipeline.toml "
            f'write sheet = "{sheets[0]}".'
        )
        raise InputError.about(file, problem, remedy)

    def fit(n: int) -> tuple[bool, int]:
        """The right delimiter splits the rows, and leaves the fewest stray cells."""
        widths = {len(row) for row in tops[n].rows[headers[n][1] :] if row}
        return not best and max(widths, default=0) > 1, -len(widths)

    return views[max(rivals, key=fit)](None)


def _all_named(header: Row, body: Body) -> Row:
    """Return the header with a name for each column that has cells and none of its own."""
    return [
        f"column {n + 1}"
        if is_blank(cell) and any(cell_at(row, n) is not None for _, row in body)
        else cell
        for n, cell in enumerate(header)
    ]


def _warn_of_titles(raw: RawTable, rows: list[int], findings: Findings) -> None:
    if rows:
        findings.warnings.append(
            f"{raw.file}: {len(rows)} row(s), from row {rows[0]}, are taken for titles or notes."
        )


def _rows_below(raw: RawTable, grid: Grid, at: int, settings: Settings, findings: Findings) -> Body:
    header = grid.rows[at]
    body = [
        (n, row)
        for n, row in enumerate(grid.rows[at + 1 :], raw.header_row + 1)
        if row != header and not all(map(is_blank, row))
    ]
    for setting, words, marked in (
        ("hidden_rows", "hidden or filtered", grid.hidden),
        ("struck_rows", "struck-through", grid.struck),
    ):
        rows = [n for n, _ in body if n - 1 in marked] if marked else []
        how = f'under [tables.{raw.table.name}] in pipeline.toml write {setting} = "skip"'
        done = f"are read. To leave them out, {how}"
        if rows and getattr(settings.of_table(raw.table.name), setting) == "skip":
            body = [(n, row) for n, row in body if n - 1 not in marked]
            done = "are left out"
        if rows:
            findings.warnings.append(
                f"{raw.file}: {len(rows):,} {words} rows, from row {rows[0]}, {done}."
            )
    return body


def _check_widths(grid: Grid, header: Row, body: Body, findings: Findings) -> None:
    width = len(header)
    for n, row in body if grid.delimiter else ():
        if len(row) > width and not all(map(is_blank, row[width:])):
            problem = "This row has more cells than the header."
            remedy = f"Put quotes around any number or name that holds {grid.delimiter!r}."
            findings.add(grid.file, n, None, str(grid.delimiter).join(row), problem, remedy)


def _filled(row: Row, columns: range, value: object, width: int) -> Row:
    cells = [*row, *[None] * width]
    cells[columns.start : columns.stop] = [value] * len(columns)
    return cells[:width]


def _unmerge(
    raw: RawTable, grid: Grid, header: Row, body: Body, index: dict[str, int], findings: Findings
) -> None:
    """Each cell of a merged block gets its value. A volume that adds up would count twice."""
    blocks = [block for block in grid.merged if block.top >= raw.header_row]
    place = {number - 1: n for n, (number, _) in enumerate(body)} if blocks else {}
    summed = {index.get("volume"), index.get("stock"), *shapes.day_columns(header)}
    for block in blocks:
        value = cell_at(grid.rows[block.top], block.left) if block.top < len(grid.rows) else None
        rows = [place[row] for row in range(block.top, block.bottom + 1) if row in place]
        columns = range(block.left, min(block.right + 1, len(header)))
        is_summed = raw.table.name in _ADDING_UP and block.left in summed
        if is_summed and value and len(rows) * len(summed.intersection(columns)) > 1:
            problem = "This volume is merged over several cells."
            remedy = "Give each its own volume."
            findings.add(raw.file, block.top + 1, str(header[block.left]), value, problem, remedy)
        for n in rows:
            body[n] = body[n][0], _filled(body[n][1], columns, value, len(header))

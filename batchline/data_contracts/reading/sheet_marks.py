"""What calamine does not tell of a sheet: errors, formulas, styles, hidden rows, the 1904 flag.

Each would be a silent misread, so each format gets a pass of its own beside the values.
"""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from zipfile import ZipFile

from defusedxml.ElementTree import fromstring

from batchline.data_contracts.definitions import limits
from batchline.data_contracts.reading.cell_styles import (
    OWN_FORMATS,
    Style,
    format_shown,
    styles_that_matter,
)
from batchline.data_contracts.reading.grids import CellRange

Place = tuple[int, int]  # row and column, from 0
# The types of an .xls file's records, from Microsoft's [MS-XLS].
XLS_FORMULA = 0x0006
XLS_END = 0x000A
XLS_SHEET = 0x0085
XLS_RECALCULATED = 0x01C1


@dataclass
class Marks:
    """The findings of that pass."""

    hidden: set[int] = field(default_factory=set)
    broken: dict[Place, str] = field(default_factory=dict)  # the error or the formula
    styles: dict[Place, Style] = field(default_factory=dict)  # only those that matter
    merged: list[CellRange] = field(default_factory=list)
    is_1904: bool = False


def _attributes(element: Any) -> dict[str, str]:
    return {key.rpartition("}")[2]: value for key, value in element.items()}


def _mark_ods_cell(marks: Marks, cell: Any, row: int, column: int, struck: set[str]) -> None:
    said = _attributes(cell)
    text = "".join(cell.itertext())
    down, across = (int(said.get(f"number-{way}-spanned", 1)) for way in ("rows", "columns"))
    if down * across > 1:
        marks.merged.append(CellRange(row, column, row + down - 1, column + across - 1))
    if said.get("value-type") == "error":
        marks.broken[row, column] = text if text.startswith("#") else f"#{text}"
    elif "formula" in said and "value-type" not in said and not len(cell):
        marks.broken[row, column] = said["formula"].removeprefix("of:")
    style = Style(format_shown(said, text), said.get("style-name") in struck)
    if style.matters:
        repeats = min(int(said.get("number-columns-repeated", 1)), limits.COLUMNS)
        marks.styles.update({(row, column + n): style for n in range(repeats)})


def ods_marks(archive: ZipFile, name: str) -> Marks:
    """Rows and cells may stand for several that are alike."""
    content = fromstring(archive.read("content.xml"))
    struck = {
        _attributes(style)["name"]
        for style in content.iterfind(".//{*}style")
        if any(_attributes(p).get("text-line-through-style", "none") != "none" for p in style)
    }
    tables = content.iterfind(".//{*}table")
    table = next(table for table in tables if _attributes(table).get("name") == name)
    marks = Marks()
    at = 0
    for row in table.iterfind(".//{*}table-row"):
        said = _attributes(row)
        column = 0
        count = int(said.get("number-rows-repeated", 1))
        if said.get("visibility") in ("collapse", "filter"):
            marks.hidden.update(range(at, at + min(count, 2**20)))
        for cell in row:
            _mark_ods_cell(marks, cell, at, column, struck)
            column += int(_attributes(cell).get("number-columns-repeated", 1))
        at += count
    return marks


def _xls_records(stream: bytes, start: int) -> Iterator[tuple[int, bytes]]:
    """Yield the type and the body of each record, up to the end of the workbook's or a sheet's."""
    kind = None
    while kind != XLS_END:
        kind, length = struct.unpack_from("<2H", stream, start)
        yield kind, stream[start + 4 : start + 4 + length]
        start += 4 + length


def _xls_uncalculated(data: bytes, number: int) -> Iterator[Place]:
    """Yield the formulas for which a library that cannot calculate has stored an empty text."""
    from xlrd.compdoc import CompDoc

    stream = CompDoc(data, logfile=io.StringIO()).get_named_stream("Workbook")
    records = list(_xls_records(stream, 0)) if stream else []
    if not records or any(kind == XLS_RECALCULATED for kind, _ in records):
        return
    is_worksheet = b"\x00"
    sheets = [body for kind, body in records if kind == XLS_SHEET and body[5:6] == is_worksheet]
    for kind, body in _xls_records(stream, int.from_bytes(sheets[number][:4], "little")):
        is_empty_text = body[6:7] == b"\x03" and body[12:14] == b"\xff\xff"
        if kind == XLS_FORMULA and is_empty_text:
            row, column = struct.unpack_from("<2H", body)
            yield row, column


def xls_marks(data: bytes, name: str) -> Marks:
    """Return a sheet's marks from xlrd, which reads this old format's errors and formats."""
    import xlrd

    book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())
    sheet = book.sheet_by_name(name)
    marks = Marks({n for n, row in sheet.rowinfo_map.items() if row.hidden})
    marks.is_1904 = bool(book.datemode)
    marks.broken.update(dict.fromkeys(_xls_uncalculated(data, sheet.number), "a formula"))
    styles = styles_that_matter(
        ((style.format_key, style.font_index) for style in book.xf_list),
        {key: code.format_str or "" for key, code in book.format_map.items() if key >= OWN_FORMATS},
        [font.struck_out for font in book.font_list],
    )
    for n, row in enumerate(sheet.get_rows()):
        for column, cell in enumerate(row):
            if cell.ctype == xlrd.XL_CELL_ERROR:
                marks.broken[n, column] = xlrd.error_text_from_code[cell.value]
            elif cell.xf_index in styles:
                marks.styles[n, column] = styles[cell.xf_index]
    return marks

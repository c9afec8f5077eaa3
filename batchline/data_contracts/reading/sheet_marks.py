"""What calamine does not tell of a sheet: errors, formulas, formats, hidden rows, the 1904 flag.

Each would be a silent misread, so each format gets a pass of its own beside the values.
"""

from __future__ import annotations

import io
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from zipfile import ZipFile

from defusedxml.ElementTree import fromstring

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
    formats: dict[Place, str] = field(default_factory=dict)  # only those that `matters` accepts
    merged: list[CellRange] = field(default_factory=list)
    is_1904: bool = False


def matters(number_format: str) -> bool:
    """Return whether a format shows a code with leading zeros, or a month without a day."""
    code = format_code(number_format)
    return bool(re.fullmatch("00+", code) or ("m" in code and "y" in code and "d" not in code))


def format_code(number_format: str) -> str:
    """Return a number format without its quoted text, colours and locale."""
    return re.sub(r'"[^"]*"|\[[^h\]][^]]*\]|\\.', "", number_format.lower())


def _attributes(element: Any) -> dict[str, str]:
    return {key.rpartition("}")[2]: value for key, value in element.items()}


def _mark_ods_cell(marks: Marks, cell: Any, row: int, column: int) -> None:
    said = _attributes(cell)
    text = "".join(cell.itertext())
    down, across = (int(said.get(f"number-{way}-spanned", 1)) for way in ("rows", "columns"))
    if down * across > 1:
        marks.merged.append(CellRange(row, column, row + down - 1, column + across - 1))
    if said.get("value-type") == "error":
        marks.broken[row, column] = text if text.startswith("#") else f"#{text}"
    elif "formula" in said and "value-type" not in said and not len(cell):
        marks.broken[row, column] = said["formula"].removeprefix("of:")


def ods_marks(archive: ZipFile, name: str) -> Marks:
    """Rows and cells may stand for several that are alike."""
    tables = fromstring(archive.read("content.xml")).iterfind(".//{*}table")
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
            _mark_ods_cell(marks, cell, at, column)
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
    codes = [book.format_map[style.format_key].format_str or "" for style in book.xf_list]
    styles = {n: code for n, code in enumerate(codes) if matters(code)}
    for n, row in enumerate(sheet.get_rows()):
        for column, cell in enumerate(row):
            if cell.ctype == xlrd.XL_CELL_ERROR:
                marks.broken[n, column] = xlrd.error_text_from_code[cell.value]
            elif cell.xf_index in styles:
                marks.formats[n, column] = styles[cell.xf_index]
    return marks

"""What calamine does not tell of a sheet: errors, formulas, formats, hidden rows, the 1904 flag.

Each would be a silent misread, so each format gets a pass of its own beside the values.
"""

from __future__ import annotations

import io
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from html import unescape
from typing import Any
from zipfile import ZipFile

from defusedxml.ElementTree import fromstring

from batchline.data_contracts.reading.grids import Block

Place = tuple[int, int]  # row and column, from 0
_BUILT_IN_FORMATS = {"17": "mmm-yy"}
_FORMULA = re.compile(r"<c ([^>]*)>\s*<f\b[^>]*?(?:/>|>([^<]*)</f>)\s*(<v\b[^>]*>)?([^<]*)")
_ERROR = re.compile(r'<c ([^>]*\bt="e"[^>]*)>.*?<v>([^<]*)</v>', re.DOTALL)


@dataclass
class Marks:
    """The findings of that pass."""

    hidden: set[int] = field(default_factory=set)
    broken: dict[Place, str] = field(default_factory=dict)  # the error or the formula
    formats: dict[Place, str] = field(default_factory=dict)  # only those that `matters` accepts
    merged: list[Block] = field(default_factory=list)
    is_1904: bool = False


def matters(number_format: str) -> bool:
    """Whether a format shows a code with leading zeros, or a month without a day."""
    code = format_code(number_format)
    return bool(re.fullmatch("00+", code) or ("m" in code and "y" in code and "d" not in code))


def format_code(number_format: str) -> str:
    """Without its quoted text, colours and locale."""
    return re.sub(r'"[^"]*"|\[[^h\]][^]]*\]|\\.', "", number_format.lower())


def _place(attributes: str) -> Place:
    match = re.search(r'\br="([A-Z]+)(\d+)"', attributes)
    if not match:
        raise ValueError("a formula's or an error's cell has no address")
    column = sum((ord(letter) - 64) * 26**n for n, letter in enumerate(match[1][::-1]))
    return int(match[2]) - 1, column - 1


def _target(archive: ZipFile, relations: str, key: str) -> bytes:
    path = next(r.get("Target") for r in fromstring(archive.read(relations)) if r.get("Id") == key)
    return archive.read(path[1:] if path.startswith("/") else f"xl/{path}")


def _styles_that_matter(archive: ZipFile) -> dict[str, str]:
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = fromstring(archive.read("xl/styles.xml"))
    own = {f.get("numFmtId"): f.get("formatCode") for f in styles.iterfind(".//{*}numFmt")}
    codes = {**_BUILT_IN_FORMATS, **own}
    used = (codes.get(xf.get("numFmtId"), "") for xf in styles.iterfind("{*}cellXfs/{*}xf"))
    return {str(n): code for n, code in enumerate(used) if matters(code)}


def _uncalculated(xml: str, asks_to_calculate: bool) -> Iterator[tuple[Place, str]]:
    formulas = _FORMULA.findall(xml)
    # Some libraries store 0 for every formula, and ask Excel to calculate when it opens the file.
    are_stand_ins = asks_to_calculate and all(value in ("", "0") for *_, value in formulas)
    for attributes, formula, is_stored, value in formulas:
        gives_text = is_stored and 't="str"' in attributes
        if (are_stand_ins and value) or not (value.strip() or gives_text):
            yield _place(attributes), f"={unescape(formula)}"


def _sheet_xml(archive: ZipFile, book: Any, name: str) -> str:
    """Without the namespace prefix that some writers use."""
    sheet = next(s for s in book.iterfind("{*}sheets/{*}sheet") if s.get("name") == name)
    key = next(value for attribute, value in sheet.items() if attribute.endswith("}id"))
    xml = _target(archive, "xl/_rels/workbook.xml.rels", key).decode()
    if prefix := re.search(r"<(\w+:)worksheet", xml[:2000]):
        xml = xml.replace(f"<{prefix[1]}", "<").replace(f"</{prefix[1]}", "</")
    return xml


def xlsx_marks(archive: ZipFile, name: str) -> Marks:
    """By regular expressions, since parsing the XML takes five times as long."""
    book = fromstring(archive.read("xl/workbook.xml"))
    xml = _sheet_xml(archive, book, name)
    flags = {k for element in book for k, value in element.items() if value in ("1", "true")}
    marks = Marks(is_1904="date1904" in flags)
    for row in re.findall(r'<row ([^>]*\bhidden="(?:1|true)"[^>]*)>', xml):
        marks.hidden.add(int(re.findall(r'\br="(\d+)"', row)[0]) - 1)
    if 't="e"' in xml:
        marks.broken.update((_place(cell), error) for cell, error in _ERROR.findall(xml))
    marks.broken.update(_uncalculated(xml, "fullCalcOnLoad" in flags))
    if styles := _styles_that_matter(archive):
        styled = re.findall(rf'<c ([^>]*\bs="({"|".join(styles)})"[^>]*)>', xml)
        marks.formats = {_place(cell): styles[n] for cell, n in styled if 'r="' in cell}
    return marks


def _records(data: bytes) -> Iterator[tuple[int, bytes]]:
    """The records of an .xlsb part: a type, a length and a body."""
    stream = io.BytesIO(data)

    def number() -> int:
        value = shift = 0
        while (byte := stream.read(1)[0]) & 0x80:
            value, shift = value | (byte & 0x7F) << shift, shift + 7
        return value | byte << shift

    while stream.tell() < len(data):
        yield number(), stream.read(number())


def xlsb_marks(archive: ZipFile, name: str) -> Marks:
    """The record types are those of Microsoft's [MS-XLSB]."""
    marks, key, row = Marks(), "", 0
    for kind, body in _records(archive.read("xl/workbook.bin")):
        if kind == 153:  # BrtWbProp
            marks.is_1904 = bool(body[0] & 1)
        elif kind == 156:  # BrtBundleSh
            end = 12 + 2 * int.from_bytes(body[8:12], "little")
            if body[end + 4 :].decode("utf-16-le") == name:
                key = body[12:end].decode("utf-16-le")
    for kind, body in _records(_target(archive, "xl/_rels/workbook.bin.rels", key)):
        if kind == 0:  # BrtRowHdr
            row = int.from_bytes(body[:4], "little")
            marks.hidden.update([row] if body[11] & 0x10 else [])
        elif kind in (3, 11):  # BrtCellError, BrtFmlaError
            marks.broken[row, int.from_bytes(body[:4], "little")] = "#ERROR"
        elif kind == 176:  # BrtMergeCell
            top, bottom, left, right = struct.unpack("<4I", body)
            marks.merged.append(Block(top, left, bottom, right))
    return marks


def _attributes(element: Any) -> dict[str, str]:
    return {key.rpartition("}")[2]: value for key, value in element.items()}


def _mark_ods_cell(marks: Marks, cell: Any, row: int, column: int) -> None:
    said, text = _attributes(cell), "".join(cell.itertext())
    down, across = (int(said.get(f"number-{way}-spanned", 1)) for way in ("rows", "columns"))
    if down * across > 1:
        marks.merged.append(Block(row, column, row + down - 1, column + across - 1))
    if said.get("value-type") == "error":
        marks.broken[row, column] = text if text.startswith("#") else f"#{text}"
    elif "formula" in said and "value-type" not in said and not len(cell):
        marks.broken[row, column] = said["formula"].removeprefix("of:")


def ods_marks(archive: ZipFile, name: str) -> Marks:
    """Rows and cells may stand for several that are alike."""
    tables = fromstring(archive.read("content.xml")).iterfind(".//{*}table")
    table = next(table for table in tables if _attributes(table).get("name") == name)
    marks, at = Marks(), 0
    for row in table.iterfind(".//{*}table-row"):
        said, column = _attributes(row), 0
        count = int(said.get("number-rows-repeated", 1))
        if said.get("visibility") in ("collapse", "filter"):
            marks.hidden.update(range(at, at + min(count, 2**20)))
        for cell in row:
            _mark_ods_cell(marks, cell, at, column)
            column += int(_attributes(cell).get("number-columns-repeated", 1))
        at += count
    return marks


def xls_marks(data: bytes, name: str) -> Marks:
    """From xlrd, which reads this old format's errors and formats."""
    import xlrd

    book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())
    sheet = book.sheet_by_name(name)
    marks = Marks({n for n, row in sheet.rowinfo_map.items() if row.hidden})
    marks.is_1904 = bool(book.datemode)
    codes = [book.format_map[style.format_key].format_str or "" for style in book.xf_list]
    styles = {n: code for n, code in enumerate(codes) if matters(code)}
    for n, row in enumerate(sheet.get_rows()):
        for column, cell in enumerate(row):
            if cell.ctype == xlrd.XL_CELL_ERROR:
                marks.broken[n, column] = xlrd.error_text_from_code[cell.value]
            elif cell.xf_index in styles:
                marks.formats[n, column] = styles[cell.xf_index]
    return marks

"""The marks of a sheet in an .xlsb workbook."""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator
from zipfile import ZipFile

from batchline.data_contracts.reading.cell_styles import Style, styles_that_matter
from batchline.data_contracts.reading.grids import CellRange
from batchline.data_contracts.reading.sheet_marks import Marks
from batchline.data_contracts.reading.xlsx_marks import read_part, read_target


def _records(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield the records of an .xlsb part: a type, a length and a body."""
    stream = io.BytesIO(data)

    def number() -> int:
        value = shift = 0
        while (byte := stream.read(1)[0]) & 0x80:
            value = value | (byte & 127) << shift
            shift = shift + 7
        return value | byte << shift

    while stream.tell() < len(data):
        yield number(), stream.read(number())


def _styles(archive: ZipFile) -> dict[int, Style]:
    formats = {}
    struck = []
    used: list[tuple[int, int]] = []
    for kind, body in _records(read_part(archive, "xl/styles.bin")):
        if kind == 44:  # BrtFmt
            formats[int.from_bytes(body[:2], "little")] = body[6:].decode("utf-16-le")
        elif kind == 43:  # BrtFont
            struck.append(bool(body[2] & 0x08))
        elif kind == 617:  # BrtBeginCellXFs: the styles before it are not those of cells
            used = []
        elif kind == 47:  # BrtXF
            used.append(struct.unpack_from("<2H", body, 2))
    return styles_that_matter(used, formats, struck)


def xlsb_marks(archive: ZipFile, name: str) -> Marks:
    """The record types are those of Microsoft's [MS-XLSB]."""
    marks = Marks()
    key = ""
    row = 0
    styles = _styles(archive)
    for kind, body in _records(read_part(archive, "xl/workbook.bin")):
        if kind == 153:  # BrtWbProp
            marks.is_1904 = bool(body[0] & 1)
        elif kind == 156:  # BrtBundleSh
            end = 12 + 2 * int.from_bytes(body[8:12], "little")
            if body[end + 4 :].decode("utf-16-le") == name:
                key = body[12:end].decode("utf-16-le")
    for kind, body in _records(read_target(archive, "xl/_rels/workbook.bin.rels", key)):
        if kind == 0:  # BrtRowHdr
            row = int.from_bytes(body[:4], "little")
            marks.hidden.update([row] if body[11] & 0x10 else [])
        elif kind in (3, 11):  # BrtCellError, BrtFmlaError
            marks.broken[row, int.from_bytes(body[:4], "little")] = "#ERROR"
        elif kind < 11 and (style := styles.get(int.from_bytes(body[4:7], "little"))):  # any cell
            marks.styles[row, int.from_bytes(body[:4], "little")] = style
        elif kind == 176:  # BrtMergeCell
            top, bottom, left, right = struct.unpack("<4I", body)
            marks.merged.append(CellRange(top, left, bottom, right))
    return marks

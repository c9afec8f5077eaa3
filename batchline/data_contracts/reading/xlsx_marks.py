"""The marks of a sheet in an .xlsx workbook, from one pass over its XML."""

from __future__ import annotations

import posixpath
import re
from xml.parsers import expat
from zipfile import ZipFile

from defusedxml.ElementTree import fromstring

from batchline.data_contracts.reading.cell_styles import Style, styles_that_matter
from batchline.data_contracts.reading.sheet_marks import Marks

_TRUE = ("1", "true")


def _key(part: str) -> str:
    """Return what the spellings of a part's name share. Writers differ in slashes and case."""
    return posixpath.normpath(part.replace("\\", "/")).lstrip("/").casefold()


def read_part(archive: ZipFile, part: str) -> bytes:
    """Return a part of a workbook, or nothing if it has none of that name."""
    names = (name for name in archive.namelist() if _key(name) == _key(part))
    return next(map(archive.read, names), b"")


def read_target(archive: ZipFile, relations: str, key: str) -> bytes:
    """Return the part that one of the workbook's relations points to."""
    listed = fromstring(read_part(archive, relations))
    path = next(relation.get("Target") for relation in listed if relation.get("Id") == key)
    return read_part(archive, path if path.startswith(("/", "\\")) else f"xl/{path}")


def _styles(archive: ZipFile) -> dict[str, Style]:
    styles = fromstring(read_part(archive, "xl/styles.xml") or "<none/>")
    used = styles.iterfind("{*}cellXfs/{*}xf")
    formats = styles.iterfind("{*}numFmts/{*}numFmt")
    fonts = styles.iterfind("{*}fonts/{*}font")
    found = styles_that_matter(
        ((int(xf.get("numFmtId", 0)), int(xf.get("fontId", 0))) for xf in used),
        {int(code.get("numFmtId")): code.get("formatCode") for code in formats},
        [any(s.get("val", "1") in _TRUE for s in font.iterfind("{*}strike")) for font in fonts],
    )
    return {str(number): style for number, style in found.items()}


def _refuse_doctype(*_: object) -> None:
    raise ValueError("a sheet has a document type declaration")


class _SheetScanner:
    """Listens to a sheet's elements. It reads text only in cells with a formula or an error."""

    def __init__(self, marks: Marks, styles: dict[str, Style], *, asks_to_calculate: bool) -> None:
        self.marks = marks
        self.styles = styles
        self.asks_to_calculate = asks_to_calculate
        self.row = -1
        self.address = "A"  # of the row's last cell that gave its own
        self.cells_since = -1
        self.kind = ""
        self.texts: dict[str, str] = {}  # of the cell's formula and value
        self.element = ""
        self.parser = expat.ParserCreate()
        self.parser.StartDoctypeDeclHandler = _refuse_doctype
        self.parser.StartElementHandler = self._start

    @property
    def _place(self) -> tuple[int, int]:
        letters = re.sub("[^A-Z]", "", self.address.upper())
        column = sum((ord(letter) - 64) * 26**n for n, letter in enumerate(reversed(letters)))
        return self.row, column - 1 + self.cells_since

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(":")[2]
        if name == "c":
            self._start_cell(attributes)
        elif name == "row":
            self._start_row(attributes)
        elif name == "f" or (name == "v" and (self.texts or self.kind == "e")):
            self.element = name
            self.texts[name] = ""
            self.parser.CharacterDataHandler = self._add_text
            self.parser.EndElementHandler = self._end

    def _start_row(self, attributes: dict[str, str]) -> None:
        self.row = int(attributes.get("r", self.row + 2)) - 1
        self.address = "A"
        self.cells_since = -1
        if attributes.get("hidden") in _TRUE:
            self.marks.hidden.add(self.row)

    def _start_cell(self, attributes: dict[str, str]) -> None:
        self.kind = attributes.get("t", "")
        self.cells_since += 1
        if "r" in attributes:
            self.address = attributes["r"]
            self.cells_since = 0
        if self.styles and (style := self.styles.get(attributes.get("s", ""))):
            self.marks.styles[self._place] = style

    def _add_text(self, text: str) -> None:
        if self.element:
            self.texts[self.element] += text

    def _end(self, tag: str) -> None:
        self.element = ""
        if tag.rpartition(":")[2] == "c":
            self._end_cell()
        elif tag.rpartition(":")[2] not in ("f", "v") and self.kind != "inlineStr":
            self._stop_listening()  # the formula was a rule of the sheet's, and no cell's

    def _end_cell(self) -> None:
        value = self.texts.get("v", "").strip()
        gives_text = self.kind == "inlineStr" or (self.kind == "str" and "v" in self.texts)
        # Some libraries store 0 for a formula, and ask Excel to calculate when it opens the file.
        is_stand_in = self.asks_to_calculate and value == "0"
        if self.kind == "e":
            self.marks.broken[self._place] = value or "#ERROR"
        elif is_stand_in or not (value or gives_text):
            self.marks.broken[self._place] = f"={self.texts['f']}"
        self._stop_listening()

    def _stop_listening(self) -> None:
        self.texts = {}
        self.parser.CharacterDataHandler = None
        self.parser.EndElementHandler = None


def xlsx_marks(archive: ZipFile, name: str) -> Marks:
    """Return the marks of the sheet with that name."""
    book = fromstring(read_part(archive, "xl/workbook.xml"))
    sheet = next(s for s in book.iterfind("{*}sheets/{*}sheet") if s.get("name") == name)
    key = next(value for attribute, value in sheet.items() if attribute.endswith("}id"))
    flags = {flag for element in book for flag, value in element.items() if value in _TRUE}
    marks = Marks(is_1904="date1904" in flags)
    styles = _styles(archive)
    scanner = _SheetScanner(marks, styles, asks_to_calculate="fullCalcOnLoad" in flags)
    scanner.parser.Parse(read_target(archive, "xl/_rels/workbook.xml.rels", key), True)
    return marks

"""Workbooks of every format. Calamine reads the values, and `sheet_marks` what it leaves out."""

from __future__ import annotations

import io
from functools import partial
from typing import Any
from zipfile import ZipFile

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from batchline.data_contracts.definitions import limits
from batchline.data_contracts.findings import Findings, InputError, suggestion
from batchline.data_contracts.reading import sheet_marks
from batchline.data_contracts.reading.cell_styles import Style
from batchline.data_contracts.reading.grids import (
    BrokenCell,
    CellRange,
    Grid,
    View,
    bounded,
    cell_at,
    check_unpacked,
    too_large,
    unreadable_as_input_error,
)
from batchline.data_contracts.reading.sheet_marks import Marks, Place
from batchline.data_contracts.reading.xlsb_marks import xlsb_marks
from batchline.data_contracts.reading.xlsx_marks import read_part, xlsx_marks

ZIP = b"PK\x03\x04"
OLE = b"\xd0\xcf\x11\xe0"


class Workbook:
    """An open workbook. Chart sheets are not among its sheets."""

    def __init__(self, file: str, data: bytes) -> None:
        self.file = file
        self._data = data
        with unreadable_as_input_error(file, "a workbook"):
            self._archive = ZipFile(io.BytesIO(data)) if data.startswith(ZIP) else None
            if self._archive:
                check_unpacked(file, sum(part.file_size for part in self._archive.infolist()))
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        self._is_ods = bool(self._archive and "content.xml" in self._archive.namelist())
        sheets = [s for s in self._book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        self.sheets = [sheet.name for sheet in sheets]
        self._hidden = [s.name for s in sheets if s.visible != SheetVisibleEnum.Visible]
        self._read: dict[str, Any] = {}

    def views(self, sheet: str | None, findings: Findings) -> list[View]:
        """Return the named sheet, or else all that are shown."""
        if sheet and sheet not in self.sheets:
            problem = f"There is no sheet {sheet!r}."
            raise InputError.about(self.file, problem, suggestion(sheet, self.sheets))
        for name in self._hidden:
            if sheet in (name, None):
                done = "read" if sheet else "not read"
                findings.warnings.append(f"{self.file}: the hidden sheet {name!r} is {done}.")
        names = [sheet] if sheet else [name for name in self.sheets if name not in self._hidden]
        return [partial(self._grid, name) for name in names]

    def _marks(self, name: str) -> Marks:
        if self._archive is None:
            return sheet_marks.xls_marks(self._data, name)
        if read_part(self._archive, "xl/workbook.bin"):
            return xlsb_marks(self._archive, name)
        if self._is_ods:
            return sheet_marks.ods_marks(self._archive, name)
        return xlsx_marks(self._archive, name)

    def _grid(self, name: str, most: int | None) -> Grid:
        label = f"{self.file}, sheet {name}"
        with unreadable_as_input_error(self.file, "a workbook"):
            if name not in self._read:
                self._read[name] = self._book.get_sheet_by_name(
                    name, load_merged_cells=not self._is_ods
                )
            sheet = self._read[name]
            if sheet.total_height * sheet.total_width > limits.CELLS:
                raise too_large(label, f"has more than {limits.CELLS:,} cells")
            rows = sheet.to_python(skip_empty_area=False, nrows=most) if sheet.start else []
            if most is not None:
                return Grid(label, bounded(label, rows))
            marks = self._marks(name)
            struck = _apply_styles(rows, marks.styles)
            for place, text in marks.broken.items():
                _put(rows, place, _broken(text))
            ranges = () if self._is_ods else sheet.merged_cell_ranges
            merged = [CellRange(*first, *last) for first, last in ranges]
        return Grid(
            label,
            bounded(label, rows),
            hidden=frozenset(marks.hidden),
            struck=struck,
            merged=tuple(merged or marks.merged),
            is_1904=marks.is_1904,
        )


def _put(rows: list[list[Any]], place: Place, value: Any) -> None:
    row, column = place
    rows += ([] for _ in range(row + 1 - len(rows)))
    rows[row] += [None] * (column + 1 - len(rows[row]))
    rows[row][column] = value


def _apply_styles(rows: list[list[Any]], styles: dict[Place, Style]) -> frozenset[int]:
    """Put in what the cells show, and return the rows in which something is struck through."""
    struck = set()
    for (row, column), style in styles.items():
        if row < len(rows) and cell_at(rows[row], column) is not None:
            rows[row][column] = style.applied_to(rows[row][column])
            struck.update([row] * style.is_struck)
    return frozenset(struck)


def _broken(text: str) -> BrokenCell:
    if text.startswith("#"):
        return BrokenCell(text)
    remedy = "Open the workbook, let it calculate and save it, or paste values."
    return BrokenCell(text, "This formula has no stored value.", remedy)

"""Tells a file's format from its content, and hands it to the reader for it."""

from __future__ import annotations

import csv
import io
from functools import partial
from itertools import islice

from batchline.data_contracts.findings import Findings, InputError
from batchline.data_contracts.reading.grids import Grid, View, bounded, unreadable_as_input_error
from batchline.data_contracts.reading.parquet import parquet_grid
from batchline.data_contracts.reading.text import ARCHIVES, decode
from batchline.data_contracts.reading.workbooks import OLE, ZIP, Workbook

WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
SUFFIXES = (".csv", ".tsv", ".txt", ".parquet", *WORKBOOKS, *ARCHIVES)


def views_of(
    file: str, data: bytes, sheet: str | None, encoding: str | None, findings: Findings
) -> list[View]:
    """Return the ways to see the file, by sheet or by delimiter."""
    if data.startswith((ZIP, OLE)):
        return Workbook(file, data).views(sheet, findings)
    if data.startswith(b"PAR1"):
        return [partial(parquet_grid, file, [({}, data)])]
    text = decode(file, data, encoding)
    return [partial(_delimited, file, text, delimiter) for delimiter in ",;\t|"]


def _delimited(file: str, text: str, delimiter: str, most: int | None) -> Grid:
    stream = io.StringIO(text if most is None else text[: 2**20], newline="")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    with unreadable_as_input_error(file, "a table"):
        rows = bounded(file, map(tuple, islice(reader, most)))
    runs_on = most is None and rows and any(cell.count("\n") > 1 for cell in rows[-1])
    if runs_on and text.count('"') % 2:
        raise InputError.about(file, "A quote is opened and never closed.", "Close it.", len(rows))
    return Grid(file, rows, delimiter)

"""Tells a file's format from its content, and hands it to the reader for it."""

from __future__ import annotations

import bz2
import csv
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable, Collection
from functools import partial
from itertools import islice
from typing import Any

from batchline.data_contracts.findings import Findings, InputError
from batchline.data_contracts.inputs import limits
from batchline.data_contracts.reading.grids import (
    Grid,
    View,
    bounded,
    check_unpacked,
    unreadable_as_input_error,
)
from batchline.data_contracts.reading.parquet import parquet_grid
from batchline.data_contracts.reading.text import decode
from batchline.data_contracts.reading.workbooks import OLE, ZIP, Workbook

WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
SUFFIXES = (".csv", ".tsv", ".txt", ".parquet", *WORKBOOKS, ".gz", ".bz2", ".xz", ".zst", ".zip")


def _zstandard(stream: io.BytesIO) -> Any:
    import pyarrow as pa

    return pa.CompressedInputStream(stream, "zstd")


_COMPRESSED: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": _zstandard,
}


def _only_member(stream: io.BytesIO) -> Any:
    """Return the one file in a zip archive. A workbook has many."""
    archive = zipfile.ZipFile(stream)
    files = [n for n in archive.namelist() if not n.endswith("/") and not n.startswith("__MACOSX")]
    return archive.open(files[0]) if len(files) == 1 else None


def _unpacked(file: str, data: bytes) -> bytes:
    openers = {**_COMPRESSED, ZIP: _only_member}
    opener = next((opener for mark, opener in openers.items() if data.startswith(mark)), None)
    with unreadable_as_input_error(file, "a workbook or an archive"):
        if stream := opener and opener(io.BytesIO(data)):
            data = stream.read(limits.UNPACKED_BYTES + 1)
    check_unpacked(file, len(data))
    return data


def views_of(
    file: str,
    data: bytes,
    sheet: str | None,
    encoding: str | None,
    names: Collection[str],
    findings: Findings,
) -> list[View]:
    """Return the ways to see the file, by sheet or by delimiter."""
    data = _unpacked(file, data)
    if data.startswith((ZIP, OLE)):
        return Workbook(file, data).views(sheet, findings)
    if data.startswith(b"PAR1"):
        return [partial(parquet_grid, file, [({}, data)])]
    text = decode(data, file, encoding, names, findings)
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

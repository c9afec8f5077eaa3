"""Any supported file as a grid of cells, with rows numbered as its user sees them."""

from __future__ import annotations

import csv
import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from batchline.data_contracts import limits
from batchline.data_contracts.findings import Findings, InputError
from batchline.data_contracts.reading.text import decode, read_bytes

WORKBOOKS = (".xlsx", ".xlsm", ".xls")
SUFFIXES = (".csv", ".tsv", ".txt", ".parquet", *WORKBOOKS)
HEADER_WITHIN = 60  # rows from the top
_ZIP, _OLE, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"


@dataclass(frozen=True)
class BrokenCell:
    """A spreadsheet error, or a formula that was never calculated."""

    text: str

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Grid:
    file: str
    rows: list[Sequence[Any]]
    delimiter: str | None = None
    first_row: int = 1


def _too_large(file: str, what: str) -> InputError:
    return InputError.about(file, f"The file {what}.", "Export only what the plan needs.")


def _bounded(file: str, rows: Iterable[Sequence[Any]]) -> list[Sequence[Any]]:
    kept: list[Sequence[Any]] = []
    cells = blanks = 0
    for row in rows:
        if not any(cell not in (None, "") for cell in row):
            blanks += 1  # formatting can stretch a sheet far past its data
            if blanks > 4 * limits.ROWS:
                break
            continue
        kept += [()] * blanks
        kept.append(row)
        cells, blanks = cells + len(row), 0
        if len(kept) > limits.ROWS + HEADER_WITHIN:
            raise _too_large(file, f"has more than {limits.ROWS:,} rows")
        if cells > limits.CELLS or any(row[limits.COLUMNS :]):
            raise _too_large(
                file, f"has more than {limits.COLUMNS} columns or {limits.CELLS:,} cells"
            )
    return kept


@contextmanager
def _unreadable_as_input_error(file: str, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:  # each library has its own zoo of errors for a damaged file
        problem = f"The file cannot be read as {kind}: {str(error)[:120]}."
        raise InputError.about(file, problem, "Save it again, without a password.") from None


def sheet_names(path: Path) -> list[str]:
    data = read_bytes(path)
    with _unreadable_as_input_error(path.name, "a workbook"):
        if data.startswith(_OLE):
            return list(_open_xls(data).sheet_names())
        return (
            list(_open_xlsx(path.name, data, values=True).sheetnames)
            if data.startswith(_ZIP)
            else []
        )


def read_grids(
    path: Path, sheet: str | None, encoding: str | None, names: Collection[str], findings: Findings
) -> list[Callable[[int | None], Grid]]:
    """The ways to see the file, by sheet or by delimiter. Each takes the most rows to read."""
    data = read_bytes(path)
    if data.startswith((_ZIP, _OLE)):
        read = _xlsx if data.startswith(_ZIP) else _xls
        return [
            partial(read, path.name, data, name)
            for name in ([sheet] if sheet else sheet_names(path))
        ]
    if data.startswith(_PARQUET):
        return [partial(_parquet, path.name, data)]
    text = decode(data, path.name, encoding, names, findings)
    return [partial(_delimited, path.name, text, delimiter) for delimiter in ",;\t|"]


def _delimited(file: str, text: str, delimiter: str, most: int | None) -> Grid:
    stream = io.StringIO(text, newline="")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    with _unreadable_as_input_error(file, "a table"):
        rows = _bounded(file, islice(reader, most))
    if (
        most is None
        and rows
        and any(cell.count("\n") > 1 for cell in rows[-1])
        and text.count('"') % 2
    ):
        raise InputError.about(file, "A quote is opened and never closed.", "Close it.", len(rows))
    return Grid(file, rows, delimiter)


def _open_xlsx(file: str, data: bytes, *, values: bool) -> Any:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.UNPACKED_BYTES:
            raise _too_large(file, f"unpacks to more than {limits.UNPACKED_BYTES // 2**20} MB")
    return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)


def _styled(value: Any, number_format: str) -> Any:
    """What the format says of a value: a date without a time, or a code with leading zeros."""
    if (
        isinstance(value, dt.datetime)
        and value.time() == dt.time()
        and "h" not in number_format.lower()
    ):
        return value.date()
    if (
        isinstance(value, int | float)
        and re.fullmatch("00+", number_format)
        and value == int(value)
    ):
        return str(int(value)).zfill(len(number_format))
    return value


def _xlsx(file: str, data: bytes, name: str, most: int | None) -> Grid:
    def cells(*, values: bool) -> Iterator[Any]:
        sheet = _open_xlsx(file, data, values=values)[name]
        sheet.reset_dimensions()  # some programs state them wrongly
        return islice(sheet.iter_rows(), most)

    def value(cell: Any, formula: Any) -> Any:
        if cell.value is None:
            uncalculated = formula.data_type == "f" and cell.data_type != "str"
            return BrokenCell(str(formula.value)) if uncalculated else None
        if cell.data_type == "e":
            return BrokenCell(cell.value)
        return cell.value if cell.data_type == "s" else _styled(cell.value, cell.number_format)

    label = f"{file}, sheet {name}"
    with _unreadable_as_input_error(file, "a workbook"):
        stored = cells(values=True)
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            sheets = (n for n in archive.namelist() if "worksheets/" in n)
            has_formulas = any(re.search(rb"<(\w+:)?f[ >/]", archive.read(n)) for n in sheets)
        pairs = (
            zip(stored, cells(values=False), strict=True)
            if has_formulas
            else ((r, r) for r in stored)
        )
        return Grid(label, _bounded(label, (list(map(value, *pair)) for pair in pairs)))


def _open_xls(data: bytes) -> Any:
    import xlrd

    return xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())


def _xls(file: str, data: bytes, name: str, most: int | None) -> Grid:
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return BrokenCell(xlrd.error_text_from_code[cell.value])
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        style = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
        if cell.ctype == xlrd.XL_CELL_DATE and "[h" in style.lower():
            return dt.timedelta(days=cell.value)
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return _styled(moment, style) if cell.value >= 1 else moment.time()
        return _styled(cell.value, style)

    label = f"{file}, sheet {name}"
    with _unreadable_as_input_error(file, "a workbook"):
        book = _open_xls(data)
        rows = islice(book.sheet_by_name(name).get_rows(), most)
        return Grid(label, _bounded(label, (list(map(value, row)) for row in rows)))


def _parquet(file: str, data: bytes, most: int | None) -> Grid:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with _unreadable_as_input_error(file, "Parquet"):
        parquet = pq.ParquetFile(io.BytesIO(data))
        meta = parquet.metadata
        unpacked = sum(meta.row_group(n).total_byte_size for n in range(meta.num_row_groups))
        if meta.num_rows > limits.ROWS or meta.num_rows * meta.num_columns > limits.CELLS:
            raise _too_large(file, f"has more than {limits.ROWS:,} rows or {limits.CELLS:,} cells")
        if unpacked > limits.UNPACKED_BYTES:
            raise _too_large(file, f"unpacks to more than {limits.UNPACKED_BYTES // 2**20} MB")
        table = parquet.read().slice(0, most)
        columns = [
            # By way of text, so that a single-precision 4.68 stays 4.68.
            (c.cast(pa.string()).cast(pa.float64()) if c.type == pa.float32() else c).to_pylist()
            for c in table.columns
        ]
        rows = ([_plain(v) for v in row] for row in zip(*columns, strict=True))
        return Grid(file, [table.column_names, *_bounded(file, rows)], first_row=0)


def _plain(value: Any) -> Any:
    if isinstance(value, Decimal):
        return float(value)
    return str(value) if isinstance(value, list | dict | bytes) else value

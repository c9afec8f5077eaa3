"""Tables whose cells have types: a Parquet file, a folder of its parts, or a data frame."""

from __future__ import annotations

import datetime as dt
import io
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import pandas as pd

from batchline.data_contracts.definitions import limits
from batchline.data_contracts.findings import InputError
from batchline.data_contracts.reading.grids import (
    BrokenCell,
    Grid,
    Row,
    bounded,
    check_unpacked,
    too_large,
    unreadable_as_input_error,
)
from batchline.data_contracts.reading.part_folders import Part

# This is an error only in a column that is used.
_UNREADABLE = BrokenCell("binary data", "This is neither text nor a number.", "Export it as one.")


def plain(value: Any) -> Any:
    """Return a value from Parquet or a database as a spreadsheet would hold it."""
    if isinstance(value, Decimal):
        value = float(value)
    if isinstance(value, bytes | memoryview):
        try:
            return bytes(value).decode()
        except UnicodeDecodeError:
            return _UNREADABLE
    if isinstance(value, float) and value != value:  # pandas writes NaN for an empty cell
        return None
    is_plain = isinstance(value, str | int | float | dt.date | dt.time | dt.timedelta | None)
    return value if is_plain else str(value)


def _values(column: Any, is_int96: bool) -> list[Any]:
    import pyarrow as pa

    if column.type == pa.float32():  # by way of text, so that 4.68 stays 4.68
        column = column.cast(pa.string()).cast(pa.float64())
    if is_int96:  # always UTC, though it does not say so
        column = column.cast(pa.timestamp("us", "UTC"))
    try:
        distinct = column.combine_chunks().dictionary_encode()  # each value is converted once
    except pa.ArrowNotImplementedError:  # nested and extension types
        return list(map(plain, column.to_pylist()))
    values = [*map(plain, distinct.dictionary.to_pylist()), None]
    return [values[n] for n in distinct.indices.cast(pa.int64()).fill_null(-1).to_numpy().tolist()]


def _read(file: str, part: Part, most: int | None) -> tuple[list[str], list[Row]]:
    import pyarrow.parquet as pq

    partition, data = part
    parquet = pq.ParquetFile(io.BytesIO(data), coerce_int96_timestamp_unit="us")
    meta = parquet.metadata
    if meta.num_rows > limits.ROWS_READ or meta.num_rows * meta.num_columns > limits.CELLS:
        raise too_large(file, f"has more than {limits.ROWS_READ:,} rows or {limits.CELLS:,} cells")
    check_unpacked(file, sum(meta.row_group(n).total_byte_size for n in range(meta.num_row_groups)))
    int96 = {column.path for column in parquet.schema if column.physical_type == "INT96"}
    table = parquet.read().slice(0, most)
    names = table.column_names
    columns = [_values(c, name in int96) for name, c in zip(names, table.columns, strict=True)]
    columns += [[value] * len(table) for value in partition.values()]
    return [*names, *partition], list(zip(*columns, strict=True))


def parquet_grid(file: str, parts: Sequence[Part], most: int | None) -> Grid:
    """Return all parts as one grid."""
    with unreadable_as_input_error(file, "Parquet"):
        read = [_read(file, part, most) for part in parts]
    header = read[0][0]
    if any(names != header for names, _ in read):
        raise InputError.about(file, "Its parts have different columns.", "Export it again.")
    rows = bounded(file, (row for _, rows in read for row in rows))
    return Grid(file, [header, *rows], first_row=0)


def frame_grid(name: str, frame: pd.DataFrame) -> Grid:
    """Return a data frame as a grid. An index counts as columns if it has names."""
    label = f"the frame for {name}"
    frame = frame.reset_index() if any(frame.index.names) else frame
    columns = []
    for _, column in frame.items():
        exact = column.astype(str).astype(float) if column.dtype == "float32" else column
        cells = zip(exact.astype(object), column.isna(), strict=True)
        columns.append([None if is_empty else plain(cell) for cell, is_empty in cells])
    rows = bounded(label, zip(*columns, strict=True))
    return Grid(label, [list(map(plain, frame.columns)), *rows], first_row=0)

"""Workbooks saved as .xlsb. No library writes them, so these follow Microsoft's [MS-XLSB]."""

import struct
import zipfile

import pytest

import batchline
from tests.support import append

ERROR = object()
RELATIONS = (
    '<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">'
    '<Relationship Id="rId1" Target="worksheets/sheet1.bin" Type="worksheet"/></Relationships>'
)


def record(kind, body=b""):
    assert len(body) < 128
    return (
        bytes([kind] if kind < 128 else [kind & 127 | 128, kind >> 7]) + bytes([len(body)]) + body
    )


def wide(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def cell(column, value):
    place = struct.pack("<2I", column, 0)
    if value is ERROR:
        return record(3, place + b"\x17")
    if isinstance(value, str):
        return record(6, place + wide(value))
    return b"" if value is None else record(5, place + struct.pack("<d", value))


def sheet(rows, hidden, merged):
    records = [record(129), record(148, struct.pack("<4I", 0, len(rows) - 1, 0, 3)), record(145)]
    for number, row in enumerate(rows):
        records.append(
            record(0, struct.pack("<2IH2B5x", number, 0, 300, 0, 16 * (number in hidden)))
        )
        records += [cell(column, value) for column, value in enumerate(row)]
    ranges = [record(176, struct.pack("<4I", *cells)) for cells in merged]
    return b"".join([*records, record(146), *ranges, record(130)])


def orders(case, rows, hidden=(), merged=(), is_1904=False):
    book = record(131), record(153, struct.pack("<3I", is_1904, 0, 0)), record(143)
    book += record(156, struct.pack("<2I", 0, 1) + wide("rId1") + wide("Orders")), record(144)
    (case / "demand.csv").unlink()
    with zipfile.ZipFile(case / "demand.xlsb", "w") as archive:
        archive.writestr("xl/workbook.bin", b"".join([*book, record(132)]))
        archive.writestr("xl/_rels/workbook.bin.rels", RELATIONS)
        rows = [("station", "product", "volume", "due"), *rows]
        archive.writestr("xl/worksheets/sheet1.bin", sheet(rows, hidden, merged))
    demand = batchline.load_case(case, "2026-03-02").to_dict()["demand"]
    return [(row["station"], row["product"], row["volume"], row["due"]) for row in demand]


@pytest.fixture
def case(example):
    return example("regional-week")


def test_a_merged_cell_counts_for_each_of_its_rows(case):
    rows = [("Elm", "Diesel", 100, 24), ("Elm", "Jet", 50, None)]
    assert orders(case, rows, merged=[(1, 2, 3, 3)])[1] == ("Elm", "Jet", 50, 24)


def test_a_hidden_row_may_be_skipped(case):
    append(case / "pipeline.toml", '[tables.demand]\nhidden_rows = "skip"')
    rows = [("Elm", "Diesel", 100, 24), ("Elm", "Jet", 50, 48)]
    assert orders(case, rows, hidden=[1]) == rows[1:]


def test_an_error_is_not_taken_for_an_empty_cell(case):
    with pytest.raises(batchline.InputError, match="spreadsheet error"):
        orders(case, [("Elm", "Diesel", 100, ERROR)])


def test_dates_may_count_from_1904(case):
    assert orders(case, [("Elm", "Jet", 50, 46084 - 1462)], is_1904=True) == [
        ("Elm", "Jet", 50, 48)
    ]

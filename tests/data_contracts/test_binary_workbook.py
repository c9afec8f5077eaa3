"""Workbooks saved as .xlsb. No library writes them, so these follow Microsoft's [MS-XLSB]."""

import struct
import zipfile

import pytest

import batchline
from tests.support import append

ERROR = object()
MONTH, STRUCK = 1, 2  # the numbers of two styles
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
    value, style = value if isinstance(value, tuple) else (value, 0)
    place = struct.pack("<2I", column, style)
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


def styles():
    fonts = [record(43, struct.pack("<2H", 220, flags)) for flags in (0, 8)]
    formats = record(615, struct.pack("<I", 1)), record(44, b"\xa4\0" + wide("mmm-yy")), record(616)
    used = [record(47, struct.pack("<3H10x", 0, *xf)) for xf in ((0, 0), (164, 0), (0, 1))]
    return b"".join([*formats, *fonts, record(617, struct.pack("<I", 3)), *used, record(618)])


def orders(case, rows, hidden=(), merged=(), is_1904=False):
    book = record(131), record(153, struct.pack("<3I", is_1904, 0, 0)), record(143)
    book += record(156, struct.pack("<2I", 0, 1) + wide("rId1") + wide("Orders")), record(144)
    (case / "demand.csv").unlink()
    with zipfile.ZipFile(case / "demand.xlsb", "w") as archive:
        archive.writestr("xl/workbook.bin", b"".join([*book, record(132)]))
        archive.writestr("xl/_rels/workbook.bin.rels", RELATIONS)
        archive.writestr("xl/styles.bin", styles())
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


def test_a_cell_that_shows_a_month_is_not_taken_for_its_first_day(case):
    with pytest.raises(batchline.InputError, match="This is a month"):
        orders(case, [("Elm", "Diesel", 100, (46082, MONTH))])


def test_a_row_that_is_struck_through_may_be_skipped(case):
    append(case / "pipeline.toml", '[tables.demand]\nstruck_rows = "skip"')
    rows = [("Elm", "Diesel", (100, STRUCK), 24), ("Elm", "Jet", 50, 48)]
    assert orders(case, rows) == rows[1:]


def test_dates_may_count_from_1904(case):
    assert orders(case, [("Elm", "Jet", 50, 46084 - 1462)], is_1904=True) == [
        ("Elm", "Jet", 50, 48)
    ]

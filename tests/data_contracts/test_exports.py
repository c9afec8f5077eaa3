"""Files as other systems write them. Each must give the same case as the clean one, or an error."""

import bz2
import datetime as dt
import gzip
import io
import lzma
import uuid
import zipfile

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter
import xlwt

import batchline
from tests.support import append

HEADER = ["station", "product", "volume", "due"]
CLEAN = [("Elm", "Diesel", 100, 24), ("Elm", "Jet", 50, 48)]


@pytest.fixture
def case(example):
    folder = example("regional-week")
    (folder / "demand.csv").unlink()
    return folder


def load(case, text=None, settings=""):
    if text:
        (case / "demand.csv").write_text(text)
    append(case / "pipeline.toml", settings)
    return batchline.load_case(case, "2026-03-02")


def orders(*arguments):
    rows = load(*arguments).to_dict()["demand"]
    return [(row["station"], row["product"], round(row["volume"], 3), row["due"]) for row in rows]


def refusal(*arguments):
    with pytest.raises(batchline.InputError) as raised:
        load(*arguments)
    return str(raised.value)


def dated(first, second):
    return f"station,product,volume,due\nElm,Diesel,100,{first}\nElm,Jet,50,{second}\n"


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        (dated("Mon 02/03/2026", "Di. 03.03.2026"), 'date_order = "day_first"'),
        (dated("00:00 03/03/2026", "00:00 04/03/2026"), 'date_order = "day_first"'),
        (dated("2026-03-03 01:00 GMT +1", "2026-03-04 01:00 CET+1"), ""),
        (dated("2026-03-02T19:00-05:00", "2026-03-03 19:00:00-05"), ""),
        (dated("2 de março de 2026", "3. März 2026"), ""),
        (dated("lundi 2 mars 2026", "mar. 3 marzo 2026"), ""),
        ("station,product,2026-03-02,2026-03-03,Total\nElm,Diesel,100,,100\nElm,Jet,,50,50\n", ""),
        ("All in litres\nstation,product,volume,due\nElm,Diesel,1e5,24\nElm,Jet,5e4,48\n", ""),
        ("station,product,volume,UoM,due\nElm,Diesel,100,m3,24\nElm,Jet,5e4,l,48\n", ""),
        (
            "station,product,Net litres,due\nElm,Diesel,1e5,24\nElm,Jet,5e4,48\n",
            '[columns]\n"Net litres" = "volume"',
        ),
        (
            "station,product,volume (t),due\nElm,Diesel,84,24\nElm,Jet,40,48\n",
            "[densities]\nDiesel = 0.84\nJet = 0.8",
        ),
        (
            "Status,product,volume,due\nopen,D2,100,24\nopen,Jet,50,48\nvoid,Jet,9,48\nopen,Wax,1,1",
            '[tables.demand]\nkeep = { Status = "open" }\nskip_unknown = ["product"]\n'
            'fill = { station = "Elm" }\n[aliases.product]\nD2 = "Diesel"',
        ),
        (
            dated(24, 48) + "Elm,Jet,,2025-12-01\nElm,Jet,150,2026-03-01",
            '[tables.demand]\npast_rows = "skip"',
        ),
        (
            "due,Diesel,Jet,Total\nUnit,litres,litres,litres\nKind,Flow,Flow,Flow\n"
            "2026-03-02,100000,,100000\n2026-03-03,,50000,50000",
            '[tables.demand]\nfill = { station = "Elm" }',
        ),
        ("product,due,Elm,Cedar\nDiesel,24,100,\nJet,48,50,-", ""),
        (
            "station,product,volume,due,state\nElm,Diesel,100,02.03.2026,open\n"
            "Elm,Jet,50,03.03.2026,open\nElm,Jet,9,25.03.2026,draft",
            '[tables.demand]\nkeep = { state = "open" }',
        ),
        (
            "station,product,volume,due\nElm,Diesel,1e5,24\nElm,Jet,5e4,48",
            '[tables.demand]\nfill = { unit = "litres" }',
        ),
    ],
)
def test_a_text_export_reads_as_the_clean_table(case, text, settings):
    assert orders(case, text, settings) == CLEAN


@pytest.mark.parametrize(
    ("text", "settings", "words"),
    [
        (dated("2026-03-03 06:00-12:00", 48), "", "window of hours"),
        (dated("2026-03-03 22:00 - 06:00", 48), "", "window of hours"),
        (dated("2026-03-03 06:00 CET+2", 48), "", "two ways"),
        (dated("March 2026", 48), "", 'months = "spread"'),
        ("station,product,Tonnes\nElm,Jet,5", '[columns]\nTonnes = "volume"', "a mass"),
        ("station,product,Daily\nElm,Jet,5", '[columns]\nDaily = "volume"', "is a rate"),
        ("In barrels per day\nstation,product,volume\nElm,Jet,5", "", "is a rate"),
        ("station,product,volume,unit\nElm,Jet,5,kg", "", "a mass"),
        ("station,product,volume\nT9,Jet,5\nT9,Jet,6", "", "1 more rows have it"),
        (dated(24, 48), '[tables.demand]\nurl = "https://me:pw@localhost/d.csv"', "holds a secret"),
        ("product,due,Elm,Elmm\nDiesel,24,100,7", "", "not in the stations table"),
        ("product,due,Elm\nUnit,,tonnes\nDiesel,24,100", "", "a mass"),
        (dated(24, 48) + "Elm,Jet,,24", '[tables.demand]\npast_rows = "skip"', "cell is empty"),
    ],
)
def test_what_could_be_misread_is_refused(case, text, settings, words):
    assert words in refusal(case, text, settings)


@pytest.mark.parametrize(
    ("row", "setting"),
    [
        ("3100,,März 2026", 'months = "spread"'),
        ("3100,,mar-26", 'months = "spread"'),
        ("100,2026-02-20,2026-04-01\nElm,Jet,9,,2023-02-01", 'volume_per = "day"'),
    ],
)
def test_months_and_daily_rates_become_steady_days(case, row, setting):
    text = f"station,product,volume,start,due\nElm,Jet,{row}\n"
    rows = load(case, text, f"[tables.demand]\n{setting}").to_dict()["demand"]
    assert [(r["start"], r["due"], r["volume"]) for r in rows] == [
        (24 * day, 24 * day + 24, 100) for day in range(7)
    ]


def test_a_month_may_be_stored_as_its_first_day(case):
    text = "station,product,volume,due\nElm,Jet,2800,2026-02-01\nElm,Jet,3100,2026-03-01"
    assert [row[2] for row in orders(case, text, '[tables.demand]\nmonths = "spread"')] == [100] * 7
    assert "no row is for a month" in load(case, dated(24, 48)).warnings[0]


def test_a_header_that_is_only_guessed_to_mean_start_is_named(case):
    text = "station,product,volume,start_time,due\nElm,Jet,900,0,24"
    assert "'start_time' is read as start" in load(case, text).warnings[0]
    assert not load(case, text, '[columns]\nstart_time = "start"').warnings


def test_tanks_that_give_their_ullage(case):
    header = "station,product,stock,min_volume,max_volume\n"
    (case / "tanks.csv").write_text(f"{header}Elm,Jet,720,0,280\nElm,Jet,-20,0,1020")
    loaded = load(case, dated(24, 48), "[tables.tanks]\nullage = true")
    assert [(tank.stock, tank.max_volume) for tank in loaded.problem.tanks] == [(700, 2000)]
    assert sum("row 3 is negative" in warning for warning in loaded.warnings) == 1
    (case / "tanks.csv").write_text(f"{header}Elm,Jet,-20,0,1020")
    assert "less than nothing" in refusal(case)


@pytest.mark.parametrize("is_dressed", [False, True])
def test_interfaces_as_a_matrix(example, is_dressed):
    folder = example("stripped-buffer")
    clean = load(folder).to_dict()["interfaces"]
    table = pd.DataFrame(clean)
    table["cost"] = table["cost"].astype(object).mask(table["forbidden"], "X")
    text = table.pivot(index="leading", columns="trailing", values="cost").to_csv()
    if is_dressed:
        rows = text.replace("leading", "Leading \\ Trailing").splitlines()
        text = "\n".join(["Interface costs", "", *(f",{row}" for row in rows)])
    (folder / "interfaces.csv").write_text(text)
    assert load(folder).to_dict()["interfaces"] == clean


def workbook(case, rows, options=None, finish=lambda book, sheet: None):
    with xlsxwriter.Workbook(case / "demand.xlsx", options) as book:
        sheet = book.add_worksheet()
        for n, row in enumerate([HEADER, *rows]):
            sheet.write_row(n, 0, row)
        finish(book, sheet)


def test_a_merged_name_holds_for_all_its_rows_and_a_merged_volume_is_refused(case):
    workbook(case, CLEAN, finish=lambda _, sheet: sheet.merge_range("A2:A3", "Elm"))
    assert orders(case) == CLEAN
    workbook(case, CLEAN, finish=lambda _, sheet: sheet.merge_range("C2:C3", 150))
    assert "merged" in refusal(case)


def test_hidden_rows_are_read_with_a_warning_or_skipped_on_request(case):
    workbook(case, CLEAN, finish=lambda _, sheet: sheet.set_row(2, options={"hidden": True}))
    assert orders(case) == CLEAN
    assert "1 hidden or filtered rows" in load(case).warnings[0]
    assert orders(case, None, '[tables.demand]\nhidden_rows = "skip"') == CLEAN[:1]


def styled(case, header, cell, **style):
    def finish(book, sheet):
        sheet.write("C1", header)
        sheet.write("C3", cell, book.add_format(style))

    workbook(case, CLEAN, finish=finish)


def test_rows_that_are_struck_through_are_named_or_skipped_on_request(case):
    styled(case, "volume", 50, font_strikeout=True)
    assert orders(case) == CLEAN
    assert "1 struck-through rows, from row 3" in load(case).warnings[0]
    assert orders(case, None, '[tables.demand]\nstruck_rows = "skip"') == CLEAN[:1]


@pytest.mark.parametrize(
    ("cell", "code"),
    [
        (50_000, '#,##0 "litres"'),
        (50_000, r"0\ \l"),
        (50, "#,##0.00_);[Red](#,##0.00)"),
        (50, '_(* #,##0_);_(* \\(#,##0\\);_(* "-"_);_(@_)'),
        (50, "[$-407]0.00E+00"),
    ],
)
def test_a_unit_in_a_number_format_is_read(case, cell, code):
    styled(case, "volume", cell, num_format=code)
    assert orders(case) == CLEAN


@pytest.mark.parametrize(
    ("header", "code", "words"),
    [
        ("volume (thousand litres)", "#,##0,", "number format #,##0,"),
        ("volume", '0.0,,"M"', "number format"),
        ("volume", "0%", "'%' is not a known unit"),
        ("volume (m3)", '0 "bbl"', "in m3 and in bbl"),
    ],
)
def test_a_number_format_that_changes_the_meaning_is_refused(case, header, code, words):
    styled(case, header, 50, num_format=code)
    assert words in refusal(case)


def with_tariff_cell(case, header, number_format):
    source = pd.read_csv(case / "stations.csv")["station"][0]
    book = xlwt.Workbook()
    sheet = book.add_sheet("tariffs")
    for row, cells in enumerate([("station", "start", "end", header), (source, "0:00", "6:00")]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    sheet.write(1, 3, 1.5, xlwt.easyxf(num_format_str=number_format))
    book.save(case / "tariffs.xls")


def test_a_cell_that_shows_a_surcharge_is_not_taken_for_a_factor(case):
    with_tariff_cell(case, "factor", "+0%")
    assert "+150%" in refusal(case)


@pytest.mark.parametrize("header", ["factor", "factor (%)"])
def test_a_cell_that_shows_a_percentage_is_divided_once(case, header):
    with_tariff_cell(case, header, "0%")
    assert load(case, dated(24, 48)).problem.tariffs[0].factors[:2] == (1.5, 1)


def test_the_zero_that_a_library_stores_for_a_formula_is_no_value(case):
    workbook(case, [("Elm", "Jet", "=5*10", 48)])
    assert "no stored value" in refusal(case)


def test_a_formula_without_a_value_is_refused_beside_one_that_has_one(case):
    rows = [("Elm", "Jet", "=50*2", 24), CLEAN[1]]
    workbook(case, rows, finish=lambda _, sheet: sheet.write_formula("C3", "=5*10", None, 50))
    assert [line.split(",")[2] for line in refusal(case).splitlines()] == [" row 2"]


def test_a_formula_without_a_value_in_the_old_format(case):
    book = xlwt.Workbook()
    sheet = book.add_sheet("demand")
    for row, cells in enumerate([HEADER, ("Elm", "Jet", 50, xlwt.Formula("12*2"))]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(case / "demand.xls")
    assert "row 2, column due" in refusal(case)


@pytest.mark.parametrize(
    ("rename", "rewrite"),
    [
        (str, lambda xml: xml.replace(b'"', b"'")),
        (lambda name: name.replace("/", "\\"), bytes),
        (lambda name: name.replace("sheet1", "Sheet1").replace("workbook", "Workbook"), bytes),
    ],
)
def test_a_workbook_is_read_alike_however_its_xml_is_written(case, rename, rewrite):
    def finish(_, sheet):
        sheet.set_row(2, options={"hidden": True})
        sheet.write_formula("D2", "=NA()", None, "#N/A")

    workbook(case, CLEAN, finish=finish)
    old = zipfile.ZipFile(io.BytesIO((case / "demand.xlsx").read_bytes()))
    with zipfile.ZipFile(case / "demand.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(rename(name), rewrite(old.read(name)))
    assert "row 2, column due, value '#N/A'" in refusal(case)
    settings = '[columns]\ndue = ""\n[tables.demand]\nhidden_rows = "skip"'
    assert orders(case, None, settings) == [("Elm", "Diesel", 100, 168)]


def test_serial_dates_from_1904(case):
    day = (dt.date(2026, 3, 2) - dt.date(1904, 1, 1)).days
    workbook(case, [(*CLEAN[0][:3], day), (*CLEAN[1][:3], day + 1)], {"date_1904": True})
    assert orders(case) == CLEAN


def test_a_workbook_with_several_likely_sheets_names_them(case):
    book = openpyxl.Workbook()
    for name, rows in (("Week 9", []), ("Week 10", CLEAN)):
        sheet = book.create_sheet(name)
        for row in (HEADER, *rows):
            sheet.append(row)
    book.save(case / "demand.xlsx")
    assert "Week 9, Week 10" in refusal(case)
    assert orders(case, None, '[tables.demand]\nsheet = "Week 10"') == CLEAN


@pytest.mark.parametrize(
    ("suffix", "compress"),
    [
        ("gz", gzip.compress),
        ("bz2", lambda data: bz2.compress(data, 1)),
        ("xz", lzma.compress),
        ("zst", lambda data: pa.compress(data, "zstd", asbytes=True)),
    ],
)
def test_compressed_text(case, suffix, compress):
    (case / f"demand.csv.{suffix}").write_bytes(compress(dated(24, 48).encode()))
    assert orders(case) == CLEAN


def test_a_folder_from_spark_has_its_times_in_utc(case):
    frame = pd.DataFrame(CLEAN, columns=HEADER)
    frame["due"] = pd.Timestamp("2026-03-02 05:00") + pd.to_timedelta(frame["due"], "h")
    frame.to_parquet(
        case / "demand.parquet", partition_cols=["product"], use_deprecated_int96_timestamps=True
    )
    assert orders(case, None, 'timezone = "Europe/Berlin"\nday_start = "06:00"') == CLEAN


@pytest.mark.parametrize("zone", ["UTC", "Europe/Berlin"])
@pytest.mark.parametrize("int96", [True, False])
def test_midnights_with_a_zone_are_dates(case, zone, int96):
    frame = pd.DataFrame(CLEAN, columns=HEADER)
    frame["due"] = pd.date_range("2026-03-02", periods=2, tz=zone)
    frame.to_parquet(case / "demand.parquet", use_deprecated_int96_timestamps=int96)
    assert orders(case, None, 'timezone = "Europe/Berlin"') == CLEAN


def test_columns_of_other_types_matter_only_if_they_are_used(case):
    table = pa.Table.from_pandas(pd.DataFrame(CLEAN, columns=HEADER))
    table = table.append_column("id", pa.array([uuid.uuid4().bytes] * 2, pa.uuid()))
    table = table.append_column("extra", pa.array(["{}"] * 2, pa.json_()))
    pq.write_table(
        table.append_column("blob", pa.array([b"\xff\xfe"] * 2)), case / "demand.parquet"
    )
    assert orders(case) == CLEAN
    assert sum("is not used" in warning for warning in load(case).warnings) == 3
    assert "neither text nor" in refusal(
        case, None, '[columns.demand]\nblob = "late_cost (USD/m3/h)"'
    )


LOGS = [
    "_delta_log/0.json",
    ".hoodie/a",
    "_spark_metadata/0",
    "_started_1",
    "metadata/1.metadata.json",
    "base_0000002/bucket_0",
]
UNFINISHED = ["_temporary/0/a", ".spark-staging-1/a", "__magic_job-1/a", ".hive-staging_hive_1/a"]


@pytest.mark.parametrize("log", [*LOGS, *UNFINISHED])
def test_a_folder_whose_parts_may_not_all_count_is_refused(case, log):
    (marker := case / "demand" / log).parent.mkdir(parents=True)
    pd.DataFrame(CLEAN, columns=HEADER).to_parquet(case / "demand" / "part-0.parquet")
    marker.touch()
    assert ("not finished" if log in UNFINISHED else "no longer count") in refusal(case)


@pytest.mark.parametrize("log", ["metadata/v1.metadata.json", "data/_delta_log/0.json"])
def test_one_partition_of_a_table_with_a_log_is_refused(case, tmp_path, log):
    (day := tmp_path / "table" / "data" / "snapshot=2026-03-02").mkdir(parents=True)
    pd.DataFrame(CLEAN, columns=HEADER).to_parquet(day / "part-0.parquet")
    settings = f'[tables.demand]\nurl = "file://{day.parent}/snapshot={{date}}"'
    assert orders(case, None, settings) == CLEAN
    (marker := tmp_path / "table" / log).parent.mkdir()
    marker.touch()
    assert "no longer count" in refusal(case)


def test_the_parts_of_an_ordered_table_are_read_by_their_numbers(case):
    (case / "fixed_batches").mkdir()
    for n in range(12):
        batch = pd.DataFrame({"product": ["Diesel"], "volume": [20_000 + n]})
        batch.to_parquet(case / "fixed_batches" / f"part-{n}.parquet")
    batches = load(case, dated(24, 48)).problem.fixed_batches
    assert [batch.volume for batch in batches] == list(range(20_000, 20_012))


def test_partitions_that_lose_the_order_of_the_line_fill_are_refused(case):
    pd.read_csv(case / "linefill.csv").to_parquet(case / "linefill", partition_cols=["product"])
    (case / "linefill.csv").unlink()
    assert "order of this table's rows" in refusal(case, dated(24, 48))


@pytest.mark.parametrize("name", ["outages.json", "outages"])
def test_what_is_named_like_a_table_is_never_passed_over(case, name):
    (case / name).write_text("{}") if "." in name else (case / name).mkdir()
    assert "named like" in refusal(case, dated(24, 48))


def test_tariffs_follow_the_local_clock_when_it_changes(case):
    source = pd.read_csv(case / "stations.csv")["station"][0]
    (case / "tariffs.csv").write_text(f"station,start,end,factor\n{source},06:00,12:00,7\n")
    load(case, dated(24, 48), 'timezone = "Europe/Berlin"')
    (tariff,) = batchline.load_case(case, "2026-03-28").problem.tariffs
    hours = batchline.load_case(case).problem.slot_hours
    assert hours == 6
    assert tariff.factors[:8] == pytest.approx((1, 7, 1, 1, 2, 6, 1, 1))

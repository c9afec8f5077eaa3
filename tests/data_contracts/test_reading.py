"""Each way of saving a table, with the value that must be read."""

import csv
import datetime as dt
import zipfile
from random import Random

import openpyxl
import pytest

import batchline
from batchline.data_contracts.definitions import limits
from batchline.data_contracts.reading.times import time_of_day
from tests.data_contracts.saving import Style, grid, save
from tests.support import DATA, append, cli, cli_json, edit

HEADER = "station,product,volume,due"


@pytest.fixture
def case(example):
    return example("regional-week")


def load(case, date="2026-03-02"):
    return batchline.load_case(case, date)


def orders(case, text=None, settings="", encoding="utf-8", date="2026-03-02"):
    """The volume and due hour of each order."""
    if text:
        (case / "demand.csv").write_bytes(text.encode(encoding))
    append(case / "pipeline.toml", settings)
    return [(row["volume"], row["due"]) for row in load(case, date).to_dict()["demand"]]


def problems(case, text=None, settings="", **options):
    with pytest.raises(batchline.InputError) as raised:
        orders(case, text, settings, **options)
    return raised.value.problems


@pytest.mark.parametrize("folder", sorted((DATA / "as-saved").iterdir()), ids=lambda f: f.name)
def test_cases_as_saved_validate_like_the_clean_one(case, folder):
    assert cli("validate", folder, "--json").stdout == cli("validate", case, "--json").stdout


@pytest.mark.parametrize("seed", range(25))
def test_a_case_saved_in_any_mix_of_forms_reads_back_equal(example, seed):
    case, rng = example("trunk-fortnight"), Random(seed)
    for path in case.glob("*.csv"):
        path.write_text(
            path.read_text()
            .replace("Alder", "São Paulo")
            .replace("Elm", "NA")
            .replace("Fir", "007")
            .replace("Premium", "92#")
        )
    clean, order = load(case).to_dict(), rng.choice(["day_first", "month_first"])
    append(case / "pipeline.toml", f'date_order = "{order}"\nencoding = "cp1252"')
    for path in sorted(case.glob("*.csv")):
        rows, style = list(csv.DictReader(path.read_text().splitlines())), Style.random(rng)
        style.dates = order if style.dates.endswith("first") else style.dates
        path.unlink()
        stem = path.stem.replace("_", " ").title() if style.untidy else path.stem
        save(case / f"{stem}.{style.suffix}", grid(path.stem, rows, style, rng), style)
    assert load(case).to_dict() == clean
    assert {"São Paulo", "NA", "007"} <= {row["station"] for row in clean["stations"]}


@pytest.mark.parametrize(
    ("header", "cell", "volume"),
    [
        ("volume", "12400.5", 12400.5),
        ("volume", '"12,400"', 12400),
        ("volume", '"12.400,5"', 12400.5),
        ("volume", "12 400", 12400),
        ("volume", "12\u202f400", 12400),
        ("volume", "12'400", 12400),
        ("volume", '"1,24,000"', 124000),
        ("volume", "1.24E+04", 12400),
        ("volume", "3.000E+03", 3000),
        ("volume", "0.125", 0.125),
        ("volume", "1000 litres", 1),
        ("Volume (bbl)", "1000", 158.987294928),
        ("Volume [L]", "1000", 1),
        ("volume_gal", "1000", 3.785411784),
        ("VOLUME (1000 m³)", "2", 2000),
    ],
)
def test_numbers_and_units(case, header, cell, volume):
    assert orders(case, f"station,product,{header}\nElm,Jet,{cell}") == [(volume, 168)]


@pytest.mark.parametrize("delimiter", ",;\t")
def test_an_ambiguous_number_names_the_setting_that_settles_it(case, delimiter):
    text = "station,product,volume\nElm,Jet,12.400".replace(",", delimiter)
    (found,) = problems(case, text)
    assert (found.row, found.value) == (2, "12.400")
    assert "decimal_mark" in found.remedy
    edit(case / "pumping_costs.csv", ".", "")
    assert orders(case, text, 'decimal_mark = ","') == [(12400, 168)]


def test_one_clear_number_settles_its_column(case):
    assert orders(case, "station;product;volume\nElm;Diesel;12.400\nElm;Jet;7,5") == [
        (12400, 168),
        (7.5, 168),
    ]


@pytest.mark.parametrize(
    ("header", "cell", "words"),
    [
        ("volume (t)", "5", "mass"),
        ("volume (furlongs)", "5", "not a known unit"),
        ("volume (m3/h)", "5", "a rate"),
        ("volume", "inf", "not a finite"),
        ("volume", "NaN", "not a finite"),
        ("volume", "1e999", "not a finite"),
        ("volume", "#REF!", "spreadsheet error"),
        ("volume", "(5)", "negative"),
        ("volume", "1.2.3", "not a number"),
        ("volume", "12,400", "more cells"),
        ("volum", "5", "Did you mean 'volume'"),
        ("volume,Deu", "5,24", "Did you mean 'due'"),
        ("volume,Volume", "5,5", "Two columns"),
    ],
)
def test_what_cannot_be_read_is_refused(case, header, cell, words):
    (found,) = problems(case, f"station,product,{header}\nElm,Jet,{cell}")
    assert words in found.problem


@pytest.mark.parametrize(
    ("cell", "hour"),
    [
        ("25", 24),
        ("2 d", 48),
        ("2026-03-03", 48),
        ("2026-03-03 12:00", 36),
        ("2026-03-03T12:00:00+06:00", 30),
        ("2026/3/3 24:00", 48),
        ("03/03/2026", 48),
        ("3 March 2026", 48),
        ('"Mar 3, 2026 6:00 PM"', 42),
        ("03-Mar-26", 48),
        ("46084", 48),
        ("46084.5", 36),
        ("20260303", 48),
        ("2026-02-01", 0),
    ],
)
def test_times(case, cell, hour):
    assert orders(case, f"{HEADER}\nElm,Jet,5,{cell}") == [(5, hour)]


@pytest.mark.parametrize(
    ("cell", "hour"),
    [
        ("5:30 pm", 17.5),
        ("12 a.m.", 0),
        (dt.time(17, 30), 17.5),
        (dt.timedelta(hours=24), 24),
        (dt.datetime(1900, 1, 1), 0),
        (0.25, 6),
    ],
)
def test_times_of_day(cell, hour):
    assert time_of_day(cell) == hour


def test_a_code_that_a_format_pads_with_zeros_is_read_as_shown(case):
    for table in ("stations", "demand"):
        edit(case / f"{table}.csv", "Elm", "007")
    (case / "demand.csv").unlink()
    book = openpyxl.Workbook()
    book.active.append(HEADER.split(","))
    book.active.append([7, "Jet", 5, dt.timedelta(hours=48)])
    book.active["A2"].number_format = "000"
    book.save(case / "demand.xlsx")
    assert orders(case) == [(5, 48)]
    assert (
        "no sheet 'Orders'" in problems(case, None, '[tables.demand]\nsheet = "Orders"')[0].problem
    )


def test_the_whole_column_decides_between_day_and_month(case):
    text = f"{HEADER}\nElm,Jet,5,04/03/2026"
    assert "date_order" in problems(case, text)[0].remedy
    assert orders(case, f"{text}\nElm,Jet,7,28/02/2026") == [(7, 0), (5, 72)]
    assert orders(case, f"{HEADER}\nElm,Jet,5,03/04/2026", 'date_order = "month_first"') == [
        (5, 72)
    ]


@pytest.mark.parametrize(("date", "hour"), [("2026-03-29", 23), ("2026-10-25", 25)])
def test_a_day_with_a_change_of_clocks(case, date, hour):
    edit(case / "pipeline.toml", "slot_hours = 6", "slot_hours = 1")
    assert orders(case, f"{HEADER}\nElm,Jet,5,{date}", 'timezone = "Europe/Berlin"', date=date) == [
        (5, hour)
    ]


def test_a_time_that_comes_twice_is_taken_on_the_safe_side_and_one_that_never_comes_is_refused(
    case,
):
    edit(case / "pipeline.toml", "slot_hours = 6", 'slot_hours = 1\ntimezone = "Europe/Berlin"')
    (case / "outages.csv").write_text(
        "station,stops,start,end\nElm,deliver,2026-10-25 02:00,2026-10-25 02:00"
    )
    (outage,) = load(case, "2026-10-25").problem.outages
    assert (outage.start, outage.end) == (2, 3)
    assert "does not exist" in problems(case, f"{HEADER}\nElm,Jet,5,2026-03-29 02:30")[0].problem


@pytest.mark.parametrize(
    ("name", "page"),
    [("São Paulo", "cp1252"), ("Płock", "cp1250"), ("Нижний Новгород", "cp1251"), ("兰州", "gbk")],
)
def test_windows_code_pages(case, name, page):
    for table in ("stations", "demand"):
        path = case / f"{table}.csv"
        path.write_bytes(path.read_text().replace("Elm", name).encode(page))
    assert f'"{page}" for' in problems(case)[0].remedy
    (case / "products.csv").write_bytes((case / "products.csv").read_text().encode("utf-16"))
    append(case / "pipeline.toml", f'encoding = "{page}"\nbatch_names = "ł{{number}}"')
    loaded = load(case)
    assert (loaded.problem.stations[-1].name, loaded.settings.batch_names) == (name, "ł{number}")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_encodings_of_the_settings(case, encoding):
    path = case / "pipeline.toml"
    path.write_bytes(
        path.read_text().replace("regional-week", "Süd").replace("\n", "\r").encode(encoding)
    )
    assert load(case).name == "Süd"


def test_a_companys_own_column_names(case):
    mapping = '[columns]\n"Qty" = "volume"\n"Due in" = ""\n[columns.demand]\n"Terminal" = "station"'
    assert orders(case, "Terminal,product,Qty (l),Due in\nElm,Jet,5000,3", mapping) == [(5, 168)]


def test_a_total_row_is_dropped_but_a_station_called_total_is_not(case):
    assert orders(case, f"{HEADER}\nAlder,Jet,5,24\nTotal,,5,") == [(5, 24)]
    edit(case / "stations.csv", "Elm", "Total")
    assert orders(case, f"{HEADER}\nTotal,Jet,5,24") == [(5, 24)]


def test_a_row_of_units_and_a_total_without_a_label(case):
    text = f"{HEADER}\n,,(l),d\nElm,Diesel,5000,1\nＥｌｍ,Jet,7000,2\n,,12000,"
    assert orders(case, text) == [(5, 24), (7, 48)]
    assert problems(case, text.replace("12000", "900"))[0].row == 5


def test_utf_8_with_a_stray_byte_is_refused(case):
    (case / "products.csv").write_bytes("product,min_batch\nSüß-Öl,5\n".encode() + b"caf\xe9,5")
    assert "known encoding" in problems(case)[0].problem


def workbook(case, *rows):
    (case / "demand.csv").unlink()
    book = openpyxl.Workbook()
    for row in (["Orders"], HEADER.split(","), *rows):
        book.active.append(row)
    book.save(case / "Demand.xlsx")


def test_excel_dates(case):
    workbook(
        case, ["Elm", "Jet", 5, dt.date(2026, 3, 3)], ["Elm", "Jet", 7, dt.datetime(2026, 3, 3)]
    )
    assert orders(case) == [(12, 48)]  # nothing but midnights, so dates


def test_among_times_of_day_a_midnight_is_a_time(case):
    times = dt.datetime(2026, 3, 3), dt.datetime(2026, 3, 3, 12)
    workbook(case, ["Elm", "Jet", 5, times[0]], ["Elm", "Jet", 7, times[1]])
    assert orders(case) == [(5, 24), (7, 36)]


def test_error_cells_and_formulas_without_a_value_are_errors_at_their_cell(case):
    workbook(case, ["Elm", "Jet", "#DIV/0!", 24], [], ["Elm", "Jet", 5, "=2*12"])
    assert [(p.row, p.column, p.value) for p in problems(case)] == [
        (3, "volume", "#DIV/0!"),
        (5, "due", "=2*12"),
    ]


@pytest.mark.parametrize("name", ["trunk-month", "daily"])
def test_the_example_workbook_is_the_same_case(example, tmp_path, name):
    cli("example", name, tmp_path / "book", "--xlsx")
    assert not list((tmp_path / "book").rglob("*.csv"))
    book, folder = load(tmp_path / "book"), load(example(name))
    assert book.problem == folder.problem
    assert book.settings.look_ahead_hours


def test_two_files_for_one_table_and_a_misspelt_file(case):
    (case / "DEMAND.tsv").write_text("station\tproduct\tvolume\n")
    (case / "tank.csv").write_text("station\n")
    assert [p.problem for p in problems(case)] == [
        "The demand table is also in demand.csv.",
        "This is not a table's name. Did you mean 'tanks'?",
    ]


@pytest.mark.parametrize("text", ["", "\ufeff\r\n", ",,\n"])
def test_a_blank_optional_table_is_not_taken_in_silence(case, text):
    (case / "tanks.csv").write_text(text)
    loaded = load(case)
    assert loaded.problem.tanks == ()
    assert "tanks.csv is blank" in loaded.warnings[0]


def test_a_line_fill_off_by_meter_error_is_scaled_and_beyond_it_refused(case):
    edit(case / "linefill.csv", "8500", "8600")
    loaded = load(case)
    assert sum(batch.volume for batch in loaded.problem.linefill) == pytest.approx(
        163_500, abs=1e-6
    )
    assert "scaled" in loaded.warnings[0]
    (found,) = problems(case, settings="linefill_tolerance = 0.0001")
    assert "163,600" in found.problem and "163,500" in found.problem


def test_limits_on_size(case, monkeypatch):
    (case / "products.csv").write_text(
        "product,min_batch\n" + "".join(f"P{n},1\n" for n in range(201))
    )
    edit(case / "pipeline.toml", "slot_hours = 6", "slot_hours = 0.01")
    monkeypatch.setattr(limits, "SLOTS", 10_000)
    monkeypatch.setattr(limits, "FILE_BYTES", 50_000)
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 500_000)
    monkeypatch.setattr(limits, "ROWS_READ", 500)
    (case / "demand.csv").write_text(HEADER + "\nElm,Jet,5,24" * 600)
    (case / "outages.csv").write_text("x" * 50_001)
    with zipfile.ZipFile(case / "tanks.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 600_000)
    text = " ".join(p["problem"] for p in cli_json("validate", case, code=2)["problems"])
    for words in ("201 rows", "16800 slots", "more than 500 rows", "larger than", "unpacks to"):
        assert words in text


@pytest.mark.parametrize("content", [b"", b"PK\x03\x04junk", b"PAR1junk", bytes(range(256))])
def test_a_damaged_file(case, content):
    (case / "demand.csv").write_bytes(content)
    assert [p.file for p in problems(case)] == ["demand.csv"]

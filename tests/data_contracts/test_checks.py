import pandas as pd
import pytest

import batchline
from batchline.data_contracts.case import Case
from tests.support import append, cli, cli_json, edit

FAULTS = [
    ("stations", "Coast,0,", "Coast,5,", "not at 0"),
    ("stations", "Coast,0,yes", "Coast,0,no", "does not inject"),
    ("stations", "Grove,158000,no,yes", "Grove,158000,no,no", "does not deliver"),
    ("stations", "Birch,41000", "Birch,22000", "Another station is at this position"),
    ("stations", "Birch,", "alder,", "earlier row has the same station"),
    ("stations", "Hub,60000,yes,yes,600", "Hub,60000,yes,yes,1600", "above max_rate"),
    (
        "stations",
        "Hub,60000,yes,yes,600,1200,",
        "Hub,60000,yes,yes,600,1200,500",
        "could never pump",
    ),
    ("stations", "Hub,60000,yes", "Hub,60000,maybe", "neither yes nor no"),
    ("products", "Jet,3000", "Jet,0", "not above 0"),
    ("products", "Jet,3000", " ,3000", "cell is empty"),
    ("interfaces", "Jet,Diesel,24000,no\n", "", "no row for Jet followed by Diesel"),
    ("interfaces", "Jet,Diesel,24000", "Jet,Diesel,", "needs a cost"),
    ("pumping_costs", "Hub,Jet,3.28\n", "", "no pumping cost for Jet at Hub"),
    ("inventory", "Hub,Jet", "Alder,Jet", "not a source"),
    ("demand", "Fir,Jet", "Inland,Jet", "not a depot"),
    ("demand", "Fir,Jet", "Fur,Jet", "Did you mean 'Fir'"),
    ("demand", "Fir,Jet,3200", "Fir,Jet,1e12", "times the line's volume"),
    ("linefill", "B1,", "b2,", "earlier row has the same batch"),
    ("tanks", "Fir,Jet,2000,1000", "Fir,Jet,2000,9000", "above max_volume"),
    ("outages", "180,186", "186,180", "not after the start"),
    ("outages", "inject,180", "injct,180", "Did you mean 'inject'"),
]


@pytest.mark.parametrize(("table", "old", "new", "words"), FAULTS)
def test_a_fault_in_a_table(example, table, old, new, words):
    case = example("trunk-fortnight")
    edit(case / f"{table}.csv", old, new)
    with pytest.raises(batchline.InputError, match=words):
        batchline.load_case(case)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("alow_idle = false", "Did you mean 'allow_idle'"),
        ('timezone = "Europe/Berln"', "Did you mean 'Europe/Berlin'"),
        ("late_cost = nan", "out of range"),
        ("late_cost = true", "not a number"),
        ('day_start = "25:00"', "not a time of day"),
        ("late_cost = 0,5", "not valid TOML"),
        ('[columns]\nQty = "volme"', "Did you mean 'volume'"),
        ("timezone = [1]", "not a piece of text"),
        ("frozen_hours = 0.001", "out of range"),
        ("frozen_hours = 500", "above horizon_hours"),
        ("linefill_tolerance = 1", "above 0.1"),
        ("max_missed = 5", "above 1"),
        ('encoding = "klingon"', "not a known encoding"),
        ('date_order = "ymd"', 'Use "day_first" or "month_first"'),
        ("columns = 3", "not a section"),
        ('[columns.demnd]\nQty = "volume"', "Did you mean 'demand'"),
        ("Slot-Hours = 10", "given twice"),
        ("tables = 3", "not a section"),
        ('[tables.demand]\nshet = "Orders"', "Did you mean 'sheet'"),
        ("[tables.demand]\nsheet = 3", "not a piece of text"),
        ("[tables.demand]\nkeep = { Region = [[1]] }", "not a name"),
        ('[tables.demand]\nhidden_rows = "skp"', "Did you mean 'skip'"),
        ('[tables.demand]\nquery = "SELECT 1"', "Give query and database"),
        ("rate_change_cost = -1", "out of range"),
        ("[densities]\nA = 840", "out of range"),
    ],
)
def test_a_fault_in_the_settings(example, line, words):
    case = example("paper-1")
    append(case / "pipeline.toml", line)
    with pytest.raises(batchline.InputError, match=words) as raised:
        batchline.load_case(case)
    assert raised.value.problems[0].row == 12


@pytest.mark.parametrize(
    ("table", "text", "words"),
    [
        ("products", "product,min_batch", "has no rows"),
        (
            "stations",
            "station,position,injects,delivers,min_rate,max_rate\nL1,0,yes,no,1,2",
            "the origin and a depot",
        ),
        ("demand", 'station,product,volume\nD1,"A,5\nD2,A,5\n', "quote is opened"),
        ("demand", "station,product,volume\nD1,A\a,5", "control character"),
        (
            "demand",
            "station,product,volume,due\nD1,A,5,March 3 10:00",
            "lacks a day, a month or a year",
        ),
        ("demand", "station,product,volume,due\nD1,A,5,1926-03-03", "far from any plan"),
        ("demand", "station,product,volume,due\nD1,A,5,2026-13-03 10:00", "neither hours nor"),
        ("demand", "station,product,volume,due\nD1,A,5,2026-03-03 10:00 XYZ", "neither hours nor"),
        ("demand", "station,product,volume,due\nD1,A,5,13/03/2026\nD1,A,5,03/14/2026", "both day"),
        ("demand", "station,product,volume,due (UTC)\nD1,A,5,10", "from a clock"),
        ("interfaces", "leading,trailing,cost (USD/m3)\nA,B,5", "for each interface"),
        ("pumping_costs", "station,product,cost (beads)\nL1,A,5", "not a currency"),
        ("tariffs", "station,start,end,factor\nL1,8,12,2\nL1,10,14,3", "overlap"),
        ("tariffs", "station,start,end,factor\nL1,1700,2100,2", "not a time of day"),
        ("tariffs", "station,start,end,factor\nL1,2026-03-02 17:00,21:00,2", "Only one of"),
        ("tariffs", "station,start,end,factor\nL1,2026-03-03,2026-03-02,2", "not after"),
    ],
)
def test_a_table_that_is_wrong_throughout(example, table, text, words):
    case = example("paper-1")
    (case / f"{table}.csv").write_text(text)
    with pytest.raises(batchline.InputError, match=words):
        batchline.load_case(case)


def test_a_folder_that_is_no_case_or_lacks_a_table_is_named(example, tmp_path):
    assert "batchline example" in cli("validate", tmp_path / "nowhere", code=2).stderr
    case = example("paper-1")
    (case / "products.csv").unlink()
    assert "products" in cli("validate", case, code=2).stderr
    (case / "pipeline.toml").unlink()
    assert "no pipeline.toml" in cli("validate", case, code=2).stderr


def test_rows_of_one_depot_and_product_agree_on_their_costs(example):
    case = example("paper-1")
    (case / "demand.csv").write_text("station,product,volume,backorder_cost\nD1,A,5,7\nD1,A,6,\n")
    (merged,) = batchline.load_case(case).problem.demand
    assert (merged.volume, merged.backorder_cost) == (11, 7)
    append(case / "demand.csv", "D1,A,6,8")
    with pytest.raises(batchline.InputError, match="another cost"):
        batchline.load_case(case)


def test_every_problem_is_listed_at_once_and_nothing_is_stored(example, tmp_path):
    case = example("paper-1")
    edit(case / "demand.csv", "D1,A,60\nD2,A,60", "D1,A,lots\nD2,A,-1")
    edit(case / "inventory.csv", "L2,C", "L9,C")
    edit(case / "pipeline.toml", "slot_hours = 10\n", "")
    found = cli_json("solve", case, "--out", tmp_path / "out", code=2)["problems"]
    assert [(p["file"], p["row"], p["column"], p["value"]) for p in found] == [
        ("demand.csv", 2, "volume", "lots"),
        ("demand.csv", 3, "volume", "-1"),
        ("inventory.csv", 7, "station", "L9"),
        ("pipeline.toml", None, "slot_hours", None),
    ]
    assert all(p["remedy"] for p in found)
    assert not (tmp_path / "out").exists()
    assert "Traceback" not in cli("validate", case, code=2).output


def test_times_snap_to_the_safe_side(example):
    case = example("paper-2")  # slots of 8.5 h, the last ending at 119
    (case / "demand.csv").write_text(
        "station,product,volume,due\nD1,A,1,16\nD1,A,2,127\nD1,A,3,128\nD1,A,4,-3"
    )
    (case / "inventory.csv").write_text("station,product,volume,available\nL1,A,5,1\n")
    (case / "outages.csv").write_text("station,stops,start,end\nL1,inject,9,18\n")
    loaded = batchline.load_case(case)
    document = loaded.to_dict()
    assert [(row["volume"], row["due"]) for row in document["demand"]] == [
        (4, 0),
        (1, 8.5),
        (2, 119),
    ]
    assert document["inventory"][0]["available"] == 8.5
    assert (document["outages"][0]["start"], document["outages"][0]["end"]) == (8.5, 25.5)
    assert "left out" in loaded.warnings[0]


def test_a_case_can_be_rebuilt_from_its_document(example):
    case = batchline.load_case(example("trunk-month"))
    assert Case.from_dict(case.to_dict()).problem == case.problem


def test_a_days_tables_replace_the_cases_and_no_other_day_stands_in(example):
    case = example("daily")
    (case / "2026-03-03" / "products.csv").write_text("product,min_batch\nGasoline,9\nDiesel,9\n")
    assert batchline.load_case(case, "2026-03-03").problem.products[0].min_batch == 9
    assert batchline.load_case(case, "2026-03-04").problem.products[0].min_batch == 2000
    (case / "2026-03-04" / "tanks.csv").rename(case / "tanks.csv")
    assert (
        "day's tanks table is missing"
        in cli("validate", case, "--date", "2026-03-04", code=2).stderr
    )
    assert "no folder for this date" in cli("validate", case, "--date", "2026-04-01", code=2).stderr


def test_a_table_can_be_read_from_elsewhere(example, tmp_path):
    case, other = example("paper-1"), tmp_path / "other.txt"
    other.write_text("station,product,volume\nD1,A,7\n")
    assert cli_json("validate", case, "--table", f"demand={other}")["demand"][0]["volume"] == 7
    assert (
        "Did you mean 'demand'" in cli("validate", case, "--table", f"demnd={other}", code=2).stderr
    )


@pytest.mark.slow
def test_any_column_may_be_empty_without_a_crash(example):
    case = example("branched")
    (case / "actuals.csv").write_text("start,end,station,action,product,volume\n0,6,A,inject,B,1")
    for path in sorted(case.glob("*.csv")):
        table = pd.read_csv(path, dtype=str)
        for column in table:
            table.assign(**{column: ""}).to_csv(path, index=False)
            with pytest.raises(batchline.InputError):
                batchline.load_case(case)
        table.to_csv(path, index=False)

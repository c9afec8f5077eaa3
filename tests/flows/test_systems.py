"""Everything that works on a line works on a system: its tables, its days and its report."""

import shutil

import pandas as pd
import pytest

import batchline
from batchline.data_contracts.examples import FOLDER
from batchline.data_contracts.inputs.side_tables import read_operations
from batchline.pipeline_model.problem.operations import joined, shifted, window
from batchline.pipeline_model.replay import replay
from tests.flows.conftest import query
from tests.flows.test_readers import number
from tests.flows.test_what_happened import by_batch, write_meters
from tests.support import DATA, append, bundled, cli, cli_json, edit

SCHEDULE = DATA / "schedules" / "system.csv"
DAY = ("--date", "2026-03-02")
FAULTS = {
    "a line with no source": ("stations", "ValleyPumps,0,yes", "ValleyPumps,0,no", 8),
    "a line that starts further on": ("stations", "Northworks,0,", "Northworks,50,", 6),
    "a farm with no tanks": ("stations", "Valley,Midland", "Valley,Blender", 8),
    "a farm that points elsewhere": ("stations", "Valley,Midland", "Valley,NorthGate", 8),
    "an unknown farm": ("stations", "Valley,Midland", "Valley,Midlands", 8),
    "a side stream at a depot": ("stations", "400,400,,,", "400,400,yes,,", 3),
    "orders beside a farm": ("demand", "Orchard,Diesel", "NorthGate,Diesel", 8),
    "supply beside a farm": ("inventory", "Northworks,Diesel,4000", "ValleyPumps,Diesel,4000", 10),
    "a batch in two trees": ("linefill", "F1,", "T1,", 4),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_system_names_its_row(example, fault):
    table, old, new, row = FAULTS[fault]
    case = example("system")
    edit(case / f"{table}.csv", old, new)
    problems = cli_json("validate", case, code=2)["problems"]
    assert {(problem["file"], problem["row"]) for problem in problems} == {(f"{table}.csv", row)}


def test_a_farm_is_matched_like_any_name_and_a_missing_cost_is_refused(example):
    case = example("system")
    edit(case / "stations.csv", "Valley,Midland", "Valley, MIDLAND ")
    assert batchline.load_case(case).problem.stations == bundled("system").problem.stations
    edit(case / "pumping_costs.csv", "ValleyPumps,Jet,1.2\n", "")
    with pytest.raises(batchline.InputError, match=r"ValleyPumps can pump Jet .* no pumping cost"):
        batchline.load_case(case)


def test_the_published_formulation_refuses_a_system_by_name():
    refusal = cli_json("solve", FOLDER / "system", "--formulation", "published", code=2)
    assert "lines of their own, tanks_at, side_stream" in refusal["message"]


def test_a_rounded_schedule_is_repaired_to_the_same_batches(tmp_path):
    table = pd.read_csv(SCHEDULE).round({"start_hour": 1, "end_hour": 1})
    table["volume"] = [float(f"{volume:.3g}") for volume in table["volume"]]
    table.to_csv(tmp_path / "mine.csv", index=False)
    case = FOLDER / "system"
    summary = cli_json("repair", case, tmp_path / "mine.csv", "--out", tmp_path / "out")
    valid = read_operations(tmp_path / "out" / "operations.csv", bundled("system"))
    given = read_operations(SCHEDULE, bundled("system"))
    assert by_batch(valid, "inject") == pytest.approx(by_batch(given, "inject"), rel=0.03)
    assert summary["total_cost"] == pytest.approx(
        cli_json("check", case, SCHEDULE)["total_cost"], rel=0.05
    )


@pytest.fixture
def daily_system(example):
    """Two days with the same snapshots. Only the first has a line fill."""
    case = example("system")
    append(case / "pipeline.toml", "frozen_hours = 12")
    for day in ("2026-03-02", "2026-03-03"):
        (case / day).mkdir()
        for table in ("inventory", "demand", "tanks"):
            shutil.copy(case / f"{table}.csv", case / day)
    shutil.move(case / "linefill.csv", case / "2026-03-02")
    for table in ("inventory", "demand", "tanks"):
        (case / f"{table}.csv").unlink()
    return case


@pytest.mark.slow
def test_an_adopted_day_is_planned_on_from_meters_and_carried(daily_system, db):
    cli("adopt", daily_system, SCHEDULE, *DAY, "--db", db)
    morning = batchline.load_plan(db)
    write_meters(daily_system / DAY[1] / "actuals.csv", window(morning.operations, 0, 16), 0.002)
    later = batchline.solve(batchline.load_case(daily_system, DAY[1]), db=db, at=16, time_limit=3)
    assert later.summary["meter_differences"]
    batchline.save_plan(later, db)
    next_day = batchline.solve(batchline.load_case(daily_system, "2026-03-03"), db=db, time_limit=3)
    batchline.save_plan(next_day, db)
    whole = joined(
        [*window(later.operations, 0, 8), *shifted(window(next_day.operations, 0, 96), 8)]
    )
    # Each day's stocks are its own snapshot, so only the rules of the pipes run on.
    assert {v.rule for v in replay(later.case.problem, whole).violations} <= {10, 11, 16}
    lines = query(db, "SELECT DISTINCT line FROM current_linefill ORDER BY line")
    assert lines == [("North",), ("Valley",), (None,)]


@pytest.mark.slow
def test_simulated_days_join_into_one_valid_schedule():
    days = "--days", 3, "--horizon-hours", 120, "--look-ahead-hours", 48, "--frozen-hours", 12
    summary = cli_json(
        "simulate", FOLDER / "system", *days, "--time-limit", 2, "--against", SCHEDULE
    )
    assert summary["valid"]
    assert summary["against"]["like_for_like"]["a"]["pumped_volume"] > 0


def test_a_hedged_plan_keeps_every_rule_in_each_scenario():
    plan = batchline.solve(bundled("system"), scenarios=4, spread=0.2, time_limit=3)
    assert len(plan.case.problem.scenarios) == 4
    assert replay(plan.case.problem, plan.operations).violations == ()


@pytest.mark.slow
def test_sweep_and_why_take_a_system():
    case = FOLDER / "system"
    swept = cli_json("sweep", case, "--set", "demand_scale=1,3", "--time-limit", 2)
    assert swept[1]["ordered_volume"] == pytest.approx(3 * swept[0]["ordered_volume"])
    found = cli_json("why", case, "--limits", 40, "--time-limit", 4)
    tried = {(row["kind"], row["station"]) for row in (*found["limits"], *found["no_gain"])}
    assert ("tank", "Midland") in tried
    assert ("supply", "ValleyPumps") not in tried


def test_the_report_draws_each_line_and_what_goes_through_the_farm(visit, example, tmp_path):
    case = example("system")
    orders = pd.read_csv(case / "demand.csv")
    orders.assign(shipper="Acme").to_csv(case / "demand.csv", index=False)
    cli("check", case, SCHEDULE, *DAY, "--out", tmp_path / "out")
    page = visit(tmp_path / "out" / "report.html")
    assert page.locator("#batch-chart .title").all_text_contents() == [
        "Main line",
        "North",
        "Valley",
    ]
    assert page.locator("#line-chart .farm-link").count() == 2
    moved = pd.read_csv(SCHEDULE).query("product == 'Diesel'").groupby("station")["volume"].sum()
    page.select_option("#product", "Diesel")
    ways = dict(text.split(": ") for text in page.locator("#farm-tanks .way").all_text_contents())
    expected = dict(moved[["Midland", "NorthGate", "ValleyPumps"]])
    assert {name: number(volume) for name, volume in ways.items()} == pytest.approx(expected, abs=1)
    levels = pd.read_csv(tmp_path / "out" / "tank_levels.csv")
    last = levels.query("station == 'Midland' and product == 'Diesel'")["level"].iloc[-1]
    transmix = 16000 + moved["Midland"] + moved["NorthGate"] - moved["ValleyPumps"] - 7000 - last
    assert 0 <= transmix <= 100

    statements = pd.read_csv(tmp_path / "out" / "shipper_statements.csv")
    came = pd.read_csv(tmp_path / "out" / "shipper_arrivals.csv")["volume"].sum()
    assert came == pytest.approx((statements["delivered"] - statements["from_stock"]).sum())


def test_power_takes_a_line_of_its_own(tmp_path):
    (pipes := tmp_path / "pipes.csv").write_text(
        "from,to,length (km),bore (in),line\nRefinery,Farm,50,12,\nPumps,Town,20,8,East\n"
    )
    liquid = "--density", "840 kg/m3", "--viscosity", "4 cSt"
    rows = cli_json("power", pipes, *liquid, "--out", tmp_path / "power.csv")["positions"]
    assert [(row["station"], row["position"] > 0, row["line"]) for row in rows[2:]] == [
        ("Pumps", False, "East"),
        ("Town", True, "East"),
    ]

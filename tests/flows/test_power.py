"""From pipes to a power table, and from that to the store and the report."""

import numpy as np
import pandas as pd
import pytest

import batchline
from tests.flows.conftest import query
from tests.support import append, cli, cli_json, edit

HORSEPOWER = 0.7457  # kW
BRANCHED = """from,to,length (km),bore (mm),rise (m),line
Refinery,Hub,100,400,50,
Hub,Coast,50,300,-400,
Hub,Airport,10,200,,Stub
"""


def power_of(tmp_path, text, *options, code=0):
    (tmp_path / "pipes.csv").write_text(text)
    return cli_json(
        "power", tmp_path / "pipes.csv", "--out", tmp_path / "power.csv", *options, code=code
    )


def test_power_agrees_with_a_handbook(tmp_path):
    """Crane Co., Flow of Fluids (Technical Paper 410), "Sizing of Pump for Oil Pipelines".

    1,900 barrels an hour take 1,496 hp. The figures are as the documentation of the fluids library
    gives them for that example, its number 7.17. The bore is that of 12 inch schedule 30 pipe.
    """
    pipe = "from,to,length,bore,roughness,rise\nA,B,50 mi,12.09 in,0.0022 in,2000 ft"
    oil = ("--density", "30 API", "--viscosity", "12.5 cP", "--efficiency", 0.67)
    curve = pd.DataFrame(power_of(tmp_path, pipe, *oil, "--volume-unit", "barrels")["power"])
    kilowatts = np.interp(1900, curve["flow"], curve["kilowatts"])
    assert kilowatts == pytest.approx(1496 * HORSEPOWER, rel=0.02)


def test_positions_are_pipe_volumes_and_a_fall_pumps_for_free(tmp_path):
    found = power_of(tmp_path, BRANCHED)
    positions = {
        row["station"]: (round(row["position"]), row["line"]) for row in found["positions"]
    }
    assert positions == {
        "Refinery": (0, None),
        "Hub": (12566, None),
        "Coast": (16101, None),
        "Airport": (314, "Stub"),
    }
    falling = [r["kilowatts"] for r in found["power"] if (r["station"], r["line"]) == ("Hub", None)]
    assert falling[0] == 0 < falling[-1]
    assert "there already" in power_of(tmp_path, BRANCHED, code=2)["message"]


@pytest.mark.parametrize(
    ("old", "new", "options", "words"),
    [
        ("bore (mm)", "bore", (), "has no unit"),
        ("bore (mm)", "bore (in)", (), "such a bore"),
        ("Hub,Coast", "Port,Coast", (), "does not end at this station"),
        ("Hub,Coast", "Hub,Refinery", (), "no loops"),
        ("", "", ("--density", "0.84"), "not the density"),
        ("", "", ("--viscosity", "4 furlongs"), "not the viscosity"),
        ("", "", ("--volume-unit", "tonnes"), "--volume-unit"),
    ],
)
def test_pipes_that_make_no_sense_are_refused(tmp_path, old, new, options, words):
    assert words in power_of(tmp_path, BRANCHED.replace(old, new), *options, code=2)["message"]
    assert not (tmp_path / "power.csv").exists()


@pytest.fixture
def powered(example):
    case = example("regional-week")
    (case / "power.csv").write_text(
        "station,flow (m3/d),kilowatts (MW)\nRefinery,12000,0.5\nRefinery,24000,3\nAlder,24000,1\n"
    )
    (case / "tariffs.csv").write_text("station,start,end,factor\nAlder,06:00,12:00,2\n")
    append(case / "pipeline.toml", "power_price = 0.1")
    return case


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("pipeline.toml", "power_price = 0.1", "", "needs a price of power"),
        ("power.csv", "24000,3", "24000,0.1", "A lower flow takes more power"),
        ("power.csv", "24000,3", "12000,3", "has the same flow"),
        ("power.csv", "Alder", "Elm", "has no segment leaving it"),
        ("power.csv", "12000", "0", "stands uses no power"),
    ],
)
def test_a_faulty_curve_is_refused(powered, file, old, new, words):
    edit(powered / file, old, new)
    assert words in cli("validate", powered, code=2).stderr


def test_an_outage_of_a_flow_is_for_no_one_product(powered):
    (powered / "outages.csv").write_text("station,stops,start,end,product\nAlder,flow,0,6,Jet")
    assert "cannot be for one product" in cli("validate", powered, code=2).stderr


def test_energy_reaches_the_store_and_comes_back(powered, db):
    (powered / "outages.csv").write_text(
        "station,stops,start,end,limit,product\nRefinery,inject,0,48,900,\nElm,deliver,0,6,,Jet"
    )
    plan = batchline.solve(batchline.load_case(powered), time_limit=2)
    batchline.save_plan(plan, db)
    summary = plan.summary
    sql = "SELECT sum(cost), sum(kilowatts) * 6 FROM current_energy"
    assert query(db, sql)[0] == pytest.approx((summary["energy_cost"], summary["energy_kwh"]))
    assert query(db, "SELECT energy_cost FROM cost_by_day") == [(summary["energy_cost"],)]
    sql = "SELECT max(rate) FROM current_energy WHERE station = 'Refinery' AND start_hour < 48"
    assert 0 < query(db, sql)[0][0] <= 900.001
    assert batchline.load_plan(db).case.problem == plan.case.problem


def test_tariffs_without_power_come_with_a_caution(powered):
    (powered / "tariffs.csv").write_text("station,start,end,factor\nRefinery,06:00,12:00,2\n")
    assert "ignores friction" not in cli("solve", powered, "--time-limit", 1).output
    (powered / "power.csv").unlink()
    assert "ignores friction" in cli("solve", powered, "--time-limit", 1).output


def test_a_power_table_is_right_in_a_case_with_another_unit(example, tmp_path):
    """Written into the case, it takes that unit. Written elsewhere, its header converts it."""
    case = example("regional-week")
    edit(case / "pipeline.toml", '"m3"', '"bbl"\npower_price = 0.1')
    first, second = (row.name for row in batchline.load_case(case).problem.stations[:2])
    (pipes := tmp_path / "pipes.csv").write_text(
        f"from,to,length (km),bore (in)\n{first},{second},60,12\n"
    )
    assert cli_json("power", pipes, "--out", case / "power.csv")["volume_unit"] == "bbl"
    assert cli_json("power", pipes, "--out", tmp_path / "power.csv")["volume_unit"] == "m3"
    inside = batchline.load_case(case).problem.power
    outside = batchline.load_case(case, tables={"power": tmp_path / "power.csv"}).problem.power
    assert [p.flow for p in outside] == pytest.approx([p.flow for p in inside], rel=0.01)

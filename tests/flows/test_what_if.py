import pytest

import batchline
from batchline.flows.sweep import sweep
from tests.flows.conftest import query
from tests.support import cli, cli_json, edit

TABLE_8 = {
    1000: (140, 147_000),
    2000: (130, 281_500),
    3000: (60, 364_600),
    4000: (20, 402_800),
    4200: (20, 406_800),
    4400: (20, 410_800),
    4600: (20, 414_800),
    5000: (0, 420_200),
}


@pytest.fixture
def newsvendor(example):
    """One depot orders 20 of what is already arriving. Pumping costs 10, and a shortage 40."""
    case = example("stripped-buffer")
    (case / "linefill.csv").write_text("product,volume\nDiesel,60\n")
    (case / "demand.csv").write_text("station,product,volume,backorder_cost\nMid,Diesel,20,40\n")
    return case


def scenarios(tmp_path, *volumes):
    rows = "".join(f"s{n},Mid,Diesel,{volume}\n" for n, volume in enumerate(volumes))
    (path := tmp_path / "scenarios.csv").write_text(f"scenario,station,product,volume\n{rows}")
    return path


def test_the_sweep_gives_table_8(example):
    values = list(TABLE_8)
    setting = f"backorder_cost={','.join(map(str, values))}"
    entries = cli_json("sweep", example("paper-2"), "--set", setting)
    assert [e["value"] for e in entries] == values
    for entry in entries:
        volume, total = TABLE_8[entry["value"]]
        assert entry["total_cost"] == total
        # At 2,000 a plan that leaves 90 short costs exactly the same.
        assert entry["backorder_volume"] in ({90, 130} if entry["value"] == 2000 else {volume})


@pytest.mark.parametrize(
    ("setting", "costs"),
    [
        ("demand_scale=1,1.5", [200, 300]),
        ("inventory_scale=0.1", [500]),
        ("rate_scale=0.2", [320]),
        ("slot_hours=40,20", [200, 200]),
    ],
)
def test_scale_factors_and_settings(newsvendor, setting, costs):
    assert [
        e["total_cost"] for e in cli_json("sweep", newsvendor, "--set", setting, "--workers", 1)
    ] == costs


@pytest.mark.parametrize("setting", ["backorder=1", "demand_scale=-1", "late_cost=x", "late_cost"])
def test_a_bad_sweep_is_refused(newsvendor, setting):
    assert cli("sweep", newsvendor, "--set", setting, code=2).stderr


@pytest.mark.xdist_group("prefect")
def test_the_sweep_flow_stores_what_ifs_that_never_become_current(server, newsvendor, db):
    batchline.save_plan(real := batchline.solve(batchline.load_case(newsvendor)), db)
    entries = sweep(newsvendor, "demand_scale", [1, 2], db=db, workers=1)
    assert [(e["value"], e["total_cost"]) for e in entries] == [(1, 200), (2, 400)]
    assert query(db, "SELECT count(*) FROM plans") == [(3,)]
    assert query(db, "SELECT plan_id FROM current_plans") == [(real.plan_id,)]
    difference = cli_json("compare", real.plan_id, entries[1]["plan_id"], "--db", db)
    assert difference["costs"]["total_cost"]["difference"] == 200


def test_hedging_delivers_up_to_the_quantile_that_the_cost_ratio_implies(newsvendor, tmp_path):
    # One more unit costs 10 and saves 40 in each scenario above it, so it pays while more than
    # a quarter of them are: up to the fourth of five, 24.
    hedged = cli_json(
        "solve", newsvendor, "--gap", 0, "--scenarios", scenarios(tmp_path, 12, 16, 20, 24, 28)
    )
    assert hedged["pumping_cost"] == 240
    assert hedged["expected_cost"] == 240 + 40 * 4 / 5
    assert cli_json("solve", newsvendor)["pumping_cost"] == 200


def test_one_scenario_equal_to_the_forecast_costs_the_same(newsvendor, tmp_path):
    hedged = cli_json("solve", newsvendor, "--scenarios", scenarios(tmp_path, 20))
    assert hedged["expected_cost"] == hedged["total_cost"] == 200


@pytest.fixture
def small_tank(newsvendor, tmp_path):
    """A tank of 12 is drawn at hour 10, by 10 as forecast, and 12 more are due at the end."""
    (newsvendor / "tanks.csv").write_text(
        "station,product,stock,min_volume,max_volume\nMid,Diesel,0,0,12\n"
    )
    (newsvendor / "demand.csv").write_text(
        "station,product,volume,due\nMid,Diesel,10,10\nMid,Diesel,12,40\n"
    )
    rows = "low,Mid,Diesel,6,10\nlow,Mid,Diesel,12,\nhigh,Mid,Diesel,12,10\nhigh,Mid,Diesel,13,\n"
    (path := tmp_path / "scenarios.csv").write_text(f"scenario,station,product,volume,due\n{rows}")
    return newsvendor, "--scenarios", path


def test_stress_reports_running_short_and_overfilling(small_tank):
    result = cli_json("stress", *small_tank)
    (depot,) = result["depots"]
    assert (depot["short_chance"], depot["short_worst"]) == (0.5, 3)
    assert (depot["overfill_chance"], depot["overfill_worst"]) == (0.5, 4)
    assert (result["total_cost"]["min"], result["total_cost"]["max"]) == (220, 3220)


def test_a_hedged_plan_overfills_no_tank_in_any_scenario(small_tank, tmp_path):
    assert cli_json("solve", *small_tank, "--out", tmp_path / "out")["pumping_cost"] == 180
    assert (
        cli_json("stress", *small_tank, "--plan", tmp_path / "out")["depots"][0]["overfill_chance"]
        == 0
    )


def test_drawn_scenarios_follow_the_seed_and_the_spread(newsvendor):
    one, again, other = (
        cli_json("stress", newsvendor, "--spread", 0.1, "--seed", seed) for seed in (1, 1, 2)
    )
    assert one == again != other
    assert one["depots"][0]["short_chance"] == pytest.approx(0.5, abs=0.05)
    assert one["depots"][0]["short_mean"] == pytest.approx(2 * 0.798, rel=0.1)  # half a normal
    assert "Nine scenarios in ten" in cli("stress", newsvendor).stdout


def test_compare_two_folders(newsvendor, tmp_path):
    edit(newsvendor / "inventory.csv", "Diesel,100", "Diesel,100\nRefinery,Jet,100")
    edit(newsvendor / "pumping_costs.csv", "Diesel,10", "Diesel,10\nRefinery,Jet,11")
    a, b, c = (tmp_path / name for name in "abc")
    cli("solve", newsvendor, "--out", a)
    (newsvendor / "demand.csv").write_text("station,product,volume\nMid,Diesel,20\nMid,Jet,30\n")
    cli("solve", newsvendor, "--out", b)
    found = cli_json("compare", a, b)
    assert [(row["row"], row["change"], row["column"]) for row in found["inputs"]] == [
        ("Mid, Diesel, 40", "changed", "backorder_cost"),
        ("Mid, Jet, 40", "added", None),
    ]
    assert [(row["product"], row["changes"]) for row in found["batches"]][:2] == [
        ("Diesel", ["resized"]),
        ("Jet", ["added"]),
    ]
    assert ["dropped"] in [row["changes"] for row in cli_json("compare", b, a)["batches"]]
    assert found["costs"]["interface_cost"]["difference"] > 0

    (newsvendor / "outages.csv").write_text("station,stops,start,end\nRefinery,inject,0,10\n")
    cli("solve", newsvendor, "--out", c)
    moved = cli_json("compare", b, c)
    assert any("moved" in row["changes"] for row in moved["batches"])
    assert moved["arrivals"][0]["shift_hours"] == 10
    assert "B less A" in cli("compare", b, c).stdout

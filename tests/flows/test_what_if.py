import pytest

import batchline
from batchline.flows.simulate import simulate
from batchline.flows.sweep import sweep
from tests.flows.conftest import query
from tests.support import append, cli, cli_json, edit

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
    append(case / "pipeline.toml", "surplus_cost = 0")
    return case


def scenarios(tmp_path, *volumes):
    rows = "".join(f"s{n},Mid,Diesel,{volume}\n" for n, volume in enumerate(volumes))
    (path := tmp_path / "scenarios.csv").write_text(f"scenario,station,product,volume\n{rows}")
    return path


@pytest.mark.slow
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
    entries = cli_json("sweep", newsvendor, "--set", setting, "--workers", 1)
    assert [entry["total_cost"] for entry in entries] == pytest.approx(costs)


def test_a_value_without_a_valid_plan_is_listed_and_exits_3(newsvendor):
    edit(newsvendor / "inventory.csv", "Diesel,100", "Diesel,12")
    setting = "--set", "allow_idle=true,false", "--workers", 1
    entries = cli_json("sweep", newsvendor, *setting, code=3)
    assert [entry["status"] for entry in entries] == ["optimal", "no_plan"]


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
    assert (result["total_cost"]["min"], result["total_cost"]["max"]) == (
        220,
        3620,
    )  # 400 is lateness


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


@pytest.mark.slow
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


def test_tables_of_operations_are_read_against_the_case_of_a_plan_beside_them(newsvendor, tmp_path):
    cli("solve", newsvendor, "--out", tmp_path / "out")
    (mine := tmp_path / "mine.csv").write_text(
        "start_hour,end_hour,station,action,batch,product,volume\n"
        "0,10,Refinery,inject,B1,Diesel,15\n0,10,Mid,deliver,B1,Diesel,15\n"
    )
    found = cli_json("compare", tmp_path / "out" / "operations.csv", mine)
    assert found["costs"]["total_cost"]["difference"] == pytest.approx(5 * (40 - 10))
    assert "--case" in cli("compare", mine, mine, code=2).stderr
    stressed = cli_json("stress", newsvendor, "--plan", mine, "--spread", 0)
    assert stressed["depots"][0]["short_worst"] == 5


def test_stress_refuses_a_plan_for_another_line_and_one_that_no_longer_fits(
    newsvendor, example, db
):
    batchline.save_plan(plan := batchline.solve(batchline.load_case(newsvendor)), db)
    batchline.write_plan(plan, db.with_name("out"))
    refused = cli("stress", example("dual-purpose"), "--plan", db.with_name("out"), code=2)
    assert "another line" in refused.stderr
    edit(newsvendor / "inventory.csv", "Diesel,100", "Diesel,12")
    assert "not fit" in cli("stress", newsvendor, "--plan", plan.plan_id, "--db", db, code=3).stderr


@pytest.fixture
def two_days(newsvendor):
    """The newsvendor orders 20 on each of two days."""
    edit(newsvendor / "pipeline.toml", "horizon_hours = 40", "horizon_hours = 48")
    edit(newsvendor / "pipeline.toml", "slot_hours = 10", "slot_hours = 12")
    (newsvendor / "demand.csv").write_text(
        "station,product,volume,due\nMid,Diesel,20,24\nMid,Diesel,20,48\n"
    )
    return newsvendor


@pytest.mark.xdist_group("prefect")
def test_the_simulation_flow_carries_out_each_day(server, two_days, tmp_path):
    summary = simulate(two_days, days=2, horizon_hours=24, out=tmp_path / "out")
    assert [day["day"] for day in summary["days"]] == [1, 2]
    checked = cli_json("check", two_days, tmp_path / "out" / "operations.csv")
    assert checked["total_cost"] == summary["total_cost"] == pytest.approx(400)


@pytest.mark.slow
def test_a_simulation_prints_its_costs_beside_yours_and_by_seed(two_days, tmp_path):
    cli("solve", two_days, "--out", tmp_path / "out")
    options = ["--days", 2, "--horizon-hours", 24, "--against", tmp_path / "out" / "operations.csv"]
    printed = cli("simulate", two_days, *options, "--seeds", 2, "--workers", 1).stdout
    assert all(words in printed for words in ("Like for like", "Yours", "By seed", "400"))

"""Each day follows from the one before, in a simulation and through the store."""

import datetime as dt
import shutil
from collections import Counter
from dataclasses import replace

import pandas as pd
import pytest

import batchline
from batchline.flows.what_if.like_for_like import like_for_like
from batchline.flows.what_if.simulating import Simulation, run_simulation
from batchline.pipeline_model.outcome import SolveOptions
from batchline.pipeline_model.problem import Tank
from batchline.pipeline_model.problem.operations import shifted, window
from batchline.pipeline_model.replay import replay
from tests.benchmarks.daily_lines import daily_line
from tests.support import DATA, bundled, cli, cli_json, edit, line, order, schedule


def plan_days(case, db, *dates):
    plans = []
    for date in dates:
        plans.append(batchline.solve(batchline.load_case(case, date), db=db, tries=10_000))
        batchline.save_plan(plans[-1], db)
    return plans


def volumes(plan, start, end):
    found = Counter()
    for op in window(plan.operations, start, end):
        found[op.station, op.action, op.batch] += op.volume
    return {key: volume for key, volume in found.items() if volume > 0.01}


@pytest.mark.parametrize("spread", [0, 0.1])
@pytest.mark.slow
def test_simulated_days_join_into_a_valid_schedule(tmp_path, spread):
    case, out = daily_line("control-small", 0, days=10).write(tmp_path / "case"), tmp_path / "out"
    options = ["--days", 3, "--horizon-hours", 96, "--look-ahead-hours", 48, "--frozen-hours", 24]
    options += ["--time-limit", 3, "--spread", spread, "--against", case / "cycle/operations.csv"]
    summary = cli_json("simulate", case, *options, "--out", out)
    assert [day["day"] for day in summary["days"]] == [1, 2, 3]
    assert 0 <= summary["moved"] < 0.5
    fair = summary["against"]["like_for_like"]
    assert fair["b"]["pumped_volume"] == summary["pumped_volume"]
    assert fair["saving"] == pytest.approx(sum(fair["parts"].values()))
    assert summary["against"]["dispatched"]["total_cost"] if spread else summary["valid"]
    assert (out / "report.html").exists()
    assert spread or cli_json("check", case, out / "operations.csv")["valid"]


@pytest.mark.parametrize(("days", "look_ahead"), [(1, 24), (1, 0), (3, 24)])
def test_a_look_ahead_does_not_switch_off_a_simulations_end_stocks(days, look_ahead):
    case = bundled("paper-2")
    tanks = (Tank("D1", "A", 0.0, 0.0, 1e4, end_stock=1e4),)
    problem = replace(case.problem, slots=3, slot_hours=24.0, tanks=tanks, demand=())
    settings = case.settings.replace(horizon_hours=72, slot_hours=24, look_ahead_hours=look_ahead)
    case = case.replace(settings=settings, problem=problem)
    summary = run_simulation(Simulation(case, days, 24, SolveOptions(1))).summary
    assert summary["end_stock_cost"] > 0


@pytest.mark.slow
def test_seeds_give_the_spread_of_cost_and_service(tmp_path):
    case = daily_line("cycle-small", 0, days=10).write(tmp_path / "case")
    options = ["--days", 2, "--horizon-hours", 72, "--time-limit", 1, "--spread", 0.5]
    seeds = cli_json("simulate", case, *options, "--seeds", 2, "--seed", 7)["seeds"]
    assert [run["seed"] for run in seeds["runs"]] == [7, 8]
    assert seeds["total_cost"]["least"] < seeds["total_cost"]["mean"] < seeds["total_cost"]["most"]


def test_drained_tanks_are_no_saving():
    tanks = (Tank("E", "A", 30.0, 0.0, 100.0),)
    problem = line(tanks=tanks, demand=[order("E", "A", 30)])
    keeps_up, drains = (
        (problem, replay(problem, schedule(f"0-{hours} S+a:{hours} E-a:{hours}")))
        for hours in (30, 10)
    )
    fair = like_for_like(keeps_up, drains)
    assert drains[1].costs.total == keeps_up[1].costs.total - 20
    assert (fair["a"]["closing_stock"], fair["b"]["closing_stock"]) == (30, 10)
    assert (fair["stock_value"], fair["saving"]) == (20, 0)


@pytest.mark.slow
def test_the_frozen_hours_stay_though_the_orders_change(example, db):
    case = example("daily")
    path = case / "2026-03-03" / "demand.csv"
    orders = pd.read_csv(path)
    orders.assign(volume=1.5 * orders["volume"]).to_csv(path, index=False)
    first, second = plan_days(case, db, "2026-03-02", "2026-03-03")
    frozen, warnings = int(second.summary["frozen_hours"]), " ".join(second.summary["warnings"])
    assert frozen == 24 or (frozen and f"frozen only up to hour {frozen}" in warnings)
    assert volumes(first, 24, 24 + frozen)
    for hour in range(frozen):
        promised = volumes(first, 24 + hour, 25 + hour)
        assert volumes(second, hour, hour + 1) == pytest.approx(promised, abs=0.01)
    assert second.summary["changes"]


@pytest.mark.slow
def test_the_fixed_list_goes_on_from_day_to_day(example, db):
    case = example("daily")
    products = [p.name for p in batchline.load_case(case, "2026-03-02").problem.products]
    listed = plan_days(case, db, "2026-03-02")[0].tables["batches"].dropna(subset="source")
    rows = listed.sort_values("first_hour")["product"].tolist()
    assert rows and set(rows) <= set(products)
    (case / "fixed_batches.csv").write_text("\n".join(["product", *rows]))
    plans = plan_days(case, db, "2026-03-02", "2026-03-03", "2026-03-04")
    days = [shifted(window(plan.operations, 0, 24), 24 * n) for n, plan in enumerate(plans)]
    result = batchline.check(plans[0].case, [op for day in days for op in day])
    assert [v for v in result["violations"] if v["rule"] == 13] == []


def test_a_day_of_25_hours_does_not_break_the_chain(example, db):
    case = example("daily")
    edit(case / "pipeline.toml", "horizon_hours = 72", "horizon_hours = 24")
    for old, new in (("2026-03-02", "2026-10-24"), ("2026-03-03", "2026-10-25")):
        shutil.move(case / old, case / new)
        (case / new / "demand.csv").write_text("station,product,volume\n")
    first, second = plan_days(case, db, dt.date(2026, 10, 24), dt.date(2026, 10, 25))
    assert second.summary["carried_from"] == first.plan_id


def test_a_hedged_day_passes_its_own_replay(db):
    case = DATA / "proofs" / "hedged-second-day"
    plan_days(case, db, "2026-03-02")
    loaded = batchline.load_case(case, "2026-03-03")
    plan = batchline.solve(loaded, db=db, scenarios=case / "scenarios.csv")
    assert plan.summary["expected_cost"] <= 2530 + 1e-3


@pytest.mark.parametrize("suffix", ["csv", "tsv", "json", "parquet"])
def test_a_table_is_not_taken_for_a_store(example, tmp_path, suffix):
    plan = batchline.solve(batchline.load_case(example("dual-purpose")))
    (path := tmp_path / f"orders.{suffix}").write_text("a,b\n1,2\n")
    with pytest.raises(batchline.InputError):
        batchline.save_plan(plan, path)
    assert path.read_text() == "a,b\n1,2\n"


def test_a_cron_of_six_fields_is_refused(example):
    assert "five" in cli("serve", example("daily"), "--cron", "0 30 5 * * *", code=2).stderr

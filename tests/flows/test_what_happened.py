"""Repaired and adopted schedules, measured line fills, actuals, and plans from within the day."""

import gzip
import re
import shlex
import shutil
import subprocess
from dataclasses import replace

import pandas as pd
import pytest

import batchline
from batchline.data_contracts.inputs.side_tables import read_operations
from batchline.flows.store import Store
from batchline.pipeline_model.problem.operations import joined, shifted, window
from batchline.pipeline_model.replay import replay
from tests.flows.conftest import query
from tests.support import DATA, ROOT, append, bundled, cli, cli_json

pytestmark = pytest.mark.xdist_group("prefect")
DAY = ("--date", "2026-03-02")
METERS = "start,end,station,action,product,volume"


def planned(case, db, day, **options):
    loaded = batchline.load_case(case, f"2026-03-{day:02}")
    plan = batchline.solve(loaded, db=db, **{"time_limit": 120, "gap": 0.05, **options})
    batchline.save_plan(plan, db)
    return plan


def by_batch(operations, action):
    volumes = {}
    for op in (op for op in operations if op.action == action):
        volumes[op.station, op.batch] = volumes.get((op.station, op.batch), 0) + op.volume
    return volumes


def write_meters(path, operations, error=0.0):
    rows = [
        f"{op.start_hour},{op.end_hour},{op.station},{op.action},{op.product},"
        f"{op.volume * (1 + error * (op.action == 'deliver'))}"
        for op in operations
    ]
    path.write_text("\n".join([METERS, *rows]))


def repair(case, table, tmp_path, *options):
    table.to_csv(tmp_path / "mine.csv", index=False)
    out = tmp_path / "repaired"
    summary = cli_json("repair", case, tmp_path / "mine.csv", *DAY, "--out", out, *options)
    assert cli_json("check", case, out / "operations.csv", *DAY)["valid"]
    return summary, read_operations(out / "operations.csv", batchline.load_case(case, DAY[1]))


@pytest.mark.parametrize("name", ["regional-week", "trunk-week"])
def test_a_rounded_schedule_is_repaired_to_the_same_batches(name, example, tmp_path):
    path = DATA / "schedules" / f"{name}.csv"
    table = pd.read_csv(path).round({"start_hour": 1, "end_hour": 1})
    table["volume"] = [float(f"{volume:.3g}") for volume in table["volume"]]
    exact = read_operations(path, bundled(name))
    summary, operations = repair(example(name), table, tmp_path)
    assert by_batch(operations, "inject") == pytest.approx(by_batch(exact, "inject"), rel=0.02)
    cost = replay(bundled(name).problem, exact).costs.total
    assert summary["total_cost"] == pytest.approx(cost, rel=0.02)


def test_a_valid_schedule_comes_back_unchanged(example, tmp_path):
    path = DATA / "schedules" / "regional-week.csv"
    summary, operations = repair(example("regional-week"), pd.read_csv(path), tmp_path)
    assert summary["repairs"] == []
    given = read_operations(path, bundled("regional-week"))
    assert sorted(op.volume for op in operations) == pytest.approx(
        sorted(op.volume for op in given)
    )


def test_a_deleted_delivery_is_made_good_and_the_change_is_listed(example, tmp_path):
    table = pd.read_csv(DATA / "schedules" / "regional-week.csv")
    largest = table.query("action == 'deliver'")["volume"].idxmax()
    summary, _ = repair(example("regional-week"), table.drop(largest), tmp_path)
    assert table.loc[largest, "batch"] in {row["batch"] for row in summary["repairs"]}


@pytest.mark.slow
def test_a_bare_list_is_pumped_in_order_and_improve_plans_the_rest(days, tmp_path):
    table = pd.DataFrame({"product": ["Diesel", "Gasoline"], "volume": [6000, 7000]})
    summary, operations = repair(days, table, tmp_path)
    assert list(by_batch(operations, "inject").values()) == pytest.approx([6000, 7000])
    assert summary["repairs"] == []
    better, improved = repair(days, table, tmp_path, "--improve", "--time-limit", 3)
    assert list(by_batch(improved, "inject").values())[:2] == pytest.approx([6000, 7000])
    assert better["total_cost"] < summary["total_cost"]


def test_clock_times_count_and_may_not_contradict_the_hours(days, db, tmp_path):
    batchline.write_plan(plan := planned(days, db, 2), tmp_path / "out")
    table = pd.read_csv(tmp_path / "out" / "operations.csv")
    mine = tmp_path / "mine.csv"
    table.drop(columns=["start_hour", "end_hour"]).to_csv(mine, index=False)
    read = read_operations(mine, plan.case)
    hours = [op.end_hour for op in plan.operations]
    assert [op.end_hour for op in read] == pytest.approx(hours, abs=1e-3)
    table.loc[0, "end_time"] = table["end_time"].max()
    table.to_csv(mine, index=False)
    (problem,) = cli_json("check", days, mine, *DAY, code=2)["problems"]
    assert (problem["row"], problem["column"]) == (2, "end_time")


def test_an_adopted_schedule_is_carried_from_and_outlives_a_backfill(server, days, db, tmp_path):
    planned(days, db, 2)
    table = pd.DataFrame({"batch": ["Mine"], "product": ["Diesel"], "volume": [9000]})
    repair(days, table, tmp_path)
    adopted = cli_json("adopt", days, tmp_path / "repaired" / "operations.csv", *DAY, "--db", db)
    dates = ("backfill", days, "--from", DAY[1], "--to", "2026-03-03", "--db", db)
    assert [row["outcome"] for row in cli_json(*dates)["dates"]] == ["skipped", "planned"]
    following = batchline.load_plan(db, "2026-03-03")
    assert following.summary["carried_from"] == adopted["plan_id"]
    assert following.case.problem.linefill[0].name == "Mine"
    cli(*dates, "--force")
    assert query(db, "SELECT bool_or(adopted) FROM current_plans") == [(False,)]


def test_an_invalid_schedule_is_not_adopted(days, db, tmp_path):
    mine = tmp_path / "mine.csv"
    mine.write_text("start_hour,end_hour,station,action,batch,product,volume\n")
    append(mine, "0,6,Refinery,inject,X,Diesel,3000")
    assert "batchline repair" in cli("adopt", days, mine, *DAY, "--db", db, code=3).output
    assert not db.exists()


@pytest.mark.slow
def test_a_measured_fill_keeps_the_frozen_batches_and_what_is_settling(days, db):
    append(days / "pipeline.toml", "frozen_hours = 24")
    products = pd.read_csv(days / "products.csv").assign(max_batch=4500)  # none fills the line
    products.to_csv(days / "products.csv", index=False)
    for path in days.glob("*/tanks.csv"):
        pd.read_csv(path).assign(settling_hours=12).to_csv(path, index=False)
    first = planned(days, db, 2)
    carried = batchline.solve(batchline.load_case(days, "2026-03-03"), db=db, time_limit=1)
    fill = carried.case.problem.linefill
    volumes = [batch.volume for batch in fill]
    volumes[0] += 12
    volumes[-1] -= 12
    table = pd.DataFrame({"product": [batch.product for batch in fill], "volume": volumes})
    table.to_csv(days / "2026-03-03" / "linefill.csv", index=False)
    second = planned(days, db, 3)
    assert second.summary["drift"]
    assert second.summary["frozen_hours"] == 24
    assert second.case.problem.history.settling == carried.case.problem.history.settling != ()
    before, after = window(first.operations, 24, 48), window(second.operations, 0, 24)
    for action in ("inject", "deliver"):
        old, new = by_batch(before, action), by_batch(after, action)
        assert all(abs(old.get(key, 0) - new.get(key, 0)) < 25 for key in old | new)


@pytest.mark.parametrize(("setting", "outcome"), [("frozen_hours = 6", "planned"), ("", "skipped")])
def test_a_measured_day_is_planned_again_if_the_plan_that_it_inherits_from_changes(
    setting, outcome, server, days, db
):
    append(days / "pipeline.toml", setting)
    shutil.copy(days / DAY[1] / "linefill.csv", days / "2026-03-03")
    dates = ("backfill", days, "--from", DAY[1], "--db", db, "--time-limit", 0.5, "--workers", 1)
    cli(*dates, "--to", "2026-03-03")
    cli(*dates, "--to", DAY[1], "--force")
    results = cli_json(*dates, "--to", "2026-03-03")["dates"]
    assert [row["outcome"] for row in results] == ["skipped", outcome]


@pytest.mark.slow
def test_after_a_trip_the_day_goes_on_from_what_was_metered(days, db):
    morning = planned(days, db, 2)
    first_hour = min(op.start_hour for op in morning.operations)
    assert first_hour < 12
    done = window(morning.operations, 0, first_hour + 3)
    write_meters(days / DAY[1] / "actuals.csv", done, error=0.005)
    append(days / DAY[1] / "actuals.csv", f"\n{first_hour + 3},18,Refinery,inject,Diesel,0")
    later = planned(days, db, 2, at="23:30")
    assert later.summary["start_time"] == "2026-03-03T00:00:00+01:00"
    assert later.case.problem.hours == 54
    assert later.summary["meter_differences"]
    assert by_batch(later.case.done, "inject") == pytest.approx(by_batch(done, "inject"), rel=0.005)
    whole = (*later.case.done, *shifted(later.operations, 18))
    broken = replay(morning.case.problem, whole).violations
    assert [v for v in broken if v.check == "balance" or v.hour >= 18] == []
    following = planned(days, db, 3)
    assert following.summary["carried_from"] == later.plan_id
    ends = later.tables["linefill"].query("hour == 6")
    assert [batch.name for batch in following.case.problem.linefill] == list(ends["batch"])
    sql = """SELECT sum(planned_volume), sum(actual_volume) FROM carried_out
        WHERE day = '2026-03-02' AND action = 'inject'"""
    evening = sum(by_batch(window(later.operations, 0, 6), "inject").values())
    was_planned = sum(by_batch(window(morning.operations, 0, 18), "inject").values())
    was_done = sum(by_batch(later.case.done, "inject").values())
    assert query(db, sql)[0] == pytest.approx((was_planned + evening, was_done + evening))


def test_yesterdays_actuals_move_the_carried_line(days, db):
    first = planned(days, db, 2)
    (days / "2026-03-03" / "actuals.csv").write_text(f"{METERS}\n-24,0,Refinery,inject,Diesel,0\n")
    second = planned(days, db, 3)
    volumes = [[batch.volume for batch in plan.case.problem.linefill] for plan in (first, second)]
    assert volumes[0] == volumes[1]
    sql = "SELECT pumped_volume, metered FROM daily_results WHERE day = '2026-03-02'"
    assert query(db, sql) == [(0, True)]


def test_meters_that_disagree_too_much_are_refused_by_row(days, db):
    planned(days, db, 2)
    rows = "0,6,Refinery,inject,Gasoline,3000\n0,6,City,deliver,Diesel,2000"
    (days / DAY[1] / "actuals.csv").write_text(f"{METERS}\n{rows}")
    problems = cli_json("solve", days, *DAY, "--db", db, "--at", 6, code=2)["problems"]
    assert {(p["file"], p["row"]) for p in problems} == {
        (f"{DAY[1]}/actuals.csv", n) for n in (2, 3)
    }


@pytest.mark.parametrize(
    ("at", "words"),
    [("teatime", "not a time"), ("2026-03-04 10:00", "not within"), ("12:00", "Neither")],
)
def test_a_time_that_cannot_be_planned_from_is_refused(days, at, words):
    assert words in cli_json("solve", days, *DAY, "--at", at, code=2)["problems"][0]["problem"]


def test_planning_a_day_again_from_its_start_says_so(days, db):
    assert not planned(days, db, 2).summary["warnings"]
    assert "--at" in planned(days, db, 2).summary["warnings"][0]


@pytest.mark.slow
def test_days_add_up_to_the_joined_schedule(days, db, tmp_path):
    append(days / "pipeline.toml", "delivery_cost = 30\nrestart_cost = 100")
    parts = [(0, planned(days, db, 2)), (24, planned(days, db, 3))]
    append(days / "2026-03-03" / "demand.csv", "North,Diesel,2000,2026-03-05 06:00")
    parts += [(30, planned(days, db, 3, at="12:00")), (42, planned(days, db, 3, at=18))]
    other = batchline.solve(batchline.load_case(days, "2026-03-04"), db=db, seed=5, time_limit=1)
    batchline.write_plan(other, tmp_path / "out")
    cli("adopt", days, tmp_path / "out" / "operations.csv", "--date", "2026-03-04", "--db", db)
    parts += [(48, other), (72, planned(days, db, 5))]
    ends = [start for start, _ in parts[1:]] + [96]
    whole = joined(
        op
        for (start, plan), end in zip(parts, ends, strict=True)
        for op in shifted(window(plan.operations, 0, end - start), start)
    )
    first = parts[0][1].case.problem
    plenty = tuple(replace(supply, volume=1e6) for supply in first.inventory)
    unlimited = replace(first, slots=16, inventory=plenty, tanks=(), demand=(), surplus_cost=0.0)
    replayed = replay(unlimited, whole)
    assert replayed.valid
    sql = "SELECT count(*), sum(total_cost - lateness_cost) FROM daily_results"
    assert query(db, sql)[0] == pytest.approx((4, replayed.costs.total))
    moved = pytest.approx(sum(op.volume for op in whole))
    assert query(db, "SELECT sum(planned_volume) FROM carried_out")[0][0] == moved
    assert query(db, "SELECT sum(volume) FROM committed_volumes")[0][0] == moved


@pytest.mark.parametrize("release", [1, 2])
def test_an_earlier_releases_plans_get_their_days(release, db, tmp_path):
    db.write_bytes(gzip.decompress((DATA / f"days-release-{release}.duckdb.gz").read_bytes()))
    ((before,),) = query(db, "SELECT sum(volume) FROM committed_volumes")
    Store(db).export(tmp_path)
    exported = pd.read_parquet(tmp_path / "carried_out.parquet")
    assert exported["planned_volume"].sum() == pytest.approx(before)
    Store(db).flush()
    assert query(db, "SELECT sum(volume) FROM committed_volumes")[0][0] == pytest.approx(before)


def test_the_runbooks_walk_through_runs(server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs" / "runbook.md").read_text().split("## When the day goes differently")[1]
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text.split("\n## ")[0], re.S):
        for line in code.splitlines() if language == "sh" else ():
            words = shlex.split(line, comments=True)
            if words[0] == "batchline":
                cli(*words[1:])
            else:
                subprocess.run(line, shell=True, check=True)
    sql = "SELECT day(plan_date), hour(start_utc), adopted FROM current_plans ORDER BY 1"
    assert query(tmp_path / "batchline.duckdb", sql) == [(2, 23, False), (3, 5, True)]

"""A backfill keeps what was metered, and says what is stale, held or doubtful."""

import datetime as dt
import json
import shutil
import signal
import subprocess

import pandas as pd
import psutil
import pytest
from prefect.client.schemas.filters import ArtifactFilter, FlowRunFilter, LogFilter

import batchline
from batchline import watchdog
from batchline.flows.running import notices
from tests.flows.conftest import eventually, is_final, query, running
from tests.support import append, cli, cli_json, edit

pytestmark = pytest.mark.xdist_group("prefect")
QUICK = ("--tries", 300)
PUMPED = """
    SELECT sum(coalesce(actual_volume, planned_volume)), count(actual_volume) > 0 FROM carried_out
    WHERE action = 'inject' AND day = ?"""


def date(day):
    return f"2026-03-{day:02}"


def command(case, db, first, last, *options):
    return "backfill", case, "--from", date(first), "--to", date(last), "--db", db, *options


def results(case, db, first, last, *options, code=0):
    return cli_json(*command(case, db, first, last, *QUICK, *options), code=code)["dates"]


def outcomes(*arguments, **options):
    return [row["outcome"] for row in results(*arguments, **options)]


def plan(case, db, day, *options, code=0):
    return cli_json("plan", case, "--date", date(day), "--db", db, *QUICK, *options, code=code)


def trip(case, day, start, end):
    """The meters say that the line stood between two hours of a day."""
    header = "start,end,station,action,product,volume"
    (case / date(day) / "actuals.csv").write_text(
        f"{header}\n{start},{end},Refinery,inject,Diesel,0\n"
    )


def order_more(case, day):
    append(case / date(day) / "demand.csv", "North,Diesel,100,")


def lose_supply(case, day):
    for table, column in (("inventory", "volume"), ("tanks", "stock")):
        frame = pd.read_csv(path := case / date(day) / f"{table}.csv")
        frame.assign(**{column: frame.get("min_volume", 0)}).to_csv(path, index=False)


def volumes(plan):
    return [batch.volume for batch in plan.case.problem.linefill]


@pytest.fixture
def events(monkeypatch):
    """The name and the payload of each event, once it has been sent to the server."""
    found, emit = [], notices.emit_event

    def emit_and_note(name, resource, payload):
        assert emit(name, resource, payload=payload)
        found.append((name.removeprefix("batchline.plan."), payload))

    monkeypatch.setattr(notices, "emit_event", emit_and_note)
    return found


def test_a_forced_backfill_keeps_the_meters_and_the_time_of_a_midday_plan(server, days, db):
    plan(days, db, 2)
    trip(days, 2, 0, 18)
    plan(days, db, 2, "--at", 18)
    assert outcomes(days, db, 2, 2, "--force") == ["planned"]
    forced = batchline.load_plan(db, date(2))
    assert (forced.case.start_hour, forced.case.done) == (18, ())
    evening = sum(op.rate * max(min(op.end_hour, 6) - op.start_hour, 0) for op in forced.operations)
    sql = "SELECT coalesce(sum(volume), 0) FROM committed_volumes"
    assert query(db, sql)[0][0] == pytest.approx(evening)
    assert query(db, "SELECT metered FROM daily_results") == [(True,)]


@pytest.mark.parametrize("by", ["backfill", "the next day's run"])
def test_meters_in_a_past_days_own_folder_say_what_was_carried_out(server, days, db, by):
    outcomes(days, db, 2, 3)
    first = batchline.load_plan(db, date(2))
    assert query(db, PUMPED, date(2))[0][0] > 0
    trip(days, 2, 0, 24)
    if by == "backfill":
        assert outcomes(days, db, 2, 3) == ["planned", "planned"]
    else:
        plan(days, db, 3)
    assert query(db, PUMPED, date(2)) == [(0, True)]
    assert batchline.load_plan(db, date(2)).operations == first.operations
    assert volumes(batchline.load_plan(db, date(3))) == volumes(first)
    assert outcomes(days, db, 2, 3) == ["skipped", "skipped"]


def test_adopting_an_earlier_plan_keeps_the_meters_that_have_come_since(server, days, db):
    morning = plan(days, db, 2)
    trip(days, 2, 0, 12)
    midday = plan(days, db, 2, "--at", 12)
    cli("adopt", morning["plan_id"], "--db", db)
    assert query(db, "SELECT hour(start_utc), adopted FROM current_plans") == [(5, True)]
    assert query(db, "SELECT metered FROM daily_results") == [(True,)]
    trip(days, 2, 0, 6)
    plan(days, db, 2, "--at", 18)
    assert "meters have shown" in cli("adopt", midday["plan_id"], "--db", db, code=2).stderr


@pytest.mark.parametrize("how", ["adopted", "made at 18:00"])
def test_a_persons_plan_on_a_corrected_day_is_stale_and_so_are_the_days_after_it(
    server, days, db, events, how
):
    outcomes(days, db, 2, 3)
    cli("adopt", date(3), "--db", db) if how == "adopted" else plan(days, db, 3, "--at", 12)
    assert outcomes(days, db, 2, 4) == ["skipped", "skipped", "planned"]
    order_more(days, 2)
    rows = results(days, db, 2, 4, code=5)
    assert [row["outcome"] for row in rows] == ["planned", "stale", "stale"]
    assert how in rows[1]["message"] and "--force" in rows[1]["message"]
    assert [name for name, _ in events].count("stale") == 2
    assert any("stale" in warning for warning in plan(days, db, 5)["warnings"])
    assert outcomes(days, db, 3, 5, "--force") == ["planned"] * 3
    assert query(db, "SELECT bool_or(stale) FROM daily_results") == [(False,)]


def test_an_adopted_plan_whose_own_tables_change_is_stale_and_plan_says_that_it_replaces_it(
    server, days, db
):
    cli("adopt", adopted := plan(days, db, 2)["plan_id"], "--db", db)
    order_more(days, 2)
    assert "since: demand" in results(days, db, 2, 2, code=5)[0]["message"]
    assert f"batchline adopt {adopted}" in plan(days, db, 2)["warnings"][0]


@pytest.mark.parametrize("is_measured", [False, True])
def test_a_half_loaded_table_is_warned_of_everywhere(server, days, db, events, is_measured):
    orders = pd.read_csv(path := days / date(3) / "demand.csv")
    orders.iloc[: len(orders) // 3].to_csv(path, index=False)
    if is_measured:
        shutil.copy(days / date(2) / "linefill.csv", days / date(3))
    printed = cli(*command(days, db, 2, 3, *QUICK, "--workers", 1, "--json"))
    warning = json.loads(printed.stdout)["dates"][1]["warnings"][0]
    assert "Check that the table is whole" in warning
    assert f"Warning: {date(3)}: {warning}" in printed.stderr
    assert any(name == "warning" and warning in said["warnings"] for name, said in events)
    (run,) = server.read_flow_runs(limit=1, sort="START_TIME_DESC")
    wanted = LogFilter(flow_run_id={"any_": [run.id]})
    eventually(lambda: any(warning in log.message for log in server.read_logs(wanted)))


def test_an_unchanged_held_day_is_neither_solved_nor_announced_again(server, days, db, events):
    append(days / "pipeline.toml", "max_missed = 0.05")
    lose_supply(days, 3)
    for _ in range(2):
        assert outcomes(days, db, 2, 3, code=5)[1] == "held"
    assert query(db, "SELECT count(*) FROM plans") == [(2,)]
    assert [name for name, _ in events].count("held") == 1


def test_days_are_planned_again_once_they_have_shippers(server, days, db):
    outcomes(days, db, 2, 2)
    pd.read_csv(path := days / date(2) / "demand.csv").assign(shipper="Ash").to_csv(
        path, index=False
    )
    assert outcomes(days, db, 2, 2) == ["planned"]
    assert query(db, "SELECT count(*) FROM current_shipper_statements WHERE shipper = 'Ash'")[0][0]


def test_nothing_is_carried_from_a_line_with_other_stations(server, days, db):
    plan(days, db, 2)
    for path in days.rglob("*.csv"):
        path.write_text(path.read_text().replace("North", "South"))
    refused = plan(days, db, 3, code=2)
    assert "North, South" in refused["message"] and "rebuilt" in refused["message"]
    assert not refused["may_pass"]
    assert "stations differ" in plan(days, db, 2)["warnings"][0]


def test_a_change_of_currency_is_warned_of_and_shows_in_the_views(server, days, db):
    plan(days, db, 2)
    edit(days / "pipeline.toml", "EUR", "USD")
    assert "The currency is USD, and was EUR" in plan(days, db, 3)["warnings"][0]
    sql = "SELECT currency, volume_unit FROM daily_results ORDER BY day"
    assert query(db, sql) == [("EUR", "m3"), ("USD", "m3")]


def test_before_the_day_starts_a_time_belongs_to_the_day_that_is_running(server, days, db):
    now = dt.datetime.now(dt.UTC)
    day_start = now + dt.timedelta(hours=3)
    edit(days / "pipeline.toml", "Europe/Berlin", "UTC")
    edit(days / "pipeline.toml", "06:00", f"{day_start:%H:%M}")
    running_day = (day_start - dt.timedelta(days=1)).date()
    (days / date(2) / "demand.csv").write_text("station,product,volume\nCity,Diesel,4000\n")
    (days / date(2)).rename(days / str(running_day))
    assert cli_json("plan", days, "--db", db, *QUICK)["plan_date"] == str(running_day)
    later = cli_json("plan", days, "--db", db, "--at", f"{now:%H:%M}", *QUICK)
    assert later["plan_date"] == str(running_day)


def measured_days(case, count):
    """So many dates, none of which takes anything from the one before."""
    (case / date(2) / "demand.csv").write_text("station,product,volume\nCity,Diesel,9000\n")
    for day in range(3, 2 + count):
        shutil.copytree(case / date(2), case / date(day), dirs_exist_ok=True)


def workers_of(process):
    children = psutil.Process(process.pid).children()
    return [child for child in children if "--multiprocessing-fork" in child.cmdline()]


def tasks_of(server, run_id):
    return server.read_task_runs(flow_run_filter=FlowRunFilter(id={"any_": [run_id]}))


def test_each_of_ten_dates_shows_its_tasks_and_the_run_its_progress(server, days, db):
    measured_days(days, 10)
    with running("-m", "batchline", *command(days, db, 2, 11, *QUICK, "--workers", 2)) as process:
        assert process.wait() == 0
    run_id = server.read_flow_runs(limit=1, sort="START_TIME_DESC")[0].id
    steps = "ingest", "validate", "open_line", "solve", "replay", "store_plan"
    names = {f"{step}-{date(day)}" for step in steps for day in range(2, 12)}
    eventually(lambda: {run.name for run in tasks_of(server, run_id) if is_final(run)} == names)
    wanted = ArtifactFilter(flow_run_id={"any_": [run_id]}, type={"any_": ["progress"]})
    assert [artifact.data for artifact in server.read_artifacts(artifact_filter=wanted)] == [100]


def solving(server, count):
    """Wait until the newest run is solving so many dates."""

    def is_solving():
        (run,) = server.read_flow_runs(limit=1, sort="START_TIME_DESC") or [None]
        tasks = tasks_of(server, run.id) if run and not is_final(run) else []
        return sum(t.name.startswith("solve") and t.state.is_running() for t in tasks) >= count

    eventually(is_solving)


def month_long_days(case):
    """Three measured days of a line that no search proves soon."""
    for day in (2, 3, 4):
        (case / date(day)).mkdir()
        for table in ("inventory", "demand", "tanks", "linefill"):
            shutil.copy(case / f"{table}.csv", case / date(day))
    return case


def test_a_dead_worker_costs_no_date(server, example, db):
    case = month_long_days(example("regional-month"))
    arguments = command(case, db, 2, 4, "--workers", 2, "--gap", 0, "--time-limit", 8, "--json")
    with running("-m", "batchline", *arguments, stdout=subprocess.PIPE) as process:
        solving(server, 2)
        workers_of(process)[0].kill()
        dates = json.loads(process.stdout.read())["dates"]
    assert [row["outcome"] for row in dates] == ["planned"] * 3
    (run,) = server.read_flow_runs(limit=1, sort="START_TIME_DESC")
    eventually(lambda: sum(task.state.is_crashed() for task in tasks_of(server, run.id)) == 1)


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL])
def test_stopping_a_backfill_stops_its_solves(server, example, db, stop):
    """A worker of Prefect's cancels a run with SIGTERM."""
    case = month_long_days(example("regional-month"))
    arguments = command(case, db, 2, 4, "--workers", 2, "--gap", 0, "--time-limit", 3600)
    with running("-m", "batchline", *arguments, stderr=subprocess.DEVNULL) as process:
        solving(server, 2)
        workers = workers_of(process)
        process.send_signal(stop)
        assert process.wait(120) != 0
        eventually(lambda: not any(map(watchdog.is_alive, workers)))
    assert len(workers) == 2 and not db.exists()


UNGUARDED = """
import datetime, sys
from batchline.flows.backfill import backfill
print("begun")
dates = datetime.date(2026, 3, 2), datetime.date(2026, 3, 3)
print(*(row["outcome"] for row in backfill(sys.argv[1], *dates, sys.argv[2], workers=2, tries=100)))
"""


def test_a_script_need_not_guard_its_top_level(server, days, db, tmp_path):
    measured_days(days, 2)
    (tmp_path / "script.py").write_text(UNGUARDED)
    with running(tmp_path / "script.py", days, db, stdout=subprocess.PIPE) as process:
        assert process.stdout.read().split() == ["begun", "planned", "planned"]


def test_two_backfills_at_once_take_turns(server, days, db):
    arguments = ("-m", "batchline", *command(days, db, 2, 4, *QUICK))
    with running(*arguments) as one, running(*arguments) as other:
        assert [one.wait(), other.wait()] == [0, 0]
    assert query(db, "SELECT count(*) FROM plans") == [(3,)]

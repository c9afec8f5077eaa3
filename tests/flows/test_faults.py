"""What goes wrong in unattended running: dead workers, stopped schedules, and other programs."""

import datetime as dt
import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager

import httpx
import pytest
from prefect import flow
from prefect.client.orchestration import SyncPrefectClient
from prefect.states import Scheduled

import batchline
from batchline.flows.running import notices
from batchline.flows.store import connection
from tests.flows.conftest import ended, eventually, first_json, free_port, query, run_of, running
from tests.flows.test_daily import artifact
from tests.flows.test_store import HOLD
from tests.support import cli, cli_json, edit

BESIDE_HIGHS = """
import sys, highspy, batchline

def own_model():
    model = highspy.Highs()
    model.setOptionValue("output_flag", False)
    model.setOptionValue("threads", 3)
    model.minimize(model.addVariable(lb=1, ub=2))
    return model.getModelStatus().name

def plan():
    return batchline.solve(batchline.load_case(sys.argv[1])).summary["total_cost"]

print(*(step() for step in ([own_model, plan] if sys.argv[2] == "before" else [plan, own_model])))
"""


@pytest.mark.parametrize("when", ["before", "after"])
@pytest.mark.slow
def test_the_caller_may_use_highs_too(example, when):
    command = [sys.executable, "-c", BESIDE_HIGHS, example("paper-2"), when]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert sorted(printed.split()) == ["420200.0", "kOptimal"]


@pytest.mark.xdist_group("prefect")
def test_a_flush_refreshes_the_export(server, example, db, tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "WAIT_SECONDS", 0.2)
    export = tmp_path / "export"
    cli("plan", example("dual-purpose"), "--db", db, "--export", export)
    with running("-c", HOLD, db, False, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        cli("plan", example("stripped-buffer"), "--db", db, "--export", export, code=4)
    assert cli_json("flush", "--db", db) == {"stored": 1}
    exported = str(export / "current_plans.parquet")
    assert query(db, "SELECT count(*) FROM read_parquet(?)", exported) == [(2,)]


@pytest.mark.xdist_group("prefect")
def test_a_long_artifact_keeps_the_failures_and_says_what_it_leaves_out(server):
    rows = [{"date": f"day {n}", "exit_code": 2 * (n == 599)} for n in range(600)]
    announce = flow(lambda: notices.announce_rows("rows", "Rows", rows, ["date"], "See the log."))
    text = artifact(server, announce(return_state=True))
    assert "day 599" in text
    assert "100 more row(s) are left out. See the log." in text


MONTHS_AWAY = f"0 0 1 {(dt.date.today().month + 5) % 12 + 1} *"


@contextmanager
def serving(case, db, home, **variables):
    """Its own schedule does not come round, so it runs only what is overdue."""
    port = free_port()
    command = ("-m", "batchline", "serve", case, "--db", db, "--port", port, "--cron", MONTHS_AWAY)
    env = {**os.environ, "PREFECT_HOME": str(home), "PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    with running(*command, "--json", env=env | variables, stdout=subprocess.PIPE) as process:
        api = first_json(process)["api_url"]
        assert api == f"http://127.0.0.1:{port}/api"
        # Prefect's own client, since a server on SQLite answers 503 to writes that collide.
        with SyncPrefectClient(api) as client:
            yield process, client


def due(run):
    return run.expected_start_time <= dt.datetime.now(dt.UTC)


def states(runs):
    return [run.state for run in runs if run.state]


@pytest.fixture
def hangups_heard():
    """Under nohup, a child would inherit the order to ignore them."""
    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    yield
    signal.signal(signal.SIGHUP, before)


@pytest.mark.usefixtures("hangups_heard")
@pytest.mark.xdist_group("temporary")
@pytest.mark.slow
def test_serve_catches_up_in_order_behind_a_proxy_and_stops_on_a_hangup(days, db, tmp_path):
    batchline.save_plan(batchline.solve(batchline.load_case(days, "2026-03-02")), db)
    for day in range(5, 10):
        shutil.rmtree(days / f"2026-03-0{day}")
    proxy = {"HTTP_PROXY": f"http://127.0.0.1:{free_port()}", "NO_PROXY": "", "no_proxy": ""}
    with serving(days, db, tmp_path / "home", **proxy) as (process, client):
        (entry,) = client.read_deployment_by_name("batchline-plan/daily").schedules
        assert (entry.schedule.cron, entry.schedule.timezone) == (MONTHS_AWAY, "Europe/Berlin")
        assert all(ended(client, run).is_completed() for run in client.read_flow_runs() if due(run))
        # A day whose tables never came is not waited for once it is overdue.
        missing = ended(client, run_of(client, dt.date(2026, 3, 5)))
        assert missing.is_failed() and "2026-03-05" in missing.message
        process.send_signal(signal.SIGHUP)
        assert process.wait(120) == 0
        with pytest.raises(httpx.ConnectError):
            httpx.get(f"{client.api_url}health", trust_env=False)
    stored = query(db, "SELECT day(plan_date) FROM plans ORDER BY created_utc")
    assert stored == [(2,), (3,), (4,)]


@pytest.mark.xdist_group("temporary")
@pytest.mark.slow
def test_the_schedule_and_a_day_that_waits_for_its_tables_survive_a_restart(days, db, tmp_path):
    edit(days / "pipeline.toml", "Europe/Berlin", "UTC")
    today, held_back = dt.datetime.now(dt.UTC), (days / "2026-03-02").rename(tmp_path / "late")
    (held_back / "demand.csv").write_text("station,product,volume\nCity,Diesel,4000\n")
    with serving(days, db, tmp_path / "home") as (process, client):
        daily = client.read_deployment_by_name("batchline-plan/daily")
        client.create_flow_run_from_deployment(daily.id, state=Scheduled(scheduled_time=today))
        eventually(lambda: any("Retry" in state.name for state in states(client.read_task_runs())))
        process.terminate()
        assert process.wait(120) == 0
    for folder in days.glob("2026-03-*"):
        shutil.rmtree(folder)
    held_back.rename(days / str(today.date()))
    with serving(days, db, tmp_path / "home") as (process, client):
        eventually(lambda: any(state.is_completed() for state in states(client.read_flow_runs())))
        again = client.read_deployment_by_name("batchline-plan/daily")
    assert (again.id, again.paused) == (daily.id, False)
    assert [entry.active for entry in again.schedules] == [True]
    assert query(db, "SELECT plan_date FROM plans") == [(today.date(),)]

import datetime as dt
import json
import os
import shutil
import signal
import subprocess
import threading

import pytest
from prefect.blocks.system import Secret
from prefect.client.schemas.filters import ArtifactFilter, FlowRunFilter

import batchline
from batchline.data_contracts.inputs import loading
from batchline.data_contracts.plan import PlanHeldError
from batchline.flows import daily
from batchline.flows.days import solving
from batchline.flows.running.notices import SHORTFALL_EVENT
from batchline.flows.store import connection
from batchline.pipeline_model.planning.compiled import SEAL, cache_folder
from batchline.pipeline_model.planning.warm_up import warm_up
from tests.flows.conftest import eventually, is_final, query, running
from tests.flows.test_store import HOLD
from tests.support import append, cli, cli_json, edit

pytestmark = pytest.mark.xdist_group("prefect")
PLAN = ("-m", "batchline", "plan")


def artifact(server, state):
    wanted = ArtifactFilter(flow_run_id={"any_": [state.state_details.flow_run_id]})
    (found,) = (a for a in server.read_artifacts(artifact_filter=wanted) if a.type == "markdown")
    return found.data


def task_runs(server, state, count):
    wanted = FlowRunFilter(id={"any_": [state.state_details.flow_run_id]})

    def ended():
        runs = [run for run in server.read_task_runs(flow_run_filter=wanted) if is_final(run)]
        return len(runs) == count and sorted(runs, key=lambda run: run.start_time)

    return eventually(ended)


@pytest.mark.parametrize(
    ("name", "cost"),
    [("paper-1", 807_500), ("paper-2", 420_200), ("dual-purpose", 370), ("stripped-buffer", 5_500)],
)
def test_plan_stores_the_known_optimum(server, example, db, name, cost):
    case = example(name)
    assert cli_json("plan", case, "--db", db)["total_cost"] == cost
    columns = 'start_hour, end_hour, station, "action", batch, product, volume'
    rows = query(db, f"SELECT {columns} FROM current_operations WHERE pipeline = ?", name)
    result = batchline.check(batchline.load_case(case), [batchline.Operation(*row) for row in rows])
    assert (result["valid"], result["total_cost"]) == (True, cost)


def test_the_flow_leaves_its_tasks_a_summary_and_an_event_for_a_shortfall(server, example, db):
    case = example("stripped-buffer")
    edit(case / "pipeline.toml", "stripped-buffer", "<b>|x")
    state = daily.plan_day(case, db=db, return_state=True)
    names = [run.name.split("-")[0] for run in task_runs(server, state, 6)]
    assert names == ["ingest", "validate", "open_line", "solve", "replay", "store_plan"]
    assert "5,500" in artifact(server, state) and "<b>" not in artifact(server, state)
    wanted = {
        "event": {"name": [SHORTFALL_EVENT]},
        "resource": {"id": ["batchline.pipeline.<b>|x"]},
    }
    events = eventually(
        lambda: server.request("POST", "/events/filter", json={"filter": wanted}).json()["events"]
    )
    assert events[0]["payload"]["backorder_volume"] == 5


def test_invalid_tables_fail_at_once_with_the_problems_as_an_artifact(server, example, db):
    case = example("paper-2")
    append(case / "demand.csv", "D1,A,lots")
    state = daily.plan_day(case, db=db, retries=5, retry_seconds=600, return_state=True)
    assert state.is_failed()
    assert "lots" in artifact(server, state)
    assert not db.exists()
    assert cli_json("plan", case, "--db", db, code=2)["problems"][0]["value"] == "lots"


def test_a_file_that_is_no_store_is_refused_before_solving(server, example, db):
    db.write_text("last year's figures")
    assert "as a store" in cli("plan", example("trunk-month"), "--db", db, code=2).stderr
    assert not db.with_name(f"{db.name}.pending").exists()


def test_tables_that_have_not_arrived_are_retried(server, days, db, monkeypatch):
    case = days
    demand, real = case / "2026-03-02" / "demand.csv", loading.ingest
    held_back = demand.rename(case.parent / "on-its-way")

    def arrive_after_the_first_look(*arguments):
        try:
            return real(*arguments)
        finally:
            if held_back.exists():
                held_back.rename(demand)

    monkeypatch.setattr(loading, "ingest", arrive_after_the_first_look)
    state = daily.plan_day(
        case, dt.date(2026, 3, 2), db, retries=2, retry_seconds=0.1, return_state=True
    )
    assert state.is_completed()
    assert task_runs(server, state, 6)[0].run_count == 2


def test_a_busy_store_exits_4_and_names_the_holder(server, days, db, monkeypatch, tmp_path):
    monkeypatch.setattr(connection, "WAIT_SECONDS", 0.2)
    case = days
    cli("plan", case, "--db", db, "--date", "2026-03-02")
    with running("-c", HOLD, db, True, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        busy = cli_json(
            "plan", case, "--db", db, "--date", "2026-03-03", "--out", tmp_path / "out", code=4
        )
    assert str(holder.pid) in busy["holder"]
    assert (tmp_path / "out" / "report.html").exists()
    after = cli_json("plan", case, "--db", db, "--date", "2026-03-04")
    assert after["carried_from"] == busy["plan_id"]
    assert query(db, "SELECT count(*) FROM current_plans WHERE NOT stale") == [(3,)]


def test_a_timed_out_run_ends_so_with_its_solver_stopped(server, example, db):
    flow = daily.plan_day.with_options(timeout_seconds=6)
    state = flow(example("trunk-month"), db=db, gap=0, time_limit=3600, return_state=True)
    assert state.name == "TimedOut"
    eventually(lambda: all(thread.name != "batchline-solver" for thread in threading.enumerate()))
    assert not db.exists()


def test_ctrl_c_in_the_flow_stores_the_best_plan_so_far_as_held(server, example, db):
    def press(progress):
        if progress.cost < 5e6:
            os.kill(os.getpid(), signal.SIGINT)

    token = solving.on_progress.set(press)
    try:
        with pytest.raises(PlanHeldError, match="interrupted"):
            daily.plan_day(example("regional-month"), db=db, gap=0, time_limit=3600)
    finally:
        solving.on_progress.reset(token)
    assert query(db, "SELECT stopped, held, total_cost < 5e6 FROM plans") == [
        ("interrupted", True, True)
    ]


def test_a_process_killed_during_the_solve_leaves_the_store_as_it_was(server, example, db):
    cli("plan", example("dual-purpose"), "--db", db)
    with running(
        *PLAN, example("trunk-month"), "--db", db, "--gap", 0, stderr=subprocess.PIPE
    ) as run:
        assert "best cost" in run.stderr.readline()
        run.kill()
    assert query(db, "SELECT pipeline FROM plans") == [("dual-purpose",)]


def test_the_command_says_when_the_planner_is_being_compiled(server, example, db, tmp_path):
    warm_up()
    cache = shutil.copytree(cache_folder(), tmp_path / "cache" / cache_folder().name)
    (cache / SEAL).unlink()
    options = {"env": {**os.environ, "NUMBA_CACHE_DIR": str(cache.parent)}}
    with running(
        *PLAN, example("dual-purpose"), "--db", db, stderr=subprocess.PIPE, **options
    ) as run:
        assert "Compiling the planner" in run.stderr.readline()


@pytest.mark.xdist_group("temporary")
@pytest.mark.slow
def test_two_runs_at_once_with_no_set_up(example, db, tmp_path):
    fresh = {**os.environ, "PREFECT_HOME": str(tmp_path / "home")}
    options = {"env": fresh, "stdout": subprocess.PIPE}
    with (
        running(*PLAN, example("dual-purpose"), "--db", db, "--json", **options) as one,
        running(*PLAN, example("stripped-buffer"), "--db", db, "--json", **options) as other,
    ):
        costs = [json.loads(run.stdout.read())["total_cost"] for run in (one, other)]
        assert [one.wait(), other.wait()] == [0, 0]
    assert costs == [370, 5500]
    assert query(db, "SELECT total_cost FROM current_plans ORDER BY 1") == [(370,), (5500,)]


def test_an_address_may_be_kept_in_a_secret_block(server, example, tmp_path):
    case = example("dual-purpose")
    expected = batchline.load_case(case).problem.demand
    Secret(value=(case / "demand.csv").rename(tmp_path / "erp.csv").as_uri()).save("orders")
    append(case / "pipeline.toml", '[tables.demand]\nurl = "block:orders"')
    assert batchline.load_case(case).problem.demand == expected

import datetime as dt
import os
import shutil
import subprocess
import sys

import psutil
import pytest
from prefect.client.schemas.actions import WorkPoolCreate
from prefect.client.schemas.filters import FlowRunFilter
from prefect.states import Cancelling, Scheduled
from prefect.workers.process import ProcessWorker

from tests.flows.conftest import ended, eventually, first_json, query, running
from tests.support import ROOT, cli, edit

QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
PLANNED = "SELECT day(plan_date) FROM plans ORDER BY created_utc"


@pytest.mark.xdist_group("prefect")
def test_the_deployments_run_on_a_process_worker(server, example, days, db):
    case, month = days, example("trunk-month")
    edit(case / "pipeline.toml", "Europe/Berlin", "Asia/Tokyo")
    template = ProcessWorker.get_default_base_job_template()
    server.create_work_pool(
        WorkPoolCreate(name="batchline", type="process", base_job_template=template), overwrite=True
    )
    command = [
        sys.executable,
        "-m",
        "prefect",
        "--no-prompt",
        "deploy",
        "--all",
        "--prefect-file",
        ROOT / "deployments" / "prefect.yaml",
    ]
    for folder in (case, month):
        variables = {**os.environ, "BATCHLINE_CASE": folder.name, "BATCHLINE_DB": db.name}
        subprocess.run(command, cwd=db.parent, env=variables, check=True, **QUIET)
    assert server.read_deployment_by_name("batchline-plan/trunk-month").schedules
    daily, backfill = map(
        server.read_deployment_by_name, ("batchline-plan/daily", "batchline-backfill/daily")
    )
    assert daily.schedules[0].schedule.timezone == "Asia/Tokyo"
    assert daily.global_concurrency_limit is None  # its lease would not outlast a restart
    assert backfill.parameter_openapi_schema["properties"]["start"]["format"] == "date"

    worker = ("-m", "prefect", "worker", "start", "--pool", "batchline")
    polling = {**os.environ, "PREFECT_WORKER_QUERY_SECONDS": "1"}
    with running(*worker, env=polling, cwd=case.parent, **QUIET):
        # Months late, and east of UTC: 06:00 on 3 March in Tokyo is still 2 March in UTC.
        due = Scheduled(scheduled_time=dt.datetime(2026, 3, 2, 21, tzinfo=dt.UTC))
        run = server.create_flow_run_from_deployment(daily.id, state=due)
        assert ended(server, run).is_completed()
        assert query(db, PLANNED) == [(2,), (3,)]  # the day that it has overtaken comes first
        days = {"start": "2026-03-04", "end": "2026-03-04"}
        run = server.create_flow_run_from_deployment(backfill.id, parameters=days)
        assert ended(server, run).is_completed()
        run = server.create_flow_run_from_deployment(daily.id, parameters={"date": "2026-03-05"})
        assert ended(server, run).is_completed()

        lost = {"date": "2026-03-06", "db": "relative.duckdb"}
        run = server.create_flow_run_from_deployment(daily.id, parameters=lost)
        assert "is relative" in ended(server, run).message

        endless = {"case": str(month), "date": "2026-03-06", "gap": 0, "time_limit": 3600}
        run = server.create_flow_run_from_deployment(daily.id, parameters=endless)
        wanted = FlowRunFilter(id={"any_": [run.id]})
        eventually(
            lambda: any(
                t.name.startswith("solve") for t in server.read_task_runs(flow_run_filter=wanted)
            )
        )
        pid = int(server.read_flow_run(run.id).infrastructure_pid.split(":")[-1])
        server.set_flow_run_state(run.id, Cancelling())
        assert ended(server, run).is_cancelled()
        eventually(lambda: not psutil.pid_exists(pid))
    assert query(db, PLANNED) == [(2,), (3,), (4,), (5,)]


def test_serve_refuses_a_bad_schedule(example):
    assert "not a schedule" in cli("serve", example("daily"), "--cron", "daily", code=2).stderr


def test_serve_refuses_two_cases_of_one_name(example):
    case = example("daily")
    assert "a name of its own" in cli("serve", case, case, code=2).stderr


@pytest.mark.xdist_group("prefect")
def test_a_pipeline_that_waits_for_its_tables_holds_up_no_other(server, days, db, tmp_path):
    cases = [shutil.copytree(days, tmp_path / name) for name in ("late", "prompt")]
    for case in cases:
        edit(case / "pipeline.toml", 'name = "daily"', f'name = "{case.name}"')
    options = (
        "--db",
        db,
        "--out",
        tmp_path / "out",
        "--cron",
        "0 5 29 2 *",
        "--tries",
        200,
        "--json",
    )
    polling = os.environ | {"PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    command = "-m", "batchline", "serve", *cases, *options
    with running(*command, env=polling, stdout=subprocess.PIPE) as process:
        served = first_json(process)["pipelines"]
        late, prompt = (server.read_deployment_by_name(own["deployments"][0]) for own in served)
        waiting = server.create_flow_run_from_deployment(late.id, parameters={"date": "2099-01-01"})
        eventually(lambda: server.read_flow_run(waiting.id).state.is_running())
        run = server.create_flow_run_from_deployment(prompt.id, parameters={"date": "2026-03-02"})
        assert ended(server, run).is_completed()
        assert server.read_flow_run(waiting.id).state.is_running()
        process.terminate()
        assert process.wait(120) == 0
    assert (tmp_path / "out" / "prompt" / "2026-03-02" / "report.html").exists()

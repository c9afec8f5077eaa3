import datetime as dt
import os
import subprocess
import sys
from contextlib import suppress
from functools import partial

import httpx
import psutil
import pytest
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import WorkPoolCreate
from prefect.client.schemas.filters import FlowRunFilter
from prefect.exceptions import ObjectNotFound
from prefect.states import Cancelling, Scheduled
from prefect.workers.process import ProcessWorker

from tests.flows.conftest import ended, eventually, first_json, free_port, query, run_of, running
from tests.support import ROOT, cli, edit

QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


@pytest.mark.xdist_group("prefect")
def test_the_deployments_run_on_a_process_worker(server, example, days, db):
    case, month = days, example("trunk-month")
    edit(case / "pipeline.toml", "Europe/Berlin", "Asia/Tokyo")
    template = ProcessWorker.get_default_base_job_template()
    server.create_work_pool(
        WorkPoolCreate(name="batchline", type="process", base_job_template=template)
    )
    variables = {
        "BATCHLINE_CASE": str(case),
        "BATCHLINE_DB": str(db),
        "BATCHLINE_TIMEZONE": "Asia/Tokyo",
    }
    command = [
        sys.executable,
        "-m",
        "prefect",
        "--no-prompt",
        "deploy",
        "--all",
        "--prefect-file",
        "deployments/prefect.yaml",
    ]
    subprocess.run(command, cwd=ROOT, env={**os.environ, **variables}, check=True, **QUIET)
    daily, backfill = map(
        server.read_deployment_by_name, ("batchline-plan/daily", "batchline-backfill/backfill")
    )
    assert daily.schedules[0].schedule.timezone == "Asia/Tokyo"
    assert daily.global_concurrency_limit is None  # its lease would not outlast a restart
    assert backfill.parameter_openapi_schema["properties"]["start"]["format"] == "date"

    worker = ("-m", "prefect", "worker", "start", "--pool", "batchline")
    polling = {**os.environ, "PREFECT_WORKER_QUERY_SECONDS": "1"}
    with running(*worker, env=polling, cwd=case.parent, **QUIET):
        # Months late, and east of UTC: 06:00 on 2 March in Tokyo is still 1 March in UTC.
        due = Scheduled(scheduled_time=dt.datetime(2026, 3, 1, 21, tzinfo=dt.UTC))
        run = server.create_flow_run_from_deployment(daily.id, state=due)
        assert ended(server, run).is_completed()
        days = {"start": "2026-03-03", "end": "2026-03-03"}
        run = server.create_flow_run_from_deployment(backfill.id, parameters=days)
        assert ended(server, run).is_completed()
        run = server.create_flow_run_from_deployment(daily.id, parameters={"date": "2026-03-04"})
        assert ended(server, run).is_completed()

        endless = {"case": str(month), "date": "2026-03-05", "gap": 0, "time_limit": 3600}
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
    assert query(db, "SELECT day(plan_date) FROM plans ORDER BY 1") == [(2,), (3,), (4,)]


@pytest.mark.xdist_group("temporary")
def test_serve_starts_a_server_and_its_schedule_survives_a_restart(days, db, tmp_path):
    """Its one run also plans the days that it has overtaken, first."""
    port = free_port()
    fresh = {**os.environ, "PREFECT_HOME": str(tmp_path / "home")}
    fresh["PREFECT_RUNNER_POLL_FREQUENCY"] = "1"
    command = (
        "-m",
        "batchline",
        "serve",
        days,
        "--db",
        db,
        "--port",
        port,
        "--cron",
        "30 5 1 1 *",
        "--json",
    )
    api, seen = f"http://127.0.0.1:{port}/api", []

    def deployment(client):
        with suppress(ObjectNotFound):
            found = client.read_deployment_by_name("batchline-plan/daily")
            return found.status == "READY" and found

    for restarted in (False, True):
        with running(*command, env=fresh, stdout=subprocess.PIPE) as serving:
            assert first_json(serving)["api_url"] == api
            # Prefect's own client, since a server on SQLite answers 503 to writes that collide.
            with SyncPrefectClient(api) as client:
                seen.append(eventually(partial(deployment, client)))
                if restarted:
                    assert ended(client, run_of(client, dt.date(2026, 3, 4))).is_completed()
                    seen[-1] = deployment(client)  # as the restarted command registered it
            serving.terminate()
            assert serving.wait(120) == 0
        with pytest.raises(httpx.ConnectError):
            httpx.get(f"{api}/health", trust_env=False)
    (entry,) = seen[1].schedules
    assert seen[0].id == seen[1].id
    assert entry.active and not seen[1].paused
    assert (entry.schedule.cron, entry.schedule.timezone) == ("30 5 1 1 *", "Europe/Berlin")
    assert query(db, "SELECT day(plan_date) FROM plans ORDER BY created_utc") == [(2,), (3,), (4,)]


def test_serve_refuses_a_bad_schedule(example):
    assert "not a schedule" in cli("serve", example("daily"), "--cron", "daily", code=2).stderr

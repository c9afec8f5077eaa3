"""Cases, stores and outputs in object storage, with nothing kept on a disk."""

import io
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from prefect.client.schemas.actions import WorkPoolCreate
from prefect.workers.process import ProcessWorker

import batchline
from batchline.data_contracts.places import place
from batchline.flows.store import Store, locks
from tests.flows.conftest import ended, eventually, query, running
from tests.support import ROOT, bundled, cli, cli_json, edit

DB = "s3://erp/plans.duckdb"
DAY = ("--date", "2026-03-02")
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


@pytest.fixture(autouse=True)
def nothing_is_left_on_disk(tmp_path, monkeypatch):
    (empty := tmp_path / "empty").mkdir()
    monkeypatch.chdir(empty)
    yield
    assert not list(empty.iterdir())


@pytest.fixture
def plan():
    return batchline.solve(bundled("dual-purpose"))


def stored(bucket, tmp_path, sql="SELECT plan_id FROM plans"):
    (copy := tmp_path / "copy.duckdb").write_bytes(bucket.get("plans.duckdb"))
    return sorted(query(copy, sql))


def exported(bucket, folder, view):
    """A view as a careful reader gets it, by way of the manifest."""
    manifest = json.loads(bucket.get(f"{folder}/export.json"))
    (name,) = (name for name in manifest["files"] if name.endswith(f"/{view}.parquet"))
    return pd.read_parquet(io.BytesIO(bucket.get(f"{folder}/{name}")))


def test_a_case_in_a_bucket_is_the_same_as_on_a_disk(bucket, days):
    orders = days / "2026-03-03" / "demand.csv"
    (days / "2026-03-03" / "demand").mkdir()
    pd.read_csv(orders).to_parquet(days / "2026-03-03" / "demand" / "part-0.parquet")
    orders.unlink()
    url = bucket.upload(days, "cases/daily line")
    for date in ("2026-03-02", "2026-03-03"):
        assert cli_json("validate", url, "--date", date) == cli_json(
            "validate", days, "--date", date
        )
    assert cli_json("validate", url, "--date", "2026-04-01", code=2)["may_pass"]
    assert "no such folder" in cli("validate", "s3://erp/nothing", code=2).output


def test_each_command_reads_from_a_bucket_and_writes_to_it(bucket, example):
    case = bucket.upload(example("dual-purpose"), "case")
    made = cli_json("solve", case, *DAY, "--out", "s3://erp/out", "--xlsx")
    schedule = "s3://erp/out/operations.csv"
    assert cli_json("check", case, schedule, *DAY)["total_cost"] == made["total_cost"]
    cli("repair", case, schedule, *DAY, "--out", "s3://erp/out2")
    adopted = cli_json("adopt", case, schedule, *DAY, "--db", DB)
    assert [row["plan_id"] for row in cli_json("plans", "--db", DB)] == [adopted["plan_id"]]
    assert cli_json("compare", "s3://erp/out", adopted["plan_id"], "--db", DB)["batches"] == []
    cli("report", "--db", DB, "--out", "s3://erp/page.html")
    cli("model", case, "--out", "s3://erp/model.lp")
    written = cli_json("handouts", "--db", DB, "--out", "s3://erp/handouts")["files"]
    assert sorted(written) == [f"s3://erp/{key}" for key in bucket.listing("handouts/")]
    cli("export", "s3://erp/export", "--db", DB)
    assert list(exported(bucket, "export", "current_plans")["plan_id"]) == [adopted["plan_id"]]
    cli("solve", case, *DAY, "--out", "s3://erp/out")
    assert {"page.html", "model.lp", "out/report.html"} <= set(bucket.listing())
    assert "out/plan.xlsx" not in bucket.listing()
    assert "case's own tables" in cli("solve", case, "--out", case, code=2).output


def test_a_bucket_that_will_not_do_is_refused_before_anything_is_lost(bucket, plan):
    with pytest.raises(batchline.InputError, match="no such bucket"):
        batchline.save_plan(plan, "s3://epr/plans.duckdb")
    bucket.put("notes.duckdb", b"These are not plans." * 1000)
    with pytest.raises(batchline.InputError, match=r"s3://erp/notes\.duckdb: The file cannot"):
        batchline.save_plan(plan, "s3://erp/notes.duckdb")
    bucket.on_write = lambda key, environ: "403 Forbidden"
    with pytest.raises(batchline.InputError, match="rights"):
        batchline.save_plan(plan, DB)
    bucket.on_write = lambda key, environ: environ.pop("HTTP_IF_MATCH", None) and None
    with pytest.raises(batchline.InputError, match="conditional writes"):
        batchline.save_plan(plan, DB)
    assert bucket.listing() == ["notes.duckdb"]


def test_an_export_that_breaks_off_leaves_the_one_before_whole(bucket, plan):
    store = Store(place(DB), folder := place("s3://erp/export"))
    store.save(plan)
    store.export(folder)
    store.save(later := batchline.solve(plan.case))
    bucket.on_write = lambda key, _: (
        "403 Forbidden" if key.endswith("/tank_levels.parquet") else None
    )
    with pytest.raises(batchline.InputError):
        store.export(folder)
    for view in ("current_plans", "utilisation"):
        assert set(exported(bucket, "export", view)["plan_id"]) == {plan.plan_id}
    bucket.on_write = lambda key, _: None
    cli("flush", "--db", DB)
    assert set(exported(bucket, "export", "utilisation")["plan_id"]) == {later.plan_id}
    assert bucket.listing("plans.duckdb.") == []


def test_a_lease_keeps_others_out_for_as_long_as_its_holder_lives(bucket, monkeypatch):
    monkeypatch.setattr(locks, "LEASE_SECONDS", 6.0)
    where, renewals = place("s3://erp/turn.lock"), []
    (first := locks.Lease(where)).acquire()
    bucket.on_write = lambda key, _: renewals.append(key)
    eventually(lambda: len(renewals) > locks.RENEWALS)
    with pytest.raises(locks.Timeout):
        locks.Lease(where).acquire(blocking=False)
    first._is_released.set()  # as if it had been killed
    (second := locks.Lease(where)).acquire()
    first.release()
    assert bucket.listing() == ["turn.lock"]
    second.release()
    assert bucket.listing() == []


def deploy(bucket, days, name, number):
    case = shutil.copytree(days, days.with_name(name))
    edit(case / "pipeline.toml", 'name = "daily"', f'name = "{name}"')
    variables = {
        "BATCHLINE_CASE": bucket.upload(case, name),
        "BATCHLINE_DB": DB,
        "BATCHLINE_EXPORT": "s3://erp/export",
        "BATCHLINE_OUT": f"s3://erp/reports/{name}",
        "BATCHLINE_CRON": f"{number} 5 29 2 *",
        "BATCHLINE_OPTIONS": json.dumps({"tries": 200 + number, "threads": 1}),
    }
    command = "-m", "prefect", "--no-prompt", "deploy", "--all", "--prefect-file"
    file = ROOT / "deployments" / "prefect.yaml"
    subprocess.run(
        [sys.executable, *command, file], env=os.environ | variables, check=True, cwd=case, **QUIET
    )


@pytest.mark.xdist_group("prefect")
def test_a_worker_plans_three_pipelines_for_three_days(server, bucket, days, tmp_path):
    names = "east", "north", "west"
    template = ProcessWorker.get_default_base_job_template()
    pool = WorkPoolCreate(name="batchline", type="process", base_job_template=template)
    server.create_work_pool(pool, overwrite=True)
    with ThreadPoolExecutor() as threads:
        list(threads.map(lambda name: deploy(bucket, days, name, names.index(name)), names))
    daily = {name: server.read_deployment_by_name(f"batchline-plan/{name}") for name in names}
    assert (daily["west"].schedules[0].schedule.cron, daily["west"].tags) == (
        "2 5 29 2 *",
        ["west"],
    )

    def start(day, *pipelines):
        date = {"date": f"2026-03-0{day}"}
        return [
            server.create_flow_run_from_deployment(daily[name].id, parameters=date)
            for name in pipelines
        ]

    def assert_complete(runs):
        assert [ended(server, run).is_completed() for run in runs] == [True] * len(runs)

    together, conditions = threading.Barrier(2), []

    def hold_until_two_write(key, environ):
        if key == "plans.duckdb" and len(conditions) < 2:
            conditions.append(environ.get("HTTP_IF_MATCH"))
            together.wait(150)

    def kill_the_writer(key, environ):
        if key == "plans.duckdb":
            bucket.on_write = lambda key, environ: None
            os.kill(int(pid.split(":")[-1]), signal.SIGKILL)
            return "500 Killed"
        return None

    worker = "-m", "prefect", "worker", "start", "--pool", "batchline"
    polling = os.environ | {"PREFECT_WORKER_QUERY_SECONDS": "1"}
    with running(*worker, env=polling, cwd=tmp_path, **QUIET):
        bucket.on_write = hold_until_two_write
        assert_complete(first := start(2, *names))
        assert conditions == [None, None]  # both meant to make the store
        bucket.on_write = kill_the_writer
        (doomed,) = start(3, "east")
        pid = eventually(lambda: server.read_flow_run(doomed.id).infrastructure_pid)
        assert ended(server, doomed).is_crashed()
        assert_complete(start(3, "north", "west"))
        assert_complete(start(4, *names))

    run = server.read_flow_run(first[1].id)
    assert (run.name, sorted(run.tags)) == ("north 2026-03-02", ["2026-03-02", "north"])
    plans = stored(bucket, tmp_path, "SELECT pipeline, day(plan_date), stale FROM current_plans")
    assert plans == [(name, day, False) for name in names for day in (2, 3, 4)]
    ids = [plan_id for (plan_id,) in stored(bucket, tmp_path)]
    assert sorted(exported(bucket, "export", "current_plans")["plan_id"]) == ids
    plain = pd.read_parquet(io.BytesIO(bucket.get("export/daily_results.parquet")))
    assert sorted(plain["plan_id"]) == ids
    summary = json.loads(bucket.get("reports/west/2026-03-04/summary.json"))
    assert summary["options"]["tries"] == 202
    assert bucket.listing("plans.duckdb.") == []

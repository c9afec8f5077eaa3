"""The tutorials' commands run as they stand, in a shell."""

import io
import json
import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.flows.conftest import first_json, query, running
from tests.support import ROOT


def commands(page):
    return re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)


def run(blocks, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = ["bash", "-e", "-c", "\n".join(blocks)]
    done = subprocess.run(
        script, cwd=folder, env={**os.environ, "PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
def test_the_schedulers_first_plan(tmp_path):
    printed = run(commands("first-plan.md"), tmp_path)
    assert "4,378" in printed
    assert "6,405" in printed
    bad_day = json.loads((tmp_path / "bad-day" / "summary.json").read_text())
    assert any(shortfall["proven"] for shortfall in bad_day["shortfalls"])
    batches = pd.read_csv(tmp_path / "mine" / "batches.csv").dropna(subset="source")
    assert list(batches["injected"]) == pytest.approx([5000, 10000, 5000, 9000])


@pytest.mark.xdist_group("prefect")
def test_the_carriers_first_statements(server, tmp_path):
    run(commands("first-carrier.md"), tmp_path)
    book = tmp_path / "statements" / "statement-Bravo.xlsx"
    deliveries = pd.read_excel(book, "Deliveries", engine="calamine").query("Batch == 'BRAVO-1'")
    assert deliveries.groupby("Station")["Volume (bbl)"].sum().to_dict() == pytest.approx(
        {"Airfield": 25_000}, rel=1e-3
    )
    assert query(tmp_path / "line.duckdb", "SELECT sum(late_volume) FROM daily_results") == [(0,)]


@pytest.mark.xdist_group("prefect")
def test_the_data_engineers_first_deployment(server, bucket, tmp_path):
    blocks = commands("first-deployment.md")
    one, both = (block for block in blocks if block.startswith("batchline serve"))
    printed = run([block for block in blocks if block not in (one, both)], tmp_path)
    assert printed.count("skipped") >= 3
    assert "2026-03-04" in printed.split("late")[-1]
    assert query(tmp_path / "plans.duckdb", "SELECT count(*) FROM plans") == [(3,)]
    days = pd.read_parquet(io.BytesIO(bucket.get("dashboards/daily_results.parquet")))
    assert days["pipeline"].value_counts().to_dict() == {"daily": 3, "carrier": 1}
    environment = {**os.environ, "ERP_URL": f"sqlite:///{tmp_path / 'erp.db'}"}
    for serving, count in (one, 1), (both, 2):
        command = "-m", *shlex.split(serving.replace("\\\n", "")), "--json"
        with running(*command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE) as process:
            assert [own["cron"] for own in first_json(process)["pipelines"]] == [
                "30 5 * * *"
            ] * count


@pytest.mark.xdist_group("prefect")
def test_our_flow_runs_inside_a_users_own(server, days, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (days / "2026-03-02" / "demand.csv").rename("orders-from-the-erp.csv")
    code = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.S)[-1]
    (tmp_path / "own.py").write_text(code)
    cost = runpy.run_path("own.py")["morning"](str(days), "2026-03-02")
    assert query(tmp_path / "plans.duckdb", "SELECT total_cost FROM plans") == [(cost,)]

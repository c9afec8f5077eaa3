"""The tutorials' commands run as they stand, in a shell."""

import json
import os
import re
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
def test_the_data_engineers_first_deployment(server, tmp_path):
    *setting_up, serving = commands("first-deployment.md")
    printed = run(setting_up, tmp_path)
    assert printed.count("skipped") >= 3
    assert "2026-03-04" in printed.split("late")[-1]
    assert query(tmp_path / "plans.duckdb", "SELECT count(*) FROM plans") == [(3,)]
    environment = {**os.environ, "ERP_URL": f"sqlite:///{tmp_path / 'erp.db'}"}
    command = "-m", *shlex.split(serving), "--json"
    with running(*command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE) as process:
        assert first_json(process)["cron"] == "30 5 * * *"

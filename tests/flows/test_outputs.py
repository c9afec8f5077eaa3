"""What is written lands where it was meant to, whole, or the command says that it has not."""

import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import batchline
from batchline.data_contracts.outputs import writing
from tests.flows.conftest import query
from tests.support import DATA, bundled, cli, cli_json

URL = "postgresql://erp:Hunter2026@db.example/plans"
KILLED = """
import os, pathlib, signal, sys, batchline
from batchline.flows.store import Store, rows

def die(*_):
    os.kill(os.getpid(), signal.SIGKILL)

db, export = map(pathlib.Path, sys.argv[1:3])
if sys.argv[3] == "storing":
    rows.insert_days = die
else:
    replace = pathlib.Path.replace
    pathlib.Path.replace = lambda path, to: (die if to.stem == "tank_levels" else replace)(path, to)
store = Store(db, export)
store.save(batchline.solve(batchline.load_plan(db).case))
store.export(export)
"""


@pytest.fixture
def stored(db):
    batchline.save_plan(plan := batchline.solve(bundled("dual-purpose")), db)
    return plan


@pytest.mark.parametrize(
    "command",
    [
        "export URL --db DB",
        "flush --db DB --export URL",
        "solve CASE --out URL",
        "solve CASE --table demand=URL",
        "validate URL",
        "plan CASE --db URL",
        "plan CASE --db DB --handouts URL",
        "backfill CASE --from 2026-03-02 --to 2026-03-02 --db DB --export URL",
        "serve CASE --db DB --out URL",
        "sweep CASE --set late_cost=1 --db URL",
        "report --db DB --out URL.html",
        "handouts --db DB --out URL",
        "example paper-2 URL",
    ],
)
def test_a_url_is_never_taken_for_a_folder(command, example, db, stored, tmp_path, monkeypatch):
    (empty := tmp_path / "empty").mkdir()
    monkeypatch.chdir(empty)
    given = {"CASE": example("dual-purpose"), "DB": db}
    words = [given.get(word) or word.replace("URL", URL) for word in command.split()]
    said = cli(*words, "--json", code=2).output
    assert "This is a URL" in said and "Hunter" not in said
    assert not list(empty.iterdir())


@pytest.mark.parametrize("write", [batchline.save_plan, batchline.write_plan])
def test_nor_is_it_by_a_function(write, stored, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(batchline.InputError, match="This is a URL"):
        write(stored, "gopher://bucket/plans")
    assert not (tmp_path / "gopher:").exists()


@pytest.mark.slow
@pytest.mark.parametrize("when", ["storing", "exporting"])
def test_a_flush_finishes_the_export_of_a_killed_run(db, stored, tmp_path, when):
    cli("export", folder := tmp_path / "export", "--db", db)
    assert subprocess.call([sys.executable, "-c", KILLED, db, folder, when]) == -9
    assert (folder / "export.json").exists() == (when == "storing")
    cli("flush", "--db", db)
    ((newest,),) = query(db, "SELECT plan_id FROM current_plans")
    for view in ("current_plans", "utilisation"):
        assert set(pd.read_parquet(folder / f"{view}.parquet")["plan_id"]) == {newest}
    assert newest != stored.plan_id and (folder / "export.json").exists()


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_an_earlier_plans_files_go_and_the_users_own_stay(stored, tmp_path):
    out = tmp_path / "out"
    batchline.write_plan(stored, out, xlsx=True)
    cli("handouts", out, "--out", out)
    (out / "station-notes.html").write_text("mine")
    batchline.write_plan(batchline.solve(bundled("stripped-buffer")), out)
    written = cli_json("handouts", out, "--out", out)["files"]
    assert not (out / "plan.xlsx").exists()
    assert {*map(str, out.glob("station-*"))} == {*written, str(out / "station-notes.html")}


def test_a_rename_that_fails_leaves_the_earlier_plan_whole(stored, tmp_path, monkeypatch):
    batchline.write_plan(stored, out := tmp_path / "out", xlsx=True)
    before, replace = contents(out), Path.replace

    def refuse_one(path, target):
        if target == out / "orders.csv":
            raise PermissionError(13, "It is open in a spreadsheet")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", refuse_one)
    with pytest.raises(writing.WriteError, match="open in a spreadsheet"):
        batchline.write_plan(batchline.solve(bundled("stripped-buffer")), out)
    assert contents(out) == before


def test_a_table_too_long_for_a_sheet_is_named_and_the_rest_is_written(
    stored, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(writing, "SHEET_ROWS", len(stored.tables["linefill"]))
    batchline.write_plan(stored, out := tmp_path / "out", xlsx=True)
    sheets = pd.read_excel(out / "plan.xlsx", sheet_name=None, engine="calamine")
    assert "The table linefill has" in caplog.text
    assert "linefill.csv" in sheets["linefill"]["note"][0] and (out / "linefill.csv").exists()
    assert len(sheets["batches"]) == len(stored.tables["batches"])


def test_a_broken_rule_has_the_error_key(example):
    schedule = DATA / "schedules" / "stripped-buffer-broken.csv"
    printed = cli("check", example("stripped-buffer"), schedule, "--json", code=3).stdout
    assert json.loads(printed)["error"] == "no_plan"

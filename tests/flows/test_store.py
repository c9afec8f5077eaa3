import gzip
import json
import os
import subprocess
import sys

import duckdb
import pandas as pd
import pytest

import batchline
from batchline.data_contracts.outputs.output_tables import OUTPUT_TABLES
from batchline.flows.store import Store, connection, schema
from batchline.flows.store.views import VIEWS
from tests.flows.conftest import query, running
from tests.support import DATA, ROOT, bundled, cli, cli_json

HOLD = """
import duckdb, sys
db = duckdb.connect(sys.argv[1], read_only=sys.argv[2] == "True")
print("held", flush=True)
sys.stdin.read()
"""
KILLED_WHILE_WRITING = """
import os, signal, sys, batchline
from batchline.flows.store import rows
real = rows.without_zones
def die_half_way(frame):
    if "leading_batch" in frame:
        os.kill(os.getpid(), signal.SIGKILL)
    return real(frame)
rows.without_zones = die_half_way
batchline.save_plan(batchline.solve(batchline.load_plan(sys.argv[1]).case), sys.argv[1])
"""
COUNT_ROWS = """
import duckdb, sys
db = duckdb.connect(sys.argv[1], read_only=True)
print(duckdb.__version__, *(len(db.sql(f"FROM {view}").fetchall()) for view in sys.argv[2:]))
"""
OLD_CLIENT = ROOT / ".venv" / "duckdb-1"


def new_plan():
    return batchline.solve(bundled("dual-purpose"))


@pytest.fixture
def stored(db):
    batchline.save_plan(plan := new_plan(), db)
    return plan


def test_a_plan_comes_back_whole_and_can_be_solved_again(db, stored):
    loaded = batchline.load_plan(db)
    assert (loaded.operations, loaded.summary) == (stored.operations, stored.summary)
    assert batchline.solve(loaded.case).summary["total_cost"] == 370
    assert loaded.summary["options"]["gap"] == 0.01
    assert set(loaded.summary["versions"]) == {"batchline", "pyomo", "highspy"}


def test_plans_are_only_added_and_the_newest_is_current(db, stored):
    batchline.save_plan(newer := new_plan(), db)
    batchline.save_plan(newer, db)
    assert query(db, "SELECT count(*) FROM plans") == [(2,)]
    assert query(db, "SELECT DISTINCT plan_id FROM current_operations") == [(newer.plan_id,)]
    assert query(db, "SELECT DISTINCT hour FROM current_linefill ORDER BY 1") == [
        (0,),
        (10,),
        (20,),
    ]
    assert [(p["plan_id"], p["current"]) for p in cli_json("plans", "--db", db)] == [
        (stored.plan_id, False),
        (newer.plan_id, True),
    ]
    assert batchline.load_plan(db, stored.plan_id[-6:]).plan_id == stored.plan_id


def test_a_schedule_that_fails_the_replay_is_neither_stored_nor_written(db, tmp_path):
    plan = new_plan()
    broken = batchline.Plan(plan.case, plan.operations[1:], plan.record)
    with pytest.raises(batchline.NoPlanError):
        batchline.save_plan(broken, db)
    with pytest.raises(batchline.NoPlanError):
        batchline.write_plan(broken, tmp_path / "out")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("read_only", [True, False])
def test_a_process_holding_the_file_costs_no_plan(db, stored, monkeypatch, read_only):
    monkeypatch.setattr(connection, "WAIT_SECONDS", 0.2)
    plan = new_plan()
    with running(
        "-c", HOLD, db, read_only, stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as holder:
        holder.stdout.readline()
        with pytest.raises(batchline.StoreBusyError, match=f"PID {holder.pid}") as raised:
            batchline.save_plan(plan, db)
        assert raised.value.kept_at.exists()
        assert Store(db).latest("dual-purpose", plan.case.date).plan_id == plan.plan_id
        assert batchline.load_plan(db).plan_id == stored.plan_id
    batchline.save_plan(last := new_plan(), db)
    assert query(db, "SELECT plan_id FROM plans ORDER BY stored_order") == [
        (p.plan_id,) for p in (stored, plan, last)
    ]
    assert not raised.value.kept_at.exists()


@pytest.mark.slow
def test_a_process_killed_during_the_write_leaves_whole_plans_only(db, stored):
    assert (
        subprocess.run([sys.executable, "-c", KILLED_WHILE_WRITING, db], check=False).returncode
        == -9
    )
    for table in ("plans", "plan_operations", "plan_linefill"):
        assert query(db, f"SELECT DISTINCT plan_id FROM {table}") == [(stored.plan_id,)]
    assert cli_json("flush", "--db", db) == {"stored": 1}
    assert query(db, "SELECT count(DISTINCT plan_id) FROM plan_interfaces") == [(2,)]


@pytest.mark.slow
def test_the_store_of_version_1_opens_whole(db):
    db.write_bytes(gzip.decompress((DATA / "store-version-1.duckdb.gz").read_bytes()))
    listing = cli_json("plans", "--db", db)
    assert len(listing) == 4
    for row in listing:
        plan = batchline.load_plan(db, row["plan_id"])
        assert plan.replayed.valid
        assert plan.replayed.costs.total == pytest.approx(row["total_cost"])
    batchline.save_plan(new_plan(), db)
    assert query(db, "SELECT count(*) FROM plans") == [(5,)]
    empty = [view.name for view in VIEWS if not query(db, f"SELECT * FROM {view.name}")]
    # None of these lines has source tanks, power curves or shippers.
    assert [name for name in empty if "shipper" not in name] == ["source_levels", "current_energy"]


def test_a_migration_runs_once_and_keeps_the_plans(db, stored, monkeypatch):
    steps = [*schema.MIGRATIONS, lambda c: c.execute("ALTER TABLE plans ADD COLUMN remark VARCHAR")]
    with monkeypatch.context() as patch:
        for module in (schema, connection):
            patch.setattr(module, "MIGRATIONS", steps)
        assert batchline.load_plan(db).plan_id == stored.plan_id
        for _ in range(2):
            batchline.save_plan(new_plan(), db)
    assert query(db, "SELECT count(*), count(remark) FROM plans") == [(3, 0)]
    assert "Upgrade Batchline" in cli("plans", "--db", db, code=2).stderr


def test_a_file_that_is_no_store_is_left_alone(db):
    db.write_text("last year's figures")
    assert "cannot be opened as a store" in cli("plans", "--db", db, code=2).stderr
    assert db.read_text() == "last year's figures"


def test_the_tables_match_their_definitions_and_every_view_column_has_a_comment(db, stored):
    columns = "SELECT column_name FROM duckdb_columns() WHERE table_name = ?"
    for table in OUTPUT_TABLES.values():
        assert query(db, columns, f"plan_{table.name}")[1:] == [
            (field.name,) for field in table.fields
        ]
    for view in VIEWS:
        assert query(db, f"{columns} AND comment IS NOT NULL", view.name) == query(
            db, columns, view.name
        )


def test_the_export_is_replaced_whole(db, stored, tmp_path):
    folder = tmp_path / "it's here"
    cli("export", folder, "--db", db)
    with (folder / "current_plans.parquet").open("rb") as dashboard:
        batchline.save_plan(newer := new_plan(), db)
        cli("export", folder, "--db", db)
        assert pd.read_parquet(dashboard)["plan_id"].tolist() == [stored.plan_id]
    assert pd.read_parquet(folder / "current_plans.parquet")["plan_id"].tolist() == [newer.plan_id]
    manifest = json.loads((folder / "export.json").read_text())
    assert sorted(path.name for path in folder.iterdir()) == sorted(
        [*manifest["files"], "export.json"]
    )
    sql = "SELECT decode(value), count(*) FROM parquet_kv_metadata(?) GROUP BY ALL"
    assert query(db, sql, str(folder / "*.parquet")) == [(manifest["export_id"], len(VIEWS))]


@pytest.mark.skipif(not OLD_CLIENT.exists(), reason="`make test` installs the DuckDB 1.x client")
def test_a_duckdb_1_client_reads_every_view(db, stored):
    command = [sys.executable, "-c", COUNT_ROWS, db, *(view.name for view in VIEWS)]
    result = subprocess.run(
        command,
        env={**os.environ, "PYTHONPATH": OLD_CLIENT},
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == 0, result.stderr
    version, *counts = result.stdout.split()
    assert version.startswith("1.") and duckdb.__version__ != version
    assert counts == [str(len(query(db, f"FROM {view.name}"))) for view in VIEWS]

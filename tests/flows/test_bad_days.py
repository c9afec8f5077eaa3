"""An unattended run is never quietly wrong: held plans, wild inputs, full disks and killed runs."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import psutil
import pytest
from prefect.events import emit_event

import batchline
from batchline import watchdog
from batchline.data_contracts.definitions import limits
from batchline.data_contracts.outputs import writing
from batchline.flows.running import notices
from batchline.flows.store import connection, store
from tests.flows.conftest import eventually, query, running
from tests.flows.test_store import HOLD
from tests.support import append, bundled, cli, cli_json, edit

CURRENT = "SELECT day(plan_date), plan_id, adopted FROM current_plans ORDER BY 1"


@pytest.fixture
def without_supply(days):
    """The second day's supply has been loaded as nothing, and its tanks as nearly empty."""
    append(days / "pipeline.toml", "max_missed = 0.05")
    for table, column in (("inventory", "volume"), ("tanks", "stock")):
        frame = pd.read_csv(path := days / "2026-03-03" / f"{table}.csv")
        frame.assign(**{column: frame.get("min_volume", 0)}).to_csv(path, index=False)
    return days


@pytest.mark.xdist_group("prefect")
def test_a_plan_that_misses_too_much_is_held_until_adopted(server, without_supply, db, monkeypatch):
    events = []
    monkeypatch.setattr(
        notices,
        "emit_event",
        lambda name, *rest, **more: events.append(emit_event(name, *rest, **more) and name),
    )
    case, options = without_supply, ("--db", db, "--time-limit", 3)
    first = cli_json("plan", case, "--date", "2026-03-02", *options)
    held = cli_json("plan", case, "--date", "2026-03-03", *options, code=5)
    assert (first["held"], held["held"], held["error"]) == (False, True, "held")
    assert events[-1] == "batchline.plan.held"
    assert any("supply total 0 " in warning for warning in held["warnings"])
    assert query(db, CURRENT) == [(2, first["plan_id"], False)]
    after = cli_json("plan", case, "--date", "2026-03-04", *options)
    assert after["carried_from"] == first["plan_id"]

    assert cli_json("adopt", held["plan_id"][-6:], "--db", db)["adopted"]
    assert query(db, CURRENT)[1] == (3, held["plan_id"], True)
    assert query(db, "SELECT day(plan_date) FROM current_plans WHERE stale") == [(4,)]
    dates = ("backfill", case, "--from", "2026-03-03", "--to", "2026-03-03", *options)
    assert cli_json(*dates, "--seed", 1)["dates"][0]["outcome"] == "skipped"
    assert cli_json(*dates, "--force", code=5)["dates"][0]["outcome"] == "held"
    assert query(db, CURRENT)[1] == (3, held["plan_id"], True)


def test_an_earlier_plan_can_be_adopted_and_replaced_again(db):
    plans = [batchline.solve(bundled("dual-purpose")) for _ in range(3)]
    for plan in plans[:2]:
        batchline.save_plan(plan, db)
    cli("adopt", plans[0].plan_id, "--db", db)
    assert query(db, CURRENT) == [(2, plans[0].plan_id, True)]
    batchline.save_plan(plans[2], db)
    assert query(db, CURRENT) == [(2, plans[2].plan_id, False)]


def test_a_day_like_the_one_before_gets_no_warning(days, db):
    batchline.save_plan(batchline.solve(batchline.load_case(days, "2026-03-02")), db)
    assert batchline.solve(batchline.load_case(days, "2026-03-03"), db=db).summary["warnings"] == []


@pytest.mark.slow
def test_hedging_survives_a_steady_order_that_is_drawn_as_nothing(days, db):
    for date in ("2026-03-02", "2026-03-03"):
        frame = pd.read_csv(path := days / date / "demand.csv")
        frame.assign(start=0).to_csv(path, index=False)
    batchline.save_plan(batchline.solve(batchline.load_case(days, "2026-03-02"), time_limit=2), db)
    case = batchline.load_case(days, "2026-03-03")
    plan = batchline.solve(case, db=db, scenarios=20, spread=0.9, time_limit=2)
    assert any(
        not order.volume and order.start == 0 for o in plan.case.problem.scenarios for order in o
    )


def test_a_case_too_large_to_plan_is_refused_by_name(example):
    case = example("regional-week")
    edit(case / "pipeline.toml", "slot_hours = 6", "slot_hours = 0.01")
    words = f"16,800 slots, and the limit for planning is {limits.PLANNED_SLOTS:,}"
    assert words in cli("validate", case).stderr
    assert words in cli("solve", case, code=2).stderr


def test_a_full_disk_is_refused_before_solving(example, tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=1000))
    case = example("dual-purpose")
    assert (
        f"{tmp_path / 'out'}: The disk has only"
        in cli("solve", case, "--out", tmp_path / "out", code=2).stderr
    )
    assert (
        "The disk has only" in cli("plan", case, "--db", tmp_path / "plans.duckdb", code=2).stderr
    )


def no_space(*_):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.parametrize("is_new", [True, False])
def test_a_folder_is_written_whole_or_not_at_all(example, tmp_path, monkeypatch, is_new):
    case, out = example("dual-purpose"), tmp_path / "plans" / "out"
    out.parent.mkdir()
    if not is_new:
        cli("solve", case, "--out", out)
    before = {path: path.is_file() and path.read_bytes() for path in out.parent.rglob("*")}
    write = Path.write_bytes
    monkeypatch.setattr(
        Path,
        "write_bytes",
        lambda path, data: (no_space if "summary" in path.name else write)(path, data),
    )
    assert (
        f"{out} could not be written: No space" in cli("solve", case, "--out", out, code=1).stderr
    )
    assert {path: path.is_file() and path.read_bytes() for path in out.parent.rglob("*")} == before


def test_a_store_that_fills_up_says_where_the_plan_is_kept(db, monkeypatch):
    plan = batchline.solve(bundled("dual-purpose"))
    with monkeypatch.context() as patch:
        patch.setattr(store, "insert_plan", no_space)
        with pytest.raises(writing.WriteError, match=f"kept in .*{plan.plan_id}.*batchline flush"):
            batchline.save_plan(plan, db)
    assert cli_json("flush", "--db", db) == {"stored": 1}


def test_a_day_is_carried_where_a_held_store_cannot_even_be_copied(days, db, monkeypatch):
    """As on Windows."""

    def refuse(*_):
        raise PermissionError

    batchline.save_plan(first := batchline.solve(batchline.load_case(days, "2026-03-02")), db)
    monkeypatch.setattr(connection.shutil, "copyfile", refuse)
    monkeypatch.setattr(connection, "WAIT_SECONDS", 0)
    with running("-c", HOLD, db, False, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        second = batchline.solve(batchline.load_case(days, "2026-03-03"), db=db)
        with pytest.raises(batchline.StoreBusyError, match="is kept in"):
            batchline.save_plan(second, db)
    assert second.summary["carried_from"] == first.plan_id


def test_children_are_kept_from_ctrl_c_on_windows_too(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert list(watchdog.apart_from_ctrl_c()) == ["creationflags"]


BLOCK = """
import os, sys, batchline
try:
    batchline.load_case(sys.argv[1])
except batchline.InputError as error:
    from prefect.settings import get_current_settings
    server = get_current_settings().server
    print(server.analytics_enabled, server.ephemeral.startup_timeout_seconds, type(error).__name__)
    print(flush=True)
    sys.stdin.read()
"""


@pytest.mark.xdist_group("temporary")
@pytest.mark.slow
def test_the_server_started_for_a_secret_is_quiet_and_ends_with_a_killed_parent(example, tmp_path):
    case = example("dual-purpose")
    (case / "demand.csv").unlink()
    append(case / "pipeline.toml", '[tables.demand]\nurl = "block:missing"')
    usual = {name: value for name, value in os.environ.items() if "PREFECT" not in name}
    home = {**usual, "PREFECT_HOME": str(tmp_path / "prefect")}
    with running("-c", BLOCK, case, env=home, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as run:
        assert run.stdout.readline().split() == ["False", "180", "InputError"]
        children = psutil.Process(run.pid).children()
        assert any("uvicorn" in child.cmdline() for child in children)
        run.kill()
        eventually(lambda: not any(map(watchdog.is_alive, children)))

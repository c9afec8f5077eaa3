"""What was written against an earlier release still works."""

import gzip
import json
from dataclasses import astuple

import pandas as pd
import pytest

import batchline
from batchline.flows.store.connection import writing
from tests.flows.conftest import query
from tests.flows.test_backfill import date, lose_supply, trip
from tests.flows.test_days import MEASURED, backfill
from tests.support import DATA, append, cli, cli_json, edit


@pytest.mark.parametrize(
    ("store", "plans"), [("store-version-1", 5), ("days-release-2", 4), ("days-release-3", 4)]
)
@pytest.mark.slow
def test_its_script_runs_on_its_store(store, plans, example, tmp_path, monkeypatch):
    """The manuals of all releases gave the same script."""
    example("paper-2")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plans.duckdb").write_bytes(
        gzip.decompress((DATA / f"{store}.duckdb.gz").read_bytes())
    )
    exec((DATA / "script-release-1.txt").read_text(), {})
    assert len(cli_json("plans", "--db", "plans.duckdb")) == plans


def store_of(release, db):
    db.write_bytes(gzip.decompress((DATA / f"days-release-{release}.duckdb.gz").read_bytes()))


@pytest.mark.parametrize("release", [1, 2, 3])
def test_its_plans_keep_their_summaries_and_their_reports_give_the_stored_costs(
    release, db, tmp_path
):
    store_of(release, db)
    stored = query(db, "SELECT plan_id, total_cost, summary FROM plans")
    cli("flush", "--db", db)
    for plan_id, cost, text in stored:
        plan = batchline.load_plan(db, plan_id)
        flat = {key: v for key, v in json.loads(text).items() if not isinstance(v, dict | list)}
        assert flat.items() <= plan.summary.items()
        assert plan.replayed.costs.total == pytest.approx(cost)
        cli("report", plan_id, "--db", db, "--out", tmp_path / "report.html")
        assert f"{cost:,.0f}" in (tmp_path / "report.html").read_text()


@pytest.mark.xdist_group("prefect")
@pytest.mark.parametrize(("release", "seconds"), [(1, 3), (2, 2), (3, 5)])
def test_a_backfill_skips_its_days_until_they_change(release, seconds, server, example, db):
    folder = example("daily")
    if release == 1:
        edit(folder / "pipeline.toml", "frozen_hours = 24\nlook_ahead_hours = 48\n", "")
    store_of(release, db)
    assert backfill(folder, db, 2, 4, "--time-limit", seconds) == ["skipped"] * 3
    append(folder / "2026-03-04" / "demand.csv", "North,Diesel,300,")
    assert backfill(folder, db, 3, 4, "--time-limit", seconds) == ["skipped", "planned"]


def test_a_plan_file_of_format_3_is_read(db, tmp_path):
    store_of(3, db)
    ((plan_id, case, summary),) = query(db, "SELECT plan_id, inputs, summary FROM plans LIMIT 1")
    operations = [astuple(op) for op in batchline.load_plan(db, plan_id).operations]
    document = {"case": json.loads(case), "summary": json.loads(summary), "operations": operations}
    (tmp_path / "plan.json").write_text(json.dumps({"format": 3, **document}))
    assert cli_json("compare", tmp_path, plan_id, "--db", db)["inputs"] == []


def test_a_store_from_before_surplus_had_a_cost_keeps_its_figures(db):
    store_of(3, db)
    sql = "SELECT total_cost FROM {} ORDER BY ALL"
    before = [query(db, sql.format(view)) for view in ("current_plans", "daily_results")]
    with writing(db, 0):
        pass  # the first write migrates the store
    assert [query(db, sql.format(view)) for view in ("current_plans", "daily_results")] == before
    assert query(db, "SELECT DISTINCT surplus_cost, surplus_volume FROM plans") == [(0, None)]


def with_a_history(case):
    """The tables from which history-release-3.duckdb.gz was planned, with a time limit of 2 s.

    The 2nd was planned again after a trip, the 4th has meters for the day before, the 5th has a
    measured line fill, the 6th was adopted, and the 7th is held.
    """
    append(case / "pipeline.toml", 'max_missed = 0.3\nbatch_names = "{product:3}-{number}"')
    (case / "fixed_batches.csv").write_text("product\nDiesel\nGasoline\nDiesel\nGasoline\n")
    (case / "tariffs.csv").write_text("station,start,end,factor\nRefinery,17:00,21:00,2\n")
    for path in case.glob("*/demand.csv"):
        pd.read_csv(path).assign(shipper="Ash").to_csv(path, index=False)
    trip(case, 2, 6, 12)
    trip(case, 4, -6, 0)
    (case / date(5) / "linefill.csv").write_text(MEASURED)
    lose_supply(case, 7)
    return case


@pytest.mark.xdist_group("prefect")
def test_a_backfill_leaves_every_kind_of_day_of_release_3_as_it_is(server, example, db):
    db.write_bytes(gzip.decompress((DATA / "history-release-3.duckdb.gz").read_bytes()))
    figures = "SELECT day, metered, total_cost, pumped_volume FROM daily_results ORDER BY 1"
    before = query(db, figures), query(db, "SELECT count(*) FROM plans")
    case = with_a_history(example("daily"))
    assert backfill(case, db, 2, 7, "--time-limit", 2, code=5) == [*["skipped"] * 5, "held"]
    assert (query(db, figures), query(db, "SELECT count(*) FROM plans")) == before
    carried = batchline.load_plan(db, date(4))
    again = batchline.solve(carried.case, tries=300)
    assert again.summary["frozen_hours"] == carried.summary["frozen_hours"] > 0

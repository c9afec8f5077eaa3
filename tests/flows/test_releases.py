"""What was written against an earlier release still works."""

import gzip

import pytest

import batchline
from batchline.flows.days import steps
from batchline.flows.store import Store
from batchline.flows.store.connection import writing
from batchline.pipeline_model.outcome import SolveOptions
from tests.flows.conftest import query
from tests.support import DATA, cli_json, edit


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


@pytest.mark.parametrize("release", [1, 2, 3])
def test_its_days_keep_their_fingerprints(release, example, db):
    folder = example("daily")
    if release == 1:
        edit(folder / "pipeline.toml", "frozen_hours = 24\nlook_ahead_hours = 48\n", "")
    db.write_bytes(gzip.decompress((DATA / f"days-release-{release}.duckdb.gz").read_bytes()))
    for date in ("2026-03-02", "2026-03-03", "2026-03-04"):
        case = batchline.load_case(folder, date)
        stored = batchline.load_plan(db, date, pipeline="daily")
        options = SolveOptions(**stored.summary["options"])
        job = steps.prepare(case, options, steps.plan_before(case, Store(db)))
        assert job.is_settled_by(stored)


def test_a_store_from_before_surplus_had_a_cost_keeps_its_figures(db):
    db.write_bytes(gzip.decompress((DATA / "days-release-3.duckdb.gz").read_bytes()))
    sql = "SELECT total_cost FROM {} ORDER BY ALL"
    before = [query(db, sql.format(view)) for view in ("current_plans", "daily_results")]
    with writing(db, 0):
        pass  # the first write migrates the store
    assert [query(db, sql.format(view)) for view in ("current_plans", "daily_results")] == before
    assert query(db, "SELECT DISTINCT surplus_cost, surplus_volume FROM plans") == [(0, None)]

"""What was written against an earlier release still works."""

import gzip

import pytest

import batchline
from batchline.flows.days import steps
from batchline.flows.store import Store
from batchline.pipeline_model.outcome import SolveOptions
from tests.support import DATA, cli_json


@pytest.mark.parametrize(("store", "plans"), [("store-version-1", 5), ("days-release-2", 4)])
def test_its_script_runs_on_its_store(store, plans, example, tmp_path, monkeypatch):
    """The manuals of both releases gave the same script."""
    example("paper-2")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plans.duckdb").write_bytes(
        gzip.decompress((DATA / f"{store}.duckdb.gz").read_bytes())
    )
    exec((DATA / "script-release-1.txt").read_text(), {})
    assert len(cli_json("plans", "--db", "plans.duckdb")) == plans


@pytest.mark.parametrize("release", [1, 2])
def test_its_days_keep_their_fingerprints(release, example, request, db):
    folder = request.getfixturevalue("days") if release == 1 else example("daily")
    db.write_bytes(gzip.decompress((DATA / f"days-release-{release}.duckdb.gz").read_bytes()))
    for date in ("2026-03-02", "2026-03-03", "2026-03-04"):
        case = batchline.load_case(folder, date)
        stored = batchline.load_plan(db, date, pipeline="daily")
        options = SolveOptions(**stored.summary["options"])
        job = steps.prepare(case, options, steps.plan_before(case, Store(db)))
        assert job.is_settled_by(stored)

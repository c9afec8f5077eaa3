"""Data frames in and out, and the public schemas."""

import tomllib

import pandas as pd
import pandera.errors
import pytest

import batchline
from batchline.data_contracts.examples import EXAMPLES, FOLDER
from tests.support import bundled

DAY = "2026-03-02"


def as_frames(name):
    folder = FOLDER / name
    paths = [*folder.glob("*.csv"), *(folder / DAY).glob("*.csv")]
    settings = tomllib.loads((folder / "pipeline.toml").read_text())
    return settings, {path.stem: pd.read_csv(path) for path in paths}


@pytest.mark.parametrize("name", EXAMPLES)
def test_frames_give_the_same_case_as_files_and_pass_the_schemas(name):
    from_files = bundled(name)
    from_frames = batchline.make_case(*as_frames(name), DAY, daily=from_files.has_days)
    assert from_frames.to_dict() == from_files.to_dict()
    assert from_frames.longer_problem == from_files.longer_problem
    for path in (FOLDER / name).rglob("*.csv"):
        if path.stem != "operations":
            batchline.schemas[path.stem].validate(pd.read_csv(path))


def test_they_give_the_same_plan_and_its_table_can_be_checked():
    case = batchline.make_case(*as_frames("regional-week"), DAY)
    plan = batchline.solve(case, tries=500)
    assert plan.operations == batchline.solve(bundled("regional-week"), tries=500).operations
    checked = batchline.check(case, plan.tables["operations"])
    assert checked["valid"]
    assert checked["total_cost"] == pytest.approx(plan.summary["total_cost"])


def test_a_day_without_a_line_fill_is_carried(db):
    settings, tables = as_frames("daily")
    first = batchline.solve(batchline.make_case(settings, tables, DAY, daily=True), tries=200)
    batchline.save_plan(first, db)
    del tables["linefill"]
    second = batchline.solve(batchline.make_case(settings, tables, "2026-03-03"), db=db, tries=200)
    assert second.summary["carried_from"] == first.plan_id


def test_a_frame_may_have_any_types_an_index_or_no_rows():
    _, tables = as_frames("daily")
    demand = tables["demand"].convert_dtypes().astype({"product": "category", "volume": "float32"})
    demand["due"] = (
        pd.to_datetime(demand["due"]).dt.tz_localize("Europe/Berlin").dt.tz_convert("UTC")
    )
    given = {"demand": demand.set_index("station")}
    assert batchline.load_case(FOLDER / "daily", DAY, given).problem == bundled("daily").problem
    assert not batchline.load_case(FOLDER / "daily", DAY, {"demand": demand[:0]}).problem.demand


def test_faults_in_frames_and_settings_are_listed_together():
    settings, tables = as_frames("regional-week")
    tables["demand"].loc[1, "volume"] = -5
    with pytest.raises(batchline.InputError) as raised:
        batchline.make_case(settings | {"late_costs": 1}, tables, DAY)
    found = {(p.file, p.row, p.column) for p in raised.value.problems}
    assert found == {("the frame for demand", 2, "volume"), ("the settings", None, "late_costs")}


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [
        ("demand", "volume", -1),
        ("demand", "volume", "lots"),
        ("demand", "station", None),
        ("stations", "injects", "perhaps"),
        ("stations", "station", "Refinery"),
        ("tanks", "min_volume", 1e9),
    ],
)
def test_the_schemas_refuse_what_batchline_would(table, column, value):
    frame = as_frames("daily")[1][table].astype(object)
    frame.loc[1, column] = value
    with pytest.raises((pandera.errors.SchemaError, pandera.errors.SchemaErrors)):
        batchline.schemas[table].validate(frame)

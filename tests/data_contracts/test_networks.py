"""A network that cannot be is refused, at the rows that say so."""

import pandas as pd
import pytest

import batchline
from tests.support import cli_json

FAULTS = {
    "a loop": ("branches", "junction", "Airport", "branches.csv"),
    "an unknown junction": ("branches", "junction", "Nowhere", "branches.csv"),
    "a line with no stations": ("stations", "line", "Branch1", "branches.csv"),
    "a line fill that does not sum": ("linefill", "volume", 99_999, "linefill.csv"),
    "limits that contradict": ("branches", "min_flow", 99_999, "branches.csv"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_network_names_its_row(example, fault):
    table, column, value, file = FAULTS[fault]
    path = example("branched") / f"{table}.csv"
    frame = pd.read_csv(path)
    frame.loc[frame["line"] == "Stub", column] = value
    frame.to_csv(path, index=False)
    problems = cli_json("validate", path.parent, code=2)["problems"]
    assert any(problem["file"] == file and problem["row"] for problem in problems)


def test_without_branches_a_column_named_line_is_ignored(example):
    case = example("regional-week")
    clean = batchline.load_case(case).to_dict()
    pd.read_csv(path := case / "stations.csv").assign(line="North").to_csv(path, index=False)
    assert batchline.load_case(case).to_dict() == clean


def test_the_published_formulation_refuses_branches(example):
    refusal = cli_json("solve", example("branched"), "--formulation", "published", code=2)
    assert "branches" in refusal["message"]

import json
import subprocess
import sys
import zipfile
from importlib.metadata import version

import pytest

import batchline
from batchline.data_contracts.examples import FOLDER
from tests.support import DATA, ROOT, append, bundled, cli, cli_json, edit

CONTRACT_KEYS = {
    "total_cost",
    "pumping_cost",
    "interface_cost",
    "backorder_cost",
    "lateness_cost",
    "backorder_volume",
}


def test_solve_writes_files_that_check_replays_at_the_same_cost(example, tmp_path):
    case, out = example("regional-week"), tmp_path / "out"
    summary = cli_json("solve", case, "--out", out)
    assert CONTRACT_KEYS | {"status", "lower_bound", "gap", "solve_seconds"} <= set(summary)
    assert json.loads((out / "summary.json").read_text()) == summary
    checked = cli_json("check", case, out / "operations.csv")
    assert {key: checked[key] for key in CONTRACT_KEYS} == {
        key: summary[key] for key in CONTRACT_KEYS
    }
    header = "start_hour,end_hour,station,action,batch,product,volume,start_time,end_time"
    assert (out / "operations.csv").read_text().startswith(header)


def test_a_finished_run_prints_the_schedule_the_costs_and_what_is_short(example):
    text = cli("solve", example("stripped-buffer")).stdout
    assert all(
        words in text
        for words in ("Refinery", "Pumping", "5,500", "Short or late", "Proven optimal")
    )


def test_check_exits_3_and_lists_the_broken_rules(example):
    text = cli(
        "check",
        example("stripped-buffer"),
        DATA / "schedules" / "stripped-buffer-broken.csv",
        code=3,
    ).stdout
    assert "forbidden pair" in text and "Mid" in text


def test_check_refuses_a_malformed_schedule(example, tmp_path):
    (path := tmp_path / "operations.csv").write_text(
        "start_hour,end_hour,station,action,batch,product,volume\n5,5,Nowhere,pump,X,P1,1\n"
    )
    found = cli_json("check", example("dual-purpose"), path, code=2)["problems"]
    assert {problem["column"] for problem in found} == {"end_hour", "station", "action"}


def test_no_valid_plan_exits_3(example):
    case = example("stripped-buffer")
    append(case / "pipeline.toml", "allow_idle = false")
    edit(case / "inventory.csv", "100", "12")
    assert "inventory" in cli_json("solve", case, code=3)["conflicts"]


def test_the_summary_says_what_is_left_of_the_fixed_batches(example):
    case = example("stripped-buffer")
    (case / "fixed_batches.csv").write_text("product,volume\nJet,12\nGasoline,\n")
    left = cli_json("solve", case)["fixed_batches_left"]
    assert [(row["product"], row["volume"]) for row in left] == [("Jet", 12), ("Gasoline", None)]


def test_the_published_formulation(example):
    refused = cli("solve", example("regional-week"), "--formulation", "published", code=2)
    assert "due, available" in refused.stderr
    summary = cli_json("solve", example("dual-purpose"), "--formulation", "published")
    assert summary["total_cost"] == summary["objective"] == 370
    assert (
        "max_flow"
        in cli("solve", example("trunk-week"), "--formulation", "published", code=2).stderr
    )


@pytest.mark.parametrize(
    "options",
    ["--gap 5", "--gap nan", "--time-limit 0", "--date 2026-02-30", "--table demand", "--xlsx"],
)
def test_bad_usage_exits_2(example, options):
    assert (
        options.split()[0] in cli("solve", example("dual-purpose"), *options.split(), code=2).stderr
    )


def test_example_never_overwrites(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli_json("example") == {"example": "paper-2", "folder": "paper-2"}
    assert cli_json("example", "my-line")["folder"] == "my-line"
    assert "not an empty folder" in cli("example", "paper-2", code=2).stderr
    assert "Did you mean 'paper-2'" in cli("example", "paper2", code=2).stderr


def test_the_examples_are_listed_and_the_version_is_the_packages():
    listed = cli_json("example", "--list")
    assert set(listed) == {path.parent.name for path in FOLDER.glob("*/pipeline.toml")}
    assert "paper-2" in cli("example", "--list").stdout
    assert version("batchline") in cli("--version").stdout


def test_the_listing_says_which_plans_are_current(example, db):
    case = batchline.load_case(example("dual-purpose"))
    for _ in range(2):
        batchline.save_plan(batchline.solve(case), db)
    printed = cli("plans", "--db", db).stdout
    assert (printed.count("replaced"), printed.count("current")) == (1, 1)
    assert "No plan matches" in cli("report", "1999-01-01", "--db", db, code=2).stderr
    assert "no store" in cli("report", "--db", db.with_name("other.duckdb"), code=2).stderr


def test_a_report_is_written_to_a_folder_and_never_over_a_file(example, tmp_path):
    case, out = example("dual-purpose"), tmp_path / "out"
    cli("solve", case, "--out", out)
    cli("report", out, "--out", tmp_path / "again", "--xlsx")
    assert {"report.html", "plan.xlsx"} <= {path.name for path in (tmp_path / "again").iterdir()}
    assert "not a folder" in cli("solve", case, "--out", out / "operations.csv", code=2).stderr
    (out / "plan.json").write_text("{")
    assert "No plan can be read" in cli("report", out, code=2).stderr


def test_a_sources_levels_show_what_overflows(example):
    case = example("stripped-buffer")
    (case / "source_tanks.csv").write_text(
        "station,product,max_volume,overflow_cost\nRefinery,Diesel,90,0\n"
    )
    opening = batchline.solve(batchline.load_case(case)).tables["source_levels"].iloc[0]
    assert list(opening[["level", "max_volume", "overflow"]]) == [100, 90, 10]


@pytest.mark.parametrize("option", [{"time_limit": 0}, {"gap": 1}, {"formulation": "loose"}])
def test_the_api_refuses_an_option_out_of_range(option):
    (name,) = option
    with pytest.raises(ValueError, match=name.replace("_", " ")):
        batchline.solve(bundled("dual-purpose"), **option)


def test_the_public_names_resolve():
    named = set(batchline.__all__) - {"schemas"}  # which is a dict
    assert all(getattr(batchline, name).__name__ == name for name in named)


def test_the_wheel_holds_every_file_of_the_package(tmp_path):
    command = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    packed = set(zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist())
    files = (
        p for p in (ROOT / "batchline").rglob("*") if p.is_file() and "__pycache__" not in p.parts
    )
    assert {path.relative_to(ROOT).as_posix() for path in files} <= packed

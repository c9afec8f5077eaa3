"""The settings that Batchline chooses, and the plans that it holds without being asked to."""

import json

import pytest

import batchline
from batchline.data_contracts.case import Case
from batchline.data_contracts.definitions import settings
from batchline.data_contracts.fingerprint import changed_inputs
from batchline.data_contracts.inputs import defaults
from batchline.data_contracts.summary import Summary
from batchline.flows.days import solving
from batchline.flows.days.opening import open_day
from batchline.flows.report import words
from batchline.pipeline_model.outcome import SearchFailedWarning
from batchline.pipeline_model.search import run
from tests.flows.conftest import query
from tests.support import NO_AIMS, append, bundled, cli, cli_json, edit

CHOSEN = "late_cost", "tank_margin", "lot_size", "look_ahead_hours"


def chosen(folder):
    settings = cli_json("validate", folder)["settings"]
    return [settings.get(name, 0) for name in CHOSEN]


def test_a_line_with_tanks_gets_a_look_ahead_and_one_without_gets_none(example):
    assert chosen(example("cycle-month")) == [8, 0.1, 100, 168]
    assert chosen(example("regional-week")) == [200 / 50, 0.1, 100, 0]


def test_a_stated_0_is_kept(example):
    append((case := example("branched")) / "pipeline.toml", NO_AIMS)
    edit(case / "pipeline.toml", "late_cost = 8", "late_cost = 0")
    assert chosen(case) == [0, 0, 0, 0]


@pytest.mark.parametrize(("max_rate", "lot_size"), [(999, 10), (1000, 100), (9.9, 0.1), ("", 0)])
def test_the_lot_size_is_the_largest_power_of_ten_up_to_a_tenth_of_the_top_rate(
    example, max_rate, lot_size
):
    case = example("dual-purpose")
    edit(case / "stations.csv", ",1.5", f",{max_rate}")
    assert batchline.load_case(case).settings.lot_size == lot_size


def test_the_look_ahead_is_no_longer_than_the_horizon(example):
    edit((case := example("cycle-month")) / "pipeline.toml", "= 672", "= 48")
    assert batchline.load_case(case).settings.look_ahead_hours == 48


def test_a_margin_must_leave_some_room(example):
    append((case := example("branched")) / "pipeline.toml", "tank_margin = 10")
    with pytest.raises(batchline.InputError, match=r"write 0\.1 for 10%"):
        batchline.load_case(case)


def test_a_stored_case_keeps_what_was_chosen_for_it():
    case = bundled("branched")
    stored = Case.from_dict(json.loads(json.dumps(case.to_dict())))
    assert stored.longer_problem == case.longer_problem


def test_only_what_is_stated_counts_as_a_change(example, monkeypatch):
    folder = example("branched")

    def changes(more):
        append(folder / "pipeline.toml", more)
        return changed_inputs(before, open_day(batchline.load_case(folder, "2026-03-02"), None))

    edit(folder / "pipeline.toml", "late_cost = 8", "")
    before = open_day(batchline.load_case(folder, "2026-03-02"), None)
    monkeypatch.setattr(settings, "HOURS_TO_BACKORDER", 10)  # as if an upgrade had changed them
    monkeypatch.setattr(defaults, "MAX_LOOK_AHEAD_HOURS", 24)
    assert changes("") == changes("allow_idle = true") == []
    assert changes("lot_size = 0") == ["lot_size"]


def test_an_order_in_the_look_ahead_counts_as_a_change(example):
    folder = example("daily")
    edit(folder / "pipeline.toml", "look_ahead_hours = 48", "")
    before = open_day(batchline.load_case(folder, "2026-03-02"), None)
    append(folder / "2026-03-02" / "demand.csv", "North,Diesel,300,2026-03-05 18:00")
    after = open_day(batchline.load_case(folder, "2026-03-02"), None)
    assert changed_inputs(before, after) == ["the tables after the horizon"]


def test_the_summary_has_the_objectives_parts_and_the_terminal_names_them(example):
    case = example("daily")
    summary = cli_json("solve", case, "--date", "2026-03-02")
    parts = summary["objective_parts"]
    assert parts["cost"] == summary["total_cost"]
    assert parts["control_room"] > 0 == parts["missed_orders"]
    assert "what comes after the horizon" in words.cost_notes(Summary.model_validate(summary))[0]


def stored_as_held(plan, db):
    batchline.save_plan(plan, db)
    return query(db, "SELECT count(*) FROM current_plans") == [(0,)]


def test_a_plan_that_misses_much_without_need_is_held_but_solve_exits_0(example, db):
    edit((case := example("dual-purpose")) / "pipeline.toml", "= 1000", "= 1")
    assert stored_as_held(batchline.solve(batchline.load_case(case)), db)
    assert "This plan is held, as 100.0% of the orders" in cli("solve", case).stdout
    append(case / "pipeline.toml", "max_missed = 0.5")
    held = cli_json("solve", case, code=5)
    assert (held["held_because"], held["error"]) == ("max_missed", "held")
    edit(case / "pipeline.toml", "max_missed = 0.5", "max_missed = 1")
    assert not cli_json("solve", case)["held"]


def test_a_plan_that_misses_only_what_no_plan_can_serve_is_not_held(example, db):
    edit((case := example("dual-purpose")) / "demand.csv", "D2,P1,5", "D2,P1,5000")
    plan = batchline.solve(batchline.load_case(case))
    assert plan.summary["missed_share"] > 0.9
    assert not stored_as_held(plan, db)


def test_a_plan_whose_search_failed_is_held(db, monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr(run, "run_chain", fail)
    with pytest.warns(SearchFailedWarning):
        plan = batchline.solve(bundled("trunk-month"), tries=100)
    assert plan.summary["held_because"] == "failed"
    assert stored_as_held(plan, db)


def test_a_plan_whose_search_was_interrupted_is_held(db):
    def press_ctrl_c(_):
        raise KeyboardInterrupt

    token = solving.on_progress.set(press_ctrl_c)
    try:
        plan = batchline.solve(bundled("trunk-month"))
    finally:
        solving.on_progress.reset(token)
    assert plan.summary["held_because"] == "interrupted"
    assert stored_as_held(plan, db)

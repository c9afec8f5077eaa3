"""The model that users get, in Pyomo and as a file."""

import highspy
import pyomo.environ as pyo
import pytest

import batchline
from batchline.data_contracts.examples import FOLDER
from tests.support import bundled, cli, cli_json, edit


def read(path):
    solver = highspy.Highs()
    solver.silent()
    solver.setOptionValue("time_limit", 200.0)  # this only ends a hang
    assert solver.readModel(str(path)) != highspy.HighsStatus.kError
    return solver


def optimum(path):
    solver = read(path)
    solver.setOptionValue("mip_rel_gap", 0)
    solver.run()
    assert solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return solver.getInfo().objective_function_value


@pytest.mark.slow
def test_highs_finds_the_papers_optimum_in_the_file(tmp_path):
    cli("model", FOLDER / "paper-2", "--out", tmp_path / "m.lp")
    assert optimum(tmp_path / "m.lp") == pytest.approx(420_200)


def test_the_published_model_has_the_papers_symbols_and_equations():
    model = batchline.build_model(bundled("paper-2"), "published")
    assert (model.RP.doc, model.eq_7.doc) == ("k, i, t, p", "k, t")


@pytest.mark.parametrize("file", ["m.lp", "m.mps"])
def test_any_names_give_a_file_that_can_be_read(example, tmp_path, file):
    case = example("dual-purpose")
    for path in case.glob("*.csv"):
        path.write_text(path.read_text().replace("P1", "柴油 <= 1").replace("P2", "柴油 >= 1"))
    edit(case / "pipeline.toml", 'name = "dual-purpose"', 'name = "*\\\\ end"')
    cli("model", case, "--out", tmp_path / file, "--every-slot")
    assert optimum(tmp_path / file) == pytest.approx(370)


def test_it_has_the_manuals_symbols_over_named_sets():
    model = batchline.build_model(bundled("dual-purpose"))
    assert "Hub" in model.K
    assert model.R.doc == model.batch_balance.doc == "k, i, p, t"
    for k, i, p, t in model.R:
        assert (k in model.K, i in model.I, p in model.P, t in model.T) == (True,) * 4
    model.hub_stands = pyo.Constraint(expr=sum(model.R["Hub", :, :, :]) == 0)
    pyo.SolverFactory("highs").solve(model)
    assert pyo.value(model.total_cost) > 370


@pytest.mark.slow
@pytest.mark.parametrize("name", ["branched", "system", "carrier"])
def test_any_kind_of_line_has_a_model(name, example, tmp_path):
    toml = example(name) / "pipeline.toml"
    lines = [line for line in toml.read_text().splitlines() if "_hours" not in line]
    toml.write_text("\n".join(["horizon_hours = 24", "slot_hours = 4", *lines]))
    written = cli_json("model", toml.parent, "--date", "2026-03-02", "--out", tmp_path / "m.lp")
    case = batchline.load_case(toml.parent, "2026-03-02")
    solver = read(written["file"])
    solver.setOptionValue("solve_relaxation", True)
    solver.run()
    cost = batchline.solve(case, tries=500).summary["total_cost"]
    assert 0 < solver.getInfo().objective_function_value <= cost * (1 + 1e-9)


def test_a_file_without_a_format_or_a_model_without_room_is_refused(tmp_path):
    assert ".lp or .mps" in cli("model", FOLDER / "paper-2", "--out", "m.txt", code=2).output
    huge = "--out", tmp_path / "m.lp", "--new-batches", 5000
    assert "would not fit" in cli("model", FOLDER / "trunk-month", *huge, code=2).output

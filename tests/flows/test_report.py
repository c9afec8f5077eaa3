import openpyxl
import pandas as pd
import pytest

import batchline
from tests.support import DATA, NO_AIMS, append, bundled, cli, cli_json

HOSTILE = {
    "Mid": "</script><img src=x onerror=alert(1)>",
    "Jet": "=1+1",
    "End": "[red]'; DROP--",
    "Diesel": "{=2}",
}


@pytest.fixture
def hostile(example):
    case = example("stripped-buffer")
    for path in case.glob("*.csv"):
        text = path.read_text()
        for old, new in HOSTILE.items():
            text = text.replace(old, new)
        path.write_text(text)
    return case


def test_the_slider_shows_the_replays_line_fill(visit, tmp_path):
    plan = batchline.solve(bundled("daily"))
    batchline.write_plan(plan, tmp_path)
    page, seen = visit(tmp_path / "report.html"), []
    assert "All demand is met on time" in page.inner_text(".top")
    assert "The replay passed" in page.inner_text(".top")
    for slot in (0, 3, 12):
        page.fill("#slider", str(slot))
        stretches = page.locator("#line-chart .stretch").all()
        tails = [float(stretch.get_attribute("data-tail")) for stretch in stretches]
        expected = plan.replayed.slot_linefills[slot]
        assert [s.get_attribute("data-batch") for s in stretches] == [s.batch for s in expected]
        assert tails == pytest.approx([stretch.start_position for stretch in expected], abs=0.5)
        assert f"(hour {6 * slot})" in page.inner_text("#line-time")
        seen.append(tails)
    assert seen[0] != seen[1]


def test_a_reader_picks_a_station_or_a_product(visit, example, tmp_path):
    case = example("branched")
    cli("check", case, case / "cycle" / "operations.csv", "--out", tmp_path / "out")
    page = visit(tmp_path / "out" / "report.html")

    def shown(column):
        return set(page.locator(f"#fulfilment tr:visible td:nth-child({column})").all_inner_texts())

    assert len(shown(1)) > 1
    page.select_option("#station", "Airport")
    assert shown(1) == {"Airport"}
    page.select_option("#station", "")
    page.select_option("#product", "Diesel")
    assert shown(2) == {"Diesel"}


def test_a_broken_rule_is_marked_on_the_chart(visit, example, tmp_path):
    broken = DATA / "schedules" / "stripped-buffer-broken.csv"
    cli("check", example("stripped-buffer"), broken, "--out", tmp_path / "out", code=3)
    assert visit(tmp_path / "out" / "report.html").locator("#batch-chart .violation").count() == 1


def test_names_stay_text_in_the_page_and_its_charts(visit, hostile, tmp_path):
    cli("solve", hostile, "--out", tmp_path / "out")
    page = visit(tmp_path / "out" / "report.html")
    assert HOSTILE["Mid"] in page.inner_text("main")
    assert "</script><i" in page.text_content("#batch-chart")
    assert page.locator("img").count() == 0


def test_the_sweeps_chart_opens(visit, example, tmp_path):
    cli(
        "sweep",
        example("dual-purpose"),
        "--set",
        "demand_scale=0.5,1",
        "--workers",
        1,
        "--out",
        tmp_path / "out",
    )
    assert visit(tmp_path / "out" / "sweep.html").locator("td.bars:has(i)").count() == 2


def test_names_stay_text_in_the_terminal_the_store_and_spreadsheets(hostile, tmp_path, db):
    out = tmp_path / "out"
    assert HOSTILE["End"] in cli("solve", hostile, "--out", out).stdout
    assert "'=1+1" in set(pd.read_csv(out / "operations.csv")["product"])
    assert cli_json("check", hostile, out / "operations.csv")["total_cost"] == 5500

    batchline.save_plan(batchline.solve(batchline.load_case(hostile)), db)
    written = cli_json("report", "--db", db, "--out", tmp_path / "page.html", "--xlsx")
    cells = [
        cell
        for sheet in openpyxl.load_workbook(written["workbook"])
        for row in sheet
        for cell in row
    ]
    assert set(HOSTILE.values()) <= {cell.value for cell in cells}
    assert all(cell.data_type != "f" for cell in cells)


def test_the_plans_tables(example):
    case = example("stripped-buffer")
    append(case / "pipeline.toml", NO_AIMS + "late_cost = 0")
    (case / "tanks.csv").write_text("station,product,stock,min_volume,max_volume\nMid,Jet,3,1,20\n")
    (case / "demand.csv").write_text(
        "station,product,volume,due,late_cost\nMid,Jet,10,,\nEnd,Gasoline,28,10,1\n"
    )
    tables = batchline.solve(batchline.load_case(case), gap=0).tables
    # The first slot moves 20: half the jet fuel, as the rest is a buffer, and 15 of the gasoline.
    served = tables["orders"][["volume", "from_stock", "delivered", "late", "short"]].to_numpy()
    assert served.tolist() == [[28, 0, 28, 13, 0], [10, 2, 5, 0, 3]]
    assert tables["orders"]["completed_hour"].tolist()[0] == 20
    assert tables["tank_levels"].iloc[-1][["level_before_orders", "level", "owed"]].tolist() == [
        8,
        1,
        3,
    ]
    assert tables["batches"].set_index("batch").loc["B3", "injected"] == 33
    assert tables["interfaces"]["inherited"].all()
    assert tables["surplus"].empty
    assert tables["arrivals"].query("station == 'End'")["batch"].tolist() == ["B1"]


def test_out_never_overwrites_a_cases_tables(example):
    case = example("dual-purpose")
    before = (case / "linefill.csv").read_text()
    assert "case's own tables" in cli("solve", case, "--out", case, code=2).stderr
    assert (case / "linefill.csv").read_text() == before

"""Each reader's job, in the report and in the handouts."""

import re
from dataclasses import replace

import openpyxl
import pandas as pd
import pytest

import batchline
from batchline.data_contracts.inheritance import EarlierPlan
from batchline.data_contracts.inputs.nominations import Nomination
from batchline.data_contracts.inputs.side_tables import read_operations
from batchline.data_contracts.outputs.changes import changes_since
from batchline.data_contracts.outputs.summarizing import as_checked
from batchline.data_contracts.summary import Summary
from batchline.flows.days.editing import repair
from batchline.flows.report import words
from batchline.flows.report.folder import write_schedule
from batchline.pipeline_model.outcome import SolveOptions
from tests.benchmarks.daily import generated
from tests.flows.conftest import query
from tests.support import DATA, append, bundled, cli, cli_json, schedule

SHIPPERS = ("Acme", "../=B&B <i>")


def cells(page, table):
    rows = page.locator(f"{table} tbody tr:visible")
    return rows.evaluate_all("rows => rows.map(r => [...r.cells].map(c => c.textContent.trim()))")


def number(text):
    return float(text.replace(",", "").rstrip("%"))


@pytest.fixture(scope="module", params=["25 depots", "system"])
def large(request, tmp_path_factory):
    """A given schedule and its report: the cycle of a long line, or a system's plan."""
    if request.param == "system":
        case = bundled("system")
        operations = read_operations(DATA / "schedules" / "system.csv", case)
    else:
        case, operations = generated("cycle-large", 2)
        assert sum(station.delivers for station in case.problem.stations) >= 25
    plan = as_checked(case, operations)
    folder = tmp_path_factory.mktemp("large")
    write_schedule(plan, folder)
    return plan, folder / "report.html"


@pytest.fixture
def carrier(days):
    """Two shippers order together, one twice as much as the other, and North is overbooked."""
    for folder in days.glob("2026-*"):
        orders = pd.read_csv(folder / "demand.csv")
        orders.loc[orders["station"] == "North", "volume"] *= 6
        shares = zip(SHIPPERS, (2 / 3, 1 / 3), strict=True)
        parts = [orders.assign(shipper=name, volume=orders["volume"] * s) for name, s in shares]
        pd.concat(parts).to_csv(folder / "demand.csv", index=False)
        supply = pd.read_csv(folder / "inventory.csv").assign(shipper=list(SHIPPERS))
        supply.to_csv(folder / "inventory.csv", index=False)
    return days


def planned(case, db, day):
    plan = batchline.solve(batchline.load_case(case, f"2026-03-{day:02}"), db=db, time_limit=2)
    batchline.save_plan(plan, db)
    return plan


def test_the_lowest_tanks_are_the_lowest_in_the_time_shown(visit, large):
    plan, report = large
    assert report.stat().st_size < 10e6
    page = visit(report)
    levels = plan.tables["tank_levels"].merge(plan.tables["fulfilment"])
    spare = levels["level"] - levels["min_volume"] - levels["settling"] - levels["owed"]
    levels["cover"] = spare / (levels["ordered"] * 24 / plan.case.problem.hours)
    for first, last in ((0, plan.case.problem.hours), (48, 96)):
        page.fill("#from", f"{plan.case.local_time(first):%Y-%m-%dT%H:%M}")
        page.fill("#to", f"{plan.case.local_time(last):%Y-%m-%dT%H:%M}")
        within = levels[levels["hour"].between(first, last)].sort_values(["cover", "hour"])
        lowest = within.drop_duplicates(["station", "product"])
        shown = cells(page, "#emptiest")
        assert [number(row[7]) for row in shown] == pytest.approx(
            list(lowest["cover"][:5]), abs=0.01
        )
        for station, product, when, level, *_ in shown:
            own = within[(within["station"] == station) & (within["product"] == product)]
            (row,) = own[own["time"].map(words.moment) == when].to_dict("records")
            assert number(level) == pytest.approx(row["level"], abs=0.6)
        assert f"{shown[0][0]}: {shown[0][1]}" in page.locator("#tanks h3").all_inner_texts()


def test_one_stations_two_days_print_on_two_pages_and_survive_a_reload(visit, large):
    plan, report = large
    page, sheet = visit(report), plan.tables["run_sheet"].query("start_hour < 48")
    station = sheet.query("task == 'deliver'")["station"].mode()[0]
    page.select_option("#station", station)
    page.select_option("#span", label="First two days")
    page.reload()
    own = sheet[(sheet["station"] == station) & (sheet["task"] == "deliver")]
    shown = [row for row in cells(page, ".sheet") if row[2] == "deliver"]
    assert [row[0] for row in shown] == list(own["start_time"].map(words.moment))
    assert [number(row[5]) for row in shown] == pytest.approx(list(own["volume"]), abs=0.5)
    assert 1 <= len(re.findall(rb"/Type\s*/Page\b", page.pdf(prefer_css_page_size=True))) <= 2


def test_a_batch_is_followed_down_the_line(visit, large):
    plan, report = large
    page, arrivals = visit(report), plan.tables["arrivals"]
    batch = arrivals["batch"].mode()[0]
    page.select_option("#batch", batch)
    own = arrivals[arrivals["batch"] == batch]
    expected = zip(own["station"], own["arrival_time"].map(words.moment), strict=True)
    assert [tuple(row[:2]) for row in cells(page, "#journey")] == list(expected)
    assert page.locator("#batch-chart .label").all_text_contents() == [batch]
    assert page.locator("svg[role=img]:not([aria-label])").count() == 0


def test_the_slider_gives_the_rate_of_that_moment(visit, large):
    plan, report = large
    page = visit(report)
    for slot in (5, 40):
        page.fill("#slider", str(slot))
        hour = slot * plan.case.problem.slot_hours + 1e-3
        rates = [op.rate for op in plan.operations if op.start_hour <= hour < op.end_hour]
        shown = re.findall(r"at ([\d,.]+) ", page.inner_text("#line-work"))
        assert sorted(map(number, shown)) == pytest.approx(sorted(rates), rel=0.006, abs=0.005)


def test_a_shortage_the_changes_and_a_shippers_arrivals_are_found(visit, large, tmp_path):
    given, report = large
    problem = given.case.problem
    more = replace(problem.demand[-1], volume=1e7, start=None, due=problem.slots)
    nominations = tuple(
        Nomination(
            SHIPPERS[n % 2],
            "demand",
            o.station,
            o.product,
            o.volume,
            0.0 if o.start == 0 else None,
            o.due * problem.slot_hours,
        )
        for n, o in enumerate((*problem.demand, more))
    )
    case = given.case.with_problem(demand=(*problem.demand, more)).replace(nominations=nominations)
    first = next(op for op in given.operations if op.action == "deliver")
    yesterday = [
        op for op in given.operations if (op.station, op.batch) != (first.station, first.batch)
    ]
    earlier = EarlierPlan(
        plan_id="yesterday",
        operations=yesterday,
        hours=problem.hours,
        frozen_hours=0,
        has_drifted=False,
    )
    plan = repair(
        case.inheriting(earlier=earlier),
        SolveOptions(),
        report.with_name("operations.csv"),
        improve=False,
    )
    batchline.write_plan(plan, tmp_path)
    page = visit(tmp_path / "report.html")

    (shortfall,) = plan.summary["shortfalls"]
    (shown,) = cells(page, ".shortfalls")
    assert shortfall["proven"]
    assert (shown[0], shown[5]) == (more.station, shortfall["explanation"])
    assert number(shown[3]) == pytest.approx(shortfall["short"], abs=1)
    (change,) = cells(page, "#changes")
    assert {first.station, first.batch} <= set(change)
    page.select_option("#shipper", SHIPPERS[1])
    own = plan.tables["shipper_arrivals"].query("shipper == @SHIPPERS[1]")
    arrivals = cells(page, "#shipper-arrivals")
    assert len(arrivals) == min(len(own), 15)
    for shipper, *row in arrivals:
        assert shipper == SHIPPERS[1]
        assert (own["volume"] - number(row[5])).abs().min() <= 0.5


def test_a_schedule_that_cannot_run_says_so_and_leads_to_the_row(visit, large, tmp_path):
    plan, _ = large
    rows = list(enumerate(plan.operations, 2))
    wrong, operation = [row for row in rows if row[1].action == "inject"][3]
    rows[wrong - 2] = wrong, replace(operation, volume=0.9 * operation.volume)
    write_schedule(as_checked(plan.case, [op for _, op in rows], rows), tmp_path / "out")
    page = visit(tmp_path / "out" / "report.html")
    assert "cannot run" in page.inner_text(".verdict")
    assert "demand is met" not in page.inner_text(".top")
    first = cells(page, "#violations")[0]
    assert str(wrong) in first[5].split(", ")
    assert first[4].endswith(" m3")


def test_check_numbers_the_rows_as_the_file_does(example, tmp_path):
    case = example("branched")
    table = pd.read_csv(case / "cycle" / "operations.csv")
    wrong = table.query("action == 'inject'").index[3]
    table.loc[wrong, "volume"] *= 0.9
    table.to_csv(tmp_path / "mine.csv", index=False)
    first, *_ = cli_json("check", case, tmp_path / "mine.csv", code=3)["violations"]
    assert wrong + 2 in first["rows"]


def test_changes_are_of_whole_deliveries_with_stops_and_later_ends():
    before = schedule("0-10 S+a:10 E-a:10; 20-30 M-a:5; 47-48 E-b:1")
    after = schedule("0-5 S+a:5; 23-28 S+a:5; 0-44 E-a:10; 20-30 M-a:5; 46-60 E-b:63; 50-60 M-b:5")
    found = changes_since("yesterday", before, after, 48)
    (stop,), (longer, whole) = found.batches, found.deliveries
    assert "stands for 18 h more" in words.change(stop)
    assert words.change(longer) == "ends 34 h later"
    assert whole.volume_after == 63
    assert "next 48 hours" in words.changes(Summary.model_construct(changes=found))


def test_shippers_are_cut_alike_and_add_up_to_the_plan(visit, carrier, db, tmp_path):
    plan = planned(carrier, db, 2)
    statements, arrivals = plan.tables["shipper_statements"], plan.tables["shipper_arrivals"]
    assert statements["short"].sum() == pytest.approx(plan.summary["backorder_volume"])
    assert statements["ordered"].sum() == pytest.approx(plan.summary["ordered_volume"])
    short = statements.groupby("shipper")["short"].sum()
    assert short[SHIPPERS[0]] == pytest.approx(2 * short[SHIPPERS[1]]) != 0
    by_line = (statements["delivered"] - statements["from_stock"]).groupby(statements["shipper"])
    assert dict(arrivals.groupby("shipper")["volume"].sum()) == pytest.approx(dict(by_line.sum()))
    supplied = query(
        db, "SELECT sum(supplied) FROM current_shipper_balances WHERE shipper = 'Acme'"
    )
    assert supplied == [(16000,)]

    batchline.write_plan(batchline.load_plan(db), tmp_path / "out")
    page = visit(tmp_path / "out" / "report.html")
    worst = max(plan.summary["shortfalls"], key=lambda row: row["short"])
    assert worst["explanation"] in [row[5] for row in cells(page, ".shortfalls")]
    page.select_option("#shipper", SHIPPERS[1])
    own = arrivals[arrivals["shipper"] == SHIPPERS[1]].sort_values("start_hour")[:15]
    shown = cells(page, "#shipper-arrivals")
    assert {row[0] for row in shown} == {SHIPPERS[1]}
    assert sorted(number(row[6]) for row in shown) == pytest.approx(sorted(own["volume"]), abs=0.5)

    other = plan.case.replace(nominations=plan.case.nominations[1:])
    write_schedule(as_checked(other, plan.operations), tmp_path / "other")
    assert cli_json("compare", tmp_path / "out", tmp_path / "other")["shippers"]


def test_handouts_have_only_their_readers_rows_and_mark_changes(visit, carrier, db, tmp_path):
    planned(carrier, db, 2)
    (carrier / "2026-03-03" / "outages.csv").write_text(
        "station,start,end,stops\nRefinery,0,12,inject"
    )
    plan = planned(carrier, db, 3)
    out = tmp_path / "handouts"
    files = cli_json("handouts", "--db", db, "--out", out, "--days", 2)["files"]
    assert len(files) == len(list(out.iterdir())) == 2 * (3 + 2)
    page = visit(out / "station-Refinery.html")
    pumping = [row for row in cells(page, "table") if row[2] == "inject" and row[7] != "dropped"]
    own = plan.tables["run_sheet"].query("task == 'inject' and start_hour < 48")
    assert [number(row[5]) for row in pumping] == pytest.approx(list(own["volume"]), abs=0.5)
    assert page.locator(".changed").count()
    (other,) = (path for path in out.glob("shipper-*.xlsx") if path.stem != "shipper-Acme")
    assert visit(other.with_suffix(".html")).inner_text("h1") == SHIPPERS[1]
    assert "Acme" not in other.with_suffix(".html").read_text()
    book = [cell for sheet in openpyxl.load_workbook(other) for row in sheet for cell in row]
    assert "Acme" not in {cell.value for cell in book}
    assert all(cell.data_type != "f" for cell in book)

    batchline.write_plan(plan, tmp_path / "out")
    changes = cells(visit(tmp_path / "out" / "report.html"), "#changes")
    assert any(row[1] == "Refinery" and row[4].startswith("Pumping") for row in changes)


@pytest.mark.xdist_group("prefect")
def test_the_flow_writes_handouts(server, days, db, tmp_path):
    cli("plan", days, "--date", "2026-03-02", "--db", db, "--handouts", tmp_path / "{date}")
    assert (tmp_path / "2026-03-02" / "station-City.xlsx").exists()


@pytest.mark.slow
def test_batches_are_named_by_the_pattern_and_the_number_runs_on(days, db):
    append(days / "pipeline.toml", 'batch_names = "{product:3}/{number:03}"')
    names = {}
    for day in (2, 3, 4):
        new = planned(days, db, day).tables["batches"].dropna(subset="source")
        names |= dict(zip(new["batch"], new["product"], strict=True))
    assert all(re.fullmatch(rf"{product[:3]}/\d{{3}}", name) for name, product in names.items())
    assert len({name[4:] for name in names}) == len(names) > 1


@pytest.mark.parametrize("pattern", ["{product}", "{number}{0.__class__}"])
def test_a_pattern_needs_a_number_and_nothing_unknown(days, pattern):
    append(days / "pipeline.toml", f'batch_names = "{pattern}"')
    problems = cli_json("validate", days, "--date", "2026-03-02", code=2)["problems"]
    assert "{number}" in problems[0]["problem"]

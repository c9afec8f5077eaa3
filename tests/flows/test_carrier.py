"""A common carrier: nominations, segregated batches, the cycle, and shippers' statements."""

import itertools
import shutil

import pandas as pd
import pytest

import batchline
from batchline.pipeline_model.problem.operations import joined, window
from tests.flows.carrier import FIRST, bare_line, day, write_day, write_meters
from tests.flows.conftest import query
from tests.support import DATA, append, cli, cli_json, edit

pytestmark = pytest.mark.xdist_group("prefect")
DAY = ("--date", str(FIRST))
HEADER = "shipper,product,volume,origin,destination,available,lift_by,due,tolerance,segregated"
SCHEDULE = "start_hour,end_hour,station,action,batch,product,volume"


@pytest.fixture
def nominate(tmp_path):
    """Writes the example's line, full of diesel and without a cycle, with some nominations."""

    def write(*rows):
        case = bare_line(tmp_path / "line")
        shutil.rmtree(case / str(FIRST))
        (case / "fixed_batches.csv").unlink()
        edit(case / "pipeline.toml", "repeat_fixed_batches = true", "surplus_cost = 1")
        (case / "linefill.csv").write_text("batch,product,volume\nD,Diesel,120000\n")
        (case / "nominations.csv").write_text("\n".join([HEADER, *rows, ""]))
        return case

    return write


def planned(case, db, number, **options):
    plan = batchline.solve(batchline.load_case(case, day(number)), db=db, tries=1500, **options)
    batchline.save_plan(plan, db)
    return plan


@pytest.mark.parametrize(
    ("row", "column", "words"),
    [
        ("A,Jet,30000,Bayport,Bayport,,,,,", "destination", "cannot be delivered"),
        ("A,Jet,30000,Inland,Harbor,,,,,", "origin", "not a source"),
        ("A,Jet,30000,Bayport,Harbor,,,,,T1", "product", "another product"),
        ("A,Jet,5000,Bayport,Harbor,,,,,T2", "volume", "min_batch"),
        ("A,Jet,30000,Bayport,Harbor,,,,,Diesel", "segregated", "name of a product"),
        ("A,Jet,30000,Bayport,Harbor,,,,,yes", "segregated", "no name"),
        ("A,Jet,30000,Bayport,Harbor,,,,5,", "tolerance", "share"),
        ("A,Jet,30000,Bayport,Harbor,48,24,,,", "lift_by", "available"),
    ],
)
def test_a_bad_nomination_is_refused_at_its_row(nominate, row, column, words):
    case = nominate("A,Diesel,30000,Bayport,Harbor,,,,,T1", row)
    (problem,) = cli_json("validate", case, *DAY, code=2)["problems"]
    assert (problem["file"], problem["row"], problem["column"]) == ("nominations.csv", 3, column)
    assert words in problem["problem"]


def test_a_segregated_batch_has_one_origin_and_a_volume_that_it_can_pump(tmp_path):
    case = shutil.copytree(DATA / "as-entered" / "carrier-nominated", tmp_path / "case")
    (case / "nominations.csv").write_text(
        f"{HEADER}\nA,CBOB,30000,Gulf,Cedar,,,,,T1\nA,CBOB,30000,Lakeref,Cedar,,,,,T1\n"
    )
    (problem,) = cli_json("validate", case, *DAY, code=2)["problems"]
    assert (problem["row"], problem["column"]) == (3, "origin")
    edit(case / "pipeline.toml", "slot_hours = 2", "slot_hours = 6")
    edit(case / "nominations.csv", "30000,Lakeref", "32000,Gulf")
    (problem,) = cli_json("validate", case, *DAY, code=2)["problems"]
    assert "60,000 or 66,000" in problem["problem"]


@pytest.mark.parametrize(
    ("delivered", "short", "surplus"),
    [(80_000, 10_000, 0), (90_000, 0, 0), (100_000, 0, 0), (115_000, 0, 5_000)],
)
def test_a_nomination_is_met_within_its_tolerance(nominate, tmp_path, delivered, short, surplus):
    case = nominate("A,Diesel,100000,Bayport,Harbor,,,,10%,", "B,Diesel,1e5,Bayport,Inland,,,999,,")
    rows = (f"0,28,{task},D,Diesel,{delivered}" for task in ("Bayport,inject", "Harbor,deliver"))
    (tmp_path / "mine.csv").write_text("\n".join([SCHEDULE, *rows]))
    summary = cli_json("check", case, tmp_path / "mine.csv", *DAY)
    assert (summary["backorder_cost"], summary["surplus_cost"]) == (5 * short, surplus)


@pytest.mark.parametrize("table", ["nominations", "inventory"])
def test_what_is_not_lifted_by_its_time_costs_as_much_as_lateness(nominate, tmp_path, table):
    case = nominate(f"A,Diesel,40000,Bayport,Harbor,,{8 if table == 'nominations' else ''},,,")
    if table == "inventory":
        (case / "inventory.csv").write_text("station,product,volume,lift_by\nBayport,Diesel,4e4,8")
    rows = (f"0,16,{task},D,Diesel,40000" for task in ("Bayport,inject", "Harbor,deliver"))
    (tmp_path / "mine.csv").write_text("\n".join([SCHEDULE, *rows]))
    summary = cli_json("check", case, tmp_path / "mine.csv", *DAY)
    assert "after its lift_by" in cli("check", case, tmp_path / "mine.csv", *DAY).output
    assert summary["lifting_cost"] == pytest.approx((20_000 + 10_000) * 4 * 0.02)


def test_a_segregated_batch_is_whole_and_shown_under_its_real_product(nominate, tmp_path):
    case = nominate(
        "A,Diesel,120000,Bayport,Harbor,,,100,0,",
        "B,Gasoline,25000,Bayport,Airfield,,,200,,B-1",
        "A,Gasoline,200000,Bayport,Harbor,,,240,,",
    )
    out = tmp_path / "out"
    summary = cli_json("solve", case, *DAY, "--tries", 3000, "--out", out)
    assert summary["backorder_volume"] == summary["late_volume"] == 0
    own = pd.read_csv(out / "operations.csv").query("batch == 'B-1'")
    moved = own.groupby(["action", "station", "product"])["volume"].sum().to_dict()
    route = ("inject", "Bayport", "Gasoline"), ("deliver", "Airfield", "Gasoline")
    assert moved == pytest.approx(dict.fromkeys(route, 25_000))
    for path in out.glob("*.csv"):
        assert set(pd.read_csv(path).get("product", ())) <= {"Diesel", "Gasoline", "Jet"}, path.name
    assert cli_json("check", case, out / "operations.csv", *DAY)["valid"]


def test_what_has_slipped_past_its_destination_does_not_block_the_line(nominate):
    case = nominate(
        "B,Gasoline,25000,Bayport,Airfield,,,48,,B-1", "A,Diesel,200000,Bayport,Harbor,,,,20%,"
    )
    fill = "D2,Diesel,55020\nB-1,Gasoline,25000\nD1,Diesel,39980"
    (case / "linefill.csv").write_text(f"batch,product,volume\n{fill}")
    summary = cli_json("solve", case, *DAY, "--tries", 1500)
    assert summary["backorder_volume"] == 0
    assert summary["surplus_cost"] == pytest.approx(20)


@pytest.mark.slow
def test_a_month_of_nominations_in_a_weekly_cycle(tmp_path):
    case = shutil.copytree(DATA / "as-entered" / "carrier-nominated", tmp_path / "case")
    cycle = ["PBOB", "CBOB", "ULSD", "HO", "JET", "ULSD"]
    (case / "fixed_batches.csv").write_text("\n".join(["product", *cycle]))
    append(case / "pipeline.toml", "repeat_fixed_batches = true")
    plan = batchline.solve(batchline.load_case(case, FIRST), tries=20_000)
    lifts = plan.tables["operations"].query("action == 'inject' and station == 'Gulf'")
    products = list(lifts[lifts["batch"].str.startswith("N")].drop_duplicates("batch")["product"])
    assert len(products) > 2 * len(cycle)
    assert products == list(itertools.islice(itertools.cycle(cycle), len(products)))
    carrier = DATA / "as-entered" / "carrier"
    by_hand = batchline.check(batchline.load_case(carrier, FIRST), carrier / "weekly-cycle.csv")
    assert plan.summary["total_cost"] < by_hand["total_cost"]


def test_a_cancelled_nomination_leaves_its_product_to_its_shippers_next_one(tmp_path, db):
    case = bare_line(tmp_path / "line")
    for number in range(3):
        write_day(case, db, day(number))
        if number == 2:
            table = pd.read_csv(path := case / str(day(number)) / "nominations.csv")
            is_cancelled = (table["shipper"] == "Bravo") & table["segregated"].isna()
            is_cancelled &= (table["product"] == "Gasoline") & (table["due"] < str(day(10)))
            table[~is_cancelled].to_csv(path, index=False)
        plan = planned(case, db, number)
    assert any("cancelled" in warning for warning in plan.summary["warnings"])
    own = "WHERE shipper = 'Bravo' AND product = 'Gasoline' AND day"
    moved = query(db, f"SELECT sum(lifted - delivered) FROM shipper_results {own} <= ?", day(2))
    in_line = query(db, f"SELECT volume FROM shipper_linefill {own} = ?", day(2))
    assert in_line[0] == pytest.approx(moved[0])


def test_over_a_backfilled_month_the_statements_add_up(server, tmp_path, db):
    case = bare_line(tmp_path / "line")
    for number in range(28):
        write_day(case, db, day(number))
        plan = planned(case, db, number)
        if number == 8:  # the pumps trip at 08:00, and the day is planned again from 16:00
            write_meters(case, day(number), joined(window(plan.operations, 0, 8)), error=0.004)
            append(case / str(day(number)) / "actuals.csv", "8,16,Bayport,inject,Diesel,,0")
            planned(case, db, number, at=16)
        elif number % 5 == 0:
            write_meters(case, day(number), joined(window(plan.operations, 0, 24)), error=0.003)
            dates = "--from", day(number), "--to", day(number)
            cli("backfill", case, *dates, "--db", db, "--tries", 1500)
    month = "--from", FIRST, "--to", day(27), "--db", db
    cli("backfill", case, *month, "--tries", 1500)
    shippers = pd.DataFrame(cli_json("statements", *month, "--out", tmp_path / "out")["shippers"])
    sql = """SELECT product, sum(coalesce(actual_volume, planned_volume)) FROM carried_out
        WHERE action = ? GROUP BY ALL"""
    for action, column, sheet in (
        ("inject", "lifted", "Lifts"),
        ("deliver", "delivered", "Deliveries"),
    ):
        carried_out = pytest.approx(dict(query(db, sql, action)))
        assert shippers.groupby("product")[column].sum().to_dict() == carried_out
        books = (tmp_path / "out").glob("*.xlsx")
        tickets = pd.concat(pd.read_excel(path, sheet, engine="calamine") for path in books)
        assert tickets.groupby("Product")["Volume (bbl)"].sum().to_dict() == carried_out
    assert shippers["in_line"].sum() == pytest.approx(120_000, rel=0.01)
    sql = """SELECT batch, any_value(station), count(DISTINCT station), sum(volume)
        FROM shipper_tickets WHERE action = 'deliver' AND batch LIKE 'BRAVO%'
        GROUP BY 1 ORDER BY 1"""
    for _, *tender in query(db, sql)[:3]:
        assert tender == ["Airfield", 1, pytest.approx(25_000, rel=0.01)]
    sql = """SELECT product FROM shipper_tickets WHERE action = 'inject' AND batch LIKE 'N%'
        GROUP BY batch, product ORDER BY min(start_time)"""
    products = [product for (product,) in query(db, sql)]
    assert len(products) > 10
    assert products == (["Gasoline", "Diesel", "Jet", "Diesel"] * 9)[: len(products)]


def test_a_statement_shows_its_shippers_own_rows_as_text(nominate, tmp_path, db, visit):
    name = "=<script>alert(1)</script>"
    case = nominate(f"{name},Diesel,150000,Bayport,Harbor,,,48,,", "B,Jet,3e4,Bayport,Harbor,,,,,")
    planned(case, db, 0)
    cli("statements", "--from", FIRST, "--to", FIRST, "--db", db, "--out", tmp_path / "out")
    (page,) = (path for path in (tmp_path / "out").glob("*script*.html"))
    text = visit(page).inner_text("body")
    assert name in text
    assert "Jet" not in text


def test_statements_need_days_with_plans(nominate, tmp_path, db):
    planned(nominate("A,Diesel,150000,Bayport,Harbor,,,48,,"), db, 0)
    options = "--to", day(40), "--db", db, "--out", tmp_path / "out"
    assert "No current plan" in cli("statements", "--from", day(30), *options, code=2).output
    assert "No plan is stored" in cli_json("statements", "--from", FIRST, *options)["warnings"][0]


def test_a_shipper_without_tolerance_is_served_before_one_that_has_some(nominate, tmp_path):
    case = nominate("X,Diesel,4e4,Bayport,Harbor,,,48,0.5,", "Y,Diesel,4e4,Bayport,Harbor,,,48,0,")
    plan = batchline.solve(batchline.load_case(case, FIRST), tries=1500)
    for table, column in ("shipper_arrivals", "volume"), ("shipper_statements", "delivered"):
        received = plan.tables[table].groupby("shipper")[column].sum().to_dict()
        assert received == pytest.approx({"X": 20_000, "Y": 40_000}, abs=100)
    batchline.write_plan(plan, out := tmp_path / "out")
    assert cli_json("compare", out, out)["shippers"] == []


def test_a_sweep_of_demand_scales_each_nominations_supply_too(nominate):
    case = nominate("A,Diesel,100000,Bayport,Harbor,,,,0,")
    scales = "--set", "demand_scale=1.5", "--workers", 1
    (entry,) = cli_json("sweep", case, *DAY, *scales, "--tries", 500)
    assert (entry["ordered_volume"], entry["backorder_volume"]) == (150_000, 0)


def test_no_plan_leaves_a_segregated_batch_beyond_its_destination(nominate):
    case = nominate(
        "B,Gasoline,30000,Bayport,Inland,,,48,0.2,B-1", "A,Diesel,3e5,Bayport,Harbor,,,999,,"
    )
    edit(case / "pipeline.toml", "horizon_hours = 240", "horizon_hours = 48")
    (case / "demand.csv").write_text("station,product,volume\nHarbor,Diesel,60000\n")
    fill = batchline.solve(batchline.load_case(case, FIRST)).tables["linefill"]
    assert fill.query("batch == 'B-1'")["end_position"].max() <= 45_001


@pytest.mark.parametrize(
    ("row", "orders", "words"),
    [
        ("Bravo,Gasoline,25000,Bayport,Harbor,,2026-03-11,BRAVO-1", {"Harbor": 23_750}, None),
        (
            "Bravo,Gasoline,35000,Bayport,Airfield,,2026-03-10,BRAVO-1",
            {"Airfield": 33_250},
            "new name",
        ),
        ("", {"Airfield": 23_750}, "still delivered"),
    ],
)
def test_a_segregated_batch_in_the_line_follows_an_edit_or_says_why_not(
    example, db, row, orders, words
):
    planned(case := example("carrier"), db, 0)
    path = case / str(day(1)) / "nominations.csv"
    kept = [line for line in path.read_text().splitlines() if "BRAVO-1" not in line]
    path.write_text("\n".join([*kept, row]))
    plan = planned(case, db, 1)
    own = (order for order in plan.case.problem.demand if order.product == "BRAVO-1")
    assert {order.station: order.volume for order in own} == pytest.approx(orders)
    said = [warning for warning in plan.summary["warnings"] if "BRAVO-1" in warning]
    assert [words in warning for warning in said] == [True] * bool(words)


def test_a_cycle_that_cannot_go_round_says_so(nominate):
    case = nominate("A,Diesel,100000,Bayport,Harbor,,,,,")
    (case / "fixed_batches.csv").write_text("product\nGasoline\nDiesel\n")
    append(case / "pipeline.toml", "\nrepeat_fixed_batches = true")
    assert "cycle in fixed_batches has Gasoline" in cli("solve", case, *DAY, "--tries", 500).output

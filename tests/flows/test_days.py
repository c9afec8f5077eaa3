"""The carried line fill, backfills and their runners."""

import datetime as dt
import shutil
import subprocess
from contextlib import ExitStack
from dataclasses import replace

import duckdb
import pytest
from distributed import Client, get_task_stream

import batchline
from batchline.flows import backfill as flow
from batchline.flows.running.many_dates import on_date
from batchline.flows.store import Store, connection
from batchline.pipeline_model.problem.operations import window
from batchline.pipeline_model.replay import replay
from tests.flows.conftest import free_port, query, running
from tests.support import append, cli, cli_json, edit

pytestmark = pytest.mark.xdist_group("prefect")
MEASURED = "product,volume\nDiesel,5100\nGasoline,6900\n"


@pytest.fixture
def case(days):
    return days


def backfill(case, db, first, last, *options, code=0):
    arguments = ("--from", f"2026-03-{first:02}", "--to", f"2026-03-{last:02}", "--db", db)
    return [
        row["outcome"]
        for row in cli_json("backfill", case, *arguments, *options, code=code)["dates"]
    ]


def plan_day(case, db, date):
    batchline.save_plan(plan := batchline.solve(batchline.load_case(case, date), db=db), db)
    return plan


def stretches(plan, hour):
    rows = plan.tables["linefill"].query("hour == @hour")
    return list(rows["batch"]), pytest.approx(list(rows["end_position"]), abs=1e-3)


def test_a_week_backfills_into_one_valid_schedule(server, case, db):
    assert backfill(case, db, 2, 9) == ["planned"] * 8
    plans = [batchline.load_plan(db, f"2026-03-{day:02}") for day in range(2, 10)]
    joined = []
    for n, plan in enumerate(plans):
        if n:
            names, ends = stretches(plans[n - 1], 24)
            assert stretches(plan, 0) == (names, ends.expected)
        first_day = window(plan.operations, 0, 24)
        joined += [
            replace(op, start_hour=op.start_hour + 24 * n, end_hour=op.end_hour + 24 * n)
            for op in first_day
        ]
    # Stock and tanks are daily snapshots, which each day's own replay has checked.
    first = plans[0].case.problem
    inventory = tuple(replace(supply, volume=1e6) for supply in first.inventory)
    assert replay(replace(first, slots=32, inventory=inventory, tanks=()), joined).violations == ()
    committed = query(db, "SELECT sum(volume) FROM committed_volumes")[0][0]
    assert committed == pytest.approx(sum(op.volume for op in joined))

    assert backfill(case, db, 2, 9) == ["skipped"] * 8
    assert query(db, "SELECT count(*) FROM plans") == [(8,)]


def test_a_corrected_day_is_planned_again_and_later_days_follow_or_go_stale(server, case, db):
    backfill(case, db, 2, 6)
    append(case / "2026-03-03" / "demand.csv", "North,Diesel,300,")
    assert backfill(case, db, 2, 4) == ["skipped", "planned", "planned"]
    assert query(db, "SELECT day(plan_date) FROM current_plans WHERE stale ORDER BY 1") == [
        (5,),
        (6,),
    ]
    assert backfill(case, db, 2, 6) == ["skipped"] * 3 + ["planned"] * 2
    assert query(db, "SELECT count(*) FROM current_plans WHERE stale") == [(0,)]
    assert backfill(case, db, 6, 6, "--force") == ["planned"]
    assert backfill(case, db, 6, 6, "--gap", 0.02) == ["planned"]
    assert query(db, "SELECT count(*) FROM plans") == [(11,)]


def test_a_day_without_a_folder_is_named_and_the_next_is_carried_over_it(server, case, db):
    shutil.rmtree(case / "2026-03-03")
    (case / "2026-03-05" / "linefill.csv").write_text(MEASURED)
    outcomes = backfill(case, db, 2, 6, "--workers", 2, code=2)
    assert outcomes == ["planned", "failed", "planned", "planned", "planned"]


def test_a_bad_day_stops_only_the_days_that_depend_on_it(server, case, db):
    (case / "2026-03-03" / "demand.csv").write_text("station,product,volume\nNowhere,Jet,1\n")
    (case / "2026-03-05" / "linefill.csv").write_text(MEASURED)
    outcomes = backfill(case, db, 2, 5, "--workers", 2, code=2)
    assert outcomes == ["planned", "failed", "blocked", "planned"]


def test_measured_days_get_the_same_plans_on_any_number_of_workers(server, case, tmp_path):
    (case / "2026-03-03" / "linefill.csv").write_text(MEASURED)
    operations = []
    for workers in (1, 2):
        db = tmp_path / f"{workers}.duckdb"
        assert backfill(case, db, 2, 3, "--workers", workers) == ["planned"] * 2
        operations.append(batchline.load_plan(db, "2026-03-03").operations)
    assert operations[0] == operations[1]


def test_a_store_taken_in_mid_backfill_costs_no_plan(server, case, db, monkeypatch):
    (case / "2026-03-03" / "linefill.csv").write_text(MEASURED)
    monkeypatch.setattr(connection, "WAIT_SECONDS", 0.1)
    with ExitStack() as held, pytest.raises(flow.BackfillError) as raised:
        held.callback(on_date.reset, on_date.set(lambda _: held.enter_context(duckdb.connect(db))))
        flow.backfill(case, dt.date(2026, 3, 2), dt.date(2026, 3, 3), db, workers=1)
    assert [row["outcome"] for row in raised.value.dates] == ["planned", "kept"]
    assert Store(db).flush() == 1
    assert query(db, "SELECT count(*) FROM current_plans") == [(2,)]


def test_a_backfill_on_a_dask_cluster(server, case, db):
    # The two differ, so that the second has drifted even if the line stands for a day.
    (case / "2026-03-03" / "linefill.csv").write_text(MEASURED)
    (case / "2026-03-04" / "linefill.csv").write_text(
        "product,volume\nDiesel,5150\nGasoline,6850\n"
    )
    address, quiet = f"tcp://127.0.0.1:{free_port()}", {"stderr": subprocess.DEVNULL}
    shared = ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with (
        running("-m", "distributed.cli.dask_scheduler", "--host", address, *shared, **quiet),
        running(
            "-m",
            "distributed.cli.dask_worker",
            address,
            "--host",
            "127.0.0.1",
            "--nworkers",
            2,
            "--nthreads",
            1,
            *shared,
            cwd=case,
            **quiet,
        ),
        Client(address, timeout=120, set_as_default=False) as client,
    ):
        client.wait_for_workers(2, timeout=120)
        with get_task_stream(client) as stream:
            assert backfill(case, db, 2, 5, "--dask", address) == ["planned"] * 4
    assert len(stream.data) == 4
    assert query(db, "SELECT count(*) FROM current_plans") == [(4,)]
    assert query(db, "SELECT DISTINCT day(plan_date) FROM linefill_drift ORDER BY 1") == [
        (3,),
        (4,),
    ]


def test_the_daily_run_carries_over_a_missed_day_but_not_past_the_plans_end(case, db):
    first = plan_day(case, db, "2026-03-02")
    assert (
        "ends before this day starts"
        in cli("solve", case, "--date", "2026-03-06", "--db", db, code=2).stderr
    )
    assert "No stored plan reaches" in cli("solve", case, "--date", "2026-03-03", code=2).stderr
    names, ends = stretches(first, 48)
    assert stretches(plan_day(case, db, "2026-03-04"), 0) == (names, ends.expected)


def test_a_measured_line_fill_wins_and_its_drift_is_stored(case, db):
    forecast = plan_day(case, db, "2026-03-02").replayed.slot_linefills[4]
    products = batchline.load_plan(db).replayed.products
    fill = [[products[s.batch], s.end_position - s.start_position] for s in forecast]
    if len(fill) == 1:
        # Among equally cheap plans, some leave one batch in the line.
        fill.append(["Gasoline" if fill[0][0] == "Diesel" else "Diesel", 0.0])
    fill[0][1] -= 100
    fill[1][1] += 100
    rows = "".join(f"{product},{volume:.4f}\n" for product, volume in fill)
    (case / "2026-03-03" / "linefill.csv").write_text(f"product,volume\n{rows}")
    opening = plan_day(case, db, "2026-03-03").case.problem.linefill[0]
    assert (opening.name, opening.volume) == (forecast[0].batch, pytest.approx(fill[0][1]))
    sql = "SELECT measured_volume - forecast_volume, position_drift FROM linefill_drift"
    sql += " WHERE batch = ?"
    assert query(db, sql, opening.name) == [pytest.approx((-100, -100))]


@pytest.mark.slow
def test_yesterdays_plan_is_kept_when_nothing_is_cheaper(example, db):
    case = example("regional-week")
    for day in ("2026-03-02", "2026-03-03"):
        (case / day).mkdir()
        shutil.copy(case / "inventory.csv", case / day)
    for table in ("linefill", "demand"):
        shutil.copy(case / f"{table}.csv", case / "2026-03-02")
    first = plan_day(case, db, "2026-03-02")
    done = window(first.operations, 0, 24)
    for table, action in (("demand", "deliver"), ("inventory", "inject")):
        left = [
            (
                r.station,
                r.product,
                r.volume
                - sum(
                    o.volume
                    for o in done
                    if (o.action, o.station, o.product) == (action, r.station, r.product)
                ),
            )
            for r in getattr(first.case.problem, table)
        ]
        rows = "".join(f"{s},{p},{max(v, 0):.6f}\n" for s, p, v in left)
        (case / "2026-03-03" / f"{table}.csv").write_text(f"station,product,volume\n{rows}")
    second = plan_day(case, db, "2026-03-03")
    assert second.summary["kept_earlier_plan"]
    assert second.operations == window(first.operations, 24, 192)


@pytest.mark.parametrize(
    ("eve", "hours"), [(dt.date(2026, 3, 28), 23), (dt.date(2026, 10, 24), 25)]
)
def test_the_line_is_carried_across_a_change_of_clocks(case, db, eve, hours):
    edit(case / "pipeline.toml", "slot_hours = 6", "slot_hours = 1")
    edit(case / "pipeline.toml", "horizon_hours = 72", "horizon_hours = 30")
    edit(case / "stations.csv", "250,600", "300,300")  # so the line moves in every hour
    dates = [eve, eve + dt.timedelta(days=1)]
    for old, date in zip(("2026-03-02", "2026-03-03"), dates, strict=True):
        (case / old).rename(case / str(date))
        (case / str(date) / "demand.csv").write_text(
            "station,product,volume\nCity,Gasoline,4000\nCity,Diesel,5000\n"
        )
        (case / str(date) / "inventory.csv").write_text(
            "station,product,volume\nRefinery,Diesel,9000\n"
        )
        (case / str(date) / "tanks.csv").write_text("station,product,stock,min_volume,max_volume\n")
    first, second = (plan_day(case, db, date) for date in dates)
    names, ends = stretches(first, hours)
    assert stretches(second, 0) == (names, ends.expected)
    assert stretches(first, 24)[1].expected != ends
    times = first.tables["linefill"].query("hour == @hours")["time"]
    assert f"{times.iloc[0]:%F %R}" == f"{dates[1]} 06:00"
    assert query(db, "SELECT day_hours FROM plans ORDER BY plan_date") == [(hours,), (24,)]

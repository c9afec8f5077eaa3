"""Tariffs with dates, on a line with slots of 6 h."""

import datetime as dt

import pandas as pd
import pytest

import batchline
from tests.support import append

COLUMNS = ["station", "start", "end", "factor"]


@pytest.fixture
def case(example):
    folder = example("regional-week")
    append(folder / "pipeline.toml", 'timezone = "Europe/Berlin"')
    return folder


def loaded(case, rows, date="2026-03-02", name="tariffs.csv"):
    table = pd.DataFrame([("Refinery", *row) for row in rows], columns=COLUMNS)
    save = {"csv": table.to_csv, "xlsx": table.to_excel, "parquet": table.to_parquet}
    save[name.split(".")[1]](case / name, index=False)
    return batchline.load_case(case, date)


def factors(*arguments, **options):
    return loaded(*arguments, **options).problem.tariffs[0].factors


@pytest.mark.parametrize("name", ["tariffs.csv", "tariffs.xlsx"])
def test_a_dated_row_holds_once_and_wins_over_a_daily_one(case, name):
    once = dt.datetime(2026, 3, 3, 9), dt.datetime(2026, 3, 3, 15), 10
    found = factors(case, [once, (dt.time(6), dt.time(12), 2)], name=name)
    assert found[:12] == (1, 2, 1, 1, 1, 6, 5.5, 1, 1, 2, 1, 1)


@pytest.mark.parametrize("name", ["tariffs.csv", "tariffs.xlsx", "tariffs.parquet"])
def test_bare_dates_cover_whole_days(case, name):
    found = factors(case, [(dt.date(2026, 2, 20), dt.date(2026, 3, 2), 3)], name=name)
    assert found[:6] == (3, 3, 3, 3, 1, 1)


def test_hourly_prices_join_up_when_the_clocks_go_back(case):
    hours = pd.date_range("2026-10-25", periods=7, freq="h")
    rows = zip(hours[:-1], hours[1:], range(1, 7), strict=True)
    found = factors(case, rows, date="2026-10-25")
    assert found[:2] == pytest.approx(((1 + 2 + 3 + 3 + 4 + 5) / 6, (6 + 5 * 1) / 6))


def test_dated_rows_may_not_overlap(case):
    rows = [("2026-03-04 10:00", "2026-03-04 12:00", 2), ("2026-03-03", "2026-03-05", 3)]
    with pytest.raises(batchline.InputError, match="overlap those of row 3"):
        loaded(case, rows)


def test_prices_that_are_all_in_the_past_get_a_warning(case):
    made = loaded(case, [("2026-03-01", "2026-03-01", 3)])
    assert set(made.problem.tariffs[0].factors) == {1}
    assert any("ends before the plan starts" in warning for warning in made.warnings)

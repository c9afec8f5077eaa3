"""Random histories of a small line, with the store checked after every step."""

import json
import subprocess
from random import Random

import pytest
from typer.testing import CliRunner

import batchline
from batchline.flows.cli import app
from batchline.pipeline_model.problem.operations import shifted, window
from tests.flows.conftest import query, running
from tests.flows.test_backfill import PUMPED, QUICK, command, date, lose_supply, order_more, trip
from tests.support import append, cli_json, seeds

pytestmark = pytest.mark.xdist_group("prefect")
DAYS = range(2, 6)
STEPS = 12


def attempt(*arguments):
    """The JSON of a command. A history may ask for what has to be refused or held."""
    result = CliRunner().invoke(app, [*map(str, arguments), "--json"], catch_exceptions=False)
    assert result.exit_code in (0, 2, 5), result.output
    document = json.loads(result.stdout)
    assert ("error" in document) == bool(result.exit_code)
    return document


def injected(operations, start, end):
    return sum(op.volume for op in window(operations, start, end) if op.action == "inject")


class History:
    def __init__(self, case, db, seed):
        self.case, self.db, self.rng = case, db, Random(seed)
        self.stored = set()  # the rows of `plans` so far
        self.metered = set()  # the days that the views have shown as metered
        self.trips = {}  # the hours of each day in which its meters say that the line stood
        self.versions = dict.fromkeys(DAYS, 0)  # how often each day's tables have been changed
        self.made_from = {}  # that count, by the operations of each plan and its start

    def plan(self, day, *options):
        attempt("plan", self.case, "--date", date(day), "--db", self.db, *QUICK, *options)

    def backfill(self, day, *options):
        before = self.stored
        dates = attempt(*command(self.case, self.db, day, DAYS[-1], *QUICK, *options))["dates"]
        self.note_new_plans()
        listing = {row["plan_id"]: row for row in cli_json("plans", "--db", self.db)}
        for own_day, result in enumerate(dates, day):
            if row := listing.get(result["plan_id"]):
                is_held = row["held"] and not row["current"]
                is_outdated = self.made_from[row["plan_id"]] != self.versions[own_day]
                is_new = all(row["plan_id"] != old[0] for old in before)
                assert (result["outcome"] == "held") == is_held
                assert result["outcome"] != "skipped" or not (row["stale"] or is_outdated or is_new)
                if row["stale"] and result["outcome"] == "planned":
                    assert any("stale" in warning for warning in result["warnings"])

    def force(self, day):
        self.backfill(day, "--force")

    def correct(self, day):
        order_more(self.case, day)
        self.versions[day] += 1

    def hold(self, day):
        if day != DAYS[0]:
            lose_supply(self.case, day)
            self.correct(day)
            self.backfill(day)

    def meter(self, day):
        if day not in self.trips:
            start = self.rng.choice([0, 6])
            self.trips[day] = start, start + self.rng.choice([6, 12])
            trip(self.case, day, *self.trips[day])

    def at(self, day):
        self.meter(day)
        self.plan(day, "--at", self.rng.choice([self.trips[day][1], 18]))

    def adopt(self, day):
        if own := query(
            self.db, "SELECT plan_id FROM plans WHERE plan_date = ? ORDER BY 1", date(day)
        ):
            (plan_id,) = self.rng.choice(own)
            adopted = attempt("adopt", plan_id, "--db", self.db)
            self.made_from[adopted.get("plan_id")] = self.made_from[plan_id]

    def two_at_once(self, day):
        other = command(self.case, self.db, DAYS[0], DAYS[-1], *QUICK)
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
        with running("-m", "batchline", *other, **quiet) as process:
            process.stderr.readline()  # it has its first result, and so it has the turn
            self.plan(day)
            process.stderr.read()
            assert process.wait() in (0, 2, 5)

    def note_new_plans(self):
        rows = set(
            query(self.db, "SELECT plan_id, day(plan_date), fingerprint, summary FROM plans")
        )
        assert rows >= self.stored, "a stored plan is lost or changed"
        known = {row[2]: self.made_from[row[0]] for row in self.stored}
        for plan_id, day, fingerprint, _ in rows - self.stored:
            self.made_from.setdefault(plan_id, known.get(fingerprint, self.versions[day]))
        self.stored = rows

    def check(self):
        self.note_new_plans()
        sql = "SELECT day(plan_date), plan_id, stale FROM current_plans ORDER BY 1"
        current = query(self.db, sql)
        plans = {day: batchline.load_plan(self.db, plan_id) for day, plan_id, _ in current}
        before, is_stale = None, False
        for day, plan_id, is_shown_as_stale in current:
            is_stale |= plans[day].summary["carried_from"] != before
            assert is_shown_as_stale == is_stale
            before = plan_id
        results = query(self.db, "SELECT day(day), metered, pumped_volume FROM daily_results")
        assert sorted(day for day, *_ in results) == list(range(DAYS[0], max(plans) + 1))
        metered = {day for day, is_metered, _ in results if is_metered}
        assert metered >= self.metered, "a metered day has gone back to its plan"
        self.metered = metered
        for day, is_metered, pumped in results:
            expected = self.pumped_on(day, plans, is_metered)
            assert pumped == pytest.approx(expected, abs=0.01)
            assert (query(self.db, PUMPED, date(day))[0][0] or 0) == pytest.approx(
                expected, abs=0.01
            )
        sql = "SELECT coalesce(sum(volume), 0) FROM committed_volumes WHERE action = 'inject'"
        assert query(self.db, sql)[0][0] == pytest.approx(sum(row[2] for row in results), abs=0.01)

    def pumped_on(self, day, plans, is_metered):
        """By the plan that was in force, but for the hours of a trip."""
        plan_day = max(own for own in plans if own <= day)
        plan = plans[plan_day]
        whole = (*plan.case.done, *shifted(plan.operations, plan.case.start_hour))
        whole = window(whole, 24 * (day - plan_day), 24 * (day - plan_day + 1))
        return injected(whole, 0, 24) - (injected(whole, *self.trips[day]) if is_metered else 0)


@pytest.mark.parametrize("seed", seeds(3))
def test_no_history_loses_a_plan_an_hour_or_a_meter(server, days, db, seed):
    append(days / "pipeline.toml", "max_missed = 0.3")
    history = History(days, db, seed)
    steps = ["plan", "backfill", "correct", "meter", "at", "adopt", "hold", "force", "two_at_once"]
    steps += history.rng.choices(["backfill", "at", "adopt"], k=STEPS - len(steps))
    history.rng.shuffle(steps)
    history.backfill(DAYS[0])
    for step in (*steps, "backfill"):
        day = history.rng.choice(DAYS)
        print(step, day)
        getattr(history, step)(day)
        history.check()

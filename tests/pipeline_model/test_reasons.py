"""Each shortage gets its true cause, and no valid schedule refutes one."""

from dataclasses import replace
from random import Random

import numpy as np
import pandas as pd
import pytest

from batchline.data_contracts.summary import Summary
from batchline.flows.cli.showing import show_plan
from batchline.flows.days.editing import repair
from batchline.flows.report import words
from batchline.pipeline_model.explain.ceilings import Ceilings
from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.outcome import SolveOptions
from batchline.pipeline_model.problem import Order, Tank
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.search.request import Request
from batchline.pipeline_model.search.solve import solve
from tests.pipeline_model.planted import planted
from tests.support import bundled, cli, cli_json, depot, line, order, schedule, solved, source

ALL = "S:A:100 S:B:100 S:C:100"
TWO_SOURCES = (source("S", 0), source("R", 20, min_rate=0.1, max_rate=0.5), depot("E", 40))
CASES = {
    "no_supply": line(demand=[order("M", "B", 10)]),
    "no_tank": line(demand=[order("M", "A", 10)], tanks=(Tank("M", "B", 0, 0, 9),)),
    "cannot_travel": line(stock=ALL, demand=[order("E", "B", 10, due=2, late_cost=1)]),
    "pumping_hours": line(demand=[order("M", "A", 50), order("E", "A", 50)]),
    "total_supply": line(stock="S:A:30", demand=[order("M", "A", 20), order("E", "A", 20)]),
    "no_buffer": line(stock="S:A:99 S:B:99", demand=[order("M", "B", 10)], forbidden=["AB"]),
    "slot_too_long": line(stock="S:B:99 S:C:4", demand=[order("M", "B", 10)], forbidden=["AB"]),
    "sources_take_turns": line(TWO_SOURCES, stock="S:A:60 R:A:20", demand=[order("E", "A", 80)]),
    "cheaper_short": line(demand=[order("M", "A", 10, backorder_cost=0.5)]),
    "no_better_plan": line(
        fill="a:30 b:10", demand=[order("E", "A", 5)], tanks=(Tank("E", "A", 0, 0, 9),)
    ),
}


@pytest.mark.parametrize("reason", CASES)
def test_the_reason_for_a_shortfall(reason):
    assert {shortfall.reason for shortfall in solved(CASES[reason]).shortfalls} == {reason}


def test_depots_share_a_product_that_is_made_too_late():
    orders = [order(station, "B", 10, due=3, late_cost=1) for station in "ME"]
    problem = line(fill="b:10 a:30", stock="S:A:100 S:B:100:2", demand=orders)
    assert {(s.reason, s.proven_share) for s in solved(problem).shortfalls} == {("no_supply", 1)}


@pytest.mark.parametrize("due", [2, 3])
def test_an_order_that_the_frozen_hours_leave_no_time_for(due):
    problem = line(stock=ALL, demand=[order("M", "B", 10, due=due, late_cost=1)], slots=6)
    earlier = tuple(schedule("0-20 S+a:20 E-a:20"))
    frozen = Request(problem, SolveOptions(gap=0), earlier, earlier_hours=20, frozen_slots=2)
    assert [shortfall.reason for shortfall in solve(frozen).shortfalls] == ["frozen_hours"]
    assert not solved(problem).shortfalls


def test_a_search_that_ran_out_of_time_says_so():
    solution = solved(bundled("trunk-month").problem, time_limit=1e-6)
    assert (solution.status, solution.outcome.stopped) == ("feasible", "time_limit")
    assert {shortfall.reason for shortfall in solution.shortfalls} == {"time_limit"}


def reached(seed):
    """For each ceiling, the greatest share of it that a planted schedule delivers."""
    problem, operations = planted(seed)
    delivered = replay(problem, operations).delivered
    rng = Random(seed)
    wanted = (Order(*key, rng.uniform(1, 500), problem.slots, 1.0) for key in delivered)
    relaxed = Line(replace(problem, demand=(*problem.demand, *wanted), tanks=()), relaxed=True)
    ceilings = Ceilings(relaxed)
    for ceiling in {ceiling for key in relaxed.need for ceiling in ceilings.over(key)}:
        total = np.zeros(problem.slots)
        for (station, product), lag in ceiling.lags.items():
            own = delivered.get((problem.stations[station].name, product))
            if own is not None:
                total += own[(ceilings.times[1:] + lag).clip(0, problem.slots)]
        if ceiling.reason != "no_room":
            yield ceiling.reason, (total / (ceiling.most[1:] + 5 * problem.tolerance)).max()


@pytest.mark.slow
def test_no_planted_schedule_passes_a_ceiling_and_some_reach_each():
    highest = (
        pd.DataFrame([row for seed in range(400) for row in reached(seed)]).groupby(0)[1].max()
    )
    assert highest.max() <= 1
    tight = {"no_supply", "total_supply", "cannot_travel", "pumping_hours"}
    assert set(highest.index[highest > 0.99]) >= tight


def test_a_wide_gap_is_no_headline(example):
    printed = cli_json("solve", example("trunk-month"), "--time-limit", 1e-6)
    summary = Summary.model_validate(printed | {"cautions": []})
    *_, verdict, blame, outcome = words.headlines(summary)
    assert verdict.endswith("of the orders are short or late.")
    assert "ran out of time" in blame
    assert outcome == "The search stopped at its time limit."
    assert words.cost_notes(summary)[-1].startswith("No plan can cost less than")


def test_a_large_plan_is_summed_up_in_the_terminal(example, capsys):
    folder = example("cycle-month")
    cycle = folder / "cycle" / "operations.csv"
    show_plan(repair(bundled("cycle-month"), SolveOptions(), cycle, improve=False), as_json=False)
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) < 60
    assert "--out writes them" in lines[-1]


def test_why_ranks_the_tank_that_is_too_small_first(example):
    case = example("dual-purpose")
    demand = pd.read_csv(case / "demand.csv")
    tanks = demand[["station", "product"]].assign(
        stock=0, min_volume=0, max_volume=demand["volume"]
    )
    tanks.loc[0, "max_volume"] /= 2
    tanks.to_csv(case / "tanks.csv", index=False)
    found = cli_json("why", case, "--limits", 3)
    first = found["limits"][0]
    assert (first["kind"], first["station"], first["product"]) == ("tank", *tanks.iloc[0, :2])
    assert first["serves"] == pytest.approx(found["backorder_volume"])
    assert first["saves"] == pytest.approx(found["total_cost"] - first["total_cost"])
    assert len(found["limits"]) + len(found["no_gain"]) == 3


def test_why_prints_what_an_outage_costs(example):
    case = example("stripped-buffer")
    (case / "outages.csv").write_text("station,stops,start,end\nRefinery,inject,0,40\n")
    printed = cli("why", case, "--limits", 20).stdout
    eased, no_gain = printed.split("No gain")
    assert "hours of outage (inject) at Refinery" in eased
    assert "max_rate at Refinery" in no_gain

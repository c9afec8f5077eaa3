"""A repair makes a schedule valid, and changes little."""

import itertools
from dataclasses import replace
from random import Random

import pytest

import batchline
from batchline.data_contracts.inputs.side_tables import read_operations
from batchline.pipeline_model.problem.operations import window
from batchline.pipeline_model.repair.nearest import repaired
from batchline.pipeline_model.replay import replay
from tests.benchmarks.daily import generated
from tests.benchmarks.drawn_lines import drawn_line
from tests.pipeline_model.planners import Bench
from tests.pipeline_model.spoiled import FAULTS, share_kept, spoiled
from tests.support import DATA, depot, line, schedule, seeds, source, system

KINDS = ("cycle-small", "tree-small", "control-medium", "twin-medium", "power-small")


def assert_is_near(problem, given):
    before = replay(problem, given)
    assert not before.valid
    valid = repaired(problem, given)
    after = replay(problem, valid)
    assert after.violations == ()
    assert after.costs.total <= 1.03 * before.costs.total
    assert share_kept(given, valid) >= 0.95
    return valid


@pytest.mark.parametrize("seed", seeds(14))
def test_a_cycle_with_one_small_fault(seed):
    case, cycle = generated(KINDS[seed % len(KINDS)], seed)
    faults = itertools.islice(
        itertools.cycle(FAULTS), seed, None
    )  # not every line has a min_parcel to break
    attempts = (spoiled(case.problem, cycle, fault, Random(seed)) for fault in faults)
    assert_is_near(*next(filter(None, attempts)))


def test_a_month_that_overfills_one_tank():
    folder = DATA / "as-entered" / "carrier-with-tanks"
    case = batchline.load_case(folder, "2026-03-02")
    assert_is_near(case.problem, read_operations(folder / "nearly-valid.csv", case))


def test_a_fortnight_whose_rate_changes_every_hour_keeps_its_end():
    stations = source("S", 0, min_rate=50, max_rate=200), depot("M", 2000), depot("E", 4000)
    problem = replace(line(stations, "a:4000", "S:A:100000"), slots=336, slot_hours=1.0)
    rates = [100 + Random(hour).randrange(90) for hour in range(336)]
    rates[30] = 205
    steps = (f"{h}-{h + 1} S+a:{rate} M-a:20 E-a:{rate - 20}" for h, rate in enumerate(rates))
    given = schedule(";".join(steps))
    valid = assert_is_near(problem, given)
    for hour in range(100, 336):
        pumped = (op.volume for op in window(valid, hour, hour + 1) if op.action == "inject")
        assert sum(pumped) == pytest.approx(rates[hour])


def test_a_source_at_a_farm_is_held_to_what_the_farm_has():
    given = schedule("0-10 S+a:10 E-a:10; 10-20 P+a2:16 Q-a2:16")
    valid = repaired(system(), given)
    assert replay(system(), valid).valid
    assert sum(op.volume for op in valid) == pytest.approx(52, abs=2.01)


@pytest.mark.parametrize("seed", seeds(12))
def test_a_rounded_plan_of_any_line_is_made_valid(seed):
    problem = replace(drawn_line(seed), allow_idle=True)
    bench = Bench(problem, seed)
    _, given = FAULTS["rounded"](problem, bench.operations(bench.proposed()), None)
    valid = repaired(problem, given)
    assert replay(problem, valid).violations == ()
    assert share_kept(given, valid) >= 0.85  # rounding to minutes loses whole operations

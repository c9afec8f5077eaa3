"""One chain, on lines of many kinds. Its effort is counted in tries, not in seconds."""

from dataclasses import replace

import numpy as np
import pytest

import batchline
from batchline.pipeline_model.planning.dispatch.sharing import Quotas
from batchline.pipeline_model.planning.effort import Effort
from batchline.pipeline_model.planning.instructions import PlannedRun, rewrite, standing_still
from batchline.pipeline_model.planning.proposals.pace import plain_forecast
from batchline.pipeline_model.planning.volumes.refit import VolumeProgram
from batchline.pipeline_model.planning.volumes.tracking import tracked
from batchline.pipeline_model.problem import Product
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.replay.rest import rest_of
from batchline.pipeline_model.solver.deadline import Deadline
from tests.benchmarks.daily_lines import daily_line
from tests.benchmarks.drawn_lines import drawn_line
from tests.pipeline_model.planners import Bench
from tests.support import depot, line, order, source


@pytest.fixture
def daily(tmp_path):
    made = daily_line("cycle-small", 2)
    return batchline.load_case(made.write(tmp_path)).problem, made.cycle


def times(rows, factor):
    return tuple(replace(row, volume=row.volume * factor) for row in rows)


@pytest.mark.parametrize(
    "features",
    [
        "whole_stream lowest_rates min_parcel",
        "lowest_rates transmix forbidden work stub",
        "min_delivery min_transfer",
        "second_source lowest_rates steady settling end_stocks",
        "tariffs source_tanks outages branch",
        "fixed_batches max_batch injection_sizes slot_maximums",
    ],
)
@pytest.mark.slow
def test_a_line_that_was_fitted_to_no_schedule_gets_its_orders(features):
    bench = Bench(drawn_line(2, features.split(), depots=5, days=14))
    assert bench.costs_after(40_000).pumping > 0
    assert bench.missed() < 0.01


@pytest.mark.slow
def test_capped_batches_from_two_sources_serve_every_order():
    problem = line(
        (source("S", 0, min_rate=0.1), source("H", 10, min_rate=0.1), depot("E", 30)),
        "b:10 c:10 a:10",
        "S:A:40 S:B:30 H:C:30",
        [order("E", "A", 40, 40), order("E", "B", 30, 40), order("E", "C", 30, 40)],
        products=tuple(Product(name, 5.0, 10.0) for name in "ABC"),
        slots=40,
        slot_hours=2.0,
    )
    runs = [Bench(problem, seed).costs_after(60_000) for seed in range(3)]
    assert max(costs.backorder_volume for costs in runs) < 0.1
    # No plan has fewer than 12 interfaces, at 7 each. One chain finds that about every other time.
    assert min(costs.interface for costs in runs) == 12 * 7


@pytest.mark.slow
def test_an_overbooked_line_is_planned_for_less_than_its_cycle(daily):
    problem, cycle = daily
    overbooked = replace(problem, demand=times(problem.demand, 1.5))
    assert Bench(overbooked).costs_after(20_000).total < replay(overbooked, cycle).costs.total


def test_an_overbooked_line_serves_its_priority_first():
    demand = [order("M", "A", 60), order("E", "A", 60, backorder_cost=300.0)]
    bench = Bench(line(demand=demand))
    bench.costs_after(6_000)
    assert bench.replayed().delivered["E", "A"][-1] == pytest.approx(60, abs=0.1)


@pytest.mark.slow
def test_a_line_that_is_short_of_supply_delivers_most_of_what_it_has(daily):
    problem, _ = daily
    costs = Bench(replace(problem, inventory=times(problem.inventory, 0.6))).costs_after(20_000)
    assert costs.backorder_volume < 0.4 * sum(order.volume for order in problem.demand)


@pytest.mark.slow
def test_a_line_goes_on_after_standing_until_its_tanks_were_dry(daily):
    rest = rest_of(daily[0], (), round(10 * 24 / daily[0].slot_hours))
    assert Bench(rest).costs_after(20_000).total < 0.7 * replay(rest, ()).costs.total


@pytest.mark.parametrize("kind", ["cycle-small", "tree-small", "twin-small"])
def test_a_schedule_read_as_instructions_keeps_its_batches_and_shares(kind, tmp_path):
    made = daily_line(kind, 2, days=14)
    problem = batchline.load_case(made.write(tmp_path)).problem
    theirs = replay(problem, made.cycle)
    ours = Bench(problem, earlier=made.cycle).replayed()
    assert ours.costs.pumping == pytest.approx(theirs.costs.pumping, rel=0.02)
    assert ours.costs.interface == pytest.approx(theirs.costs.interface, rel=0.05)
    day = round(24 / problem.slot_hours)
    moved = sum(
        abs(v[7 * day] - ours.delivered[key][7 * day]) for key, v in theirs.delivered.items()
    )
    assert moved < 0.05 * sum(v[7 * day] for v in theirs.delivered.values())


def test_the_volume_program_takes_out_what_a_cycle_pumps_beyond_the_orders(daily):
    problem, cycle = daily
    bench = Bench(problem, earlier=cycle)
    instructions, forecast = bench.planner.earlier
    for radius, retime in ((24, True), (24, True), (8, False), (4, False)):
        price = bench.planner.layout.unit_price
        program = VolumeProgram(
            bench.dispatcher, instructions, forecast, price, radius, retime=retime
        )
        instructions, quotas = program.rewritten(program.solve(Deadline()))
        instructions = tracked(bench.dispatcher, instructions, forecast, quotas, 1.0)
    costs = bench.replayed(bench.evaluate(instructions)).costs
    assert costs.pumping < 0.95 * replay(problem, cycle).costs.pumping
    assert costs.backorder_volume < 0.005 * sum(order.volume for order in problem.demand)


@pytest.mark.parametrize(("are_made_up", "taken"), [(False, 1.75 + 0.5), (True, 3 + 0.5)])
def test_a_depot_makes_up_a_missed_quota_from_the_products_next_batch(are_made_up, taken):
    """It can draw only a quarter of the first batch, of which it is to get 3."""
    stations = source("S", 0), depot("M", 20, max_delivery_rate=0.25), depot("E", 40)
    origin = replace(stations[0], min_rate=1.0, max_rate=1.0)
    bench = Bench(line((origin, *stations[1:]), "a2:8 b:5 a:7 c:20"))
    instructions = standing_still(bench.line)
    rewrite(instructions, 4, 0, [[PlannedRun(4, 0, 40 / bench.scale.volume)]])
    forecast = plain_forecast(bench.planner.forecaster)
    shares = np.full((instructions.advice.shape[0], 3), -1.0)
    shares[:3, 0] = np.array([0.5, 0, 3]) / bench.scale.volume
    bench.dispatcher.calibrate(instructions, forecast, Quotas(shares, are_made_up))
    replayed = bench.replayed(bench.evaluate(instructions))
    assert replayed.delivered["M", "A"][-1] == pytest.approx(taken)


@pytest.mark.parametrize(("stock", "races"), [("S:A:100", True), ("S:A:20", False)])
def test_with_few_due_times_a_plan_that_misses_much_stays_out_of_the_next_race(
    stock, races, monkeypatch
):
    bench = Bench(line(stock=stock, demand=[order("E", "A", 60)]))
    best = bench.chain.run([], Effort(500))
    racers = []
    race = bench.chain._race
    monkeypatch.setattr(
        bench.chain, "_race", lambda own, *rest: racers.extend(own) or race(own, *rest)
    )
    bench.chain.run([(best.instructions, best.forecast)], Effort(500))
    assert any(racer.instructions is best.instructions for racer in racers) == races

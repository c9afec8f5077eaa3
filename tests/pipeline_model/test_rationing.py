"""Daily lines with more orders than they can serve."""

from dataclasses import replace
from math import inf
from random import Random

import pytest

import batchline
from batchline.pipeline_model.planning.planner import Planner
from batchline.pipeline_model.planning.rationing import Rationer
from batchline.pipeline_model.problem.line import Line
from batchline.pipeline_model.problem.scaling import Scale
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.replay.rest import rest_of
from batchline.pipeline_model.solver.highs import Budget
from tests.benchmarks.daily_lines import daily_line


@pytest.fixture
def daily(tmp_path):
    made = daily_line("cycle-small", 2)
    return batchline.load_case(made.write(tmp_path)).problem, made.cycle


def times(rows, factor):
    return tuple(replace(row, volume=row.volume * factor) for row in rows)


def planned(problem, rounds):
    """The planner, and the costs of its cheapest valid plan."""
    scale, valid = Scale.of(problem), []

    def accept(proposal):
        replayed = replay(problem, scale.restore_operations(proposal.operations))
        valid.extend([replayed.costs] * replayed.valid)
        return replayed.valid

    planner = Planner(Line(scale.shrink(problem)), Budget(inf), Random(0), accept)
    for _ in range(rounds):
        planner.run_round()
    return planner, min(valid, key=lambda costs: costs.total)


def test_an_overbooked_line_is_planned_for_less_than_its_cycle(daily):
    problem, cycle = daily
    overbooked = replace(problem, demand=times(problem.demand, 1.5))
    _, costs = planned(overbooked, 4)
    assert costs.total < replay(overbooked, cycle).costs.total


def test_a_line_that_is_short_of_supply_delivers_most_of_what_it_has(daily):
    problem, _ = daily
    _, costs = planned(replace(problem, inventory=times(problem.inventory, 0.6)), 1)
    assert costs.backorder_volume < 0.4 * sum(order.volume for order in problem.demand)


def test_a_line_that_can_serve_its_orders_is_not_rationed(daily):
    planner, costs = planned(daily[0], 5)
    assert (planner.rationer.rounds, costs.backorder_volume) == (0, 0)


def test_a_line_goes_on_after_standing_until_its_tanks_were_dry(daily):
    rest = rest_of(daily[0], (), round(10 * 24 / daily[0].slot_hours))
    shrunk = Scale.of(rest).shrink(rest)
    rationer = Rationer(Line(shrunk), Budget(inf), Random(0), lambda operations: True)
    for _ in range(3):
        rationer.run_round()
    assert rationer.cost < 0.7 * replay(shrunk, ()).costs.total

"""The planner's rounds, stopped by the work clock, so that every run does the same."""

from dataclasses import replace
from math import inf
from random import Random

import numpy as np
import pytest

from batchline.pipeline_model.planning.annealing.sequence import Lot
from batchline.pipeline_model.planning.annealing.starts import standing_still
from batchline.pipeline_model.planning.planner import Planner
from batchline.pipeline_model.problem import Product
from batchline.pipeline_model.problem.draft import Batch
from batchline.pipeline_model.problem.line import Line
from batchline.pipeline_model.problem.scaling import Scale
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.solver.diving import dive
from batchline.pipeline_model.solver.highs import Budget
from batchline.pipeline_model.solver.sparse import Sparse
from tests.benchmarks import lines
from tests.support import depot, line, order, source

CAPPED = tuple(Product(name, 5.0, 10.0) for name in "ABC")


class Rounds:
    def __init__(self, problem):
        self.problem, self.scale, self.best = problem, Scale.of(problem), None
        self.planner = Planner(Line(self.scale.shrink(problem)), Budget(inf), Random(0), self.take)

    def take(self, proposal):
        replayed = replay(self.problem, self.scale.restore_operations(proposal.operations))
        if replayed.valid and (not self.best or replayed.costs.total < self.best.total):
            self.best = replayed.costs
        return replayed.valid

    def until(self, is_done, work):
        while self.planner.budget.work < work and not (self.best and is_done(self.best)):
            self.planner.run_round()
        return self.best


def sequence(*batches):
    start = standing_still(Line(line(stock="S:A:99 S:B:99 S:C:99", products=CAPPED)), (0, 4))
    new = (Lot(Batch(product), 0, 1, (volume, volume)) for product, volume in batches)
    return replace(start, lots=(*start.lots, *new))


def test_a_sequence_is_priced_by_its_interfaces_before_it_has_volumes():
    assert sequence(("B", 8), ("C", 8)).likely_contact_cost == 14
    assert sequence(("B", 8), ("C", 0)).likely_contact_cost == 7


def test_batches_of_one_product_share_their_room_under_max_batch():
    assert not sequence(("B", 14), ("C", 8), ("B", 6)).is_oversized
    assert sequence(("B", 15), ("C", 8), ("B", 6)).is_oversized


def test_a_capped_batch_may_not_follow_its_own_product():
    assert sequence(("B", 8), ("C", 8)).is_whole
    assert not sequence(("B", 8), ("B", 8)).is_whole


def test_capped_batches_from_two_sources_make_the_fewest_interfaces():
    problem = line(
        (source("S", 0, min_rate=0.1), source("H", 10, min_rate=0.1), depot("E", 30)),
        "b:10 c:10 a:10",
        "S:A:40 S:B:30 H:C:30",
        [order("E", "A", 40, 40), order("E", "B", 30, 40), order("E", "C", 30, 40)],
        products=CAPPED,
        slots=40,
        slot_hours=2.0,
    )
    # The bound proves that no plan has fewer than 12 interfaces.
    costs = Rounds(problem).until(lambda costs: costs.total < 184.01, 10)
    assert (costs.backorder_volume, costs.pumping, costs.interface) == pytest.approx((0, 100, 84))


def test_annealing_joins_in_where_pacing_leaves_daily_orders_late(monkeypatch):
    size = replace(lines.SIZES["regional-month"], order_every=2)
    monkeypatch.setitem(lines.SIZES, "regional-month", size)
    rounds = Rounds(lines.synthetic_line("regional-month", 2)[0])
    assert not rounds.planner.line.has_few_dues
    costs = rounds.until(lambda costs: costs.late_volume + costs.backorder_volume == 0, 60)
    assert rounds.planner.drafter.rounds
    assert costs.late_volume + costs.backorder_volume == 0


def test_a_dive_rounds_each_column_the_cheaper_way():
    program = Sparse()
    small, large = (program.column(cost, 0, 9, integer=True) for cost in (3.0, 5.0))
    program.row([small], (large, 2.0), lower=4.5)
    values = dive(program.matrix(), Budget(inf), Random(0))
    assert np.round(values, 6).tolist() == [1, 2]


def test_a_dive_without_a_whole_solution_gives_none():
    program = Sparse()
    program.row([], (program.column(1.0, 0, 9, integer=True), 2.0), lower=3, upper=3)
    assert dive(program.matrix(), Budget(inf), Random(0)) is None

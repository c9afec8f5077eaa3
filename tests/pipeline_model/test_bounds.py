"""No relaxation cuts off a valid schedule."""

from dataclasses import replace
from functools import cache
from math import inf
from types import SimpleNamespace

import numpy as np
import pytest

import batchline
from batchline.pipeline_model.bounds import lineup
from batchline.pipeline_model.bounds.prover import ceiling_for
from batchline.pipeline_model.formulations.tight.beyond import can_count
from batchline.pipeline_model.formulations.tight.layout import (
    BatchLimit,
    open_layout,
    pooled_layout,
)
from batchline.pipeline_model.formulations.tight.model import TightModel
from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.indexed.scaling import Scale
from batchline.pipeline_model.indexed.shortage import MOST_LEVELS, penalty_levels
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.solver import highs
from batchline.pipeline_model.solver.deadline import Deadline
from tests.pipeline_model.planted import planted
from tests.support import DATA, seeds

USUAL = 90
SEEDS = seeds(USUAL)
pytestmark = pytest.mark.xdist_group("bounds") if len(SEEDS) == USUAL else []


def _relaxations(line, enough):
    """A model may stop at a solution that costs `enough`, as its bound can get no higher."""
    whole, every_slot = (0, line.slots), tuple(range(line.slots + 1))
    pooled = pooled_layout(line, whole)
    options = {**highs.PROOF, "objective_target": enough}

    def solved(layout):
        matrix = TightModel(line, layout, Deadline()).matrix
        return highs.run(matrix, Deadline(), max_nodes=30, options=options)

    floored = solved(replace(pooled, floors=lineup.floors(line, Deadline())))
    yield "line-up", floored.bound
    if floored.cost > enough:  # or else its solution fits these too, as they only leave rows out
        yield "pooled", solved(pooled).bound
        yield "unrouted", solved(replace(pooled, routed=False, walks=False)).bound
    yield "periods", solved(replace(pooled_layout(line, every_slot), routed=False)).bound
    if can_count(line) and line.last <= 2 and not line.plug_sources:
        limit = BatchLimit(2, len(line.sources) - 1)
        more = solved(replace(pooled, beyond=limit))
        few = more if more.cost <= enough else solved(open_layout(line, limit, whole))
        yield "few or more batches", min(few.bound, more.bound)


@cache
def shares(seed):
    """Each bound as a share of the most that it may be."""
    problem, operations = planted(seed)
    scale = Scale.of(problem)
    line = Line(scale.shrink(problem)).relaxed
    replayed = replay(problem, operations)
    most = ceiling_for(problem, replayed.costs.total) / scale.money
    enough = -inf if seed < USUAL else most  # the usual seeds also show how tight each bound is
    found = _relaxations(line, enough) if line.opening.is_in_order else ()
    return {name: bound / most for name, bound in found}


@pytest.mark.parametrize("seed", SEEDS)
def test_no_bound_is_above_the_cost_of_a_planted_schedule(seed):
    assert {name: share for name, share in shares(seed).items() if share > 1} == {}


@pytest.mark.slow
def test_each_bound_would_fail_that_if_it_were_one_percent_higher():
    found = (pair for seed in range(USUAL) for pair in shares(seed).items())
    tight = {name for name, share in found if share > 1 / 1.01}
    assert tight == {
        "unrouted",
        "pooled",
        "line-up",
        "periods",
        "few or more batches",
    }


def test_the_planted_cases_draw_every_rule():
    problems = [planted(seed)[0] for seed in range(USUAL)]
    for name in ("branches", "tanks", "source_tanks", "tariffs", "fixed_batches", "has_transmix"):
        assert any(getattr(problem, name) for problem in problems), name
    assert any(problem.power and problem.outages for problem in problems)
    assert any(tank.safety_stock for problem in problems for tank in problem.tanks)
    assert any(problem.prorate and problem.delivery_cost for problem in problems)
    assert not all(problem.allow_idle for problem in problems)
    origins = [problem.stations[0] for problem in problems]
    assert {origin.max_rate == inf for origin in origins} == {True, False}
    assert any(origin.min_flow for origin in origins)
    assert any(problem.products[0].max_batch < inf for problem in problems)
    assert any(problem.products[0].min_buffer for problem in problems)
    assert any(Line(problem).plug_sources for problem in problems)
    assert any(replay(*planted(seed)).costs.surplus for seed in range(USUAL))


PROOFS = sorted(path for path in (DATA / "proofs").iterdir() if (path / "demand.csv").exists())


@pytest.mark.parametrize("folder", PROOFS, ids=lambda folder: folder.name)
def test_no_bound_or_reason_is_refuted_by_a_known_schedule(folder):
    case = batchline.load_case(folder)
    witness = batchline.check(case, folder / "witness.csv")
    summary = batchline.solve(case, gap=0, time_limit=60).summary
    assert witness["valid"]
    assert summary["lower_bound"] <= (summary["look_ahead_cost"] or summary["total_cost"])
    assert summary["total_cost"] <= witness["total_cost"] + 1e-3
    assert {s["reason"] for s in summary["shortfalls"] if s["station"] == "Mid"} <= {
        "cheaper_short"
    }


def test_merging_a_periods_many_levels_prices_no_shortfall_higher():
    draws = np.random.default_rng(0)
    levels, prices = draws.uniform(1, 100, (2, 4 * MOST_LEVELS))
    penalties = SimpleNamespace(boundary=np.ones(len(levels)), level=levels, price=prices)
    merged = penalty_levels(penalties, 0, 1)
    assert len(merged) == MOST_LEVELS
    for delivered in range(90):
        cost = prices @ (levels - delivered).clip(0)
        relaxed = sum(price * max(level - delivered, 0) for level, price in merged)
        assert 0.99 * cost < relaxed <= cost * (1 + 1e-12)

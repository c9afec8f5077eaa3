"""No relaxation cuts off a valid schedule."""

from dataclasses import replace
from functools import cache
from math import inf
from types import SimpleNamespace

import numpy as np
import pytest

import batchline
from batchline.pipeline_model.bounds import lineup, slot_counts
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
from batchline.pipeline_model.indexed.shortage import MOST_LEVELS, claim_levels
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.solver import highs
from tests.pipeline_model.planted import planted
from tests.support import DATA, seeds

USUAL = 90
SEEDS = seeds(USUAL)
pytestmark = pytest.mark.xdist_group("bounds") if len(SEEDS) == USUAL else []


def _visits(model, replayed):
    """Which products the schedule brings by each station in each period: a start for the solver."""
    frame, start = model.frame, {}
    for (k, t, product), visited in frame.model.visited.items():
        if t < frame.end:
            passing = _passing(replayed, frame.line.stations[k].name, *frame.cuts[t : t + 2])
            start |= dict.fromkeys(frame.columns([visited]), float(product in passing))
    return start


def _passing(replayed, station, start, end):
    if station == "S":
        fills = replayed.slot_linefills[start : end + 1]
        return {replayed.products[fill[0].batch] for fill in fills}
    return {
        replayed.products[p.batch]
        for p in replayed.passages
        if p.station == station and p.arrival_hour <= end and (p.departure_hour or inf) >= start
    }


def _relaxations(line, replayed, enough):
    """A model may stop at a solution that costs `enough`, as its bound can get no higher."""
    whole, every_slot = (0, line.slots), tuple(range(line.slots + 1))
    pooled, budget = pooled_layout(line, whole), highs.Budget(inf)
    options = {**highs.PROOF, "objective_target": enough}

    def solved(layout):
        model = TightModel(line, layout, budget)
        start = _visits(model, replayed) if layout.walks else None
        return highs.run(model.matrix, budget, work_limit=0.3, start=start, options=options)

    floored = solved(replace(pooled, floors=lineup.floors(line, budget)))
    yield "line-up", floored.bound
    if floored.cost > enough:  # or else its solution fits these too, as they only leave rows out
        yield "pooled", solved(pooled).bound
        yield "unrouted", solved(replace(pooled, routed=False, walks=False)).bound
    yield "periods", solved(replace(pooled_layout(line, every_slot), routed=False)).bound
    if slot_counts.applies(line) and (counted := slot_counts.least_cost(line, budget, inf)):
        yield "slot counts", counted.cost
    if can_count(line) and line.last <= 2:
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
    found = _relaxations(line, replayed, enough) if line.opening.is_in_order else ()
    return {name: bound / most for name, bound in found}


@pytest.mark.parametrize("seed", SEEDS)
def test_no_bound_is_above_the_cost_of_a_planted_schedule(seed):
    assert {name: share for name, share in shares(seed).items() if share > 1} == {}


def test_each_bound_would_fail_that_if_it_were_one_percent_higher():
    found = (pair for seed in range(USUAL) for pair in shares(seed).items())
    tight = {name for name, share in found if share > 1 / 1.01}
    assert tight == {
        "unrouted",
        "pooled",
        "line-up",
        "periods",
        "slot counts",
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


CLAIMS = sorted(path for path in (DATA / "proofs").iterdir() if (path / "demand.csv").exists())


@pytest.mark.parametrize("folder", CLAIMS, ids=lambda folder: folder.name)
def test_no_claim_is_refuted_by_a_known_schedule(folder):
    case = batchline.load_case(folder)
    witness = batchline.check(case, folder / "witness.csv")
    summary = batchline.solve(case, gap=0, time_limit=60).summary
    assert witness["valid"]
    assert summary["lower_bound"] <= summary["total_cost"] <= witness["total_cost"] + 1e-3
    assert {s["reason"] for s in summary["shortfalls"] if s["station"] == "Mid"} <= {
        "cheaper_short"
    }


def test_a_proof_goes_on_past_its_work_until_it_has_a_bound():
    line, budget = Line(planted(3)[0]).relaxed, highs.Budget(inf)
    matrix = TightModel(line, pooled_layout(line, (0, line.slots)), budget).matrix
    assert highs.run(matrix, budget, work_limit=0.0).bound == -inf
    assert highs.run(matrix, budget, work_limit=0.0, is_enough=lambda _: False).bound > 0


def test_merging_a_periods_many_levels_prices_no_shortfall_higher():
    draws = np.random.default_rng(0)
    levels, prices = draws.uniform(1, 100, (2, 4 * MOST_LEVELS))
    claims = SimpleNamespace(boundary=np.ones(len(levels)), level=levels, price=prices)
    merged = claim_levels(claims, 0, 1)
    assert len(merged) == MOST_LEVELS
    for delivered in range(90):
        cost = prices @ (levels - delivered).clip(0)
        relaxed = sum(price * max(level - delivered, 0) for level, price in merged)
        assert 0.99 * cost < relaxed <= cost * (1 + 1e-12)

"""Seeded properties of the solver on random lines."""

from dataclasses import replace

import pytest

from batchline.pipeline_model.outcome import NoPlanError
from batchline.pipeline_model.problem import Station
from batchline.pipeline_model.replay import replay
from tests.pipeline_model.exhaustive import least_cost
from tests.pipeline_model.random_lines import small_line, tiny_line, tiny_tree
from tests.support import seeds, solved

SMALL = range(200, 240)


@pytest.mark.parametrize("seed", seeds(25))
@pytest.mark.parametrize("tiny", [tiny_line, tiny_tree])
@pytest.mark.slow
def test_the_optimum_equals_that_of_an_exhaustive_search(tiny, seed):
    problem = tiny(seed)
    solution = solved(problem, threads=1)
    best = least_cost(problem, best=solution.replay.costs.total + 1)
    assert solution.replay.costs.total == pytest.approx(best, abs=1e-4)
    assert solution.outcome.lower_bound == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("seed", SMALL)
def test_every_plan_passes_the_replay_at_the_models_own_cost(seed):
    problem = small_line(seed)
    try:
        solution = solved(problem, time_limit=2.0, threads=1)
    except NoPlanError:
        assert not problem.allow_idle
        return
    replayed = replay(problem, solution.outcome.operations)
    assert replayed.valid
    assert solution.outcome.objective == pytest.approx(replayed.costs.total, rel=1e-5, abs=1e-2)
    assert solution.outcome.lower_bound <= replayed.costs.total * (1 + 1e-5) + 1e-2


def test_the_random_lines_draw_every_feature():
    problems = [small_line(seed) for seed in SMALL]
    elsewhere = ("line", "side_stream", "tanks_at")  # trees and systems are drawn apart
    plain = {k: v for k, v in vars(Station("", 0, False, False)).items() if k not in elsewhere}
    stations = [station for problem in problems for station in problem.stations]
    assert all(any(vars(s)[limit] != default for s in stations) for limit, default in plain.items())
    for table in ("tanks", "outages", "fixed_batches"):
        assert any(getattr(problem, table) for problem in problems)
    assert any(order.due < p.slots for p in problems for order in p.demand)
    assert any(supply.available for p in problems for supply in p.inventory)
    assert any(p.products[0].max_batch < 100 for p in problems)
    assert {(p.allow_idle, p.simultaneous_injections) for p in problems} >= {
        (False, True),
        (True, False),
    }


def as_published(problem):
    return replace(
        problem,
        tanks=(),
        surplus_cost=0.0,
        outages=(),
        fixed_batches=(),
        products=tuple(replace(p, min_batch=1.0, max_batch=float("inf")) for p in problem.products),
        interfaces=tuple(replace(i, forbidden=False) for i in problem.interfaces),
        demand=tuple(replace(order, due=problem.slots) for order in problem.demand),
        inventory=tuple(replace(supply, available=0) for supply in problem.inventory),
    )


def is_plain(solution):
    """No batch is stripped whole or started mid-line."""
    problem, replayed = solution.problem, solution.replay
    origin, end = problem.stations[0].name, problem.stations[-1].name
    left = {stretch.batch for stretch in replayed.slot_linefills[-1]}
    through = {p.batch for p in replayed.passages if p.station == end}
    from_origin = {op.batch for op in solution.outcome.operations if op.station == origin}
    opening = {batch.name for batch in problem.linefill}
    return set(replayed.products) <= (left | through) & (opening | from_origin)


@pytest.mark.slow
def test_the_published_formulation_agrees_where_it_applies():
    compared = 0
    for seed in range(100, 130):
        problem = as_published(tiny_line(seed))
        tight, published = solved(problem, threads=1), solved(problem, formulation="published")
        assert published.replay.costs.total >= tight.replay.costs.total - 1e-4
        if is_plain(tight) and is_plain(published):
            assert published.replay.costs.total == pytest.approx(tight.replay.costs.total), seed
            assert published.outcome.objective == pytest.approx(tight.replay.costs.total), seed
            compared += 1
    assert compared >= 15

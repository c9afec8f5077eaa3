"""The one way in to both formulations. Whatever they return goes through the replay."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from math import inf

from batchline.pipeline_model.explain.shortfalls import find_shortfalls
from batchline.pipeline_model.objective.terms import objective
from batchline.pipeline_model.outcome import NoPlanError, Outcome, SolveOptions
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import Operation, window
from batchline.pipeline_model.replay import Replay, replay
from batchline.pipeline_model.replay.solution import Solution
from batchline.pipeline_model.search.published import solve_published
from batchline.pipeline_model.search.request import Request
from batchline.pipeline_model.search.run import search

SERVICE_TRIES = 10_000  # only a plan that is proven optimal asks for this, so the case is small
FORMULATIONS: dict[str, Callable[[Request], Outcome]] = {
    "tight": search,
    "published": solve_published,
}


def find_schedule(request: Request) -> Outcome:
    """Build and solve the model, and decode it into timed operations."""
    return FORMULATIONS[request.options.formulation](request)


def _passed(problem: Problem, operations: tuple[Operation, ...]) -> Replay:
    replayed = replay(problem, operations)
    if broken := replayed.violations:
        rules = tuple(f"hour {v.hour:g}, {v.station}: {v.message} (rule {v.rule})" for v in broken)
        raise NoPlanError(f"The schedule fails the replay: {'; '.join(rules[:5])}.", rules)
    return replayed


def _objective_parts(
    request: Request, outcome: Outcome, searched: Replay, cost: float
) -> dict[str, float]:
    """Return the objective's terms, given the replay with any look-ahead and the cost without."""
    terms = objective(request.aimed, outcome.operations, searched)
    return {
        "cost": cost,
        "after_horizon": terms.cost_and_after - cost if request.horizon else 0.0,
        "margins": terms.margins,
        "control_room": terms.control_room,
        "missed_orders": terms.missed_orders,
    }


def certify(request: Request, outcome: Outcome) -> Solution:
    """Replay a schedule and explain its shortfalls. One that breaks a rule is no plan."""
    problem = request.problem
    operations = outcome.operations
    searched = hedged = _passed(problem, operations)
    if request.horizon:
        problem = request.horizon
        operations = window(operations, 0.0, request.horizon.hours)
        hedged = _passed(problem, operations)
    forecast = replace(problem, scenarios=())
    solution = Solution(
        forecast,
        request.options,
        outcome,
        operations,
        _passed(forecast, operations) if problem.scenarios else hedged,
        expected_cost=hedged.costs.total,
        searched_cost=searched.costs.total,
        objective_parts=_objective_parts(request, outcome, searched, hedged.costs.total),
    )
    shortfalls = find_shortfalls(solution, cache(lambda: _plan_for_service(request)))
    return replace(solution, shortfalls=shortfalls, solve_seconds=request.elapsed)


def solve(request: Request) -> Solution:
    """Find a schedule, and certify it."""
    return certify(request, find_schedule(request))


def _plan_for_service(request: Request) -> Replay | None:
    """Return a plan made as if shortage cost a thousand times more, priced at the real costs."""
    problem = request.problem
    left = (request.options.time_limit or inf) - request.elapsed
    if left < 0.5 or problem.scenarios:
        return None
    floor = request.scale.money / request.scale.volume
    demand = tuple(
        replace(o, backorder_cost=1000 * max(o.backorder_cost, floor), late_cost=1000 * o.late_cost)
        for o in problem.demand
    )
    time_limit = None if left == inf else left
    options = SolveOptions(time_limit, gap=0.5, seed=request.options.seed, tries=SERVICE_TRIES)
    try:
        outcome = search(Request(replace(problem, demand=demand), options, has_aims=False))
    except NoPlanError:
        return None
    horizon = request.horizon or problem
    return replay(horizon, window(outcome.operations, 0.0, horizon.hours))

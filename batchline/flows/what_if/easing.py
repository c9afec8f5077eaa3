"""Answers `why`: plans again with one limit eased at a time, and ranks what each would gain."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import asdict, dataclass, replace
from functools import partial
from math import ceil
from typing import Any

from batchline.data_contracts.case import Case
from batchline.data_contracts.model import figure
from batchline.data_contracts.outputs.stock_tables import missed_volume
from batchline.data_contracts.plan import Plan
from batchline.flows.days.solving import request_for
from batchline.pipeline_model.explain.easings import Easing, easings
from batchline.pipeline_model.outcome import NoPlanError, SolveOptions
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.replay.stocks import open_stocks
from batchline.pipeline_model.search.request import unwatched
from batchline.pipeline_model.search.solve import find_schedule
from batchline.pipeline_model.solver.background import in_background

AT_ONCE = 2  # searches, each on one thread
WORTH_TELLING = 0.002  # of the cost: a smaller saving may be the search's luck


@dataclass(frozen=True)
class _Result:
    """A schedule, as replayed on one problem."""

    operations: tuple[Operation, ...]
    cost: float
    short: float
    missed: float


def _replayed(problem: Problem, operations: tuple[Operation, ...]) -> _Result | None:
    replayed = replay(problem, operations)
    if not replayed.valid:
        return None
    stocks = open_stocks(problem, replayed)
    costs = replayed.costs
    return _Result(operations, costs.total, costs.backorder_volume, missed_volume(stocks))


def _plan_eased(
    case: Case, options: SolveOptions, hint: tuple[Operation, ...], easing: Easing | None
) -> _Result | None:
    request = request_for(case, options)
    request = replace(request, hint=hint, proves=False, has_aims=False, report=unwatched)
    if easing:
        frozen_slots = 0 if easing.kind == "frozen_hours" else request.frozen_slots
        problem = easing.applied_to(request.problem)
        request = replace(request, problem=problem, frozen_slots=frozen_slots)
    try:
        return _replayed(request.problem, find_schedule(request).operations)
    except NoPlanError:
        return None


def _in_pairs(
    tasks: list[Callable[[], _Result | None]], tell: Callable[[int, int], None]
) -> list[_Result | None]:
    futures: list[Future[_Result | None]] = []
    while len(futures) < len(tasks) or not all(future.done() for future in futures):
        running = [future for future in futures if not future.done()]
        if len(running) < AT_ONCE and len(futures) < len(tasks):
            futures.append(in_background(tasks[len(futures)]))
        elif wait(running, 0.2, FIRST_COMPLETED).done:
            tell(sum(future.done() for future in futures), len(tasks))
    return [future.result() for future in futures]


def _row(easing: Easing, eased: _Result, base: _Result) -> dict[str, Any]:
    row = {key: value for key, value in asdict(easing).items() if key != "suspicion"}
    return row | {
        "after": easing.after and figure(easing.after),
        "saves": figure(base.cost - eased.cost),
        "serves": figure(base.missed - eased.missed),
        "total_cost": figure(eased.cost),
        "backorder_volume": figure(eased.short),
        "missed_volume": figure(eased.missed),
    }


def rank_limits(
    case: Case,
    options: SolveOptions,
    plan: Plan,
    seconds: float | None,
    most: int,
    tell: Callable[[int, int], None],
) -> dict[str, Any]:
    """Try the likeliest limits, each from the plan and on one thread, in so many seconds if given.

    One more search eases nothing. A gain is counted from the best plan that keeps every limit.
    All of them minimise the horizon's cost alone, so that no gain is due to a look-ahead's guesses.
    """
    case = case.replace(ahead=None)
    request = request_for(case, options)
    problem = request.problem
    frozen_hours = request.frozen_slots * problem.slot_hours
    tried = easings(case.problem, plan.operations, frozen_hours)[:most]
    turns = ceil((len(tried) + 1) / AT_ONCE)
    brief = replace(options, time_limit=seconds and seconds / turns, threads=1)
    tasks = [
        partial(_plan_eased, case, brief, plan.operations, easing) for easing in (None, *tried)
    ]
    control, *results = _in_pairs(list(tasks), tell)
    uneased = [control, _replayed(problem, plan.operations)]
    gains = []
    for easing, result in zip(tried, results, strict=True):
        if (
            result
            and easing.kind != "frozen_hours"
            and (same := _replayed(problem, result.operations))
        ):
            uneased.append(same)
        elif result:
            gains.append((easing, result))
    base = min(filter(None, uneased), key=lambda result: result.cost)
    gains = [gain for gain in gains if base.cost - gain[1].cost > WORTH_TELLING * base.cost]
    gains.sort(key=lambda gain: gain[1].cost)
    useful = [easing for easing, _ in gains]
    names = ("kind", "limit", "station", "product")
    return {
        **{key: plan.summary[key] for key in ("pipeline", "plan_date", "volume_unit", "currency")},
        "total_cost": figure(base.cost),
        "backorder_volume": figure(base.short),
        "missed_volume": figure(base.missed),
        "shortfalls": plan.summary["shortfalls"],
        "limits": [_row(easing, result, base) for easing, result in gains],
        "no_gain": [{key: getattr(e, key) for key in names} for e in tried if e not in useful],
    }

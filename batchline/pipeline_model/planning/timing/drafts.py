"""Times the drafts that the MILP finds. That is how a small case gets its exact optimum."""

from __future__ import annotations

from collections.abc import Iterator
from math import inf, isclose
from random import Random

from batchline.pipeline_model.formulations.tight.model import TightModel
from batchline.pipeline_model.formulations.tight.neighbourhood import same_sequence
from batchline.pipeline_model.indexed.draft import Draft
from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.planning.timing.improve import Timer
from batchline.pipeline_model.planning.timing.timetable import Timetable
from batchline.pipeline_model.solver import highs

MOST_RESTARTS = 20
FIRST_TIMINGS = 4  # in each restart
PATIENCE = 4  # rounds without a gain
OTHER_DRAFTS = 6
MORE_DRAFTS = 14  # where the model is exact, while all timetables fall far short
FAR_SHORT = 1.05  # times the draft's cost
STUCK = 3  # more timetables of the very same cost show that the sequence is at fault
SOLVING_WORK = 0.5  # for each further draft


def is_exact(line: Line) -> bool:
    """Return whether timing a draft sees every rule and cost of a line."""
    problem = line.problem
    has_parcels = any(station.min_parcel for station in line.stations)
    has_work = problem.delivery_cost or problem.restart_cost
    has_safety = any(account.safety_margin for account in line.accounts.values())
    has_costs = has_work or has_safety or problem.power
    has_rules = problem.has_transmix or line.has_lowest_rates or has_parcels or line.side_streams
    return not (has_rules or has_costs)


def _solved_again(draft: Draft, budget: highs.Budget, rng: Random, cutoff: float) -> Draft | None:
    """Return a cheapest draft with the same batches."""
    model = TightModel(draft.line, same_sequence(draft), budget)
    model.favour_slow_pumping(rng)
    options = {**highs.QUICK, "mip_rel_gap": 1e-8}
    matrix = model.matrix.costing_at_most(cutoff)
    result = highs.run(matrix, budget, work_limit=SOLVING_WORK, options=options)
    return None if result.values is None else model.draft(result.values)


def _timed(draft: Draft, budget: highs.Budget, rng: Random, work: float) -> Timer:
    """Time a draft from several first timings."""
    timer = Timer(draft, budget, rng)
    until = budget.work + work
    for _ in range(MOST_RESTARTS):
        timer.restart(FIRST_TIMINGS, until)
        timer.improve(PATIENCE, until)
        if timer.meets_draft or budget.work > until:
            break
    return timer


def timetables(draft: Draft, budget: highs.Budget, rng: Random, work: float) -> Iterator[Timetable]:
    """Yield timetables for a draft, until one does all it asks. One with any violation is invalid.

    Equally cheap drafts differ in how well they fit whole slots, so several are tried.
    """
    usual = OTHER_DRAFTS if len(draft.cuts) <= draft.line.slots else 0
    more = MORE_DRAFTS if usual and is_exact(draft.line) else 0
    cost = inf
    repeats = 0
    for number in range(1 + usual + more):
        if repeats >= STUCK or (number > usual and cost <= FAR_SHORT * draft.cost):
            return
        attempt = _solved_again(draft, budget, rng, cost) if number else draft
        if attempt is None:
            continue
        timer = _timed(attempt, budget, rng, work / 4 if usual else work)
        if timetable := timer.best or timer.current:
            yield timetable
        if timer.meets_draft:
            return
        if timer.best:
            repeats = repeats + 1 if isclose(timer.best.cost, cost) else 0
            cost = min(cost, timer.best.cost)

"""Times the drafts that the MILP finds. That is how a small case gets its exact optimum."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import inf
from random import Random

from batchline.pipeline_model.formulations.tight.layout import SMALL_GRID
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
SOLVING_WORK = 0.5  # for each of those


def is_exact(line: Line) -> bool:
    """Return whether timing a draft sees every rule and cost of a line."""
    problem = line.problem
    has_parcels = any(station.min_parcel for station in line.stations)
    has_work = problem.delivery_cost or problem.restart_cost
    has_safety = any(account.safety_margin for account in line.accounts.values())
    has_costs = has_work or has_safety or problem.power
    has_rules = problem.has_transmix or line.has_lowest_rates or has_parcels or line.side_streams
    return not (has_rules or has_costs)


def _solved_again(
    draft: Draft, cuts: Sequence[int], budget: highs.Budget, rng: Random, cutoff: float
) -> Draft | None:
    """Return a cheapest draft with the same batches, on the same grid or a finer one."""
    model = TightModel(draft.line, same_sequence(draft, cuts), budget)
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


def _other_grids(draft: Draft) -> list[Sequence[int]]:
    """Return the grid for each further draft. On a small line the last has one period a slot."""
    line = draft.line
    if len(draft.cuts) > line.slots:
        return []
    grids: list[Sequence[int]] = [draft.cuts] * OTHER_DRAFTS
    if line.slots * line.last * len(draft.batches) <= SMALL_GRID:
        grids.append(range(line.slots + 1))
    return grids


def timetables(draft: Draft, budget: highs.Budget, rng: Random, work: float) -> Iterator[Timetable]:
    """Yield timetables for a draft, until one does all it asks. One with any violation is invalid.

    Equally cheap drafts differ in how well they fit whole slots, so several are tried.
    """
    usual = _other_grids(draft)
    more = [draft.cuts] * MORE_DRAFTS if usual and is_exact(draft.line) else []
    cost = inf
    for number, cuts in enumerate([None, *usual, *more]):
        if number > len(usual) and cost <= FAR_SHORT * draft.cost:
            return
        attempt = draft if cuts is None else _solved_again(draft, cuts, budget, rng, cost)
        if attempt is None:
            continue
        timer = _timed(attempt, budget, rng, work / 4 if usual else work)
        if timetable := timer.best or timer.current:
            yield timetable
        if timer.best:
            cost = min(cost, timer.best.cost)
        if timer.meets_draft:
            return

"""The incumbent: the best plan so far, and the bounds that say how good it is.

Only a schedule that has passed the replay, on the forecast and on every scenario, can become the
incumbent. So nothing that the planner or a model gets wrong can reach the user as a plan.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass, field
from math import inf

from batchline.pipeline_model.bounds.prover import Bound, ceiling_for
from batchline.pipeline_model.objective.terms import objective
from batchline.pipeline_model.outcome import PROVEN, LimitedBound, gap_between
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import Operation, window
from batchline.pipeline_model.replay import Costs, replay
from batchline.pipeline_model.replay.movement import movement
from batchline.pipeline_model.replay.stocks import open_stocks
from batchline.pipeline_model.search.request import Request

# What a plan must save, as a share of its cost, to be worth the trouble that it causes.
FOR_ANY_CHANGE = 0.001  # to the earlier plan
FOR_MOVING_ALL = 0.1  # of that plan's volume in the next days
FOR_A_DELIVERY = 1e-9  # or a restart: enough to break a tie
SAME_MISS = 0.01  # two plans miss alike if they are within this share of each other
GAP_WHILE_OWING = 1e-4  # in place of a wider gap, while anything is short or late at a cost
log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A schedule that has passed the replay."""

    operations: tuple[Operation, ...]
    costs: Costs  # with scenarios, their mean
    horizon_cost: float  # the total of those without any look-ahead
    missed: float  # the objective's term for missed orders, which is 0 on a line without aims
    score: float  # the objective, and what its changes to an earlier plan must make up for
    is_owing: bool  # some of the forecast is short, or late at a cost


def _outline(operations: tuple[Operation, ...], hours: float) -> set[tuple[object, ...]]:
    """Return what two plans must share to be the same up to an hour."""
    return {
        (op.station, op.action, op.product, round(op.start_hour, 5), f"{op.volume:.6g}")
        for op in window(operations, 0.0, hours)
    }


def is_same_plan(one: Candidate, other: Candidate, hours: float) -> bool:
    """Return whether two candidates differ by no more than rounding."""
    return _outline(one.operations, hours) == _outline(other.operations, hours)


def judged(request: Request, operations: tuple[Operation, ...]) -> Candidate | None:
    """Replay a schedule, and return it as a candidate, or None if it breaks a rule."""
    problem = request.problem
    replayed = replay(problem, operations)
    if not replayed.valid:
        log.debug("The replay refused a schedule: %s", replayed.violations[0])
        return None
    costs = replayed.costs
    is_owing = costs.backorder_volume > 0 or costs.lateness > 0
    if problem.scenarios:
        stocks = open_stocks(problem, replayed)
        is_owing = any(s.owed[0, -1] or (s.late_cost and s.owed.any()) for s in stocks)
    trouble = FOR_A_DELIVERY * (costs.deliveries + costs.restarts)
    if earlier := request.earlier:
        hours = request.hours_of_earlier
        if _outline(operations, hours) != _outline(earlier, hours):
            trouble += FOR_ANY_CHANGE
        trouble += FOR_MOVING_ALL * movement(earlier, operations, hours).share
    # Where stocks are credited, pumping can only be put off, and another plan cannot save it.
    at_stake = costs.total - (costs.pumping + costs.energy if request.aimed.stock_values else 0.0)
    terms = objective(request.aimed, operations, replayed)
    horizon_cost = costs.total
    if horizon := request.horizon:
        horizon_cost = replay(horizon, window(operations, 0.0, horizon.hours)).costs.total
    score = terms.total - terms.short_priority + trouble * at_stake
    return Candidate(operations, costs, horizon_cost, terms.missed_orders, score, is_owing)


def _is_better(one: Candidate, other: Candidate) -> bool:
    """Return whether one candidate is to be preferred to another.

    That is the one with the lower score, with one exception: no order is missed for the aims' sake.
    So a candidate that misses more than the other can only win if it also costs less.

    A chain cannot compare plans in this way, and gives a very high price to what is short instead.
    That price is left out of the score here, so that what is cheaper to leave short can be left.
    """
    for serving, missing in ((one, other), (other, one)):
        misses_more = missing.missed > serving.missed * (1 + SAME_MISS)
        if misses_more and missing.horizon_cost >= serving.horizon_cost:
            return serving is one
    return one.score < other.score - 1e-10 * one.costs.total


@dataclass
class Incumbent:
    """Only the search's own thread changes it, and always in the same order."""

    problem: Problem
    best: Candidate | None = None
    lowest_cost: float = inf  # of all valid schedules seen, whatever they would change
    bounds: list[Bound] = field(default_factory=list)

    def offer(self, candidate: Candidate | None) -> bool:
        """Note a candidate, and return whether it is the new best."""
        if candidate is None:
            return False
        self.lowest_cost = min(self.lowest_cost, candidate.costs.total)
        if self.best and not _is_better(candidate, self.best):
            return False
        self.best = candidate
        return True

    @property
    def refuted(self) -> list[float]:
        """Return the bounds that a valid schedule has proven wrong, which only a bug can cause."""
        ceiling = ceiling_for(self.problem, self.lowest_cost)
        return [bound.value for bound in self.bounds if not bound.limit and bound.value > ceiling]

    @property
    def bound(self) -> float:
        """Return the best bound that holds for every valid schedule."""
        ceiling = ceiling_for(self.problem, self.lowest_cost)
        sound = (b.value for b in self.bounds if not b.limit and b.value <= ceiling)
        return min(max(sound, default=0.0), self.lowest_cost)

    @property
    def limited_bound(self) -> LimitedBound | None:
        """Return the best bound under a limit on batches, if it says more and is unbeaten."""
        lowest = self.bound * (1 + PROVEN)
        highest = ceiling_for(self.problem, self.lowest_cost)
        telling = [
            bound for bound in self.bounds if bound.limit and lowest < bound.value <= highest
        ]
        if not telling or gap_between(self.lowest_cost, self.bound) == 0:
            return None
        best = max(reversed(telling), key=lambda bound: min(bound.value, self.lowest_cost))
        return LimitedBound(str(best.limit), min(best.value, self.lowest_cost))

    def is_within(self, gap: float) -> bool:
        """Return whether no plan can be better by more than a gap, or none can exist."""
        if not self.best:
            return self.bound == inf
        allowed = min(gap, GAP_WHILE_OWING) if self.best.is_owing else gap
        return gap_between(self.lowest_cost, self.bound) <= allowed

"""The one test that decides whether a schedule may become the best plan, and how good it is."""

from __future__ import annotations

import logging
from dataclasses import dataclass

from batchline.pipeline_model.planning.timing.timetable import Timetable
from batchline.pipeline_model.problem.operations import Operation, window
from batchline.pipeline_model.replay import Costs, Replay, replay
from batchline.pipeline_model.replay.movement import movement
from batchline.pipeline_model.replay.stocks import open_stocks
from batchline.pipeline_model.search.request import Request
from batchline.pipeline_model.search.starts import Earlier

# What a plan must save, as a share of its cost, to be worth the trouble that it causes.
FOR_ANY_CHANGE = 0.001
FOR_MOVING_ALL = 0.1  # of the next days' volume
FOR_A_DELIVERY = 1e-9  # or a restart: enough to break a tie
log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A schedule that has passed the replay."""

    operations: tuple[Operation, ...]
    costs: Costs  # with scenarios, their mean
    score: float  # the cost as steered, and what its changes and its handling must make up for
    owing: bool  # some of the forecast is short or late
    objective: float
    timetable: Timetable | None = None  # behind it, if that can be timed for steadier rates
    kept_slots: int = 0  # of the earlier plan, before that timetable begins


def _outline(operations: tuple[Operation, ...], hours: float) -> set[tuple[object, ...]]:
    """Return what two plans must share to be the same up to an hour."""
    return {
        (op.station, op.action, op.product, round(op.start_hour, 5), f"{op.volume:.6g}")
        for op in window(operations, 0.0, hours)
    }


class Judge:
    """Replays a schedule against the forecast and every scenario."""

    def __init__(self, request: Request, earlier: Earlier) -> None:
        self.request = request
        self.problem = request.problem
        self.earlier = earlier
        self._earlier_outline = _outline(request.earlier, earlier.hours)

    def candidate(self, operations: tuple[Operation, ...]) -> Candidate | None:
        """Return a schedule as a candidate, or None if it breaks a rule."""
        replayed = replay(self.problem, operations)
        if not replayed.valid:
            log.debug("The replay refused a schedule: %s", replayed.violations[0])
            return None
        return self._scored(operations, replayed)

    def _scored(self, operations: tuple[Operation, ...], replayed: Replay) -> Candidate:
        costs = replayed.costs
        problem = self.problem
        trouble = FOR_A_DELIVERY * (costs.deliveries + costs.restarts) + self._upheaval(operations)
        owing = costs.backorder_volume > 0 or costs.lateness > 0
        if problem.scenarios:
            stocks = open_stocks(problem, replayed)
            owing = any(s.owed[0, -1] or (s.late_cost and s.owed.any()) for s in stocks)
        steering = self.request.steering
        score = steering.cost(problem, replayed) + trouble * steering.at_stake(costs)
        return Candidate(operations, costs, score, owing, costs.total)

    def _upheaval(self, operations: tuple[Operation, ...]) -> float:
        before = self.request.earlier
        hours = self.earlier.hours
        if not before:
            return 0.0
        changed = FOR_ANY_CHANGE * (_outline(operations, hours) != self._earlier_outline)
        return changed + FOR_MOVING_ALL * movement(before, operations, hours).share

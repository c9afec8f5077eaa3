"""Makes the plans that go on from one start, and decides when one is worth a replay."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf
from random import Random

from batchline.pipeline_model.planning.annealing.annealer import Appraisal
from batchline.pipeline_model.planning.parameters import Parameters
from batchline.pipeline_model.planning.planner import Planner
from batchline.pipeline_model.planning.timing.drafts import timetables
from batchline.pipeline_model.planning.timing.timetable import Timetable
from batchline.pipeline_model.problem.draft import Draft, SlotOrder
from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.search.naming import as_top_ups
from batchline.pipeline_model.search.starts import Start
from batchline.pipeline_model.search.windows import Windows, is_long
from batchline.pipeline_model.solver.highs import Budget, StoppedError

TURN = 0.5  # on the work clock
REPLAY_WORK = 1e-4  # for each slot and segment
BETWEEN_REPLAYS = 12  # times the work of one
SAME_COST = 1e-6  # in the solver's units
RESERVE = 3  # replays: the planner stops so long before the time limit


@dataclass(frozen=True, eq=False)
class Proposal:
    """A schedule for the replay to judge, and what its maker expects it to cost."""

    operations: tuple[Operation, ...]
    cost: float | None = None
    timetable: Timetable | None = None


class Maker:
    """`accept` says whether a proposal was valid."""

    def __init__(
        self,
        start: Start,
        parameters: Parameters,
        budget: Budget,
        rng: Random,
        accept: Callable[[Proposal], bool],
    ) -> None:
        self.line = line = start.line
        self.budget = budget
        self.rng = rng
        self.cost = inf  # of its best valid plan
        self.rounds = 0
        self._accept = accept
        self._replay_work = REPLAY_WORK * line.slots * line.last
        reserve = min(RESERVE * self._replay_work + 0.05, budget.seconds_left / 4)
        self._own = replace(budget, deadline=budget.deadline - reserve, work=0.0)
        self._next_replay = 0.0
        self._handed_in: tuple[Appraisal | None, Timetable | None] = None, None
        self._planner: Planner | None = None
        if is_long(line, parameters):
            self._steps = self._passes(Windows(line, parameters, self._own, rng, start.rest))
        else:
            self._planner = Planner(line, parameters, self._own, rng, start.rest)
            self._steps = self._planner.rounds()

    def _passes(self, windows: Windows) -> Iterator[bool]:
        for operations in windows.passes():
            if operations is not None:
                self._propose(Proposal(operations))
            yield operations is not None

    def take_turn(self) -> bool:
        """Plan for a while, or to the end of a round. Return False once time has run out."""
        start = counted = self._own.work
        with suppress(StoppedError):
            for is_round_over in self._steps:
                before = counted
                counted = self._own.work
                self.budget.work += counted - before
                self.rounds += is_round_over
                if is_round_over or counted >= self._next_replay:
                    self.hand_in()
                if is_round_over or counted - start > TURN:
                    return True
        return False

    def hand_in(self) -> None:
        """Propose the planner's best, unless that has been done."""
        planner = self._planner
        if not planner:
            return
        best = planner.best
        timed = planner.timed
        if best and best not in self._handed_in and best.total < inf:
            self._next_replay = self._own.work + BETWEEN_REPLAYS * self._replay_work
            self._propose(Proposal(planner.operations(best), best.total))
        if timed and timed not in self._handed_in and timed.cost < self.cost - SAME_COST:
            self._propose(Proposal(timed.operations(), timed.cost, timed))
        self._handed_in = best, timed

    def _propose(self, proposal: Proposal) -> None:
        is_valid = self._accept(proposal)
        self.budget.work += self._replay_work
        if is_valid and proposal.cost is not None:
            self.cost = min(self.cost, proposal.cost)

    def time(self, draft: Draft | SlotOrder, work: float) -> None:
        """Make a schedule of what a model has found, and let the planner start from it too."""
        if not self._planner:
            return
        if not isinstance(draft, Draft):
            self._planner.suggest_order(draft)
            self.hand_in()
            return
        for timetable in timetables(replace(draft, line=self.line), self.budget, self.rng, work):
            operations = as_top_ups(self.line.problem, timetable.operations())
            cost = replay(self.line.problem, operations).costs.total
            if cost < self.cost - SAME_COST:
                self._propose(Proposal(operations, cost, timetable))
                self._planner.suggest(operations)
            if self.cost <= draft.cost + SAME_COST:
                return

"""Makes the plans that go on from one start, and decides when one is worth a replay."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from random import Random

from batchline.pipeline_model.bounds.prover import Found
from batchline.pipeline_model.indexed.draft import Draft
from batchline.pipeline_model.planning.annealing.annealer import Appraisal
from batchline.pipeline_model.planning.parameters import Parameters
from batchline.pipeline_model.planning.planner import Planner, rounds
from batchline.pipeline_model.planning.timing.drafts import timetables
from batchline.pipeline_model.planning.timing.forward import run_forward
from batchline.pipeline_model.planning.timing.timetable import Timetable
from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.search.naming import as_top_ups
from batchline.pipeline_model.search.starts import Start
from batchline.pipeline_model.search.windows import Windows, is_long
from batchline.pipeline_model.solver.highs import Budget, StoppedError
from batchline.pipeline_model.systems.planner import SystemPlan, SystemPlanner
from batchline.pipeline_model.systems.together import as_one

TURN = 0.5  # on the work clock
REPLAY_WORK = 1e-4  # for each slot and segment
BETWEEN_REPLAYS = 12  # times the work of one
HAND_IN_BY = 0.4  # of the seconds that were left at the last replay, as one may come too late
SAME_COST = 1e-6  # in the solver's units
MENDING = 0.2  # of the work for timing a draft, for each timetable that falls short of it
RESERVE = 3  # replays: the planner stops so long before the time limit


@dataclass(frozen=True, eq=False)
class Proposal:
    """A schedule for the replay to judge, and what its maker expects it to cost."""

    operations: tuple[Operation, ...]
    cost: float | None = None
    timetable: Timetable | None = None


Accept = Callable[[Proposal], bool]  # says whether a proposal was valid


class Maker(ABC):
    """Plans in short turns, so that its thread can prove bounds in between."""

    def __init__(
        self, start: Start, parameters: Parameters, budget: Budget, rng: Random, accept: Accept
    ) -> None:
        self.start = start
        self.parameters = parameters
        self.budget = budget
        self.rng = rng
        self.cost = inf  # of its best valid plan
        self.rounds = 0
        self._accept = accept
        self._replay_work = REPLAY_WORK * start.problem.size
        reserve = min(RESERVE * self._replay_work + 0.05, budget.seconds_left / 4)
        self._own = replace(budget, deadline=budget.deadline - reserve, work=0.0)
        self._steps = self._planning()

    @abstractmethod
    def _planning(self) -> Iterator[bool]:
        """Plan until time runs out. Yield True at the end of each round, and False in between."""

    @abstractmethod
    def hand_in(self) -> None:
        """Propose the best so far, unless that has been done."""

    @abstractmethod
    def time(self, draft: Found, work: float) -> None:
        """Make a schedule of what a model has found."""

    def take_turn(self) -> bool:
        """Plan for a while, or to the end of a round. Return False once time has run out."""
        begun = self._own.work
        counted = begun
        with suppress(StoppedError):
            for is_round_over in self._steps:
                self.budget.work += self._own.work - counted
                counted = self._own.work
                self.rounds += is_round_over
                if is_round_over or counted - begun > TURN:
                    return True
        return False

    def _propose(self, proposal: Proposal) -> None:
        is_valid = self._accept(proposal)
        self.budget.work += self._replay_work
        if is_valid and proposal.cost is not None:
            self.cost = min(self.cost, proposal.cost)


class WindowMaker(Maker):
    """Plans a long horizon. A round is one pass over its windows."""

    def _planning(self) -> Iterator[bool]:
        windows = Windows(self.start.problem, self.parameters, self._own, self.rng, self.start.rest)
        for operations in windows.passes():
            if operations is not None:
                self._propose(Proposal(operations))
            yield operations is not None

    def hand_in(self) -> None:
        """Do nothing, as each pass is proposed when it ends."""

    def time(self, draft: Found, work: float) -> None:
        """Do nothing, as no model of so long a horizon is fine enough to be timed."""


class WholeMaker(Maker):
    """Plans the whole horizon at once."""

    _handed_in: tuple[Appraisal | None, Timetable | None] = None, None
    _next_replay = 0.0  # on the work clock
    _latest_replay = 0.0  # in seconds left

    @cached_property
    def _planner(self) -> Planner:
        return Planner(self.start.line, self.parameters, self._own, self.rng, self.start.rest)

    def _planning(self) -> Iterator[bool]:
        for is_round_over in rounds(self._planner):
            is_late = self._own.seconds_left < self._latest_replay
            if is_round_over or is_late or self._own.work >= self._next_replay:
                self.hand_in()
            yield is_round_over

    def hand_in(self) -> None:
        """Propose the planner's best instructions and its best timetable, if they are new."""
        best = self._planner.best
        timed = self._planner.timed
        if best and best not in self._handed_in and best.total < inf:
            self._next_replay = self._own.work + BETWEEN_REPLAYS * self._replay_work
            self._latest_replay = HAND_IN_BY * self._own.seconds_left
            self._propose(Proposal(self._planner.operations(best), best.total))
        if timed and timed not in self._handed_in and timed.cost < self.cost - SAME_COST:
            self._propose(Proposal(timed.operations(), timed.cost, timed))
        self._handed_in = best, timed

    def time(self, draft: Found, work: float) -> None:
        """Make a schedule of what a model has found, and let the planner start from it too."""
        if not isinstance(draft, Draft):
            assert isinstance(draft, list)
            self._planner.suggest_order(draft)
            self.hand_in()
            return
        falling_short = []
        for timetable in timetables(
            replace(draft, line=self.start.line), self.budget, self.rng, work
        ):
            operations = timetable.operations()
            if not timetable.violation and timetable.cost < self.cost - SAME_COST:
                operations, cost = as_top_ups(self.start.problem, operations)
                self._propose(Proposal(operations, cost, timetable))
            if self.cost <= draft.cost + SAME_COST:
                return
            falling_short.append(operations)
        for operations in falling_short:
            if self.cost > draft.cost + SAME_COST:
                self._mend(operations, MENDING * work)

    def _mend(self, operations: tuple[Operation, ...], work: float) -> None:
        before = self._own.work
        self._planner.mend(operations, work)
        self.budget.work += self._own.work - before
        self.hand_in()


class SystemMaker(Maker):
    """Plans the whole horizon of a system."""

    _handed_in: SystemPlan | None = None

    @cached_property
    def _planner(self) -> SystemPlanner:
        start = self.start
        return SystemPlanner(
            start.problem, self.parameters, self._own, self.rng, start.rest, start.found
        )

    def _planning(self) -> Iterator[bool]:
        for is_round_over in rounds(self._planner):
            self.hand_in()
            yield is_round_over

    def hand_in(self) -> None:
        """Propose the planner's best, if that is new."""
        if (best := self._planner.best) and best is not self._handed_in:
            self._handed_in = best
            self._propose(Proposal(best.operations, best.cost))

    def time(self, draft: Found, work: float) -> None:
        """Make a schedule of the drafts that a model has found for the trees."""
        assert isinstance(draft, tuple)
        operations = as_one(self.start.problem, [run_forward(own).operations() for own in draft])
        self._propose(Proposal(*as_top_ups(self.start.problem, operations)))


def maker_for(
    start: Start, parameters: Parameters, budget: Budget, rng: Random, accept: Accept
) -> Maker:
    """Return the maker that suits what is left to plan."""
    kind: type[Maker] = SystemMaker if start.problem.is_system else WholeMaker
    if is_long(start.problem, parameters):
        kind = WindowMaker
    return kind(start, parameters, budget, rng, accept)

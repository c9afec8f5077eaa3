"""Plans a long horizon some weeks at a time, as one program over all of it grows too fast."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
from math import ceil, inf
from random import Random

from batchline.pipeline_model.planning.pacing.parameters import TUNING
from batchline.pipeline_model.planning.planner import Planner, Proposal
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.line import Line
from batchline.pipeline_model.problem.operations import Operation, joined, shifted, window
from batchline.pipeline_model.problem.shortening import cut_short
from batchline.pipeline_model.replay import Costs, Replay, replay
from batchline.pipeline_model.replay.rest import rest_of
from batchline.pipeline_model.search.starts import first_break
from batchline.pipeline_model.solver.highs import Budget, StoppedError

LONG_HOURS = 60 * 24
KEPT_HOURS = 42 * 24  # of each window; half that on a line whose programs take seconds
DRAINING_HOURS = 14 * 24  # more are planned, as a plan drains the tanks over its last two cycles
CLEAR_HOURS = 2 * 24  # before a broken rule, so that the next window has time to avoid it
LEAST_KEPT_HOURS = 7 * 24  # before that, or the pass would crawl
FOR_KEEPING_NONE = 0.02  # the share of its cost by which a plan then counts as dearer
SERVED, FAILING, HOPELESS = 0.005, 0.02, 0.5  # shares of a plan's cost, for what is short or late
LEAST_ROUNDS = 3  # while its plan is failing, however little time there is
MOST_ROUNDS = 12  # in the first pass, however much
Schedule = tuple[Operation, ...]


def is_long(line: Line) -> bool:
    """Only where orders fall due every few days can a window do without the later ones."""
    hours = line.problem.hours
    is_daily = len(line.cuts(outages=False)) > hours / 72
    return hours > LONG_HOURS and line.slot_hours <= 24 and is_daily


class Windows:
    """Each round is one pass over the horizon, in which the windows share out the time.

    In the first pass a window ends as soon as it serves nearly all orders.
    """

    def __init__(
        self,
        line: Line,
        budget: Budget,
        rng: Random,
        accept: Callable[[Proposal], bool],
        earlier: Schedule = (),
    ) -> None:
        self.problem, self.budget, self.rng, self._accept = line.problem, budget, rng, accept
        self.earlier, self.is_first_pass = earlier, True
        kept = KEPT_HOURS / (2 if len(line.accounts) >= TUNING.costly_tanks else 1)
        self.kept = ceil(kept / line.slot_hours)
        self.seen = self.kept + ceil(DRAINING_HOURS / line.slot_hours)

    def run_round(self) -> None:
        """It proposes what it has in the first window too, and when time is nearly up."""
        rest = self.problem
        done: Schedule = ()
        for number in count():
            before, start = self.budget.seconds_left, self.problem.hours - rest.hours
            windows = max(ceil((rest.slots - self.seen) / self.kept), 0) + 1
            in_sight = cut_short(rest, min(self.seen, rest.slots))
            wanted = self.kept if windows > 1 else rest.slots
            earlier = () if number else self.earlier
            show = self._accept if self.is_first_pass and not number else None
            plan = _Window(self, in_sight, earlier, wanted, show).best(0.85 * before / windows)
            found, is_last = _renamed(plan.operations, rest, number), plan.slots == rest.slots
            is_nearly_up = self.budget.seconds_left < 2 * (before - self.budget.seconds_left)
            if is_last or is_nearly_up:
                self._accept(Proposal(joined((*done, *shifted(found, start))), None))
            if is_last:
                break
            kept = window(found, 0.0, plan.slots * rest.slot_hours)
            done, rest = (*done, *shifted(kept, start)), rest_of(rest, kept, plan.slots)
        self.is_first_pass = False


def _renamed(operations: Schedule, problem: Problem, number: int) -> Schedule:
    """Each window's planner gives its new batches the same stand-ins."""
    opening = {batch.name for batch in problem.linefill}
    return tuple(
        op if op.batch in opening else replace(op, batch=f"{op.batch} of {number}")
        for op in operations
    )


@dataclass(frozen=True)
class _Plan:
    operations: Schedule
    slots: int  # that may be kept
    score: float
    missed: float  # the share of its cost

    @staticmethod
    def of(operations: Schedule, costs: Costs, slots: int, wanted: int) -> _Plan:
        score = costs.total * (1 + FOR_KEEPING_NONE * (1 - slots / wanted))
        missed = (costs.backorder + costs.lateness) / (costs.total or 1.0)
        return _Plan(operations, slots, score, missed)


class _Window:
    """`wanted` is how many of its slots are to be kept. `show` sees each better plan."""

    def __init__(
        self,
        windows: Windows,
        problem: Problem,
        earlier: Schedule,
        wanted: int,
        show: Callable[[Proposal], bool] | None,
    ) -> None:
        self.problem, self.windows, self.budget = problem, windows, replace(windows.budget)
        self.planner = Planner(
            Line(problem), self.budget, windows.rng, self._accept, earlier, is_hurried=True
        )
        self.wanted, self._show, self.plan = wanted, show, _Plan((), wanted, inf, 1.0)
        self._until = inf

    def best(self, seconds: float) -> _Plan:
        """It runs over its seconds for one round, or for a few if it misses many orders."""
        self._until = time.monotonic() + seconds
        with suppress(StoppedError):
            for rounds in count(1):
                self.planner.run_round()
                if self.plan.missed < FAILING or rounds >= LEAST_ROUNDS:
                    self._settle(is_final=self.plan.missed < SERVED or rounds >= MOST_ROUNDS)
                self.budget.check()
        self.windows.budget.work = self.budget.work
        self.windows.budget.check()
        return self.plan

    def _settle(self, *, is_final: bool) -> None:
        """The plan will do. Stop when its seconds are up, or in the first pass perhaps at once."""
        until = -inf if is_final and self.windows.is_first_pass else self._until
        self.budget.deadline = min(self.budget.deadline, until)

    def _accept(self, proposal: Proposal) -> bool:
        replayed = replay(self.problem, proposal.operations)
        plan = self._usable(proposal.operations, replayed)
        if plan and plan.score < self.plan.score:
            self.plan = plan
            if self._show:
                self._show(Proposal(plan.operations, None))
            if plan.slots == self.wanted and plan.missed < SERVED:
                self._settle(is_final=True)
        return replayed.valid

    def _usable(self, operations: Schedule, replayed: Replay) -> _Plan | None:
        """After a broken rule the next window starts before the break, or the line stands still."""
        problem, wanted = self.problem, self.wanted
        if replayed.valid:
            return _Plan.of(operations, replayed.costs, wanted, wanted)
        sound = first_break(problem, replayed.violations)
        clear = min(wanted, sound - ceil(CLEAR_HOURS / problem.slot_hours))
        plan = _Plan.of(operations, replayed.costs, clear, wanted)
        if clear * problem.slot_hours >= LEAST_KEPT_HOURS and plan.missed < HOPELESS:
            return plan
        operations = window(operations, 0.0, sound * problem.slot_hours)
        replayed = replay(problem, operations)
        return _Plan.of(operations, replayed.costs, wanted, wanted) if replayed.valid else None

"""Plans a long horizon a few weeks at a time, as one program over all of it grows too fast."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import count
from math import ceil, inf
from random import Random

from batchline.pipeline_model.planning.planner import Planner, Proposal
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.line import Line
from batchline.pipeline_model.problem.operations import Operation, joined, shifted, window
from batchline.pipeline_model.problem.shortening import cut_short
from batchline.pipeline_model.replay import Costs, replay
from batchline.pipeline_model.replay.rest import rest_of
from batchline.pipeline_model.solver.highs import Budget, StoppedError

LONG_HOURS = 60 * 24
SEEN_HOURS, KEPT_HOURS = 28 * 24, 20 * 24  # of each window
HANDED_ON_HOURS = 4 * 24  # of the rest, before it starts to drain the tanks
MOST_ROUNDS = 3
Schedule = tuple[Operation, ...]


def is_long(line: Line) -> bool:
    """Only where orders fall due every few days can a window do without the later ones."""
    hours = line.problem.hours
    is_daily = len(line.cuts(outages=False)) > hours / 72
    return hours > LONG_HOURS and line.slot_hours <= 24 and is_daily


class Windows:
    """Each round is one pass over the horizon. All but a first, quick one share out the time."""

    def __init__(
        self,
        line: Line,
        budget: Budget,
        rng: Random,
        accept: Callable[[Proposal], bool],
        earlier: Schedule = (),
    ) -> None:
        self.problem, self.budget, self.rng, self._accept = line.problem, budget, rng, accept
        self.earlier, self.is_timed = earlier, False
        self.seen, self.kept = (ceil(hours / line.slot_hours) for hours in (SEEN_HOURS, KEPT_HOURS))

    def run_round(self) -> None:
        """It proposes what it has after the first window too, and when time is nearly up."""
        rest, earlier, hours = self.problem, self.earlier, self.kept * self.problem.slot_hours
        done: Schedule = ()
        windows = max(ceil((rest.slots - self.seen) / self.kept), 0) + 1
        for number in range(windows):
            before = self.budget.seconds_left
            seconds = 0.85 * before / (windows - number) * self.is_timed
            in_sight = cut_short(rest, min(self.seen, rest.slots))
            found = _renamed(_Window(self, in_sight, earlier).best(seconds), rest, number)
            is_nearly_up = self.budget.seconds_left < 2 * (before - self.budget.seconds_left)
            if number in (0, windows - 1) or is_nearly_up:
                self._accept(Proposal(joined((*done, *shifted(found, number * hours))), None))
            if number + 1 < windows:
                kept = window(found, 0.0, hours)
                earlier = window(found, hours, hours + HANDED_ON_HOURS)
                done, rest = (*done, *shifted(kept, number * hours)), rest_of(rest, kept, self.kept)
        self.is_timed = True


def _renamed(operations: Schedule, problem: Problem, number: int) -> Schedule:
    """Each window's planner gives its new batches the same stand-ins."""
    opening = {batch.name for batch in problem.linefill}
    return tuple(
        op if op.batch in opening else replace(op, batch=f"{op.batch} of {number}")
        for op in operations
    )


class _Window:
    def __init__(self, windows: Windows, problem: Problem, earlier: Schedule) -> None:
        self.problem, self.whole, self.budget = problem, windows.budget, replace(windows.budget)
        self.planner = Planner(Line(problem), self.budget, windows.rng, self._accept, earlier)
        self.operations: Schedule = ()
        self.costs: Costs | None = None
        self._until = inf

    def best(self, seconds: float) -> Schedule:
        """It runs over its seconds for a few rounds if it has no plan that serves nearly all."""
        self._until = time.monotonic() + seconds
        with suppress(StoppedError):
            for rounds in count(1):
                self.planner.run_round()
                if rounds >= MOST_ROUNDS:
                    self._stop_when_due()
                self.budget.check()
        self.whole.work = self.budget.work
        self.whole.check()
        return self.operations

    def _stop_when_due(self) -> None:
        self.budget.deadline = min(self.budget.deadline, self._until)

    def _accept(self, proposal: Proposal) -> bool:
        replayed = replay(self.problem, proposal.operations)
        costs = replayed.costs
        if replayed.valid and (not self.costs or costs.total < self.costs.total):
            self.operations, self.costs = proposal.operations, costs
            if costs.backorder + costs.lateness < 0.005 * costs.total:
                self._stop_when_due()
        return replayed.valid

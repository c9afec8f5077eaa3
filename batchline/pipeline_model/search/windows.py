"""Plans a long horizon some weeks at a time, so that the work grows only with its length."""

from __future__ import annotations

from collections.abc import Generator, Iterator, Sequence
from math import ceil, inf
from random import Random

from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.indexed.system import System
from batchline.pipeline_model.planning.parameters import Parameters
from batchline.pipeline_model.planning.planner import LAST_ROUND, Planner, Plans
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import (
    Operation,
    joined,
    shifted,
    window,
    with_stand_ins,
)
from batchline.pipeline_model.problem.shortening import cut_short
from batchline.pipeline_model.replay.rest import rest_of
from batchline.pipeline_model.solver.highs import Budget
from batchline.pipeline_model.systems.planner import SystemPlanner

FIRST_EFFORT = 0.25  # of a first round's work, as there is no plan until the first pass ends
LONGEST_WAIT_HOURS = 72.0  # between due times, on average


def is_long(problem: Problem, parameters: Parameters) -> bool:
    """Return whether a horizon exceeds a window, and a window can do without the later orders."""
    if problem.hours <= 24 * (parameters.kept_days + parameters.overlap_days):
        return False
    lines = System(problem).relaxed
    return max(len(line.cuts(outages=False)) for line in lines) > problem.hours / LONGEST_WAIT_HOURS


class Windows:
    """Each pass plans the windows in turn with one round, and goes on from the pass before."""

    def __init__(
        self,
        problem: Problem,
        parameters: Parameters,
        budget: Budget,
        rng: Random,
        earlier: Sequence[Operation],
    ) -> None:
        self.problem = problem
        self.parameters = parameters
        self.budget = budget
        self.rng = rng
        self.plan = tuple(earlier)
        self.kept = ceil(24 * parameters.kept_days / problem.slot_hours)
        self.overlap = ceil(24 * parameters.overlap_days / problem.slot_hours)
        self.count = ceil((problem.slots - self.overlap) / self.kept)

    def passes(self) -> Iterator[tuple[Operation, ...] | None]:
        """Plan until the budget ends. Yield the plan after each pass, and None in between."""
        effort = FIRST_EFFORT
        seconds = 0.0  # that the next pass is likely to take
        while self.budget.seconds_left > 0:
            before = self.budget.seconds_left
            yield from self._pass(inf if before < LAST_ROUND * seconds else effort)
            yield self.plan
            seconds = (before - self.budget.seconds_left) * self.parameters.growth
            effort *= self.parameters.growth

    def _pass(self, effort: float) -> Iterator[None]:
        rest = self.problem
        done: list[Operation] = []
        hours = self.kept * rest.slot_hours
        for number in range(self.count):
            start = number * hours
            is_last = number == self.count - 1
            part = rest if is_last else cut_short(rest, self.kept + self.overlap)
            earlier = window(self.plan, start, start + part.hours)
            operations = yield from self._plan(part, earlier, effort, self.count - number)
            operations = with_stand_ins(operations, part.linefill, f"{number}-{effort}")
            if not is_last:
                operations = window(operations, 0.0, hours)
                rest = rest_of(rest, operations, self.kept)
            done += shifted(operations, start)
        self.plan = joined(done)

    def _plan(
        self, problem: Problem, earlier: Sequence[Operation], effort: float, windows_left: int
    ) -> Generator[None, None, tuple[Operation, ...]]:
        """Run one round on a window, within its share of the time that is left."""
        budget = self.budget.part(1 / windows_left)
        planner: Plans
        if problem.is_system:
            planner = SystemPlanner(problem, self.parameters, budget, self.rng, earlier)
        else:
            planner = Planner(Line(problem), self.parameters, budget, self.rng, earlier)
        yield from self.budget.counting(budget, planner.round(effort * planner.first_round_work()))
        return planner.schedule()

"""Solves the models for the bounds in a thread of their own, beside the chains.

The models come in *steps*, each with a limit on its nodes, so their results do not depend on the
clock. When they arrive does. So the search reads only a given number of steps after each epoch, and
waits for those if it must. Only a search with a time limit also takes whatever else has come.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from dataclasses import replace
from enum import Enum, auto
from math import inf
from queue import Empty, SimpleQueue

from batchline.pipeline_model.bounds.prover import Bound, Finding, FirstPlan, Prover, Workbench
from batchline.pipeline_model.bounds.system import SystemProver
from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.replay.carry import Carried
from batchline.pipeline_model.search.incumbent import Candidate, judged
from batchline.pipeline_model.search.request import Request
from batchline.pipeline_model.search.starts import Start
from batchline.pipeline_model.solver.background import in_background
from batchline.pipeline_model.solver.deadline import Deadline, StoppedError


class _Mark(Enum):
    END_OF_STEP = auto()
    END = auto()


def _is_unwanted(problem: Problem, operations: Sequence[Operation]) -> bool:
    """Return whether a model's schedule does what the rules allow, but the planner never would.

    That is to top up the opening batch unasked, or to leave some of a segregated batch in the line
    beyond its destinations.
    """
    top_up = problem.stations[0].name, problem.linefill[0].name
    if problem.forbids_top_up and any((op.station, op.batch) == top_up for op in operations):
        return True
    if not problem.segregated:
        return False
    after = replace(problem, linefill=Carried(problem, operations, problem.hours).linefill)
    strays = (after.beyond_destinations(batch.name) for batch in problem.segregated)
    return any(volume > problem.tolerance for stray in strays for _, volume in stray)


class Proof:
    """The bounds of one search, and the optimal schedules that a small case's models find."""

    def __init__(self, request: Request, freest: Start | None, deadline: Deadline) -> None:
        """`freest` is the start that keeps only the frozen hours, unless all are frozen."""
        self.request = request
        self.freest = freest
        self.deadline = deadline
        self.steps_read = 0
        self.has_ended = False  # as far as has been read
        # The exact models wait for the cost of the first epoch's plan, which prunes their trees.
        self.first_plan: Future[FirstPlan] = Future()
        self._messages: SimpleQueue[Bound | Candidate | _Mark] = SimpleQueue()
        self.job = in_background(self._run)

    def read(self, steps: float = inf) -> Iterator[Bound | Candidate]:
        """Yield what has come since the last call, up to the end of so many steps in all."""
        with suppress(Empty):
            while self.steps_read < steps:
                message = self._messages.get_nowait()
                if message is _Mark.END_OF_STEP:
                    self.steps_read += 1
                elif message is _Mark.END:
                    self.has_ended = True
                else:
                    yield message

    def _run(self) -> None:
        try:
            with suppress(StoppedError, CancelledError):
                for _ in self._steps():
                    self._messages.put(_Mark.END_OF_STEP)
        finally:
            self._messages.put(_Mark.END)

    def _steps(self) -> Iterator[None]:
        request = self.request
        freest = self.freest
        is_frozen = not freest or freest.slots > 0
        if request.proves or not request.problem.is_large:  # a small line's models also find plans
            yield from self._prove(request.shrunk, None if is_frozen else freest, is_whole=True)
        if freest and is_frozen and not request.problem.is_large:
            if request.problem.look_ahead_slots and not self.first_plan.result().misses_orders:
                return
            # The best plan of all may be out of reach, so the unfrozen hours get models too.
            yield from self._prove(replace(freest.problem, aims=None), freest, is_whole=False)

    def _prove(self, problem: Problem, start: Start | None, *, is_whole: bool) -> Iterator[None]:
        """Return a problem's steps. Bounds hold only for the whole, and plans need a start."""
        money = self.request.scale.money
        # The models take the fixed batches once through, and know of no batch between two of them.
        # To leave a list out only weakens a bound, and each plan is replayed against all of it.
        if problem.segregated:
            problem = replace(problem, fixed_batches=())

        def post(finding: Finding) -> None:
            if isinstance(finding, Bound):
                if is_whole:
                    self._messages.put(replace(finding, value=finding.value * money))
            elif not start or _is_unwanted(start.problem, finding):
                return
            elif candidate := judged(self.request, start.whole_plan(finding)):
                self._messages.put(candidate)

        def first_plan() -> FirstPlan:
            if not is_whole:
                return FirstPlan()
            first = self.first_plan.result()
            return replace(first, cost=first.cost / money)

        bench = Workbench(problem, self.deadline, post, first_plan)
        if problem.is_system:
            return SystemProver(bench).steps()
        return Prover(Line(problem, relaxed=True), bench).steps()

"""One thread's share of the search: rounds of planning, and on the first lane the bounds."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from math import inf
from random import Random

from batchline.pipeline_model.bounds.prover import Bound, Exhausted, Prover
from batchline.pipeline_model.planning.planner import Planner, Proposal
from batchline.pipeline_model.problem.draft import Draft, SlotOrder
from batchline.pipeline_model.problem.line import Line
from batchline.pipeline_model.problem.outcome import gap_between
from batchline.pipeline_model.search.board import GAP_WHILE_SHORT, Post
from batchline.pipeline_model.search.judge import Candidate, Judge
from batchline.pipeline_model.search.starts import Start
from batchline.pipeline_model.search.windows import Windows, is_long
from batchline.pipeline_model.solver.highs import Budget, StoppedError

REPLAY_WORK = 2e-5  # for each operation and station


class Lane:
    """It decides only on what it has found itself, so it does the same on every run."""

    def __init__(
        self,
        judge: Judge,
        starts: list[Start],
        budget: Budget,
        rng: Random,
        post: Callable[[Post], None],
        best: Candidate | None,
        *,
        is_second: bool,
    ) -> None:
        self.judge, self.starts, self.budget, self.rng = judge, starts, budget, rng
        self.post, self.best, self.money = post, best, judge.request.scale.money
        self.is_second = is_second  # to plan: the other lane tries the usual settings
        self._planners: dict[Start, Planner] = {}
        self._windows: dict[Start, Windows] = {}
        self._found_from: Start | None = None

    def run(self, proofs: Iterator[None], *, bound_first: bool) -> None:
        """Plan until the budget ends, in turns with the steps of a proof."""
        try:
            if bound_first:
                next(proofs, None)
            for start in self._turns():
                self._maker(start).run_round()
                next(proofs, None)
            for _ in proofs:  # there is only the bound to work on
                pass
            if not self.starts:
                self.post(Exhausted())
            self.budget.work = inf
        except StoppedError:
            pass

    def proofs(self, line: Line) -> Iterator[None]:
        """Bounds on every valid schedule."""
        start = next((start for start in self.starts if not start.slots), None)

        def post(found: Bound | Exhausted) -> None:
            if isinstance(found, Bound):
                self.post(replace(found, value=found.value * self.money))
            elif start and self._planner(start).is_exact:
                self.post(found)

        def time(draft: Draft | SlotOrder, work: float) -> None:
            if start:
                self._planner(start).time(draft, work)

        return Prover(line.relaxed, self.budget, post, self._cost, time).steps()

    def proofs_after_frozen(self) -> Iterator[None]:
        """Those bounds may be out of reach of any plan that keeps the frozen hours.

        So the search ends once the hours after them are planned well enough.
        """
        planner, gap = self._planner(self.starts[-1]), self.judge.request.options.gap

        def post(found: Bound | Exhausted) -> None:
            enough = min(gap, GAP_WHILE_SHORT) if self.best and self.best.owing else gap
            if isinstance(found, Exhausted):
                is_done = planner.is_exact
            else:
                is_done = not found.limit and gap_between(planner.cost, found.value) <= enough
            if is_done and planner.cost < inf:
                self.post(Exhausted())

        line = planner.line.relaxed
        return Prover(line, self.budget, post, lambda: planner.cost, planner.time).steps()

    def _turns(self) -> Iterator[Start]:
        """First the start that moves nothing soon."""
        # A second pass over a long horizon would only slow the first.
        if not self.starts or (self.is_second and is_long(self.starts[-1].line)):
            return
        steady = next(s for s in self.starts if s.slots <= self.judge.earlier.steady_slots)
        yield steady
        # A plan drains the tanks at its end, so only on a small line is all of it worth keeping.
        if self.starts[0] is not steady and not steady.line.is_large:
            yield self.starts[0]
        while True:
            yield self._next_start(steady)

    def _next_start(self, steady: Start) -> Start:
        """Mostly the one that has done best, or the freest while something is owed."""
        freest = self.starts[-1]
        other = freest if not self.best or self.best.owing else steady
        return self.rng.choices([self._found_from or freest, other, freest], [4, 5, 1])[0]

    def _maker(self, start: Start) -> Planner | Windows:
        if not is_long(start.line):
            return self._planner(start)
        if start not in self._windows:
            accept = partial(self._accept, start)
            self._windows[start] = Windows(start.line, self.budget, self.rng, accept, start.rest)
        return self._windows[start]

    def _planner(self, start: Start) -> Planner:
        if start not in self._planners:
            accept = partial(self._accept, start)
            self._planners[start] = Planner(
                start.line, self.budget, self.rng, accept, start.rest, is_second=self.is_second
            )
        return self._planners[start]

    def _accept(self, start: Start, proposal: Proposal) -> bool:
        """Whether the whole of it is valid."""
        self.budget.check()
        operations = start.whole_plan(proposal.operations)
        candidate = self.judge.valid_part(operations)
        self.budget.work += REPLAY_WORK * len(operations) * start.line.last
        if candidate is None:
            return False
        is_whole = candidate.operations is operations
        if is_whole:
            candidate = self._with_promises(candidate, start, proposal)
        if not self.best or candidate.score < self.best.score:
            self.best, self._found_from = candidate, start
        self.post(candidate)
        return is_whole

    def _with_promises(self, candidate: Candidate, start: Start, proposal: Proposal) -> Candidate:
        """What its maker expects it to cost, and the maker's way to calm it."""
        if not start.slots and proposal.cost is not None:
            candidate = replace(candidate, objective=proposal.cost * self.money)
        if steadied := proposal.steadied:
            candidate = replace(candidate, steadied=lambda until: start.whole_plan(steadied(until)))
        return candidate

    def _cost(self) -> float:
        return self.best.costs.total / self.money if self.best else inf

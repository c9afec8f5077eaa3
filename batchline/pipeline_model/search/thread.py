"""One core's share of the search: rounds of planning, and on the first thread the bounds."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from math import inf
from random import Random

from batchline.pipeline_model.bounds.prover import Bound, Exhausted, Found, Prover
from batchline.pipeline_model.bounds.system import SystemProver
from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.outcome import gap_between
from batchline.pipeline_model.planning.timing.drafts import is_exact
from batchline.pipeline_model.search.blackboard import GAP_WHILE_SHORT, Post
from batchline.pipeline_model.search.judge import Candidate, Judge
from batchline.pipeline_model.search.maker import Maker, Proposal, maker_for
from batchline.pipeline_model.search.request import Request
from batchline.pipeline_model.search.starts import Start
from batchline.pipeline_model.solver.highs import Budget, StoppedError

PROVING_ALONE = 0.3  # of the work


@dataclass(frozen=True, eq=False)
class Assignment:
    """All that a thread starts from."""

    judge: Judge
    starts: list[Start]
    number: int  # thread 0 proves the bounds
    known: Candidate | None  # the best plan so far

    @property
    def request(self) -> Request:
        """Return what the search is for."""
        return self.judge.request

    @property
    def bound_first(self) -> bool:
        """On a large line one thread starts on the bound at once, while the other makes plans."""
        return self.request.problem.is_large and self.request.options.threads > 1


def run_thread(assignment: Assignment, budget: Budget, post: Callable[[Post], None]) -> None:
    """Run a thread until the budget ends. If its work ends first, its clock is set to infinity."""
    with suppress(StoppedError):
        SearchThread(assignment, budget, post).run()
        budget.work = inf


class SearchThread:
    """It decides only on what it has found itself, so it does the same on every run."""

    def __init__(
        self, assignment: Assignment, budget: Budget, post: Callable[[Post], None]
    ) -> None:
        self.assignment = assignment
        self.budget = budget
        self.post = post
        self.request = request = assignment.request
        self.judge = assignment.judge
        self.earlier = assignment.judge.earlier
        self.starts = assignment.starts
        self.rng = Random(2 * request.options.seed + assignment.number)
        self.best = assignment.known
        self.money = request.scale.money
        self._makers: dict[Start, Maker] = {}
        self._found_from: Start | None = None

    def run(self) -> None:
        """Plan in turns with the steps of a proof, and post what is left before time runs out."""
        proofs = self._proofs()
        if self.assignment.bound_first:
            next(proofs, None)
        proving = 0.0  # the work spent on that since the first turn
        for start in self._turns():
            maker = self._maker(start)
            if not maker.take_turn():
                break
            if self._is_time_to_prove(maker, proving):
                before = self.budget.work
                next(proofs, None)
                proving += self.budget.work - before
        for maker in self._makers.values():
            maker.hand_in()
        for _ in proofs:  # there is only the bound to work on
            pass
        if not self.starts and not self.assignment.number:
            self.post(Exhausted())

    def _is_time_to_prove(self, maker: Maker, proving: float) -> bool:
        """A large line's proofs are slow. On a single thread, they wait for their share."""
        if self.request.options.threads > 1 or not self.request.problem.is_large:
            return True
        return maker.rounds > 0 and proving <= PROVING_ALONE * self.budget.work

    def _proofs(self) -> Iterator[None]:
        if not self.request.proves and self.request.problem.is_large:
            return iter(())  # a small line's models also find its best plans
        if not self.assignment.number:
            return self._proofs_for_all()
        problem = self.request.problem
        if (
            self.starts
            and self.earlier.frozen_slots
            and not (problem.is_large or problem.is_system)
        ):
            return self._proofs_after_frozen()
        return iter(())

    def _proofs_for_all(self) -> Iterator[None]:
        """Return the steps that prove bounds on every valid schedule."""
        start = next((start for start in self.starts if not start.slots), None)

        def post(found: Bound | Exhausted) -> None:
            if isinstance(found, Bound):
                self.post(replace(found, value=found.value * self.money))
            elif start and is_exact(start.line):
                self.post(found)

        def time(draft: Found, work: float) -> None:
            if start:
                self._maker(start).time(draft, work)

        problem = self.request.shrunk
        if problem.is_system:
            return SystemProver(problem, self.budget, post, self._cost, time).steps()
        return Prover(Line(problem, relaxed=True), self.budget, post, self._cost, time).steps()

    def _proofs_after_frozen(self) -> Iterator[None]:
        """Return those bounds may be out of reach of any plan that keeps the frozen hours.

        So the search ends once the hours after them are planned well enough.
        """
        line = self.starts[-1].line
        maker = self._maker(self.starts[-1])
        gap = self.request.options.gap

        def post(found: Bound | Exhausted) -> None:
            enough = min(gap, GAP_WHILE_SHORT) if self.best and self.best.owing else gap
            if isinstance(found, Exhausted):
                is_done = is_exact(line)
            else:
                is_done = not found.limit and gap_between(maker.cost, found.value) <= enough
            if is_done and maker.cost < inf:
                self.post(Exhausted())

        return Prover(line.relaxed, self.budget, post, lambda: maker.cost, maker.time).steps()

    def _turns(self) -> Iterator[Start]:
        """Yield the start for each turn, beginning with the one that moves nothing soon."""
        if not self.starts:
            return
        steady = next(s for s in self.starts if s.slots <= self.earlier.steady_slots)
        yield steady
        # A plan drains the tanks at its end, so only on a small line is all of it worth keeping.
        if self.starts[0] is not steady and not steady.problem.is_large:
            yield self.starts[0]
        while True:
            yield self._next_start(steady)

    def _next_start(self, steady: Start) -> Start:
        """Return mostly the start that has done best, or the freest while something is owed."""
        freest = self.starts[-1]
        other = freest if not self.best or self.best.owing else steady
        return self.rng.choices([self._found_from or freest, other, freest], [4, 5, 1])[0]

    def _maker(self, start: Start) -> Maker:
        if start not in self._makers:
            accept = partial(self._accept, start)
            parameters = replace(self.request.parameters, earliness=self.request.steering.earliness)
            self._makers[start] = maker_for(start, parameters, self.budget, self.rng, accept)
        return self._makers[start]

    def _accept(self, start: Start, proposal: Proposal) -> bool:
        """Post a proposal if the replay lets it through, and return whether it did."""
        self.budget.check()
        candidate = self.judge.candidate(start.whole_plan(proposal.operations))
        if candidate is None:
            return False
        if start.problem is self.request.shrunk and proposal.cost is not None:
            candidate = replace(candidate, objective=proposal.cost * self.money)
        candidate = replace(candidate, timetable=proposal.timetable, kept_slots=start.slots)
        if not self.best or candidate.score < self.best.score:
            self.best = candidate
            self._found_from = start
        self.post(candidate)
        return True

    def _cost(self) -> float:
        return self.best.costs.total / self.money if self.best else inf

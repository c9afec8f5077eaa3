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
from batchline.pipeline_model.search.board import Post
from batchline.pipeline_model.search.judge import Candidate, Judge
from batchline.pipeline_model.search.starts import Start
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
    ) -> None:
        self.judge, self.starts, self.budget, self.rng = judge, starts, budget, rng
        self.post, self.best, self.money = post, best, judge.request.scale.money
        self._planners: dict[Start, Planner] = {}
        self._found_from: Start | None = None

    def run(self, to_prove: Line | None, *, bound_first: bool) -> None:
        """Plan until the budget ends, in turns with the bounds of a line if one is given."""
        try:
            proofs: Iterator[None] = iter(())
            if to_prove:
                prover = Prover(
                    to_prove.relaxed, self.budget, self._post_bound, self._cost, self._time
                )
                proofs = prover.steps()
            if bound_first:
                next(proofs, None)
            for start in self._turns():
                self._planner(start).run_round()
                next(proofs, None)
            for _ in proofs:  # all is frozen, so there is only the bound to work on
                pass
            self.post(Exhausted())
            self.budget.work = inf
        except StoppedError:
            pass

    def _turns(self) -> Iterator[Start]:
        """Each start in turn. Then mostly the best, or the freest while something is owed."""
        yield from self.starts[:2]
        while self.starts:
            favourite = self._found_from or self.starts[-1]
            other = self.starts[-1] if not self.best or self.best.owing else self.starts[:2][-1]
            yield self.rng.choices([favourite, other, self.starts[-1]], [4, 5, 1])[0]

    def _planner(self, start: Start) -> Planner:
        if start not in self._planners:
            accept = partial(self._accept, start)
            self._planners[start] = Planner(
                start.line, self.budget, self.rng, accept, start.sequence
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
        if is_whole and not start.slots:
            candidate = replace(candidate, objective=proposal.cost * self.money)
        if is_whole and (steadied := proposal.steadied):
            candidate = replace(candidate, steadied=lambda until: start.whole_plan(steadied(until)))
        if not self.best or candidate.score < self.best.score:
            self.best, self._found_from = candidate, start
        self.post(candidate)
        return is_whole

    def _cost(self) -> float:
        return self.best.costs.total / self.money if self.best else inf

    def _time(self, draft: Draft | SlotOrder, work: float) -> None:
        if self.starts and not self.starts[-1].slots:
            self._planner(self.starts[-1]).time(draft, work)

    def _post_bound(self, found: Bound | Exhausted) -> None:
        if isinstance(found, Bound):
            self.post(replace(found, value=found.value * self.money))
        elif self.starts and not self.starts[-1].slots and self._planner(self.starts[-1]).is_exact:
            self.post(found)

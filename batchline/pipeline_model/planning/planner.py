"""Makes plans for one line, round after round.

The pacer plans any line. Where orders fall due only a few times, the clock matters little and the
routes much, so the drafter takes turns with it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from random import Random

from batchline.pipeline_model.planning.drafter import Drafter
from batchline.pipeline_model.planning.pacing.clock import Timing
from batchline.pipeline_model.planning.pacing.pacer import Pacer
from batchline.pipeline_model.planning.pacing.to_draft import to_draft
from batchline.pipeline_model.planning.pacing.to_operations import to_operations
from batchline.pipeline_model.planning.timing.timetable import Timetable
from batchline.pipeline_model.problem.draft import Draft, SlotOrder
from batchline.pipeline_model.problem.line import FEW_DUE_TIMES, Line
from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.solver.highs import Budget

FAR_AHEAD = 0.8  # of the drafter's cost: it then goes on from the pacer's plan
TRAILING_SHARE = 0.15  # of the work, for whichever of the two has the dearer plan


@dataclass(frozen=True, eq=False)
class Proposal:
    """A schedule for the replay to judge, and what its maker expects it to cost."""

    operations: tuple[Operation, ...]
    cost: float | None
    timetable: Timetable | None = None


class Planner:
    """`accept` says whether a proposal was valid."""

    def __init__(
        self,
        line: Line,
        budget: Budget,
        rng: Random,
        accept: Callable[[Proposal], bool],
        earlier: Sequence[Operation] = (),
        *,
        is_second: bool = False,
    ) -> None:
        self.line, self.budget, self._accept = line, budget, accept
        self.pacer = Pacer(line, budget, rng, self._accept_timing, earlier, is_second=is_second)
        self.drafter = Drafter(line, budget, rng, self._accept_timetable)
        problem = line.problem
        self._times_drafts = not problem.has_transmix
        self._work: dict[Pacer | Drafter, float] = {self.pacer: 0.0}
        if self._times_drafts and line.has_few_dues and not problem.branches:
            self._work = {self.drafter: 0.0, self.pacer: 0.0}

    @property
    def is_exact(self) -> bool:
        """Whether timing a draft sees every rule and cost that the pacer does."""
        problem = self.line.problem
        has_work = problem.delivery_cost or problem.restart_cost
        return self._times_drafts and not (self.line.has_lowest_rates or has_work)

    @property
    def cost(self) -> float:
        """Of its best valid plan."""
        return min(self.pacer.cost, self.drafter.cost)

    def run_round(self) -> None:
        """One round of the maker that is due for it."""
        leader = min(self._work, key=lambda maker: maker.cost)
        maker = min(
            self._work, key=lambda m: self._work[m] / (1.0 if m is leader else TRAILING_SHARE)
        )
        if self.drafter.has_adopted:
            maker = self.drafter
        before = self.budget.work
        maker.run_round()
        self._work[maker] += self.budget.work - before

    def time(self, draft: Draft | SlotOrder, work: float) -> None:
        """Make a schedule of a draft that a model has found."""
        if self._times_drafts and isinstance(draft, Draft):
            self.drafter.time(replace(draft, line=self.line), work)
        self.pacer.suggest(draft)

    def _accept_timing(self, timing: Timing) -> bool:
        is_valid = self._accept(Proposal(to_operations(timing), timing.cost))
        if is_valid and self.drafter in self._work and timing.cost < FAR_AHEAD * self.drafter.cost:
            self.drafter.adopt(to_draft(timing, self.line.spread_cuts(FEW_DUE_TIMES)))
        return is_valid

    def _accept_timetable(self, timetable: Timetable) -> bool:
        return self._accept(Proposal(timetable.operations(), timetable.cost, timetable))

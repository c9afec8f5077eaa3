"""Makes plans for one line, round after round.

A round paces a sequence, or anneals its routes over a few periods. Pacing suits any line. Annealing
joins in where routes matter more than the clock, and each goes on from what the other has found.
On a line that is drawn from daily and cannot serve all its orders, a round may pace only a share.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from random import Random

from batchline.pipeline_model.planning.drafter import Drafter
from batchline.pipeline_model.planning.pacing.clock import Timing
from batchline.pipeline_model.planning.pacing.pacer import Pacer
from batchline.pipeline_model.planning.pacing.to_draft import to_draft
from batchline.pipeline_model.planning.pacing.to_operations import to_operations
from batchline.pipeline_model.planning.rationing import Rationer
from batchline.pipeline_model.planning.timing.timetable import Timetable
from batchline.pipeline_model.problem.draft import Draft, SlotOrder
from batchline.pipeline_model.problem.line import FEW_DUE_TIMES, Line
from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.solver.highs import Budget

FAR_AHEAD = 0.8  # of the drafter's cost: it then goes on from the pacer's plan
TRAILING_SHARE = 0.15  # of the work, for those with a dearer plan
FAIR_TRIAL = 4  # rounds
MISSING = 0.002  # of a plan's cost, for what is short or late
FAILING = 0.9  # the same
OVERBOOKED = 0.9  # of some product's orders, at most, can be served
MOST_TO_ANNEAL = 2000  # slots x segments, on a line with many due times
Maker = Pacer | Drafter | Rationer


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
        is_hurried: bool = False,
    ) -> None:
        self.line, self.budget, self._accept = line, budget, accept
        self.pacer = Pacer(
            line,
            budget,
            rng,
            self._accept_timing,
            earlier,
            is_second=is_second,
            is_hurried=is_hurried,
        )
        self.drafter = Drafter(line, budget, rng, self._accept_timetable)
        self._times_drafts = not line.problem.has_transmix
        self._may_anneal = self._times_drafts and not line.problem.branches
        self.rationer = Rationer(line, budget, rng, lambda found: accept(Proposal(found, None)))
        self._work: defaultdict[Maker, float] = defaultdict(float)
        self._paced: Timing | None = None  # the pacer's best
        self._adopted: Timing | None = None

    @property
    def is_exact(self) -> bool:
        """Whether timing a draft sees every rule and cost that the pacer does."""
        problem = self.line.problem
        has_work = problem.delivery_cost or problem.restart_cost
        return self._times_drafts and not (self.line.has_lowest_rates or has_work)

    @property
    def cost(self) -> float:
        """Of its best valid plan."""
        return min(self.pacer.cost, self.drafter.cost, self.rationer.cost)

    def run_round(self) -> None:
        """One round of pacing, annealing or rationing, whichever is due."""
        maker, before = self._next_maker(), self.budget.work
        if maker is self.drafter:
            self._anneal()
        else:
            maker.run_round()
        self._work[maker] += self.budget.work - before

    def _next_maker(self) -> Maker:
        makers: list[Maker] = [self.pacer]
        if self._is_worth_annealing():
            if self._to_adopt():
                return self.drafter
            makers.insert(0, self.drafter)
        if self._is_worth_rationing():
            makers.insert(0, self.rationer)
        return min(makers, key=lambda maker: self._work[maker] / self._share(maker))

    def _is_worth_rationing(self) -> bool:
        """With many due times, while no paced plan serves most: at once if none can."""
        paced = self._paced
        if self.line.has_few_dues or not self.line.problem.tanks:
            return False
        if paced and sum(paced.missed.values()) < FAILING * paced.cost:
            return False
        return min(self.rationer.shares.values()) < OVERBOOKED or self.pacer.rounds >= FAIR_TRIAL

    def _is_worth_annealing(self) -> bool:
        """With few due times, or where pacing keeps leaving orders short or late."""
        line, paced = self.line, self._paced
        if not self._may_anneal or line.has_few_dues:
            return self._may_anneal
        if not paced or self.pacer.rounds < FAIR_TRIAL or line.slots * line.last > MOST_TO_ANNEAL:
            return False
        return self.drafter.cost < paced.cost or sum(paced.missed.values()) > MISSING * paced.cost

    def _share(self, maker: Maker) -> float:
        is_new = maker is not self.pacer and maker.rounds < FAIR_TRIAL
        return 1.0 if is_new or maker.cost <= self.cost else TRAILING_SHARE

    def _to_adopt(self) -> Timing | None:
        paced = self._paced
        is_ahead = paced and paced.cost < FAR_AHEAD * self.drafter.cost
        return paced if is_ahead and paced is not self._adopted else None

    def _anneal(self) -> None:
        if timing := self._to_adopt():
            self._adopted = timing
            self.drafter.adopt(to_draft(timing, self.line.spread_cuts(FEW_DUE_TIMES)))
        draft = self.drafter.run_round()
        # Its periods leave out some of many due times, and the pacer sees them all.
        if draft and draft.cost < self.pacer.cost and not self.line.has_few_dues:
            self.pacer.suggest(draft)

    def time(self, draft: Draft | SlotOrder, work: float) -> None:
        """Make a schedule of a draft that a model has found."""
        if self._times_drafts and isinstance(draft, Draft):
            self.drafter.time(replace(draft, line=self.line), work)
        self.pacer.suggest(draft)

    def _accept_timing(self, timing: Timing) -> bool:
        is_valid = self._accept(Proposal(to_operations(timing), timing.cost))
        if is_valid:
            self._paced = timing
        return is_valid

    def _accept_timetable(self, timetable: Timetable) -> bool:
        return self._accept(Proposal(timetable.operations(), timetable.cost, timetable))

"""Drafts a plan over a few periods, by annealing or from a model, and times it exactly."""

from __future__ import annotations

from collections.abc import Callable
from math import inf
from random import Random

from batchline.pipeline_model.formulations.tight.layout import SMALL_GRID
from batchline.pipeline_model.formulations.tight.model import TightModel
from batchline.pipeline_model.formulations.tight.neighbourhood import same_sequence
from batchline.pipeline_model.planning.annealing.anneal import Annealer
from batchline.pipeline_model.planning.annealing.fitted import Fitted
from batchline.pipeline_model.planning.annealing.ledger import Ledger
from batchline.pipeline_model.planning.annealing.sequence import from_draft
from batchline.pipeline_model.planning.timing.improve import Timer
from batchline.pipeline_model.planning.timing.timetable import Timetable
from batchline.pipeline_model.problem.draft import Draft
from batchline.pipeline_model.problem.line import Line
from batchline.pipeline_model.solver import highs

HEAT = 0.0015
LONGEST_ROUND = 10.0  # of annealing, on the work clock


def _needs_whole_slots(line: Line) -> bool:
    has_gaps = any(2 * line.least_slot[k] > line.most_slot[k] + 1e-9 for k in line.sources)
    is_finicky = line.has_slot_limits or not line.problem.allow_idle
    return has_gaps or (is_finicky and not line.is_large)


class Drafter:
    """`accept` says whether a timetable was valid."""

    def __init__(
        self,
        line: Line,
        budget: highs.Budget,
        rng: Random,
        accept: Callable[[Timetable], bool],
    ) -> None:
        self.line, self.budget, self.rng, self._accept = line, budget, rng, accept
        self.best: Timetable | None = None
        self.rounds = 0
        self._lead: Draft | None = None  # where the next round goes on from
        self._reserve = 0.05
        self._most_periods = 12
        self._stalls = 0
        self._fresh_cost = 0.0  # of the last round that started from nothing

    @property
    def cost(self) -> float:
        """Of its best valid timetable."""
        return self.best.cost if self.best else inf

    def _report(self, timetable: Timetable) -> None:
        if timetable.cost < self.cost - 1e-7 and self._accept(timetable):
            self.best = timetable

    def adopt(self, draft: Draft) -> None:
        """Have the next round go on from another's draft."""
        self._lead, self._stalls = draft, 0

    def run_round(self) -> Draft | None:
        """Anneal a sequence, settle its slots, and time it. Returns the draft."""
        cuts, before = self.line.spread_cuts(self._most_periods), self.cost
        work = self._work_for(cuts)
        lead = None if self._is_time_to_start_afresh else self._lead
        annealer = self._anneal(lead, cuts, work)
        self.rounds += 1
        current, found = annealer.current, annealer.best or annealer.current
        if not (current and found):
            return None
        self._try(found, work)
        if not lead:
            self._fresh_cost = current.cost
        if lead or not self.best or current.cost < before:
            self._go_on_from(current)
        least_gain = 1e-4 * found.cost + 0.02 * found.shortage_cost
        self._stalls = 0 if self.cost < before - least_gain else self._stalls + 1
        return found.draft

    @property
    def _is_time_to_start_afresh(self) -> bool:
        """Not where one round from nothing ends far behind."""
        return self._stalls % 3 == 2 and self._fresh_cost < 2 * self.cost

    def _work_for(self, cuts: tuple[int, ...]) -> float:
        """Each round anneals for longer, up to what the line's size makes worthwhile."""
        size = self.line.last * len(cuts) * (1 + self.line.slots**0.5)
        longer = min(size / 250, 1.5) * 1.6**self.rounds
        return float(min(LONGEST_ROUND, longer, (size / 50) ** 2 + 0.15))

    @property
    def _is_fiddly(self) -> bool:
        return self.line.has_slot_limits and not self.line.is_large

    def _anneal(self, lead: Draft | None, cuts: tuple[int, ...], work: float) -> Annealer:
        reserve = 0.0 if self._is_fiddly else self._reserve
        annealer = Annealer(Ledger(self.line, cuts, reserve), self.budget, self.rng)
        if lead:
            annealer.offer(from_draft(lead, cuts))
        if not annealer.current:
            self._restart(annealer, work / 3)
        heat = HEAT * self.rng.choice([0.5, 1, 1, 3])
        end = self.budget.work + work
        while self.budget.work < end:
            annealer.step(heat * (end - self.budget.work) / work)
        return annealer

    def _restart(self, annealer: Annealer, work: float) -> None:
        annealer.restart(self.budget.work + work)
        if self.line.is_large and annealer.best and not self.best:
            self.time(annealer.best.draft, 0.0)  # a first plan, in case time is short

    def _try(self, found: Fitted, work: float) -> None:
        """Equally cheap drafts differ in how well they fit limits on a slot, so try several."""
        if found.cost >= self.cost * 1.002:
            return
        if self.cost - found.cost < 0.05 * found.shortage_cost and self.line.is_large:
            work /= 4  # there is far more to gain from another sequence
        draft, tries = found.draft, 4 if self._is_fiddly else 1
        for _ in range(tries):
            timer = self.time(self._settled(draft, work), work / tries)
            if timer.meets_draft:
                break
        self._learn(draft, timer)

    def _go_on_from(self, current: Fitted) -> None:
        is_stuck = current.strained or current.cost > self.cost * 1.02
        self._lead = self.best.draft if is_stuck and self.best else current.draft

    def _learn(self, draft: Draft, timer: Timer) -> None:
        """Plan with more slack if the timing fell well short of the draft, and less if not."""
        if not timer.best or timer.best.cost > draft.cost * 1.005:
            self._reserve = min(self._reserve + 0.05, 0.3)
            self._most_periods = min(2 * self._most_periods, 48)
        else:
            self._reserve = max(self._reserve - 0.025, 0.0)

    def _settled(self, draft: Draft, work: float) -> Draft:
        """Where limits on a slot leave gaps between volumes, fit the draft to whole slots."""
        line = self.line
        if not _needs_whole_slots(line):
            return draft
        settled = self._solve(draft, draft.cuts, work, inf)
        # On a large line the solve is cut short, and may end far from the draft.
        return (
            settled
            if settled and not (line.is_large and settled.cost > 1.2 * draft.cost)
            else draft
        )

    def _solve(
        self, draft: Draft, cuts: tuple[int, ...], work: float, cutoff: float
    ) -> Draft | None:
        layout = same_sequence(draft, cuts, wary=2 < len(cuts) <= self.line.slots)
        model = TightModel(self.line, layout, self.budget)
        if len(cuts) <= self.line.slots:
            model.favour_slow_pumping(self.rng)
        options = {**highs.QUICK, "mip_rel_gap": 1e-8}
        matrix = model.matrix.costing_at_most(cutoff)
        result = highs.run(matrix, self.budget, work_limit=max(work, 0.5), options=options)
        return None if result.values is None else model.draft(result.values)

    def time(self, draft: Draft, work: float) -> Timer:
        """Time a draft from several first timings, for about so much work."""
        timer = Timer(draft, self.budget, self.rng, self._report)
        until = self.budget.work + work
        for _ in range(20):
            timer.restart(4, until)
            timer.improve(8 if self.line.is_large else 4, until)
            if timer.meets_draft or self.budget.work > until:
                break
        if timer.current and not timer.best and self.line.problem.allow_idle:
            self._accept(timer.current)  # its first slots may be valid
        if self._is_worth_solving_by_slot(draft):
            self._solve_by_slot(draft, work)
        return timer

    def _solve_by_slot(self, draft: Draft, work: float) -> None:
        if exact := self._solve(draft, tuple(range(self.line.slots + 1)), work, self.cost):
            self.time(exact, work / 2)

    def _is_worth_solving_by_slot(self, draft: Draft) -> bool:
        line = self.line
        is_small = line.slots * line.last * len(draft.batches) <= SMALL_GRID
        is_due = self.rounds > 1 or bool(line.problem.branches)
        is_coarse = len(draft.cuts) <= line.slots
        return is_small and is_due and is_coarse and draft.cost < self.cost * (1 - 1e-6)

"""Times a draft, then improves the timing by reordering events that coincide."""

from __future__ import annotations

from random import Random

import numpy as np

from batchline.pipeline_model.indexed.draft import Draft
from batchline.pipeline_model.planning.timing.events import order_events
from batchline.pipeline_model.planning.timing.forward import run_forward
from batchline.pipeline_model.planning.timing.program import TimingProgram, violation_price
from batchline.pipeline_model.planning.timing.solving import solve_program
from batchline.pipeline_model.planning.timing.timetable import Timetable
from batchline.pipeline_model.solver import highs


class Timer:
    """Keeps the cheapest valid timetable as `best`."""

    def __init__(self, draft: Draft, budget: highs.Budget, rng: Random) -> None:
        self.draft = draft
        self.budget = budget
        self.rng = rng
        self.cuts = draft.line.cuts(outages=True)
        self.price = violation_price(draft.line)
        self.current: Timetable | None = None
        self.best: Timetable | None = None
        self.starts = 0
        self.started = budget.work

    def score(self, timetable: Timetable | None) -> float:
        """Return a timetable's cost, with a high price on what it violates."""
        return timetable.running_cost + self.price * timetable.violation if timetable else np.inf

    @property
    def meets_draft(self) -> bool:
        """Return whether the timetable does all that the draft asks."""
        return bool(self.best and self.best.cost <= self.draft.cost * (1 + 1e-7))

    def restart(self, tries: int, until: float) -> None:
        """Go on from the best of several runs forward."""
        self.current = None
        for _ in range(tries):
            self._retime(self._first_timing(), resize=False)
            if self.meets_draft or (self.current and self.budget.work > until):
                return

    def _first_timing(self) -> Timetable:
        line = self.draft.line
        runs = []
        for _ in range(max(1, 200 // line.slots) if line.has_slot_limits else 1):
            runs.append(run_forward(self.draft, self.rng if self.starts else None))
            self.starts += 1
            self.budget.work += 4e-5 * line.slots * line.last
        return min(runs, key=self.score)

    def improve(self, patience: int, until: float) -> None:
        """Stop at the draft's cost, after `patience` rounds without a gain, or at a work mark."""
        idle_rounds = 0
        rounds = 0
        # To resize, a small line branches, which takes longer.
        resize_every = 2 if self.draft.line.problem.is_large else 4
        extra = max(until - self.started, 0.0)
        while self.current and idle_rounds < patience and not self.meets_draft:
            # Without a valid timetable yet, it is worth going on a little longer.
            if self.budget.work > until + (0 if self.best else extra):
                return
            before = self.score(self.current)
            rounds += 1
            self._retime(self.current, resize=rounds % resize_every == 0)
            gained = before - self.score(self.current) > 1e-5 * before
            idle_rounds = 0 if gained else idle_rounds + 1

    def _cuts_for(self, timetable: Timetable) -> list[int]:
        if timetable is not self.current:
            is_by_slot = len(self.draft.cuts) > self.draft.line.slots
            return list(self.draft.cuts) if is_by_slot else self.cuts
        if self.rng.random() < 0.4:
            return sorted({*self.cuts, *timetable.late_boundaries()})
        return self.cuts

    def _retime(self, timetable: Timetable, *, resize: bool) -> None:
        cuts = self._cuts_for(timetable)
        order = order_events(timetable, cuts, self.rng, spare_blocks=0.5 * resize)
        program = TimingProgram(order, resize=resize)
        values = solve_program(program, self.budget, self.rng, keep_slots=resize)
        if values is not None:
            self._consider(program.timetable(values))

    def _consider(self, found: Timetable) -> None:
        if self.score(found) <= self.score(self.current) + 1e-7:
            self.current = found
        if not found.violation and (not self.best or found.cost < self.best.cost - 1e-7):
            self.best = found

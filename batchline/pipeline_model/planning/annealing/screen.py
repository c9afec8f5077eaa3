"""Picks the edits that are worth a volume program. Their interfaces are far quicker to price."""

from __future__ import annotations

from dataclasses import replace
from math import inf
from random import Random

from batchline.pipeline_model.planning.annealing.edits import Editor
from batchline.pipeline_model.planning.annealing.fitted import Fitted
from batchline.pipeline_model.planning.annealing.sequence import Sequence
from batchline.pipeline_model.problem.line import Line
from batchline.pipeline_model.solver.highs import Budget

REORDER_SHARE = 0.3  # of the steps, once little is short
EDITS, REORDERINGS = 12, 30  # drawn for one step, at most
SIDEWAYS = 0.2  # the chance that reordering goes on from an order that is as dear
OVERSIZED = 0.1  # the chance that too few batches are tried, as other products may fill in
ROUNDING = 1e-9


class Screen:
    """It remembers the orders that it has let through."""

    def __init__(self, line: Line, budget: Budget, rng: Random) -> None:
        self.line, self.budget, self.rng = line, budget, rng
        self._seen: set[tuple[tuple[str, ...], ...]] = set()
        price = min((line.pumping_cost(*key) for key in line.supply), default=0.0)
        self._least_pumping = price * sum(need[:, -1].mean() for need in line.need.values())

    def next_to_fit(self, current: Fitted, leeway: float) -> Sequence | None:
        """An edit that may cost no more than `leeway` above the current sequence."""
        self._seen.add(current.sequence.likely_order)
        if current.shortage_cost < 0.02 * current.cost and self.rng.random() < REORDER_SHARE:
            found = self._reordered(current)
        else:
            found = self._edited(current, leeway)
        if found:
            self._seen.add(found.likely_order)
        return found

    def _editor(self, fitted: Fitted) -> Editor:
        self.budget.work += 5e-5 + 1.5e-6 * len(fitted.sequence.lots) * self.line.last
        return Editor(fitted, self.rng)

    def _reordered(self, current: Fitted) -> Sequence | None:
        """The same batches with cheaper interfaces. That often takes two moves."""
        contacts = current.sequence.likely_contact_cost
        for _ in range(REORDERINGS):
            found = self._editor(current).reorder()
            if not found or found.is_oversized or found.likely_order in self._seen:
                continue
            if found.likely_contact_cost < contacts - ROUNDING:
                return found
            if found.likely_contact_cost < contacts + ROUNDING and self.rng.random() < SIDEWAYS:
                current = replace(current, sequence=found, cramped=[])
        return None

    def _edited(self, current: Fitted, leeway: float) -> Sequence | None:
        """Any edit whose volumes may make up for its interfaces."""
        hope = self._hope(current)
        most = current.sequence.likely_contact_cost + leeway + hope + ROUNDING
        needs_new_order = hope < 1e-4 * current.cost
        for _ in range(EDITS):
            found = self._editor(current).propose()
            if not found or found.likely_contact_cost > most:
                continue
            is_stale = needs_new_order and found.likely_order in self._seen
            if not is_stale and (not found.is_oversized or self.rng.random() < OVERSIZED):
                return found
        return None

    def _hope(self, current: Fitted) -> float:
        """What other volumes might save: all that is short, and now and then some pumping."""
        if current.strained:
            return inf
        pumping = current.cost - current.sequence.likely_contact_cost - current.shortage_cost
        spare = max(pumping - self._least_pumping, 0.0)
        return current.shortage_cost + spare * self.rng.random() ** 6

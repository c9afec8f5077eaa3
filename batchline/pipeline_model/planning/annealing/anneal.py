"""Simulated annealing over sequences."""

from __future__ import annotations

from math import inf, log
from random import Random

from batchline.pipeline_model.planning.annealing.fitted import Fitted, fit
from batchline.pipeline_model.planning.annealing.ledger import Ledger
from batchline.pipeline_model.planning.annealing.screen import Screen
from batchline.pipeline_model.planning.annealing.sequence import Sequence
from batchline.pipeline_model.planning.annealing.starts import cyclic, standing_still
from batchline.pipeline_model.solver.highs import Budget

SHORTAGE_HEAT = 60.0  # times that of other costs: to mend one shortage often makes another at first


class Annealer:
    """Simulated annealing over sequences of batches."""

    def __init__(self, ledger: Ledger, budget: Budget, rng: Random) -> None:
        self.ledger, self.budget, self.rng = ledger, budget, rng
        self.best: Fitted | None = None  # the cheapest without strain
        self.current: Fitted | None = None
        self._screen = Screen(ledger.line, budget, rng)

    def offer(self, sequence: Sequence, worth: float = inf) -> Fitted | None:
        """Fit a sequence, and go on from it if it costs less than `worth`."""
        fitted = fit(self.ledger, sequence, self.budget, worth)
        if fitted:
            self.current = fitted
            if not fitted.strained and (not self.best or fitted.cost < self.best.cost - 1e-9):
                self.best = fitted
        return fitted

    def restart(self, until: float) -> None:
        """Go on from the best of the cyclic sequences that fit before a work mark."""
        line, cuts = self.ledger.line, self.ledger.cuts
        self.offer(standing_still(line, cuts))
        pumped = sum(need[:, -1].mean() for need in line.need.values())
        most = min(line.slots, round(len(line.products) * (1.5 + pumped / 100)))
        while self.budget.work < until:
            fitted = self._fitted_thrice(cyclic(line, cuts, self.rng.randint(0, most), self.rng))
            worth = self.current.cost if self.current else inf
            if fitted and fitted.cost < worth:
                self.offer(fitted.sequence, worth)

    def _fitted_thrice(self, sequence: Sequence) -> Fitted | None:
        """Each fit gives the next a better guess at the pointers."""
        fitted = fit(self.ledger, sequence, self.budget, inf)
        for _ in range(2):
            fitted = fitted and fit(self.ledger, fitted.sequence, self.budget, inf)
        return fitted

    def step(self, heat: float) -> None:
        """Try one edit. `heat` is the share of the cost by which a worse sequence may pass."""
        self.budget.check()
        self.budget.work += 1e-4
        if not (current := self.current):
            return
        # Capped, or a sequence that serves little would only wander.
        shortage = min(current.shortage_cost, current.cost - current.shortage_cost)
        leeway = -heat * (current.cost + SHORTAGE_HEAT * shortage) * log(1 - self.rng.random())
        if sequence := self._screen.next_to_fit(current, leeway):
            self.offer(sequence, current.cost + leeway)

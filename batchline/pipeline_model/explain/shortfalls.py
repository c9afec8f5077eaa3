"""Says why an order is short or late, and only where the reason is proven."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from batchline.pipeline_model.arrays import Floats, Ints
from batchline.pipeline_model.explain.proofs import (
    CLEARLY_MORE,
    MOSTLY,
    NO_PROOF,
    WHOLLY,
    Proof,
    Proofs,
)
from batchline.pipeline_model.outcome import PROVEN, Shortfall
from batchline.pipeline_model.problem.operations import window
from batchline.pipeline_model.replay import Replay
from batchline.pipeline_model.replay.costing import backorder_cost, lateness_cost
from batchline.pipeline_model.replay.rest import rest_of
from batchline.pipeline_model.replay.solution import Solution
from batchline.pipeline_model.replay.stocks import Stock, open_stocks

REASONS = {
    "no_tank": "The depot has no tank for this product.",
    "no_room": "The tank has no room for what is due.",
    "settling": "No delivery can have settled by the time it is due.",
    "no_supply": "The supply of this product, in the line and at sources, is too small by then.",
    "total_supply": "The orders for all products together exceed all supply by then.",
    "no_buffer": "It may not follow the origin's product, and there is no supply of a buffer.",
    "slot_too_long": "No batch of it, or of the buffer that it needs, can be as large as the "
    "least that a source pumps in a slot (min_rate × slot_hours). Shorter slots would allow it.",
    "outage": "An outage for this product leaves too few hours in which to move it.",
    "cannot_travel": "Not enough of this product can travel to the depot in time.",
    "pumping_hours": "There are not enough pumping hours for all that is due by then.",
    "sources_take_turns": "The sources must take turns, as nothing passes one that injects, and "
    "there are not enough pumping hours for that.",
    "frozen_hours": "It cannot be served in time while the frozen hours stay as they were planned.",
    "cheaper_short": "Serving it would cost more than leaving it short at these costs.",
    "no_better_plan": "The bound shows that serving it is not possible, or would cost most of "
    "what it saves elsewhere.",
    "lateness_is_free": "It is delivered in full, and being late costs nothing: late_cost is 0.",
    "time_limit": "A plan that serves it was not found in the time allowed. No reason is proven.",
    "unproven": "The search found no plan that serves it. No reason is proven.",
}
GUESSES = ("time_limit", "unproven")
CHOICES = ("cheaper_short", "lateness_is_free")  # proven, but the order could have been served


def _worst_spell(owed: Floats) -> Ints:
    """Return the last boundary if anything is short, or else those around the most that is late."""
    if owed[-1]:
        return np.array([len(owed)])
    spells = np.cumsum(owed == 0)
    return np.flatnonzero((spells == spells[owed.argmax()]) & (owed > 0)) + 1


class _Explainer:
    """Tries what holds for every plan, then for those with these frozen hours, then the costs."""

    def __init__(self, solution: Solution, for_service: Callable[[], Replay | None]) -> None:
        self.solution = solution
        self.problem = solution.problem
        self.for_service = for_service
        self.prover = Proofs(self.problem, solution.replay.delivered)
        self.frozen_slots = round(solution.outcome.frozen_hours / self.problem.slot_hours)

    @cached_property
    def _after_frozen(self) -> Proofs:
        slots = self.frozen_slots
        kept = window(self.solution.operations, 0.0, slots * self.problem.slot_hours)
        delivered = self.solution.replay.delivered
        later = {key: total[slots:] - total[slots] for key, total in delivered.items()}
        return Proofs(rest_of(self.problem, kept, slots), later)

    def _frozen_reason(self, key: tuple[str, str], owed: Floats, dues: Ints) -> Proof:
        slots = self.frozen_slots
        if not slots:
            return NO_PROOF
        share = owed[dues[dues <= slots] - 1].max(initial=0.0) / owed[dues - 1].max()
        if share < WHOLLY:
            later = self._after_frozen.reason(*key, dues[dues > slots] - slots, owed.max())
            share = max(share, later.share)
        return Proof("frozen_hours", float(share))

    def _is_cheaper_short(self, stock: Stock) -> bool:
        """Being short is proven cheaper if this plan is the best, and a dearer one serves more."""
        other = self.for_service() if self.solution.gap == 0 else None
        costs = self.solution.replay.costs
        if not other or other.costs.total <= costs.total:
            return False
        if other.costs.service >= costs.service * (1 - PROVEN):  # it only shorts another tank
            return False
        return any(
            theirs.owed.sum() < stock.owed.sum() - self.problem.tolerance
            for theirs in open_stocks(self.problem, other)
            if (theirs.station, theirs.product) == (stock.station, stock.product)
        )

    def _cost_reason(self, stock: Stock) -> str:
        solution = self.solution
        if not stock.owed[0, -1] and stock.late_cost == 0:
            return "lateness_is_free"
        if self._is_cheaper_short(stock):
            return "cheaper_short"
        at_stake = float(backorder_cost(stock)[0] + lateness_cost(stock)[0])
        if solution.searched_cost - solution.lower_bound <= (1 - MOSTLY) * at_stake:
            return "no_better_plan"
        return "time_limit" if solution.outcome.stopped == "time_limit" else "unproven"

    def _proof(self, stock: Stock) -> Proof:
        owed = stock.owed[0]
        key = stock.station, stock.product
        dues = _worst_spell(owed)
        proof = self.prover.reason(*key, dues, owed.max())
        if proof.share >= WHOLLY or (proof.share > MOSTLY and not self._is_cheaper_short(stock)):
            return proof
        if (frozen := self._frozen_reason(key, owed, dues)).share > MOSTLY:
            return frozen
        if (reason := self._cost_reason(stock)) not in GUESSES:
            return Proof(reason, 1.0)
        at_any_time = self.prover.reason(*key, np.flatnonzero(owed) + 1, owed.max())
        best = max(proof, frozen, at_any_time, key=lambda found: found.share)
        if best.share > CLEARLY_MORE:
            return best._replace(share=min(best.share, MOSTLY))
        return Proof(reason, 0.0)

    def shortfall(self, stock: Stock) -> Shortfall:
        """Return what a tank is owed, and why."""
        owed = stock.owed[0]
        reason, share, farm = self._proof(stock)
        explanation = REASONS[reason]
        if farm:
            explanation += f" That holds upstream, at or before the farm at {farm}."
        if 0 < share < WHOLLY:
            explanation += f" That is proven for {int(100 * share)}% of it."
        return Shortfall(
            stock.station,
            self.problem.real_product(stock.product),
            segregated=stock.segregated,
            short=float(owed[-1]),
            late=float(owed[:-1].max(initial=0.0)),
            reason=reason,
            explanation=explanation,
            proven=reason not in GUESSES,
            proven_share=1.0 if share >= WHOLLY else round(float(share), 2),
        )


def find_shortfalls(
    solution: Solution, for_service: Callable[[], Replay | None]
) -> tuple[Shortfall, ...]:
    """`for_service` gives a valid plan made with far higher shortage costs, if one is to be had."""
    problem = solution.problem
    stocks = open_stocks(problem, solution.replay)
    owing = [stock for stock in stocks if stock.owed.any()]
    return tuple(map(_Explainer(solution, for_service).shortfall, owing)) if owing else ()

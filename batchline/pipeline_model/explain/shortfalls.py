"""Says why an order is short or late, and only where the reason is proven."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from batchline.pipeline_model.explain.ceilings import Ceiling, Ceilings
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.accounts import Floats, Ints
from batchline.pipeline_model.problem.line import Key, Line
from batchline.pipeline_model.problem.operations import window
from batchline.pipeline_model.problem.outcome import Shortfall
from batchline.pipeline_model.replay import Replay
from batchline.pipeline_model.replay.costing import backorder_cost, lateness_cost
from batchline.pipeline_model.replay.rest import rest_of
from batchline.pipeline_model.replay.result import Totals
from batchline.pipeline_model.replay.solution import Solution
from batchline.pipeline_model.replay.stocks import Stock, open_stocks

REASONS = {
    "no_tank": "The depot has no tank for this product.",
    "no_room": "The tank has no room for what is due.",
    "settling": "No delivery can have settled by the time it is due.",
    "no_supply": "The supply of this product, in the line and at sources, is too small by then.",
    "total_supply": "The orders for all products together exceed all supply by then.",
    "no_buffer": "It may not follow the origin's product, and there is no supply of a buffer.",
    "slot_too_long": "The batch, or the buffer that it needs, is smaller than the least that a "
    "source pumps in a slot (min_rate × slot_hours). Shorter slots would allow it.",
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
MOSTLY = 0.5  # a reason that accounts for more than this share ends the search for one
WHOLLY = 0.99
KEPT_CEILINGS = 1000
CLEARLY_MORE = 0.1  # a less telling reason must account for so much more


class Proof(NamedTuple):
    """A reason, and the share of what is owed that it is proven to account for."""

    reason: str
    share: float


NO_PROOF = Proof("unproven", 0.0)


def _worst_spell(owed: Floats) -> Ints:
    """Return the last boundary if anything is short, or else those around the most that is late."""
    if owed[-1]:
        return np.array([len(owed)])
    spells = np.cumsum(owed == 0)
    return np.flatnonzero((spells == spells[owed.argmax()]) & (owed > 0)) + 1


class _Prover:
    """Sets what a plan leaves owed against the least that every plan must."""

    def __init__(self, problem: Problem, delivered: Totals) -> None:
        self.line = Line(problem, relaxed=True)
        self.ceilings = Ceilings(self.line)
        self.delivered = delivered
        self._balance = lru_cache(KEPT_CEILINGS)(self._least_and_owed)
        self._counted = cache(self._need_and_owed)

    def _need_and_owed(self, key: Key, lag: int) -> Floats:
        """Return what a tank must have by each boundary plus a lag, and by how much it misses."""
        need = self.line.need[key][0]
        delivered = self.delivered.get((self.line.stations[key[0]].name, key[1]), 0.0)
        counted = np.minimum(self.ceilings.times + lag, self.line.accounts[key].deadline)
        return np.array([need, np.maximum(need - delivered, 0.0)])[:, counted]

    def _least_and_owed(self, ceiling: Ceiling) -> tuple[Floats, Floats]:
        need, owed = np.sum([self._counted(*tank) for tank in ceiling.lags.items()], axis=0)
        return need - ceiling.most, owed

    def _share(self, ceiling: Ceiling, lag: int, boundaries: Ints) -> float:
        """Return how much of what its tanks are owed at some boundaries no plan could avoid."""
        least, owed = self._balance(ceiling)
        rows = np.concatenate([boundaries - lag, boundaries[boundaries == self.line.slots]])
        rows = rows[rows > 0]
        if len(ceiling.lags) > 1:  # a shared limit is no cause while the plan leaves it unused
            unused = owed[rows] - least[rows]
            rows = rows[unused <= (1 - MOSTLY) * ceiling.most[rows] + self.line.problem.tolerance]
        unavoidable = least[rows].max(initial=0.0)
        return unavoidable / owed[rows].max() if unavoidable > self.line.problem.tolerance else 0.0

    def reason(self, key: Key, dues: Ints) -> Proof:
        """Return the ceiling that accounts for most of what a tank is owed at some boundaries."""
        line = self.line
        by = dues - (line.slots - line.accounts[key].deadline)
        if by.max() <= 0 and line.takes(*key):
            return Proof("settling", 1.0)
        best = NO_PROOF
        for ceiling in self.ceilings.over(key):
            share = self._share(ceiling, ceiling.lags[key], by)
            if share > best.share + CLEARLY_MORE:
                best = Proof(ceiling.reason, min(share, 1.0))
            if share >= WHOLLY:
                break
        return best


class _Explainer:
    """Tries what holds for every plan, then for those with these frozen hours, then the costs."""

    def __init__(self, solution: Solution, keener: Callable[[], Replay | None]) -> None:
        self.solution = solution
        self.problem = solution.problem
        self.keener = keener
        self.prover = _Prover(self.problem, solution.replay.delivered)
        self.frozen_slots = round(solution.outcome.frozen_hours / self.problem.slot_hours)

    @cached_property
    def _after_frozen(self) -> _Prover:
        slots = self.frozen_slots
        kept = window(self.solution.operations, 0.0, slots * self.problem.slot_hours)
        delivered = self.solution.replay.delivered
        later = {key: total[slots:] - total[slots] for key, total in delivered.items()}
        return _Prover(rest_of(self.problem, kept, slots), later)

    def _frozen_reason(self, key: Key, owed: Floats, dues: Ints) -> Proof:
        slots = self.frozen_slots
        if not slots:
            return NO_PROOF
        share = owed[dues[dues <= slots] - 1].max(initial=0.0) / owed[dues - 1].max()
        if share < WHOLLY:
            share = max(share, self._after_frozen.reason(key, dues[dues > slots] - slots).share)
        return Proof("frozen_hours", float(share))

    def _is_cheaper_short(self, stock: Stock) -> bool:
        """Being short is proven cheaper if this plan is the best, and a dearer one serves more."""
        other = self.keener() if self.solution.gap == 0 else None
        if not other or other.costs.total <= self.solution.replay.costs.total:
            return False
        return any(
            theirs.owed.sum() < stock.owed.sum() - self.problem.tolerance
            for theirs in open_stocks(self.problem, (self.problem.demand,), other.delivered)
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
        key = self.problem.station_index[stock.station], stock.product
        dues = _worst_spell(owed)
        proof = self.prover.reason(key, dues)
        if proof.share >= WHOLLY or (proof.share > MOSTLY and not self._is_cheaper_short(stock)):
            return proof
        if (frozen := self._frozen_reason(key, owed, dues)).share > MOSTLY:
            return frozen
        if (reason := self._cost_reason(stock)) not in GUESSES:
            return Proof(reason, 1.0)
        at_any_time = self.prover.reason(key, np.flatnonzero(owed) + 1)
        best = max(proof, frozen, at_any_time, key=lambda found: found.share)
        if best.share > CLEARLY_MORE:
            return best._replace(share=min(best.share, MOSTLY))
        return Proof(reason, 0.0)

    def shortfall(self, stock: Stock) -> Shortfall:
        """Return what a tank is owed, and why."""
        owed = stock.owed[0]
        reason, share = self._proof(stock)
        explanation = REASONS[reason]
        if 0 < share < WHOLLY:
            explanation += f" That is proven for {int(100 * share)}% of it."
        return Shortfall(
            stock.station,
            stock.product,
            short=float(owed[-1]),
            late=float(owed[:-1].max(initial=0.0)),
            reason=reason,
            explanation=explanation,
            proven=reason not in GUESSES,
            proven_share=1.0 if share >= WHOLLY else round(float(share), 2),
        )


def find_shortfalls(
    solution: Solution, keener: Callable[[], Replay | None]
) -> tuple[Shortfall, ...]:
    """`keener` gives a valid plan made with far higher shortage costs, if one is to be had."""
    problem = solution.problem
    stocks = open_stocks(problem, (problem.demand,), solution.replay.delivered)
    owing = [stock for stock in stocks if stock.owed.any()]
    return tuple(map(_Explainer(solution, keener).shortfall, owing)) if owing else ()

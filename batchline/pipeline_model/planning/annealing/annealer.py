"""Anneals instructions in short spells, so that it can be stopped."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf
from random import Random

import numpy as np

from batchline.pipeline_model.planning.annealing.anneal import (
    Chain,
    Prices,
    Spell,
    anneal,
    true_value,
    value_of,
)
from batchline.pipeline_model.planning.annealing.focus import Incumbent
from batchline.pipeline_model.planning.annealing.moves import move_weights
from batchline.pipeline_model.planning.compiled import Table
from batchline.pipeline_model.planning.dispatch.build import LineLayout, stakes
from batchline.pipeline_model.planning.dispatch.dispatcher import Dispatcher
from batchline.pipeline_model.planning.dispatch.run import Entry
from batchline.pipeline_model.planning.forecast import Forecast
from batchline.pipeline_model.planning.instructions import Instructions, standing_still
from batchline.pipeline_model.planning.parameters import Parameters
from batchline.pipeline_model.solver.highs import Budget

WORK_A_SECOND = 7e6  # about so many segments the dispatcher looks at
LONGEST_SPELL = 0.04  # on the work clock
LEAST_SPELLS = 4
TIDY_HOURS = 4.0
STILL_MISSING = 0.03  # of the other costs


@dataclass(frozen=True, eq=False)
class Appraisal:
    """Instructions, the forecast that they are dispatched with, and what they come to."""

    instructions: Instructions
    forecast: Forecast
    cost: float  # without what is missed, and with the search's own prices
    missed: float
    spent: float  # the true cost without what is missed
    total: float  # the schedule's true cost; infinite if it idles where it may not

    @property
    def is_missing(self) -> bool:
        """Return whether what is missed is more than a trifle."""
        return self.missed > STILL_MISSING * self.spent

    def value(self, missed_weight: float = 1.0) -> float:
        """Return what the search minimises, with what is missed at a share of its cost."""
        return self.cost + missed_weight * self.missed


def unit_price(layout: LineLayout) -> float:
    """Return the usual cost of moving one unit: of pumping it, or else its share of interfaces."""
    limits = layout.limits
    supplied = limits.price[limits.supply[-1] > 0]
    interface = np.asarray(limits.interfaces)["cost"].mean() / layout.problem.line_volume
    pumping = supplied.mean() if supplied.size else 0.0
    return float(max(pumping + limits.unit_energy, interface, 1e-6))


def _prices(layout: LineLayout, parameters: Parameters) -> Prices:
    line = layout.line
    volume = min(TIDY_HOURS * line.most_slot[0] / line.slot_hours, layout.problem.line_volume)
    return Prices(
        handling=parameters.handling_price * unit_price(layout) * volume,
        earliness=parameters.earliness * line.slot_hours / 24,
        invalid=stakes(line),
        dearest_interface=float(np.asarray(layout.limits.interfaces)["cost"].max()),
        lines=len(line.network.lines),
    )


def _dearest_miss(books: Table[Entry]) -> float:
    """Return the cost of the dearest run of slots in which one and the same tank is missed most."""
    entries = np.asarray(books)
    is_other = (np.diff(entries["account"]) != 0) | (np.diff(entries["product"]) != 0)
    is_served = np.diff(entries["missed"]) == 0
    ends = np.append(np.flatnonzero(is_other | is_served), -1)
    return float(np.diff(entries["missed"][ends], prepend=entries["missed"][0]).max())


class Annealer:
    """One thread's annealing. It remembers the best that it has seen at the true prices."""

    def __init__(
        self, dispatcher: Dispatcher, parameters: Parameters, budget: Budget, rng: Random
    ) -> None:
        self.dispatcher = dispatcher
        self.parameters = parameters
        self.budget = budget
        self.rng = rng
        self.best: Appraisal | None = None
        self._best_value = inf
        layout = dispatcher.layout
        self.prices = _prices(layout, parameters)
        ends = np.zeros((2, len(layout.pipes)), np.int64)
        blank = standing_still(layout.line)
        self._chain = Chain(
            current=blank,
            trial=blank.duplicate(),
            best=blank,
            best_value=np.zeros(1),
            kept=dispatcher.trace,
            tried=dispatcher.new_trace(),
            incumbent=Incumbent(dispatcher.trace.books, layout.opening_state().lots, *ends),
            weights=move_weights(layout),
        )

    def _charge(self) -> None:
        """Move the dispatcher's count of work to the budget's clock."""
        self.budget.work += self.dispatcher.scratch.work[0] / WORK_A_SECOND
        self.dispatcher.scratch.work[0] = 0

    def _candidate(self, instructions: Instructions, forecast: Forecast) -> Appraisal:
        """Return the instructions as a candidate, given that the dispatcher's trace is theirs."""
        books = self.dispatcher.trace.books[-1]
        total = inf if books.idle_slots else float(books.cost + books.missed)
        cost = float(value_of(books, self.prices, 0.0))
        candidate = Appraisal(instructions, forecast, cost, float(books.missed), books.cost, total)
        value = true_value(books, self.prices)
        if value < self._best_value:
            self.best = candidate
            self._best_value = value
        return candidate

    def appraise(self, instructions: Instructions, forecast: Forecast) -> Appraisal:
        """Dispatch instructions, and return them as a candidate."""
        self.dispatcher.run(instructions, forecast)
        self._charge()
        return self._candidate(instructions, forecast)

    def _load(self, candidate: Appraisal) -> Chain:
        instructions = candidate.instructions
        chain = self._chain._replace(
            current=instructions.duplicate(), best=instructions.duplicate()
        )
        self.appraise(instructions, candidate.forecast)
        chain.best_value[0] = true_value(chain.kept.books[-1], self.prices)
        state = self.dispatcher.state
        np.asarray(chain.incumbent.lots)[:] = state.lots
        chain.incumbent.heads[:] = [segment.head for segment in state.segments]
        chain.incumbent.tails[:] = [segment.tail for segment in state.segments]
        return chain

    def run(self, start: Appraisal, work: float, heat: float, missed_weight: float) -> Appraisal:
        """Anneal for so much work, and return where that ends. See `Parameters.hot` for heat."""
        dispatcher = self.dispatcher
        chain = self._load(start)
        before = chain.best_value[0]
        spells = max(round(work / LONGEST_SPELL), LEAST_SPELLS)
        end = self.budget.work + work
        while self.budget.work < end and self.budget.seconds_left > 0:
            books = chain.kept.books[-1]
            cost = books.cost + self.prices.handling
            dearest_miss = _dearest_miss(chain.kept.books)
            at_stake = cost + self.parameters.missed_heat * missed_weight * dearest_miss
            spell = Spell(
                work=round(work / spells * WORK_A_SECOND) + 1,
                temperature=heat * at_stake / chain.current.counts[0],
                missed_weight=missed_weight,
                slack=self.parameters.slack * cost,
                hope=self.parameters.hope,
                dearest_miss=dearest_miss,
                seed=self.rng.getrandbits(31),
            )
            state = dispatcher.state
            scratch = dispatcher.scratch
            anneal(state, dispatcher.limits, start.forecast, scratch, chain, self.prices, spell)
            self._charge()
        ended = self._candidate(chain.current, start.forecast)
        if chain.best_value[0] < before:
            self.appraise(chain.best, start.forecast)
        return ended

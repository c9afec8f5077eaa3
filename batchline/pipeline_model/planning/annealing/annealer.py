"""Runs the compiled annealing loop in short stages, so that it can be stopped between them."""

from __future__ import annotations

from dataclasses import dataclass
from math import ceil
from random import Random

import numpy as np

from batchline.pipeline_model.indexed.account_aims import LATE_PRIORITY
from batchline.pipeline_model.planning.annealing.anneal import (
    Annealing,
    Prices,
    Stage,
    anneal,
    base_value,
    true_value,
)
from batchline.pipeline_model.planning.annealing.focus import History
from batchline.pipeline_model.planning.annealing.moves import move_weights
from batchline.pipeline_model.planning.compiled import Table
from batchline.pipeline_model.planning.dispatch.costs import cost_ceiling
from batchline.pipeline_model.planning.dispatch.dispatcher import Dispatcher
from batchline.pipeline_model.planning.dispatch.layout import LineLayout
from batchline.pipeline_model.planning.dispatch.run import Totals
from batchline.pipeline_model.planning.effort import Effort
from batchline.pipeline_model.planning.forecast import Forecast
from batchline.pipeline_model.planning.instructions import Instructions, standing_still
from batchline.pipeline_model.planning.parameters import Parameters

STAGE_SIZE = 150_000  # tries x slots x segments in one stage, which takes some tens of milliseconds
MISSES_MUCH = 0.03  # of the other costs


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Instructions, the forecast that they are dispatched with, and what they come to."""

    instructions: Instructions
    forecast: Forecast
    running_cost: float  # the true cost, without what is missed
    missed: float  # the true cost of that
    base_value: float  # the running cost with the search's own prices
    true_value: float  # the same with all that is missed. The lowest is the best.

    @property
    def misses_much(self) -> bool:
        """Return whether what is missed is a notable part of the cost."""
        return self.missed > MISSES_MUCH * self.running_cost

    def value(self, missed_weight: float) -> float:
        """Return the value with what is missed counted at a share of its cost."""
        return self.base_value + missed_weight * self.missed


def _prices(layout: LineLayout) -> Prices:
    line = layout.line
    aims = layout.problem.aims
    return Prices(
        handling=layout.action_cost,
        earliness=aims.earliness * line.slot_hours if aims else 0.0,
        invalid=cost_ceiling(line),
        max_interface=float(np.asarray(layout.limits.interfaces)["cost"].max()),
        lines=len(line.network.lines),
    )


def _worst_miss(totals: Table[Totals]) -> float:
    """Return the highest cost of any stretch of slots in which one tank is the most missed."""
    fields = np.asarray(totals)
    is_other_tank = np.diff(fields["missed_account"]) != 0
    is_other_tank |= np.diff(fields["missed_product"]) != 0
    is_served = np.diff(fields["missed"]) == 0
    ends = np.append(np.flatnonzero(is_other_tank | is_served), -1)
    return float(np.diff(fields["missed"][ends], prepend=fields["missed"][0]).max())


def _interface_share(annealing: Annealing) -> float:
    """Return the share of the current cost that is for interfaces."""
    totals = annealing.kept.totals[-1]
    return float(totals.interfaces / totals.cost) if totals.cost else 0.0


class Annealer:
    """Anneals instructions for one line, on one thread. It remembers the best that it has seen."""

    def __init__(self, layout: LineLayout, parameters: Parameters, rng: Random) -> None:
        self.dispatcher = dispatcher = Dispatcher(layout)
        self.parameters = parameters
        self.rng = rng
        self.best: Evaluation | None = None
        self._distance_weight = rng.choice(parameters.distance_weights)
        self._interface_heat = rng.choice(parameters.interface_heats)
        self.prices = _prices(layout)
        self._stage_tries = ceil(STAGE_SIZE / layout.problem.size)
        heads, tails = np.zeros((2, len(layout.pipes)), np.int64)
        blank = standing_still(layout.line)
        self._annealing = Annealing(
            current=blank,
            trial=blank.duplicate(),
            best=blank,
            best_value=np.zeros(1),
            kept=dispatcher.trace,
            tried=dispatcher.new_trace(),
            history=History(dispatcher.trace.totals, layout.opening_state().lots, heads, tails),
            move_weights=move_weights(layout, 1.0),
        )

    def evaluate(self, instructions: Instructions, forecast: Forecast) -> Evaluation:
        """Dispatch instructions over the whole horizon, and return what they come to."""
        totals = self.dispatcher.run(instructions, forecast)
        evaluation = Evaluation(
            instructions,
            forecast,
            running_cost=float(totals.cost),
            missed=float(totals.missed),
            base_value=float(base_value(totals, self.prices)),
            true_value=float(true_value(totals, self.prices)),
        )
        if not self.best or evaluation.true_value < self.best.true_value:
            self.best = evaluation
        return evaluation

    def _load(self, start: Evaluation) -> Annealing:
        """Return a run that begins at some instructions, which it does not change."""
        annealing = self._annealing._replace(
            current=start.instructions.duplicate(), best=start.instructions.duplicate()
        )
        annealing.best_value[0] = self.evaluate(start.instructions, start.forecast).true_value
        state = self.dispatcher.state
        np.asarray(annealing.history.lots)[:] = state.lots
        annealing.history.heads[:] = np.asarray(state.segments)["head"]
        annealing.history.tails[:] = np.asarray(state.segments)["tail"]
        reordering = 1 + self.parameters.reordering * _interface_share(annealing) ** 2
        return annealing._replace(move_weights=move_weights(self.dispatcher.layout, reordering))

    def _stage(self, annealing: Annealing, tries: int, heat: float, missed_weight: float) -> Stage:
        parameters = self.parameters
        cost = annealing.kept.totals[-1].cost + self.prices.handling
        worst_miss = _worst_miss(annealing.kept.totals)
        # The aims give a miss far more weight than its cost, and that should not add to the heat.
        has_aims = self.dispatcher.layout.problem.aims
        miss = min(worst_miss / LATE_PRIORITY, cost) if has_aims else worst_miss
        at_stake = cost + parameters.missed_heat * missed_weight * miss
        at_stake = max(at_stake, self._interface_heat * _interface_share(annealing) ** 2 * cost)
        return Stage(
            tries=tries,
            temperature=heat * at_stake / annealing.current.counts[0],
            missed_weight=missed_weight,
            distance_weight=self._distance_weight,
            slack=parameters.slack * cost,
            leeway=parameters.leeway,
            max_gain=worst_miss,
            seed=self.rng.getrandbits(31),
        )

    def run(self, start: Evaluation, effort: Effort, heat: float, weight: float) -> Evaluation:
        """Anneal until an effort is spent, and return where that ends.

        `heat` sets the temperature, as `Parameters.hot` describes. What is missed counts for
        `weight` times its cost.
        """
        dispatcher = self.dispatcher
        annealing = self._load(start)
        best_before = annealing.best_value[0]
        while not effort.is_spent:
            tries = ceil(min(self._stage_tries, effort.max_tries - effort.tries))
            stage = self._stage(annealing, tries, heat, weight)
            anneal(
                dispatcher.limits,
                dispatcher.state,
                dispatcher.scratch,
                start.forecast,
                annealing,
                self.prices,
                stage,
            )
            effort.spend(tries)
        if annealing.best_value[0] < best_before:
            self.evaluate(annealing.best, start.forecast)
        return self.evaluate(annealing.current, start.forecast)

"""The compiled loop of simulated annealing.

Each try makes one random move in a copy of the current instructions, and dispatches that. It is
accepted if

    value(trial)  <  value(current) - temperature x ln(u)       for a random u between 0 and 1

where the value is the cost, with what is missed counted at only a share of its price. Three things
keep a try short. It is dispatched from the last checkpoint before the first slot that the move can
affect. It is skipped if its runs alone cost far more than it could save. And it is given up at the
first slot by which it has missed much more than the current instructions had by then.

Invariant: between tries, `Annealing.kept` and `Annealing.history` describe the dispatch of
`Annealing.current`, and the state's lots are those of that dispatch.
"""

from __future__ import annotations

from math import inf, log
from random import random, seed
from typing import NamedTuple

from batchline.pipeline_model.arrays import Floats, Ints
from batchline.pipeline_model.planning.annealing.chance import chance
from batchline.pipeline_model.planning.annealing.first_change import first_change
from batchline.pipeline_model.planning.annealing.focus import (
    Focus,
    History,
    any_focus,
    focus_on_a_miss,
)
from batchline.pipeline_model.planning.annealing.moves import REROUTE, make_move
from batchline.pipeline_model.planning.compiled import Table, compiled, copy, entry_point, inlined
from batchline.pipeline_model.planning.dispatch.limits import Limits
from batchline.pipeline_model.planning.dispatch.run import Totals, Trace, dispatch
from batchline.pipeline_model.planning.dispatch.scratch import Scratch
from batchline.pipeline_model.planning.dispatch.state import Lot, State
from batchline.pipeline_model.planning.forecast import Forecast
from batchline.pipeline_model.planning.instructions import Instructions, copy_instructions

AIMED_SHARE = 0.5  # of the moves are aimed at something that is missed
MIN_MISS_TO_AIM_AT = 1e-6  # of the cost
UNSCREENED_SHARE = 0.1  # of the tries whose runs look too expensive are dispatched all the same


class Prices(NamedTuple):
    """What the search adds to a schedule's cost, and what a change of route may save."""

    handling: float  # for each action in the control room
    earliness: float  # of an interface's cost, for each slot that it comes before the end
    invalid: float  # for a schedule that idles where the line may not
    max_interface: float
    lines: int


class Stage(NamedTuple):
    """Some tries at one temperature."""

    tries: int
    temperature: float
    missed_weight: float  # what is missed counts for this share of its cost
    distance_weight: float  # and so much more while its product is still far from the tank
    slack: float  # a try may miss so much more than it could save, before it is given up
    leeway: float  # and also this share of what it might still gain in later slots
    max_gain: float  # which is at most the cost of the worst single miss
    seed: int


class Annealing(NamedTuple):
    """The state of one annealing run."""

    current: Instructions
    trial: Instructions
    best: Instructions  # by their true value
    best_value: Floats  # one number
    kept: Trace  # of the current instructions
    tried: Trace
    history: History
    move_weights: Floats  # as a running total that ends at 1


@inlined
def base_value(totals: Totals, prices: Prices) -> float:
    """Return the cost with the search's own prices, but without what is missed."""
    added = prices.handling * totals.handling + prices.earliness * totals.earliness
    return totals.cost - totals.credit + added


@inlined
def true_value(totals: Totals, prices: Prices) -> float:
    """Return the value by which the best is chosen. An invalid schedule's is above all others."""
    invalid = prices.invalid if totals.idle_slots else 0.0
    return base_value(totals, prices) + totals.missed + invalid


@inlined
def _stage_value(totals: Totals, prices: Prices, stage: Stage) -> float:
    missed = totals.missed + stage.distance_weight * totals.distance
    return base_value(totals, prices) + stage.missed_weight * missed


@inlined
def _copy_lots(into: Table[Lot], source: Table[Lot], state: State, tails: Ints) -> None:
    """Copy each segment's lots, from the first that is in it now up to a given one."""
    for segment_index in range(len(tails)):
        for lot_index in range(state.segments[segment_index].head, tails[segment_index] + 1):
            into[lot_index, segment_index] = source[lot_index, segment_index]


@inlined
def _keep_trace(state: State, annealing: Annealing, first: int, last: int) -> None:
    """Make the dispatch that has just ended, from the checkpoint at `first`, the current one."""
    kept = annealing.kept
    history = annealing.history
    for segment_index in range(len(state.segments)):
        history.heads[segment_index] = state.segments[segment_index].head
        history.tails[segment_index] = state.segments[segment_index].tail
    for boundary in range(first + 1, last + 1):
        kept.totals[boundary] = annealing.tried.totals[boundary]
    for checkpoint in range(first // kept.stride + 1, (last - 1) // kept.stride + 2):
        copy(kept.checkpoints[checkpoint], annealing.tried.checkpoints[checkpoint])
    copy(state.memory, kept.checkpoints[first // kept.stride])
    _copy_lots(history.lots, state.lots, state, history.tails)


@inlined
def _pick_focus(limits: Limits, forecast: Forecast, annealing: Annealing) -> Focus:
    totals = annealing.kept.totals
    avoidable = totals[-1].missed - totals[0].missed
    if avoidable > MIN_MISS_TO_AIM_AT * totals[-1].cost and chance(AIMED_SHARE):
        return focus_on_a_miss(limits, forecast, annealing.current, annealing.history)
    return any_focus(limits, forecast, annealing.current, annealing.history)


@inlined
def _pick_move(move_weights: Floats) -> int:
    move = 0
    drawn = random()
    while move_weights[move] < drawn:
        move += 1
    return move


@compiled
def _planned_costs(limits: Limits, instructions: Instructions) -> tuple[float, float]:
    """Return what the runs would cost to pump as they stand, and the origin's interfaces."""
    pumping = 0.0
    interfaces = 0.0
    product = limits.opening_product
    for source_index in range(len(instructions.counts)):
        for run_index in range(instructions.counts[source_index]):
            run = instructions.runs[source_index, run_index]
            pumping += run.volume * limits.net_price[source_index, run.product]
            if source_index == 0 and run.volume > 0:
                interface = limits.interfaces[product, run.product]
                interfaces += (
                    interface.cost if interface.changeover == inf else interface.changeover
                )
                product = run.product
    return pumping, interfaces


@inlined
def _likely_saving(limits: Limits, annealing: Annealing, prices: Prices) -> float:
    """Return what the trial would save if its runs were pumped as they stand.

    An interface that is saved at the origin may be saved in every branch too.
    """
    pumping, interfaces = _planned_costs(limits, annealing.current)
    new_pumping, new_interfaces = _planned_costs(limits, annealing.trial)
    saved = interfaces - new_interfaces
    if saved > 0:
        saved *= (1 + prices.earliness * len(annealing.kept.totals)) * (1 + prices.lines)
    return pumping - new_pumping + saved


@inlined
def _limit_misses(annealing: Annealing, first: int, margin: float, stage: Stage) -> None:
    """Have a try given up once it falls behind the current instructions, as few catch up again."""
    totals = annealing.kept.totals
    for boundary in range(first, len(totals)):
        to_gain = min(totals[-1].missed - totals[boundary].missed, stage.max_gain)
        allowed = margin + stage.leeway * to_gain
        annealing.tried.max_missed[boundary] = totals[boundary].missed + allowed


@entry_point
def anneal(
    limits: Limits,
    state: State,
    scratch: Scratch,
    forecast: Forecast,
    annealing: Annealing,
    prices: Prices,
    stage: Stage,
) -> None:
    """Make the tries of one stage."""
    seed(stage.seed)
    current = annealing.current
    trial = annealing.trial
    kept = annealing.kept
    history = annealing.history
    last = len(kept.totals) - 1
    final = kept.totals[last]
    opening = len(limits.opening_minimum)
    for _ in range(stage.tries):
        copy_instructions(trial, current, opening)
        focus = _pick_focus(limits, forecast, annealing)
        move = _pick_move(annealing.move_weights)
        if not make_move(move, limits, trial, history, focus, kept.stride):
            continue
        changed = first_change(move, limits, current, trial, history, focus, forecast.sight)
        if changed >= last:
            continue
        first = int(changed) // kept.stride * kept.stride

        # The threshold for acceptance is drawn first, so that a hopeless try can end early.
        threshold = -stage.temperature * log(1 - random())
        margin = threshold + stage.slack
        saving = _likely_saving(limits, annealing, prices)
        avoidable = stage.missed_weight * (final.missed - kept.totals[first].missed)
        if -saving > margin + avoidable and not chance(UNSCREENED_SHARE):
            continue
        margin += max(saving, 0.0)
        if move == REROUTE or focus.source:  # these can save interfaces that the runs do not show
            margin += 2 * prices.max_interface
        _limit_misses(annealing, first, margin / stage.missed_weight, stage)

        copy(state.memory, kept.checkpoints[first // kept.stride])
        value = inf
        if dispatch(limits, state, scratch, forecast, trial, annealing.tried, first, last):
            value = _stage_value(annealing.tried.totals[last], prices, stage)
        if value < _stage_value(final, prices, stage) + threshold:
            _keep_trace(state, annealing, first, last)
            copy_instructions(current, trial, opening)
            if true_value(final, prices) < annealing.best_value[0]:
                annealing.best_value[0] = true_value(final, prices)
                copy_instructions(annealing.best, current, opening)
        else:
            copy(state.memory, kept.checkpoints[first // kept.stride])
            _copy_lots(state.lots, history.lots, state, history.tails)

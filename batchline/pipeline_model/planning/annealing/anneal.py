"""The annealing loop: try a move, dispatch from the first slot that it affects, and decide."""

from __future__ import annotations

from math import inf, log
from random import random, seed
from typing import NamedTuple

from batchline.pipeline_model.arrays import Floats, Ints
from batchline.pipeline_model.planning.annealing.chance import chance
from batchline.pipeline_model.planning.annealing.focus import (
    Focus,
    Incumbent,
    aimed_focus,
    any_focus,
)
from batchline.pipeline_model.planning.annealing.moves import (
    REROUTE,
    first_change,
    make_move,
    planned_costs,
)
from batchline.pipeline_model.planning.compiled import Table, copy, entry_point, inlined
from batchline.pipeline_model.planning.dispatch.pipeline import Limits, Lot, State
from batchline.pipeline_model.planning.dispatch.run import Entry, Trace, dispatch
from batchline.pipeline_model.planning.dispatch.slot import Scratch
from batchline.pipeline_model.planning.forecast import Forecast
from batchline.pipeline_model.planning.instructions import Instructions, copy_instructions

WORK_OF_A_TRY = 30  # before any dispatching, in the dispatcher's unit of work
AIMED = 0.5  # the share of moves that are aimed at something missed
WORTH_AIMING = 1e-6  # of the cost
UNSCREENED = 0.1  # of the tries that look too dear are dispatched all the same


class Prices(NamedTuple):
    """What the search adds to a schedule's cost, and what a change of route may save."""

    handling: float
    earliness: float
    invalid: float  # a schedule that idles where the line may not
    dearest_interface: float
    lines: int


class Spell(NamedTuple):
    """A stretch of annealing at one temperature."""

    work: int
    temperature: float
    missed_weight: float  # what is missed counts for this share of its cost
    slack: float  # a try may miss so much more than it could save before it is given up
    hope: float  # and this share of what it might gain later on
    dearest_miss: float  # which is about the most that one move can mend
    seed: int


class Chain(NamedTuple):
    """The state of one annealing run."""

    current: Instructions
    trial: Instructions
    best: Instructions
    best_value: Floats  # one number
    kept: Trace  # of the current instructions
    tried: Trace
    incumbent: Incumbent
    weights: Floats  # the running total over the moves


@inlined
def value_of(entry: Entry, prices: Prices, missed_weight: float) -> float:
    """Return what the search makes of the books at some slot boundary."""
    trouble = prices.handling * entry.handling + prices.earliness * entry.earliness
    return entry.cost - entry.worth + trouble + missed_weight * entry.missed


@inlined
def true_value(entry: Entry, prices: Prices) -> float:
    """Return the same at the true prices, and above that of any valid schedule if it is not one."""
    return value_of(entry, prices, 1.0) + prices.invalid * (entry.idle_slots > 0)


@inlined
def _copy_lots(into: Table[Lot], source: Table[Lot], state: State, tails: Ints) -> None:
    """Copy the lots from those that are in the line now up to each segment's given one."""
    for number in range(len(tails)):
        for place in range(state.segments[number].head, tails[number] + 1):
            into[place, number] = source[place, number]


@inlined
def _keep(state: State, chain: Chain, first: int, last: int) -> None:
    """Make the trial, whose dispatch from a checkpoint has just ended, the current instructions."""
    kept = chain.kept
    incumbent = chain.incumbent
    for number in range(len(state.segments)):
        incumbent.heads[number] = state.segments[number].head
        incumbent.tails[number] = state.segments[number].tail
    for boundary in range(first + 1, last + 1):
        kept.books[boundary] = chain.tried.books[boundary]
    for checkpoint in range(first // kept.stride + 1, (last - 1) // kept.stride + 2):
        copy(kept.checkpoints[checkpoint], chain.tried.checkpoints[checkpoint])
    copy(state.memory, kept.checkpoints[first // kept.stride])
    _copy_lots(incumbent.lots, state.lots, state, incumbent.tails)


@inlined
def _pick_focus(state: State, limits: Limits, forecast: Forecast, chain: Chain) -> Focus:
    books = chain.kept.books
    if books[-1].missed > books[0].missed + WORTH_AIMING * books[-1].cost and chance(AIMED):
        return aimed_focus(chain.current, chain.incumbent, state.segments, forecast)
    daily_volume = 24 * max(forecast.flow[0], forecast.flow[-1]) / limits.slot_hours
    return any_focus(chain.current, chain.incumbent, len(limits.products), daily_volume)


@inlined
def _pick_move(weights: Floats) -> int:
    move = 0
    drawn = random()
    while weights[move] < drawn:
        move += 1
    return move


@inlined
def _likely_saving(state: State, limits: Limits, chain: Chain, prices: Prices) -> float:
    """Return what the trial's runs would save if they were pumped as they stand."""
    product = state.sources[0].opening_product
    pumping, interfaces = planned_costs(chain.current, limits, product)
    new_pumping, new_interfaces = planned_costs(chain.trial, limits, product)
    saved = interfaces - new_interfaces
    saved += prices.earliness * len(chain.kept.books) * max(saved, 0.0)
    return pumping - new_pumping + saved + prices.lines * max(saved, 0.0)


@inlined
def _limit_misses(chain: Chain, first: int, margin: float, spell: Spell) -> None:
    """Have a try given up once it falls behind the current instructions, as few catch up again."""
    books = chain.kept.books
    for boundary in range(first, len(books)):
        to_gain = min(books[-1].missed - books[boundary].missed, spell.dearest_miss)
        chain.tried.most_missed[boundary] = books[boundary].missed + margin + spell.hope * to_gain


@entry_point
def anneal(
    state: State,
    limits: Limits,
    forecast: Forecast,
    scratch: Scratch,
    chain: Chain,
    prices: Prices,
    spell: Spell,
) -> None:
    """Anneal for a spell. The chain's trace and incumbent must be of its current instructions."""
    seed(spell.seed)
    current = chain.current
    trial = chain.trial
    kept = chain.kept
    last = len(kept.books) - 1
    books = kept.books[last]
    opening = len(limits.opening_minimum)
    end = scratch.work[0] + spell.work
    while scratch.work[0] < end:
        scratch.work[0] += WORK_OF_A_TRY
        copy_instructions(trial, current, opening)
        focus = _pick_focus(state, limits, forecast, chain)
        move = _pick_move(chain.weights)
        if not make_move(move, trial, state, limits, chain.incumbent, focus, kept.stride):
            continue
        changed = first_change(move, current, trial, chain.incumbent, focus, forecast.sight)
        if changed >= last:
            continue
        first = int(changed) // kept.stride * kept.stride

        # The Metropolis threshold is drawn first, so that a hopeless try can end early.
        allowance = -spell.temperature * log(1 - random())
        margin = allowance + spell.slack
        saving = _likely_saving(state, limits, chain, prices)
        to_mend = spell.missed_weight * (books.missed - kept.books[first].missed)
        if -saving > margin + to_mend and not chance(UNSCREENED):
            continue
        margin += max(saving, 0.0)
        if move == REROUTE or focus.source:
            margin += 2 * prices.dearest_interface
        _limit_misses(chain, first, margin / spell.missed_weight, spell)

        copy(state.memory, kept.checkpoints[first // kept.stride])
        value = inf
        if dispatch(state, limits, forecast, trial, scratch, chain.tried, first, last):
            value = value_of(chain.tried.books[last], prices, spell.missed_weight)
        if value < value_of(books, prices, spell.missed_weight) + allowance:
            _keep(state, chain, first, last)
            copy_instructions(current, trial, opening)
            if true_value(books, prices) < chain.best_value[0]:
                chain.best_value[0] = true_value(books, prices)
                copy_instructions(chain.best, current, opening)
        else:
            copy(state.memory, kept.checkpoints[first // kept.stride])
            _copy_lots(state.lots, chain.incumbent.lots, state, chain.incumbent.tails)

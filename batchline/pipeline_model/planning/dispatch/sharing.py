"""Shares the batch that arrives at a station between the depot, the branches and the line."""

from __future__ import annotations

from typing import NamedTuple

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.planning.compiled import Table, clamp, compiled, inlined
from batchline.pipeline_model.planning.dispatch.cover import (
    SAFELY,
    Call,
    check_outlets,
    find_cover,
    find_safe_shares,
    read_depots,
    read_routes,
)
from batchline.pipeline_model.planning.dispatch.lots import entered, lacking, minimum_in
from batchline.pipeline_model.planning.dispatch.pipeline import DUST, NONE, Limits, Lot, State
from batchline.pipeline_model.planning.forecast import Forecast
from batchline.pipeline_model.planning.instructions import Instructions

ROUNDS_UP = 0.3  # from this share of the smallest parcel, a depot takes one
LEAST_QUOTA = 0.3  # of a quota is kept, however much the valve has had before


class Quotas(NamedTuple):
    """The shares that the valves are to meet."""

    shares: Floats  # by row of advice and valve, where not negative. It may have no rows.
    are_made_up: bool = False  # what a valve misses goes into its next quota of that product


@inlined
def still_to_come(state: State, number: int) -> float:
    """Return how much of the arriving batch has yet to reach a station, as far as is known."""
    segment = state.segments[number]
    if segment.head < segment.tail:
        return segment.batch_end - segment.moved
    volume = segment.volume
    if segment.source != NONE:
        source = state.sources[segment.source]
        volume += max(source.planned - source.is_on * (segment.moved - source.moved_before), 0.0)
    if segment.feeder != NONE:
        arriving = state.lots[state.segments[segment.feeder].head, segment.feeder]
        if arriving.batch == state.lots[segment.head, number].batch:
            inlet = state.valves[segment.inlet]
            volume += max(inlet.share - inlet.taken, 0.0)
    return volume


@inlined
def _choose_main(state: State, limits: Limits, calls: Table[Call], number: int, slot: int) -> int:
    """Return the valve for what the others leave: onward, or else the depot, or else a branch."""
    here = state.segments[number]
    if here.onward != NONE and calls[state.valves[here.onward].outlet].is_open:
        return here.onward
    if limits.room[slot, number, state.lots[here.head, number].product] >= 0:
        return here.depot
    for index in range(here.depot + 1, here.end_valve):
        if calls[state.valves[index].outlet].is_open:
            return index
    return here.depot


@inlined
def _set_minimums(state: State, limits: Limits, number: int, lot: Lot) -> None:
    here = state.segments[number]
    is_exempt = here.head < here.first_parcel or here.onward == NONE
    state.valves[here.depot].minimum = 0.0 if is_exempt else limits.parcel[number, lot.product]
    for index in range(here.depot + 1, here.end_valve):
        valve = state.valves[index]
        outlet = state.segments[valve.outlet]
        valve.is_begun = state.lots[outlet.tail, valve.outlet].batch == lot.batch
        if valve.is_begun:
            valve.minimum = valve.taken + lacking(state, valve.outlet)
        else:
            valve.minimum = minimum_in(limits, valve.outlet, lot.batch, lot.product)


@inlined
def _spare_full_tanks(state: State, number: int, volume: float) -> None:
    """Undo the biases as far as they would overfill the end of a line, which stops it."""
    here = state.segments[number]
    excess = volume - state.valves[here.main].safe
    for index in range(here.depot, here.end_valve):
        valve = state.valves[index]
        if index != here.main:
            if index != here.depot:
                valve.share = min(valve.share, valve.safe)
            excess -= valve.share
    for index in range(here.depot, here.end_valve):
        valve = state.valves[index]
        if index != here.main and excess > 0:
            more = clamp(valve.safe - valve.share, 0.0, excess)
            valve.share += more
            excess -= more


@inlined
def _arrears(state: State, shares: Floats, number: int, index: int) -> float:
    """Return how far a valve fell short of its quotas of the arriving product's earlier batches."""
    here = state.segments[number]
    outlet = state.valves[index].outlet
    arrears = 0.0
    for place in range(here.head):
        lot = state.lots[place, number]
        if lot.product == state.lots[here.head, number].product and shares[lot.row, index] >= 0:
            arrears += shares[lot.row, index]
            arrears -= lot.drawn if outlet == NONE else entered(state, outlet, lot.batch)
    return arrears


@inlined
def _quota(state: State, quotas: Quotas, number: int, index: int) -> float:
    """Return what a valve is to get of the arriving batch."""
    share = float(quotas.shares[state.lots[state.segments[number].head, number].row, index])
    if share == 0 or not quotas.are_made_up:
        return share
    return max(share + _arrears(state, quotas.shares, number, index), LEAST_QUOTA * share)


@inlined
def _add_biases(state: State, instructions: Instructions, quotas: Quotas, number: int) -> None:
    """Add the advice's bias to each share. If a quota is given, first set the bias to meet it."""
    here = state.segments[number]
    row = state.lots[here.head, number].row
    for index in range(here.depot, here.end_valve):
        valve = state.valves[index]
        advice = instructions.advice[row, number if index == here.depot else valve.outlet]
        if len(quotas.shares) and quotas.shares[row, index] >= 0 and not here.is_shared:
            quota = _quota(state, quotas, number, index)
            if index == here.depot:
                advice.depot_bias = quota - valve.taken - valve.share
            else:
                advice.branch_bias = quota - valve.share
        bias = advice.depot_bias if index == here.depot else advice.branch_bias
        # Once the sharing gives a valve no more, what it took beyond that counts as its bias.
        if valve.share > 0 or not (here.is_shared and valve.taken > 0):
            valve.share = max(valve.share + bias, 0.0)
        else:
            valve.share = clamp(valve.planned - valve.taken, 0.0, max(bias, 0.0))


@inlined
def _round_shares(
    state: State, calls: Table[Call], number: int, volume: float, is_last: bool
) -> None:
    """Round each share that is too small to its minimum or to nothing, and make them add up."""
    here = state.segments[number]
    main = state.valves[here.main]
    kept = 0.0 if here.main == here.depot else calls[main.outlet].least
    left = max(volume - kept, 0.0)
    for index in range(here.end_valve - 1, here.depot - 1, -1):
        valve = state.valves[index]
        if index == here.main:
            continue
        if index == here.depot:
            least = max(valve.minimum - valve.taken, valve.slot_least * (valve.taken == 0)) * SAFELY
            is_worth_it = valve.share > (DUST if is_last else ROUNDS_UP * least)
            is_worth_it &= calls[number].takes
        else:
            least = calls[valve.outlet].least
            is_worth_it = valve.share > DUST and calls[valve.outlet].is_open
        if valve.is_begun or valve.taken > 0 or (is_worth_it and least <= left):
            valve.share = min(max(valve.share, least), left)
        else:
            valve.share = 0.0
        left -= valve.share
        volume -= valve.share
        valve.share += valve.taken
        valve.planned = valve.share
    main.share = main.taken + volume


@compiled
def share_out(
    state: State,
    limits: Limits,
    forecast: Forecast,
    instructions: Instructions,
    calls: Table[Call],
    quotas: Quotas,
    number: int,
    slot: int,
) -> None:
    """Give each valve of a station its share of what is still to come of the arriving batch."""
    here = state.segments[number]
    lot = state.lots[here.head, number]
    volume = still_to_come(state, number)
    advice = instructions.advice[lot.row, number]
    here.draw_rate = advice.draw_rate
    here.draws_last = advice.draws_last
    _set_minimums(state, limits, number, lot)
    if here.end_valve == here.depot + 1:
        here.main = here.depot
        here.is_shared = True
        return
    read_depots(state, forecast, instructions, calls, number, slot, volume)
    read_routes(state, limits, forecast, instructions, calls, number)
    check_outlets(state, limits, forecast, calls, number, volume)
    is_last = find_cover(state, forecast, calls, number, volume)
    here.main = _choose_main(state, limits, calls, number, slot)
    if advice.is_wary:
        find_safe_shares(state, forecast, calls, number, volume)
    _add_biases(state, instructions, quotas, number)
    if advice.is_wary:
        _spare_full_tanks(state, number, volume)
    _round_shares(state, calls, number, volume, is_last)
    here.is_shared = True

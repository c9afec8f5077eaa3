"""Shares the batch that arrives at a station between the depot, the branches and the line beyond.

The shares start from equal cover (`cover`). The batch's advice then adds a bias to each, and those
that are too small to be delivered are rounded up or down. A depot's is rounded to whole lots. One
valve, the main valve, gets the rest.
So the shares always add up to what is still to come of the batch.

A share is only an aim. `valves` and `ranges` keep the rules, whatever the shares are.
"""

from __future__ import annotations

from math import floor, inf

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.planning.compiled import clamp, compiled, inlined
from batchline.pipeline_model.planning.dispatch.cover import (
    find_cover,
    find_safe_shares,
    read_depots,
)
from batchline.pipeline_model.planning.dispatch.limits import EPSILON, NONE, Limits
from batchline.pipeline_model.planning.dispatch.lots import arriving, entered_since_start, entering
from batchline.pipeline_model.planning.dispatch.routes import (
    ROUNDING_MARGIN,
    check_outlets,
    find_routes,
    lacking_in,
)
from batchline.pipeline_model.planning.dispatch.scratch import Quotas, Scratch
from batchline.pipeline_model.planning.dispatch.state import State, ValveState
from batchline.pipeline_model.planning.dispatch.work import in_whole_lots
from batchline.pipeline_model.planning.forecast import Forecast
from batchline.pipeline_model.planning.instructions import Instructions

ROUNDS_UP_FROM = 0.3  # of the smallest parcel: a depot that asks for so much gets a whole one
MIN_QUOTA = 0.3  # of a quota is kept, however far the valve has exceeded its earlier ones
MAX_ERROR = 0.02  # of what is to come of a batch: shares that are further out are made anew


@inlined
def still_to_come(limits: Limits, state: State, scratch: Scratch, station: int) -> float:
    """Return how much of the arriving batch has yet to reach a station, as far as is known.

    If the batch fills the segment, what the source or the station upstream is to add counts too.
    """
    pipe = limits.segments[station]
    segment = state.segments[station]
    if segment.head < segment.tail:
        return segment.batch_end - segment.moved
    volume = pipe.volume
    if pipe.source != NONE:
        plan = scratch.plans[pipe.source]
        pumped = segment.moved - plan.moved_before if plan.is_on else 0.0
        volume += max(plan.planned - pumped, 0.0)
    if pipe.feeder != NONE and arriving(state, pipe.feeder).batch == arriving(state, station).batch:
        inlet = state.valves[pipe.inlet_valve]
        volume += max(inlet.share - inlet.taken, 0.0)
    return volume


@inlined
def adjust_shares(limits: Limits, state: State, station: int, to_come: float) -> bool:
    """Let the main valve absorb a small error in the shares. Return False if it is a large one."""
    pipe = limits.segments[station]
    if pipe.valves_end == pipe.depot_valve + 1:
        return True
    error = to_come
    for valve_index in range(pipe.depot_valve, pipe.valves_end):
        valve = state.valves[valve_index]
        error -= max(valve.share - valve.taken, 0.0)
    if abs(error) > MAX_ERROR * to_come + EPSILON:
        return False
    main = state.valves[state.segments[station].main_valve]
    main.share = max(main.share, main.taken) + error
    return True


@inlined
def cut_to_whole_lots(limits: Limits, state: State, station: int, slot: int) -> None:
    """Have a depot that is too slow to finish its parcel stop at the last whole lot that it can.

    That is left until the batch ends within a slot. The main valve gets what the depot gives up.
    """
    segment = state.segments[station]
    depot_valve = limits.segments[station].depot_valve
    depot = state.valves[depot_valve]
    if not segment.is_in_lots or segment.main_valve == depot_valve or depot.rate == 0:
        return
    hours = (segment.clean_end - segment.moved) / segment.rate
    if not 0 < hours < limits.slot_hours:
        return
    max_draw = limits.max_draw[slot, station, arriving(state, station).product]
    within_reach = depot.taken + min(max_draw, segment.rate) * hours
    lot_size = limits.control_room[0].lot_size
    share = floor(within_reach / lot_size) * lot_size
    if max(depot.taken, depot.minimum) <= share < depot.share - EPSILON:
        state.valves[segment.main_valve].share += depot.share - share
        depot.share = share


@inlined
def _choose_main_valve(limits: Limits, state: State, scratch: Scratch, station: int) -> int:
    """Return the valve for what the others leave: onward, or else the depot, or else a branch."""
    pipe = limits.segments[station]
    onward = pipe.onward_valve
    if onward != NONE and scratch.demands[limits.valves[onward].outlet].is_open:
        return onward
    if limits.room[0, station, arriving(state, station).product] >= 0:
        return pipe.depot_valve
    for valve_index in range(pipe.depot_valve + 1, pipe.valves_end):
        if scratch.demands[limits.valves[valve_index].outlet].is_open:
            return valve_index
    return pipe.depot_valve


@inlined
def _set_minimums(limits: Limits, state: State, scratch: Scratch, station: int) -> None:
    """Note what each valve must take of the arriving batch if it takes any (rules 6 and 15)."""
    pipe = limits.segments[station]
    lot = arriving(state, station)
    is_exempt = state.segments[station].head < pipe.first_parcel or pipe.onward_valve == NONE
    parcel = limits.min_parcel[station, lot.product]
    state.valves[pipe.depot_valve].minimum = 0.0 if is_exempt else parcel
    for valve_index in range(pipe.depot_valve + 1, pipe.valves_end):
        valve = state.valves[valve_index]
        outlet = limits.valves[valve_index].outlet
        valve.is_begun = entering(state, outlet).batch == lot.batch
        valve.minimum = valve.taken + lacking_in(limits, state, scratch, outlet, lot.batch)


@inlined
def _keep_within_room(
    limits: Limits, state: State, scratch: Scratch, station: int, volume: float
) -> None:
    """Undo the biases as far as they would overfill the end of a line, which would stop it."""
    pipe = limits.segments[station]
    main_valve = state.segments[station].main_valve
    excess = volume - scratch.safe_shares[main_valve]
    for valve_index in range(pipe.depot_valve, pipe.valves_end):
        valve = state.valves[valve_index]
        if valve_index != main_valve:
            if valve_index != pipe.depot_valve:
                valve.share = min(valve.share, scratch.safe_shares[valve_index])
            excess -= valve.share
    for valve_index in range(pipe.depot_valve, pipe.valves_end):
        valve = state.valves[valve_index]
        if valve_index != main_valve and excess > 0:
            more = clamp(scratch.safe_shares[valve_index] - valve.share, 0.0, excess)
            valve.share += more
            excess -= more


@inlined
def _arrears(limits: Limits, state: State, shares: Floats, station: int, valve_index: int) -> float:
    """Return how far a valve fell short of its quotas of the arriving product's earlier batches."""
    outlet = limits.valves[valve_index].outlet
    arrears = 0.0
    for lot_index in range(state.segments[station].head):
        lot = state.lots[lot_index, station]
        if lot.product == arriving(state, station).product and shares[lot.row, valve_index] >= 0:
            taken = lot.drawn if outlet == NONE else entered_since_start(state, outlet, lot.batch)
            if lot_index == 0 and outlet == NONE:
                taken -= limits.segments[station].opening_parcel
            arrears += shares[lot.row, valve_index] - taken
    return arrears


@inlined
def _quota(limits: Limits, state: State, quotas: Quotas, station: int, valve_index: int) -> float:
    """Return what a valve is to get of the arriving batch."""
    share = float(quotas.shares[arriving(state, station).row, valve_index])
    if share == 0 or not quotas.are_made_up:
        return share
    arrears = _arrears(limits, state, quotas.shares, station, valve_index)
    return max(share + arrears, MIN_QUOTA * share)


@inlined
def _add_biases(
    limits: Limits, state: State, quotas: Quotas, instructions: Instructions, station: int
) -> None:
    """Add the advice's bias to each share. With a quota, first set the bias to meet it."""
    pipe = limits.segments[station]
    is_shared = state.segments[station].is_shared
    row = arriving(state, station).row
    for valve_index in range(pipe.depot_valve, pipe.valves_end):
        valve = state.valves[valve_index]
        outlet = limits.valves[valve_index].outlet
        advice = instructions.advice[row, station if outlet == NONE else outlet]
        has_quota = len(quotas.shares) > 0 and quotas.shares[row, valve_index] >= 0
        is_first_parcel = outlet == NONE and state.segments[station].head == 0
        before = pipe.opening_parcel if is_first_parcel else 0.0
        if has_quota and quotas.are_binding:
            valve.share = max(before + quotas.shares[row, valve_index] - valve.taken, 0.0)
            continue
        if has_quota and not is_shared:
            quota = _quota(limits, state, quotas, station, valve_index)
            if outlet == NONE:
                advice.depot_bias = before + quota - valve.taken - valve.share
            else:
                advice.branch_bias = quota - valve.share
        bias = advice.depot_bias if outlet == NONE else advice.branch_bias
        if valve.share > 0 or not (is_shared and valve.taken > 0):
            valve.share = max(valve.share + bias, 0.0)
        else:  # equal cover gives it no more, so it has already begun on its bias
            valve.share = clamp(valve.previous_share - valve.taken, 0.0, max(bias, 0.0))


@inlined
def _rounded_parcel(limits: Limits, valve: ValveState, smallest: float, left: float) -> float:
    """Return the share nearest to a depot's that makes its parcel a multiple of the lot size.

    If no such share lies between the smallest and all that is left, the share stays as it is.
    """
    lot_size = limits.control_room[0].lot_size
    share = in_whole_lots(limits, valve.taken + valve.share) - valve.taken
    min_share = smallest / ROUNDING_MARGIN - EPSILON
    if share < min_share:
        share += lot_size
    elif share > left + EPSILON:
        share -= lot_size
    return max(share, 0.0) if min_share <= share <= left + EPSILON else valve.share


@inlined
def _round_shares(
    limits: Limits,
    state: State,
    scratch: Scratch,
    station: int,
    volume: float,
    is_last: bool,
) -> None:
    """Round each share that is too small to its minimum or to nothing, and make them add up.

    If this is the last batch that can serve the depot, its share is never rounded to nothing.
    """
    pipe = limits.segments[station]
    main_valve = state.segments[station].main_valve
    main_outlet = limits.valves[main_valve].outlet
    kept = 0.0 if main_outlet == NONE else scratch.demands[main_outlet].min_volume
    left = max(volume - kept, 0.0)
    for valve_index in range(pipe.valves_end - 1, pipe.depot_valve - 1, -1):
        valve = state.valves[valve_index]
        outlet = limits.valves[valve_index].outlet
        if valve_index == main_valve:
            continue
        if outlet == NONE:
            in_first_slot = 0.0 if valve.taken else limits.valves[valve_index].min_slot_volume
            smallest = max(valve.minimum - valve.taken, in_first_slot) * ROUNDING_MARGIN
            is_wanted = valve.share > (EPSILON if is_last else ROUNDS_UP_FROM * smallest)
            is_wanted &= scratch.demands[station].takes
        else:
            smallest = scratch.demands[outlet].min_volume
            is_wanted = valve.share > EPSILON and scratch.demands[outlet].is_open
        if valve.is_begun or valve.taken > 0 or (is_wanted and smallest <= left):
            valve.share = min(max(valve.share, smallest), left)
            if state.segments[station].is_in_lots and outlet == NONE:
                valve.share = _rounded_parcel(limits, valve, smallest, left)
        else:
            valve.share = 0.0
        left -= valve.share
        volume -= valve.share
        valve.share += valve.taken
        valve.previous_share = valve.share
    main = state.valves[main_valve]
    main.share = main.taken + volume


@compiled
def share_out(
    limits: Limits,
    state: State,
    scratch: Scratch,
    forecast: Forecast,
    instructions: Instructions,
    station: int,
    slot: int,
) -> None:
    """Give each valve of a station its share of what is still to come of the arriving batch."""
    pipe = limits.segments[station]
    segment = state.segments[station]
    advice = instructions.advice[arriving(state, station).row, station]
    segment.draw_rate = advice.draw_rate
    segment.draws_last = advice.draws_last
    segment.main_valve = pipe.depot_valve
    has_tank = limits.room[0, station, arriving(state, station).product] < inf
    segment.is_in_lots = limits.control_room[0].lot_size > 0 and has_tank != advice.flips_rounding
    if pipe.valves_end > pipe.depot_valve + 1:
        volume = still_to_come(limits, state, scratch, station)
        read_depots(limits, state, scratch, forecast, instructions, station, slot, volume)
        find_routes(limits, state, scratch, forecast, instructions, station)
        _set_minimums(limits, state, scratch, station)
        check_outlets(limits, state, scratch, station, volume)
        is_last = find_cover(limits, state, scratch, forecast, station, volume)
        segment.main_valve = _choose_main_valve(limits, state, scratch, station)
        if advice.keeps_within_room:
            find_safe_shares(limits, state, scratch, forecast, station, volume)
        _add_biases(limits, state, scratch.quotas, instructions, station)
        if advice.keeps_within_room:
            _keep_within_room(limits, state, scratch, station, volume)
        _round_shares(limits, state, scratch, station, volume, is_last)
    segment.is_shared = True

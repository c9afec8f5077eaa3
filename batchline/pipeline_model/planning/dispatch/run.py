"""Dispatches instructions slot by slot, and keeps the running totals of their cost.

A slot that has no valid setting at some instant is taken back, and tried at another rate. If none
works, the source stands for that slot. A slot in which all sources stand cannot fail.
"""

from __future__ import annotations

from math import inf
from typing import NamedTuple

from batchline.pipeline_model.arrays import Floats, Ints
from batchline.pipeline_model.planning.compiled import Table, copy, entry_point, inlined
from batchline.pipeline_model.planning.dispatch.batches import choose_batch
from batchline.pipeline_model.planning.dispatch.boundaries import (
    MAX_LANDINGS,
    min_remainder,
    pumped_in_slot,
    source_behind,
)
from batchline.pipeline_model.planning.dispatch.limits import (
    EPSILON,
    FLAT,
    HIGH_MARGIN,
    NONE,
    OWED,
    Limits,
)
from batchline.pipeline_model.planning.dispatch.lots import arriving, entering
from batchline.pipeline_model.planning.dispatch.pumps import mark_turns, plan_slot
from batchline.pipeline_model.planning.dispatch.scratch import Scratch
from batchline.pipeline_model.planning.dispatch.slot import run_slot
from batchline.pipeline_model.planning.dispatch.state import State
from batchline.pipeline_model.planning.dispatch.work import note_horizon_end
from batchline.pipeline_model.planning.forecast import Forecast
from batchline.pipeline_model.planning.instructions import Instructions

# After the landings these rates are tried, as shares of the way from the lowest to the highest.
# Only a line with minimums for each slot (rule 9) has any use for more than the first.
OTHER_RATES = (0.0, 1.0, 0.5, 0.25, 0.75)


class Totals:
    """Where a dispatch stands at one slot boundary. See `Tally` for the running totals."""

    cost: float
    missed: float
    distance: float
    handling: float
    interfaces: float
    earliness: float
    idle_slots: int
    credit: float  # for all that has been delivered; set only at the end of a dispatch

    # What the search may aim a move at.
    missed_account: int  # where most was missed in the slot that ends here
    missed_product: int
    missed_volume: float
    full_depot: int  # a depot whose full tank held the line up in that slot, if any did
    full_row: int  # the advice for the batch that it could not take


class Trace(NamedTuple):
    """What a dispatch leaves behind, so that a later one can start part of the way through."""

    totals: Table[Totals]  # by slot boundary
    checkpoints: Ints  # the state's memory at every `stride`th boundary, and at the last
    stride: int
    max_missed: Floats  # by slot boundary: a dispatch that has missed more by then is given up


@inlined
def _next_rate(
    limits: Limits, state: State, scratch: Scratch, fault: int, source_index: int
) -> float:
    """Return the rate to try after a slot has failed at a segment, or 0 to give up.

    The first attempts are landings: they spread over the slot what was pumped before it failed.
    """
    pump = limits.sources[source_index]
    plan = scratch.plans[source_index]
    max_rate = min(pump.max_rate, plan.max_volume / limits.slot_hours)
    pumped = pumped_in_slot(limits, state, scratch, source_index)
    remainder = state.segments[fault].batch_end - state.segments[fault].moved
    needed = min_remainder(limits, state, scratch, fault)
    if remainder < needed:  # take all of the batch if that fits, and else leave enough of it
        fits = pumped + remainder <= max_rate * limits.slot_hours + EPSILON
        pumped += remainder if fits else remainder - needed
    has_slot_minimums = False
    for pipe in limits.segments:
        has_slot_minimums |= pipe.has_slot_minimum
    if pumped == 0 and scratch.inflows[pump.segment].max_rate == 0 and not has_slot_minimums:
        return 0.0
    while plan.attempts < MAX_LANDINGS + (len(OTHER_RATES) if has_slot_minimums else 1):
        plan.attempts += 1
        rate = pumped / limits.slot_hours
        is_new = abs(rate - plan.rate) > EPSILON
        if plan.attempts > MAX_LANDINGS:
            part = OTHER_RATES[plan.attempts - MAX_LANDINGS - 1]
            rate = pump.min_rate + part * (max_rate - pump.min_rate)
            # A slot may now leave less of a batch, so the same rate is worth another try.
            is_new = abs(rate - plan.rate) > EPSILON or remainder < needed
        if is_new and pump.min_rate - EPSILON <= rate <= max_rate + EPSILON:
            return rate
    return 0.0


@inlined
def _first_running(scratch: Scratch) -> int:
    """Return the first source that is on, if any is."""
    for source_index in range(len(scratch.plans)):
        if scratch.plans[source_index].is_on:
            return source_index
    return NONE


@inlined
def _note_full_tank(limits: Limits, state: State, scratch: Scratch, totals: Totals) -> None:
    """Note a depot that was to take the rest of a batch, and could not."""
    for station in range(len(limits.segments)):
        depot_valve = limits.segments[station].depot_valve
        is_main = state.segments[station].main_valve == depot_valve
        if is_main and not scratch.options[depot_valve].is_able:
            totals.full_depot = station
            totals.full_row = arriving(state, station).row


@inlined
def _take_back(limits: Limits, state: State, scratch: Scratch, fault: int) -> None:
    """Go back to the slot's start, with another rate for the source at fault, or with it off."""
    for downstream in range(fault + 1, limits.segments[fault].subtree_end):
        if scratch.inflows[downstream].side_rate:  # it may be keeping the next batch out
            copy(state.memory, scratch.backup)
            scratch.plans[limits.segments[downstream].source].is_on = False
            return
    source_index = source_behind(limits, scratch, fault)
    if source_index == NONE:
        source_index = _first_running(scratch)
    plan = scratch.plans[source_index]
    plan.rate = _next_rate(limits, state, scratch, fault, source_index)
    plan.is_on = plan.rate > 0
    copy(state.memory, scratch.backup)
    state.sources[source_index].may_overrun = plan.is_on or source_index == 0


@inlined
def _keep_line_running(
    limits: Limits,
    state: State,
    scratch: Scratch,
    instructions: Instructions,
    slot: int,
    choice: int,
) -> None:
    """Where the line may not idle, try one pair of source and product at the lowest rate."""
    source_index, product = divmod(choice, len(limits.products))
    scratch.plans[source_index].attempts = 0
    for plan in scratch.plans:
        plan.is_waiting = False
    if limits.tariff[source_index, slot] < inf:
        volume = limits.sources[source_index].min_rate * limits.slot_hours
        choose_batch(limits, state, scratch, instructions, source_index, slot, product, volume)


@inlined
def _pay_for_pumping(limits: Limits, state: State, scratch: Scratch, slot: int) -> None:
    """Take what each source has pumped in the slot from its stock and its run, and pay for it."""
    for source_index in range(len(limits.sources)):
        plan = scratch.plans[source_index]
        if not plan.is_on:
            continue
        account = len(limits.segments) + source_index
        pumped = pumped_in_slot(limits, state, scratch, source_index) - plan.plug_volume
        state.sources[source_index].pumped += pumped
        state.sources[source_index].fixed_left -= pumped
        state.totals[account, plan.product] += pumped
        cost = pumped * limits.price[source_index, plan.product]
        if plan.plug != NONE:
            state.totals[account, plan.plug] += plan.plug_volume
            cost += plan.plug_volume * limits.price[source_index, plan.plug]
        state.tally[0].cost += cost * limits.tariff[source_index, slot]


@inlined
def _distance_to(limits: Limits, state: State, station: int, product: int) -> float:
    """Return the share of the way from the origin to a depot that a product has yet to go."""
    distance = inf
    length = 0.0
    while station != NONE:
        segment = state.segments[station]
        volume = limits.segments[station].volume
        if distance == inf:
            for lot_index in range(segment.head, segment.tail + 1):
                lot = state.lots[lot_index, station]
                if lot.product == product:
                    distance = length + max(lot.front + volume - segment.moved, 0.0)
                    break
        length += volume
        station = limits.segments[station].feeder
    return min(distance / length, 1.0)


@inlined
def _pay_penalties(
    limits: Limits, state: State, scratch: Scratch, slot: int, totals: Totals
) -> None:
    """Charge what is missed at the slot's end, and note the worst of it."""
    tally = state.tally[0]
    worst = 0.0
    penalty_index = limits.first_penalty[slot]
    while penalty_index < limits.first_penalty[slot + 1]:
        penalty = limits.penalties[penalty_index]
        sign = -1.0 if penalty.kind == HIGH_MARGIN else 1.0
        short = penalty.level - sign * state.totals[penalty.account, penalty.product]
        if short <= EPSILON:
            penalty_index = penalty.next_total
            continue
        cost = short * penalty.price
        if penalty.kind == FLAT:
            cost = penalty.price if short > limits.tolerance else 0.0
        tally.missed += cost
        if penalty.kind == OWED and penalty.account < len(limits.segments):
            tally.distance += cost * _distance_to(limits, state, penalty.account, penalty.product)
        if cost > worst:
            worst = cost
            totals.missed_account = penalty.account
            totals.missed_product = penalty.product
            totals.missed_volume = sign * short
        penalty_index += 1
    if not limits.allow_idle and _first_running(scratch) == NONE:
        tally.missed += limits.idle_price
        tally.idle_slots += 1
        totals.missed_account = len(limits.segments)  # as if the origin had pumped too much before
        totals.missed_product = entering(state, 0).product
        totals.missed_volume = -limits.sources[0].min_rate * limits.slot_hours


@inlined
def _credit_for_deliveries(limits: Limits, state: State) -> float:
    credit = 0.0
    for station in range(len(limits.segments)):
        for product in range(len(limits.products)):
            credit += limits.credit[station, product] * state.totals[station, product]
    return credit


@entry_point
def dispatch(
    limits: Limits,
    state: State,
    scratch: Scratch,
    forecast: Forecast,
    instructions: Instructions,
    trace: Trace,
    first: int,
    last: int,
) -> bool:
    """Run the line from its state at one slot boundary to another, and leave a trace.

    Give up, and return False, once what is missed costs more than the trace allows.
    """
    mark_turns(limits, scratch, instructions)
    tally = state.tally[0]
    choices = 0 if limits.allow_idle else len(limits.sources) * len(limits.products)
    for slot in range(first, last):
        plan_slot(limits, state, scratch, instructions, slot)
        totals = trace.totals[slot + 1]
        totals.full_depot = NONE
        choice = 0
        while True:
            while choice < choices and _first_running(scratch) == NONE:
                _keep_line_running(limits, state, scratch, instructions, slot, choice)
                choice += 1
            copy(scratch.backup, state.memory)
            fault = run_slot(limits, state, scratch, forecast, instructions, slot)
            if fault == NONE:
                break
            _note_full_tank(limits, state, scratch, totals)
            _take_back(limits, state, scratch, fault)
        _pay_for_pumping(limits, state, scratch, slot)
        _pay_penalties(limits, state, scratch, slot, totals)
        if slot + 1 == limits.control_room[0].horizon_slots:
            note_horizon_end(limits, state, (slot + 1) * limits.slot_hours)
        tally.earliness += tally.interfaces
        totals.cost = tally.cost
        totals.missed = tally.missed
        totals.distance = tally.distance
        totals.handling = tally.handling
        totals.interfaces = tally.interfaces
        totals.earliness = tally.earliness
        totals.idle_slots = tally.idle_slots
        if tally.missed > trace.max_missed[slot + 1]:
            return False
        if (slot + 1) % trace.stride == 0 or slot + 1 == last:
            copy(trace.checkpoints[slot // trace.stride + 1], state.memory)
    trace.totals[last].credit = _credit_for_deliveries(limits, state)
    return True

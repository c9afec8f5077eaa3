"""Dispatches instructions slot by slot, and keeps the books.

A slot that has no valid setting at some instant is taken back, and tried at another rate. If none
works, the source stands for that slot. Standing breaks no rule, so the result is always valid.
"""

from __future__ import annotations

from math import inf
from typing import NamedTuple

from batchline.pipeline_model.arrays import Floats, Ints
from batchline.pipeline_model.planning.compiled import Table, copy, entry_point, inlined
from batchline.pipeline_model.planning.dispatch.boundaries import LANDINGS, least_tail, pump_behind
from batchline.pipeline_model.planning.dispatch.pipeline import DUST, NONE, Limits, State
from batchline.pipeline_model.planning.dispatch.pumps import choose_batch, mark_turns, plan_slot
from batchline.pipeline_model.planning.dispatch.slot import Scratch, run_slot
from batchline.pipeline_model.planning.forecast import Forecast
from batchline.pipeline_model.planning.instructions import Instructions

# After the landings these are tried, as shares of the way from the lowest rate to the highest.
OTHER_RATES = (0.0, 1.0, 0.5, 0.25, 0.75)


class Entry:
    """The books at the end of one slot."""

    cost: float  # these four are running totals
    missed: float
    handling: float
    earliness: float
    worth: float  # of all that has been delivered; only at the end of a dispatch
    idle_slots: int
    pumped: float  # by the origin
    account: int  # where most was missed in this slot
    product: int
    volume: float  # and by how much
    full: int  # a depot whose full tank held the line up in this slot, if any
    full_row: int  # the advice for the batch that it could not take


class Trace(NamedTuple):
    """What a dispatch leaves behind, so that a later one can start part of the way through."""

    books: Table[Entry]  # by slot boundary
    checkpoints: Ints  # the state's memory at every `stride`th boundary, and at the last
    stride: int
    most_missed: Floats  # by slot boundary: a dispatch that has missed more by then is given up


@inlined
def _next_rate(state: State, limits: Limits, fault: int, number: int) -> float:
    """Return the rate to try after a slot has failed at a segment, or 0 to give up."""
    source = state.sources[number]
    pumped = state.segments[source.segment].moved - source.moved_before
    segment = state.segments[fault]
    most = min(source.max_rate, source.allowance / limits.slot_hours)
    tail = segment.batch_end - segment.moved
    least = least_tail(state, limits, fault)
    if tail < least:
        fits = pumped + tail <= most * limits.slot_hours + DUST
        pumped += tail if fits else tail - least
    landing = pumped / limits.slot_hours
    is_fussy = False
    for other in state.segments:
        is_fussy |= other.has_slot_minimum
    if pumped == 0 and state.segments[source.segment].most == 0 and not is_fussy:
        return 0.0
    while source.attempts < LANDINGS + (len(OTHER_RATES) if is_fussy else 1):
        source.attempts += 1
        rate = landing
        if source.attempts > LANDINGS:
            part = OTHER_RATES[source.attempts - LANDINGS - 1]
            rate = source.min_rate + part * (most - source.min_rate)
        # After the landings a slot may leave a short tail, so the same rate is worth another try.
        is_new = abs(rate - source.rate) > DUST or (tail < least and source.attempts > LANDINGS)
        if is_new and source.min_rate - DUST <= rate <= most + DUST:
            return rate
    return 0.0


@inlined
def _first_running(state: State) -> int:
    for number in range(len(state.sources)):
        if state.sources[number].is_on:
            return number
    return NONE


@inlined
def _note_full_tank(state: State, entry: Entry) -> None:
    """Note a depot that was to take the rest of a batch, and could not."""
    for number in range(len(state.segments)):
        segment = state.segments[number]
        if segment.main == segment.depot and not state.valves[segment.depot].is_able:
            entry.full = number
            entry.full_row = state.lots[segment.head, number].row


@inlined
def _side_stream_beyond(state: State, fault: int) -> int:
    """Return a source downstream of a segment that is joining its stream, if any."""
    for number in range(fault + 1, state.segments[fault].beyond):
        if state.segments[number].joined:
            return state.segments[number].source
    return NONE


@inlined
def _take_back(state: State, limits: Limits, scratch: Scratch, fault: int) -> None:
    """Go back to the slot's start, with another rate for the source at fault, or with it off."""
    number = _side_stream_beyond(state, fault)
    if number != NONE:  # it may be keeping the next batch out, and gives way to the stream
        copy(state.memory, scratch.backup)
        state.sources[number].is_on = False
        return
    number = pump_behind(state, fault)
    if number == NONE:
        number = _first_running(state)
    source = state.sources[number]
    rate = _next_rate(state, limits, fault, number)
    attempts = source.attempts
    copy(state.memory, scratch.backup)
    source.rate = rate
    source.attempts = attempts
    source.is_on = rate > 0
    source.is_patient = source.is_on or source.feeder == NONE


@inlined
def _stand_in(state: State, limits: Limits, slot: int, choice: int) -> None:
    """Where the line may not idle, try one source and product at the lowest rate."""
    number, product = divmod(choice, len(limits.products))
    source = state.sources[number]
    source.attempts = 0
    for other in state.sources:
        other.is_waiting = False
    if limits.tariff[number, slot] < inf:
        choose_batch(state, limits, number, slot, product, source.min_rate * limits.slot_hours)


@inlined
def _pay_pumps(state: State, limits: Limits, slot: int) -> None:
    tally = state.tally[0]
    for number in range(len(state.sources)):
        source = state.sources[number]
        if source.is_on:
            pumped = state.segments[source.segment].moved - source.moved_before
            source.pumped += pumped
            source.fixed_left -= pumped
            state.totals[len(state.segments) + number, source.product] += pumped
            tally.cost += (
                pumped * limits.price[number, source.product] * limits.tariff[number, slot]
            )


@inlined
def _pay_claims(state: State, limits: Limits, slot: int, entry: Entry) -> None:
    """Charge what is missed at the slot's end, and note the worst of it."""
    worst = 0.0
    total = 0.0
    index = limits.first_claim[slot]
    while index < limits.first_claim[slot + 1]:
        claim = limits.claims[index]
        short = claim.level - state.totals[claim.account, claim.product]
        if short <= DUST:
            index = claim.skip
            continue
        total += short * claim.price
        if short * claim.price > worst:
            worst = short * claim.price
            entry.account = claim.account
            entry.product = claim.product
            entry.volume = short
        index += 1
    if not limits.allow_idle and _first_running(state) == NONE:
        total += limits.idle_price
        state.tally[0].idle_slots += 1
        entry.account = len(state.segments)
        entry.product = state.lots[state.segments[0].tail, 0].product
        entry.volume = -state.sources[0].min_rate * limits.slot_hours
    state.tally[0].missed += total


@inlined
def _worth_delivered(state: State, limits: Limits) -> float:
    worth = 0.0
    for depot in range(len(state.segments)):
        for product in range(len(limits.products)):
            worth += limits.worth[depot, product] * state.totals[depot, product]
    return worth


@entry_point
def dispatch(
    state: State,
    limits: Limits,
    forecast: Forecast,
    instructions: Instructions,
    scratch: Scratch,
    trace: Trace,
    first: int,
    last: int,
) -> bool:
    """Run the line from its state at one slot boundary to another, and leave a trace.

    Give up, and return False, once what is missed costs more than the trace allows.
    """
    mark_turns(state, limits, instructions, scratch.is_free)
    tally = state.tally[0]
    stand_ins = 0 if limits.allow_idle else len(state.sources) * len(limits.products)
    for slot in range(first, last):
        plan_slot(state, limits, instructions, scratch.is_free, slot)
        entry = trace.books[slot + 1]
        entry.full = NONE
        choice = 0
        while True:
            while choice < stand_ins and _first_running(state) == NONE:
                _stand_in(state, limits, slot, choice)
                choice += 1
            copy(scratch.backup, state.memory)
            fault = run_slot(state, limits, forecast, instructions, scratch, slot)
            if fault == NONE:
                break
            _note_full_tank(state, entry)
            _take_back(state, limits, scratch, fault)
        _pay_pumps(state, limits, slot)
        _pay_claims(state, limits, slot, entry)
        tally.earliness += tally.interfaces
        entry.cost = tally.cost
        entry.earliness = tally.earliness
        entry.missed = tally.missed
        entry.handling = tally.handling
        entry.idle_slots = tally.idle_slots
        entry.pumped = state.segments[0].moved
        if tally.missed > trace.most_missed[slot + 1]:
            return False
        if (slot + 1) % trace.stride == 0 or slot + 1 == last:
            copy(trace.checkpoints[slot // trace.stride + 1], state.memory)
    trace.books[last].worth = _worth_delivered(state, limits)
    return True

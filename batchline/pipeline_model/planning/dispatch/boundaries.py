"""What happens as a slot begins, and what must hold as it ends."""

from __future__ import annotations

from math import inf

from batchline.pipeline_model.planning.compiled import inlined
from batchline.pipeline_model.planning.dispatch.lots import enter, room_in_batch
from batchline.pipeline_model.planning.dispatch.pipeline import (
    DUST,
    NONE,
    Limits,
    Segment,
    Source,
    State,
)
from batchline.pipeline_model.planning.dispatch.pumps import planned_volume
from batchline.pipeline_model.planning.instructions import Instructions

LANDINGS = 2  # attempts to end a slot just where it failed, or where a batch ends


@inlined
def begin_slot(state: State, limits: Limits, instructions: Instructions, slot: int) -> None:
    """Start the batches that the sources have chosen, and have every station looked at."""
    for number in range(len(state.sources)):
        source = state.sources[number]
        if source.feeder != NONE:  # what it pumps may open its outlet to the batch at its inlet
            inlet = state.segments[source.feeder]
            inlet.is_shared &= inlet.main == inlet.onward
        joins = source.is_on and source.is_joining
        state.segments[source.segment].joined = source.rate * joins
        state.segments[source.segment].least_joined = source.min_rate * joins
        if not source.is_on or source.starts == NONE:
            continue
        is_new = source.starts != _arriving_at(state, source)
        batch = state.tally[0].batches if is_new else source.starts
        enter(state, limits, source.segment, batch, source.product, source.row)
        state.tally[0].batches += is_new
        source.fixed_left = inf
        if source.segment == 0 and source.listed < len(limits.fixed):
            source.fixed_left = limits.fixed[source.listed].volume
            source.listed += 1
            if source.fixed_left < inf:
                lot = state.lots[state.segments[0].tail, 0]
                lot.minimum = max(lot.minimum, source.fixed_left)
        source.planned = planned_volume(state, instructions, number)
    for number in range(len(state.segments)):
        state.segments[number].is_stale = True
        state.segments[number].max_flow = limits.max_flow[slot, number]
    for valve in state.valves:
        valve.taken_before = valve.taken
        valve.slot_room = valve.slot_most


@inlined
def _arriving_at(state: State, source: Source) -> int:
    """Return the batch at a source's inlet."""
    feeder = state.segments[source.segment].feeder
    return NONE if feeder == NONE else state.lots[state.segments[feeder].head, feeder].batch


@inlined
def pump_behind(state: State, number: int) -> int:
    """Return the running source that moves a segment, if any."""
    while number != NONE:
        segment = state.segments[number]
        if segment.source != NONE and state.sources[segment.source].is_on:
            return segment.source
        number = segment.feeder
    return NONE


@inlined
def _waiting_source(state: State, segment: Segment) -> int:
    """Return the source at a station, if it is waiting for an interface at which to start."""
    if segment.onward == NONE:
        return NONE
    source = state.segments[state.valves[segment.onward].outlet].source
    return source if source != NONE and state.sources[source].is_waiting else NONE


@inlined
def least_tail(state: State, limits: Limits, number: int) -> float:
    """Return the least of a batch that a slot should leave to come at a station, if it leaves any.

    Where a source is waiting for the batch's end, that is enough for the next slot to pump.
    """
    segment = state.segments[number]
    least = state.valves[segment.main].slot_least
    if _waiting_source(state, segment) != NONE and state.valves[segment.onward].taken > 0:
        pump = pump_behind(state, number)
        if pump != NONE and state.sources[pump].attempts <= LANDINGS:
            return max(least, state.sources[pump].min_rate * limits.slot_hours)
    return least


@inlined
def should_land(state: State, limits: Limits, number: int) -> bool:
    """Return whether the interface that has just arrived should rather come at the slot's end."""
    segment = state.segments[number]
    waiting = _waiting_source(state, segment)
    pump = pump_behind(state, number)
    if waiting == NONE or pump == NONE:
        return False
    source = state.sources[pump]
    pumped = state.segments[source.segment].moved - source.moved_before
    is_held = state.lots[segment.head, number].product != state.sources[waiting].product
    is_enough = pumped >= source.min_rate * limits.slot_hours - DUST
    return is_held and is_enough and source.attempts < LANDINGS


@inlined
def breaks_slot_rule(state: State, limits: Limits, number: int) -> bool:
    """Return whether a slot's totals are wrong at a segment, or leave it unable to go on."""
    segment = state.segments[number]
    if segment.source != NONE and state.sources[segment.source].is_on:
        source = state.sources[segment.source]
        pumped = segment.moved - source.moved_before
        lot = state.lots[segment.tail, number]
        segment.injected += pumped
        if pumped > source.allowance + DUST:
            return True
        if room_in_batch(state, limits, lot.batch, lot.product) < -DUST:
            return True
        if DUST < source.fixed_left - pumped < source.min_rate * limits.slot_hours - DUST:
            return True
    for index in range(segment.depot, segment.end_valve * segment.has_slot_minimum):
        valve = state.valves[index]
        if DUST < valve.taken - valve.taken_before < valve.slot_least - DUST:
            return True
    tail = segment.batch_end - segment.moved
    main = state.valves[segment.main]
    has_moved = segment.rate > 0 or main.taken > main.taken_before
    return has_moved and tail < least_tail(state, limits, number) - DUST

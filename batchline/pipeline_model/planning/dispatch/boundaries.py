"""What happens as a slot begins, and what must hold as it ends.

Some rules are on a slot's totals, and so can only be checked at its end (rules 8, 9, 12 and 13). A
slot that breaks one is taken back by `run`. So is a slot that lets an interface pass a mid-line
source which is waiting to start a batch there. It is tried again at the rate that *lands* the
interface at that source just as the slot ends.
"""

from __future__ import annotations

from math import ceil, inf

from batchline.pipeline_model.planning.compiled import inlined
from batchline.pipeline_model.planning.dispatch.batches import start_batch
from batchline.pipeline_model.planning.dispatch.limits import EPSILON, NONE, Limits
from batchline.pipeline_model.planning.dispatch.lots import arriving, entering, room_in_batch
from batchline.pipeline_model.planning.dispatch.pumps import planned_volume
from batchline.pipeline_model.planning.dispatch.scratch import Scratch
from batchline.pipeline_model.planning.dispatch.state import State
from batchline.pipeline_model.planning.instructions import Instructions

MAX_LANDINGS = 2  # attempts to end a slot just where it failed, or where a batch ends


@inlined
def begin_slot(
    limits: Limits, state: State, scratch: Scratch, instructions: Instructions, slot: int
) -> None:
    """Start the batches that the sources have chosen, and have every station looked at."""
    for station in range(len(limits.segments)):
        scratch.inflows[station].needs_review = True
        scratch.inflows[station].max_flow = limits.max_flow[slot, station]
    for valve_index in range(len(limits.valves)):
        scratch.options[valve_index].taken_before = state.valves[valve_index].taken
        scratch.options[valve_index].slot_room = limits.valves[valve_index].max_slot_volume
    for source_index in range(len(limits.sources)):
        pump = limits.sources[source_index]
        plan = scratch.plans[source_index]
        if pump.feeder != NONE:  # what it pumps may open its outlet to the batch at its inlet
            inlet = state.segments[pump.feeder]
            inlet.is_shared &= inlet.main_valve == limits.segments[pump.feeder].onward_valve
        joins = plan.is_on and plan.is_joining
        scratch.inflows[pump.segment].side_rate = plan.rate if joins else 0.0
        scratch.inflows[pump.segment].min_side_rate = pump.min_rate if joins else 0.0
        plan.moved_before = state.segments[pump.segment].moved
        plan.plug_end = inf
        if plan.is_on and plan.plug != NONE:
            if entering(state, pump.segment).product != plan.plug:
                start_batch(limits, state, scratch, source_index, plan.plug, plan.plug_row)
            plan.plug_end = plan.moved_before + plan.plug_volume
            plan.planned = plan.plug_volume
            continue
        if plan.is_on and plan.starts_batch:
            start_batch(limits, state, scratch, source_index, plan.product, plan.row)
        plan.planned = planned_volume(limits, state, instructions, source_index)


@inlined
def pumped_in_slot(limits: Limits, state: State, scratch: Scratch, source_index: int) -> float:
    """Return what a running source has pumped since the slot began, any plug included."""
    moved = state.segments[limits.sources[source_index].segment].moved
    return moved - scratch.plans[source_index].moved_before


@inlined
def source_behind(limits: Limits, scratch: Scratch, segment_index: int) -> int:
    """Return the running source that moves a segment, if any does."""
    while segment_index != NONE:
        pipe = limits.segments[segment_index]
        if pipe.source != NONE and scratch.plans[pipe.source].is_on:
            return pipe.source
        segment_index = pipe.feeder
    return NONE


@inlined
def _waiting_source(limits: Limits, scratch: Scratch, station: int) -> int:
    """Return the source at a station, if it is waiting for an interface at which to start."""
    onward_valve = limits.segments[station].onward_valve
    if onward_valve == NONE:
        return NONE
    source_index = limits.segments[limits.valves[onward_valve].outlet].source
    is_waiting = source_index != NONE and scratch.plans[source_index].is_waiting
    return source_index if is_waiting else NONE


@inlined
def min_remainder(limits: Limits, state: State, scratch: Scratch, station: int) -> float:
    """Return the least of a batch that a slot should leave to come at a station, if it leaves any.

    Less could not be taken in the next slot (rule 9). Where a source is waiting for the batch's
    end, the remainder must also be enough for the source upstream to pump in a slot.
    """
    remainder = limits.valves[state.segments[station].main_valve].min_slot_volume
    is_awaited = _waiting_source(limits, scratch, station) != NONE
    if is_awaited and state.valves[limits.segments[station].onward_valve].taken > 0:
        upstream = source_behind(limits, scratch, station)
        if upstream != NONE and scratch.plans[upstream].attempts <= MAX_LANDINGS:
            return max(remainder, limits.sources[upstream].min_rate * limits.slot_hours)
    return remainder


@inlined
def should_land(limits: Limits, state: State, scratch: Scratch, station: int) -> bool:
    """Return whether the interface that has just arrived should rather come at the slot's end."""
    waiting = _waiting_source(limits, scratch, station)
    upstream = source_behind(limits, scratch, station)
    if waiting == NONE or upstream == NONE:
        return False
    min_volume = limits.sources[upstream].min_rate * limits.slot_hours
    is_enough = pumped_in_slot(limits, state, scratch, upstream) >= min_volume - EPSILON
    is_held = arriving(state, station).product != scratch.plans[waiting].product
    return is_held and is_enough and scratch.plans[upstream].attempts < MAX_LANDINGS


@inlined
def _pumps_wrong_volume(limits: Limits, state: State, scratch: Scratch, source_index: int) -> bool:
    """Return whether a source has pumped too much, or left a rest that fills no whole slots."""
    pump = limits.sources[source_index]
    plan = scratch.plans[source_index]
    pumped = pumped_in_slot(limits, state, scratch, source_index)
    lot = entering(state, pump.segment)
    if pumped > plan.max_volume + EPSILON or plan.plug_end < inf:
        return True
    if room_in_batch(limits, state, lot.batch, lot.product) < -EPSILON:
        return True
    fixed_left = state.sources[source_index].fixed_left - (pumped - plan.plug_volume)
    if not EPSILON < fixed_left < inf:
        return False
    slots = ceil((fixed_left - EPSILON) / (pump.max_rate * limits.slot_hours))
    return bool(fixed_left < slots * pump.min_rate * limits.slot_hours - EPSILON)


@inlined
def is_below_slot_minimum(limits: Limits, state: State, scratch: Scratch, valve_index: int) -> bool:
    """Return whether a valve has taken some of the arriving batch in this slot, but too little."""
    in_slot = state.valves[valve_index].taken - scratch.options[valve_index].taken_before
    return EPSILON < in_slot < limits.valves[valve_index].min_slot_volume - EPSILON


@inlined
def end_slot(limits: Limits, state: State, scratch: Scratch, station: int) -> bool:
    """Close the slot at one segment. Return False if it breaks a rule or leaves no way on."""
    pipe = limits.segments[station]
    segment = state.segments[station]
    if pipe.source != NONE and scratch.plans[pipe.source].is_on:
        pumped = pumped_in_slot(limits, state, scratch, pipe.source)
        segment.injected += pumped - scratch.plans[pipe.source].plug_volume
        if _pumps_wrong_volume(limits, state, scratch, pipe.source):
            return False
    if pipe.has_slot_minimum:
        for valve_index in range(pipe.depot_valve, pipe.valves_end):
            if is_below_slot_minimum(limits, state, scratch, valve_index):
                return False
    taken_before = scratch.options[segment.main_valve].taken_before
    has_moved = segment.rate > 0 or state.valves[segment.main_valve].taken > taken_before
    remainder = segment.batch_end - segment.moved
    return not (has_moved and remainder < min_remainder(limits, state, scratch, station) - EPSILON)

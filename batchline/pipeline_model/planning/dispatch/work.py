"""Counts the control room's work while the line is dispatched, and rounds volumes to whole lots.

The tasks are those of `objective/workload.py`, and each adds so many actions to `Tally.handling`.
On a line without aims they all count for nothing. Trickles need no count, since no valve or pump is
allowed a rate that low.
"""

from __future__ import annotations

from math import inf

from batchline.pipeline_model.planning.compiled import inlined
from batchline.pipeline_model.planning.dispatch.limits import NONE, Limits
from batchline.pipeline_model.planning.dispatch.scratch import Scratch
from batchline.pipeline_model.planning.dispatch.state import State, ValveState

SAME_RATE = 1e-7  # as a share of the rate


@inlined
def in_whole_lots(limits: Limits, volume: float) -> float:
    """Return the nearest multiple of the lot size, or the volume itself if there is no lot size."""
    lot_size = limits.control_room[0].lot_size
    return round(volume / lot_size) * lot_size if lot_size else volume


@inlined
def _is_odd(limits: Limits, volume: float) -> bool:
    return abs(in_whole_lots(limits, volume) - volume) > limits.control_room[0].lot_tolerance


@inlined
def pumped_into_batch(limits: Limits, state: State, segment_index: int) -> float:
    """Return what a segment's source has pumped into its last batch, earlier days included."""
    segment = state.segments[segment_index]
    is_opening = segment_index == 0 and segment.tail == limits.segments[0].opening_tail
    return segment.injected + (limits.opening_pumped if is_opening else 0.0)


@inlined
def note_batch_end(limits: Limits, state: State, segment_index: int, product: int) -> None:
    """Count an odd batch, if that is what a source has pumped into the lot that has just ended."""
    is_plug = segment_index == 0 and limits.products[product].plug_volume > 0
    has_own_size = is_plug or limits.products[product].is_segregated
    if not has_own_size and _is_odd(limits, pumped_into_batch(limits, state, segment_index)):
        state.tally[0].handling += limits.control_room[0].odd_batch


@inlined
def note_starts_and_stops(state: State, scratch: Scratch) -> None:
    """Note, as a step begins, whether any source starts or stops."""
    state.tally[0].has_pump_changed = False
    for source_index in range(len(state.sources)):
        source = state.sources[source_index]
        if source.is_running != scratch.plans[source_index].is_on:
            state.tally[0].has_pump_changed = True
            source.is_running = False


@inlined
def note_pump_rate(limits: Limits, state: State, source_index: int, rate: float) -> None:
    """Count, and pay for, any change in the rate of a source that is on."""
    control_room = limits.control_room[0]
    source = state.sources[source_index]
    tally = state.tally[0]
    change = abs(rate - source.last_rate)
    if source.is_running:
        if change > limits.paid_rate_change * source.last_rate:
            tally.cost += limits.rate_change_cost
        if change > control_room.noticeable_change * source.last_rate:
            tally.has_pump_changed = True
            tally.handling += control_room.pump_change
            source.rate_changes += 1
    source.is_running = True
    if change > SAME_RATE * rate:
        tally.handling += 1  # however small it is, so that ties go to the steadier plan
        source.last_rate = rate


@inlined
def _end_opening(limits: Limits, state: State, valve: ValveState, now: float) -> None:
    """Count a dribble, if a valve has been open for too short a time."""
    if 0 < now - valve.opened_at < limits.control_room[0].min_opening_hours:
        state.tally[0].handling += limits.control_room[0].dribble
    valve.opened_at = inf


@inlined
def note_valve_rates(limits: Limits, state: State, station: int, now: float) -> None:
    """Count what has just been done to a station's depot valve, and to those of its branches."""
    control_room = limits.control_room[0]
    pipe = limits.segments[station]
    for valve_index in range(pipe.depot_valve, pipe.valves_end):
        valve = state.valves[valve_index]
        if valve_index == pipe.onward_valve:
            continue
        if valve.rate == 0:
            _end_opening(limits, state, valve, now)
        else:
            valve.opened_at = min(valve.opened_at, now)
            noticeable = control_room.noticeable_change * valve.last_rate
            is_changed = valve.last_rate > 0 and abs(valve.rate - valve.last_rate) > noticeable
            is_end = valve_index == pipe.depot_valve and pipe.onward_valve == NONE
            if is_changed and not (is_end or state.tally[0].has_pump_changed):
                state.tally[0].handling += control_room.valve_change
        valve.last_rate = valve.rate


@inlined
def note_batch_gone_by(limits: Limits, state: State, station: int, now: float) -> None:
    """Count the dribbles and any odd parcel of the batch that has just left a station."""
    pipe = limits.segments[station]
    for valve_index in range(pipe.depot_valve, pipe.valves_end):
        _end_opening(limits, state, state.valves[valve_index], now)
    if pipe.onward_valve != NONE and _is_odd(limits, state.valves[pipe.depot_valve].taken):
        state.tally[0].handling += limits.control_room[0].odd_parcel


@inlined
def note_horizon_end(limits: Limits, state: State, now: float) -> None:
    """Count the pumps' changes beyond their allowance, and the openings that end up cut short."""
    control_room = limits.control_room[0]
    for source in state.sources:
        excess = max(source.rate_changes - control_room.max_pump_changes, 0)
        state.tally[0].handling += excess * control_room.excess_pump_change
    for valve in state.valves:
        if valve.opened_at < now:
            _end_opening(limits, state, valve, now)
            valve.opened_at = -inf  # it stays open, and has been judged

"""Runs the line through one slot, from one event to the next.

Between two events every rate is constant, and that stretch is one *step*. An event is anything that
can change what a valve may do or wants: an interface or the edge of its transmix arrives, a share
or a minimum is reached, a tank is full, or a plug ends. Only the stations that an event concerns
are looked at again. Each function that can fail returns the segment at fault, or NONE.
"""

from __future__ import annotations

from math import inf

from batchline.pipeline_model.planning.compiled import clamp, compiled, inlined
from batchline.pipeline_model.planning.dispatch.batches import finish_plug
from batchline.pipeline_model.planning.dispatch.boundaries import (
    begin_slot,
    end_slot,
    is_below_slot_minimum,
    pumped_in_slot,
    should_land,
)
from batchline.pipeline_model.planning.dispatch.limits import EPSILON, NONE, SIZE_TOLERANCE, Limits
from batchline.pipeline_model.planning.dispatch.lots import arriving, enter, entering, place_marks
from batchline.pipeline_model.planning.dispatch.pumps import planned_volume
from batchline.pipeline_model.planning.dispatch.ranges import update_ranges
from batchline.pipeline_model.planning.dispatch.scratch import Scratch
from batchline.pipeline_model.planning.dispatch.sharing import (
    adjust_shares,
    cut_to_whole_lots,
    share_out,
    still_to_come,
)
from batchline.pipeline_model.planning.dispatch.splitting import (
    choose_valves,
    hours_to_event,
    set_rates,
)
from batchline.pipeline_model.planning.dispatch.state import State
from batchline.pipeline_model.planning.dispatch.valves import review_valves
from batchline.pipeline_model.planning.dispatch.work import (
    note_batch_gone_by,
    note_pump_rate,
    note_starts_and_stops,
    note_valve_rates,
    pumped_into_batch,
)
from batchline.pipeline_model.planning.forecast import Forecast
from batchline.pipeline_model.planning.instructions import Instructions

INSTANT = 1e-9  # hours: an event so near the slot's end is at it
TOGETHER = 1e-4  # hours: events so close are looked at together
MAX_STEPS = 40  # in one slot, for each segment. A slot that needs more has failed.


@inlined
def _review_stations(
    limits: Limits,
    state: State,
    scratch: Scratch,
    forecast: Forecast,
    instructions: Instructions,
    slot: int,
    now: float,
) -> None:
    """From the origin down, share the batches that have arrived and see what the valves may do."""
    for station in range(len(limits.segments)):
        inflow = scratch.inflows[station]
        if inflow.needs_review or limits.segments[station].has_slot_minimum:
            place_marks(limits, state, station)
            to_come = still_to_come(limits, state, scratch, station)
            is_shared = state.segments[station].is_shared
            if not (is_shared and adjust_shares(limits, state, station, to_come)):
                share_out(limits, state, scratch, forecast, instructions, station, slot)
            cut_to_whole_lots(limits, state, station, slot)
            review_valves(limits, state, scratch, station, slot, now, to_come)
            inflow.needs_review = False
            inflow.needs_setting = True


@inlined
def _find_ranges(limits: Limits, state: State, scratch: Scratch, slot: int) -> None:
    """From the ends up, work out the rates that each segment can take."""
    for station in range(len(limits.segments) - 1, -1, -1):
        if scratch.inflows[station].needs_setting:
            max_draw = limits.max_draw[slot, station, arriving(state, station).product]
            has_changed = update_ranges(limits, state, scratch, station, max_draw)
            feeder = limits.segments[station].feeder
            if has_changed and feeder != NONE:
                scratch.inflows[feeder].needs_setting = True


@inlined
def _passing_rate(limits: Limits, state: State, segment_index: int) -> float:
    """Return the rate that comes into a segment from upstream."""
    inlet_valve = limits.segments[segment_index].inlet_valve
    return 0.0 if inlet_valve == NONE else state.valves[inlet_valve].rate


@inlined
def _pump_rate(limits: Limits, scratch: Scratch, source_index: int, passing: float) -> float:
    """Return the rate nearest to a source's aim that the line can take, or 0 if there is none."""
    pump = limits.sources[source_index]
    plan = scratch.plans[source_index]
    inflow = scratch.inflows[pump.segment]
    min_rate = max(pump.min_rate, inflow.min_wanted - passing)
    max_rate = min(plan.max_rate, inflow.max_wanted - passing)
    if min_rate <= max_rate + EPSILON:
        return clamp(plan.rate, min_rate, max_rate)
    min_rate = max(pump.min_rate, inflow.min_rate - passing)
    max_rate = min(plan.max_rate, inflow.max_rate - passing)
    if min_rate > max_rate + EPSILON:
        return 0.0
    # Some valve has to take more than its share, so pump little if that keeps the excess small.
    is_too_fast = 0 < inflow.max_wanted < min_rate + passing
    return min_rate if is_too_fast else clamp(plan.rate, min_rate, max_rate)


@inlined
def _rate_for_whole_lots(
    limits: Limits, state: State, scratch: Scratch, source_index: int, rate: float, hours: float
) -> float:
    """Return the rate for the last hours of a batch, lowered a little if that makes it round.

    That is needed where the line has held the source back, so that it cannot pump what was planned.
    """
    pump = limits.sources[source_index]
    control_room = limits.control_room[0]
    whole = pumped_into_batch(limits, state, pump.segment) + rate * hours
    whole += pumped_in_slot(limits, state, scratch, source_index)
    excess = (whole + SIZE_TOLERANCE) % control_room.lot_size - SIZE_TOLERANCE
    lower = rate - excess / hours
    min_rate = max(pump.min_rate, (1 - control_room.noticeable_change) * rate)
    min_rate = max(min_rate, scratch.inflows[pump.segment].min_wanted)
    return lower if excess > SIZE_TOLERANCE and lower >= min_rate else rate


@inlined
def _change_flow(limits: Limits, state: State, segment_index: int, rate: float, now: float) -> None:
    """Change a segment's rate and its power, and note a restart."""
    segment = state.segments[segment_index]
    piece_index = 0
    while rate > limits.power[segment_index, piece_index].max_flow:
        piece_index += 1
    piece = limits.power[segment_index, piece_index]
    segment.kilowatts = piece.intercept + piece.slope * rate
    if rate == 0:
        segment.stopped_at = now
    elif segment.rate == 0 and now - segment.stopped_at >= limits.shortest_break:
        segment.is_restart_unpaid = True
        segment.started_at = now
        segment.started_with = segment.moved
    segment.rate = rate


@inlined
def _set_station(limits: Limits, state: State, scratch: Scratch, station: int, now: float) -> bool:
    """Set a station's valves for its inflow. Return False if no setting is valid."""
    pipe = limits.segments[station]
    inflow = scratch.inflows[station]
    depot = state.valves[pipe.depot_valve]
    was_drawing = depot.rate > 0
    is_moving = state.segments[station].rate > 0
    chosen = choose_valves(limits, state, scratch, station) if is_moving else 0
    if is_moving and not chosen:
        return False
    set_rates(limits, state, scratch, station, chosen)
    note_valve_rates(limits, state, station, now)
    if was_drawing and depot.rate == 0:
        depot.closed_at = now
    elif depot.rate > 0 and not was_drawing and now - depot.closed_at >= limits.shortest_break:
        depot.opened_with = depot.taken
    lot = arriving(state, station)
    for valve_index in range(pipe.depot_valve, pipe.valves_end):
        valve = state.valves[valve_index]
        outlet = limits.valves[valve_index].outlet
        if valve.rate == 0:
            continue
        if valve.taken == 0 and scratch.options[valve_index].last_chance < inf:
            inflow.needs_review = True  # it begins the batch, and is owed its minimum from now on
        if outlet != NONE and entering(state, outlet).batch != lot.batch:
            enter(limits, state, scratch, outlet, lot.batch, lot.product, lot.row, valve.minimum)
    inflow.next_event = now + hours_to_event(limits, state, scratch, station) if chosen else inf
    inflow.needs_setting = False
    return True


@inlined
def _set_line(
    limits: Limits, state: State, scratch: Scratch, now: float, end: float
) -> tuple[int, float]:
    """From the origin down, set the pumps and the valves. Return any fault, and the next event."""
    until = end
    note_starts_and_stops(state, scratch)
    for station in range(len(limits.segments)):
        source_index = limits.segments[station].source
        inflow = scratch.inflows[station]
        rate = _passing_rate(limits, state, station)
        if source_index != NONE and scratch.plans[source_index].is_on:
            pump_rate = _pump_rate(limits, scratch, source_index, rate)
            if pump_rate == 0:
                return station, now
            if scratch.plans[source_index].ends_round_batch:
                pump_rate = _rate_for_whole_lots(
                    limits, state, scratch, source_index, pump_rate, end - now
                )
            note_pump_rate(limits, state, source_index, pump_rate)
            rate += pump_rate
            plug_left = scratch.plans[source_index].plug_end - state.segments[station].moved
            until = min(until, now + plug_left / rate)
        if rate != state.segments[station].rate:
            _change_flow(limits, state, station, rate, now)
            inflow.needs_setting = True
        if inflow.needs_setting and not _set_station(limits, state, scratch, station, now):
            return station, now
        until = min(until, inflow.next_event)
    return NONE, end if until > end - INSTANT else until


@inlined
def _write_step(limits: Limits, state: State, scratch: Scratch, start: float, end: float) -> None:
    """Log the rate and the batch of every valve and source."""
    log = scratch.log
    step = state.tally[0].steps
    log.hours[step, 0] = start
    log.hours[step, 1] = end
    for station in range(len(limits.segments)):
        pipe = limits.segments[station]
        segment = state.segments[station]
        for valve_index in range(pipe.depot_valve, pipe.valves_end):
            log.rates[step, valve_index] = state.valves[valve_index].rate
            log.batches[step, valve_index] = arriving(state, station).batch
            log.products[step, valve_index] = arriving(state, station).product
            log.notes[step, valve_index] = segment.is_mixed
        if pipe.source != NONE:
            column = len(limits.valves) + pipe.source
            log.rates[step, column] = segment.rate - _passing_rate(limits, state, station)
            log.batches[step, column] = entering(state, station).batch
            log.products[step, column] = entering(state, station).product
            log.notes[step, column] = state.sources[pipe.source].run_index


@inlined
def _move(limits: Limits, state: State, scratch: Scratch, station: int, hours: float) -> None:
    """Move a segment on at its present rates, and deliver what its depot draws."""
    pipe = limits.segments[station]
    segment = state.segments[station]
    segment.moved += segment.rate * hours
    if scratch.inflows[station].side_rate:
        scratch.plans[pipe.source].moved_before += _passing_rate(limits, state, station) * hours
    for valve_index in range(pipe.depot_valve, pipe.valves_end):
        valve = state.valves[valve_index]
        valve.taken += valve.rate * hours
        valve.owed = max(valve.owed - valve.rate * hours, 0.0)
    if segment.is_mixed:
        return
    drawn = state.valves[pipe.depot_valve].rate * hours
    if drawn > 0:
        product = arriving(state, station).product
        state.totals[station, product] += drawn
        surplus = state.totals[station, product] - limits.surplus_level[station, product]
        state.tally[0].cost += clamp(surplus, 0.0, drawn) * limits.surplus_price
    if pipe.onward_valve == NONE or state.valves[pipe.onward_valve].rate != segment.rate:
        segment.drawn_to = segment.moved


@inlined
def _pay_for_work(limits: Limits, state: State, station: int, now: float) -> None:
    """Pay for a restart or a delivery, once it is more than a flicker between two events."""
    segment = state.segments[station]
    tally = state.tally[0]
    if segment.is_restart_unpaid and (
        now - segment.started_at >= limits.shortest_break
        or segment.moved - segment.started_with > limits.tolerance
    ):
        segment.is_restart_unpaid = False
        tally.cost += limits.restart_cost
        tally.handling += 1
    depot = state.valves[limits.segments[station].depot_valve]
    if depot.taken - depot.opened_with > limits.tolerance:
        depot.opened_with = inf
        tally.cost += limits.delivery_cost
        tally.handling += 1


@inlined
def _turn_to_next_batch(
    limits: Limits, state: State, scratch: Scratch, station: int, slot: int, now: float
) -> bool:
    """Turn a station to the next batch. Return False if the last one has left a minimum unmet."""
    pipe = limits.segments[station]
    segment = state.segments[station]
    depot = state.valves[pipe.depot_valve]
    if 0 < depot.taken < depot.minimum - SIZE_TOLERANCE:
        return False
    note_batch_gone_by(limits, state, station, now)
    arriving(state, station).drawn = depot.taken
    for valve_index in range(pipe.depot_valve, pipe.valves_end):
        valve = state.valves[valve_index]
        options = scratch.options[valve_index]
        if is_below_slot_minimum(limits, state, scratch, valve_index):
            return False
        if valve_index != pipe.depot_valve:  # max_transfer is for all batches together
            options.slot_room -= valve.taken - options.taken_before
        options.taken_before = 0.0
        valve.rate = 0.0
        valve.taken = 0.0
        valve.closed_at = -inf
        valve.is_begun = False
    segment.head += 1
    segment.is_shared = False
    segment.batch_end = inf
    arriving(state, station).arrived = slot
    return True


@inlined
def _advance(
    limits: Limits, state: State, scratch: Scratch, slot: int, now: float, until: float
) -> int:
    """Move the line on to an event, and turn each station whose batch has ended to the next."""
    for station in range(len(limits.segments)):
        segment = state.segments[station]
        if segment.rate > 0:
            _move(limits, state, scratch, station, until - now)
            energy = segment.kilowatts * (until - now)
            state.tally[0].cost += energy * limits.power_price[slot, station]
            _pay_for_work(limits, state, station, until)
    is_slot_over = until == (slot + 1) * limits.slot_hours
    for station in range(len(limits.segments)):
        segment = state.segments[station]
        inflow = scratch.inflows[station]
        inflow.needs_review |= inflow.next_event <= until + TOGETHER
        if segment.moved > segment.batch_end - EPSILON:
            inflow.needs_review = True
            if not _turn_to_next_batch(limits, state, scratch, station, slot, until):
                return station
            if not is_slot_over and should_land(limits, state, scratch, station):
                return station
    if is_slot_over:
        for station in range(len(limits.segments)):
            if not end_slot(limits, state, scratch, station):
                return station
    return NONE


@compiled
def run_slot(
    limits: Limits,
    state: State,
    scratch: Scratch,
    forecast: Forecast,
    instructions: Instructions,
    slot: int,
) -> int:
    """Run the sources that are on for one slot. Return a segment at which that fails, if any."""
    now = slot * limits.slot_hours
    end = (slot + 1) * limits.slot_hours
    origin = scratch.plans[0]
    begin_slot(limits, state, scratch, instructions, slot)
    for _ in range(MAX_STEPS * len(limits.segments)):
        _review_stations(limits, state, scratch, forecast, instructions, slot, now)
        _find_ranges(limits, state, scratch, slot)
        fault, until = _set_line(limits, state, scratch, now, end)
        if fault != NONE:
            return fault
        if len(scratch.log.hours) > state.tally[0].steps:
            _write_step(limits, state, scratch, now, until)
        state.tally[0].steps += 1
        fault = _advance(limits, state, scratch, slot, now, until)
        if fault != NONE or until == end:
            return fault
        if state.segments[0].moved > origin.plug_end - EPSILON:
            if not finish_plug(limits, state, scratch):
                return 0
            origin.planned = origin.plug_volume + planned_volume(limits, state, instructions, 0)
        now = until
    return 0

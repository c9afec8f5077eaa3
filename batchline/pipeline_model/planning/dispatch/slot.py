"""Runs the line through one slot, from one event to the next."""

from __future__ import annotations

from math import inf
from typing import NamedTuple

from batchline.pipeline_model.arrays import Flags, Floats, Ints
from batchline.pipeline_model.planning.compiled import Table, clamp, compiled, inlined
from batchline.pipeline_model.planning.dispatch.boundaries import (
    begin_slot,
    breaks_slot_rule,
    should_land,
)
from batchline.pipeline_model.planning.dispatch.cover import Call
from batchline.pipeline_model.planning.dispatch.lots import enter, place_marks
from batchline.pipeline_model.planning.dispatch.pipeline import (
    DUST,
    INSTANT,
    NONE,
    Limits,
    Segment,
    Source,
    State,
)
from batchline.pipeline_model.planning.dispatch.ranges import update_ranges
from batchline.pipeline_model.planning.dispatch.sharing import Quotas, share_out, still_to_come
from batchline.pipeline_model.planning.dispatch.splitting import (
    choose_valves,
    hours_to_event,
    set_rates,
)
from batchline.pipeline_model.planning.dispatch.valves import review_valves, settle_shares
from batchline.pipeline_model.planning.forecast import Forecast
from batchline.pipeline_model.planning.instructions import Instructions

SHORT_BY = 10 * DUST  # a minimum that is missed by less counts as met
TOGETHER = 1e-4  # hours: events so close are looked at together
MOST_STEPS = 40  # in one slot, for each segment
SAME_RATE = 1e-7  # as a share of the rate


class Log(NamedTuple):
    """Each step of a schedule. A column is a valve, or after the valves a source."""

    hours: Floats  # by step: its start and its end
    rates: Floats  # by step and column
    batches: Ints
    products: Ints
    notes: Ints  # for a valve, whether transmix is arriving; for a source, the place of its run


class Scratch(NamedTuple):
    """The dispatcher's working space."""

    calls: Table[Call]  # by segment
    is_free: Flags  # by source and slot
    backup: Ints  # the state's memory at the slot's start
    work: Ints  # one number: the segments looked at so far
    quotas: Quotas
    log: Log  # without rows, nothing is logged


@inlined
def _pump_rate(source: Source, segment: Segment, passing: float) -> float:
    """Return the rate nearest to a source's aim that the line can take, or 0 if there is none."""
    least = max(source.min_rate, segment.wanted_least - passing)
    most = min(source.top_rate, segment.wanted_most - passing)
    if least <= most + DUST:
        return clamp(source.rate, least, most)
    least = max(source.min_rate, segment.least - passing)
    most = min(source.top_rate, segment.most - passing)
    if least > most + DUST:
        return 0.0
    # Some valve has to take more than its share, so pump little if that keeps the excess small.
    is_too_fast = 0 < segment.wanted_most < least + passing
    return least if is_too_fast else clamp(source.rate, least, most)


@inlined
def _kilowatts(limits: Limits, number: int, rate: float) -> float:
    place = 0
    while rate > limits.power[number, place].top_flow:
        place += 1
    piece = limits.power[number, place]
    return piece.intercept + piece.slope * rate


@inlined
def _set_flow(state: State, limits: Limits, number: int, rate: float, now: float) -> None:
    """Change a segment's rate, and note a restart."""
    segment = state.segments[number]
    segment.kilowatts = _kilowatts(limits, number, rate)
    if rate == 0:
        segment.stopped_at = now
    elif segment.rate == 0 and now - segment.stopped_at >= limits.shortest_break:
        segment.restart_due = True
        segment.started_at = now
        segment.started_with = segment.moved
    segment.rate = rate
    segment.is_changed = True


@inlined
def _set_station(state: State, limits: Limits, number: int, now: float) -> bool:
    """Set a station's valves for its inflow. Return False if no setting is valid."""
    segment = state.segments[number]
    depot = state.valves[segment.depot]
    was_drawing = depot.rate > 0
    chosen = choose_valves(state.valves, segment) if segment.rate > 0 else 0
    if segment.rate > 0 and not chosen:
        return False
    set_rates(state.valves, segment, chosen)
    if was_drawing and depot.rate == 0:
        depot.closed_at = now
    elif depot.rate > 0 and not was_drawing and now - depot.closed_at >= limits.shortest_break:
        depot.opened_with = depot.taken
    for index in range(segment.depot, segment.end_valve):
        valve = state.valves[index]
        # A valve that begins a batch owes its minimum from now on.
        segment.is_stale |= valve.rate > 0 and valve.taken == 0 and valve.last_chance < inf
    lot = state.lots[segment.head, number]
    for index in range(segment.depot + 1, segment.end_valve):
        outlet = state.valves[index].outlet
        is_new = state.lots[state.segments[outlet].tail, outlet].batch != lot.batch
        if is_new and state.valves[index].rate > 0:
            enter(state, limits, outlet, lot.batch, lot.product, lot.row)
    segment.next_event = now + hours_to_event(state.valves, segment) if chosen else inf
    segment.is_changed = False
    return True


@inlined
def _passing(state: State, segment: Segment) -> float:
    """Return the rate that comes into a segment from upstream."""
    return 0.0 if segment.inlet == NONE else state.valves[segment.inlet].rate


@inlined
def _inflow(state: State, segment: Segment) -> float:
    """Return the rate that a segment gets, or -1 if its source cannot pump at any."""
    passing = _passing(state, segment)
    if segment.source != NONE and state.sources[segment.source].is_on:
        source = state.sources[segment.source]
        rate = _pump_rate(source, segment, passing)
        if abs(rate - source.last_rate) > SAME_RATE * rate:
            state.tally[0].handling += 1
            source.last_rate = rate
        return rate + passing if rate > 0 else -1.0
    return passing


@inlined
def _move(state: State, number: int, hours: float) -> None:
    """Move a segment on at its present rates."""
    segment = state.segments[number]
    segment.moved += segment.rate * hours
    if segment.joined:
        state.sources[segment.source].moved_before += _passing(state, segment) * hours
    for index in range(segment.depot, segment.end_valve):
        valve = state.valves[index]
        valve.taken += valve.rate * hours
        valve.owed = max(valve.owed - valve.rate * hours, 0.0)
    drawn = state.valves[segment.depot].rate
    if drawn > 0 and not segment.is_mixed:
        state.totals[number, state.lots[segment.head, number].product] += drawn * hours
    is_passed_on = segment.onward != NONE and state.valves[segment.onward].rate == segment.rate
    if not (is_passed_on or segment.is_mixed):
        segment.drawn_to = segment.moved


@inlined
def _pay_for_work(state: State, limits: Limits, segment: Segment, now: float) -> None:
    """Pay for a restart or a delivery once it is more than a flicker between two events."""
    tally = state.tally[0]
    if segment.restart_due and (
        now - segment.started_at >= limits.shortest_break
        or segment.moved - segment.started_with > limits.tolerance
    ):
        segment.restart_due = False
        tally.cost += limits.restart_cost
        tally.handling += 1
    depot = state.valves[segment.depot]
    if depot.taken - depot.opened_with > limits.tolerance:
        depot.opened_with = inf
        tally.cost += limits.delivery_cost
        tally.handling += 1


@inlined
def _next_batch(state: State, number: int, slot: int) -> bool:
    """Turn a station to the next batch. Return False if the last one left a minimum unmet."""
    segment = state.segments[number]
    depot = state.valves[segment.depot]
    if 0 < depot.taken < depot.minimum - SHORT_BY:
        return False
    state.lots[segment.head, number].drawn = depot.taken
    for index in range(segment.depot, segment.end_valve):
        valve = state.valves[index]
        if DUST < valve.taken - valve.taken_before < valve.slot_least - DUST:
            return False
        if index != segment.depot:  # max_transfer is for all batches together
            valve.slot_room -= valve.taken - valve.taken_before
        valve.rate = 0.0
        valve.taken = 0.0
        valve.taken_before = 0.0
        valve.closed_at = -inf
        valve.is_begun = False
    segment.head += 1
    segment.is_shared = False
    segment.batch_end = inf
    state.lots[segment.head, number].arrived = slot
    return True


@inlined
def _write_step(state: State, log: Log, start: float, end: float) -> None:
    step = state.tally[0].steps
    log.hours[step, 0] = start
    log.hours[step, 1] = end
    for number in range(len(state.segments)):
        segment = state.segments[number]
        for index in range(segment.depot, segment.end_valve):
            log.rates[step, index] = state.valves[index].rate
            log.batches[step, index] = state.lots[segment.head, number].batch
            log.products[step, index] = state.lots[segment.head, number].product
            log.notes[step, index] = segment.is_mixed
        if segment.source != NONE:
            column = len(state.valves) + segment.source
            log.rates[step, column] = segment.rate - _passing(state, segment)
            log.batches[step, column] = state.lots[segment.tail, number].batch
            log.products[step, column] = state.lots[segment.tail, number].product
            log.notes[step, column] = state.sources[segment.source].place


@inlined
def _review_stations(
    state: State,
    limits: Limits,
    forecast: Forecast,
    instructions: Instructions,
    scratch: Scratch,
    slot: int,
    hours_left: float,
) -> None:
    """From the origin down, share the batches that have arrived and see what the valves may do."""
    for number in range(len(state.segments)):
        segment = state.segments[number]
        if segment.is_stale or segment.has_slot_minimum:
            place_marks(state, number)
            to_come = still_to_come(state, number)
            if not (segment.is_shared and settle_shares(state, segment, to_come)):
                calls = scratch.calls
                share_out(
                    state, limits, forecast, instructions, calls, scratch.quotas, number, slot
                )
            review_valves(state, limits, number, slot, hours_left, to_come)
            segment.is_stale = False
            segment.is_changed = True


@inlined
def _find_ranges(state: State, limits: Limits, slot: int) -> None:
    """From the ends up, work out the rates that each segment can take."""
    for number in range(len(state.segments) - 1, -1, -1):
        segment = state.segments[number]
        if segment.is_changed:
            max_draw = limits.max_draw[slot, number, state.lots[segment.head, number].product]
            has_changed = update_ranges(state.segments, state.valves, segment, max_draw)
            if has_changed and segment.feeder != NONE:
                state.segments[segment.feeder].is_changed = True


@inlined
def _set_line(state: State, limits: Limits, now: float, end: float) -> tuple[int, float]:
    """From the origin down, set the pumps and valves. Return any fault, and the next event."""
    until = end
    for number in range(len(state.segments)):
        segment = state.segments[number]
        rate = _inflow(state, segment)
        if rate < 0:
            return number, now
        if rate != segment.rate:
            _set_flow(state, limits, number, rate, now)
        if segment.is_changed and not _set_station(state, limits, number, now):
            return number, now
        until = min(until, segment.next_event)
    return NONE, end if until > end - INSTANT else until


@inlined
def _advance(state: State, limits: Limits, slot: int, now: float, until: float) -> int:
    """Move the line on to an event. Return a segment at which that goes wrong, if any."""
    for number in range(len(state.segments)):
        if state.segments[number].rate > 0:
            _move(state, number, until - now)
            energy = state.segments[number].kilowatts * (until - now)
            state.tally[0].cost += energy * limits.power_price[slot, number]
            _pay_for_work(state, limits, state.segments[number], until)
    is_over = until == (slot + 1) * limits.slot_hours
    for number in range(len(state.segments)):
        segment = state.segments[number]
        segment.is_stale |= segment.next_event <= until + TOGETHER
        if segment.moved > segment.batch_end - DUST:
            segment.is_stale = True
            if not _next_batch(state, number, slot):
                return number
            if not is_over and should_land(state, limits, number):
                return number
    for number in range(len(state.segments) if is_over else 0):
        if breaks_slot_rule(state, limits, number):
            return number
    return NONE


@compiled
def run_slot(
    state: State,
    limits: Limits,
    forecast: Forecast,
    instructions: Instructions,
    scratch: Scratch,
    slot: int,
) -> int:
    """Run the sources that are on for one slot. Return a segment at which that fails, if any."""
    now = slot * limits.slot_hours
    end = (slot + 1) * limits.slot_hours
    begin_slot(state, limits, instructions, slot)
    for _ in range(MOST_STEPS * len(state.segments)):
        scratch.work[0] += len(state.segments)
        _review_stations(state, limits, forecast, instructions, scratch, slot, end - now)
        _find_ranges(state, limits, slot)
        fault, until = _set_line(state, limits, now, end)
        if fault != NONE:
            return fault
        if len(scratch.log.hours) > state.tally[0].steps:
            _write_step(state, scratch.log, now, until)
        state.tally[0].steps += 1
        fault = _advance(state, limits, slot, now, until)
        if fault != NONE or until == end:
            return fault
        now = until
    return 0

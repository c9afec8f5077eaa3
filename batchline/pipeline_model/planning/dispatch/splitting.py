"""Splits the stream that arrives at a station among its valves.

First it chooses which valves to open, as a set of bits with the depot's valve in the lowest. Then
it gives each a rate. Every open valve stays within its range from `ranges`, and the rates add up to
the stream. Within that, a valve keeps the rate that it has for as long as that will finish its
share, so that an operator seldom has to touch it.
"""

from __future__ import annotations

from math import inf

from batchline.pipeline_model.planning.compiled import Table, clamp, compiled, inlined
from batchline.pipeline_model.planning.dispatch.limits import EPSILON, Limits, SegmentLimits
from batchline.pipeline_model.planning.dispatch.scratch import Scratch, ValveOptions
from batchline.pipeline_model.planning.dispatch.state import SegmentState, State, ValveState

RATE_MARGIN = 1.15  # times the rate that would just finish a share, so that it seldom has to rise
EVEN_MARGIN = 1.01  # the same on a line with power curves, where an even flow takes least energy
MIN_STREAM_SHARE = 0.05  # a share that would be drawn more slowly is drawn sooner instead
SLOW_VALVE_MARGIN = 2.0  # times the rate at which a slow valve would just reach its minimum
MAIN_VALVE_SHARE = 0.5  # of its proportion of the stream is kept for the main valve
RATE_TOLERANCE = EPSILON / 100

# Where the control room's work is minded, a valve that has fallen behind keeps its rate while it
# would need less than MAX_ARREARS times that, and less than CATCH_UP_RESERVE of its highest, and
# while its share would still take more than CATCH_UP_SLOTS.
MAX_ARREARS = 1.5
CATCH_UP_RESERVE = 0.85
CATCH_UP_SLOTS = 2
DRIBBLE_MARGIN = 1.2  # times the shortest opening that is no dribble

# The points that a set of open valves scores, the weightiest first.
ALL_WANTED = 64  # the whole stream goes where its batch is wanted
UNWANTED = -16  # a depot or a branch takes a batch that it does not want
WANTED = 8
STAYS_OPEN = 2
IN_TURN = 1  # where they cannot be open together, the depot goes before the line, or as advised


@inlined
def _is_in(chosen: int, pipe: SegmentLimits, valve_index: int) -> bool:
    return bool(chosen >> (valve_index - pipe.depot_valve) & 1)


@inlined
def _score(
    pipe: SegmentLimits,
    segment: SegmentState,
    valves: Table[ValveState],
    all_options: Table[ValveOptions],
    chosen: int,
) -> float:
    """Return how well a set of open valves suits the stream, or minus infinity if it cannot."""
    min_rate = max_rate = min_wanted = max_wanted = 0.0
    score = 0.0
    for valve_index in range(pipe.depot_valve, pipe.valves_end):
        options = all_options[valve_index]
        if not _is_in(chosen, pipe, valve_index):
            if options.must_flow:
                return -inf
            continue
        min_rate += options.min_rate
        max_rate += options.max_rate
        min_wanted += options.min_wanted
        max_wanted += options.max_wanted
        is_main = valve_index == segment.main_valve
        if options.max_wanted > 0:
            score += WANTED
        elif not is_main:
            score += UNWANTED
        goes_first = is_main == segment.draws_last
        if goes_first:
            score += IN_TURN
        if valves[valve_index].rate > 0 and (goes_first or not is_main):
            score += STAYS_OPEN
    if not min_rate - EPSILON <= segment.rate <= max_rate + EPSILON:
        return -inf
    if min_wanted - EPSILON <= segment.rate <= max_wanted + EPSILON:
        score += ALL_WANTED
    return score


@compiled
def _best_subset(
    pipe: SegmentLimits,
    segment: SegmentState,
    valves: Table[ValveState],
    all_options: Table[ValveOptions],
    able: int,
) -> int:
    """Return the best set of open valves among those that are able, or 0 if none will do."""
    best = 0
    best_score = -inf
    chosen = able
    while chosen:
        score = _score(pipe, segment, valves, all_options, chosen)
        if score > best_score:
            best = chosen
            best_score = score
        chosen = (chosen - 1) & able  # the next smaller subset
    return best


@inlined
def choose_valves(limits: Limits, state: State, scratch: Scratch, station: int) -> int:
    """Return the valves to open: all that are willing, if the stream allows."""
    pipe = limits.segments[station]
    segment = state.segments[station]
    willing = able = 0
    min_wanted = max_wanted = 0.0
    for valve_index in range(pipe.depot_valve, pipe.valves_end):
        options = scratch.options[valve_index]
        bit = 1 << (valve_index - pipe.depot_valve)
        if options.max_rate > 0:
            able |= bit
        if options.max_wanted > 0:
            willing |= bit
            min_wanted += options.min_wanted
            max_wanted += options.max_wanted
    if min_wanted - EPSILON <= segment.rate <= max_wanted + EPSILON:
        return willing
    return _best_subset(pipe, segment, state.valves, scratch.options, able)


@inlined
def _steady_rate(
    limits: Limits,
    state: State,
    options: ValveOptions,
    station: int,
    valve_index: int,
    needed: float,
) -> float:
    """Return the rate that a valve already has, or else one that it will be able to hold.

    The stream often speeds up for a while, as depots upstream close. So a valve that falls behind
    keeps its rate for as long as it could still catch up later. With power curves it picks a new
    rate whenever a pump does, which keeps the flow even.
    """
    control_room = limits.control_room[0]
    valve = state.valves[valve_index]
    rate = valve.last_rate
    has_time = valve.share - valve.taken > CATCH_UP_SLOTS * limits.slot_hours * needed
    can_catch_up = needed < min(MAX_ARREARS * rate, CATCH_UP_RESERVE * options.max_wanted)
    is_behind = rate < needed * (1 - EPSILON) and not (has_time and can_catch_up)
    if is_behind or (limits.has_power and state.tally[0].has_pump_changed):
        min_rate = max(MIN_STREAM_SHARE * state.segments[station].rate, options.all_open_rate)
        rate = max(control_room.rate_margin * needed, min_rate)
    if valve.opened_at == inf:  # a small share is drawn slowly enough not to be a dribble
        slowly = (valve.share - valve.taken) / (DRIBBLE_MARGIN * control_room.min_opening_hours)
        rate = min(rate, max(slowly, needed))
    return rate


@inlined
def _preferred_rate(
    limits: Limits, state: State, options: ValveOptions, station: int, valve_index: int, left: float
) -> float:
    """Return the rate that a valve would like, when so much of the batch is left to be shared."""
    segment = state.segments[station]
    valve = state.valves[valve_index]
    needed = segment.rate * max(valve.share - valve.taken, 0.0) / left
    if options.max_stream_ratio < inf:
        return segment.rate
    if valve_index == segment.main_valve:
        gives_way = segment.draw_rate > 0 or limits.control_room[0].is_minded
        return max(options.all_open_rate, 0.0 if gives_way else MAIN_VALVE_SHARE * needed)
    is_depot = valve_index == limits.segments[station].depot_valve
    if is_depot:
        needed = max(needed, options.deadline_rate)
    if limits.valves[valve_index].stretch > 1:
        owed = valve.owed if valve.taken else valve.minimum
        needed = max(needed, SLOW_VALVE_MARGIN * segment.rate * owed / left)
    if is_depot and segment.draw_rate >= needed:
        return segment.draw_rate
    if limits.control_room[0].is_minded:
        return _steady_rate(limits, state, options, station, valve_index, needed)
    if limits.has_power:
        return max(EVEN_MARGIN * needed, options.all_open_rate)
    if valve.rate >= needed:
        return valve.rate
    return max(RATE_MARGIN * needed, MIN_STREAM_SHARE * segment.rate, options.all_open_rate)


@inlined
def _absorb(valve: ValveState, options: ValveOptions, rest: float, willingly: bool) -> float:
    """Move as much of an excess or a lack into an open valve as it can take. Return the rest."""
    before = valve.rate
    if before == 0 or abs(rest) <= RATE_TOLERANCE:
        return rest
    if not willingly:
        valve.rate = clamp(before + rest, options.min_rate, options.max_rate)
    elif options.max_wanted > 0:
        valve.rate = clamp(before + rest, options.min_wanted, options.max_wanted)
    return rest - (valve.rate - before)


@inlined
def _spread(
    limits: Limits, state: State, scratch: Scratch, station: int, rest: float, willingly: bool
) -> float:
    """Give an excess to the main valve first, or take a lack from it last. Return the rest.

    Nothing is taken from a valve that has to hurry.
    """
    pipe = limits.segments[station]
    main_valve = state.segments[station].main_valve
    if rest > 0:
        rest = _absorb(state.valves[main_valve], scratch.options[main_valve], rest, willingly)
    for valve_index in range(pipe.depot_valve, pipe.valves_end):
        options = scratch.options[valve_index]
        if valve_index != main_valve and (rest > 0 or options.max_stream_ratio == inf):
            rest = _absorb(state.valves[valve_index], options, rest, willingly)
    if rest < 0 and scratch.options[main_valve].max_stream_ratio == inf:
        rest = _absorb(state.valves[main_valve], scratch.options[main_valve], rest, willingly)
    return rest


@inlined
def set_rates(limits: Limits, state: State, scratch: Scratch, station: int, chosen: int) -> None:
    """Give the chosen valves rates within their ranges that add up to the stream."""
    pipe = limits.segments[station]
    segment = state.segments[station]
    if not chosen & (chosen - 1):  # at most one valve is open
        for valve_index in range(pipe.depot_valve, pipe.valves_end):
            is_open = _is_in(chosen, pipe, valve_index)
            state.valves[valve_index].rate = segment.rate if is_open else 0.0
        return
    left = EPSILON
    for valve_index in range(pipe.depot_valve, pipe.valves_end):
        left += max(state.valves[valve_index].share - state.valves[valve_index].taken, 0.0)
    left = max(min(left, segment.clean_end - segment.moved), EPSILON)
    rest = segment.rate
    for valve_index in range(pipe.depot_valve, pipe.valves_end):
        valve = state.valves[valve_index]
        options = scratch.options[valve_index]
        if not _is_in(chosen, pipe, valve_index):
            valve.rate = 0.0
        elif options.max_wanted > 0:
            preferred = _preferred_rate(limits, state, options, station, valve_index, left)
            valve.rate = clamp(preferred, options.min_wanted, options.max_wanted)
        else:
            valve.rate = options.min_rate
        rest -= valve.rate
    rest = _spread(limits, state, scratch, station, rest, True)
    if abs(rest) > RATE_TOLERANCE:
        rest = _spread(limits, state, scratch, station, rest, False)
        for valve_index in range(pipe.depot_valve, pipe.valves_end):  # last, those that must hurry
            rest = _absorb(state.valves[valve_index], scratch.options[valve_index], rest, False)


@inlined
def hours_to_event(limits: Limits, state: State, scratch: Scratch, station: int) -> float:
    """Return how long a station can go on at its present rates."""
    pipe = limits.segments[station]
    segment = state.segments[station]
    hours = (segment.next_mark - segment.moved) / segment.rate
    clean = segment.clean_end - segment.moved
    for valve_index in range(pipe.depot_valve, pipe.valves_end):
        valve = state.valves[valve_index]
        options = scratch.options[valve_index]
        if valve.rate > 0:
            hours = min(hours, (options.next_mark - valve.taken) / valve.rate)
        # A valve that is falling behind has to hurry, or the others to stop, at the last moment at
        # which it can still reach its minimum.
        owed = valve.owed
        if valve.taken == 0 and valve.rate > 0 and options.last_chance < inf:
            owed = valve.minimum
        if owed > 0 and valve.rate * clean < owed * segment.rate:
            stretch = limits.valves[valve_index].stretch
            if clean - owed * stretch <= EPSILON:
                stretch = 1.0
            spare = clean - owed * stretch
            if spare > EPSILON:
                hours = min(hours, spare / (segment.rate - stretch * valve.rate))
    return max(hours, 0.0)

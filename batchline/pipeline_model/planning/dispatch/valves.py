"""What each valve of a station may do at this instant, and what it wants to."""

from __future__ import annotations

from math import inf

from batchline.pipeline_model.planning.compiled import inlined
from batchline.pipeline_model.planning.dispatch.lots import may_follow, still_needed, volume_of
from batchline.pipeline_model.planning.dispatch.pipeline import (
    CRUMB,
    DUST,
    NONE,
    Limits,
    Segment,
    State,
    Valve,
)

RESHARE = 0.02  # of what is to come of a batch: an error this large calls for new shares
WORTH_A_VALVE = 2e-4  # none is opened for less
PUSHED_ON = 2.0  # the depots along a branch take about as much again as its end
WORTH_OPENING = 0.5  # of what is left of its share: a depot waits until it has so much room


@inlined
def settle_shares(state: State, segment: Segment, to_come: float) -> bool:
    """Let the main valve absorb a small error in the shares. Return False if it is large."""
    if segment.end_valve == segment.depot + 1:
        return True
    error = to_come
    for index in range(segment.depot, segment.end_valve):
        valve = state.valves[index]
        error -= max(valve.share - valve.taken, 0.0)
    if abs(error) > RESHARE * to_come + DUST:
        return False
    main = state.valves[segment.main]
    main.share = max(main.share, main.taken) + error
    return True


@inlined
def _is_held_back(state: State, outlet: int, batch: int, product: int) -> bool:
    """Return whether a source keeps a batch out of its segment: it pumps, or is about to."""
    segment = state.segments[outlet]
    if segment.source == NONE:
        return False
    source = state.sources[segment.source]
    is_next = state.lots[segment.tail, outlet].batch != batch
    if source.is_on:
        return is_next or not source.is_joining
    return source.is_waiting and is_next and product != source.product


@inlined
def _depot_room(state: State, limits: Limits, number: int, slot: int) -> float:
    """Return how much of what is arriving the depot may take in this slot."""
    segment = state.segments[number]
    product = state.lots[segment.head, number].product
    if limits.max_draw[slot, number, product] == 0:
        return 0.0
    room = float(limits.room[slot, number, product] - state.totals[number, product])
    if segment.is_mixed:
        return segment.mark - segment.moved + max(room, CRUMB) if segment.cuts_transmix else 0.0
    return room


@inlined
def _is_outlet_open(state: State, limits: Limits, number: int, index: int) -> bool:
    """Return whether what is arriving may go into a segment that leaves the station."""
    segment = state.segments[number]
    valve = state.valves[index]
    lot = state.lots[segment.head, number]
    if segment.is_mixed and index != segment.onward:
        return False
    if _is_held_back(state, valve.outlet, lot.batch, lot.product):
        return False
    if state.lots[state.segments[valve.outlet].tail, valve.outlet].batch == lot.batch:
        return True
    return valve.share > DUST and may_follow(state, limits, valve.outlet, lot.batch, lot.product)


@inlined
def _pushable(state: State, limits: Limits, branch: int, slot: int) -> float:
    """Return how much may go into a branch before its end meets a batch that does not fit."""
    number = branch
    while state.segments[number].onward != NONE:
        number = state.valves[state.segments[number].onward].outlet
    end = state.segments[number]
    volume = 0.0
    for place in range(end.head, end.tail + 1):
        product = state.lots[place, number].product
        room = max(limits.room[slot, number, product] - state.totals[number, product], 0.0)
        if room < volume_of(state, number, place):
            return volume + room
        volume += volume_of(state, number, place)
    return inf


@inlined
def _is_committed(segment: Segment, valve: Valve, index: int) -> bool:
    """Return whether a valve has begun the arriving batch, or is the way on that it must take."""
    return valve.is_begun or valve.taken > 0 or index == segment.main == segment.onward


@inlined
def _note_debts(
    state: State, limits: Limits, segment: Segment, clean: float, tail_mix: float
) -> float:
    """Note what each valve still needs of the clean product to reach its minimums, and add up."""
    total = 0.0
    for index in range(segment.depot, segment.end_valve):
        valve = state.valves[index]
        in_slot = valve.taken - valve.taken_before
        valve.is_bound = 0 < in_slot < valve.slot_least - DUST
        # A tail that is too short for a later slot has to go in this one.
        is_last = segment.batch_end - segment.moved < valve.slot_least - DUST
        valve.is_bound |= is_last and in_slot > 0 and index == segment.main
        valve.pace = inf
        owed = 0.0
        if _is_committed(segment, valve, index):
            owed = valve.minimum - valve.taken
        if valve.taken > 0 and valve.outlet != NONE:
            owed = max(owed, still_needed(state, limits, valve.outlet))
        if valve.is_bound or (tail_mix > 0 and index == segment.main):
            owed = max(owed, valve.slot_least - in_slot)
        if index == segment.onward or (index == segment.depot == segment.main):
            owed -= tail_mix
        valve.owed = owed if owed > 5 * DUST else 0.0
        total += valve.owed
        is_tight = valve.stretch > 1 and valve.owed * valve.stretch > clean - DUST
        if valve.owed and is_tight and not segment.is_mixed:
            valve.is_bound = True
            valve.pace = max(clean / valve.owed, 1.0)
    return total


@inlined
def _apply_sizes(valve: Valve, room: float, free: float, hours_left: float) -> None:
    """Keep a valve shut unless it can reach its minimums, with so much room and product."""
    in_slot = valve.taken - valve.taken_before
    room = min(room, valve.slot_room - in_slot)
    lacking = max(valve.slot_least - in_slot, 0.0)
    valve.is_able = min(room, free) > DUST and min(room, free) > lacking - DUST
    valve.mark = valve.taken + room
    valve.floor = valve.min_rate
    if lacking > DUST:
        valve.floor = max(valve.min_rate, lacking / hours_left)
        valve.mark = valve.taken + lacking


@inlined
def _room_of(state: State, limits: Limits, number: int, index: int, slot: int) -> float:
    """Return how much of what is arriving a valve may take, as far as what lies behind it goes."""
    segment = state.segments[number]
    valve = state.valves[index]
    if index == segment.depot:
        return _depot_room(state, limits, number, slot)
    if not _is_outlet_open(state, limits, number, index):
        return 0.0
    if valve.stretch > 1 and not _is_committed(segment, valve, index):
        is_clear = PUSHED_ON * _pushable(state, limits, valve.outlet, slot) >= valve.minimum
        return inf if is_clear else 0.0
    return inf


@inlined
def _apply_minimum(segment: Segment, valve: Valve, room: float, free: float, clean: float) -> None:
    """Let a valve begin a batch only while enough of it is left to reach its minimum."""
    spare = min(free - valve.minimum, clean - valve.minimum * valve.stretch)
    valve.is_able &= spare >= 0 and room >= valve.minimum
    valve.last_chance = segment.moved + spare


@inlined
def _apply_share(segment: Segment, valve: Valve, left: float, is_main: bool, room: float) -> None:
    """Decide whether a valve wants what arrives, given what is left of its share."""
    if is_main:
        valve.is_willing = left > CRUMB or segment.is_mixed
    elif segment.is_mixed or (valve.taken == valve.taken_before and left < valve.slot_least / 2):
        valve.is_willing = False
    elif valve.rate > 0:
        valve.is_willing = left > CRUMB
    else:
        valve.is_willing = left > WORTH_A_VALVE and room >= WORTH_OPENING * left
    valve.is_willing |= valve.is_bound or (valve.owed > 0 and not segment.is_mixed)
    if (left > CRUMB or valve.owed) and not segment.is_mixed:
        valve.mark = min(valve.mark, valve.taken + max(left, valve.owed))
    if valve.is_bound and valve.owed:
        valve.mark = min(valve.mark, valve.taken + valve.owed)


@inlined
def review_valves(
    state: State, limits: Limits, number: int, slot: int, hours_left: float, to_come: float
) -> None:
    """Decide which valves of a station are able to take what arrives, and which are willing."""
    segment = state.segments[number]
    product = state.lots[segment.head, number].product
    tail_mix = limits.products[product].most_mixed
    if segment.head < segment.tail:
        tail_mix = segment.batch_end - segment.clean_end
    owed = _note_debts(state, limits, segment, to_come - tail_mix, tail_mix)
    for index in range(segment.depot, segment.end_valve):
        valve = state.valves[index]
        free = to_come - (owed - valve.owed)  # what it can take without robbing another
        takes_mix = index == segment.onward or (index == segment.depot and segment.cuts_transmix)
        if segment.is_mixed:
            free = max(free - tail_mix * (not takes_mix), segment.mark - segment.moved)
        elif not takes_mix or owed > valve.owed:
            free -= tail_mix
        room = _room_of(state, limits, number, index, slot)
        _apply_sizes(valve, room, free, hours_left)
        valve.last_chance = inf
        if valve.minimum > 0 and not _is_committed(segment, valve, index):
            _apply_minimum(segment, valve, room, free, to_come - tail_mix)
        is_main = index == segment.main
        _apply_share(segment, valve, valve.share - valve.taken - tail_mix * is_main, is_main, room)
    depot = state.valves[segment.depot]
    hours = limits.deadline[number, product] - ((slot + 1) * limits.slot_hours - hours_left)
    depot.hurry = (depot.share - depot.taken) / hours if hours > 0 else 0.0

"""Decides what each valve of a station may do at this instant, and what it wants to do.

A valve is *able* if it may take what is arriving: its tank has room, the batch may enter its
segment, and enough of the batch is left for it to reach its minimums. It is *willing* if it has
not had its share yet. It is *bound* if it has to stay open, because a minimum would otherwise be
missed. Only able valves are ever opened, which keeps rules 3, 9, 11, 14 and 15.

A valve that has begun a batch is *owed* the rest of its minimums. No other valve is able to take
that part of the batch, so a minimum that has been begun can always be reached.
"""

from __future__ import annotations

from math import inf

from batchline.pipeline_model.planning.compiled import inlined
from batchline.pipeline_model.planning.dispatch.limits import (
    EPSILON,
    NEGLIGIBLE,
    NONE,
    SIZE_TOLERANCE,
    Limits,
    ValveLimits,
)
from batchline.pipeline_model.planning.dispatch.lots import (
    arriving,
    entering,
    may_follow,
    still_needed,
    volume_in_segment,
)
from batchline.pipeline_model.planning.dispatch.routes import ends_before
from batchline.pipeline_model.planning.dispatch.scratch import Scratch, ValveOptions
from batchline.pipeline_model.planning.dispatch.state import Lot, State, ValveState

MIN_OPENING = 2e-4  # no valve is opened for a smaller volume
MIN_ROOM_TO_OPEN = 0.5  # of what is left of its share: a depot waits until it has so much room
BRANCH_TO_END = 2.0  # a whole branch takes about so many times what its last depot does


@inlined
def _is_held_by_source(
    limits: Limits, state: State, scratch: Scratch, outlet: int, lot: Lot
) -> bool:
    """Return whether a source keeps a lot out of its segment, as it pumps or is about to."""
    source_index = limits.segments[outlet].source
    if source_index == NONE:
        return False
    plan = scratch.plans[source_index]
    is_next_batch = entering(state, outlet).batch != lot.batch
    if plan.is_on:
        return is_next_batch or not plan.is_joining
    return plan.is_waiting and is_next_batch and lot.product != plan.product


@inlined
def _depot_room(limits: Limits, state: State, station: int, slot: int) -> float:
    """Return how much of what is arriving the depot may take in this slot."""
    segment = state.segments[station]
    product = arriving(state, station).product
    if limits.max_draw[slot, station, product] == 0:
        return 0.0
    room = float(limits.room[slot, station, product] - state.totals[station, product])
    if not segment.is_mixed:
        return room
    if limits.segments[station].cuts_transmix:  # which needs no tank
        return segment.next_mark - segment.moved + max(room, NEGLIGIBLE)
    return 0.0


@inlined
def _passes_transmix(limits: Limits, state: State, station: int, valve_index: int) -> bool:
    """Return whether transmix is arriving, and this valve is the only way out for it."""
    pipe = limits.segments[station]
    is_only_way = valve_index == pipe.onward_valve and not pipe.cuts_transmix
    return is_only_way and state.segments[station].is_mixed


@inlined
def _is_outlet_open(
    limits: Limits, state: State, scratch: Scratch, station: int, valve_index: int
) -> bool:
    """Return whether what is arriving may go into a segment that leaves the station."""
    is_mixed = state.segments[station].is_mixed
    valve = state.valves[valve_index]
    outlet = limits.valves[valve_index].outlet
    lot = arriving(state, station)
    if is_mixed and valve_index != limits.segments[station].onward_valve:
        return False
    if _is_held_by_source(limits, state, scratch, outlet, lot):
        return False
    if entering(state, outlet).batch == lot.batch:
        # Clean product that no tank beyond can take would stop the line for good.
        return is_mixed or valve.owed > 0 or not ends_before(limits, outlet, lot.product)
    has_share = valve.share > EPSILON or _passes_transmix(limits, state, station, valve_index)
    return has_share and may_follow(limits, state, outlet, lot.batch, lot.product)


@inlined
def _room_at_branch_end(limits: Limits, state: State, branch: int, slot: int) -> float:
    """Return how much a branch's last depot can take before it meets a batch that does not fit."""
    last = branch
    while limits.segments[last].onward_valve != NONE:
        last = limits.valves[limits.segments[last].onward_valve].outlet
    volume = 0.0
    for lot_index in range(state.segments[last].head, state.segments[last].tail + 1):
        product = state.lots[lot_index, last].product
        room = max(limits.room[slot, last, product] - state.totals[last, product], 0.0)
        held = volume_in_segment(limits, state, last, lot_index)
        if room < held:
            return volume + room
        volume += held
    return inf


@inlined
def _is_committed(limits: Limits, state: State, station: int, valve_index: int) -> bool:
    """Return whether a valve has begun the arriving batch, or is the way on that it must take."""
    valve = state.valves[valve_index]
    is_main = valve_index == state.segments[station].main_valve
    is_way_on = is_main and valve_index == limits.segments[station].onward_valve
    return valve.is_begun or valve.taken > 0 or is_way_on


@inlined
def _room_behind(
    limits: Limits, state: State, scratch: Scratch, station: int, valve_index: int, slot: int
) -> float:
    """Return how much of what is arriving a valve may take, as far as what lies behind it goes."""
    valve_limits = limits.valves[valve_index]
    if valve_limits.outlet == NONE:
        return _depot_room(limits, state, station, slot)
    if not _is_outlet_open(limits, state, scratch, station, valve_index):
        return 0.0
    if valve_limits.stretch > 1 and not _is_committed(limits, state, station, valve_index):
        # A slow branch that stalls halfway to its minimum would hold up the whole line.
        room = BRANCH_TO_END * _room_at_branch_end(limits, state, valve_limits.outlet, slot)
        return inf if room >= state.valves[valve_index].minimum else 0.0
    return inf


@inlined
def _note_what_is_owed(
    limits: Limits,
    state: State,
    scratch: Scratch,
    station: int,
    valve_index: int,
    clean_to_come: float,
    back_transmix: float,
) -> None:
    """Note how much clean product a valve needs to reach its minimums, and whether it is bound."""
    pipe = limits.segments[station]
    segment = state.segments[station]
    valve_limits = limits.valves[valve_index]
    valve = state.valves[valve_index]
    options = scratch.options[valve_index]
    is_main = valve_index == segment.main_valve

    # Rule 9. A valve that has opened in this slot stays open until it has the slot's minimum. The
    # main valve also stays open for the end of a batch that would be too small for a later slot.
    in_slot = valve.taken - options.taken_before
    min_in_slot = valve_limits.min_slot_volume
    is_short_end = segment.batch_end - segment.moved < min_in_slot - EPSILON
    options.is_bound = in_slot > 0 and (
        in_slot < min_in_slot - EPSILON or (is_main and is_short_end)
    )

    # Rules 6 and 15, for its own minimum and for those of the valves further down.
    owed = 0.0
    if _is_committed(limits, state, station, valve_index):
        owed = valve.minimum - valve.taken
    if valve.taken > 0 and valve_limits.outlet != NONE:
        owed = max(owed, still_needed(limits, state, valve_limits.outlet))
    if options.is_bound or (is_main and back_transmix > 0):
        owed = max(owed, min_in_slot - in_slot)

    # The valve that will take the transmix at the batch's end needs that much less clean product.
    if valve_index == pipe.onward_valve or (is_main and valve_index == pipe.depot_valve):
        owed -= back_transmix
    valve.owed = owed if owed > SIZE_TOLERANCE / 2 else 0.0

    # A slow valve must open while enough is left to go by beside it. From then on the stream is
    # held to a multiple of the valve's rate, so that the batch does not end before it has its due.
    options.max_stream_ratio = inf
    is_slow = valve_limits.stretch > 1
    is_time = valve.owed * valve_limits.stretch > clean_to_come - EPSILON
    if valve.owed and is_slow and is_time and not segment.is_mixed:
        options.is_bound = True
        options.max_stream_ratio = max(clean_to_come / valve.owed, 1.0)


@inlined
def _apply_slot_sizes(
    valve_limits: ValveLimits,
    valve: ValveState,
    options: ValveOptions,
    room: float,
    free: float,
    hours_left: float,
) -> None:
    """Keep a valve shut unless it has the room, the product and the time for rule 9's minimum."""
    in_slot = valve.taken - options.taken_before
    room = min(room, options.slot_room - in_slot)
    lacking = max(valve_limits.min_slot_volume - in_slot, 0.0)
    options.is_able = min(room, free) > max(EPSILON, lacking - EPSILON)
    options.next_mark = valve.taken + room
    options.floor_rate = valve_limits.min_rate
    if lacking > EPSILON:
        options.floor_rate = max(valve_limits.min_rate, lacking / hours_left)
        options.next_mark = valve.taken + lacking


@inlined
def _apply_share(
    limits: Limits,
    state: State,
    options: ValveOptions,
    station: int,
    valve_index: int,
    room: float,
    back_transmix: float,
) -> None:
    """Decide whether a valve wants what is arriving, and when that will next change."""
    segment = state.segments[station]
    valve = state.valves[valve_index]
    left = valve.share - valve.taken
    is_unopened = valve.taken == options.taken_before
    if valve_index == segment.main_valve:
        left -= back_transmix
        options.is_willing = left > NEGLIGIBLE or segment.is_mixed
    elif segment.is_mixed:
        options.is_willing = _passes_transmix(limits, state, station, valve_index)
    elif is_unopened and left < limits.valves[valve_index].min_slot_volume / 2:
        options.is_willing = False
    elif valve.rate > 0:
        options.is_willing = left > NEGLIGIBLE
    else:
        options.is_willing = left > MIN_OPENING and room >= MIN_ROOM_TO_OPEN * left
    options.is_willing |= options.is_bound or (valve.owed > 0 and not segment.is_mixed)
    if (left > NEGLIGIBLE or valve.owed) and not segment.is_mixed:
        options.next_mark = min(options.next_mark, valve.taken + max(left, valve.owed))
    if options.is_bound and valve.owed:
        options.next_mark = min(options.next_mark, valve.taken + valve.owed)


@inlined
def _waits_for_next_slot(
    limits: Limits, state: State, station: int, valve_index: int, slot: int, hours_left: float
) -> bool:
    """Return whether a shut valve should stay so for the slot's last minutes, so as not to dribble.

    That is so if the pumps may be about to stop, for a higher tariff or an outage, or if the
    horizon is about to end. A valve does not wait if it is owed a minimum, or its batch ends soon.
    """
    control_room = limits.control_room[0]
    segment = state.segments[station]
    valve = state.valves[valve_index]
    if hours_left >= control_room.min_opening_hours or valve.rate > 0:
        return False
    if valve_index in (segment.main_valve, limits.segments[station].onward_valve):
        return False
    if valve.owed > 0 or segment.clean_end - segment.moved < limits.slot_hours * segment.rate:
        return False
    tariff = limits.tariff[0]
    is_higher_next = slot + 1 < len(tariff) and tariff[slot + 1] > tariff[slot]
    return bool(is_higher_next or slot + 1 == control_room.horizon_slots)


@inlined
def review_valves(
    limits: Limits,
    state: State,
    scratch: Scratch,
    station: int,
    slot: int,
    now: float,
    to_come: float,
) -> None:
    """Decide which valves of a station are able to take what arrives, and which are willing."""
    pipe = limits.segments[station]
    segment = state.segments[station]
    product = arriving(state, station).product
    back_transmix = limits.products[product].max_transmix
    if segment.head < segment.tail:
        back_transmix = segment.batch_end - segment.clean_end
    clean = to_come - back_transmix
    all_owed = 0.0
    for valve_index in range(pipe.depot_valve, pipe.valves_end):
        _note_what_is_owed(limits, state, scratch, station, valve_index, clean, back_transmix)
        all_owed += state.valves[valve_index].owed

    hours_left = (slot + 1) * limits.slot_hours - now
    for valve_index in range(pipe.depot_valve, pipe.valves_end):
        valve_limits = limits.valves[valve_index]
        valve = state.valves[valve_index]
        options = scratch.options[valve_index]
        free = to_come - (all_owed - valve.owed)  # what it can take without robbing another valve
        is_depot = valve_index == pipe.depot_valve
        takes_transmix = valve_index == pipe.onward_valve or (is_depot and pipe.cuts_transmix)
        if not takes_transmix or (all_owed > valve.owed and not segment.is_mixed):
            free -= back_transmix
        if segment.is_mixed:
            free = max(free, segment.next_mark - segment.moved)
        room = _room_behind(limits, state, scratch, station, valve_index, slot)
        _apply_slot_sizes(valve_limits, valve, options, room, free, hours_left)

        # A valve may begin a batch only while enough of it is left to reach its minimum.
        options.last_chance = inf
        if valve.minimum > 0 and not _is_committed(limits, state, station, valve_index):
            spare = min(free - valve.minimum, clean - valve.minimum * valve_limits.stretch)
            options.is_able &= spare >= 0 and room >= valve.minimum
            options.last_chance = segment.moved + spare
        _apply_share(limits, state, options, station, valve_index, room, back_transmix)
        if _waits_for_next_slot(limits, state, station, valve_index, slot, hours_left):
            options.is_willing = options.is_bound

    depot = state.valves[pipe.depot_valve]
    hours = limits.deadline[station, product] - now
    rate = (depot.share - depot.taken) / hours if hours > 0 else 0.0
    scratch.options[pipe.depot_valve].deadline_rate = rate

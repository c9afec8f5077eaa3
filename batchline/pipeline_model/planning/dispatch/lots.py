"""The batches in each segment, and the rules on how they follow one another (4 to 6, 12, 14)."""

from __future__ import annotations

from math import inf

from batchline.pipeline_model.planning.compiled import compiled, inlined
from batchline.pipeline_model.planning.dispatch.pipeline import DUST, NONE, Limits, State


@inlined
def minimum_in(limits: Limits, segment: int, batch: int, product: int) -> float:
    """Return how much of a batch must enter a segment before another may follow it."""
    if batch < len(limits.opening_minimum):
        return float(limits.opening_minimum[batch, segment])
    return limits.products[product].min_batch


@inlined
def lacking(state: State, number: int) -> float:
    """Return how much more of its last batch a segment needs before another may follow."""
    segment = state.segments[number]
    last = state.lots[segment.tail, number]
    return last.minimum - (segment.moved - last.front)


@inlined
def still_needed(state: State, limits: Limits, number: int) -> float:
    """Return how much more of its last batch a segment needs, also for the stations beyond.

    A valve there may have begun that batch on the promise of more than is in the line yet.
    """
    segment = state.segments[number]
    owed = 0.0
    for index in range(segment.depot, segment.end_valve * (segment.head == segment.tail)):
        valve = state.valves[index]
        owed += max(valve.owed, valve.minimum - valve.taken if valve.taken else 0.0)
    mixed = limits.products[state.lots[segment.tail, number].product].most_mixed
    return max(lacking(state, number), owed + mixed - segment.volume if owed else 0.0)


@inlined
def has_touched(state: State, limits: Limits, number: int, batch: int) -> bool:
    """Return whether a batch has already followed the segment's last one, in the same line."""
    segment = state.segments[number]
    ahead = state.lots[segment.tail, number].batch
    opening = len(limits.opening_minimum)
    if max(ahead, batch) < opening and limits.opening_contacts[segment.line, ahead, batch]:
        return True
    if segment.is_branch or batch == state.tally[0].batches:
        return False
    other = segment.feeder
    while other != NONE:
        place = state.segments[other].tail
        while place and state.lots[place, other].batch != batch:
            place -= 1
        if place and state.lots[place - 1, other].batch == ahead:
            return True
        other = NONE if state.segments[other].is_branch else state.segments[other].feeder
    return False


@inlined
def may_follow(state: State, limits: Limits, number: int, batch: int, product: int) -> bool:
    """Return whether a batch may enter a segment now."""
    segment = state.segments[number]
    last = state.lots[segment.tail, number]
    if last.batch == batch:
        return True
    if lacking(state, number) > 10 * DUST or segment.tail + 1 == len(state.lots):
        return False
    interface = limits.interfaces[last.product, product]
    if interface.is_forbidden and not has_touched(state, limits, number, batch):
        return False
    # In a very short segment, transmix could reach back into what was taken as clean.
    if segment.moved + segment.volume - interface.mixed < segment.drawn_to - DUST:
        return False
    if batch < len(limits.opening_minimum):
        for place in range(segment.tail):
            if state.lots[place, number].batch == batch:
                return False
    return True


@compiled
def enter(state: State, limits: Limits, number: int, batch: int, product: int, row: int) -> None:
    """Let a new lot into a segment, and pay for its interface."""
    segment = state.segments[number]
    ahead = state.lots[segment.tail, number]
    interface = limits.interfaces[ahead.product, product]
    if not has_touched(state, limits, number, batch):
        state.tally[0].cost += interface.cost
        state.tally[0].interfaces += interface.cost
    ahead.injected = segment.injected
    segment.injected = 0.0
    segment.tail += 1
    lot = state.lots[segment.tail, number]
    lot.batch = batch
    lot.product = product
    lot.row = row
    lot.front = segment.moved
    lot.mixed = interface.mixed
    lot.minimum = minimum_in(limits, number, batch, product)
    if segment.tail == segment.head + 1:
        place_marks(state, number)
        segment.is_stale = True
        segment.is_changed = True


@inlined
def place_marks(state: State, number: int) -> None:
    """Work out where the arriving batch and its transmix end, as far as that is known."""
    segment = state.segments[number]
    lot = state.lots[segment.head, number]
    segment.batch_end = inf
    segment.clean_end = inf
    if segment.head < segment.tail:
        behind = state.lots[segment.head + 1, number]
        segment.batch_end = behind.front + segment.volume
        segment.clean_end = segment.batch_end - behind.mixed
    clean_start = lot.front + segment.volume + lot.mixed
    if segment.moved < clean_start - DUST:
        segment.is_mixed = True
        segment.mark = min(clean_start, segment.batch_end)
    elif segment.moved < segment.clean_end - DUST:
        segment.is_mixed = False
        segment.mark = segment.clean_end
    else:
        segment.is_mixed = True
        segment.mark = segment.batch_end


@inlined
def volume_of(state: State, number: int, place: int) -> float:
    """Return how much of a lot is in its segment now."""
    segment = state.segments[number]
    back = segment.moved if place == segment.tail else state.lots[place + 1, number].front
    return back - max(state.lots[place, number].front, segment.moved - segment.volume)


@inlined
def entered(state: State, number: int, batch: int) -> float:
    """Return how much of a batch has entered a segment since hour 0."""
    segment = state.segments[number]
    back = segment.moved
    for place in range(segment.tail, -1, -1):
        front = max(state.lots[place, number].front, 0.0)
        if state.lots[place, number].batch == batch:
            return back - front
        back = front
    return 0.0


@inlined
def is_upstream(state: State, number: int, batch: int) -> bool:
    """Return whether any of a batch has yet to reach a segment."""
    other = state.segments[number].feeder
    while other != NONE:
        segment = state.segments[other]
        for place in range(segment.head, segment.tail + 1):
            if state.lots[place, other].batch == batch:
                return True
        other = segment.feeder
    return False


@inlined
def room_in_batch(state: State, limits: Limits, batch: int, product: int) -> float:
    """Return how much more the sources may inject into a batch."""
    room = limits.products[product].max_batch
    if room == inf:
        return room
    if batch < len(limits.opening_injected):
        room -= limits.opening_injected[batch]
    for source in state.sources:
        segment = state.segments[source.segment]
        for place in range(segment.tail + 1):
            lot = state.lots[place, source.segment]
            if lot.batch == batch:
                room -= segment.injected if place == segment.tail else lot.injected
    return room

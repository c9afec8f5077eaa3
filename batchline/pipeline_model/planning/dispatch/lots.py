"""The batches in each segment, and the rules on how they follow one another (4 to 6, 12 and 14).

Each segment keeps its lots in order of entry. Those from `head` to `tail` are in it now. A lot is
added only by `enter`, and only when `may_follow` allows it. That alone keeps rules 5 and 6.
"""

from __future__ import annotations

from math import inf

from batchline.pipeline_model.planning.compiled import compiled, inlined
from batchline.pipeline_model.planning.dispatch.limits import EPSILON, NONE, SIZE_TOLERANCE, Limits
from batchline.pipeline_model.planning.dispatch.scratch import Scratch
from batchline.pipeline_model.planning.dispatch.state import Lot, State
from batchline.pipeline_model.planning.dispatch.work import note_batch_end


@inlined
def arriving(state: State, segment_index: int) -> Lot:
    """Return the lot that is arriving at the station at a segment's end."""
    return state.lots[state.segments[segment_index].head, segment_index]


@inlined
def entering(state: State, segment_index: int) -> Lot:
    """Return the lot that is entering a segment, or that last did."""
    return state.lots[state.segments[segment_index].tail, segment_index]


@inlined
def _back_of(state: State, segment_index: int, lot_index: int) -> float:
    """Return the segment's `moved` when a lot had wholly entered, or now if it is the last."""
    segment = state.segments[segment_index]
    if lot_index == segment.tail:
        return segment.moved
    return state.lots[lot_index + 1, segment_index].front


@inlined
def volume_in_segment(limits: Limits, state: State, segment_index: int, lot_index: int) -> float:
    """Return how much of a lot is in its segment now."""
    far_end = state.segments[segment_index].moved - limits.segments[segment_index].volume
    front = max(state.lots[lot_index, segment_index].front, far_end)
    return _back_of(state, segment_index, lot_index) - front


@inlined
def entered_since_start(state: State, segment_index: int, batch: int) -> float:
    """Return how much of a batch has entered a segment since hour 0."""
    for lot_index in range(state.segments[segment_index].tail, -1, -1):
        lot = state.lots[lot_index, segment_index]
        if lot.batch == batch:
            return max(_back_of(state, segment_index, lot_index), 0.0) - max(lot.front, 0.0)
    return 0.0


@inlined
def below_minimum(state: State, segment_index: int) -> float:
    """Return how much more of its last batch a segment needs before another may follow."""
    last = entering(state, segment_index)
    return last.minimum - (state.segments[segment_index].moved - last.front)


@inlined
def still_needed(limits: Limits, state: State, segment_index: int) -> float:
    """Return how much more of its last batch a segment needs, also for the stations beyond it.

    If the batch fills the segment, a valve at its end may have begun it on the promise of more
    than is in the line yet.
    """
    pipe = limits.segments[segment_index]
    segment = state.segments[segment_index]
    owed = 0.0
    if segment.head == segment.tail:
        for valve_index in range(pipe.depot_valve, pipe.valves_end):
            valve = state.valves[valve_index]
            owed += max(valve.owed, valve.minimum - valve.taken if valve.taken else 0.0)
    transmix = limits.products[entering(state, segment_index).product].max_transmix
    return max(below_minimum(state, segment_index), owed + transmix - pipe.volume if owed else 0.0)


@inlined
def _has_touched(limits: Limits, state: State, segment_index: int, batch: int) -> bool:
    """Return whether a batch has already followed the segment's last one, in the same line."""
    pipe = limits.segments[segment_index]
    ahead = entering(state, segment_index).batch
    is_opening_pair = max(ahead, batch) < len(limits.opening_minimum)
    if is_opening_pair and limits.opening_contacts[pipe.line, ahead, batch]:
        return True
    if batch == state.tally[0].batches:
        return False
    while pipe.feeder != NONE and not pipe.is_branch:
        lot_index = state.segments[pipe.feeder].tail
        while lot_index and state.lots[lot_index, pipe.feeder].batch != batch:
            lot_index -= 1
        if lot_index and state.lots[lot_index - 1, pipe.feeder].batch == ahead:
            return True
        pipe = limits.segments[pipe.feeder]
    return False


@inlined
def _is_buffer(state: State, segment_index: int, lot_index: int) -> bool:
    """Return whether enough of a lot has entered to keep a forbidden pair apart."""
    lot = state.lots[lot_index, segment_index]
    return _back_of(state, segment_index, lot_index) - lot.front >= lot.min_buffer - SIZE_TOLERANCE


@inlined
def needs_buffer(
    limits: Limits, state: State, segment_index: int, lot_index: int, product: int
) -> bool:
    """Return whether a product may follow a lot only if that lot is a buffer (rule 6).

    That is so if it may not touch one of the lots further ahead, back to the nearest buffer. The
    lot may be the next one, which has yet to enter.
    """
    for ahead in range(lot_index - 1, limits.segments[segment_index].opening_tail - 1, -1):
        if limits.interfaces[state.lots[ahead, segment_index].product, product].is_forbidden:
            return True
        if _is_buffer(state, segment_index, ahead):
            return False
    return bool(limits.opening_barred[segment_index, product])


@compiled
def may_follow(limits: Limits, state: State, segment_index: int, batch: int, product: int) -> bool:
    """Return whether a batch may enter a segment now."""
    segment = state.segments[segment_index]
    last = entering(state, segment_index)
    if last.batch == batch:
        return True
    if below_minimum(state, segment_index) > SIZE_TOLERANCE or segment.tail + 1 == len(state.lots):
        return False
    interface = limits.interfaces[last.product, product]
    if interface.is_forbidden and not _has_touched(limits, state, segment_index, batch):
        return False
    if not _is_buffer(state, segment_index, segment.tail) and needs_buffer(
        limits, state, segment_index, segment.tail, product
    ):
        return False
    # In a very short segment, transmix could reach back into what was already taken as clean.
    volume = limits.segments[segment_index].volume
    if segment.moved + volume - interface.transmix < segment.drawn_to - EPSILON:
        return False
    if batch < len(limits.opening_minimum):  # a branch may hold an earlier part of it (rule 4)
        for lot_index in range(segment.tail):
            if state.lots[lot_index, segment_index].batch == batch:
                return False
    return True


@inlined
def min_buffer_in(limits: Limits, segment_index: int, batch: int, product: int) -> float:
    """Return how much of a batch must enter a segment to be a buffer there."""
    if batch < len(limits.opening_buffer):
        return float(limits.opening_buffer[batch, segment_index])
    return limits.products[product].min_buffer


@inlined
def inherited_minimum(limits: Limits, segment_index: int, batch: int) -> float:
    """Return how much of a batch must enter a segment because of the hours before the start."""
    if batch < len(limits.opening_minimum):
        return float(limits.opening_minimum[batch, segment_index])
    return 0.0


@compiled
def enter(
    limits: Limits,
    state: State,
    scratch: Scratch,
    segment_index: int,
    batch: int,
    product: int,
    row: int,
    minimum: float,
) -> None:
    """Let a new lot into a segment, and pay for its interface."""
    segment = state.segments[segment_index]
    ahead = entering(state, segment_index)
    interface = limits.interfaces[ahead.product, product]
    if not _has_touched(limits, state, segment_index, batch):
        state.tally[0].cost += interface.cost
        state.tally[0].interfaces += interface.cost
    note_batch_end(limits, state, segment_index, ahead.product)
    ahead.injected = segment.injected
    segment.injected = 0.0
    segment.tail += 1
    lot = entering(state, segment_index)
    lot.batch = batch
    lot.product = product
    lot.row = row
    lot.front = segment.moved
    lot.transmix = interface.transmix
    lot.minimum = minimum
    lot.min_buffer = min_buffer_in(limits, segment_index, batch, product)
    if segment.tail == segment.head + 1:  # the end of the arriving batch is now known
        place_marks(limits, state, segment_index)
        scratch.inflows[segment_index].needs_review = True
        scratch.inflows[segment_index].needs_setting = True


@inlined
def place_marks(limits: Limits, state: State, segment_index: int) -> None:
    """Work out where the arriving batch and its transmix end, as far as that is known."""
    segment = state.segments[segment_index]
    volume = limits.segments[segment_index].volume
    lot = arriving(state, segment_index)
    segment.batch_end = inf
    segment.clean_end = inf
    if segment.head < segment.tail:
        behind = state.lots[segment.head + 1, segment_index]
        segment.batch_end = behind.front + volume
        segment.clean_end = segment.batch_end - behind.transmix
    clean_start = lot.front + volume + lot.transmix
    if segment.moved < clean_start - EPSILON:
        segment.is_mixed = True
        segment.next_mark = min(clean_start, segment.batch_end)
    elif segment.moved < segment.clean_end - EPSILON:
        segment.is_mixed = False
        segment.next_mark = segment.clean_end
    else:
        segment.is_mixed = True
        segment.next_mark = segment.batch_end


@inlined
def product_behind(limits: Limits, state: State, segment_index: int) -> int:
    """Return the product that follows the arriving batch along its line, or NONE."""
    batch = arriving(state, segment_index).batch
    while segment_index != NONE:
        segment = state.segments[segment_index]
        if arriving(state, segment_index).batch != batch:
            return arriving(state, segment_index).product
        if segment.head < segment.tail:
            return state.lots[segment.head + 1, segment_index].product
        pipe = limits.segments[segment_index]
        segment_index = NONE if pipe.is_branch else pipe.feeder
    return NONE


@inlined
def is_upstream(limits: Limits, state: State, segment_index: int, batch: int) -> bool:
    """Return whether any of a batch has yet to reach a segment."""
    upstream = limits.segments[segment_index].feeder
    while upstream != NONE:
        segment = state.segments[upstream]
        for lot_index in range(segment.head, segment.tail + 1):
            if state.lots[lot_index, upstream].batch == batch:
                return True
        upstream = limits.segments[upstream].feeder
    return False


@inlined
def room_in_batch(limits: Limits, state: State, batch: int, product: int) -> float:
    """Return how much more the sources may inject into a batch (rule 12)."""
    room = limits.products[product].max_batch
    if room == inf:
        return room
    if batch < len(limits.opening_injected):
        room -= limits.opening_injected[batch]
    for pump in limits.sources:
        segment = state.segments[pump.segment]
        for lot_index in range(segment.tail + 1):
            lot = state.lots[lot_index, pump.segment]
            if lot.batch == batch:
                room -= segment.injected if lot_index == segment.tail else lot.injected
    return room

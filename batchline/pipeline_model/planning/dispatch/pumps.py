"""Decides at the start of a slot which sources pump, which batch, and how much."""

from __future__ import annotations

from math import ceil, floor, inf

from batchline.pipeline_model.arrays import Flags
from batchline.pipeline_model.planning.compiled import clamp, compiled, inlined
from batchline.pipeline_model.planning.dispatch.lots import (
    is_upstream,
    may_follow,
    room_in_batch,
    still_needed,
)
from batchline.pipeline_model.planning.dispatch.pipeline import DUST, NONE, Limits, Source, State
from batchline.pipeline_model.planning.instructions import (
    ECONOMIC,
    NO_HOST,
    PLAIN_ROW,
    SLOWS,
    STEADY,
    Instructions,
    Run,
    start_of,
)

ROUNDS_UP = 0.5  # from this share of the least that a slot can pump, a source pumps that least
OVERRUN = 0.2  # of the most that a slot can pump: a run gives up less, and takes no slot more
PATIENCE_HOURS = 72.0  # a run goes on for no longer after its end
WHOLE = 1e-9  # slack in counting slots


@inlined
def _feeds(state: State, upper: Source, lower: Source) -> bool:
    return upper.segment < lower.segment < state.segments[upper.segment].beyond


@compiled
def mark_turns(state: State, limits: Limits, instructions: Instructions, is_free: Flags) -> None:
    """Note, by source and slot, whether the sources downstream leave it its turn."""
    for number in range(len(state.sources) - 1):
        for slot in range(is_free.shape[1]):
            is_free[number, slot] = True
        for other in range(number + 1, len(state.sources)):
            start = 0
            for place in range(instructions.counts[other]):
                run = instructions.runs[other, place]
                is_alone = not (run.alongside and limits.simultaneous)
                feeds = _feeds(state, state.sources[number], state.sources[other])
                if run.volume > 0 and is_alone and feeds:
                    for slot in range(start, run.end):
                        is_free[number, slot] = False
                start = run.end


@inlined
def _slot_volume(
    state: State, limits: Limits, instructions: Instructions, is_free: Flags, number: int, slot: int
) -> float:
    """Return this slot's part of what is left of a source's run. Cheap slots are filled first."""
    source = state.sources[number]
    run = instructions.runs[number, source.place]
    least = source.min_rate * limits.slot_hours
    most = source.max_rate * limits.slot_hours
    tariff = limits.tariff[number, slot]
    volume = run.volume - source.pumped
    alike = 1
    weight = 1.0  # of those slots together, where this one's is 1
    end = run.end
    if source.feeder != NONE:  # it may start early or late, and takes the time that it was given
        length = run.end - start_of(instructions, number, source.place)
        end = min(slot + round(length * volume / max(run.volume, DUST)), limits.tariff.shape[1])
    for later in range(slot + 1, end):
        other = limits.tariff[number, later]
        if other == inf or not is_free[number, later]:
            continue
        held_to = limits.max_pump[later, number, run.product] * limits.slot_hours
        if held_to < min(volume / (end - slot), most):
            volume -= held_to if held_to >= least else 0.0
        elif run.pattern == ECONOMIC:
            alike += 1
            weight += limits.shape[later] / limits.shape[slot]
        elif run.pattern == STEADY or other == tariff:
            alike += 1
            weight += 1.0
        elif other < tariff:
            volume -= most
        elif run.pattern == SLOWS:
            volume -= least
    if volume < ROUNDS_UP * least:
        goes_on = run.pattern == SLOWS and run.volume - source.pumped >= ROUNDS_UP * least
        return least if goes_on or not limits.allow_idle else 0.0
    slots = clamp(floor(volume / least + WHOLE), 1, alike)
    if run.pattern == STEADY or run.pattern == ECONOMIC or slot + 1 >= end:
        slots = max(slots, ceil(volume / most - OVERRUN))
    if slots == alike:  # this slot leaves the others no less and no more than they can pump
        others = alike - 1
        own = clamp(volume / weight, volume - others * most, volume - others * least)
        return clamp(own, least, most)
    return clamp(volume / slots, least, most)


@inlined
def _whole_slots(left: float, wanted: float, least: float, most: float) -> float:
    """Return the volume nearest to the wanted one that pumps a fixed batch in equal slots."""
    slots = min(round(left / wanted), floor(left / least + WHOLE))
    return left / max(slots, ceil(left / most - WHOLE), 1)


@inlined
def _buffer(state: State, limits: Limits, number: int, slot: int, wanted: int) -> int:
    """Return the cheapest product that a source has to put before one that may not follow yet."""
    source = state.sources[number]
    ahead = state.lots[state.segments[source.segment].tail, source.segment].product
    best = wanted
    best_cost = inf
    for product in range(len(limits.products)):
        before = limits.interfaces[ahead, product]
        after = limits.interfaces[product, wanted]
        stock = limits.supply[slot, number, product]
        stock -= state.totals[len(state.segments) + number, product]
        least = max(limits.products[product].min_batch, source.min_rate * limits.slot_hours)
        is_fit = stock >= least and not (before.is_forbidden or after.is_forbidden)
        if is_fit and before.cost + after.cost < best_cost:
            best = product
            best_cost = before.cost + after.cost
    return best


@inlined
def _start_batch(state: State, limits: Limits, source: Source, product: int) -> bool:
    """Have a source start a batch, new or from its inlet, if rules 4 to 6, 12 and 13 allow."""
    segment = state.segments[source.segment]
    last = state.lots[segment.tail, source.segment]
    if is_upstream(state, source.segment, last.batch):
        source.is_waiting = not limits.interfaces[last.product, product].is_forbidden
        return False
    batch = state.tally[0].batches
    fixed = inf
    if source.segment == 0 and source.listed < len(limits.fixed):
        product = limits.fixed[source.listed].product
        fixed = limits.fixed[source.listed].volume
    elif segment.feeder != NONE:
        arriving = state.lots[state.segments[segment.feeder].head, segment.feeder]
        if arriving.product == product:
            batch = arriving.batch
            source.row = arriving.row
    is_new = batch == state.tally[0].batches
    if is_new and product == last.product and limits.products[product].max_batch < inf:
        return False
    if not may_follow(state, limits, source.segment, batch, product):
        return False
    source.starts = batch
    source.product = product
    source.allowance = min(room_in_batch(state, limits, batch, product), fixed)
    return True


@compiled
def choose_batch(
    state: State, limits: Limits, number: int, slot: int, product: int, volume: float
) -> None:
    """Switch a source on for about so much of a product, or for the nearest that is allowed."""
    source = state.sources[number]
    segment = state.segments[source.segment]
    last = state.lots[segment.tail, source.segment]
    least = source.min_rate * limits.slot_hours
    is_same = product == last.product or (source.row == last.row and source.listed > 0)
    is_listed = source.segment == 0 and source.listed < len(limits.fixed)
    is_unfinished = (
        segment.feeder == NONE and still_needed(state, limits, source.segment) > 10 * DUST
    )
    source.starts = NONE
    source.product = product
    fixed = source.fixed_left
    room = room_in_batch(state, limits, last.batch, last.product)
    if is_same and segment.feeder != NONE and room < least - DUST:
        source.is_patient = True  # it waits for the next batch
        return
    if (is_same and fixed > DUST) or is_unfinished:
        source.product = last.product
        source.allowance = min(room, fixed)
    else:
        is_barred = limits.interfaces[last.product, product].is_forbidden
        if is_barred and segment.feeder == NONE and not is_listed:
            product = _buffer(state, limits, number, slot, product)
            volume = clamp(limits.products[product].min_batch, least, volume)
            source.row = PLAIN_ROW
        if not _start_batch(state, limits, source, product):
            return
        fixed = limits.fixed[source.listed].volume if is_listed else inf
    injected = state.totals[len(state.segments) + number, source.product]
    stock = limits.supply[slot, number, source.product] - injected
    source.is_patient |= source.is_fed and stock < least - DUST
    source.allowance = min(source.allowance, stock)
    source.top_rate = min(source.max_rate, limits.max_pump[slot, number, source.product])
    source.allowance = min(source.allowance, source.top_rate * limits.slot_hours)
    if fixed < inf:
        volume = _whole_slots(fixed, volume, least, source.max_rate * limits.slot_hours)
    source.rate = min(volume, source.allowance) / limits.slot_hours
    source.is_on = source.allowance >= least - DUST


@inlined
def planned_volume(state: State, instructions: Instructions, number: int) -> float:
    """Return what a source's runs have yet to add to the batch that it pumps or last pumped."""
    source = state.sources[number]
    segment = state.segments[source.segment]
    if source.fixed_left < inf:
        return source.fixed_left
    last = state.lots[segment.tail, source.segment]
    volume = 0.0
    for place in range(source.place, instructions.counts[number]):
        run = instructions.runs[number, place]
        if run.product == last.product:
            volume += max(run.volume - (source.pumped if place == source.place else 0.0), 0.0)
        elif run.volume > 0:
            break
        if segment.feeder != NONE:
            break
    return volume


@inlined
def _has_turn(state: State, limits: Limits, instructions: Instructions, number: int) -> bool:
    """Return whether the sources downstream, which choose first, let a source pump."""
    for other in range(number + 1, len(state.sources)):
        source = state.sources[other]
        is_alone = not (limits.simultaneous and instructions.runs[other, source.place].alongside)
        if source.is_on and is_alone:
            return False
    return True


@inlined
def _has_host(state: State, source: Source, run: Run) -> bool:
    """Return whether the batch that a run is to top up, or to follow, has come to its source."""
    if run.host == NO_HOST or source.feeder == NONE or source.pumped > 0:
        return True
    if state.lots[state.segments[source.segment].tail, source.segment].row == run.host:
        return True
    arriving = state.lots[state.segments[source.feeder].head, source.feeder]
    return arriving.row == run.host and arriving.product == run.product


@inlined
def _is_arriving(state: State, source: Source, product: int) -> bool:
    """Return whether a product is at a mid-line source's inlet."""
    return state.lots[state.segments[source.feeder].head, source.feeder].product == product


@inlined
def _is_called_early(state: State, limits: Limits, source: Source, run: Run) -> bool:
    """Return whether a run's host is about to leave its source, so that the run cannot wait."""
    if source.feeder == NONE or run.host == NO_HOST:
        return False
    inlet = state.segments[source.feeder]
    if state.lots[inlet.head, source.feeder].row != run.host:
        return state.lots[state.segments[source.segment].tail, source.segment].row == run.host
    tops_up = state.lots[inlet.head, source.feeder].product == run.product
    notice = 1 if tops_up else 2  # slots. The second lets the interface land at the source.
    return inlet.batch_end - inlet.moved < notice * inlet.max_flow * limits.slot_hours


@inlined
def _is_over(
    state: State, limits: Limits, instructions: Instructions, number: int, slot: int
) -> bool:
    """Return whether a source should turn to its next run."""
    source = state.sources[number]
    run = instructions.runs[number, source.place]
    is_done = run.volume - source.pumped < ROUNDS_UP * source.min_rate * limits.slot_hours + DUST
    if run.end > slot:
        is_near = (run.end - slot) * limits.slot_hours <= PATIENCE_HOURS
        if not (is_done and is_near) or source.place + 1 == instructions.counts[number]:
            return False
        following = instructions.runs[number, source.place + 1]
        if following.volume == 0 and source.feeder != NONE:
            return True
        return _is_called_early(state, limits, source, following)
    is_overdue = (slot - run.end) * limits.slot_hours >= PATIENCE_HOURS
    return is_done or is_overdue or not source.is_patient


@compiled
def plan_slot(
    state: State, limits: Limits, instructions: Instructions, is_free: Flags, slot: int
) -> None:
    """Set every source as its run asks, as far as the rules allow."""
    for number in range(len(state.sources) - 1, -1, -1):
        source = state.sources[number]
        while _is_over(state, limits, instructions, number, slot):
            source.place += 1
            source.pumped = 0.0
            source.is_patient = True
        run = instructions.runs[number, source.place]
        source.is_on = False
        source.is_joining = source.can_join and run.alongside
        source.is_waiting = False
        source.attempts = 0
        source.row = run.row
        source.moved_before = state.segments[source.segment].moved
        source.planned = planned_volume(state, instructions, number)
        is_idle = run.volume == 0 and (limits.allow_idle or number > 0)
        is_out = limits.tariff[number, slot] == inf
        source.is_patient = True
        if is_idle or is_out or not _has_turn(state, limits, instructions, number):
            continue
        volume = _slot_volume(state, limits, instructions, is_free, number, slot)
        if source.is_joining and not _is_arriving(state, source, run.product):
            source.is_patient = source.pumped == 0
        elif volume > 0 and _has_host(state, source, run):
            source.is_patient = False
            choose_batch(state, limits, number, slot, run.product, volume)
            source.is_patient |= source.is_on or source.is_waiting

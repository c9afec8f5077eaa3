"""Which batch a source pumps in a slot, and the most that it may pump of it.

A source is asked for a product. It tops up the batch at its outlet if that is the same product, or
if that batch is still below a minimum. Otherwise it starts a batch, as far as rules 4 to 6, 12 and
13 allow. If the origin may not pump the product behind its last one, it puts a plug in front, or
pumps a buffer instead. If nothing is allowed, the source stays off.

A plug takes the first part of a slot, and the batch behind it the rest (rule 8). Only the origin
pumps plugs, and at most one in a slot.

A fixed batch with a volume, and a segregated batch, are pumped in equal slots until they have just
that volume. `SourceState.fixed_left` counts it down.
"""

from __future__ import annotations

from math import ceil, floor, inf

from batchline.pipeline_model.planning.compiled import clamp, compiled, inlined
from batchline.pipeline_model.planning.dispatch.limits import EPSILON, NONE, SIZE_TOLERANCE, Limits
from batchline.pipeline_model.planning.dispatch.lots import (
    arriving,
    below_minimum,
    enter,
    entering,
    inherited_minimum,
    is_upstream,
    may_follow,
    room_in_batch,
    still_needed,
)
from batchline.pipeline_model.planning.dispatch.scratch import Scratch, SourcePlan
from batchline.pipeline_model.planning.dispatch.state import State
from batchline.pipeline_model.planning.instructions import PLAIN_ROW, Instructions

SLOT_TOLERANCE = 1e-9  # in counting whole slots


@inlined
def stock_at(limits: Limits, state: State, source_index: int, slot: int, product: int) -> float:
    """Return how much of a product a source has at the start of a slot."""
    injected = state.totals[len(limits.segments) + source_index, product]
    return float(limits.supply[slot, source_index, product] - injected)


@inlined
def set_volume(limits: Limits, state: State, source_index: int, product: int) -> float:
    """Return what a source has yet to pump of a segregated batch, or for any other infinity."""
    if not limits.products[product].is_segregated:
        return inf
    return max(stock_at(limits, state, source_index, -1, product), 0.0)


@inlined
def _in_equal_slots(left: float, wanted: float, min_volume: float, max_volume: float) -> float:
    """Return the slot volume nearest to the wanted one that pumps a fixed batch in equal slots."""
    slots = min(round(left / wanted), floor(left / min_volume + SLOT_TOLERANCE))
    return left / max(slots, ceil(left / max_volume - SLOT_TOLERANCE), 1)


@inlined
def _cheapest_buffer(limits: Limits, state: State, slot: int, wanted: int) -> int:
    """Return the cheapest product of which the origin can pump a batch before a forbidden one.

    If there is none, return the wanted product.
    """
    ahead = entering(state, 0).product
    best = wanted
    best_cost = inf
    for product in range(len(limits.products)):
        before = limits.interfaces[ahead, product]
        after = limits.interfaces[product, wanted]
        sizes = limits.products[product]
        volume = max(sizes.min_batch, limits.sources[0].min_rate * limits.slot_hours)
        is_allowed = not (before.is_forbidden or after.is_forbidden or sizes.plug_volume)
        is_in_stock = stock_at(limits, state, 0, slot, product) >= volume
        is_in_stock &= not sizes.is_segregated
        if is_allowed and is_in_stock and before.cost + after.cost < best_cost:
            best = product
            best_cost = before.cost + after.cost
    return best


@inlined
def _add_plug(
    limits: Limits, state: State, plan: SourcePlan, slot: int, plug: int, volume: float
) -> bool:
    """Have the origin begin the slot with a plug, and return whether it can."""
    if stock_at(limits, state, 0, slot, plug) < volume - EPSILON:
        return False
    is_top_up = entering(state, 0).product == plug
    if not (is_top_up or may_follow(limits, state, 0, state.tally[0].batches, plug)):
        return False
    plan.plug = plug
    plan.plug_volume = volume
    return True


@inlined
def _choose_plug(
    limits: Limits, state: State, plan: SourcePlan, instructions: Instructions, slot: int
) -> None:
    """Put a plug in front of the origin's new batch if one is unfinished, asked for or needed."""
    source = state.sources[0]
    last = entering(state, 0)
    if limits.products[last.product].plug_volume and below_minimum(state, 0) > SIZE_TOLERANCE:
        lacking = below_minimum(state, 0)
        if lacking <= room_in_batch(limits, state, last.batch, last.product) + EPSILON:
            _add_plug(limits, state, plan, slot, last.product, lacking)
    elif source.listed < len(limits.fixed):
        fixed = limits.fixed[source.listed]
        usual = limits.products[fixed.product].plug_volume
        if usual and fixed.product != last.product:
            volume = usual if fixed.volume == inf else fixed.volume
            _add_plug(limits, state, plan, slot, fixed.product, volume)
    elif _is_plug_asked(limits, state, instructions, plan.product):
        run = instructions.runs[0, source.asked_plug]
        sizes = limits.products[run.product]
        stock = stock_at(limits, state, 0, slot, run.product)
        volume = clamp(min(run.volume, stock), sizes.min_batch, sizes.max_batch)
        plan.plug_row = run.row
        _add_plug(limits, state, plan, slot, run.product, volume)
    elif limits.interfaces[last.product, plan.product].plug != NONE:
        plug = limits.interfaces[last.product, plan.product].plug
        _add_plug(limits, state, plan, slot, plug, limits.products[plug].plug_volume)


@inlined
def _is_plug_asked(limits: Limits, state: State, instructions: Instructions, product: int) -> bool:
    """Return whether a run asks for a plug that may go between the last batch and a product."""
    if state.sources[0].asked_plug == NONE:
        return False
    plug = instructions.runs[0, state.sources[0].asked_plug].product
    ahead = entering(state, 0).product
    is_barred = limits.interfaces[ahead, plug].is_forbidden
    return plug != ahead and not (is_barred or limits.interfaces[plug, product].is_forbidden)


@inlined
def _may_start(limits: Limits, state: State, segment_index: int, product: int) -> bool:
    """Return whether a source may start a new batch of a product now (rules 5, 6 and 12)."""
    is_capped = limits.products[product].max_batch < inf
    if is_capped and entering(state, segment_index).product == product:
        return False
    return may_follow(limits, state, segment_index, state.tally[0].batches, product)


@inlined
def _may_go_between(limits: Limits, ahead: int, product: int, listed: int) -> bool:
    """Return whether a segregated batch may go before a row of the list that does not name it."""
    own = limits.products[product]
    if not own.is_segregated or limits.is_list_whole:
        return False
    behind = limits.products[limits.fixed[listed].product]
    neighbours = limits.products[ahead].real_product, behind.real_product
    return not own.is_listed or own.real_product in neighbours


@inlined
def _start_at_origin(
    limits: Limits, state: State, plan: SourcePlan, instructions: Instructions, slot: int
) -> float:
    """Have the origin start a batch if it may. Return its fixed volume, or infinity."""
    ahead = entering(state, 0).product
    _choose_plug(limits, state, plan, instructions, slot)
    listed = state.sources[0].listed
    if plan.plug != NONE and plan.plug != ahead:
        listed += 1
    fixed_volume = inf
    if listed < len(limits.fixed):
        if not _may_go_between(
            limits, ahead if plan.plug == NONE else plan.plug, plan.product, listed
        ):
            plan.product = limits.fixed[listed].product
            fixed_volume = limits.fixed[listed].volume
    elif limits.is_list_whole:
        return fixed_volume
    elif plan.plug == NONE and limits.interfaces[ahead, plan.product].is_forbidden:
        plan.product = _cheapest_buffer(limits, state, slot, plan.product)
        plan.row = PLAIN_ROW
    # Behind a plug, `finish_plug` checks the rules when the time has come.
    plan.starts_batch = plan.plug != NONE or _may_start(limits, state, 0, plan.product)
    plan.max_volume = min(limits.products[plan.product].max_batch, fixed_volume)
    return fixed_volume


@inlined
def _start_mid_line(limits: Limits, state: State, plan: SourcePlan, source_index: int) -> None:
    """Have a mid-line source start a batch if it may: the one at its inlet, or else a new one."""
    pump = limits.sources[source_index]
    last = entering(state, pump.segment)
    at_inlet = arriving(state, pump.feeder)
    if is_upstream(limits, state, pump.segment, last.batch):  # rule 4
        plan.is_waiting = not limits.interfaces[last.product, plan.product].is_forbidden
    elif at_inlet.product == plan.product:
        plan.row = at_inlet.row
        plan.starts_batch = may_follow(limits, state, pump.segment, at_inlet.batch, plan.product)
        plan.max_volume = room_in_batch(limits, state, at_inlet.batch, plan.product)
    else:
        plan.starts_batch = _may_start(limits, state, pump.segment, plan.product)
        plan.max_volume = limits.products[plan.product].max_batch


@inlined
def _tops_up(
    limits: Limits, state: State, plan: SourcePlan, instructions: Instructions, source_index: int
) -> bool:
    """Return whether a source is to go on with the batch at its outlet."""
    source = state.sources[source_index]
    last = entering(state, limits.sources[source_index].segment)
    if source_index:
        return plan.product == last.product
    if limits.products[last.product].plug_volume:
        return False
    if still_needed(limits, state, 0) > SIZE_TOLERANCE:
        return True
    if limits.forbids_top_up and last.batch < len(limits.opening_minimum):
        return False
    # The list of fixed batches may have given this run another product than it asks for.
    is_same = plan.product == last.product or (plan.row == last.row and source.listed > 0)
    is_plug_asked = _is_plug_asked(limits, state, instructions, plan.product)
    return is_same and source.fixed_left > EPSILON and not is_plug_asked


@compiled
def choose_batch(
    limits: Limits,
    state: State,
    scratch: Scratch,
    instructions: Instructions,
    source_index: int,
    slot: int,
    product: int,
    volume: float,
) -> None:
    """Switch a source on for about so much of a product, or for the nearest that is allowed."""
    pump = limits.sources[source_index]
    source = state.sources[source_index]
    plan = scratch.plans[source_index]
    last = entering(state, pump.segment)
    min_volume = pump.min_rate * limits.slot_hours
    plan.product = product
    plan.starts_batch = False
    plan.plug = NONE
    plan.plug_row = PLAIN_ROW
    plan.plug_volume = 0.0
    fixed_volume = inf
    if _tops_up(limits, state, plan, instructions, source_index):
        fixed_volume = source.fixed_left
        plan.product = last.product
        plan.max_volume = min(room_in_batch(limits, state, last.batch, last.product), fixed_volume)
        if source_index and plan.max_volume < min_volume - EPSILON:
            source.may_overrun = True  # the batch is full, so it waits for the next
    else:
        if source_index:
            _start_mid_line(limits, state, plan, source_index)
        else:
            fixed_volume = _start_at_origin(limits, state, plan, instructions, slot)
        if not plan.starts_batch:
            return
        fixed_volume = min(fixed_volume, set_volume(limits, state, source_index, plan.product))
        if plan.row == PLAIN_ROW:  # a buffer is kept small
            volume = clamp(limits.products[plan.product].min_batch, min_volume, volume)

    stock = stock_at(limits, state, source_index, slot, plan.product)
    if stock < min_volume - EPSILON:
        is_coming = stock_at(limits, state, source_index, -1, plan.product) >= min_volume - EPSILON
        source.may_overrun |= pump.is_fed_by_farm or (is_coming and source.pumped == 0)
    plan.max_rate = min(pump.max_rate, limits.max_pump[slot, source_index, plan.product])
    if plan.plug != NONE:
        plan.max_rate = min(plan.max_rate, limits.max_pump[slot, source_index, plan.plug])
    plan.max_volume = min(plan.max_volume, stock) + plan.plug_volume
    plan.max_volume = min(plan.max_volume, plan.max_rate * limits.slot_hours)
    if fixed_volume < inf:
        slot_volume = pump.max_rate * limits.slot_hours
        volume = _in_equal_slots(fixed_volume + plan.plug_volume, volume, min_volume, slot_volume)
    plan.rate = min(volume, plan.max_volume) / limits.slot_hours
    plan.is_on = plan.max_volume >= min_volume - EPSILON


@inlined
def start_batch(
    limits: Limits, state: State, scratch: Scratch, source_index: int, product: int, row: int
) -> None:
    """Start a batch at a source: the one at its inlet if that is of the product, or a new one."""
    pump = limits.sources[source_index]
    source = state.sources[source_index]
    batch = state.tally[0].batches
    minimum = limits.products[product].min_batch
    is_new = pump.feeder == NONE or arriving(state, pump.feeder).product != product
    if not is_new:
        batch = arriving(state, pump.feeder).batch
        if batch < len(limits.opening_minimum):
            minimum = inherited_minimum(limits, pump.segment, batch)
    source.fixed_left = set_volume(limits, state, source_index, product)
    is_listed = source_index == 0 and source.listed < len(limits.fixed)
    if is_listed and limits.fixed[source.listed].product == product:
        source.fixed_left = min(source.fixed_left, limits.fixed[source.listed].volume)
        source.listed += 1
    if source.fixed_left < inf:
        minimum = max(minimum, source.fixed_left)
    source.asked_plug = NONE
    enter(limits, state, scratch, pump.segment, batch, product, row, minimum)
    if is_new:
        state.tally[0].batches += 1


@compiled
def finish_plug(limits: Limits, state: State, scratch: Scratch) -> bool:
    """Start the origin's batch behind the plug that it has just pumped, and say whether it may."""
    plan = scratch.plans[0]
    plan.plug_end = inf
    state.segments[0].injected += plan.plug_volume
    if not _may_start(limits, state, 0, plan.product):
        return False
    start_batch(limits, state, scratch, 0, plan.product, plan.row)
    return True

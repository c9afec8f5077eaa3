"""Which segments the arriving batch may enter, and the least of it that must then go into each.

A batch goes on along its line unless its advice ends it, or no depot beyond has a tank for it. It
enters a branch only if something there needs it. Nor does it go on to depots without tanks that
have not ordered it, unless it is needed there as a buffer. Rule 6 lets it shrink to any size on the
way, but for where it has to keep a forbidden pair apart.

For the station's own outlets these answers are exact. For segments further on they are forecasts,
which only shape the shares. Each station decides again when the batch gets there.
"""

from __future__ import annotations

from batchline.pipeline_model.planning.compiled import inlined
from batchline.pipeline_model.planning.dispatch.limits import NONE, Limits
from batchline.pipeline_model.planning.dispatch.lots import (
    arriving,
    below_minimum,
    entering,
    inherited_minimum,
    may_follow,
    min_buffer_in,
    needs_buffer,
    product_behind,
)
from batchline.pipeline_model.planning.dispatch.scratch import Scratch
from batchline.pipeline_model.planning.dispatch.state import Lot, State
from batchline.pipeline_model.planning.forecast import Forecast
from batchline.pipeline_model.planning.instructions import AS_NEEDED, ENTER, SKIP, Instructions

ROUNDING_MARGIN = 1 + 1e-6  # times a minimum, so that rounding cannot leave a share below it


@inlined
def ends_before(limits: Limits, segment_index: int, product: int) -> bool:
    """Return whether the last tank for a product lies just upstream of a segment."""
    feeder = limits.segments[segment_index].feeder
    return bool(limits.is_taken[feeder, product] and not limits.is_taken[segment_index, product])


@inlined
def _is_last_wanted(limits: Limits, segment_index: int, product: int) -> bool:
    """Return whether the last depot that wants a product lies just upstream of a segment."""
    feeder = limits.segments[segment_index].feeder
    return bool(limits.is_wanted[feeder, product] and not limits.is_wanted[segment_index, product])


@inlined
def _must_be_buffer(
    limits: Limits, state: State, segment_index: int, lot: Lot, behind: int
) -> bool:
    """Return whether a batch has to be a buffer in a segment, given the product behind it.

    If it is not known what will follow it there, it is made a buffer in case, as long as some tank
    beyond can take it.
    """
    lot_index = state.segments[segment_index].tail
    if entering(state, segment_index).batch != lot.batch:
        lot_index += 1
    is_taken = behind != NONE and limits.is_taken[segment_index, behind]
    if behind != NONE and (limits.is_wanted[segment_index, behind] or not is_taken):
        return needs_buffer(limits, state, segment_index, lot_index, behind)
    if not limits.is_taken[segment_index, lot.product]:
        return False
    for product in range(len(limits.products)):
        is_allowed = not limits.interfaces[lot.product, product].is_forbidden
        is_likely = is_allowed and limits.is_wanted[segment_index, product]
        if is_likely and needs_buffer(limits, state, segment_index, lot_index, product):
            return True
    return False


@inlined
def _as_buffer(limits: Limits, state: State, scratch: Scratch, station: int, other: int) -> float:
    """Return the size that a station's arriving batch needs in a segment beyond, as a buffer."""
    lot = arriving(state, station)
    pipe = limits.segments[other]
    if pipe.is_branch:
        is_buffer = _must_be_buffer(limits, state, other, lot, NONE)
    elif pipe.feeder == station:
        behind = product_behind(limits, state, station)
        is_buffer = _must_be_buffer(limits, state, other, lot, behind)
    else:  # further along a line it is likely to keep its neighbours
        is_buffer = scratch.demands[pipe.feeder].as_buffer > 0
    return min_buffer_in(limits, other, lot.batch, lot.product) if is_buffer else 0.0


@inlined
def lacking_in(limits: Limits, state: State, scratch: Scratch, other: int, batch: int) -> float:
    """Return how much more of the batch that is being shared a segment needs, if it gets any."""
    as_buffer = scratch.demands[other].as_buffer
    last = entering(state, other)
    if last.batch != batch:
        return max(as_buffer, inherited_minimum(limits, other, batch))
    entered = state.segments[other].moved - last.front
    return max(as_buffer - entered, below_minimum(state, other), 0.0)


@inlined
def find_routes(
    limits: Limits,
    state: State,
    scratch: Scratch,
    forecast: Forecast,
    instructions: Instructions,
    station: int,
) -> None:
    """Note, for each segment beyond a station, whether its batch may enter and with how much."""
    lot = arriving(state, station)
    transmix = lot.transmix + limits.products[lot.product].max_transmix
    scratch.demands[station].is_open = True
    for other in range(station + 1, limits.segments[station].subtree_end):
        pipe = limits.segments[other]
        demand = scratch.demands[other]
        route = instructions.advice[lot.row, other].route
        is_begun = entering(state, other).batch == lot.batch
        demand.as_buffer = _as_buffer(limits, state, scratch, station, other)
        demand.min_volume = lacking_in(limits, state, scratch, other, lot.batch)
        demand.is_open = scratch.demands[pipe.feeder].is_open
        demand.is_optional = pipe.is_branch and not is_begun and route != ENTER
        if not is_begun:
            demand.min_volume = max(demand.min_volume, forecast.min_lot[other, lot.product])
        demand.min_volume *= ROUNDING_MARGIN
        if ends_before(limits, other, lot.product) or (route == SKIP and not is_begun):
            demand.is_open = False
        if pipe.is_branch and not limits.is_taken[other, lot.product]:
            demand.is_open = False
        is_needless = route == AS_NEEDED and not (is_begun or demand.as_buffer or pipe.is_branch)
        if is_needless and _is_last_wanted(limits, other, lot.product):
            demand.is_open = False
        if pipe.onward_valve == NONE and not forecast.dead_volume[other]:
            demand.offset += transmix  # a line's end also takes the transmix, which serves no order
            demand.max_depot += transmix


@inlined
def _lets_next_batch_in(limits: Limits, state: State, station: int, outlet: int) -> bool:
    """Return whether the batch behind the arriving one could not enter an outlet without it."""
    segment = state.segments[station]
    if segment.head == segment.tail:
        return False
    behind = state.lots[segment.head + 1, station].product
    next_lot = state.segments[outlet].tail + 1
    is_wanted = bool(limits.is_wanted[outlet, behind])
    return is_wanted and needs_buffer(limits, state, outlet, next_lot, behind)


@inlined
def check_outlets(
    limits: Limits, state: State, scratch: Scratch, station: int, volume: float
) -> None:
    """Close the station's own outlets that the batch may not enter, or is too small for."""
    pipe = limits.segments[station]
    lot = arriving(state, station)
    for valve_index in range(pipe.depot_valve + 1, pipe.valves_end):
        outlet = limits.valves[valve_index].outlet
        demand = scratch.demands[outlet]
        is_new = entering(state, outlet).batch != lot.batch
        is_too_small = demand.min_volume > volume * ROUNDING_MARGIN**2
        if is_new and is_too_small and valve_index != pipe.onward_valve:
            demand.is_open = False
        if not may_follow(limits, state, outlet, lot.batch, lot.product):
            demand.is_open = False
        if _lets_next_batch_in(limits, state, station, outlet):
            demand.is_optional = False
        if demand.is_open:
            volume -= demand.min_volume

"""Works out the range of rates that each segment can take, from the ends of the line upward.

A valve is either shut, or open between a lowest and a highest rate. For a depot those are its own
limits, and for any other valve they are the range of the segment that it feeds. A station can take
any sum of such rates, and that set may have gaps. With a depot that draws 100 to 150 and a line
beyond that moves 300 to 500, it can take 100 to 150, or 300 to 650.

Only the part above the highest gap is kept, here 300 to 650. So a range is one interval, and every
rate in it can be carried through to the ends of the line. That keeps rule 7.

Each segment has two ranges: one by all valves that are able, and within it one by those that are
willing. An empty range is written as (inf, 0).
"""

from __future__ import annotations

from math import inf

from batchline.pipeline_model.planning.compiled import Table, inlined
from batchline.pipeline_model.planning.dispatch.limits import EPSILON, NONE, Limits, SegmentLimits
from batchline.pipeline_model.planning.dispatch.scratch import Inflow, Scratch, ValveOptions
from batchline.pipeline_model.planning.dispatch.state import State

Range = tuple[float, float]
EMPTY = inf, 0.0


@inlined
def _unite(one: Range, other: Range) -> Range:
    """Return the union of two ranges, or the higher one if there is a gap between them."""
    if other[0] > other[1]:
        return one
    if one[0] > one[1] or other[0] > one[1] + EPSILON:
        return other
    if one[0] > other[1] + EPSILON:
        return one
    return min(one[0], other[0]), max(one[1], other[1])


@inlined
def _station_range(
    pipe: SegmentLimits, all_options: Table[ValveOptions], max_flow: float, willing_only: bool
) -> Range:
    """Return the rates at which a station's valves can take its inflow, in some combination.

    The valves are added one by one. With each, the station can run on the earlier valves alone, on
    the new valve alone, or on both. A valve that must flow rules out the combinations without it.
    """
    so_far = EMPTY
    has_forced_valve = False
    max_stream = inf
    for valve_index in range(pipe.depot_valve, pipe.valves_end):
        options = all_options[valve_index]
        if willing_only:
            alone = options.min_wanted, min(options.max_wanted, max_flow)
        else:
            alone = options.min_rate, min(options.max_rate, max_flow)
        if alone[0] > alone[1] + EPSILON:
            if options.must_flow:
                return EMPTY
            continue
        max_stream = min(max_stream, alone[1] * options.max_stream_ratio)
        both = so_far[0] + alone[0], min(so_far[1] + alone[1], max_flow)
        if options.must_flow:
            so_far = _unite(EMPTY if has_forced_valve else alone, both)
            has_forced_valve = True
        elif has_forced_valve:
            so_far = _unite(so_far, both)
        elif alone[1] > so_far[1]:  # the two higher ranges go first, as one may bridge a gap
            so_far = _unite(so_far, _unite(alone, both))
        else:
            so_far = _unite(_unite(so_far, both), alone)
    min_rate = max(so_far[0], pipe.min_flow)
    max_rate = min(so_far[1], max_stream)
    return (min_rate, max_rate) if min_rate <= max_rate + EPSILON else EMPTY


@inlined
def _take_rates_from(options: ValveOptions, outlet: Inflow) -> None:
    """Give a valve the ranges of the segment that it feeds, less what a side stream adds there."""
    options.min_rate = max(options.floor_rate, outlet.min_rate - outlet.side_rate)
    options.max_rate = outlet.max_rate - outlet.min_side_rate
    options.min_wanted = max(options.floor_rate, outlet.min_wanted - outlet.side_rate)
    options.max_wanted = outlet.max_wanted - outlet.side_rate
    options.all_open_rate = max(options.floor_rate, outlet.all_open_rate - outlet.side_rate)
    options.must_flow |= outlet.must_flow and options.is_able


@inlined
def _set_valve_ranges(
    limits: Limits, state: State, scratch: Scratch, station: int, valve_index: int, max_draw: float
) -> None:
    """Work out the two ranges of one valve."""
    options = scratch.options[valve_index]
    options.must_flow = options.is_bound
    outlet = limits.valves[valve_index].outlet
    if outlet == NONE:
        options.min_rate = options.min_wanted = options.all_open_rate = options.floor_rate
        options.max_rate = options.max_wanted = max_draw
    else:
        _take_rates_from(options, scratch.inflows[outlet])
    is_too_late = state.segments[station].moved > options.last_chance + EPSILON
    if is_too_late and state.valves[valve_index].taken == 0:
        options.is_able = False
    if options.max_stream_ratio < inf:  # it has to hurry, whatever the valves beyond it want
        options.min_wanted = options.min_rate
        options.max_wanted = options.max_rate
    if not options.is_able or options.min_rate > options.max_rate + EPSILON:
        options.min_rate, options.max_rate = EMPTY
    if not options.is_able or options.min_wanted > options.max_wanted + EPSILON:
        options.min_wanted, options.max_wanted = EMPTY


@inlined
def update_ranges(
    limits: Limits, state: State, scratch: Scratch, station: int, max_draw: float
) -> bool:
    """Work out a segment's ranges from its station's valves. Return whether they have changed."""
    pipe = limits.segments[station]
    inflow = scratch.inflows[station]
    main_valve = state.segments[station].main_valve
    must_flow = False
    others_want = False
    all_open_rate = 0.0
    for valve_index in range(pipe.depot_valve, pipe.valves_end):
        _set_valve_ranges(limits, state, scratch, station, valve_index, max_draw)
        options = scratch.options[valve_index]
        must_flow |= options.must_flow
        if valve_index != main_valve:
            if not (options.is_willing or options.must_flow):
                options.min_wanted, options.max_wanted = EMPTY
            if options.max_wanted > 0:
                others_want = True
                all_open_rate += options.all_open_rate
    # The main valve counts as willing whenever no other valve is.
    main = scratch.options[main_valve]
    if others_want and not (main.is_willing or main.must_flow):
        main.min_wanted, main.max_wanted = EMPTY
    if main.max_wanted > 0:
        all_open_rate += main.all_open_rate

    wanted = _station_range(pipe, scratch.options, inflow.max_flow, True)
    able = _unite(_station_range(pipe, scratch.options, inflow.max_flow, False), wanted)
    if wanted[0] < able[0]:  # a gap lies between the two
        wanted = EMPTY
    all_open_rate = max(all_open_rate, wanted[0]) if all_open_rate <= wanted[1] else wanted[0]

    has_changed = able != (inflow.min_rate, inflow.max_rate)
    has_changed |= wanted != (inflow.min_wanted, inflow.max_wanted)
    has_changed |= all_open_rate != inflow.all_open_rate or must_flow != inflow.must_flow
    inflow.min_rate, inflow.max_rate = able
    inflow.min_wanted, inflow.max_wanted = wanted
    inflow.all_open_rate = all_open_rate
    inflow.must_flow = must_flow
    return has_changed

"""The range of rates that each segment can take, worked out from the ends of the line upward.

There are two ranges: one by the valves that are willing, and one by all that are able. A valve is
shut or open by at least so much, so the true set of rates may have gaps. Only the part above the
highest gap is kept. Every rate in a range can therefore be carried through to the ends.
"""

from __future__ import annotations

from math import inf

from batchline.pipeline_model.planning.compiled import Table, inlined
from batchline.pipeline_model.planning.dispatch.pipeline import DUST, NONE, Segment, Valve


@inlined
def _unite(least: float, most: float, other_least: float, other_most: float) -> tuple[float, float]:
    """Return the union of two ranges, or the higher if there is a gap between them."""
    if other_least > other_most:
        return least, most
    if least > most or other_least > most + DUST:
        return other_least, other_most
    if least > other_most + DUST:
        return least, most
    return min(least, other_least), max(most, other_most)


@inlined
def _range_of(valves: Table[Valve], segment: Segment, willing: bool) -> tuple[float, float]:
    """Return the rates at which a station's valves can take its inflow, in some combination."""
    least = inf
    most = 0.0
    paced = inf
    is_forced = False
    for index in range(segment.depot, segment.end_valve):
        valve = valves[index]
        low = valve.wanted_least if willing else valve.least
        high = min(valve.wanted_most if willing else valve.most, segment.max_flow)
        if low > high + DUST:
            if valve.must_flow:
                return inf, 0.0
            continue
        paced = min(paced, high * valve.pace)
        both_least = least + low
        both_most = min(most + high, segment.max_flow)
        if valve.must_flow:
            least, most = (inf, 0.0) if is_forced else (low, high)
            is_forced = True
        elif not is_forced:
            # The valve alone may bridge the gap between the others alone and all together.
            if high > most:
                both_least, both_most = _unite(low, high, both_least, both_most)
            else:
                least, most = _unite(least, most, both_least, both_most)
                both_least = low
                both_most = high
        least, most = _unite(least, most, both_least, both_most)
    least = max(least, segment.min_flow)
    most = min(most, paced)
    return (least, most) if least <= most + DUST else (inf, 0.0)


@inlined
def _read_valve(segments: Table[Segment], valve: Valve, max_draw: float, moved: float) -> None:
    """Take a valve's ranges from its depot's limits, or from the segment that it feeds."""
    valve.must_flow = valve.is_bound
    valve.least = valve.wanted_least = valve.ample = valve.floor
    valve.most = valve.wanted_most = max_draw
    if valve.outlet != NONE:
        outlet = segments[valve.outlet]
        valve.least = max(valve.floor, outlet.least - outlet.joined)
        valve.most = outlet.most - outlet.least_joined
        valve.wanted_least = max(valve.floor, outlet.wanted_least - outlet.joined)
        valve.wanted_most = outlet.wanted_most - outlet.joined
        valve.ample = max(valve.floor, outlet.ample - outlet.joined)
        valve.must_flow |= outlet.must_flow and valve.is_able
    if valve.taken == 0 and moved > valve.last_chance + DUST:
        valve.is_able = False
    if valve.pace < inf:
        valve.wanted_least = valve.least
        valve.wanted_most = valve.most
    if not valve.is_able or valve.least > valve.most + DUST:
        valve.least = inf
        valve.most = 0.0
    if not valve.is_able or valve.wanted_least > valve.wanted_most + DUST:
        valve.wanted_least = inf
        valve.wanted_most = 0.0


@inlined
def update_ranges(
    segments: Table[Segment], valves: Table[Valve], segment: Segment, max_draw: float
) -> bool:
    """Work out a segment's ranges from its station's valves. Return whether they have changed."""
    others_want = False
    must_flow = False
    ample = 0.0
    for index in range(segment.depot, segment.end_valve):
        valve = valves[index]
        _read_valve(segments, valve, max_draw, segment.moved)
        must_flow |= valve.must_flow
        if index != segment.main:
            if not (valve.is_willing or valve.must_flow):
                valve.wanted_least = inf
                valve.wanted_most = 0.0
            if valve.wanted_most > 0:
                others_want = True
                ample += valve.ample
    main = valves[segment.main]
    if others_want and not (main.is_willing or main.must_flow):
        main.wanted_least = inf
        main.wanted_most = 0.0
    if main.wanted_most > 0:
        ample += main.ample
    wanted_least, wanted_most = _range_of(valves, segment, True)
    least, most = _range_of(valves, segment, False)
    least, most = _unite(least, most, wanted_least, wanted_most)
    if wanted_least < least:  # a gap lies between the two
        wanted_least = inf
        wanted_most = 0.0
    ample = max(ample, wanted_least) if ample <= wanted_most else wanted_least
    before = (segment.least, segment.most, segment.wanted_least, segment.wanted_most, segment.ample)
    has_changed = before != (least, most, wanted_least, wanted_most, ample)
    has_changed |= must_flow != segment.must_flow
    segment.least = least
    segment.most = most
    segment.wanted_least = wanted_least
    segment.wanted_most = wanted_most
    segment.ample = ample
    segment.must_flow = must_flow
    return has_changed

"""What the tanks beyond a station ask of the batch that is arriving there.

The rule is equal cover. It finds the time until which the batch, with the same product further
down the line, can supply every tank that it has yet to pass. Each valve gets what the tanks behind
it need until then. So whatever one batch leaves undone, the next one makes up for.
"""

from __future__ import annotations

from math import inf

from batchline.pipeline_model.planning.compiled import Table, clamp, compiled, inlined
from batchline.pipeline_model.planning.dispatch.lots import (
    lacking,
    may_follow,
    minimum_in,
    volume_of,
)
from batchline.pipeline_model.planning.dispatch.pipeline import DUST, NONE, Limits, Lot, State
from batchline.pipeline_model.planning.forecast import Forecast
from batchline.pipeline_model.planning.instructions import ENTER, SKIP, Instructions, start_of

SAFELY = 1 + 1e-6  # times a minimum, so that rounding cannot leave a share below it
TRUSTED = 0.8  # of the room beyond a valve, which the depots there may be too slow to use


class Call:
    """What one segment and its station ask of the batch that is being shared."""

    is_open: bool  # the batch may get there
    is_optional: bool  # it enters only if something beyond needs it
    takes: bool  # the depot takes the product
    offset: float  # turns the tank's need since hour 0 into what it asks now
    depot_most: float
    parking: float  # its weight in a surplus, if that would stay in the line or push it on
    ahead: float  # the same product that is in the segment, or will be injected there
    least: float
    most: float
    depot: float  # what the depot asks, for the cover that is being tried
    asked: float  # the same for the segment
    beyond: float  # the same for all that it feeds


@inlined
def _injections(
    state: State, instructions: Instructions, number: int, lot: Lot, soon: float, until: float
) -> float:
    """Return what a source's runs have yet to pump of a product, of those that start in time."""
    source = state.sources[number]
    volume = 0.0
    for place in range(source.place, instructions.counts[number]):
        if start_of(instructions, number, place) > until:
            break
        run = instructions.runs[number, place]
        if run.product == lot.product and (
            run.host == lot.row or start_of(instructions, number, place) <= soon
        ):
            volume += max(run.volume - (source.pumped if place == source.place else 0.0), 0.0)
    return volume


@inlined
def _held(state: State, number: int, product: int) -> float:
    """Return how much of a product is in a segment."""
    segment = state.segments[number]
    volume = 0.0
    for place in range(segment.head, segment.tail + 1):
        if state.lots[place, number].product == product:
            volume += volume_of(state, number, place)
    return volume


@inlined
def read_depots(
    state: State,
    forecast: Forecast,
    instructions: Instructions,
    calls: Table[Call],
    number: int,
    slot: int,
    volume: float,
) -> None:
    """Note what each depot from a station on has, and the most that it could take."""
    here = state.segments[number]
    lot = state.lots[here.head, number]
    passing = volume / forecast.flow[number]  # in slots
    last = forecast.need.shape[1] - 1
    head = forecast.departure[slot, number]
    tail = min(int(head + passing), last)
    for other in range(number, here.beyond):
        segment = state.segments[other]
        call = calls[other]
        call.ahead = 0.0
        earlier = 0.0  # of the same product, which passes the depot before this batch does
        if other != number:
            call.ahead = _held(state, other, lot.product)
            earlier = call.ahead + calls[segment.feeder].beyond
            call.ahead -= forecast.dead_volume[other]
        if other != number and segment.source != NONE:
            soon = forecast.arrival[head, segment.feeder]
            until = slot + forecast.sight
            call.ahead += _injections(state, instructions, segment.source, lot, soon, until)
        call.beyond = earlier
        nudge = instructions.advice[lot.row, other].nudge
        received = state.totals[other, lot.product]
        # A line's end has to take what it is sent, so it counts on less room than it may get.
        time = head if segment.onward == NONE else tail
        room = forecast.room[lot.product, time, other] - received
        drawn = forecast.draw[other] * passing + earlier
        call.offset = nudge - received
        call.depot_most = max(min(room, drawn), 0.0) + max(nudge, 0.0)
        call.takes = room > -inf
        if not call.takes:
            call.depot_most = 0.0
        call.most = forecast.top_flow[other] * passing + max(nudge, 0.0)
        is_late = forecast.arrival[head, other] > len(forecast.departure)
        is_end = segment.onward == NONE and segment.line == here.line
        call.parking = forecast.lifting[other] if is_late or is_end else 0.0


@inlined
def read_routes(
    state: State,
    limits: Limits,
    forecast: Forecast,
    instructions: Instructions,
    calls: Table[Call],
    number: int,
) -> None:
    """Note which segments the batch may enter, and how much it must then put into each."""
    here = state.segments[number]
    lot = state.lots[here.head, number]
    mixed = lot.mixed + limits.products[lot.product].most_mixed
    calls[number].is_open = True
    for other in range(number + 1, here.beyond):
        segment = state.segments[other]
        call = calls[other]
        route = instructions.advice[lot.row, other].route
        call.is_open = calls[segment.feeder].is_open
        call.is_optional = False
        if state.lots[segment.tail, other].batch == lot.batch:
            call.least = max(lacking(state, other), 0.0) * SAFELY
        else:
            minimum = minimum_in(limits, other, lot.batch, lot.product)
            call.least = max(minimum, forecast.least_lot[other]) * SAFELY
            is_unwanted = route == SKIP or not forecast.is_taken[other, lot.product]
            if segment.is_branch:
                call.is_open &= not is_unwanted
                call.is_optional = route != ENTER
            elif is_unwanted and (mixed == 0 or state.segments[segment.feeder].cuts_transmix):
                call.is_open = False
        if segment.onward == NONE and not forecast.dead_volume[other]:
            call.offset += mixed
            call.depot_most += mixed


@inlined
def _is_buffer(state: State, limits: Limits, forecast: Forecast, number: int, branch: int) -> bool:
    """Return whether the batch behind the arriving one could not enter a branch without it."""
    here = state.segments[number]
    if here.head == here.tail:
        return False
    behind = state.lots[here.head + 1, number].product
    ahead = state.lots[state.segments[branch].tail, branch].product
    return bool(forecast.is_taken[branch, behind]) and limits.interfaces[ahead, behind].is_forbidden


@inlined
def check_outlets(
    state: State, limits: Limits, forecast: Forecast, calls: Table[Call], number: int, volume: float
) -> None:
    """Close the station's own outlets that the batch may not enter, or is too small for."""
    here = state.segments[number]
    lot = state.lots[here.head, number]
    for index in range(here.depot + 1, here.end_valve):
        outlet = state.valves[index].outlet
        call = calls[outlet]
        is_new = state.lots[state.segments[outlet].tail, outlet].batch != lot.batch
        if is_new and call.least > volume * SAFELY**2 and index != here.onward:
            call.is_open = False
        if not may_follow(state, limits, outlet, lot.batch, lot.product):
            call.is_open = False
        if _is_buffer(state, limits, forecast, number, outlet):
            call.is_optional = False
        volume -= call.least * call.is_open


@inlined
def _asked(
    state: State, forecast: Forecast, calls: Table[Call], number: int, cover: int, volume: float
) -> float:
    """Return what all valves of a station ask together, for their tanks to last until a time.

    Two more times follow the forecast's last. At the first, a surplus goes down the line. At the
    second it fills the tanks.
    """
    here = state.segments[number]
    product = state.lots[here.head, number].product
    last = forecast.need.shape[1] - 1
    need = forecast.need[product, min(cover, last)]
    for other in range(here.beyond - 1, number - 1, -1):
        call = calls[other]
        wanted = need[other] + call.offset
        if cover > last:
            wanted = max(wanted, 0.0) + (call.parking * volume if cover == last + 1 else volume)
        call.depot = clamp(wanted, 0.0, call.depot_most)
        asked = call.depot + call.beyond
        call.beyond = 0.0
        if other == number:
            return asked
        asked = min(asked - call.ahead, call.most)
        if call.is_open and (asked > 0 or not call.is_optional):
            call.asked = max(asked, call.least)
        else:
            call.asked = 0.0
        calls[state.segments[other].feeder].beyond += call.asked
    return 0.0


@compiled
def find_safe_shares(
    state: State, forecast: Forecast, calls: Table[Call], number: int, volume: float
) -> None:
    """Note how far each valve's share may be raised from the one that gives equal cover."""
    here = state.segments[number]
    _asked(state, forecast, calls, number, forecast.need.shape[1] + 1, volume)
    for index in range(here.depot, here.end_valve):
        valve = state.valves[index]
        if index == here.depot:
            valve.safe = max(valve.share, calls[number].depot)
        else:
            spare = max(calls[valve.outlet].asked - valve.share, 0.0)
            valve.safe = valve.share + TRUSTED * spare


@inlined
def find_cover(
    state: State, forecast: Forecast, calls: Table[Call], number: int, volume: float
) -> bool:
    """Leave in the station's valves what each asks at the cover that uses up the batch.

    Return whether that cover reaches the horizon's end.
    """
    here = state.segments[number]
    for other in range(number, here.beyond):
        calls[other].beyond = 0.0
    last = forecast.need.shape[1] - 1
    short = 0
    long = last + 2
    while long - short > 1:
        middle = (short + long) // 2
        if _asked(state, forecast, calls, number, middle, volume) < volume:
            short = middle
        else:
            long = middle
    too_little = _asked(state, forecast, calls, number, short, volume)
    for index in range(here.depot, here.end_valve):
        valve = state.valves[index]
        valve.share = calls[number].depot if index == here.depot else calls[valve.outlet].asked
    too_much = _asked(state, forecast, calls, number, long, volume)
    part = clamp((volume - too_little) / max(too_much - too_little, DUST), 0.0, 1.0)
    for index in range(here.depot, here.end_valve):
        valve = state.valves[index]
        more = calls[number].depot if index == here.depot else calls[valve.outlet].asked
        valve.share += part * (more - valve.share)
    need = forecast.need[state.lots[here.head, number].product]
    return bool(need[min(long, last), number] >= need[last, number])

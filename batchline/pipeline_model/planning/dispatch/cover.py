"""What the tanks beyond a station ask of the batch that is arriving there.

The rule is equal cover. A tank's cover is the time until which its stock will last. This module
finds the one time T until which the batch can supply every tank that it has yet to pass:

    sum over those tanks of (need until T - received - the same product already on its way) = batch

Each valve then gets what the tanks behind it need until T. The left side rises with T, so T is
found by bisection. Whatever one batch leaves undone, the next one makes up for, and that feedback
is what lets the search change one run without wrecking the rest of the plan.

Times here are those of the forecast, which allows for the travel to each depot.
"""

from __future__ import annotations

from math import inf

from batchline.pipeline_model.planning.compiled import clamp, compiled, inlined
from batchline.pipeline_model.planning.dispatch.limits import EPSILON, NONE, Limits
from batchline.pipeline_model.planning.dispatch.lots import arriving, volume_in_segment
from batchline.pipeline_model.planning.dispatch.scratch import Scratch
from batchline.pipeline_model.planning.dispatch.state import Lot, State
from batchline.pipeline_model.planning.forecast import Forecast
from batchline.pipeline_model.planning.instructions import Instructions, start_of

USABLE_ROOM = 0.8  # of the room beyond a valve, as the depots there may be too slow to use it all


@inlined
def _top_ups(
    state: State, instructions: Instructions, source_index: int, lot: Lot, soon: float, until: float
) -> float:
    """Return what a mid-line source has yet to pump of a lot's product, as far as that counts.

    A run counts if it starts by `until` and names the batch, or if it starts by `soon`.
    """
    source = state.sources[source_index]
    volume = 0.0
    for run_index in range(source.run_index, instructions.counts[source_index]):
        start = start_of(instructions, source_index, run_index)
        if start > until:
            break
        run = instructions.runs[source_index, run_index]
        if run.product == lot.product and (run.host == lot.row or start <= soon):
            pumped = source.pumped if run_index == source.run_index else 0.0
            volume += max(run.volume - pumped, 0.0)
    return volume


@inlined
def _in_segment(limits: Limits, state: State, segment_index: int, product: int) -> float:
    """Return how much of a product is in a segment."""
    segment = state.segments[segment_index]
    volume = 0.0
    for lot_index in range(segment.head, segment.tail + 1):
        if state.lots[lot_index, segment_index].product == product:
            volume += volume_in_segment(limits, state, segment_index, lot_index)
    return volume


@inlined
def read_depots(
    limits: Limits,
    state: State,
    scratch: Scratch,
    forecast: Forecast,
    instructions: Instructions,
    station: int,
    slot: int,
    volume: float,
) -> None:
    """Note what each depot from a station on already has, and the most that it could take."""
    lot = arriving(state, station)
    passing_slots = volume / forecast.flow[station]
    front_time = forecast.departure[slot, station]
    back_time = min(int(front_time + passing_slots), forecast.need.shape[1] - 1)
    for other in range(station, limits.segments[station].subtree_end):
        pipe = limits.segments[other]
        demand = scratch.demands[other]
        demand.ahead = 0.0
        earlier = 0.0  # of the same product, which passes the depot before this batch does
        if other != station:
            demand.ahead = _in_segment(limits, state, other, lot.product)
            earlier = demand.ahead + scratch.demands[pipe.feeder].beyond
            demand.ahead -= forecast.dead_volume[other]
        if other != station and pipe.source != NONE:
            soon = forecast.arrival[front_time, pipe.feeder]
            until = slot + forecast.sight
            demand.ahead += _top_ups(state, instructions, pipe.source, lot, soon, until)
        demand.beyond = earlier  # until `find_cover`, this field carries that down the line
        extra_need = instructions.advice[lot.row, other].extra_need
        received = state.totals[other, lot.product]
        # A line's end has to take what it is sent, so it counts on less room than it may get.
        is_end = pipe.onward_valve == NONE
        room = forecast.room[lot.product, front_time if is_end else back_time, other] - received
        drawable = forecast.draw[other] * passing_slots + earlier
        demand.offset = extra_need - received
        demand.takes = room > -inf
        demand.max_depot = max(min(room, drawable), 0.0) + max(extra_need, 0.0)
        if not demand.takes:
            demand.max_depot = 0.0
        demand.max_volume = forecast.max_flow[other] * passing_slots + max(extra_need, 0.0)
        # A surplus does least harm if it never arrives, or if it pushes the whole line on.
        never_arrives = forecast.arrival[front_time, other] > len(forecast.departure)
        pushes_line = is_end and pipe.line == limits.segments[station].line
        demand.surplus_weight = forecast.lifting[other] if never_arrives or pushes_line else 0.0


@inlined
def _total_asked(
    limits: Limits,
    state: State,
    scratch: Scratch,
    forecast: Forecast,
    station: int,
    cover: int,
    volume: float,
) -> float:
    """Return what all valves of a station ask together, for their tanks to last until a time.

    Two more times follow the forecast's last, for a batch that is larger than all need. At the
    first, the surplus goes down the line. At the second it fills the tanks.
    """
    last = forecast.need.shape[1] - 1
    need = forecast.need[arriving(state, station).product, min(cover, last)]
    for other in range(limits.segments[station].subtree_end - 1, station - 1, -1):
        demand = scratch.demands[other]
        wanted = need[other] + demand.offset
        if cover > last:
            surplus = demand.surplus_weight * volume if cover == last + 1 else volume
            wanted = max(wanted, 0.0) + surplus
        demand.depot = clamp(wanted, 0.0, demand.max_depot)
        asked = demand.depot + demand.beyond
        demand.beyond = 0.0
        if other == station:
            return asked
        asked = min(asked - demand.ahead, demand.max_volume)
        if demand.is_open and (asked > 0 or not demand.is_optional):
            demand.asked = max(asked, demand.min_volume)
        else:
            demand.asked = 0.0
        scratch.demands[limits.segments[other].feeder].beyond += demand.asked
    return 0.0


@inlined
def _asked_by(limits: Limits, scratch: Scratch, station: int, valve_index: int) -> float:
    """Return one valve's part of the last `_total_asked`."""
    outlet = limits.valves[valve_index].outlet
    return scratch.demands[station].depot if outlet == NONE else scratch.demands[outlet].asked


@inlined
def find_cover(
    limits: Limits, state: State, scratch: Scratch, forecast: Forecast, station: int, volume: float
) -> bool:
    """Give each valve of a station what it asks at the cover that uses up a volume.

    Return whether that cover reaches the depot's last order, so that no later batch will serve it.
    """
    pipe = limits.segments[station]
    for other in range(station, pipe.subtree_end):
        scratch.demands[other].beyond = 0.0
    last = forecast.need.shape[1] - 1
    too_short = 0
    too_long = last + 2
    while too_long - too_short > 1:
        middle = (too_short + too_long) // 2
        if _total_asked(limits, state, scratch, forecast, station, middle, volume) < volume:
            too_short = middle
        else:
            too_long = middle
    too_little = _total_asked(limits, state, scratch, forecast, station, too_short, volume)
    for valve_index in range(pipe.depot_valve, pipe.valves_end):
        state.valves[valve_index].share = _asked_by(limits, scratch, station, valve_index)
    too_much = _total_asked(limits, state, scratch, forecast, station, too_long, volume)
    part = clamp((volume - too_little) / max(too_much - too_little, EPSILON), 0.0, 1.0)
    for valve_index in range(pipe.depot_valve, pipe.valves_end):
        valve = state.valves[valve_index]
        valve.share += part * (_asked_by(limits, scratch, station, valve_index) - valve.share)
    need = forecast.need[arriving(state, station).product]
    return bool(need[min(too_long, last), station] >= need[last, station])


@compiled
def find_safe_shares(
    limits: Limits, state: State, scratch: Scratch, forecast: Forecast, station: int, volume: float
) -> None:
    """Note how far each valve's share can be raised from equal cover before its tanks are full."""
    pipe = limits.segments[station]
    _total_asked(limits, state, scratch, forecast, station, forecast.need.shape[1] + 1, volume)
    for valve_index in range(pipe.depot_valve, pipe.valves_end):
        share = state.valves[valve_index].share
        spare = max(_asked_by(limits, scratch, station, valve_index) - share, 0.0)
        usable = 1.0 if valve_index == pipe.depot_valve else USABLE_ROOM
        scratch.safe_shares[valve_index] = share + usable * spare

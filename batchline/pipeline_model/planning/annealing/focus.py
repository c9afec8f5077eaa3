"""Picks what a move works on: a run, a batch, a station and a volume.

A focus is either drawn from the whole plan, or aimed at something that the current instructions
miss. Any move can be made at any focus, so aiming only changes how often a move helps.
"""

from __future__ import annotations

from typing import NamedTuple

from batchline.pipeline_model.arrays import Ints
from batchline.pipeline_model.planning.annealing.chance import (
    any_size,
    below,
    chance,
    sign,
    uniform,
)
from batchline.pipeline_model.planning.annealing.editing import find_row
from batchline.pipeline_model.planning.compiled import Table, compiled, inlined
from batchline.pipeline_model.planning.dispatch.limits import NONE, Limits
from batchline.pipeline_model.planning.dispatch.run import Totals
from batchline.pipeline_model.planning.dispatch.state import Lot
from batchline.pipeline_model.planning.forecast import Forecast
from batchline.pipeline_model.planning.instructions import Instructions, run_at

# The volume that a move changes.
DAILY_SHARES = 0.002, 0.4  # of what the line moves in a day, for a focus that is not aimed
HOLDUP_SHARES = 0.002, 0.1  # of what a full depot's segment moves within the forecast's sight
MISS_MULTIPLES = 0.5, 8.0  # of what is missed in one slot, as a tank often stays dry for several
EXACT_SHARE = 0.3  # of the aimed moves instead try just the volume that is missed,
ROUNDING_MARGIN = 1.0001  # and a little more, so that rounding leaves none of it

# Where an aimed move looks for the cause of a miss.
HOLDUP_SHARE = 0.3  # at an earlier full tank that held the line up, if there was one
UPSTREAM_SHARE = 0.3  # one station further upstream, again and again
LATER_BATCH_SHARE = 0.35  # at the first batch that came too late, not the last that came in time
ANY_RUN_SHARE = 0.15  # at whatever the origin pumped at the right time, not at that batch's run


class Focus(NamedTuple):
    """Where a move is to act."""

    source: int
    run: int  # its index in that source's list
    row: int  # of a batch's advice
    segment: int
    product: int  # one that is wanted there
    volume: float  # a change that is worth trying, up or down
    is_aimed: bool  # the volume is missed, at the segment's depot


class History(NamedTuple):
    """What the current instructions led to."""

    totals: Table[Totals]  # by slot boundary
    lots: Table[Lot]  # by order of entry and segment
    heads: Ints  # by segment: the last lot that reached its station
    tails: Ints  # and the last that entered it


@inlined
def lot_of(history: History, segment_index: int, row: int) -> int:
    """Return the index of a batch among the lots that entered a segment, or NONE."""
    for lot_index in range(history.tails[segment_index] + 1):
        if history.lots[lot_index, segment_index].row == row:
            return lot_index
    return NONE


@inlined
def _draw_a_miss(totals: Table[Totals]) -> int:
    """Return a slot boundary, each with a chance in proportion to what is missed there."""
    first = 0
    last = len(totals) - 1
    target = uniform(totals[first].missed, totals[last].missed)
    while last - first > 1:
        middle = (first + last) // 2
        if totals[middle].missed <= target:
            first = middle
        else:
            last = middle
    return last


@inlined
def _draw_a_holdup(totals: Table[Totals], last: int) -> int:
    """Return the end of a slot that a full tank held up, or NONE. Early ones are likelier."""
    found = NONE
    count = 0
    for boundary in range(1, last + 1):
        is_new = totals[boundary].full_depot != totals[boundary - 1].full_depot
        if totals[boundary].full_depot != NONE and (is_new or found == NONE):
            count += 1
            found = boundary if chance(count**-1.5) else found
    return found


@inlined
def _batch_near(history: History, station: int, product: int, slot: float, is_later: bool) -> int:
    """Return the row of a product's last batch to reach a station before a slot, or first after."""
    row = NONE
    for lot_index in range(history.tails[station] + 1):
        lot = history.lots[lot_index, station]
        if lot.product != product:
            continue
        if lot_index > history.heads[station] or lot.arrived >= slot:
            return lot.row if is_later or row == NONE else row
        row = lot.row
    return NONE if is_later else row


@inlined
def _focus_on_a_holdup(forecast: Forecast, instructions: Instructions, holdup: Totals) -> Focus:
    """Return a focus on making smaller a batch that did not fit into a tank."""
    source, run = find_row(instructions, holdup.full_row)
    volume = -forecast.flow[holdup.full_depot] * forecast.sight * any_size(*HOLDUP_SHARES)
    product = below(len(forecast.need))
    return Focus(
        max(source, 0), max(run, 0), holdup.full_row, holdup.full_depot, product, volume, True
    )


@compiled
def focus_on_a_miss(
    limits: Limits, forecast: Forecast, instructions: Instructions, history: History
) -> Focus:
    """Return a focus on a batch that could make up for something that is missed."""
    boundary = _draw_a_miss(history.totals)
    holdup = _draw_a_holdup(history.totals, boundary) if chance(HOLDUP_SHARE) else NONE
    if holdup != NONE:
        return _focus_on_a_holdup(forecast, instructions, history.totals[holdup])
    miss = history.totals[boundary]
    multiple = ROUNDING_MARGIN if chance(EXACT_SHARE) else any_size(*MISS_MULTIPLES)

    # When would product have had to leave the origin? If a source overflows or idles, then.
    is_at_depot = miss.missed_account < len(limits.segments)
    depot = miss.missed_account if is_at_depot else 0
    time = forecast.departure[boundary - 1, depot] if is_at_depot else boundary + forecast.start

    # Which batch of the product came by around then, at the depot or on the way to it?
    station = depot
    while limits.segments[station].feeder != NONE and chance(UPSTREAM_SHARE):
        station = limits.segments[station].feeder
    slot = boundary if station == miss.missed_account else forecast.arrival[time, station]
    row = _batch_near(history, station, miss.missed_product, slot, chance(LATER_BATCH_SHARE))

    source, run = find_row(instructions, row)
    if source == NONE or chance(ANY_RUN_SHARE):
        slots_sooner = uniform(0.0, forecast.sight / 3) if chance(0.5) else 0.0
        source = 0
        run = run_at(instructions, 0, int(time - forecast.start - slots_sooner))
    if row == NONE:
        row = instructions.runs[source, run].row
    return Focus(source, run, row, depot, miss.missed_product, multiple * miss.missed_volume, True)


@compiled
def any_focus(
    limits: Limits, forecast: Forecast, instructions: Instructions, history: History
) -> Focus:
    """Return a focus on any run and any station. At least half are on the origin's runs."""
    source = below(len(instructions.counts)) if chance(0.5) else 0
    run = below(instructions.counts[source])
    segment = below(len(history.heads))
    row = history.lots[below(history.heads[segment] + 1), segment].row
    daily_volume = 24 * max(forecast.flow[0], forecast.flow[-1]) / limits.slot_hours
    volume = sign() * daily_volume * any_size(*DAILY_SHARES)
    return Focus(source, run, row, segment, below(limits.real_products), volume, False)

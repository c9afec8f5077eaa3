"""Picks the batch, the station and the volume that a move works on."""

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
from batchline.pipeline_model.planning.dispatch.pipeline import NONE, Lot, Segment
from batchline.pipeline_model.planning.dispatch.run import Entry
from batchline.pipeline_model.planning.forecast import Forecast
from batchline.pipeline_model.planning.instructions import Instructions, run_at

SMALLEST_STEP = 0.002  # of what the line moves in a day
LARGEST_STEP = 0.4


class Focus(NamedTuple):
    """Where a move is to act."""

    source: int
    place: int  # of a run in that source's list
    row: int  # of a batch's advice
    segment: int
    product: int  # one that is wanted there
    volume: float  # a change that is worth trying, up or down
    is_aimed: bool  # the volume is missed, at the segment's depot


class Incumbent(NamedTuple):
    """What the present instructions led to."""

    books: Table[Entry]  # by slot boundary
    lots: Table[Lot]  # by order of entry and segment
    heads: Ints  # by segment: the last lot that reached its station
    tails: Ints  # and the last that entered it


@inlined
def _a_miss(books: Table[Entry]) -> int:
    """Return a slot boundary, each as often as what is missed there costs."""
    first = 0
    last = len(books) - 1
    target = uniform(books[first].missed, books[last].missed)
    while last - first > 1:
        middle = (first + last) // 2
        if books[middle].missed <= target:
            first = middle
        else:
            last = middle
    return last


@inlined
def _lot_around(incumbent: Incumbent, segment: int, product: int, slot: float, after: bool) -> int:
    """Return the row of a product's last lot to reach a station before a slot, or first after."""
    row = NONE
    for place in range(incumbent.tails[segment] + 1):
        lot = incumbent.lots[place, segment]
        if lot.product != product:
            continue
        if place > incumbent.heads[segment] or lot.arrived >= slot:
            return lot.row if after or row == NONE else row
        row = lot.row
    return NONE if after else row


@inlined
def place_of(incumbent: Incumbent, segment: int, row: int) -> int:
    """Return the place of a batch among the lots that entered a segment, if it did."""
    for place in range(incumbent.tails[segment] + 1):
        if incumbent.lots[place, segment].row == row:
            return place
    return NONE


@inlined
def _a_holdup(books: Table[Entry], last: int) -> int:
    """Return the end of a slot that a full tank held up, if any. Early ones are likelier."""
    found = NONE
    count = 0
    for boundary in range(1, last + 1):
        is_new = books[boundary].full != books[boundary - 1].full
        if books[boundary].full != NONE and (is_new or found == NONE):
            count += 1
            found = boundary if chance(count**-1.5) else found
    return found


@compiled
def aimed_focus(
    instructions: Instructions,
    incumbent: Incumbent,
    segments: Table[Segment],
    forecast: Forecast,
) -> Focus:
    """Return a focus on a batch that could make up for something that is missed."""
    boundary = _a_miss(incumbent.books)
    holdup = _a_holdup(incumbent.books, boundary) if chance(0.3) else NONE
    if holdup != NONE:
        entry = incumbent.books[holdup]
        source, place = find_row(instructions, entry.full_row)
        volume = -forecast.flow[entry.full] * forecast.sight * any_size(0.002, 0.1)
        product = below(len(forecast.need))
        return Focus(
            max(source, 0), max(place, 0), entry.full_row, entry.full, product, volume, True
        )
    entry = incumbent.books[boundary]
    volume = entry.volume * (1.0001 if chance(0.3) else any_size(0.5, 8.0))
    depot = entry.account if entry.account < len(segments) else 0
    time = forecast.departure[boundary - 1, depot]
    if depot != entry.account:  # a source overflows, or idles
        time = boundary + forecast.start
    seen_at = depot
    while segments[seen_at].feeder != NONE and chance(0.3):
        seen_at = segments[seen_at].feeder
    slot = boundary if seen_at == entry.account else forecast.arrival[time, seen_at]
    row = _lot_around(incumbent, seen_at, entry.product, slot, chance(0.35))
    source, place = find_row(instructions, row)
    if source == NONE or chance(0.15):
        source = 0
        leaves = (time - forecast.start) - below(2) * uniform(0.0, forecast.sight / 3)
        place = run_at(instructions, 0, int(leaves))
    if row == NONE:
        row = instructions.runs[source, place].row
    return Focus(source, place, row, depot, entry.product, volume, True)


@compiled
def any_focus(
    instructions: Instructions,
    incumbent: Incumbent,
    products: int,
    daily_volume: float,
) -> Focus:
    """Return a focus on any run and station."""
    source = below(len(instructions.counts)) if chance(0.5) else 0
    place = below(instructions.counts[source])
    segment = below(len(incumbent.heads))
    row = incumbent.lots[below(incumbent.heads[segment] + 1), segment].row
    volume = sign() * daily_volume * any_size(SMALLEST_STEP, LARGEST_STEP)
    return Focus(source, place, row, segment, below(products), volume, False)

"""Cuts the segregated batches out of a proposed sequence of real products.

A segregated batch touches its own product for nothing, so it is best pumped within a run of that.
The beam search therefore counts it as that product, which also keeps the search as quick with
many such batches as with none. Each then goes into the last batch of its product that is in time.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from batchline.pipeline_model.planning.dispatch.layout import LineLayout
from batchline.pipeline_model.planning.dispatch.limits import EPSILON, NONE
from batchline.pipeline_model.planning.dispatch.state import State
from batchline.pipeline_model.planning.forecast import Forecast


class Proposed(NamedTuple):
    """A batch of the sequence, and the slot boundaries between which it leaves the origin."""

    start: int
    end: int
    product: int
    volume: float


class Waiting(NamedTuple):
    """A segregated batch that has yet to be pumped. Its times are those at the origin."""

    latest: int  # by when it should have left, to be lifted and delivered in time
    earliest: int
    product: int
    volume: float


def _waiting(layout: LineLayout, forecast: Forecast, state: State) -> Iterator[Waiting]:
    """Yield the segregated batches that the horizon has a use for."""
    line = layout.line
    for batch in layout.problem.segregated:
        station = layout.problem.station_index.get(batch.origin, NONE)
        if (station, batch.name) not in line.supply:
            continue
        source = layout.source_of[station]
        product = layout.product_of[batch.name]
        feeder = layout.limits.sources[source].feeder
        departure = np.arange(line.slots)  # of what comes by its source in each slot
        if feeder != NONE:
            departure = forecast.departure[:, feeder] - forecast.start
        deadlines = list(np.flatnonzero(forecast.need[product].max(axis=1) > 0) - forecast.start)
        if (station, batch.name) in line.to_lift:
            deadlines += list(departure[line.to_lift[station, batch.name][1:] > 0])
        left = line.supply[station, batch.name][-1]
        left -= state.totals[len(layout.pipes) + source, product]
        if deadlines and left > EPSILON:
            earliest = departure[line.first_supply(station, batch.name)]
            yield Waiting(int(min(deadlines)), int(earliest), product, float(left))


def _split(batch: Proposed, guests: Sequence[Waiting], min_batch: float) -> Iterator[Proposed]:
    """Yield a batch in parts. What is ready as it starts goes first, and what is not goes last."""
    rest = batch.volume - sum(guest.volume for guest in guests)
    parts = [(g.product, g.volume) for g in guests if g.earliest <= batch.start]
    if rest > 0 or min_batch:
        parts.append((batch.product, max(rest, min_batch)))
    parts += [(g.product, g.volume) for g in guests if g.earliest > batch.start]
    pumped = np.cumsum([0.0, *(volume for _, volume in parts)])
    edges = np.interp(pumped, pumped[[0, -1]], [batch.start, batch.end]).round().astype(int)
    for (product, volume), start, end in zip(parts, edges[:-1], edges[1:], strict=True):
        yield Proposed(int(start), int(end), product, volume)


def with_segregated(
    batches: Sequence[Proposed], layout: LineLayout, forecast: Forecast, state: State
) -> list[Proposed]:
    """Return a sequence with the segregated batches in it. One that finds no place is left out."""
    products = layout.limits.products
    guests: dict[Proposed, list[Waiting]] = defaultdict(list)
    for waiting in sorted(_waiting(layout, forecast, state)):
        real = products[waiting.product].real_product
        hosts = [b for b in batches if b.product == real and b.end > waiting.earliest]
        in_time = [batch for batch in hosts if batch.start <= waiting.latest]
        if hosts:
            guests[in_time[-1] if in_time else hosts[0]].append(waiting)
    parts: list[Proposed] = []
    for batch in batches:
        own = products[batch.product]
        # A row of the fixed batches has to be pumped, however little is left for it.
        min_batch = own.min_batch if own.is_listed else 0.0
        parts += _split(batch, guests[batch], min_batch) if batch in guests else [batch]
    return parts

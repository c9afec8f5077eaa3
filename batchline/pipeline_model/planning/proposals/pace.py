"""A guess at how much the line will move in each slot, before any sequence is known."""

from __future__ import annotations

from dataclasses import dataclass
from math import ceil

import numpy as np

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.planning.forecast import Forecast, Forecaster

HEADROOM = 0.98  # of the highest rate
LEAST_STOCK = 0.15  # of its need: a tank with less stock than this may still get a surplus
AHEAD_HOURS = 24.0  # the line keeps so far ahead of what all tanks need together


@dataclass(frozen=True, eq=False)
class Pace:
    """What all sources pump, and how the segments share it."""

    volumes: Floats  # by slot
    flows: Floats  # by segment and slot boundary: a running total
    topped_up: Floats  # by source and product: its share of all that is pumped of the product


def _deliveries(forecaster: Forecaster, surplus: float) -> Floats:
    """Return what each depot is to get of each product. Scarce products are cut evenly."""
    limits = forecaster.layout.limits
    need = forecaster.need[-1]
    stock = np.maximum(forecaster.lifted[-1] - need, LEAST_STOCK * need)
    need = np.minimum(need + surplus * stock, forecaster.room[-1].clip(0))
    supply = limits.supply[-1].sum(axis=0) + forecaster.layout.problem.line_volume
    return np.asarray(need * np.minimum(supply / need.sum(axis=0).clip(1e-9), 1.0))


def _to_lift(forecaster: Forecaster) -> Floats:
    """Return what each source is to have lifted of each product by the horizon's end."""
    layout = forecaster.layout
    volumes = np.zeros_like(layout.limits.price)
    for (station, name), total in layout.line.to_lift.items():
        volumes[layout.source_of[station], layout.product_of[name]] = total[-1]
    return volumes


def _topped_up(forecaster: Forecaster, deliveries: Floats, mid_line_share: float) -> Floats:
    """Return what each mid-line source adds: what the origin lacks, and some of what is cheaper."""
    layout = forecaster.layout
    supply = layout.limits.supply[-1]
    price = layout.limits.price
    beyond = forecaster.beyond(deliveries)
    added = np.zeros_like(supply)
    for station, source in reversed(list(layout.source_of.items())[1:]):
        wanted = beyond[layout.segment_of[station]] - added.sum(axis=0)
        lacking = beyond[0] - supply[0] - added.sum(axis=0)
        cheaper = mid_line_share * wanted * (price[source] < price[0])
        lacking = np.maximum(lacking, _to_lift(forecaster)[source])
        added[source] = np.minimum(np.maximum(lacking, cheaper), np.minimum(wanted, supply[source]))
        if station in layout.line.side_streams:  # each product passes it for only part of the time
            passing = layout.line.slots * beyond[0] / max(beyond[0].sum(), 1e-9)
            added[source] = np.minimum(added[source], layout.line.most_slot[station] * passing)
    return np.asarray(added.clip(0))


def _by_price(wanted: Floats, most: Floats, tariff: Floats, day: int) -> Floats:
    """Lay each day's volume into its cheapest slots. What does not fit is left for the next."""
    volumes = np.zeros(len(most))
    behind = 0.0
    for start in range(0, len(most), day):
        today = slice(start, start + day)
        behind += wanted[today].sum()
        for price in np.unique(tariff[today]):
            room = most[today] * (tariff[today] == price)
            volumes[today] += room * min(max(behind, 0.0) / max(room.sum(), 1e-9), 1.0)
            behind -= min(max(behind, 0.0), room.sum())
    return volumes


def guess_pace(forecaster: Forecaster, surplus: float, taper: float, mid_line_share: float) -> Pace:
    """Return a pace that delivers what is needed, and a share of the tanks' stocks as surplus.

    `taper` is the share by which it slows towards the end, as the tanks are drained.
    """
    layout = forecaster.layout
    line = layout.line
    deliveries = _deliveries(forecaster, surplus)
    added = _topped_up(forecaster, deliveries, mid_line_share)
    total = max(deliveries.sum(), 1e-6)
    tariff = layout.limits.tariff[0]
    most = HEADROOM * np.diff(line.most_by(0, "inject", line.most_slot[0]))
    most += (
        sum(added[layout.source_of[station]].sum() for station in line.side_streams) / line.slots
    )
    shape = 1 - taper * np.linspace(0, 1, line.slots) ** 3
    pumped = np.cumsum(shape) * max(total, _to_lift(forecaster).sum()) / shape.sum()
    ahead = (np.arange(line.slots) + ceil(AHEAD_HOURS / line.slot_hours)).clip(0, line.slots)
    pumped = np.maximum(pumped, forecaster.need[ahead].sum(axis=(1, 2)).clip(0, total))
    # What will not fit into a later slot has to be pumped before it.
    capacity = np.cumsum(most)
    pumped = capacity + np.maximum.accumulate((pumped - capacity)[::-1])[::-1]
    wanted = np.diff(pumped, prepend=0)
    if line.power:
        wanted = wanted * layout.limits.economic_rate
        volumes = _by_price(wanted, most, np.zeros(line.slots), 1)
    else:
        volumes = _by_price(wanted, most, tariff, ceil(24 / line.slot_hours))
    through = forecaster.beyond(deliveries).sum(axis=1)
    for station, source in layout.source_of.items():
        for pipe in line.network.path_to(station):
            through[layout.segment_of[pipe.number]] -= added[source].sum()
    flows = np.outer(through.clip(0) / total, np.append(0.0, np.cumsum(volumes)))
    shares = added / deliveries.sum(axis=0).clip(1e-9)
    is_segregated = np.asarray(layout.limits.products)["is_segregated"]
    return Pace(volumes, flows, np.where(is_segregated, layout.limits.supply[-1] > 0, shares))


def plain_forecast(forecaster: Forecaster) -> Forecast:
    """Return the forecast for a line that delivers just what is needed, at an even pace."""
    return forecaster.forecast(
        guess_pace(forecaster, surplus=0.0, taper=0.0, mid_line_share=0.5).flows
    )

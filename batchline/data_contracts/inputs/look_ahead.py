"""The hours past the horizon that the search also plans."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from batchline.data_contracts.definitions.settings import Settings
from batchline.data_contracts.inputs import timed_rows
from batchline.data_contracts.inputs.timed_rows import ACCOUNT, parts_between
from batchline.pipeline_model.problem import Order, Outage, Problem, Supply, Tariff


@dataclass(frozen=True)
class LookAhead:
    """What the longer problem has in place of the horizon's tables."""

    slots: int
    demand: tuple[Order, ...]  # only what is due after the horizon, so that scenarios can share it
    inventory: tuple[Supply, ...]
    outages: tuple[Outage, ...]
    tariffs: tuple[Tariff, ...] = ()

    def extend(self, problem: Problem) -> Problem:
        """Return the longer problem."""
        return replace(
            problem,
            slots=self.slots,
            look_ahead_slots=self.slots - problem.slots,
            demand=problem.demand + self.demand,
            later_orders=problem.later_orders_with(
                (order.station, order.product, -order.volume) for order in self.demand
            ),
            scenarios=tuple(orders + self.demand for orders in problem.scenarios),
            inventory=self.inventory,
            outages=self.outages,
            tariffs=self.tariffs,
        )


def _continued(snapped: pd.DataFrame, horizon: int, slots: int) -> pd.DataFrame:
    """Return the rows, and after the last time that each account is given for, its mean so far.

    What is there at hour 0 is a backlog or a stock, and counts only if nothing follows it.
    """
    known_until = int(np.clip(snapped["end"].max(), horizon, slots)) if len(snapped) else horizon
    means = []
    for _, rows in snapped.groupby(ACCOUNT):
        known = known_until if rows["end"].max() > horizon else horizon
        parts = parts_between(rows, -np.inf, known)
        volume = parts["volume"][parts["end"] > 0].sum() or parts["volume"].sum()
        if known < slots and volume:
            more = volume / known * (slots - known)
            means.append(rows.iloc[:1].assign(start=known, end=slots, volume=more))
    return pd.concat([snapped, *means], ignore_index=True)


def look_ahead(
    frames: Mapping[str, pd.DataFrame], settings: Settings, date: dt.date
) -> LookAhead | None:
    """Return the day's look-ahead, or None if `look_ahead_hours` is 0."""
    horizon = settings.slots
    slots = horizon + settings.slots_in(settings.look_ahead_hours)
    if slots == horizon:
        return None
    return _extension(
        timed_rows.snapped_demand(frames["demand"], settings),
        timed_rows.snapped_inventory(frames["inventory"], settings),
        horizon,
        LookAhead(
            slots,
            (),
            (),
            timed_rows.outages(frames, settings, slots),
            timed_rows.tariffs(frames.get("tariffs"), settings, date, slots),
        ),
    )


def _extension(
    demand: pd.DataFrame, supply: pd.DataFrame, horizon: int, rest: LookAhead
) -> LookAhead:
    later = parts_between(_continued(demand, horizon, rest.slots), horizon, rest.slots)
    supply = _continued(supply, horizon, rest.slots)
    return replace(
        rest,
        demand=tuple(order for order in timed_rows.to_orders(later) if order.volume),
        inventory=timed_rows.to_supplies(supply, rest.slots, never=rest.slots + 1),
    )


def _snapped(problem: Problem) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the problem's orders and supply as `parts_between` takes them."""
    columns = [*ACCOUNT, "volume", "start", "end", "backorder_cost", "late_cost"]
    orders = [
        (o.station, o.product, o.volume, o.start, o.due, o.backorder_cost, o.late_cost)
        for o in problem.demand
    ]
    supply = [
        (s.station, s.product, s.volume, s.available, s.until or s.available)
        for s in problem.inventory
    ]
    numbers = dict.fromkeys(["volume", "start", "end"], float)
    return pd.DataFrame(orders, columns=columns).astype(numbers), pd.DataFrame(
        supply, columns=columns[:5]
    ).astype(numbers)


def on_means(known: Problem, slots: int, tariffs: tuple[Tariff, ...]) -> Problem:
    """Return the problem made longer, with nothing given past its horizon but the tariffs."""
    demand, supply = _snapped(known)
    tariffs = tuple(replace(tariff, factors=tariff.factors[:slots]) for tariff in tariffs)
    rest = LookAhead(slots, (), (), known.outages, tariffs)
    return _extension(demand, supply[supply["end"] <= known.slots], known.slots, rest).extend(known)

"""Checked tables to the problem."""

from __future__ import annotations

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import count
from math import inf
from typing import Any

import pandas as pd

from batchline.data_contracts.checks.network import with_branches_only
from batchline.data_contracts.definitions.settings import PROBLEM_SETTINGS, Settings
from batchline.data_contracts.inputs import timed_rows
from batchline.data_contracts.inputs.timed_rows import ACCOUNT, records
from batchline.pipeline_model.problem import (
    Branch,
    FixedBatch,
    Interface,
    OpeningBatch,
    Order,
    PowerPoint,
    Problem,
    Product,
    PumpingCost,
    SourceTank,
    Station,
    Tank,
)


def _stations(frame: pd.DataFrame, branches: tuple[Branch, ...]) -> tuple[Station, ...]:
    """Return the main line and each line of its own, with each branch after the one it leaves."""
    rows = [Station(**row) for row in records(frame, ["position"], station="name")]
    ordered = []
    for line in (None, *(branch.line for branch in branches if branch.junction is None)):
        tree = [station for station in rows if station.line == line]
        for junction in tree:  # the list grows as branches are reached
            for branch in (branch for branch in branches if branch.junction == junction.name):
                tree += [station for station in rows if station.line == branch.line]
        ordered += tree
    return tuple(ordered)


def _fitted(
    rows: list[dict[str, Any]], line: str | None, length: float, unused: Iterator[str]
) -> Iterator[OpeningBatch]:
    """Yield one line's batches, scaled to fill it.

    Those without a name are named from its far end.
    """
    filled = sum(row["volume"] for row in rows)
    names = [row.get("batch") or next(unused) for row in reversed(rows)]
    for name, row in zip(reversed(names), rows, strict=True):
        volume = float(f"{row['volume'] * length / filled:.13g}")
        yield OpeningBatch(name, row["product"], volume, line=line)


def _linefill(
    frame: pd.DataFrame | None, stations: tuple[Station, ...]
) -> tuple[OpeningBatch, ...]:
    rows = records(frame, [])
    taken = {row["batch"].casefold() for row in rows if "batch" in row}
    unused = (f"B{n}" for n in count(1) if f"b{n}" not in taken)
    batches: list[OpeningBatch] = []
    for line, length in {station.line: station.position for station in stations}.items():
        batches += _fitted([row for row in rows if row.get("line") == line], line, length, unused)
    return tuple(batches)


def _safety_stock(tanks: list[dict[str, Any]]) -> float:
    """A tank that states none, beside one that does, counts with its minimum."""
    if not any("safety_stock" in row for row in tanks):
        return 0.0
    levels = (row.get("safety_stock", row.get("min_volume", 0.0)) for row in tanks)
    return float(f"{sum(levels):.12g}")


def _power(frames: Mapping[str, pd.DataFrame]) -> tuple[PowerPoint, ...]:
    if "power" not in frames:
        return ()
    frame = with_branches_only(frames["power"], frames["stations"])
    rows = records(frame[frame["flow"] > 0], ["station", "line", "flow"])
    return tuple(PowerPoint(**row) for row in rows)


def _tanks(frame: pd.DataFrame | None, settings: Settings) -> tuple[Tank, ...]:
    """Return the tanks, with those of one product at a depot joined into one."""
    rows = defaultdict(list)
    for row in records(frame, ACCOUNT):
        rows[row["station"], row["product"]].append(row)

    def total(key: tuple[str, str], column: str, default: float = 0.0) -> float:
        values = [row.get(column, default) for row in rows[key]]
        return float(values[0] if len(values) == 1 else f"{sum(values):.12g}")

    return tuple(
        Tank(
            *key,
            total(key, "stock"),
            total(key, "min_volume"),
            total(key, "max_volume", inf),
            max(settings.slots_in(row.get("settling_hours", 0.0)) for row in own),
            total(key, "end_stock") if any("end_stock" in row for row in own) else None,
            _safety_stock(own),
        )
        for key, own in rows.items()
    )


def _orders(demand: pd.DataFrame, settings: Settings) -> tuple[tuple[Order, ...], ...]:
    """Return the orders that fall due up to the last slot, and those that fall due after it."""
    snapped = timed_rows.snapped_demand(demand, settings)
    within = timed_rows.to_orders(timed_rows.parts_between(snapped, -inf, settings.slots))
    later = timed_rows.parts_between(snapped, settings.slots, timed_rows.LAST_BOUNDARY)
    beyond = timed_rows.to_orders(later)
    return tuple(order for order in within if order.volume > 0), beyond


def to_problem(frames: Mapping[str, pd.DataFrame], settings: Settings, date: dt.date) -> Problem:
    """Return the problem. Rows are sorted, so that their order in a file never changes a plan."""
    branches = tuple(Branch(**row) for row in records(frames.get("branches"), ["line"]))
    stations = _stations(frames["stations"], branches)
    slots = settings.slots
    interfaces = frames["interfaces"].fillna({"cost": 0.0})
    interfaces = interfaces[interfaces["leading"] != interfaces["trailing"]]
    source_tanks = tuple(SourceTank(**r) for r in records(frames.get("source_tanks"), ACCOUNT))
    supply = timed_rows.snapped_inventory(frames["inventory"], settings)
    orders, later = _orders(frames["demand"], settings)
    problem = Problem(
        slots=slots,
        stations=stations,
        products=tuple(
            Product(**row) for row in records(frames["products"], ["product"], product="name")
        ),
        interfaces=tuple(Interface(**row) for row in records(interfaces, ["leading", "trailing"])),
        pumping_costs=tuple(PumpingCost(**r) for r in records(frames["pumping_costs"], ACCOUNT)),
        linefill=_linefill(frames.get("linefill"), stations),
        # Supply at the last boundary is never pumped, but it can overflow a source's tank.
        inventory=timed_rows.to_supplies(supply, slots, never=slots + bool(source_tanks)),
        liftings=timed_rows.liftings(frames["inventory"], settings),
        demand=orders,
        tanks=_tanks(frames.get("tanks"), settings),
        outages=timed_rows.outages(frames, settings, slots),
        fixed_batches=tuple(FixedBatch(**row) for row in records(frames.get("fixed_batches"), [])),
        branches=branches,
        source_tanks=source_tanks,
        tariffs=timed_rows.tariffs(frames.get("tariffs"), settings, date, slots),
        power=_power(frames),
        **{name: getattr(settings, name) for name in PROBLEM_SETTINGS},
    )
    volumes = ((order.station, order.product, order.volume) for order in later)
    return replace(problem, later_orders=problem.later_orders_with(volumes))

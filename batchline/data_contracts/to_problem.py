"""Checked tables to the problem. Times snap to slot boundaries on the safe side."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import count
from math import inf
from typing import Any

import numpy as np
import pandas as pd

from batchline.data_contracts.settings import Settings
from batchline.pipeline_model.problem import (
    FixedBatch,
    Interface,
    OpeningBatch,
    Order,
    Outage,
    Problem,
    Product,
    PumpingCost,
    Station,
    Supply,
    Tank,
)

_SNAP = 1e-6  # of a slot, so that 0.3 / 0.1 still counts as 3


def _rows(frame: pd.DataFrame | None, by: list[str], **renamed: str) -> list[dict[str, Any]]:
    """Rows without their empty cells, so that defaults apply."""
    if frame is None:
        return []
    records = (frame.sort_values(by) if by else frame).to_dict("records")
    return [
        {renamed.get(str(k), str(k)): v for k, v in row.items() if not pd.isna(v)}
        for row in records
    ]


def _down(hours: pd.Series, settings: Settings) -> pd.Series:
    return (
        pd.Series(np.floor(hours / settings.slot_hours + _SNAP))
        .clip(0, settings.slots + 1)
        .astype(int)
    )


def _up(hours: pd.Series, settings: Settings) -> pd.Series:
    return (
        pd.Series(np.ceil(hours / settings.slot_hours - _SNAP)).clip(0, settings.slots).astype(int)
    )


def _summed(frame: pd.DataFrame, by: list[str]) -> list[dict[str, Any]]:
    totals = frame.groupby(by, as_index=False)[["volume"]].sum()
    return [{**row, "volume": float(f"{row['volume']:.12g}")} for row in _rows(totals, by)]


def orders(demand: pd.DataFrame, settings: Settings, notes: list[str]) -> tuple[Order, ...]:
    frame = demand.assign(
        due=_down(demand["due"].fillna(settings.slots * settings.slot_hours), settings)
    )
    defaults = {"backorder_cost": settings.backorder_cost, "late_cost": settings.late_cost}
    for name, default in defaults.items():
        stated = (
            frame.groupby(["station", "product"])[name].transform("first")
            if name in frame
            else None
        )
        frame[name] = default if stated is None else stated.fillna(default)
    beyond = frame["due"] > settings.slots
    if beyond.any():
        volume = f"{frame['volume'][beyond].sum():,.10g} {settings.volume_unit}"
        notes.append(
            f"{beyond.sum()} order(s) for {volume} fall due after the last slot and are left out."
        )
    return tuple(
        Order(**row) for row in _summed(frame[~beyond], ["station", "product", "due", *defaults])
    )


def _linefill(frame: pd.DataFrame | None, line_volume: float) -> tuple[OpeningBatch, ...]:
    rows = _rows(frame, [])
    taken = {row["batch"].casefold() for row in rows if "batch" in row}
    unused = (f"B{n}" for n in count(1) if f"b{n}" not in taken)
    filled = sum(row["volume"] for row in rows)
    batches = [
        OpeningBatch(
            row.get("batch") or next(unused),
            row["product"],
            float(f"{row['volume'] * line_volume / filled:.13g}"),
        )
        for row in reversed(rows)
    ]
    return tuple(reversed(batches))


def _outages(frame: pd.DataFrame | None, settings: Settings) -> tuple[Outage, ...]:
    if frame is None:
        return ()
    snapped = frame.assign(start=_down(frame["start"], settings), end=_up(frame["end"], settings))
    snapped = snapped[snapped["start"] < snapped["end"]].drop_duplicates()
    return tuple(Outage(**row) for row in _rows(snapped, list(snapped.columns)))


def to_problem(frames: Mapping[str, pd.DataFrame], settings: Settings, notes: list[str]) -> Problem:
    """Rows are sorted, so that their order in a file never changes a plan."""
    stations = tuple(
        Station(**row) for row in _rows(frames["stations"], ["position"], station="name")
    )
    pair, inventory = ["station", "product"], frames["inventory"]
    inventory = inventory.assign(available=_up(inventory["available"].fillna(0), settings))
    interfaces = frames["interfaces"].fillna({"cost": 0.0})
    interfaces = interfaces[interfaces["leading"] != interfaces["trailing"]]
    unlimited = {"min_volume": 0.0, "max_volume": inf}
    return Problem(
        name=settings.name,
        slots=settings.slots,
        slot_hours=settings.slot_hours,
        stations=stations,
        products=tuple(
            Product(**row) for row in _rows(frames["products"], ["product"], product="name")
        ),
        interfaces=tuple(Interface(**row) for row in _rows(interfaces, ["leading", "trailing"])),
        pumping_costs=tuple(PumpingCost(**row) for row in _rows(frames["pumping_costs"], pair)),
        linefill=_linefill(frames.get("linefill"), stations[-1].position),
        inventory=tuple(Supply(**row) for row in _summed(inventory, [*pair, "available"])),
        demand=tuple(o for o in orders(frames["demand"], settings, notes) if o.volume > 0),
        backorder_cost=settings.backorder_cost,
        late_cost=settings.late_cost,
        tanks=tuple(Tank(**{**unlimited, **row}) for row in _rows(frames.get("tanks"), pair)),
        outages=_outages(frames.get("outages"), settings),
        fixed_batches=tuple(FixedBatch(**row) for row in _rows(frames.get("fixed_batches"), [])),
        simultaneous_injections=settings.simultaneous_injections,
        allow_idle=settings.allow_idle,
    )

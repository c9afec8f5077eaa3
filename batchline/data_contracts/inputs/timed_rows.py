"""Orders, supply, outages and tariffs on the grid of slots. Times snap to the safe side."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from batchline.data_contracts.checks.network import with_branches_only
from batchline.data_contracts.definitions.settings import Settings
from batchline.pipeline_model.problem import Lifting, Order, Outage, Supply, Tariff

_SNAP = 1e-6  # of a slot, so that 0.3 / 0.1 still counts as 3
_LUMP = -1  # stands for an empty `start` while rows are summed
LAST_BOUNDARY = 2**31  # later than any row
ACCOUNT = ["station", "product"]


def records(frame: pd.DataFrame | None, by: list[str], **renamed: str) -> list[dict[str, Any]]:
    """Return the sorted rows without their empty cells, so that defaults apply."""
    if frame is None:
        return []
    rows = (frame.sort_values(by) if by else frame).to_dict("records")
    return [
        {renamed.get(str(k), str(k)): v for k, v in row.items() if v is not None and v == v}
        for row in rows
    ]


def snapped_down(hours: pd.Series, settings: Settings) -> pd.Series:
    """Return the last slot boundary at or before each time."""
    return pd.Series(np.floor(hours / settings.slot_hours + _SNAP))


def snapped_up(hours: pd.Series, settings: Settings) -> pd.Series:
    """Return the first slot boundary at or after each time."""
    return pd.Series(np.ceil(hours / settings.slot_hours - _SNAP))


def parts_between(frame: pd.DataFrame, after: float, until: int) -> pd.DataFrame:
    """Return what falls after one boundary and up to another, of rows with a `start` and an `end`.

    A row with no `start` falls at its `end`. What falls before the plan falls at its start.
    """
    steady = frame[frame["start"] < frame["end"]]
    lumps = frame.drop(steady.index).assign(start=_LUMP)
    parts = [lumps[(lumps["end"] > after) & (lumps["end"] <= until)]]
    a_slot = steady["volume"] / (steady["end"] - steady["start"])
    for low, high in ((after, 0), (max(after, 0), until)):
        start = steady["start"].clip(lower=low)
        end = steady["end"].clip(upper=high)
        volume = a_slot * (end - start)
        start = start.where((start >= 0) & (end - start > 1), _LUMP)
        parts.append(steady.assign(volume=volume, start=start, end=end)[volume > 0])
    joined = pd.concat(parts, ignore_index=True)
    return joined.assign(start=joined["start"].astype(int), end=joined["end"].clip(0).astype(int))


def summed(frame: pd.DataFrame, more: tuple[str, ...] = ()) -> list[dict[str, Any]]:
    """Return one row for each account and span, and for each value of more columns."""
    by = [*ACCOUNT, "end", *more, "start"]
    rows = records(frame.groupby(by, as_index=False)[["volume"]].sum(), by)
    for row in rows:
        row["volume"] = float(f"{row['volume']:.12g}")
        row["start"] = None if row["start"] == _LUMP else row["start"]
    return rows


def snapped_demand(demand: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Return the demand with its times as boundaries. Each depot's costs are on all its rows."""
    due = demand["due"].fillna(settings.slots * settings.slot_hours)
    frame = demand.assign(
        end=snapped_down(due, settings), start=snapped_down(demand["start"], settings)
    )
    for name in ("backorder_cost", "late_cost"):
        stated = frame.reindex(columns=[*ACCOUNT, name]).groupby(ACCOUNT)[name].transform("first")
        frame[name] = stated.fillna(getattr(settings, name))
    return frame


def to_orders(parts: pd.DataFrame) -> tuple[Order, ...]:
    """Return the orders for a result of `parts_between`."""
    rows = summed(parts, ("backorder_cost", "late_cost"))
    return tuple(Order(due=row.pop("end"), **row) for row in rows)


def orders(demand: pd.DataFrame, settings: Settings) -> tuple[Order, ...]:
    """Return all that falls due up to the last slot."""
    return to_orders(parts_between(snapped_demand(demand, settings), -np.inf, settings.slots))


def snapped_inventory(inventory: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Return the inventory with `start` and `end` as boundaries."""
    available = snapped_up(inventory["available"].fillna(0), settings)
    return inventory.assign(
        start=available, end=snapped_up(inventory["until"], settings).fillna(available)
    )


def to_supplies(snapped: pd.DataFrame, slots: int, never: int) -> tuple[Supply, ...]:
    """Return the supplies.

    Any after the last slot stay listed, at the boundary `never`, as rule 6 asks.
    """
    unseen = snapped[(snapped["start"] >= slots) & (snapped["end"] > slots)]
    parts = [parts_between(snapped, -np.inf, slots), unseen.assign(start=_LUMP, end=never)]
    return tuple(
        Supply(row["station"], row["product"], row["volume"], row["end"])
        if row["start"] is None
        else Supply(row["station"], row["product"], row["volume"], row["start"], row["end"])
        for row in summed(pd.concat(parts))
    )


def liftings(inventory: pd.DataFrame, settings: Settings) -> tuple[Lifting, ...]:
    """Return what the rows with a `lift_by` ask of their sources."""
    rows = inventory[inventory["lift_by"].notna() & (inventory["volume"] > 0)]
    rows = rows.assign(end=snapped_down(rows["lift_by"], settings).clip(0).astype(int), start=_LUMP)
    return tuple(Lifting(r["station"], r["product"], r["volume"], r["end"]) for r in summed(rows))


def outages(
    frames: Mapping[str, pd.DataFrame], settings: Settings, slots: int
) -> tuple[Outage, ...]:
    """Return the outages, widened to whole slots."""
    if "outages" not in frames:
        return ()
    frame = with_branches_only(frames["outages"], frames["stations"])
    snapped = frame.assign(
        limit=frame["limit"].where(frame["limit"] > 0),
        start=snapped_down(frame["start"], settings).clip(0, slots).astype(int),
        end=snapped_up(frame["end"], settings).clip(0, slots).astype(int),
    )
    snapped = snapped[snapped["start"] < snapped["end"]].drop_duplicates()
    return tuple(Outage(**row) for row in records(snapped, list(snapped.columns)))


def tariffs(
    frame: pd.DataFrame | None, settings: Settings, date: dt.date, slots: int
) -> tuple[Tariff, ...]:
    """Return each slot's mean factor, minute by minute. A dated row wins over a daily one."""
    if frame is None or frame.empty:
        return ()
    edges = np.arange(slots + 1) * settings.slot_hours * 60
    minutes = pd.date_range(settings.start_of(date), periods=int(edges[-1]) + 1, freq="min")
    local = minutes.tz_convert(settings.zone)
    clock = np.asarray(local.hour + (local.minute + 0.5) / 60)
    found = []
    for station, rows in frame.groupby("station"):
        factor = np.ones(len(clock))
        spans = rows[["start", "end", "factor"]]
        for start, end, value in spans[~rows["start_is_dated"]].to_numpy():
            factor[(clock - start) % 24 < ((end - start) % 24 or 24)] = value
        for start, end, value in spans[rows["start_is_dated"]].to_numpy():
            factor[max(round(60 * start), 0) : max(round(60 * end), 0)] = value
        total = np.interp(edges, np.arange(len(clock) + 1), np.append(0.0, factor.cumsum()))
        means = np.diff(total) / np.diff(edges)
        found.append(Tariff(str(station), tuple(means.round(10).tolist())))
    return tuple(found)

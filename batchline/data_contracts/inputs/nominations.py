"""Whose orders and supply are whose. No rule and no cost depends on that."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from batchline.data_contracts.definitions.names import name_key
from batchline.data_contracts.definitions.settings import Settings
from batchline.data_contracts.inputs import timed_rows

NOBODY = "(no shipper)"


@dataclass(frozen=True)
class Nomination:
    """One shipper's order or supply, at an hour of the day's plan or steadily up to it."""

    shipper: str
    table: str  # demand or inventory
    station: str
    product: str
    volume: float
    start: float | None
    end: float


def nominations(frames: Mapping[str, pd.DataFrame], settings: Settings) -> tuple[Nomination, ...]:
    """Return all that falls within the horizon, or nothing if no row names a shipper."""
    snapped = {
        "demand": timed_rows.snapped_demand(frames["demand"], settings),
        "inventory": timed_rows.snapped_inventory(frames["inventory"], settings),
    }
    named = sorted({name for frame in snapped.values() for name in frame["shipper"].dropna()})
    spelled = {name_key(name): name for name in reversed(named)}
    found = []
    for table, frame in snapped.items() if named else ():
        parts = timed_rows.parts_between(frame, -np.inf, settings.slots)
        parts["shipper"] = [
            spelled[name_key(n)] if n in named else NOBODY for n in parts["shipper"]
        ]
        for row in timed_rows.summed(parts[parts["volume"] > 0], ("shipper",)):
            row["end"] = row["end"] * settings.slot_hours
            row["start"] = row["start"] and row["start"] * settings.slot_hours
            found.append(Nomination(table=table, **row))
    return tuple(found)

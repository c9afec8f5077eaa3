"""Whose product is whose: the rows of `nominations`, and the shippers of orders and supply."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from batchline.data_contracts.definitions.names import name_key
from batchline.data_contracts.definitions.settings import Settings
from batchline.data_contracts.inputs import timed_rows
from batchline.data_contracts.model import figure

NOBODY = "(no shipper)"
DEFAULT_TOLERANCE = 0.05
_NO_TIME = np.inf  # stands for an empty `lift_by` while rows are summed


@dataclass(frozen=True)
class Nomination:
    """A shipper's row of `nominations`, `demand` or `inventory`.

    Its times are hours from the day's start, snapped to slot boundaries.
    """

    shipper: str
    table: str
    station: str  # the depot, or for a row of `inventory` the source
    product: str
    volume: float  # what has yet to be delivered, or for a row of `inventory` what is supplied
    start: float | None  # it is drawn or made steadily from then until `end`
    end: float  # when it is due, or for a row of `inventory` when all of it is there
    lift_by: float | None = None
    # These four are only for a row of `nominations`.
    origin: str | None = None
    available: float = 0.0
    tolerance: float = 0.0  # as a share of what was nominated
    segregated: str | None = None
    # These two are what has been done of it before the plan starts.
    lifted: float = 0.0
    delivered: float = 0.0

    @property
    def source(self) -> str | None:
        """Return the station at which it is lifted. A row of `demand` has none."""
        return self.station if self.table == "inventory" else self.origin

    @property
    def depot(self) -> str | None:
        """Return the station to which it is delivered. A row of `inventory` has none."""
        return None if self.table == "inventory" else self.station

    @property
    def account(self) -> str:
        """Return the product that it counts as in the problem."""
        return self.segregated or self.product

    @property
    def nominated(self) -> float:
        """Return its whole volume, with what has been delivered of it."""
        return self.volume + self.delivered

    @property
    def to_lift(self) -> float:
        """Return what has yet to be lifted."""
        return max(self.nominated - self.lifted, 0.0) if self.source else 0.0

    @property
    def to_meet(self) -> float:
        """Return the least that must still be delivered for it to be met."""
        return max(self.volume - self.tolerance * self.nominated, 0.0)

    def after(self, lifted: float, delivered: float) -> Nomination:
        """Return the row once so much more has been lifted and delivered.

        What is delivered beyond its volume is taken off what has been lifted. So the volume that
        was nominated stays as it is, and the shipper still has to put in what it took out.
        """
        excess = max(delivered - self.volume, 0.0)
        lifted -= excess if self.origin else 0.0
        delivered -= excess
        return replace(
            self,
            volume=figure(self.volume - delivered),
            lifted=figure(self.lifted + lifted),
            delivered=figure(self.delivered + delivered),
        )


def _plain_rows(table: str, snapped: pd.DataFrame, settings: Settings) -> Iterator[Nomination]:
    """Yield the rows of `demand` or `inventory`. A steady one is cut at the horizon's end."""
    hours = settings.slot_hours
    lift_by = snapped.reindex(columns=["lift_by"])["lift_by"]
    snapped = snapped.assign(lift_by=timed_rows.snapped_down(lift_by, settings).fillna(_NO_TIME))
    for after, until in ((-np.inf, settings.slots), (settings.slots, timed_rows.LAST_BOUNDARY)):
        parts = timed_rows.parts_between(snapped, after, until)
        for row in timed_rows.summed(parts[parts["volume"] > 0], ("shipper", "lift_by")):
            row["end"] *= hours
            row["start"] = row["start"] and row["start"] * hours
            row["lift_by"] = None if row["lift_by"] == _NO_TIME else row["lift_by"] * hours
            yield Nomination(table=table, **row)


def _nominated_rows(frame: pd.DataFrame, settings: Settings) -> Iterator[Nomination]:
    """Yield the rows of `nominations`. Those that differ only in their volumes are added up."""
    hours = settings.slot_hours
    due = frame["due"].fillna(settings.slots * hours)
    snapped = frame.drop(columns="due").assign(
        end=timed_rows.snapped_down(due, settings) * hours,
        lift_by=timed_rows.snapped_down(frame["lift_by"], settings) * hours,
        available=timed_rows.snapped_up(frame["available"].fillna(0), settings).clip(0) * hours,
        tolerance=frame["tolerance"].fillna(DEFAULT_TOLERANCE),
    )
    by = ["end", *snapped.columns.drop(["end", "volume"])]
    summed = snapped[snapped["volume"] > 0].groupby(by, as_index=False, dropna=False).sum()
    for row in timed_rows.records(summed, by, destination="station"):
        row["volume"] = figure(row["volume"])
        yield Nomination(table="nominations", start=None, **row)


def nominations(frames: Mapping[str, pd.DataFrame], settings: Settings) -> tuple[Nomination, ...]:
    """Return all rows of the three tables, or nothing if no row names a shipper."""
    own = {name: frames[name] for name in ("demand", "inventory", "nominations") if name in frames}
    named = sorted({name for frame in own.values() for name in frame["shipper"].dropna()})
    if not named:
        return ()
    first = {name_key(name): name for name in reversed(named)}
    spelled = {name: first[name_key(name)] for name in named}
    own = {
        name: frame.assign(shipper=frame["shipper"].map(spelled).fillna(NOBODY))
        for name, frame in own.items()
    }
    return (
        *_plain_rows("demand", timed_rows.snapped_demand(own["demand"], settings), settings),
        *_plain_rows(
            "inventory", timed_rows.snapped_inventory(own["inventory"], settings), settings
        ),
        *(_nominated_rows(own["nominations"], settings) if "nominations" in own else ()),
    )

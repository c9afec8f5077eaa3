"""The least that depots are owed of a product once the last of it has passed one of them."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from math import inf
from typing import NamedTuple

import numpy as np

from batchline.pipeline_model.arrays import Floats, Ints
from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.indexed.shortage import penalty_levels

BEST = 2**62  # more than any volume or period


class Outlook(NamedTuple):
    """What one product costs if no more of it comes by. Neither more nor later is dearer."""

    brought: float  # in all
    period: int  # in which the last of it passed
    costs: tuple[float, ...]  # in every period


@dataclass(frozen=True, eq=False)
class _Downstream:
    """One product's penalties at a depot and at those after it in its line. Rows are depots."""

    room: Floats  # by each period's end, with what may be on its way from the depot
    added: Floats  # what joins the stream on the way there
    depot: Ints  # of each claim, as are the next four
    period: Ints
    level: Floats
    price: Floats
    ceiling: Floats  # the tank's room when it falls due
    wanted: Floats  # by depot and period: the highest level
    least_price: Floats  # the same: what each unit below that costs at least


class Outlooks:
    """For one depot."""

    def __init__(self, line: Line, depot: int, cuts: tuple[int, ...]) -> None:
        self.line = line
        self.depot = depot
        self.cuts = cuts
        self._products = {product: self._downstream(product) for product in line.products}
        self._known: dict[tuple[str, float, int], Outlook] = {}

    def _joining(self, segment: int, product: str) -> tuple[float, float]:
        """Return what a source can add in front of the segment, and what it holds at the start."""
        line = self.line
        supply = line.supply[segment, product][-1] if (segment, product) in line.supply else 0.0
        held = line.opening.contents[segment].items()
        return supply, sum(volume for batch, volume in held if batch.product == product)

    def _room(self, station: int, product: str) -> Floats:
        room = self.line.room[station, product][list(self.cuts[1:])]
        return np.asarray(room if self.line.takes(station, product) else np.zeros_like(room))

    def _downstream(self, product: str) -> _Downstream:
        line = self.line
        stations = [s.downstream for s in line.network.along(line.stations[self.depot].line)]
        stations = stations[stations.index(self.depot) :]
        room, wanted, least_price = np.zeros((3, len(stations), len(self.cuts) - 1))
        added = np.zeros(len(stations))
        penalties = []
        between = 0.0
        for row, station in enumerate(stations):
            if row:
                supply, held = self._joining(station - 1, product)
                added[row] = added[row - 1] + supply + held
                between += supply + line.volume[station - 1]
            if not (account := line.accounts.get((station, product))):
                continue
            own = self._room(station, product)
            room[row] = own + between
            for period, span in enumerate(pairwise(self.cuts)):
                levels = penalty_levels(account.penalties, *span)
                penalties += [(row, period, level, price, own[period]) for level, price in levels]
                wanted[row, period], least_price[row, period] = levels[-1] if levels else (0, 0)
        depot, period, level, price, ceiling = np.array(penalties).reshape(-1, 5).T
        least_price[wanted == 0] = inf
        return _Downstream(
            room,
            added,
            depot.astype(np.int64),
            period.astype(np.int64),
            level,
            price,
            ceiling,
            wanted,
            least_price,
        )

    def of(self, product: str, brought: float, period: int) -> Outlook:
        """Return the outlook if only `brought` comes by, and the last of it in the period."""
        key = product, brought, period
        if key not in self._known:
            costs = self._costs(self._products[product], brought, period)
            if not costs[period:].any():  # no outlook is better
                brought = period = BEST
            self._known[key] = Outlook(brought, period, tuple(costs.tolist()))
        return self._known[key]

    def _costs(self, tanks: _Downstream, brought: float, period: int) -> Floats:
        # Each depot as if it were alone.
        most = np.minimum(tanks.room[:, period], brought + tanks.added)[tanks.depot]
        missing = np.maximum(tanks.level - np.minimum(most, tanks.ceiling), 0.0)
        alone = np.bincount(tanks.period, missing * tanks.price, len(self.cuts) - 1)
        # The first so many together, at the lowest of their prices.
        lacking = np.cumsum(tanks.wanted, axis=0) - (brought + tanks.added)[:, None]
        price = np.nan_to_num(np.minimum.accumulate(tanks.least_price), posinf=0.0)
        together = (np.maximum(lacking, 0.0) * price).max(axis=0)
        return np.asarray(np.maximum(alone, together).round(9))

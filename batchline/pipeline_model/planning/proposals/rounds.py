"""Proposes to lift all that is waiting in rounds, as a carrier's scheduler would.

A carrier gets its supply in waves, and has to move all of it. The beam search suits that badly, as
it asks when tanks run dry and cuts volumes into equal steps. A *round* here visits each product
that is waiting at the origin, in a cheap order and with any buffers that this needs, and lifts all
there is of it. A mid-line source lifts all that it has of a product while a batch of that goes by.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count, pairwise, takewhile
from math import ceil, inf
from random import Random

import numpy as np
from scipy.sparse.csgraph import shortest_path

from batchline.pipeline_model.planning.dispatch.layout import LineLayout
from batchline.pipeline_model.planning.dispatch.limits import EPSILON
from batchline.pipeline_model.planning.forecast import Forecast
from batchline.pipeline_model.planning.instructions import NO_HOST, PlannedRun

MOST_SUPPLY = 2.0  # times the orders: a line with more has to choose what to lift
ORDERS_TRIED = 60  # at most, for one round. Fewer make the proposals differ more.
EVEN_PACE_SHARE = 0.7  # of the proposals stretch each round until the next wave, and do not stand
MAX_SLOWING = 0.15  # of the top rate, for the others
BUFFER_MULTIPLES = 1.0, 2.5  # of min_batch: what is kept of a product for its next visit in a round
MORE_THAN_ORDERED = 1.0, 1.08  # times the orders are pumped in all, for transmix and tolerances
INSIDE_SHARES = 0.0, 0.5  # of a batch has gone by a mid-line source when that begins to add to it


def suits_rounds(layout: LineLayout) -> bool:
    """Return whether a line has to lift most of its supply, and has no tanks to time that by."""
    problem = layout.problem
    ordered = sum(order.volume for order in problem.demand)
    has_little_choice = layout.limits.supply[-1].sum() <= MOST_SUPPLY * ordered
    return not problem.tanks and bool(layout.line.to_lift or has_little_choice)


class Rounds:
    """Writes one proposal. Positions count the volume that has left the origin before a batch."""

    def __init__(self, layout: LineLayout, forecast: Forecast, rng: Random) -> None:
        self.layout = layout
        self.limits = limits = layout.limits
        self.rng = rng
        self.slots = layout.line.slots
        self.real = np.asarray(limits.products)["real_product"]
        self.slot = 0
        self.lifted = np.zeros_like(limits.price)  # by source and product
        self.runs: list[list[PlannedRun]] = [[] for _ in limits.sources]
        self.numbers = count(len(layout.batches))
        self.listed = 0
        self.wanted = float(forecast.need[:, -1].sum()) * rng.uniform(*MORE_THAN_ORDERED)
        self.is_even = rng.random() < EVEN_PACE_SHARE
        self.pace = 1 - MAX_SLOWING * rng.random()  # as a share of each source's top rate
        real = slice(limits.real_products)
        self.changeover = np.asarray(limits.interfaces)["changeover"][real, real]
        # Each batch with its position and volume, the opening ones of the main line first.
        self.batches: list[tuple[int, int, float, float]] = []
        position = 0.0
        for batch in (batch for batch in layout.problem.linefill if batch.line is None):
            position -= batch.volume
            product = layout.product_of[batch.product]
            self.batches.insert(
                0, (layout.batches.index(batch.name), product, position, batch.volume)
            )
        # By mid-line source: what leaves the origin while product gets there, and its next batch.
        self.travel = {
            index: sum(
                pipe.volume * forecast.flow[0] / forecast.flow[layout.segment_of[pipe.number]]
                for pipe in layout.line.network.path_to(station)
            )
            for station, index in list(layout.source_of.items())[1:]
        }
        self.next_batch = {
            index: sum(at + volume < -travel for *_, at, volume in self.batches)
            for index, travel in self.travel.items()
        }

    def _stock(self, source: int, real: int) -> dict[int, float]:
        """Return what a source could lift now of a real product, the segregated batches first."""
        slot = min(self.slot, self.slots - 1)
        stock = self.limits.supply[slot, source] - self.lifted[source]
        least = self.limits.sources[source].min_rate * self.limits.slot_hours - EPSILON
        own = np.flatnonzero((self.real == real) & (stock >= least))[::-1]
        return {int(product): float(stock[product]) for product in own}

    def _slots_for(self, source: int, volume: float) -> int:
        pump = self.limits.sources[source]
        rate = max(self.pace * pump.max_rate, pump.min_rate)
        slowest = int(volume / pump.min_rate / self.limits.slot_hours + 1e-9)
        return max(min(ceil(volume / rate / self.limits.slot_hours - 1e-9), slowest), 1)

    def _add_run(self, source: int, product: int, volume: float, host: int, batch: int) -> None:
        end = min(self.slot + self._slots_for(source, volume), self.slots)
        if source:
            self.runs[source].append(PlannedRun(self.slot, 0, 0.0))
        self.runs[source].append(PlannedRun(end, product, volume, host=host, batch=batch))
        self.lifted[source, product] += volume
        self.slot = end

    def _add_on_the_way(self, until: float) -> None:
        """Have the mid-line sources add to the batches that reach them up to a position."""
        for source, travel in self.travel.items():
            for host, product, at, volume in self.batches[self.next_batch[source] :]:
                if at + travel + volume * self.rng.uniform(*INSIDE_SHARES) > until:
                    break
                self.next_batch[source] += 1
                for own, stock in reversed(self._stock(source, self.real[product]).items()):
                    is_new = own != product
                    if self.limits.products[own].is_segregated or not is_new:
                        self._add_run(
                            source, own, stock, host, next(self.numbers) if is_new else host
                        )

    def _lift(self, product: int, volume: float) -> None:
        """Have the origin pump a batch. It waits meanwhile for any source that adds on the way."""
        batch, ahead, at, size = self.batches[-1]
        if product == ahead:
            self.batches[-1] = batch, ahead, at, size + volume
        else:
            batch = next(self.numbers)
            self.batches.append((batch, product, at + size, volume))
        slots = self._slots_for(0, volume)
        before = max(min(self.rng.randint(0, slots), slots - 1), 0)
        self.slot += before
        self._add_on_the_way(at + size + volume * before / slots)
        self.slot += slots - before
        self.lifted[0, product] += volume
        self.runs[0].append(PlannedRun(min(self.slot, self.slots), product, volume, batch=batch))
        self._add_on_the_way(at + size + volume)

    def _cheap_order(self, waiting: list[int]) -> list[int]:
        """Return a way through all the waiting products, in which some also serve as buffers."""
        start = int(self.real[self.batches[-1][1]])
        costs = self.changeover + EPSILON
        costs[:, [product for product in range(len(costs)) if product not in waiting]] = inf
        distances, before = shortest_path(costs, return_predecessors=True)
        others = [p for p in waiting if p != start and distances[start, p] < inf]
        tried = (
            self.rng.sample(others, len(others)) for _ in range(self.rng.randint(1, ORDERS_TRIED))
        )
        order = min(tried, key=lambda own: sum(distances[pair] for pair in pairwise([start, *own])))
        way = [start]
        for product in order:
            steps = [product] if distances[way[-1], product] < inf else []
            while steps and before[way[-1], steps[0]] not in (way[-1], -9999):
                steps.insert(0, int(before[way[-1], steps[0]]))
            way += steps
        return way

    def _listed_order(self) -> Iterator[int]:
        """Yield the product at the origin, and then one round of the fixed batches."""
        yield int(self.real[self.batches[-1][1]])
        rows = self.limits.fixed[self.listed : self.listed + len(self.layout.problem.fixed_batches)]
        self.listed += len(rows)
        yield from (int(self.real[row.product]) for row in rows)

    def _next_wave(self) -> int:
        """Return the next slot in which the origin has more than it has now."""
        supply = self.limits.supply[:, 0].sum(axis=1)
        return int(np.searchsorted(supply, supply[self.slot] + EPSILON))

    def _lift_as_listed(self) -> None:
        """Lift a fixed batch that has a volume, once its source has nearly enough for it."""
        row = self.limits.fixed[self.listed]
        supply = self.limits.supply[:, 0, row.product] - self.lifted[0, row.product]
        ready = int(np.searchsorted(supply, row.volume - EPSILON)) - self._slots_for(0, row.volume)
        begun = int(
            np.searchsorted(supply, self.limits.sources[0].min_rate * self.limits.slot_hours)
        )
        if max(ready, begun) > self.slot:
            self.slot = max(ready, begun)
            self.runs[0].append(PlannedRun(self.slot, 0, 0.0))
        self.listed += 1
        self._lift(int(row.product), float(row.volume))

    def _round(self) -> None:
        waiting = [product for product in range(len(self.changeover)) if self._stock(0, product)]
        if not waiting:
            return
        is_listed = self.listed < len(self.limits.fixed)
        if is_listed and self.limits.fixed[self.listed].volume < inf:
            self._lift_as_listed()
            return
        way = list(self._listed_order()) if is_listed else self._cheap_order(waiting)
        if self.is_even:
            stock = (self.limits.supply[self.slot] - self.lifted).sum(axis=1)
            hours = sum(
                own / pump.max_rate for own, pump in zip(stock, self.limits.sources, strict=True)
            )
            self.pace = min(hours / self.limits.slot_hours / (self._next_wave() - self.slot), 1.0)
        for index, real in enumerate(takewhile(lambda _: self._goes_on(), way)):
            sizes = self.limits.products[real]
            visits = way[index + 1 :].count(real)
            kept = visits * sizes.min_batch * self.rng.uniform(*BUFFER_MULTIPLES)
            for product, stock in self._stock(0, real).items():
                volume = min(stock - kept, sizes.max_batch) if product == real else stock
                if index or volume >= sizes.min_batch or product != real:
                    self._lift(product, max(volume, min(sizes.min_batch, stock)))

    def _goes_on(self) -> bool:
        to_lift = sum(total[-1] for total in self.layout.line.to_lift.values())
        return bool(self.slot < self.slots and self.lifted.sum() < max(self.wanted, to_lift))

    def written(self) -> list[list[PlannedRun]]:
        """Return each source's runs."""
        while self._goes_on():
            lifted = self.lifted.sum()
            self._round()
            if self.lifted.sum() == lifted:
                self.slot = self._next_wave()
                self.runs[0].append(PlannedRun(self.slot, 0, 0.0))
        return [[*own, PlannedRun(self.slots, 0, 0.0, host=NO_HOST)] for own in self.runs]

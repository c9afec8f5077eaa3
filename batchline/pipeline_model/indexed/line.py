"""A problem indexed for the models and the planner, with stations and segments by number."""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property
from math import ceil, inf
from operator import add

import numpy as np

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.indexed.accounts import (
    FarmView,
    by_boundary,
    open_accounts,
)
from batchline.pipeline_model.indexed.opening import Opening
from batchline.pipeline_model.indexed.penalties import Penalties
from batchline.pipeline_model.indexed.power import power_curves
from batchline.pipeline_model.problem.problem import Problem
from batchline.pipeline_model.problem.rows import Outage

CRAWL = 10  # where min_rate is 0, a planned source still pumps this many tolerances a slot
ABOVE_TRICKLE = 1.05  # times the rate of a trickle
FEW_DUE_TIMES = 16
SLIVER = 0.01  # of a tank's max_volume: no control room would open a valve for less
LARGEST_SLIVER = 0.05  # of the line's volume, however large a tank is
Key = tuple[int, str]  # a station and a product


class Line:
    """A station's onward segment has the station's own number.

    To make plans, a source without limits on its rate is given some. A `relaxed` line invents
    none, so that a bound on it holds for every valid schedule.
    """

    def __init__(
        self, problem: Problem, *, relaxed: bool = False, farms: FarmView | None = None
    ) -> None:
        assert not problem.is_system, "A system is modelled tree by tree."
        self.farms = farms
        self.fed = {problem.station_index[name] for name, _ in farms.supply} if farms else set()
        self.problem = problem
        self.network = problem.network
        self.is_relaxed = relaxed
        self.stations = stations = problem.stations
        self.slots = problem.slots
        self.slot_hours = problem.slot_hours
        self.last = len(stations) - 1
        self.segments = range(self.last)
        self.volume = [segment.volume for segment in self.network.segments]
        self.sources = [n for n, station in enumerate(stations) if station.injects]
        self.side_streams = [
            n
            for n in self.sources[1:]
            if stations[n].side_stream and problem.simultaneous_injections
        ]
        self.depots = [n for n, station in enumerate(stations) if n and station.delivers]
        self.products = [product.name for product in problem.products]
        self.opening = Opening(problem)
        self._read_supply()
        self._read_tariffs()
        self._read_accounts()
        if farms:
            self._read_farms(farms)
        self._read_outages()
        self._set_source_rates()
        self._set_segment_rates()

    def _read_supply(self) -> None:
        problem = self.problem
        rows = defaultdict(list)
        for row in problem.inventory:
            rows[problem.station_index[row.station], row.product].append((row.volume, *row.span))
        had = {key: by_boundary(own, self.slots) for key, own in rows.items()}
        # What may have been injected by each boundary: it was there at the slot's start.
        self.supply = {key: np.append(0.0, v[:-1]) for key, v in had.items() if v[-2] > 0}
        # The costs of not having injected enough: a source's tank overflows, or a lifting is late.
        self.overflows: dict[Key, Penalties] = {}
        for tank in problem.source_tanks:
            key = problem.station_index[tank.station], tank.product
            over = had.get(key, np.zeros(self.slots + 1)) - tank.max_volume
            at = np.flatnonzero(over[1:] > 0) + 1
            price = np.full(len(at), tank.overflow_cost * self.slot_hours)
            self.overflows[key] = Penalties(at, over[at], price)
        for key, due in self.to_lift.items():
            price = np.append(0.0, np.full(self.slots, problem.late_cost * self.slot_hours))
            late = Penalties.on(due[None], price)
            self._add_overflow(key, late)
        end = np.array([max(problem.horizon_slots, 0)])
        for product, volume in problem.list_to_finish.items():
            unfinished = Penalties(
                end, np.array([volume]), np.array([problem.unfinished_list_cost])
            )
            self._add_overflow((0, product), unfinished)

    def _add_overflow(self, key: Key, penalties: Penalties) -> None:
        self.overflows[key] = self.overflows.get(key, Penalties.none()) + penalties

    @cached_property
    def to_lift(self) -> dict[Key, Floats]:
        """Return what each source is to have lifted of each product, by slot boundary."""
        rows = defaultdict(list)
        for row in (row for row in self.problem.liftings if row.due <= self.slots):
            key = self.problem.station_index[row.station], row.product
            rows[key].append((row.volume, None, row.due))
        return {key: by_boundary(own, self.slots) for key, own in rows.items()}

    def _read_tariffs(self) -> None:
        tariff_at = self.problem.tariff_at
        self.tariff = {n: np.array(tariff_at(self.stations[n].name)) for n in self.sources}
        self.power = power_curves(self.problem)  # by segment

    def _read_accounts(self) -> None:
        problem = self.problem
        index = self.problem.station_index
        accounts = open_accounts(problem, problem.scenarios or (problem.demand,))
        self.accounts = {(index[name], p): account for (name, p), account in accounts.items()}
        self.need = {key: account.need for key, account in self.accounts.items()}
        self.room = {key: account.room.min(axis=0) for key, account in self.accounts.items()}
        forecasts = open_accounts(problem, (problem.demand,)) if problem.scenarios else {}
        for (name, p), forecast in forecasts.items():
            self.room[index[name], p] = np.minimum(self.room[index[name], p], forecast.room[0])

    def _read_farms(self, farms: FarmView) -> None:
        index = self.problem.station_index
        for (name, product), account in farms.accounts.items():
            self.accounts[index[name], product] = account
            self.need[index[name], product] = account.need
            self.room[index[name], product] = account.room.min(axis=0)
        self.supply |= {(index[name], p): v for (name, p), v in farms.supply.items() if v[-1] > 0}
        for (name, product), penalties in farms.overflows.items():
            self._add_overflow((index[name], product), penalties)

    def _read_outages(self) -> None:
        # By source, depot or segment, what is held back, and any one product.
        self._caps: dict[tuple[int, str, str | None], Floats] = {}
        for outage in self.problem.outages:
            number = self.problem.station_index[outage.station]
            segment = self.network.outlet(number, outage.line)
            if outage.stops != "flow":
                self._hold_back(number, outage.stops, outage)
            elif segment:
                self._hold_back(segment.number, "flow", outage)
                if not segment.is_diversion:
                    self._hold_back(number, "inject", outage)
        self._stopped: dict[tuple[int, str], set[int]] = defaultdict(set)
        for (number, action, product), cap in self._caps.items():
            if product is None:
                self._stopped[number, action].update(np.flatnonzero(cap == 0).tolist())

    def _hold_back(self, number: int, action: str, outage: Outage) -> None:
        cap = self._caps.setdefault((number, action, outage.product), np.full(self.slots, inf))
        slots = slice(outage.start, outage.end)
        cap[slots] = np.minimum(cap[slots], outage.limit or 0.0)

    def _set_source_rates(self) -> None:
        self.least_rate: dict[int, float] = {}
        self.top_rate: dict[int, float] = {}
        self.least_slot: dict[int, float] = {}
        self.most_slot: dict[int, float] = {}
        for source in self.sources:
            self._set_rates_of(source)

    def _set_rates_of(self, n: int) -> None:
        hours = self.slot_hours
        station = self.stations[n]
        crawl = 0.0
        ample = inf
        if not self.is_relaxed:
            crawl = self.lowest_rate(min(station.max_rate, self.capacity[n]))
            ample = self._ample(n)
        alone = 0.0 if n in self.side_streams else station.min_flow
        self.least_rate[n] = max(station.min_rate, alone, crawl)
        self.top_rate[n] = min(station.max_rate, self.capacity[n], ample)
        self.least_slot[n] = max(self.least_rate[n] * hours, station.min_injection)
        most = min(self.top_rate[n] * hours, station.max_injection)
        self.most_slot[n] = min(most, self._worth_pumping(n))
        if self.least_slot[n] > self.most_slot[n] * (1 + 1e-9):  # say, the depots are too slow
            self._stopped[n, "inject"].update(range(self.slots))
        too_slow = self.cap(n, "inject") * hours * (1 + 1e-9) < self.least_slot[n]
        self._stopped[n, "inject"].update(np.flatnonzero(too_slow).tolist())

    def _set_segment_rates(self) -> None:
        self.top_flow: list[float] = []  # the fastest each segment can ever run
        self.most_through: list[float] = []  # in one slot; finite even where the rate is not
        for segment in self.network.segments:
            feeder = self.network.feeder(segment)
            source = -1 if segment.is_diversion else segment.upstream
            combine = add if source in self.side_streams else max
            fed = self.top_flow[feeder.number] if feeder else 0.0
            rate = combine(self.top_rate.get(source, 0.0), fed)
            fed = self.most_through[feeder.number] if feeder else 0.0
            volume = combine(self.most_slot.get(source, 0.0), fed)
            self.top_flow.append(min(rate, segment.max_flow))
            self.most_through.append(min(volume, segment.max_flow * self.slot_hours))

    @cached_property
    def capacity(self) -> list[float]:
        """Return, for each segment, the most that the depots beyond it can draw together."""
        drawn = [0.0] * self.last
        for segment in reversed(self.network.segments):
            depot = self.stations[segment.downstream]
            onward = sum(drawn[s.number] for s in self.network.outlets(segment.downstream))
            draw = depot.max_delivery_rate if depot.delivers else 0.0
            drawn[segment.number] = min(segment.max_flow, onward + draw)
        return drawn

    def lowest_rate(self, max_rate: float) -> float:
        """Return the lowest rate that a plan gives a pump or a valve which has some highest rate.

        With aims it is no trickle, unless the pump or the valve is capable of little more.
        """
        crawl = CRAWL * self.problem.tolerance / self.slot_hours
        if not self.problem.aims:
            return crawl
        return max(crawl, min(ABOVE_TRICKLE * self.problem.trickle_rate, max_rate / 2))

    def stock(self, source: int) -> float:
        """Return all that a source has to pump within the horizon."""
        return sum(float(supply[-1]) for (n, _), supply in self.supply.items() if n == source)

    def _ample(self, source: int) -> float:
        """Return a rate at which a source could pump all that is useful in a tenth of a slot."""
        problem = self.problem
        station = self.stations[source]
        wanted = sum(own.level.max(initial=0.0) for own in self.penalties())
        sizes = sum(max(p.min_batch, p.buffer_size) for p in problem.products)
        sizes += sum(fixed.volume or 0.0 for fixed in problem.fixed_batches)
        sizes += sum(s.min_delivery + s.min_transfer for s in self.stations)
        useful = min(self.stock(source), 2 * (wanted + sizes + problem.line_volume))
        least = max(s.min_rate + s.min_flow + s.min_delivery_rate for s in self.stations)
        return 10 * max(useful, station.min_injection, 1.0) / self.slot_hours + least

    def _worth_pumping(self, source: int) -> float:
        """No schedule pumps more than the stock, nor the best one more than idling would cost."""
        if self.top_rate[source] < inf:
            return inf
        prices = [self.pumping_cost(*key) for key in self.supply if key[0] == source]
        price = min(prices, default=0.0) * self.tariff[source].min()
        idling = sum(float(penalties.level @ penalties.price) for penalties in self.penalties())
        affordable = idling / price if price and self.problem.allow_idle and not self.farms else inf
        return min(self.stock(source), affordable)

    def penalties(self) -> list[Penalties]:
        """Return all the costs that moving the line can save."""
        return [
            *(account.true_penalties for account in self.accounts.values()),
            *(account.aims.priority_penalties for account in self.accounts.values()),
            *(account.aims.low_margin_penalties for account in self.accounts.values()),
            *self.overflows.values(),
        ]

    @cached_property
    def relaxed(self) -> Line:
        """Return the same problem without invented limits."""
        return Line(self.problem, relaxed=True, farms=self.farms)

    @cached_property
    def unavoidable(self) -> float:
        """Return what is owed before any delivery can have settled, which no schedule changes."""
        return sum(account.unavoidable for account in self.accounts.values())

    def takes(self, station: int, product: str) -> bool:
        """Return whether the station may put the product into a tank."""
        depot = self.stations[station]
        return depot.delivers and self.problem.takes(depot.name, product)

    @cached_property
    def surplus_levels(self) -> dict[Key, float]:
        """Return, for each product at a depot without tanks, the volume at which surplus begins.

        With scenarios it is their mean, at which a surplus costs no more than it does on average.
        """
        problem = self.problem
        depots = (k for k in self.depots if not problem.has_tanks(self.stations[k].name))
        levels = {(k, p): 0.0 for k in depots for p in self.products if problem.surplus_price}
        for key in levels.keys() & self.accounts.keys():
            levels[key] += float(self.accounts[key].due[:, -1].mean())
        for order in problem.later_orders:
            if (key := (problem.station_index[order.station], order.product)) in levels:
                levels[key] += order.volume
        return levels

    def is_plug(self, source: int, product: str) -> bool:
        """Return whether a source has a product whose batches need no slot of their own."""
        is_small = self.problem.is_plug(self.stations[source].name, product)
        return is_small and (source, product) in self.supply

    @cached_property
    def plug_sources(self) -> set[int]:
        """Return the sources that have a product for plugs."""
        return {source for source, product in self.supply if self.is_plug(source, product)}

    @cached_property
    def _slivers(self) -> dict[Key, float]:
        most = LARGEST_SLIVER * self.problem.line_volume
        tanks = {key: account.tank for key, account in self.accounts.items() if account.tank}
        return {
            key: min(SLIVER * tank.max_volume, most)
            for key, tank in tanks.items()
            if tank.max_volume < inf
        }

    def least_parcel(self, station: int, product: str) -> float:
        """Return the least that a plan gives a depot of a batch: `min_parcel`, and no sliver."""
        return max(self.stations[station].min_parcel, self._slivers.get((station, product), 0.0))

    def cuts_transmix(self, station: int) -> bool:
        """Return whether transmix may leave the line here."""
        depot = self.stations[station]
        return depot.delivers and (depot.cuts_transmix or self.network.is_end(station))

    def first_supply(self, source: int, product: str) -> int:
        """Return the first slot in which a source has any of a product that it supplies."""
        return int(np.argmax(self.supply[source, product] > 0)) - 1

    def pumping_cost(self, source: int, product: str) -> float:
        """Return the cost of pumping one unit, before any tariff."""
        return self.problem.pumping_cost[self.stations[source].name, product]

    def stopped(self, number: int, action: str) -> set[int]:
        """Return the slots in which a source may not inject, a depot deliver, or a segment flow."""
        return self._stopped.get((number, action), set())

    def open_slots(self, number: int, action: str, start: int, end: int) -> int:
        """Return how many slots between two boundaries are free of an outage of this kind."""
        stopped = self.stopped(number, action)
        return end - start - (sum(slot in stopped for slot in range(start, end)) if stopped else 0)

    def cap(self, number: int, action: str, product: str | None = None) -> Floats:
        """Return the rate to which outages hold a source, a depot or a segment in each slot."""
        real = product and self.problem.real_product(product)
        keys = ((number, action, None), (number, action, real))
        caps = [self._caps[key] for key in keys if key in self._caps]
        return np.asarray(np.min([np.full(self.slots, inf), *caps], axis=0))

    def is_held_back(self, number: int, action: str, product: str | None = None) -> bool:
        """Return whether any outage is for this very product, or with none for all products."""
        return (number, action, product and self.problem.real_product(product)) in self._caps

    def most_by(
        self, number: int, action: str, in_a_slot: float, product: str | None = None
    ) -> Floats:
        """Return the most that a source, a depot or a segment can have moved by each boundary."""
        volumes = np.minimum(self.cap(number, action, product) * self.slot_hours, in_a_slot)
        volumes[list(self.stopped(number, action))] = 0.0
        return np.append(0.0, volumes.cumsum())

    @cached_property
    def has_few_dues(self) -> bool:
        """Return whether a model can have a period for each time at which orders or supply come."""
        return len(self._cuts) <= FEW_DUE_TIMES + 1 or not self.problem.is_large

    @cached_property
    def _cuts(self) -> frozenset[int]:
        cuts = {0, self.slots, *self.deadlines, max(self.problem.horizon_slots, 0)}
        rising: list[Floats] = [need.sum(axis=0) for need in self.need.values()]
        rising += [account.safe_need.sum(axis=0) for account in self.accounts.values()]
        rising += [account.due.sum(axis=0) for account in self.accounts.values()]
        rising += [np.append(supply[1:], supply[-1]) for supply in self.supply.values()]
        for total in rising:
            cuts.update((np.flatnonzero(np.diff(total) > 0) + 1).tolist())
        return frozenset(cuts)

    @cached_property
    def deadlines(self) -> set[int]:
        """Return the boundaries at which backorders are counted."""
        return {account.deadline for account in self.accounts.values()}

    def cuts(self, *, outages: bool) -> list[int]:
        """Return the boundaries at which an order falls due or supply arrives, with both ends.

        With `outages`, also those at which an outage or a tariff begins or ends.
        """
        cuts = set(self._cuts)
        if outages:
            cuts.update(boundary for o in self.problem.outages for boundary in (o.start, o.end))
            for tariff in (*self.tariff.values(), *(curve.prices for curve in self.power.values())):
                cuts.update((np.flatnonzero(np.diff(tariff)) + 1).tolist())
        return sorted(cuts)

    def spread_cuts(self, most_periods: int) -> tuple[int, ...]:
        """Return the cuts at due times and arrivals, thinned evenly if there are too many."""
        cuts = self.cuts(outages=False)
        thinned = cuts[: -1 : ceil((len(cuts) - 1) / most_periods)]
        return tuple(sorted({*thinned, *self.deadlines, self.slots}))

"""Turns a line into the dispatcher's arrays."""

from __future__ import annotations

from collections.abc import Iterator
from math import inf
from typing import Any

import numpy as np

from batchline.pipeline_model.arrays import Flags, Floats, Ints
from batchline.pipeline_model.indexed.accounts import Claims
from batchline.pipeline_model.indexed.line import CRAWL, Line
from batchline.pipeline_model.planning.compiled import Table, record_type, table
from batchline.pipeline_model.planning.dispatch.pipeline import (
    NONE,
    Claim,
    FixedBatch,
    Interface,
    Limits,
    Lot,
    PowerPiece,
    Product,
    Segment,
    Source,
    State,
    Tally,
    Valve,
)
from batchline.pipeline_model.planning.economy import Economy
from batchline.pipeline_model.planning.instructions import most_runs, opening_batches
from batchline.pipeline_model.problem import Segment as Pipe
from batchline.pipeline_model.problem.operations import SHORTEST_BREAK

SLIVER_WITHOUT_TANK = 0.001  # of the line's volume
IDLE_PRICE = 0.01  # of all that is at stake
NO_LIMIT = 1e9  # a rate. It is finite, so that ranges can be added up and compared.


def _depth_first(line: Line, pipe: Pipe) -> Iterator[Pipe]:
    yield pipe
    for outlet in line.network.outlets(pipe.downstream):
        yield from _depth_first(line, outlet)


def stakes(line: Line) -> float:
    """Return more than any one schedule can cost beyond another."""
    missing = sum(float(claims.level @ claims.price) for claims in line.claims())
    dearest = max((line.pumping_cost(*key) for key in line.supply), default=0.0)
    interfaces = max((row.cost for row in line.problem.interfaces), default=0.0)
    work = line.last * (line.problem.delivery_cost + line.problem.restart_cost)
    pumping = sum(line.most_slot[k] * line.tariff[k].max() for k in line.sources) * dearest
    for number, curve in line.power.items():
        top = np.array([line.top_flow[number]])
        pumping += curve.at(top)[0] * curve.prices.max() * line.slot_hours
    return float(missing + line.slots * (pumping + interfaces + work) + 1.0)


class LineLayout:
    """How a line's segments, sources, products and batches are numbered, and its opening state."""

    def __init__(self, line: Line) -> None:
        self.line = line
        self.problem = line.problem
        self.pipes = list(_depth_first(line, line.network.segments[0]))
        self.segment_of = {pipe.number: number for number, pipe in enumerate(self.pipes)}
        self.depot_of = {pipe.downstream: number for number, pipe in enumerate(self.pipes)}
        self.source_of = {station: number for number, station in enumerate(line.sources)}
        self.product_of = {name: number for number, name in enumerate(line.products)}
        self.batches = opening_batches(line)
        self.limits = self._limits()
        self._opening = self._blank_state()
        self._fill_segments()
        self._fill_sources()
        self._fill_lots()

    def opening_state(self) -> State:
        """Return a state of its own for a dispatcher, at hour 0."""
        state = self._blank_state()
        state.memory[:] = self._opening.memory
        np.asarray(state.lots)[:] = self._opening.lots
        return state

    def _blank_state(self) -> State:
        segments = len(self.pipes)
        sources = len(self.source_of)
        totals = (segments + sources, len(self.product_of))
        parts: list[tuple[np.dtype[Any], tuple[int, ...]]] = [
            (record_type(Segment), (segments,)),
            (record_type(Valve), (2 * segments - 1,)),
            (record_type(Source), (sources,)),
            (np.dtype(np.float64), totals),
            (record_type(Tally), (1,)),
        ]
        ends = np.cumsum([kind.itemsize * np.prod(shape) // 8 for kind, shape in parts])
        memory = np.zeros(ends[-1], np.int64)
        pieces = zip(np.split(memory, ends[:-1]), parts, strict=True)
        views: list[Any] = [piece.view(kind).reshape(shape) for piece, (kind, shape) in pieces]
        lots = table(Lot, len(self.batches) + sources * most_runs(self.line), segments)
        return State._make([*views, memory, lots])

    def _fill_segments(self) -> None:
        network = self.line.network
        first_valve = 0
        for number, pipe in enumerate(self.pipes):
            segment = self._opening.segments[number]
            feeder = network.feeder(pipe)
            if feeder is None:
                segment.inlet = NONE
            segment.feeder = self.segment_of[feeder.number] if feeder else NONE
            segment.source = NONE if pipe.is_diversion else self.source_of.get(pipe.upstream, NONE)
            segment.line = network.lines.index(pipe.line)
            segment.beyond = number + len(network.beyond(pipe))
            segment.is_branch = pipe.is_diversion
            segment.cuts_transmix = self.line.cuts_transmix(pipe.downstream)
            segment.splits_evenly = bool(self.line.power)
            segment.volume = pipe.volume
            segment.min_flow = pipe.min_flow
            segment.drawn_to = -inf
            segment.next_event = inf
            segment.depot = first_valve
            segment.end_valve = first_valve + 1 + len(network.outlets(pipe.downstream))
            first_valve = segment.end_valve
            self._fill_valves(segment, pipe.downstream)

    def _fill_valves(self, segment: Segment, number: int) -> None:
        station = self.line.stations[number]
        crawl = CRAWL * self.problem.tolerance / self.line.slot_hours
        valves = [self._opening.valves[index] for index in range(segment.depot, segment.end_valve)]
        for valve in valves:
            valve.min_rate = crawl
            valve.slot_most = inf
            valve.closed_at = -inf
            valve.opened_with = inf
        depot = valves[0]
        depot.outlet = NONE
        depot.min_rate = max(station.min_delivery_rate, crawl)
        depot.slot_least = station.min_delivery
        depot.slot_most = station.max_delivery
        segment.onward = NONE
        for index, outlet in enumerate(self.line.network.outlets(number), segment.depot + 1):
            valve = self._opening.valves[index]
            valve.outlet = self.segment_of[outlet.number]
            self._opening.segments[valve.outlet].inlet = index
            if not outlet.is_diversion:
                segment.onward = index
                valve.slot_least = station.min_transfer
                valve.slot_most = station.max_transfer
        outlets = self.line.network.outlets(number)
        tops = [station.max_delivery_rate, *(self.line.capacity[pipe.number] for pipe in outlets)]
        for valve, top in zip(valves, tops, strict=True):
            # A valve that cannot carry the lowest flow alone needs the others open beside it.
            is_slow = 0 < top < max(segment.min_flow, *self.line.least_rate.values())
            valve.stretch = max(self.line.top_flow[number - 1] / top, 1.0) if is_slow else 1.0
        usable = valves if station.delivers else valves[1:]
        segment.has_slot_minimum = any(valve.slot_least > 0 for valve in usable)
        segment.least_tail = min(valve.slot_least for valve in usable)

    def _fill_sources(self) -> None:
        line = self.line
        for station, number in self.source_of.items():
            source = self._opening.sources[number]
            source.segment = self.segment_of[station]
            source.feeder = self.depot_of.get(station, NONE)
            source.is_fed = station in line.fed
            source.can_join = station in line.side_streams
            outlet = self.problem.opening_contents[station][-1][0]
            source.opening_product = self.product_of[outlet.product]
            source.min_rate = line.least_slot[station] / line.slot_hours
            source.max_rate = max(line.most_slot[station] / line.slot_hours, source.min_rate)
            source.fixed_left = inf
        if self.problem.history.top_up is not None:
            self._opening.sources[0].fixed_left = self.problem.history.top_up

    def _fill_lots(self) -> None:
        state = self._opening
        state.tally[0].batches = len(self.batches)
        state.tally[0].cost = self.problem.inherited_cost
        state.tally[0].missed = self.line.unavoidable
        still_mixed = dict(self.problem.history.mixed)
        parcels = dict(self.problem.history.parcels)
        for number, pipe in enumerate(self.pipes):
            station = self.line.stations[pipe.downstream].name
            state.segments[number].first_parcel = station not in parcels
            state.valves[state.segments[number].depot].taken = parcels.get(station, 0.0)
            contents = self.problem.opening_contents[pipe.number]
            state.segments[number].tail = len(contents) - 1
            front = -pipe.volume
            for place, (batch, volume) in enumerate(contents):
                lot = state.lots[place, number]
                lot.batch = lot.row = self.batches.index(batch.name)
                lot.product = self.product_of[batch.product]
                lot.front = front
                lot.minimum = self.limits.opening_minimum[lot.batch, number]
                if place:
                    ahead = state.lots[place - 1, number].product
                    lot.mixed = self.limits.interfaces[ahead, lot.product].mixed
                else:
                    lot.mixed = still_mixed.get(station, 0.0)
                front += volume

    def _limits(self) -> Limits:
        line = self.line
        problem = self.problem
        claims, first_claim = self._claims()
        injected = {batch.name: batch.injected for batch in problem.linefill}
        economy = Economy(line, keeps_stock=bool(problem.worths))
        unit_energy = economy.unit_cost()
        worth = self._worths()
        return Limits(
            slot_hours=float(line.slot_hours),
            shortest_break=SHORTEST_BREAK,
            tolerance=float(problem.tolerance),
            delivery_cost=float(problem.delivery_cost),
            restart_cost=float(problem.restart_cost),
            allow_idle=bool(problem.allow_idle),
            idle_price=IDLE_PRICE * stakes(line),
            simultaneous=bool(problem.simultaneous_injections),
            max_flow=np.column_stack([self._max_flow(pipe) for pipe in self.pipes]),
            max_draw=np.stack([self._max_draw(pipe.downstream) for pipe in self.pipes], axis=1),
            max_pump=np.stack([self._caps(station, "inject") for station in line.sources], axis=1),
            shape=economy.shape(),
            power=self._power(),
            power_price=np.column_stack([self._power_price(pipe) for pipe in self.pipes]),
            unit_energy=unit_energy,
            room=self._room(),
            parcel=self._parcels(),
            deadline=self._deadlines(),
            tariff=np.array([self._tariff(station) for station in line.sources]),
            price=self._prices(),
            usual_price=(self._prices() + unit_energy - worth.max(axis=0)).clip(0.0),
            worth=worth,
            supply=self._supply(),
            products=self._products(),
            interfaces=self._interfaces(),
            fixed=self._fixed(),
            opening_minimum=self._opening_minimums(),
            opening_injected=np.array([injected[name] for name in self.batches], float),
            opening_contacts=self._opening_contacts(),
            claims=claims,
            first_claim=first_claim,
        )

    def _caps(self, number: int, action: str) -> Floats:
        """Return the rate that outages allow, by slot and product."""
        caps = [self.line.cap(number, action, product) for product in self.product_of]
        return np.column_stack(caps).clip(0.0, NO_LIMIT)

    def _max_flow(self, pipe: Pipe) -> Floats:
        top = min(self.line.top_flow[pipe.number], NO_LIMIT)
        return np.minimum(self.line.cap(pipe.number, "flow"), top)

    def _max_draw(self, number: int) -> Floats:
        station = self.line.stations[number]
        top = station.max_delivery_rate if station.delivers else 0.0
        return np.minimum(self._caps(number, "deliver"), top)

    def _tariff(self, station: int) -> Floats:
        tariff = self.line.tariff[station].astype(float)
        tariff[list(self.line.stopped(station, "inject"))] = inf
        return tariff

    def _power(self) -> Table[PowerPiece]:
        longest = max((len(curve.flows) for curve in self.line.power.values()), default=2)
        pieces = table(PowerPiece, len(self.pipes), longest - 1)
        fields = np.asarray(pieces)
        fields["top_flow"] = inf
        for segment, curve in self.line.power.items():
            own = fields[self.segment_of[segment], : len(curve.flows) - 1]
            own["top_flow"][:-1] = curve.flows[1:-1]
            own["slope"] = np.diff(curve.kilowatts) / np.diff(curve.flows)
            own["intercept"] = curve.kilowatts[:-1] - own["slope"] * curve.flows[:-1]
        return pieces

    def _power_price(self, pipe: Pipe) -> Floats:
        curve = self.line.power.get(pipe.number)
        return curve.prices if curve else np.zeros(self.line.slots)

    def _room(self) -> Floats:
        room = np.full((self.line.slots, len(self.pipes), len(self.product_of)), -inf)
        for station, depot in self.depot_of.items():
            for name, product in self.product_of.items():
                if self.line.takes(station, name):
                    limit = self.line.room.get((station, name))
                    room[:, depot, product] = inf if limit is None else limit[1:]
        return room

    def _parcels(self) -> Floats:
        stated = [
            [self.line.least_parcel(pipe.downstream, name) for name in self.product_of]
            for pipe in self.pipes
        ]
        return np.where(stated, stated, SLIVER_WITHOUT_TANK * self.problem.line_volume)

    def _deadlines(self) -> Floats:
        deadlines = np.full((len(self.pipes), len(self.product_of)), float(self.problem.hours))
        for (station, name), account in self.line.accounts.items():
            where = self.depot_of[station], self.product_of[name]
            deadlines[where] = account.deadline * self.line.slot_hours
        return deadlines

    def _prices(self) -> Floats:
        prices = np.zeros((len(self.source_of), len(self.product_of)))
        for station, name in self.line.supply:
            where = self.source_of[station], self.product_of[name]
            prices[where] = self.line.pumping_cost(station, name)
        return prices

    def _worths(self) -> Floats:
        worths = np.zeros((len(self.pipes), len(self.product_of)))
        for row in self.problem.worths:
            depot = self.depot_of[self.problem.station_index[row.station]]
            worths[depot, self.product_of[row.product]] = row.cost
        return worths

    def _supply(self) -> Floats:
        supply = np.zeros((self.line.slots, len(self.source_of), len(self.product_of)))
        for (station, name), total in self.line.supply.items():
            supply[:, self.source_of[station], self.product_of[name]] = total[1:]
        return supply

    def _interfaces(self) -> Table[Interface]:
        interfaces = table(Interface, len(self.product_of), len(self.product_of))
        for leading, row in self.product_of.items():
            for trailing, column in self.product_of.items():
                given = self.problem.interface(leading, trailing)
                interfaces[row, column].cost = given.cost
                interfaces[row, column].mixed = given.volume / 2
                interfaces[row, column].is_forbidden = given.forbidden
        return interfaces

    def _products(self) -> Table[Product]:
        products = table(Product, len(self.product_of))
        for product, given in zip(products, self.problem.products, strict=True):
            behind = (row for row in self.problem.interfaces if row.leading == given.name)
            product.min_batch = given.min_batch
            product.max_batch = given.max_batch
            product.most_mixed = max((row.volume / 2 for row in behind), default=0.0)
        return products

    def _fixed(self) -> Table[FixedBatch]:
        fixed = table(FixedBatch, len(self.problem.fixed_batches))
        for batch, given in zip(fixed, self.problem.fixed_batches, strict=True):
            batch.product = self.product_of[given.product]
            batch.volume = inf if given.volume is None else given.volume
        return fixed

    def _opening_minimums(self) -> Floats:
        opening = self.line.opening
        minimums = np.zeros((len(self.batches), len(self.pipes)))
        for batch, name in enumerate(self.batches):
            for number, pipe in enumerate(self.pipes):
                row = opening.named(name, pipe.line)
                minimums[batch, number] = opening.minimum(row, pipe.number)
        return minimums

    def _opening_contacts(self) -> Flags:
        lines = self.line.network.lines
        contacts = np.zeros((len(lines), len(self.batches), len(self.batches)), bool)
        for ahead, behind in self.problem.opening_pairs:
            pair = self.batches.index(ahead.name), self.batches.index(behind.name)
            contacts[lines.index(ahead.line), *pair] = True
        return contacts

    def _claims_by_total(self) -> Iterator[tuple[int, int, Claims]]:
        for (station, name), account in self.line.accounts.items():
            yield self.depot_of[station], self.product_of[name], account.true_claims
        for (station, name), claims in self.line.overflows.items():
            yield len(self.pipes) + self.source_of[station], self.product_of[name], claims

    def _claims(self) -> tuple[Table[Claim], Ints]:
        """Return the claims by slot, total and falling level, and where each slot's begin."""
        columns = [np.zeros((5, 0))]
        for account, product, own in self._claims_by_total():
            where = np.broadcast_arrays(own.boundary, account, product, own.level, own.price)
            columns.append(np.array(where, float))
        every = np.hstack(columns)
        every = every[:, every[0] > 0]
        every = every[:, np.lexsort((-every[3], every[2], every[1], every[0]))]
        claims = table(Claim, every.shape[1])
        fields = np.asarray(claims)
        fields["account"], fields["product"], fields["level"], fields["price"] = every[1:]
        groups = np.flatnonzero(np.diff(every[:3], append=-1).any(axis=0)) + 1
        fields["skip"] = groups[np.searchsorted(groups, np.arange(len(claims)), "right")]
        return claims, np.searchsorted(every[0], np.arange(1, self.line.slots + 2))

"""Numbers a line as the dispatcher needs it, and builds its `Limits` and its state at hour 0."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from batchline.pipeline_model.arrays import Flags, Floats
from batchline.pipeline_model.indexed.account_aims import INNER_SHARE
from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.planning.compiled import Table, record_type, table
from batchline.pipeline_model.planning.dispatch import costs, products
from batchline.pipeline_model.planning.dispatch.limits import (
    NONE,
    Limits,
    SegmentLimits,
    SourceLimits,
    ValveLimits,
)
from batchline.pipeline_model.planning.dispatch.state import (
    Lot,
    SegmentState,
    SourceState,
    State,
    Tally,
    ValveState,
)
from batchline.pipeline_model.planning.economy import Economy, action_cost, unit_price
from batchline.pipeline_model.planning.instructions import max_runs, opening_batches
from batchline.pipeline_model.problem import Segment
from batchline.pipeline_model.problem.operations import SHORTEST_BREAK
from batchline.pipeline_model.problem.problem import PAID_RATE_CHANGE

MIN_PARCEL_WITHOUT_TANK = 0.001  # of the line's volume, where the case states no min_parcel
NO_LIMIT = 1e9  # a rate. It is finite, so that ranges can be added up and compared.


def _depth_first(line: Line, segment: Segment) -> Iterator[Segment]:
    yield segment
    for outlet in line.network.outlets(segment.downstream):
        yield from _depth_first(line, outlet)


class LineLayout:
    """One line, ready to be dispatched. It never changes, so threads can share it.

    The mappings lead from the numbers and names of `Line` to the dispatcher's indices.
    """

    def __init__(self, line: Line) -> None:
        self.line = line
        self.problem = line.problem
        self.pipes = list(_depth_first(line, line.network.segments[0]))
        self.segment_of = {pipe.number: index for index, pipe in enumerate(self.pipes)}
        self.depot_of = {pipe.downstream: index for index, pipe in enumerate(self.pipes)}
        self.source_of = {station: index for index, station in enumerate(line.sources)}
        self.product_of = {name: index for index, name in enumerate(line.products)}
        self.batches = opening_batches(line)
        self.unit_price = unit_price(line)
        self.action_cost = action_cost(line)
        self.limits = self._limits()
        self.low_margins, self.high_margins = self._margins()
        self._opening = self._blank_state()
        self._fill_opening_state()

    def opening_state(self) -> State:
        """Return a new copy of the state at hour 0."""
        state = self._blank_state()
        state.memory[:] = self._opening.memory
        np.asarray(state.lots)[:] = self._opening.lots
        return state

    def _limits(self) -> Limits:
        line = self.line
        problem = self.problem
        depots = list(self.depot_of)
        segments, valves = self._network()
        economy = Economy(line, keeps_stock=bool(problem.stock_values))
        unit_energy = economy.unit_cost()
        price = costs.prices(line)
        credit = costs.credits(line, depots)
        penalties, first_penalty = costs.penalties(line, depots)
        room = self._room()
        takes = room[0] > -inf
        injected = {batch.name: batch.injected for batch in problem.linefill}
        return Limits(
            segments=segments,
            valves=valves,
            sources=self._sources(),
            products=products.sizes(line),
            interfaces=products.interfaces(line),
            fixed=products.fixed_batches(line),
            is_list_whole=bool(problem.is_list_whole),
            forbids_top_up=bool(problem.forbids_top_up),
            real_products=len(problem.real_products),
            control_room=costs.control_room(line),
            slot_hours=float(line.slot_hours),
            shortest_break=SHORTEST_BREAK,
            tolerance=float(problem.tolerance),
            allow_idle=bool(problem.allow_idle),
            simultaneous=bool(problem.simultaneous_injections),
            has_power=bool(line.power),
            max_flow=np.column_stack([self._max_flow(pipe) for pipe in self.pipes]),
            max_draw=np.stack([self._max_draw(depot) for depot in depots], axis=1),
            max_pump=np.stack([self._caps(source, "inject") for source in line.sources], axis=1),
            room=room,
            supply=self._supply(),
            is_taken=self._taken(segments, takes),
            is_wanted=self._wanted(segments, valves, takes),
            min_parcel=self._min_parcels(),
            deadline=self._deadlines(),
            economic_rate=economy.shape(),
            price=price,
            tariff=costs.tariffs(line),
            power=costs.power_pieces(line, self.pipes),
            power_price=costs.power_prices(line, self.pipes),
            unit_energy=unit_energy,
            credit=credit,
            net_price=(price + unit_energy - credit.max(axis=0)).clip(0.0),
            delivery_cost=float(problem.delivery_cost),
            restart_cost=float(problem.restart_cost),
            rate_change_cost=float(problem.rate_change_cost),
            paid_rate_change=PAID_RATE_CHANGE,
            surplus_price=float(problem.surplus_price),
            surplus_level=costs.surplus_levels(line, depots),
            idle_price=costs.IDLE_PRICE * costs.cost_ceiling(line),
            penalties=penalties,
            first_penalty=first_penalty,
            opening_product=self.product_of[problem.linefill[0].product],
            opening_pumped=float(problem.history.pumped),
            opening_minimum=products.opening_sizes(line, self.pipes, line.opening.required_size),
            opening_buffer=products.opening_sizes(line, self.pipes, line.opening.buffer_size),
            opening_barred=products.opening_barred(line, self.pipes),
            opening_injected=np.array([injected[name] for name in self.batches], float),
            opening_contacts=self._opening_contacts(),
        )

    @staticmethod
    def _taken(segments: Table[SegmentLimits], takes: Flags) -> Flags:
        """Return, by segment, the products that some depot from there on takes."""
        return np.array(
            [takes[n : pipe.subtree_end].any(axis=0) for n, pipe in enumerate(segments)]
        )

    def _wanted(
        self, segments: Table[SegmentLimits], valves: Table[ValveLimits], takes: Flags
    ) -> Flags:
        """Return, by segment, the products that there is reason to let into it.

        A depot without tanks takes anything. But a product that nobody beyond has ordered is better
        kept out of a branch, and better ended at a depot that is able to take the whole stream.

        That suits a carrier, which has just what is nominated. A line that chooses its own supply
        often needs such a product further down, to push others along, so there all is wanted.
        """
        if not any(order.is_nominated for order in self.problem.demand):
            return self._taken(segments, takes)
        is_ordered = takes & (costs.surplus_levels(self.line, list(self.depot_of)) > 0)
        wanted = np.ones_like(takes)
        for index, segment in enumerate(segments):
            if segment.feeder == NONE:
                continue
            beyond = slice(index, segment.subtree_end)
            is_fast = valves[segments[segment.feeder].depot_valve].stretch == 1
            can_end = segment.is_branch | (is_fast & is_ordered[segment.feeder])
            is_of_use = is_ordered[beyond].any(axis=0) | (~can_end & wanted[segment.feeder])
            wanted[index] = is_of_use & takes[beyond].any(axis=0)
        wanted[0] = takes.any(axis=0)
        return wanted

    def _network(self) -> tuple[Table[SegmentLimits], Table[ValveLimits]]:
        network = self.line.network
        segments = table(SegmentLimits, len(self.pipes))
        valves = table(ValveLimits, 2 * len(self.pipes) - 1)
        segments[0].inlet_valve = NONE
        carried_parcels = dict(self.problem.history.parcels)
        next_valve = 0
        for index, pipe in enumerate(self.pipes):
            segment = segments[index]
            feeder = network.feeder(pipe)
            segment.feeder = self.segment_of[feeder.number] if feeder else NONE
            segment.source = NONE if pipe.is_diversion else self.source_of.get(pipe.upstream, NONE)
            segment.line = network.lines.index(pipe.line)
            segment.subtree_end = index + len(network.beyond(pipe))
            segment.is_branch = pipe.is_diversion
            segment.cuts_transmix = self.line.cuts_transmix(pipe.downstream)
            segment.opening_tail = len(self.problem.opening_contents[pipe.number]) - 1
            # The batch arriving at hour 0 is exempt from rule 15, unless an earlier day began it.
            station = self.line.stations[pipe.downstream]
            segment.first_parcel = not (station.min_parcel and station.name in carried_parcels)
            segment.opening_parcel = carried_parcels.get(station.name, 0.0)
            segment.volume = pipe.volume
            segment.min_flow = pipe.min_flow
            segment.depot_valve = next_valve
            segment.valves_end = next_valve = next_valve + 1 + len(network.outlets(pipe.downstream))
            self._fill_valves(segments, valves, index)
        return segments, valves

    def _fill_valves(
        self, segments: Table[SegmentLimits], valves: Table[ValveLimits], index: int
    ) -> None:
        line = self.line
        segment = segments[index]
        pipe = self.pipes[index]
        station = line.stations[pipe.downstream]
        min_stream = max(segment.min_flow, *line.least_rate.values())

        def stretch(max_rate: float) -> float:
            is_slow = 0 < max_rate < min_stream
            return max(line.top_flow[pipe.number] / max_rate, 1.0) if is_slow else 1.0

        depot = valves[segment.depot_valve]
        depot.outlet = NONE
        depot.min_rate = max(station.min_delivery_rate, line.lowest_rate(station.max_delivery_rate))
        depot.min_slot_volume = station.min_delivery
        depot.max_slot_volume = station.max_delivery
        depot.stretch = stretch(station.max_delivery_rate)
        segment.onward_valve = NONE
        outlets = line.network.outlets(pipe.downstream)
        for valve_index, outlet in enumerate(outlets, segment.depot_valve + 1):
            valve = valves[valve_index]
            valve.outlet = self.segment_of[outlet.number]
            valve.min_rate = line.lowest_rate(line.capacity[outlet.number])
            valve.max_slot_volume = inf
            valve.stretch = stretch(line.capacity[outlet.number])
            segments[valve.outlet].inlet_valve = valve_index
            if not outlet.is_diversion:
                segment.onward_valve = valve_index
                valve.min_slot_volume = station.min_transfer
                valve.max_slot_volume = station.max_transfer
        first_usable = segment.depot_valve if station.delivers else segment.depot_valve + 1
        minimums = [valve.min_slot_volume for valve in valves[first_usable : segment.valves_end]]
        segment.has_slot_minimum = max(minimums) > 0
        segment.min_slot_volume = min(minimums)

    def _sources(self) -> Table[SourceLimits]:
        line = self.line
        sources = table(SourceLimits, len(line.sources))
        for source, station in zip(sources, line.sources, strict=True):
            source.segment = self.segment_of[station]
            source.feeder = self.depot_of.get(station, NONE)
            source.is_fed_by_farm = station in line.fed
            source.is_side_stream = station in line.side_streams
            source.min_rate = line.least_slot[station] / line.slot_hours
            source.max_rate = max(line.most_slot[station] / line.slot_hours, source.min_rate)
        return sources

    def _caps(self, station: int, action: str) -> Floats:
        """Return the rate that outages allow, by slot and product."""
        caps = [self.line.cap(station, action, product) for product in self.product_of]
        return np.column_stack(caps).clip(0.0, NO_LIMIT)

    def _max_flow(self, pipe: Segment) -> Floats:
        max_flow = min(self.line.top_flow[pipe.number], NO_LIMIT)
        return np.minimum(self.line.cap(pipe.number, "flow"), max_flow)

    def _max_draw(self, depot: int) -> Floats:
        station = self.line.stations[depot]
        max_rate = station.max_delivery_rate if station.delivers else 0.0
        return np.minimum(self._caps(depot, "deliver"), max_rate)

    def _room(self) -> Floats:
        """Return the room in each tank. It is minus infinity for a product that is not taken."""
        room = np.full((self.line.slots, len(self.pipes), len(self.product_of)), -inf)
        for station, depot in self.depot_of.items():
            for name, product in self.product_of.items():
                if self.line.takes(station, name):
                    limit = self.line.room.get((station, name))
                    room[:, depot, product] = inf if limit is None else limit[1:]
        return room

    def _margins(self) -> tuple[Floats, Floats]:
        """Return the low and the high margins of the tanks, by depot and product."""
        margins = np.zeros((2, len(self.pipes), len(self.product_of)))
        for (station, name), account in self.line.accounts.items():
            where = slice(None), self.depot_of[station], self.product_of[name]
            margins[where] = account.aims.low_margin, account.aims.high_margin
        return margins[0], margins[1]

    @cached_property
    def usable_room(self) -> Floats:
        """Return the room without the inner part of each high margin. Shares are kept within it."""
        room = self.limits.room
        return np.where(room > 0, (room - INNER_SHARE * self.high_margins).clip(0.0), room)

    def _supply(self) -> Floats:
        supply = np.zeros((self.line.slots, len(self.source_of), len(self.product_of)))
        for (station, name), total in self.line.supply.items():
            supply[:, self.source_of[station], self.product_of[name]] = total[1:]
        return supply

    def _min_parcels(self) -> Floats:
        stated = [
            [self.line.least_parcel(depot, name) for name in self.product_of]
            for depot in self.depot_of
        ]
        return np.where(stated, stated, MIN_PARCEL_WITHOUT_TANK * self.problem.line_volume)

    def _deadlines(self) -> Floats:
        deadlines = np.full((len(self.pipes), len(self.product_of)), float(self.problem.hours))
        for (station, name), account in self.line.accounts.items():
            where = self.depot_of[station], self.product_of[name]
            deadlines[where] = account.deadline * self.line.slot_hours
        return deadlines

    def _opening_contacts(self) -> Flags:
        lines = self.line.network.lines
        contacts = np.zeros((len(lines), len(self.batches), len(self.batches)), bool)
        for ahead, behind in self.problem.opening_pairs:
            pair = self.batches.index(ahead.name), self.batches.index(behind.name)
            contacts[lines.index(ahead.line), *pair] = True
        return contacts

    def _blank_state(self) -> State:
        """Return a state of zeros, whose tables are all views of one flat array."""
        limits = self.limits
        segments = len(limits.segments)
        sources = len(limits.sources)
        parts: list[tuple[np.dtype[Any], tuple[int, ...]]] = [
            (record_type(SegmentState), (segments,)),
            (record_type(ValveState), (len(limits.valves),)),
            (record_type(SourceState), (sources,)),
            (np.dtype(np.float64), (segments + sources, len(limits.products))),
            (record_type(Tally), (1,)),
        ]
        ends = np.cumsum([kind.itemsize * np.prod(shape) // 8 for kind, shape in parts])
        memory = np.zeros(ends[-1], np.int64)
        pieces = zip(np.split(memory, ends[:-1]), parts, strict=True)
        views: list[Any] = [piece.view(kind).reshape(shape) for piece, (kind, shape) in pieces]
        # Each run may start a batch, and at the origin a plug or a buffer may go before it.
        lots = table(Lot, len(self.batches) + (sources + 1) * max_runs(self.line), segments)
        return State._make([*views, memory, lots])

    def _fill_opening_state(self) -> None:
        state = self._opening
        history = self.problem.history
        state.tally[0].batches = len(self.batches)
        state.tally[0].cost = self.problem.inherited_cost
        state.tally[0].missed = self.line.unavoidable
        for valve in state.valves:
            valve.opened_at = inf
            valve.closed_at = -inf
            valve.opened_with = inf
        for source in state.sources:
            source.fixed_left = inf
            source.asked_plug = NONE
        if history.top_up is not None:
            state.sources[0].fixed_left = history.top_up
        for index, pipe in enumerate(self.pipes):
            station = self.line.stations[pipe.downstream].name
            segment = self.limits.segments[index]
            state.segments[index].tail = segment.opening_tail
            state.segments[index].drawn_to = -inf
            state.valves[segment.depot_valve].taken = segment.opening_parcel
            self._fill_opening_lots(index, dict(history.mixed).get(station, 0.0))
        for index, pump in enumerate(self.limits.sources):
            last = state.lots[state.segments[pump.segment].tail, pump.segment]
            if self.limits.products[last.product].is_segregated:  # it may be partly lifted
                left = self.limits.supply[-1, index, last.product]
                state.sources[index].fixed_left = left
                last.minimum = max(last.minimum, left - last.front)

    def _fill_opening_lots(self, index: int, transmix_under_way: float) -> None:
        limits = self.limits
        pipe = self.pipes[index]
        lots = self._opening.lots[:, index]
        front = -pipe.volume
        for lot_index, (batch, volume) in enumerate(self.problem.opening_contents[pipe.number]):
            lot = lots[lot_index]
            lot.batch = lot.row = self.batches.index(batch.name)
            lot.product = self.product_of[batch.product]
            lot.front = front
            lot.minimum = limits.opening_minimum[lot.batch, index]
            lot.min_buffer = limits.opening_buffer[lot.batch, index]
            lot.transmix = transmix_under_way
            if lot_index:
                lot.transmix = limits.interfaces[lots[lot_index - 1].product, lot.product].transmix
            if index == 0 and limits.opening_barred[0].any():  # as the origin does for new batches
                usual = limits.products[lot.product].min_batch
                lot.minimum = max(lot.minimum, min(lot.min_buffer, usual))
            front += volume

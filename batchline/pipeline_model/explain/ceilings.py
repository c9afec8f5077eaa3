"""Ceilings on what any valid schedule can have delivered to a group of tanks, at each time."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from math import floor, inf

import numpy as np

from batchline.pipeline_model.arrays import Floats, Ints
from batchline.pipeline_model.indexed.line import Key, Line
from batchline.pipeline_model.problem import Segment


@dataclass(frozen=True, eq=False)
class Ceiling:
    """By row n of `most`, each tank counts with what it has by the boundary n + its lag."""

    reason: str
    lags: dict[Key, int]
    most: Floats


class Ceilings:
    """Works out each ceiling once, however many tanks share it."""

    def __init__(self, line: Line) -> None:
        if inf in line.top_rate.values():
            # Such a source is held to what is worth pumping, but a ceiling must hold at any cost.
            free = tuple(replace(row, cost=0.0) for row in line.problem.pumping_costs)
            line = Line(replace(line.problem, pumping_costs=free), relaxed=True, farms=line.farms)
        self.line = line
        self.network = line.network
        self.times: Ints = np.arange(line.slots + 1)
        self._once = cache(lambda method, *arguments: method(*arguments))

    def over(self, key: Key) -> Iterator[Ceiling]:
        """Yield the ceilings that a tank is under, the most telling first."""
        line = self.line
        depot, product = key
        path = self.network.path_to(depot)
        alone = partial(Ceiling, lags={key: 0})
        if not line.takes(*key):
            yield alone("no_tank", most=np.zeros(line.slots + 1))
        yield alone("no_room", most=line.room[key])
        yield alone("no_supply", most=self._stock(product, path))
        yield from self._unpumpable(key, path)
        yield from self._product_outages(key, path)
        parts = [cut_off for cut_off in self._cut_offs() if depot not in cut_off]
        distant = alone("cannot_travel", most=self._can_arrive(key, path))
        draw = self._once(self._draw, depot)
        if (line.need[key][0, 1:] <= draw.most[1:]).all():
            yield distant
        for cut_off in parts:
            yield self._once(self._product_supply, product, cut_off, False)
        yield self._once(self._all_supply)
        yield draw
        sources = self._sources_to(depot)
        for segment in path:
            yield self._once(self._throughput, segment, sources)
        yield distant
        for cut_off in parts:
            yield self._once(self._product_supply, product, cut_off, True)

    def _sources_to(self, depot: int) -> tuple[int, ...]:
        path = {segment.number for segment in self.network.path_to(depot)}
        return tuple(source for source in self.line.sources if source in path)

    def _cut_offs(self) -> list[tuple[int, ...]]:
        """Return the stations beyond each mid-line source. Those before it share what is there."""
        outlets = (self.network.segments[source] for source in self.line.sources[1:])
        return [*(tuple(self.network.beyond(outlet)) for outlet in outlets), ()]

    def _in_line(self, product: str, segments: Collection[Segment]) -> float:
        contents = (self.line.opening.contents[segment.number] for segment in segments)
        return sum(v for held in contents for batch, v in held.items() if batch.product == product)

    def _stock(self, product: str, segments: Collection[Segment]) -> Floats:
        stock = np.full(self.line.slots + 1, self._in_line(product, segments), float)
        for segment in segments:
            stock += self.line.supply.get((segment.number, product), 0.0)
        return stock

    def _slots_to(self, source: int, depot: int) -> int:
        """Return the whole slots that product takes from a source to a depot, at the least."""
        path = self.network.path_to(depot)
        way = path[[segment.number for segment in path].index(source) :]
        tops = (max(self.line.most_through[segment.number], 1e-12) for segment in way)
        slots = sum(segment.volume / top for segment, top in zip(way, tops, strict=True))
        return floor(min(slots + 1e-9, self.line.slots))

    def _product_supply(self, product: str, cut_off: tuple[int, ...], travels: bool) -> Ceiling:
        """Supply counts once it could have reached a depot.

        With `travels`, each depot is counted at the time when what leaves the origin gets there.
        """
        line = self.line
        segments = [s for s in self.network.segments if s.downstream not in cut_off]
        keys = [key for key in line.need if key[1] == product and key[0] not in cut_off]
        lags = {key: self._slots_to(0, key[0]) if travels else 0 for key in keys}
        most = np.full(line.slots + 1, self._in_line(product, segments), float)
        for source in line.sources:
            last_useful = np.zeros_like(self.times)
            for key in (key for key in keys if source in self._sources_to(key[0])):
                counted = np.minimum(self.times + lags[key], line.accounts[key].deadline)
                last_useful = np.maximum(last_useful, counted - self._slots_to(source, key[0]))
            if (source, product) in line.supply:
                most += line.supply[source, product][last_useful]
        return Ceiling("no_supply", lags, most)

    def _supply_at(self, source: int) -> Floats:
        own = (supply for (number, _), supply in self.line.supply.items() if number == source)
        return sum(own, np.zeros(self.line.slots + 1))

    def _all_supply(self) -> Ceiling:
        """The line stays full, so only as much comes out of it as goes in."""
        most = sum(map(self._supply_at, self.line.sources), np.zeros(self.line.slots + 1))
        return Ceiling("total_supply", dict.fromkeys(self.line.need, 0), most)

    def _pumpable(self, source: int, in_whole_slots: bool) -> set[str]:
        """Return the products that a source can ever start, each behind one that it may follow."""
        line = self.line
        least = line.least_slot[source] - line.problem.tolerance if in_whole_slots else 0.0
        offered = {
            product
            for (number, product), supply in line.supply.items()
            if number == source
            and (
                min(supply[-1], line.problem.product[product].max_batch) >= least
                or source in line.plug_sources  # plugs may fill the rest of the slot
            )
        }
        if source:  # any product may come by
            return offered
        reached = [line.problem.opening_contents[0][-1][0].product]
        for ahead in reached:  # the list grows as it is walked
            allowed = (p for p in offered if not line.problem.interface(ahead, p).forbidden)
            reached += sorted(set(allowed) - set(reached))
        return offered & set(reached)

    def _unpumpable(self, key: Key, path: Sequence[Segment]) -> Iterator[Ceiling]:
        product = key[1]
        sources = [s for s in self._sources_to(key[0]) if (s, product) in self.line.supply]
        for reason, in_whole_slots in (("no_buffer", False), ("slot_too_long", True)):
            pumpable = {s: self._once(self._pumpable, s, in_whole_slots) for s in sources}
            barred = [source for source in sources if product not in pumpable[source]]
            if barred:
                unused = sum(self.line.supply[source, product] for source in barred)
                yield Ceiling(reason, {key: 0}, self._stock(product, path) - unused)

    def _product_outages(self, key: Key, path: Sequence[Segment]) -> Iterator[Ceiling]:
        line = self.line
        depot, product = key
        if line.is_held_back(depot, "deliver", product):
            most = line.most_by(depot, "deliver", line.most_through[depot - 1], product)
            yield Ceiling("outage", {key: 0}, most)
        sources = [s for s in self._sources_to(depot) if (s, product) in line.supply]
        if any(line.is_held_back(source, "inject", product) for source in sources):
            pumped = [line.most_by(s, "inject", line.most_slot[s], product) for s in sources]
            yield Ceiling("outage", {key: 0}, np.sum(pumped, axis=0) + self._in_line(product, path))

    def _draw(self, depot: int) -> Ceiling:
        line = self.line
        rate = line.stations[depot].max_delivery_rate
        in_a_slot = min(rate * line.slot_hours, line.most_through[depot - 1])
        here = {key: 0 for key in line.need if key[0] == depot}
        return Ceiling("pumping_hours", here, line.most_by(depot, "deliver", in_a_slot))

    def _in_turns(self, sources: Collection[int]) -> Floats:
        """Return the most that sources can pump, if each slot goes to one of them."""
        line = self.line
        slots_left = self.times.astype(float)
        total = np.zeros(line.slots + 1)
        for source in sorted(sources, key=lambda source: -line.most_slot[source]):
            in_a_slot = line.most_slot[source]
            if source in line.side_streams:
                total += np.minimum(
                    line.most_by(source, "inject", in_a_slot), self._supply_at(source)
                )
            elif in_a_slot > 0:
                own = np.minimum(line.most_by(source, "inject", in_a_slot), slots_left * in_a_slot)
                if len(sources) > 1:
                    own = np.minimum(own, self._supply_at(source))
                total += own
                slots_left = np.maximum(slots_left - own / in_a_slot, 0.0)
        return total

    def _throughput(self, segment: Segment, sources: tuple[int, ...]) -> Ceiling:
        """All that is delivered beyond a segment came through it, or from a source beyond it."""
        line = self.line
        beyond = set(self.network.beyond(segment))
        upstream = self._sources_to(segment.downstream)
        width = line.most_through[segment.number]
        pumped = self._in_turns(upstream)
        most = np.minimum(pumped, line.most_by(segment.number, "flow", width))
        for source in sorted(beyond.intersection(line.sources)):
            if source in sources:
                most = most + line.most_by(source, "inject", line.most_slot[source])
            else:
                beyond -= set(self.network.beyond(self.network.segments[source]))
        if not line.problem.simultaneous_injections:
            most = np.minimum(most, self._in_turns(sources))
        takes_turns = len(set(upstream) - set(line.side_streams)) > 1 and most[-1] == pumped[-1]
        tanks = {key: 0 for key in line.need if key[0] in beyond}
        return Ceiling("sources_take_turns" if takes_turns else "pumping_hours", tanks, most)

    def _can_arrive(self, key: Key, path: Sequence[Segment]) -> Floats:
        """No batch moves faster than the fastest segment on its way, nor further than is pumped."""
        line = self.line
        speed = max(line.most_through[segment.number] for segment in path)
        sources = self._sources_to(key[0])
        pumped = sum(line.most_by(source, "inject", line.most_slot[source]) for source in sources)
        distance = 0.0
        volume = np.zeros(line.slots + 1)
        for segment in reversed(path):
            for batch, held in line.opening.contents[segment.number].items():
                if batch.product == key[1]:
                    volume += np.clip(np.minimum(speed * self.times, pumped) - distance, 0.0, held)
                distance += held
            if (source := (segment.number, key[1])) in line.supply:
                reach = (
                    np.minimum(speed * (self.times - line.first_supply(*source)), pumped) - distance
                )
                volume += np.clip(reach, 0.0, line.supply[source])
        return volume

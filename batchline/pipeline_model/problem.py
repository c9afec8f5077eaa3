"""A scheduling problem as frozen values. Times are slot boundaries, counted from 0."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import inf

RELATIVE_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Station:
    name: str
    position: float
    injects: bool
    delivers: bool
    min_rate: float = 0.0
    max_rate: float = inf
    min_injection: float = 0.0
    max_injection: float = inf
    min_delivery: float = 0.0
    max_delivery: float = inf
    min_transfer: float = 0.0
    max_transfer: float = inf
    max_flow: float = inf
    max_delivery_rate: float = inf


@dataclass(frozen=True)
class Product:
    name: str
    min_batch: float
    max_batch: float = inf


@dataclass(frozen=True)
class Interface:
    leading: str
    trailing: str
    cost: float
    forbidden: bool = False


@dataclass(frozen=True)
class PumpingCost:
    station: str
    product: str
    cost: float


@dataclass(frozen=True)
class OpeningBatch:
    """A batch in the line at hour 0. The last two fields come from an earlier day's plan."""

    name: str
    product: str
    volume: float
    held_to: float = 0.0  # the min_batch it still has to reach, where a source can top it up
    injected: float = 0.0  # counts towards max_batch


@dataclass(frozen=True)
class Supply:
    station: str
    product: str
    volume: float
    available: int = 0


@dataclass(frozen=True)
class Order:
    station: str
    product: str
    volume: float
    due: int
    backorder_cost: float
    late_cost: float = 0.0


@dataclass(frozen=True)
class Tank:
    station: str
    product: str
    stock: float
    min_volume: float
    max_volume: float


@dataclass(frozen=True)
class Outage:
    station: str
    stops: str  # inject, deliver or flow
    start: int
    end: int


@dataclass(frozen=True)
class FixedBatch:
    product: str
    volume: float | None = None


@dataclass(frozen=True)
class Problem:
    """One line over one horizon. Stations and line fill run from the origin downstream."""

    name: str
    slots: int
    slot_hours: float
    stations: tuple[Station, ...]
    products: tuple[Product, ...]
    interfaces: tuple[Interface, ...]
    pumping_costs: tuple[PumpingCost, ...]
    linefill: tuple[OpeningBatch, ...]
    inventory: tuple[Supply, ...]
    demand: tuple[Order, ...]
    backorder_cost: float
    late_cost: float = 0.0
    tanks: tuple[Tank, ...] = ()
    outages: tuple[Outage, ...] = ()
    fixed_batches: tuple[FixedBatch, ...] = ()
    simultaneous_injections: bool = True
    allow_idle: bool = True
    scenarios: tuple[tuple[Order, ...], ...] = ()  # equally likely; the search hedges over them

    @property
    def hours(self) -> float:
        return self.slots * self.slot_hours

    @property
    def line_volume(self) -> float:
        return self.stations[-1].position

    @property
    def tolerance(self) -> float:
        return RELATIVE_TOLERANCE * self.line_volume

    @cached_property
    def station_index(self) -> dict[str, int]:
        return {station.name: k for k, station in enumerate(self.stations)}

    @cached_property
    def product(self) -> dict[str, Product]:
        return {product.name: product for product in self.products}

    @cached_property
    def pumping_cost(self) -> dict[tuple[str, str], float]:
        return {(row.station, row.product): row.cost for row in self.pumping_costs}

    @cached_property
    def _interfaces(self) -> dict[tuple[str, str], Interface]:
        return {(row.leading, row.trailing): row for row in self.interfaces}

    def interface(self, leading: str, trailing: str) -> Interface:
        if leading == trailing:
            return Interface(leading, trailing, 0.0)
        return self._interfaces[leading, trailing]

    @cached_property
    def inherited_cost(self) -> float:
        return sum(self.interface(b.product, a.product).cost for a, b in pairwise(self.linefill))

    def opening_warnings(self) -> list[str]:
        return [
            f"A forbidden pair already touches in the line fill: {behind.name} ({behind.product}) "
            f"behind {ahead.name} ({ahead.product})."
            for behind, ahead in pairwise(self.linefill)
            if self.interface(ahead.product, behind.product).forbidden
        ]

    @cached_property
    def _tank_products(self) -> dict[str, set[str]]:
        products: dict[str, set[str]] = {}
        for tank in self.tanks:
            products.setdefault(tank.station, set()).add(tank.product)
        return products

    def takes(self, station: str, product: str) -> bool:
        """Rule 11: a station with tanks takes only their products."""
        return product in self._tank_products.get(station, (product,))

    def lists(self, station: str, product: str) -> bool:
        return any(s.station == station and s.product == product for s in self.inventory)

    @cached_property
    def opening_contents(self) -> tuple[tuple[tuple[OpeningBatch, float], ...], ...]:
        """For each segment, its opening batches and their volumes in it, downstream first."""
        sliver = 1e-3 * self.tolerance
        contents = []
        for upstream, downstream in pairwise(self.stations):
            start, parts = 0.0, []
            for batch in self.linefill:
                end = start + batch.volume
                inside = min(end, downstream.position) - max(start, upstream.position)
                if inside > sliver:
                    parts.append((batch, inside))
                start = end
            contents.append(tuple(reversed(parts)))
        return tuple(contents)

    def opening_minimum(self, batch: OpeningBatch, segment: int) -> float:
        """Rule 6: how much of an opening batch a segment needs before another may follow."""
        inside = self.opening_contents[segment]
        if len(inside) == 1 and inside[0][0] == batch:
            return 0.0
        min_batch = self.product[batch.product].min_batch
        if segment == 0 and self.lists(self.stations[0].name, batch.product):
            return min_batch
        least = min(min_batch, batch.volume)
        if batch.held_to > least and self._can_top_up(batch, segment):
            return min(min_batch, batch.held_to)
        return least

    def _can_top_up(self, batch: OpeningBatch, segment: int) -> bool:
        first = next(
            (s for s, parts in enumerate(self.opening_contents) if batch in dict(parts)), segment
        )
        at_outlet = self.opening_contents[first][-1][0] == batch
        within_reach = self.stations[first if at_outlet else first + 1 : segment + 1]
        return any(self.lists(station.name, batch.product) for station in within_reach)

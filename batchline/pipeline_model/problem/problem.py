"""One pipeline over one horizon."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass, field
from functools import cached_property
from itertools import pairwise
from math import floor, inf

from batchline.pipeline_model.problem.network import Network, Segment
from batchline.pipeline_model.problem.rows import (
    Aims,
    Branch,
    FixedBatch,
    History,
    Interface,
    LaterOrder,
    Lifting,
    OpeningBatch,
    Order,
    Outage,
    PowerPoint,
    Product,
    PumpingCost,
    SegregatedBatch,
    SourceTank,
    Station,
    StockValue,
    Supply,
    Tank,
    Tariff,
)
from batchline.pipeline_model.problem.units import (
    Fraction,
    Hours,
    Money,
    MoneyPerKwh,
    MoneyPerVolume,
    MoneyPerVolumeHour,
    Volume,
)

RELATIVE_TOLERANCE = 1e-6
LARGEST_SMALL = 120  # slots x segments
PRORATE_STEPS = 20
PRORATE_RISE = 0.25  # of backorder_cost, from each step to the next
HOURS_TO_BACKORDER = 50  # by default, to be late for so long costs as much as to be short
PAID_RATE_CHANGE = 0.02  # of a source's rate: a larger change costs rate_change_cost
TRICKLE = 0.01  # of the top rate


@dataclass(frozen=True)
class Problem:
    """Stations and line fill run downstream, tree by tree, with each branch after its parent."""

    name: str
    slots: int
    slot_hours: Hours
    stations: tuple[Station, ...]
    products: tuple[Product, ...]
    interfaces: tuple[Interface, ...]
    pumping_costs: tuple[PumpingCost, ...]
    linefill: tuple[OpeningBatch, ...]
    inventory: tuple[Supply, ...]
    demand: tuple[Order, ...]
    backorder_cost: MoneyPerVolume
    late_cost: MoneyPerVolumeHour = 0.0
    tanks: tuple[Tank, ...] = ()
    outages: tuple[Outage, ...] = ()
    fixed_batches: tuple[FixedBatch, ...] = ()
    simultaneous_injections: bool = True
    allow_idle: bool = True
    scenarios: tuple[tuple[Order, ...], ...] = ()  # equally likely; the search hedges over them
    branches: tuple[Branch, ...] = ()
    source_tanks: tuple[SourceTank, ...] = ()
    tariffs: tuple[Tariff, ...] = ()
    delivery_cost: Money = 0.0
    restart_cost: Money = 0.0
    rate_change_cost: Money = 0.0
    end_stock_cost: MoneyPerVolume | None = None  # by default a quarter of backorder_cost
    prorate: bool = False
    history: History = field(default_factory=History)
    power: tuple[PowerPoint, ...] = ()
    power_price: MoneyPerKwh | None = None
    safety_cost: MoneyPerVolumeHour | None = None  # by default a fiftieth of late_cost
    surplus_cost: MoneyPerVolume | None = None  # by default a tenth of backorder_cost
    later_orders: tuple[LaterOrder, ...] = ()
    liftings: tuple[Lifting, ...] = ()
    segregated: tuple[SegregatedBatch, ...] = ()  # their products come after the real ones
    repeat_fixed_batches: bool = False
    look_ahead_slots: int = 0  # the last slots, which lie after the horizon
    tank_margin: Fraction = 0.0
    lot_size: Volume = 0.0
    # The search sets these two from the three settings above. The rules depend on none of them.
    aims: Aims | None = None
    stock_values: tuple[StockValue, ...] = ()
    # `repair` sets these two for a scheduler's list, which the search is to finish, and to stop at.
    unfinished_list_cost: MoneyPerVolume = 0.0
    is_list_whole: bool = False
    other_volume: Volume = 0.0  # of the system's other lines, if this is one tree of it

    @property
    def hours(self) -> float:
        """Return the length of all slots."""
        return self.slots * self.slot_hours

    @cached_property
    def dearest_unit(self) -> float:
        """Return the most that one unit can cost by not going where it is ordered."""
        prices = (order.backorder_cost + order.late_cost * self.hours for order in self.demand)
        has_safety = any(tank.safety_stock for tank in self.tanks)
        dearest = max(prices, default=1.0) + has_safety * self.safety_price * self.hours
        return dearest + self.surplus_price

    @cached_property
    def network(self) -> Network:
        """Return the stations and the segments between them."""
        return Network(self.stations, self.branches)

    @cached_property
    def line_volume(self) -> float:
        """Return the volume of all lines."""
        return sum(map(self.network.length, self.network.lines))

    @cached_property
    def tolerance(self) -> float:
        """Return the least by which two volumes must differ not to be equal."""
        return RELATIVE_TOLERANCE * (self.line_volume + self.other_volume)

    @property
    def size(self) -> int:
        """Return the slots times the segments."""
        return self.slots * len(self.network.segments)

    @property
    def segment_days(self) -> float:
        """Return the segments times the days, which is a size that does not depend on the slots."""
        return len(self.network.segments) * self.hours / 24

    @property
    def is_large(self) -> bool:
        """Return whether branching slot by slot is out of reach."""
        return self.size > LARGEST_SMALL

    @cached_property
    def farm_of(self) -> dict[str, str]:
        """Return whose tanks each farm uses, and each station that names one."""
        named = {station.name: station.tanks_at for station in self.stations if station.tanks_at}
        return {farm: farm for farm in named.values()} | named

    @property
    def is_system(self) -> bool:
        """Return whether it has a farm, or several trees."""
        return bool(self.farm_of) or len(self.network.origins) > 1

    def tanks_of(self, station: str) -> str:
        """Return the station into whose tanks a depot delivers."""
        return self.farm_of.get(station, station)

    @property
    def end_stock_price(self) -> float:
        """Return the cost of each unit by which a tank ends below its end stock."""
        return self.backorder_cost / 4 if self.end_stock_cost is None else self.end_stock_cost

    @property
    def horizon_slots(self) -> int:
        """Return the slots before the look-ahead. End stocks are counted as the last one ends."""
        return self.slots - self.look_ahead_slots

    @cached_property
    def top_rate(self) -> float:
        """Return the highest `max_rate` of any source, or 0 if none has one."""
        rates = (station.max_rate for station in self.stations if station.injects)
        return max((rate for rate in rates if rate < inf), default=0.0)

    @property
    def trickle_rate(self) -> float:
        """Return the rate below which a flow is only a trickle."""
        return TRICKLE * self.top_rate

    @property
    def safety_price(self) -> float:
        """Return the cost of each unit by which a tank is below its safety stock, for an hour."""
        return self.late_cost / 50 if self.safety_cost is None else self.safety_cost

    @property
    def surplus_price(self) -> float:
        """Return the cost of each unit that a depot without tanks gets beyond its orders."""
        return self.backorder_cost / 10 if self.surplus_cost is None else self.surplus_cost

    def is_plug(self, source: str, product: str) -> bool:
        """Return whether a product's batches are too small to fill a slot at a source (rule 8)."""
        station = self.stations[self.station_index[source]]
        return self.product[product].max_batch < station.min_rate * self.slot_hours

    def slot_volumes(self, source: str) -> tuple[float, float]:
        """Return the least and the most that a source can pump in a slot in which it runs."""
        station = self.stations[self.station_index[source]]
        outlet = self.network.outlets(self.station_index[source])[0]
        min_rate = max(station.min_rate, 0.0 if station.side_stream else outlet.min_flow)
        max_rate = min(station.max_rate, outlet.max_flow)
        least = max(min_rate * self.slot_hours, station.min_injection)
        return least, min(max_rate * self.slot_hours, station.max_injection)

    def pumpable(self, source: str, volume: float) -> float:
        """Return the most of a volume that a source can pump as one batch in whole slots."""
        least, most = self.slot_volumes(source)
        if not least:
            return volume
        slots = floor(volume / least + 1e-9)
        return min(volume, slots * most) if slots else 0.0

    def tariff_at(self, station: str) -> tuple[float, ...]:
        """Return a station's factor in each slot."""
        own = (tariff.factors for tariff in self.tariffs if tariff.station == station)
        return next(own, (1.0,) * self.slots)

    @cached_property
    def station_index(self) -> dict[str, int]:
        """Return each station's number, by its name."""
        return {station.name: number for number, station in enumerate(self.stations)}

    @cached_property
    def product(self) -> dict[str, Product]:
        """Return the products by name."""
        return {product.name: product for product in self.products}

    @cached_property
    def segregated_batch(self) -> dict[str, SegregatedBatch]:
        """Return the segregated batches by name."""
        return {batch.name: batch for batch in self.segregated}

    def product_of(self, batch: str, real_product: str) -> str:
        """Return the product that a batch counts as. A segregated one has a product of its own."""
        return batch if batch in self.segregated_batch else real_product

    def real_product(self, product: str) -> str:
        """Return what a segregated batch's own product really is. Any other is itself."""
        batch = self.segregated_batch.get(product)
        return batch.product if batch else product

    @property
    def real_products(self) -> tuple[Product, ...]:
        """Return the products that the case lists."""
        return self.products[: len(self.products) - len(self.segregated)]

    @cached_property
    def given_names(self) -> frozenset[str]:
        """Return the batches that have a name already: the opening and the segregated ones."""
        return frozenset(batch.name for batch in self.linefill) | frozenset(self.segregated_batch)

    def supply_of(self, product: str) -> float:
        """Return all that `inventory` lists of a product, at any source and for any time."""
        return sum(row.volume for row in self.inventory if row.product == product)

    @cached_property
    def nominated_tolerance(self) -> dict[tuple[str, str], float]:
        """Return the tolerance of each depot's orders of each product, in all."""
        totals: dict[tuple[str, str], float] = defaultdict(float)
        for order in self.demand:
            totals[order.station, order.product] += order.tolerance
        return dict(totals)

    def listed_batch(self, index: int) -> FixedBatch | None:
        """Return the row of the fixed batches that comes after so many, if the list has one."""
        rows = self.fixed_batches
        if rows and self.repeat_fixed_batches:
            return rows[index % len(rows)]
        return rows[index] if index < len(rows) else None

    @property
    def forbids_top_up(self) -> bool:
        """Return whether the search is to add no more to the opening batch than the rules ask.

        Rule 13 allows that top-up. But a list that gives every volume says all that is wanted.
        """
        is_exact = bool(self.fixed_batches) and all(row.volume for row in self.fixed_batches)
        is_minded = bool(self.unfinished_list_cost) or (is_exact and self.aims is not None)
        return is_minded and self.history.top_up is None

    @property
    def list_to_finish(self) -> dict[str, float]:
        """Return what has to be pumped of each product within the horizon, to finish a list."""
        volumes: dict[str, float] = defaultdict(float)
        if self.unfinished_list_cost:
            top_up = FixedBatch(self.linefill[0].product, self.history.top_up)
            for row in (top_up, *self.fixed_batches):
                volumes[row.product] += row.volume or 0.0
        return volumes

    @cached_property
    def pumping_cost(self) -> dict[tuple[str, str], float]:
        """Return the cost of one unit by station and product, before any tariff."""
        return {(row.station, row.product): row.cost for row in self.pumping_costs}

    @cached_property
    def _interfaces(self) -> dict[tuple[str, str], Interface]:
        same = {(p.name, p.name): Interface(p.name, p.name, 0.0) for p in self.products}
        return same | {(row.leading, row.trailing): row for row in self.interfaces}

    def interface(self, leading: str, trailing: str) -> Interface:
        """A product behind itself costs nothing and does not mix."""
        return self._interfaces[leading, trailing]

    @cached_property
    def has_transmix(self) -> bool:
        """Return whether any two products mix."""
        return any(row.volume for row in self.interfaces) or bool(self.history.mixed)

    @cached_property
    def opening_neighbours(self) -> tuple[tuple[OpeningBatch, OpeningBatch], ...]:
        """Return each batch of the line fill that has another behind it, with that other."""
        pairs = pairwise(self.linefill)
        return tuple((ahead, behind) for behind, ahead in pairs if ahead.line == behind.line)

    @cached_property
    def opening_pairs(self) -> tuple[tuple[OpeningBatch, OpeningBatch], ...]:
        """Return those neighbours that touch."""
        apart = self.history.apart
        return tuple((a, b) for a, b in self.opening_neighbours if (a.name, b.name) not in apart)

    @cached_property
    def inherited_cost(self) -> float:
        """Return the cost of the interfaces in the opening line fill."""
        return sum(self.interface(a.product, b.product).cost for a, b in self.opening_pairs)

    def opening_warnings(self) -> list[str]:
        """Return one warning for each forbidden pair in the line fill."""
        return [
            f"A forbidden pair already touches in the line fill: {behind.name} ({behind.product}) "
            f"behind {ahead.name} ({ahead.product})."
            for ahead, behind in self.opening_pairs
            if self.interface(ahead.product, behind.product).forbidden
        ]

    @cached_property
    def _tank_products(self) -> dict[str, set[str]]:
        products: dict[str, set[str]] = {}
        for tank in self.tanks:
            products.setdefault(tank.station, set()).add(tank.product)
        return products

    def has_tanks(self, station: str) -> bool:
        """Return whether a depot delivers into tanks, its own or a farm's."""
        return self.tanks_of(station) in self._tank_products

    def later_orders_with(
        self, changes: Iterable[tuple[str, str, float]]
    ) -> tuple[LaterOrder, ...]:
        """Return the later orders, after adding volumes to them by station and product."""
        totals: dict[tuple[str, str], float] = defaultdict(float)
        for station, product, volume in (*map(astuple, self.later_orders), *changes):
            if not self.has_tanks(station):
                totals[station, product] += volume
        return tuple(LaterOrder(*key, total) for key, total in sorted(totals.items()) if total > 0)

    def beyond_destinations(self, name: str) -> Iterator[tuple[Segment, float]]:
        """Yield what the line fill has of a segregated batch where no destination lies ahead."""
        destinations = self.segregated_batch[name].destinations
        for segment, parts in zip(self.network.segments, self.opening_contents, strict=True):
            volume = sum(volume for batch, volume in parts if batch.product == name)
            beyond = (self.stations[number].name for number in self.network.beyond(segment))
            if volume and not set(beyond) & set(destinations):
                yield segment, volume

    @cached_property
    def _destinations(self) -> dict[str, set[str]]:
        """Return the depots that may take each segregated batch (rule 17).

        A valve that shuts a moment early lets some of a batch go by. That has to leave the line
        somewhere, so the line's end takes a batch that the line fill has beyond its destinations.
        """
        found = {batch.name: set(batch.destinations) for batch in self.segregated}
        for name, depots in found.items():
            for segment, _ in self.beyond_destinations(name):
                depots.add(self.stations[self.network.along(segment.line)[-1].downstream].name)
        return found

    def takes(self, station: str, product: str) -> bool:
        """Return whether a station takes a product (rules 11 and 17)."""
        if product in self.segregated_batch:
            return station in self._destinations[product]
        return product in self._tank_products.get(self.tanks_of(station), (product,))

    @cached_property
    def _listed(self) -> set[tuple[str, str]]:
        return {(supply.station, supply.product) for supply in self.inventory}

    def lists(self, station: str, product: str) -> bool:
        """Return whether `inventory` has a row for the two, however small or late."""
        return (station, product) in self._listed

    @cached_property
    def opening_contents(self) -> tuple[tuple[tuple[OpeningBatch, float], ...], ...]:
        """Return each segment's opening batches and their volumes in it, downstream first."""
        sliver = 1e-3 * self.tolerance
        contents = []
        for segment in self.network.segments:
            start = 0.0
            parts = []
            for batch in (batch for batch in self.linefill if batch.line == segment.line):
                end = start + batch.volume
                inside = min(end, segment.start + segment.volume) - max(start, segment.start)
                if inside > sliver:
                    parts.append((batch, inside))
                start = end
            contents.append(tuple(reversed(parts)))
        return tuple(contents)

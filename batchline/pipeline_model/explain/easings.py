"""The limits of a case that are worth easing, one at a time, and how far to ease each."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import inf
from statistics import median
from typing import Any

from batchline.pipeline_model.problem import Outage, Problem, Station, Supply, Tank
from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.replay.costing import service_cost
from batchline.pipeline_model.replay.stocks import Stock, open_stocks

FASTER = 1.25
SMALLER = 0.5
MORE_SUPPLY = 0.25  # of the product's orders, or what is owed of it if that is more
NEARLY = 0.9  # of a limit: a plan that comes so near is taken to be held back by it
IDLE_SUSPICION = 0.1  # that falls on a limit which the plan does not come near
_SMALLEST = ("min_parcel", "min_delivery", "min_delivery_rate", "min_transfer", "min_flow")
_SOURCES_SMALLEST = ("min_rate", "min_injection")


@dataclass(frozen=True)
class Easing:
    """One limit, eased. A limit of the whole case has no station."""

    kind: str  # tank, rate, supply, outage, size or frozen_hours
    limit: str  # the column or the setting
    station: str | None
    product: str | None
    before: float | None
    after: float | None
    suspicion: float  # about the share of the plan's trouble that the limit may cause

    def applied_to(self, problem: Problem) -> Problem:
        """Return the problem with this limit eased."""
        if self.kind == "supply":
            assert self.station and self.product and self.after is not None
            more = Supply(self.station, self.product, self.after - (self.before or 0.0))
            return replace(problem, inventory=(*problem.inventory, more))
        if self.kind == "outage":
            return replace(problem, outages=tuple(filter(self._spares, problem.outages)))
        if self.kind == "frozen_hours":
            return problem
        table = "tanks" if self.kind == "tank" else "stations" if self.station else "products"
        rows: Any = tuple(map(self._eased, getattr(problem, table)))
        return replace(problem, **{table: rows})

    def _spares(self, outage: Outage) -> bool:
        return (outage.station, outage.stops) != (self.station, self.limit)

    def _eased(self, row: Any) -> Any:
        if isinstance(row, Tank):
            is_it = (row.station, row.product) == (self.station, self.product)
        else:
            is_it = row.name == (self.station or self.product)
        # A source's top rate is often repeated as the top flow of each segment, and rises with it.
        if self.limit == "max_rate" and self.before == row.max_flow:
            row = replace(row, max_flow=self.after)
        return replace(row, **{self.limit: self.after}) if is_it else row


def _missed(stock: Stock) -> float:
    """Return the cost of what a tank misses, or its volume where that is free."""
    cost = service_cost(stock)
    return float(cost[0] or stock.owed.max())


class _Suspects:
    """Reads from a plan which limits may be holding it back."""

    def __init__(self, problem: Problem, operations: tuple[Operation, ...]) -> None:
        self.problem = problem
        self.operations = operations
        self.replayed = replay(problem, operations)
        self.stocks = open_stocks(problem, self.replayed)
        costs = {(stock.station, stock.product): _missed(stock) for stock in self.stocks}
        total = sum(costs.values())
        # Each tank's share of all that is missed. With nothing missed, all are alike.
        self.trouble = {
            key: cost / total if total else 1 / len(costs) for key, cost in costs.items()
        }

    def _trouble_beyond(self, station: Station) -> float:
        beyond = self._fed_by(station)
        return sum(share for (depot, _), share in self.trouble.items() if depot in beyond)

    def _fed_by(self, station: Station) -> set[str]:
        """Return the stations downstream of one, through any farms."""
        problem = self.problem
        fed: set[str] = set()
        waiting = [station]
        while waiting:
            outlet = problem.network.onward(problem.station_index[waiting.pop().name])
            beyond = problem.network.beyond(outlet) if outlet else ()
            new = {problem.tanks_of(problem.stations[number].name) for number in beyond} - fed
            waiting += (s for s in problem.stations if s.injects and s.tanks_at in new)
            fed |= new
        return fed

    def _trouble_at(self, station: Station) -> float:
        farm = self.problem.tanks_of(station.name)
        sources = (s for s in self.problem.stations if s.injects and s.tanks_at == farm)
        depots = {farm}.union(*map(self._fed_by, sources))
        return sum(share for (depot, _), share in self.trouble.items() if depot in depots)

    def _trouble_with(self, product: str) -> float:
        return sum(share for (_, wanted), share in self.trouble.items() if wanted == product)

    def tanks(self) -> Iterator[Easing]:
        """Yield each tank with twice its working room, or with as many days of it as is usual."""
        tanks = {s: s.tank for s in self.stocks if s.tank and s.tank.max_volume < inf}
        cover = {
            stock: (tank.max_volume - tank.min_volume) / stock.due[0, -1]
            for stock, tank in tanks.items()
            if stock.due[0, -1]
        }
        usual = median(cover.values()) if cover else 0.0
        for stock, tank in tanks.items():
            room = tank.max_volume - tank.min_volume
            more = max(room, usual * stock.due[0, -1] - room, float(stock.owed.max()))
            tightness = 1 - cover.get(stock, inf) / usual if usual else 0.0
            suspicion = self.trouble[tank.station, tank.product] + max(tightness, 0.0)
            suspicion += self._trouble_with(tank.product) * bool(stock.drawn[-1])
            after = tank.max_volume + more
            yield Easing(
                "tank", "max_volume", tank.station, tank.product, tank.max_volume, after, suspicion
            )

    def _top_flow(self, station: Station) -> float:
        number = self.problem.station_index[station.name]
        records = (records[number] for records in self.replayed.records)
        volumes = (sum(r.passed.values()) + sum(r.injected.values()) for r in records)
        return max(volumes) / self.problem.slot_hours

    def rates(self) -> Iterator[Easing]:
        """Yield the highest rate of each source, segment and depot."""
        fastest: dict[tuple[str, str], float] = defaultdict(float)
        for op in self.operations:
            fastest[op.station, op.action] = max(fastest[op.station, op.action], op.rate)
        for station in self.problem.stations:
            beyond = self._trouble_beyond(station)
            for limit, reached, trouble in (
                ("max_rate", fastest[station.name, "inject"], beyond * station.injects),
                ("max_flow", self._top_flow(station), beyond / 2),
                ("max_delivery_rate", fastest[station.name, "deliver"], self._trouble_at(station)),
            ):
                top = getattr(station, limit)
                suspicion = trouble * (1.0 if reached >= NEARLY * top else IDLE_SUSPICION) / 2
                if top < inf and suspicion:
                    yield Easing("rate", limit, station.name, None, top, FASTER * top, suspicion)

    def _stocks_of(self, product: str) -> list[Stock]:
        return [stock for stock in self.stocks if stock.product == product]

    def supplies(self) -> Iterator[Easing]:
        """Yield more of each product at each source, there from the start."""
        had: dict[tuple[str, str], float] = dict.fromkeys(self.problem.pumping_cost, 0.0)
        for row in self.problem.inventory:
            had[row.station, row.product] += row.volume
        for (station, product), volume in had.items():
            stocks = self._stocks_of(product)
            ordered = sum(float(stock.due[0, -1]) for stock in stocks)
            more = max(MORE_SUPPLY * ordered, sum(float(stock.owed.max()) for stock in stocks))
            injected = self.replayed.injected.get((station, product), [0.0])[-1]
            is_tight = injected >= NEARLY * volume or any(stock.owed.any() for stock in stocks)
            suspicion = self._trouble_with(product) * (1.0 if is_tight else IDLE_SUSPICION)
            if more and not self.problem.stations[self.problem.station_index[station]].tanks_at:
                yield Easing(
                    "supply", "inventory", station, product, volume, volume + more, suspicion
                )

    def outages(self) -> Iterator[Easing]:
        """Yield the case without each station's outages of one kind."""
        hours: dict[tuple[str, str], float] = {}
        for outage in self.problem.outages:
            key = outage.station, outage.stops
            hours[key] = hours.get(key, 0.0) + (outage.end - outage.start) * self.problem.slot_hours
        for (name, stops), length in hours.items():
            station = self.problem.stations[self.problem.station_index[name]]
            trouble = self._trouble_at(station) + self._trouble_beyond(station) * (
                stops != "deliver"
            )
            yield Easing("outage", stops, name, None, length, 0.0, trouble / 2)

    def sizes(self) -> Iterator[Easing]:
        """Yield each smallest size and lowest rate halved, and each largest batch doubled."""
        for station in self.problem.stations:
            for limit in (*_SMALLEST, *(_SOURCES_SMALLEST if station.injects else ())):
                is_depots = "deliver" in limit or limit == "min_parcel"
                trouble = (
                    self._trouble_at(station) if is_depots else self._trouble_beyond(station) / 2
                )
                if least := getattr(station, limit):
                    yield Easing(
                        "size", limit, station.name, None, least, SMALLER * least, trouble / 3
                    )
        for product in self.problem.products:
            trouble = self._trouble_with(product.name) / 4
            for limit, factor in (("min_batch", SMALLER), ("max_batch", 1 / SMALLER)):
                if (size := getattr(product, limit)) < inf:
                    yield Easing("size", limit, None, product.name, size, factor * size, trouble)
            if size := product.min_buffer:  # a buffer holds up other products than its own
                trouble = 1 / len(self.problem.products) / 4
                yield Easing(
                    "size", "min_buffer", None, product.name, size, SMALLER * size, trouble
                )


def easings(
    problem: Problem, operations: tuple[Operation, ...], frozen_hours: float
) -> list[Easing]:
    """Return the limits that might be holding a plan back, the likeliest first."""
    suspects = _Suspects(problem, operations)
    found = [
        *suspects.tanks(),
        *suspects.supplies(),
        *suspects.rates(),
        *suspects.outages(),
        *suspects.sizes(),
    ]
    if frozen_hours:
        found.append(Easing("frozen_hours", "frozen_hours", None, None, frozen_hours, 0.0, 1.0))
    return sorted((easing for easing in found if easing.suspicion), key=lambda e: -e.suspicion)

"""Seeded synthetic lines as an engineer would describe them, fitted to no schedule.

Figures are round, lowest rates are real, and the line fill is simply given. So it is not known
whether every order can be met.
"""

from dataclasses import replace
from itertools import permutations
from math import ceil, floor, inf, log10
from random import Random

from batchline.pipeline_model.problem import (
    Branch,
    FixedBatch,
    Interface,
    OpeningBatch,
    Order,
    Outage,
    PowerPoint,
    Problem,
    Product,
    PumpingCost,
    SourceTank,
    Station,
    Supply,
    Tank,
    Tariff,
)
from batchline.pipeline_model.replay.stress import draw_scenarios

# Each product's family, and its share of a depot's liftings. Jet lies between the other two.
PRODUCTS = {
    "Regular": (0, 0.40),
    "Diesel": (2, 0.30),
    "Jet": (1, 0.16),
    "Premium": (0, 0.08),
    "HeatingOil": (2, 0.06),
}
# Each feature, and how often a line has it.
FEATURES = {
    "whole_stream": 0.3,
    "lowest_rates": 0.7,
    "min_parcel": 0.6,
    "min_delivery": 0.15,
    "min_transfer": 0.1,
    "slot_maximums": 0.1,
    "injection_sizes": 0.1,
    "max_batch": 0.1,
    "forbidden": 0.8,
    "transmix": 0.5,
    "work": 0.7,
    "stub": 0.35,
    "branch": 0.25,
    "second_source": 0.3,
    "one_source_at_a_time": 0.3,
    "never_idle": 0.05,
    "steady": 0.6,
    "settling": 0.5,
    "end_stocks": 0.5,
    "tariffs": 0.25,
    "source_tanks": 0.15,
    "outages": 0.35,
    "fixed_batches": 0.1,
    "bad_day": 0.15,
    "overbooked": 0.12,
    "priorities": 0.2,
    "prorate": 0.1,
    "scenarios": 0.05,
}
# These are drawn from a stream of their own, so that each seed's line stays the same otherwise.
MORE_FEATURES = {"power": 0.25, "derates": 0.2, "safety_stocks": 0.25}


def two_figures(value):
    return float(round(value, 1 - floor(log10(value)))) if value > 0 else 0.0


class Drawing:
    def __init__(self, seed, features, depots, days):
        self.rng = rng = Random(f"drawn {seed}")
        drawn = {name for name, often in FEATURES.items() if rng.random() < often}
        self.more_rng = Random(f"more {seed}")
        drawn |= {name for name, often in MORE_FEATURES.items() if self.more_rng.random() < often}
        self.has = drawn if features is None else set(features)
        self.count = depots or rng.randint(3, 10)
        self.days = days or rng.choice([14, 14, 21])
        self.slot_hours = rng.choice([2, 3, 4, 6])
        self.a_day = 24 // self.slot_hours
        self.slots = self.days * self.a_day
        self.top = rng.choice([400.0, 800.0, 1500.0])
        self.products = list(PRODUCTS)[: rng.randint(3, 5)]
        self.load = rng.uniform(1.05, 1.3) if "overbooked" in self.has else rng.uniform(0.5, 0.75)
        self.min_batch = self.top * rng.choice([2, 3, 4])
        self.branches = []

    def _depot(self, name, position, flow, line=None, is_end=False):
        """`flow` is the top rate of the segment that leaves it."""
        rng = self.rng
        draw = self.top if is_end else two_figures(self.top * rng.choice([0.35, 0.5, 1.0]))
        least = two_figures(self.top * rng.uniform(0.08, 0.2)) * ("lowest_rates" in self.has)
        if "whole_stream" in self.has:
            draw = self.top
            least = two_figures(0.45 * self.top)
        limits = {"max_delivery_rate": draw, "min_delivery_rate": min(least, 0.6 * flow)}
        if "min_delivery" in self.has:
            limits["min_delivery"] = two_figures(self.top * rng.uniform(0.1, 0.3))
        if "slot_maximums" in self.has and not is_end:
            limits["max_delivery"] = two_figures(0.8 * draw * self.slot_hours)
            limits["max_transfer"] = two_figures(0.9 * self.top * self.slot_hours)
        if not is_end:
            limits["max_flow"] = flow
            limits["min_flow"] = two_figures(flow * rng.uniform(0.25, 0.4)) * (
                "lowest_rates" in self.has
            )
            limits["min_parcel"] = self.top * rng.choice([0.5, 1]) * ("min_parcel" in self.has)
            limits["min_transfer"] = two_figures(0.2 * self.top) * ("min_transfer" in self.has)
            limits["cuts_transmix"] = "transmix" in self.has and rng.random() < 0.2
        return Station(name, position, False, True, line=line, **limits)

    def _as_source(self, station):
        rates = {"min_rate": self.top / 2, "max_rate": self.top}
        if "injection_sizes" in self.has:
            rates["min_injection"] = two_figures(0.6 * self.top * self.slot_hours)
            rates["max_injection"] = two_figures(0.95 * self.top * self.slot_hours)
        return replace(station, injects=True, **rates)

    def _main_line(self):
        rng = self.rng
        length = self.top * rng.uniform(24, 60)
        spans = [rng.uniform(0.4, 1.6) for _ in range(self.count)]
        stations = [self._as_source(Station("Refinery", 0.0, True, False, max_flow=self.top))]
        for number, span in enumerate(spans, 1):
            position = stations[-1].position + two_figures(length * span / sum(spans))
            flow = two_figures(self.top * (1 - 0.35 * number / self.count))
            stations.append(
                self._depot(f"Depot{number}", position, flow, None, number == self.count)
            )
        if "second_source" in self.has:
            hub = rng.randint(1, max(self.count // 2, 1))
            stations[hub] = replace(self._as_source(stations[hub]), max_flow=self.top)
        return stations

    def stations(self):
        rng = self.rng
        stations = self._main_line()
        junctions = [station.name for station in stations[1:-1]]
        flow = two_figures(0.6 * self.top)
        least = two_figures(0.15 * self.top) * ("lowest_rates" in self.has)
        if "stub" in self.has:
            self.branches.append(Branch("Stub", rng.choice(junctions), least, flow))
            stations.append(self._depot("Airport", 2 * self.top, flow, "Stub", is_end=True))
        if "branch" in self.has:
            self.branches.append(Branch("Lateral", rng.choice(junctions), least, flow))
            stations.append(self._depot("Midway", 3 * self.top, flow, "Lateral"))
            stations.append(self._depot("Uplands", 5 * self.top, flow, "Lateral", is_end=True))
        return tuple(stations)

    def interfaces(self):
        for leading, trailing in permutations(self.products, 2):
            apart = abs(PRODUCTS[leading][0] - PRODUCTS[trailing][0])
            cost = two_figures(self.top * self.rng.uniform(2, 5) * (1 + 3 * min(apart, 1)))
            mixed = two_figures(0.1 * self.top) * bool(apart) * ("transmix" in self.has)
            yield Interface(leading, trailing, cost, apart == 2 and "forbidden" in self.has, mixed)

    def _walk(self, count, product):
        """Products that may follow one another, from the one given."""
        for _ in range(count):
            yield product
            near = [p for p in self.products if abs(PRODUCTS[p][0] - PRODUCTS[product][0]) < 2]
            product = self.rng.choice([p for p in near if p != product])

    def linefill(self, stations):
        """A batch holds a few days of its product's liftings, or on a bad day any amount."""
        rng = self.rng
        ends = {station.line: station.position for station in stations}
        left = ends[None]
        for number, product in enumerate(self._walk(99, rng.choice(self.products[:3])), 1):
            share = 0.25 if "bad_day" in self.has else PRODUCTS[product][1]
            volume = max(two_figures(share * self.top * rng.uniform(24, 72)), self.min_batch)
            volume = left if left - volume < self.min_batch else volume
            yield OpeningBatch(f"B{number}", product, volume)
            left -= volume
            if not left:
                break
        for branch in self.branches:
            yield OpeningBatch(branch.line, "Jet", ends[branch.line], line=branch.line)

    def liftings(self, stations):
        """What each depot sells of each product in a day. A line's end takes every product."""
        rng = self.rng
        ends = {station.line: station.name for station in stations}.values()
        weights = {}
        for station in stations[1:]:
            size = rng.uniform(0.5, 1.5) * (self.count / 2.5 + 1 if station.name in ends else 1)
            size *= 0.4 if station.line else 1
            for product in ["Jet"] if station.name == "Airport" else self.products:
                if station.name in ends or product in self.products[:2] or rng.random() < 0.5:
                    weights[station.name, product] = (
                        size * PRODUCTS[product][1] * rng.uniform(0.6, 1.4)
                    )
        scale = 24 * self.top * self.load / sum(weights.values())
        return {key: weight * scale for key, weight in weights.items()}, ends

    def tanks(self, liftings, ends):
        rng = self.rng
        for (station, product), daily in liftings.items():
            size = two_figures(
                max(daily * rng.uniform(10, 16), self.min_batch * (3 if station in ends else 1))
            )
            is_low = "bad_day" in self.has and rng.random() < 0.25
            stock = two_figures(
                size * (rng.uniform(0.12, 0.3) if is_low else rng.uniform(0.5, 0.75))
            )
            settling = self.a_day * (product == "Jet" and "settling" in self.has)
            end_stock = two_figures(0.28 * size) if "end_stocks" in self.has else None
            yield Tank(station, product, stock, two_figures(0.09 * size), size, settling, end_stock)

    def demand(self, liftings):
        for (station, product), daily in liftings.items():
            priority = 3 if "priorities" in self.has and self.rng.random() < 0.25 else 1
            for day in range(self.days):
                volume = two_figures(daily * self.rng.uniform(0.8, 1.2))
                start = day * self.a_day if "steady" in self.has else None
                due = (day + 1) * self.a_day
                yield Order(station, product, volume, due, 80.0 * priority, 2.0 * priority, start)

    def inventory(self, stations, liftings):
        for product in self.products:
            daily = sum(volume for (_, name), volume in liftings.items() if name == product)
            daily = max(daily, self.min_batch / 3)
            for number, source in enumerate(station for station in stations if station.injects):
                is_shared = "second_source" in self.has and product in self.products[:2]
                if is_shared or not number:
                    share = (0.4 if number else 0.8) if is_shared else 1.1
                    yield Supply(source.name, product, two_figures(6 * daily * share))
                    made = two_figures(self.days * daily * share)
                    yield Supply(source.name, product, made, 0, self.slots)

    def outages(self, stations):
        for stops in self.rng.sample(["inject", "deliver", "flow"], self.rng.randint(1, 2)):
            station = stations[0 if stops == "inject" else self.rng.randint(1, self.count - 1)]
            start = self.rng.randrange(self.slots - self.a_day)
            yield Outage(station.name, stops, start, start + self.rng.randint(1, self.a_day))

    def tariff(self):
        hours = [slot * self.slot_hours % 24 for slot in range(self.slots)]
        return Tariff(
            "Refinery", tuple(2.2 if 16 <= h < 21 else 0.7 if h < 6 else 1.0 for h in hours)
        )

    def power(self, problem):
        """Friction and a climb in most segments, and in some a step where a second pump starts."""
        rng = self.more_rng
        for segment in (s for s in problem.network.segments if rng.random() < 0.9):
            station = problem.stations[segment.upstream].name
            line = segment.line if segment.is_diversion else None
            full = 12 * self.top * segment.volume / problem.line_volume
            climb = rng.uniform(0, 0.3)
            step = rng.choice([0, 0, 0.15])
            for share in (0.2, 0.4, 0.6, 0.61, 0.8, 0.9):
                kilowatts = full * (share**2.8 + climb * share + step * (share > 0.6))
                yield PowerPoint(station, share * self.top, kilowatts, line)

    def derates(self, problem):
        rng = self.more_rng
        for stops in rng.sample(["inject", "deliver", "flow"], 2):
            station = problem.stations[0 if stops == "inject" else rng.randint(1, self.count - 1)]
            start = rng.randrange(self.slots - 2 * self.a_day)
            product = None if stops == "flow" else rng.choice([None, *self.products[:2]])
            limit = None if product and rng.random() < 0.6 else two_figures(0.65 * self.top)
            limit = limit and limit / 2 if stops == "deliver" else limit
            yield Outage(station.name, stops, start, start + 2 * self.a_day, None, limit, product)

    def _more(self, problem):
        if "power" in self.has:
            problem = replace(problem, power=tuple(self.power(problem)), power_price=0.15)
        if "derates" in self.has and problem.allow_idle:
            problem = replace(problem, outages=(*problem.outages, *self.derates(problem)))
        if "safety_stocks" in self.has:
            tanks = (
                replace(tank, safety_stock=two_figures(0.2 * tank.max_volume))
                for tank in problem.tanks
            )
            cost = self.more_rng.choice([None, None, 0.2, 3.0])
            problem = replace(problem, tanks=tuple(tanks), safety_cost=cost)
        return problem

    def _optional(self, problem):
        """The tables and settings that only some lines have."""
        has = self.has
        changes = {}
        if "outages" in has:
            changes["outages"] = tuple(self.outages(problem.stations))
        if "tariffs" in has:
            changes["tariffs"] = (self.tariff(),)
        if "source_tanks" in has:
            held = (row for row in problem.inventory if row.station == "Refinery" and not row.until)
            changes["source_tanks"] = tuple(
                SourceTank(row.station, row.product, 2.5 * row.volume, 0.2) for row in held
            )
        if "fixed_batches" in has:
            _, *listed = self._walk(4, problem.linefill[0].product)
            whole = 0.75 * self.top * self.slot_hours * ceil(8 / self.slot_hours)
            changes["fixed_batches"] = tuple(
                FixedBatch(product, self.rng.choice([None, whole])) for product in listed
            )
        if "work" in has:
            changes |= {"delivery_cost": 200.0, "restart_cost": 500.0}
        if "scenarios" in has:
            changes["scenarios"] = draw_scenarios(problem, 4, 0.1, 0, "hedge")
        return replace(problem, **changes)

    def problem(self, name):
        stations = self.stations()
        liftings, ends = self.liftings(stations)
        inventory = tuple(self.inventory(stations, liftings))
        most = 36 * self.top if "max_batch" in self.has else inf
        pairs = dict.fromkeys((row.station, row.product) for row in inventory)
        problem = Problem(
            name=name,
            slots=self.slots,
            slot_hours=float(self.slot_hours),
            stations=stations,
            products=tuple(Product(product, self.min_batch, most) for product in self.products),
            interfaces=tuple(self.interfaces()),
            pumping_costs=tuple(
                PumpingCost(*pair, two_figures(self.rng.uniform(1.2, 1.9))) for pair in pairs
            ),
            linefill=tuple(self.linefill(stations)),
            inventory=inventory,
            demand=tuple(self.demand(liftings)),
            backorder_cost=80.0,
            late_cost=2.0,
            tanks=tuple(self.tanks(liftings, ends)),
            simultaneous_injections="one_source_at_a_time" not in self.has,
            allow_idle="never_idle" not in self.has or "outages" in self.has,
            branches=tuple(self.branches),
            end_stock_cost=10.0,
            prorate="prorate" in self.has,
        )
        return self._more(self._optional(problem))


def drawn_line(seed, features=None, depots=None, days=None):
    """A line with the features that are named, or else with some at random."""
    return Drawing(seed, features, depots, days).problem(f"drawn-{seed}")


def features_of(seed):
    return sorted(Drawing(seed, None, None, None).has)


def eased(problem, seed):
    """The line with one limit eased, so that every schedule for it stays valid and no dearer."""

    def times(table, field, factor):
        rows = getattr(problem, table)
        return {table: tuple(replace(r, **{field: getattr(r, field) * factor}) for r in rows)}

    easings = [
        times("tanks", "max_volume", 1.2),
        times("products", "min_batch", 0.7),
        times("stations", "min_rate", 0.8),
        times("stations", "max_delivery_rate", 1.3),
        times("stations", "min_delivery_rate", 0.5),
        times("stations", "min_flow", 0.5),
        times("stations", "min_parcel", 0.5),
        {"outages": ()},
    ]
    options = [replace(problem, **changes) for changes in easings]
    return Random(f"eased {seed}").choice([option for option in options if option != problem])

"""Seeded synthetic lines. Each is run at random and its orders are fitted to that run.

The run is replayed, so all demand is known to be servable on time.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import permutations
from math import ceil, inf
from random import Random

from batchline.pipeline_model.problem import (
    FixedBatch,
    Interface,
    OpeningBatch,
    Order,
    Problem,
    Product,
    PumpingCost,
    Station,
    Supply,
    Tank,
)
from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.replay import replay

FAMILY = {"Regular": 0, "Premium": 0, "Jet": 1, "Diesel": 2, "HeatingOil": 2}
MIN_BATCH = 3000


@dataclass(frozen=True)
class Size:
    roles: str  # from the origin: s injects, d delivers, b does both
    products: int
    slots: int
    slot_hours: int
    order_every: int  # slots


def _stations(size, rng):
    stations, position, trunk = [], 0, "b" in size.roles
    slow = rng.sample(range(1, len(size.roles) - 1), 1 + trunk) if size.slots > 28 else []
    narrow = {len(size.roles) - 3: 1000, len(size.roles) - 2: 900} if trunk else {}
    for k, role in enumerate(size.roles):
        rates = {"min_rate": 600, "max_rate": 1200} if role != "d" else {}
        limits = {"max_flow": narrow.get(k, inf), "max_delivery_rate": 500 if k in slow else inf}
        stations.append(Station(f"S{k}", position, role != "d", role != "s", **rates, **limits))
        position += 500 * (rng.randint(24, 46) if trunk else rng.randint(26, 110))
    return tuple(stations)


def _next_product(product, names, rng):
    return rng.choice([p for p in names if p != product and abs(FAMILY[p] - FAMILY[product]) < 2])


def _empty_line(name, size, rng):
    names, stations = list(FAMILY)[: size.products], _stations(size, rng)
    interfaces = []
    for a, b in permutations(names, 2):
        apart = abs(FAMILY[a] - FAMILY[b])
        cost = 100 * (rng.randint(130, 250) if apart else rng.randint(20, 30))
        interfaces.append(Interface(a, b, 0 if apart == 2 else cost, apart == 2))
    linefill, left, product = [], stations[-1].position, rng.choice(names)
    while left:
        volume = 500 * rng.randint(16, 84)
        volume = left if left - volume < 8000 else volume
        linefill.append(OpeningBatch(f"B{len(linefill) + 1}", product, volume))
        left, product = left - volume, _next_product(product, names, rng)
    costs = [
        PumpingCost(s.name, p, round(rng.uniform(3.5, 5) * (1 - 0.6 * s.position / 160000), 2))
        for s in stations
        if s.injects
        for p in names
    ]
    products = tuple(Product(p, MIN_BATCH) for p in names)
    fixed = (stations, products, tuple(interfaces), tuple(costs), tuple(reversed(linefill)))
    return Problem(name, size.slots, size.slot_hours, *fixed, (), (), backorder_cost=200)


class RandomRun:
    """Moves the line in whole steps of 100, a few depots drawing side by side in each slot."""

    def __init__(self, problem, rng):
        self.problem, self.rng, self.operations = problem, rng, []
        self.product = {batch.name: batch.product for batch in problem.linefill}
        self.cells = [b.name for b in problem.linefill for _ in range(int(b.volume) // 100)]
        self.at = [int(station.position) // 100 for station in problem.stations]
        self.appetite = [rng.uniform(0.3, 1.5) * s.delivers for s in problem.stations]
        self.batch, self.slots_left = self.cells[0], rng.randint(1, 3)

    def slot(self, n):
        rng, stations = self.rng, self.problem.stations
        if self.slots_left == 0:
            name = f"R{len(self.product)}"
            self.product[name] = _next_product(
                self.product[self.batch], list(self.problem.product), rng
            )
            self.batch, self.slots_left = name, rng.randint(2, 54 // int(self.problem.slot_hours))
        mid_line = [k for k, station in enumerate(stations) if k and station.injects]
        source = rng.choice(mid_line) if mid_line and rng.random() < 0.12 else 0
        batch = self.cells[self.at[source]] if source else self.batch
        for _ in range(200):
            cells = int(rng.uniform(760, 1200) * self.problem.slot_hours) // 100
            if self._try(n, source, batch, self._shares(source, cells)):
                self.slots_left -= source == 0
                return

    def _shares(self, source, cells):
        depots = range(source + 1, len(self.at))
        weights = [self.appetite[k] * (3 if k == depots[-1] else 1) for k in depots]
        chosen = set(self.rng.choices(depots, weights, k=self.rng.choice([1, 1, 2, 3])))
        parts = {k: self.rng.uniform(1, 3) for k in sorted(chosen)}
        return {k: int(cells * part / sum(parts.values())) for k, part in parts.items()}

    def _try(self, n, source, batch, shares):
        stations, hours = self.problem.stations, self.problem.slot_hours
        cells = self.cells[: self.at[source]] + [batch] * sum(shares.values())
        cells += self.cells[self.at[source] :]
        moves, flow = [(source, "inject", batch, 0, 1, sum(shares.values()))], sum(shares.values())
        for k in range(source + 1, max(shares) + 1):
            take, at = shares.get(k, 0), self.at[k]
            if flow * 100 > stations[k - 1].max_flow * hours:
                return False
            if take * 100 > stations[k].max_delivery_rate * hours:
                return False
            arriving = cells[at : at + flow][::-1]
            if k == len(stations) - 1:
                for name in dict.fromkeys(arriving):
                    first, count = arriving.index(name), arriving.count(name)
                    moves.append((k, "deliver", name, first / flow, (first + count) / flow, count))
            elif take:
                if arriving[0] != arriving[-1] or cells.count(arriving[0]) - take < MIN_BATCH / 100:
                    return False
                moves.append((k, "deliver", arriving[0], 0, 1, take))
            del cells[at : at + take]
            flow -= take
        self.cells = cells
        self.operations += [
            Operation(
                (n + a) * hours,
                (n + b) * hours,
                stations[k].name,
                action,
                name,
                self.product[name],
                100 * v,
            )
            for k, action, name, a, b, v in moves
        ]
        return True


def _fitted(problem, size, operations, rng):
    by_period = defaultdict(float)
    for op in operations:
        slot = int((op.start_hour + op.end_hour) / 2 / size.slot_hours)
        by_period[op.action, op.station, op.product, slot // size.order_every] += op.volume
    long = size.slots > 28
    late_cost, half = 0.5 * long, size.slots // 2
    demand, supply, tanks = [], defaultdict(float), []
    for (action, station, product, period), volume in sorted(by_period.items()):
        if action == "inject":
            supply[station, product, half * (period * size.order_every >= half)] += volume
        elif volume >= 200:
            due = (period + 1) * size.order_every
            demand.append(Order(station, product, volume * 0.9 // 100 * 100, due, 200, late_cost))
    for key in sorted({key[1:3] for key in by_period if key[0] == "deliver"}) if long else ():
        level = peak = stock = rng.choice([1000, 2000, 3000])
        for period in range(size.slots // size.order_every):
            level += by_period.get(("deliver", *key, period), 0)
            peak = max(peak, level)
            due = (period + 1) * size.order_every
            level -= sum(o.volume for o in demand if (o.station, o.product, o.due) == (*key, due))
        tanks.append(Tank(*key, stock, 1000, 500 * ceil(peak * 1.2 / 500)))
    inventory = tuple(
        Supply(s, p, 500 * ceil(v * 1.2 / 500), at) for (s, p, at), v in supply.items()
    )
    return replace(
        problem, inventory=inventory, demand=tuple(demand), tanks=tuple(tanks), late_cost=late_cost
    )


def _checked(problem, size, run, rng):
    problem = _fitted(problem, size, run.operations, rng)
    replayed = replay(problem, run.operations)
    assert replayed.valid, replayed.violations
    assert replayed.costs.late_volume == replayed.costs.backorder_volume == 0
    return problem, replayed.costs.total


class _SideBySide(RandomRun):
    def _shares(self, source, cells):
        depots = [k for k in range(1, len(self.at)) if self.rng.random() < 0.6] or [1]
        shares = {k: self.rng.randint(2, 5) for k in depots}
        return shares if 6 <= sum(shares.values()) <= 12 else self._shares(source, cells)


def real_line(seed, lowest=0.0):
    """One source, 1 h slots over 15 days, a fixed sequence, and depots slower than the pump.

    `lowest` is the least rate of every segment and depot.
    """
    size, rng = Size("sddddd", 4, 360, 1, 360), Random(f"real {seed}")
    problem = _empty_line(f"real-{seed}", size, rng)
    rates = [inf, *(rng.choice([300, 400, 500]) for _ in range(4)), 500]
    stations = (
        replace(s, max_delivery_rate=r, min_delivery_rate=lowest * s.delivers, min_flow=lowest)
        for s, r in zip(problem.stations, rates, strict=True)
    )
    problem = replace(problem, stations=tuple(stations))
    run = _SideBySide(problem, rng)
    for slot in range(size.slots):
        run.slots_left += run.slots_left == 0 and run.cells.count(run.batch) < 2 * MIN_BATCH / 100
        run.slot(slot)
    pumped = defaultdict(float)
    for op in run.operations:
        if op.action == "inject" and op.batch.startswith("R"):
            pumped[op.batch] += op.volume
    fixed = tuple(FixedBatch(run.product[name], max(v, MIN_BATCH)) for name, v in pumped.items())
    return _checked(replace(problem, fixed_batches=fixed), size, run, rng)

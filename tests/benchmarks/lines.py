"""Synthetic lines that are run by the hour. Each is run at random, and its orders fitted to that.

The run is replayed, so all demand is known to be servable on time.
"""

from collections import defaultdict
from dataclasses import replace
from itertools import permutations
from math import ceil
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

FAMILY = {"Regular": 0, "Premium": 0, "Jet": 1, "Diesel": 2}
MIN_BATCH = 3000
DEPOTS = 5
HOURS = 360
CELL = 100  # the line moves in whole steps of this volume
LATE_COST = 0.5


def _stations(lowest, rng):
    stations = [Station("S0", 0, True, False, min_rate=600, max_rate=1200, min_flow=lowest)]
    for number in range(1, DEPOTS + 1):
        position = stations[-1].position + 500 * rng.randint(26, 110)
        rate = 500 if number == DEPOTS else rng.choice([300, 400, 500])
        limits = {"min_flow": lowest, "min_delivery_rate": lowest, "max_delivery_rate": rate}
        stations.append(Station(f"S{number}", position, False, True, **limits))
    return tuple(stations)


def _next_product(product, rng):
    return rng.choice([p for p in FAMILY if p != product and abs(FAMILY[p] - FAMILY[product]) < 2])


def _empty_line(name, lowest, rng):
    stations = _stations(lowest, rng)
    interfaces = []
    for a, b in permutations(FAMILY, 2):
        apart = abs(FAMILY[a] - FAMILY[b])
        cost = 100 * (rng.randint(130, 250) if apart else rng.randint(20, 30))
        interfaces.append(Interface(a, b, 0 if apart == 2 else cost, apart == 2))
    linefill = []
    left = stations[-1].position
    product = rng.choice(list(FAMILY))
    while left:
        volume = 500 * rng.randint(16, 84)
        volume = left if left - volume < 8000 else volume
        linefill.append(OpeningBatch(f"B{len(linefill) + 1}", product, volume))
        left -= volume
        product = _next_product(product, rng)
    costs = tuple(PumpingCost("S0", product, round(rng.uniform(3.5, 5), 2)) for product in FAMILY)
    products = tuple(Product(product, MIN_BATCH) for product in FAMILY)
    fixed = (stations, products, tuple(interfaces), costs, tuple(reversed(linefill)))
    return Problem(name, HOURS, 1, *fixed, (), (), backorder_cost=200, late_cost=LATE_COST)


class RandomRun:
    """Moves the line hour by hour, with a few depots drawing side by side."""

    def __init__(self, problem, rng):
        self.stations = problem.stations
        self.rng = rng
        self.operations = []
        self.product = {batch.name: batch.product for batch in problem.linefill}
        self.cells = [b.name for b in problem.linefill for _ in range(int(b.volume) // CELL)]
        self.batch = self.cells[0]
        self.hours_left = rng.randint(1, 3)

    def pump(self, hour):
        if self.hours_left <= 0 and self.cells.count(self.batch) >= 2 * MIN_BATCH / CELL:
            name = f"R{len(self.product)}"
            self.product[name] = _next_product(self.product[self.batch], self.rng)
            self.batch = name
            self.hours_left = self.rng.randint(2, 54)
        self.hours_left -= any(self._try(hour, self._shares()) for _ in range(200))

    def _shares(self):
        depots = [k for k in range(1, DEPOTS + 1) if self.rng.random() < 0.6] or [1]
        shares = {k: self.rng.randint(2, 5) for k in depots}
        return shares if 6 <= sum(shares.values()) <= 12 else self._shares()

    def _try(self, hour, shares):
        flow = sum(shares.values())
        cells = [self.batch] * flow + self.cells
        moves = [(0, "inject", self.batch, 0, 1, flow)]
        for k, take in shares.items():
            if take * CELL > self.stations[k].max_delivery_rate:
                return False
            at = int(self.stations[k].position) // CELL
            arriving = cells[at : at + flow][::-1]
            is_whole = arriving[0] == arriving[-1]
            if k == DEPOTS:
                for name in dict.fromkeys(arriving):
                    first = arriving.index(name)
                    count = arriving.count(name)
                    moves.append((k, "deliver", name, first / flow, (first + count) / flow, count))
            elif is_whole and cells.count(arriving[0]) - take >= MIN_BATCH / CELL:
                moves.append((k, "deliver", arriving[0], 0, 1, take))
            else:
                return False
            del cells[at : at + take]
            flow -= take
        self.cells = cells
        self.operations += [
            Operation(hour + a, hour + b, f"S{k}", action, name, self.product[name], CELL * v)
            for k, action, name, a, b, v in moves
        ]
        return True


def _fitted(problem, run, rng):
    """The line with the supply, orders, tanks and fixed sequence that suit a run."""
    supplied = defaultdict(float)
    delivered = defaultdict(float)
    pumped = defaultdict(float)
    for op in run.operations:
        if op.action == "deliver":
            delivered[op.station, op.product] += op.volume
            continue
        supplied[op.product] += op.volume
        if op.batch.startswith("R"):
            pumped[op.batch] += op.volume
    demand = []
    tanks = []
    for key, volume in sorted(delivered.items()):
        stock = rng.choice([1000, 2000, 3000])
        tanks.append(Tank(*key, stock, 1000, 500 * ceil((stock + volume) * 1.2 / 500)))
        demand.append(Order(*key, volume * 0.9 // CELL * CELL, HOURS, 200, LATE_COST))
    inventory = (Supply("S0", p, 500 * ceil(v * 1.2 / 500), 0) for p, v in sorted(supplied.items()))
    fixed = (FixedBatch(run.product[name], max(v, MIN_BATCH)) for name, v in pumped.items())
    return replace(
        problem,
        inventory=tuple(inventory),
        demand=tuple(demand),
        tanks=tuple(tanks),
        fixed_batches=tuple(fixed),
    )


def real_line(seed, lowest=0.0):
    """One source, a fixed sequence, and depots slower than the pump. Also the cost of its run.

    `lowest` is the least rate of every segment and depot.
    """
    rng = Random(f"real {seed}")
    problem = _empty_line(f"real-{seed}", lowest, rng)
    run = RandomRun(problem, rng)
    for hour in range(HOURS):
        run.pump(hour)
    problem = _fitted(problem, run, rng)
    replayed = replay(problem, run.operations)
    assert replayed.valid, replayed.violations
    assert replayed.costs.late_volume == replayed.costs.backorder_volume == 0
    return problem, replayed.costs.total

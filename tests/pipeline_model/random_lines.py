"""Small random problems for the property tests."""

from dataclasses import replace
from itertools import count, permutations
from random import Random

from batchline.pipeline_model.problem import (
    Branch,
    FixedBatch,
    Interface,
    OpeningBatch,
    Order,
    Outage,
    Problem,
    Product,
    PumpingCost,
    Station,
    Supply,
    Tank,
)


def _base(rng, stations, slots, unit, names):
    linefill, left = [], int(stations[-1].position / unit)
    while left:
        size = rng.randint(1, left)
        linefill.append(OpeningBatch(f"B{len(linefill)}", rng.choice(names), size * unit))
        left -= size
    sources = [s.name for s in stations if s.injects]
    accounts = [(s.name, p) for s in stations if s.delivers for p in names]
    return Problem(
        name="random",
        slots=slots,
        slot_hours=1.0,
        stations=tuple(stations),
        products=tuple(Product(p, unit * rng.choice([1, 1, 2])) for p in names),
        interfaces=tuple(
            Interface(*pair, rng.randint(0, 9), rng.random() < 0.15)
            for pair in permutations(names, 2)
        ),
        pumping_costs=tuple(PumpingCost(s, p, rng.randint(1, 4)) for s in sources for p in names),
        linefill=tuple(linefill),
        inventory=tuple(
            Supply(s, p, unit * rng.randint(1, 2 * slots))
            for s in sources
            for p in names
            if rng.random() < 0.7
        ),
        demand=tuple(
            Order(*key, unit * rng.randint(1, 3), slots, rng.randint(5, 40))
            for key in accounts
            if rng.random() < 0.5
        ),
        backorder_cost=20.0,
        simultaneous_injections=rng.random() < 0.7,
    )


def _timed(rng, problem, unit):
    """Adds due dates, arrivals, tanks, outages, a fixed list and max_batch, each at random."""
    slots, names, changes = problem.slots, list(problem.product), {}
    if rng.random() < 0.5:
        changes["demand"] = tuple(
            replace(o, due=rng.randint(0, slots), late_cost=rng.randint(0, 5))
            for o in problem.demand
        )
    if rng.random() < 0.3:
        changes["inventory"] = tuple(
            replace(s, available=rng.randint(0, slots - 1)) for s in problem.inventory
        )
    if rng.random() < 0.4:
        depots = [s.name for s in problem.stations if s.delivers]
        changes["tanks"] = tuple(
            Tank(d, p, unit * rng.randint(0, 2), unit * rng.randint(0, 1), unit * rng.randint(2, 6))
            for d in depots
            for p in names
            if rng.random() < 0.7
        )
    if rng.random() < 0.3:
        station, start = rng.choice(problem.stations[:-1]), rng.randrange(slots)
        stops = rng.choice(["flow", *["inject"] * station.injects, *["deliver"] * station.delivers])
        changes["outages"] = (Outage(station.name, stops, start, start + 1),)
    if rng.random() < 0.2:
        changes["fixed_batches"] = tuple(
            FixedBatch(p, rng.choice([None, 2 * unit])) for p in rng.sample(names, 2)
        )
    if rng.random() < 0.2:
        changes["products"] = tuple(
            replace(p, max_batch=unit * rng.randint(2, 3)) for p in problem.products
        )
    return replace(problem, **changes)


def _with_buffers(seed, problem, unit):
    """Adds min_buffer and surplus_cost, from a stream of their own."""
    rng = Random(f"buffers {seed}")
    if rng.random() < 0.4:
        sizes = (replace(p, min_buffer=unit * rng.choice([1, 2, 3])) for p in problem.products)
        problem = replace(problem, products=tuple(sizes))
    return replace(problem, surplus_cost=rng.choice([0.0, 0.0, 3.0, None]))


def _roles(rng, count):
    middle = (
        rng.choice([(False, True), (False, True), (True, False), (True, True)])
        for _ in range(count - 2)
    )
    return [(True, False), *middle, (False, True)]


def tiny_line(seed):
    """Every source pumps exactly one unit a slot, and depots take whole units.

    So a schedule is a short list of choices, and all of them can be tried.
    """
    rng, stations, position = Random(seed), [], 0
    for k, role in enumerate(_roles(rng, rng.randint(2, 4))):
        stations.append(Station(f"S{k}", float(position), *role, 1.0, 1.0, min_delivery=1.0))
        position += rng.randint(1, 2)
    slots = rng.randint(2, 5 - sum(s.injects for s in stations))
    problem = _base(rng, stations, slots, 1.0, "ABC"[: rng.randint(2, 3)])
    return _with_buffers(seed, _timed(rng, problem, 1.0), 1.0)


def tiny_tree(seed):
    """A tiny line with one or two branches, of which the second may leave the first."""
    rng = Random(f"tree {seed}")
    lines = (tiny_line(rng.random()) for _ in count())
    sizes = {(3, 1), (2, 2)}  # slots and sources
    problem = next(p for p in lines if (p.slots, sum(s.injects for s in p.stations)) in sizes)
    for line in ("L", "K")[: rng.randint(1, 2)]:
        junction = rng.choice(problem.stations[1:]).name
        end = Station(
            f"{line}1", float(rng.randint(1, 2)), False, True, min_delivery=1.0, line=line
        )
        held, wanted = rng.choices(list(problem.product), k=2)
        problem = replace(
            problem,
            stations=(*problem.stations, end),
            branches=(*problem.branches, Branch(line, junction)),
            linefill=(*problem.linefill, OpeningBatch(line, held, end.position, line=line)),
            demand=(*problem.demand, Order(end.name, wanted, 2.0, problem.slots, 30.0)),
        )
    return problem


def small_line(seed):
    """A straight line, on which any limit of a station may turn up."""
    rng, stations, position = Random(seed), [], 0
    optional = {
        "min_injection": (7, 12),
        "max_injection": (13, 19),
        "min_delivery": (2, 6),
        "max_delivery": (8, 15),
        "min_transfer": (2, 5),
        "max_transfer": (8, 15),
        "max_flow": (12, 18),
        "max_delivery_rate": (3, 15),
    }
    chance = rng.choice([0.0, 0.1, 0.2])
    for k, role in enumerate(_roles(rng, rng.randint(2, 5))):
        limits = {
            name: rng.uniform(*span) for name, span in optional.items() if rng.random() < chance
        }
        stations.append(
            Station(f"S{k}", float(position), *role, rng.choice([0, 5, 8, 12]), 20.0, **limits)
        )
        position += 10 * rng.randint(1, 3)
    problem = _timed(
        rng, _base(rng, stations, rng.randint(2, 6), 10.0, "ABC"[: rng.randint(2, 3)]), 10.0
    )
    problem = _with_buffers(seed, replace(problem, allow_idle=rng.random() < 0.85), 10.0)
    if rng.random() < 0.15:
        lowest = {
            "min_flow": 3.0,
            "min_delivery_rate": 2.0,
            "cuts_transmix": True,
            "min_parcel": 4.0,
        }
        return replace(problem, stations=tuple(replace(s, **lowest) for s in stations))
    return problem

"""Draws a valid schedule first, and then a case in which that schedule is about the best."""

from dataclasses import replace
from itertools import permutations
from math import inf
from random import Random

from batchline.pipeline_model.problem import (
    Branch,
    FixedBatch,
    Interface,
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
from batchline.pipeline_model.replay import replay
from tests.benchmarks.cycle_run import CycleRun, Habits


def _stations(rng):
    stations, branches = [Station("S", 0.0, True, False)], []
    for n in range(rng.randint(1, 3)):
        stations.append(Station(f"D{n}", stations[-1].position + rng.randint(6, 25), False, True))
    if len(stations) > 2 and rng.random() < 0.4:
        branches.append(Branch("L", "D0"))
        stations.append(Station("E", float(rng.randint(3, 12)), False, True, line="L"))
    elif len(stations) > 2 and rng.random() < 0.3:
        stations[1] = replace(stations[1], injects=True)
    return tuple(stations), tuple(branches)


def _run(rng):
    names, (stations, branches) = "ABCDE"[: rng.randint(2, 5)], _stations(rng)
    mixed = rng.choice([0, 0, 0, 0.6])
    interfaces = tuple(
        Interface(a, b, rng.randint(0, 9), False, mixed) for a, b in permutations(names, 2)
    )
    products = tuple(Product(name, 0.01) for name in names)
    slots, costs = rng.randint(2, 7), 100.0
    problem = Problem("planted", slots, 1.0, stations, products, interfaces, (), (), (), (), costs)
    problem = replace(problem, branches=branches)
    cycle = [(name, rng.choice([1, 1, 2])) for name in rng.sample(names, len(names))]
    draws = {(n, name): rng.choice([0, 0.2, 0.3]) for n in range(1, 4) for name in names}
    diverts = {("L", name): rng.choice([0, 0.3, 0.3]) for name in names if branches}
    top_ups = {(1, names[0]): 1} if stations[1].injects else {}
    stop = rng.randrange(2 * slots)
    habits = Habits(
        cycle, rng.choice([4, 10, 10, 60]), draws, diverts, top_ups, range(stop, stop + 1)
    )
    run = CycleRun(problem, habits)
    for _ in range(rng.randint(0, 12)):
        run.slot(-1)
    problem = replace(problem, linefill=run.linefill())
    for slot in range(slots):
        run.slot(slot)
    return problem, run.schedule()


def _depots(rng, problem, replayed):
    """Orders for all that was delivered, due when it was, or spread evenly up to the end."""
    demand, tanks, late = [], [], rng.choice([0, 5])
    for (station, product), total in replayed.delivered.items():
        if rng.random() < 0.2:
            demand.append(Order(station, product, total[-1], problem.slots, 100.0, late, 0))
        else:
            demand += [
                Order(station, product, total[n] - total[n - 1], n, 100.0, late)
                for n in range(1, problem.slots + 1)
                if total[n] > total[n - 1]
            ]
        room = total[-1] + rng.choice([1, 4])
        tanks.append(Tank(station, product, 1, 0, room, rng.choice([0, 1]), rng.choice([None, 1])))
    return {"demand": tuple(demand), "tanks": tuple(tanks) if rng.random() < 0.4 else ()}


def _sources(rng, problem, replayed):
    used = {key: total for key, total in replayed.injected.items() if total[-1]}
    if rng.random() < 0.4:
        inventory = [
            Supply(*key, total[n + 1] - total[n], n)
            for key, total in used.items()
            for n in range(problem.slots)
            if total[n + 1] > total[n]
        ]
    else:
        inventory = [Supply(*key, total[-1] * rng.choice([1, 2])) for key, total in used.items()]
    factors = tuple(rng.choice([0.5, 1, 3]) for _ in range(problem.slots))
    return {
        "inventory": tuple(inventory),
        "pumping_costs": tuple(PumpingCost(*key, rng.randint(1, 4)) for key in used),
        "source_tanks": tuple(SourceTank(*key, 8, 0.5) for key in used if rng.random() < 0.2),
        "tariffs": (Tariff("S", factors),) if rng.random() < 0.3 else (),
    }


def _tightenings(rng, problem, operations):
    """Changes that the schedule may or may not survive."""
    replayed = replay(problem, operations)
    touched = {
        (replayed.products[c.leading], replayed.products[c.trailing]) for c in replayed.contacts
    }
    opening = {batch.name for batch in problem.linefill}
    pumped = [op for op in operations if op.station == "S"]
    new = list({op.batch: op.product for op in pumped if op.batch not in opening}.values())
    rate = max((op.rate for op in pumped), default=1.0)

    def limited(**limits):
        return {"stations": tuple(replace(s, **limits) for s in problem.stations)}

    chain = (
        replace(i, forbidden=(i.leading, i.trailing) not in touched) for i in problem.interfaces
    )
    sizes = (rng.choice([0.01, 2, rate]), rng.choice([inf, rate, 2 * rate]))
    return [
        {"interfaces": tuple(chain)},
        {"products": tuple(Product(p.name, *sizes) for p in problem.products)},
        {"fixed_batches": tuple(FixedBatch(name, rng.choice([None, rate])) for name in new[:2])},
        {"allow_idle": False},
        {"simultaneous_injections": False},
        {"delivery_cost": 2.0, "restart_cost": 3.0, "rate_change_cost": 1.5},
        {"prorate": True},
        limited(max_rate=rate, min_rate=rng.choice([0, rate / 2, rate])),
        limited(min_flow=rate / 10, min_delivery_rate=rate / 10, cuts_transmix=rng.random() < 0.5),
        limited(max_flow=rate, max_delivery_rate=rate, min_delivery=rng.choice([0, 0.5])),
    ]


def _with_power_and_more(rng, problem, operations):
    """Curves that need not be convex, safety stocks, and outages that the schedule just keeps."""
    if rng.random() < 0.5:
        return problem
    if rng.random() < 0.5:
        rate = max(op.rate for op in operations)
        points = [
            PowerPoint(
                problem.stations[s.upstream].name,
                share * rate,
                power,
                s.line if s.is_diversion else None,
            )
            for s in problem.network.segments
            for share, power in zip((0.2, 0.5, 0.9), sorted(rng.sample(range(60), 3)), strict=True)
        ]
        problem = replace(problem, power=tuple(points), power_price=rng.choice([0.1, 2]))
    if rng.random() < 0.4:
        tanks = tuple(replace(tank, safety_stock=rng.choice([0, 1, 3])) for tank in problem.tanks)
        problem = replace(problem, tanks=tanks, safety_cost=rng.choice([0.5, 9]))
    op = rng.choice([op for op in operations if op.action != "divert"])
    start = int(op.start_hour)
    product = rng.choice([None, *problem.product])
    outage = Outage(op.station, op.action, start, start + 1, None, op.rate, product)
    slowed = replace(problem, outages=(replace(outage, limit=rng.choice([None, op.rate])),))
    return slowed if rng.random() < 0.5 and replay(slowed, operations).valid else problem


def _with_plugs(rng, problem, operations):
    """The origin pumps a plug of a new product in front of its last batch."""
    seen = {batch.name for batch in problem.linefill}
    firsts = {op.batch: op for op in reversed(operations) if op.station == "S"}
    late = [op for name, op in firsts.items() if name not in seen]
    rate = min((op.rate for op in operations if op.station == "S"), default=0.0)
    if not late:
        return problem, operations
    first = max(late, key=lambda op: op.start_hour)  # so that the plug reaches no depot
    size = min(0.2 * first.volume, 0.2 * rate)
    hour = first.start_hour + size / first.rate
    plug = replace(first, end_hour=hour, batch="plug", product="K", volume=size)
    rest = replace(first, start_hour=hour, volume=first.volume - size)
    plugged = [*(op for op in operations if op is not first), plug, rest]
    pairs = [pair for name in problem.product for pair in ((name, "K"), ("K", name))]
    origin = replace(problem.stations[0], min_rate=rate)
    changed = replace(
        problem,
        stations=(origin, *problem.stations[1:]),
        products=(*problem.products, Product("K", size, size)),
        interfaces=(*problem.interfaces, *(Interface(*p, rng.randint(0, 2)) for p in pairs)),
        inventory=(*problem.inventory, Supply("S", "K", size)),
        pumping_costs=(*problem.pumping_costs, PumpingCost("S", "K", 1.0)),
    )
    return (changed, plugged) if replay(changed, plugged).valid else (problem, operations)


def _with_sizes_and_surplus(rng, problem, operations):
    """Batches that shrink below min_batch down the line, buffers, plugs, and unordered product."""
    for min_batch in (2, 4, 8) if rng.random() < 0.5 else ():
        min_buffer = rng.choice([0.01, 1, 3, 12])
        products = (
            replace(p, min_batch=min_batch, min_buffer=min_buffer) for p in problem.products
        )
        if replay(larger := replace(problem, products=tuple(products)), operations).valid:
            problem = larger
    if rng.random() < 0.3 and not problem.tanks:
        demand = (replace(order, volume=0.7 * order.volume) for order in problem.demand)
        problem = replace(problem, demand=tuple(demand), surplus_cost=rng.choice([None, 2.0]))
    return _with_plugs(rng, problem, operations) if rng.random() < 0.4 else (problem, operations)


def planted(seed):
    """A problem and a valid schedule for it."""
    rng = Random(seed)
    while True:
        problem, operations = _run(rng)
        replayed = replay(problem, operations)
        problem = replace(
            problem, **_depots(rng, problem, replayed), **_sources(rng, problem, replayed)
        )
        if operations and replay(problem, operations).valid:
            break
    for changes in _tightenings(rng, problem, operations):
        if "stations" in changes:  # only what this change sets, on top of the earlier ones
            plain = vars(Station("", 0, False, False))
            changes["stations"] = tuple(
                replace(old, **{k: v for k, v in vars(new).items() if v != plain[k]})
                for old, new in zip(problem.stations, changes["stations"], strict=True)
            )
        if rng.random() < 0.4 and replay(tighter := replace(problem, **changes), operations).valid:
            problem = tighter
    problem = _with_power_and_more(Random(f"more {seed}"), problem, operations)
    return _with_sizes_and_surplus(Random(f"sizes {seed}"), problem, operations)

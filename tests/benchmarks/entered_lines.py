"""Seeded synthetic lines of three kinds that schedulers enter, fitted to no schedule.

- `airport`: jet ends at an airport before the line's end, and only its transmix goes on.
- `plugs`: petrol and diesel are kept apart by plugs of kerosene, far smaller than a slot.
- `carrier`: shippers' tenders go to terminals that have no tanks, one of them on a stub.
"""

from dataclasses import replace
from itertools import permutations

from batchline.pipeline_model.problem import (
    Interface,
    OpeningBatch,
    Order,
    Product,
    PumpingCost,
    Supply,
    Tank,
)
from tests.benchmarks.drawn_lines import Drawing, two_figures

USUAL = ("lowest_rates", "min_parcel", "work", "transmix")


def _without(problem, is_dropped):
    """The line without the tanks and orders of some depots' products."""
    return replace(
        problem,
        tanks=tuple(row for row in problem.tanks if not is_dropped(row)),
        demand=tuple(row for row in problem.demand if not is_dropped(row)),
    )


def _cutting_at_the_end(problem):
    *stations, end = problem.stations
    return replace(problem, stations=(*stations, replace(end, cuts_transmix=True)))


def _forbidding(problem, is_forbidden):
    interfaces = (
        replace(row, forbidden=is_forbidden({row.leading, row.trailing}))
        for row in problem.interfaces
    )
    return replace(problem, interfaces=tuple(interfaces))


def _filled(problem, *shares):
    """The line filled from its origin with each product's share of it. The last takes the rest."""
    volumes = [two_figures(share * problem.line_volume) for _, share in shares[:-1]]
    volumes.append(problem.line_volume - sum(volumes))
    batches = zip(shares, volumes, strict=True)
    linefill = (
        OpeningBatch(f"B{n}", name, volume) for n, ((name, _), volume) in enumerate(batches)
    )
    return replace(problem, linefill=tuple(linefill))


def _airport(seed):
    drawing = Drawing(seed, (*USUAL, "steady", "settling", "end_stocks"), None, None)
    drawing.products = ["Regular", "Diesel", "Jet"]
    problem = drawing.problem(f"airport-{seed}")
    *stations, airport, end = problem.stations
    airport = replace(airport, max_delivery_rate=drawing.top)
    problem = _without(problem, lambda row: row.product == "Jet" and row.station != end.name)

    def moved(rows):
        return tuple(replace(r, station=airport.name) if r.product == "Jet" else r for r in rows)

    problem = replace(
        problem,
        stations=(*stations, airport, end),
        tanks=moved(problem.tanks),
        demand=moved(problem.demand),
    )
    problem = _forbidding(problem, lambda pair: pair == {"Regular", "Jet"})
    return _filled(_cutting_at_the_end(problem), ("Diesel", 0.4), ("Regular", 0.6))


def _plugs(seed):
    drawing = Drawing(seed, (*USUAL, "steady", "end_stocks"), None, None)
    drawing.products = ["Regular", "Diesel"]
    drawing.linefill = lambda stations: ()  # it is filled below, with a plug
    problem = drawing.problem(f"plugs-{seed}")
    size = two_figures(drawing.top * drawing.rng.uniform(0.25, 0.4))
    pairs = (pair for name in drawing.products for pair in permutations((name, "Kerosene")))
    plugged = (Interface(*pair, 10 * drawing.top, False, two_figures(0.5 * size)) for pair in pairs)
    problem = _forbidding(problem, lambda pair: True)
    problem = replace(
        problem,
        products=(*problem.products, Product("Kerosene", size, 1.5 * size)),
        interfaces=(*problem.interfaces, *plugged),
        pumping_costs=(*problem.pumping_costs, PumpingCost("Refinery", "Kerosene", 1.5)),
        inventory=(*problem.inventory, Supply("Refinery", "Kerosene", 40 * size)),
        tanks=(*problem.tanks, Tank(problem.stations[-1].name, "Kerosene", 0.0, 0.0, 40 * size)),
    )
    fill = ("Diesel", 0.5), ("Kerosene", size / problem.line_volume), ("Regular", 0.5)
    return _filled(_cutting_at_the_end(problem), *fill)


def _carrier(seed):
    drawing = Drawing(seed, (*USUAL, "forbidden", "stub"), None, 21)
    problem = drawing.problem(f"carrier-{seed}")
    week = 7 * drawing.a_day
    weekly = {}
    for row in problem.demand:
        key = row.station, row.product
        weekly[key] = weekly.get(key, 0.0) + row.volume / 3
    tenders = [
        (station, product, two_figures(max(volume, 2 * drawing.top)), start)
        for (station, product), volume in weekly.items()
        for start in (0, week)
    ]
    sizes = {"min_batch": 2 * drawing.min_batch, "min_buffer": drawing.top}
    return replace(
        problem,
        tanks=(),
        products=tuple(replace(product, **sizes) for product in problem.products),
        demand=tuple(
            Order(station, product, volume, start + 2 * week, 80.0, 0.3)
            for station, product, volume, start in tenders
        ),
        inventory=tuple(
            Supply("Refinery", product, volume, start)
            for _, product, volume, tendered in tenders
            for start in (tendered, tendered + week)[: 1 + bool(tendered)]
        ),
    )


KINDS = {"airport": _airport, "plugs": _plugs, "carrier": _carrier}


def entered_line(kind, seed):
    return KINDS[kind](seed)

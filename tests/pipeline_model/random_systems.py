"""Small random systems for the property tests, joined from the random lines."""

from dataclasses import replace
from itertools import count
from random import Random

from batchline.pipeline_model.problem import Branch, Tank
from tests.benchmarks.drawn_systems import TABLES, ending_in, pumped_from, renamed
from tests.pipeline_model.random_lines import small_line, tiny_line

SHAPES = ("pumped from a farm", "feeds the origin", "both feed a farm", "sends on later", "ring")


def _farm(rng, tables, station, products, unit):
    tables["tanks"] = [tank for tank in tables["tanks"] if tank.station != station]
    for product in products[: rng.choice([1, 3, 3, 3])]:
        stock, least, most = (unit * rng.randint(*span) for span in ((0, 2), (0, 1), (1, 4)))
        end_stock = rng.choice([None, None, unit])
        tables["tanks"].append(
            Tank(station, product, stock, least, most, rng.choice([0, 0, 1]), end_stock)
        )


def _name_itself(tables, station):
    stations = tables["stations"]
    tables["stations"] = [
        replace(s, tanks_at=station) if s.name == station else s for s in stations
    ]
    tables["inventory"] = [row for row in tables["inventory"] if row.station != station]


def _joined(rng, shape, make, fits, unit):
    lines = (line for _ in count() if fits(line := make(rng.random())))
    hubs = (line for line in lines if any(s.injects and s.delivers for s in line.stations))
    first = next(hubs if shape == "sends on later" else lines)
    alike = (p for p in lines if (p.slots, len(p.products)) == (first.slots, len(first.products)))
    main = renamed(first, "")
    other = renamed(next(alike), "X")
    other["branches"].append(Branch("X"))
    farm = first.stations[-1].name
    if shape == "sends on later":
        farm = next(s.name for s in first.stations if s.injects and s.delivers)
        other = dict.fromkeys(TABLES, ())
        _name_itself(main, farm)
    if shape in ("pumped from a farm", "ring"):
        pumped_from(other, farm)
        _farm(rng, main, farm, list(first.product), unit)
    if shape in ("feeds the origin", "ring"):
        farm = first.stations[0].name
        _name_itself(main, farm)
    if shape in ("feeds the origin", "ring", "both feed a farm"):
        ending_in(other, other["stations"][-1].name, farm)
    _farm(rng, main, farm, list(first.product), unit)
    return replace(first, **{name: (*main[name], *other[name]) for name in TABLES}, allow_idle=True)


def tiny_system(seed):
    """Return a system so small that every schedule can be tried. See `tiny_line`."""
    shape = SHAPES[seed % len(SHAPES)]

    def fits(line):
        sources = sum(station.injects for station in line.stations)
        most_sources = 2 if shape == "sends on later" else 1
        return (
            line.slots == 3
            and len(line.stations) <= 3
            and len(line.products) == 2
            and sources <= most_sources
        )

    return _joined(Random(f"tiny system {seed}"), shape, tiny_line, fits, 1.0)


def small_system(seed):
    """Return a system with any limits, in which a mid-line source may be a side stream."""
    rng = Random(f"small system {seed}")
    problem = _joined(
        rng, SHAPES[seed % len(SHAPES)], small_line, lambda line: line.slots > 3, 10.0
    )
    return with_side_streams(problem) if rng.random() < 0.5 else problem


def with_side_streams(problem):
    """Return a line or a system whose mid-line sources are slower, and may join the stream."""

    def joining(station):
        rates = {"min_rate": station.min_rate / 4, "min_injection": 0.0}
        return replace(station, side_stream=True, **rates)

    stations = (joining(s) if s.injects and s.position else s for s in problem.stations)
    return replace(problem, stations=tuple(stations), simultaneous_injections=True)

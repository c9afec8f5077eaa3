"""Seeded synthetic systems, made of drawn lines and fitted to no schedule.

A line may be pumped from a farm on the trunk or on another such line. A second refinery may feed
the trunk's farm by a line of its own, and a mid-line source may be a side stream.
"""

from collections import Counter
from dataclasses import replace
from random import Random

from batchline.pipeline_model.problem import Branch, Tank
from tests.benchmarks.drawn_lines import Drawing, two_figures

# These hold for a whole case, or would have to agree between its lines.
NOT_DRAWN = {"fixed_batches", "scenarios", "never_idle", "overbooked", "max_batch", "bad_day"}
TABLES = (
    *("stations", "branches", "linefill", "pumping_costs", "inventory", "demand", "tanks"),
    *("outages", "source_tanks", "tariffs", "power"),
)
SENT_ON = 0.4  # of its top rate: the most that a line brings for others
LOAD = 0.6


class _Member(Drawing):
    """One line of a system. `sent_on` is what its farm needs for other lines in a day."""

    def __init__(self, seed, like, depots, sent_on, load=LOAD):
        super().__init__(seed, None, depots, like.days)
        for name in ("slot_hours", "a_day", "slots", "products", "min_batch"):
            setattr(self, name, getattr(like, name))
        self.has -= NOT_DRAWN
        self.sent_on = sent_on
        for_others = sum(sent_on.values()) / 24
        self.top = max(two_figures(for_others / SENT_ON), self.rng.choice([250.0, 400.0]))
        self.load = load - for_others / self.top
        self.needs = Counter()  # what its origin has to pump in a day

    def tanks(self, liftings, ends):
        """A line's end has room for what the line holds, however little it sells."""
        for tank in super().tanks(liftings, ends):
            more = 4 * self.top * (tank.station in ends)
            yield replace(tank, max_volume=tank.max_volume + more)

    def inventory(self, stations, liftings):
        liftings = liftings | {("", product): daily for product, daily in self.sent_on.items()}
        for (_, product), daily in liftings.items():
            self.needs[product] += daily
        return super().inventory(stations, liftings)


def renamed(problem, name):
    """Return a line's tables with names that no other line has."""

    def named(value):
        return f"{name}{value}" if value else value

    def row(table, given):
        changes = {key: named(getattr(given, key, None)) for key in ("station", "junction", "line")}
        if table in ("stations", "linefill"):
            changes |= {"name": named(given.name), "line": changes["line"] or name or None}
        return replace(given, **{key: v for key, v in changes.items() if hasattr(given, key)})

    return {table: [row(table, given) for given in getattr(problem, table)] for table in TABLES}


def pumped_from(tables, farm):
    origin = tables["stations"][0].name
    tables["stations"][0] = replace(tables["stations"][0], tanks_at=farm)
    for table in ("inventory", "source_tanks"):
        tables[table] = [row for row in tables[table] if row.station != origin]


def ending_in(tables, end, farm):
    tables["stations"] = [
        replace(s, tanks_at=farm) if s.name == end else s for s in tables["stations"]
    ]
    for table in ("demand", "tanks"):
        tables[table] = [row for row in tables[table] if row.station != end]


def _with_room(tanks, farm, sent_on, days, settling):
    """Return tanks that also hold so many days of what a farm sends on."""
    own = {tank.product: tank for tank in tanks if tank.station == farm}
    for product, daily in sent_on.items():
        tank = own.get(product) or Tank(farm, product, 0.0, 0.0, 0.0, settling * (product == "Jet"))
        more = two_figures(days * daily)
        grown = {"stock": tank.stock + 0.6 * more, "max_volume": tank.max_volume + more}
        own[product] = replace(tank, **grown)
    return [*(tank for tank in tanks if tank.station != farm), *own.values()]


def drawn_system(seed, lines=None, depots=None, days=None, farm_days=None):
    """Return a system of three to five lines. Its farms hold so many days of what they send on."""
    rng = Random(f"system {seed}")
    lines = lines or rng.randint(3, 5)
    farm_days = farm_days or rng.choice([3, 6, 10])
    like = Drawing(f"system {seed}", None, None, days)
    like.min_batch = 1000.0
    has_feeder = rng.random() < 0.5
    parents = [None, *(rng.choice([0, 0, n - 1]) for n in range(1, lines - has_feeder))]
    sent_on = [Counter() for _ in parents]
    members = {}
    parts = {}
    feeder = None
    for number in reversed(range(len(parents))):
        count = depots or rng.randint(3, 6)
        if has_feeder and not number:
            shared = Counter({product: 0.4 * daily for product, daily in sent_on[0].items()})
            feeder = _Member(f"{seed} feeder", like, 2, shared, SENT_ON + 0.15)
        for_others = sent_on[number] - feeder.sent_on if feeder else sent_on[number]
        member = members[number] = _Member(f"{seed} {number}", like, count, for_others)
        problem = member.problem(f"system-{seed}")
        parts[number] = renamed(problem, f"L{number}" if number else "")
        if number:
            sent_on[parents[number]] += member.needs
    farms = [f"L{n}Depot{members[n].count}".removeprefix("L0") for n in range(len(parents))]
    for number, tables in parts.items():
        tables["tanks"] = _with_room(
            tables["tanks"], farms[number], sent_on[number], farm_days, like.a_day
        )
        if number:
            pumped_from(tables, farms[parents[number]])
            tables["branches"].append(Branch(f"L{number}"))
    if feeder:
        tables = parts[len(parents)] = renamed(feeder.problem(""), "North")
        ending_in(tables, "NorthDepot2", farms[0])
        tables["branches"].append(Branch("North"))
    whole = {name: [row for n in sorted(parts) for row in parts[n][name]] for name in TABLES}
    whole["stations"] = [_as_side_stream(station, rng) for station in whole["stations"]]
    settings = {"power_price": 0.15 if whole["power"] else None}
    return replace(problem, **{name: tuple(rows) for name, rows in whole.items()}, **settings)


def _as_side_stream(station, rng):
    if not (station.injects and station.position and rng.random() < 0.6):
        return station
    rates = {"min_rate": 0.1 * station.max_rate, "max_rate": 0.5 * station.max_rate}
    return replace(station, side_stream=True, min_injection=0.0, **rates)

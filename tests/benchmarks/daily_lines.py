"""Seeded synthetic lines that are run every day, each with the fixed cycle that it is fitted to.

Trucks lift from every tank every day, the refinery produces every day and stops once, and tanks
and valves have only a little more room than the cycle needs.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import permutations
from math import ceil
from random import Random

import numpy as np
import pandas as pd

from batchline.pipeline_model.problem import Branch, Interface, Problem, Product, Station
from batchline.pipeline_model.replay import replay
from tests.benchmarks.cycle_run import CycleRun, Habits

GASOLINES, BUFFERS = ("Regular", "Premium", "RegularRFG", "PremiumRFG"), ("Jet", "Kerosene")
WEEK = (1.05, 1.1, 1.05, 1.05, 1.15, 0.9, 0.7)
CYCLES = {  # each product with its share of the cycle
    "small": [
        "Regular:5 Premium:2 Regular:4 Jet:2 Diesel:9 Jet:2",
        "Regular:8 Premium:3 Jet:2 Diesel:9 Jet:3",
    ],
    "medium": [
        "Regular:5 Premium:3 Regular:5 Jet:2 Diesel:5 HeatingOil:3 Diesel:4 Jet:2",
        "Premium:3 Regular:9 Jet:3 HeatingOil:3 Diesel:8 Kerosene:2 Regular:3",
    ],
    "large": [
        "Regular:6 Premium:3 RegularRFG:6 PremiumRFG:3 Regular:5 Kerosene:4 "
        "Diesel:6 HeatingOil:4 Marine:4 Diesel:5 Jet:6",
        "Premium:3 Regular:9 RegularRFG:6 PremiumRFG:3 Jet:4 Diesel:6 Marine:4 "
        "HeatingOil:4 Diesel:4 Kerosene:4 Regular:3",
    ],
}
# depots, top rate, slot lengths, and days of a cycle
SIZES = {
    "small": ((3, 5), 600, (4, 6, 6), (6, 8)),
    "medium": ((8, 12), 1200, (3, 4, 4), (6, 8)),
    "large": ((20, 25), 4800, (2,), (5, 6)),
}
RULES = {
    "cycle": (),
    "twin": ("twin",),
    "control": ("control",),
    "stocks": ("stocks",),
    "tree": ("tree",),
}
RULES["whole"] = ("control", "stocks", "tree")
RULES["power"] = ("control", "stocks", "power")


@dataclass
class DailyLine:
    settings: dict
    tables: dict
    cycle: tuple  # the operations of the spreadsheet's plan

    def write(self, folder):
        """As a case, with the cycle in a folder of its own."""
        (folder / "cycle").mkdir(parents=True)
        lines = (
            f'{k} = "{v}"' if isinstance(v, str) else f"{k} = {v}" for k, v in self.settings.items()
        )
        (folder / "pipeline.toml").write_text("\n".join(lines) + "\n")
        frames = {**self.tables, "cycle/operations": [vars(op) for op in self.cycle]}
        for name, rows in frames.items():
            frame = pd.DataFrame(rows)
            flags = frame.select_dtypes(bool).columns
            frame[flags] = frame[flags].map(lambda flag: "yes" if flag else "no")
            frame.dropna(axis=1, how="all").to_csv(
                folder / f"{name}.csv", index=False, float_format="%.12g"
            )
        return folder


def _family(product):
    return 0 if product in GASOLINES else 1 if product in BUFFERS else 2


def _up(volume, step=10):
    return step * ceil(volume / step - 1e-9)


class _Maker:
    def __init__(self, kind, seed, days, slot_hours):
        family, size = kind.split("-")
        self.name, self.rules, self.days = f"{kind}-{seed}", RULES[family], days
        self.rng = rng = Random(f"{kind} {seed}")
        depots, self.top, lengths, cycle_days = SIZES[size]
        self.depots, self.hours = rng.randint(*depots), rng.choice(lengths)
        self.slack, self.rate = rng.uniform(1.2, 1.45), round(self.top * rng.uniform(0.8, 0.87))
        self.slot_hours, self.a_day = slot_hours or self.hours, 24 // self.hours
        turns = [turn.split(":") for turn in rng.choice(CYCLES[size]).split()]
        shares = np.array([int(share) * rng.uniform(0.75, 1.25) for _, share in turns])
        slots = np.maximum(shares / shares.sum() * rng.randint(*cycle_days) * self.a_day, 2).round()
        self.cycle = [(product, int(n)) for (product, _), n in zip(turns, slots, strict=True)]
        self.products = list(dict.fromkeys(product for product, _ in self.cycle))
        self.transit_days = rng.uniform(3, 4.5) if size != "small" else rng.uniform(2, 3.2)

    def _network(self):
        """Pipes narrow as the flow falls. Branches carry a third of the depots."""
        rng, branches = self.rng, []
        lengths = [2] * (1 + self.depots // 9) if "tree" in self.rules else []
        count = max(self.depots - sum(lengths) // 2, 3)
        spans = np.array([rng.uniform(0.6, 1.4) * (1 - 0.75 * n / count) for n in range(count)])
        positions = (spans / spans.sum() * self.transit_days * 24 * self.rate).cumsum()
        stations = [Station("Refinery", 0, True, False, self.top / 2, self.top, max_flow=self.top)]
        stations += [
            Station(f"Depot{n + 1:02}", _up(at), False, True) for n, at in enumerate(positions)
        ]
        if "twin" in self.rules:
            stations[count // 2] = replace(
                stations[count // 2], injects=True, min_rate=self.top / 2, max_rate=self.top
            )
        junctions = sorted(rng.choices(range(1, count), k=len(lengths) + 1)) if lengths else []
        for number, junction in enumerate(junctions):
            line = f"Branch{number}" if number else "Stub"
            branches.append(Branch(line, stations[junction].name))
            ends = np.cumsum([rng.uniform(1.5, 3.5) * self.top for _ in range(lengths[number - 1])])
            names = (
                [f"Depot{len(stations) + n:02}" for n in range(len(ends))]
                if number
                else ["Airport"]
            )
            for name, at in zip(names, ends if number else [0.3 * self.top], strict=False):
                stations.append(Station(name, _up(at), False, True, line=line))
        return tuple(stations), tuple(branches)

    def _interface(self, leading, trailing):
        apart, mixes = abs(_family(leading) - _family(trailing)), "control" in self.rules
        cost = 100 * (self.rng.randint(120, 250) if apart else self.rng.randint(20, 50))
        return Interface(
            leading, trailing, cost, apart == 2, mixes * (0.125 if apart else 0.04) * self.top
        )

    def _habits(self, network):
        rng, draws, diverts = self.rng, {}, {}
        for line in network.lines:
            segments = network.along(line)
            for product in self.products if line else ():
                if line != "Stub" or product == "Jet":
                    diverts[line, product] = (
                        rng.uniform(0.28, 0.38) / (len(network.lines) - 1) ** 0.9
                    )
            spare = 0.6 if line else 0.4 if diverts or len(network.lines) > 1 else 0.74
            for segment in segments[:-1]:
                for product in self.products:
                    if product in ("Regular", "Diesel") or rng.random() < 0.7:
                        draws[segment.downstream, product] = (
                            rng.uniform(0.65, 1.2) * spare / (len(segments) - 1)
                        )
        sources = [n for n, station in enumerate(network.stations) if n and station.injects]
        top_ups = {(n, product): 1 for n in sources for product in ("Regular", "Diesel")}
        stop = rng.randrange(self.days // 3, self.days - 4) * self.a_day + rng.randrange(self.a_day)
        return Habits(
            self.cycle, self.rate, draws, diverts, top_ups, range(stop, stop + 16 // self.hours)
        )

    def _run(self):
        stations, branches = self._network()
        interfaces = tuple(self._interface(*pair) for pair in permutations(self.products, 2))
        products = tuple(Product(name, self.top / 2) for name in self.products)
        slots = self.days * self.a_day
        problem = Problem(
            self.name,
            slots,
            self.hours,
            stations,
            products,
            interfaces,
            (),
            (),
            (),
            (),
            200,
            branches=branches,
        )
        run = CycleRun(problem, habits := self._habits(problem.network))
        for slot in range(-self.rng.randrange(35 * self.a_day, 45 * self.a_day), 0):
            run.slot(slot)
        while min(batch.volume for batch in run.linefill()) < 1e-4 * problem.line_volume:
            run.slot(-1)
        problem = replace(problem, linefill=run.linefill())
        for slot in range(slots):
            run.slot(slot)
        return problem, habits, run.schedule()

    def _limits(self, problem, operations):
        """Valves and branches may run faster than in the cycle, and with `control` slower."""
        rates, lowest = defaultdict(list), "control" in self.rules
        for op in (
            op for op in operations if op.action != "inject" and op.end_hour - op.start_hour > 1e-5
        ):
            rates[op.line or op.station].append(op.rate)
        rows, branches = [], []
        for station in problem.stations:
            row = {"station": station.name, "position": station.position, "line": station.line}
            row |= {name: getattr(station, name) for name in ("injects", "delivers")}
            row |= {"min_rate": self.top / 2, "max_rate": self.top} if station.injects else {}
            if own := rates[station.name]:
                row["max_delivery_rate"] = _up(self.slack * max(own))
                row["min_delivery_rate"] = int(0.5 * min(own)) if lowest else None
            last = problem.stations[problem.network.along(station.line)[-1].downstream]
            if lowest and station != last:
                row["min_flow"] = int(0.5 * min(rates[last.name]))
            rows.append(row)
        for branch in problem.branches:
            own = rates[branch.line]
            least = int(0.3 * min(own)) if lowest else None
            branches.append(
                {**vars(branch), "min_flow": least, "max_flow": _up(self.slack * max(own))}
            )
        return {"stations": rows} | ({"branches": branches} if branches else {})

    def _by_day(self, total, pattern):
        volumes = np.array(
            [pattern[day % 7] * self.rng.uniform(0.9, 1.1) for day in range(self.days)]
        )
        return np.floor(volumes / volumes.sum() * total)

    def _so_far(self, by_day):
        """At each slot boundary."""
        days = np.arange(self.days * self.a_day + 1) / self.a_day
        totals = np.append(0, by_day.cumsum())
        return (
            np.interp(days, range(self.days + 1), totals)
            if "stocks" in self.rules
            else totals[days.astype(int)]
        )

    def _depots(self, delivered):
        demand, tanks, steady = [], [], "stocks" in self.rules
        for (station, product), total in sorted(delivered.items()):
            orders, key = self._by_day(total[-1], WEEK), {"station": station, "product": product}
            demand += [
                {**key, "volume": v, "due": 24 * day + 24, "start": 24 * day if steady else None}
                for day, v in enumerate(orders)
            ]
            settling = steady * (24 if product == "Jet" else 6)
            settled = np.append(np.zeros(ceil(settling / self.hours)), total)[: len(total)]
            due = self._so_far(orders)
            # Shorter slots would see the level between these boundaries too.
            is_finer = self.slot_hours < self.hours
            lowest = max((np.append(due[1:], due[-1]) if is_finer and steady else due) - settled)
            highest = max(total[1:] - due[:-1])
            swing = max(lowest, 0) + max(highest, 0)
            spare, floor = (self.slack - 1) * swing, _up(0.08 * swing)
            stock = floor + _up(max(lowest, 0) + spare * self.rng.uniform(0.2, 0.8))
            room = max(floor + _up(swing + spare), _up(stock + highest))
            end = {"settling_hours": settling, "end_stock": int(0.8 * stock)} if steady else {}
            tanks.append({**key, "stock": stock, "min_volume": floor, "max_volume": room, **end})
        return {"demand": demand, "tanks": tanks}

    def _sources(self, injected):
        inventory, costs, tanks, steady = [], [], [], "stocks" in self.rules
        for (station, product), total in sorted(injected.items()):
            a_day, key = _up(total[-1] / self.days), {"station": station, "product": product}
            made = self._so_far(np.full(self.days, a_day))
            stock = _up(max(max(total[1:] - made[:-1]), 0) + self.rng.uniform(1, 2) * a_day)
            inventory.append({**key, "volume": stock, "available": 0})
            days = range(self.days) if steady else range(1, self.days)
            inventory += [
                {
                    **key,
                    "volume": a_day,
                    "available": 24 * day,
                    "until": 24 * day + 24 if steady else None,
                }
                for day in days
            ]
            price = self.rng.uniform(3.5, 4.8) * (1 if station == "Refinery" else 0.55)
            costs.append({**key, "cost": round(price, 2)})
            tanks.append(
                {
                    **key,
                    "max_volume": _up(self.slack * max(stock + made - total)),
                    "overflow_cost": 1.0,
                }
            )
        tables = {"inventory": inventory, "pumping_costs": costs}
        hours = (("17:00", "21:00", 2.5), ("23:00", "06:00", 0.7))
        tariffs = [{"station": "Refinery", "start": a, "end": b, "factor": f} for a, b, f in hours]
        return tables | ({"source_tanks": tanks, "tariffs": tariffs} if steady else {})

    def line(self):
        problem, habits, operations = self._run()
        replayed = replay(problem, operations)
        # A branch gets a part of each batch, so the smallest batch is what the cycle gives it.
        while any(v.rule == 6 for v in replayed.violations):
            smaller = tuple(replace(p, min_batch=int(0.8 * p.min_batch)) for p in problem.products)
            assert smaller[0].min_batch, replayed.violations
            replayed = replay(problem := replace(problem, products=smaller), operations)
        stop = {"start": habits.stopped.start * self.hours, "end": habits.stopped.stop * self.hours}
        tables = {
            **self._limits(problem, operations),
            "products": [{"product": p.name, "min_batch": p.min_batch} for p in problem.products],
            "interfaces": [
                {**vars(row), "volume": row.volume or None} for row in problem.interfaces
            ],
            "linefill": [
                {"batch": b.name, "product": b.product, "volume": b.volume, "line": b.line}
                for b in problem.linefill
            ],
            "outages": [{"station": "Refinery", "stops": "inject", **stop}],
            **self._depots(replayed.delivered),
            **self._sources(replayed.injected),
        }
        settings = {"name": self.name, "currency": "USD", "horizon_hours": 24 * self.days}
        settings |= {"slot_hours": self.slot_hours, "backorder_cost": 200, "late_cost": 8}
        if "control" in self.rules:
            settings |= {"delivery_cost": 200, "restart_cost": 300}
        if "power" in self.rules:
            settings["power_price"] = 0.12
            tables |= self._power(problem, replayed, tables)
        return DailyLine(settings, tables, operations)

    def _power(self, problem, replayed, tables):
        """Each pipe is sized for its mean flow. Energy takes the place of most of the flat cost."""
        rows = []
        for segment in problem.network.segments:
            station = problem.stations[segment.upstream].name
            moved = sum(replayed.entered[segment.number].values()) - segment.volume
            flow = moved / problem.hours
            usual = 35 * flow * segment.volume / problem.line_volume * self.rng.uniform(0.8, 1.3)
            climb = self.rng.uniform(0.05, 0.3)
            for share in (0.4, 0.6, 0.8, 1.0, 1.2, 1.5, 2.0):
                kilowatts = usual * (climb * share + (1 - climb) * share**2.8)
                rows.append(
                    {"station": station, "flow": round(share * flow), "kilowatts": round(kilowatts)}
                )
        stations = dict.fromkeys(row["station"] for row in rows)
        return {
            "power": rows,
            "tariffs": [{**row, "station": name} for name in stations for row in tables["tariffs"]],
            "pumping_costs": [
                {**r, "cost": round(r["cost"] / 10, 2)} for r in tables["pumping_costs"]
            ],
        }


def daily_line(kind, seed, *, days=28, slot_hours=None):
    """`kind` is a family and a size, such as control-medium."""
    return _Maker(kind, seed, days, slot_hours).line()

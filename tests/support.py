"""Short ways to write small problems and schedules, and to run the command."""

import json
import os
from dataclasses import replace
from itertools import permutations
from pathlib import Path

from typer.testing import CliRunner

import batchline
from batchline.data_contracts.examples import FOLDER
from batchline.flows.cli import app
from batchline.pipeline_model.outcome import SolveOptions
from batchline.pipeline_model.problem import (
    Branch,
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
from batchline.pipeline_model.search.request import Request
from batchline.pipeline_model.search.solve import solve

DATA = Path(__file__).parent / "data"
ROOT = Path(__file__).parent.parent
NO_AIMS = "look_ahead_hours = 0\ntank_margin = 0\nlot_size = 0\n"


def seeds(usual):
    """The seeds of a property test. BATCHLINE_SEEDS=1000 tries so many instead."""
    return range(int(os.environ.get("BATCHLINE_SEEDS", usual)))


def bundled(name):
    return batchline.load_case(FOLDER / name, "2026-03-02")


def source(name, position, **limits):
    return Station(name, position, True, False, **{"min_rate": 0.5, "max_rate": 2.0, **limits})


def hub(name, position, **limits):
    return replace(source(name, position, **limits), delivers=True)


def depot(name, position, **limits):
    return Station(name, position, False, True, **limits)


def order(station, product, volume, due=4, backorder_cost=100.0, late_cost=0.0):
    return Order(station, product, volume, due, backorder_cost, late_cost)


def line(stations=None, fill="a:40", stock="S:A:100", demand=(), forbidden=(), **changes):
    """Four slots of 10 h. Pumping costs 1, an interface 7, a surplus 0, and min_batch is 5.

    `fill` lists batches from the origin; batch "b2" has product "B". By default the line is
    source S, depot M at 20 and depot E at 40.
    """
    stations = stations or (source("S", 0), depot("M", 20), depot("E", 40))
    batches = [part.split(":") for part in fill.split()]
    supplies = [part.split(":") for part in stock.split()]
    problem = Problem(
        name="test",
        slots=4,
        slot_hours=10.0,
        stations=tuple(stations),
        products=tuple(Product(p, 5.0) for p in "ABC"),
        interfaces=tuple(
            Interface(a, b, 7.0, a + b in forbidden) for a, b in permutations("ABC", 2)
        ),
        pumping_costs=tuple(
            PumpingCost(s.name, p, 1.0) for s in stations if s.injects for p in "ABC"
        ),
        linefill=tuple(OpeningBatch(name, name[0].upper(), float(v)) for name, v in batches),
        inventory=tuple(Supply(s, p, float(v), *map(int, at)) for s, p, v, *at in supplies),
        demand=tuple(demand),
        backorder_cost=100.0,
        surplus_cost=0.0,
    )
    return replace(problem, **changes)


def branched(min_flow=0.0, max_flow=float("inf"), **changes):
    """The default line, and a branch L from M to T. It holds 10 of the batch t, of product B."""
    problem = line(**changes)
    return replace(
        problem,
        stations=(*problem.stations, depot("T", 10, line="L")),
        branches=(Branch("L", "M", min_flow, max_flow),),
        linefill=(*problem.linefill, OpeningBatch("t", "B", 10.0, line="L")),
    )


def mixing(problem):
    """With 4 of transmix at every interface."""
    return replace(problem, interfaces=tuple(replace(i, volume=4.0) for i in problem.interfaces))


def system(tank=None, **changes):
    """The default line ends in the farm E. P pumps from that to Q, down a line that holds 10."""
    problem = line(tanks=(tank or Tank("E", "A", 5, 0, 20),), **changes)
    stations = source("P", 0, line="X", tanks_at="E"), depot("Q", 10, line="X")
    return replace(
        problem,
        stations=(*problem.stations, *stations),
        branches=(Branch("X"),),
        linefill=(*problem.linefill, OpeningBatch("a2", "A", 10.0, line="X")),
        pumping_costs=(*problem.pumping_costs, PumpingCost("P", "A", 2.0)),
    )


def side_stream(fill="a:40"):
    stations = source("S", 0), source("M", 20, side_stream=True), depot("E", 40)
    return line(stations, fill, "S:A:100 M:A:100 M:B:100")


def schedule(text):
    """Operations like "0-10 S+a:10 E-a:10; 10-20 …": + injects, - delivers, > diverts."""
    operations = []
    for step in filter(str.strip, text.split(";")):
        hours, *moves = step.split()
        start, end = map(float, hours.split("-"))
        for move in moves:
            batch, volume = move[2:].split(":")
            action = {"+": "inject", "-": "deliver", ">": "divert"}[move[1]]
            product, into = batch[0].upper().replace("T", "B"), "L" if move[1] == ">" else None
            operations.append(
                Operation(start, end, move[0], action, batch, product, float(volume), into)
            )
    return operations


def solved(problem, **options):
    return solve(Request(problem, SolveOptions(**{"gap": 0.0, "time_limit": 60.0, **options})))


def count_slivers(problem, operations):
    """The parcels that break rule 15 if each depot's min_parcel is 1% of its tank."""
    count = 0
    for product in problem.product:
        tanks = {tank.station: tank.max_volume for tank in problem.tanks if tank.product == product}
        stations = (replace(s, min_parcel=tanks.get(s.name, 0.0) / 100) for s in problem.stations)
        replayed = replay(replace(problem, stations=tuple(stations)), operations)
        batches = [name for name, held in replayed.products.items() if held == product]
        messages = [v.message for v in replayed.violations if v.check == "min_parcel"]
        count += sum(f" of {name} in" in message for name in batches for message in messages)
    return count


def cli(*arguments, code=0):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def cli_json(*arguments, code=0):
    return json.loads(cli(*arguments, "--json", code=code).stdout)


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def append(path, text):
    path.write_text(path.read_text() + text + "\n")

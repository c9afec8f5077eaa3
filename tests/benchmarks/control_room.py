"""What a control room sees of default plans, beside the fixed cycle.

With BARE=1, each line is also planned with the look-ahead, the tank margin and the lot size at 0.
"""

import os
from collections import defaultdict
from dataclasses import dataclass

import batchline
from batchline.pipeline_model.objective.workload import is_odd, workload
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.replay.stocks import open_stocks
from tests.benchmarks.daily import generated

FIRST_SEED = int(os.environ.get("FIRST_SEED", "810"))  # tuning used other seeds
KINDS = ("cycle-small", "tree-small", "power-small", "cycle-medium", "twin-medium")
KINDS += ("control-medium", "stocks-medium", "tree-medium", "power-medium", "cycle-large")
KINDS = os.environ.get("KINDS", "").split() or KINDS
EMPTY = 0.03  # of a tank's working room
FULL = 0.99


@dataclass
class Seen:
    unit_cost: float  # pumping, energy, interfaces and work, for each unit pumped
    missed: float
    stock_left: float
    empty: float  # this and the next are shares of the tanks
    full: float
    trickles: int
    dribbles: int
    valve_changes: int
    pump_changes: int
    round_batches: float
    round_parcels: float


def _round_share(problem, operations):
    volumes = defaultdict(float)
    for op in operations:
        volumes[op.station, op.batch] += op.volume
    odd = sum(is_odd(volume, problem.lot_size) for volume in volumes.values())
    return 1 - odd / max(len(volumes), 1)


def seen(problem, operations):
    """Batches and parcels that the horizon's end cuts short count too."""
    replayed = replay(problem, operations)
    costs, tasks = replayed.costs, workload(problem, operations, replayed)
    stocks = [stock for stock in open_stocks(problem, replayed) if stock.tank]
    rooms = [stock.tank.max_volume - stock.tank.min_volume for stock in stocks]
    lowest = [stock.spare[0, 1:].min() for stock in stocks]
    least_free = [-stock.overfill[0][stock.delivered[1:] > 0].max(initial=-1e9) for stock in stocks]
    opening = {batch.name for batch in problem.linefill}
    ends = {s.name for n, s in enumerate(problem.stations) if problem.network.is_end(n)}
    running = costs.pumping + costs.energy + costs.interface + costs.work
    return Seen(
        unit_cost=running / costs.pumped_volume,
        missed=(costs.backorder_volume + costs.late_volume) / sum(o.volume for o in problem.demand),
        stock_left=sum(s.spare[0, -1] + s.settling[-1] for s in stocks)
        / sum(s.spare[0, 0] for s in stocks),
        empty=sum(low < EMPTY * room for low, room in zip(lowest, rooms, strict=True)) / len(rooms),
        full=sum(
            free < (1 - FULL) * stock.tank.max_volume
            for free, stock in zip(least_free, stocks, strict=True)
        )
        / len(stocks),
        trickles=tasks.trickles,
        dribbles=tasks.dribbles,
        valve_changes=tasks.valve_changes,
        pump_changes=tasks.pump_changes,
        round_batches=_round_share(
            problem, (op for op in operations if op.action == "inject" and op.batch not in opening)
        ),
        round_parcels=_round_share(
            problem, (op for op in operations if op.action == "deliver" and op.station not in ends)
        ),
    )


def row(label, ours, cycle, seconds):
    return (
        f"| {label} | {seconds:.0f} | {ours.unit_cost / cycle.unit_cost:.3f} | {ours.missed:.3%} "
        f"| {ours.stock_left:.0%} | {ours.empty:.0%} | {ours.full:.0%} | {ours.trickles} "
        f"| {ours.dribbles}, {cycle.dribbles} | {ours.valve_changes}, {cycle.valve_changes} "
        f"| {ours.pump_changes} | {ours.round_batches:.0%} | {ours.round_parcels:.0%} |"
    )


def without_aims(case):
    settings = case.settings.replace(look_ahead_hours=0.0, tank_margin=0.0, lot_size=0.0)
    case = case.with_problem(tank_margin=0.0, lot_size=0.0)
    return case.replace(settings=settings, ahead=None)


def lines():
    print(
        "| line | seconds | cost for each unit / cycle's | short or late | stock left "
        "| tanks run empty | tanks filled | trickles | dribbles, cycle's "
        "| valve changes, cycle's | pump changes | round batches | round parcels |"
    )
    print("|---" * 13 + "|")
    for seed, kind in enumerate(KINDS, FIRST_SEED):
        case, cycle = generated(kind, seed)
        cases = {f"{kind} {seed}": case}
        if os.environ.get("BARE"):
            cases["the same, with no aims"] = without_aims(case)
        for label, own in cases.items():
            plan = batchline.solve(own)
            ours, theirs = seen(case.problem, plan.operations), seen(case.problem, cycle)
            print(row(label, ours, theirs, plan.summary["solve_seconds"]), flush=True)

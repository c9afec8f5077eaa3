"""The daily run over 28 mornings. Each line has one core, so two run at once."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

from batchline.flows.what_if.simulating import Simulation, run_simulation
from batchline.pipeline_model.outcome import SolveOptions
from tests.benchmarks.daily import SEEDS, generated
from tests.benchmarks.drawn_lines import drawn_line
from tests.benchmarks.solving import TIME_SHARE

SPREAD = 0.15
SAFETY = 0.1  # of each tank's working room
# From 1000 on, these are the first two lines for which a plan is known that meets the orders.
DRAWN_SEEDS = (1004, 1005)


def drawn_case(seed):
    problem = drawn_line(seed, days=42)
    case, _ = generated("cycle-small", 0)
    settings = replace(case.settings, slot_hours=problem.slot_hours, horizon_hours=problem.hours)
    return replace(case, settings=settings, problem=problem)


def with_safety_stocks(case):
    tanks = tuple(
        replace(tank, safety_stock=tank.min_volume + SAFETY * (tank.max_volume - tank.min_volume))
        for tank in case.problem.tanks
    )
    return replace(case, problem=replace(case.problem, tanks=tanks, safety_cost=None))


def simulated(case, cycle=None, spread=0.0):
    settings = replace(case.settings, look_ahead_hours=168.0, frozen_hours=24.0)
    options = SolveOptions(15 * TIME_SHARE, threads=1)
    simulation = Simulation(replace(case, settings=settings), 28, 336, options, spread)
    return run_simulation(simulation, cycle).summary


def _saving(kind):
    ours = simulated(*generated(kind, SEEDS[0], days=56))
    theirs = ours["against"]
    return (
        f"| {kind} | {theirs['like_for_like']['share']:.1%} "
        f"| {ours['interface_cost'] / theirs['interface_cost']:.2f} "
        f"| {ours['missed_share']:.2%} | {ours['moved']:.1%} |"
    )


def _service(line):
    case = drawn_case(line) if line in DRAWN_SEEDS else generated(line, SEEDS[0], days=56)[0]
    ours = simulated(with_safety_stocks(case), spread=SPREAD)
    return f"| {line} | {ours['missed_share']:.3%} | {ours['moved']:.1%} |"


def _print_rows(row, lines):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for text in pool.map(row, lines):
            print(text, flush=True)


def against_the_cycle():
    print("| kind | saving | interfaces / cycle's | short or late | moved |")
    print("|---" * 5 + "|")
    _print_rows(_saving, ("cycle-small", "cycle-medium", "power-medium"))


def with_a_spread():
    print("| line | short or late | moved |")
    print("|---" * 3 + "|")
    _print_rows(_service, ("power-medium", *DRAWN_SEEDS))

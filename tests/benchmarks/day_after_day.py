"""The daily run over 28 mornings, with default settings and the default effort.

KINDS="cycle-small power-medium" chooses the kinds of line, and TRIES=15000 a lower effort.
"""

import os

from batchline.flows.what_if.simulating import Simulation, run_simulation
from batchline.pipeline_model.outcome import SolveOptions
from tests.benchmarks.control_room import FIRST_SEED
from tests.benchmarks.daily import generated

KINDS = os.environ.get("KINDS", "cycle-small cycle-medium power-medium").split()
OPTIONS = SolveOptions(tries=int(os.environ.get("TRIES", "0")) or None)
SPREAD = 0.15


def simulated(kind, spread):
    case, cycle = generated(kind, FIRST_SEED, days=56)
    simulation = Simulation(case, 28, 336, OPTIONS, spread)
    return run_simulation(simulation, None if spread else cycle).summary


def against_the_cycle():
    print("| kind | saving | interfaces / cycle's | short or late | moved |")
    print("|---" * 5 + "|")
    for kind in KINDS:
        ours = simulated(kind, 0.0)
        theirs = ours["against"]
        print(
            f"| {kind} | {theirs['like_for_like']['share']:.1%} "
            f"| {ours['interface_cost'] / theirs['interface_cost']:.2f} "
            f"| {ours['missed_share']:.3%} | {ours['moved']:.1%} |",
            flush=True,
        )


def with_a_spread():
    print("| kind | short or late | moved |")
    print("|---" * 3 + "|")
    for kind in KINDS:
        ours = simulated(kind, SPREAD)
        print(f"| {kind} | {ours['missed_share']:.3%} | {ours['moved']:.1%} |", flush=True)

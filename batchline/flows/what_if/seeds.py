"""Simulates the same days with several seeds, to show how service and cost vary with liftings."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from statistics import fmean
from typing import Any

from batchline.data_contracts.outputs.summary import figure
from batchline.data_contracts.plan import Plan
from batchline.flows.running.runners import in_parallel
from batchline.flows.what_if.simulating import Simulation, run_simulation
from batchline.pipeline_model.problem.operations import Operation


def _run(plan: Plan, seed: int) -> dict[str, Any]:
    keys = ("total_cost", "missed_share", "pumped_volume", "moved")
    against = plan.summary["against"]
    saving = against and (against["dispatched"] or against)["like_for_like"]["share"]
    return {"seed": seed, **{key: plan.summary[key] for key in keys}, "saving": saving}


def _safety_needed(plans: Sequence[Plan]) -> list[dict[str, Any]]:
    """Return the most that each depot was ever owed, which is the stock that it lacked."""
    most: dict[tuple[str, str], float] = defaultdict(float)
    for row in (row for plan in plans for row in plan.summary["shortfalls"]):
        key = row["station"], row["product"]
        most[key] = max(most[key], row["short"], row["late"])
    ranked = sorted(most.items(), key=lambda item: -item[1])
    return [{"station": key[0], "product": key[1], "volume": volume} for key, volume in ranked]


def run_seeds(
    simulation: Simulation, against: Sequence[Operation] | None, count: int, workers: int | None
) -> Plan:
    """Return the first seed's days, with the spread over all seeds in its summary."""
    seeds = range(simulation.options.seed, simulation.options.seed + count)
    simulations = [
        replace(simulation, options=replace(simulation.options, seed=seed)) for seed in seeds
    ]
    plans = in_parallel(partial(run_simulation, against=against), simulations, workers)
    runs = [_run(plan, seed) for plan, seed in zip(plans, seeds, strict=True)]
    over_seeds: dict[str, Any] = {"runs": runs, "safety_needed": _safety_needed(plans)}
    for key in ("total_cost", "missed_share"):
        values = [run[key] for run in runs]
        over_seeds[key] = {"least": min(values), "mean": figure(fmean(values)), "most": max(values)}
    return plans[0].noting(seeds=over_seeds)

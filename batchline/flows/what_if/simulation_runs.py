"""The body of `simulate`: one run or several, which show how cost and service vary by seed."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from statistics import fmean
from typing import Any

from batchline.data_contracts.inputs.side_tables import read_operations
from batchline.data_contracts.model import figure
from batchline.data_contracts.places import Place
from batchline.data_contracts.plan import Plan
from batchline.flows.report.folder import check_out_folder, write_schedule
from batchline.flows.running.processes import in_processes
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
    for row in (row for plan in plans for row in plan.record.shortfalls):
        key = row.station, row.product
        most[key] = max(most[key], row.short, row.late)
    ranked = sorted(most.items(), key=lambda item: -item[1])
    return [{"station": key[0], "product": key[1], "volume": volume} for key, volume in ranked]


def _over_seeds(
    simulation: Simulation, against: Sequence[Operation] | None, count: int, workers: int | None
) -> Plan:
    """Return the first seed's days, with the spread over all seeds in its summary."""
    seeds = range(simulation.options.seed, simulation.options.seed + count)
    simulations = [
        replace(simulation, options=replace(simulation.options, seed=seed)) for seed in seeds
    ]
    futures = in_processes(partial(run_simulation, against=against), simulations, workers)
    plans = [future.result() for future in futures]
    runs = [_run(plan, seed) for plan, seed in zip(plans, seeds, strict=True)]
    over_seeds: dict[str, Any] = {"runs": runs, "safety_needed": _safety_needed(plans)}
    for key in ("total_cost", "missed_share"):
        values = [run[key] for run in runs]
        over_seeds[key] = {"least": min(values), "mean": figure(fmean(values)), "most": max(values)}
    return plans[0].noting(seeds=over_seeds)


def simulate_days(
    simulation: Simulation,
    *,
    against: Place | None,
    out: Place | None,
    tell: Callable[[dict[str, Any]], None],
    seeds: int = 1,
    workers: int | None = None,
) -> Plan:
    """Return the days that were carried out. With one seed, `tell` hears of each."""
    if out:
        check_out_folder(out)
    theirs = read_operations(against, simulation.case) if against else None
    if seeds > 1:
        plan = _over_seeds(simulation, theirs, seeds, workers)
    else:
        plan = run_simulation(simulation, theirs, tell)
    if out:
        write_schedule(plan, out)
    return plan

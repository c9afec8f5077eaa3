"""How a fixed plan stands up to demand that differs from the forecast."""

from __future__ import annotations

from typing import Any

import numpy as np

from batchline.data_contracts.case import Case
from batchline.data_contracts.findings import InputError
from batchline.data_contracts.inputs.side_tables import read_operations
from batchline.data_contracts.model import figure
from batchline.data_contracts.places import place
from batchline.flows.days.opening import open_day, plan_before
from batchline.flows.days.scenarios import scenarios_for
from batchline.flows.days.solving import solved
from batchline.flows.report.folder import read_plan
from batchline.flows.store import DEFAULT_PATH, Store
from batchline.pipeline_model.outcome import NoPlanError, SolveOptions
from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.replay import Replay, replay
from batchline.pipeline_model.replay.stress import Scenarios, stress


def stress_summary(case: Case, replayed: Replay, scenarios: Scenarios) -> dict[str, Any]:
    """A mean volume is over the scenarios in which it happens."""
    totals, exposures = stress(case.problem, replayed, scenarios)
    depots = []
    for exposure in exposures:
        row: dict[str, Any] = {"station": exposure.station}
        row["product"] = case.problem.real_product(exposure.product)
        for name in ("short", "late", "overfill"):
            volumes = getattr(exposure, name)
            row[f"{name}_chance"] = figure((volumes > 0).mean())
            row[f"{name}_mean"] = figure(volumes[volumes > 0].mean()) if volumes.any() else 0.0
            row[f"{name}_worst"] = figure(volumes.max())
        depots.append(row)
    marks = {"min": 0, "p5": 5, "median": 50, "p95": 95, "max": 100}
    return {
        "scenarios": len(scenarios),
        "forecast_cost": figure(replayed.costs.total),
        "total_cost": {
            "mean": figure(totals.mean()),
            "std": figure(totals.std()),
            **{name: figure(float(np.percentile(totals, mark))) for name, mark in marks.items()},
        },
        "depots": depots,
    }


def _schedule(case: Case, reference: str, store: Store | None) -> tuple[Operation, ...]:
    if place(reference).is_dir():
        return read_plan(place(reference)).operations
    if place(reference).is_file():
        return read_operations(place(reference), case)
    return (store or Store(DEFAULT_PATH)).find(reference, case.name).operations


def run_stress(
    case: Case,
    options: SolveOptions,
    scenarios: str,
    spread: float,
    plan: str | None,
    store: Store | None,
) -> dict[str, Any]:
    """Without a `plan` to hold fixed, it makes one for the forecast."""
    case = open_day(case, plan_before(case, store))
    drawn = scenarios_for(case, scenarios, spread, options.seed, "stress")
    operations = _schedule(case, plan, store) if plan else solved(case, options).operations
    known = {*case.problem.station_index}, {*case.problem.product}
    if any(op.station not in known[0] or op.product not in known[1] for op in operations):
        raise InputError.about(
            plan, "This plan is for another line.", "Give one made for this case."
        )
    replayed = replay(case.problem, operations)
    if replayed.violations:
        raise NoPlanError(f"The plan does not fit this case: {replayed.violations[0].message}.")
    drawing = {"spread": spread, "seed": options.seed} if scenarios.isdecimal() else {}
    return {**drawing, **stress_summary(case, replayed, drawn)}

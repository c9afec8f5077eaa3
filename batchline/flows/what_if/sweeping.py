"""Solves a case once for each value of a setting or a scale factor."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, wait
from dataclasses import replace
from math import isfinite
from pathlib import Path
from typing import Any

from batchline.data_contracts.case import Case
from batchline.data_contracts.findings import InputError, suggestion
from batchline.data_contracts.inputs.loading import ingest, validate
from batchline.data_contracts.plan import Plan
from batchline.flows.days import steps
from batchline.flows.running.runners import runner, worker_count
from batchline.flows.store import Store
from batchline.pipeline_model.outcome import NoPlanError, SolveOptions

SETTINGS = (
    "backorder_cost",
    "late_cost",
    "horizon_hours",
    "slot_hours",
    "simultaneous_injections",
    "allow_idle",
    "delivery_cost",
    "restart_cost",
    "rate_change_cost",
    "end_stock_cost",
    "prorate",
    "look_ahead_hours",
    "tank_margin",
    "lot_size",
    "frozen_hours",
    "power_price",
    "safety_cost",
    "surplus_cost",
)
SCALES = {
    "demand_scale": ("demand", ("volume",)),
    "inventory_scale": ("inventory", ("volume",)),
    "rate_scale": ("stations", ("min_rate", "max_rate")),
    "min_flow_scale": ("stations", ("min_flow", "min_delivery_rate")),
    "transmix_scale": ("interfaces", ("volume",)),
}
_SHORT_NAMES = {"demand": "demand_scale", "inventory": "inventory_scale", "rates": "rate_scale"}


def _typed(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    try:
        number = float(value)
    except ValueError:
        return {"true": True, "false": False}.get(value.strip().casefold(), value.strip())
    return int(number) if number.is_integer() else number


def _scaled(case: Case, name: str, factor: Any) -> Case:
    usable = isinstance(factor, int | float) and isfinite(factor) and 0 <= factor <= 1000
    if not usable or (factor == 0 and name == "rate_scale"):
        raise InputError.about(
            "--set", f"{factor!r} is not a usable factor.", "Give one like 0.9 or 1.2."
        )
    table, columns = SCALES[name]

    def scaled(owner: Any) -> Any:
        rows = (
            replace(row, **{c: getattr(row, c) * factor for c in columns})
            for row in getattr(owner, table)
        )
        return replace(
            owner, **{table: tuple(row for row in rows if table != "demand" or row.volume)}
        )

    ahead = scaled(case.ahead) if hasattr(case.ahead, table) else case.ahead
    return replace(case, problem=scaled(case.problem), ahead=ahead)


def _solved(
    jobs: list[steps.Job], workers: int | None, dask: str | None, tell: Callable[[int], None]
) -> list[Future[Plan]]:
    """Return once all are done, and tell on the way how many are."""
    with runner(worker_count(workers, len(jobs)), dask) as submit:
        futures = []
        for job in jobs:
            futures.append(submit(job))
            tell(sum(future.done() for future in futures))
        while wait(futures, timeout=0.2).not_done:
            tell(sum(future.done() for future in futures))
    return futures


def run_sweep(
    folder: Path,
    setting: str,
    values: Sequence[Any],
    options: SolveOptions,
    *,
    date: dt.date | None,
    tables: Mapping[str, Path],
    store: Store | None,
    workers: int | None,
    dask: str | None,
    tell: Callable[[int], None] = lambda done: None,
) -> list[dict[str, Any]]:
    """Return one entry a value, in order. With a store, each plan is stored as a what-if."""
    name = _SHORT_NAMES.get(setting, setting)
    if name not in (*SETTINGS, *SCALES):
        raise InputError.about(
            "--set", f"{setting!r} cannot be swept.", suggestion(setting, (*SETTINGS, *SCALES))
        )
    values = [_typed(value) for value in values]
    jobs = []
    for value in values:
        case = validate(ingest(folder, date, tables, {name: value} if name in SETTINGS else {}))
        case = _scaled(case, name, value) if name in SCALES else case
        job = steps.prepare(case, options, steps.plan_before(case, store))
        jobs.append(replace(job, lineage={**job.lineage, "what_if": f"{name}={value}"}))
    futures = _solved(jobs, workers, dask, tell)
    entries = []
    plans = []
    for value, future in zip(values, futures, strict=True):
        entry: dict[str, Any] = {"setting": name, "value": value}
        if isinstance(future.exception(), NoPlanError):
            entries.append({**entry, "status": "no_plan", "message": str(future.exception())})
        else:
            plans.append(future.result())
            entries.append({**entry, **plans[-1].summary})
    if store:
        store.save(*plans)
    return entries

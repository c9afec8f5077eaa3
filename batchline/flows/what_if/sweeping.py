"""Solves a case once for each value of a setting or a scale factor."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import isfinite
from typing import Any

from batchline.data_contracts.case import Case
from batchline.data_contracts.findings import InputError, suggestion
from batchline.data_contracts.inputs.loading import ingest, validate
from batchline.data_contracts.inputs.nominated import with_nominations, without_nominations
from batchline.data_contracts.places import Place
from batchline.data_contracts.plan import Plan
from batchline.flows.days.opening import open_day, plan_before
from batchline.flows.days.solving import solved
from batchline.flows.report.folder import check_out_folder
from batchline.flows.report.page import write_sweep
from batchline.flows.running.processes import in_processes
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

    if name == "demand_scale" and any(row.origin for row in case.nominations):
        bare = without_nominations(case)  # a nomination's supply grows with its order
        rows = (
            replace(row, volume=row.volume * factor) if row.origin else row
            for row in case.nominations
        )
        return with_nominations(
            _scaled(bare.replace(nominations=()), name, factor).replace(nominations=tuple(rows))
        )

    def scaled(owner: Any) -> Any:
        rows = (
            replace(row, **{c: getattr(row, c) * factor for c in columns})
            for row in getattr(owner, table)
        )
        return replace(
            owner, **{table: tuple(row for row in rows if table != "demand" or row.volume)}
        )

    ahead = scaled(case.ahead) if hasattr(case.ahead, table) else case.ahead
    return case.replace(problem=scaled(case.problem), ahead=ahead)


def _plan_or_error(result: Callable[[], Plan]) -> Plan | NoPlanError:
    try:
        return result()
    except NoPlanError as error:
        return error


def _on_cluster(cases: list[Case], options: SolveOptions, dask: str) -> list[Plan | NoPlanError]:
    """Solve the cases as tasks of the flow that is running."""
    from batchline.flows.running.solvers import solvers
    from batchline.flows.running.tasks import Job

    def plan_of(search: Callable[[], Job]) -> Plan:
        return search().plan()

    with solvers(1, dask) as submit:
        searches = [submit(Job(case, options)) for case in cases]
        return [_plan_or_error(partial(plan_of, search)) for search in searches]


def run_sweep(
    folder: Place,
    name: str,
    values: Sequence[Any],
    options: SolveOptions,
    *,
    date: dt.date | None,
    tables: Mapping[str, Place],
    db: Place | None,
    out: Place | None,
    workers: int | None,
    dask: str | None = None,
    tell: Callable[[int], None] = lambda done: None,
) -> list[dict[str, Any]]:
    """Return one entry a value, in order. With a store, each plan is stored as a what-if."""
    if name not in (*SETTINGS, *SCALES):
        remedy = suggestion(name, (*SETTINGS, *SCALES))
        raise InputError.about("--set", f"{name!r} cannot be swept.", remedy)
    if out:
        check_out_folder(out)
    if store := Store(db) if db else None:
        store.check()
    values = [_typed(value) for value in values]
    cases = []
    for value in values:
        case = validate(ingest(folder, date, tables, {name: value} if name in SETTINGS else {}))
        case = open_day(case, plan_before(case, store)).with_actuals()
        case = _scaled(case, name, value) if name in SCALES else case
        cases.append(case.inheriting(lineage=case.lineage.replace(what_if=f"{name}={value}")))
    if dask:
        results = _on_cluster(cases, options, dask)
    else:
        futures = in_processes(partial(solved, options=options), cases, workers, tell)
        results = [_plan_or_error(future.result) for future in futures]
    entries = [
        {"setting": name, "value": value}
        | (own.summary if isinstance(own, Plan) else {"status": "no_plan", "message": str(own)})
        for value, own in zip(values, results, strict=True)
    ]
    if store:
        store.save(*(plan for plan in results if isinstance(plan, Plan)))
    if out:
        write_sweep(entries, results, out)
    return entries

"""A plan's summary: what `--json` prints, and what the store keeps beside the operations."""

from __future__ import annotations

import datetime as dt
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from importlib.metadata import version
from typing import Any

from batchline.data_contracts.case import Case
from batchline.data_contracts.outputs import stock_tables
from batchline.data_contracts.outputs.cautions import cautions
from batchline.data_contracts.outputs.holding import held_because
from batchline.data_contracts.plan import Plan
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import Operation, count_handling, in_order
from batchline.pipeline_model.replay import Costs, Replay, Violation, replay
from batchline.pipeline_model.replay.carry import list_left
from batchline.pipeline_model.replay.solution import Solution
from batchline.pipeline_model.replay.stocks import open_stocks

NumberedRows = Sequence[tuple[int, Operation]]


def figure(value: float) -> float:
    """Return a value without the noise that adding up volumes leaves in its last digits."""
    return float(f"{value:.9g}") if abs(value) < 1e7 else round(float(value), 2)


def cost_summary(costs: Costs) -> dict[str, float]:
    """Return the costs under the keys of the JSON output."""
    figures = {
        "total_cost": costs.total,
        "pumping_cost": costs.pumping,
        "interface_cost": costs.interface,
        "inherited_interface_cost": costs.inherited,
        "backorder_cost": costs.backorder,
        "lateness_cost": costs.lateness,
        "work_cost": costs.work,
        "overflow_cost": costs.overflow,
        "end_stock_cost": costs.end_stock,
        "energy_cost": costs.energy,
        "safety_cost": costs.safety,
        "surplus_cost": costs.surplus,
        "energy_kwh": costs.energy_kwh,
        "pumped_volume": costs.pumped_volume,
        "backorder_volume": costs.backorder_volume,
        "late_volume": costs.late_volume,
        "surplus_volume": costs.surplus_volume,
        "transmix_volume": costs.transmix_volume,
    }
    counts = {"deliveries": costs.deliveries, "restarts": costs.restarts}
    return {name: figure(value) for name, value in figures.items()} | counts


def _rows_at(violation: Violation, rows: NumberedRows, slot_hours: float) -> list[int]:
    """Return the rows that run there and then, or failing that the station's in the next slot."""
    own = [
        (n, op) for n, op in rows if violation.check == "balance" or op.station == violation.station
    ]
    hour = violation.hour + 1e-6
    running = [n for n, op in own if op.start_hour <= hour < op.end_hour]
    return running or [
        n for n, op in own if op.start_hour < hour + slot_hours and hour - slot_hours < op.end_hour
    ]


def violations(
    replayed: Replay, rows: NumberedRows = (), slot_hours: float = 0.0
) -> list[dict[str, Any]]:
    """Return the broken rules under the keys of the JSON output.

    Given a file's rows, each leads to those concerned.
    """
    return [
        {**asdict(v), "amount": figure(v.amount), "rows": _rows_at(v, rows, slot_hours)}
        for v in replayed.violations
    ]


def _fixed_batches_left(problem: Problem, operations: Sequence[Operation]) -> list[dict[str, Any]]:
    """Return the rows not yet started, after the rest of one that is under way."""
    left = list_left(problem, operations)
    rows = [{**asdict(fixed), "started": False} for fixed in left.rows]
    if left.under_way and left.under_way.volume:
        volume = figure(left.under_way.volume)
        rows.insert(0, {"product": left.under_way.product, "volume": volume, "started": True})
    return rows


def _service(problem: Problem, replayed: Replay) -> dict[str, Any]:
    stocks = open_stocks(problem, replayed)
    ordered = sum(float(stock.due[0, -1]) for stock in stocks)
    found: dict[str, Any] = {
        "ordered_volume": figure(ordered),
        "missed_share": figure(stock_tables.missed_volume(stocks) / ordered) if ordered else 0.0,
        "fulfilment": [],
        "days_of_cover": [],
    }
    for station, product, *volumes, cover in map(stock_tables.fulfilment, stocks):
        key = {"station": station, "product": product}
        names = ("ordered", "delivered", "short", "share_cut")
        if volumes[0]:
            found["fulfilment"].append(key | dict(zip(names, map(figure, volumes), strict=True)))
        if cover is not None:
            found["days_of_cover"].append({**key, "lowest": round(cover, 3)})
    return found


def _of_schedule(
    case: Case, operations: Sequence[Operation], replayed: Replay, status: str
) -> dict[str, Any]:
    now = dt.datetime.now(dt.UTC)
    return {
        "plan_id": f"{now:%Y%m%dT%H%M%S%f}-{secrets.token_hex(3)}",
        "created_at": now.isoformat(timespec="seconds"),
        "pipeline": case.name,
        "plan_date": case.date.isoformat(),
        "start_time": case.local_time(0).isoformat(),
        "status": status,
        **cost_summary(replayed.costs),
        "scenarios": len(case.problem.scenarios),
        **asdict(count_handling(operations)),
        **_service(case.problem, replayed),
        "fixed_batches_left": _fixed_batches_left(case.problem, operations),
        "volume_unit": case.settings.volume_unit,
        "currency": case.settings.currency,
        "warnings": list(case.warnings),
        "versions": {name: version(name) for name in ("batchline", "pyomo", "highspy")},
        "what_if": None,
    }


def to_plan(case: Case, solution: Solution, lineage: Mapping[str, Any]) -> Plan:
    """Return a solution as a plan. `lineage` says where it comes from."""
    outcome = solution.outcome
    limited = solution.outcome.limited_bound
    summary = _of_schedule(case, solution.operations, solution.replay, solution.status)
    summary |= {
        "expected_cost": figure(solution.expected_cost),
        "look_ahead_cost": figure(solution.searched_cost) if case.ahead else None,
        "objective": figure(outcome.objective),
        "objective_parts": {name: figure(part) for name, part in solution.objective_parts.items()},
        "lower_bound": figure(solution.lower_bound),
        "gap": figure(solution.gap),
        "batch_limit": limited and limited.assumption,
        "batch_limit_bound": limited and figure(limited.value),
        "stopped": outcome.stopped,
        "solve_seconds": round(solution.solve_seconds, 3),
        "kept_earlier_plan": outcome.kept,
        "frozen_hours": outcome.frozen_hours,
        "shortfalls": [
            {**asdict(s), "short": figure(s.short), "late": figure(s.late)}
            for s in solution.shortfalls
        ],
        "warnings": [*case.warnings, *outcome.warnings],
        "cautions": list(cautions(case, solution.replay)),
        "options": asdict(solution.options),
        **lineage,
    }
    summary["held_because"] = held_because(solution, case.settings.max_missed)
    summary["held"] = summary["held_because"] is not None
    return Plan(case, solution.operations, summary)


def as_checked(case: Case, operations: Sequence[Operation], rows: NumberedRows = ()) -> Plan:
    """Return anyone's schedule, valid or not, as a plan with no bound and no reasons."""
    problem = replace(case.problem, scenarios=())
    operations = in_order(operations)
    replayed = replay(problem, operations)
    summary = _of_schedule(case, operations, replayed, "valid" if replayed.valid else "invalid")
    summary["valid"] = replayed.valid
    summary["violations"] = violations(replayed, rows, problem.slot_hours)
    summary["shortfalls"] = [
        {
            "station": stock.station,
            "product": stock.product,
            "short": figure(stock.owed[0, -1]),
            "late": figure(stock.owed[0, :-1].max(initial=0.0)),
            "reason": "unproven",
            "explanation": "The schedule delivers too little of it by then.",
            "proven": False,
            "proven_share": 0.0,
        }
        for stock in open_stocks(problem, replayed)
        if stock.owed.any()
    ]
    return Plan(case, operations, summary)

"""A finished plan: its case, its operations and its summary. All else follows by replay."""

from __future__ import annotations

import datetime as dt
import json
import secrets
from collections.abc import Mapping
from dataclasses import asdict, astuple, dataclass, replace
from functools import cached_property
from importlib.metadata import version
from typing import Any

import pandas as pd

from batchline.data_contracts.case import Case
from batchline.data_contracts.from_plan import plan_tables
from batchline.pipeline_model.operations import Operation, count_handling
from batchline.pipeline_model.plan import NoPlanError, Solution
from batchline.pipeline_model.replay import Costs, Replay, replay

FORMAT = 1  # of plan.json and of the plans kept for a busy store


@dataclass(frozen=True, eq=False)
class Plan:
    case: Case
    operations: tuple[Operation, ...]
    summary: dict[str, Any]

    @property
    def plan_id(self) -> str:
        return str(self.summary["plan_id"])

    @cached_property
    def replayed(self) -> Replay:
        return replay(replace(self.case.problem, scenarios=()), self.operations)

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        return plan_tables(self.case, self.operations, self.replayed, self.summary)

    def require_valid(self) -> None:
        if self.replayed.violations:
            raise NoPlanError(f"The plan fails the replay: {self.replayed.violations[0].message}.")

    def noting(self, **entries: Any) -> Plan:
        return replace(self, summary={**self.summary, **entries})

    def to_json(self) -> str:
        operations = [astuple(op) for op in self.operations]
        document = {"format": FORMAT, "case": self.case.to_dict(), "summary": self.summary}
        return json.dumps({**document, "operations": operations}, allow_nan=False)

    @classmethod
    def from_json(cls, text: str) -> Plan:
        document = json.loads(text)
        if document["format"] > FORMAT:
            raise ValueError("a newer Batchline wrote it")
        operations = tuple(Operation(*row) for row in document["operations"])
        return cls(Case.from_dict(document["case"]), operations, document["summary"])


def figure(value: float) -> float:
    """Without the noise that adding up floating-point volumes leaves in the last digits."""
    return float(f"{value:.9g}") if abs(value) < 1e7 else round(float(value), 2)


def cost_summary(costs: Costs) -> dict[str, float]:
    figures = {
        "total_cost": costs.total,
        "pumping_cost": costs.pumping,
        "interface_cost": costs.interface,
        "inherited_interface_cost": costs.inherited,
        "backorder_cost": costs.backorder,
        "lateness_cost": costs.lateness,
        "backorder_volume": costs.backorder_volume,
        "late_volume": costs.late_volume,
    }
    return {name: figure(value) for name, value in figures.items()}


def _fixed_batches_left(solution: Solution) -> list[dict[str, Any]]:
    """The rows not yet started, after the rest of one that is under way."""
    problem = solution.problem
    pumped: dict[str, float] = {}
    opening = {batch.name for batch in problem.linefill}
    for op in solution.outcome.operations:
        if op.station == problem.stations[0].name and op.batch not in opening:
            pumped[op.batch] = pumped.get(op.batch, 0.0) + op.volume
    left: list[dict[str, Any]] = []
    for fixed, volume in zip(problem.fixed_batches, pumped.values(), strict=False):
        if fixed.volume and fixed.volume - volume > problem.tolerance:
            left.append(
                {"product": fixed.product, "volume": figure(fixed.volume - volume), "started": True}
            )
    return left + [
        {**asdict(fixed), "started": False} for fixed in problem.fixed_batches[len(pumped) :]
    ]


def to_plan(case: Case, solution: Solution, lineage: Mapping[str, Any]) -> Plan:
    outcome, options, now = solution.outcome, solution.options, dt.datetime.now(dt.UTC)
    summary = {
        "plan_id": f"{now:%Y%m%dT%H%M%S%f}-{secrets.token_hex(3)}",
        "created_at": now.isoformat(timespec="seconds"),
        "pipeline": case.name,
        "plan_date": case.date.isoformat(),
        "start_time": case.local_time(0).isoformat(),
        "status": solution.status,
        **cost_summary(solution.replay.costs),
        "expected_cost": figure(solution.expected_cost),
        "scenarios": len(case.problem.scenarios),
        "objective": figure(outcome.objective),
        "lower_bound": figure(solution.lower_bound),
        "gap": figure(solution.gap),
        "batch_limit": outcome.batch_limit,
        "stopped": outcome.stopped,
        "solve_seconds": round(solution.solve_seconds, 3),
        "kept_earlier_plan": outcome.kept,
        **asdict(count_handling(outcome.operations)),
        "shortfalls": [
            {**asdict(s), "short": figure(s.short), "late": figure(s.late)}
            for s in solution.shortfalls
        ],
        "fixed_batches_left": _fixed_batches_left(solution),
        "volume_unit": case.settings.volume_unit,
        "currency": case.settings.currency,
        "warnings": list(case.warnings),
        "options": asdict(options),
        "versions": {name: version(name) for name in ("batchline", "pyomo", "highspy")},
        "what_if": None,
        **lineage,
    }
    return Plan(case, outcome.operations, summary)

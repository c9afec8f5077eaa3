"""A whole plan as one JSON document: plan.json, and the plans that wait for a busy store."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

from batchline.data_contracts.case import Case
from batchline.data_contracts.plan import Plan
from batchline.data_contracts.summary import SimulationSummary, Summary
from batchline.data_contracts.upgrade import upgraded
from batchline.pipeline_model.problem.operations import Operation

FORMAT = 4


def to_json(plan: Plan) -> str:
    """Return a plan as one document."""
    document = {
        "format": FORMAT,
        "case": plan.case.to_dict(whole=True),
        "summary": plan.summary,
        "operations": [astuple(op) for op in plan.operations],
    }
    return json.dumps(document, allow_nan=False)


def plan_of(
    case: Mapping[str, Any], operations: tuple[Operation, ...], summary: Mapping[str, Any]
) -> Plan:
    """Return the plan whose case and summary are given as plain data."""
    kind = SimulationSummary if "days" in summary else Summary
    return Plan(Case.from_dict(case), operations, kind.model_validate(summary))


def from_json(text: str) -> Plan:
    """Return the plan in a document, or raise ValueError for one that a later release wrote."""
    document = json.loads(text)
    if document["format"] > FORMAT:
        raise ValueError("a newer Batchline wrote it")
    operations = tuple(Operation(*row) for row in document["operations"])
    case, summary = document["case"], document["summary"]
    if document["format"] < FORMAT:
        case, summary = upgraded(case, operations, summary)
    return plan_of(case, operations, summary)

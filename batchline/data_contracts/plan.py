"""A finished plan: its case, its operations and its summary. All else follows by replay."""

from __future__ import annotations

import json
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from batchline.data_contracts.case import Case
from batchline.data_contracts.outputs.from_plan import plan_tables
from batchline.data_contracts.outputs.holding import why_held
from batchline.pipeline_model.outcome import NoPlanError
from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.replay import Replay, replay

FORMAT = 3  # of plan.json and of the plans kept for a busy store


@dataclass(frozen=True, eq=False)
class Plan:
    """Make one with `solve`, or read one with `load_plan`."""

    case: Case
    operations: tuple[Operation, ...]
    summary: dict[str, Any]

    @property
    def plan_id(self) -> str:
        """Return an id that is unique, and that sorts by when the plan was made."""
        return str(self.summary["plan_id"])

    @cached_property
    def replayed(self) -> Replay:
        """Return the replay of the plan against the forecast."""
        return replay(replace(self.case.problem, scenarios=()), self.operations)

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the plan's tables by name, as in docs/store.md."""
        return plan_tables(self.case, self.operations, self.replayed, self.summary)

    def require_valid(self) -> None:
        """Raise NoPlanError if a rule is broken."""
        if self.replayed.violations:
            raise NoPlanError(f"The plan fails the replay: {self.replayed.violations[0].message}.")

    def noting(self, **entries: Any) -> Plan:
        """Return the same plan with more in its summary."""
        return replace(self, summary={**self.summary, **entries})

    def to_json(self) -> str:
        """Return the whole plan as one document."""
        operations = [astuple(op) for op in self.operations]
        document = {"format": FORMAT, "case": self.case.to_dict(), "summary": self.summary}
        return json.dumps({**document, "operations": operations}, allow_nan=False)

    @classmethod
    def from_json(cls, text: str) -> Plan:
        """Return the plan in a document, or raise ValueError for one that a later release wrote."""
        document = json.loads(text)
        if document["format"] > FORMAT:
            raise ValueError("a newer Batchline wrote it")
        operations = tuple(Operation(*row) for row in document["operations"])
        return cls(Case.from_dict(document["case"]), operations, document["summary"])


class PlanHeldError(Exception):
    """A plan has been stored as held, and is not current. It is `plan`."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.plan = plan

    def __str__(self) -> str:
        return (
            f"The plan is held, as {why_held(self.plan.summary)}. Plan the day again, with its "
            f"tables corrected if need be, or release this plan with "
            f"`batchline adopt {self.plan.plan_id}`."
        )

"""A finished plan: its case, its operations and its summary. All else follows by replay."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from batchline.data_contracts.case import Case
from batchline.data_contracts.outputs.from_plan import plan_tables
from batchline.data_contracts.outputs.holding import why_held
from batchline.data_contracts.outputs.meters import Reconciled, reconcile
from batchline.data_contracts.summary import Summary
from batchline.pipeline_model.outcome import NoPlanError
from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.replay import Replay, replay


@dataclass(frozen=True, eq=False)
class Plan:
    """Make one with `solve`, or read one with `load_plan`."""

    case: Case
    operations: tuple[Operation, ...]
    record: Summary

    @property
    def plan_id(self) -> str:
        """Return an id that is unique, and that sorts by when the plan was made."""
        return self.record.plan_id

    @cached_property
    def summary(self) -> dict[str, Any]:
        """Return the summary as plain data, just as `--json` prints it."""
        return self.record.model_dump(mode="json")

    @cached_property
    def replayed(self) -> Replay:
        """Return the replay of the plan against the forecast."""
        return replay(replace(self.case.problem, scenarios=()), self.operations)

    @cached_property
    def carried_out(self) -> Reconciled:
        """Return what was done: by the case's actuals where there are any, and else by the plan."""
        case = self.case
        hours = case.problem.hours
        if not case.actuals_between(case.start_hour, case.start_hour + hours):
            return Reconciled(self.operations)
        return reconcile(case, case.problem, self.operations, -case.start_hour, hours)

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the plan's tables by name, as in docs/store.md."""
        return plan_tables(self.case, self.operations, self.replayed, self.record)

    @property
    def is_by_a_person(self) -> bool:
        """Return whether the plan was adopted, or made from a time within its day."""
        return self.record.adopted or self.case.start_hour > 0

    def require_valid(self) -> None:
        """Raise NoPlanError if a rule is broken."""
        if self.replayed.violations:
            raise NoPlanError(f"The plan fails the replay: {self.replayed.violations[0].message}.")

    def require_fitting_meters(self) -> None:
        """Raise InputError if the case's actuals are further off than meter error explains."""
        _ = self.carried_out

    def noting(self, **changes: Any) -> Plan:
        """Return the same plan with some of its summary replaced."""
        return replace(self, record=self.record.replace(**changes))


class PlanHeldError(Exception):
    """A plan has been stored as held, and is not current. It is `plan`."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.plan = plan

    def __str__(self) -> str:
        return (
            f"The plan is held, as {why_held(self.plan.record)}. Plan the day again, with its "
            f"tables corrected if need be, or release this plan with "
            f"`batchline adopt {self.plan.plan_id}`."
        )

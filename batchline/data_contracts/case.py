"""A validated case, and its form as one JSON document."""

from __future__ import annotations

import datetime as dt
import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

from pydantic import Field

from batchline.data_contracts.definitions.settings import PROBLEM_SETTINGS, Settings
from batchline.data_contracts.findings import Finding
from batchline.data_contracts.inheritance import EarlierPlan, Inheritance, Lineage
from batchline.data_contracts.inputs.look_ahead import LookAhead
from batchline.data_contracts.inputs.nominations import Nomination
from batchline.data_contracts.model import Model, figure
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import SAME_HOUR, Operation
from batchline.pipeline_model.problem.units import Hours

AN_HOUR = dt.timedelta(hours=1)
ONE_DAY = dt.timedelta(days=1)
_SET_BY_THE_SEARCH = {"look_ahead_slots", "aims", "stock_values", "other_volume"}
_SET_BY_THE_SEARCH |= {"unfinished_list_cost", "is_list_whole"}


class Provenance(Model):
    """How a case was given. Two sets of files that mean the same case can differ in this."""

    warnings: tuple[str, ...] = ()
    has_days: bool = False  # the case has dated folders, or queries that take the date
    stated_settings: tuple[str, ...] = ()
    own_tables: tuple[str, ...] = ()  # those that are not files in the case's own folder
    names_batches: bool = True  # its own line fill names its batches
    time_columns: tuple[str, ...] = ()  # which columns of times are filled in
    actual_rows: tuple[tuple[str, int], ...] = ()  # the file and the row of each of the actuals
    # By name, the segregated batches whose volume is a fault, unless an earlier day has begun them.
    unpumpable: dict[str, Finding] = Field(default_factory=dict)


class Case(Model):
    """One pipeline on one date. Make it with `load_case`."""

    settings: Settings
    date: dt.date
    problem: Problem
    ahead: Annotated[LookAhead | None, Field(alias="look_ahead")] = None
    nominations: tuple[Nomination, ...] = ()
    actuals: tuple[Operation, ...] = ()  # in hours from the day's start. A batch may be "".
    start_hour: Hours = 0.0  # of the day, for a plan that is made within it
    done: tuple[Operation, ...] = ()  # in the day before that hour
    planned: tuple[Operation, ...] = ()  # and what was to be done then
    provenance: Provenance = Provenance()
    inheritance: Inheritance | None = None  # it is set when the case is opened

    @property
    def name(self) -> str:
        """Return the pipeline's key in the store."""
        return self.settings.name

    @property
    def warnings(self) -> tuple[str, ...]:
        """Return what is doubtful in the case, though not wrong."""
        return self.provenance.warnings

    @property
    def has_days(self) -> bool:
        """Return whether the case is run day after day."""
        return self.provenance.has_days

    @property
    def lineage(self) -> Lineage:
        """Return where a plan of this case comes from."""
        return self.inheritance.lineage if self.inheritance else Lineage()

    @property
    def earlier(self) -> EarlierPlan | None:
        """Return what is left of the plan that was in force, if there was one."""
        return self.inheritance.earlier if self.inheritance else None

    @property
    def has_own_list(self) -> bool:
        """Return whether `fixed_batches` is the day's own, and does not go on from yesterday."""
        return "fixed_batches" in self.provenance.own_tables

    @property
    def needs_plan_before(self) -> bool:
        """Return whether the day takes its line fill from the plan before, or what that hides."""
        problem = self.problem
        return self.has_days and bool(
            not problem.linefill
            or self.settings.frozen_hours
            or self.settings.batch_names
            or any(row.origin for row in self.nominations)
            or any(op.start_hour < 0 for op in self.actuals)
            or (problem.fixed_batches and not self.has_own_list)
            or any(tank.settling for tank in problem.tanks)
            or any(interface.volume for interface in problem.interfaces)
            or any(station.min_parcel for station in problem.stations)
        )

    @property
    def start(self) -> dt.datetime:
        """Return hour 0, in UTC."""
        return self.settings.start_of(self.date) + dt.timedelta(hours=self.start_hour)

    @property
    def day_hours(self) -> float:
        """Return the hours from hour 0 until the next date starts."""
        return (self.settings.start_of(self.date + ONE_DAY) - self.start) / AN_HOUR

    @property
    def longer_problem(self) -> Problem:
        """Return the problem with its look-ahead, if it has one."""
        return self.ahead.extend(self.problem) if self.ahead else self.problem

    def local_time(self, hour: float) -> dt.datetime:
        """Return what the clocks show so many hours from the start."""
        moment = self.start + dt.timedelta(seconds=round(hour * 3600))
        return moment.astimezone(self.settings.zone)

    def with_problem(self, **changes: Any) -> Case:
        """Return the same case with some of its problem replaced."""
        return self.replace(problem=replace(self.problem, **changes))

    def inheriting(self, **changes: Any) -> Case:
        """Return the same case, opened, with some of its inheritance replaced."""
        return self.replace(inheritance=(self.inheritance or Inheritance()).replace(**changes))

    def with_warnings(self, *warnings: str) -> Case:
        """Return the same case with more warnings."""
        return self.replace(provenance=self.provenance.replace(warnings=self.warnings + warnings))

    def with_actuals(self, *parts: tuple[Case, float, float]) -> Case:
        """Return the same case with other actuals: those of each case between two hours."""
        actuals = []
        rows = []
        for case, start, end in parts:
            for op, row in zip(case.actuals, case.provenance.actual_rows, strict=True):
                first = max(op.start_hour, start)
                last = min(op.end_hour, end)
                if last - first > SAME_HOUR:
                    actuals.append(op.timed(first, last, figure(op.rate * (last - first))))
                    rows.append(row)
        provenance = self.provenance.replace(actual_rows=tuple(rows))
        return self.replace(actuals=tuple(actuals), provenance=provenance)

    def actuals_between(self, start: float, end: float) -> tuple[Operation, ...]:
        """Return what was metered between two hours of the day."""
        return self.with_actuals((self, start, end)).actuals

    def to_dict(self, *, whole: bool = False, defaults: bool = True) -> dict[str, Any]:
        """Return the case as understood: times in hours after snapping, and null for no limit.

        The `whole` case, which is what is stored, also has its provenance and its inheritance.
        Without `defaults`, each field that has its default value is left out.
        """
        left_out: dict[str, Any] = {"problem": PROBLEM_SETTINGS | _SET_BY_THE_SEARCH}
        if not whole:
            left_out |= {"provenance": True, "inheritance": True}
        text = self.model_dump_json(
            by_alias=True,
            exclude=left_out,
            exclude_defaults=not defaults,
            context=self.problem.slot_hours,
        )
        document: dict[str, Any] = json.loads(text)
        tables: dict[str, Any] = document.pop("problem")
        return {"settings": document["settings"], "date": document["date"]} | tables | document

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> Case:
        """Return the case that `to_dict` gave this form."""
        settings = document["settings"]
        nested = {**document, "problem": {**settings, **document}}
        return cls.model_validate(nested, context=settings["slot_hours"])

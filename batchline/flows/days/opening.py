"""How a day opens on the plan before it: its line fill, its history, and the planner's list."""

from __future__ import annotations

import datetime as dt
import hashlib
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

from batchline.data_contracts.case import Case
from batchline.data_contracts.outputs.ledger import plan_ledger, since, under_way
from batchline.data_contracts.plan import Plan
from batchline.flows.days.meters import Reconciled, reconcile
from batchline.pipeline_model.problem import FixedBatch, OpeningBatch, Problem
from batchline.pipeline_model.problem.operations import Operation, window
from batchline.pipeline_model.replay.carry import Carried
from batchline.pipeline_model.replay.drift import drift, matched

AN_HOUR = dt.timedelta(hours=1)


def list_place(rows: tuple[FixedBatch, ...], started: int = 0) -> dict[str, Any]:
    """Return which list a day goes on in, and how many of its rows earlier days started."""
    return {
        "list": hashlib.sha256(repr(rows).encode()).hexdigest()[:16],
        "started": started,
        "used": True,
    }


def _shape(problem: Problem) -> dict[str | None, float]:
    return {line: problem.network.length(line) for line in problem.network.lines}


def _wall_clock(case: Case) -> dt.datetime:
    return case.local_time(0).replace(tzinfo=None)


def inherits(case: Case) -> bool:
    """Return whether a day needs the plan before it, for its line fill or for what that hides."""
    problem = case.problem
    return bool(
        not problem.linefill
        or case.settings.frozen_hours
        or case.settings.batch_names
        or case.actuals
        or (problem.fixed_batches and not case.own_list)
        or any(tank.settling for tank in problem.tanks)
        or any(interface.volume for interface in problem.interfaces)
        or any(station.min_parcel for station in problem.stations)
    )


class Handover:
    """From the latest earlier plan to a later day."""

    def __init__(self, previous: Plan, case: Case) -> None:
        self.previous = previous
        self.case = case
        self.hour = (case.start - previous.case.start) / AN_HOUR

    @cached_property
    def obstacle(self) -> str | None:
        """Return why the line cannot be carried, if it cannot."""
        before = self.previous.case.problem
        now = self.case.problem
        latest = f"The latest earlier plan, of {self.previous.case.date},"
        # When the clocks go back, the line stands in the extra hour.
        by_the_clock = (_wall_clock(self.case) - _wall_clock(self.previous.case)) / AN_HOUR
        if min(self.hour, by_the_clock) > before.hours + 1e-9:
            return f"{latest} ends before this day starts."
        old = _shape(before)
        new = _shape(now)
        if list(old) != list(new) or any(
            abs(old[line] - new[line]) > now.tolerance for line in old
        ):
            return f"{latest} is for a line of another volume."
        if not set(before.product) <= set(now.product):
            return f"{latest} has a product that is no longer in the products table."
        return None

    @cached_property
    def metered(self) -> tuple[Operation, ...]:
        """Return the case's actuals in the earlier plan's hours."""
        return window(self.case.actuals, -self.hour, 0.0)

    @cached_property
    def _done(self) -> Reconciled:
        planned = self.previous.operations
        if not self.metered:
            return Reconciled(planned, [], is_metered=False)
        return reconcile(self.case, self.previous.case.problem, planned, self.hour, self.hour)

    @cached_property
    def _carried(self) -> Carried:
        return Carried(self.previous.case.problem, self._done.operations, self.hour)

    def notes(self) -> dict[str, Any]:
        """Return what the day's summary says of the time before it."""
        if self.obstacle:
            return {"drift": []}
        notes = {
            "drift": self._drift() if self.case.problem.linefill else [],
            "under_way": under_way(self._carried),
        }
        if not self.metered:
            return notes
        ledger = plan_ledger(self.previous, self.hour, self._done.operations)
        return notes | {
            "before_start": since(ledger, self.previous.case.date),
            "meter_differences": self._done.differences,
        }

    @property
    def forecast(self) -> tuple[OpeningBatch, ...]:
        """Return the line at the day's start by the earlier plan, or nothing."""
        return () if self.obstacle else self._carried.linefill

    @property
    def hours_left(self) -> float:
        """Return the hours that are left of the earlier plan."""
        return max(self.previous.case.problem.hours - self.hour, 0.0)

    @property
    def operations_left(self) -> tuple[Operation, ...]:
        """Return the earlier plan from the day's start, unless it names a lost station."""
        problem = self.case.longer_problem
        left = window(self.previous.operations, self.hour, self.hour + problem.hours)
        return left if all(op.station in problem.station_index for op in left) else ()

    def _measured_fill(self) -> tuple[OpeningBatch, ...]:
        """Return the day's own line fill, with the forecast batches' names and history."""
        return matched(
            self.case.problem.linefill, self.forecast, rename=not self.case.names_batches
        )

    def _drift(self) -> list[dict[str, Any]]:
        return [
            asdict(row)
            for row in drift(self._measured_fill(), self.forecast, self.case.problem.tolerance)
        ]

    def going_on(self) -> tuple[Case, dict[str, Any]]:
        """Return the case as it goes on from the earlier plan, and its place in the list."""
        before = self.previous.case.problem
        problem = self.case.problem
        place = dict(self.previous.summary.get("fixed_list") or list_place(before.fixed_batches))
        goes_on = place["used"] and not self.case.own_list
        if place["used"]:
            place["started"] += len(before.fixed_batches) - len(self._carried.list_left.rows)
        place["used"] = not self.case.own_list
        rows = problem.fixed_batches
        if not self.case.own_list:
            if place["list"] != list_place(rows)["list"]:  # the case's list has been changed
                place = list_place(rows)
                goes_on = False
            rows = rows[place["started"] :]
        linefill = self._measured_fill() if problem.linefill else self.forecast
        problem = replace(problem, linefill=linefill, fixed_batches=rows)
        history = self._carried.history(problem, same_list=goes_on)
        return replace(self.case, problem=replace(problem, history=history)), place

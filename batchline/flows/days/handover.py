"""How a day opens on the plan before it: its line fill, its history, and the scheduler's list."""

from __future__ import annotations

import datetime as dt
import hashlib
from dataclasses import replace
from functools import cached_property

from batchline.data_contracts.case import AN_HOUR, Case
from batchline.data_contracts.inheritance import EarlierPlan, Lineage, ListPlace, UnderWay
from batchline.data_contracts.inputs.nominated import (
    real_linefill,
    with_nominations,
    without_nominations,
)
from batchline.data_contracts.outputs.allocation import nominations_at
from batchline.data_contracts.outputs.ledger import plan_ledger, since, under_way
from batchline.data_contracts.outputs.meters import Reconciled, reconcile
from batchline.data_contracts.plan import Plan
from batchline.flows.days.carried_nominations import CarriedNominations
from batchline.pipeline_model.problem import FixedBatch, OpeningBatch, Problem
from batchline.pipeline_model.problem.operations import window
from batchline.pipeline_model.replay.carry import Carried, rows_after
from batchline.pipeline_model.replay.drift import Drift, drift, matched


def start_of_list(rows: tuple[FixedBatch, ...]) -> ListPlace:
    """Return the place before the first row of a list of fixed batches."""
    return ListPlace(list=hashlib.sha256(repr(rows).encode()).hexdigest()[:16])


def other_stations(before: Problem, now: Problem) -> list[str]:
    """Return the stations that only one of two problems has, or that lie elsewhere in each."""
    old, new = ({s.name: s for s in problem.stations} for problem in (before, now))
    return [
        name
        for name in old | new
        if name not in old.keys() & new.keys()
        or old[name].line != new[name].line
        or abs(old[name].position - new[name].position) > now.tolerance
    ]


def _wall_clock(case: Case) -> dt.datetime:
    return case.local_time(0).replace(tzinfo=None)


class Handover:
    """From the latest earlier plan to a later day."""

    def __init__(self, previous: Plan, case: Case) -> None:
        self.previous = previous
        self.case = without_nominations(case)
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
        if others := other_stations(before, now):
            return (
                f"{latest} is for a line whose stations differ: {', '.join(others[:10])}. If this "
                "is another pipeline, give it a name of its own in pipeline.toml. If the line was "
                "rebuilt, its first day needs a measured line fill."
            )
        if not {product.name for product in before.real_products} <= set(now.product):
            return f"{latest} has a product that is no longer in the products table."
        return None

    @cached_property
    def _has_meters(self) -> bool:
        """Return whether the case's own actuals cover some of the earlier plan's hours."""
        return bool(self.case.actuals_between(-self.hour, 0.0))

    @cached_property
    def _done(self) -> Reconciled:
        """Return what was done. This day's actuals win over those of the earlier plan's day."""
        known = self.previous.carried_out
        if not self._has_meters:
            return known
        problem = self.previous.case.problem
        done = reconcile(self.case, problem, known.operations, self.hour, self.hour)
        return replace(done, metered_until=max(done.metered_until, known.metered_until))

    @cached_property
    def _carried(self) -> Carried:
        return Carried(self.previous.case.problem, self._done.operations, self.hour)

    @cached_property
    def _forecast(self) -> tuple[OpeningBatch, ...]:
        return real_linefill(self.previous.case.problem, self._carried.linefill)

    @cached_property
    def _linefill(self) -> tuple[OpeningBatch, ...]:
        """Return the forecast, or the day's own line fill with the forecast's names and history."""
        measured = self.case.problem.linefill
        rename = not self.case.provenance.names_batches
        return matched(measured, self._forecast, rename=rename) if measured else self._forecast

    @cached_property
    def drift(self) -> tuple[Drift, ...]:
        """Return how the day's own line fill differs from the forecast."""
        return tuple(drift(self._linefill, self._forecast, self.case.problem.tolerance))

    @cached_property
    def under_way(self) -> UnderWay:
        """Return what is running as the day starts."""
        return under_way(self._carried)

    def _place_in_list(self) -> tuple[ListPlace, bool]:
        """Return the day's place in the case's list, and whether the line goes on in that list."""
        before = self.previous.case.problem
        place = self.previous.record.fixed_list or start_of_list(before.fixed_batches)
        was_used = place.used
        started = self._carried.list_left.started if was_used else 0
        place = place.replace(started=place.started + started, used=not self.case.has_own_list)
        new_list = start_of_list(self.case.problem.fixed_batches)
        if place.used and place.list != new_list.list:  # the case's list has been changed
            return new_list, False
        return place, was_used and place.used

    def _lineage(self, place: ListPlace) -> Lineage:
        previous = self.previous
        lineage = Lineage(
            carried_from=None if self.case.problem.linefill else previous.plan_id,
            inherited_from=previous.plan_id if self.case.needs_plan_before else None,
            drift=self.drift,
            fixed_list=place,
            next_batch_number=previous.record.next_batch_number,
            under_way=self.under_way,
        )
        if not self._has_meters:
            return lineage
        ledger = since(plan_ledger(previous, self._done, self.hour), previous.case.date)
        return lineage.replace(before_start=ledger, meter_differences=self._done.differences)

    def _earlier_plan(self) -> EarlierPlan:
        end = self.hour + self.case.longer_problem.hours
        return EarlierPlan(
            plan_id=self.previous.plan_id,
            operations=window(self.previous.operations, self.hour, end),
            hours=max(self.previous.case.problem.hours - self.hour, 0.0),
            frozen_hours=self.case.settings.frozen_hours,
            has_drifted=bool(self.drift or self._done.metered_until),
        )

    def going_on(self) -> Case:
        """Return the case as it goes on from the earlier plan. There must be no obstacle."""
        place, is_same_list = self._place_in_list()
        rows = rows_after(self.case.problem, place.started if place.used else 0)
        case = self.case.with_problem(linefill=self._linefill, fixed_batches=rows)
        before = self.previous.case
        moved_on = nominations_at(before, self._done.operations, self.hour)
        carried = CarriedNominations(case, moved_on, before.start_hour + self.hour)
        case = case.replace(nominations=carried.rows).with_warnings(*carried.warnings)
        case = with_nominations(case)
        case = case.with_problem(
            history=self._carried.history(case.problem, same_list=is_same_list)
        )
        return case.inheriting(lineage=self._lineage(place), earlier=self._earlier_plan())

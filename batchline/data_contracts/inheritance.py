"""What a day inherits from the time before its start.

A case holds all of this once it has been opened, and it is stored with the plan. So a stored case
can be solved again with neither its files nor any other plan.
"""

from __future__ import annotations

import datetime as dt

from pydantic import Field

from batchline.data_contracts.model import Model, VolumeFigure
from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.problem.units import Hours, Money, Volume
from batchline.pipeline_model.replay.drift import Drift


class ListPlace(Model):
    """How far the line has come in the case's `fixed_batches`."""

    list: str  # a hash of the list
    started: int = 0  # the rows that earlier days have started
    used: bool = True  # it is false on a day that has a list of its own


class UnderWay(Model):
    """What is running as a plan starts. To go on with it is no new work."""

    deliveries: tuple[tuple[str, str], ...]  # a depot and a batch
    segments: tuple[int, ...]


class MeterDifference(Model):
    """A row of `actuals` whose volume had to be changed so that the line balances."""

    row: int
    station: str
    action: str
    product: str
    metered: VolumeFigure
    reconciled: VolumeFigure


class DayCosts(Model):
    """The costs and the service of one day, or of a part of it."""

    day: dt.date
    metered: bool
    total_cost: Money
    pumping_cost: Money
    energy_cost: Money
    interface_cost: Money
    work_cost: Money
    lateness_cost: Money
    overflow_cost: Money
    safety_cost: Money
    surplus_cost: Money
    lifting_cost: Money
    pumped_volume: Volume
    ordered_volume: Volume
    late_volume: Volume


class DayVolume(Model):
    """What one station moved of one product in one day, or in a part of it."""

    day: dt.date
    station: str
    action: str
    product: str
    planned_volume: Volume = 0.0
    done_volume: Volume = 0.0  # by the meters where there are any, and by the plan elsewhere


class ShipperVolume(Model):
    """One line of a shipper's account for a day. `action` says which of four kinds it is.

    It is a ticket (`inject` or `deliver`), what falls due at a depot (`order`), or what the shipper
    has in the line as the day ends (`in_line`). Only a ticket has a batch and local times.
    """

    day: dt.date
    shipper: str
    action: str
    station: str | None
    product: str
    volume: Volume
    batch: str | None = None
    start_time: dt.datetime | None = None
    end_time: dt.datetime | None = None


class Ledger(Model):
    """Costs and volumes by day."""

    daily_costs: tuple[DayCosts, ...] = ()
    daily_volumes: tuple[DayVolume, ...] = ()
    shipper_volumes: tuple[ShipperVolume, ...] = ()


class Lineage(Model):
    """Where a plan comes from. These fields are part of its summary."""

    what_if: str | None = None
    """The setting that a sweep changed. Such a plan is never current."""
    carried_from: str | None = None
    """The plan that its opening line fill was carried from."""
    inherited_from: str | None = None
    """The plan that it took anything from, be that the line fill or only the frozen hours."""
    drift: tuple[Drift, ...] = ()
    """How a measured line fill differs from the earlier plan's forecast."""
    fixed_list: ListPlace | None = None
    """How many rows of the case's `fixed_batches` the days before it have started."""
    next_batch_number: int = 1
    """The next number for the pattern in `batch_names`."""
    under_way: UnderWay | None = None
    """The deliveries and the segments that are running as it starts."""
    before_start: Ledger | None = None
    """The costs and volumes of hours before its start, if it knows more of them than the plan
    before it did."""
    has_actuals: bool = False
    """Whether `actuals` cover some of its date."""
    meter_differences: tuple[MeterDifference, ...] = ()
    """Each metered volume that was changed so that the line balances."""


class EarlierPlan(Model):
    """What is left of the plan that was in force. Its hours are counted from the new start."""

    plan_id: str
    operations: tuple[Operation, ...]
    hours: Hours  # how far it reaches
    frozen_hours: Hours
    has_drifted: bool  # the line is not quite where these operations have it


class Inheritance(Model):
    """All that opening a case has added to what its files say."""

    lineage: Lineage = Lineage()
    earlier: EarlierPlan | None = None
    digests: dict[str, str | None] = Field(
        default_factory=dict
    )  # of the day's tables. See `fingerprint.py`.

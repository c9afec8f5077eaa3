"""A plan's summary: what `--json` prints, and what the store keeps beside the operations."""

from __future__ import annotations

import datetime as dt
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from batchline.data_contracts.inheritance import Lineage
from batchline.data_contracts.model import FractionFigure, Model, MoneyFigure, VolumeFigure, figure
from batchline.pipeline_model.outcome import Shortfall, SolveOptions
from batchline.pipeline_model.problem.units import Fraction, Hours, Seconds, Unit

HeldBecause = Literal["max_missed", "avoidable", "failed", "interrupted"]


class BrokenRule(Model):
    """One place and time at which a schedule breaks a rule."""

    rule: int
    check: str
    hour: Hours
    station: str
    amount: VolumeFigure
    message: str
    rows: tuple[int, ...] = ()  # of the file that the schedule was read from


class Fulfilment(Model):
    """What one depot has ordered of one product, and what it gets."""

    station: str
    product: str
    ordered: VolumeFigure
    delivered: VolumeFigure
    short: VolumeFigure
    share_cut: FractionFigure
    segregated: str | None = None  # the batch's name, if the row is for a segregated one


class Cover(Model):
    """For how many days one tank's stock would last, when it is at its lowest."""

    station: str
    product: str
    lowest: float


class FixedBatchLeft(Model):
    """A row of `fixed_batches` that the plan does not finish."""

    product: str
    volume: VolumeFigure | None
    started: bool


class Change(Model):
    """How all that one station does with one batch differs between two schedules."""

    change: str
    station: str
    action: str
    batch: str
    product: str
    start_hour: Hours
    end_hour: Hours
    shift_hours: Hours | None = None  # these three are None if only one schedule has the batch
    end_shift_hours: Hours | None = None
    pause_hours: Hours | None = None
    volume_before: VolumeFigure
    volume_after: VolumeFigure


class Changes(Model):
    """How a plan differs from the one before it, in the hours that both cover."""

    since: str  # that plan's id
    hours: Hours
    moved: FractionFigure
    batches: tuple[Change, ...]
    deliveries: tuple[Change, ...]


class CostSummary(Model):
    """The costs of a schedule, as its replay finds them."""

    total_cost: MoneyFigure
    """All [costs](rules.md#costs) together."""
    pumping_cost: MoneyFigure
    """The volume that is injected, times its cost."""
    interface_cost: MoneyFigure
    """The cost of every pair of batches that touches."""
    inherited_interface_cost: MoneyFigure
    """The part of the interface cost that is already in the opening line fill."""
    backorder_cost: MoneyFigure
    """The cost of what is owed at the horizon's end."""
    lateness_cost: MoneyFigure
    """The cost of what is owed before the horizon's end."""
    work_cost: MoneyFigure
    """The cost of deliveries, restarts and changes of a pump's rate."""
    overflow_cost: MoneyFigure
    """The cost of what the sources' tanks have no room for."""
    end_stock_cost: MoneyFigure
    """The cost of tanks that end below their end stock."""
    energy_cost: MoneyFigure
    """The cost of the power that the segments use."""
    safety_cost: MoneyFigure
    """The cost of tanks that are below their safety stock."""
    surplus_cost: MoneyFigure
    """The cost of what depots without tanks get beyond their orders."""
    lifting_cost: MoneyFigure
    """The cost of what has not been lifted by its `lift_by`."""
    energy_kwh: Annotated[float, Unit.KWH, AfterValidator(figure)]
    """The energy that the segments use."""
    pumped_volume: VolumeFigure
    """What all sources pump."""
    backorder_volume: VolumeFigure
    """What is owed at the horizon's end."""
    late_volume: VolumeFigure
    """The most that is owed before the horizon's end, summed over depots and products."""
    surplus_volume: VolumeFigure | None
    """What depots without tanks get beyond their orders."""
    transmix_volume: VolumeFigure
    """The mixed product that is cut out at depots."""
    deliveries: int
    """The unbroken times in which a depot draws one batch."""
    restarts: int
    """How often a segment that stood starts to move."""


class CheckSummary(CostSummary):
    """What `check` says of a schedule."""

    ordered_volume: VolumeFigure
    """All orders that are due within the horizon."""
    missed_share: FractionFigure
    """The share of the orders that is short or late."""
    volume_unit: str
    """The unit of every volume."""
    currency: str | None
    """The label of every cost."""
    valid: bool = True
    """Whether the schedule keeps every rule. A plan always does."""
    violations: tuple[BrokenRule, ...] = ()
    """Each rule that is broken, with the hour, the station and the amount."""


class Identity(Model):
    """Which plan this is."""

    plan_id: str
    """The plan's id. It is unique, and sorts by when the plan was made."""
    created_at: str
    """When the plan was made, in UTC."""
    pipeline: str
    """The pipeline's name."""
    plan_date: dt.date
    """The date that the plan is for."""
    start_time: str
    """The plan's hour 0, as a local time with its offset."""


class Summary(Lineage, CheckSummary, Identity):
    """What is known of a plan. The defaults are those of a schedule that no search has made."""

    status: str
    """`optimal` if the plan is proven within the gap that was asked for, else `feasible`."""
    held: bool = False
    """Whether the plan is [held](runbook.md#held-plans), and so is current only if adopted."""
    held_because: HeldBecause | None = None
    """Why the plan is held."""
    adopted: bool = False
    """Whether a person has made the plan current. A backfill then leaves it alone."""
    warnings: tuple[str, ...]
    """What is doubtful in the input, or has not gone as it should."""
    cautions: tuple[str, ...] = ()
    """Why the cost may flatter: tanks that end drained, or tariffs without `power`."""
    shortfalls: tuple[Shortfall, ...]
    """Each depot and product that is short or late, and [why](rules.md#why-something-is-short)."""
    fulfilment: tuple[Fulfilment, ...]
    """For each depot and product, what is ordered and delivered, and the share that is cut."""
    days_of_cover: tuple[Cover, ...]
    """Each tank's lowest days of cover."""
    fixed_batches_left: tuple[FixedBatchLeft, ...]
    """What remains of the scheduler's own list of batches. For a list that repeats, that is its
    next full round."""
    pump_starts: int
    """How often a source starts."""
    pump_stops: int
    """How often a source stops."""
    rate_changes: int
    """How often a running source changes its rate."""
    valve_changes: int
    """How often a delivery is opened, closed or switched, or a source changes its batch."""
    changes: Changes | None = None
    """The batches and deliveries that were added, dropped, resized, interrupted or moved since the
    plan before."""
    repairs: tuple[Change, ...] | None = None
    """What `repair` had to change."""

    before_repair: CheckSummary | None = None
    """What `check` says of the schedule that `repair` was given. A bare list has no costs."""
    lower_bound: MoneyFigure
    """No valid schedule costs less."""
    gap: FractionFigure
    """(cost - bound) / cost."""
    batch_limit: str | None = None
    """The limit on new batches that `batch_limit_bound` assumes, if there is one."""
    batch_limit_bound: MoneyFigure | None = None
    """No schedule within `batch_limit` costs less."""
    look_ahead_cost: MoneyFigure | None = None
    """With a look-ahead, the cost of the longer plan. The bound and the gap then refer to it."""
    objective: MoneyFigure
    """The model's own cost for the plan."""
    objective_parts: dict[str, MoneyFigure] = Field(default_factory=dict)
    """The terms of [what the search has minimised](objective.md)."""
    scenarios: int
    """How many demand scenarios the plan is hedged over."""
    expected_cost: MoneyFigure
    """The mean cost over those scenarios. Without any, it is the total cost."""
    stopped: str = "given"
    """[Why the search ended](commands.md#how-long-a-search-takes), or `given` if there was none."""
    solve_seconds: Seconds = 0.0
    """The wall time from a validated case to a replayed plan."""
    kept_earlier_plan: bool = False
    """Whether the plan is just what was left of the plan before it."""
    frozen_hours: Hours = 0.0
    """The hours in which the plan before it had to stay as it was, and did."""
    options: SolveOptions = SolveOptions()
    """The options of the search."""
    stated_options: tuple[str, ...] = ()
    """Those of the options that differed from their defaults."""
    fingerprint: str = ""
    """A hash of the tables, settings and options that were stated."""
    versions: dict[str, str]
    """The versions of Batchline and of its solvers."""

    @property
    def is_held(self) -> bool:
        """Return whether the plan was held, and nobody has released it."""
        return self.held and not self.adopted

    @property
    def is_finished(self) -> bool:
        """Return whether its search came to an end of its own."""
        return self.stopped not in ("interrupted", "failed")


class SimulationSummary(Summary):
    """The summary of simulated days, once they are joined. docs/what-if.md describes its keys."""

    days: tuple[dict[str, Any], ...]
    moved: FractionFigure
    spread: Fraction
    against: dict[str, Any] | None = None
    seeds: dict[str, Any] | None = None

"""What a replay finds."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.replay.energy import Meter

Totals = dict[tuple[str, str], Floats]  # by station and product, up to each slot boundary


@dataclass(frozen=True)
class Violation:
    """One broken rule."""

    rule: int  # its number in docs/rules.md
    check: str
    hour: float
    station: str
    amount: float
    message: str


@dataclass(frozen=True)
class Costs:
    """A schedule's costs, and the volumes and counts behind them."""

    pumping: float
    interface: float
    inherited: float  # the part of `interface` already in the opening line fill
    backorder: float
    lateness: float
    work: float
    overflow: float
    end_stock: float
    energy: float
    safety: float
    surplus: float
    lifting: float
    energy_kwh: float
    pumped_volume: float
    backorder_volume: float
    late_volume: float  # the most owed at any earlier slot's end, summed over accounts
    surplus_volume: float
    transmix_volume: float
    deliveries: int
    restarts: int

    @property
    def service(self) -> float:
        """Return the part that depends on demand."""
        return self.backorder + self.lateness + self.end_stock + self.safety

    @property
    def total(self) -> float:
        """Return all costs together."""
        running = self.pumping + self.energy + self.interface + self.work
        return running + self.overflow + self.surplus + self.lifting + self.service


@dataclass(frozen=True)
class Contact:
    """Two batches that touch in a line, and where they first did. Inherited: no station."""

    leading: str
    trailing: str
    hour: float
    station: str | None
    cost: float
    line: str | None = None


@dataclass(frozen=True)
class Passage:
    """A batch at a station's inlet. It has no departure if some is still upstream at the end."""

    station: str
    batch: str
    arrival_hour: float
    departure_hour: float | None


@dataclass(frozen=True)
class Stretch:
    """Where one batch lies in one line."""

    batch: str
    start_position: float
    end_position: float
    line: str | None = None


@dataclass(slots=True)
class SegmentRun:
    """An unbroken time in which a segment moves."""

    segment: int
    start: float
    end: float
    volume: float


@dataclass(frozen=True)
class Delivery:
    """An unbroken time in which a depot draws one batch."""

    station: str
    batch: str
    start_hour: float
    end_hour: float


def by_batch() -> dict[str, float]:
    """Return volumes that start at 0."""
    return defaultdict(float)


@dataclass
class SlotRecord:
    """What one station did in one slot, by batch."""

    injected: dict[str, float] = field(default_factory=by_batch)
    delivered: dict[str, float] = field(default_factory=by_batch)
    passed: dict[str, float] = field(default_factory=by_batch)
    diverted: dict[str, dict[str, float]] = field(default_factory=dict)  # by branch
    pumping_hours: float = 0.0


@dataclass(frozen=True, eq=False)
class Replay:
    """The verdict on a schedule, and how it moved the line."""

    violations: tuple[Violation, ...]
    costs: Costs
    products: dict[str, str]  # of each batch
    contacts: tuple[Contact, ...]
    passages: tuple[Passage, ...]
    linefills: dict[float, tuple[Stretch, ...]]  # by hour: slot boundaries, and changes if asked
    slot_linefills: tuple[tuple[Stretch, ...], ...]  # by slot boundary
    injected: Totals
    delivered: Totals  # into tanks, so without transmix, and at a farm from all its depots
    drawn: Totals  # from a farm's tanks, by all its sources
    transmix: Totals
    records: list[list[SlotRecord]]  # by slot and station
    entered: list[dict[str, float]]  # by segment and batch, in order, opening volumes included
    started_in: dict[str, int]  # the segment into which each new batch was started
    unbuffered: list[set[str]]  # by segment: products ahead of its last batch, if that is no buffer
    still_mixed: dict[str, float]  # by station: the rest of an interface that has reached it
    open_parcels: dict[str, float]  # by depot: what it has of the batch arriving
    meters: tuple[Meter, ...]
    deliveries: tuple[Delivery, ...]
    rate_changes: tuple[float, ...]  # the hours of those that cost rate_change_cost
    runs: tuple[SegmentRun, ...]

    @property
    def valid(self) -> bool:
        """Return whether no rule is broken."""
        return not self.violations

"""What a replay finds."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field

from batchline.pipeline_model.accounts import Floats


@dataclass(frozen=True)
class Violation:
    rule: int  # its number in docs/rules.md
    check: str
    hour: float
    station: str
    amount: float
    message: str


@dataclass(frozen=True)
class Costs:
    pumping: float
    interface: float
    inherited: float  # the part of `interface` already in the opening line fill
    backorder: float
    lateness: float
    backorder_volume: float
    late_volume: float  # the most owed at any earlier slot's end, summed over accounts

    @property
    def total(self) -> float:
        return self.pumping + self.interface + self.backorder + self.lateness


@dataclass(frozen=True)
class Contact:
    """Two batches that touch, and where they first did. Inherited ones have no station."""

    leading: str
    trailing: str
    hour: float
    station: str | None
    cost: float


@dataclass(frozen=True)
class Passage:
    """A batch at a station's inlet. It has no departure if some is still upstream at the end."""

    station: str
    batch: str
    arrival_hour: float
    departure_hour: float | None


@dataclass(frozen=True)
class Stretch:
    """Where one batch lies in the line."""

    batch: str
    start_position: float
    end_position: float


def by_batch() -> dict[str, float]:
    return defaultdict(float)


@dataclass
class SlotRecord:
    """What one station did in one slot, by batch."""

    injected: dict[str, float] = field(default_factory=by_batch)
    delivered: dict[str, float] = field(default_factory=by_batch)
    passed: dict[str, float] = field(default_factory=by_batch)
    pumping_hours: float = 0.0


@dataclass(frozen=True, eq=False)
class Replay:
    violations: tuple[Violation, ...]
    costs: Costs
    products: dict[str, str]  # of each batch
    contacts: tuple[Contact, ...]
    passages: tuple[Passage, ...]
    linefills: dict[float, tuple[Stretch, ...]]  # by hour, at every change and slot boundary
    slot_linefills: tuple[tuple[Stretch, ...], ...]  # by slot boundary
    delivered: dict[tuple[str, str], Floats]  # by station and product, up to each slot boundary
    records: list[list[SlotRecord]]  # by slot and station

    def moved(self, start: int, end: int) -> dict[tuple[str, int, str], float]:
        """The volumes between two slot boundaries, by action, station number and batch."""
        volumes: dict[tuple[str, int, str], float] = defaultdict(float)
        for records in self.records[start:end]:
            for k, record in enumerate(records):
                actions = {
                    "inject": record.injected,
                    "deliver": record.delivered,
                    "pass": record.passed,
                }
                for action, batches in actions.items():
                    for batch, volume in batches.items():
                        volumes[action, k, batch] += volume
        return volumes

    @property
    def valid(self) -> bool:
        return not self.violations

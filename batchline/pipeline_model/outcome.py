"""How to solve, and what a search returns."""

from __future__ import annotations

from dataclasses import dataclass
from math import isfinite

from batchline.pipeline_model.problem.operations import Operation

FORMULATIONS = ("tight", "published")
MAX_THREADS = 64
PROVEN = 1e-6  # a gap this small is the solver's own tolerance


@dataclass(frozen=True)
class SolveOptions:
    """What the user may choose."""

    time_limit: float | None = None  # without one, the same options always give the same plan
    gap: float = 0.01
    formulation: str = "tight"
    seed: int = 0
    tries: int | None = None  # of each chain; by default they grow with the case
    threads: int = 2  # the number of chains

    def __post_init__(self) -> None:
        if self.time_limit is not None and not (isfinite(self.time_limit) and self.time_limit > 0):
            raise ValueError("The time limit must be a number of seconds above 0.")
        if self.tries is not None and self.tries < 1:
            raise ValueError("The number of tries must be 1 or more.")
        if not 0 <= self.gap < 1:
            raise ValueError("The gap is a fraction from 0 up to 1: write 0.01 for 1%.")
        if not 1 <= self.threads <= MAX_THREADS:
            raise ValueError(f"The search runs on 1 to {MAX_THREADS} threads.")
        if self.formulation not in FORMULATIONS:
            raise ValueError(f"The formulation must be one of: {', '.join(FORMULATIONS)}.")


@dataclass(frozen=True)
class Progress:
    """Where a search stands."""

    seconds: float
    cost: float | None
    gap: float | None
    share_done: float | None = None  # of the most that it may take


@dataclass(frozen=True)
class Shortfall:
    """A depot's product that is short at the end, or late on the way."""

    station: str
    product: str
    short: float
    late: float
    reason: str
    explanation: str
    proven: bool
    proven_share: float  # of what is owed
    segregated: str | None = None  # the batch's name, if it is a segregated one that is owed


@dataclass(frozen=True)
class LimitedBound:
    """A bound that holds only under an assumption on the batches."""

    assumption: str
    value: float


@dataclass(frozen=True)
class Outcome:
    """What a formulation hands back."""

    operations: tuple[Operation, ...]
    objective: float  # the model's own cost for them
    lower_bound: float  # for every valid schedule
    stopped: str  # gap, tries, time_limit, interrupted, exhausted or failed
    limited_bound: LimitedBound | None = None
    served_seconds: float | None = None  # when a plan first had nothing short
    kept: bool = False  # it is what was left of the earlier plan
    frozen_hours: float = 0.0  # in which the earlier plan had to stay, and did
    warnings: tuple[str, ...] = ()


def gap_between(cost: float, bound: float) -> float:
    """Return how far a cost is above a bound, as a share of the cost."""
    gap = (cost - bound) / cost if cost > 0 else 0.0
    return gap if gap > PROVEN else 0.0


class NoPlanError(Exception):
    """No valid plan exists, or none was found."""

    def __init__(self, message: str, conflicts: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.conflicts = conflicts


class UnsupportedError(ValueError):
    """The formulation cannot express something in the case."""


class SearchFailedWarning(RuntimeWarning):
    """Part of a search raised an exception. The plan is the best that was found without it."""


class UnsoundBoundWarning(RuntimeWarning):
    """A bound was above the replayed cost of a valid schedule, which is proof of a bug."""

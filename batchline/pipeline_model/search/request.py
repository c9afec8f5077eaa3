"""One call to solve."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from math import inf

from batchline.pipeline_model.indexed.scaling import Scale
from batchline.pipeline_model.objective.prices import with_aims
from batchline.pipeline_model.outcome import Progress, SolveOptions
from batchline.pipeline_model.planning.parameters import Parameters, suited_to
from batchline.pipeline_model.planning.warm_up import warm_up
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import Operation


def unwatched(progress: Progress) -> None:
    """Report to nobody."""


def _once_ready() -> float:
    """Return the time once the planner is compiled, which no time limit has to cover."""
    warm_up()
    return time.monotonic()


@dataclass(frozen=True)
class Request:
    """`problem` is what the search plans. With a look-ahead, `horizon` is what the user gets."""

    problem: Problem
    options: SolveOptions
    earlier: tuple[Operation, ...] = ()  # what is left of an earlier plan
    batch_prefix: str = "N"
    report: Callable[[Progress], None] = unwatched
    earlier_hours: float | None = None  # how far that plan reaches; by default all the way
    frozen_slots: int = 0  # in which it must stay as it is
    horizon: Problem | None = None
    hint: tuple[Operation, ...] = ()  # a schedule to start from, which binds nothing
    proves: bool = True  # or else all the work goes to plans
    has_aims: bool = True  # or else the search minimises the cost alone, whatever the settings
    tuning: Parameters | None = None  # in place of what suits the problem
    started: float = field(default_factory=_once_ready)

    @property
    def deadline(self) -> float:
        """Return when the time is up, on the monotonic clock. With no time limit, it never is."""
        return self.started + (self.options.time_limit or inf)

    @property
    def hours_of_earlier(self) -> float:
        """Return how far the earlier plan reaches into this one."""
        if self.earlier_hours is None:
            return self.problem.hours if self.earlier else 0.0
        return min(self.earlier_hours, self.problem.hours)

    @property
    def elapsed(self) -> float:
        """Return the seconds since the start."""
        return time.monotonic() - self.started

    @cached_property
    def aimed(self) -> Problem:
        """Return the problem with the prices of the search's aims. The bounds do without them."""
        return with_aims(self.problem) if self.has_aims else self.problem

    @cached_property
    def parameters(self) -> Parameters:
        """Return the planner's tuning."""
        return self.tuning or suited_to(self.aimed)

    @cached_property
    def scale(self) -> Scale:
        """Return the scale from the user's units to the solver's."""
        return Scale.of(self.problem)

    @cached_property
    def shrunk(self) -> Problem:
        """Return the problem in the solver's units."""
        return self.scale.shrink(self.problem)

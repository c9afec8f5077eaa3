"""Chooses the planner that the chains use: for a line, for a system, or for a long horizon.

A long horizon is planned some weeks at a time, so that the work grows only with its length. Each
*window* is planned together with an overlap, which is then thrown away: a plan drains the tanks at
its end, and to start from drained tanks would cost many interfaces.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, inf
from random import Random
from typing import Any, Protocol

from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.indexed.system import System
from batchline.pipeline_model.objective.terms import objective
from batchline.pipeline_model.planning.effort import Effort
from batchline.pipeline_model.planning.parameters import Parameters
from batchline.pipeline_model.planning.planner import LinePlanner
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import (
    Operation,
    joined,
    shifted,
    window,
    with_stand_ins,
)
from batchline.pipeline_model.problem.shortening import cut_short
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.replay.rest import rest_of
from batchline.pipeline_model.systems.planner import SystemPlanner

# Only a horizon with orders this often, on average, is cut into windows. With rarer orders, a
# window could not be planned well without those of the later ones.
MAX_HOURS_BETWEEN_DUES = 72.0


class Found(Protocol):
    """What a chain finds: a schedule, and whatever its planner needs to go on from that."""

    @property
    def operations(self) -> tuple[Operation, ...]:
        """Return the schedule, in the solver's units."""

    @property
    def value(self) -> float:
        """Return what the planner minimises. Only its own results can be compared by this."""


class Planner(Protocol):
    """Plans one problem. Several chains may call it at once."""

    def improve(self, best: Any, effort: Effort, rng: Random) -> Found:
        """Return what can be found within an effort, from one of its own results or from none."""


def planner_for(problem: Problem, parameters: Parameters, earlier: Sequence[Operation]) -> Planner:
    """Return the planner that suits a problem. `earlier` is a schedule to start from."""
    if count_windows(problem, parameters) > 1:
        return WindowPlanner(problem, parameters, earlier)
    return _for_one_window(problem, parameters, earlier)


def _for_one_window(
    problem: Problem, parameters: Parameters, earlier: Sequence[Operation]
) -> Planner:
    if problem.is_system:
        return SystemPlanner(problem, parameters, earlier)
    return LinePlanner(Line(problem), parameters, earlier)


def _window_slots(problem: Problem, parameters: Parameters) -> tuple[int, int]:
    """Return the slots that are kept of each window, and those of its overlap."""
    slots_a_day = 24 / problem.slot_hours
    return ceil(parameters.kept_days * slots_a_day), ceil(parameters.overlap_days * slots_a_day)


def count_windows(problem: Problem, parameters: Parameters) -> int:
    """Return in how many windows a horizon is planned."""
    kept, overlap = _window_slots(problem, parameters)
    if problem.slots <= kept + overlap:
        return 1
    due_times = max(len(line.cuts(outages=False)) for line in System(problem).relaxed)
    has_frequent_orders = due_times > problem.hours / MAX_HOURS_BETWEEN_DUES
    return ceil((problem.slots - overlap) / kept) if has_frequent_orders else 1


@dataclass(frozen=True, eq=False)
class JoinedWindows:
    """A chain's result for a long horizon."""

    operations: tuple[Operation, ...]
    value: float


@dataclass(frozen=True, eq=False)
class WindowPlanner:
    """Plans the windows in turn, each from where the one before has left the line."""

    problem: Problem
    parameters: Parameters
    earlier: Sequence[Operation]

    def improve(self, best: JoinedWindows | None, effort: Effort, rng: Random) -> JoinedWindows:
        """Return a new plan, in which each window starts from its part of the best so far."""
        known = best.operations if best else self.earlier
        kept, overlap = _window_slots(self.problem, self.parameters)
        kept_hours = kept * self.problem.slot_hours
        windows = count_windows(self.problem, self.parameters)
        rest = self.problem
        done: list[Operation] = []
        for index in range(windows):
            start = index * kept_hours
            is_last = index == windows - 1
            part = rest if is_last else cut_short(rest, kept + overlap)
            planner = _for_one_window(
                part, self.parameters, window(known, start, start + part.hours)
            )
            found = planner.improve(None, effort.part_of_rest(1 / (windows - index)), rng)
            operations = with_stand_ins(found.operations, part.given_names, f"window {index}")
            if not is_last:
                operations = window(operations, 0.0, kept_hours)
                rest = rest_of(rest, operations, kept)
            done += shifted(operations, start)
        replayed = replay(self.problem, whole := joined(done))
        value = objective(self.problem, whole, replayed).total if replayed.valid else inf
        return JoinedWindows(whole, value)

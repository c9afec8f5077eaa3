"""How much of an earlier plan to keep. A chain plans the rest from there.

Operators have lined up their next days, so a new plan should change those only for a real gain.
There are up to three *starts*. One keeps all that still holds of the earlier plan. The *steady* one
keeps its next three days. The *freest* keeps only the frozen hours. Without an earlier plan there
is one start, at hour 0.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import ceil

from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import Operation, joined, shifted, window
from batchline.pipeline_model.replay import Violation, replay
from batchline.pipeline_model.replay.movement import DAYS
from batchline.pipeline_model.replay.rest import rest_of
from batchline.pipeline_model.search.planners import Planner, planner_for
from batchline.pipeline_model.search.request import Request


@dataclass(frozen=True, eq=False)
class Start:
    """The earlier plan's first slots, and the problem after them."""

    request: Request
    slots: int

    @property
    def hours(self) -> float:
        """Return the hours of the kept slots."""
        return self.slots * self.request.problem.slot_hours

    @cached_property
    def kept(self) -> tuple[Operation, ...]:
        """Return the operations that stay."""
        return window(self.request.earlier, 0.0, self.hours)

    @cached_property
    def problem(self) -> Problem:
        """Return what is left to plan, in the solver's units."""
        request = self.request
        rest = rest_of(request.aimed, self.kept, self.slots) if self.slots else request.aimed
        return request.scale.shrink(rest)

    @cached_property
    def planner(self) -> Planner:
        """Return the planner for what is left. It starts from the hint or the earlier plan."""
        request = self.request
        later = window(request.hint or request.earlier, self.hours, request.problem.hours)
        return planner_for(self.problem, request.parameters, request.scale.shrink_operations(later))

    def whole_plan(self, operations: tuple[Operation, ...]) -> tuple[Operation, ...]:
        """Return the kept operations, and a plan for the rest in the solver's units."""
        rest = self.request.scale.restore_operations(operations)
        return joined((*self.kept, *shifted(rest, self.hours))) if self.slots else rest


def first_break(problem: Problem, violations: tuple[Violation, ...]) -> int:
    """Return the slot in which a schedule first breaks a rule, or the number of slots."""
    slots = (int(violation.hour / problem.slot_hours + 1e-9) for violation in violations)
    return max(min(slots, default=problem.slots), 0)


class Earlier:
    """What still holds of the earlier plan."""

    def __init__(self, request: Request) -> None:
        self.request = request
        problem = request.problem
        self.slots = int(request.hours_of_earlier / problem.slot_hours + 1e-9)
        self.broken: Violation | None = None
        while request.earlier:  # a shorter part can break a rule that the whole did not
            kept = window(request.earlier, 0.0, self.slots * problem.slot_hours)
            broken = [
                v
                for v in replay(problem, kept).violations
                if first_break(problem, (v,)) < self.slots
            ]
            if not broken:
                break
            self.slots = first_break(problem, (broken[0],))
            self.broken = broken[0]
        self.frozen_slots = min(request.frozen_slots, self.slots)
        days = ceil(24 * DAYS / problem.slot_hours)
        self.steady_slots = min(max(self.frozen_slots, days), self.slots)
        lengths = dict.fromkeys([self.slots, self.steady_slots, self.frozen_slots])
        self.starts = [Start(request, slots) for slots in lengths if slots < problem.slots]

    @property
    def warnings(self) -> tuple[str, ...]:
        """Return why fewer hours are frozen than were asked for."""
        if not self.broken or self.frozen_slots == self.request.frozen_slots:
            return ()
        why = self.broken
        hours = self.frozen_slots * self.request.problem.slot_hours
        return (
            f"The earlier plan stays frozen only up to hour {hours:g}. At {why.station} it now "
            f"breaks rule {why.rule}: {why.message}.",
        )

    def start_for(self, turn: int, best: Start | None, *, is_owing: bool, is_last: bool) -> Start:
        """Return the start for one of the chains, which take their turns through all epochs.

        Most go on from the steady start, or from the freest if the best plan came from that. Every
        other turn tries another start. In the long last epoch, that is only worth it to serve what
        is owed.
        """
        freest = self.starts[-1]
        steady = next(start for start in self.starts if start.slots <= self.steady_slots)
        usual = freest if best is freest else steady
        others = [start for start in self.starts if start is not usual]
        if turn % 2 == 0 or not others:
            return usual
        if is_last:
            return freest if is_owing else usual
        return others[turn // 2 % len(others)]

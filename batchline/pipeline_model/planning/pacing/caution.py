"""How much slack the beam search leaves. It learns from what its sequences prove to miss."""

from __future__ import annotations

from random import Random

from batchline.pipeline_model.planning.pacing.clock import Timing
from batchline.pipeline_model.planning.pacing.course import Course
from batchline.pipeline_model.planning.pacing.dispatch import dispatch
from batchline.pipeline_model.planning.pacing.parameters import TUNING
from batchline.pipeline_model.planning.pacing.sequence import Search
from batchline.pipeline_model.planning.pacing.volumes import Fitted
from batchline.pipeline_model.problem.line import Key, Line


class Caution:
    """Hours by which every tank is served early, and more for those that have run dry."""

    def __init__(self, line: Line) -> None:
        problem = line.problem
        has_end_stocks = any(tank.end_stock for tank in problem.tanks)
        self.hours = -4.0 + TUNING.wary_hours * (has_end_stocks + bool(problem.branches))
        self._sooner: dict[Key, float] = {}
        self._more: dict[Key, float] = {}

    def search(self, rng: Random | None) -> Search:
        """The settings for one beam: varied, unless there is no `rng`."""
        if rng is None:
            return Search(self.hours, TUNING.beam_width)
        hours, foresight = self.hours + rng.uniform(-8.0, 4.0), rng.uniform(0.4, 1.4)
        caution = rng.choice([0, 0, 0.5])
        return Search(hours, TUNING.beam_width, foresight, caution, self._sooner, self._more)

    def learn_from_volumes(self, search: Search, fitted: Fitted | None) -> None:
        """Less slack after a sequence that fits, and more the worse one does."""
        missed = fitted.penalty / fitted.cost if fitted and fitted.cost else 1.0
        if fitted and missed < 0.2:
            self._learn_from_the_end(dispatch(fitted.allocation))
        if missed < 0.003:
            self.hours += (search.margin_hours - self.hours) / 2 - 2.0
        else:
            self.hours += 2.0 + min(30 * missed, 4.0)
        self.hours = min(max(self.hours, -20.0), 16.0)

    def _learn_from_the_end(self, course: Course) -> None:
        """A tank that ends short needs a later or a longer batch, which no earlier one replaces."""
        tanks, end = course.allocation.routes.limits.tanks, course.allocation.progress[-1:]
        for key, visits in course.depot_visits.items():
            needed = float(tanks[key].floor[-1])
            lacking = max(needed - float(visits.curve.at(end)[0]), 0.0)
            more = 0.9 * self._more.get(key, 0.0) + TUNING.learning_share * lacking
            self._more[key] = min(more, 0.15 * needed)

    def learn_from_clock(self, timing: Timing) -> None:
        """The tanks that cost most get their product sooner in the sequences to come."""
        for key, missed in timing.missed.items():
            more = min(TUNING.learning_hours * missed / (timing.cost or 1.0), 8.0)
            self._sooner[key] = min(0.9 * self._sooner.get(key, 0.0) + more, 30.0)

"""One large step of the search: new volumes from the program, and annealing to mend its errors."""

from __future__ import annotations

from collections.abc import Iterator
from random import Random

import numpy as np

from batchline.pipeline_model.planning.annealing.annealer import Annealer, Appraisal, unit_price
from batchline.pipeline_model.planning.parameters import Parameters
from batchline.pipeline_model.planning.volumes.refit import VolumeProgram
from batchline.pipeline_model.planning.volumes.tracking import tracked
from batchline.pipeline_model.solver.highs import Budget

LOOSENS_UNTIL = 0.6  # of the way through the cooling
LOOSENS = 0.5  # of the steps until then
RETIMES = 0.7  # of the steps
PINNED_PROGRAMS = 2
FORGETS = 0.4  # of the tries begin with no station wary
STEPS = (1.0, 0.5, 0.25)  # the shares of a solution that are tried
WRECKED = 1.0  # times the cost: to miss so much, the line has stalled, and a model is of no use
MENDING = 0.5  # of the programs' work
MENDING_HEAT = 0.2  # of the temperature


class Refitter:
    """Takes such steps for one annealer."""

    def __init__(
        self, annealer: Annealer, parameters: Parameters, budget: Budget, rng: Random
    ) -> None:
        self.annealer = annealer
        self.parameters = parameters
        self.budget = budget
        self.rng = rng
        self.usual_work = 0.0  # of the last step's programs

    def improve(self, start: Appraisal, progress: float, heat: float, weight: float) -> Appraisal:
        """Return a candidate that may be better, so far through a cooling.

        A batch that is dropped leaves tanks dry until all volumes are changed to suit. So some
        steps first anneal with little weight on what is missed, and let the program mend that.
        """
        parameters = self.parameters
        if self.usual_work and progress < LOOSENS_UNTIL and self.rng.random() < LOOSENS:
            loose = weight * parameters.loosening
            start = self.annealer.run(start, MENDING * self.usual_work, heat, loose)
        span = parameters.most_radius_hours / parameters.least_radius_hours
        radius = parameters.least_radius_hours * span ** (self.rng.random() * (1 - progress**4))
        before = self.budget.work
        fitted = self._fitted(start, radius, weight)
        self.usual_work = self.budget.work - before
        return self.annealer.run(fitted, MENDING * self.usual_work, MENDING_HEAT * heat, weight)

    def _fitted(self, start: Appraisal, radius: float, weight: float) -> Appraisal:
        """Solve with the runs free to move. Until that gains, go on with each in its own slots."""
        retimes = [True] * (self.rng.random() < RETIMES) + [False] * PINNED_PROGRAMS
        wrecked = WRECKED * (start.spent + start.missed)
        found: list[Appraisal] = []
        last = start
        for retime in retimes:
            steps = list(self._steps(last, radius, weight, retime=retime))
            found += steps
            sound = [step for step in steps if step.missed < wrecked]
            if not sound or any(step.value(weight) < start.value(weight) for step in steps):
                break
            last = sound[0]
            radius /= 2
        return min(found, key=lambda candidate: candidate.value(weight), default=start)

    def _steps(
        self, start: Appraisal, radius: float, weight: float, *, retime: bool
    ) -> Iterator[Appraisal]:
        """Yield a line search along one solution. Its errors shrink faster than its gains."""
        if self.budget.seconds_left <= 0:
            return
        dispatcher = self.annealer.dispatcher
        forecast = start.forecast
        price = unit_price(dispatcher.layout)
        program = VolumeProgram(
            dispatcher, start.instructions, forecast, price, radius, retime=retime
        )
        changes = program.solve(self.budget)
        if changes is None:
            return
        for step in STEPS:
            if self.budget.seconds_left <= 0:
                return
            instructions, quotas = program.rewritten(step * changes, self.budget)
            if self.rng.random() < FORGETS:
                np.asarray(instructions.advice)["is_wary"] = False
            instructions = tracked(dispatcher, instructions, forecast, quotas, weight)
            yield self.annealer.appraise(instructions, forecast)

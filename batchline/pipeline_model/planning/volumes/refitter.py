"""One large step of the search: new volumes from the linear program, and annealing to mend them.

Annealing changes a few volumes at a time, and is slow to bring every tank just to its limit. The
volume program changes all of them at once, but it models the dispatcher only to first order. So
its solution is tried in full, by half and by a quarter, and the best of those is annealed briefly.
"""

from __future__ import annotations

from collections.abc import Iterator
from random import Random

import numpy as np

from batchline.pipeline_model.planning.annealing.annealer import Annealer, Evaluation
from batchline.pipeline_model.planning.effort import TRIES_OF_A_PROGRAM, Effort
from batchline.pipeline_model.planning.parameters import Parameters
from batchline.pipeline_model.planning.volumes.refit import VolumeProgram
from batchline.pipeline_model.planning.volumes.tracking import tracked

LOOSE_UNTIL = 0.6  # of the way through the cooling
LOOSE_SHARE = 0.5  # of the steps until then begin with annealing at a low weight
RETIMING_SHARE = 0.7  # of the steps first let the origin's runs change their slots
PINNED_PROGRAMS = 2  # at most so many follow, with each run in its own slots
STEP_LENGTHS = (1.0, 0.5, 0.25)  # the shares of a solution that are tried
RESET_SHARE = 0.4  # of those begin with no batch held within the room of its tanks
MENDING_TRIES = 0.5  # for each try that the programs have counted as
MENDING_HEAT = 0.2  # of the present heat


class Refitter:
    """Takes such steps during one cooling."""

    def __init__(self, annealer: Annealer, parameters: Parameters, rng: Random) -> None:
        self.annealer = annealer
        self.parameters = parameters
        self.rng = rng

    def fits_into(self, effort: Effort) -> bool:
        """Return whether enough of an effort is left for a step, at the speed that it has had."""
        tries_left = effort.tries * (1 - effort.progress) / max(effort.progress, 1e-9)
        return tries_left > (1 + MENDING_TRIES) * TRIES_OF_A_PROGRAM

    def improve(self, start: Evaluation, effort: Effort, heat: float, weight: float) -> Evaluation:
        """Return instructions that may be better, and count that against the cooling's effort.

        A batch that is dropped leaves tanks dry until all volumes are changed to suit. So some
        steps first anneal with little weight on what is missed, and let the program mend that.
        """
        parameters = self.parameters
        progress = effort.progress
        if progress < LOOSE_UNTIL and self.rng.random() < LOOSE_SHARE:
            loose = effort.part_with(TRIES_OF_A_PROGRAM)
            start = self.annealer.run(start, loose, heat, weight * parameters.loose_weight)
        # The trust region is drawn between its limits, and shrinks as the cooling ends.
        span = parameters.max_radius_hours / parameters.min_radius_hours
        radius = parameters.min_radius_hours * span ** (self.rng.random() * (1 - progress**4))
        tries_before = effort.tries
        fitted = self._fitted(start, effort, radius, weight)
        mending = effort.part_with(MENDING_TRIES * (effort.tries - tries_before))
        return self.annealer.run(fitted, mending, MENDING_HEAT * heat, weight)

    def _fitted(
        self, start: Evaluation, effort: Effort, radius: float, weight: float
    ) -> Evaluation:
        """Solve programs in ever smaller trust regions, each from the last, until one gains."""
        retimes = [True] if self.rng.random() < RETIMING_SHARE else []
        found: list[Evaluation] = []
        last = start
        for retime in retimes + [False] * PINNED_PROGRAMS:
            steps = list(self._steps(last, effort, radius, weight, retime=retime))
            found += steps
            # One that misses more than the whole cost has stalled the line, and is no model.
            moving = [step for step in steps if step.missed < start.running_cost + start.missed]
            if not moving or any(step.value(weight) < start.value(weight) for step in steps):
                break
            last = moving[0]
            radius /= 2
        return min(found, key=lambda step: step.value(weight), default=start)

    def _steps(
        self, start: Evaluation, effort: Effort, radius: float, weight: float, *, retime: bool
    ) -> Iterator[Evaluation]:
        """Yield a line search along one solution. Its errors shrink faster than its gains."""
        if effort.is_spent:
            return
        effort.spend(TRIES_OF_A_PROGRAM)
        dispatcher = self.annealer.dispatcher
        forecast = start.forecast
        price = dispatcher.layout.unit_price
        program = VolumeProgram(
            dispatcher, start.instructions, forecast, price, radius, retime=retime
        )
        changes = program.solve(effort.deadline)
        if changes is None:
            return
        for length in STEP_LENGTHS:
            instructions, quotas = program.rewritten(length * changes)
            if self.rng.random() < RESET_SHARE:
                np.asarray(instructions.advice)["keeps_within_room"] = False
            instructions = tracked(dispatcher, instructions, forecast, quotas, weight)
            yield self.annealer.evaluate(instructions, forecast)

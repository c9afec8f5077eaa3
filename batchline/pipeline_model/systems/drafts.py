"""Times the drafts that a model of a whole system has found, one for each tree."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from random import Random

from batchline.pipeline_model.indexed.draft import Draft
from batchline.pipeline_model.planning.timing.drafts import timetables
from batchline.pipeline_model.planning.timing.forward import run_forward
from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.solver.highs import Budget
from batchline.pipeline_model.systems.together import as_one, traffic_of
from batchline.pipeline_model.systems.views import Views


def timed_together(
    views: Views, drafts: Sequence[Draft], budget: Budget, rng: Random, work: float
) -> tuple[Operation, ...]:
    """Return a schedule in which each tree is timed against the others. It may not be valid."""
    problem = views.system.problem
    schedules = [run_forward(draft).operations() for draft in drafts]
    for number, draft in enumerate(drafts):
        if replay(problem, as_one(problem, schedules)).valid:
            break
        line = views.line(number, traffic_of(problem, as_one(problem, schedules)))
        if all(
            (source, draft.batches[i].product) in line.supply for source, i, _ in draft.injected
        ):
            for timetable in timetables(replace(draft, line=line), budget, rng, work):
                schedules[number] = timetable.operations()
    return as_one(problem, schedules)

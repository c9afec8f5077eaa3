"""Makes a schedule of a draft that an exact model has found.

A draft on a coarse grid has the batches and their volumes, but no slots. To solve for all slots at
once takes HiGHS far too long. So they are settled a few at a time (relax and fix), with the rest
of the horizon as coarse as before. Each solve pumps as much as it can in its slots without raising
the cost, which leaves the most freedom to the later ones.

The models relax some limits within a slot. If the timing breaks one, the planner mends it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from random import Random

import numpy as np

from batchline.pipeline_model.formulations.tight.layout import same_sequence
from batchline.pipeline_model.formulations.tight.model import TightModel
from batchline.pipeline_model.formulations.timing import operations_of
from batchline.pipeline_model.indexed.draft import Draft
from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.planning.effort import Effort
from batchline.pipeline_model.planning.parameters import Parameters
from batchline.pipeline_model.planning.planner import LinePlanner
from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.solver import highs
from batchline.pipeline_model.solver.deadline import Deadline

SLOTS_AT_ONCE = 2
MAX_NODES = 1000  # of each solve
VOLUME_GAP = 0.1  # so much less than the most may be pumped
SAME_COST = 1 + 1e-7
MENDING_TRIES = 4000


def schedules_for(
    draft: Draft, deadline: Deadline, is_reached: Callable[[float], bool]
) -> Iterator[tuple[Operation, ...]]:
    """Yield schedules for a draft, until `is_reached` says that one as cheap is known."""
    line = Line(draft.line.problem)  # with the limits that a plan needs, and a bound may not assume
    for settled in range(0, line.slots, SLOTS_AT_ONCE):
        if len(draft.cuts) > line.slots:
            break
        finer = _with_more_slots(line, draft, settled, deadline)
        if not finer or is_reached(finer.cost):
            return
        draft = finer
    operations = operations_of(draft)
    yield operations
    if not is_reached(draft.cost):
        planner = LinePlanner(line, Parameters(), operations)
        yield planner.improve(None, Effort(MENDING_TRIES, deadline), Random(0)).operations


def _with_more_slots(line: Line, draft: Draft, settled: int, deadline: Deadline) -> Draft | None:
    """Return a draft that has the next few slots too, at the same cost if that can be.

    In the settled slots, the same batches move at the same stations. Their volumes are free.
    """
    slots = min(settled + SLOTS_AT_ONCE, line.slots)
    cuts = sorted({*range(slots + 1), *draft.cuts})
    model = TightModel(line, same_sequence(draft, cuts), deadline)
    frame = model.frame
    upper = model.matrix.upper.copy()
    for flows, volumes in (
        (frame.injected, draft.injected),
        (frame.delivered, draft.delivered),
        (frame.passed, draft.passed),
    ):
        unused = (
            v for (k, i, _, t), v in flows.items() if t < settled and (k, i, t) not in volumes
        )
        upper[frame.columns(unused)] = 0.0
    matrix = replace(model.matrix, upper=upper)

    def solved(matrix: highs.Matrix, gap: float) -> Draft | None:
        options = {**highs.QUICK, "mip_rel_gap": gap}
        values = highs.run(matrix, deadline, max_nodes=MAX_NODES, options=options).values
        return None if values is None else model.draft(values)

    pumping = np.zeros_like(upper)
    pumping[frame.columns(v for (*_, t), v in frame.injected.items() if t < slots)] = -1.0
    eager = replace(matrix.costing_at_most(draft.cost * SAME_COST), cost=pumping, offset=0.0)
    is_last = len(cuts) > line.slots
    return (None if is_last else solved(eager, VOLUME_GAP)) or solved(matrix, SAME_COST - 1)

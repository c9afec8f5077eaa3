"""Turns what is left of an earlier plan into a draft for the search to start from."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from math import inf

from batchline.pipeline_model.draft import DUST, Batch, Draft, Volumes
from batchline.pipeline_model.line import Line
from batchline.pipeline_model.operations import Operation
from batchline.pipeline_model.replay import replay


def draft_of(line: Line, operations: Sequence[Operation]) -> Draft | None:
    """None if the operations make no sense on this line. They need not be valid today."""
    problem = line.problem
    replayed = replay(problem, operations)
    order: TopologicalSorter[str] = TopologicalSorter({b.name: [] for b in problem.linefill})
    for contact in replayed.contacts:
        order.add(contact.trailing, contact.leading)
    try:
        names = list(order.static_order())
    except CycleError:
        return None
    opening = {batch.name: batch for batch in problem.linefill}
    origin = problem.stations[0].name
    from_origin = {op.batch for op in operations if op.station == origin} - set(opening)
    listed = [name for name in names if name in from_origin][: len(problem.fixed_batches)]
    if any(
        replayed.products[a] != b.product
        for a, b in zip(listed, problem.fixed_batches, strict=False)
    ):
        return None
    batches = tuple(
        Batch(
            replayed.products[name],
            opening.get(name),
            listed.index(name) if name in listed else None,
        )
        for name in names
    )
    cuts = tuple(line.cuts(outages=False))
    moved: dict[str, Volumes] = {
        action: defaultdict(float) for action in ("inject", "deliver", "pass")
    }
    for t, (start, end) in enumerate(pairwise(cuts)):
        for (action, k, name), volume in replayed.moved(start, end).items():
            if volume > DUST and name in names:
                moved[action][k, names.index(name), t] += volume
    injected, delivered, passed = map(dict, moved.values())
    return Draft(line, batches, cuts, injected, delivered, passed, inf)

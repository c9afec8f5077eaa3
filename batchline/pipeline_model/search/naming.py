"""Names a plan's new batches. Those that an earlier plan had keep their names."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from difflib import SequenceMatcher

from batchline.pipeline_model.problem.operations import Operation, fresh_names
from batchline.pipeline_model.search.request import Request

Started = dict[str, tuple[str, str]]


def _started(operations: Sequence[Operation], known: set[str]) -> Started:
    """Return the source and the product of each batch that is not known, as they start."""
    started: Started = {}
    for op in operations:
        if op.action == "inject" and op.batch not in known:
            started.setdefault(op.batch, (op.station, op.product))
    return started


def _inherited(before: Started, after: Started) -> dict[str, str]:
    """Return the earlier name of each batch that the two sequences have in common."""
    alike = SequenceMatcher(None, list(before.values()), list(after.values()), autojunk=False)
    names: dict[str, str] = {}
    for old, new, size in alike.get_matching_blocks():
        names.update(zip(list(after)[new : new + size], list(before)[old:], strict=False))
    return names


def named(request: Request, operations: Sequence[Operation]) -> tuple[Operation, ...]:
    """Replace the planner's stand-ins, which start with a space."""
    known = set(request.problem.given_names)
    known.update(op.batch for op in operations if not op.batch.startswith(" "))
    before = _started(request.earlier, known)
    after = _started(operations, known)
    names = _inherited(before, after)
    unused = fresh_names(request.batch_prefix, (*known, *before))
    names |= {batch: next(unused) for batch in after if batch not in names}
    return tuple(replace(op, batch=names.get(op.batch, op.batch)) for op in operations)

"""What a draft gives each station to do, in order."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field, replace
from math import inf

from batchline.pipeline_model.indexed.draft import DUST, Draft


@dataclass
class Share:
    """What a station does with one batch in one period of the draft."""

    batch: int
    period: int
    own: float  # to take, or for a source's run, to inject
    passing: dict[int, float] = field(default_factory=dict)  # by outlet


Queues = dict[int, list[Share]]  # by station


def is_by_slot(draft: Draft) -> bool:
    """Return whether the draft has fixed each slot."""
    return len(draft.cuts) == draft.line.slots + 1


def arriving(draft: Draft) -> Queues:
    """Return the queue of every station but the origin."""
    queues: Queues = {k + 1: [] for k in draft.line.segments}
    for k, i, t in sorted(set(draft.arrivals)):
        outlets = (outlet.number for outlet in draft.line.network.outlets(k))
        passing = {outlet: draft.passed.get((outlet, i, t), 0.0) for outlet in outlets}
        queues[k].append(Share(i, t, draft.delivered.get((k, i, t), 0.0), passing))
    return queues


def copied(queues: Queues, stations: list[int]) -> Queues:
    """Return a copy of some queues, to try a slot on."""
    return {k: [replace(s, passing=dict(s.passing)) for s in queues[k]] for k in stations}


def left_at_end(draft: Draft, segment: int, queue: list[Share]) -> int:
    """Return the batch at the segment's end, once the station there has done its queue."""
    left = defaultdict(float, draft.opening[segment])
    for (k, batch, _), volume in (*draft.injected.items(), *draft.passed.items()):
        left[batch] += volume if k == segment else 0.0
    for share in queue:
        left[share.batch] -= share.own + sum(share.passing.values())
    return min(batch for batch, volume in left.items() if volume > 20 * DUST)


def _least_run(draft: Draft, source: int) -> float:
    """Two periods of one batch are separate runs only if both have so much."""
    if is_by_slot(draft):
        return -inf
    line = draft.line
    return inf if source == 0 or line.has_slot_limits else line.least_slot[source] - DUST


def runs_of(draft: Draft, source: int) -> list[Share]:
    """A batch's periods are one run, except mid-line where each can fill its own slots."""
    runs: list[Share] = []
    least = _least_run(draft, source)
    for (k, batch, period), volume in sorted(draft.injected.items()):
        if k != source:
            continue
        if runs and runs[-1].batch == batch and min(volume, runs[-1].own) < least:
            runs[-1].own += volume
        else:
            runs.append(Share(batch, period, volume))
    return runs

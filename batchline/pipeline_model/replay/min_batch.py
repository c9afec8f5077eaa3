"""Rule 6: how much of a batch must enter a segment before another may follow it."""

from __future__ import annotations

from batchline.pipeline_model.problem import OpeningBatch, Problem, Segment


def least_entered(problem: Problem, segment: Segment, batch: str, product: str) -> float:
    """What an opening batch already has in the segment counts towards this."""
    end = problem.stations[segment.downstream].name
    for station, name, least in problem.history.minimums:
        if (station, name) == (end, batch):
            return least
    min_batch = problem.product[product].min_batch
    opening = next((b for b in problem.linefill if (b.name, b.line) == (batch, segment.line)), None)
    if opening is None:
        return min_batch
    if [part[0] for part in problem.opening_contents[segment.number]] == [opening]:
        return 0.0
    if segment.upstream == 0 and problem.lists(problem.stations[0].name, product):
        return min_batch
    owed = opening.held_to if _can_be_topped_up(problem, opening, segment) else 0.0
    return min(min_batch, max(opening.volume, owed))


def _can_be_topped_up(problem: Problem, batch: OpeningBatch, segment: Segment) -> bool:
    """Whether a source that lists its product lies between the batch's tail and the segment."""
    tail = 0.0
    for other in problem.linefill[: problem.linefill.index(batch)]:
        tail += other.volume if other.line == batch.line else 0.0
    return any(
        problem.lists(station.name, batch.product)
        for station in problem.stations
        if station.line == batch.line
        and tail - 1e-3 * problem.tolerance <= station.position <= segment.start
    )

"""Rule 6: how much of a batch must enter a segment before another may follow it."""

from __future__ import annotations

from batchline.pipeline_model.problem import OpeningBatch, Problem, Segment


def _carried_minimum(problem: Problem, segment: Segment, batch: str) -> float | None:
    key = problem.stations[segment.downstream].name, batch
    return next((row[2] for row in problem.history.minimums if row[:2] == key), None)


def least_entered(problem: Problem, segment: Segment, batch: str, product: str) -> float:
    """Return the least that must have entered.

    What an opening batch already has in the segment counts towards it.
    """
    if (carried := _carried_minimum(problem, segment, batch)) is not None:
        return carried
    min_batch = problem.product[product].min_batch
    opening = next((b for b in problem.linefill if (b.name, b.line) == (batch, segment.line)), None)
    return min_batch if opening is None else _of_opening_batch(problem, segment, opening)


def _of_opening_batch(problem: Problem, segment: Segment, opening: OpeningBatch) -> float:
    product = opening.product
    min_batch = problem.product[opening.product].min_batch
    if [part[0] for part in problem.opening_contents[segment.number]] == [opening]:
        return 0.0
    is_first = problem.network.feeder(segment) is None
    if is_first and problem.lists(problem.stations[segment.upstream].name, product):
        return min_batch
    owed = opening.held_to if _can_be_topped_up(problem, opening, segment) else 0.0
    return min(min_batch, max(opening.volume, owed))


def _can_be_topped_up(problem: Problem, batch: OpeningBatch, segment: Segment) -> bool:
    """Return whether a source of its product lies between a batch's tail and a segment."""
    tail = 0.0
    for other in problem.linefill[: problem.linefill.index(batch)]:
        tail += other.volume if other.line == batch.line else 0.0
    return any(
        problem.lists(station.name, batch.product)
        for station in problem.stations
        if station.line == batch.line
        and tail - 1e-3 * problem.tolerance <= station.position <= segment.start
    )

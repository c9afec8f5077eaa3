"""Rule 6: how much of a batch must have entered a segment when the next batch follows it.

The rule has two sizes. A batch must reach `min_batch` in the segment into which it is started, or
no other may follow it there. It must reach `min_buffer` in any segment in which it is to keep a
forbidden pair apart. What an opening batch has in a segment at hour 0 counts as having entered.
"""

from __future__ import annotations

from batchline.pipeline_model.problem import OpeningBatch, Problem, Segment

CarriedSizes = tuple[tuple[str, str, float], ...]  # see `History`


def required_size(
    problem: Problem, segment: Segment, batch: str, product: str, *, is_started_here: bool = False
) -> float:
    """Return how much of a batch must enter a segment before any other may follow it."""
    carried = _carried(problem, problem.history.minimums, segment, batch)
    if carried is not None:
        return carried
    if is_started_here or problem.network.feeder(segment) is None:
        return _asked_of(problem, segment, batch, problem.product[product].min_batch)
    return 0.0


def buffer_size(problem: Problem, segment: Segment, batch: str, product: str) -> float:
    """Return how much of a batch must enter a segment to keep its two neighbours apart there."""
    history = problem.history
    carried = _carried(problem, history.buffers + history.minimums, segment, batch)
    if carried is not None:
        return carried
    return _asked_of(problem, segment, batch, problem.product[product].buffer_size)


def _carried(problem: Problem, sizes: CarriedSizes, segment: Segment, batch: str) -> float | None:
    """Return the size that an earlier day's plan has handed on, if it has."""
    key = problem.stations[segment.downstream].name, batch
    return next((row[2] for row in sizes if row[:2] == key), None)


def _asked_of(problem: Problem, segment: Segment, batch: str, size: float) -> float:
    """Return one of the product's sizes, or less for a batch that is already in the line.

    Such a batch cannot grow, unless a source of its product can still top it up.
    """
    opening = next((b for b in problem.linefill if (b.name, b.line) == (batch, segment.line)), None)
    if opening is None:
        return size
    if [part[0] for part in problem.opening_contents[segment.number]] == [opening]:
        return 0.0
    is_at_origin = problem.network.feeder(segment) is None
    if is_at_origin and problem.lists(problem.stations[segment.upstream].name, opening.product):
        return size
    owed = opening.held_to if _can_be_topped_up(problem, opening, segment) else 0.0
    return min(size, max(opening.volume, owed))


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

"""The rules on the whole plan: max_batch (12), the fixed batches (13) and segregation (17)."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator

from batchline.pipeline_model.problem import FixedBatch, Problem
from batchline.pipeline_model.replay.motion import Motion


def check_max_batch(motion: Motion) -> None:
    """What earlier days injected counts too."""
    problem = motion.problem
    totals = defaultdict(float, {batch.name: batch.injected for batch in problem.linefill})
    for slot, records in enumerate(motion.records):
        for station, record in zip(problem.stations, records, strict=True):
            for batch, volume in record.injected.items():
                totals[batch] += volume
                excess = totals[batch] - problem.product[motion.pipe.products[batch]].max_batch
                hour = slot * problem.slot_hours
                motion.faults.add("max_batch", hour, station.name, min(volume, excess), batch)


def _new_at_origin(motion: Motion) -> tuple[dict[str, float], dict[str, float]]:
    """Return what the origin pumps of each new batch, and the hour at which it starts it."""
    volumes: dict[str, float] = defaultdict(float)
    starts: dict[str, float] = {}
    for slot, records in enumerate(motion.records):
        for batch, volume in records[0].injected.items():
            if batch not in motion.pipe.opening:
                volumes[batch] += volume
                starts.setdefault(batch, slot * motion.problem.slot_hours)
    return volumes, starts


def rows_taken(problem: Problem, products: Iterable[str]) -> Iterator[tuple[int, bool]]:
    """Yield, for each of the origin's new batches, the list's next row and whether it takes that.

    A segregated batch stands outside the list, unless the row names it.
    """
    index = 0
    for product in products:
        row = problem.listed_batch(index)
        takes_row = product not in problem.segregated_batch or bool(row and row.product == product)
        yield index, takes_row
        index += takes_row


def _is_out_of_turn(problem: Problem, product: str, ahead: str, next_row: FixedBatch) -> bool:
    """Return whether a segregated batch is not beside its real product, though that is listed."""
    real = problem.real_product
    is_listed = any(real(row.product) == real(product) for row in problem.fixed_batches)
    return is_listed and real(product) not in (real(ahead), real(next_row.product))


def check_fixed_batches(motion: Motion) -> None:
    """The origin's new batches follow the list."""
    problem = motion.problem
    add = motion.faults.add
    origin = problem.stations[0].name
    volumes, starts = _new_at_origin(motion)
    started = [batch for batch, volume in volumes.items() if volume > problem.tolerance]
    products = [motion.pipe.products[batch] for batch in started]
    ahead = problem.linefill[0].product
    turns = zip(started, products, rows_taken(problem, products), strict=True)
    for batch, product, (index, takes_row) in turns:
        if (row := problem.listed_batch(index)) is None:
            return
        if not takes_row:
            if _is_out_of_turn(problem, product, ahead, row):
                add("out_of_turn", starts[batch], origin, volumes[batch], batch)
        elif product != row.product:
            add("fixed_order", starts[batch], origin, volumes[batch], batch)
        elif row.volume is not None:
            excess = volumes[batch] - row.volume
            error = excess if batch == started[-1] else abs(excess)
            add("fixed_volume", starts[batch], origin, error, batch)
        ahead = product


def check_segregated(motion: Motion) -> None:
    """No batch follows a segregated one from its origin until all of that has been pumped."""
    problem = motion.problem
    for batch in problem.segregated:
        origin = problem.station_index[batch.origin]
        queue = motion.pipe.queues[problem.network.outlets(origin)[0].number]
        if batch.name in queue.entered and batch.name != queue.outlet_batch:
            by_slot = [records[origin].injected.get(batch.name, 0.0) for records in motion.records]
            end = max((slot + 1 for slot, volume in enumerate(by_slot) if volume), default=0)
            left = problem.supply_of(batch.name) - sum(by_slot)
            motion.faults.add("not_whole", end * problem.slot_hours, batch.origin, left, batch.name)


def check_top_up(motion: Motion) -> None:
    """A fixed batch that an earlier day began gets no more than is left of it."""
    problem = motion.problem
    left = motion.problem.history.top_up
    if left is None:
        return
    origin = problem.stations[0].name
    batch = problem.linefill[0].name
    for slot, records in enumerate(motion.records):
        volume = records[0].injected.get(batch, 0.0)
        left -= volume
        hour = slot * problem.slot_hours
        motion.faults.add("fixed_volume", hour, origin, min(volume, -left), batch)

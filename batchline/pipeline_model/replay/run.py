"""Replays a schedule from start to end."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.replay import batch_rules, slot_rules
from batchline.pipeline_model.replay.costing import deliveries_in, paid_rate_changes, total_costs
from batchline.pipeline_model.replay.faults import Faults
from batchline.pipeline_model.replay.motion import Motion
from batchline.pipeline_model.replay.parcels import check_parcels, open_parcels
from batchline.pipeline_model.replay.result import Replay, Stretch, Totals
from batchline.pipeline_model.replay.stocks import (
    at_farms,
    check_farms,
    check_inventory,
    check_tanks,
    drawn_from_farms,
    stocks_after,
)
from batchline.pipeline_model.replay.transmix import cut_transmix, still_mixed

RULES = (
    slot_rules.check_pumping,
    slot_rules.check_sizes,
    slot_rules.check_outages,
    batch_rules.check_max_batch,
    batch_rules.check_fixed_batches,
    batch_rules.check_top_up,
    batch_rules.check_segregated,
    check_parcels,
)


def replay(
    problem: Problem, operations: Iterable[Operation], *, every_change: bool = False
) -> Replay:
    """Simulate the operations, and return their costs and every rule they break.

    With demand scenarios, tanks must hold in each and in the forecast, and costs are their mean.
    With `every_change`, the line fill is also kept wherever an operation starts or ends.
    """
    faults = Faults(problem.tolerance)
    runnable, products = _runnable(problem, operations, faults)
    motion = Motion(problem, faults)
    linefills = _run(motion, runnable, every_change)

    transmix = cut_transmix(motion)
    injected = _cumulative(motion, "injected", products)
    taken = _cumulative(motion, "delivered", products)
    stored = {key: np.maximum(v - transmix.get(key, 0.0), 0.0) for key, v in taken.items()}
    delivered = at_farms(problem, stored)
    drawn = drawn_from_farms(problem, injected)
    stocks = stocks_after(problem, problem.scenarios or (problem.demand,), delivered, drawn)
    forecast = (
        stocks_after(problem, [problem.demand], delivered, drawn) if problem.scenarios else []
    )
    for check in RULES:
        check(motion)
    check_inventory(problem, faults, injected)
    check_tanks(problem, faults, delivered, [*stocks, *forecast])
    check_farms(problem, faults, drawn, [*stocks, *forecast])
    deliveries = deliveries_in(problem, runnable)
    changes = paid_rate_changes(runnable)
    costs = total_costs(
        motion, len(deliveries), len(changes), injected, delivered, transmix, stocks
    )
    return Replay(
        violations=faults.violations(),
        costs=costs,
        products=products | motion.pipe.products,
        contacts=tuple(motion.pipe.contacts.values()),
        passages=motion.passages(),
        linefills=linefills,
        slot_linefills=tuple(linefills[n * problem.slot_hours] for n in range(problem.slots + 1)),
        injected=injected,
        delivered=delivered,
        drawn=drawn,
        transmix=transmix,
        records=motion.records,
        entered=[queue.entered for queue in motion.pipe.queues],
        started_in=motion.pipe.started_in,
        unbuffered=[
            {product for product, _ in motion.pipe.unbuffered(segment)}
            for segment in problem.network.segments
        ],
        still_mixed=still_mixed(motion),
        open_parcels=open_parcels(motion),
        deliveries=deliveries,
        rate_changes=changes,
        runs=motion.real_runs(),
        meters=tuple(motion.meters.values()),
    )


def _running_at(hour: float, running: list[Operation], waiting: list[Operation]) -> list[Operation]:
    """Return the operations that run at an hour.

    `waiting` is in reverse order of time, and loses those that have begun.
    """
    while waiting and waiting[-1].start_hour <= hour:
        running.append(waiting.pop())
    return [op for op in running if op.end_hour > hour]


def _run(
    motion: Motion, operations: Sequence[Operation], every_change: bool
) -> dict[float, tuple[Stretch, ...]]:
    """Move the line from each change of an operation to the next."""
    problem = motion.problem
    waiting = list(reversed(operations))
    linefills = {0.0: (linefill := motion.pipe.linefill())}
    running: list[Operation] = []
    moved = False
    for slot, start, end in _steady_spans(problem, operations):
        running = _running_at(start, running, waiting)
        if running:
            motion.advance(slot, start, end, running)
            moved = True
        if every_change or end == (slot + 1) * problem.slot_hours:
            linefills[end] = linefill = motion.pipe.linefill() if moved else linefill
            moved = False
    return linefills


def _steady_spans(
    problem: Problem, operations: Sequence[Operation]
) -> Iterator[tuple[int, float, float]]:
    """Yield each slot, cut at the hours at which an operation begins or ends."""
    changes = np.unique([hour for op in operations for hour in (op.start_hour, op.end_hour)])
    start = 0.0
    for slot in range(problem.slots):
        slot_end = (slot + 1) * problem.slot_hours
        inside = changes[np.searchsorted(changes, start, "right") : changes.searchsorted(slot_end)]
        for end in (*inside.tolist(), slot_end):
            yield slot, start, end
            start = end


def _is_empty(op: Operation) -> bool:
    if not (op.end_hour > op.start_hour and op.volume >= 0):
        raise ValueError(f"An operation needs a duration and a volume of 0 or more: {op}")
    return op.volume == 0


def _runnable(
    problem: Problem, operations: Iterable[Operation], faults: Faults
) -> tuple[list[Operation], dict[str, str]]:
    """Return the operations that can be run, in order, and the product of each batch."""
    products = {batch.name: batch.product for batch in problem.linefill}
    runnable = []
    for op in sorted(operations, key=lambda op: op.start_hour):
        if _is_empty(op):
            continue
        outside = max(0.0, -op.start_hour) + max(0.0, op.end_hour - problem.hours)
        faults.add(
            "horizon", op.start_hour, op.station, min(op.volume, outside * op.rate), op.batch
        )
        product = products.setdefault(op.batch, problem.product_of(op.batch, op.product))
        if problem.real_product(product) != op.product:
            faults.add("one_product", op.start_hour, op.station, op.volume, op.batch, certain=True)
        if fault := _wrong_station(problem, op):
            faults.add(fault[0], op.start_hour, op.station, op.volume, fault[1], certain=True)
        else:
            runnable.append(replace(op, line=None) if op.line and op.action != "divert" else op)
    return runnable, products


def _wrong_station(problem: Problem, op: Operation) -> tuple[str, str] | None:
    """Return the check that fails, and about what, if the station cannot do this at all."""
    if op.action == "divert":
        leaves = any((b.junction, b.line) == (op.station, op.line) for b in problem.branches)
        return None if leaves else ("no_branch", str(op.line))
    station = problem.stations[problem.station_index[op.station]]
    able = station.injects if op.action == "inject" else station.delivers
    return None if able else ("role", op.action)


def _cumulative(motion: Motion, what: str, products: dict[str, str]) -> Totals:
    problem = motion.problem
    volumes: Totals = defaultdict(lambda: np.zeros(problem.slots + 1))
    for slot, records in enumerate(motion.records):
        for station, record in zip(problem.stations, records, strict=True):
            for batch, volume in getattr(record, what).items():
                volumes[station.name, products[batch]][slot + 1] += volume
    return {key: by_slot.cumsum() for key, by_slot in volumes.items()}

"""Replays a schedule from start to end."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from batchline.pipeline_model.accounts import Floats, open_accounts
from batchline.pipeline_model.operations import Operation
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.replay import totals
from batchline.pipeline_model.replay.costing import total_costs
from batchline.pipeline_model.replay.faults import Faults
from batchline.pipeline_model.replay.motion import Motion
from batchline.pipeline_model.replay.result import Replay


def replay(problem: Problem, operations: Iterable[Operation]) -> Replay:
    """Simulate the operations, and return their costs and every rule they break.

    With demand scenarios, tanks must hold in each of them and costs are their mean.
    """
    faults = Faults(problem.tolerance)
    waiting, products = _runnable(problem, operations, faults)
    waiting.reverse()
    motion = Motion(problem, faults)
    changes = np.unique([hour for op in waiting for hour in (op.start_hour, op.end_hour)])
    linefills = {0.0: motion.pipe.linefill()}
    slot_linefills = [linefills[0.0]]
    running: list[Operation] = []
    start = 0.0
    for slot in range(problem.slots):
        slot_end = (slot + 1) * problem.slot_hours
        inside = changes[np.searchsorted(changes, start, "right") : changes.searchsorted(slot_end)]
        for end in (*inside.tolist(), slot_end):
            while waiting and waiting[-1].start_hour <= start:
                running.append(waiting.pop())
            running = [op for op in running if op.end_hour > start]
            if running:
                motion.advance(slot, start, end, running)
            linefills[end] = motion.pipe.linefill() if running else linefills[start]
            start = end
        slot_linefills.append(linefills[slot_end])

    injected = _cumulative(motion, "injected", products)
    delivered = _cumulative(motion, "delivered", products)
    accounts = open_accounts(problem, problem.scenarios or (problem.demand,))
    totals.check_pumping(motion)
    totals.check_sizes(motion)
    totals.check_outages(motion)
    totals.check_inventory(motion, injected)
    totals.check_tanks(motion, delivered, accounts)
    totals.check_max_batch(motion)
    totals.check_fixed_batches(motion)
    contacts = tuple(motion.pipe.contacts.values())
    return Replay(
        violations=faults.violations(),
        costs=total_costs(problem, injected, delivered, contacts, accounts.values()),
        products=motion.pipe.products,
        contacts=contacts,
        passages=motion.passages(),
        linefills=linefills,
        slot_linefills=tuple(slot_linefills),
        delivered=delivered,
        records=motion.records,
    )


def _runnable(
    problem: Problem, operations: Iterable[Operation], faults: Faults
) -> tuple[list[Operation], dict[str, str]]:
    """The operations that the simulation can run, in order, and the product of each batch."""
    products = {batch.name: batch.product for batch in problem.linefill}
    runnable = []
    for op in sorted(operations, key=lambda op: op.start_hour):
        if not (op.end_hour > op.start_hour and op.volume >= 0):
            raise ValueError(f"An operation needs a duration and a volume of 0 or more: {op}")
        if op.volume == 0:
            continue
        station = problem.stations[problem.station_index[op.station]]
        outside = max(0.0, -op.start_hour) + max(0.0, op.end_hour - problem.hours)
        faults.add(
            "horizon", op.start_hour, op.station, min(op.volume, outside * op.rate), op.batch
        )
        if products.setdefault(op.batch, op.product) != op.product:
            faults.add("one_product", op.start_hour, op.station, op.volume, op.batch, certain=True)
        if station.injects if op.action == "inject" else station.delivers:
            runnable.append(op)
        else:
            faults.add("role", op.start_hour, op.station, op.volume, op.action, certain=True)
    return runnable, products


def _cumulative(
    motion: Motion, what: str, products: dict[str, str]
) -> dict[tuple[str, str], Floats]:
    problem = motion.problem
    volumes: dict[tuple[str, str], Floats] = defaultdict(lambda: np.zeros(problem.slots + 1))
    for slot, records in enumerate(motion.records):
        for station, record in zip(problem.stations, records, strict=True):
            for batch, volume in getattr(record, what).items():
                volumes[station.name, products[batch]][slot + 1] += volume
    return {key: by_slot.cumsum() for key, by_slot in volumes.items()}

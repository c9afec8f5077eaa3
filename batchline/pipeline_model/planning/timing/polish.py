"""Gives a dispatched schedule the best volumes and times for its order of events."""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from random import Random

from batchline.pipeline_model.indexed.draft import Batch, Draft, Volumes
from batchline.pipeline_model.planning.timing.improve import Timer
from batchline.pipeline_model.planning.timing.timetable import Slot, Step, Timetable
from batchline.pipeline_model.planning.volumes.record import DispatchRecord
from batchline.pipeline_model.solver.highs import Budget, StoppedError

PATIENCE = 6  # rounds without a gain


def _batches(record: DispatchRecord) -> dict[int, Batch]:
    """Return the batches by their numbers, in one order for all segments. Raises CycleError."""
    layout = record.layout
    opening = {batch.name: batch for batch in layout.line.opening.batches}
    batches = {
        n: Batch(opening[name].product, opening[name]) for n, name in enumerate(layout.batches)
    }
    order = TopologicalSorter[int]()
    chains = [[layout.batches.index(name) for name in opening]]
    for number, segment in enumerate(record.segments):
        lots = record.lots[: segment.tail + 1, number]
        chains.append([int(lot.batch) for lot in lots])
        new = [lot for lot in lots if lot.batch not in batches]
        for row, lot in enumerate(new):
            fixed = row if number == 0 and row < len(record.limits.fixed) else None
            batches[int(lot.batch)] = Batch(layout.line.products[lot.product], fixed=fixed)
    for chain in chains:
        order.add(chain[0])
        for ahead, behind in pairwise(chain):
            order.add(behind, ahead)
    for source in record.sources[1:]:  # a batch that it starts lies ahead of all that comes later
        inlet = chains[1 + source.feeder]
        behind = inlet[record.segments[source.feeder].head]
        last = chains[1 + source.segment][-1]
        order.add(behind, *{last} - {behind})
    return {number: batches[number] for number in order.static_order()}


def _slot(record: DispatchRecord, slot: int, place: dict[int, int]) -> Slot:
    log = record.log
    layout = record.layout
    depots = [record.segments[layout.depot_of[k + 1]].depot for k in layout.line.segments]
    first, end = record.step_at[slot : slot + 2]
    columns = enumerate(layout.line.sources, len(record.valves))
    pumping = tuple((k, place[log.batches[first, n]]) for n, k in columns if log.rates[first, n])
    steps = (
        Step(
            float(record.lengths[step]),
            (0, *(place[batch] for batch in log.batches[step, depots])),
            (0.0, *(log.rates[step, depots] * record.lengths[step]).tolist()),
        )
        for step in range(first, end)
    )
    return Slot(pumping, tuple(steps) if pumping else ())


def _timetable(record: DispatchRecord) -> Timetable:
    line = record.layout.line
    batches = _batches(record)
    place = {number: place for place, number in enumerate(batches)}
    slots = tuple(_slot(record, slot, place) for slot in range(line.slots))
    injected: Volumes = defaultdict(float)
    delivered: Volumes = defaultdict(float)
    passed: Volumes = defaultdict(float)
    volumes = {"inject": injected, "deliver": delivered, "pass": passed}
    draft = Draft(line, tuple(batches.values()), (0, line.slots), injected, delivered, passed, 0.0)
    timetable = Timetable(draft, slots, violation=0.0)
    for _, action, number, batch, volume in timetable.moves():
        volumes[action][number, batch, 0] += volume
    return timetable


def polished(record: DispatchRecord, budget: Budget, rng: Random, work: float) -> Timetable | None:
    """Return the best timetable found with about so much work, if the batches have one order."""
    try:
        timetable = _timetable(record)
    except CycleError:
        return None
    timer = Timer(timetable.draft, budget, rng)
    timer.current = timetable
    with suppress(StoppedError):
        timer.improve(PATIENCE, budget.work + work)
    return timer.best

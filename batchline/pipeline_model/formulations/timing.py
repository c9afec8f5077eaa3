"""Gives a draft that has fixed every slot its timing within the slots, and so its operations.

In a slot, each running source feeds the stations up to the next running source. The draft says how
much of each batch each of them takes and sends on. A station splits the batch that is arriving in
just those proportions, so its share of a batch is used up at the moment when the next one arrives.
Each such moment ends a step. A step runs as fast as the limits on rates allow, and all steps are
then slowed alike until they fill the slot.

The models relax some limits within a slot, so the result may still fail the replay.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import permutations
from math import inf

from batchline.pipeline_model.indexed.draft import DUST, Draft
from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import Operation, joined
from batchline.pipeline_model.replay import replay

DEPOT = -1  # in place of the segment that a volume goes into
Move = tuple[int, int, int]  # a station, a batch, and the segment that it goes into


@dataclass
class _Step:
    """A time in which no station changes its batch."""

    hours: float  # at the highest rates
    pumped: float
    moves: dict[Move, float]


def operations_of(draft: Draft) -> tuple[Operation, ...]:
    """Return a draft's schedule. New batches get stand-in names."""
    segments = draft.line.network.segments
    # By slot, station and batch: what is left to go into the depot, and into each segment.
    shares: dict[int, dict[int, dict[int, dict[int, float]]]] = defaultdict(
        lambda: defaultdict(lambda: defaultdict(dict))
    )
    for (station, batch, slot), volume in draft.delivered.items():
        shares[slot][station][batch][DEPOT] = volume
    for (segment, batch, slot), volume in draft.passed.items():
        shares[slot][segments[segment].upstream][batch][segment] = volume
    operations: list[Operation] = []
    for source, batch, slot in draft.injected:
        steps = list(_steps(draft.line, source, shares[slot]))
        operations += _timed(draft, source, batch, slot, steps)
    return joined(operations)


def _steps(
    line: Line, source: int, shares: dict[int, dict[int, dict[int, float]]]
) -> Iterator[_Step]:
    """Yield the steps that use up the shares of the stations which a source feeds."""
    while True:
        moves: dict[Move, float] = {}  # for each unit that is pumped
        pumped = inf
        max_rate = line.most_slot[source] / line.slot_hours
        inflows = [(line.network.segments[source], 1.0)]
        for segment, inflow in inflows:  # the list grows as the stream is followed
            station = segment.downstream
            if not shares[station]:
                return
            batch = min(shares[station])
            arriving = sum(shares[station][batch].values())
            pumped = min(pumped, arriving / inflow)
            max_rate = min(max_rate, segment.max_flow / inflow)
            for outlet, volume in shares[station][batch].items():
                moves[station, batch, outlet] = flow = inflow * volume / arriving
                if outlet == DEPOT:
                    max_rate = min(max_rate, line.stations[station].max_delivery_rate / flow)
                else:
                    inflows.append((line.network.segments[outlet], flow))
        for (station, batch, outlet), flow in moves.items():
            shares[station][batch][outlet] -= flow * pumped
        for station, batch in {move[:2] for move in moves}:
            if sum(shares[station][batch].values()) <= DUST:
                del shares[station][batch]
        yield _Step(
            pumped / max_rate, pumped, {move: flow * pumped for move, flow in moves.items()}
        )


def _timed(
    draft: Draft, source: int, pumped: int, slot: int, steps: list[_Step]
) -> Iterator[Operation]:
    """Yield the operations of a source's steps, stretched to fill their slot."""
    line = draft.line
    all_hours = sum(step.hours for step in steps)
    start = slot * line.slot_hours
    done = 0.0
    for step in steps:
        done += step.hours
        end = round((slot + done / all_hours) * line.slot_hours, 10)
        moved: list[tuple[int, str, int, float, str | None]]
        moved = [(source, "inject", pumped, step.pumped, None)]
        for (station, batch, outlet), volume in step.moves.items():
            if outlet == DEPOT:
                moved.append((station, "deliver", batch, volume, None))
            elif line.network.segments[outlet].is_diversion:
                moved.append((station, "divert", batch, volume, line.network.segments[outlet].line))
        for station, action, batch, volume, branch in moved if end > start else ():
            own = draft.batches[batch].product
            product = line.problem.real_product(own)
            name = draft.batches[batch].name(batch) if own == product else own
            yield Operation(
                start, end, line.stations[station].name, action, name, product, volume, branch
            )
        start = end


def _renamed(operations: tuple[Operation, ...], batch: str, name: str) -> tuple[Operation, ...]:
    return joined(replace(op, batch=name) if op.batch == batch else op for op in operations)


def as_top_ups(problem: Problem, operations: tuple[Operation, ...]) -> tuple[Operation, ...]:
    """Return a schedule with new batches renamed as top-ups where that is cheaper.

    A model prices a new batch beside one of its own product like a top-up of that one. The replay
    may charge it an interface more.
    """
    best = replay(problem, operations)
    for contact in best.contacts:
        for new, old in permutations((contact.leading, contact.trailing)):
            if new in problem.given_names or best.products.get(new) != best.products.get(old):
                continue
            renamed = _renamed(operations, new, old)
            replayed = replay(problem, renamed)
            if replayed.valid and replayed.costs.total < best.costs.total:
                best = replayed
                operations = renamed
    return operations

"""The small edits of a list of runs from which the moves are made.

In their plain form a source's runs cover the horizon, each has at least one slot, and no two stops
are neighbours. A *twin* of a run is the nearest run of the same product, before it or after it.
"""

from __future__ import annotations

from math import inf

from batchline.pipeline_model.planning.annealing.chance import below, chance, few, sign
from batchline.pipeline_model.planning.compiled import clamp, compiled, inlined
from batchline.pipeline_model.planning.dispatch.limits import NONE, Limits
from batchline.pipeline_model.planning.instructions import (
    AS_NEEDED,
    NO_HOST,
    Instructions,
    run_at,
    start_of,
)


@inlined
def length_of(instructions: Instructions, source: int, index: int) -> int:
    """Return the number of slots in a run."""
    return instructions.runs[source, index].end - start_of(instructions, source, index)


@compiled
def find_row(instructions: Instructions, row: int) -> tuple[int, int]:
    """Return the source and the index of the run with a row of advice, if there is one."""
    for source in range(len(instructions.counts)):
        for index in range(instructions.counts[source]):
            if instructions.runs[source, index].row == row:
                return source, index
    return NONE, NONE


@compiled
def fresh_row(instructions: Instructions, opening: int) -> int:
    """Return a row that no run uses, with its advice cleared."""
    row = opening
    while find_row(instructions, row)[0] != NONE:
        row += 1
    for segment in range(instructions.advice.shape[1]):
        advice = instructions.advice[row, segment]
        advice.extra_need = 0.0
        advice.depot_bias = 0.0
        advice.branch_bias = 0.0
        advice.route = AS_NEEDED
        advice.draw_rate = 0.0
        advice.draws_last = False
        advice.keeps_within_room = False
        advice.flips_rounding = False
    return row


@compiled
def split_run(instructions: Instructions, opening: int, source: int, index: int, slot: int) -> None:
    """Cut a run in two at a slot boundary, which may be either of its ends."""
    runs = instructions.runs
    row = fresh_row(instructions, opening)
    for later in range(instructions.counts[source], index, -1):
        runs[source, later] = runs[source, later - 1]
    instructions.counts[source] += 1
    before = runs[source, index]
    after = runs[source, index + 1]
    after.volume *= (before.end - slot) / max(length_of(instructions, source, index), 1)
    after.row = row
    before.volume -= after.volume
    before.end = slot


@compiled
def isolate(instructions: Instructions, opening: int, source: int, start: int, end: int) -> int:
    """Make the slots from `start`, up to `end` or the end of their run, a run. Return its index."""
    index = run_at(instructions, source, start)
    if start > start_of(instructions, source, index):
        split_run(instructions, opening, source, index, start)
        index += 1
    if end < instructions.runs[source, index].end:
        split_run(instructions, opening, source, index, end)
    return index


@compiled
def give_slots(instructions: Instructions, source: int, giver: int, taker: int, slots: int) -> None:
    """Pass slots from one run to another. All that lies between them moves, at every source."""
    if slots < 0:
        giver, taker, slots = taker, giver, -slots
    slots = min(slots, length_of(instructions, source, giver))
    if giver == taker or not slots:
        return
    shift = -slots if giver < taker else slots
    earliest = instructions.runs[source, min(giver, taker)].end
    latest = start_of(instructions, source, max(giver, taker))
    for index in range(min(giver, taker), max(giver, taker)):
        instructions.runs[source, index].end += shift
    for other in range(1, len(instructions.counts) if source == 0 else 0):
        for index in range(instructions.counts[other] - 1):
            run = instructions.runs[other, index]
            if earliest <= run.end <= latest:
                run.end += shift


@compiled
def twin_of(instructions: Instructions, source: int, index: int, direction: int) -> int:
    """Return the next run of the same product in one direction, if there is one."""
    product = instructions.runs[source, index].product
    other = index + direction
    while 0 <= other < instructions.counts[source]:
        run = instructions.runs[source, other]
        if run.product == product and run.volume > 0:
            return other
        other += direction
    return NONE


@compiled
def neighbour_of(instructions: Instructions, source: int, index: int) -> int:
    """Return a run near another."""
    return int(clamp(index + sign() * few(6), 0, instructions.counts[source] - 1))


@compiled
def any_twin(instructions: Instructions, source: int, index: int) -> int:
    """Return the run of the same product before or after another, or else a neighbour."""
    direction = sign()
    twin = twin_of(instructions, source, index, direction)
    if twin == NONE:
        twin = twin_of(instructions, source, index, -direction)
    return neighbour_of(instructions, source, index) if twin == NONE else twin


@compiled
def partner_of(instructions: Instructions, source: int, index: int) -> int:
    """Return a run to trade with: a twin, a neighbour, or one of the last."""
    if chance(0.5):
        return any_twin(instructions, source, index)
    if chance(0.8):
        return neighbour_of(instructions, source, index)
    return max(instructions.counts[source] - 1 - below(2) * below(3), 0)


@compiled
def _close_up(instructions: Instructions, source: int, max_volume: float) -> None:
    """Remove a source's runs without slots, join its stops, and cut volumes down to what fits."""
    runs = instructions.runs
    horizon = runs[source, instructions.counts[source] - 1].end
    count = 0
    for index in range(instructions.counts[source]):
        run = runs[source, index]
        run.end = min(run.end, horizon)
        slots = run.end - start_of(instructions, source, count)
        if slots <= 0:
            continue
        run.volume = clamp(run.volume, 0.0, (slots + 1) * max_volume)
        if count and run.volume == 0 and runs[source, count - 1].volume == 0:
            runs[source, count - 1].end = run.end
        else:
            runs[source, count] = run
            count += 1
    instructions.counts[source] = count


@compiled
def tidy_up(limits: Limits, instructions: Instructions) -> None:
    """Bring the lists back into their plain form after a move."""
    for source in range(len(limits.sources)):
        _close_up(instructions, source, limits.sources[source].max_rate * limits.slot_hours)
    for source in range(1, len(limits.sources)):
        for index in range(instructions.counts[source]):
            run = instructions.runs[source, index]
            is_new_batch = run.host >= len(limits.opening_minimum)
            if is_new_batch and find_row(instructions, run.host)[0] == NONE:
                run.host = NO_HOST


@compiled
def forbidden_pairs(limits: Limits, instructions: Instructions) -> int:
    """Return how often one of the origin's runs would need a whole batch as a buffer before it."""
    count = 0
    product = limits.opening_product
    for index in range(instructions.counts[0]):
        run = instructions.runs[0, index]
        if run.volume > 0:
            count += limits.interfaces[product, run.product].changeover == inf
            product = run.product
    return count

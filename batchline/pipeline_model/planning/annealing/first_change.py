"""Finds the first slot whose dispatch a move can change, so that a try can skip all before it.

An answer that is too early only costs time. One that is too late would resume from a checkpoint
that the new instructions do not lead to.
"""

from __future__ import annotations

from math import inf

from batchline.pipeline_model.planning.annealing.editing import find_row
from batchline.pipeline_model.planning.annealing.focus import Focus, History, lot_of
from batchline.pipeline_model.planning.annealing.moves import (
    FIRST_ADVICE_MOVE,
    RETIME_DELIVERY,
    ROUND_PARCEL,
)
from batchline.pipeline_model.planning.compiled import compiled, inlined
from batchline.pipeline_model.planning.dispatch.limits import NONE, Limits
from batchline.pipeline_model.planning.instructions import Instructions, Run, start_of


@inlined
def _is_same(one: Run, other: Run) -> bool:
    is_alike = one.pattern == other.pattern and one.alongside == other.alongside
    is_alike &= one.host == other.host and one.product == other.product and one.row == other.row
    is_alike &= one.flips_rounding == other.flips_rounding
    return is_alike and one.end == other.end and one.volume == other.volume


@inlined
def _batch_start(limits: Limits, instructions: Instructions, run_index: int) -> int:
    """Return the first slot in which the origin counts on a run, for the batch that it pumps.

    A batch is shared out on all the runs that will add to it. A stop does not end it, and the slots
    of a plug go to the run behind that.
    """
    product = NONE
    for earlier in range(run_index, -1, -1):
        run = instructions.runs[0, earlier]
        if run.volume == 0 or limits.products[run.product].plug_volume:
            continue
        if product != NONE and run.product != product:
            return run.end
        product = run.product
    return 0


@inlined
def _first_changed_run(
    limits: Limits, current: Instructions, trial: Instructions, sight: int
) -> float:
    """Return the first slot whose dispatch can differ because of the runs. Infinite if none can."""
    first = inf
    for source in range(len(current.counts)):
        index = 0
        shared = min(current.counts[source], trial.counts[source])
        while index < shared and _is_same(current.runs[source, index], trial.runs[source, index]):
            index += 1
        if index == shared:
            continue
        if source == 0:
            first = min(
                first, _batch_start(limits, current, index), _batch_start(limits, trial, index)
            )
            continue
        start = start_of(current, source, index)
        if current.runs[source, index].volume == 0 and trial.runs[source, index].volume == 0:
            start = min(current.runs[source, index].end, trial.runs[source, index].end)
        first = min(first, max(start - sight - 1, 0))  # the stations upstream count on it so early
        for upper in range(source):  # the run that it interrupts is spread anew
            for other in range(current.counts[upper]):
                if current.runs[upper, other].end > start:
                    first = min(first, start_of(current, upper, other))
    return first


@compiled
def first_change(
    move: int,
    limits: Limits,
    current: Instructions,
    trial: Instructions,
    history: History,
    focus: Focus,
    sight: int,
) -> float:
    """Return the first slot whose dispatch can differ after a move. Infinite if none can."""
    first = _first_changed_run(limits, current, trial, sight)  # any move may tidy the runs
    if move < FIRST_ADVICE_MOVE:
        return first
    if move in (RETIME_DELIVERY, ROUND_PARCEL):
        lot_index = lot_of(history, focus.segment, focus.row)
        has_come = 0 <= lot_index <= history.heads[focus.segment]
        return min(first, history.lots[lot_index, focus.segment].arrived) if has_come else first
    source, run_index = find_row(current, focus.row)
    if source != 0:  # it is an opening batch, or one that a mid-line source may start early
        return 0
    return min(first, _batch_start(limits, current, run_index))

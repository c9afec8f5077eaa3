"""Moves that change what the stations do with a batch."""

from __future__ import annotations

from batchline.pipeline_model.planning.annealing.chance import below, chance, few, uniform
from batchline.pipeline_model.planning.annealing.editing import find_row, twin_of
from batchline.pipeline_model.planning.annealing.focus import Focus, History, lot_of
from batchline.pipeline_model.planning.compiled import compiled, inlined
from batchline.pipeline_model.planning.dispatch.limits import NONE, Limits
from batchline.pipeline_model.planning.instructions import (
    AS_NEEDED,
    ENTER,
    SKIP,
    Instructions,
)

NOTHING = -100.0  # an extra need that leaves a depot without any of the batch


@compiled
def can_draw(limits: Limits, history: History, focus: Focus) -> bool:
    """Return whether the depot could take more of the batch, or less, as the focus asks."""
    index = lot_of(history, focus.segment, focus.row)
    if index == NONE:
        return focus.volume > 0
    lot = history.lots[index, focus.segment]
    has_some = index >= history.heads[focus.segment] or lot.drawn > 0
    return has_some or (focus.volume > 0 and limits.room[0, focus.segment, lot.product] >= 0)


@compiled
def change_need(instructions: Instructions, focus: Focus) -> None:
    """Have a depot ask for more or less of a batch, and now and then of the later ones too."""
    advice = instructions.advice[focus.row, focus.segment]
    if advice.extra_need <= NOTHING / 2 or (advice.extra_need and chance(0.1)):
        advice.extra_need = 0.0
    elif chance(0.15):
        advice.depot_bias += focus.volume
    elif not focus.is_aimed and chance(0.1):
        advice.extra_need = NOTHING
    else:
        advice.extra_need += focus.volume * (1.0 if focus.is_aimed else uniform(0.1, 1.0))
    source, index = find_row(instructions, focus.row)
    while source != NONE and chance(0.15):
        index = twin_of(instructions, source, index, 1)
        if index == NONE:
            break
        instructions.advice[
            instructions.runs[source, index].row, focus.segment
        ].extra_need += focus.volume


@inlined
def _fork_for(limits: Limits, focus: Focus) -> int:
    """Return a segment on the way to the focus's depot, and mostly the first of its branch."""
    segments = limits.segments
    branch = focus.segment
    while branch > 0 and not segments[branch].is_branch:
        branch = segments[branch].feeder
    if branch and chance(0.8):
        return branch
    return below(focus.segment + 1) if focus.is_aimed and chance(0.5) else focus.segment


@inlined
def _other_route(limits: Limits, history: History, segment_index: int, row: int) -> int:
    """Return the advice that would change whether a batch enters a segment, if any would."""
    pipe = limits.segments[segment_index]
    if pipe.feeder == NONE or lot_of(history, pipe.feeder, row) == NONE:
        return AS_NEEDED
    if lot_of(history, segment_index, row) != NONE:
        return SKIP
    product = history.lots[lot_of(history, pipe.feeder, row), pipe.feeder].product
    is_kept_out = (
        limits.is_taken[segment_index, product] != limits.is_wanted[segment_index, product]
    )
    return ENTER if pipe.is_branch or is_kept_out else AS_NEEDED


@compiled
def reroute(limits: Limits, instructions: Instructions, history: History, focus: Focus) -> bool:
    """Send a batch, or a few in a row, into a branch or past it. Or end one at a station.

    Return False if there is nothing to change.
    """
    segment_index = _fork_for(limits, focus)
    route = AS_NEEDED
    if instructions.advice[focus.row, segment_index].route == AS_NEEDED:
        route = _other_route(limits, history, segment_index, focus.row)
        if route == AS_NEEDED:
            return False
    instructions.advice[focus.row, segment_index].route = route
    source, index = find_row(instructions, focus.row)
    if source != NONE:
        for later in range(index + 1, min(index + few(5), instructions.counts[source])):
            instructions.advice[instructions.runs[source, later].row, segment_index].route = route
    return True


@compiled
def retime_delivery(instructions: Instructions, focus: Focus, max_rate: float) -> None:
    """Have a depot take its share of a batch sooner or later than it does, or as is usual."""
    advice = instructions.advice[focus.row, focus.segment]
    is_usual = not (advice.draw_rate or advice.draws_last)
    advice.draw_rate = 0.0
    advice.draws_last = is_usual and chance(0.4)
    if not advice.draws_last and (is_usual or chance(0.5)):
        advice.draw_rate = max_rate * uniform(0.1, 1.5)

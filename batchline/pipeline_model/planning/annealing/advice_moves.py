"""Moves that change what the stations do with a batch."""

from __future__ import annotations

from batchline.pipeline_model.planning.annealing.chance import below, chance, few, uniform
from batchline.pipeline_model.planning.annealing.editing import find_row, twin_of
from batchline.pipeline_model.planning.annealing.focus import Focus, Incumbent, place_of
from batchline.pipeline_model.planning.compiled import Table, compiled, inlined
from batchline.pipeline_model.planning.dispatch.pipeline import NONE, Limits, Segment
from batchline.pipeline_model.planning.instructions import (
    AS_NEEDED,
    ENTER,
    SKIP,
    Instructions,
)

NOTHING = -100.0  # a nudge that leaves a depot without any of the batch


@compiled
def can_draw(incumbent: Incumbent, limits: Limits, focus: Focus) -> bool:
    """Return whether the depot could take more of the batch, or less, as the focus asks."""
    place = place_of(incumbent, focus.segment, focus.row)
    if place == NONE:
        return focus.volume > 0
    lot = incumbent.lots[place, focus.segment]
    has_some = place >= incumbent.heads[focus.segment] or lot.drawn > 0
    return has_some or (focus.volume > 0 and limits.room[0, focus.segment, lot.product] >= 0)


@compiled
def nudge(instructions: Instructions, focus: Focus) -> None:
    """Have a depot ask for more or less of a batch, and now and then of the later ones too."""
    advice = instructions.advice[focus.row, focus.segment]
    if advice.nudge <= NOTHING / 2 or (advice.nudge and chance(0.1)):
        advice.nudge = 0.0
    elif chance(0.15):
        advice.depot_bias += focus.volume
    elif not focus.is_aimed and chance(0.1):
        advice.nudge = NOTHING
    else:
        advice.nudge += focus.volume * (1.0 if focus.is_aimed else uniform(0.1, 1.0))
    source, place = find_row(instructions, focus.row)
    while source != NONE and chance(0.15):
        place = twin_of(instructions, source, place, 1)
        if place == NONE:
            break
        instructions.advice[
            instructions.runs[source, place].row, focus.segment
        ].nudge += focus.volume


@inlined
def _fork_for(segments: Table[Segment], focus: Focus) -> int:
    """Return a segment on the way to the focus's depot, and mostly the first of its branch."""
    branch = focus.segment
    while branch > 0 and not segments[branch].is_branch:
        branch = segments[branch].feeder
    if branch and chance(0.8):
        return branch
    return below(focus.segment + 1) if focus.is_aimed and chance(0.5) else focus.segment


@inlined
def _other_route(segments: Table[Segment], incumbent: Incumbent, number: int, row: int) -> int:
    """Return the advice that would change whether a batch enters a segment, if any would."""
    feeder = segments[number].feeder
    if feeder == NONE or place_of(incumbent, feeder, row) == NONE:
        return AS_NEEDED
    place = place_of(incumbent, number, row)
    if place == NONE:
        return ENTER if segments[number].is_branch else AS_NEEDED
    must_go_on = incumbent.lots[place, number].mixed > 0 and not segments[feeder].cuts_transmix
    return SKIP if segments[number].is_branch or not must_go_on else AS_NEEDED


@compiled
def reroute(
    instructions: Instructions, segments: Table[Segment], incumbent: Incumbent, focus: Focus
) -> bool:
    """Send a batch, or a few in a row, into a branch or past it. Or end one at a station.

    Return False if there is nothing to change.
    """
    number = _fork_for(segments, focus)
    route = AS_NEEDED
    if instructions.advice[focus.row, number].route == AS_NEEDED:
        route = _other_route(segments, incumbent, number, focus.row)
        if route == AS_NEEDED:
            return False
    instructions.advice[focus.row, number].route = route
    source, place = find_row(instructions, focus.row)
    if source != NONE:
        for later in range(place + 1, min(place + few(5), instructions.counts[source])):
            instructions.advice[instructions.runs[source, later].row, number].route = route
    return True


@compiled
def retime_delivery(instructions: Instructions, focus: Focus, top_rate: float) -> None:
    """Have a depot take its share of a batch sooner or later than it does, or as is usual."""
    advice = instructions.advice[focus.row, focus.segment]
    is_usual = not (advice.draw_rate or advice.draws_last)
    advice.draw_rate = 0.0
    advice.draws_last = is_usual and chance(0.4)
    if not advice.draws_last and (is_usual or chance(0.5)):
        advice.draw_rate = top_rate * uniform(0.1, 1.5)

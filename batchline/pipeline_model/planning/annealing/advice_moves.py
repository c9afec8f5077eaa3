"""Moves that change what the stations do with a batch."""

from __future__ import annotations

from batchline.pipeline_model.planning.annealing.chance import below, chance, few, uniform
from batchline.pipeline_model.planning.annealing.editing import find_row, twin_of
from batchline.pipeline_model.planning.annealing.focus import Focus
from batchline.pipeline_model.planning.compiled import Table, compiled
from batchline.pipeline_model.planning.dispatch.pipeline import NONE, Segment
from batchline.pipeline_model.planning.instructions import (
    AFTER_LINE,
    AS_NEEDED,
    ENTER,
    SKIP,
    Instructions,
)

NOTHING = -100.0  # a nudge that leaves a depot without any of the batch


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


@compiled
def reroute(instructions: Instructions, segments: Table[Segment], focus: Focus) -> None:
    """Send a batch, or a few in a row, into a branch or past it. Or end one at a station."""
    number = focus.segment
    branch = number
    while branch > 0 and not segments[branch].is_branch:
        branch = segments[branch].feeder
    if branch and chance(0.8):
        number = branch
    elif focus.is_aimed and chance(0.5):
        number = below(number + 1)
    route = instructions.advice[focus.row, number].route
    if route != AS_NEEDED and chance(0.7):
        route = AS_NEEDED
    else:
        route = ENTER if segments[number].is_branch and chance(0.3 + 0.5 * focus.is_aimed) else SKIP
    instructions.advice[focus.row, number].route = route
    source, place = find_row(instructions, focus.row)
    if source != NONE:
        for later in range(place + 1, min(place + few(5), instructions.counts[source])):
            instructions.advice[instructions.runs[source, later].row, number].route = route


@compiled
def retime_delivery(instructions: Instructions, focus: Focus) -> None:
    """Change when a depot takes its share of a batch."""
    advice = instructions.advice[focus.row, focus.segment]
    advice.timing = (advice.timing + 1 + below(AFTER_LINE)) % (AFTER_LINE + 1)

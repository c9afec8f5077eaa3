"""Moves that change how much the runs pump, and when, and keep their order.

`max_volume` is the most that the source can pump in a slot. Where a move has variants, each is
drawn with the chance that stands beside it.
"""

from __future__ import annotations

from math import ceil

from batchline.pipeline_model.planning.annealing.chance import below, chance, few, sign, uniform
from batchline.pipeline_model.planning.annealing.editing import (
    give_slots,
    isolate,
    length_of,
    neighbour_of,
    partner_of,
    twin_of,
)
from batchline.pipeline_model.planning.annealing.focus import Focus
from batchline.pipeline_model.planning.compiled import compiled, inlined
from batchline.pipeline_model.planning.dispatch.limits import NONE
from batchline.pipeline_model.planning.instructions import ECONOMIC, Instructions, start_of


@inlined
def _slots_lacking(instructions: Instructions, source: int, index: int, max_volume: float) -> int:
    """Return how many more slots a run needs for its volume, at so much a slot."""
    needed = ceil(instructions.runs[source, index].volume / max_volume - 1e-9)
    return max(needed - length_of(instructions, source, index), 0)


@compiled
def pass_volume(
    instructions: Instructions,
    source: int,
    giver: int,
    taker: int,
    volume: float,
    max_volume: float,
) -> None:
    """Pass a volume from one run to another, mostly with the slots in which it is pumped."""
    if volume < 0:
        giver, taker, volume = taker, giver, -volume
    gives = instructions.runs[source, giver]
    length = length_of(instructions, source, giver)
    volume = min(volume, gives.volume)
    if giver == taker or volume == 0:
        return
    slots = int(length * volume / gives.volume + uniform(0.0, 1.0)) if chance(0.7) else 0
    gives.volume -= volume
    instructions.runs[source, taker].volume += volume
    slots = max(slots, _slots_lacking(instructions, source, taker, max_volume))
    slots = length if gives.volume == 0 else min(slots, length - 1)
    give_slots(instructions, source, giver, taker, slots)


@compiled
def resize(instructions: Instructions, focus: Focus, max_volume: float) -> None:
    """Pump more or less in one run. It borrows the slots that it then lacks."""
    instructions.runs[focus.source, focus.run].volume += focus.volume
    lacking = _slots_lacking(instructions, focus.source, focus.run, max_volume)
    if lacking:
        giver = partner_of(instructions, focus.source, focus.run)
        lacking = min(lacking, length_of(instructions, focus.source, giver) - 1)
        give_slots(instructions, focus.source, giver, focus.run, lacking)


@compiled
def transfer(instructions: Instructions, focus: Focus, max_volume: float) -> None:
    """Pass volume between a run and a partner."""
    partner = partner_of(instructions, focus.source, focus.run)
    pass_volume(instructions, focus.source, partner, focus.run, focus.volume, max_volume)


@compiled
def retime(instructions: Instructions, focus: Focus, stride: int) -> None:
    """Pass slots between two runs, so that one pumps its volume faster and the other slower."""
    source = focus.source
    slots = sign() * few(stride)
    if source and chance(0.5) and 0 < focus.run < instructions.counts[source] - 1:
        give_slots(instructions, source, focus.run - 1, focus.run + 1, slots)
        return
    partner = partner_of(instructions, source, focus.run)
    index = neighbour_of(instructions, source, focus.run) if focus.is_aimed else focus.run
    give_slots(instructions, source, partner, index, slots)


@compiled
def pause(
    instructions: Instructions, opening: int, focus: Focus, stride: int, max_volume: float
) -> None:
    """Give a few slots of a run a rate of their own: none, the highest, or any."""
    source = focus.source
    start = start_of(instructions, source, focus.run)
    start += below(length_of(instructions, source, focus.run))
    index = isolate(instructions, opening, source, start, start + few(stride))
    run = instructions.runs[source, index]
    before = run.volume
    run.volume = length_of(instructions, source, index) * max_volume * min(uniform(0.4, 1.3), 1.0)
    if before > 0 and chance(0.4):
        run.volume = 0.0
    twin = twin_of(instructions, source, index, sign())
    if twin != NONE and chance(0.7):
        instructions.runs[source, twin].volume += before - run.volume


@compiled
def join(instructions: Instructions, focus: Focus) -> None:
    """Join a run to the next of the same product, or pump it at the next one's rate."""
    source = focus.source
    index = min(focus.run, instructions.counts[source] - 2)
    if index < 0:
        return
    run = instructions.runs[source, index]
    following = instructions.runs[source, index + 1]
    if run.volume == 0:
        run.product = following.product
        run.row, following.row = following.row, run.row
    if run.product == following.product or following.volume == 0:
        run.volume += following.volume
        run.end = following.end
    else:
        rate = following.volume / length_of(instructions, source, index + 1)
        run.volume = rate * length_of(instructions, source, index)


@compiled
def level(instructions: Instructions, focus: Focus) -> None:
    """Bring the rates of a few runs in a row closer together, so that the pump changes less often.

    The runs keep their volumes and share their slots anew. Each then moves some of the way to the
    mean rate, which changes its volume. A stop among them mostly stays as it is.
    """
    source = focus.source
    first = max(focus.run - below(2), 0)
    end = min(first + 1 + few(5), instructions.counts[source])
    keeps_stops = chance(0.8)
    volume = 0.0
    slots = 0
    for index in range(first, end):
        if instructions.runs[source, index].volume > 0 or not keeps_stops:
            volume += instructions.runs[source, index].volume
            slots += length_of(instructions, source, index)
    if volume == 0:
        return
    part = min(uniform(-0.3, 1.5), 1.0)
    start = old_start = start_of(instructions, source, first)
    exact_end = float(start)
    for index in range(first, end):
        run = instructions.runs[source, index]
        if run.volume == 0 and keeps_stops:
            exact_end += run.end - old_start
        exact_end += slots * run.volume / volume
        old_start = run.end
        run.end = round(exact_end)
        if run.volume > 0 and part > 0:
            run.volume += part * ((run.end - start) * volume / slots - run.volume)
        start = run.end


@compiled
def change_pattern(instructions: Instructions, focus: Focus) -> None:
    """Change how one run, or several, avoid the hours with a high tariff."""
    pattern = below(ECONOMIC + 1)
    for index in range(focus.run, min(focus.run + few(4), instructions.counts[focus.source])):
        instructions.runs[focus.source, index].pattern = pattern


@compiled
def change_rounding(instructions: Instructions, focus: Focus, is_rounding_usual: bool) -> None:
    """Round a batch that is not rounded, or the other way round.

    Where rounding is usual, it is only given up to make good something that is missed.
    """
    if focus.is_aimed or not is_rounding_usual:
        run = instructions.runs[focus.source, focus.run]
        run.flips_rounding = not run.flips_rounding
        return
    for index in range(focus.run, instructions.counts[focus.source]):
        if instructions.runs[focus.source, index].flips_rounding:
            instructions.runs[focus.source, index].flips_rounding = False
            return

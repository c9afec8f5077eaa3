"""Moves that change how much the runs pump, and when, and keep their order."""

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
from batchline.pipeline_model.planning.compiled import Table, compiled, inlined
from batchline.pipeline_model.planning.dispatch.pipeline import NONE
from batchline.pipeline_model.planning.dispatch.run import Entry
from batchline.pipeline_model.planning.instructions import ECONOMIC, Instructions, start_of


@inlined
def _slots_lacking(instructions: Instructions, source: int, place: int, most: float) -> int:
    """Return how many more slots a run needs for its volume, at so much a slot."""
    needed = ceil(instructions.runs[source, place].volume / most - 1e-9)
    return max(needed - length_of(instructions, source, place), 0)


@compiled
def pass_volume(
    instructions: Instructions, source: int, giver: int, taker: int, volume: float, most: float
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
    slots = max(slots, _slots_lacking(instructions, source, taker, most))
    slots = length if gives.volume == 0 else min(slots, length - 1)
    give_slots(instructions, source, giver, taker, slots)


@compiled
def resize(instructions: Instructions, focus: Focus, most: float) -> None:
    """Pump more or less in one run. It borrows the slots that it then lacks."""
    instructions.runs[focus.source, focus.place].volume += focus.volume
    lacking = _slots_lacking(instructions, focus.source, focus.place, most)
    if lacking:
        giver = partner_of(instructions, focus.source, focus.place)
        lacking = min(lacking, length_of(instructions, focus.source, giver) - 1)
        give_slots(instructions, focus.source, giver, focus.place, lacking)


@compiled
def transfer(instructions: Instructions, focus: Focus, most: float) -> None:
    """Pass volume between a run and a partner."""
    partner = partner_of(instructions, focus.source, focus.place)
    pass_volume(instructions, focus.source, partner, focus.place, focus.volume, most)


@compiled
def postpone(instructions: Instructions, focus: Focus, most: float) -> None:
    """Put off some of an earlier run until its product's next, so that a run comes sooner."""
    earlier = max(focus.place - few(8), 0)
    later = twin_of(instructions, focus.source, earlier, 1)
    if later == NONE:
        later = instructions.counts[focus.source] - 1
    volume = most * uniform(0.1, 1.5) if focus.is_aimed else focus.volume
    pass_volume(instructions, focus.source, earlier, later, volume, most)


@compiled
def retime(instructions: Instructions, focus: Focus, stride: int) -> None:
    """Pass slots between two runs, so that one pumps its volume faster and the other slower."""
    source = focus.source
    slots = sign() * few(stride)
    if source and chance(0.5) and 0 < focus.place < instructions.counts[source] - 1:
        give_slots(instructions, source, focus.place - 1, focus.place + 1, slots)
        return
    partner = partner_of(instructions, source, focus.place)
    place = neighbour_of(instructions, source, focus.place) if focus.is_aimed else focus.place
    give_slots(instructions, source, partner, place, slots)


@compiled
def pause(instructions: Instructions, opening: int, focus: Focus, stride: int, most: float) -> None:
    """Give a few slots of a run a rate of their own: none, the highest, or any."""
    source = focus.source
    start = start_of(instructions, source, focus.place)
    start += below(length_of(instructions, source, focus.place))
    place = isolate(instructions, opening, source, start, start + few(stride))
    run = instructions.runs[source, place]
    before = run.volume
    run.volume = length_of(instructions, source, place) * most * min(uniform(0.4, 1.3), 1.0)
    if before > 0 and chance(0.4):
        run.volume = 0.0
    twin = twin_of(instructions, source, place, sign())
    if twin != NONE and chance(0.7):
        instructions.runs[source, twin].volume += before - run.volume


@compiled
def level(instructions: Instructions, focus: Focus) -> None:
    """Join a run to the next of the same product, or pump it at the next one's rate."""
    source = focus.source
    place = min(focus.place, instructions.counts[source] - 2)
    if place < 0:
        return
    run = instructions.runs[source, place]
    following = instructions.runs[source, place + 1]
    if run.volume == 0:
        run.product = following.product
        run.row, following.row = following.row, run.row
    if run.product == following.product or following.volume == 0:
        run.volume += following.volume
        run.end = following.end
    else:
        rate = following.volume / length_of(instructions, source, place + 1)
        run.volume = rate * length_of(instructions, source, place)


@compiled
def repattern(instructions: Instructions, focus: Focus) -> None:
    """Change how one run, or several, dodge the dear hours."""
    pattern = below(ECONOMIC + 1)
    for place in range(focus.place, min(focus.place + few(4), instructions.counts[focus.source])):
        instructions.runs[focus.source, place].pattern = pattern


@compiled
def admit(instructions: Instructions, books: Table[Entry], focus: Focus) -> None:
    """Ask of some of the origin's runs just what the line let them pump."""
    first = focus.place if focus.source == 0 else 0
    for place in range(first, min(first + few(12), instructions.counts[0])):
        run = instructions.runs[0, place]
        run.volume = books[run.end].pumped - books[start_of(instructions, 0, place)].pumped

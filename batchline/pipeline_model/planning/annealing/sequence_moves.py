"""Moves that change which batches are pumped, in what order, and by which source."""

from __future__ import annotations

from math import ceil

from batchline.pipeline_model.planning.annealing.chance import below, chance, few, sign, uniform
from batchline.pipeline_model.planning.annealing.editing import (
    any_twin,
    find_row,
    fresh_row,
    give_slots,
    isolate,
    length_of,
    neighbour_of,
    split_run,
    twin_of,
)
from batchline.pipeline_model.planning.annealing.focus import Focus, Incumbent
from batchline.pipeline_model.planning.annealing.volume_moves import pass_volume
from batchline.pipeline_model.planning.compiled import Table, clamp, compiled, inlined
from batchline.pipeline_model.planning.dispatch.pipeline import NONE, Limits, Source
from batchline.pipeline_model.planning.instructions import NO_HOST, Instructions, run_at, start_of


@compiled
def drop(instructions: Instructions, focus: Focus, most: float) -> None:
    """Leave out a few runs. Mostly, the runs of their products before and after grow instead."""
    source = focus.source
    end = min(focus.place + few(4), instructions.counts[source])
    to_earlier = clamp(uniform(-0.5, 1.5), 0.0, 1.0)
    for place in range(focus.place, end):
        run = instructions.runs[source, place]
        earlier = twin_of(instructions, source, place, -1)
        later = twin_of(instructions, source, place, 1)
        if source and (earlier == later or chance(0.7)):
            origin = run_at(instructions, 0, run.end - 1)
            while origin and instructions.runs[0, origin].product != run.product:
                origin -= 1
            instructions.runs[0, origin].volume += run.volume * below(2)
            run.volume = 0.0
            continue
        if earlier != NONE:
            part = 1.0 if later == NONE else to_earlier
            pass_volume(instructions, source, place, earlier, part * run.volume, most)
        if later == NONE or chance(0.1):
            later = neighbour_of(instructions, source, place)
        pass_volume(instructions, source, place, later, run.volume, most)


@compiled
def _supplied(limits: Limits, source: int, product: int) -> int:
    """Return the product, or the next that the source has."""
    for _ in range(len(limits.products)):
        if limits.supply[-1, source, product] > 0:
            break
        product = (product + 1) % len(limits.products)
    return product


@compiled
def _add_run(
    instructions: Instructions, limits: Limits, after: int, product: int, volume: float, most: float
) -> None:
    """Add a run behind another at the origin. It takes its volume from a twin or a neighbour."""
    opening = len(limits.opening_minimum)
    split_run(instructions, opening, 0, after, instructions.runs[0, after].end)
    place = after + 1
    run = instructions.runs[0, place]
    run.product = product
    giver = any_twin(instructions, 0, place) if chance(0.7) else after + 2 * below(2)
    giver = min(giver, instructions.counts[0] - 1)
    if volume == 0:
        volume = instructions.runs[0, giver].volume * uniform(0.1, 0.6)
    volume = max(volume, limits.products[product].min_batch * 1.001, most * uniform(0.5, 1.0))
    pass_volume(instructions, 0, giver, place, volume, most)
    run.volume = volume
    lacking = ceil(volume / most) - length_of(instructions, 0, place)
    give_slots(instructions, 0, after, place, max(lacking, 0))


@compiled
def insert(instructions: Instructions, limits: Limits, focus: Focus, most: float) -> None:
    """Pump another batch at the origin, behind a run or in the middle of it."""
    place = focus.place if focus.source == 0 else below(instructions.counts[0])
    if focus.is_aimed:
        place = max(place - below(3), 0)
    if chance(0.4) or (place == 0 and chance(0.5)):
        slot = start_of(instructions, 0, place) + below(length_of(instructions, 0, place))
        split_run(instructions, len(limits.opening_minimum), 0, place, slot)
    volume = abs(focus.volume) * below(2)
    _add_run(instructions, limits, place, _supplied(limits, 0, focus.product), volume, most)


@compiled
def recolour(instructions: Instructions, limits: Limits, focus: Focus) -> None:
    """Pump another product in a run, or have a mid-line run share or leave its slots."""
    run = instructions.runs[focus.source, focus.place]
    if focus.source and chance(0.5):
        run.alongside = not run.alongside
    elif focus.source and chance(0.3):
        run.host = NO_HOST
    else:
        run.product = _supplied(limits, focus.source, focus.product)
        run.row = fresh_row(instructions, len(limits.opening_minimum))


@inlined
def _swap(instructions: Instructions, place: int) -> None:
    """Exchange one of the origin's runs with the next. Each keeps its length."""
    runs = instructions.runs
    spare = instructions.counts[0]
    end = runs[0, place + 1].end
    middle = start_of(instructions, 0, place) + length_of(instructions, 0, place + 1)
    runs[0, spare] = runs[0, place]
    runs[0, place] = runs[0, place + 1]
    runs[0, place + 1] = runs[0, spare]
    runs[0, place].end = middle
    runs[0, place + 1].end = end


@compiled
def reorder(instructions: Instructions, focus: Focus) -> None:
    """Reverse a few of the origin's runs, or move the first of them behind the others."""
    other = focus.place + sign() * few(8)
    first = int(clamp(min(focus.place, other), 0, instructions.counts[0] - 1))
    last = int(clamp(max(focus.place, other), 0, instructions.counts[0] - 1))
    reverses = chance(0.35)
    turns = 1 if chance(0.4) else last - first if chance(0.6) else few(last - first)
    for turn in range(last - first if reverses else turns):
        for place in range(first, last - turn * reverses):
            _swap(instructions, place)


@compiled
def inject(
    instructions: Instructions,
    limits: Limits,
    incumbent: Incumbent,
    sources: Table[Source],
    focus: Focus,
) -> None:
    """Have a mid-line source top up a batch while it passes, or start one just ahead of it."""
    last = len(incumbent.books) - 1
    source = 1 + below(len(sources) - 1)
    inlet = sources[source].feeder
    place = below(incumbent.heads[inlet] + 1)
    lot = incumbent.lots[place, inlet]
    leaves = incumbent.lots[place + 1, inlet].arrived if place < incumbent.heads[inlet] else last
    product = lot.product
    start = lot.arrived + (place > 0)
    if limits.supply[-1, source, product] > 0 and chance(0.7):
        start += below(max(leaves - start, 0) + 1)
    else:
        product = _supplied(limits, source, focus.product)
        start = leaves
    start = int(clamp(start, 0, last - 1))
    added = isolate(instructions, len(limits.opening_minimum), source, start, start + few(6))
    run = instructions.runs[source, added]
    slots = length_of(instructions, source, added)
    rate = min(
        uniform(sources[source].min_rate, 1.3 * sources[source].max_rate), sources[source].max_rate
    )
    run.product = product
    run.volume = slots * rate * limits.slot_hours
    run.alongside = chance(0.85 if sources[source].can_join else 0.15)
    run.host = lot.row if lot.row >= 0 else NO_HOST
    # The origin loses those slots, so the batch that is topped up gives them back.
    owner, giver = find_row(instructions, lot.row)
    if owner != 0 or product != lot.product:
        giver = below(instructions.counts[0])
    if chance(0.8):
        taker = run_at(instructions, 0, start)
        instructions.runs[0, giver].volume -= run.volume
        if run.alongside and sources[source].can_join:
            return
        ends = run.end
        give_slots(instructions, 0, giver, taker, min(slots, length_of(instructions, 0, giver) - 1))
        if giver > taker and run.end != ends:
            give_slots(instructions, source, max(added - 1, 0), added + 1, run.end - ends)


@compiled
def hand_over(instructions: Instructions, focus: Focus) -> None:
    """Pass volume between a run and the nearest run of its product at another source."""
    run = instructions.runs[focus.source, focus.place]
    source = (focus.source + 1 + below(len(instructions.counts) - 1)) % len(instructions.counts)
    place = run_at(instructions, source, run.end - 1)
    direction = sign() if chance(0.3) else 1 if source > focus.source else -1
    while 0 <= place < instructions.counts[source]:
        other = instructions.runs[source, place]
        if other.product == run.product and other.volume > 0:
            volume = clamp(focus.volume, -run.volume, other.volume)
            run.volume += volume
            other.volume -= volume
            return
        place += direction

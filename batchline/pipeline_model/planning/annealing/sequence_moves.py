"""Moves that change which batches are pumped, in what order, and by which source.

`max_volume` is the most that the source can pump in a slot. Where a move has variants, each is
drawn with the chance that stands beside it.
"""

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
from batchline.pipeline_model.planning.annealing.focus import Focus, History
from batchline.pipeline_model.planning.annealing.volume_moves import pass_volume
from batchline.pipeline_model.planning.compiled import clamp, compiled, inlined
from batchline.pipeline_model.planning.dispatch.limits import NONE, Limits
from batchline.pipeline_model.planning.instructions import NO_HOST, Instructions, run_at, start_of


@compiled
def drop(limits: Limits, instructions: Instructions, focus: Focus) -> None:
    """Leave out a few runs. Mostly, the runs of their products before and after grow instead."""
    source = focus.source
    max_volume = limits.sources[source].max_rate * limits.slot_hours
    end = min(focus.run + few(4), instructions.counts[source])
    to_earlier = clamp(uniform(-0.5, 1.5), 0.0, 1.0)
    for index in range(focus.run, end):
        run = instructions.runs[source, index]
        earlier = twin_of(instructions, source, index, -1)
        later = twin_of(instructions, source, index, 1)
        if source and (earlier == later or chance(0.7)):
            origin = run_at(instructions, 0, run.end - 1)
            while origin and instructions.runs[0, origin].product != run.product:
                origin -= 1
            instructions.runs[0, origin].volume += run.volume * below(2)
            run.volume = 0.0
            continue
        if earlier != NONE:
            part = 1.0 if later == NONE else to_earlier
            pass_volume(instructions, source, index, earlier, part * run.volume, max_volume)
        if later == NONE or chance(0.1):
            later = neighbour_of(instructions, source, index)
        pass_volume(instructions, source, index, later, run.volume, max_volume)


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
    limits: Limits, instructions: Instructions, after: int, product: int, volume: float
) -> None:
    """Add a run behind another at the origin. It takes its volume from a twin or a neighbour."""
    max_volume = limits.sources[0].max_rate * limits.slot_hours
    opening = len(limits.opening_minimum)
    split_run(instructions, opening, 0, after, instructions.runs[0, after].end)
    index = after + 1
    run = instructions.runs[0, index]
    run.product = product
    giver = any_twin(instructions, 0, index) if chance(0.7) else after + 2 * below(2)
    giver = min(giver, instructions.counts[0] - 1)
    if volume == 0:
        volume = instructions.runs[0, giver].volume * uniform(0.1, 0.6)
    volume = max(volume, limits.products[product].min_batch * 1.001, max_volume * uniform(0.5, 1.0))
    pass_volume(instructions, 0, giver, index, volume, max_volume)
    run.volume = volume
    lacking = ceil(volume / max_volume) - length_of(instructions, 0, index)
    give_slots(instructions, 0, after, index, max(lacking, 0))


@compiled
def insert(limits: Limits, instructions: Instructions, focus: Focus) -> None:
    """Pump another batch at the origin, behind a run or in the middle of it."""
    index = focus.run if focus.source == 0 else below(instructions.counts[0])
    if focus.is_aimed:
        index = max(index - below(3), 0)
    if chance(0.4) or (index == 0 and chance(0.5)):
        slot = start_of(instructions, 0, index) + below(length_of(instructions, 0, index))
        split_run(instructions, len(limits.opening_minimum), 0, index, slot)
    volume = abs(focus.volume) * below(2)
    _add_run(limits, instructions, index, _supplied(limits, 0, focus.product), volume)


@compiled
def change_product(limits: Limits, instructions: Instructions, focus: Focus) -> None:
    """Pump another product in a run, or have a mid-line run share or leave its slots."""
    run = instructions.runs[focus.source, focus.run]
    if focus.source and chance(0.5):
        run.alongside = not run.alongside
    elif focus.source and chance(0.3):
        run.host = NO_HOST
    else:
        run.product = _supplied(limits, focus.source, focus.product)
        run.row = fresh_row(instructions, len(limits.opening_minimum))


@inlined
def _swap(instructions: Instructions, index: int) -> None:
    """Exchange one of the origin's runs with the next. Each keeps its length."""
    runs = instructions.runs
    spare = instructions.counts[0]
    end = runs[0, index + 1].end
    middle = start_of(instructions, 0, index) + length_of(instructions, 0, index + 1)
    runs[0, spare] = runs[0, index]
    runs[0, index] = runs[0, index + 1]
    runs[0, index + 1] = runs[0, spare]
    runs[0, index].end = middle
    runs[0, index + 1].end = end


@inlined
def _move_back(instructions: Instructions, first: int, last: int) -> None:
    """Move one of the origin's runs to just behind a later one."""
    for index in range(first, last):
        _swap(instructions, index)


@compiled
def reorder(instructions: Instructions, focus: Focus) -> None:
    """Among a few of the origin's runs, exchange the outer two, reverse all, or rotate them."""
    other = focus.run + sign() * few(8)
    first = int(clamp(min(focus.run, other), 0, instructions.counts[0] - 1))
    last = int(clamp(max(focus.run, other), 0, instructions.counts[0] - 1))
    variant = uniform(0.0, 1.0)
    if variant < 0.2:
        _move_back(instructions, first, last)
        for index in range(last - 2, first - 1, -1):
            _swap(instructions, index)
    elif variant < 0.45:
        for end in range(last, first, -1):
            _move_back(instructions, first, end)
    else:  # one turn moves the first run to the back, and all but one move the last to the front
        turns = 1 if chance(0.4) else last - first if chance(0.6) else few(last - first)
        for _ in range(turns):
            _move_back(instructions, first, last)


@compiled
def inject(limits: Limits, instructions: Instructions, history: History, focus: Focus) -> None:
    """Have a mid-line source top up a batch while it passes, or start one just ahead of it."""
    sources = limits.sources
    last = len(history.totals) - 1
    source = 1 + below(len(sources) - 1)
    inlet = sources[source].feeder
    index = below(history.heads[inlet] + 1)
    lot = history.lots[index, inlet]
    leaves = history.lots[index + 1, inlet].arrived if index < history.heads[inlet] else last
    product = lot.product
    start = lot.arrived + (index > 0)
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
    run.alongside = chance(0.85 if sources[source].is_side_stream else 0.15)
    run.host = lot.row if lot.row >= 0 else NO_HOST
    # The origin loses those slots, so the batch that is topped up gives them back.
    owner, giver = find_row(instructions, lot.row)
    if owner != 0 or product != lot.product:
        giver = below(instructions.counts[0])
    if chance(0.8):
        taker = run_at(instructions, 0, start)
        instructions.runs[0, giver].volume -= run.volume
        if run.alongside and sources[source].is_side_stream:
            return
        ends = run.end
        give_slots(instructions, 0, giver, taker, min(slots, length_of(instructions, 0, giver) - 1))
        if giver > taker and run.end != ends:
            give_slots(instructions, source, max(added - 1, 0), added + 1, run.end - ends)

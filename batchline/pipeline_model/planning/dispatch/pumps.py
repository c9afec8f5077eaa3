"""Follows each source's list of runs: which run is on in a slot, and how much it pumps then.

A run gives a product, a volume and the slot by which to pump it. The source spreads what is left of
the volume over the slots that are left. A run that is held up goes on past its end, and the next
one then has fewer slots and pumps faster. So a delay does not shift the whole plan.

Sources choose from the furthest downstream up, because nothing passes one that injects (rule 3).
"""

from __future__ import annotations

from math import ceil, floor, inf

from batchline.pipeline_model.planning.compiled import clamp, compiled, inlined
from batchline.pipeline_model.planning.dispatch.batches import (
    SLOT_TOLERANCE,
    choose_batch,
    set_volume,
)
from batchline.pipeline_model.planning.dispatch.limits import EPSILON, NONE, Limits
from batchline.pipeline_model.planning.dispatch.lots import arriving, entering
from batchline.pipeline_model.planning.dispatch.scratch import Scratch
from batchline.pipeline_model.planning.dispatch.state import State
from batchline.pipeline_model.planning.dispatch.work import in_whole_lots, pumped_into_batch
from batchline.pipeline_model.planning.instructions import (
    ECONOMIC,
    NO_HOST,
    SLOWS,
    STEADY,
    Instructions,
    Run,
    start_of,
)

ROUNDS_UP_FROM = 0.5  # of the least that a slot can pump: for so much, a source pumps that least
MAX_LEFT_OVER = 0.2  # of the most that a slot can pump: a run takes no extra slot for less
MAX_OVERRUN_HOURS = 72.0  # a run goes on for no longer after its end, nor begins so much earlier


@compiled
def mark_turns(limits: Limits, scratch: Scratch, instructions: Instructions) -> None:
    """Note, by source and slot, whether the runs of the sources downstream leave it its turn."""
    for upper in range(len(limits.sources) - 1):
        for slot in range(scratch.has_turn.shape[1]):
            scratch.has_turn[upper, slot] = True
        for lower in range(upper + 1, len(limits.sources)):
            for run_index in range(instructions.counts[lower]):
                run = instructions.runs[lower, run_index]
                if run.volume > 0 and not (run.alongside and limits.simultaneous):
                    for slot in range(start_of(instructions, lower, run_index), run.end):
                        scratch.has_turn[upper, slot] = False


@inlined
def _is_rounded(
    limits: Limits, state: State, instructions: Instructions, source_index: int
) -> bool:
    """Return whether a source's present run is to leave its batch at a whole number of lots.

    At the origin only the last run of a batch is rounded, and it makes up for the earlier ones.
    """
    run_index = state.sources[source_index].run_index
    run = instructions.runs[source_index, run_index]
    control_room = limits.control_room[0]
    if run.volume == 0 or control_room.lot_size == 0 or limits.products[run.product].is_segregated:
        return False
    if run.flips_rounding == control_room.rounds_batches:
        return False
    if source_index == 0:
        for later in range(run_index + 1, instructions.counts[0]):
            if instructions.runs[0, later].volume > 0:
                return instructions.runs[0, later].product != run.product
    return True


@inlined
def _rounding(limits: Limits, state: State, instructions: Instructions, source_index: int) -> float:
    """Return what to add to the volume of a run that is beginning, to make its batch round.

    A run of a segregated batch is given just the volume of that instead.
    """
    run = instructions.runs[source_index, state.sources[source_index].run_index]
    if run.volume > 0 and limits.products[run.product].is_segregated:
        return set_volume(limits, state, source_index, run.product) - run.volume
    if not _is_rounded(limits, state, instructions, source_index):
        return 0.0
    is_top_up = source_index == 0 and entering(state, 0).product == run.product
    before = pumped_into_batch(limits, state, 0) if is_top_up else 0.0
    return in_whole_lots(limits, before + run.volume) - before - run.volume


@inlined
def _left_in_run(state: State, instructions: Instructions, source_index: int) -> float:
    """Return what a source has yet to pump in its present run."""
    source = state.sources[source_index]
    return (
        instructions.runs[source_index, source.run_index].volume + source.rounding - source.pumped
    )


@inlined
def _end_of_run(state: State, instructions: Instructions, source_index: int, slot: int) -> int:
    """Return the slot boundary by which a source should finish its run.

    A mid-line run waits for its batch, and so may start early or late. It keeps its rate instead.
    """
    source = state.sources[source_index]
    run = instructions.runs[source_index, source.run_index]
    if source_index == 0:
        return run.end
    length = run.end - start_of(instructions, source_index, source.run_index)
    return slot + round(
        length * _left_in_run(state, instructions, source_index) / max(run.volume, EPSILON)
    )


@inlined
def _slot_volume(
    limits: Limits,
    state: State,
    scratch: Scratch,
    instructions: Instructions,
    source_index: int,
    slot: int,
) -> float:
    """Return this slot's part of what is left of a source's run.

    First the later slots whose volume is settled get theirs: those that an outage slows, those with
    a lower tariff, which run flat out, and those with a higher one, which run at the lowest rate or
    stand. What remains is shared between this slot and the later ones that are like it.
    """
    pump = limits.sources[source_index]
    source = state.sources[source_index]
    run = instructions.runs[source_index, source.run_index]
    min_volume = pump.min_rate * limits.slot_hours
    max_volume = pump.max_rate * limits.slot_hours
    tariff = limits.tariff[source_index, slot]
    end = min(_end_of_run(state, instructions, source_index, slot), limits.tariff.shape[1])
    left = _left_in_run(state, instructions, source_index)
    volume = left
    like_slots = 1
    weight = 1.0  # of those slots together, where this one's is 1
    for later in range(slot + 1, end):
        later_tariff = limits.tariff[source_index, later]
        if later_tariff == inf or not scratch.has_turn[source_index, later]:
            continue
        slowed_to = limits.max_pump[later, source_index, run.product] * limits.slot_hours
        if slowed_to < min(volume / (end - slot), max_volume):
            volume -= slowed_to if slowed_to >= min_volume else 0.0
        elif run.pattern == ECONOMIC:
            like_slots += 1
            weight += limits.economic_rate[later] / limits.economic_rate[slot]
        elif run.pattern == STEADY or later_tariff == tariff:
            like_slots += 1
            weight += 1.0
        elif later_tariff < tariff:
            volume -= max_volume
        elif run.pattern == SLOWS:
            volume -= min_volume

    if volume < ROUNDS_UP_FROM * min_volume:  # the other slots can pump it all
        is_unfinished = left >= ROUNDS_UP_FROM * min_volume
        keeps_running = (run.pattern == SLOWS and is_unfinished) or not limits.allow_idle
        return min_volume if keeps_running else 0.0

    # At the lowest rate the volume may not last for all those slots. At the highest it may need
    # more of them, and then the run goes past its end.
    slots = clamp(floor(volume / min_volume + SLOT_TOLERANCE), 1, like_slots)
    if run.pattern == STEADY or run.pattern == ECONOMIC or slot + 1 >= end:
        slots = max(slots, ceil(volume / max_volume - MAX_LEFT_OVER))
    own = volume / slots
    if slots == like_slots:  # this slot leaves the others no less and no more than they can pump
        others = like_slots - 1
        own = clamp(volume / weight, volume - others * max_volume, volume - others * min_volume)
    return clamp(own, min_volume, max_volume)


@inlined
def planned_volume(
    limits: Limits, state: State, instructions: Instructions, source_index: int
) -> float:
    """Return what a source's runs have yet to add to the batch at its outlet."""
    source = state.sources[source_index]
    if source.fixed_left < inf:
        return source.fixed_left
    product = entering(state, limits.sources[source_index].segment).product
    volume = 0.0
    for run_index in range(source.run_index, instructions.counts[source_index]):
        run = instructions.runs[source_index, run_index]
        if run.product == product:
            is_present = run_index == source.run_index
            left = _left_in_run(state, instructions, source_index) if is_present else run.volume
            volume += max(left, 0.0)
        elif run.volume > 0:
            break
        if source_index:  # a mid-line source's next run may be for another batch
            break
    return volume


@inlined
def _is_held_by_downstream(
    limits: Limits, state: State, scratch: Scratch, instructions: Instructions, source_index: int
) -> bool:
    """Return whether a source further down is to pump alone in this slot."""
    for lower in range(source_index + 1, len(limits.sources)):
        run = instructions.runs[lower, state.sources[lower].run_index]
        if scratch.plans[lower].is_on and not (limits.simultaneous and run.alongside):
            return True
    return False


@inlined
def _has_host(limits: Limits, state: State, source_index: int, run: Run) -> bool:
    """Return whether the batch that a run is to top up, or to follow, has come to its source."""
    pump = limits.sources[source_index]
    if run.host == NO_HOST or pump.feeder == NONE or state.sources[source_index].pumped > 0:
        return True
    if entering(state, pump.segment).row == run.host:
        return True
    at_inlet = arriving(state, pump.feeder)
    return at_inlet.row == run.host and at_inlet.product == run.product


@inlined
def _is_host_leaving(limits: Limits, state: State, source_index: int, run: Run, slot: int) -> bool:
    """Return whether the batch that a run is for is about to leave its source behind."""
    pump = limits.sources[source_index]
    if pump.feeder == NONE or run.host == NO_HOST:
        return False
    at_inlet = arriving(state, pump.feeder)
    if at_inlet.row != run.host:
        return entering(state, pump.segment).row == run.host
    # To start a batch behind it, one more slot is needed, which lands the interface at the source.
    notice_hours = (1 if at_inlet.product == run.product else 2) * limits.slot_hours
    inlet = state.segments[pump.feeder]
    return bool(inlet.batch_end - inlet.moved < notice_hours * limits.max_flow[slot, pump.feeder])


@inlined
def _asks_for_plug(limits: Limits, source_index: int, run: Run) -> bool:
    return source_index == 0 and run.volume > 0 and limits.products[run.product].plug_volume > 0


@inlined
def _is_run_over(
    limits: Limits, state: State, instructions: Instructions, source_index: int, slot: int
) -> bool:
    """Return whether a source should turn to its next run."""
    source = state.sources[source_index]
    run = instructions.runs[source_index, source.run_index]
    if source.run_index + 1 >= instructions.counts[source_index]:
        return False
    if _asks_for_plug(limits, source_index, run):  # the next run pumps it, and gets its slots
        return True
    min_volume = limits.sources[source_index].min_rate * limits.slot_hours
    is_done = (
        _left_in_run(state, instructions, source_index) < ROUNDS_UP_FROM * min_volume + EPSILON
    )
    hours_left = (run.end - slot) * limits.slot_hours
    if hours_left <= 0:
        return is_done or hours_left <= -MAX_OVERRUN_HOURS or not source.may_overrun
    if not is_done or hours_left > MAX_OVERRUN_HOURS or source_index == 0:
        return False
    following = instructions.runs[source_index, source.run_index + 1]
    return following.volume == 0 or _is_host_leaving(limits, state, source_index, following, slot)


@inlined
def _goes_on_segregated(
    limits: Limits,
    state: State,
    scratch: Scratch,
    instructions: Instructions,
    source_index: int,
    slot: int,
) -> bool:
    """Have a mid-line source go on with a segregated batch, and return whether it has one.

    It does so whatever its runs say, since nothing can pass it until that batch is whole.
    """
    pump = limits.sources[source_index]
    source = state.sources[source_index]
    if source.fixed_left <= EPSILON:
        source.fixed_left = inf
    if source.fixed_left == inf:
        return False
    product = entering(state, pump.segment).product
    volume = max(source.last_rate, pump.min_rate) * limits.slot_hours
    scratch.plans[source_index].is_joining = False
    choose_batch(limits, state, scratch, instructions, source_index, slot, product, volume)
    return True


@compiled
def plan_slot(
    limits: Limits, state: State, scratch: Scratch, instructions: Instructions, slot: int
) -> None:
    """Set every source as its run asks, as far as the rules allow."""
    for source_index in range(len(limits.sources) - 1, -1, -1):
        pump = limits.sources[source_index]
        source = state.sources[source_index]
        plan = scratch.plans[source_index]
        if slot == 0:
            source.rounding = _rounding(limits, state, instructions, source_index)
        while _is_run_over(limits, state, instructions, source_index, slot):
            if _asks_for_plug(
                limits, source_index, instructions.runs[source_index, source.run_index]
            ):
                source.asked_plug = source.run_index
            source.run_index += 1
            source.pumped = 0.0
            source.rounding = _rounding(limits, state, instructions, source_index)
            source.may_overrun = True
        run = instructions.runs[source_index, source.run_index]
        plan.is_on = False
        plan.is_joining = pump.is_side_stream and run.alongside
        plan.is_waiting = False
        plan.ends_round_batch = False
        plan.attempts = 0
        plan.row = run.row
        source.may_overrun = True
        if limits.tariff[source_index, slot] == inf:
            continue
        if _is_held_by_downstream(limits, state, scratch, instructions, source_index):
            continue
        if source_index and _goes_on_segregated(
            limits, state, scratch, instructions, source_index, slot
        ):
            continue
        if run.volume == 0 and (limits.allow_idle or source_index > 0):
            continue
        volume = _slot_volume(limits, state, scratch, instructions, source_index, slot)
        if plan.is_joining and arriving(state, pump.feeder).product != run.product:
            source.may_overrun = source.pumped == 0
        elif volume > 0 and _has_host(limits, state, source_index, run):
            source.may_overrun = False
            choose_batch(
                limits, state, scratch, instructions, source_index, slot, run.product, volume
            )
            source.may_overrun |= plan.is_on or plan.is_waiting
            left = _left_in_run(state, instructions, source_index) - volume
            if left < ROUNDS_UP_FROM * pump.min_rate * limits.slot_hours and plan.plug == NONE:
                plan.ends_round_batch = _is_rounded(limits, state, instructions, source_index)

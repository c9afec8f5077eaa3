"""The list of moves, how often each is tried, and the first slot that one can affect."""

from __future__ import annotations

from math import inf

import numpy as np

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.planning.annealing.advice_moves import (
    can_draw,
    nudge,
    reroute,
    retime_delivery,
)
from batchline.pipeline_model.planning.annealing.chance import chance
from batchline.pipeline_model.planning.annealing.editing import find_row, forbidden_pairs, tidy_up
from batchline.pipeline_model.planning.annealing.focus import Focus, Incumbent, place_of
from batchline.pipeline_model.planning.annealing.sequence_moves import (
    drop,
    hand_over,
    inject,
    insert,
    recolour,
    reorder,
)
from batchline.pipeline_model.planning.annealing.volume_moves import (
    admit,
    level,
    pause,
    postpone,
    repattern,
    resize,
    retime,
    transfer,
)
from batchline.pipeline_model.planning.compiled import compiled, inlined
from batchline.pipeline_model.planning.dispatch.build import LineLayout
from batchline.pipeline_model.planning.dispatch.pipeline import NONE, Limits, State
from batchline.pipeline_model.planning.instructions import PLAIN_ROW, Instructions, Run, start_of

ROOM_TO_GROW = 10  # runs: no move adds more to a list

RESIZE = 0
TRANSFER = 1
POSTPONE = 2
RETIME = 3
PAUSE = 4
LEVEL = 5
REPATTERN = 6
ADMIT = 7
DROP = 8
INSERT = 9
RECOLOUR = 10
REORDER = 11
INJECT = 12
HAND_OVER = 13
NUDGE = 14
TOP_UP = 15  # a nudge, and that much more in the run
REROUTE = 16
RETIME_DELIVERY = 17

WEIGHTS = {
    RESIZE: 12,
    TRANSFER: 16,
    POSTPONE: 6,
    RETIME: 8,
    PAUSE: 3,
    LEVEL: 2,
    REPATTERN: 2,
    ADMIT: 1,
    DROP: 4,
    INSERT: 3,
    RECOLOUR: 1,
    REORDER: 4,
    INJECT: 5,
    HAND_OVER: 5,
    NUDGE: 16,
    TOP_UP: 6,
    REROUTE: 5,
    RETIME_DELIVERY: 3,
}


def move_weights(layout: LineLayout) -> Floats:
    """Return the running total of the moves' weights, without those that a line has no use for."""
    weights = np.array([WEIGHTS[move] for move in sorted(WEIGHTS)], float)
    if len(layout.source_of) == 1:
        weights[[INJECT, HAND_OVER]] = 0
    if not any(map(np.ptp, (layout.limits.shape, *layout.line.tariff.values()))):
        weights[REPATTERN] = 0
    weights[REROUTE] *= len(layout.line.network.lines)
    return np.asarray(weights.cumsum() / weights.sum())


@inlined
def _change_volumes(
    move: int, trial: Instructions, limits: Limits, focus: Focus, most: float, stride: int
) -> None:
    if move == RESIZE:
        resize(trial, focus, most)
    elif move == TRANSFER:
        transfer(trial, focus, most)
    elif move == POSTPONE:
        postpone(trial, focus, most)
    elif move == RETIME:
        retime(trial, focus, stride)
    elif move == PAUSE:
        pause(trial, len(limits.opening_minimum), focus, stride, most)
    elif move == LEVEL:
        level(trial, focus)
    elif move == REPATTERN:
        repattern(trial, focus)


@inlined
def _change_sequence(
    move: int, trial: Instructions, state: State, limits: Limits, focus: Focus, most: float
) -> None:
    origin_most = state.sources[0].max_rate * limits.slot_hours
    if move == DROP:
        drop(trial, focus, most)
    elif move == INSERT:
        insert(trial, limits, focus, origin_most)
    elif move == RECOLOUR:
        recolour(trial, limits, focus)
    elif move == REORDER:
        reorder(trial, focus)


@inlined
def _change_delivery(
    move: int, trial: Instructions, limits: Limits, focus: Focus, most: float
) -> None:
    if move == RETIME_DELIVERY:
        retime_delivery(trial, focus, most / limits.slot_hours)
    else:
        nudge(trial, focus)
    if move == TOP_UP and chance(0.5):
        resize(trial, focus, most)
    elif move == TOP_UP:
        transfer(trial, focus, most)


@compiled
def make_move(
    move: int,
    trial: Instructions,
    state: State,
    limits: Limits,
    incumbent: Incumbent,
    focus: Focus,
    stride: int,
) -> bool:
    """Change the instructions. Return False if the result is not worth dispatching."""
    if focus.row == PLAIN_ROW and move >= NUDGE:
        return False
    is_full = False
    for count in trial.counts:
        is_full |= count + ROOM_TO_GROW > trial.runs.shape[1]
    if is_full and move != DROP and move != LEVEL:
        return False
    first_product = state.sources[0].opening_product
    forbidden = forbidden_pairs(trial, limits.interfaces, first_product)
    most = state.sources[focus.source].max_rate * limits.slot_hours
    if move < ADMIT:
        _change_volumes(move, trial, limits, focus, most, stride)
    elif move == ADMIT:
        admit(trial, incumbent.books, focus)
    elif move < INJECT:
        _change_sequence(move, trial, state, limits, focus, most)
    elif move == INJECT:
        inject(trial, limits, incumbent, state.sources, focus)
    elif move == HAND_OVER:
        hand_over(trial, focus)
    elif move == REROUTE:
        return reroute(trial, state.segments, incumbent, focus)
    elif can_draw(incumbent, limits, focus):
        _change_delivery(move, trial, limits, focus, most)
    else:
        return False
    tidy_up(trial, state.sources, limits.slot_hours, len(limits.opening_minimum))
    # The dispatcher would add a buffer, which is seldom worth its two interfaces.
    is_buffered = forbidden_pairs(trial, limits.interfaces, first_product) > forbidden
    return not is_buffered or chance(0.5 if move == INSERT else 0.1)


@compiled
def planned_costs(instructions: Instructions, limits: Limits, product: int) -> tuple[float, float]:
    """Return what the runs would cost to pump as they stand, and the origin's interfaces."""
    pumping = 0.0
    interfaces = 0.0
    for source in range(len(instructions.counts)):
        for place in range(instructions.counts[source]):
            run = instructions.runs[source, place]
            pumping += run.volume * limits.usual_price[source, run.product]
            if source == 0 and run.volume > 0:
                interfaces += limits.interfaces[product, run.product].cost
                product = run.product
    return pumping, interfaces


@inlined
def _is_same(one: Run, other: Run) -> bool:
    is_alike = one.pattern == other.pattern and one.alongside == other.alongside
    is_alike &= one.host == other.host
    is_alike &= one.product == other.product and one.row == other.row
    return is_alike and one.end == other.end and one.volume == other.volume


@inlined
def _batch_start(instructions: Instructions, place: int) -> int:
    """Return the first slot in which the origin counts on a run for the batch it pumps."""
    product = instructions.runs[0, place].product
    if instructions.runs[0, place].volume == 0:
        product = NONE
    while place:
        before = instructions.runs[0, place - 1]
        if before.volume > 0 and product != NONE and before.product != product:
            break
        product = before.product if before.volume > 0 else product
        place -= 1
    return start_of(instructions, 0, place)


@inlined
def _first_changed_run(current: Instructions, trial: Instructions, sight: int) -> float:
    """Return the first slot whose dispatch can differ because of the runs. Infinite if none."""
    first = inf
    for source in range(len(current.counts)):
        place = 0
        shared = min(current.counts[source], trial.counts[source])
        while place < shared and _is_same(current.runs[source, place], trial.runs[source, place]):
            place += 1
        if place == shared:
            continue
        if source == 0:
            first = min(first, _batch_start(current, place), _batch_start(trial, place))
            continue
        start = start_of(current, source, place)
        if current.runs[source, place].volume == 0 and trial.runs[source, place].volume == 0:
            start = min(current.runs[source, place].end, trial.runs[source, place].end)
        first = min(first, max(start - sight - 1, 0))
        for upper in range(source):  # the run that it interrupts is spread anew
            for other in range(current.counts[upper]):
                if current.runs[upper, other].end > start:
                    first = min(first, start_of(current, upper, other))
    return first


@compiled
def first_change(
    move: int,
    current: Instructions,
    trial: Instructions,
    incumbent: Incumbent,
    focus: Focus,
    sight: int,
) -> float:
    """Return the first slot whose dispatch can differ after a move. Infinite if none can."""
    first = _first_changed_run(current, trial, sight)  # any move may tidy the runs
    if move < NUDGE:
        return first
    if move == RETIME_DELIVERY:
        place = place_of(incumbent, focus.segment, focus.row)
        has_come = 0 <= place <= incumbent.heads[focus.segment]
        return min(first, incumbent.lots[place, focus.segment].arrived) if has_come else first
    source, place = find_row(current, focus.row)
    # A mid-line source may start a batch before its time.
    return 0 if source else min(first, start_of(current, source, place))

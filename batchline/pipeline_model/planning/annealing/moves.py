"""The list of moves, and how often each is tried.

A move may leave the instructions in any state. `tidy_up` then brings them back into their plain
form, and the dispatcher makes a valid schedule of whatever they say.
"""

from __future__ import annotations

import numpy as np

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.planning.annealing.advice_moves import (
    can_draw,
    change_need,
    reroute,
    retime_delivery,
)
from batchline.pipeline_model.planning.annealing.chance import chance
from batchline.pipeline_model.planning.annealing.editing import forbidden_pairs, tidy_up
from batchline.pipeline_model.planning.annealing.focus import Focus, History
from batchline.pipeline_model.planning.annealing.sequence_moves import (
    change_product,
    drop,
    inject,
    insert,
    reorder,
)
from batchline.pipeline_model.planning.annealing.volume_moves import (
    change_pattern,
    change_rounding,
    join,
    level,
    pause,
    resize,
    retime,
    transfer,
)
from batchline.pipeline_model.planning.compiled import compiled, inlined
from batchline.pipeline_model.planning.dispatch.layout import LineLayout
from batchline.pipeline_model.planning.dispatch.limits import Limits
from batchline.pipeline_model.planning.instructions import PLAIN_ROW, Instructions

MAX_ADDED_RUNS = 10  # no move adds more to a list
# A move that puts a forbidden pair side by side has the dispatcher add a buffer, which is seldom
# worth its two interfaces. So only some such moves are tried.
BUFFERED_SHARE = 0.1
BUFFERED_INSERT_SHARE = 0.5

# Moves that keep the order of the runs.
RESIZE = 0
TRANSFER = 1
RETIME = 2
PAUSE = 3
JOIN = 4
CHANGE_PATTERN = 5
LEVEL = 6
ROUND_BATCH = 7
# Moves that change it.
DROP = FIRST_SEQUENCE_MOVE = 8
INSERT = 9
CHANGE_PRODUCT = 10
REORDER = 11
INJECT = 12
# Moves that change the advice.
CHANGE_NEED = FIRST_ADVICE_MOVE = 13
TOP_UP = 14  # a depot asks for more, and the run pumps that much more
REROUTE = 15
RETIME_DELIVERY = 16
ROUND_PARCEL = 17

WEIGHTS = {
    RESIZE: 12,
    TRANSFER: 16,
    RETIME: 8,
    PAUSE: 3,
    JOIN: 2,
    CHANGE_PATTERN: 2,
    LEVEL: 8,
    ROUND_BATCH: 1,
    DROP: 4,
    INSERT: 3,
    CHANGE_PRODUCT: 1,
    REORDER: 4,
    INJECT: 5,
    CHANGE_NEED: 16,
    TOP_UP: 6,
    REROUTE: 5,  # for each line, the main one and every branch
    RETIME_DELIVERY: 3,
    ROUND_PARCEL: 1,
}


def move_weights(layout: LineLayout, reordering: float) -> Floats:
    """Return the running total of the moves' weights, without those that a line has no use for.

    The runs are reordered `reordering` times as often as is usual.
    """
    weights = np.array([WEIGHTS[move] for move in sorted(WEIGHTS)], float)
    weights[REORDER] *= reordering
    weights[REROUTE] *= len(layout.line.network.lines)
    if len(layout.source_of) == 1:
        weights[INJECT] = 0
    if not layout.limits.control_room[0].lot_size:
        weights[[ROUND_BATCH, ROUND_PARCEL]] = 0
    if not (layout.problem.aims or layout.problem.rate_change_cost):
        weights[LEVEL] = 0
    if len(layout.pipes) == 1:  # its only depot takes all that comes
        weights[FIRST_ADVICE_MOVE:] = 0
    if not any(map(np.ptp, (layout.limits.economic_rate, *layout.line.tariff.values()))):
        weights[CHANGE_PATTERN] = 0
    return np.asarray(weights.cumsum() / weights.sum())


@inlined
def _change_volumes(
    move: int, limits: Limits, trial: Instructions, focus: Focus, stride: int
) -> None:
    max_volume = limits.sources[focus.source].max_rate * limits.slot_hours
    if move == RESIZE:
        resize(trial, focus, max_volume)
    elif move == TRANSFER:
        transfer(trial, focus, max_volume)
    elif move == RETIME:
        retime(trial, focus, stride)
    elif move == PAUSE:
        pause(trial, len(limits.opening_minimum), focus, stride, max_volume)
    elif move == JOIN:
        join(trial, focus)
    elif move == LEVEL:
        level(trial, focus)
    elif move == ROUND_BATCH:
        change_rounding(trial, focus, limits.control_room[0].rounds_batches)
    else:
        change_pattern(trial, focus)


@inlined
def _change_sequence(
    move: int, limits: Limits, trial: Instructions, history: History, focus: Focus
) -> None:
    if move == DROP:
        drop(limits, trial, focus)
    elif move == INSERT:
        insert(limits, trial, focus)
    elif move == CHANGE_PRODUCT:
        change_product(limits, trial, focus)
    elif move == REORDER:
        reorder(trial, focus)
    else:
        inject(limits, trial, history, focus)


@inlined
def _change_advice(
    move: int, limits: Limits, trial: Instructions, history: History, focus: Focus
) -> bool:
    """Return False if the move finds nothing to change."""
    if focus.row == PLAIN_ROW:
        return False
    if move == REROUTE:
        return reroute(limits, trial, history, focus)
    if not can_draw(limits, history, focus):
        return False
    max_rate = limits.sources[focus.source].max_rate
    if move == RETIME_DELIVERY:
        retime_delivery(trial, focus, max_rate)
    elif move == ROUND_PARCEL:
        advice = trial.advice[focus.row, focus.segment]
        advice.flips_rounding = not advice.flips_rounding
    else:
        change_need(trial, focus)
    if move == TOP_UP and chance(0.5):
        resize(trial, focus, max_rate * limits.slot_hours)
    elif move == TOP_UP:
        transfer(trial, focus, max_rate * limits.slot_hours)
    return True


@compiled
def make_move(
    move: int, limits: Limits, trial: Instructions, history: History, focus: Focus, stride: int
) -> bool:
    """Change the instructions. Return False if the result is not worth dispatching.

    `stride` is about the most slots that a move shifts at once.
    """
    for count in trial.counts:
        if count + MAX_ADDED_RUNS > trial.runs.shape[1] and move != DROP and move != JOIN:
            return False
    forbidden = forbidden_pairs(limits, trial)
    if move < FIRST_SEQUENCE_MOVE:
        _change_volumes(move, limits, trial, focus, stride)
    elif move < FIRST_ADVICE_MOVE:
        _change_sequence(move, limits, trial, history, focus)
    elif not _change_advice(move, limits, trial, history, focus):
        return False
    tidy_up(limits, trial)
    if forbidden_pairs(limits, trial) > forbidden:
        return chance(BUFFERED_INSERT_SHARE if move == INSERT else BUFFERED_SHARE)
    return True

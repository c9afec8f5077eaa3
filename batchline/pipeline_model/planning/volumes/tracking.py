"""Has the dispatcher follow a solution of the volume program, which is only nearly feasible."""

from __future__ import annotations

from itertools import groupby
from math import inf

import numpy as np

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.planning.dispatch.dispatcher import Dispatcher
from batchline.pipeline_model.planning.dispatch.limits import NONE
from batchline.pipeline_model.planning.dispatch.scratch import Quotas
from batchline.pipeline_model.planning.forecast import Forecast
from batchline.pipeline_model.planning.instructions import Instructions

MOST_DISPATCHES = 10
ROUNDING = 0.5  # of the most that a slot can pump: a batch that is further off has been held up
ON_TARGET = 0.01  # of the same


def _spare_full_tank(dispatcher: Dispatcher, instructions: Instructions) -> bool:
    """Have the first product that held the line up shared within room. Say if there was one.

    What the depots fail to take of a batch goes on to the end of a line, where it may not fit.
    """
    is_careful = np.asarray(instructions.advice)["keeps_within_room"]
    totals = np.asarray(dispatcher.trace.totals)[1:]
    held = totals[(totals["full_depot"] != NONE) & ~is_careful[totals["full_row"]].all(axis=1)]
    if not held.size:
        return False
    end = held[0]["full_depot"]
    row = held[0]["full_row"]
    lots = np.asarray(dispatcher.state.lots)[: dispatcher.state.segments[end].tail + 1, end]
    is_alike = np.isin(lots["product"], lots["product"][lots["row"] == row])
    is_careful[[row, *lots["row"][is_alike]]] = True
    return True


def _make_up_batches(dispatcher: Dispatcher, instructions: Instructions, planned: Floats) -> bool:
    """Ask the origin for as much more of each batch as it fell short by. Say if any did.

    A run loses what is left of it when that is too little for one more slot.
    """
    state = dispatcher.state
    most = dispatcher.limits.sources[0].max_rate * dispatcher.limits.slot_hours
    lots = np.asarray(state.lots)[: state.segments[0].tail + 1, 0]
    volumes = np.diff(lots["front"].clip(0.0), append=state.segments[0].moved)
    pumped = dict(zip(lots["row"], volumes, strict=True))
    runs = np.asarray(instructions.runs)[0]
    is_off = False
    for _, own in groupby(np.flatnonzero(planned), runs["product"].__getitem__):
        places = np.array(list(own))
        short = planned[places].sum() - pumped.get(runs["row"][places[0]], inf)
        if ON_TARGET < abs(short) / most < ROUNDING:
            largest = places[planned[places].argmax()]
            runs["volume"][largest] = max(runs["volume"][largest] + short, 0.0)
            is_off = True
    return is_off


def tracked(
    dispatcher: Dispatcher,
    instructions: Instructions,
    forecast: Forecast,
    quotas: Floats,
    missed_weight: float,
) -> Instructions:
    """Return the cheapest of a few tries at meeting the quotas. Each corrects the one before."""
    planned = np.asarray(instructions.runs)["volume"][0, : instructions.counts[0]].copy()
    best = instructions
    least = inf
    for _ in range(MOST_DISPATCHES):
        dispatcher.calibrate(instructions, forecast, Quotas(quotas, are_made_up=True))
        totals = dispatcher.trace.totals[-1]
        value = totals.cost - totals.credit + missed_weight * totals.missed
        if value < least:
            best = instructions.duplicate()
            least = value
        is_careful = _spare_full_tank(dispatcher, instructions)
        if not (is_careful or _make_up_batches(dispatcher, instructions, planned)):
            break
    return best

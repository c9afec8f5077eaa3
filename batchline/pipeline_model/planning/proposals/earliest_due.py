"""Proposes to pump whatever is waiting at the origin, at the top rate and the earliest due first.

The beam search spreads the volume evenly over the horizon. That fails where supply comes in windows
and nearly every slot is needed, as on a carrier's line in a busy month. This start wastes no slot,
whatever its interfaces cost, and leaves it to the annealing to bring those down.
"""

from __future__ import annotations

from math import inf
from random import Random

import numpy as np

from batchline.pipeline_model.planning.dispatch.layout import LineLayout
from batchline.pipeline_model.planning.dispatch.limits import EPSILON
from batchline.pipeline_model.planning.forecast import Forecast
from batchline.pipeline_model.planning.instructions import PlannedRun

MAX_DELAY_HOURS = 96.0  # a batch goes on while no other product is due more than so much sooner


def earliest_due_runs(
    layout: LineLayout, forecast: Forecast, rng: Random
) -> list[list[PlannedRun]]:
    """Return each source's runs. Only the origin pumps."""
    limits = layout.limits
    line = layout.line
    min_volume = limits.sources[0].min_rate * line.slot_hours
    max_volume = limits.sources[0].max_rate * line.slot_hours
    # By product and the time at which it leaves the origin, for all depots together.
    need = np.maximum.accumulate(forecast.need.clip(0.0).sum(axis=2), axis=1)
    room = forecast.room.clip(0.0).sum(axis=2)
    in_line = np.zeros(len(line.products))
    for batch in layout.problem.linefill:
        in_line[layout.product_of[batch.product]] += batch.volume
    pumped = np.zeros_like(in_line)
    max_delay = rng.random() * MAX_DELAY_HOURS / line.slot_hours
    current = limits.opening_product
    runs: list[PlannedRun] = []
    for slot in range(line.slots):
        # The line is full, so all that is to be delivered has to be pumped, of whatever product.
        to_push = need[:, -1].sum() - pumped.sum()
        stock = limits.supply[slot, 0] - pumped
        has_room = room[:, slot + forecast.start] - in_line - pumped >= min_volume
        is_waiting = has_room & (stock >= min_volume - EPSILON)
        if to_push <= EPSILON or limits.tariff[0, slot] == inf or not is_waiting.any():
            runs.append(PlannedRun(slot + 1, 0, 0.0))
            continue
        due = (need <= (in_line + pumped)[:, None] + EPSILON).sum(axis=1).astype(float)
        due[due == need.shape[1]] = 2 * need.shape[1] + max_delay  # it would only push the line
        due[~is_waiting] = inf
        due[current] -= max_delay
        product = int(due.argmin())
        volume = min(max_volume, stock[product], max(to_push, min_volume))
        pumped[product] += volume
        if runs and runs[-1].volume and product == current:
            volume += runs.pop().volume
        runs.append(PlannedRun(slot + 1, product, volume))
        current = product
    return [runs, *([PlannedRun(line.slots, 0, 0.0)] for _ in line.sources[1:])]

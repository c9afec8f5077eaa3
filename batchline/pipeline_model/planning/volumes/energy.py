"""The cost of energy in the volume program.

For segment k and period t, all rates of the record are scaled by one factor. The cost C of that is
worked out from the power curve at a few factors, and joined by straight lines from below:

    moved[k, t + 1] - moved[k, t]  =  sum of the pieces,  each of which costs C's slope there
"""

from __future__ import annotations

from itertools import pairwise
from math import inf

import numpy as np

from batchline.pipeline_model.indexed.power import PowerCurve, convex_pieces
from batchline.pipeline_model.planning.volumes.transport import Transport

FACTORS = np.array([0.0, 0.6, 0.8, 0.9, 0.96, 1.0, 1.04, 1.1, 1.2, 1.4, 1.8])
NEARLY_STOOD = 0.05  # of its usual flow: such a period is priced as if the segment ran steadily


def _add_segment(transport: Transport, number: int, curve: PowerCurve) -> None:
    record = transport.record
    program = transport.program
    all_rates = np.diff(record.moved[:, number]) / record.lengths
    all_prices = np.repeat(curve.prices, np.diff(record.step_at))
    for period, (first, end) in enumerate(pairwise(record.step_at[transport.grid])):
        hours = record.lengths[first:end]
        rates = all_rates[first:end]
        volume = float(rates @ hours)
        if volume < NEARLY_STOOD * transport.flow[number] * hours.sum():
            rates = np.full(len(hours), transport.flow[number])
        costs = curve.at(np.outer(FACTORS, rates)) @ (all_prices[first:end] * hours)
        widths, slopes = convex_pieces(FACTORS * (rates @ hours), costs)
        widths[-1] = inf
        pieces = [program.column(c, 0.0, width) for c, width in zip(slopes, widths, strict=True)]
        before, after = transport.moved[number][period : period + 2]
        program.row(pieces, (after, -1.0), (before, 1.0), lower=volume)


def add_energy(transport: Transport) -> None:
    """Price the change in each segment's volume in each period."""
    layout = transport.record.layout
    for segment, curve in layout.line.power.items():
        _add_segment(transport, layout.segment_of[segment], curve)

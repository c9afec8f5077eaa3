"""The price of owing something at the end of a period of several slots."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from batchline.pipeline_model.line import Line


def shortage_levels(
    line: Line, key: tuple[int, str], cuts: Sequence[int], t: int, *, wary: bool
) -> list[tuple[float, float]]:
    """Pairs of a need and the price of each unit by which deliveries up to the cut miss it.

    Deliveries within a period have no time. A bound takes them all to come in its first slot.
    A wary search takes them to come in its last, so what is owed at a cut stays owed until the
    next. With one slot a period the two agree, and are exact.
    """
    account, needs = line.accounts[key], line.need[key]
    start, end = cuts[t], cuts[t + 1]
    a_slot_late = account.late_cost * line.slot_hours
    prices: dict[float, float] = defaultdict(float)

    def charge(boundaries: range, price: float) -> None:
        levels, counts = np.unique(needs[:, boundaries.start : boundaries.stop], return_counts=True)
        for level, count in zip(levels.tolist(), counts.tolist(), strict=True):
            if level > 0 and price > 0:
                prices[level] += price * count / len(needs)

    if end == line.slots:
        charge(range(end, end + 1), account.backorder_cost)
    elif wary:
        charge(range(end, end + 1), a_slot_late * (cuts[t + 2] - end))
    if not wary:
        charge(range(start + 1, min(end + 1, line.slots)), a_slot_late)
    return sorted(prices.items())

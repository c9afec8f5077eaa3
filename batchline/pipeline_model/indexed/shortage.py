"""The price of falling behind, at the end of a period of several slots."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from batchline.pipeline_model.indexed.accounts import Claims
from batchline.pipeline_model.indexed.line import Key, Line

Levels = list[tuple[float, float]]  # a volume, and the price of each unit by which it is missed
MOST_LEVELS = 250


def claim_levels(claims: Claims, start: int, end: int) -> Levels:
    """Return the claims of one period, as if all that it moves came in its first slot.

    That is no dearer than the truth. Nor is merging neighbouring levels into their mean, since a
    shortfall's cost is convex in its level.
    """
    inside = (claims.boundary > start) & (claims.boundary <= end)
    levels, group = np.unique(claims.level[inside], return_inverse=True)
    prices = np.bincount(group, claims.price[inside], len(levels))
    if len(levels) > MOST_LEVELS:
        group = np.arange(len(levels)) * MOST_LEVELS // len(levels)
        weighed = np.bincount(group, levels * prices)
        prices = np.bincount(group, prices)
        levels = weighed / prices
    return list(zip(levels.tolist(), prices.tolist(), strict=True))


def wary_levels(line: Line, key: Key, cuts: Sequence[int], period: int) -> Levels:
    """Return what deliveries up to the period's end must reach, if all come in its last slot.

    What is owed at a cut then stays owed until the next. With one slot a period that is exact.
    """
    account = line.accounts[key]
    start = cuts[period]
    end = cuts[period + 1]
    until = cuts[period + 2] if end < line.slots else end + 1
    safety = account.safety_price[end:until].sum() / len(account.need)
    owed = account.price[end:until].sum() / len(account.need) - safety
    prices: dict[float, float] = defaultdict(float)
    for levels, price in ((account.need, owed), (account.safe_need, safety)):
        for level in levels[:, end].tolist():
            prices[level] += price
    for boundary, level, price in account.surcharges:
        prices[level] += price * (start < boundary <= end)
    return sorted((level, float(price)) for level, price in prices.items() if level > 0 < price)

"""The price of falling behind, at the end of a period of several slots."""

from __future__ import annotations

import numpy as np

from batchline.pipeline_model.indexed.penalties import Penalties

Levels = list[tuple[float, float]]  # a volume, and the price of each unit by which it is missed
MOST_LEVELS = 250


def penalty_levels(penalties: Penalties, start: int, end: int) -> Levels:
    """Return the penalties of one period, as if all that it moves came in its first slot.

    That is no dearer than the truth. Nor is merging neighbouring levels into their mean, since a
    shortfall's cost is convex in its level.
    """
    inside = (penalties.boundary > start) & (penalties.boundary <= end)
    levels, group = np.unique(penalties.level[inside], return_inverse=True)
    prices = np.bincount(group, penalties.price[inside], len(levels))
    if len(levels) > MOST_LEVELS:
        group = np.arange(len(levels)) * MOST_LEVELS // len(levels)
        weighed = np.bincount(group, levels * prices)
        prices = np.bincount(group, prices)
        levels = weighed / prices
    return list(zip(levels.tolist(), prices.tolist(), strict=True))

"""The form in which the models and the planner state the cost of delivering too little."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from batchline.pipeline_model.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Penalties:
    """Each unit by which deliveries up to a boundary miss a level costs a price."""

    boundary: Ints
    level: Floats
    price: Floats

    def cost(self, delivered: Floats) -> float:
        """Return the cost of the penalties, given what has been delivered by each boundary."""
        return float(self.price @ np.maximum(self.level - delivered[self.boundary], 0.0))

    def flat_cost(self, delivered: Floats, tolerance: float) -> float:
        """Return the cost if each price is paid once for a level that is missed, by any volume."""
        return float(self.price @ (self.level - delivered[self.boundary] > tolerance))

    def highest_levels(self, slots: int) -> Floats:
        """Return the highest level that is asked for up to each boundary."""
        levels = np.zeros(slots + 1)
        np.maximum.at(levels, self.boundary, self.level)
        return np.maximum.accumulate(levels)

    @classmethod
    def on(cls, levels: Floats, prices: Floats) -> Penalties:
        """Return the mean over scenarios, given levels by scenario and boundary."""
        scenario, boundary = np.nonzero((levels > 0) & (prices != 0))
        return cls(boundary, levels[scenario, boundary], prices[boundary] / len(levels))

    @classmethod
    def none(cls) -> Penalties:
        """Return no penalties."""
        return cls(np.zeros(0, np.int64), np.zeros(0), np.zeros(0))

    def __add__(self, other: Penalties) -> Penalties:
        return Penalties(
            np.concatenate([self.boundary, other.boundary]),
            np.concatenate([self.level, other.level]),
            np.concatenate([self.price, other.price]),
        )

"""How many batches the beam search can afford: each leaves min_batch at the end of a branch."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf

import numpy as np

from batchline.pipeline_model.planning.pacing.parameters import TUNING
from batchline.pipeline_model.problem.accounts import Flags, Floats, Ints
from batchline.pipeline_model.problem.line import Key, Line


def _from_line_fill(line: Line, key: Key) -> float:
    """All that is in the last segment, and min_batch of each batch that is on its way there."""
    depot, product = key
    *before, last = (line.opening.contents[s.number] for s in line.network.path_to(depot))
    coming = {batch for contents in before for batch in contents if batch.product == product}
    held = sum(volume for batch, volume in last.items() if batch.product == product)
    return held + len(coming - set(last)) * line.problem.product[product].min_batch


class BranchEnds:
    """The tanks at those ends. A state has the least that each must have received."""

    def __init__(
        self, line: Line, keys: Sequence[Key], times: Floats, floor: Floats, ceiling: Floats
    ) -> None:
        rows = [
            row
            for row, (depot, _) in enumerate(keys)
            if line.stations[depot].line and line.network.is_end(depot)
        ]
        ends = [keys[row] for row in rows]
        self.floor = floor[rows]
        self.ceiling = np.where(
            times[[depot for depot, _ in ends]] < line.slots, ceiling[rows], inf
        )
        self.product = np.array([line.products.index(name) for _, name in ends], np.int64)
        sizes = np.array([line.problem.product[name].min_batch for _, name in ends])
        self.min_batch = TUNING.ample_batch * sizes
        self.opening = np.array([[_from_line_fill(line, key) for key in ends]])
        self._by_product = np.eye(len(line.products))[self.product]

    def overfill(self, received: Floats, step: int) -> Floats:
        """By state and product: how much of a new batch would find no room."""
        over = np.clip(received + self.min_batch - self.ceiling[:, step], 0.0, self.min_batch)
        return np.asarray(over @ self._by_product)

    def after(self, received: Floats, product: Ints, is_new: Flags, step: int) -> Floats:
        """One step later. What finds no room is forgotten, so that it is paid for once."""
        gets = is_new[:, None] & (product[:, None] == self.product)
        more = np.minimum(received + gets * self.min_batch, self.ceiling[:, step])
        return np.asarray(np.maximum(more, self.floor[:, step]))

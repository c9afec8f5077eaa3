"""The variables that the families of constraints share."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import Any

from batchline.pipeline_model.highs import Budget
from batchline.pipeline_model.line import Line
from batchline.pipeline_model.milp import Milp, Term
from batchline.pipeline_model.tight.layout import Layout

Flows = dict[tuple[int, int, str, int], Term]  # by station, place, product and period


class Frame(Milp):
    def __init__(self, line: Line, layout: Layout, budget: Budget) -> None:
        super().__init__("tight", budget)
        self.line, self.layout = line, layout
        self.places, self.cuts = layout.places, layout.cuts
        self.periods = range(len(self.cuts) - 1)
        self.end = len(self.cuts) - 1
        index = {place.opening: i for i, place in enumerate(self.places)}
        self.opening = [
            {index[batch]: volume for batch, volume in contents}
            for contents in line.problem.opening_contents
        ]
        self.last_opening = index[line.problem.linefill[0]]

        self.window: dict[tuple[str, int, int], tuple[int, int]] = {}
        self.finished_with: dict[tuple[str, int, int, int], Term] = {}
        self.enters: dict[tuple[int, int], dict[str, Term]] = {}  # place is ever in the segment
        self.starts: dict[tuple[int, int, str], Term] = {}
        self.followed: dict[tuple[int, int], Term] = {}
        self.injected: Flows = {}
        self.delivered: Flows = {}
        self.passed: Flows = {}
        self.contents: Flows = {}  # at the period's end
        self.pump_slots: Flows = {}  # by product only in a pool

    def side(self, side: str, k: int) -> str:
        """Only a dual-purpose station can be at different batches on its two sides."""
        if k in self.line.sources:
            return side if k in self.line.depots else "outlet"
        return "inlet"

    def finished(self, side: str, k: int, i: int, cut: int) -> Term:
        """1 if the station is done with place i, and all before it, by the cut."""
        side = self.side(side, k)
        first, last = self.window[side, k, cut]
        return 1 if i < first else 0 if i >= last else self.finished_with[side, k, i, cut]

    def reach(self, side: str, k: int, t: int) -> range:
        """The places that the station may handle in the period."""
        side = self.side(side, k)
        return range(self.window[side, k, t][0], self.window[side, k, t + 1][1] + 1)

    def is_pool(self, i: int) -> bool:
        place = self.places[i]
        return self.layout.pooled and place.opening is None and place.fixed is None

    def slots_in(self, t: int) -> int:
        return self.cuts[t + 1] - self.cuts[t]

    def open_slots(self, k: int, action: str, t: int) -> int:
        return self.line.open_slots(k, action, self.cuts[t], self.cuts[t + 1])


def grouped(key: Callable[..., Hashable], *families: Flows) -> defaultdict[Any, list[Term]]:
    """Variables by `key(station, place, product, period)`."""
    groups: defaultdict[Any, list[Term]] = defaultdict(list)
    for family in families:
        for index, variable in family.items():
            groups[key(*index)].append(variable)
    return groups

"""The variables that the families of constraints share."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import Any

from batchline.pipeline_model.formulations.tight.layout import Layout
from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.solver.deadline import Deadline
from batchline.pipeline_model.solver.milp import Milp, Term

Flows = dict[tuple[int, int, str, int], Term]  # by station or segment, place, product and period
Groups = defaultdict[Any, list[Term]]


class Frame(Milp):
    """In all families, k is a station or a segment, i a place, p a product and t a period."""

    def __init__(self, line: Line, layout: Layout, deadline: Deadline) -> None:
        super().__init__("tight", deadline)
        self.line = line
        self.layout = layout
        self.places = layout.places
        self.cuts = layout.cuts
        self.periods = range(len(self.cuts) - 1)
        self.end = len(self.cuts) - 1
        index = {place.opening: i for i, place in enumerate(self.places)}
        self.opening = [
            {index[batch]: volume for batch, volume in contents.items()}
            for contents in line.opening.contents
        ]
        self.last_opening = index[line.problem.linefill[0]]
        self.inherited = {(name, index[a], index[b]) for name, a, b in line.opening.pairs}
        self.network = line.network

        self.window: dict[tuple[str, int, int], tuple[int, int]] = {}
        self.finished_with: dict[tuple[str, int, int, int], Term] = {}
        self.enters: dict[tuple[int, int], dict[str, Term]] = {}  # place is ever in the segment
        self.starts: dict[tuple[int, int, str], Term] = {}
        self.followed: dict[tuple[int, int], Term] = {}
        self.injected: Flows = {}
        self.delivered: Flows = {}
        self.stored: Flows = {}  # the same without transmix
        self.passed: Flows = {}  # into a segment, from the inlet of the station that it leaves
        self.contents: Flows = {}  # at the period's end
        self.pump_slots: Flows = {}  # by product only in a pool
        self.pool_steps: dict[tuple[int, int], list[Term]] = {}  # by segment and pool
        self.line_costs: dict[str | None, list[Term]] = defaultdict(list)  # what floors are under

    def side(self, side: str, k: int) -> str:
        """Only a dual-purpose station can be at different batches on its two sides."""
        if k in self.line.sources:
            is_dual = k in self.line.depots or len(self.network.outlets(k)) > 1
            return side if is_dual else "outlet"
        return "inlet"

    def entry(self, segment: int) -> tuple[str, int]:
        """Return the side and the station whose pointer says which batch may enter the segment."""
        pipe = self.network.segments[segment]
        return "inlet" if pipe.is_diversion else "outlet", pipe.upstream

    def arrivals(self, key: Callable[..., Hashable]) -> Groups:
        """Return all that is taken or sent on, by `key(station, place, product, period)`.

        The station is the one at which it arrives.
        """
        groups = grouped(key, self.delivered)
        for (segment, *rest), volume in self.passed.items():
            groups[key(self.network.segments[segment].upstream, *rest)].append(volume)
        return groups

    def finished(self, side: str, k: int, i: int, cut: int) -> Term:
        """Return 1 if the station is done with place i, and all before it, by the cut."""
        side = self.side(side, k)
        first, last = self.window[side, k, cut]
        return 1 if i < first else 0 if i >= last else self.finished_with[side, k, i, cut]

    def reach(self, side: str, k: int, t: int) -> range:
        """Return the places that the station may handle in the period."""
        side = self.side(side, k)
        return range(self.window[side, k, t][0], self.window[side, k, t + 1][1] + 1)

    def is_pool(self, i: int) -> bool:
        """Return whether the place stands for any number of batches."""
        return self.places[i].is_pool

    def slots_in(self, t: int) -> int:
        """Return the period's length."""
        return self.cuts[t + 1] - self.cuts[t]

    def open_slots(self, k: int, action: str, t: int) -> int:
        """Return the period's slots without an outage of this kind."""
        return self.line.open_slots(k, action, self.cuts[t], self.cuts[t + 1])


def by_place(k: int, i: int, _product: str, t: int) -> tuple[int, int, int]:
    """Return a key for `grouped`."""
    return k, i, t


def grouped(key: Callable[..., Hashable], *families: Flows) -> Groups:
    """Return variables by `key(station, place, product, period)`."""
    groups: Groups = defaultdict(list)
    for family in families:
        for index, variable in family.items():
            groups[key(*index)].append(variable)
    return groups

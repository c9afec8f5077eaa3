"""Where the lanes post plans and bounds, and where the search decides to stop.

Posts carry the lane's work clock and are read in that order. The plan chosen thus does not
depend on which lane happened to run faster.
"""

from __future__ import annotations

import threading
from collections.abc import Iterable
from dataclasses import dataclass, field
from math import inf

from batchline.pipeline_model.operations import Operation
from batchline.pipeline_model.plan import PROVEN, gap_between
from batchline.pipeline_model.replay import Costs
from batchline.pipeline_model.tight.layout import BatchLimit
from batchline.pipeline_model.timing.timetable import Timetable

GAP_WHILE_SHORT = 1e-4
LEAST_WORK = 3.0  # a few seconds often turn "within the gap" into the best plan


@dataclass(frozen=True, eq=False)
class Candidate:
    """A schedule that has passed the replay."""

    operations: tuple[Operation, ...]
    costs: Costs
    owing: bool  # some of the forecast is short or late
    objective: float
    batches: BatchLimit  # the least room that holds its new batches
    timetable: Timetable | None = None


@dataclass(frozen=True)
class Bound:
    value: float  # infinite if no plan exists
    limit: BatchLimit | None = None


@dataclass(frozen=True)
class Exhausted:
    """The exact model is solved, so more time would not narrow the gap."""


Post = Candidate | Bound | Exhausted


@dataclass
class Standing:
    best: Candidate | None = None
    bounds: dict[BatchLimit | None, float] = field(default_factory=dict)
    exhausted: bool = False

    def take(self, post: Post) -> None:
        if isinstance(post, Bound):
            self.bounds[post.limit] = max(post.value, self.bounds.get(post.limit, 0.0))
        elif isinstance(post, Exhausted):
            self.exhausted = True
        elif not self.best or post.costs.total < self.best.costs.total * (1 - PROVEN / 10):
            self.best = post

    @property
    def bound(self) -> Bound:
        """The best bound whose limit on batches the best plan does not itself disprove."""
        best, chosen = self.best, Bound(self.bounds.get(None, 0.0))
        for limit, value in self.bounds.items():
            if limit and best:
                fits = best.batches.behind <= limit.behind and best.batches.between <= limit.between
                if not fits or value > best.costs.total * (1 + PROVEN):
                    continue
            if value > chosen.value * (1 + PROVEN / 2):
                chosen = Bound(value, limit)
        return chosen

    @property
    def gap(self) -> float:
        return gap_between(self.best.costs.total, self.bound.value) if self.best else inf

    def is_within(self, gap: float) -> bool:
        if not self.best:
            return self.bound.value == inf
        return self.gap <= (min(gap, GAP_WHILE_SHORT) if self.best.owing else gap)


class Board:
    def __init__(self, gap: float) -> None:
        self.gap = gap
        self.settled = Standing()  # from the posts that every lane's clock has passed
        self.latest = Standing()  # from all posts
        self._waiting: list[tuple[float, int, Post]] = []
        self._lock = threading.Lock()

    def post(self, lane: int, clock: float, post: Post) -> None:
        with self._lock:
            self._waiting.append((clock, lane, post))
            self.latest.take(post)

    def snapshot(self) -> Standing:
        with self._lock:
            return Standing(self.latest.best, dict(self.latest.bounds))

    def is_decided(self, clocks: Iterable[float]) -> bool:
        now = min(clocks)
        with self._lock:
            self._waiting.sort(key=lambda entry: entry[:2])
            while self._waiting and self._waiting[0][0] < now:
                if self._may_stop(self._waiting[0][0]):
                    return True
                self.settled.take(self._waiting.pop(0)[2])
        return self._may_stop(now)

    def _may_stop(self, clock: float) -> bool:
        gap = self.gap if clock >= LEAST_WORK else 0.0
        return self.settled.exhausted or self.settled.is_within(gap)

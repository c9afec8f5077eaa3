"""Where the threads post plans and bounds, and where the search decides to stop.

Posts carry the thread's work clock and are read in that order. The plan chosen thus does not
depend on which thread happened to run faster.
"""

from __future__ import annotations

import threading
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from math import inf

from batchline.pipeline_model.bounds.prover import Bound, Exhausted, ceiling_for
from batchline.pipeline_model.outcome import PROVEN, LimitedBound, gap_between
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.search.judge import Candidate

GAP_WHILE_SHORT = 1e-4
LEAST_WORK = 3.0  # a few seconds often turn "within the gap" into the best plan
PATIENCE = 1.5  # so does going on while plans still gain: up to so many times the last gain's work
GAIN = 0.002
Post = Candidate | Bound | Exhausted


@dataclass
class Standing:
    """The best plan, and the bounds so far."""

    problem: Problem
    best: Candidate | None = None
    cheapest: float = inf  # of all valid schedules seen, whatever they would move
    bounds: list[Bound] = field(default_factory=list)
    exhausted: bool = False

    def take(self, post: Post) -> None:
        """Note one post."""
        if isinstance(post, Bound):
            self.bounds.append(post)
        elif isinstance(post, Exhausted):
            self.exhausted = True
        else:
            self.cheapest = min(self.cheapest, post.costs.total)
            if not self.best or post.score < self.best.score - 1e-10 * post.costs.total:
                self.best = post

    @property
    def refuted(self) -> list[float]:
        """Return the bounds that a valid schedule has proven wrong."""
        ceiling = ceiling_for(self.problem, self.cheapest)
        return [bound.value for bound in self.bounds if not bound.limit and bound.value > ceiling]

    @property
    def bound(self) -> float:
        """Return the best bound that holds for every valid schedule."""
        ceiling = ceiling_for(self.problem, self.cheapest)
        sound = (b.value for b in self.bounds if not b.limit and b.value <= ceiling)
        return min(max(sound, default=0.0), self.cheapest)

    @property
    def limited_bound(self) -> LimitedBound | None:
        """Return the best bound under a limit on batches, if it says more and is unbeaten."""
        least = self.bound * (1 + PROVEN)
        most = ceiling_for(self.problem, self.cheapest)
        telling = [bound for bound in self.bounds if bound.limit and least < bound.value <= most]
        if not telling or gap_between(self.cheapest, self.bound) == 0:
            return None
        best = max(reversed(telling), key=lambda bound: min(bound.value, self.cheapest))
        return LimitedBound(str(best.limit), min(best.value, self.cheapest))

    @property
    def gap(self) -> float:
        """Return the best plan's gap, which is infinite without a plan."""
        return gap_between(self.best.costs.total, self.bound) if self.best else inf

    def is_within(self, gap: float) -> bool:
        """Return whether more time could not give a plan that is better by more than the gap."""
        if not self.best:
            return self.bound == inf
        return gap_between(self.cheapest, self.bound) <= (
            min(gap, GAP_WHILE_SHORT) if self.best.owing else gap
        )


class Blackboard:
    """The search threads share it with the caller, who watches them."""

    def __init__(self, problem: Problem, gap: float) -> None:
        self.gap = gap
        self.settled = Standing(problem)  # from the posts that every thread's clock has passed
        self.latest = Standing(problem)  # from all posts
        self._waiting: list[tuple[float, int, Post]] = []
        self._lock = threading.Lock()
        self._last_gain = 0.0

    def post(self, thread: int, clock: float, post: Post) -> None:
        """Post a plan or a bound, from any thread."""
        with self._lock:
            self._waiting.append((clock, thread, post))
            self.latest.take(post)

    def snapshot(self) -> Standing:
        """Return all posts so far."""
        with self._lock:
            return replace(self.latest, bounds=list(self.latest.bounds))

    def is_decided(self, clocks: Iterable[float]) -> bool:
        """Return whether the posts up to the slowest thread's clock end the search."""
        now = min(clocks)
        with self._lock:
            self._waiting.sort(key=lambda entry: entry[:2])
            while self._waiting and self._waiting[0][0] < now:
                if self._may_stop(self._waiting[0][0]):
                    return True
                (clock, _, post) = self._waiting.pop(0)
                before = self.settled.cheapest
                self.settled.take(post)
                if self.settled.cheapest < before * (1 - GAIN):
                    self._last_gain = clock
        return self._may_stop(now)

    def _may_stop(self, clock: float) -> bool:
        is_patient = clock < PATIENCE * self._last_gain
        gap = 0.0 if clock < LEAST_WORK else min(self.gap, 0.01) if is_patient else self.gap
        return self.settled.exhausted or self.settled.is_within(gap)

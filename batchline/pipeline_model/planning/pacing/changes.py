"""The columns of the volume program: how far each running total moves from where it is now."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

import numpy as np
from numpy.typing import ArrayLike

from batchline.pipeline_model.planning.pacing.course import Course, Visits
from batchline.pipeline_model.problem.accounts import Flags, Floats, Ints
from batchline.pipeline_model.problem.line import Key
from batchline.pipeline_model.solver.sparse import Sparse

Terms = list[tuple[ArrayLike, ArrayLike]]
FIXED = 0  # the column of whatever cannot change


def scaled(terms: Terms, factor: ArrayLike) -> Terms:
    """The same terms, times a factor."""
    return [(columns, np.multiply(weights, factor)) for columns, weights in terms]


def between(before: Ints, after: Ints, share: ArrayLike) -> Terms:
    """A point part of the way from one running total to the next."""
    return [(before, np.subtract(1.0, share)), (after, share)]


def _interpolated(at: Floats | Ints, marks: Floats | Ints, columns: Ints) -> Terms:
    place = np.interp(at, marks, np.arange(len(marks)))
    before = np.minimum(place.astype(np.int64), len(marks) - 2)
    return between(columns[before], columns[before + 1], place - before)


@dataclass(frozen=True, eq=False)
class Totals:
    """The columns of a running total, before and after each batch."""

    before: Ints
    after: Ints

    def of(self, batches: Ints) -> Terms:
        """The change in each of these batches' own volume."""
        return [(self.after[batches], 1.0), (self.before[batches], -1.0)]

    def within(self, batches: Ints, share: ArrayLike) -> Terms:
        """The change in the total part of the way through each of these batches."""
        return between(self.before[batches], self.after[batches], share)


class Changes(Sparse):
    """Each column stays within reach of the course, where a linear picture of it still holds."""

    def __init__(self, course: Course, progress: Floats, reach_hours: float) -> None:
        super().__init__()
        self.course, self.progress, self.allocation = course, progress, course.allocation
        self.routes, self.limits = self.allocation.routes, self.allocation.routes.limits
        self.line, self.network, self.cuts = self.limits.line, self.limits.network, self.limits.cuts
        self.reach = reach_hours / self.line.slot_hours  # in slots
        self.flowed = np.array([curve.at(progress) for curve in course.flow])
        least = 0.1 * self.limits.top * np.sqrt(np.array(self.line.volume) / max(self.line.volume))
        self.mean_flow = np.maximum(self.flowed[:, -1] / self.line.slots, least)
        self.column(upper=0.0)
        self.prices: Terms = []
        self.pins: tuple[Floats, Ints] | None = None  # totals of the origin, and their columns
        self.arrives, self.enters = self._within_reach()
        self.tail = [self._totals(self.enters[:, n], n) for n in self.line.segments]
        self.flow = [
            np.append(FIXED, self._moving(len(self.cuts) - 1, 1.5 * self.reach * flow))
            for flow in self.mean_flow
        ]
        self.pumped = {
            n: self._totals(self.routes.may_inject(n) & self.enters[:, n], n)
            for n in self.line.sources[1:]
        }
        self.pumped[0] = self.tail[0]
        self.received = {
            key: self._totals(self.arrives[visits.batches, visits.segment], visits.segment)
            for key, visits in course.depot_visits.items()
        }
        self.supplied = {
            key: self._totals(self.enters[visits.batches, visits.segment], visits.segment)
            for key, visits in course.source_visits.items()
        }
        speed, limits = self.allocation.speed, self.limits
        self.speed = self.columns(
            len(speed),
            lower=np.minimum(np.maximum(limits.gentlest - speed, -0.15 * speed), 0.0),
            upper=np.maximum(np.minimum(limits.top - speed, 0.15 * speed), 0.0),
        )
        self._lowest, self._highest = np.array([self.lower, self.upper])

    def _moving(self, count: int, most: float) -> Ints:
        return self.columns(count, lower=-most, upper=most)

    def _totals(self, changes: Flags, segment: int) -> Totals:
        after = np.zeros(len(changes), np.int64)
        after[changes] = self._moving(int(changes.sum()), self.reach * self.mean_flow[segment])
        after = np.maximum.accumulate(after)
        return Totals(np.append(FIXED, after[:-1]), after)

    def _within_reach(self) -> tuple[Flags, Flags]:
        """By batch and segment: whether it may get to its end within the horizon, and into it."""
        fronts = self.course.tails - self.allocation.through
        far = self.flowed[:, -1] + 2.5 * self.reach * self.mean_flow
        arrives, enters = self.routes.uses & (fronts <= far), self.routes.may_enter.copy()
        for segment in self.network.segments[1:]:
            number, feeder = segment.number, segment.upstream - 1
            has_source = not segment.is_diversion and segment.upstream in self.line.sources
            starts_here = ~self.routes.uses[:, feeder] & has_source
            has_come = np.cumsum(self.routes.uses[:, feeder] & ~arrives[:, feeder]) == 0
            enters[:, number] &= arrives[:, feeder] | (starts_here & has_come)
            arrives[:, number] &= enters[:, number] | (self.routes.held[:, number] > 0)
        return arrives, enters

    def by_batch(self, tanks: dict[Key, Totals], visits: dict[Key, Visits], station: int) -> Totals:
        """A station's tanks together. Only differences between before and after have a meaning."""
        before, after = np.zeros((2, len(self.routes.batches)), np.int64)
        for key in (key for key in tanks if key[0] == station):
            batches = visits[key].batches
            before[batches], after[batches] = tanks[key].before, tanks[key].after
        return Totals(before, after)

    def flow_at(self, segment: int, times: Floats | Ints) -> Terms:
        """The change in a segment's total flow at any times, in slots."""
        terms = _interpolated(times, self.cuts, self.flow[segment])
        if self.pins is None:
            return terms
        # With slots fixed, the pump also changes pace between two cuts.
        pumped = np.interp(times, np.arange(self.line.slots + 1), self.flowed[0])
        uneven = _interpolated(pumped, *self.pins) + scaled(
            _interpolated(times, self.cuts, self.flow[0]), -1.0
        )
        return terms + scaled(uneven, self.mean_flow[segment] / self.mean_flow[0])

    def at_least(self, terms: Terms, change: Floats, price: ArrayLike = inf) -> None:
        """Rows that may be missed at a price. Those that are out of reach are left out."""
        count = len(change)
        least = np.zeros(count)
        for columns, weights in terms:
            least += np.minimum(self._lowest[columns] * weights, self._highest[columns] * weights)
        kept = np.flatnonzero(least < change)
        if not len(kept):
            return
        terms = [tuple(np.broadcast_to(part, count)[kept] for part in term) for term in terms]  # type: ignore[misc]
        if np.ndim(price) or price != inf:
            terms.append((self.columns(len(kept), np.broadcast_to(price, count)[kept]), 1.0))
        self.rows(len(kept), terms, lower=change[kept])

    def at_most(self, terms: Terms, change: Floats, price: ArrayLike = inf) -> None:
        """The same, the other way."""
        self.at_least(scaled(terms, -1.0), -change, price)

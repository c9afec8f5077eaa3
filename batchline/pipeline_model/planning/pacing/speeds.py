"""How fast and how slowly a course may be run, and what stopping it costs."""

from __future__ import annotations

from math import inf

import numpy as np

from batchline.pipeline_model.planning.pacing.course import NOTHING, Course, Curve
from batchline.pipeline_model.problem.accounts import Floats

MOVING = 1e-7  # the least share of the progress that is not rounding


def _missized(
    curve: Curve, volumes: Floats, least: float, most: float, start: Floats, end: Floats
) -> Floats:
    """By how much each slot's part of a running total, made of these batches, breaks its limits."""
    if least == 0 and most == inf:
        return np.zeros(1)
    ends, a, b = np.append(0.0, np.cumsum(volumes)), curve.at(start), curve.at(end)
    first = np.minimum(ends[np.searchsorted(ends[:-1], a + MOVING)], b) - a
    last = b - np.maximum(ends[np.searchsorted(ends[1:], b - MOVING)], a)
    too_small = (np.maximum(np.minimum(part, least - part) - MOVING, 0.0) for part in (first, last))
    return np.asarray(np.maximum(b - a - most - MOVING, 0.0) + sum(too_small))


class Speeds:
    """A speed is progress per slot. The arrays go by the pieces between the course's marks."""

    def __init__(self, course: Course) -> None:
        self.course, self.marks = course, course.marks
        self.limits = limits = course.allocation.routes.limits
        self.line = line = limits.line
        self.lengths = np.diff(self.marks)
        self.middles = self.marks[:-1] + self.lengths / 2
        self.flowing = [self.shares(curve) for curve in course.flow]
        self.drawing = {depot: self.shares(curve) for depot, curve in course.taken.items()}
        run = np.searchsorted(course.runs.ends[:-1], self.middles)
        source = np.append(course.runs.source, 0)[run]
        self.most = np.array([line.top_rate[n] for n in source.tolist()]) * line.slot_hours
        self.least = np.array([line.least_rate[n] for n in source.tolist()]) * line.slot_hours
        for segment, shares in zip(line.network.segments, self.flowing, strict=True):
            self._limit(shares, segment.min_flow, segment.max_flow)
        for depot, shares in self.drawing.items():
            station = line.stations[depot]
            self._limit(shares, station.min_delivery_rate, station.max_delivery_rate)
        self.most = np.maximum(self.most, 1e-3 * limits.top)
        # Where no speed keeps every limit, the volumes must change.
        stuck = np.maximum(1 - self.most / self.least * (1 + 1e-7), 0.0)
        self.least = np.minimum(self.least, self.most)
        self.stuck, self.quickest, self.slowest = (
            Curve(self.marks, np.append(0.0, np.cumsum(self.lengths * weight)))
            for weight in (stuck, 1 / self.most, 1 / self.least)
        )

    def shares(self, curve: Curve) -> Floats:
        """The curve's volume per unit of progress."""
        slopes = np.diff(curve.totals) / np.maximum(np.diff(curve.marks), 1e-300)
        shares = slopes[(np.searchsorted(curve.marks, self.middles) - 1).clip(0, len(slopes) - 1)]
        return np.where(shares > MOVING, shares, 0.0)

    def _limit(self, shares: Floats, least: float, most: float) -> None:
        moving, hours = (shares > 0) & (self.lengths > 100 * NOTHING), self.line.slot_hours
        if most < inf:
            self.most[moving] = np.minimum(self.most[moving], most * hours / shares[moving])
        if least > 0:
            self.least[moving] = np.maximum(self.least[moving], least * hours / shares[moving])

    def slot_fault(self, start: Floats, end: Floats) -> Floats:
        """About the volume by which one slot that runs from `start` to `end` breaks a limit."""
        line, runs, volume = self.line, self.course.runs, end - start
        source = np.append(runs.source, 0)[np.searchsorted(runs.ends[:-1], end - NOTHING)]
        sizes = np.zeros((2, line.last + 1))
        sizes[:, line.sources] = [list(line.least_slot.values()), list(line.most_slot.values())]
        too_fast = self.quickest.at(end) - self.quickest.at(start) - 1
        too_slow = 1 - self.slowest.at(end) + self.slowest.at(start)
        fault = np.maximum(too_fast * volume, too_slow * np.maximum(sizes[0, source], volume))
        fault = np.maximum(fault, np.maximum(sizes[0, source] - volume, volume - sizes[1, source]))
        fault = np.maximum(fault - 1e-7, 0.0) + self.stuck.at(end) - self.stuck.at(start)
        return np.asarray(fault + self._size_fault(start, end) if line.has_slot_limits else fault)

    def _size_fault(self, start: Floats, end: Floats) -> Floats:
        """Rule 9, for the first and the last batch that a station sees in the slot."""
        course, fault = self.course, np.zeros_like(start)
        for number, station in enumerate(self.line.stations[1:], 1):
            volumes = course.allocation.delivered[:, number]
            taken = course.taken[number], volumes, station.min_delivery, station.max_delivery
            fault += _missized(*taken, start, end)
            if self.line.network.onward(number):
                passed = self._passing(number), course.allocation.passed[:, number]
                fault += _missized(*passed, station.min_transfer, station.max_transfer, start, end)
        return fault

    def _passing(self, station: int) -> Curve:
        """What goes on past a station, without what it pumps."""
        flow, pumped = self.course.flow[station], self.course.injected.get(station)
        return Curve(flow.marks, flow.totals - pumped.at(flow.marks)) if pumped else flow

    def stop_cost(self, progress: Floats) -> Floats:
        """The work of starting again after a stop at each progress."""
        problem = self.line.problem
        if not (problem.restart_cost or problem.delivery_cost):
            return np.zeros_like(progress)
        cost = problem.restart_cost * np.count_nonzero(self.flowing, axis=0)
        cost += problem.delivery_cost * np.count_nonzero(list(self.drawing.values()), axis=0)
        return np.asarray(cost[np.searchsorted(self.marks[1:-1], progress + NOTHING)])

    def work_cost(self, end: float, stops: Floats) -> float:
        """Of all deliveries and restarts up to a progress."""
        problem, course = self.line.problem, self.course
        if not (problem.restart_cost or problem.delivery_cost):
            return 0.0
        real = (self.marks[:-1] < end - NOTHING) & (self.lengths > 100 * NOTHING)
        restarts = sum((np.diff((shares[real] > 0) * 1) > 0).sum() for shares in self.flowing)
        deliveries = 0
        for depot, shares in self.drawing.items():
            inlet = self.line.network.inlet(depot).number
            arrived = course.flow[inlet].at(self.middles[real])
            batch = (np.searchsorted(course.tails[:, inlet], arrived) + 1) * (shares[real] > 0)
            deliveries += int(np.count_nonzero(batch[np.diff(batch, prepend=0) != 0]))
        work = restarts * problem.restart_cost + deliveries * problem.delivery_cost
        return float(work + self.stop_cost(stops).sum())

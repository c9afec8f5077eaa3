"""Picks batches that a line can go without: they cost interfaces, and its tanks would last."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from random import Random
from typing import NamedTuple

import numpy as np

from batchline.pipeline_model.planning.pacing.course import Course, Visits
from batchline.pipeline_model.planning.pacing.parameters import TUNING
from batchline.pipeline_model.problem import Segment
from batchline.pipeline_model.problem.accounts import Floats
from batchline.pipeline_model.problem.line import Key

LONGEST = 7  # neighbouring batches in one gap


class Gap(NamedTuple):
    """Neighbouring batches that stay out of a line, and out of its branches."""

    line: str | None
    batches: tuple[int, ...]
    start: float  # the slots between which they would have entered it
    end: float


def _gone(gaps: list[Gap], lines: set[str | None]) -> set[int]:
    return {batch for gap in gaps if gap.line in lines for batch in gap.batches}


class _Refill(NamedTuple):
    batch: int
    arrives: float  # in slots
    leaves: float
    most: float  # that the valve can take of it

    def held_up(self, gap: Gap) -> list[_Refill]:
        """In a branch nothing arrives during a gap, as nothing pushes it."""
        if self.leaves <= gap.start or self.arrives >= gap.end:
            return [self]
        share = max(gap.start - self.arrives, 0.0) / (self.leaves - self.arrives or 1.0)
        before = self._replace(leaves=gap.start, most=share * self.most)
        after = _Refill(self.batch, gap.end, max(self.leaves, gap.end), (1 - share) * self.most)
        return [before, after] if share else [after]


@dataclass(frozen=True, eq=False)
class _Cover:
    """One tank, filled to the brim by each batch."""

    line: str | None
    lines: set[str | None]  # that lead to it
    refills: list[_Refill]
    floor: list[float]  # by slot boundary
    ceiling: list[float]
    price: float

    def _refills_left(self, gaps: list[Gap]) -> list[_Refill]:
        gone = _gone(gaps, self.lines)
        refills = [refill for refill in self.refills if refill.batch not in gone]
        for gap in gaps:
            if self.line and gap.line == self.line:
                refills = [part for refill in refills for part in refill.held_up(gap)]
        return refills

    def missed(self, gaps: list[Gap]) -> float:
        """What its shortages would cost."""
        filled = missed = 0.0
        for _, arrives, leaves, most in self._refills_left(gaps):
            if arrives < len(self.floor) - 1:
                lacking = max(self.floor[round(arrives)] - filled, 0.0)
                missed, filled = missed + lacking, filled + lacking
                filled = max(filled, min(filled + most, self.ceiling[round(leaves)]))
        return self.price * (missed + max(self.floor[-1] - filled, 0.0))


class Thinning:
    """Judges gaps by the times that a course has now."""

    def __init__(self, course: Course, rng: Random) -> None:
        self.course, self.rng, self.routes = course, rng, course.allocation.routes
        self.limits, self.line = self.routes.limits, self.routes.limits.line
        self.margin = rng.uniform(*TUNING.thinning_hours) / self.line.slot_hours
        self.flowed = [curve.at(course.allocation.progress) for curve in course.flow]
        self.covers = [
            self._cover(key, course.at_junction(key) or visits)
            for key, visits in course.depot_visits.items()
            if key in self.line.accounts
        ]

    def _passing(self, segment: int, lead: float = 0.0) -> tuple[Floats, Floats]:
        """When each batch's front and tail are `lead` short of the segment's end."""
        tails = self.course.tails[:, segment] - lead
        fronts = tails - self.course.allocation.through[:, segment]
        flowed, boundaries = self.flowed[segment], np.arange(self.line.slots + 1)
        return np.interp(fronts, flowed, boundaries), np.interp(tails, flowed, boundaries)

    def _cover(self, key: Key, visits: Visits) -> _Cover:
        tank, path = self.limits.tanks[key], self.line.network.path_to(key[0])
        arrives, leaves = self._passing(visits.segment)
        # A branch takes a batch only while it passes the junction.
        first, last = self._passing([s for s in path if s.line is None][-1].number)
        rate = min(self.limits.most_draw[key[0]], *(self.limits.most_flow[s.number] for s in path))
        most = 0.85 * min(rate, self.limits.top) * (last - first)[visits.batches]
        most = np.maximum(most, visits.after - visits.before)
        by_the_end = visits.curve.at(self.course.allocation.progress[-1:]) - visits.before
        most = np.where(leaves[visits.batches] < self.line.slots, most, by_the_end.clip(0.0))
        columns = visits.batches, arrives[visits.batches], leaves[visits.batches], most
        boundaries = np.arange(self.line.slots + 1)
        return _Cover(
            self.line.network.segments[visits.segment].line,
            self._lines_to(key[0]),
            [_Refill(*row) for row in zip(*(column.tolist() for column in columns), strict=True)],
            np.interp(boundaries + self.margin, boundaries, tank.smooth_floor).tolist(),
            tank.smooth_ceiling.tolist(),
            TUNING.missed_price * self.line.accounts[key].backorder_cost,
        )

    def _free(self, segment: Segment) -> list[int]:
        """The batches that are yet to enter it. At the origin, the planner's list stays."""
        routes = self.routes
        coming = np.flatnonzero(
            routes.uses[:, segment.number] & (routes.held[:, segment.number] == 0)
        )
        return [n for n in coming.tolist() if segment.line or routes.batches[n].fixed is None]

    def _candidates(self, line: str | None) -> Iterator[Gap]:
        segment = self.line.network.along(line)[0]
        fronts, _ = self._passing(segment.number, segment.volume)
        batches = [n for n in self._free(segment) if fronts[n] < self.line.slots]
        # A gap in the main line moves all later batches, and the volumes can follow only so far.
        reach = TUNING.edit_reaches[0] / self.line.slot_hours
        for first, batch in enumerate(batches):
            for last in range(first, min(first + LONGEST, len(batches))):
                end = fronts[batches[last + 1]] if last + 1 < len(batches) else self.line.slots
                if line or end - fronts[batch] <= reach:
                    yield Gap(line, tuple(batches[first : last + 1]), fronts[batch], end)

    def _products_into(self, line: str | None, gaps: list[Gap]) -> list[str]:
        first = self.line.network.along(line)[0]
        gone = _gone(gaps, self._lines_to(first.downstream))
        order = self.routes.order[first.number].tolist()
        return [self.routes.batches[n].product for n in order if n not in gone]

    def _lines_to(self, station: int) -> set[str | None]:
        return {segment.line for segment in self.line.network.path_to(station)}

    def _interfaces(self, gaps: list[Gap]) -> float:
        """Where each line begins. A forbidden pair outweighs any saving."""
        cost = 0.0
        for line in self.line.network.lines:
            for pair in pairwise(self._products_into(line, gaps)):
                interface = self.line.problem.interface(*pair)
                cost += 1e3 * self.limits.fault_price if interface.forbidden else interface.cost
        return cost

    def _cost(self, gaps: list[Gap]) -> float:
        return self._interfaces(gaps) + sum(cover.missed(gaps) for cover in self.covers)

    def gaps(self, most: int) -> list[Gap]:
        """Those that seem to save most, with some chance in it."""
        interfaces, rng = self._interfaces([]), self.rng
        savings = {
            gap: (interfaces - self._interfaces([gap])) * rng.uniform(0.3, 1.0)
            for line in self.line.network.lines
            for gap in self._candidates(line)
        }
        chosen: list[Gap] = []
        cost = self._cost(chosen)
        for gap in sorted(savings, key=savings.__getitem__, reverse=True):
            if len(chosen) == most or savings[gap] <= 0:
                break
            if (tried := self._cost([*chosen, gap])) < cost - 0.7 * savings[gap]:
                chosen, cost = [*chosen, gap], tried
        return chosen

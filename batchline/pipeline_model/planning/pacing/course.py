"""What every pump, valve and segment does as the line's progress grows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from batchline.pipeline_model.planning.pacing.allocation import Allocation
from batchline.pipeline_model.problem import Segment
from batchline.pipeline_model.problem.accounts import Flags, Floats, Ints
from batchline.pipeline_model.problem.line import Key

NOTHING = 1e-9  # on a line of volume 100


@dataclass(frozen=True, eq=False)
class Curve:
    """A running total, linear between the progress marks at which it is given."""

    marks: Floats
    totals: Floats

    def at(self, progress: Floats) -> Floats:
        """The total at each progress."""
        return np.asarray(np.interp(progress, self.marks, self.totals))

    def reaching(self, totals: Floats) -> Floats:
        """The least progress at which each total is reached, or the end if it never is."""
        after = np.searchsorted(self.totals, totals - NOTHING / 10).clip(1, len(self.marks) - 1)
        rise = np.maximum(self.totals[after] - self.totals[after - 1], 1e-300)
        share = np.minimum((totals - self.totals[after - 1]).clip(0.0), rise) / rise
        share[totals > self.totals[-1]] = 1.0
        return np.asarray(self.marks[after - 1] + share * np.diff(self.marks)[after - 1])

    def paused(self, at: Floats, lengths: Floats) -> Curve:
        """The same curve, standing still for so much progress at each of some sorted marks."""
        before = np.append(0.0, np.cumsum(lengths))
        moved = self.marks + before[np.searchsorted(at, self.marks)]
        marks = np.concatenate([moved, at + before[:-1], at + before[1:]])
        totals = np.concatenate([self.totals, self.at(at), self.at(at)])
        marks, first = np.unique(marks, return_index=True)
        return Curve(marks, np.maximum.accumulate(totals[first]))


def merged(*marks: Floats) -> Floats:
    """Sorted, without those that differ only by rounding."""
    joined = np.unique(np.concatenate(marks))
    return joined[np.diff(joined, prepend=-np.inf) > NOTHING]


@dataclass(frozen=True, eq=False)
class Runs:
    """The sources take turns. Each run is one source on one batch."""

    ends: Floats  # in progress
    source: Ints
    batch: Ints

    @property
    def starts(self) -> Floats:
        """In progress."""
        return np.append(0.0, self.ends[:-1])


@dataclass(frozen=True, eq=False)
class Visits:
    """The batches of one product at one tank, in order."""

    segment: int  # in which their fronts and tails are measured: a depot's inlet, a source's outlet
    batches: Ints
    front: Floats  # the segment's total flow when each batch gets there
    tail: Floats
    before: Floats  # the tank's total before each batch
    after: Floats
    curve: Curve  # the tank's total


@dataclass(frozen=True, eq=False)
class Course:
    """An allocation laid along the progress."""

    allocation: Allocation
    runs: Runs
    flow: list[Curve]  # by segment
    injected: dict[int, Curve]  # by source
    taken: dict[int, Curve]  # by station, transmix included
    stored: dict[int, Curve]  # the same without transmix
    # By station and branch, or None for its depot: the most that it could take of each batch.
    room: dict[tuple[int, Segment | None], Floats]

    @cached_property
    def tails(self) -> Floats:
        """By batch and segment: its total flow when the batch has left it."""
        return np.cumsum(self.allocation.through, axis=0)

    @cached_property
    def marks(self) -> Floats:
        """Wherever anything changes."""
        curves = (*self.flow, *self.stored.values())
        return merged(self.runs.ends, *(curve.marks for curve in curves))

    @cached_property
    def depot_visits(self) -> dict[Key, Visits]:
        """For each depot and product that comes by."""
        routes = self.allocation.routes
        found: dict[Key, Visits] = {}
        for station, stored in self.stored.items():
            inlet = routes.limits.network.inlet(station).number
            order, (front, tail) = routes.order[inlet], routes.mixed[inlet]
            volumes = self.allocation.delivered[order, station]
            takes_all = volumes >= self.allocation.through[order, inlet] - NOTHING
            if routes.limits.line.cuts_transmix(station):
                takes_all |= ~self._goes_on(station)[order]
            volumes = np.maximum(volumes - takes_all * (front + tail), 0.0)
            found |= self._visits(station, inlet, order, volumes, stored, 0.0)
        return found

    def at_junction(self, key: Key) -> Visits | None:
        """A stub with only one product fills its tank as if that were at the junction."""
        routes = self.allocation.routes
        network, visits = routes.limits.network, self.depot_visits[key]
        stub = network.inlet(key[0])
        has_one_product = len(visits.batches) == len(routes.order[stub.number])
        if not (stub.is_diversion and has_one_product and not network.outlets(key[0])):
            return None
        inlet = network.inlet(stub.upstream).number
        order = np.flatnonzero(routes.may_enter[:, stub.number] & routes.uses[:, inlet])
        volumes = self.allocation.passed[order, stub.number]
        return self._visits(key[0], inlet, order, volumes, visits.curve, 0.0).get(key)

    def _goes_on(self, station: int) -> Flags:
        routes = self.allocation.routes
        onward = routes.limits.network.onward(station)
        return routes.may_enter[:, onward.number] if onward else np.zeros(len(routes.batches), bool)

    @cached_property
    def source_visits(self) -> dict[Key, Visits]:
        """For each source and product that it may pump."""
        routes = self.allocation.routes
        found: dict[Key, Visits] = {}
        for source, injected in self.injected.items():
            order = np.flatnonzero(routes.may_inject(source))
            volumes, full = (
                self.allocation.injected[order, source],
                routes.limits.line.volume[source],
            )
            found |= self._visits(source, source, order, volumes, injected, full)
        return found

    def _visits(
        self, station: int, segment: int, order: Ints, volumes: Floats, curve: Curve, lead: float
    ) -> dict[Key, Visits]:
        routes = self.allocation.routes
        found: dict[Key, Visits] = {}
        totals = np.cumsum(volumes)
        for product in np.unique(routes.product[order]):
            own = routes.product[order] == product
            batches, after = order[own], np.cumsum(volumes[own])
            before, tail = after - volumes[own], self.tails[batches, segment] - lead
            shared = np.column_stack([totals[own] - volumes[own], totals[own]]).ravel()
            alone = np.column_stack([before, after]).ravel()
            found[station, routes.limits.line.products[product]] = Visits(
                segment,
                batches,
                tail - self.allocation.through[batches, segment],
                tail,
                before,
                after,
                Curve(curve.marks, np.interp(curve.totals, np.maximum.accumulate(shared), alone)),
            )
        return found

    def entered(self, progress: float) -> Flags:
        """By batch and segment: whether any of it has entered."""
        line, through = self.allocation.routes.limits.line, self.allocation.through
        filled = np.array([curve.at(np.array(progress)) for curve in self.flow]) + line.volume
        return np.asarray(
            np.minimum(filled - self.tails + through, through) > line.problem.tolerance
        )

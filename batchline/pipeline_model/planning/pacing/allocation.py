"""A sequence of batches, and how each is shared among the stations."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from batchline.pipeline_model.planning.pacing.limits import Limits
from batchline.pipeline_model.problem.accounts import Flags, Floats, Ints
from batchline.pipeline_model.problem.draft import Batch, interface_cost


@dataclass(frozen=True, eq=False)
class Routes:
    """The batches, the furthest downstream first, and the segments that each is ever in."""

    limits: Limits
    batches: tuple[Batch, ...]
    uses: Flags  # by batch and segment

    @cached_property
    def key(self) -> tuple[tuple[Batch, ...], bytes]:
        """Equal for equal routes."""
        return self.batches, self.uses.tobytes()

    @cached_property
    def held(self) -> Floats:
        """The opening volume, by batch and segment."""
        contents = self.limits.line.opening.contents
        return np.array(
            [
                [inside.get(b.opening, 0.0) if b.opening else 0.0 for inside in contents]
                for b in self.batches
            ]
        )

    @cached_property
    def may_enter(self) -> Flags:
        """By batch and segment: it is on the route, and not already followed at hour 0."""
        numbers = np.arange(len(self.batches))[:, None]
        return np.asarray(self.uses & (numbers >= np.where(self.held > 0, numbers, 0).max(axis=0)))

    @cached_property
    def order(self) -> list[Ints]:
        """For each segment, its batches."""
        return [np.flatnonzero(column) for column in self.uses.T]

    @cached_property
    def product(self) -> Ints:
        """Each batch's product, by its number in the line's list."""
        return np.array([self.limits.line.products.index(b.product) for b in self.batches])

    @cached_property
    def mixed(self) -> list[tuple[Floats, Floats]]:
        """For each segment, the transmix at the front and at the tail of each of its batches."""
        line, found = self.limits.line, []
        carried = dict(line.problem.history.mixed)
        volumes = np.array(
            [[line.problem.interface(a, b).volume for b in line.products] for a in line.products]
        )
        for segment, order in zip(line.network.segments, self.order, strict=True):
            halves = volumes[self.product[order[:-1]], self.product[order[1:]]] / 2
            first = carried.get(line.stations[segment.downstream].name, 0.0)
            found.append((np.append(first, halves), np.append(halves, 0.0)))
        return found

    @cached_property
    def least_entering(self) -> Floats:
        """By batch and segment, what must enter before the next batch may (rules 6 and 13)."""
        line, least = self.limits.line, np.zeros(self.uses.shape)
        for number, batch in enumerate(self.batches):
            if batch.opening is None:
                least[number] = line.problem.product[batch.product].min_batch
                continue
            for segment in np.flatnonzero(self.may_enter[number]).tolist():
                least[number, segment] = line.opening.minimum(batch.opening, segment)
        least = np.maximum(least - self.held, 0.0) * self.may_enter
        least[:, 0] = np.maximum(
            least[:, 0], np.nan_to_num(self.most_from_origin, posinf=0.0) * self._listed
        )
        least[[order[-1] for order in self.order], range(line.last)] = 0.0
        return least

    @cached_property
    def _listed(self) -> Flags:
        return np.array([batch.fixed is not None for batch in self.batches])

    @cached_property
    def most_from_origin(self) -> Floats:
        """What the planner's list lets the origin pump of each batch."""
        return np.array(
            [batch.most_from_origin(self.limits.line.problem) for batch in self.batches]
        )

    @cached_property
    def most_injected(self) -> Floats:
        """What is left of each batch's max_batch."""
        return np.array([batch.most_injected(self.limits.line.problem) for batch in self.batches])

    def may_inject(self, source: int) -> Flags:
        """By batch."""
        stocked = [(source, batch.product) in self.limits.stocks for batch in self.batches]
        return np.asarray(self.may_enter[:, source] & stocked)

    def interface_cost(self, entered: Flags) -> float:
        """Of all contacts, given which batches get into which segments."""
        routes = (np.flatnonzero(column).tolist() for column in (entered | (self.held > 0)).T)
        return interface_cost(self.limits.line, self.batches, routes)


@dataclass(frozen=True, eq=False)
class Allocation:
    """Each batch is shared out whole, also where it arrives only after the horizon."""

    routes: Routes
    injected: Floats  # by batch and station
    delivered: Floats  # by batch and station, transmix included
    passed: Floats  # by batch and segment: what enters it from the station's inlet
    progress: Floats  # what all sources have pumped by each slot boundary
    speed: Floats  # in each period, the volume a slot that the shares leave room for

    @cached_property
    def entering(self) -> Floats:
        """By batch and segment."""
        entering = self.passed.copy()
        for source in self.routes.limits.line.sources:
            entering[:, source] += self.injected[:, source]
        return entering

    @cached_property
    def through(self) -> Floats:
        """By batch and segment, with the opening volume."""
        return np.asarray(self.routes.held + self.entering)


def balanced(allocation: Allocation) -> Allocation:
    """Scale the shares at each station to what arrives there. Their proportions stay."""
    routes, line = allocation.routes, allocation.routes.limits.line
    injected, delivered = allocation.injected, allocation.delivered.copy()
    passed = allocation.passed * routes.may_enter
    for inlet in line.network.segments:
        station, number = inlet.downstream, inlet.number
        arriving = routes.held[:, number] + passed[:, number]
        if not inlet.is_diversion:
            arriving = arriving + injected[:, inlet.upstream]
        outlets = [outlet.number for outlet in line.network.outlets(station)]
        weights = np.column_stack([passed[:, outlets], delivered[:, station]])
        # A batch with no shares yet goes on as far as it may.
        ways = np.column_stack([routes.may_enter[:, outlets], np.ones(len(weights))])
        unshared = np.flatnonzero(weights.sum(axis=1) <= 0)
        weights[unshared, ways[unshared].argmax(axis=1)] = 1.0
        shares = weights * (arriving / weights.sum(axis=1))[:, None]
        passed[:, outlets], delivered[:, station] = shares[:, :-1], shares[:, -1]
    return Allocation(routes, injected, delivered, passed, allocation.progress, allocation.speed)

"""The line itself, in the volume program: balances, where batches are, sizes and rates."""

from __future__ import annotations

from math import inf

import numpy as np

from batchline.pipeline_model.planning.pacing.changes import Changes, Terms, Totals, scaled
from batchline.pipeline_model.planning.pacing.course import NOTHING, Curve
from batchline.pipeline_model.planning.pacing.parameters import TUNING
from batchline.pipeline_model.problem import Segment
from batchline.pipeline_model.problem.accounts import Floats, Ints


def injected_at(program: Changes, source: int) -> Terms:
    """The change in what a source has pumped by each cut."""
    if source == 0:
        return [(program.flow[0], 1.0)]
    course, volumes = program.course, program.allocation.injected[:, source]
    pumped = course.injected[source].at(program.progress[program.cuts])[:, None]
    done = ((pumped - np.cumsum(volumes) + volumes) / np.maximum(volumes, NOTHING)).clip(0, 1)
    # A batch that gets nothing yet would get it halfway by.
    middles = course.tails[:, source] - program.allocation.through[:, source] / 2
    filled = program.flowed[source, program.cuts] + program.line.volume[source]
    done = np.where(volumes > 0, done, filled[:, None] > middles)
    done[0] = 0.0
    batch = np.where(done > 1e-6, np.arange(len(volumes)), 0).max(axis=1)
    return program.pumped[source].within(batch, done[np.arange(len(batch)), batch])


class StationRows:
    """The rows of one station other than the origin."""

    def __init__(self, program: Changes, inlet: Segment, *, tidy: bool) -> None:
        self.program, self.inlet, self.station, self.tidy = program, inlet, inlet.downstream, tidy
        self.allocation, self.limits, self.routes = (
            program.allocation,
            program.limits,
            program.routes,
        )
        course, number = program.course, inlet.number
        self.near = near = program.arrives[self.routes.order[number], number]
        self.order = self.routes.order[number][near]
        self.size = self.allocation.through[self.order, number]
        self.tails = course.tails[self.order, number]
        self.mixed = np.minimum(np.add(*self.routes.mixed[number])[near], self.size)
        self.arriving = program.tail[number].of(self.order)
        self.tanks = program.by_batch(program.received, course.depot_visits, self.station)
        self.stored = np.zeros(len(self.routes.batches))
        for key, visits in course.depot_visits.items():
            if key[0] == self.station:
                self.stored[visits.batches] = visits.after - visits.before
        self.inflow, self.period = self._inflow(course.flow[number])

    def _inflow(self, flow: Curve) -> tuple[Floats, Ints]:
        """Each batch's share of the progress while it arrives, and its fastest period then."""
        program = self.program
        moving = np.diff(flow.totals) > 1e-7 * np.diff(flow.marks)
        running = Curve(flow.marks, np.append(0.0, np.cumsum(np.diff(flow.marks) * moving)))
        first, last = flow.reaching(self.tails - self.size + NOTHING), flow.reaching(self.tails)
        volume, span = flow.at(last) - flow.at(first), running.at(last) - running.at(first)
        mean = flow.totals[-1] / running.totals[-1] if running.totals[-1] > 0 else 0.5
        marks, speed = program.progress[program.cuts[1:-1]], self.allocation.speed
        early, late = np.searchsorted(marks, first), np.searchsorted(marks, last)
        inflow = np.where(span > 1e-6, volume / np.maximum(span, NOTHING), mean)
        return np.maximum(inflow, 1e-6), np.where(speed[early] > speed[late], early, late)

    def _passing(self, outlet: Segment, batches: Ints) -> Terms:
        terms = self.program.tail[outlet.number].of(batches)
        pumped = self._pumped(outlet)
        return terms + scaled(pumped.of(batches), -1.0) if pumped else terms

    def _pumped(self, outlet: Segment) -> Totals | None:
        return None if outlet.is_diversion else self.program.pumped.get(self.station)

    def add(self) -> None:
        """Each batch is shared out whole, and each share fits its valve."""
        program, order = self.program, self.order
        outlets = program.network.outlets(self.station)
        leaving = [term for outlet in outlets for term in self._passing(outlet, order)]
        shares = [*self.tanks.of(order), *leaving]
        program.rows(len(order), [*shares, *scaled(self.arriving, -1.0)], 0.0, 0.0)
        self._add_deliveries()
        self._add_total()
        for outlet in outlets:
            self._add_flow(outlet)
            self._add_passing(outlet)
            if self._pumped(outlet):  # nothing passes of a batch that starts here
                started = np.flatnonzero(~self.routes.uses[:, self.inlet.number])
                program.rows(len(started), self._passing(outlet, started), 0.0, 0.0)

    def _add_total(self) -> None:
        """The depot takes all its orders, or each tank could count on the same last volume."""
        program = self.program
        if accounts := [a for (n, _), a in program.line.accounts.items() if n == self.station]:
            taken = program.course.taken[self.station].at(program.progress[-1:])
            needed = sum(account.need[:, -1].min() for account in accounts)
            price = min(account.backorder_cost for account in accounts) / 2
            program.at_least(self._taken_by_the_end(), needed - taken, price)

    def _taken_by_the_end(self) -> Terms:
        program = self.program
        terms: Terms = [(program.flow[self.inlet.number][-1:], 1.0)]
        for outlet in program.network.outlets(self.station):
            terms.append((program.flow[outlet.number][-1:], -1.0))
            if self._pumped(outlet):
                terms += [(c[-1:], w[-1:]) for c, w in injected_at(program, self.station)]  # type: ignore[index]
        return terms

    def _add_rate(
        self, terms: Terms, volume: Floats, most: float, usable: Floats, wanted: Ints
    ) -> None:
        """At the period's speed, the batch takes long enough to pass for the volume to be taken."""
        if most >= self.limits.top:
            return
        speed = self.allocation.speed[self.period]
        share = TUNING.spare_rate * most / (speed * self.inflow)
        slower = self.program.speed[self.period], share * usable / speed
        terms = [*terms, *scaled(self.arriving, -share), slower]
        room = np.where(wanted & (share < 1.5), share * usable - volume, inf)
        self.program.at_most(terms, room, self.limits.fault_price / 4)

    def _add_room(self, terms: Terms, volume: Floats, branch: Segment | None) -> None:
        """A valve cannot open while too little flows by, or during an outage."""
        room = self.program.course.room[self.station, branch][self.near]
        share = np.where(room < self.size - 1e-6, room, inf) / np.maximum(self.size, NOTHING)
        is_tight = (volume >= 0.7 * room) & (share < inf)
        terms = [*terms, *scaled(self.arriving, -np.where(is_tight, share, 0.0))]
        self.program.at_most(
            terms,
            np.where(is_tight, np.maximum(0.995 * room - volume, 0.0), inf),
            self.limits.fault_price / 8,
        )

    def _add_deliveries(self) -> None:
        program, problem, order = self.program, self.program.line.problem, self.order
        terms, volume = self.tanks.of(order), self.stored[order]
        program.at_least(terms, -volume)
        if program.network.is_end(self.station):
            return
        most = self.limits.most_draw[self.station]
        self._add_rate(terms, volume, most, self.size - self.mixed, self.size > 0)
        if self.tidy:
            self._add_room(terms, volume, None)
        if self.tidy:
            # Priced by its volume now, a small delivery shrinks to nothing unless it is needed.
            flow = program.mean_flow[self.inlet.number] / program.line.slot_hours
            sliver = max(TUNING.sliver_hours * flow, self.limits.least_draw[self.station] / 20)
            sliver = max(sliver, program.line.stations[self.station].min_delivery)
            work = problem.delivery_cost + 0.01 * self.limits.unit_price * flow
            is_small = volume < (inf if problem.delivery_cost else 15 * sliver)
            program.prices += scaled(terms, is_small * work / (volume + 10 * sliver))
            wanted = np.where(volume > 0.01 * sliver, sliver - volume, -inf)
            program.at_least(terms, wanted, 2 * self.limits.unit_price + work / sliver)

    def _add_passing(self, outlet: Segment) -> None:
        program, limits, order = self.program, self.limits, self.order
        terms, volume = self._passing(outlet, order), self.allocation.passed[order, outlet.number]
        enters = self.routes.may_enter[order, outlet.number]
        if self._pumped(outlet):
            program.at_least(terms, -volume)
        usable = self.size - self.mixed * outlet.is_diversion
        self._add_rate(terms, volume, limits.most_flow[outlet.number], usable, enters)
        if outlet.is_diversion:
            if self.tidy:
                self._add_room(terms, volume, outlet)
            return
        least = 1.05 * limits.least_flow[outlet.number] / max(limits.slowest, NOTHING)
        share = np.minimum(least / self.inflow, 1.0)
        missing = self.mixed + share * (self.size - self.mixed) - volume
        # A depot that takes all of a batch leaves the segment standing, which is as good.
        may_stand = (self.mixed == 0) | program.line.cuts_transmix(self.station)
        stands = (
            may_stand
            & (volume < 0.1 * share * self.size)
            & (self.routes.least_entering[order, outlet.number] == 0)
        )
        if least:
            program.at_most(terms, np.where(stands & enters, -volume, inf), limits.fault_price / 4)
        enters = enters & ~stands
        if least or self.mixed.any():
            terms = [*terms, *scaled(self.arriving, -share)]
            program.at_least(terms, np.where(enters, missing, -inf), limits.fault_price / 4)

    def _add_flow(self, outlet: Segment) -> None:
        """The outlet's total flow at each cut follows from how far the inlet's batch has come."""
        program, number, cuts = self.program, outlet.number, self.program.cuts[1:]
        arrived, passed = program.flowed[self.inlet.number, cuts], self.allocation.passed[:, number]
        visit = np.searchsorted(self.tails[:-1], arrived - NOTHING)
        batch, size = self.order[visit], np.maximum(self.size[visit], NOTHING)
        gone = (1 - (self.tails[visit] - arrived) / size).clip(0.0, 1.0)
        so_far, pumped = program.flowed[number, cuts], self._pumped(outlet)
        if pumped:
            so_far = so_far - program.course.injected[self.station].at(program.progress[cuts])
        sent = 1 - (np.cumsum(passed)[batch] - so_far) / np.maximum(passed[batch], NOTHING)
        sent = np.where(passed[batch] > 1e-6, sent.clip(0.0, 1.0), gone)
        further = [
            (program.flow[self.inlet.number][1:], 1.0),
            *scaled(program.tail[self.inlet.number].within(batch, gone), -1.0),
        ]
        terms = [*program.tail[number].within(batch, sent), *scaled(further, passed[batch] / size)]
        if pumped:
            terms += scaled(pumped.within(batch, sent), -1.0)
            terms += [(c[1:], w[1:]) for c, w in injected_at(program, self.station)]  # type: ignore[index]
        program.rows(len(cuts), [*terms, (program.flow[number][1:], -1.0)], 0.0, 0.0)


def add_sizes(program: Changes) -> None:
    """No segment gets less of a batch than nothing, nor than rule 6 asks."""
    routes, entering = program.routes, program.allocation.entering
    for segment in program.line.segments:
        batches = np.flatnonzero(program.enters[:, segment])
        terms, least = program.tail[segment].of(batches), routes.least_entering[batches, segment]
        volume = entering[batches, segment]
        is_met = volume >= least - NOTHING
        program.at_least(terms, np.minimum(least * is_met - volume, 0.0))
        program.at_least(
            terms, np.where(is_met, -inf, least - volume), 3 * program.limits.fault_price
        )
        if program.network.segments[segment].line:
            ample = least * (1 + (TUNING.ample_batch - 1) * min(program.reach, 0.5))
            program.at_least(terms, ample - volume, 3 * program.limits.unit_price)


def add_narrow_segments(program: Changes, pumped: Terms, volume: Floats) -> None:
    """Depots upstream of a narrow segment take enough in each period for the pump to keep up."""
    limits, speed = program.limits, program.allocation.speed
    for segment in program.network.along(None)[1:]:
        if limits.most_flow[segment.number] < limits.most_flow[segment.number - 1]:
            share = 0.85 * limits.most_flow[segment.number] / speed
            flow = program.flow[segment.number]
            slower = program.speed, share * volume / speed
            terms = [(flow[1:], 1.0), (flow[:-1], -1.0), *scaled(pumped, -share), slower]
            room = share * volume - np.diff(program.flowed[segment.number, program.cuts])
            program.at_most(terms, np.where(share < 0.85, room, inf), limits.unit_price)

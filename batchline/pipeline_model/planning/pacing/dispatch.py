"""Lays an allocation along the progress, station by station from the origin."""

from __future__ import annotations

from dataclasses import replace
from math import ceil, inf

import numpy as np

from batchline.pipeline_model.planning.pacing.allocation import Allocation
from batchline.pipeline_model.planning.pacing.course import NOTHING, Course, Curve, Runs, merged
from batchline.pipeline_model.planning.pacing.valves import Stream, Valve, draw
from batchline.pipeline_model.problem import Segment
from batchline.pipeline_model.problem.accounts import Flags, Floats

OVERRUN = 2.0  # slots' worth by which the clock may lengthen the last batch
STANDING = 20 * NOTHING  # the span of an origin that pumps nothing: rounding cannot swallow it
CLEARANCE = 1e-7  # a valve stays this far clear of transmix, against rounding


def dispatch(allocation: Allocation) -> Course:
    """The course's own allocation says what the valves could really take."""
    return _Dispatcher(allocation).course()


def _curve(stream: Stream, shares: Floats) -> Curve:
    return Curve(stream.marks, np.append(0.0, np.cumsum(shares * stream.lengths)))


class _Dispatcher:
    def __init__(self, allocation: Allocation) -> None:
        self.planned, self.routes = allocation, allocation.routes
        self.limits = self.routes.limits
        self.line, self.network = self.limits.line, self.limits.network
        self.injected = allocation.injected.copy()
        self.delivered = np.zeros_like(allocation.delivered)
        self.passed = np.zeros_like(allocation.passed)
        self.flow: dict[int, Curve] = {}
        self.pumped: dict[int, Curve] = {}
        self.taken: dict[int, Curve] = {}
        self.stored: dict[int, Curve] = {}
        self.room: dict[tuple[int, Segment | None], Floats] = {}
        self.fastest = float(allocation.speed.max())
        self.runs = self._origin_runs()

    def _origin_runs(self) -> Runs:
        routes, volumes = self.routes, self.injected[:, 0]
        last = routes.order[0][-1]
        if routes.may_inject(0)[last]:
            others = self.injected[last, 1:].sum()
            most = min(routes.most_from_origin[last], routes.most_injected[last] - others)
            volumes[last] = max(min(volumes[last] + OVERRUN * self.limits.top, most), volumes[last])
        volumes[volumes < 10 * NOTHING] = 0.0
        batches = np.flatnonzero(volumes)
        ends = np.append(0.0, np.cumsum(volumes[batches]) if len(batches) else STANDING)
        self.flow[0] = self.pumped[0] = Curve(ends, ends)
        return Runs(np.cumsum(volumes[batches]), np.zeros_like(batches), batches)

    def course(self) -> Course:
        for inlet in self.network.segments:
            self._serve(inlet)
        allocation = replace(
            self.planned, injected=self.injected, delivered=self.delivered, passed=self.passed
        )
        flow = [self.flow[segment] for segment in self.line.segments]
        return Course(allocation, self.runs, flow, self.pumped, self.taken, self.stored, self.room)

    def _serve(self, inlet: Segment) -> None:
        """Share what arrives at a station: first its branches, then its depot, then onward."""
        station, order = inlet.downstream, self.routes.order[inlet.number]
        sizes = self.routes.held[order, inlet.number] + self.passed[order, inlet.number]
        sizes += 0.0 if inlet.is_diversion else self.injected[order, inlet.upstream]
        stream = self._arriving(inlet, sizes)
        arrived = np.bincount(stream.visit, stream.share * stream.lengths, len(order))
        scale = sizes / np.maximum(self.planned.through[order, inlet.number], NOTHING)
        part = np.minimum(arrived / np.maximum(sizes, NOTHING), 1.0)
        onward = self.network.onward(station)
        goes_on = self.routes.may_enter[order, onward.number] if onward else sizes < 0
        has_depot = self.planned.delivered[order, station] > 0
        branches = [outlet for outlet in self.network.outlets(station) if outlet.is_diversion]
        left = sizes.copy()
        for outlet in (*branches, None):
            planned = (
                self.planned.passed[order, outlet.number]
                if outlet
                else self.planned.delivered[order, station]
            )
            whole = np.minimum(planned * scale, left)
            whole[whole < 10 * NOTHING] = 0.0
            is_last = (outlet is None) | (~has_depot & (whole > 0))
            takes_all = is_last & ((whole >= left - 10 * NOTHING) | (~goes_on & (outlet is None)))
            valve = self._valve(station, outlet, whole * part, goes_on)
            stream, shares, room = draw(stream, valve, takes_all)
            got = np.bincount(stream.visit, shares * stream.lengths, len(order))
            whole = np.where(takes_all, left, got + whole * (1 - part))
            is_limited = ~takes_all & (part > 0.999)
            self.room[station, outlet] = np.where(is_limited, room, inf)
            self._record(station, outlet, stream, shares, whole)
            rest = np.where(stream.share - shares > NOTHING, stream.share - shares, 0.0)
            stream, left = replace(stream, share=rest), np.maximum(left - whole, 0.0)
        if onward:
            self.passed[order, onward.number] = left
            self.flow[onward.number] = _curve(stream, stream.share)
            if station in self.line.sources:
                self._add_runs(inlet, sizes)

    def _arriving(self, inlet: Segment, sizes: Floats) -> Stream:
        flow, (front, tail) = self.flow[inlet.number], self.routes.mixed[inlet.number]
        tails = np.cumsum(sizes)
        first_clean = np.minimum(tails - sizes + front + CLEARANCE * (front > 0), tails)
        last_clean = np.maximum(tails - tail - CLEARANCE * (tail > 0), first_clean)
        changes = np.concatenate([tails, first_clean, last_clean])
        marks = merged(flow.marks, flow.reaching(changes))
        arrived = flow.at(marks)
        middles = (arrived[1:] + arrived[:-1]) / 2
        visit = np.minimum(np.searchsorted(tails, middles), len(sizes) - 1)
        clean = (first_clean[visit] <= middles) & (middles <= last_clean[visit])
        share = np.diff(arrived) / np.diff(marks)
        return Stream(marks, np.where(share > 1e-7, share, 0.0), visit, clean)

    def _valve(self, station: int, branch: Segment | None, volume: Floats, goes_on: Flags) -> Valve:
        limits, onward = self.limits, self.network.onward(station)
        if branch:
            # The branch's depots must be able to draw and still leave its lowest flow.
            draws = (limits.least_draw[n] for n in self.network.beyond(branch))
            least = limits.least_flow[branch.number] + max(draws)
            most, stopped = (
                limits.most_flow[branch.number],
                self.line.stopped(branch.number, "flow"),
            )
        else:
            least, most = limits.least_draw[station], limits.most_draw[station]
            stopped = self.line.stopped(station, "deliver")
        slowest = max(limits.slowest, NOTHING)
        is_last = branch is None or not self.line.stations[station].delivers
        return Valve(
            volume,
            least=max(min(least / slowest, most / self.fastest), least / limits.top) * (1 + 1e-9),
            most=most / self.fastest,
            utmost=most / max(limits.gentlest, NOTHING),
            must_pass=goes_on.astype(np.float64)
            * (limits.least_flow[onward.number] / slowest if onward else 0.0),
            may_pass=limits.most_flow[onward.number] / self.fastest if onward and is_last else inf,
            closed=self._during(stopped),
        )

    def _during(self, slots: set[int]) -> Floats:
        """Pairs of progress marks around the slots, a little wide so that the clock can move."""
        shut = np.zeros(self.line.slots + 2)
        shut[[slot + 1 for slot in slots]] = 1.0
        marks = self.planned.progress[np.flatnonzero(np.diff(shut))]
        return np.maximum.accumulate(marks + np.resize([-0.1, 0.1], len(marks)) * self.limits.top)

    def _record(
        self, station: int, branch: Segment | None, stream: Stream, shares: Floats, whole: Floats
    ) -> None:
        order = self.routes.order[self.network.inlet(station).number]
        if branch:
            self.passed[order, branch.number] = whole
            self.flow[branch.number] = _curve(stream, shares)
        else:
            self.delivered[order, station] = whole
            self.taken[station] = _curve(stream, shares)
            self.stored[station] = _curve(stream, shares * stream.clean)

    def _add_runs(self, inlet: Segment, sizes: Floats) -> None:
        """A mid-line source pumps each batch in one run, and all upstream of it waits."""
        source, volumes = inlet.downstream, self.injected[:, inlet.downstream]
        volumes[volumes < 10 * NOTHING] = 0.0
        arriving = np.zeros(len(volumes))
        arriving[self.routes.order[inlet.number]] = sizes
        tails, flow = np.cumsum(arriving), self.flow[inlet.number]
        batches = np.flatnonzero((volumes > 0) & (tails - arriving <= flow.totals[-1] + NOTHING))
        spans = flow.reaching((tails - arriving)[batches]), flow.reaching(tails[batches])
        at = np.maximum.accumulate([0.0, *map(self._run_start, *spans)])[1:]
        lengths = volumes[batches]
        before = np.append(0.0, np.cumsum(lengths))
        for curves in (self.flow, self.pumped, self.taken, self.stored):
            curves.update({key: curve.paused(at, lengths) for key, curve in curves.items()})
        passing = self.flow[source]
        edges = np.append(0.0, np.column_stack([at + before[:-1], at + before[1:]]))
        pumped = Curve(edges, np.append(0.0, np.column_stack([before[:-1], before[1:]])))
        self.pumped[source] = Curve(passing.marks, pumped.at(passing.marks))
        self.flow[source] = Curve(passing.marks, passing.totals + pumped.at(passing.marks))

        old = self.runs
        ends = merged(old.ends, at[at > NOTHING])
        run = np.minimum(np.searchsorted(old.ends, ends - 2 * NOTHING), len(old.ends) - 1)
        ends = np.append(ends + before[np.searchsorted(at, ends - 2 * NOTHING)], at + before[1:])
        order = np.argsort(ends)
        sources = np.append(old.source[run], np.full(len(at), source))
        self.runs = Runs(ends[order], sources[order], np.append(old.batch[run], batches)[order])

    def _run_start(self, first: float, last: float) -> float:
        """Where the run under way can stop after whole slots, while the batch is at the source."""
        starts, ends = self.runs.starts, self.runs.ends
        if not len(ends):
            return 0.0
        stops = [np.array([0.0])]
        for run in np.flatnonzero((ends >= first) & (starts <= last)):
            slots = ceil((ends[run] - starts[run]) / (0.97 * self.fastest))
            stops.append(np.linspace(starts[run], ends[run], slots + 1))
        marks, middle = np.concatenate(stops), (first + last) / 2
        marks = marks[(first <= marks) & (marks <= last)]
        return float(marks[np.abs(marks - middle).argmin()]) if len(marks) else middle

"""The rows that move product down the line. Every column is a change from the record.

For segment k, lot i and valve v of the station at its end:

    front[k, i + 1] - front[k, i]  =  what enters of lot i  =  sum over v of share[v, i]
    moved[outlet of v, t]          =  what v has let through by t  +  what is injected by t

The second holds at the times of a grid. The lot that is then arriving is split as in the record.
"""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from math import ceil, inf

import numpy as np

from batchline.pipeline_model.planning.dispatch.limits import EPSILON, NONE
from batchline.pipeline_model.planning.volumes.record import DispatchRecord, LotPassage
from batchline.pipeline_model.solver.sparse import Sparse

Terms = list[tuple[int, float]]  # columns and their weights
GRID_HOURS = 24.0
LEAST_PERIODS = 14
HEADROOM = 0.97  # of a valve's highest rate, as the stream may be too slow for it at times
AT_DOOR = 1e-6  # an interface so near a station is at it
FRICTION = 0.002  # of the cost of pumping, on each unit by which a volume changes


def scaled(terms: Terms, factor: float) -> Terms:
    """Return the terms times a factor."""
    return [(column, weight * factor) for column, weight in terms]


class Transport:
    """The columns for the line, and the rows that tie them together."""

    def __init__(self, record: DispatchRecord, radius_hours: float, unit_price: float) -> None:
        self.record = record
        self.program = Sparse()
        self.zero = self.program.column(0.0, 0.0, 0.0)
        self.friction = FRICTION * unit_price
        slots = record.slots
        period = min(ceil(GRID_HOURS / record.limits.slot_hours), ceil(slots / LEAST_PERIODS))
        self.starts = {s.began for own in record.pumped_runs[1:] for s in own if s.volume > 0}
        self.grid = sorted({*range(0, slots, period), slots, *self.starts})
        top_flow = record.limits.max_flow.max(axis=0).clip(0, 100.0)
        mean_flow = record.moved[-1] / (slots * record.limits.slot_hours)
        self.flow = np.maximum(mean_flow, top_flow / 10)  # by segment
        self.radius = radius_hours * self.flow
        numbers = range(len(record.segments))
        self.moved = [[self.zero, *self._free(len(self.grid) - 1)] for _ in numbers]
        self.fronts = [self._fronts(number) for number in numbers]
        self.shares = [self._shares(number) for number in numbers]  # by passage and valve
        self.totals = [self._totals(number) for number in numbers]  # the same, with all before
        self.volumes = [[self.change(s.volume > 0) for s in own] for own in record.pumped_runs]

    def _free(self, count: int) -> list[int]:
        return [self.program.column(0.0, -inf, inf) for _ in range(count)]

    def change(self, is_free: bool, least: float = -inf, most: float = inf) -> int:
        """Return a new column for a change that is slightly penalised, or the one that is zero."""
        if not is_free:
            return self.zero
        column = self.program.column(0.0, least, most)
        more = self.program.column(self.friction)
        less = self.program.column(self.friction)
        self.equate([(column, 1.0), (more, -1.0), (less, 1.0)])
        return column

    def equate(self, terms: Terms) -> None:
        """Require the terms to add up to nothing."""
        self.program.row((), *terms, lower=0.0, upper=0.0)

    def _fronts(self, number: int) -> list[int]:
        """Return a column for each lot's front, and the last for the end of the last lot."""
        lots = self.record.lots_of(number)
        fronts = [self.zero if lot.front < 0 else self._free(1)[0] for lot in lots]
        return [*fronts, self.moved[number][-1]]

    def _shares(self, number: int) -> list[list[int]]:
        return [
            [self._share(number, passage, valve) for valve in range(len(passage.shares))]
            for passage in self.record.passages[number]
        ]

    def _share(self, number: int, passage: LotPassage, valve: int) -> int:
        """Return the column for what a valve takes of a lot. Routes stay as they are."""
        limits = self.record.limits
        taken = passage.shares[valve]
        if valve:
            return self.program.column(0.0, -taken, inf) if taken > EPSILON else self.zero
        is_end = self.record.segments[number].onward_valve == NONE
        if limits.room[0, number, passage.product] == -inf or not passage.volume:
            return self.zero
        if taken <= EPSILON:
            price = 10 * self.friction + limits.delivery_cost / passage.volume * 10
            return self.program.column(price)
        parcel = 0.0 if is_end else limits.min_parcel[number, passage.product]
        return self.program.column(0.0, max(min(parcel - taken, 0.0), -passage.received), inf)

    def _totals(self, number: int) -> list[list[int]]:
        """Return, before each passage, a column for all that each side valve has taken."""
        segment = self.record.segments[number]
        valves = range(segment.valves_end - segment.depot_valve)
        totals = [[self.zero for _ in valves]]
        for shares in self.shares[number][:-1]:
            totals.append(list(totals[-1]))
            for valve in valves:
                if shares[valve] != self.zero and valve != self._rest_valve(number):
                    (total,) = self._free(1)
                    self.equate([(total, 1.0), (totals[-1][valve], -1.0), (shares[valve], -1.0)])
                    totals[-1][valve] = total
        return totals

    def _rest_valve(self, number: int) -> int:
        segment = self.record.segments[number]
        return (
            0 if segment.onward_valve == NONE else int(segment.onward_valve - segment.depot_valve)
        )

    def moved_by(self, number: int, boundary: float) -> Terms:
        """Return the change in what has gone through a segment by any slot boundary."""
        after = min(bisect_right(self.grid, boundary), len(self.grid) - 1)
        part = (boundary - self.grid[after - 1]) / (self.grid[after] - self.grid[after - 1])
        return [(self.moved[number][after - 1], 1 - part), (self.moved[number][after], part)]

    def delay(self, number: int, place: int, boundary: float) -> Terms:
        """Return how much further a lot's front is from the station at some time."""
        return [(self.fronts[number][place], 1.0), *scaled(self.moved_by(number, boundary), -1.0)]

    def size(self, number: int, index: int) -> Terms:
        """Return the change in what arrives of a passage."""
        place = self.record.passages[number][index].place
        is_whole = self.record.passages[number][index].is_whole
        end = self.fronts[number][place + 1 if is_whole else -1]
        return [(end, 1.0), (self.fronts[number][place], -1.0)]

    def partial(self, number: int, index: int, valve: int, boundary: int) -> Terms:
        """Return the change in what a valve has taken by some time of the lot that is arriving."""
        record = self.record
        passage = record.passages[number][index]
        share = self.shares[number][index][valve]
        step = record.step_at[boundary]
        if step >= passage.end:
            return [(share, 1.0)]
        arrived = record.moved[step, number] - record.moved[passage.first, number]
        arrived /= max(passage.volume, EPSILON)
        if passage.shares[valve] <= EPSILON:
            return [(share, arrived)]
        through = record.through[:, record.segments[number].depot_valve + valve]
        done = (through[step] - through[passage.first]) / passage.shares[valve]
        if not 1e-6 < done < 1 - 1e-6:
            return [(share, done)]
        later = [
            *self.delay(number, passage.place, boundary),
            *scaled(self.size(number, index), arrived),
        ]
        return [(share, done), *scaled(later, -passage.shares[valve] / passage.volume)]

    def injected_by(self, source: int, boundary: int) -> Terms:
        """Return the change in what a source has pumped by some time, with its runs in place."""
        injected = self.record.injected[source]
        return [
            (
                column,
                min((injected[boundary] - injected[pumped_run.first]) / pumped_run.volume, 1.0),
            )
            for pumped_run, column in zip(
                self.record.pumped_runs[source], self.volumes[source], strict=True
            )
            if pumped_run.volume > 0 and pumped_run.first < boundary
        ]

    def add_rows(self) -> None:
        """Add the rows of every segment and station."""
        for number in range(len(self.record.segments)):
            self._add_entries(number)
            self._add_passages(number)
            for cut in range(1, len(self.grid) - 1):
                self._add_outflows(number, cut)
            self._add_capacity(number)
        for source, pumped_runs in zip(
            self.record.sources[1:], self.record.pumped_runs[1:], strict=True
        ):
            for pumped_run in pumped_runs:
                if pumped_run.volume > 0 and pumped_run.began:
                    self._keep_at_door(source.feeder, pumped_run.began)

    def _keep_at_door(self, number: int, boundary: int) -> None:
        """Keep the same lot at a mid-line source as a run begins, and an interface where it is."""
        record = self.record
        segment = record.segments[number]
        moved = record.moved[record.step_at[boundary], number]
        for place, lot in enumerate(record.lots_of(number)):
            distance = lot.front + segment.volume - moved
            if place and abs(distance) < 2 * self.radius[number]:
                lower = -distance if distance > -AT_DOOR else -inf
                upper = -distance if distance < AT_DOOR else inf
                self.program.row((), *self.delay(number, place, boundary), lower=lower, upper=upper)

    def _add_entries(self, number: int) -> None:
        """Each lot is made of what the station upstream lets in, and what the source pumps."""
        record = self.record
        segment = record.segments[number]
        entering: dict[int, Terms] = defaultdict(list)
        if segment.feeder != NONE:
            valve = segment.inlet_valve - record.segments[segment.feeder].depot_valve
            upstream = zip(
                record.passages[segment.feeder], self.shares[segment.feeder], strict=True
            )
            for passage, shares in upstream:
                entering[passage.batch].append((shares[valve], -1.0))
        if segment.source != NONE:
            pumped_runs = zip(
                record.pumped_runs[segment.source], self.volumes[segment.source], strict=True
            )
            for pumped_run, column in pumped_runs:
                entering[pumped_run.batch].append((column, -1.0))
        lots = record.lots_of(number)
        fronts = self.fronts[number]
        for place, lot in enumerate(lots):
            size = [(fronts[place + 1], 1.0), (fronts[place], -1.0)]
            if fronts[place + 1] == self.zero:
                continue
            self.equate([*size, *entering[lot.batch]])
            if place < record.tails[number]:
                behind = lots[place + 1]
                volume = behind.front - lot.front
                least = max(1.001 * lot.minimum, 1.5 * (lot.transmix + behind.transmix))
                self.program.row((), *size, lower=min(least - volume, 0.0))

    def _add_passages(self, number: int) -> None:
        """The valves take all that arrives, each within its highest rate."""
        record = self.record
        segment = record.segments[number]
        outlets = [
            valve.outlet for valve in record.valves[segment.depot_valve + 1 : segment.valves_end]
        ]
        top_flow = record.limits.max_flow.max(axis=0)
        tops = [record.limits.max_draw[:, number].max(), *top_flow[outlets]]
        for index, passage in enumerate(record.passages[number]):
            size = self.size(number, index)
            shares = self.shares[number][index]
            self.equate([*size, *((share, -1.0) for share in shares)])
            if index:
                boundary = record.log.hours[passage.first, 0] / record.limits.slot_hours
                delay = self.delay(number, passage.place, boundary)
                self.program.row((), *delay, lower=-self.radius[number], upper=self.radius[number])
            for share, taken, top in zip(shares, passage.shares, tops, strict=True):
                most = max(HEADROOM * top * passage.hours, taken)
                if share != self.zero and top < top_flow[number] and most < passage.volume:
                    terms = scaled(size, -most / passage.volume)
                    self.program.row([share], *terms, upper=most - taken)
        # The lot that is arriving at the horizon's end must still be.
        passage = record.passages[number][-1]
        if passage.place < record.tails[number]:
            lots = record.lots[:, number]
            left = lots[passage.place + 1].front + segment.volume - record.moved[-1, number]
            delay = self.delay(number, passage.place + 1, record.slots)
            self.program.row((), *delay, lower=-max(left, 0.0))

    def _add_outflows(self, number: int, cut: int) -> None:
        record = self.record
        segment = record.segments[number]
        boundary = self.grid[cut]
        if segment.valves_end == segment.depot_valve + 1:
            return
        index = record.passage_at(number, boundary)
        rest = self._rest_valve(number)
        flows: dict[int, Terms] = {rest: [(self.moved[number][cut], 1.0)]}
        for valve in range(segment.valves_end - segment.depot_valve):
            if valve != rest:
                before = self.totals[number][index][valve]
                flows[valve] = [(before, 1.0), *self.partial(number, index, valve, boundary)]
                flows[rest] += scaled(flows[valve], -1.0)
        for valve, terms in flows.items():
            if valve:
                outlet = record.valves[segment.depot_valve + valve].outlet
                source = record.segments[outlet].source
                injected = [] if source == NONE else self.injected_by(source, boundary)
                self.equate([*terms, *injected, (self.moved[outlet][cut], -1.0)])

    def _add_capacity(self, number: int) -> None:
        record = self.record
        moved = np.diff(record.moved[record.step_at[self.grid], number])
        hours = record.limits.slot_hours
        most = HEADROOM * np.add.reduceat(record.limits.max_flow[:, number], self.grid[:-1]) * hours
        columns = self.moved[number]
        for period, volume in enumerate(moved if number else ()):
            terms = (columns[period + 1], 1.0), (columns[period], -1.0)
            self.program.row((), *terms, lower=-volume, upper=max(most[period] - volume, 0.0))

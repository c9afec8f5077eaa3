"""The linear program's columns, and the rows that move the line (rules 1 to 4, 7 and 14).

The steps keep their order, and each pump and valve keeps its batch in each. What can change is the
length d of each step, and the volume x of each flow in it. Some of their ends are fixed.
With both as columns, a limit on a rate is linear:

    min_rate * d <= x <= max_rate * d

So is the rule that a valve takes only the batch that is arriving. If `moved` is what has gone
through the segment before it, and `front` and `size` are as in `lineup`, then for all the time that
it is open

    front <= moved <= front + size

less any transmix at both ends. A step that is at fault can thus be given other rates, or shrink to
nothing. The costs here are for changing a rate or a time. They are small beside those of `limits`
for changing a lift or a parcel, and all that need not change therefore stays as it is.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import inf

import numpy as np

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.problem import Segment
from batchline.pipeline_model.repair.lineup import Lineup, Lot, Valve
from batchline.pipeline_model.repair.timeline import Flow, Step, limit_in, limit_on
from batchline.pipeline_model.solver.sparse import Sparse

RATE_PRICE = 0.1  # for each unit that a flow moves more or less than it would at its given rate
SHIFT_PRICE = 0.02  # for each unit that is pumped in the time by which a step's end is moved
MIN_STEP_HOURS = 1e-7
NO_RATE = 1e-9

Terms = list[tuple[int, float]]  # columns with their weights


def minus(columns: Sequence[int]) -> Terms:
    """Return the terms that subtract some columns."""
    return [(column, -1.0) for column in columns]


class Movement:
    """The program for one lineup. The lists go by step, unless they say otherwise."""

    def __init__(self, lineup: Lineup, fault_hours: Sequence[float]) -> None:
        self.fault_hours = np.array(fault_hours)
        self.lineup = lineup
        self.problem = lineup.problem
        self.network = lineup.problem.network
        self.steps = lineup.steps
        self.program = Sparse()
        self.zero = self.program.column(upper=0.0)
        self.lengths = list(self._lengths())
        self.volumes: list[dict[Flow, int]] = []
        self.parcels: dict[Valve, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
        self.moved = [[self.zero] for _ in self.network.segments]  # by segment and step boundary
        self.sizes: list[dict[str, int]] = []  # by segment and batch, as are the fronts
        self.fronts: list[dict[str, int]] = []
        for step, length in zip(self.steps, self.lengths, strict=True):
            self.volumes.append({flow: self._add_flow(step, flow, length) for flow in step.flows})
            self._add_segments(step, length, self.volumes[-1])
        for segment in self.network.segments:
            self._add_lots(segment)
        self._add_windows()

    def equate(self, ones: Sequence[int], others: Terms, value: float = 0.0) -> None:
        """Require a sum to have a value."""
        self.program.row(ones, *others, lower=value, upper=value)

    def change(self, price: float, most: float = inf) -> Terms:
        """Return the terms of a change, up or down, that has a price for each unit."""
        return [(self.program.column(price, upper=most), sign) for sign in (1.0, -1.0)]

    def _weight(self, step: Step) -> float:
        """Return a factor from 1 to 2 on a step's prices, so that changes stay near the faults."""
        hours = self.problem.hours
        return float(1 + np.abs(self.fault_hours - step.start).min(initial=hours) / hours)

    def _lengths(self) -> Iterator[int]:
        """Yield each step's length. Its end can be shifted at a price, unless that is fixed."""
        start: Terms = []
        for step in self.steps:
            rate = max((flow.rate for flow in step.flows), default=1.0)
            end = [] if step.is_end_fixed else self.change(SHIFT_PRICE * rate * self._weight(step))
            yield self.program.sum_of((), *start, *end, plus=step.hours)
            start = [(column, -sign) for column, sign in end]

    def _limit_rate(self, volume: int, length: int, lowest: float, highest: float) -> None:
        if lowest:
            self.program.row([volume], (length, -lowest), lower=0.0)
        if highest < inf:
            self.program.row([volume], (length, -highest), upper=0.0)

    def _add_flow(self, step: Step, flow: Flow, length: int) -> int:
        change = self.change(RATE_PRICE * self._weight(step))
        volume = self.program.sum_of((), (length, flow.rate), *change)
        self.parcels[flow.station, flow.action, flow.line][flow.batch].append(volume)
        station = self.problem.stations[flow.station]
        limit = limit_on(self.problem, step, flow)
        if flow.action == "inject":
            self._limit_rate(volume, length, station.min_rate, min(station.max_rate, limit))
        elif flow.action == "deliver":
            highest = min(station.max_delivery_rate, limit)
            self._limit_rate(volume, length, station.min_delivery_rate, highest)
        return volume

    def _add_segments(self, step: Step, length: int, volumes: dict[Flow, int]) -> None:
        """Add what goes through each segment in a step, and balance each station."""

        def at(station: int, action: str, line: str | None = None) -> list[int]:
            return [volumes[flow] for flow in step.at(station, action, line)]

        onward: dict[int, Terms] = defaultdict(list)  # by station: what leaves it in any pipe
        for segment in reversed(self.network.segments):
            station = segment.upstream
            moved = self.moved[segment.number]
            delivered = at(segment.downstream, "deliver")
            through = []
            if segment.number in step.moving:
                through.append(self.program.sum_of(delivered, *onward[segment.downstream]))
                highest = limit_in(self.problem, step, segment)
                self._limit_rate(through[0], length, segment.min_flow, highest)
            elif onward[segment.downstream]:
                self.equate((), onward[segment.downstream])
            moved.append(self.program.sum_of([moved[-1], *through]) if through else moved[-1])
            pumped = [] if segment.is_diversion else at(station, "inject")
            passing = [(column, 1.0) for column in through] + minus(pumped)
            if segment.is_diversion and through:
                self.equate(through, minus(at(station, "divert", segment.line)))
            # Nothing passes a source while it injects, unless that is a side stream (rule 3).
            is_joined = self.problem.stations[station].side_stream and self.network.feeder(segment)
            if pumped:
                self.program.row((), *passing, lower=0.0, upper=inf if is_joined else 0.0)
            if is_joined or not pumped:
                onward[station] += passing

    def _taken(self, station: int, batch: str) -> list[int]:
        valves = (
            valve for valve in list(self.parcels) if valve[0] == station and valve[1] != "inject"
        )
        return [column for valve in valves for column in self.parcels[valve].get(batch, ())]

    def _add_lots(self, segment: Segment) -> None:
        """Add the size and the front of each batch in a segment."""
        station = segment.upstream
        feeder = self.network.feeder(segment)
        action, line = ("divert", segment.line) if segment.is_diversion else ("inject", None)
        sizes, fronts = {}, {}
        front = self.zero
        for lot in self.lineup.lots[segment.number]:
            parts = list(self.parcels[station, action, line].get(lot.batch, ()))
            if feeder and lot.is_passed_on:
                arriving = self.sizes[feeder.number][lot.batch]
                parts.append(
                    self.program.sum_of([arriving], *minus(self._taken(station, lot.batch)))
                )
                self.program.upper[parts[-1]] = 0.0 if lot.is_stripped else inf
            sizes[lot.batch] = self.program.sum_of(parts, plus=lot.opening)
            fronts[lot.batch] = front
            front = self.program.sum_of([front, sizes[lot.batch]])
        self.sizes.append(sizes)
        self.fronts.append(fronts)

    def present(self, segment: Segment) -> list[Lot]:
        """Return the lots of a segment, without those that are stripped before they get there."""
        return [lot for lot in self.lineup.lots[segment.number] if lot.size or not lot.is_stripped]

    def _transmix(self, segment: Segment) -> dict[str, list[float]]:
        """Return how much of each batch arrives mixed at a segment's end, at its front and back."""
        lots = self.present(segment)
        mixed = {lot.batch: [0.0, 0.0] for lot in self.lineup.lots[segment.number]}
        name = self.problem.stations[segment.downstream].name
        mixed[lots[0].batch][0] = dict(self.problem.history.mixed).get(name, 0.0)
        for ahead, behind in pairwise(lots):
            half = self.problem.interface(ahead.product, behind.product).volume / 2
            mixed[ahead.batch][1] = mixed[behind.batch][0] = half
        return mixed

    def _stretches(self) -> Iterator[tuple[Flow, int, int]]:
        """Yield each batch at each pump and valve, with the boundaries between which it flows."""
        spans: dict[Flow, list[int]] = {}
        for index, step in enumerate(self.steps):
            for flow in step.flows:
                spans.setdefault(flow._replace(rate=0.0), [index, index])[1] = index + 1
        return ((flow, first, end) for flow, (first, end) in spans.items())

    def _within(
        self, segment: Segment, batch: str, span: Sequence[int], margins: Sequence[float]
    ) -> None:
        """Keep a segment's end within a batch, from one step boundary to another."""
        number = segment.number
        if batch not in self.sizes[number]:  # it never comes by
            self.equate([self.moved[number][span[1]]], minus([self.moved[number][span[0]]]))
            return
        front, size = self.fronts[number][batch], self.sizes[number][batch]
        self.program.row([self.moved[number][span[0]]], (front, -1.0), lower=margins[0])
        self.program.row([self.moved[number][span[1]]], *minus([front, size]), upper=-margins[1])

    def _add_windows(self) -> None:
        """Have each valve take only the arriving batch, and each source pump in its turn."""
        mixed = [self._transmix(segment) for segment in self.network.segments]
        for flow, *span in self._stretches():
            if flow.action == "inject":
                self._add_injection(flow, span)
                continue
            inlet = self.network.inlet(flow.station)
            may_cut = self.problem.stations[flow.station].cuts_transmix
            may_cut = flow.action == "deliver" and (may_cut or self.network.is_end(flow.station))
            margins = mixed[inlet.number].get(flow.batch, [0.0, 0.0])
            self._within(inlet, flow.batch, span, [0.0, 0.0] if may_cut else margins)

    def _add_injection(self, flow: Flow, span: Sequence[int]) -> None:
        """A source pumps a batch while that is the one entering its segment (rule 4)."""
        outlet = self.network.outlets(flow.station)[0]
        self._within(outlet, flow.batch, span, [-outlet.volume, outlet.volume])
        if (feeder := self.network.feeder(outlet)) and flow.batch in self.fronts[feeder.number]:
            arrived = self.moved[feeder.number][span[0]]
            self.program.row([arrived], (self.fronts[feeder.number][flow.batch], -1.0), lower=0.0)

    def solution(self, values: Floats) -> Iterator[Step]:
        """Yield the steps with the lengths and the rates of a solution."""
        lengths = values[self.lengths]
        ends = lengths.cumsum()
        for index in reversed(range(len(ends))):  # rounding may not move an end that has stayed
            step = self.steps[index]
            if step.is_end_fixed or abs(ends[index] - step.end) < MIN_STEP_HOURS:
                ends[index] = step.end
            elif ends[index + 1] - ends[index] < MIN_STEP_HOURS:
                ends[index] = ends[index + 1]
        start = 0.0
        for step, volumes, length, end in zip(self.steps, self.volumes, lengths, ends, strict=True):
            if end > start and length > 0:
                rates = {flow: float(values[column] / length) for flow, column in volumes.items()}
                flows = [flow._replace(rate=rate) for flow, rate in rates.items() if rate > NO_RATE]
                yield Step(step.slot, start, float(end), flows)
                start = float(end)

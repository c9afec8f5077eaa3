"""Works out from a schedule's volumes which batches go through each segment, and in what order.

This takes the schedule at its word, and does not move the line. So it also holds for a schedule in
which a valve turns a little early, or the volumes do not quite balance.

A segment's list has every batch that is upstream, even one that will get there only after the
horizon. The *size* of a batch in a segment is all that will ever go through: what the segment holds
of it at hour 0, plus its size in the segment before, less what the station between takes, plus what
that station injects. Its *front* is the sum of the sizes ahead of it, which is how much must leave
the segment before it arrives.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from batchline.pipeline_model.problem import Problem, Segment
from batchline.pipeline_model.repair.timeline import Flow, Step, find_moving

# A batch that a station takes all but so little of was meant to be taken whole, unless a station
# further down takes some. The first is a share of the batch, and the second of the line's volume.
LEFT_BY_ROUNDING = 0.005, 0.0005
UNTAKEN = 0.05  # of what is pumped: if so much flows to a shut line's end, a row is missing

Valve = tuple[int, str, str | None]  # a station, an action, and for a diversion its branch


@dataclass
class Lot:
    """One batch in one segment."""

    batch: str
    product: str
    opening: float = 0.0
    size: float = 0.0
    is_passed_on: bool = False  # it comes from the segment before, along the same line
    is_stripped: bool = False  # and none of it is to get through the station
    is_started_here: bool = False


class Lineup:
    """The lots of each segment, and how far the schedule has moved each segment by each step."""

    def __init__(self, problem: Problem, steps: Sequence[Step]) -> None:
        self.problem = problem
        self.steps = steps
        self.volumes: dict[Valve, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        self.first_step: dict[tuple[int, str], int] = {}  # in which a source pumps a batch
        self.products = {batch.name: batch.product for batch in problem.linefill}
        for index, step in enumerate(steps):
            for flow in step.flows:
                self.volumes[flow.station, flow.action, flow.line][flow.batch] += (
                    flow.rate * step.hours
                )
                self.products.setdefault(flow.batch, problem.product_of(flow.batch, flow.product))
                if flow.action == "inject":
                    self.first_step.setdefault((flow.station, flow.batch), index)
        self.rates = np.array([self._rates(step) for step in steps]).T  # by segment and step
        volumes = self.rates * [step.hours for step in steps]
        self.moved = np.pad(volumes.cumsum(axis=1), ((0, 0), (1, 0)))  # by the start of each step
        self.lots: list[list[Lot]] = []
        for segment in problem.network.segments:
            self.lots.append(self._lots_of(segment))

    def _rates(self, step: Step) -> list[float]:
        """Return each segment's rate, if all that a station does not take goes on."""
        network = self.problem.network
        left: dict[int, float] = defaultdict(float)  # by station
        for flow in (flow for flow in step.flows if flow.action != "inject"):
            left[flow.station] -= flow.rate
        rates = []
        for segment in network.segments:
            station = segment.upstream
            if segment.is_diversion:
                rate = sum(flow.rate for flow in step.at(station, "divert", segment.line))
            else:
                rate = sum(flow.rate for flow in step.at(station, "inject"))
                if not rate or self.problem.stations[station].side_stream:
                    rate += max(left[station], 0.0)
            rates.append(rate)
            left[segment.downstream] += rate
        return rates

    def taken(self, station: int, batch: str) -> float:
        """Return what a station delivers and diverts of a batch."""
        branches = (s.line for s in self.problem.network.outlets(station) if s.is_diversion)
        valves = [(station, "deliver", None), *((station, "divert", line) for line in branches)]
        return sum(self.volumes[valve].get(batch, 0.0) for valve in valves)

    def _is_stripped(self, segment: Segment, arriving: Lot) -> bool:
        taken = self.taken(segment.upstream, arriving.batch)
        if arriving.is_stripped and not arriving.size:
            return True
        of_batch, of_line = LEFT_BY_ROUNDING
        noise = min(of_batch * arriving.size, of_line * self.problem.line_volume)
        beyond = self.problem.network.beyond(segment)
        is_taken_beyond = any(self.taken(station, arriving.batch) for station in beyond)
        return bool(taken) and arriving.size - taken < noise and not is_taken_beyond

    def _lots_of(self, segment: Segment) -> list[Lot]:
        lots = {
            batch.name: Lot(batch.name, batch.product, volume, volume)
            for batch, volume in self.problem.opening_contents[segment.number]
        }

        def lot_of(batch: str) -> Lot:
            return lots.setdefault(batch, Lot(batch, self.products[batch]))

        station = segment.upstream
        if segment.is_diversion:
            for batch, volume in self.volumes[station, "divert", segment.line].items():
                lot_of(batch).size += volume
            return list(lots.values())
        feeder = self.problem.network.feeder(segment)
        for arriving in self.lots[feeder.number] if feeder else ():
            lot = lot_of(arriving.batch)
            lot.is_passed_on = True
            lot.is_stripped = self._is_stripped(segment, arriving)
            if not lot.is_stripped:
                lot.size += max(arriving.size - self.taken(station, lot.batch), 0.0)
        order = list(lots.values())
        for batch, volume in self.volumes[station, "inject", None].items():
            if batch not in lots:  # it goes in at the interface that is nearest as it starts
                entered = (
                    segment.volume + self.moved[segment.number, self.first_step[station, batch]]
                )
                fronts = np.cumsum([0.0, *(lot.size for lot in order)])
                index = len(order) - int(np.abs(fronts - entered)[::-1].argmin())
                order.insert(index if feeder else len(order), lot_of(batch))
                lots[batch].is_started_here = True
            lots[batch].size += volume
        return order

    def arriving(self, segment: Segment, index: int) -> Lot:
        """Return the lot that is arriving at a segment's end in the middle of a step."""
        lots = self.lots[segment.number]
        moved = self.moved[segment.number, index : index + 2].mean()
        backs = np.cumsum([lot.size for lot in lots])
        return lots[min(int(np.searchsorted(backs, moved)), len(lots) - 1)]


def settled(problem: Problem, steps: Sequence[Step]) -> Lineup:
    """Open each line's end where product flows to it, shut what is not fed, and line up."""
    given = Lineup(problem, steps)
    network = problem.network
    ends = [segment for segment in network.segments if network.is_end(segment.downstream)]
    for index, step in enumerate(steps):
        pumped = sum(flow.rate for flow in step.flows if flow.action == "inject")
        for segment in ends:
            rate = float(given.rates[segment.number, index])
            if rate > UNTAKEN * pumped > 0 and not step.at(segment.downstream, "deliver"):
                lot = given.arriving(segment, index)
                product = problem.real_product(lot.product)
                step.flows.append(
                    Flow(segment.downstream, "deliver", lot.batch, product, None, rate)
                )
        find_moving(problem, step)
    return Lineup(problem, steps)

"""What was really carried out: metered movements where there are any, and the plan elsewhere."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from batchline.pipeline_model.problem import Problem, Segment
from batchline.pipeline_model.problem.operations import (
    Operation,
    fresh_names,
    joined,
    shifted,
    window,
)
from batchline.pipeline_model.replay.balancing import balanced
from batchline.pipeline_model.replay.carry import Carried
from batchline.pipeline_model.replay.faults import Faults
from batchline.pipeline_model.replay.pipe import Pipe

INSTANT = 1e-9  # hours


@dataclass(frozen=True)
class CarriedOut:
    """Movements that keep the line full. They need keep no other rule."""

    operations: tuple[Operation, ...]
    explained: tuple[float, ...]  # of each metered volume, what the line bears out


class _Mover:
    """Pushes given rates through the line, and sees for itself which batch each valve gets."""

    def __init__(self, problem: Problem, planned: Sequence[Operation], prefix: str) -> None:
        self.problem = problem
        self.network = problem.network
        self.pipe = Pipe(problem, Faults(problem.tolerance))
        self.planned = [op for op in planned if op.action == "inject"]
        self.fresh = fresh_names(prefix, [*problem.given_names, *(op.batch for op in planned)])
        self.operations: list[Operation] = []
        self.as_metered: dict[int, float] = defaultdict(float)  # by the id of a given movement

    def _arriving(self, segment: Segment) -> str:
        parts = self.pipe.queues[segment.number].parts
        return next(p for p in parts if p.volume > INSTANT * self.problem.line_volume).batch

    def _product(self, batch: str) -> str:
        return self.problem.real_product(self.pipe.products[batch])

    def _batch_for(self, op: Operation, outlet: Segment, hour: float) -> str:
        """Return the batch at the outlet or the inlet if its product fits, or else a new one.

        A meter cannot tell a segregated batch from its product. So a row without a name turns to
        such a batch, or away from one, when the plan does.
        """
        products = self.pipe.products
        feeder = self.network.feeder(outlet)
        nearby = [self.pipe.queues[outlet.number].outlet_batch]
        nearby += [self._arriving(feeder)] if feeder else []
        fitting = [batch for batch in nearby if self._product(batch) == op.product]
        planned = [p for p in self.planned if (p.station, p.product) == (op.station, op.product)]
        now = next((p.batch for p in planned if p.start_hour <= hour < p.end_hour), "")
        is_told_apart = self.problem.segregated_batch.keys() & {now, nearby[0]}
        name = op.batch or (now if is_told_apart else "")
        if name and name not in products:
            return name
        if fitting:
            return name if name in fitting else fitting[0]
        return next((p.batch for p in planned if p.batch not in products), "") or next(self.fresh)

    def _draws(self, running: Sequence[Operation], is_metered: bool) -> dict[int, float]:
        """Return each depot's rate. A planned one waits if another product is arriving."""
        draws: dict[int, float] = defaultdict(float)
        for op in (op for op in running if op.action == "deliver"):
            depot = self.problem.station_index[op.station]
            arriving = self._product(self._arriving(self.network.inlet(depot)))
            if is_metered or arriving == op.product or self.network.is_end(depot):
                draws[depot] += op.rate
        return draws

    def _is_shut(self, segment: Segment, pumps: dict[int, float]) -> bool:
        """Return whether a running source keeps what arrives out of its segment."""
        return segment.number in pumps and not self.problem.stations[segment.upstream].side_stream

    def _flows(self, pumps: dict[int, float], draws: dict[int, float]) -> list[float]:
        """Return each segment's rate. What no depot on the way takes goes on to the line's end."""
        asked = [0.0] * len(self.problem.stations)
        passing = [0.0] * len(self.network.segments)  # what each asks of the station upstream
        for segment in reversed(self.network.segments):
            asked[segment.downstream] += draws[segment.downstream]
            if not self._is_shut(segment, pumps):
                pumped = pumps.get(segment.number, 0.0)
                passing[segment.number] = max(asked[segment.downstream] - pumped, 0.0)
                asked[segment.upstream] += passing[segment.number]
        flows = [pumps.get(segment.number, 0.0) for segment in self.network.segments]
        for segment in self.network.segments:
            station = segment.downstream
            inflow = flows[segment.number]
            share = min(inflow / asked[station], 1.0) if asked[station] else 0.0
            outlets = [s for s in self.network.outlets(station) if not self._is_shut(s, pumps)]
            for outlet in outlets:
                flows[outlet.number] += share * passing[outlet.number]
            draws[station] *= share
            rest = max(inflow - share * asked[station], 0.0)
            if outlets and not outlets[0].is_diversion and rest > INSTANT * inflow:
                flows[outlets[0].number] += rest
            else:
                draws[station] += rest
        return flows

    def _step(
        self, running: Sequence[Operation], start: float, end: float, is_metered: bool
    ) -> float:
        """Move the line until an interface reaches a station, at the latest to the end."""
        index = self.problem.station_index
        injections: dict[int, Operation] = {}  # by segment, as are the pumps' rates
        pumps: dict[int, float] = defaultdict(float)
        for op in (op for op in running if op.action == "inject"):
            outlet = self.network.outlets(index[op.station])[0]
            injections[outlet.number] = op
            pumps[outlet.number] += op.rate
        draws = self._draws(running, is_metered)
        flows = self._flows(dict(pumps), draws)
        moving = [s for s in self.network.segments if flows[s.number] > 0]
        arriving = {s.downstream: self._arriving(s) for s in self.network.segments}
        entering = {
            s: self._batch_for(injections[s.number], s, start)
            if flows[s.number] * (1 - INSTANT) <= pumps.get(s.number, 0.0)
            else arriving[s.upstream]
            for s in moving
        }
        for segment in moving:
            queue = self.pipe.queues[segment.number]
            left = queue.holds(arriving[segment.downstream])
            end = min(end, start + max(left / flows[segment.number], INSTANT))
        for segment, batch in entering.items():
            volume = flows[segment.number] * (end - start)
            if segment.number in pumps:
                product = self.problem.product_of(batch, injections[segment.number].product)
                self.pipe.products.setdefault(batch, product)
                pumped = pumps[segment.number] * (end - start)
                self._note(start, end, segment.upstream, "inject", batch, pumped)
            elif segment.is_diversion:
                self._note(start, end, segment.upstream, "divert", batch, volume, segment.line)
            self.pipe.enter(segment, batch, volume, start)
            self.pipe.queues[segment.number].discharge(volume)
        for depot, rate in draws.items():
            self._note(start, end, depot, "deliver", arriving[depot], rate * (end - start))
        for op in running:
            fits = op.action == "inject" or self._product(arriving[index[op.station]]) == op.product
            self.as_metered[id(op)] += fits * op.rate * (end - start)
        return end

    def _note(
        self,
        start: float,
        end: float,
        station: int,
        action: str,
        batch: str,
        volume: float,
        line: str | None = None,
    ) -> None:
        if volume > 0:
            name = self.problem.stations[station].name
            product = self._product(batch)
            self.operations.append(
                Operation(start, end, name, action, batch, product, volume, line)
            )

    def run(self, movements: Sequence[Operation], *, is_metered: bool) -> None:
        """Carry out movements that come after all so far."""
        movements = [op for op in movements if op.action != "divert"]
        segregated = (op for op in self.planned if op.batch in self.problem.segregated_batch)
        timed = (*movements, *segregated)
        hours = sorted({hour for op in timed for hour in (op.start_hour, op.end_hour)})
        for start, end in pairwise(hours):
            running = [op for op in movements if op.start_hour <= start < op.end_hour]
            while running and start < end - INSTANT:
                start = self._step(running, start, end, is_metered)


def _between(operations: Sequence[Operation], start: float, end: float) -> tuple[Operation, ...]:
    return shifted(window(operations, start, end), start)


def carried_out(
    problem: Problem,
    planned: Sequence[Operation],
    metered: Sequence[Operation],
    until: float,
    prefix: str,
) -> CarriedOut:
    """Return the movements up to an hour. The meters speak for all the hours that they span."""
    if not metered and Carried(problem, planned, until).replayed.valid:
        return CarriedOut(window(planned, 0.0, until), ())
    first = min((op.start_hour for op in metered), default=0.0)
    last = max((op.end_hour for op in metered), default=0.0)
    mover = _Mover(problem, planned, prefix)
    parts = balanced(problem, metered)
    mover.run(window(planned, 0.0, first), is_metered=True)
    mover.run([part for own in parts for part in own], is_metered=True)
    explained = tuple(sum(mover.as_metered[id(part)] for part in own) for own in parts)
    mover.run(_between(planned, last, until), is_metered=False)
    return CarriedOut(joined(mover.operations), explained)

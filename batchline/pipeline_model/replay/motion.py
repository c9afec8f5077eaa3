"""Moves the line through spells of constant rates, checking rules 1 to 3, 7 and 10."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from batchline.pipeline_model.problem import Outage, Problem, Segment
from batchline.pipeline_model.problem.operations import SHORTEST_BREAK, Operation
from batchline.pipeline_model.replay.energy import meters
from batchline.pipeline_model.replay.faults import Faults, below_minimum
from batchline.pipeline_model.replay.pipe import Part, Pipe
from batchline.pipeline_model.replay.result import Passage, SegmentRun, SlotRecord


@dataclass(slots=True)
class Take:
    """What a depot or a branch took in one spell, and where in the arriving stream."""

    slot: int
    hour: float
    operation: Operation
    volume: float
    arrived_before: float
    arrived_after: float


class Motion:
    """The line as it is moved forward, and a record of what it did."""

    def __init__(self, problem: Problem, faults: Faults) -> None:
        self.problem = problem
        self.network = problem.network
        self.faults = faults
        self.pipe = Pipe(problem, faults)
        stations = range(len(problem.stations))
        self.records = [[SlotRecord() for _ in stations] for _ in range(problem.slots)]
        self.arrived = [0.0 for _ in stations]
        self.takes: list[list[Take]] = [[] for _ in stations]  # kept only where products mix
        self.runs: list[list[SegmentRun]] = [[] for _ in self.network.segments]
        self.meters = meters(problem)
        self._limits: dict[tuple[str, str, str | None], list[Outage]] = {}
        for outage in (outage for outage in problem.outages if outage.limit):
            self._limits.setdefault((outage.station, outage.stops, outage.line), []).append(outage)
        self._onward = [self.network.onward(station) for station in stations]
        self._ends = {problem.stations[n].line: n for n in stations if self.network.is_end(n)}
        self._seen: dict[tuple[int, str], list[float]] = {}
        self._imbalance = dict.fromkeys(self._ends, 0.0)
        self._worst_imbalance = dict.fromkeys(self._ends, 0.0)
        self._slot = 0
        self._start = 0.0
        self._hours = 0.0
        self._arriving: list[list[Part]] = []

    def _by_station(self, operations: Iterable[Operation]) -> dict[int, list[Operation]]:
        found: dict[int, list[Operation]] = {}
        for op in operations:
            found.setdefault(self.problem.station_index[op.station], []).append(op)
        return found

    def _begin(self, injections: dict[int, list[Operation]]) -> None:
        for source in sorted(injections):
            outlet = self.network.outlets(source)[0]
            for op in injections[source]:
                self.pipe.begin_injection(outlet, op.batch, op.product, self._start, op.volume)

    def _serve(
        self, station: int, takes: Sequence[Operation], injections: list[Operation] | None
    ) -> None:
        """Take from what arrives, add what the station pumps, and push the rest on."""
        passing = self._arriving[station]
        onward = self._onward[station]
        if passing or takes:
            passing = self._receive(station, passing, takes)
        if onward is None:
            return
        for part in passing:
            self.records[self._slot][station].passed[part.batch] += part.volume
        self._push(onward, self._inject(station, passing, injections) if injections else passing)

    def advance(self, slot: int, start: float, end: float, running: Sequence[Operation]) -> None:
        """Run the operations from `start` to `end`, both within the slot."""
        self._slot = slot
        self._start = start
        self._hours = end - start
        injections = self._by_station(op for op in running if op.action == "inject")
        takes = self._by_station(op for op in running if op.action != "inject")
        self._begin(injections)
        for name, stops, _ in self._limits:
            if stops != "flow":
                own = [op for op in running if (op.station, op.action) == (name, stops)]
                self._check_limits((name, stops, None), [(op.product, op.rate) for op in own])
        self._arriving = [[] for _ in self._onward]
        for station in range(len(self._onward)):
            self._serve(station, takes.get(station, ()), injections.get(station))
        self._check_balance()

    def _check_limits(
        self, where: tuple[str, str, str | None], rates: Sequence[tuple[str | None, float]]
    ) -> None:
        """Rule 10, for outages that only hold a rate down. The rates come with their products."""
        excess = 0.0
        for outage in self._limits.get(where, ()):
            if outage.start <= self._slot < outage.end and outage.limit:
                rate = sum(rate for product, rate in rates if outage.product in (None, product))
                excess = max(excess, (rate - outage.limit) * self._hours)
        self.faults.add("outage_limit", self._start, where[0], excess, where[1])

    def _receive(
        self, station: int, arriving: list[Part], takes: Sequence[Operation]
    ) -> list[Part]:
        """Deliver and divert, and return what is left to pass."""
        name = self.problem.stations[station].name
        inflow = sum(p.volume for p in arriving)
        self._note_arrivals(station, arriving, inflow, takes)
        if not takes:
            return arriving
        taken = self._deliver(station, takes) + self._divert(station, takes)
        if self._onward[station]:
            self.faults.add("backflow", self._start, name, taken - inflow)
        self._imbalance[self.problem.stations[station].line] -= taken
        left = 1 - taken / inflow if inflow > 0 else 0.0
        return [Part(p.batch, p.volume * left) for p in arriving] if left > 1e-12 else []

    def _note_arrivals(
        self, station: int, arriving: list[Part], inflow: float, takes: Sequence[Operation]
    ) -> None:
        before = self.arrived[station]
        hour = self._start
        hours = self._hours
        self.arrived[station] += inflow
        if self.problem.has_transmix:
            self.takes[station] += (
                Take(self._slot, hour, op, op.rate * hours, before, before + inflow) for op in takes
            )
        for part in arriving if inflow > 0 else ():
            share = part.volume / inflow
            if part.volume > 0.01 * self.problem.tolerance:
                self._seen.setdefault((station, part.batch), [hour, hour])[1] = hour + share * hours
            for op in takes:
                if op.batch != part.batch:
                    wrong = op.rate * hours * share
                    self.faults.add("not_arriving", hour, op.station, wrong, op.batch)
            hour += share * hours

    def _deliver(self, station: int, takes: Sequence[Operation]) -> float:
        depot = self.problem.stations[station]
        hours = self._hours
        total = 0.0
        for op in takes:
            if op.action == "deliver":
                self.records[self._slot][station].delivered[op.batch] += op.rate * hours
                total += op.rate * hours
        slow = below_minimum(total, depot.min_delivery_rate * hours)
        self.faults.add("min_delivery_rate", self._start, depot.name, slow)
        fast = total - depot.max_delivery_rate * hours
        self.faults.add("max_delivery_rate", self._start, depot.name, fast)
        return total

    def _divert(self, station: int, takes: Sequence[Operation]) -> float:
        branches = (outlet for outlet in self.network.outlets(station) if outlet.is_diversion)
        return sum((self._divert_into(branch, takes) for branch in branches), 0.0)

    def _divert_into(self, branch: Segment, takes: Sequence[Operation]) -> float:
        parts = [Part(op.batch, op.rate * self._hours) for op in takes if op.line == branch.line]
        diverted = self.records[self._slot][branch.upstream].diverted
        total = 0.0
        for part in parts:
            record = diverted.setdefault(str(branch.line), {})
            record[part.batch] = record.get(part.batch, 0.0) + part.volume
            self._imbalance[branch.line] += part.volume
            total += part.volume
        # A batch that is not in the pipe at all is reported as not arriving.
        self._push(branch, [part for part in parts if part.batch in self.pipe.products])
        return total

    def _inject(
        self, station: int, passing: list[Part], injections: Sequence[Operation]
    ) -> list[Part]:
        source = self.problem.stations[station]
        start = self._start
        hours = self._hours
        parts = [Part(op.batch, op.rate * hours) for op in injections]
        record = self.records[self._slot][station]
        record.pumping_hours += hours
        for part in parts:
            record.injected[part.batch] += part.volume
        total = sum(p.volume for p in parts)
        passed = sum(p.volume for p in passing)
        self._imbalance[source.line] += total
        if source.side_stream:
            for part in (part for part in passing if part.batch != parts[0].batch):
                self.faults.add("side_stream", start, source.name, part.volume, part.batch)
        else:
            self.faults.add("passes_source", start, source.name, passed)
        self.faults.add("min_rate", start, source.name, source.min_rate * hours - total)
        self.faults.add("max_rate", start, source.name, total - source.max_rate * hours)
        others = sum(part.volume for part in parts if part.batch != parts[0].batch)
        if others and any(self.problem.is_plug(source.name, op.product) for op in injections):
            self.faults.add("at_once", start, source.name, others, f"slot {self._slot + 1}")
        parts[0].volume += passed  # the line stays full, so one fault is not reported as many
        return parts

    def _push(self, segment: Segment, entering: list[Part]) -> None:
        flow = sum(part.volume for part in entering)
        if flow <= 0:
            return
        self._check_flow(segment, flow)
        if meter := self.meters.get(segment.number):
            meter.add(self._slot, flow, self._hours)
        if self._limits:
            station = self.problem.stations[segment.upstream].name
            branch = segment.line if segment.is_diversion else None
            self._check_limits((station, "flow", branch), [(None, flow / self._hours)])
        hour = self._start
        for part in entering:
            self.pipe.enter(segment, part.batch, part.volume, hour)
            hour += self._hours * part.volume / flow
        self._arriving[segment.downstream] = self.pipe.queues[segment.number].discharge(flow)

    def _check_flow(self, segment: Segment, flow: float) -> None:
        start = self._start
        hours = self._hours
        problem = self.problem
        if flow / hours * problem.slot_hours < problem.tolerance:
            return  # it stands
        if not segment.min_flow * hours <= flow <= segment.max_flow * hours:
            name = problem.stations[segment.upstream].name
            which = f" into {segment.line}" if segment.is_diversion else ""
            self.faults.add("min_flow", start, name, segment.min_flow * hours - flow, which)
            self.faults.add("max_flow", start, name, flow - segment.max_flow * hours, which)
        runs = self.runs[segment.number]
        if not runs or start - runs[-1].end >= SHORTEST_BREAK:
            runs.append(SegmentRun(segment.number, start, start, 0.0))
        runs[-1].end = start + hours
        runs[-1].volume += flow

    def _check_balance(self) -> None:
        for line, imbalance in self._imbalance.items():
            growth = abs(imbalance) - self._worst_imbalance[line]
            if growth > 0:
                self._worst_imbalance[line] += growth
                end = self.problem.stations[self._ends[line]]
                self.faults.add("balance", self._start, end.name, growth)

    def real_runs(self) -> tuple[SegmentRun, ...]:
        """A flicker between two operations whose hours were rounded is no run."""
        return tuple(
            run
            for runs in self.runs
            for run in runs
            if run.end - run.start >= SHORTEST_BREAK or run.volume > self.problem.tolerance
        )

    def passages(self) -> tuple[Passage, ...]:
        """Return each batch at each station that it has reached."""
        return tuple(
            Passage(
                self.problem.stations[station].name,
                batch,
                first,
                None if self.pipe.upstream(station, batch) > self.problem.tolerance else last,
            )
            for (station, batch), (first, last) in sorted(
                self._seen.items(), key=lambda item: (item[0][0], item[1])
            )
        )

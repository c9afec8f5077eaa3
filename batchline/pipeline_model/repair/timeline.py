"""Cuts a schedule into steps, within which every pump and valve keeps one batch and one rate.

Each slot boundary and each end of an operation begins a step. Some faults can be seen without
moving the line, and are taken out here: a source pumps whole slots, an outage shuts what it stops,
and a valve is shut while no source feeds it.
"""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from typing import NamedTuple

from batchline.pipeline_model.problem import Outage, Problem, Segment
from batchline.pipeline_model.problem.operations import SAME_HOUR, Operation


class Flow(NamedTuple):
    """What one pump or valve does during a step."""

    station: int
    action: str
    batch: str
    product: str
    line: str | None
    rate: float


@dataclass
class Step:
    """A time in which nothing changes."""

    slot: int
    start: float
    end: float
    flows: list[Flow] = field(default_factory=list)
    moving: set[int] = field(default_factory=set)  # the segments
    outages: Sequence[Outage] = ()
    is_end_fixed: bool = False  # its end has to stay where it is

    @property
    def hours(self) -> float:
        """Return its length."""
        return self.end - self.start

    def at(self, station: int, action: str, line: str | None = None) -> list[Flow]:
        """Return the flows of one pump or valve."""
        return [flow for flow in self.flows if flow[:2] == (station, action) and flow.line == line]


def limit_on(problem: Problem, step: Step, flow: Flow) -> float:
    """Return the rate to which outages hold a pump or a depot during a step."""
    name = problem.stations[flow.station].name
    own = (o for o in step.outages if (o.station, o.stops) == (name, flow.action))
    limits = (o.limit or 0.0 for o in own if o.product in (None, flow.product))
    return min(limits, default=float("inf"))


def limit_in(problem: Problem, step: Step, segment: Segment) -> float:
    """Return the highest rate in a segment during a step."""
    where = problem.stations[segment.upstream].name, segment.line if segment.is_diversion else None
    own = (o for o in step.outages if o.stops == "flow" and (o.station, o.line) == where)
    return min([segment.max_flow, *(outage.limit or 0.0 for outage in own)])


def _cut(problem: Problem, operations: Sequence[Operation]) -> list[Step]:
    hours = problem.slot_hours
    times = [slot * hours for slot in range(problem.slots + 1)]
    last = 0.0
    for hour in sorted({h for op in operations for h in (op.start_hour, op.end_hour)}):
        if min(hour - last, abs(hour - round(hour / hours) * hours)) > SAME_HOUR:
            times.append(hour)
            last = hour
    times.sort()
    steps = [Step(int((start + end) / 2 / hours), start, end) for start, end in pairwise(times)]
    for op in operations:
        station = problem.station_index[op.station]
        flow = Flow(station, op.action, op.batch, op.product, op.line, op.rate)
        first, end = (bisect_left(times, h - SAME_HOUR) for h in (op.start_hour, op.end_hour))
        for step in steps[first:end]:
            step.flows.append(flow)
    for step in steps:
        # Rows of one valve and batch that overlap were meant to follow one another.
        step.flows = list({flow[:5]: flow for flow in step.flows}.values())
        step.outages = [o for o in problem.outages if o.start <= step.slot < o.end]
    return steps


def _pump_whole_slot(problem: Problem, steps: Sequence[Step], source: int) -> None:
    """Have a source pump one batch and any plugs for all of a slot, or else stand (rule 8)."""
    name = problem.stations[source].name
    volumes: dict[Flow, float] = defaultdict(float)
    running_hours = 0.0
    for step in steps:
        flows = step.at(source, "inject")
        running_hours += step.hours * bool(flows)
        for flow in flows:
            volumes[flow._replace(rate=0.0)] += flow.rate * step.hours
    if not volumes:
        return
    main = max(volumes, key=lambda flow: (not problem.is_plug(name, flow.product), volumes[flow]))
    main = main._replace(rate=sum(volumes.values()) / running_hours)
    is_on = running_hours >= problem.slot_hours / 2
    is_on &= limit_on(problem, steps[0], main) * problem.slot_hours >= problem.slot_volumes(name)[0]
    for step in steps:
        given = step.at(source, "inject")
        kept = (f for f in given if f.batch == main.batch or problem.is_plug(name, f.product))
        step.flows = [flow for flow in step.flows if flow not in given]
        step.flows += [next(kept, main)] if is_on else []


def _is_shut_by_source(problem: Problem, step: Step, segment: Segment) -> bool:
    is_running = bool(step.at(segment.upstream, "inject"))
    return is_running and not problem.stations[segment.upstream].side_stream


def find_moving(problem: Problem, step: Step) -> None:
    """Note the segments that are both fed and drawn from, and shut the valves of all others."""
    network = problem.network
    step.flows = [f for f in step.flows if f.action != "deliver" or limit_on(problem, step, f) > 0]

    def lets_in(segment: Segment) -> bool:
        if segment.is_diversion:
            return bool(step.at(segment.upstream, "divert", segment.line))
        return not _is_shut_by_source(problem, step, segment)

    drawn: set[int] = set()
    for segment in reversed(network.segments):
        outlets = (s for s in network.outlets(segment.downstream) if s.number in drawn)
        has_way_out = step.at(segment.downstream, "deliver") or any(map(lets_in, outlets))
        if has_way_out and limit_in(problem, step, segment) > 0:
            drawn.add(segment.number)
    step.moving = set()
    for segment in (segment for segment in network.segments if segment.number in drawn):
        feeder = network.feeder(segment)
        is_pumped = not segment.is_diversion and step.at(segment.upstream, "inject")
        if is_pumped or (feeder and feeder.number in step.moving and lets_in(segment)):
            step.moving.add(segment.number)

    def is_possible(flow: Flow) -> bool:
        if flow.action == "inject":
            return True  # the step then has to shrink to nothing, if it has no way out
        segment = network.outlet(flow.station, flow.line) if flow.line else None
        return (segment or network.inlet(flow.station)).number in step.moving

    step.flows = list(filter(is_possible, step.flows))


def _is_its_role(problem: Problem, op: Operation) -> bool:
    station = problem.stations[problem.station_index[op.station]]
    if op.action == "divert":
        return any((b.junction, b.line) == (op.station, op.line) for b in problem.branches)
    return station.injects if op.action == "inject" else station.delivers and station.position > 0


def steps_of(problem: Problem, operations: Iterable[Operation]) -> list[Step]:
    """Return the steps of a schedule that lies within the horizon."""
    steps = _cut(problem, [op for op in operations if op.volume and _is_its_role(problem, op)])
    sources = [number for number, station in enumerate(problem.stations) if station.injects]
    for _, group in groupby(steps, key=lambda step: step.slot):
        in_slot = list(group)
        for source in sources:
            _pump_whole_slot(problem, in_slot, source)
    return steps


def fix_ends(steps: Sequence[Step], *, every_slot: bool) -> None:
    """Fix the ends of all slots, or only of those at which a pump's batch or an outage changes."""

    def bound_by_slots(step: Step) -> object:
        return {flow[:3] for flow in step.flows if flow.action == "inject"}, step.outages

    for step, following in pairwise(steps):
        is_needed = every_slot or bound_by_slots(step) != bound_by_slots(following)
        step.is_end_fixed = step.slot != following.slot and is_needed
    steps[-1].is_end_fixed = True


def as_operations(problem: Problem, steps: Iterable[Step]) -> list[Operation]:
    """Return one operation for each flow of each step."""
    return [
        Operation(
            step.start,
            step.end,
            problem.stations[flow.station].name,
            flow.action,
            flow.batch,
            flow.product,
            flow.rate * step.hours,
            flow.line,
        )
        for step in steps
        for flow in step.flows
    ]

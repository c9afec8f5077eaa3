"""Finds the valid schedule that is nearest to a given one.

The *distance* of two schedules is the sum of the differences of their lifts and parcels, where a
lift is all that one source pumps of one batch, and a parcel all that one valve takes of it.

The linear program is first given the schedule itself. If that does not make it valid at a short
distance, the dispatcher follows it: once from hour 0, and once from just before its first fault.
The program then brings each of those as near to the given one as it can. Only a schedule that
passes the replay is returned.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from batchline.pipeline_model.indexed.scaling import Scale
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import Operation, joined, shifted, window
from batchline.pipeline_model.repair.dispatching import dispatched
from batchline.pipeline_model.repair.limits import PARCEL_PRICES, add_distance, add_limits
from batchline.pipeline_model.repair.lineup import Valve, settled
from batchline.pipeline_model.repair.movement import Movement
from batchline.pipeline_model.repair.timeline import as_operations, fix_ends, steps_of
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.replay.rest import rest_of
from batchline.pipeline_model.search.request import Request
from batchline.pipeline_model.search.starts import first_break
from batchline.pipeline_model.solver import highs
from batchline.pipeline_model.solver.deadline import Deadline

ROUNDS = 3  # of the program. It takes transmix as given, so a result may need another.
OPTIONS = {"simplex_dual_edge_weight_strategy": 1}  # Devex, which needs no weights to start with
NEAR_ENOUGH = 0.01  # of all volumes: at such a distance, the dispatcher need not be tried
HOURS_BEFORE_FAULT = 12.0  # the dispatcher takes over so early, to have time to avoid it
# A frozen slot may pump so much more or less: a share of its own volume, plus one of the line's.
SLOT_DRIFT = 0.01, 0.002

Schedule = tuple[Operation, ...]


def _parcels(problem: Problem, operations: Sequence[Operation]) -> dict[tuple[Valve, str], float]:
    volumes: dict[tuple[Valve, str], float] = defaultdict(float)
    for op in operations:
        volumes[(problem.station_index[op.station], op.action, op.line), op.batch] += op.volume
    return volumes


class Repair:
    """The repair of one schedule. It works in the solver's units."""

    def __init__(self, problem: Problem, given: Sequence[Operation]) -> None:
        self.problem = problem
        self.given = given
        self.scale = Scale.of(problem)
        self.shrunk = self.scale.shrink(problem)
        wanted = self.scale.shrink_operations(given)
        self.wanted = _parcels(problem, wanted)
        self.replayed = replay(self.shrunk, wanted)

    def distance(self, operations: Schedule) -> float:
        """Return how far a schedule is from the given one."""
        own = _parcels(self.problem, self.scale.shrink_operations(operations))
        return sum(abs(own[key] - self.wanted.get(key, 0.0)) for key in {*own, *self.wanted})

    def score(self, operations: Schedule) -> float:
        """Return the distance at the program's price, plus the cost of what the schedule misses."""
        service = replay(self.problem, operations).costs.service / self.scale.money
        return PARCEL_PRICES[0] * self.distance(operations) + service

    def _solved(self, operations: Sequence[Operation], *, every_slot: bool) -> Schedule | None:
        """Return the program's solution for a schedule's structure, if it has one."""
        problem = self.shrunk
        steps = steps_of(problem, self.scale.shrink_operations(operations))
        fix_ends(steps, every_slot=every_slot)
        movement = Movement(settled(problem, steps), [v.hour for v in self.replayed.violations])
        add_limits(movement, self.replayed)
        add_distance(movement, self.wanted)
        # The simplex method starts at the given schedule, so its work grows only with the faults.
        program = movement.program
        values = highs.run(
            program.matrix(), Deadline(), options=OPTIONS, basis=program.basis
        ).values
        if values is None:
            return None
        return self.scale.restore_operations(
            joined(as_operations(problem, movement.solution(values)))
        )

    def adjusted(self, operations: Sequence[Operation]) -> Schedule | None:
        """Return the nearest valid schedule with the structure of one, if the program finds any.

        In the first round a valve may turn in another slot than it did. What is then checked at the
        slots' ends is only nearly right, so any further round keeps each step within its slot.
        """
        for index in range(ROUNDS):
            if (solved := self._solved(operations, every_slot=index > 0)) is None:
                return None
            if replay(self.problem, solved).valid:
                return solved
            operations = solved
        return None

    def _dispatched_from(self, slot: int, prefix: str) -> Schedule:
        """Return the given schedule up to a slot, and then what the dispatcher makes of it."""
        problem = self.problem
        hours = slot * problem.slot_hours
        kept = window(self.given, 0.0, hours)
        rest = rest_of(problem, kept, slot) if slot else problem
        used = (op.batch for op in self.given)
        later = dispatched(rest, window(self.given, hours, problem.hours), prefix, used=used)
        return joined((*kept, *shifted(later, hours)))

    def candidates(self, prefix: str) -> Iterator[Schedule]:
        """Yield valid schedules that are near the given one. There is at least one."""
        if (own := self.adjusted(self.given)) is not None:
            yield own
            if self.distance(own) < NEAR_ENOUGH * sum(self.wanted.values()):
                return
        problem = self.problem
        before = first_break(problem, self.replayed.violations)
        before -= round(HOURS_BEFORE_FAULT / problem.slot_hours)
        for slot in dict.fromkeys([max(before, 0), 0]):
            followed = self._dispatched_from(slot, prefix)
            if slot == 0 or replay(problem, followed).valid:
                yield self.adjusted(followed) or followed


def repaired(problem: Problem, operations: Sequence[Operation], prefix: str = "N") -> Schedule:
    """Return a valid schedule as it is, and else the nearest valid one that can be found."""
    if replay(problem, operations).valid:
        return tuple(operations)
    repair = Repair(problem, window(operations, 0.0, problem.hours))
    first, *others = repair.candidates(prefix)
    return min([first, *others], key=repair.score) if others else first


def refitted(request: Request) -> Request:
    """Return the request with its earlier plan made to fit a line that has drifted from it.

    That stays frozen for as long as each source pumps the same batches and volumes.
    """
    problem = request.problem
    earlier = repaired(problem, request.earlier, request.batch_prefix)
    top_rate = max((op.rate for op in request.earlier), default=0.0)
    allowed = SLOT_DRIFT[0] * top_rate * problem.slot_hours + SLOT_DRIFT[1] * problem.line_volume
    slots = 0
    while slots < request.frozen_slots:
        differences: dict[tuple[str, str], float] = defaultdict(float)
        hours = slots * problem.slot_hours, (slots + 1) * problem.slot_hours
        for sign, operations in ((1, earlier), (-1, request.earlier)):
            for op in window(operations, *hours):
                differences[op.station, op.batch] += sign * op.volume * (op.action == "inject")
        if max(map(abs, differences.values()), default=0.0) > allowed:
            break
        slots += 1
    return replace(request, earlier=earlier, frozen_slots=slots)

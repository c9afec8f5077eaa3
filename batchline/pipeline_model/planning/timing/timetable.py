"""A timed schedule as the decoder holds it: slots, each cut into steps of constant rates."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, pairwise

import numpy as np

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.indexed.draft import Draft, interface_cost
from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.problem.operations import Operation, joined

Pumping = tuple[tuple[int, int], ...]  # the running sources and their batches, upstream first
NOTHING = 1e-7  # a volume or a duration that is only solver noise


@dataclass(frozen=True)
class Step:
    """A time in which no rate changes and no new batch reaches a station."""

    hours: float
    inlet: tuple[int, ...]  # the batch arriving at each station
    taken: tuple[float, ...]  # by station

    def part(self, share: float) -> Step:
        """Return a share of the step, at the same rates."""
        return Step(self.hours * share, self.inlet, tuple(v * share for v in self.taken))

    def without_dust(self, dust: float) -> Step:
        """Return the step without takes that are only solver noise."""
        return Step(self.hours, self.inlet, tuple(v if v > dust else 0.0 for v in self.taken))

    def flows(self, line: Line, pumping: Pumping) -> list[float]:
        """Return each segment's volume: all that is taken before the next running source."""
        running = dict(pumping)
        arriving = list(self.taken)
        for segment in reversed(line.network.segments):
            if segment.number not in running:
                arriving[segment.upstream] += arriving[segment.downstream]
        return arriving[1:]


@dataclass(frozen=True)
class Slot:
    """One slot. With no steps, the line stands."""

    pumping: Pumping = ()
    steps: tuple[Step, ...] = ()


@dataclass(frozen=True, eq=False)
class Timetable:
    """A draft with its timing."""

    draft: Draft
    slots: tuple[Slot, ...]
    violation: float  # how far it falls below minimum rates and sizes; valid only at 0

    def moves(self) -> Iterator[tuple[int, str, int, int, float]]:
        """Yield each volume moved, as slot, action, station or segment, batch and volume."""
        for n, slot in enumerate(self.slots):
            for step in slot.steps:
                yield from ((n, *move) for move in self._moves_in(step, slot.pumping))

    def _moves_in(self, step: Step, pumping: Pumping) -> Iterator[tuple[str, int, int, float]]:
        line = self.draft.line
        running = dict(pumping)
        for k, flow in enumerate(step.flows(line, pumping)):
            if flow > 0:
                arriving = step.inlet[line.network.segments[k].upstream]
                yield "inject" if k in running else "pass", k, running.get(k, arriving), flow
        for k, volume in enumerate(step.taken):
            if volume > 0:
                yield "deliver", k, step.inlet[k], volume

    @cached_property
    def _totals(self) -> tuple[list[dict[int, float]], float, dict[tuple[int, str], Floats]]:
        line = self.draft.line
        batches = self.draft.batches
        entered: list[dict[int, float]] = [defaultdict(float) for _ in line.segments]
        delivered = {key: np.zeros(line.slots + 1) for key in line.accounts}
        injected = {key: np.zeros(line.slots + 1) for key in (*line.supply, *line.overflows)}
        for n, action, k, i, volume in self.moves():
            if action != "deliver":
                entered[k][i] += volume
            totals = {"deliver": delivered, "inject": injected}.get(action, {})
            if (k, batches[i].product) in totals:
                totals[k, batches[i].product][n + 1] += volume
        cost = _supply_cost(line, injected)
        received = {key: by_slot.cumsum() for key, by_slot in delivered.items()}
        cost += sum(line.accounts[key].claims.cost(total) for key, total in received.items())
        return [dict(by_batch) for by_batch in entered], float(cost) + line.unavoidable, received

    @property
    def entered(self) -> list[dict[int, float]]:
        """Return what has entered, by segment and batch."""
        return self._totals[0]

    @property
    def running_cost(self) -> float:
        """Return the cost without work, and without the interfaces that the draft has fixed."""
        return self._totals[1]

    @cached_property
    def cost(self) -> float:
        """Return the cost with interfaces."""
        draft = self.draft
        tolerance = self.draft.line.problem.tolerance
        routes = (
            {*opening, *(i for i, volume in entered.items() if volume > tolerance)}
            for opening, entered in zip(draft.opening, self.entered, strict=True)
        )
        return self.running_cost + interface_cost(draft.line, draft.batches, routes)

    def late_boundaries(self) -> set[int]:
        """Return the slot boundaries at which lateness is being paid."""
        accounts = self.draft.line.accounts
        return {
            int(boundary)
            for key, received in self._totals[2].items()
            if accounts[key].late_cost > 0
            for boundary in np.flatnonzero(accounts[key].need.max(axis=0) - received > 10 * NOTHING)
        }

    def operations(self) -> tuple[Operation, ...]:
        """Return the schedule. New batches get stand-in names."""
        by_slot = (self._operations_in(n, slot) for n, slot in enumerate(self.slots))
        return joined(list(chain.from_iterable(by_slot)))

    def _operations_in(self, n: int, slot: Slot) -> Iterator[Operation]:
        line = self.draft.line
        dust = 0.02 * line.problem.tolerance
        steps = [clean for step in slot.steps if any((clean := step.without_dust(dust)).taken)]
        ends = np.cumsum([0.0, *(step.hours for step in steps)])
        hours = ((n + ends / (ends[-1] or 1.0)) * line.slot_hours).round(10).tolist()
        for step, (start, end) in zip(steps, pairwise(hours), strict=True):
            if end > start:
                yield from self._operations_of(step, slot.pumping, start, end)

    def _operations_of(
        self, step: Step, pumping: Pumping, start: float, end: float
    ) -> Iterator[Operation]:
        line = self.draft.line
        flows = step.flows(self.draft.line, pumping)
        moved: list[tuple[str, int, int, float, str | None]]
        moved = [("inject", k, i, flows[k], None) for k, i in pumping]
        moved += [("deliver", k, step.inlet[k], v, None) for k, v in enumerate(step.taken)]
        moved += [
            ("divert", s.upstream, step.inlet[s.upstream], flows[s.number], s.line)
            for s in line.network.segments
            if s.is_diversion
        ]
        for action, k, i, volume, branch in moved:
            if volume > 0:
                batch = self.draft.batches[i]
                station = line.stations[k].name
                yield Operation(
                    start, end, station, action, batch.name(i), batch.product, volume, branch
                )


def _supply_cost(line: Line, injected: dict[tuple[int, str], Floats]) -> float:
    """Return the cost of pumping so much in each slot, and of what then overflows."""
    cost = sum(
        injected[key][1:] @ line.tariff[key[0]] * line.pumping_cost(*key) for key in line.supply
    )
    return float(cost + sum(c.cost(injected[key].cumsum()) for key, c in line.overflows.items()))


def sliced(steps: list[Step], count: int) -> list[tuple[Step, ...]]:
    """Return the steps, cut into so many slots of equal length."""
    if not count:
        return []
    length = sum(step.hours for step in steps) / count
    slots: list[list[Step]] = [[] for _ in range(count)]
    start = 0.0
    for step in steps:
        end = start + step.hours
        for n in range(min(int(start / length), count - 1), min(int(end / length) + 1, count)):
            inside = min(end, (n + 1) * length) - max(start, n * length)
            if inside > NOTHING / 100:
                slots[n].append(step.part(inside / step.hours))
        start = end
    return [tuple(slot) for slot in slots]

"""A timed schedule as the decoder holds it: slots, each cut into steps of constant rates."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count, pairwise

import numpy as np

from batchline.pipeline_model.accounts import Floats
from batchline.pipeline_model.draft import Draft
from batchline.pipeline_model.operations import Operation, joined
from batchline.pipeline_model.replay import replay

Pumping = tuple[tuple[int, int], ...]  # the running sources and their batches, upstream first
NOTHING = 1e-7  # a volume or a duration that is only solver noise


@dataclass(frozen=True)
class Step:
    hours: float
    inlet: tuple[int, ...]  # the batch arriving at each station
    taken: tuple[float, ...]  # by station

    def part(self, share: float) -> Step:
        return Step(self.hours * share, self.inlet, tuple(v * share for v in self.taken))

    def without_dust(self, dust: float) -> Step:
        return Step(self.hours, self.inlet, tuple(v if v > dust else 0.0 for v in self.taken))

    def flows(self, pumping: Pumping) -> list[float]:
        """The volume through each segment: all that is taken before the next running source."""
        running = dict(pumping)
        flows, flow = [], 0.0
        for k in reversed(range(1, len(self.taken))):
            flow = self.taken[k] + (0.0 if k in running else flow)
            flows.append(flow)
        return flows[::-1]


@dataclass(frozen=True)
class Slot:
    pumping: Pumping = ()
    steps: tuple[Step, ...] = ()


@dataclass(frozen=True, eq=False)
class Timetable:
    draft: Draft
    slots: tuple[Slot, ...]
    strain: float  # how far it falls below minimum rates and sizes; valid only at 0

    def moves(self) -> Iterator[tuple[int, str, int, int, float]]:
        """Each volume moved, as slot, action, station, batch and volume."""
        for n, slot in enumerate(self.slots):
            running = dict(slot.pumping)
            for step in slot.steps:
                for k, flow in enumerate(step.flows(slot.pumping)):
                    if flow > 0:
                        action = "inject" if k in running else "pass"
                        yield n, action, k, running.get(k, step.inlet[k]), flow
                for k, volume in enumerate(step.taken):
                    if volume > 0:
                        yield n, "deliver", k, step.inlet[k], volume

    @cached_property
    def _totals(self) -> tuple[list[dict[int, float]], float, dict[tuple[int, str], Floats]]:
        line, batches = self.draft.line, self.draft.batches
        entered: list[dict[int, float]] = [defaultdict(float) for _ in line.segments]
        delivered = {key: np.zeros(line.slots + 1) for key in line.accounts}
        pumping = 0.0
        for n, action, k, i, volume in self.moves():
            if action != "deliver":
                entered[k][i] += volume
            elif (k, batches[i].product) in delivered:
                delivered[k, batches[i].product][n + 1] += volume
            if action == "inject":
                pumping += volume * line.pumping_cost(k, batches[i].product)
        owed = {key: np.maximum(line.need[key] - v.cumsum(), 0.0) for key, v in delivered.items()}
        return [dict(by_batch) for by_batch in entered], pumping, owed

    @property
    def entered(self) -> list[dict[int, float]]:
        return self._totals[0]

    @cached_property
    def shortage_cost(self) -> float:
        line, cost = self.draft.line, 0.0
        for key, owed in self._totals[2].items():
            account = line.accounts[key]
            cost += owed[:, -1].mean() * account.backorder_cost
            cost += owed[:, 1:-1].sum(axis=1).mean() * account.late_cost * line.slot_hours
        return float(cost)

    @property
    def running_cost(self) -> float:
        """The cost without interfaces, which the draft has already decided on."""
        return self._totals[1] + self.shortage_cost

    @cached_property
    def cost(self) -> float:
        draft, problem = self.draft, self.draft.line.problem
        pairs = set(pairwise(i for i, batch in enumerate(draft.batches) if batch.opening))
        for opening, entered in zip(draft.opening, self.entered, strict=True):
            real = (i for i, volume in entered.items() if volume > problem.tolerance)
            pairs.update(pairwise(sorted({*opening, *real})))
        products = [batch.product for batch in draft.batches]
        contacts = sum(problem.interface(products[j], products[i]).cost for j, i in sorted(pairs))
        return self.running_cost + contacts

    def valid_start(self) -> Timetable:
        """The slots before the first that breaks a rule, and then nothing."""
        line, names = self.draft.line, count()
        broken = replay(line.problem, self.operations(lambda: f"new {next(names)}")).violations
        kept = int(broken[0].hour / line.slot_hours + 1e-9) if broken else line.slots
        return Timetable(self.draft, self.slots[:kept] + (Slot(),) * (line.slots - kept), 0.0)

    def late_boundaries(self) -> set[int]:
        """The slot boundaries at which lateness is being paid."""
        accounts = self.draft.line.accounts
        return {
            int(boundary)
            for key, owed in self._totals[2].items()
            if accounts[key].late_cost > 0
            for boundary in np.flatnonzero(owed.max(axis=0) > 10 * NOTHING)
        }

    def operations(self, new_name: Callable[[], str]) -> tuple[Operation, ...]:
        line, batches = self.draft.line, self.draft.batches
        names = {i: batch.opening.name for i, batch in enumerate(batches) if batch.opening}
        operations, dust = [], 0.02 * line.problem.tolerance
        for n, slot in enumerate(self.slots):
            steps = [clean for step in slot.steps if any((clean := step.without_dust(dust)).taken)]
            ends = np.cumsum([0.0, *(step.hours for step in steps)])
            hours = ((n + ends / (ends[-1] or 1.0)) * line.slot_hours).round(10).tolist()
            for step, (start, end) in zip(steps, pairwise(hours), strict=True):
                flows = step.flows(slot.pumping)
                moved = [("inject", k, i, flows[k]) for k, i in slot.pumping]
                moved += [("deliver", k, step.inlet[k], v) for k, v in enumerate(step.taken)]
                for action, k, i, volume in moved:
                    if volume > 0 and end > start:
                        if i not in names:
                            names[i] = new_name()
                        station, product = line.stations[k].name, batches[i].product
                        operations.append(
                            Operation(start, end, station, action, names[i], product, volume)
                        )
        return joined(operations)

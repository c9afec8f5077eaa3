"""The best shares of each batch near a course, by one linear program."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from batchline.pipeline_model.planning.pacing import pump_rows, transport_rows
from batchline.pipeline_model.planning.pacing.allocation import Allocation, balanced
from batchline.pipeline_model.planning.pacing.changes import Changes, Terms, Totals, scaled
from batchline.pipeline_model.planning.pacing.clock import Timing
from batchline.pipeline_model.planning.pacing.course import Course
from batchline.pipeline_model.planning.pacing.tank_rows import TankRows
from batchline.pipeline_model.problem.accounts import Floats
from batchline.pipeline_model.solver import highs

# The middle of the cheapest solutions keeps clear of every limit that need not bind.
OPTIONS = {"solver": "ipm", "run_crossover": "off"}


@dataclass(frozen=True, eq=False)
class Fitted:
    """An allocation, and what the program expects it to cost."""

    allocation: Allocation
    cost: float
    penalty: float  # the part of it for missed orders and limits


def refit(
    course: Course,
    budget: highs.Budget,
    reach_hours: float,
    *,
    exact: bool,
    timing: Timing | None = None,
    friction: float = 0.0,
) -> Fitted | None:
    """With a `timing`, runs keep its slots. None if the solver fails.

    With `friction`, a share of the pumping cost, nothing moves unless it saves that much.
    """
    progress = timing.progress if timing else course.allocation.progress
    program = _VolumeProgram(course, progress, reach_hours)
    program.add_rows(exact, timing)
    matrix = program.matrix()
    for columns, weights in program.prices:
        np.add.at(matrix.cost, np.asarray(columns), weights)
    budget.work += 2e-3 * len(program.received) ** 0.9
    moving, count = program.speed[-1] + 1, len(matrix.cost)
    sticky = (
        matrix.with_friction(moving, friction * program.limits.unit_price) if friction else matrix
    )
    values = highs.run(sticky, budget, options=OPTIONS).values
    if values is None:
        return None
    values[: len(values) - count] -= values[count:]
    missed = slice(moving, count)
    penalty = float(matrix.cost[missed] @ values[missed])
    return Fitted(program.allocation_of(values, timing), program.cost_of(values) + penalty, penalty)


def _value(terms: Terms, values: Floats) -> Floats:
    return np.asarray(
        sum(values[np.asarray(columns)] * np.asarray(weights) for columns, weights in terms)
    )


class _VolumeProgram(Changes):
    def add_rows(self, exact: bool, timing: Timing | None) -> None:
        course, limits, end = self.course, self.limits, np.array([self.line.slots])
        transport_rows.add_sizes(self)
        for inlet in self.network.segments:
            transport_rows.StationRows(self, inlet, tidy=exact).add()
        pump_rows.add_runs(self, whole=exact)
        pump_rows.add_hours(self, pinned=bool(timing))
        if timing:
            pump_rows.pin_slots(self, timing)
        else:
            pump_rows.reward_long_runs(self)
            pump_rows.add_holding(self)
        for key, visits in course.depot_visits.items():
            totals = self.received[key]
            if diverted := course.at_junction(key):
                stub = self.tail[visits.segment]
                totals = Totals(stub.before[diverted.batches], stub.after[diverted.batches])
            TankRows(self, limits.tanks[key], diverted or visits, totals).add(exact=exact)
        self.pumping: Terms = []
        self.pumping_now = 0.0
        for key, visits in course.source_visits.items():
            rows = TankRows(self, limits.stocks[key], visits, self.supplied[key])
            rows.add(exact=exact)
            price = self.line.pumping_cost(*key) * self.line.tariff[key[0]].mean()
            self.pumping += scaled(rows.total_at(end), price)
            self.pumping_now += price * rows.total[-1]
        self.prices += self.pumping

    def cost_of(self, values: Floats) -> float:
        unvisited = self.line.accounts.keys() - self.received.keys()
        unserved = sum(
            self.limits.tanks[key].claims.cost(0 * self.progress) for key in sorted(unvisited)
        )
        interfaces = self.routes.interface_cost(self.course.entered(self.progress[-1]))
        near = self.course.tails - self.allocation.through < self.flowed[:, -1]
        deliveries = np.count_nonzero(near * self.allocation.delivered[:, 1:])
        work = self.line.problem.delivery_cost * deliveries
        return float(
            self.pumping_now + _value(self.pumping, values).sum() + interfaces + unserved + work
        )

    def allocation_of(self, values: Floats, timing: Timing | None) -> Allocation:
        old, every = self.allocation, np.arange(len(self.routes.batches))
        injected, delivered, entering = (
            old.injected.copy(),
            old.delivered.copy(),
            old.entering.copy(),
        )
        for segment in self.line.segments:
            entering[:, segment] += _value(self.tail[segment].of(every), values)
        for source, totals in self.pumped.items():
            injected[:, source] += _value(totals.of(every), values)
            entering[:, source] -= injected[:, source]
        for key, visits in self.course.depot_visits.items():
            totals = self.received[key]
            delivered[visits.batches, key[0]] += values[totals.after] - values[totals.before]
        injected[self.routes.order[0][-1], 0] -= pump_rows.overrun(self)
        progress = np.sum([self._progress_of(n, values, timing) for n in self.line.sources], axis=0)
        injected, delivered, entering = (
            np.where(v > 1e-7, v, 0.0) for v in (injected, delivered, entering)
        )
        speed = old.speed + values[self.speed]
        return balanced(Allocation(self.routes, injected, delivered, entering, progress, speed))

    def _progress_of(self, source: int, values: Floats, timing: Timing | None) -> Floats:
        """What the source has pumped by each boundary: evenly, or in the slots that it had."""
        old = self.course.injected[source].at(self.progress)
        at_cuts = old[self.cuts] + _value(transport_rows.injected_at(self, source), values)
        if not timing:
            hours = np.append(0.0, np.cumsum(self.limits.is_open[0] + 1e-9))
            return np.asarray(np.interp(hours, hours[self.cuts], np.maximum.accumulate(at_cuts)))
        runs = self.course.runs
        batch = np.where(timing.run_of_slot >= 0, runs.batch[timing.run_of_slot], -1)
        slots = np.flatnonzero((batch >= 0) & (runs.source[timing.run_of_slot] == source))
        lasts = slots[np.diff(batch[slots], append=-1) != 0]
        marks, changes = old[lasts + 1], values[self.pumped[source].after[batch[lasts]]]
        if source == 0:
            marks, changes = (
                np.append(marks, old[self.cuts]),
                np.append(changes, at_cuts - old[self.cuts]),
            )
        marks, first = np.unique(np.append(0.0, marks), return_index=True)
        return np.maximum.accumulate(old + np.interp(old, marks, np.append(0.0, changes)[first]))

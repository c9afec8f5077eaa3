"""The sources, in the volume program: the sizes of their runs, their hours and their cost."""

from __future__ import annotations

from math import inf

import numpy as np

from batchline.pipeline_model.planning.pacing.changes import FIXED, Changes, Terms, scaled
from batchline.pipeline_model.planning.pacing.clock import Timing
from batchline.pipeline_model.planning.pacing.course import NOTHING
from batchline.pipeline_model.planning.pacing.parameters import TUNING
from batchline.pipeline_model.planning.pacing.transport_rows import add_narrow_segments, injected_at
from batchline.pipeline_model.problem.accounts import Floats, Ints


def overrun(program: Changes) -> float:
    """What the course holds of the origin's last batch beyond the horizon."""
    return float(program.allocation.injected[:, 0].sum() - program.flowed[0, -1])


def add_runs(program: Changes, *, whole: bool) -> None:
    """With `whole`, a run too small for a slot goes up to one or down to nothing."""
    routes, line, price = program.routes, program.line, 3 * program.limits.fault_price
    every, last = np.arange(len(routes.batches)), routes.order[0][-1]
    injected = program.allocation.injected.copy()
    injected[last, 0] -= overrun(program)
    program.row([program.flow[0][-1]], (program.tail[0].after[last], -1.0), lower=0.0, upper=0.0)
    for source in line.sources:
        terms, volume = program.pumped[source].of(every), injected[:, source]
        tanks = program.by_batch(program.supplied, program.course.source_visits, source)
        program.rows(len(every), [*terms, *scaled(tanks.of(every), -1.0)], 0.0, 0.0)
        program.at_least(terms, np.minimum(-volume, 0.0))
        feeder = program.network.feeder(program.network.segments[source])
        comes = routes.uses[:, feeder.number] if feeder else routes.held[:, 0] > 0
        may_run = routes.may_inject(source) & program.enters[:, source]
        runs = may_run & (~comes | (whole & (volume > 0.3 * line.least_slot[source])))
        if whole:
            program.at_most(terms, np.where(may_run & ~runs, -volume, inf), price)
        program.at_least(terms, np.where(runs, line.least_slot[source] - volume, -inf), price)
    program.at_most(program.tail[0].of(every), routes.most_from_origin - injected[:, 0], 3 * price)
    terms = [term for source in line.sources for term in program.pumped[source].of(every)]
    program.at_most(terms, routes.most_injected - injected.sum(axis=1), 3 * price)


def reward_long_runs(program: Changes) -> None:
    """Or a sequence would shrink a little each day, and make room for ever more batches."""
    tails = program.tail[0].after[program.routes.order[0]]
    reward = TUNING.stretch * program.limits.unit_price
    program.prices += [(tails, -reward), (tails[-1:], reward * len(tails))]


def add_holding(program: Changes) -> None:
    """Pump no sooner than keeps the tanks at their usual fill, as orders may yet change."""
    line, cuts = program.line, program.cuts
    if not (program.limits.is_daily and line.problem.tanks):
        return
    room = sum(tank.max_volume - tank.min_volume for tank in line.problem.tanks)
    due = sum(account.uncovered.mean(axis=0)[cuts] for account in line.accounts.values())
    pumped = [term for source in line.sources for term in injected_at(program, source)]
    ahead = program.progress[cuts] - due - TUNING.usual_fill * room
    program.at_most(pumped, -ahead, TUNING.holding * program.limits.unit_price)


def _in_periods(program: Changes, source: int) -> tuple[Terms, Floats]:
    terms = [
        (np.asarray(c), np.broadcast_to(w, len(program.cuts)))
        for c, w in injected_at(program, source)
    ]
    total = program.course.injected[source].at(program.progress[program.cuts])
    change: Terms = [term for c, w in terms for term in ((c[1:], w[1:]), (c[:-1], -w[:-1]))]
    return change, np.diff(total)


def add_hours(program: Changes, *, pinned: bool) -> None:
    """The sources share each period's open slots."""
    line, limits, cuts, speed = program.line, program.limits, program.cuts, program.allocation.speed
    pumped: Terms = []
    weighed: Terms = []
    volume, load = np.zeros((2, len(speed)))
    for source in line.sources:
        terms, own = _in_periods(program, source)
        weight = limits.top / max(line.most_slot[source], NOTHING)
        pumped, volume = pumped + terms, volume + own
        weighed, load = weighed + scaled(terms, weight), load + own * weight
    terms, own = _in_periods(program, 0)
    program.at_least(terms, -own)
    add_narrow_segments(program, pumped, volume)
    # Headroom lets the clock dodge dear hours, and make up for lost ones.
    worth = 0.001 + 0.3 * float(np.std(line.tariff[0]))
    program.prices.append((program.speed, -worth * limits.unit_price * np.diff(cuts)))
    if pinned:
        return
    runs = np.diff(np.searchsorted(program.course.runs.ends, program.progress[cuts]))
    slots = np.add.reduceat(limits.is_open[0], cuts[:-1])
    if limits.slowest < 0.95 * limits.top:
        slots = np.maximum(slots - TUNING.lost_slots * runs, 0.8 * slots)
    program.at_most([*weighed, (program.speed, -slots)], speed * slots - load, limits.fault_price)
    if not line.problem.allow_idle:
        program.at_least(pumped, limits.slowest * np.diff(cuts) - volume, limits.fault_price)


def pin_slots(program: Changes, timing: Timing) -> None:
    """Each run keeps the slots that the clock gave it, and pays the tariffs of those."""
    running = np.flatnonzero(timing.run_of_slot >= 0)
    sources = program.course.runs.source[timing.run_of_slot[running]]
    for source in np.unique(sources).tolist():
        _Pinned(program, timing, source, running[sources == source]).add()


class _Pinned:
    """One source's slots, in stretches of one batch. At the origin these also end at each cut."""

    def __init__(self, program: Changes, timing: Timing, source: int, slots: Ints) -> None:
        self.program, self.timing, self.source, self.slots = program, timing, source, slots
        batch = program.course.runs.batch[timing.run_of_slot[slots]]
        period = np.searchsorted(program.cuts, slots, "right") - 1
        # A mid-line run is short, and moves with its batch.
        ends = np.diff(batch, append=-1) != 0
        lasts = np.flatnonzero(ends | (np.diff(period, append=-1) != 0) & (source == 0))
        self.firsts = np.append(0, lasts[:-1] + 1)
        self.count, self.batch, self.period = lasts - self.firsts + 1, batch[lasts], period[lasts]
        self.terms = program.pumped[source].of(self.batch)
        if source == 0:
            after = program.pumped[0].after[self.batch]
            after = np.append(FIXED, np.where(ends[lasts], after, program.flow[0][self.period + 1]))
            self.terms = [(after[1:], 1.0), (after[:-1], -1.0)]
            _pin_cuts(program, after, np.append(0, slots[lasts] + 1))

    def _summed(self, by_slot: Floats) -> Floats:
        return np.asarray(np.add.reduceat(by_slot[self.slots], self.firsts))

    def add(self) -> None:
        """A stretch holds what its slots can, with the valves and segments as they now are."""
        program, source, count = self.program, self.source, self.count
        line, limits, speeds = program.line, program.limits, self.timing.speeds
        progress, price = self.timing.progress, 3 * limits.fault_price
        pumped = self._summed(np.diff(progress))
        quickest, slowest = (
            self._summed(np.diff(time.at(progress))) for time in (speeds.quickest, speeds.slowest)
        )
        has_leeway = line.is_large and limits.slowest < 0.9 * limits.top
        spare = TUNING.spare_slot * limits.top * has_leeway * min(2 * program.reach, 1.0)

        floor = line.least_slot[source] * count
        least = np.clip(pumped, floor, np.maximum(limits.slowest * count, floor))
        least = np.maximum(least, pumped * count / np.maximum(slowest, count / 2))
        program.at_least(self.terms, least - pumped, price)
        program.at_least(self.terms, least + spare - pumped, limits.unit_price)

        weight = line.most_slot[source] / limits.top
        speed = weight * program.allocation.speed[self.period]
        is_lone = np.bincount(self.batch, count)[self.batch] == 1
        room = count * speed - np.maximum(quickest * speed, pumped)
        room -= spare * np.where(is_lone, TUNING.lone_slot, 1.0)
        faster = program.speed[self.period], -weight * count
        program.at_most([*self.terms, faster], room, price)

        costs = [line.pumping_cost(source, program.routes.batches[n].product) for n in self.batch]
        tariff = self._summed(line.tariff[source]) / count
        program.prices += scaled(self.terms, costs * (tariff - line.tariff[source].mean()))


def _pin_cuts(program: Changes, columns: Ints, boundaries: Ints) -> None:
    """At a cut, the origin has pumped what it had at the end of its latest slot."""
    program.pins = program.flowed[0, boundaries], columns
    latest = columns[np.searchsorted(boundaries, program.cuts[1:], "right") - 1]
    program.rows(len(latest), [(program.flow[0][1:], 1.0), (latest, -1.0)], 0.0, 0.0)

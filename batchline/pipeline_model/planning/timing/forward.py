"""A first timing: run the line forward, each station working through its share of the draft.

The result keeps the order of batches, tanks, stock and outages. It may run below a minimum rate
or size, which the timing program then repairs.
"""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain, pairwise
from math import ceil, inf
from random import Random

from batchline.pipeline_model.indexed.draft import DUST, Draft
from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.planning.timing.queues import (
    Queues,
    Share,
    arriving,
    copied,
    is_by_slot,
    left_at_end,
    runs_of,
)
from batchline.pipeline_model.planning.timing.timetable import Slot, Step, Timetable


@dataclass
class _Run:
    """One source's slot, tried on a copy of the stations' queues."""

    source: int
    queues: Queues
    steps: list[Step] = field(default_factory=list)
    volume: float = 0.0
    taken: dict[tuple[int, str], float] = field(default_factory=lambda: defaultdict(float))
    waiting_helps: bool = False
    takes_first: dict[tuple[int, int], bool] = field(default_factory=dict)
    violation: float = 0.0


def run_forward(draft: Draft, rng: Random | None = None) -> Timetable:
    """Return a first timing of a draft. With `rng`, vary the choices that the draft leaves open."""
    return _Forward(draft, rng).timetable()


@lru_cache(maxsize=64)
def _fed(line: Line, source: int, barrier: int) -> list[int]:
    """Return the stations that a source reaches while another runs at the barrier."""
    network = line.network
    cut_off = network.beyond(network.segments[barrier]) if barrier in line.sources else []
    return [k for k in network.beyond(network.segments[source]) if k not in cut_off]


def _at_an_extreme(left: float, least: float, most: float, rng: Random) -> float:
    """Return as little or as much of a run as lets the rest of it fill whole slots."""
    slots = ceil(left / most - 1e-6)
    slots = max(slots, int(left / least + 1e-6)) if 2 * least > most else slots
    low = max(least, left - most * (slots - 1))
    high = min(most, left - least * (slots - 1))
    return rng.choice([low, high]) if low <= high else left / slots


class _Forward:
    def __init__(self, draft: Draft, rng: Random | None) -> None:
        self.draft = draft
        self.line = draft.line
        self.rng = rng
        self.by_slot = is_by_slot(draft)
        self.queues = arriving(draft)
        self.resting = [0, *(left_at_end(draft, k, self.queues[k + 1]) for k in self.line.segments)]
        self.runs = {source: runs_of(draft, source) for source in self.line.sources}
        self.used: dict[tuple[int, str], float] = defaultdict(float)
        self.received: dict[tuple[int, str], float] = defaultdict(float)
        self.side_by_side = rng.choice([1.0, 1.0, 0.5, 0.0]) if rng else 1.0
        self.in_turn = self.line.has_slot_limits and bool(rng) and not self.by_slot
        self.slot = 0
        self.violation = 0.0

    def timetable(self) -> Timetable:
        slots = []
        for self.slot in range(self.line.slots):  # noqa: B020
            slots.append(self._next_slot())
        return Timetable(self.draft, tuple(slots), self.violation)

    def _inlet(self, k: int, queues: Queues) -> int:
        return queues[k][0].batch if queues[k] else self.resting[k]

    def _next_slot(self) -> Slot:
        chosen: list[_Run] = []
        pumping = []
        before = tuple(k and self._inlet(k, self.queues) for k in range(self.line.last + 1))
        barrier = self.line.last  # the source that runs next downstream, if any
        while run := self._choose(barrier, alone=not chosen):
            chosen.append(run)
            pumping.append((run.source, self.runs[run.source][0].batch))
            self._carry_out(run)
            barrier = run.source
            if not self._another_may_run():
                break
        return Slot(tuple(sorted(pumping)), _interleaved(chosen, before, self.line.slot_hours))

    def _carry_out(self, run: _Run) -> None:
        share = self.runs[run.source][0]
        self.violation += run.violation
        self.queues.update(run.queues)
        self.used[run.source, self.draft.batches[share.batch].product] += run.volume
        for key, volume in run.taken.items():
            self.received[key] += volume
        share.own -= run.volume
        if share.own <= 10 * DUST:
            self.runs[run.source].pop(0)

    def _another_may_run(self) -> bool:
        if not self.line.problem.simultaneous_injections:
            return False
        return not self.rng or self.by_slot or self.rng.random() < self.side_by_side

    def _choose(self, barrier: int, *, alone: bool) -> _Run | None:
        """Return the most urgent source upstream of the barrier that can fill the slot."""
        ready = [k for k in self.line.sources if k < barrier and self._is_ready(k)]
        if self.by_slot:
            return self._last_due(ready, barrier)
        return self._most_urgent(ready, barrier, may_violate=alone)

    def _last_due(self, ready: list[int], barrier: int) -> _Run | None:
        due = [k for k in ready if self.runs[k][0].period <= self.slot]
        return self._try(due[-1], barrier) if due else None

    def _most_urgent(self, ready: list[int], barrier: int, *, may_violate: bool) -> _Run | None:
        noise = {k: self.rng.random() * 1.2 if self.rng else -k / 100 for k in ready}
        violating = []
        for k in sorted(ready, key=lambda k: self._period(k) + noise[k]):
            for run in self._tries(k, barrier):
                if run.violation <= 10 * DUST:
                    return run
                if may_violate and not self._had_better_wait(run):
                    violating.append(run)
        return min(violating, key=lambda run: run.violation, default=None)

    def _tries(self, source: int, barrier: int) -> Iterator[_Run]:
        for _ in range(6 if self.in_turn else 1):
            if not (run := self._try(source, barrier)):
                return
            yield run

    def _had_better_wait(self, run: _Run) -> bool:
        too_little = run.volume < self.line.least_slot[run.source] - 10 * DUST
        return too_little and run.waiting_helps and self.line.problem.allow_idle

    def _period(self, k: int) -> int:
        queue = self.queues[k + 1]
        return max(self.runs[k][0].period, queue[0].period if queue and k == 0 else 0)

    def _is_ready(self, k: int) -> bool:
        if not self.runs[k] or not self._is_open(k, "inject"):
            return False
        batch = self.runs[k][0].batch
        if k == 0:
            return True
        earlier = (share for share in self.queues[k] if share.batch < batch)
        return self._inlet(k, self.queues) >= batch and not any(earlier)

    def _is_open(self, k: int, action: str) -> bool:
        return bool(self.line.open_slots(k, action, self.slot, self.slot + 1))

    def _target(self, k: int) -> float:
        left = self.runs[k][0].own
        least = self.line.least_slot[k]
        most = self.line.most_slot[k]
        if self.by_slot or left <= most + DUST:
            return left
        if self.in_turn and self.rng and least > 0 and self.rng.random() < 0.7:
            return _at_an_extreme(left, least, most, self.rng)
        return self._even_part(left, least, most)

    def _even_part(self, left: float, least: float, most: float) -> float:
        """Return this slot's part of a run that takes several."""
        slots = ceil(left / most - 1e-6)
        if not self.line.problem.allow_idle and least > 0:
            spread = round(left / max(self._pace(), least))
            slots = max(slots, min(spread, int(left / least + 1e-6)))
        elif 2 * least <= most + DUST:
            return min(most, left - least)
        return left / slots

    def _pace(self) -> float:
        """Return the volume a slot that keeps the line running to the end of the draft's period."""
        period = bisect_right(self.draft.cuts, self.slot)
        planned = sum(v for (_, _, t), v in self.draft.injected.items() if t < period)
        return (planned - sum(self.used.values())) / (self.draft.cuts[period] - self.slot)

    def _try(self, source: int, barrier: int) -> _Run | None:
        line = self.line
        stations = _fed(line, source, barrier)
        run = _Run(source, copied(self.queues, stations))
        key = source, self.draft.batches[self.runs[source][0].batch].product
        stock = float(line.supply[key][self.slot + 1]) - self.used[key]
        target = self._target(source)
        run.waiting_helps = stock < target - 10 * DUST
        target = min(target, stock)
        hours = inf if self.by_slot else line.slot_hours
        while target - run.volume > DUST and hours > 1e-9:
            flows, takes, most = self._split(run, stations)
            if not takes:
                break
            rate = self._top_rate(source, flows, takes)
            volume = min(most, target - run.volume, rate * hours)
            self._move(run, volume, volume / rate, flows, takes)
            hours -= volume / rate
        run.violation = self._violation(run)
        return run if run.volume > DUST else None

    def _top_rate(self, source: int, flows: dict[int, float], takes: dict[int, float]) -> float:
        line = self.line
        rate = min(line.top_rate[source], line.most_slot[source] / line.slot_hours)
        for k, flow in flows.items():
            rate = min(rate, line.network.inlet(k).max_flow / flow)
        for k, take in takes.items():
            rate = min(rate, line.stations[k].max_delivery_rate / take)
        return rate

    def _violation(self, run: _Run) -> float:
        """Return how far the slot, or what it leaves of a delivery, is below a minimum size."""
        violation = max(self.line.least_slot[run.source] - run.volume, 0.0)
        for k, queue in run.queues.items():
            least = self.line.stations[k].min_delivery
            if least > 0:
                taken: dict[int, float] = defaultdict(float)
                for step in run.steps:
                    taken[step.inlet[k]] += step.taken[k]
                volumes = [*taken.values(), queue[0].own if queue else 0.0]
                violation += sum(max(min(v, least - v), 0.0) for v in volumes)
        return violation

    def _room(self, run: _Run, k: int) -> float:
        share = run.queues[k][0]
        key = k, self.draft.batches[share.batch].product
        room = float(self.line.room[key][self.slot + 1]) if key in self.line.room else inf
        room = room - self.received[key] - run.taken[key] if self._is_open(k, "deliver") else 0.0
        if share.own > DUST >= room:
            run.waiting_helps = True
        return min(share.own, room)

    def _able(self, run: _Run, stations: list[int]) -> dict[int, dict[int, float]]:
        """Return what each station can now send to each next one.

        What it can take itself is under its own number.
        """
        able: dict[int, dict[int, float]] = {}
        for k in reversed(stations):
            if not self._is_due(run.queues[k]):
                continue
            if not self._is_open(k - 1, "flow"):
                run.waiting_helps = True
                continue
            ways = {k: self._room(run, k)} | self._onward(run.queues[k][0], k, able)
            if ways := {way: volume for way, volume in ways.items() if volume > DUST}:
                able[k] = ways
        return able

    def _is_due(self, queue: list[Share]) -> bool:
        return bool(queue) and not (self.by_slot and queue[0].period > self.slot)

    def _onward(self, share: Share, k: int, able: Collection[int]) -> dict[int, float]:
        """A source lets no batch pass before it has pumped the earlier ones."""
        runs = self.runs.get(k)
        held_back = k if runs and runs[0].batch < share.batch else None
        return {n + 1: v for n, v in share.passing.items() if n + 1 in able and n != held_back}

    def _split(
        self, run: _Run, stations: list[int]
    ) -> tuple[dict[int, float], dict[int, float], float]:
        """Return, for one unit pumped, each inflow, each take, and for how many units."""
        able = self._able(run, stations)
        most = inf
        takes: dict[int, float] = {}
        flows = {stations[0]: 1.0} if stations[0] in able else {}
        for k in (k for k in stations if k in flows):
            ways = self._in_turn(run, k, able[k])
            inflow = flows[k]
            volume = sum(ways.values())
            most = min(most, volume / inflow)
            for way, part in ways.items():
                (takes if way == k else flows)[way] = inflow * part / volume
        return flows, takes, most

    def _in_turn(self, run: _Run, k: int, ways: dict[int, float]) -> dict[int, float]:
        """Limits on a slot are easier to keep if a depot takes all or nothing at a time."""
        can_choose = self.in_turn and k in ways and len(ways) > 1
        if not (can_choose and self.rng and self.rng.random() < 0.8):
            return ways
        first = run.takes_first.setdefault((k, run.queues[k][0].batch), self.rng.random() < 0.5)
        return {way: volume for way, volume in ways.items() if (way == k) == first}

    def _move(
        self,
        run: _Run,
        volume: float,
        hours: float,
        flows: dict[int, float],
        takes: dict[int, float],
    ) -> None:
        everyone = range(self.line.last + 1)
        inlet = tuple(self._inlet(k, run.queues) if k in run.queues else 0 for k in everyone)
        run.steps.append(Step(hours, inlet, tuple(takes.get(k, 0.0) * volume for k in everyone)))
        run.volume += volume
        for k in flows:
            share = run.queues[k][0]
            share.own -= takes.get(k, 0.0) * volume
            for outlet in share.passing:
                share.passing[outlet] -= flows.get(outlet + 1, 0.0) * volume
            run.taken[k, self.draft.batches[share.batch].product] += takes.get(k, 0.0) * volume
            if max([share.own, *share.passing.values()]) <= 3 * DUST:
                run.queues[k].pop(0)


def _stretched(run: _Run) -> Iterator[tuple[float, float, Step]]:
    """Yield each step between two shares of the slot."""
    hours = sum(step.hours for step in run.steps)
    start = 0.0
    for step in run.steps:
        yield start, start + step.hours / hours, step
        start += step.hours / hours


def _together(parts: list[Step], before: tuple[int, ...], hours: float) -> Step:
    inlet = tuple(map(max, zip(before, *(part.inlet for part in parts), strict=True)))
    return Step(hours, inlet, tuple(map(sum, zip(*(part.taken for part in parts), strict=True))))


def _interleaved(runs: list[_Run], before: tuple[int, ...], hours: float) -> tuple[Step, ...]:
    """Stretch each run over the slot, and cut them all wherever any of them changes."""
    timed = list(chain.from_iterable(map(_stretched, runs)))
    steps = []
    for start, end in pairwise(sorted({0.0, *(round(end, 9) for _, end, _ in timed)})):
        middle = (start + end) / 2
        parts = [step.part((end - start) / (b - a)) for a, b, step in timed if a <= middle < b]
        steps.append(_together(parts, before, (end - start) * hours))
    return tuple(steps)

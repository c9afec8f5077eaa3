"""Chooses the progress at each slot's end, by dynamic programming.

With the course fixed, lateness, tank room, supply, outages, tariffs and whole slots all depend on
that alone. A broken rule has a price, so there is always a clock for the volumes to learn from.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import ceil, inf
from typing import NamedTuple

import numpy as np

from batchline.pipeline_model.planning.pacing.course import NOTHING, Course, Curve, merged
from batchline.pipeline_model.planning.pacing.limits import Tank
from batchline.pipeline_model.planning.pacing.parameters import TUNING
from batchline.pipeline_model.planning.pacing.speeds import Speeds
from batchline.pipeline_model.problem.accounts import Floats, Ints
from batchline.pipeline_model.problem.line import Key

SLACK = 1e-7  # below the replay's tolerance, and above the solver's
STOP_SLOTS = 0.002  # a stop is as unwelcome as the cost of pumping for so many slots
FAULT = 50.0  # times the volume program's price of a broken rule
STRICT = 1e7  # the same, for a strict clock


@dataclass(frozen=True, eq=False)
class Timing:
    """A course with its clock."""

    course: Course
    speeds: Speeds
    progress: Floats  # at each slot boundary
    cost: float  # as the replay would find it
    fault: float  # the volume by which rules are broken

    @property
    def merit(self) -> float:
        """The cost, with broken rules at their price."""
        return self.cost + self.fault * self.course.allocation.routes.limits.fault_price

    @cached_property
    def missed(self) -> dict[Key, float]:
        """What each tank that a batch comes by is short or late, as a cost."""
        tanks = self.course.allocation.routes.limits.tanks
        return {
            key: tanks[key].claims.cost(visits.curve.at(self.progress) + SLACK)
            for key, visits in self.course.depot_visits.items()
        }

    @cached_property
    def run_of_slot(self) -> Ints:
        """-1 where the line stands."""
        middles = (self.progress[1:] + self.progress[:-1]) / 2
        runs = np.searchsorted(self.course.runs.ends, middles)
        return np.where(np.diff(self.progress) > NOTHING, runs, -1)


class _Prices(NamedTuple):
    """Of each unit by which a clock breaks a rule."""

    speeding: float
    overfill: float  # in each slot
    other: float


class Clock:
    """Prices any clock for one course, and finds the best."""

    def __init__(self, course: Course) -> None:
        self.course, self.routes, self.runs = course, course.allocation.routes, course.runs
        self.limits, self.line = self.routes.limits, self.routes.limits.line
        self.speeds = Speeds(course)
        self.tanks: list[tuple[Tank, Curve]] = [
            (tanks[key], visits.curve)
            for tanks, found in (
                (self.limits.tanks, course.depot_visits),
                (self.limits.stocks, course.source_visits),
            )
            for key, visits in found.items()
            if len(tanks[key].claims.level) or tanks[key].ceiling[-1] < inf
        ]
        products = (self.routes.batches[batch].product for batch in self.runs.batch)
        self.price = np.array(
            [0.0, *map(self.line.pumping_cost, self.runs.source.tolist(), products)]
        )[1:]
        self.tariffs = np.zeros((self.line.last + 1, self.line.slots))
        for source, tariff in self.line.tariff.items():
            self.tariffs[source] = tariff

    @cached_property
    def _outages(self) -> dict[int, list[Curve]]:
        """By slot, what must not move."""
        course, found = self.course, {}  # type: Course, dict[int, list[Curve]]
        kinds = {
            "inject": course.injected,
            "deliver": course.taken,
            "flow": dict(enumerate(course.flow)),
        }
        for action, curves in kinds.items():
            for number, curve in curves.items():
                for slot in self.line.stopped(number, action):
                    found.setdefault(slot, []).append(curve)
        return found

    def _run_after(self, progress: Floats) -> Ints:
        return np.minimum(
            np.searchsorted(self.runs.ends, progress + NOTHING), len(self.runs.ends) - 1
        )

    def timing(self, progress: Floats) -> Timing:
        """What a clock costs."""
        line, problem, course = self.line, self.line.problem, self.course
        slots = np.flatnonzero(np.diff(progress) > NOTHING)
        start, end = progress[slots], progress[slots + 1]
        runs = self._run_after(start)
        cost = ((end - start) * self.price[runs]) @ self.tariffs[self.runs.source[runs], slots]
        entered = course.entered(progress[-1])
        cost += self.routes.interface_cost(entered) + line.unavoidable
        cost += sum(float(claims.level @ claims.price) for claims in line.claims())
        fault = self.speeds.slot_fault(start, end).sum()
        followed = np.cumsum(entered[::-1], axis=0)[::-1] > entered
        too_small = self.routes.least_entering - course.allocation.entering - SLACK
        fault += too_small.clip(0.0)[followed].sum()
        fault += 0.0 if problem.allow_idle else (line.slots - len(slots)) * self.limits.top
        for tank, curve in self.tanks:
            total = curve.at(progress)
            cost += tank.claims.cost(total + SLACK) - tank.claims.level @ tank.claims.price
            fault += max((total - tank.ceiling).max() - SLACK, 0.0)
        for slot, curves in self._outages.items():
            fault += sum(np.ptp(curve.at(progress[slot : slot + 2])) for curve in curves)
        stops = progress[slots[np.diff(slots, prepend=-1) > 1]]
        cost += self.speeds.work_cost(progress[-1], stops)
        return Timing(course, self.speeds, progress, float(cost), float(fault) * (fault > SLACK))

    def _nodes(self, planned: Floats) -> Floats:
        """Evenly in time at top speed, so that a run can take its least number of slots."""
        quickest, steps = self.speeds.quickest, TUNING.clock_steps
        ends = quickest.at(self.runs.ends)
        times = [
            np.linspace(start, end, steps * ceil(end - start - 1e-7) + 1)
            for start, end in zip(np.append(0.0, ends[:-1]), ends, strict=True)
        ]
        grid = np.interp(np.concatenate(times), quickest.totals, quickest.marks)
        # A run of little more than two least slots can be cut only in its very middle.
        halves = (self.runs.starts + self.runs.ends) / 2
        exact = merged(np.zeros(1), self.runs.ends, planned)
        grid = np.append(grid, halves)
        after = np.searchsorted(exact, grid).clip(1, len(exact) - 1)
        apart = np.minimum(np.abs(exact[after] - grid), np.abs(grid - exact[after - 1]))
        return merged(exact, grid[apart > SLACK])

    def best(self, *, lenient: bool = False, strict: bool = False) -> Timing:
        """The cheapest clock near the allocation's own.

        A lenient one overfills a slot or a tank rather than fall behind, for the volumes to mend.
        A strict one gives up much to avoid even the smallest fault.
        """
        if not len(self.runs.ends):
            return self.timing(np.zeros(self.line.slots + 1))
        planned = self.course.allocation.progress.clip(0.0, self.runs.ends[-1])
        nearest = self.runs.ends[np.abs(self.runs.ends - planned[:, None]).argmin(axis=1)]
        planned = np.where(np.abs(nearest - planned) < 10 * SLACK, nearest, planned)
        nodes = self._nodes(planned)
        firm = self.limits.fault_price * (STRICT if strict else FAULT)
        prices = _Prices(firm, firm, firm)
        if lenient:
            unit = self.limits.unit_price
            prices = _Prices(TUNING.speeding_price * unit, TUNING.overfill_price * unit, firm)
        return self.timing(nodes[_Path(self, nodes, planned, prices).cheapest()])

    def steadied(self, timing: Timing) -> Timing:
        """One rate for as many neighbouring slots as that costs nothing."""
        runs = timing.run_of_slot
        edges = np.flatnonzero(np.diff(runs, prepend=-2, append=-2)).tolist()
        spans = [span for span in pairwise(edges) if runs[span[0]] >= 0]
        while spans:
            first, last = spans.pop()
            even = np.linspace(timing.progress[first], timing.progress[last], last - first + 1)
            apart = np.abs(even - timing.progress[first : last + 1])
            if apart.max() < SLACK:
                continue
            progress = timing.progress.copy()
            progress[first : last + 1] = even
            if (tried := self.timing(progress)).merit <= timing.merit * (1 + 1e-9):
                timing = tried
            else:
                middle = first + int(apart.argmax())
                spans += [(first, middle), (middle, last)]
        return timing


class _Path:
    """The search over slots. A state is a node, and whether the line ran to it or stood at it."""

    def __init__(self, clock: Clock, nodes: Floats, planned: Floats, prices: _Prices) -> None:
        self.clock, self.nodes, self.line, limits = clock, nodes, clock.line, clock.limits
        self.prices = prices
        self.planned = np.searchsorted(nodes, planned - NOTHING).clip(0, len(nodes) - 1)
        quickest = clock.speeds.quickest.at(nodes)
        band = max(TUNING.clock_band_hours / self.line.slot_hours, 4.0)
        band = band if self.line.slots > 60 else inf
        self.first = np.searchsorted(quickest, quickest[self.planned] - band)
        self.end = np.searchsorted(quickest, quickest[self.planned] + band, "right")
        reach = np.arange(len(nodes)) - np.searchsorted(quickest, quickest - 1.15)
        self.before = np.arange(len(nodes))[:, None] - np.arange(1, max(reach.max(), 1) + 1)
        start, end = nodes[self.before.clip(0)], nodes[:, None]
        run = clock._run_after(nodes - 2 * NOTHING)
        self.source = clock.runs.source[run]
        self.pumping = (end - start) * clock.price[run][:, None]
        gentle = 1e-5 * limits.unit_price * (end - start) ** 2 / limits.top
        self.moving = prices.speeding * clock.speeds.slot_fault(start, end + 0 * start) + gentle
        self.moving[(self.before < 0) | (start < clock.runs.starts[run][:, None] - NOTHING)] = inf
        self.before = self.before.clip(0)
        self.restart = clock.speeds.stop_cost(nodes) + STOP_SLOTS * limits.unit_price * limits.top
        self.on_plan = 1e-4 * limits.unit_price * limits.top
        self._read_tanks()

    def _read_tanks(self) -> None:
        tanks, slots = self.clock.tanks, self.line.slots
        self.totals = np.array([c.at(self.nodes) for _, c in tanks]).reshape(
            len(tanks), len(self.nodes)
        )
        self.floor, self.price, self.ceiling = (
            np.array([getattr(tank, name) for tank, _ in tanks]).reshape(len(tanks), slots + 1)
            for name in ("floor", "price", "ceiling")
        )
        self.final: dict[int, Floats] = {}
        for (tank, _), totals in zip(tanks, self.totals, strict=True):
            for at, level, price in zip(
                tank.final.boundary, tank.final.level, tank.final.price, strict=True
            ):
                missing = price * np.maximum(level - SLACK - totals, 0.0)
                self.final[int(at)] = self.final.get(int(at), 0.0) + missing

    def _standing_at(self, boundary: int, band: slice) -> Floats:
        """What being at each node at a slot's end costs."""
        totals = self.totals[:, band]
        floor, ceiling = self.floor[:, boundary] - SLACK, self.ceiling[:, boundary] + SLACK
        low, high = np.flatnonzero(totals[:, 0] < floor), np.flatnonzero(totals[:, -1] > ceiling)
        cost = self.price[low, boundary] @ np.maximum(floor[low, None] - totals[low], 0.0)
        cost += self.prices.overfill * (totals[high] - ceiling[high, None]).clip(0.0).sum(axis=0)
        cost[self.planned[boundary] - band.start] -= self.on_plan
        return np.asarray(cost + self.final[boundary][band] if boundary in self.final else cost)

    def cheapest(self) -> Ints:
        """The node at each slot boundary."""
        ran, stood = np.full((2, len(self.nodes)), inf)
        ran[0], choices = 0.0, []
        idle = 0.0 if self.line.problem.allow_idle else self.prices.other * self.clock.limits.top
        for slot in range(self.line.slots):
            # A line that is held up falls behind the band, which then waits for it.
            reached = np.flatnonzero(np.minimum(ran, stood) < inf)
            band = slice(min(self.first[slot + 1], reached[-1]), self.end[slot + 1])
            band = slice(band.start, max(band.stop, reached[0] + 1))
            before = self.before[band]
            restarting = stood + self.restart
            cost = np.minimum(ran, restarting)[before] + self.moving[band]
            cost += self.pumping[band] * self.clock.tariffs[self.source[band], slot][:, None]
            for curve in self.clock._outages.get(slot, ()):
                totals = curve.at(self.nodes)
                cost += self.prices.other * (totals[band, None] - totals[before])
            step = cost.argmin(axis=1)
            rows = np.arange(len(step))
            came = before[rows, step]
            choices.append(
                (band.start, came, restarting[came] < ran[came], stood[band] < ran[band])
            )
            here = self._standing_at(slot + 1, band)
            staying = np.minimum(ran[band], stood[band]) + here + idle
            ran, stood = np.full((2, len(self.nodes)), inf)
            ran[band], stood[band] = cost[rows, step] + here, staying
        node = int(np.minimum(ran, stood).argmin())
        is_standing, path = stood[node] < ran[node], [node]
        for first, came, came_standing, stayed_standing in reversed(choices):
            at = node - first
            node, is_standing = (
                (node, stayed_standing[at]) if is_standing else (came[at], came_standing[at])
            )
            path.append(node)
        return np.array(path[::-1])

"""The line's limits as the planner needs them: as volumes per slot, and as curves over time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import inf

import numpy as np

from batchline.pipeline_model.planning.pacing.parameters import TUNING
from batchline.pipeline_model.problem import Segment
from batchline.pipeline_model.problem.accounts import Claims, Flags, Floats, Ints
from batchline.pipeline_model.problem.line import Key, Line

FEW_SLOTS = 50  # up to so many, a row for every slot is affordable
HEDGE = 0.9  # with scenarios, deliveries are timed for this quantile of the orders
_NO_CLAIMS = Claims(np.zeros(0, np.int64), np.zeros(0), np.zeros(0))


@dataclass(frozen=True, eq=False)
class Tank:
    """Bounds on the total that a depot has received, or a source injected, by each boundary."""

    floor: Floats
    price: Floats  # of each unit below the floor
    final: Claims  # further floors, at the end
    ceiling: Floats
    claims: Claims  # the true cost of the floors
    ramp: float  # the most slots over which a step is smoothed

    @cached_property
    def floor_steps(self) -> Ints:
        """The boundaries at which the floor rises, if being below it there costs anything."""
        steps = np.flatnonzero(np.diff(self.floor, prepend=0.0) > 0)
        steps = np.unique(np.maximum(steps, 1))
        return steps[self.price[steps] > 0]

    @cached_property
    def ceiling_steps(self) -> Ints:
        """The last boundary before each rise of the ceiling, and the horizon's end."""
        if self.ceiling[-1] == inf:
            return np.zeros(0, np.int64)
        rises = np.flatnonzero(np.diff(self.ceiling[1:]) > 0) + 1
        return np.append(rises, len(self.ceiling) - 1)

    @cached_property
    def floor_is_steady(self) -> Flags:
        """Where it rises in every slot, so that smoothing changes nothing."""
        return _is_steady(self.floor_steps, np.diff(self.floor, prepend=0.0))

    @cached_property
    def ceiling_is_steady(self) -> Flags:
        """The same for the ceiling."""
        ceiling = np.minimum(self.ceiling, 1e9)
        return _is_steady(self.ceiling_steps, np.diff(ceiling, append=ceiling[-1]))

    @cached_property
    def smooth_floor(self) -> Floats:
        """The floor with a slope in time, which is what pulls a late batch forward."""
        floor = np.where(self.price > 0, self.floor, 0.0)
        last = self.final.boundary.max(initial=0)
        floor[last] = max(floor[last], self.final.level.max(initial=0.0))
        return _ramped(np.maximum.accumulate(floor), self.ramp)

    @cached_property
    def smooth_ceiling(self) -> Floats:
        """The same for the ceiling, which holds an early batch back."""
        if self.ceiling[-1] == inf:
            return self.ceiling
        ceiling = np.append(self.ceiling[1], self.ceiling[1:])
        return -_ramped(-ceiling[::-1], self.ramp)[::-1]


def _is_steady(steps: Ints, rises: Floats) -> Flags:
    is_steady = np.zeros(len(rises), bool)
    if len(rises) > FEW_SLOTS:
        neighbours = steps[:-1][np.diff(steps) == 1]
        is_steady[neighbours + 1] = True
        # A day's order that steady ones follow, as at the start of a look-ahead, is still a step.
        is_steady[neighbours] |= rises[neighbours] < 2 * rises[neighbours + 1]
        if len(steps) and is_steady[steps[0]]:
            is_steady[: steps[0]] = True
        is_steady[-1] = is_steady[-2]
    return is_steady


def _ramped(stairs: Floats, ramp: float) -> Floats:
    """A rising staircase with each step drawn out over the time before it."""
    steps = np.flatnonzero(np.diff(stairs) > 0) + 1
    starts = np.maximum(np.append(0, steps[:-1]), steps - ramp)
    times = np.append(0, np.column_stack([starts, steps]))
    levels = np.append(stairs[0], np.column_stack([stairs[steps - 1], stairs[steps]]))
    return np.asarray(np.interp(np.arange(len(stairs)), times, levels))


class Limits:
    """Everything about the line that stays the same from one sequence to the next."""

    def __init__(self, line: Line, *, is_daily: bool = False) -> None:
        self.is_daily = is_daily  # only its first days will be carried out
        self.line, self.network, hours = line, line.network, line.slot_hours
        self.ramp = max(TUNING.ramp_hours / hours, 1.0)
        keys = product(range(1, line.last + 1), line.products)
        self.tanks = {key: self._depot_tank(key) for key in keys}
        self.stocks = {key: self._source_tank(key) for key in line.supply}
        self.most_draw = [min(s.max_delivery_rate * hours, s.max_delivery) for s in line.stations]
        self.least_draw = [max(s.min_delivery_rate * hours, s.min_delivery) for s in line.stations]
        self.most_flow = [self._most_flow(segment) for segment in self.network.segments]
        self.least_flow = self._least_flows()
        self._set_speeds()
        self.cuts = self._cuts()
        self.is_open = {source: self._open_slots(source) for source in line.sources}

    def _set_speeds(self) -> None:
        line = self.line
        self.top = line.most_slot[0]
        self.slowest = min(line.least_slot[0], self.top)
        if line.has_lowest_rates:
            self.slowest = max(self.slowest, TUNING.slowest * self.top)
        # Valves that only suit the very lowest speed would leave a run no whole number of slots.
        roomy = min(TUNING.headroom * self.slowest, self.top)
        self.gentlest = roomy if line.is_large else self.slowest

    def _depot_tank(self, key: Key) -> Tank:
        line, nothing = self.line, np.zeros(self.line.slots + 1)
        ceiling = line.room.get(key, nothing + inf) if line.takes(*key) else nothing
        if key not in line.accounts:
            return Tank(nothing, nothing, _NO_CLAIMS, ceiling, _NO_CLAIMS, self.ramp)
        account = line.accounts[key]
        floor = (
            np.quantile(account.need, HEDGE, axis=0) if len(account.need) > 1 else account.need[0]
        )
        claims, price = account.claims, account.price.copy()
        price[account.deadline] = 0.0
        last = np.flatnonzero(claims.boundary >= account.deadline)
        last = last[np.argsort(claims.level[last])]
        stride = len(last) // 24 + 1  # many scenarios give many levels
        kept = last[::-stride]
        final = Claims(claims.boundary[kept], claims.level[kept], claims.price[kept] * stride)
        return Tank(floor, price, final, ceiling, claims, self.ramp)

    def _source_tank(self, key: Key) -> Tank:
        claims = self.line.overflows.get(key, _NO_CLAIMS)
        floor, price = np.zeros((2, self.line.slots + 1))
        floor[claims.boundary], price[claims.boundary] = claims.level, claims.price
        return Tank(floor, price, _NO_CLAIMS, self.line.supply[key], claims, self.ramp)

    def _most_flow(self, segment: Segment) -> float:
        transfer = (
            inf if segment.is_diversion else self.line.stations[segment.upstream].max_transfer
        )
        return min(self.line.capacity[segment.number] * self.line.slot_hours, transfer)

    def _least_flows(self) -> list[float]:
        """What a segment must carry if its flow is to go on to the end of its line."""
        least = [0.0] * self.line.last
        for segment in reversed(self.network.segments):
            onward = self.network.onward(segment.downstream)
            beyond = least[onward.number] if onward else self.least_draw[segment.downstream]
            least[segment.number] = max(segment.min_flow * self.line.slot_hours, beyond)
        return least

    def _cuts(self) -> Ints:
        """About one a day, and at due times where there are some near."""
        line = self.line
        length = max(
            min(TUNING.period_hours / line.slot_hours, line.slots / TUNING.least_periods), 1
        )
        even = np.arange(0, line.slots, length)
        dues = np.array(line.cuts(outages=False))
        nearest = dues[np.abs(dues - even[:, None]).argmin(axis=1)]
        cuts = np.where(np.abs(nearest - even) <= length / 2, nearest, even.round())
        return np.unique(np.append(cuts, [0, line.slots])).astype(np.int64)

    def _open_slots(self, source: int) -> Floats:
        """1 where the source can pump through to the end of the main line."""
        line, is_open = self.line, np.ones(self.line.slots)
        main = self.network.along(None)
        stopped = [line.stopped(s.number, "flow") for s in main[source:]]
        stopped += [line.stopped(source, "inject"), line.stopped(main[-1].downstream, "deliver")]
        is_open[list(set().union(*stopped))] = 0.0
        return is_open

    @cached_property
    def fault_price(self) -> float:
        """Of each unit by which a rule is broken. It is above what a unit can save."""
        line = self.line
        worth = [a.backorder_cost + a.late_cost * 24 for a in line.accounts.values()]
        return (12 if line.problem.prorate else 2) * max([10.0, *worth])

    @cached_property
    def unit_price(self) -> float:
        """A typical cost of moving one unit, as the measure of mere preferences."""
        prices = [self.line.pumping_cost(*key) for key in self.line.supply]
        return float(np.mean(prices or [0.0])) or 1e-3 * self.fault_price

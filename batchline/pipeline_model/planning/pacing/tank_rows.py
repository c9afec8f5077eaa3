"""Keeps one tank between its floor and its ceiling, in the volume program.

A tank is lowest when a batch arrives and fullest when it leaves. Against smoothed orders those two
limits have a slope in time, so they move batches far. Against the orders as they are due, rows at
the due times are exact nearby.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from batchline.pipeline_model.planning.pacing.changes import Changes, Terms, Totals, scaled
from batchline.pipeline_model.planning.pacing.course import NOTHING, Visits
from batchline.pipeline_model.planning.pacing.limits import Tank
from batchline.pipeline_model.planning.pacing.parameters import TUNING
from batchline.pipeline_model.problem.accounts import Flags, Floats, Ints

FLOOR, CEILING = 1.0, -1.0
CLEAR = 2e-6  # of every limit, against the solver's tolerance


def _first_time(curve: Floats, levels: Floats) -> Floats:
    """When a rising curve first exceeds each level, in slots, or its end if it never does."""
    after = np.searchsorted(curve, levels, "right").clip(1, len(curve) - 1)
    rise = curve[after] - curve[after - 1]
    share = np.where(levels >= curve[after], 1.0, (levels - curve[after - 1]) / (rise + NOTHING))
    return np.asarray(after - 1 + share.clip(0.0, 1.0))


class TankRows:
    """The rows of one tank."""

    def __init__(self, program: Changes, tank: Tank, visits: Visits, totals: Totals) -> None:
        self.program, self.tank, self.visits, self.totals = program, tank, visits, totals
        self.flowed, self.slots = program.flowed[visits.segment], program.line.slots
        self.boundaries = np.arange(self.slots + 1)
        self.total = visits.curve.at(program.progress)
        self.volume = visits.after - visits.before
        self.opens, self.closes = self._windows()
        self.size = np.maximum(self.closes - self.opens, NOTHING)
        self.is_window = self.size < 0.8 * (visits.tail - visits.front)
        self.share = self.volume / self.size
        self.steady_margin = TUNING.steady_margin_hours / program.line.slot_hours
        self.mean_flow = program.mean_flow[visits.segment]
        self.margin = TUNING.margin * min(program.reach, 4 / program.line.slot_hours)  # in slots

    def _windows(self) -> tuple[Floats, Floats]:
        """The segment's total flow when the valve opens and closes on each batch."""
        visits, flow = self.visits, self.program.course.flow[self.visits.segment]
        opens = flow.at(visits.curve.reaching(visits.before + 100 * NOTHING))
        closes = flow.at(visits.curve.reaching(visits.after - 100 * NOTHING))
        is_whole = (self.volume > 1e-5) & (visits.after <= visits.curve.totals[-1] + 1e-7)
        return np.where(is_whole, opens, visits.front), np.where(is_whole, closes, visits.tail)

    def _terms(
        self, visit: Ints, times: Floats | Ints, taken: ArrayLike, gone: ArrayLike, slope: ArrayLike
    ) -> Terms:
        """The tank's total, with so much of a delivery taken and so much of its window gone by."""
        program, segment = self.program, self.visits.segment
        front, tail = self.visits.front[visit], self.visits.tail[visit]
        place = (self.opens[visit] + self.size[visit] * gone - front) / (tail - front + NOTHING)
        # A window at the lowest rate widens evenly from its middle.
        widens = self.is_window[visit] & (slope == self.share[visit])
        taken, place = np.where(widens, 0.5, taken), np.where(widens, 0.5, place)
        batch = program.tail[segment].within(self.visits.batches[visit], place)
        moved = [*program.flow_at(segment, times), *scaled(batch, -1.0)]
        return [*self.totals.within(visit, taken), *scaled(moved, slope)]

    def _require(self, side: float, terms: Terms, slack: Floats, price: ArrayLike) -> None:
        self.program.at_least(scaled(terms, side), -slack, price)

    def total_at(self, times: Ints) -> Terms:
        """The change in the tank's total at some boundaries."""
        visit, taken, gone = self._where(times)
        under_way = (gone > 0) & (gone < 1)
        return self._terms(visit, times, taken, gone, self.share[visit] * under_way)

    def _where(self, times: Ints) -> tuple[Ints, Floats, Floats]:
        """The latest batch to have arrived, and how much of it is taken and gone by."""
        visits, flowed = self.visits, self.flowed[times]
        visit = np.maximum(np.searchsorted(self.opens, flowed - NOTHING) - 1, 0)
        gone = ((flowed - self.opens[visit]) / self.size[visit]).clip(0.0, 1.0)
        taken = (self.total[times] - visits.before[visit]) / np.maximum(self.volume[visit], NOTHING)
        return visit, np.where(self.volume[visit] > 10 * NOTHING, taken.clip(0, 1), gone), gone

    def add(self, *, exact: bool) -> None:
        """With `exact`, only steady orders are smoothed."""
        tank = self.tank
        # A branch stands with a batch half delivered, so its tanks also turn in mid-batch.
        by_step = exact or self.program.network.segments[self.visits.segment].line is not None
        for boundary in np.unique(tank.final.boundary):  # with settling, backorders count sooner
            own = tank.final.boundary == boundary
            self._add_exact(
                FLOOR, tank.final.boundary[own], tank.final.level[own], tank.final.price[own]
            )
        if tank.smooth_floor[-1] > 0:
            self._add_floor(exact, by_step)
        if len(tank.ceiling_steps):
            self._add_ceiling(exact, by_step)

    def _add_floor(self, exact: bool, by_step: bool) -> None:
        tank, end = self.tank, np.array([self.slots])
        self._add_smooth_floor(exact)
        if not len(tank.final.level):  # a source's tank fills on after its last run
            self._add_exact(FLOOR, end, tank.floor[end], tank.price[end] * tank.ramp / 2)
        if by_step:
            steps = self._critical(tank.floor_steps, tank.floor_is_steady, self.total - tank.floor)
            price = np.add.reduceat(tank.price, steps) if len(steps) else np.zeros(0)
            price = np.where(tank.floor_is_steady[steps], 2 * tank.price[steps], price)
            self._add_exact(FLOOR, steps, tank.floor[steps], price)

    def _add_ceiling(self, exact: bool, by_step: bool) -> None:
        tank, room = self.tank, self.tank.ceiling - self.total
        self._add_smooth_ceiling(exact)
        steps = self._critical(tank.ceiling_steps[:-1], tank.ceiling_is_steady, room)
        steps = np.append(steps if by_step else self._in_long_deliveries(steps), self.slots)
        prices = np.full(len(steps), self.program.limits.fault_price)
        self._add_exact(CEILING, steps, tank.ceiling[steps], prices)

    def _in_long_deliveries(self, steps: Ints) -> Ints:
        """Over days the pump changes pace, so a tank can be fullest before the batch leaves."""
        visit, _, gone = self._where(steps)
        opens, closes = (_first_time(self.flowed, at - NOTHING) for at in (self.opens, self.closes))
        return steps[(gone > 0) & (gone < 1) & ((closes - opens)[visit] > 2 * self.tank.ramp)]

    def _critical(self, steps: Ints, is_steady: Flags, slack: Floats) -> Ints:
        """Of steady steps, only those at which a delivery under way is nearest to the limit."""
        _, _, gone = self._where(steps)
        is_least = (slack <= np.roll(slack, 1)) & (slack < np.roll(slack, -1))
        return steps[~is_steady[steps] | (is_least[steps] & (gone > 0) & (gone < 1))]

    def _add_exact(self, side: float, times: Ints, levels: Floats, prices: Floats) -> None:
        if not len(times):
            return
        visits, flowed = self.visits, self.flowed[times]
        visit, taken, gone = self._where(times)
        slack = side * (self.total[times] - levels) - CLEAR * (levels > 0)
        under_way = (gone > 0) & (gone < 1)
        # Between two batches, one of them can mend a broken limit and the other can break it.
        coming = np.minimum(visit + (gone > 0), len(visits.batches) - 1)
        to_come, has_left = self.opens[coming] - flowed, flowed - self.closes[visit]
        mender, breaker = (coming, visit) if side == FLOOR else (visit, coming)
        to_mend, to_break = (to_come, has_left) if side == FLOOR else (has_left, to_come)
        exists = {FLOOR: (to_come >= -NOTHING), CEILING: gone > 0}
        missing = np.maximum(-slack, 0.0)
        mending = (missing > 10 * CLEAR) & ~under_way & exists[side]
        share = np.maximum(self.share[mender], 0.02)
        slope = np.where(mending, missing / (np.abs(to_mend) + missing / share + NOTHING), 0.0)
        slope = np.where(under_way, self.share[visit], slope)
        edge = float(side == CEILING)
        chosen = np.where(mending, mender, visit)
        taken, gone = (np.where(mending, edge, part) for part in (taken, gone))
        # Of the limits between two batches, only the tightest can come to bind.
        gap = np.where(under_way, -1, coming + ~exists[FLOOR])
        is_last, is_first = np.diff(gap, append=-2) != 0, np.diff(gap, prepend=-2) != 0
        tightest, nearest = (is_last, is_first) if side == FLOOR else (is_first, is_last)
        kept = under_way | tightest | (missing > 0) | (times == times[-1])
        margin = self.margin * self.mean_flow
        terms = self._terms(chosen[kept], times[kept], taken[kept], gone[kept], slope[kept])
        self._require(side, terms, (slack - slope * margin)[kept], prices[kept])

        guards = np.flatnonzero(nearest & ~under_way & exists[-side] & (slack >= 0))
        breaker, slope = breaker[guards], self.share[breaker[guards]]
        terms = self._terms(breaker, times[guards], 1 - edge, 1 - edge, slope)
        self._require(
            side, terms, slack[guards] + slope * (to_break[guards] - margin), prices[guards]
        )

    def _slope(self, curve: Floats, times: Floats) -> Floats:
        """How far a smoothed limit moves for each unit that flows by."""
        half = self.tank.ramp / 2
        around = (times - half).clip(0, self.slots), (times + half).clip(0, self.slots)
        rise, flow = (
            np.interp(around[1], self.boundaries, c) - np.interp(around[0], self.boundaries, c)
            for c in (curve, self.flowed)
        )
        return np.asarray(rise / np.maximum(flow, 0.5 * self.mean_flow * (around[1] - around[0])))

    def _add_smooth_floor(self, exact: bool) -> None:
        tank, visits = self.tank, self.visits
        lead = (
            np.where(tank.floor_is_steady, self.steady_margin, -TUNING.optimism * tank.ramp)
            + self.margin
        )
        floor = np.maximum.accumulate(
            np.interp(self.boundaries + lead, self.boundaries, tank.smooth_floor)
        )
        runs_out = _first_time(floor, visits.before)
        arrives = _first_time(self.flowed, self.opens)
        times = np.minimum(arrives, runs_out)
        wanted = (times < self.slots) & (self.opens > 0)
        if exact:
            wanted &= tank.floor_is_steady[np.ceil(runs_out).astype(np.int64)]
        visit, times = np.flatnonzero(wanted), times[wanted]
        slack = visits.before[visit] - np.interp(arrives[visit], self.boundaries, floor)
        late = self.opens[visit] - np.interp(times, self.boundaries, self.flowed)
        # A late batch misses no more than the floor, however far past the horizon it would come.
        slope = np.where(
            late > 0.5 * tank.ramp * self.mean_flow,
            np.maximum(-slack, 0.0) / np.maximum(late, NOTHING),
            self._slope(floor, times),
        )
        price = tank.price.max() * tank.ramp / 2 or 0.1 * tank.final.price.sum()
        self._require(FLOOR, self._terms(visit, times, 0.0, 0.0, slope), slack, price)

    def _add_smooth_ceiling(self, exact: bool) -> None:
        tank, visits = self.tank, self.visits
        lead = (
            np.where(tank.ceiling_is_steady, -self.steady_margin, TUNING.optimism * tank.ramp)
            - self.margin
        )
        ceiling = np.maximum.accumulate(
            np.interp(self.boundaries + lead, self.boundaries, tank.smooth_ceiling)
        )
        leaves = _first_time(self.flowed, self.closes - NOTHING)
        times = np.maximum(leaves, _first_time(ceiling, visits.after - NOTHING))
        wanted = leaves < self.slots
        if exact:
            wanted &= tank.ceiling_is_steady[leaves.astype(np.int64)]
        visit, times = np.flatnonzero(wanted), times[wanted]
        slope = self._slope(ceiling, times) * (times < self.slots)
        early = np.interp(times, self.boundaries, self.flowed) - self.closes[visit]
        slack = np.interp(times, self.boundaries, ceiling) - visits.after[visit] - slope * early
        price = self.program.limits.fault_price / (1 if exact else 3)
        self._require(CEILING, self._terms(visit, times, 1.0, 1.0, slope), slack, price)

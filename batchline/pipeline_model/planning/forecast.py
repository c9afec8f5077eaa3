"""What each tank needs, restated in the time at which product leaves the origin.

Given a guess at the flows, product that leaves the origin at some time reaches each station at a
known later time. Shifting each tank's need back by that delay puts all tanks on one clock.
"""

from __future__ import annotations

from math import ceil, inf
from typing import NamedTuple

import numpy as np

from batchline.pipeline_model.arrays import Flags, Floats, Ints
from batchline.pipeline_model.indexed.accounts import Account
from batchline.pipeline_model.planning.dispatch.layout import LineLayout
from batchline.pipeline_model.planning.dispatch.limits import NONE

RAMP_HOURS = 24.0  # an order is spread over at most so long before it is due
END_RAMP = 1.5  # an end stock is built up at so many times the rate of the orders
SIGHT_HOURS = 240.0  # how far ahead the sharing counts on a mid-line source's runs
SLOWEST = 0.02  # of its top rate: no segment is forecast to flow less on average
MIN_SURPLUS_WEIGHT = 0.05  # of a depot that lifts nothing, where the busiest has 1


class Forecast(NamedTuple):
    """A *time* here is a row of `arrival`. Row 0 is before all need, and rows are a slot apart."""

    need: Floats  # by product, time and depot: what must have been delivered when it gets there
    room: Floats  # the same, for the most that may have been
    arrival: Floats  # by time and station, in slots
    departure: Ints  # by slot and station: the time of what arrives then
    start: int  # the time of hour 0 at the origin
    sight: int  # in slots
    flow: Floats  # by segment: its mean volume in a slot
    max_flow: Floats  # the most
    draw: Floats  # the same for each depot
    lifting: Floats  # by depot: its weight in a surplus
    dead_volume: Floats  # by segment: its volume if it carries one product, which never comes out
    min_lot: Floats  # by segment and product: the least that the valves from there on can handle


def _ramped(total: Floats, slots: int) -> Floats:
    """Spread each step of a running total over the slots before it, back to the step before."""
    steps = np.flatnonzero(np.diff(total) > 0) + 1
    starts = np.maximum(steps - slots, np.append(0, steps[:-1]))
    points = np.unique([0, *starts, *steps, len(total) - 1])
    return np.asarray(np.interp(np.arange(len(total)), points, total[points]))


def _need_of(account: Account, ramp: int) -> Floats:
    """Return a smooth floor under what a depot must have received by each slot boundary.

    Batches are shared out by what is nominated, so that a tolerance is used only where it helps.
    """
    need = _ramped(account.aims.wanted.mean(axis=0) + account.tolerance, ramp)
    end = account.problem.horizon_slots
    if account.end_need is not None:
        due = _ramped(account.due.mean(axis=0), ramp)
        at_end = account.end_need.mean()
        need = np.maximum(need, at_end - END_RAMP * (due[end] - due).clip(0.0))
    return need


class Forecaster:
    """Makes forecasts for one line. Its own arrays go by slot boundary, depot and product."""

    def __init__(self, layout: LineLayout) -> None:
        line = layout.line
        limits = layout.limits
        self.layout = layout
        self.slots = line.slots
        self.segments = limits.segments
        self.room = np.concatenate([layout.usable_room[:1], layout.usable_room])
        self.need = np.zeros_like(self.room)
        self.lifted = np.zeros_like(self.room)
        ramp = ceil(RAMP_HOURS / line.slot_hours)
        for (station, name), account in line.accounts.items():
            if line.takes(station, name):
                where = slice(None), layout.depot_of[station], layout.product_of[name]
                self.need[where] = _need_of(account, ramp)
                self.lifted[where] = _ramped(account.due.mean(axis=0), ramp)
        self.max_flow = limits.max_flow.max(axis=0) * line.slot_hours
        is_wanted = self.beyond(np.isfinite(self.room[0]) | (self.need[-1] > 0)) > 0
        is_stub = (is_wanted.sum(axis=1) <= 1) & [bool(pipe.line) for pipe in layout.pipes]
        self.dead_volume = is_stub * np.array([pipe.volume for pipe in layout.pipes])

    def beyond(self, by_depot: Floats | Flags) -> Floats:
        """Return, for each segment, the sum over the depots that are fed through it."""
        sums = [
            by_depot[n : segment.subtree_end].sum(axis=0) for n, segment in enumerate(self.segments)
        ]
        return np.array(sums, float)

    def _min_lots(self) -> Floats:
        """Return the least of a batch that should go into each segment, if any does.

        That is enough for rule 9's minimums along its line, and for some depot's smallest parcel.
        """
        limits = self.layout.limits
        in_a_slot = np.array([segment.min_slot_volume for segment in self.segments])
        parcel = np.where(self.room[0] > -inf, limits.min_parcel, inf)
        for index in reversed(range(1, len(in_a_slot))):
            segment = self.segments[index]
            parcel[segment.feeder] = np.minimum(parcel[segment.feeder], parcel[index])
            if not segment.is_branch:
                min_transfer = limits.valves[segment.inlet_valve].min_slot_volume
                in_a_slot[index] = max(in_a_slot[index], min_transfer)
                in_a_slot[segment.feeder] = max(in_a_slot[segment.feeder], in_a_slot[index])
        smallest: Floats = np.maximum(in_a_slot[:, None], np.where(limits.is_taken, parcel, 0.0))
        return smallest

    def _arrivals(self, flows: Floats, mean: Floats) -> tuple[Floats, int]:
        """Return when what leaves at each time reaches each station, and the row of hour 0."""
        volumes = np.array([pipe.volume for pipe in self.layout.pipes]) - self.dead_volume
        delays = np.zeros(len(volumes))
        for index, segment in enumerate(self.segments):
            delays[index] = volumes[index] / mean[index]
            delays[index] += 0.0 if segment.feeder == NONE else delays[segment.feeder]
        start = ceil(min(delays.max(), 2 * self.slots)) + 1
        far = 10 * (self.slots + start + delays.max())
        boundaries = np.concatenate([[-far], np.arange(self.slots + 1), [self.slots + far]])
        times = np.arange(-start, self.slots + 1.0)
        arrival = np.zeros((len(times), len(volumes)))
        for index, segment in enumerate(self.segments):
            steady = np.maximum.accumulate(flows[index]) + 1e-6 * mean[index] * boundaries[1:-1]
            flow = np.concatenate([[-far * mean[index]], steady, [steady[-1] + far * mean[index]]])
            entering = times if segment.feeder == NONE else arrival[:, segment.feeder]
            entered = np.interp(entering, boundaries, flow)
            arrival[:, index] = np.interp(entered + volumes[index], flow, boundaries)
        return arrival, start

    def _on_arrival(self, totals: Floats, arrival: Floats) -> Floats:
        """Return running totals by product, time and depot, between their slot boundaries."""
        moment = arrival.clip(0, self.slots)
        before = np.minimum(moment.astype(int), self.slots - 1)
        depots = np.arange(arrival.shape[1])
        part = (moment - before)[:, :, None]
        between = totals[before, depots] * (1 - part) + totals[before + 1, depots] * part
        return np.ascontiguousarray(between.transpose(2, 0, 1))

    def _need_and_room(self, arrival: Floats) -> tuple[Floats, Floats]:
        need = self._on_arrival(self.need, arrival)
        need[:, 0] = -inf
        slot = arrival.clip(0, self.slots - 1).astype(int)
        room = self.layout.usable_room[slot, np.arange(arrival.shape[1])].transpose(2, 0, 1)
        room = np.where((arrival > self.slots) & (room > -inf), inf, room)
        return need, np.ascontiguousarray(room)

    def refreshed(self, other: Forecast) -> Forecast:
        """Return the forecast for the flows of one that was made for other orders."""
        need, room = self._need_and_room(other.arrival)
        return other._replace(need=need, room=room)

    def forecast(self, flows: Floats) -> Forecast:
        """Return the forecast for a guess at the flows, by segment and slot boundary."""
        limits = self.layout.limits
        mean = np.maximum(flows[:, -1] / self.slots, SLOWEST * self.max_flow.clip(1e-6, 100.0))
        arrival, start = self._arrivals(flows, mean)
        need, room = self._need_and_room(arrival)
        departure = [np.searchsorted(times, np.arange(self.slots)) for times in arrival.T]
        lifted = self.lifted[-1].sum(axis=1)
        return Forecast(
            need=need,
            room=room,
            arrival=arrival,
            departure=np.column_stack(departure).clip(0, len(arrival) - 1),
            start=start,
            sight=ceil(SIGHT_HOURS / limits.slot_hours),
            flow=mean,
            max_flow=self.max_flow,
            draw=limits.max_draw.max(axis=(0, 2)) * limits.slot_hours,
            lifting=MIN_SURPLUS_WEIGHT + lifted / max(lifted.max(), 1e-9),
            dead_volume=self.dead_volume,
            min_lot=self._min_lots(),
        )

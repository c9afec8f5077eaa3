"""The rows that keep each tank between its need and its room.

A tank is lowest as a delivery begins, and highest as it ends. How low and how high depends on the
delivery's delay. That is worked out from the record for a few delays, and joined by straight
lines on the safe side.
"""

from __future__ import annotations

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.indexed.account_aims import INNER_SHARE
from batchline.pipeline_model.indexed.penalties import Penalties
from batchline.pipeline_model.planning.dispatch.limits import EPSILON, NONE
from batchline.pipeline_model.planning.volumes.record import LotPassage
from batchline.pipeline_model.planning.volumes.transport import Terms, Transport, scaled

DELAYS = np.array([0.0, 0.33, 0.67, 1.0, -0.5, -1.0])  # as shares of the radius
MARGIN = 0.1  # of the radius: each delivery should be able to come so much later, or sooner
LEAST_LATE_HOURS = 6.0  # a tank that runs dry is taken to stay so for this long
OVERFILL_PRICE = 20.0  # times the cost of pumping, for each unit that does not fit


class Margin(NamedTuple):
    """More slack that a delivery should have, as the model is only nearly right."""

    hours: float
    price: float  # times the cost of pumping, for each unit of it that is given up


USUAL_MARGIN = Margin(1.5, 0.5)
END_MARGIN = Margin(10.0, 2.0)  # for the room at a line's end, where a full tank stops the line


class TankRows:
    """The rows for one product at one depot."""

    def __init__(self, transport: Transport, number: int, product: int, unit_price: float) -> None:
        self.transport = transport
        self.program = transport.program
        self.record = record = transport.record
        self.number = number
        self.unit_price = unit_price
        self.radius = transport.radius[number]
        self.moved = record.moved[record.step_at, number]  # by slot boundary
        self.room = np.append(inf, record.layout.usable_room[:, number, product])
        self.high_margin = record.layout.high_margins[number, product]
        self.is_end = record.segments[number].onward_valve == NONE
        self.indices = [
            index
            for index, passage in enumerate(record.passages[number])
            if passage.product == product and transport.shares[number][index][0] != transport.zero
        ]
        self.totals = [transport.zero]  # the change in what it has received, before each passage
        self.received = [0.0]
        for index in self.indices:
            total = self.program.column(0.0, -inf, inf)
            share = transport.shares[number][index][0]
            transport.equate([(total, 1.0), (self.totals[-1], -1.0), (share, -1.0)])
            self.totals.append(total)
            self.received.append(self.received[-1] + record.passages[number][index].received)
        if self.indices:
            self.program.cost[self.totals[-1]] = -record.limits.credit[number, product]

    def _drawn(self, passage: LotPassage, boundaries: slice, delays: Floats) -> Floats:
        """Return what the depot has of a lot, by delay and slot boundary."""
        steps = slice(passage.first, passage.end + 1)
        received = self.record.received[steps, self.number]
        moved = self.moved[boundaries] - delays[:, None]
        return np.asarray(
            np.interp(moved, self.record.moved[steps, self.number], received) - received[0]
        )

    def _around(self, passage: LotPassage) -> slice:
        """Return the slot boundaries at which a delay can change what the depot has of a lot."""
        start, end = self.record.moved[[passage.first, passage.end], self.number]
        first = np.searchsorted(self.moved, start - self.radius, "right") - 1
        return slice(max(int(first), 0), int(np.searchsorted(self.moved, end + self.radius)) + 1)

    def _require(
        self,
        terms: Terms,
        lacking: Floats,
        first: int,
        delay: Callable[[int], Terms],
        price: float,
        margin: Margin,
        min_spare: float,
    ) -> None:
        """Require terms to make up for what is lacking, which goes by delay and slot boundary.

        They should also leave something to spare, but that can be given up at a low price.
        """
        worst = lacking.max(axis=1)
        if worst.max() == -inf:
            return
        slopes = (worst[1:] - worst[0]) / (DELAYS[1:] * self.radius)
        later = int(slopes[:3].argmax())
        slope_later = slopes[later]
        slope_sooner = min(slopes[3:].min(), slope_later)
        shift = MARGIN * self.radius + margin.hours * self.transport.flow[self.number]
        spare = max(shift * slope_sooner, min_spare)
        slack = [(self.program.column(price), 1.0)]
        if spare > 0:
            cheap = min(margin.price * self.unit_price, price)
            slack.append((self.program.column(cheap, 0.0, spare), 1.0))
        lines = {round(slope_later, 9): later + 1} | {round(slope_sooner, 9): 0}
        for slope, row in lines.items():
            delayed = scaled(delay(first + int(lacking[row].argmax())), -slope) if slope else []
            self.program.row((), *terms, *slack, *delayed, lower=worst[0] + spare)

    def add_need(self, penalties: Penalties, deadline: int, min_spare: float = 0.0) -> None:
        """Add the rows that price what is late, and what is short at the end."""
        is_late = penalties.boundary < deadline
        need = np.full(deadline, -inf)
        np.maximum.at(need, penalties.boundary[is_late], penalties.level[is_late])
        need = np.maximum.accumulate(need)
        slot_price = np.bincount(penalties.boundary[is_late], penalties.price[is_late]).max(
            initial=0.0
        )
        since = 0  # the first boundary that no row covers yet
        for order in range(len(self.indices) if slot_price else 0):
            since = self._add_low_point(order, need, since, slot_price, min_spare)
        slots_missed = (need[since:] > self.received[-1] + EPSILON).sum()
        for claim in np.flatnonzero(penalties.boundary >= deadline - 1):
            price = penalties.price[claim] * (max(slots_missed, 1) if is_late[claim] else 1)
            self.add_penalty(int(penalties.boundary[claim]), penalties.level[claim], price)

    def _add_low_point(
        self, order: int, need: Floats, since: int, slot_price: float, min_spare: float
    ) -> int:
        """Add the row for the time before one delivery. Return the boundary that it reaches."""
        passage = self.record.passages[self.number][self.indices[order]]
        around = self._around(passage)
        around = slice(around.start, min(around.stop, len(need)))
        if passage.received <= EPSILON or around.start >= len(need):
            return since
        before = self.received[order]
        drawn = self._drawn(passage, around, DELAYS * self.radius)
        lacking = need[around] - before - drawn
        # What is lacking once all of the delivery is in belongs to the row for the next.
        is_in = drawn >= passage.received - EPSILON
        lacking[is_in & is_in[0] & (need[around] > self.received[order + 1])] = -inf
        lacking = np.maximum(lacking, need[around.start] - before - drawn[:, :1])
        if lacking.max() == -inf:
            return since
        slots_missed = (need[since : around.start] > before + EPSILON).sum() + (
            lacking[0] > EPSILON
        ).sum()
        self._require(
            [(self.totals[order], 1.0)],
            lacking.clip(-before - 2 * self.radius),
            around.start,
            lambda boundary: self.transport.delay(self.number, passage.place, boundary),
            slot_price * max(slots_missed, LEAST_LATE_HOURS / self.record.limits.slot_hours, 1),
            USUAL_MARGIN,
            min_spare,
        )
        return int(around.stop)

    def add_penalty(self, boundary: int, level: float, price: float) -> None:
        """Add the row that prices what has been received by one boundary."""
        record = self.record
        index = record.passage_at(self.number, boundary)
        order = int(np.searchsorted(self.indices, index))
        terms = [(self.totals[order], 1.0)]
        received = self.received[order]
        if index in self.indices[order : order + 1]:
            terms += self.transport.partial(self.number, index, 0, boundary)
            first = record.passages[self.number][index].first
            so_far = record.received[:, self.number]
            received += so_far[record.step_at[boundary]] - so_far[first]
        self.program.row([self.program.column(price)], *terms, lower=level - received)

    def add_room(self) -> None:
        """Add the rows that keep each delivery within the tank's room."""
        for order in range(len(self.indices) if self.room[-1] < inf else 0):
            self._add_high_point(order)

    def _add_high_point(self, order: int) -> None:
        index = self.indices[order]
        passage = self.record.passages[self.number][index]
        around = self._around(passage)
        delays = -DELAYS * self.radius  # a delivery that comes sooner has less room
        if passage.received > EPSILON:
            done = self._drawn(passage, around, delays) / passage.received
            is_drawing = np.diff(done, prepend=0.0, axis=1) > 0
        else:
            start = self.record.moved[passage.first, self.number]
            done = ((self.moved[around] - delays[:, None] - start) / passage.volume).clip(0, 1)
            is_drawing = done > 0
        over = self.received[order] + done * passage.received - self.room[around]
        over = np.where(is_drawing | (done == done.max(axis=1, keepdims=True)), over, -inf)
        if over[0].max() == -inf:
            return
        part = max(float(done[0, over[0].argmax()]), 0.5)  # of the delivery, at its tightest
        size = scaled(self.transport.size(self.number, index), part)
        self._require(
            [(self.totals[order], part - 1), (self.totals[order + 1], -part)],
            over.clip(over[0].max() - 2 * self.radius),
            around.start,
            lambda at: scaled([*self.transport.delay(self.number, passage.place, at), *size], -1.0),
            OVERFILL_PRICE * self.unit_price,
            END_MARGIN if self.is_end else USUAL_MARGIN,
            (1 - INNER_SHARE) * self.high_margin,
        )
        at_most = self.room[min(around.stop, len(self.room)) - 1] - self.received[order + 1]
        self.program.upper[self.totals[order + 1]] = max(at_most, 0.0)

"""A first guess at how the line will flow, from the orders alone."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from batchline.pipeline_model.planning.pacing.limits import Limits
from batchline.pipeline_model.problem.accounts import Floats
from batchline.pipeline_model.problem.line import Key, Line


@dataclass(frozen=True, eq=False)
class Forecast:
    """Running totals at each slot boundary."""

    limits: Limits
    received: dict[Key, Floats]  # by depot and product
    topped_up: dict[Key, Floats]  # by mid-line source and product

    @cached_property
    def flows(self) -> Floats:
        """By segment."""
        line = self.limits.line
        flows = np.zeros((line.last, line.slots + 1))
        for sign, totals in ((1.0, self.received), (-1.0, self.topped_up)):
            for (station, _), total in totals.items():
                flows[[segment.number for segment in line.network.path_to(station)]] += sign * total
        return np.maximum.accumulate(flows + 1e-9 * np.arange(line.slots + 1), axis=1)

    @property
    def progress(self) -> Floats:
        """What all sources pump."""
        return np.asarray(self.flows[0] + sum(self.topped_up.values()))

    def arrivals(self, pumped: Floats) -> Floats:
        """When the product at each mark of the origin's stream reaches each station, in slots.

        A mark below 0 lies in the line fill, so many units of origin flow before the start.
        """
        line = self.limits.line
        far = 10.0 * line.slots
        boundaries = np.concatenate([[-far], np.arange(line.slots + 1), [line.slots + far]])
        mean = np.maximum(self.flows[:, -1:] / line.slots, 1e-3 * self.limits.top)
        flows = np.hstack([-far * mean, self.flows, self.flows[:, -1:] + far * mean])
        times = [np.interp(pumped, flows[0], boundaries)]
        for segment, flow in zip(line.network.segments, flows, strict=True):
            entered = np.interp(times[segment.upstream], boundaries, flow)
            # Where one product pushes the same product out, it is there at once.
            wanted = {p for n, p in self.received if n in line.network.beyond(segment)}
            volume = segment.volume if segment.line is None or len(wanted) > 1 else 0.0
            times.append(np.interp(entered + volume, flow, boundaries))
        return np.array(times)


def _steady_need(limits: Limits, key: Key, surplus: float) -> Floats:
    """Deliveries that follow the orders, and move the stock to where it may end only late."""
    line, account, tank = limits.line, limits.line.accounts[key], limits.tanks[key]
    due, boundaries = account.due.mean(axis=0), np.arange(line.slots + 1)
    due = due - due[0]  # that much has been lifted already, or else is part of the floor
    steps = np.flatnonzero(np.diff(due) > 0) + 1
    drawn = np.interp(boundaries, np.append(0, steps), np.append(0.0, due[steps]))
    end = min(max(tank.smooth_floor[-1], 0.0), tank.ceiling[-1]) * (1 + surplus)
    spare = drawn[-1] - end
    if drawn[-1] <= 0:
        return np.asarray(end * boundaries / line.slots)
    if spare <= 0:
        return np.asarray(drawn * end / drawn[-1])
    within = min(2.5 * spare, drawn[-1])
    return np.asarray(drawn - spare * np.clip((drawn - drawn[-1]) / within + 1, 0.0, 1.0))


def _topped_up(line: Line, received: dict[Key, Floats]) -> dict[Key, Floats]:
    """A mid-line source adds what only it has, and most of what it pumps for less."""
    found: dict[Key, Floats] = {}
    for source, product in sorted(line.supply, reverse=True):
        key, origin = (source, product), (0, product)
        is_shared = origin in line.supply
        if is_shared and line.pumping_cost(*key) >= line.pumping_cost(*origin):
            continue
        share, of_stock = (0.8, 0.95) if is_shared else (1.0, 1.0)
        beyond = line.network.beyond(line.network.segments[source])
        wanted = share * sum(received.get((depot, product), 0.0) for depot in beyond)
        wanted -= sum(found.get((other, product), 0.0) for other in line.sources)
        found[key] = np.maximum.accumulate(np.clip(wanted, 0.0, of_stock * line.supply[key]))
    return found


def _times(totals: dict[Key, Floats], share: float) -> dict[Key, Floats]:
    return {key: total * share for key, total in totals.items()}


def forecast(limits: Limits, surplus: float) -> Forecast:
    """`surplus` is the share by which deliveries exceed the least that would do.

    A line that is overbooked, or short of supply, serves every tank the same share.
    """
    line = limits.line
    received = {
        key: _steady_need(limits, key, surplus) for key in line.accounts if line.takes(*key)
    }
    guess = Forecast(limits, received, _topped_up(line, received))
    if 0 < line.stock(0) < guess.flows[0, -1]:
        lacking = (guess.flows[0, -1] - line.stock(0)) / sum(v[-1] for v in received.values())
        guess = replace(guess, received=_times(received, 1 - lacking))
    share = min(0.98 * limits.top * limits.is_open[0].sum() / guess.progress[-1], 1.0)
    return Forecast(limits, _times(guess.received, share), _times(guess.topped_up, share))

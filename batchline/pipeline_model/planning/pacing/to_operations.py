"""A timed course to operations."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from batchline.pipeline_model.planning.pacing.clock import Timing
from batchline.pipeline_model.planning.pacing.course import NOTHING, Curve, merged
from batchline.pipeline_model.problem.accounts import Floats, Ints
from batchline.pipeline_model.problem.operations import Operation, in_order


def _durations(lengths: Floats, least: Floats, most: Floats) -> Floats:
    """Shares of one slot, at the most even speed that each piece's limits allow."""
    if not least.max() <= lengths.sum() <= most.min():
        paces = np.unique(np.concatenate([1 / most, 1 / least]))
        slots = np.clip(paces[:, None], 1 / most, 1 / least) @ lengths
        lengths = lengths * np.clip(np.interp(1.0, slots, paces), 1 / most, 1 / least)
    return np.asarray(lengths / lengths.sum())


class _Pieces:
    """The time that the line runs, cut wherever any rate changes."""

    def __init__(self, timing: Timing) -> None:
        speeds, progress = timing.speeds, timing.progress
        self.marks = merged(speeds.marks[speeds.marks < progress[-1]], progress)
        lengths = np.diff(self.marks)
        self.middles = self.marks[:-1] + lengths / 2
        piece = np.searchsorted(speeds.marks[1:-1], self.middles)
        firsts = np.searchsorted(self.middles, progress)
        self.start, self.end = np.zeros((2, len(lengths)))
        for slot in np.flatnonzero(np.diff(firsts)):
            own = slice(firsts[slot], firsts[slot + 1])
            shares = _durations(lengths[own], speeds.least[piece[own]], speeds.most[piece[own]])
            times = slot + np.concatenate([[0.0], np.cumsum(shares[:-1]), [1.0]])
            hours = (times * speeds.line.slot_hours).round(11)
            self.start[own], self.end[own] = hours[:-1], hours[1:]

    def steady(self, curve: Curve, batch: Ints) -> Iterator[tuple[float, float, int, float]]:
        """Start, end, batch and volume of each time in which the curve rises at one rate."""
        volumes, hours = np.diff(curve.at(self.marks)), self.end - self.start
        moving = np.flatnonzero((volumes > 1e-7 * np.diff(self.marks)) & (hours > 0))
        moving = moving[volumes[moving] > NOTHING]
        if not len(moving):
            return
        rates, batch = volumes[moving] / hours[moving], batch[moving]
        start, end = self.start[moving], self.end[moving]
        # On a very short piece the rate is mostly rounding.
        noise = 1e-7 * rates[1:] + 1e-9 / np.minimum(hours[moving][1:], hours[moving][:-1])
        is_new = (np.abs(np.diff(rates)) > noise) | (np.diff(batch) != 0)
        firsts = np.flatnonzero(np.append(True, is_new | (start[1:] > end[:-1] + 1e-7)))
        lasts = np.append(firsts[1:], len(moving)) - 1
        totals = np.add.reduceat(volumes[moving], firsts)
        columns = start[firsts], end[lasts], batch[firsts], totals
        yield from zip(*(column.tolist() for column in columns), strict=True)


def to_operations(timing: Timing) -> tuple[Operation, ...]:
    """New batches get stand-in names."""
    course, line = timing.course, timing.speeds.line
    if timing.progress[-1] <= NOTHING:
        return ()
    pieces, batches = _Pieces(timing), course.allocation.routes.batches
    pumped = course.runs.batch[np.searchsorted(course.runs.ends[:-1], pieces.middles)]
    work: list[tuple[int, str, str | None, Curve, Ints]]
    work = [(source, "inject", None, curve, pumped) for source, curve in course.injected.items()]
    for inlet in line.network.segments:
        station, arrived = inlet.downstream, course.flow[inlet.number].at(pieces.middles)
        arriving = np.searchsorted(course.tails[:-1, inlet.number], arrived)
        work.append((station, "deliver", None, course.taken[station], arriving))
        work += [
            (station, "divert", outlet.line, course.flow[outlet.number], arriving)
            for outlet in line.network.outlets(station)
            if outlet.is_diversion
        ]
    return in_order(
        Operation(
            start,
            end,
            line.stations[station].name,
            action,
            batches[n].name(n),
            batches[n].product,
            volume,
            branch,
        )
        for station, action, branch, curve, batch in work
        for start, end, n, volume in pieces.steady(curve, batch)
    )

"""Chooses when, within each passing batch, one valve is open and how far.

A valve takes a constant share of the progress, so it runs at a steady rate while the pump does.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from batchline.pipeline_model.planning.pacing.course import NOTHING, merged
from batchline.pipeline_model.problem.accounts import Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class Stream:
    """What flows into a station and is not yet taken, in pieces between progress marks."""

    marks: Floats
    share: Floats  # volume per unit of progress
    visit: Ints  # which of the inlet's batches
    clean: Flags  # not transmix

    @property
    def lengths(self) -> Floats:
        """In progress."""
        return np.diff(self.marks)

    def split(self, marks: Floats) -> Stream:
        """The same stream with more marks."""
        finer = merged(self.marks, marks.clip(self.marks[0], self.marks[-1]))
        piece = np.searchsorted(self.marks, (finer[1:] + finer[:-1]) / 2) - 1
        return Stream(finer, self.share[piece], self.visit[piece], self.clean[piece])


@dataclass(frozen=True, eq=False)
class Valve:
    """Shares of the progress. The arrays go by the inlet's batches."""

    volume: Floats
    least: float
    most: float  # with the pump at its fastest
    utmost: float  # with the pump at its slowest
    must_pass: Floats  # to keep the next segment at its lowest flow
    may_pass: float
    closed: Floats  # pairs of progress marks between which an outage shuts it


def _level(low: Floats, high: Floats, lengths: Floats, volume: float) -> float:
    """The level which, kept between the two bounds in each piece, takes the volume."""
    levels = np.unique(np.concatenate([low, high]))
    return float(np.interp(volume, np.clip(levels[:, None], low, high) @ lengths, levels))


def _one_opening(high: Floats, lengths: Floats, valve: Valve, volume: float) -> Flags:
    """The pieces of the one unbroken stretch that can take the volume, or else all usable ones."""
    usable = high > 0
    if usable[np.argmax(usable) : len(usable) - np.argmax(usable[::-1])].all():
        return usable
    stretch = np.cumsum(~usable)
    room = np.bincount(stretch, np.minimum(high, valve.most) * lengths)
    return usable & (stretch == room.argmax()) if room.max() >= volume else usable


def _fit(
    stream: Stream, valve: Valve, high: Floats, pieces: slice, visit: int
) -> tuple[Floats, Floats]:
    """The shares in one batch's pieces, and the progress marks between which they hold."""
    volume, share = valve.volume[visit], stream.share[pieces]
    marks, high = stream.marks[pieces.start : pieces.stop + 1], high[pieces]
    lengths = np.diff(marks)
    if high @ lengths <= volume:  # the rest passes
        return high, marks[[0, -1]]
    low = np.clip(share - valve.may_pass, 0.0, high)
    if not low.any():
        high = high * _one_opening(high, lengths, valve, volume)
    low = np.minimum(np.maximum(low, valve.least), high)
    if low @ lengths <= volume:
        return np.clip(_level(low, high, lengths, volume), low, high), marks[[0, -1]]
    if not valve.least:
        return low * volume / (low @ lengths), marks[[0, -1]]
    taken = np.append(0.0, np.cumsum(low * lengths))  # a window in the middle, at the lowest rate
    return low, np.interp((taken[-1] + np.array([-volume, volume])) / 2, taken, marks)


def draw(stream: Stream, valve: Valve, takes_all: Flags) -> tuple[Stream, Floats, Floats]:
    """The stream with the marks at which the valve moves, and the share it takes in each piece.

    Last comes the most that it could take of each batch.
    """
    stream = stream.split(valve.closed) if len(valve.closed) else stream
    visit, lengths, count = stream.visit, stream.lengths, len(valve.volume)
    middles = stream.marks[:-1] + lengths / 2
    is_open = stream.clean & (np.searchsorted(valve.closed, middles) % 2 == 0)
    high = np.minimum(stream.share - valve.must_pass[visit], valve.utmost) * is_open
    high[high < max(valve.least, NOTHING)] = 0.0

    # Most batches are drawn from at one rate all the way through.
    flowing = is_open & (stream.share > 0)
    level = valve.volume / np.maximum(np.bincount(visit, lengths * flowing, count), NOTHING)
    shares = level[visit] * flowing
    awkward = (shares > high) | (shares < np.maximum(stream.share - valve.may_pass, valve.least))
    awkward = np.bincount(visit, awkward & flowing, count) > 0
    windows = np.tile(stream.marks[[0, -1]], (count, 1))
    firsts = np.searchsorted(visit, np.arange(count + 1)).tolist()
    for number in np.flatnonzero(awkward & ~takes_all & (valve.volume > 0)).tolist():
        pieces = slice(firsts[number], firsts[number + 1])
        shares[pieces], windows[number] = _fit(stream, valve, high, pieces, number)
    shares = np.where(takes_all[visit], stream.share, shares)

    finer = stream.split(windows.ravel())
    middles = finer.marks[:-1] + finer.lengths / 2
    inside = (windows[finer.visit, 0] < middles) & (middles < windows[finer.visit, 1])
    return (
        finer,
        shares[np.searchsorted(stream.marks, middles) - 1] * inside,
        np.bincount(visit, high * lengths, count).astype(np.float64),
    )

"""What a dispatch did, arranged by lot and by run."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.planning.compiled import Table, duplicate
from batchline.pipeline_model.planning.dispatch.dispatcher import Dispatcher
from batchline.pipeline_model.planning.dispatch.state import Lot
from batchline.pipeline_model.planning.forecast import Forecast
from batchline.pipeline_model.planning.instructions import Instructions


@dataclass(frozen=True, eq=False)
class LotPassage:
    """One lot going by a station."""

    place: int  # among the segment's lots
    batch: int
    product: int
    row: int
    first: int  # its steps
    end: int
    volume: float
    shares: Floats  # by valve of the station
    received: float  # the depot's share without transmix
    hours: float  # in which clean product moved
    is_whole: bool  # all of it went by within the horizon


@dataclass(frozen=True, eq=False)
class PumpedRun:
    """What came of one run."""

    place: int
    first: int  # the slots in which it was the source's present run
    end: int
    began: int  # the first in which it pumped
    batch: int
    product: int
    volume: float


class DispatchRecord:
    """Running totals go by step boundary, unless they say otherwise."""

    def __init__(
        self, dispatcher: Dispatcher, instructions: Instructions, forecast: Forecast
    ) -> None:
        self.layout = dispatcher.layout
        self.limits = dispatcher.limits
        self.slots = dispatcher.slots
        self.log = log = dispatcher.steps(instructions, forecast)
        state = dispatcher.state
        self.segments = self.limits.segments
        self.valves = self.limits.valves
        self.sources = self.limits.sources
        self.tails = [int(segment.tail) for segment in state.segments]  # the last lot of each
        self.lots = duplicate(state.lots)
        self.lengths = log.hours[:, 1] - log.hours[:, 0]
        volumes = log.rates * self.lengths[:, None]
        self.through = _running(volumes)  # by column of the log
        depots = [segment.depot_valve for segment in self.segments]
        self.moved = np.add.reduceat(self.through[:, : len(self.valves)], depots, axis=1)
        self.received = _running((volumes * (log.notes == 0))[:, depots])
        boundaries = np.arange(self.slots + 1) * self.limits.slot_hours
        self.step_at = np.searchsorted(log.hours[:, 1], boundaries + 1e-9)  # by slot boundary
        self.injected = self.through[self.step_at, len(self.valves) :].T  # by source and boundary
        self.passages = [self._passages(number) for number in range(len(self.segments))]
        self.pumped_runs = [self._pumped_runs(number) for number in range(len(self.sources))]

    def lots_of(self, number: int) -> Table[Lot]:
        """Return all lots that were ever in a segment."""
        return self.lots[: self.tails[number] + 1, number]

    def _passages(self, number: int) -> list[LotPassage]:
        segment = self.segments[number]
        valves = slice(segment.depot_valve, segment.valves_end)
        batches = self.log.batches[:, segment.depot_valve]
        is_clean = self.log.notes[:, segment.depot_valve] == 0
        running = _running(self.lengths * (np.diff(self.moved[:, number]) > 0) * is_clean)
        changes = [0, *(np.flatnonzero(np.diff(batches)) + 1).tolist(), len(batches)]
        lots = self.lots_of(number)
        places = {lot.batch: place for place, lot in enumerate(lots)}
        passages = []
        for first, end in pairwise(changes):
            place = places[batches[first]]
            shares = self.through[end, valves] - self.through[first, valves]
            passage = LotPassage(
                place=place,
                batch=int(lots[place].batch),
                product=int(lots[place].product),
                row=int(lots[place].row),
                first=first,
                end=end,
                volume=float(shares.sum()),
                shares=shares,
                received=float(self.received[end, number] - self.received[first, number]),
                hours=float(running[end] - running[first]),
                is_whole=end < len(batches),
            )
            passages.append(passage)
        return passages

    def _pumped_runs(self, number: int) -> list[PumpedRun]:
        column = len(self.valves) + number
        places = self.log.notes[self.step_at[:-1], column]
        last_steps = self.step_at[1:] - 1  # of each slot, by when any plug has been pumped
        batches = self.log.batches[last_steps, column]
        is_on = np.diff(self.injected[number]) > 0
        pumped_before = self.injected[number, :-1]
        changes = [0]
        for slot in range(1, self.slots):
            has_pumped = pumped_before[slot] > pumped_before[changes[-1]]
            is_next_batch = is_on[slot] and has_pumped and batches[slot] != batches[slot - 1]
            if places[slot] != places[slot - 1] or is_next_batch:
                changes.append(slot)
        pumped_runs = []
        for first, end in pairwise([*changes, self.slots]):
            began = first + int(is_on[first:end].argmax())
            step = last_steps[began]
            volume = float(self.injected[number, end] - self.injected[number, first])
            batch = int(self.log.batches[step, column])
            product = int(self.log.products[step, column])
            pumped_runs.append(
                PumpedRun(int(places[first]), first, end, began, batch, product, volume)
            )
        return pumped_runs

    def passage_at(self, number: int, boundary: int) -> int:
        """Return which of a station's passages is under way just before a slot boundary."""
        firsts = [passage.first for passage in self.passages[number]]
        return max(int(np.searchsorted(firsts, self.step_at[boundary])) - 1, 0)


def _running(values: Floats) -> Floats:
    return np.concatenate([np.zeros((1, *values.shape[1:])), np.cumsum(values, axis=0)])

"""Reads a schedule as instructions. It need not be valid, nor reach the horizon's end."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from math import ceil, isclose

import numpy as np

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.objective.workload import is_odd
from batchline.pipeline_model.planning.dispatch.dispatcher import Dispatcher
from batchline.pipeline_model.planning.dispatch.scratch import Quotas
from batchline.pipeline_model.planning.forecast import Forecast
from batchline.pipeline_model.planning.instructions import (
    ENTER,
    NO_HOST,
    SKIP,
    PlannedRun,
    rewrite,
    standing_still,
)
from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.replay import replay

SAME_VOLUME = 0.02  # slots whose volumes differ by a smaller share are one run
ROUNDED_HOURS = 0.06  # a time may be out by so much


class Reading:
    """A schedule's instructions: the same batches, volumes, shares and rates of delivery.

    A batch's shares are kept once it has left a station, or with `every_share` as far as given.
    """

    def __init__(
        self,
        dispatcher: Dispatcher,
        forecast: Forecast,
        operations: Sequence[Operation],
        *,
        every_share: bool = False,
    ) -> None:
        self.dispatcher = dispatcher
        self.layout = layout = dispatcher.layout
        self.operations = operations
        self.replayed = replay(layout.problem, operations)
        names = dict.fromkeys([*layout.batches, *self.replayed.products])
        self.numbers = {name: number for number, name in enumerate(names)}
        self.by_slot = {station: self._by_slot(station) for station in layout.line.sources}
        self.instructions = standing_still(layout.line)
        runs = [self._runs(station) for station in layout.line.sources]
        rows = rewrite(self.instructions, len(layout.batches), 0, runs)
        self.rows = {name: rows[n] for name, n in self.numbers.items() if n in rows}
        self._keep_batch_sizes()
        self.quotas: Quotas | None = None  # with which a dispatcher gives just the same shares
        if any(op.action != "inject" for op in operations):
            # A search does better with the even split of a line with power curves.
            if every_share or not layout.line.power:
                self._read_rates()
            shares = self._quotas(every_share)
            dispatcher.calibrate(self.instructions, forecast, Quotas(shares))
            self.quotas = Quotas(shares, are_binding=True)

    def _by_slot(self, station: int) -> list[tuple[str | None, float]]:
        """Return the batch and the volume of each slot. Each batch keeps its volume in all."""
        line = self.layout.line
        pumped: list[dict[str, float]] = [defaultdict(float) for _ in range(line.slots)]
        for op in self.operations:
            if (op.station, op.action) == (line.stations[station].name, "inject"):
                first = max(int(op.start_hour / line.slot_hours), 0)
                for slot in range(first, min(ceil(op.end_hour / line.slot_hours), line.slots)):
                    start = max(op.start_hour, slot * line.slot_hours)
                    hours = min(op.end_hour, (slot + 1) * line.slot_hours) - start
                    if hours > min(
                        ROUNDED_HOURS, (op.end_hour - op.start_hour) / 2, line.slot_hours / 2
                    ):
                        pumped[slot][op.batch] += op.rate * hours
        batches = [max(own, key=own.__getitem__, default=None) for own in pumped]
        whole: dict[str, float] = defaultdict(float)
        kept: dict[str, float] = defaultdict(float)
        for batch, own in zip(batches, pumped, strict=True):
            for name, volume in own.items():
                whole[name] += volume
                kept[name] += volume * (name == batch)
        return [
            (batch, own[batch] * whole[batch] / kept[batch] if batch and kept[batch] else 0.0)
            for batch, own in zip(batches, pumped, strict=True)
        ]

    def _host(self, station: int, batch: str) -> int:
        """Return the batch that a mid-line source tops up, or else the one it starts behind."""
        entered = self.replayed.entered
        passing = entered[self.layout.line.network.inlet(station).number]
        order = list(entered[station])
        is_own = batch in passing or batch not in order[1:]
        return self.numbers[batch if is_own else order[order.index(batch) - 1]]

    def _runs(self, station: int) -> list[PlannedRun]:
        runs: list[PlannedRun] = []
        upstream = [slots for other, slots in self.by_slot.items() if other < station]
        before = 0.0
        for slot, (batch, volume) in enumerate(self.by_slot[station]):
            run = PlannedRun(slot + 1, 0, 0.0)
            if batch and volume:
                run = PlannedRun(
                    end=slot + 1,
                    product=self.layout.product_of[self.replayed.products[batch]],
                    volume=volume,
                    alongside=any(slots[slot][0] for slots in upstream),
                    host=self._host(station, batch) if station else NO_HOST,
                    batch=self.numbers[batch],
                )
            is_alike = runs and (runs[-1].batch, runs[-1].alongside) == (run.batch, run.alongside)
            if is_alike and isclose(volume, before, rel_tol=SAME_VOLUME):
                run = run._replace(volume=runs.pop().volume + volume)
            runs.append(run)
            before = volume
        return runs

    def _keep_batch_sizes(self) -> None:
        """Have a batch rounded if the schedule gives it a round volume, and else left as it is."""
        layout = self.layout
        control_room = layout.limits.control_room[0]
        for source, station in enumerate(layout.line.sources):
            volumes: dict[int, float] = defaultdict(float)
            if station == 0:
                volumes[0] = layout.problem.history.pumped
            for batch, volume in self.by_slot[station]:
                volumes[self.numbers[batch] if batch else NO_HOST] += volume
            for index in range(self.instructions.counts[source]):
                run = self.instructions.runs[source, index]
                batch, _ = self.by_slot[station][run.end - 1]
                if batch and control_room.lot_size:
                    is_round = not is_odd(volumes[self.numbers[batch]], control_room.lot_size)
                    run.flips_rounding = is_round != control_room.rounds_batches

    def _read_rates(self) -> None:
        """Have each depot draw each batch at the mean rate that the schedule gives it."""
        volumes: dict[tuple[str, str], float] = defaultdict(float)
        hours: dict[tuple[str, str], float] = defaultdict(float)
        for op in self.operations:
            if op.action == "deliver":
                volumes[op.station, op.batch] += op.volume
                hours[op.station, op.batch] += op.end_hour - op.start_hour
        for (station, batch), volume in volumes.items():
            depot = self.layout.depot_of.get(self.layout.problem.station_index.get(station, 0))
            if batch in self.rows and depot is not None and volume:
                advice = self.instructions.advice[self.rows[batch], depot]
                advice.draw_rate = volume / hours[station, batch]

    def _quotas(self, every_share: bool) -> Floats:
        """Return the shares by row of advice and valve, and set the routes that are taken."""
        layout = self.layout
        advice = self.instructions.advice
        quotas = np.full((advice.shape[0], len(self.dispatcher.state.valves)), -1.0)
        taken: dict[tuple[str, str, str | None], float] = defaultdict(float)
        for op in (op for op in self.operations if op.action != "inject"):
            taken[op.station, op.batch, op.line] += op.volume
        for passage in self.replayed.passages:
            has_left = passage.departure_hour is not None
            if passage.batch not in self.rows or not (has_left or every_share):
                continue
            row = self.rows[passage.batch]
            station = layout.problem.station_index[passage.station]
            depot = layout.limits.segments[layout.depot_of[station]].depot_valve
            quotas[row, depot] = taken[passage.station, passage.batch, None]
            for valve, outlet in enumerate(layout.line.network.outlets(station), depot + 1):
                enters = passage.batch in self.replayed.entered[outlet.number]
                if outlet.is_diversion:
                    quotas[row, valve] = taken[passage.station, passage.batch, outlet.line]
                    advice[row, layout.segment_of[outlet.number]].route = ENTER if enters else SKIP
                elif has_left or enters:
                    advice[row, layout.segment_of[outlet.number]].route = ENTER if enters else SKIP
        return quotas

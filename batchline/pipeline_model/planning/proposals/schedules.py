"""Reads a schedule as instructions. It need not be valid, nor reach the horizon's end."""

from __future__ import annotations

from collections.abc import Sequence
from math import isclose

import numpy as np

from batchline.pipeline_model.planning.dispatch.build import LineLayout
from batchline.pipeline_model.planning.dispatch.dispatcher import Dispatcher
from batchline.pipeline_model.planning.forecast import Forecast
from batchline.pipeline_model.planning.instructions import (
    NO_HOST,
    SKIP,
    Instructions,
    PlannedRun,
    rewrite,
    standing_still,
)
from batchline.pipeline_model.problem.accounts import Floats
from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.replay import Replay, replay

SAME_VOLUME = 0.02  # slots whose volumes differ by a smaller share are one run


def _host(layout: LineLayout, replayed: Replay, station: int, batch: str) -> str:
    """Return the batch that a mid-line source tops up, or else the one that it starts behind."""
    passing = replayed.entered[layout.line.network.inlet(station).number]
    order = list(replayed.entered[station])
    return batch if batch in passing or batch not in order[1:] else order[order.index(batch) - 1]


def _runs(
    layout: LineLayout, replayed: Replay, station: int, numbers: dict[str, int]
) -> list[PlannedRun]:
    runs: list[PlannedRun] = []
    before = 0.0
    for slot, records in enumerate(replayed.records):
        injected = records[station].injected
        run = PlannedRun(slot + 1, 0, 0.0)
        if injected:
            batch = max(injected, key=injected.__getitem__)
            run = PlannedRun(
                end=slot + 1,
                product=layout.product_of[replayed.products[batch]],
                volume=sum(injected.values()),
                alongside=any(record.injected for record in records[:station]),
                host=numbers[_host(layout, replayed, station, batch)] if station else NO_HOST,
                batch=numbers[batch],
            )
        volume = run.volume
        if runs and runs[-1].batch == run.batch and isclose(volume, before, rel_tol=SAME_VOLUME):
            run = run._replace(volume=runs.pop().volume + volume)
        runs.append(run)
        before = volume
    return runs


def _quotas(
    dispatcher: Dispatcher, replayed: Replay, instructions: Instructions, rows: dict[str, int]
) -> Floats:
    """Return the shares of each batch that has passed a station, and close the routes not taken."""
    layout = dispatcher.layout
    quotas = np.full((instructions.advice.shape[0], len(dispatcher.state.valves)), -1.0)
    for passage in replayed.passages:
        station = layout.problem.station_index[passage.station]
        if passage.departure_hour is None or passage.batch not in rows:
            continue
        row = rows[passage.batch]
        records = [records[station] for records in replayed.records]
        depot = dispatcher.state.segments[layout.depot_of[station]].depot
        quotas[row, depot] = sum(record.delivered.get(passage.batch, 0.0) for record in records)
        for valve, outlet in enumerate(layout.line.network.outlets(station), depot + 1):
            if passage.batch not in replayed.entered[outlet.number]:
                instructions.advice[row, layout.segment_of[outlet.number]].route = SKIP
            if outlet.is_diversion:
                diverted = (record.diverted.get(str(outlet.line), {}) for record in records)
                quotas[row, valve] = sum(volumes.get(passage.batch, 0.0) for volumes in diverted)
    return quotas


def from_operations(
    dispatcher: Dispatcher, forecast: Forecast, operations: Sequence[Operation]
) -> Instructions:
    """Return instructions for the same batches, volumes and shares. Valve times are left open."""
    layout = dispatcher.layout
    replayed = replay(layout.problem, operations)
    names = dict.fromkeys([*layout.batches, *replayed.products])
    numbers = {name: number for number, name in enumerate(names)}
    runs = [_runs(layout, replayed, station, numbers) for station in layout.line.sources]
    instructions = standing_still(layout.line)
    rows = rewrite(instructions, len(layout.batches), 0, runs)
    by_name = {name: rows[number] for name, number in numbers.items() if number in rows}
    dispatcher.calibrate(
        instructions, forecast, _quotas(dispatcher, replayed, instructions, by_name)
    )
    return instructions


def from_slot_order(layout: LineLayout, products: Sequence[str | None]) -> Instructions:
    """Return instructions for the origin to pump these products, one a slot, at its top rate."""
    line = layout.line
    runs = [
        PlannedRun(slot + 1, layout.product_of[name], line.most_slot[0])
        if name
        else PlannedRun(slot + 1, 0, 0.0)
        for slot, name in enumerate(products)
    ]
    instructions = standing_still(line)
    rewrite(instructions, len(layout.batches), 0, [runs])
    return instructions

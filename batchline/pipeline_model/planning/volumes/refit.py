"""Solves the volume program for some instructions, and writes its solution as new ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.planning.dispatch.dispatcher import Dispatcher
from batchline.pipeline_model.planning.dispatch.pipeline import DUST, NONE
from batchline.pipeline_model.planning.forecast import Forecast
from batchline.pipeline_model.planning.instructions import (
    ECONOMIC,
    SKIP,
    STOPS,
    Instructions,
    PlannedRun,
    rewrite,
)
from batchline.pipeline_model.planning.volumes.energy import add_energy
from batchline.pipeline_model.planning.volumes.history import History
from batchline.pipeline_model.planning.volumes.pumping import Pumping, Rewritten
from batchline.pipeline_model.planning.volumes.tanks import TankRows
from batchline.pipeline_model.planning.volumes.transport import Transport
from batchline.pipeline_model.solver import highs

OPTIONS = {"solver": "ipm", "run_crossover": "off"}
WORK_OF_A_ROW = 3.5e-5  # or of a column, to write it and to solve for it
SLOW_SIZE = 15_000  # rows and columns: a program this large takes twice that


def _add_tanks(transport: Transport, unit_price: float) -> None:
    layout = transport.history.layout
    for (station, name), account in layout.line.accounts.items():
        if layout.line.takes(station, name):
            rows = TankRows(
                transport, layout.depot_of[station], layout.product_of[name], unit_price
            )
            rows.add_need(account.order_claims, account.deadline)
            rows.add_need(account.safety_claims, account.deadline)
            for surcharge in account.surcharges:
                rows.add_claim(*surcharge)
            rows.add_room()


def _planned(
    old: Instructions, history: History, runs: list[list[Rewritten]], retime: bool
) -> list[list[PlannedRun]]:
    planned: list[list[PlannedRun]] = []
    for source, own in enumerate(runs):
        planned.append([])
        segment = history.sources[source].segment
        batches = [lot.batch for lot in history.lots[: history.segments[segment].tail + 1, segment]]
        feeder = history.sources[source].feeder
        passing = {lot.batch for lot in history.lots[: history.segments[feeder].tail + 1, feeder]}
        for run in own:
            if not run.stint or run.volume < 1e-6:
                planned[-1].append(PlannedRun(run.end, 0, 0.0))
                continue
            before = old.runs[source, run.stint.place]
            pattern = before.pattern
            if retime and not source and history.layout.line.power:
                pattern = ECONOMIC
            elif retime and not source and np.ptp(history.layout.line.tariff[0]):
                pattern = STOPS
            batch = host = run.stint.batch
            is_started_here = batch >= len(history.layout.batches) and batch not in passing
            if source and is_started_here and not any(r.batch == batch for r in planned[-1]):
                host = batches[batches.index(batch) - 1]
            planned[-1].append(
                PlannedRun(
                    run.end,
                    run.stint.product,
                    run.volume,
                    pattern,
                    before.alongside,
                    host if source else -1,
                    batch,
                )
            )
    return planned


def _quotas(
    old: Instructions, new: Instructions, rows: dict[int, int], transport: Transport, values: Floats
) -> Floats:
    """Return each valve's share of each batch in a solution, and close the routes without any."""
    history = transport.history
    quotas = np.full((new.advice.shape[0], len(history.valves)), -1.0)
    for number, segment in enumerate(history.segments):
        for lot in history.lots[: segment.tail + 1, number]:
            if lot.batch in rows:
                np.asarray(new.advice)[rows[lot.batch]] = np.asarray(old.advice)[lot.row]
    for number, segment in enumerate(history.segments):
        for passage, columns in zip(
            history.passages[number], transport.shares[number], strict=True
        ):
            if (row := rows.get(passage.batch)) is None:
                continue
            for valve, share in enumerate(passage.shares + values[columns], segment.depot):
                if valve == segment.onward:
                    continue
                quotas[row, valve] = share if share > 1e-5 else 0.0
                if valve > segment.depot and share <= DUST and passage.is_whole:
                    new.advice[row, history.valves[valve].outlet].route = SKIP
    return quotas


def _calibrate(
    dispatcher: Dispatcher, instructions: Instructions, forecast: Forecast, quotas: Floats
) -> None:
    """Set the biases for the quotas, and make the batches wary of each product that then stalls.

    What the depots fail to take of a batch goes on to the end of a line, where it may not fit.
    """
    is_wary = np.asarray(instructions.advice)["is_wary"]
    is_wary[:] = False
    books = np.asarray(dispatcher.trace.books)[1:]
    lots = np.asarray(dispatcher.state.lots)
    while True:
        dispatcher.calibrate(instructions, forecast, quotas)
        held = books[books["full"] != NONE]
        if not held.size or is_wary.all():
            return
        row = held[0]["full_row"]
        passing = lots[: dispatcher.state.segments[held[0]["full"]].tail + 1, held[0]["full"]]
        products = passing["product"][passing["row"] == row]
        if is_wary[row].all() or not products.size:  # a slot that was taken back leaves no lot
            is_wary[:] = True
        is_wary[passing["row"][np.isin(passing["product"], products)]] = True


def refit(
    dispatcher: Dispatcher,
    instructions: Instructions,
    forecast: Forecast,
    budget: highs.Budget,
    unit_price: float,
    reach_hours: float,
    *,
    retime: bool,
) -> Instructions | None:
    """Return instructions with the same batches and routes, and the volumes that look best.

    No batch comes to any station more than about `reach_hours` sooner or later.
    """
    history = History(dispatcher, instructions, forecast)
    transport = Transport(history, reach_hours, unit_price)
    transport.add_rows()
    pumping = Pumping(transport, instructions, unit_price, retime=retime)
    _add_tanks(transport, unit_price)
    add_energy(transport)
    matrix = transport.program.matrix()
    size = len(matrix.cost) + len(matrix.row_lower)
    budget.work += WORK_OF_A_ROW * size * (1 + size / SLOW_SIZE)
    try:
        values = highs.run(matrix, replace(budget), options=OPTIONS).values
    except highs.StoppedError:
        return None
    if values is None:
        return None
    new = instructions.duplicate()
    planned = _planned(instructions, history, pumping.new_runs(values), retime)
    rows = rewrite(new, len(history.layout.batches), 0, planned)
    quotas = _quotas(instructions, new, rows, transport, values)
    _calibrate(dispatcher, new, forecast, quotas)
    return new

"""Solves the volume program for some instructions, and writes a solution as new ones."""

from __future__ import annotations

import numpy as np

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.indexed.account_aims import INNER_SHARE
from batchline.pipeline_model.planning.dispatch.dispatcher import Dispatcher
from batchline.pipeline_model.planning.dispatch.limits import EPSILON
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
from batchline.pipeline_model.planning.volumes.pumping import Pumping, Rewritten
from batchline.pipeline_model.planning.volumes.record import DispatchRecord
from batchline.pipeline_model.planning.volumes.tanks import TankRows
from batchline.pipeline_model.planning.volumes.transport import Transport
from batchline.pipeline_model.solver import highs
from batchline.pipeline_model.solver.deadline import Deadline, StoppedError

OPTIONS = {"solver": "ipm", "run_crossover": "off"}


def _add_tanks(transport: Transport, unit_price: float) -> None:
    layout = transport.record.layout
    for (station, name), account in layout.line.accounts.items():
        if layout.line.takes(station, name):
            rows = TankRows(
                transport, layout.depot_of[station], layout.product_of[name], unit_price
            )
            rows.add_need(
                account.order_penalties + account.aims.late_priority_penalties, account.deadline
            )
            rows.add_need(account.safety_penalties, account.deadline)
            outer_part = (1 - INNER_SHARE) * account.aims.low_margin
            rows.add_need(account.aims.inner_margin_penalties, account.deadline, outer_part)
            priority = account.aims.short_priority_penalties
            priorities = zip(priority.boundary, priority.level, priority.price, strict=True)
            for surcharge in (*account.surcharges, *priorities):
                rows.add_penalty(*surcharge)
            rows.add_room()
    for (station, name), level in layout.line.surplus_levels.items():
        _add_surplus(transport, layout.depot_of[station], layout.product_of[name], level)


def _add_surplus(transport: Transport, depot: int, product: int, level: float) -> None:
    """Price all that a depot without tanks gets of a product beyond a level."""
    record = transport.record
    pairs = zip(record.passages[depot], transport.shares[depot], strict=True)
    own = [(passage, shares[0]) for passage, shares in pairs if passage.product == product]
    if own:
        surplus = transport.program.column(record.limits.surplus_price)
        received = sum(passage.received for passage, _ in own)
        transport.program.row([share for _, share in own], (surplus, -1.0), upper=level - received)


def _planned(
    old: Instructions, record: DispatchRecord, runs: list[list[Rewritten]], retime: bool
) -> list[list[PlannedRun]]:
    planned: list[list[PlannedRun]] = []
    for source, own in enumerate(runs):
        planned.append([])
        segment = record.sources[source].segment
        batches = [lot.batch for lot in record.lots_of(segment)]
        feeder = record.sources[source].feeder
        passing = {lot.batch for lot in record.lots_of(feeder)}
        for run in own:
            if not run.pumped_run or run.volume < 1e-6:
                planned[-1].append(PlannedRun(run.end, 0, 0.0))
                continue
            before = old.runs[source, run.pumped_run.place]
            pattern = before.pattern
            if retime and not source and record.layout.line.power:
                pattern = ECONOMIC
            elif retime and not source and np.ptp(record.layout.line.tariff[0]):
                pattern = STOPS
            batch = host = run.pumped_run.batch
            is_started_here = batch >= len(record.layout.batches) and batch not in passing
            if source and is_started_here and not any(r.batch == batch for r in planned[-1]):
                host = batches[batches.index(batch) - 1]
            planned[-1].append(
                PlannedRun(
                    run.end,
                    run.pumped_run.product,
                    run.volume,
                    pattern,
                    before.alongside,
                    host if source else -1,
                    batch,
                    before.flips_rounding,
                )
            )
    return planned


def _quotas(
    old: Instructions, new: Instructions, rows: dict[int, int], transport: Transport, values: Floats
) -> Floats:
    """Return each valve's share of each batch in a solution, and close the routes without any."""
    record = transport.record
    quotas = np.full((new.advice.shape[0], len(record.valves)), -1.0)
    for number in range(len(record.segments)):
        for lot in record.lots_of(number):
            if lot.batch in rows:
                np.asarray(new.advice)[rows[lot.batch]] = np.asarray(old.advice)[lot.row]
    for number, segment in enumerate(record.segments):
        for passage, columns in zip(record.passages[number], transport.shares[number], strict=True):
            if (row := rows.get(passage.batch)) is None:
                continue
            for valve, share in enumerate(passage.shares + values[columns], segment.depot_valve):
                if valve == segment.onward_valve:
                    continue
                quotas[row, valve] = share if share > 1e-5 else 0.0
                if valve > segment.depot_valve and share <= EPSILON and passage.is_whole:
                    new.advice[row, record.valves[valve].outlet].route = SKIP
    return quotas


class VolumeProgram:
    """Finds the volumes that look best for the batches and routes of some instructions.

    No batch comes to any station more than about `radius_hours` sooner or later.
    """

    def __init__(
        self,
        dispatcher: Dispatcher,
        instructions: Instructions,
        forecast: Forecast,
        unit_price: float,
        radius_hours: float,
        *,
        retime: bool,
    ) -> None:
        self.instructions = instructions
        self.record = DispatchRecord(dispatcher, instructions, forecast)
        self.transport = Transport(self.record, radius_hours, unit_price)
        self.transport.add_rows()
        self.pumping = Pumping(self.transport, instructions, unit_price, retime=retime)
        _add_tanks(self.transport, unit_price)
        add_energy(self.transport)
        self.matrix = self.transport.program.matrix()

    def solve(self, deadline: Deadline) -> Floats | None:
        """Return the best changes, unless there are none or time runs out."""
        try:
            return highs.run(self.matrix, deadline, options=OPTIONS).values
        except StoppedError:
            return None

    def rewritten(self, changes: Floats) -> tuple[Instructions, Floats]:
        """Return the instructions with some changes made, and the valves' quotas for them."""
        old = self.instructions
        new = old.duplicate()
        planned = _planned(old, self.record, self.pumping.new_runs(changes), self.pumping.retime)
        rows = rewrite(new, len(self.record.layout.batches), 0, planned)
        return new, _quotas(old, new, rows, self.transport, changes)

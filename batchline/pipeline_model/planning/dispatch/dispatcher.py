"""The dispatcher as Python sees it: instructions in, and costs or operations out."""

from __future__ import annotations

from collections.abc import Iterator
from math import ceil, inf

import numpy as np

from batchline.pipeline_model.planning.compiled import table
from batchline.pipeline_model.planning.dispatch.layout import LineLayout
from batchline.pipeline_model.planning.dispatch.run import Totals, Trace, dispatch
from batchline.pipeline_model.planning.dispatch.scratch import (
    Demand,
    Inflow,
    Log,
    Quotas,
    Scratch,
    SourcePlan,
    ValveOptions,
)
from batchline.pipeline_model.planning.forecast import Forecast
from batchline.pipeline_model.planning.instructions import Instructions
from batchline.pipeline_model.problem.operations import Operation, in_order

CHECKPOINT_HOURS = 8.0  # between two saved states, from which a try can resume
SAME_RATE = 1e-10  # as a share of the rate


class Dispatcher:
    """Holds the working space of one thread."""

    def __init__(self, layout: LineLayout, quotas: Quotas | None = None) -> None:
        self.layout = layout
        self.limits = layout.limits
        self.slots = layout.line.slots
        self.state = layout.opening_state()
        self.scratch = Scratch(
            plans=table(SourcePlan, len(self.limits.sources)),
            inflows=table(Inflow, len(self.limits.segments)),
            options=table(ValveOptions, len(self.limits.valves)),
            demands=table(Demand, len(self.limits.segments)),
            safe_shares=np.zeros(len(self.limits.valves)),
            has_turn=np.ones(self.limits.tariff.shape, bool),
            backup=self.state.memory.copy(),
            quotas=quotas or Quotas(np.zeros((0, 0))),
            log=self._log(0),
        )
        self._opening = self.state.memory.copy()
        self.trace = self.new_trace()

    def _log(self, steps: int) -> Log:
        shape = steps, len(self.state.valves) + len(self.state.sources)
        numbers = np.zeros(shape, np.int64)
        return Log(np.zeros((steps, 2)), np.zeros(shape), numbers, numbers.copy(), numbers.copy())

    def new_trace(self) -> Trace:
        """Return a trace that holds only the opening state."""
        stride = ceil(CHECKPOINT_HOURS / self.limits.slot_hours)
        checkpoints = np.zeros((ceil(self.slots / stride) + 1, len(self._opening)), np.int64)
        checkpoints[0] = self._opening
        totals = table(Totals, self.slots + 1)
        totals[0].cost = self.layout.problem.inherited_cost
        totals[0].missed = self.layout.line.unavoidable
        return Trace(totals, checkpoints, stride, np.full(self.slots + 1, inf))

    def run(
        self, instructions: Instructions, forecast: Forecast, last: int | None = None
    ) -> Totals:
        """Dispatch up to a slot boundary, by default the last, and return the totals there."""
        last = self.slots if last is None else last
        self._run(instructions, forecast, self.scratch, last)
        return self.trace.totals[last]

    def _run(
        self, instructions: Instructions, forecast: Forecast, scratch: Scratch, last: int
    ) -> None:
        self.state.memory[:] = self._opening
        dispatch(self.limits, self.state, scratch, forecast, instructions, self.trace, 0, last)

    def step(self, instructions: Instructions, forecast: Forecast, slot: int) -> None:
        """Dispatch one more slot, from the state as it stands."""
        state = self.state
        dispatch(
            self.limits, state, self.scratch, forecast, instructions, self.trace, slot, slot + 1
        )

    def calibrate(self, instructions: Instructions, forecast: Forecast, quotas: Quotas) -> None:
        """Set the advice's biases so that each valve gets its quota."""
        self._run(instructions, forecast, self.scratch._replace(quotas=quotas), self.slots)

    def steps(self, instructions: Instructions, forecast: Forecast) -> Log:
        """Dispatch, and return every step. The state is then the one at the horizon's end."""
        self.run(instructions, forecast)
        log = self._log(self.state.tally[0].steps)
        self._run(instructions, forecast, self.scratch._replace(log=log), self.slots)
        lasting = log.hours[:, 1] > log.hours[:, 0]
        return Log._make(array[lasting] for array in log)

    def operations(self, instructions: Instructions, forecast: Forecast) -> tuple[Operation, ...]:
        """Return the schedule that the instructions lead to. New batches get stand-in names."""
        log = self.steps(instructions, forecast)
        return in_order(
            operation
            for column in self._columns()
            for operation in self._operations_of(log, *column)
        )

    def _columns(self) -> Iterator[tuple[int, str, str, str | None]]:
        """Yield each column of the log that makes operations, with its station, action and line."""
        layout = self.layout
        stations = layout.line.stations
        for pipe, segment in zip(layout.pipes, self.limits.segments, strict=True):
            yield segment.depot_valve, stations[pipe.downstream].name, "deliver", None
            if pipe.is_diversion:
                yield segment.inlet_valve, stations[pipe.upstream].name, "divert", pipe.line
        for station, number in layout.source_of.items():
            yield len(self.state.valves) + number, stations[station].name, "inject", None

    def _operations_of(
        self, log: Log, column: int, station: str, action: str, line: str | None
    ) -> Iterator[Operation]:
        """Yield one operation for each stretch of steps with the same batch and rate."""
        rates = log.rates[:, column]
        batches = log.batches[:, column]
        is_first = np.abs(np.diff(rates, prepend=-1.0)) > SAME_RATE * rates
        firsts = np.flatnonzero(is_first | (np.diff(batches, prepend=-1) != 0))
        volumes = np.add.reduceat(rates * (log.hours[:, 1] - log.hours[:, 0]), firsts)
        ends = np.append(log.hours[firsts[1:], 0], log.hours[-1, 1])
        opening = self.layout.batches
        for first, end, volume in zip(firsts, ends.tolist(), volumes.tolist(), strict=True):
            if volume > 0:
                batch = batches[first]
                name = opening[batch] if batch < len(opening) else f" {batch}"
                own = self.layout.line.products[log.products[first, column]]
                product = self.layout.problem.real_product(own)
                name = name if own == product else own
                start = float(log.hours[first, 0])
                yield Operation(start, end, station, action, name, product, volume, line)

"""The part of the volume program that is the same for every sequence: orders, stock and time."""

from __future__ import annotations

from itertools import chain
from math import inf

import numpy as np

from batchline.pipeline_model.formulations.tight.pumping import OVERTIME_PRICE
from batchline.pipeline_model.planning.timing.program import strain_price
from batchline.pipeline_model.problem.line import Line
from batchline.pipeline_model.problem.shortage import shortage_levels
from batchline.pipeline_model.solver.highs import Matrix

Entries = list[tuple[int, float]]  # a column's rows and weights


class Columns:
    """A linear program written column by column."""

    def __init__(self, base: Columns | None = None) -> None:
        self.cost: list[float] = base.cost.copy() if base else []
        self.upper: list[float] = base.upper.copy() if base else []
        self.starts: list[int] = base.starts.copy() if base else []
        self.entries: Entries = base.entries.copy() if base else []
        self.row_lower: list[float] = base.row_lower.copy() if base else []
        self.row_upper: list[float] = base.row_upper.copy() if base else []

    def row(self, lower: float, upper: float) -> int:
        """Add a row, and return its number."""
        self.row_lower.append(lower)
        self.row_upper.append(upper)
        return len(self.row_lower) - 1

    def column(self, cost: float, upper: float, entries: Entries) -> int:
        """Add a column, and return its number."""
        self.cost.append(cost)
        self.upper.append(upper)
        self.starts.append(len(self.entries))
        self.entries += entries
        return len(self.cost) - 1

    def matrix(self) -> Matrix:
        """Compressed by column."""
        count = len(self.cost)
        entries = np.fromiter(chain.from_iterable(self.entries), float, 2 * len(self.entries))
        return Matrix(
            np.array(self.cost, float),
            0.0,
            np.zeros(count),
            np.array(self.upper, float),
            np.zeros(count, np.int32),
            np.array(self.row_lower, float),
            np.array(self.row_upper, float),
            np.array(self.starts, np.int32),
            entries[::2].astype(np.int32),
            entries[1::2].copy(),
        )


class Ledger(Columns):
    """Holds, for each kind of flow in each period, the rows that one unit of it weighs on."""

    def __init__(self, line: Line, cuts: tuple[int, ...], reserve: float) -> None:
        super().__init__()
        self.line, self.cuts, self.reserve = line, cuts, reserve
        self.periods = range(len(cuts) - 1)
        self.offset = 0.0
        self.strain_price = strain_price(line) / 3
        self.needs: list[tuple[int, float, tuple[int, str, int]]] = []  # column, price, account
        self.on_delivery: dict[tuple[int, str, int], Entries] = {}
        self.on_injection: dict[tuple[int, str, int], Entries] = {}
        self.on_passing: dict[tuple[int, int], Entries] = {}
        self.slowing: dict[tuple[int, int], int] = {}
        for t in self.periods:
            self._add_period(t)
        self._add_stock()
        self._add_accounts()

    def _time_row(self, slots: int) -> int:
        row = self.row(-inf, slots * (1 - self.reserve))
        price = OVERTIME_PRICE * self.line.most_slot[0]
        self.column(price, slots * self.reserve, [(row, -1.0)])
        return row

    def _busy_rows(self, slots: int) -> list[int]:
        """One if the line may not idle."""
        if self.line.problem.allow_idle:
            return []
        row = self.row(slots, inf)
        self.column(self.strain_price * self.line.most_slot[0], inf, [(row, 1.0)])
        return [row]

    def _add_period(self, t: int) -> None:
        line, length = self.line, self.cuts[t + 1] - self.cuts[t]
        full = [self.row(0, 0) for _ in line.segments]
        shared = [] if line.problem.simultaneous_injections else [self._time_row(length)]
        busy = self._busy_rows(length)
        for k in range(line.last + 1):
            arriving: Entries = [(full[k - 1], -1.0)] if k else []
            entering: Entries = [(full[k], 1.0)] if k < line.last else []
            self.on_passing[k, t] = arriving + entering
            outlet = self._add_outlet(k, t)
            if k in line.sources:
                self._add_source(k, t, entering, [*outlet, *shared], busy)
            if k in line.depots:
                self._add_depot(k, t, arriving)

    def _open_slots(self, k: int, action: str, t: int) -> int:
        return self.line.open_slots(k, action, self.cuts[t], self.cuts[t + 1])

    def _inflow(self, k: int) -> float:
        return self.line.top_flow[k - 1] * self.line.slot_hours if k else inf

    def _add_outlet(self, k: int, t: int) -> list[int]:
        """The row of the onward segment's time, where that can be short."""
        line, station, flowing = self.line, self.line.stations[k], self._open_slots(k, "flow", t)
        onward = min(self._inflow(k), station.max_flow * line.slot_hours, station.max_transfer)
        is_tight = onward < self._inflow(k) or flowing < self.cuts[t + 1] - self.cuts[t]
        if not (k in line.sources or (k < line.last and is_tight)):
            return []
        row = self._time_row(flowing)
        self.on_passing[k, t].append((row, 1 / onward))
        return [row]

    def _add_source(
        self, k: int, t: int, entering: Entries, times: list[int], busy: list[int]
    ) -> None:
        line, slots = self.line, self._open_slots(k, "inject", t)
        if slots < self._open_slots(k, "flow", t):
            times.append(self._time_row(slots))
        entering += [(row, 1 / line.most_slot[k]) for row in times]
        entering += [(row, 1 / max(line.least_slot[k], 1e-3)) for row in busy]
        for product in line.products:
            self.on_injection[k, product, t] = entering.copy()

    def _add_depot(self, k: int, t: int, taking: Entries) -> None:
        line, station, inflow = self.line, self.line.stations[k], self._inflow(k)
        length, slots = self.cuts[t + 1] - self.cuts[t], self._open_slots(k, "deliver", t)
        draw = min(inflow, station.max_delivery_rate * line.slot_hours, station.max_delivery)
        if draw < inflow:
            self.slowing[k, t] = self._time_row(length)
            self.on_passing[k, t].append((self.slowing[k, t], 1 / inflow))
            taking.append((self.slowing[k, t], 1 / inflow))
        if slots < length:
            taking.append((self._time_row(slots), 1 / draw))
        for product in line.products:
            if line.takes(k, product):
                self.on_delivery[k, product, t] = taking.copy()

    def _add_stock(self) -> None:
        for (k, p), supply in self.line.supply.items():
            for t in self.periods:
                if t == self.periods[-1] or supply[self.cuts[t + 2]] > supply[self.cuts[t + 1]]:
                    row = self.row(-inf, supply[self.cuts[t + 1]])
                    for earlier in range(t + 1):
                        self.on_injection[k, p, earlier].append((row, 1.0))

    def _add_accounts(self) -> None:
        """What a depot has received by each cut, in slices that each save their own price."""
        for k, p in self.line.accounts:
            rows = [self.row(0, 0) for _ in self.periods]
            for t in self.periods:
                if (k, p, t) in self.on_delivery:
                    self.on_delivery[k, p, t].append((rows[t], 1.0))
                entries = [(rows[t], -1.0), *((row, 1.0) for row in rows[t + 1 : t + 2])]
                self._add_slices((k, p, t), entries)

    def _add_slices(self, key: tuple[int, str, int], entries: Entries) -> None:
        k, p, t = key
        levels = shortage_levels(self.line, (k, p), self.cuts, t, wary=True)
        room, filled = float(self.line.room[k, p][self.cuts[t + 1]]), 0.0
        self.offset += sum(need * price for need, price in levels)
        saving = sum(price for _, price in levels)
        for need, price in levels:
            column = self.column(-saving, min(need, room) - filled, entries)
            self.needs.append((column, saving, key))
            saving, filled = saving - price, min(need, room)
        if room > filled:
            self.column(0.0, room - filled, entries)

"""A replayed schedule to the plan's tables."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import astuple
from math import inf
from typing import Any

import numpy as np
import pandas as pd

from batchline.data_contracts.case import Case
from batchline.data_contracts.output_tables import OUTPUT_TABLES, OutputTable
from batchline.pipeline_model.accounts import open_accounts
from batchline.pipeline_model.operations import Operation
from batchline.pipeline_model.replay import Replay

Rows = Iterator[Sequence[Any]]


class _Tabulator:
    """One method a table, giving its rows in the order of its definition."""

    def __init__(self, case: Case, operations: Sequence[Operation], replayed: Replay) -> None:
        self.problem, self.ops, self.replay = case.problem, operations, replayed
        self.products = replayed.products
        self.accounts = open_accounts(self.problem, (self.problem.demand,))
        self.nothing = np.zeros(self.problem.slots + 1)
        self.moved: dict[tuple[str, ...], float] = defaultdict(float)
        for op in operations:
            self.moved[op.action, op.batch] += op.volume
            self.moved[op.action, op.batch, op.station] += op.volume

    def _real(self, volume: float) -> float:
        return float(volume) if volume > self.problem.tolerance else 0.0

    def operations(self) -> Rows:
        return map(astuple, self.ops)

    def linefill(self) -> Rows:
        for slot, stretches in enumerate(self.replay.slot_linefills):
            for s in stretches:
                hour = slot * self.problem.slot_hours
                yield hour, s.batch, self.products[s.batch], s.start_position, s.end_position

    def batches(self) -> Rows:
        opening = {batch.name: batch.volume for batch in reversed(self.problem.linefill)}
        first = {op.batch: op for op in reversed(self.ops) if op.action == "inject"}
        for name in dict.fromkeys([*opening, *(op.batch for op in self.ops)]):
            source = None if name in opening else first[name].station
            hour = first[name].start_hour if name in first else None
            moved = self.moved["inject", name], self.moved["deliver", name]
            yield name, self.products[name], source, hour, opening.get(name, 0.0), *moved

    def arrivals(self) -> Rows:
        for p in self.replay.passages:
            taken = self.moved["deliver", p.batch, p.station]
            yield (
                p.station,
                p.batch,
                self.products[p.batch],
                p.arrival_hour,
                p.departure_hour,
                taken,
            )

    def tank_levels(self) -> Rows:
        for key, account in self.accounts.items():
            if (tank := account.tank) is None:
                continue
            delivered, due = self.replay.delivered.get(key, self.nothing), account.due[0]
            filled = tank.stock + delivered
            floor = np.minimum(filled, tank.min_volume)
            before = np.maximum(filled - np.concatenate([[0.0], due[:-1]]), floor)
            after, owed = np.maximum(filled - due, floor), account.need[0] - delivered
            limits = tank.min_volume, None if tank.max_volume == inf else tank.max_volume
            for n in range(self.problem.slots + 1):
                yield (
                    *key,
                    n * self.problem.slot_hours,
                    before[n],
                    after[n],
                    *limits,
                    self._real(owed[n]),
                )

    def orders(self) -> Rows:
        hours = self.problem.slot_hours
        for order in self.problem.demand:
            account = self.accounts[order.station, order.product]
            delivered = self.replay.delivered.get((order.station, order.product), self.nothing)
            need = float(account.need[0, order.due])
            by_line = min(order.volume, need)
            missing = np.clip(need - delivered, 0, by_line)
            short, late = (
                self._real(missing[-1]),
                self._real(missing[max(order.due, 1)] - missing[-1]),
            )
            completed = None if short else int(np.argmax(missing <= self.problem.tolerance)) * hours
            served = order.volume - by_line, by_line - short, late, short
            yield order.station, order.product, order.due * hours, order.volume, *served, completed

    def surplus(self) -> Rows:
        for key, delivered in self.replay.delivered.items():
            need = self.accounts[key].need[0, -1] if key in self.accounts else 0.0
            if extra := self._real(delivered[-1] - need):
                yield *key, extra

    def interfaces(self) -> Rows:
        for c in self.replay.contacts:
            products = self.products[c.leading], self.products[c.trailing]
            yield c.leading, c.trailing, *products, c.station, c.hour, c.station is None, c.cost

    def utilisation(self) -> Rows:
        for station in (s for s in self.problem.stations if s.injects):
            runs = [op for op in self.ops if op.station == station.name and op.action == "inject"]
            hours = sum(op.end_hour - op.start_hour for op in runs)
            volume, whole = sum(op.volume for op in runs), self.problem.hours
            capacity = volume / (station.max_rate * whole) if station.max_rate < inf else None
            yield station.name, hours, volume, hours / whole, capacity


def _frame(table: OutputTable, rows: Rows, case: Case) -> pd.DataFrame:
    frame = pd.DataFrame(list(rows), columns=[field.name for field in table.given], dtype=object)
    for field in table.given:
        if field.kind in ("amount", "number"):
            frame[field.name] = frame[field.name].astype(float)
            if table.name != "operations":  # those keep every digit, to replay exactly
                frame[field.name] = frame[field.name].round(6) + 0.0
        elif field.kind == "flag":
            frame[field.name] = frame[field.name].astype(bool)
    for name, field in table.hours.items():
        after = pd.to_timedelta((frame[field.name] * 3600).round(), unit="s")
        frame[name] = (pd.Timestamp(case.start) + after).dt.tz_convert(case.settings.zone)
    return table.schema().validate(frame)


def plan_tables(
    case: Case, operations: Sequence[Operation], replayed: Replay, summary: Mapping[str, Any]
) -> dict[str, pd.DataFrame]:
    """Each is checked against its schema."""
    tabulator, frames = _Tabulator(case, operations, replayed), {}
    for name, table in OUTPUT_TABLES.items():
        method: Callable[[], Rows] | None = getattr(tabulator, name, None)
        listed = ([row[field.name] for field in table.given] for row in summary.get(name, ()))
        frames[name] = _frame(table, method() if method else listed, case)
    return frames

"""A replayed schedule to the plan's tables."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple
from math import inf
from typing import Any

import pandas as pd

from batchline.data_contracts.case import Case
from batchline.data_contracts.outputs import stock_tables
from batchline.data_contracts.outputs.output_tables import OUTPUT_TABLES, SEGREGATED, OutputTable
from batchline.data_contracts.outputs.run_sheet import rate_changes, run_sheet
from batchline.data_contracts.outputs.shippers import Statements
from batchline.data_contracts.summary import Summary
from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.replay import Replay
from batchline.pipeline_model.replay.stocks import open_stocks

Rows = Iterator[Sequence[Any]]


class _Tabulator:
    """One method a table, giving its rows in the order of its definition."""

    def __init__(self, case: Case, operations: Sequence[Operation], replayed: Replay) -> None:
        self.problem = case.problem
        self.ops = operations
        self.replay = replayed
        self.products = replayed.products
        self.stocks = open_stocks(self.problem, replayed)
        self.shippers = Statements(case, operations, replayed)
        self.moved: dict[tuple[str, ...], float] = defaultdict(float)
        for op in operations:
            self.moved[op.action, op.batch] += op.volume
            self.moved[op.action, op.batch, op.station] += op.volume

    def operations(self) -> Rows:
        return map(astuple, self.ops)

    def linefill(self) -> Rows:
        for slot, stretches in enumerate(self.replay.slot_linefills):
            for s in stretches:
                hour = slot * self.problem.slot_hours
                yield (
                    hour,
                    s.batch,
                    self.products[s.batch],
                    s.start_position,
                    s.end_position,
                    s.line,
                )

    def batches(self) -> Rows:
        opening: dict[str, float] = {}
        for batch in reversed(self.problem.linefill):
            opening[batch.name] = opening.get(batch.name, 0.0) + batch.volume
        first = {op.batch: op for op in reversed(self.ops) if op.action == "inject"}
        for name in dict.fromkeys([*opening, *(op.batch for op in self.ops)]):
            source = None if name in opening or name not in first else first[name].station
            hour = first[name].start_hour if name in first else None
            moved = self.moved["inject", name], self.moved["deliver", name]
            yield name, self.products.get(name, ""), source, hour, opening.get(name, 0.0), *moved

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
        return (row for stock in self.stocks for row in stock_tables.tank_levels(stock))

    def orders(self) -> Rows:
        return stock_tables.orders(self.problem, self.stocks)

    def surplus(self) -> Rows:
        return stock_tables.surplus(self.problem, self.stocks, self.replay)

    def fulfilment(self) -> Rows:
        return map(stock_tables.fulfilment, self.stocks)

    def source_levels(self) -> Rows:
        return stock_tables.source_levels(self.problem, self.replay)

    def run_sheet(self) -> Rows:
        return run_sheet(self.problem, self.ops, self.replay)

    def rate_changes(self) -> Rows:
        return rate_changes(self.ops)

    def shipper_statements(self) -> Rows:
        return iter(self.shippers.statements)

    def shipper_arrivals(self) -> Rows:
        return self.shippers.arrivals()

    def shipper_balances(self) -> Rows:
        return self.shippers.balances()

    def interfaces(self) -> Rows:
        for c in self.replay.contacts:
            products = self.products[c.leading], self.products[c.trailing]
            yield (
                c.leading,
                c.trailing,
                *products,
                c.station,
                c.hour,
                c.station is None,
                c.cost,
                c.line,
            )

    def energy(self) -> Rows:
        hours = self.problem.slot_hours
        for meter in self.replay.meters:
            where = self.problem.stations[meter.segment.upstream].name, meter.segment.line
            readings = zip(meter.volumes, meter.kilowatt_hours, meter.prices, strict=True)
            for slot, (volume, used, price) in enumerate(readings):
                yield *where, slot * hours, volume / hours, used / hours, price, used * price

    def utilisation(self) -> Rows:
        for station in (s for s in self.problem.stations if s.injects):
            runs = [op for op in self.ops if op.station == station.name and op.action == "inject"]
            hours = sum(op.end_hour - op.start_hour for op in runs)
            volume = sum(op.volume for op in runs)
            whole = self.problem.hours
            capacity = volume / (station.max_rate * whole) if station.max_rate < inf else None
            yield station.name, hours, volume, hours / whole, capacity


def _frame(table: OutputTable, rows: Rows, case: Case) -> pd.DataFrame:
    """Return a table's rows with their local times, and with each product under its real name."""
    given = [field for field in table.given if field is not SEGREGATED]
    frame = pd.DataFrame(list(rows), columns=[field.name for field in given], dtype=object)
    problem = case.problem
    if SEGREGATED in table.given:
        names = [name if name in problem.segregated_batch else None for name in frame["product"]]
        frame[SEGREGATED.name] = pd.Series(names, dtype=object)
    for field in given:
        if field.name.endswith("product") and problem.segregated:
            frame[field.name] = frame[field.name].map(problem.real_product).astype(object)
        if field.kind in ("amount", "number"):
            frame[field.name] = frame[field.name].astype(float)
            if table.name != "operations":  # those keep every digit, to replay exactly
                frame[field.name] = frame[field.name].round(6) + 0.0
        elif field.kind == "flag":
            frame[field.name] = frame[field.name].astype(bool)
    for name, field in table.hours.items():
        after = pd.to_timedelta((frame[field.name] * 3600).round(), unit="s")
        frame[name] = (pd.Timestamp(case.start) + after).dt.tz_convert(case.settings.zone)
    return table.schema().validate(frame[[field.name for field in table.fields]])


def _listed(table: OutputTable, rows: Sequence[Any]) -> Rows:
    """Return the rows of one of the summary's lists, as the problem names their products."""
    names = [field.name for field in table.given if field is not SEGREGATED]
    for row in rows:
        cells = vars(row) | {"product": getattr(row, SEGREGATED.name, None) or row.product}
        yield [cells[name] for name in names]


def plan_tables(
    case: Case, operations: Sequence[Operation], replayed: Replay, summary: Summary
) -> dict[str, pd.DataFrame]:
    """Return the plan's tables, each checked against its schema."""
    tabulator = _Tabulator(case, operations, replayed)
    frames = {}
    for name, table in OUTPUT_TABLES.items():
        method: Callable[[], Rows] | None = getattr(tabulator, name, None)
        rows = method() if method else _listed(table, getattr(summary, name))
        frames[name] = _frame(table, rows, case)
    return frames

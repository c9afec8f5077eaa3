"""Each shipper's part of a plan: its orders, its arrivals and its balance."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from batchline.data_contracts.inputs.nominations import Nomination
from batchline.data_contracts.outputs.run_sheet import Task, joined_tasks
from batchline.data_contracts.outputs.stock_tables import service_shares
from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.replay.stocks import Stock

Rows = Iterator[Sequence[Any]]


class Statements:
    """A depot's product serves orders by due time, and those due together in proportion."""

    def __init__(
        self,
        nominated: Sequence[Nomination],
        start_hour: float,
        stocks: Sequence[Stock],
        operations: Sequence[Operation],
    ) -> None:
        self.nominated = nominated
        self.start_hour = start_hour
        self.operations = operations
        self.orders: dict[tuple[str, str], list[Nomination]] = defaultdict(list)
        for row in (row for row in nominated if row.table == "demand"):
            self.orders[row.station, row.product].append(row)
        self.stocks = [stock for stock in stocks if (stock.station, stock.product) in self.orders]

    def _falling_due(self, stock: Stock) -> dict[str, Floats]:
        """Return each shipper's part of what falls due at each boundary."""
        hours = stock.problem.slot_hours
        whole = np.diff(stock.due[0], prepend=0.0)
        edges = self.start_hour + (np.arange(len(whole)) + 1e-9) * hours
        parts: dict[str, Floats] = defaultdict(lambda: np.zeros(len(whole)))
        for row in self.orders[stock.station, stock.product]:
            start = row.end - 1e-3 * hours if row.start is None else row.start
            so_far = np.interp(edges, [start, row.end], [0.0, row.volume])
            parts[row.shipper] += np.diff(so_far, prepend=0.0)
        # A plan from within the day, or a what-if, has other volumes than were nominated.
        scale = whole / np.sum(list(parts.values()), axis=0).clip(1e-200)
        return {shipper: parts[shipper] * scale for shipper in sorted(parts)}

    @cached_property
    def statements(self) -> list[Sequence[Any]]:
        """Return the rows of shipper_statements."""
        rows: list[Sequence[Any]] = []
        for stock in self.stocks:
            shares = service_shares(stock)
            for shipper, due in self._falling_due(stock).items():
                ordered = float(due.sum())
                by_line, late, short = (shares @ due).tolist()
                late, short = (v * (v > stock.problem.tolerance) for v in (late, short))
                volumes = ordered, ordered - short, late, short, ordered - by_line
                rows.append((shipper, stock.station, stock.product, *np.maximum(volumes, 0.0)))
        return sorted(rows, key=lambda row: row[0])

    def arrivals(self) -> Rows:
        """Yield the rows of shipper_arrivals. Stock goes first, and then each delivery in turn."""
        deliveries: dict[tuple[str, str], list[Task]] = defaultdict(list)
        for task in sorted(joined_tasks(self.operations), key=lambda task: task.start_hour):
            if task.task == "deliver":
                deliveries[task.station, task.product].append(task)
        for stock in self.stocks:
            problem = stock.problem
            depots = (s.name for s in problem.stations if problem.tanks_of(s.name) == stock.station)
            tasks = [task for depot in depots for task in deliveries[depot, stock.product]]
            tasks.sort(key=lambda task: task.start_hour)
            drawn = np.cumsum([0.0, *(task.volume for task in tasks)])
            opening = stock.tank.stock - stock.tank.min_volume if stock.tank else 0.0
            reach = opening + drawn * stock.delivered[-1] / max(drawn[-1], 1e-200)  # less transmix
            # What a farm sends on before the next delivery serves none of its own orders.
            hours = [*(task.start_hour for task in tasks), problem.hours]
            boundaries = np.arange(problem.slots + 1) * problem.slot_hours
            sent_on = np.interp(hours, boundaries, stock.drawn)
            reach = np.maximum.accumulate(np.maximum(reach - sent_on, opening))
            reach = np.minimum(reach, stock.spare[0, -1] + stock.due[0, -1])
            for shipper, due in self._falling_due(stock).items():
                served = np.interp(
                    reach, np.append(0.0, stock.due[0]), np.append(0.0, due.cumsum())
                )
                for task, volume in zip(tasks, np.diff(served), strict=True):
                    if volume > stock.problem.tolerance:
                        when = task.start_hour, task.end_hour
                        yield shipper, stock.station, task.product, task.batch, *when, volume

    def balances(self) -> Rows:
        """Yield the rows of shipper_balances."""
        totals: dict[tuple[str, str], list[float]] = defaultdict(lambda: [0.0, 0.0])
        for row in (row for row in self.nominated if row.table == "inventory"):
            totals[row.shipper, row.product][0] += row.volume
        for shipper, _, product, _, delivered, *_ in self.statements:
            totals[shipper, product][1] += delivered
        for key, (supplied, received) in sorted(totals.items()):
            yield *key, supplied, received, supplied - received

"""Each shipper's part of a plan: its orders, its arrivals and its balance."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from batchline.data_contracts.case import Case
from batchline.data_contracts.inputs.nominations import Nomination
from batchline.data_contracts.outputs.allocation import Allocation, Share, waits_from
from batchline.data_contracts.outputs.run_sheet import Task
from batchline.data_contracts.outputs.stock_tables import service_shares
from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.problem.operations import SAME_HOUR, Operation
from batchline.pipeline_model.replay import Replay
from batchline.pipeline_model.replay.stocks import Stock

Rows = Iterator[Sequence[Any]]


class Statements:
    """The rows of the plan's three tables on shippers."""

    def __init__(self, case: Case, operations: Sequence[Operation], replayed: Replay) -> None:
        self.case = case
        self.problem = case.problem
        self.allocation = Allocation(
            case, case.problem, operations if case.nominations else (), replayed
        )
        self.orders: dict[tuple[str, str], list[Nomination]] = defaultdict(list)
        for row in (row for row in case.nominations if row.depot and self._is_within(row.end)):
            self.orders[row.station, row.account].append(row)

    def _is_within(self, hour: float) -> bool:
        return hour <= self.case.start_hour + self.problem.hours + SAME_HOUR

    @cached_property
    def _deliveries(self) -> list[tuple[Nomination, Share]]:
        """Return the shares that go to a nomination, or to an order within the horizon."""
        shares = self.allocation.deliveries(if_settled=True)
        owned = ((self.case.nominations[s.row], s) for s in shares if s.row is not None)
        return [(row, share) for row, share in owned if row.origin or self._is_within(row.end)]

    def _falling_due(self, stock: Stock) -> dict[str, Floats]:
        """Return each shipper's part of what falls due at each boundary."""
        hours = self.problem.slot_hours
        whole = np.diff(stock.due[0], prepend=0.0)
        edges = self.case.start_hour + (np.arange(len(whole)) + 1e-9) * hours
        parts: dict[str, Floats] = defaultdict(lambda: np.zeros(len(whole)))
        for row in self.orders[stock.station, stock.product]:
            so_far = np.interp(edges, [waits_from(row, hours), row.end], [0.0, row.to_meet])
            parts[row.shipper] += np.diff(so_far, prepend=0.0)
        # A what-if has other volumes than were nominated.
        scale = whole / np.sum(list(parts.values()), axis=0).clip(1e-200)
        return {shipper: parts[shipper] * scale for shipper in sorted(parts)}

    @cached_property
    def statements(self) -> list[Sequence[Any]]:
        """Return the rows of shipper_statements."""
        received: dict[tuple[str, str, str], float] = defaultdict(float)
        for row, share in self._deliveries:
            received[row.shipper, row.station, row.account] += share.volume * self._is_within(
                row.end
            )
        found: list[Sequence[Any]] = []
        for key, stock in self.allocation.stocks.items():
            shares = service_shares(stock)
            for shipper, due in self._falling_due(stock).items() if self.orders.get(key) else ():
                own = (row for row in self.orders[key] if row.shipper == shipper)
                tolerance = sum(row.volume - row.to_meet for row in own)
                to_meet = float(due.sum())
                by_line, late, short = (shares @ due).tolist()
                late, short = (v * (v > self.problem.tolerance) for v in (late, short))
                beyond = np.clip(received[shipper, *key] - by_line, 0.0, 2 * tolerance) * (
                    not short
                )
                delivered = to_meet - short + beyond
                volumes = to_meet + tolerance, delivered, late, short, to_meet - by_line
                found.append((shipper, *key, *np.maximum(volumes, 0.0)))
        return sorted(found, key=lambda row: row[0])

    def arrivals(self) -> Rows:
        """Yield the rows of shipper_arrivals. Stock goes first, and then each delivery in turn."""
        volumes: dict[tuple[str, str, Task], float] = defaultdict(float)
        for row, share in self._deliveries:
            volumes[row.shipper, row.station, share.task] += share.volume
        for (shipper, station, task), volume in volumes.items():
            if volume > self.problem.tolerance:
                when = task.start_hour, task.end_hour
                yield shipper, station, task.product, task.batch, *when, volume

    def balances(self) -> Rows:
        """Yield the rows of shipper_balances."""
        totals: dict[tuple[str, str], list[float]] = defaultdict(lambda: [0.0, 0.0])
        for row in (row for row in self.case.nominations if row.source):
            if self._is_within(row.available if row.origin else row.end):
                totals[row.shipper, row.product][0] += row.volume
        for shipper, _, product, _, delivered, *_ in self.statements:
            totals[shipper, self.problem.real_product(product)][1] += delivered
        for key, (supplied, received) in sorted(totals.items()):
            yield *key, supplied, received, supplied - received

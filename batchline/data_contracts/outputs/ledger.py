"""A schedule's volumes and costs by day, so that days add up with nothing counted twice."""

from __future__ import annotations

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from batchline.data_contracts.case import AN_HOUR, ONE_DAY, Case
from batchline.data_contracts.inheritance import (
    DayCosts,
    DayVolume,
    Ledger,
    ShipperVolume,
    UnderWay,
)
from batchline.data_contracts.outputs.allocation import Allocation, first_slots
from batchline.data_contracts.outputs.meters import Reconciled
from batchline.data_contracts.outputs.run_sheet import Task
from batchline.data_contracts.outputs.stock_tables import missed_by_boundary
from batchline.data_contracts.plan import Plan
from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import SAME_HOUR, SHORTEST_BREAK, Operation, window
from batchline.pipeline_model.replay import Replay
from batchline.pipeline_model.replay.carry import Carried
from batchline.pipeline_model.replay.costing import running_costs
from batchline.pipeline_model.replay.stocks import open_stocks

Row = TypeVar("Row", DayCosts, DayVolume)
Day = tuple[dt.date, float, float]


def under_way(carried: Carried) -> UnderWay:
    """Return what is running at an hour, which a plan from then on would only go on with."""
    replayed = carried.replayed
    lately = carried.hour - SHORTEST_BREAK
    return UnderWay(
        deliveries=tuple((d.station, d.batch) for d in replayed.deliveries if d.end_hour > lately),
        segments=tuple(run.segment for run in replayed.runs if run.end > lately),
    )


def _days(case: Case, until: float) -> list[Day]:
    """Return each date that a plan reaches into, with its first and its last hour in that."""
    days = []
    date = case.date
    start = 0.0
    while start < until - 1e-9:
        end = (case.settings.start_of(date + ONE_DAY) - case.start) / AN_HOUR
        days.append((date, start, min(end, until)))
        date += ONE_DAY
        start = end
    return days


def _work(problem: Problem, replayed: Replay, before: UnderWay | None) -> list[tuple[float, float]]:
    """Return the hour and the cost of each piece of work, but for what only goes on."""
    drawing = before.deliveries if before else ()
    deliveries = [
        (d.start_hour, problem.delivery_cost)
        for d in replayed.deliveries
        if d.start_hour >= SHORTEST_BREAK or (d.station, d.batch) not in drawing
    ]
    changes = [(hour, problem.rate_change_cost) for hour in replayed.rate_changes]
    restarts = [
        (run.start, problem.restart_cost)
        for run in replayed.runs
        if run.start >= SHORTEST_BREAK or (before and run.segment not in before.segments)
    ]
    return deliveries + restarts + changes


def _totals(problem: Problem, replayed: Replay) -> dict[str, Floats]:
    """Return running totals by slot boundary. What is overdue at hour 0 is an earlier day's."""
    stocks = open_stocks(problem, replayed)
    nothing = np.zeros(problem.slots + 1)
    return {
        **running_costs(problem, replayed, stocks),
        "pumped_volume": sum(replayed.injected.values(), nothing),
        "ordered_volume": sum((stock.due[0] for stock in stocks), nothing),
        "late_volume": sum((missed_by_boundary(stock).cumsum() for stock in stocks), nothing),
    }


def _costs(
    days: Sequence[Day], problem: Problem, replayed: Replay, before: UnderWay | None, metered: float
) -> Iterator[DayCosts]:
    """Yield each day's costs. The meters reach up to the hour `metered`."""
    totals = _totals(problem, replayed)
    boundaries = np.arange(problem.slots + 1) * problem.slot_hours
    events = {
        "interface_cost": [(c.hour, c.cost) for c in replayed.contacts if c.station or not before],
        "work_cost": _work(problem, replayed, before),
    }
    for date, start, end in days:
        row = {
            name: float(np.ptp(np.interp([start, end], boundaries, v)))
            for name, v in totals.items()
        }
        for name, listed in events.items():
            row[name] = sum(cost for hour, cost in listed if start <= hour + SAME_HOUR < end)
        row["total_cost"] = sum(cost for name, cost in row.items() if name.endswith("_cost"))
        yield DayCosts(day=date, metered=start < metered, **row)


def _volumes(
    case: Case, operations: Sequence[Operation], until: float, column: str
) -> Iterator[DayVolume]:
    for date, start, end in _days(case, until):
        for op in window(operations, start, end):
            volume = {column: op.volume}
            yield DayVolume(
                day=date, station=op.station, action=op.action, product=op.product, **volume
            )


def _falling_due(case: Case, start: float, end: float) -> dict[tuple[str, str, str], float]:
    """Return what falls due between two hours, by shipper, depot and product.

    That includes what has been delivered ahead of its time.
    """
    due: dict[tuple[str, str, str], float] = defaultdict(float)
    for row in (row for row in case.nominations if row.depot):
        begins = row.end - case.problem.slot_hours if row.start is None else row.start
        hours = min(row.end, case.start_hour + end) - max(begins, case.start_hour + start)
        if hours > SAME_HOUR:
            due[row.shipper, row.station, row.product] += row.nominated * hours / (row.end - begins)
    return due


def _shipper_volumes(case: Case, day: Day, allocation: Allocation) -> Iterator[ShipperVolume]:
    """Yield a day's orders and tickets, and if the day is over, what is in the line."""
    date, start, end = day

    def line(
        action: str, shipper: str, station: str | None, product: str, volume: float
    ) -> ShipperVolume:
        return ShipperVolume(
            day=date,
            shipper=shipper,
            action=action,
            station=station,
            product=product,
            volume=volume,
        )

    for key, volume in _falling_due(case, start, end).items():
        yield line("order", *key, volume)
    tickets: dict[tuple[str, Task], float] = defaultdict(float)
    for share in allocation.shares:
        if start <= share.task.start_hour + SAME_HOUR / 2 < end:
            tickets[allocation.shipper(share), share.task] += share.volume
    for (shipper, task), volume in tickets.items():
        first, last = (case.local_time(hour).replace(tzinfo=None) for hour in task[1:3])
        ticket = line(task.task, shipper, task.station, task.product, volume)
        yield ticket.replace(batch=task.batch, start_time=first, end_time=last)
    if case.settings.running_day(case.local_time(end)) > date or end >= case.problem.hours:
        for (shipper, product), volume in allocation.in_line_at(end).items():
            yield line("in_line", shipper, None, product, volume)


def _added_up(rows: Iterable[Row], *key: str) -> tuple[Row, ...]:
    """Return one row for each key. Its figures are sums, and a flag is set if any row's is."""
    sums: dict[tuple[object, ...], Row] = {}
    for row in rows:
        own = tuple(getattr(row, name) for name in key)
        if so_far := sums.get(own):
            added = {n: type(v)(v + getattr(so_far, n)) for n, v in row if n not in key}
            row = row.replace(**added)
        sums[own] = row
    return tuple(sums[own] for own in sorted(sums))


def merged(*ledgers: Ledger | None) -> Ledger:
    """Return ledgers of different hours as one, which has each day once."""
    given = [ledger for ledger in ledgers if ledger]
    volumes = (row for ledger in given for row in ledger.daily_volumes)
    return Ledger(
        daily_costs=_added_up((row for ledger in given for row in ledger.daily_costs), "day"),
        daily_volumes=_added_up(volumes, "day", "station", "action", "product"),
        shipper_volumes=tuple(row for ledger in given for row in ledger.shipper_volumes),
    )


def ledger_of(
    case: Case,
    planned: Sequence[Operation],
    done: Reconciled,
    before: UnderWay | None,
    until: float,
) -> Ledger:
    """Return the days up to an hour. The costs are those of what was done."""
    until = min(until, case.problem.hours)
    volumes = (
        *_volumes(case, planned, until, "planned_volume"),
        *_volumes(case, done.operations, until, "done_volume"),
    )
    days = _days(case, until)
    problem, operations, replayed = first_slots(case, done.operations, until)
    costs = tuple(_costs(days, problem, replayed, before, done.metered_until))
    shippers: list[ShipperVolume] = []
    if case.nominations:
        allocation = Allocation(case, problem, operations, replayed, [end for *_, end in days])
        shippers += (row for day in days for row in _shipper_volumes(case, day, allocation))
    return merged(Ledger(daily_costs=costs, daily_volumes=volumes, shipper_volumes=tuple(shippers)))


def since(ledger: Ledger, date: dt.date) -> Ledger:
    """Return the rows from a date on."""
    return Ledger(
        daily_costs=tuple(row for row in ledger.daily_costs if row.day >= date),
        daily_volumes=tuple(row for row in ledger.daily_volumes if row.day >= date),
        shipper_volumes=tuple(row for row in ledger.shipper_volumes if row.day >= date),
    )


def plan_ledger(plan: Plan, done: Reconciled, until: float) -> Ledger:
    """Return a plan's days up to an hour, with what it knows of the time before its start."""
    own = ledger_of(plan.case, plan.operations, done, plan.record.under_way, until)
    return merged(plan.record.before_start, own)

"""A schedule's volumes and costs by day, so that days add up with nothing counted twice."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from math import ceil
from typing import TypeVar

import numpy as np

from batchline.data_contracts.case import AN_HOUR, ONE_DAY, Case
from batchline.data_contracts.inheritance import DayCosts, DayVolume, Ledger, UnderWay
from batchline.data_contracts.outputs.meters import Reconciled
from batchline.data_contracts.outputs.stock_tables import missed_by_boundary
from batchline.data_contracts.plan import Plan
from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import SAME_HOUR, SHORTEST_BREAK, Operation, window
from batchline.pipeline_model.problem.shortening import cut_short
from batchline.pipeline_model.replay import Replay, replay
from batchline.pipeline_model.replay.carry import Carried
from batchline.pipeline_model.replay.costing import running_costs
from batchline.pipeline_model.replay.stocks import open_stocks

Row = TypeVar("Row", DayCosts, DayVolume)


def under_way(carried: Carried) -> UnderWay:
    """Return what is running at an hour, which a plan from then on would only go on with."""
    replayed = carried.replayed
    lately = carried.hour - SHORTEST_BREAK
    return UnderWay(
        deliveries=tuple((d.station, d.batch) for d in replayed.deliveries if d.end_hour > lately),
        segments=tuple(run.segment for run in replayed.runs if run.end > lately),
    )


def _days(case: Case, until: float) -> list[tuple[dt.date, float, float]]:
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
    case: Case, done: Reconciled, before: UnderWay | None, until: float
) -> Iterator[DayCosts]:
    problem = replace(case.problem, scenarios=())
    problem = cut_short(problem, min(ceil(until / problem.slot_hours - 1e-9), problem.slots))
    replayed = replay(problem, window(done.operations, 0.0, until))
    totals = _totals(problem, replayed)
    boundaries = np.arange(problem.slots + 1) * problem.slot_hours
    events = {
        "interface_cost": [(c.hour, c.cost) for c in replayed.contacts if c.station or not before],
        "work_cost": _work(problem, replayed, before),
    }
    for date, start, end in _days(case, until):
        row = {
            name: float(np.ptp(np.interp([start, end], boundaries, v)))
            for name, v in totals.items()
        }
        for name, listed in events.items():
            row[name] = sum(cost for hour, cost in listed if start <= hour + SAME_HOUR < end)
        row["total_cost"] = sum(cost for name, cost in row.items() if name.endswith("_cost"))
        yield DayCosts(day=date, metered=start < done.metered_until, **row)


def _volumes(
    case: Case, operations: Sequence[Operation], until: float, column: str
) -> Iterator[DayVolume]:
    for date, start, end in _days(case, until):
        for op in window(operations, start, end):
            volume = {column: op.volume}
            yield DayVolume(
                day=date, station=op.station, action=op.action, product=op.product, **volume
            )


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
    costs = tuple(_costs(case, done, before, until))
    return merged(Ledger(daily_costs=costs, daily_volumes=volumes))


def since(ledger: Ledger, date: dt.date) -> Ledger:
    """Return the rows from a date on."""
    return Ledger(
        daily_costs=tuple(row for row in ledger.daily_costs if row.day >= date),
        daily_volumes=tuple(row for row in ledger.daily_volumes if row.day >= date),
    )


def plan_ledger(plan: Plan, done: Reconciled, until: float) -> Ledger:
    """Return a plan's days up to an hour, with what it knows of the time before its start."""
    own = ledger_of(plan.case, plan.operations, done, plan.record.under_way, until)
    return merged(plan.record.before_start, own)

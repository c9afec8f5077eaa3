"""A schedule's volumes and costs by day, so that days add up with nothing counted twice."""

from __future__ import annotations

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np

from batchline.data_contracts.case import Case
from batchline.data_contracts.outputs.stock_tables import missed_by_boundary
from batchline.data_contracts.plan import Plan
from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import SHORTEST_BREAK, Operation, window
from batchline.pipeline_model.problem.shortening import cut_short
from batchline.pipeline_model.replay import Replay, replay
from batchline.pipeline_model.replay.carry import Carried
from batchline.pipeline_model.replay.costing import running_costs
from batchline.pipeline_model.replay.stocks import open_stocks

Row = dict[str, Any]
Ledger = dict[str, list[Row]]  # the rows of daily_costs and daily_volumes
UnderWay = Mapping[str, Sequence[Any]]  # the deliveries and the segments that run as a plan starts
_KEYS = {"daily_costs": ("day",), "daily_volumes": ("day", "station", "action", "product")}


def under_way(carried: Carried) -> UnderWay:
    """Return what is running at an hour, which a plan from then on would only go on with."""
    replayed = carried.replayed
    lately = carried.hour - SHORTEST_BREAK
    return {
        "deliveries": [[d.station, d.batch] for d in replayed.deliveries if d.end_hour > lately],
        "segments": [run.segment for run in replayed.runs if run.end > lately],
    }


def _days(case: Case, until: float) -> list[tuple[dt.date, float, float]]:
    """Return each date that a plan reaches into, with its first and its last hour in that."""
    days = []
    date = case.date
    start = 0.0
    while start < until - 1e-9:
        end = (case.settings.start_of(date + dt.timedelta(days=1)) - case.start).total_seconds()
        days.append((date, start, min(end / 3600, until)))
        date += dt.timedelta(days=1)
        start = end / 3600
    return days


def _work(problem: Problem, replayed: Replay, before: UnderWay | None) -> list[tuple[float, float]]:
    """Return the hour and the cost of each piece of work, but for what only goes on."""
    drawing = {tuple(pair) for pair in before["deliveries"]} if before else set()
    deliveries = [
        (d.start_hour, problem.delivery_cost)
        for d in replayed.deliveries
        if d.start_hour >= SHORTEST_BREAK or (d.station, d.batch) not in drawing
    ]
    changes = [(hour, problem.rate_change_cost) for hour in replayed.rate_changes]
    restarts = [
        (run.start, problem.restart_cost)
        for run in replayed.runs
        if run.start >= SHORTEST_BREAK or (before and run.segment not in before["segments"])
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
    case: Case, replayed: Replay, problem: Problem, before: UnderWay | None, until: float
) -> list[Row]:
    totals = _totals(problem, replayed)
    boundaries = np.arange(problem.slots + 1) * problem.slot_hours
    events = {
        "interface_cost": [(c.hour, c.cost) for c in replayed.contacts if c.station or not before],
        "work_cost": _work(problem, replayed, before),
    }
    rows = []
    for date, start, end in _days(case, until):
        row = {
            name: float(np.ptp(np.interp([start, end], boundaries, v)))
            for name, v in totals.items()
        }
        for name, listed in events.items():
            row[name] = sum(cost for hour, cost in listed if start - 1e-7 <= hour < end - 1e-7)
        row["total_cost"] = sum(cost for name, cost in row.items() if name.endswith("_cost"))
        rows.append({"day": date.isoformat(), **row})
    return rows


def _volumes(case: Case, operations: Sequence[Operation], until: float, column: str) -> list[Row]:
    return [
        dict(
            zip(_KEYS["daily_volumes"], (str(date), op.station, op.action, op.product), strict=True)
        )
        | {column: op.volume}
        for date, start, end in _days(case, until)
        for op in window(operations, start, end)
    ]


def merged(*ledgers: Ledger) -> Ledger:
    """Return one row for each key. A day with any metered hours has actual volumes for all."""
    whole: Ledger = {}
    for table, key in _KEYS.items():
        sums: dict[tuple[str, ...], dict[str, float]] = defaultdict(lambda: defaultdict(float))
        for row in (row for ledger in ledgers for row in ledger.get(table, ())):
            for name in (name for name in row if name not in key):
                sums[tuple(row[column] for column in key)][name] += row[name]
        whole[table] = [
            dict(zip(key, values, strict=True)) | sums[values] for values in sorted(sums)
        ]
    return whole


def ledger_of(
    case: Case,
    planned: Sequence[Operation],
    before: UnderWay | None,
    until: float,
    metered: Iterable[Operation] | None = None,
) -> Ledger:
    """Return the days up to an hour. With what the meters say was done, the costs are of that."""
    problem = replace(case.problem, scenarios=())
    until = min(until, problem.hours)
    problem = cut_short(problem, min(ceil(until / problem.slot_hours - 1e-9), problem.slots))
    done = window(planned if metered is None else metered, 0.0, until)
    volumes = [
        *_volumes(case, planned, until, "planned_volume"),
        *_volumes(case, done, until, "done_volume"),
    ]
    costs = _costs(case, replay(problem, done), problem, before, until)
    costs = [{**row, "metered": float(metered is not None)} for row in costs]
    return merged({"daily_costs": costs, "daily_volumes": volumes})


def since(ledger: Ledger, date: dt.date) -> Ledger:
    """Return the rows from a date on."""
    return {name: [row for row in rows if row["day"] >= str(date)] for name, rows in ledger.items()}


def plan_ledger(
    plan: Plan, until: float | None, metered: Iterable[Operation] | None = None
) -> Ledger:
    """Return a plan's days, with what it knows of the time before its start."""
    hours = until or plan.case.problem.hours
    own = ledger_of(plan.case, plan.operations, plan.summary.get("under_way"), hours, metered)
    return merged(plan.summary.get("before_start") or {}, own)


def for_tables(ledger: Ledger) -> Ledger:
    """Return the rows as they are stored: `actual_volume` is empty on a day without actuals."""
    metered = {row["day"] for row in ledger["daily_costs"] if row["metered"]}
    volumes = [
        {
            **{column: row[column] for column in _KEYS["daily_volumes"]},
            "planned_volume": row.get("planned_volume", 0.0),
            "actual_volume": row.get("done_volume", 0.0) if row["day"] in metered else None,
        }
        for row in ledger["daily_volumes"]
    ]
    return {**ledger, "daily_volumes": volumes}

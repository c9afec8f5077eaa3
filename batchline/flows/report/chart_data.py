"""What the page's script draws, as plain JSON."""

from __future__ import annotations

import datetime as dt
from dataclasses import replace
from math import inf, log10
from typing import Any

import numpy as np
import pandas as pd

from batchline.data_contracts.case import Case
from batchline.data_contracts.outputs.run_sheet import rate_steps
from batchline.data_contracts.plan import Plan
from batchline.flows.report.colours import colours
from batchline.flows.report.sheets import sheet_rows
from batchline.flows.report.words import cell, moment, rounded, task
from batchline.pipeline_model.problem.operations import stretches
from batchline.pipeline_model.replay import replay

FEW_OPERATIONS = 400  # up to so many, the line is also drawn between slot boundaries
MOST_FRAMES = 700
MOST_LEVELS = 180_000  # of all tanks together
LEVEL_DIGITS = 5
SAME_RATE = 0.001
Json = dict[str, Any]


def _ticks(case: Case) -> list[tuple[float, int, str]]:
    """Return ticks at local hours of the day.

    Hours run underneath, so a change of clocks bends nothing.
    """
    hours = case.problem.hours
    first = case.local_time(0).replace(hour=0, minute=0)
    step = 1 if hours <= 96 else 6 if hours <= 24 * 35 else 24
    ticks = {}
    for count in range(0, int(hours) + 49, step):
        time = first + dt.timedelta(hours=count)
        hour = (time.astimezone(dt.UTC) - case.start) / dt.timedelta(hours=1)
        if 0 <= hour <= hours:
            ticks[hour] = hour, count, f"{time:%H:%M}" if time.hour else f"{time:%a %d %b}"
    return list(ticks.values())


def _network(case: Case) -> Json:
    problem = case.problem
    network = case.problem.network
    lines = {line: n for n, line in enumerate(network.lines)}
    return {
        "lines": [
            {
                "name": line,
                "length": network.length(line),
                "junction": first.upstream
                if (first := network.along(line)[0]).is_diversion
                else None,
            }
            for line in network.lines
        ],
        "stations": [
            {
                "name": s.name,
                "line": lines[s.line],
                "position": s.position,
                "injects": s.injects,
                "farm": problem.station_index.get(problem.farm_of.get(s.name, "")),
                "draws": bool(s.injects and s.tanks_at),
            }
            for s in problem.stations
        ],
        "outages": [
            (
                problem.station_index[o.station],
                o.start * problem.slot_hours,
                o.end * problem.slot_hours,
                f"{o.stops} {o.product or ''}".strip()
                + (f", at most {o.limit:g}" if o.limit else ""),
            )
            for o in problem.outages
        ],
    }


def _frames(plan: Plan, batches: dict[str, int]) -> list[Json]:
    """Return the line fill through time: each stretch as its line, batch, tail and front."""
    problem = plan.case.problem
    linefills = plan.replayed.linefills
    if len(plan.operations) <= FEW_OPERATIONS:
        linefills = replay(
            replace(problem, scenarios=()), plan.operations, every_change=True
        ).linefills
    every = problem.slots // MOST_FRAMES + 1
    slots = {n * problem.slot_hours: n for n in (*range(0, problem.slots, every), problem.slots)}
    digits = 6 - int(log10(problem.line_volume))
    lines = problem.network.lines
    return [
        {
            "hour": round(hour, 4),
            "time": moment(plan.case.local_time(hour)) if hour in slots else None,
            "fill": [
                (
                    lines.index(s.line),
                    batches[s.batch],
                    round(s.start_position, digits),
                    round(s.end_position, digits),
                )
                for s in stretches
            ],
        }
        for hour, stretches in sorted(linefills.items())
        if hour in slots or every == 1
    ]


def _rounded(values: pd.Series, most: float, digits: int = 3) -> list[float]:
    return list(np.round(values.to_numpy(), digits - int(log10(max(most, 1e-6)))).tolist())


def _tank(plan: Plan, rows: pd.DataFrame, every: int) -> Json:
    """On a long plan a point stands for several slots, with their lowest level and top peak."""
    first = rows.iloc[0]
    is_limited = pd.notna(first["max_volume"]) and first["max_volume"] < inf
    most = float(first["max_volume"]) if is_limited else None
    top = max(most or 0.0, rows["level"].max())
    blocks = np.arange(len(rows)) // every
    spare = rows["level"] - rows.get("settling", 0.0) - rows.get("owed", 0.0)
    lowest = rows.loc[spare.groupby(blocks).idxmin()]
    series = {name: lowest[name] for name in ("settling", "owed") if name in rows}
    series["peak"] = rows.get("level_before_orders", rows["level"]).groupby(blocks).max()
    return {
        "station": plan.case.problem.station_index[str(first["station"])],
        "product": first["product"],
        "least": float(first.get("min_volume", 0.0)),
        "most": most,
        "safety": float(first["safety_stock"]) if pd.notna(first.get("safety_stock")) else None,
        "step": every * plan.case.problem.slot_hours,
        "level": _rounded(lowest["level"], top, LEVEL_DIGITS),
        **{name: _rounded(v, top, LEVEL_DIGITS) for name, v in series.items() if v.any()},
    }


def _tanks(plan: Plan) -> list[Json]:
    """Return the depots' tanks, and then the sources'."""
    problem = plan.case.problem
    count = len(problem.tanks) + len(problem.source_tanks)
    every = problem.slots * count // MOST_LEVELS + 1
    ordered = {
        (row["station"], row["product"]): row["ordered"]
        for row in plan.tables["fulfilment"].to_dict("records")
        if not row["segregated"]
    }
    found = []
    for table in ("tank_levels", "source_levels"):
        at_source = table == "source_levels"
        for key, rows in plan.tables[table].groupby(["station", "product"], sort=False):
            daily = 0.0 if at_source else ordered.get((key[0], key[1]), 0.0) * 24 / problem.hours
            found.append(_tank(plan, rows, every) | {"atSource": at_source, "daily": daily})
    return [tank for tank in found if tank["most"] != 0]


def _tasks(plan: Plan, batches: dict[str, int]) -> list[Json]:
    return [
        {
            "station": plan.case.problem.station_index[ops[0].station],
            "start": round(ops[0].start_hour, 4),
            "end": round(max(op.end_hour for op in ops), 4),
            "action": ops[0].action,
            "line": ops[0].line,
            "batch": batches[ops[0].batch],
            "volume": float(f"{sum(op.volume for op in ops):.7g}"),
            "rates": [(round(hour, 4), rounded(rate)) for hour, rate in rate_steps(ops, SAME_RATE)],
        }
        for ops in stretches(plan.operations)
    ]


def _sheet(rows: list[Json], batches: dict[str, int]) -> list[tuple[Any, ...]]:
    return [
        (
            round(row["start_hour"], 4),
            None if row["task"] in ("interface", "rate") else round(row["end_hour"], 4),
            task(row["task"], row["line"]),
            batches[row["batch"]],
            cell(rounded(row["volume"])),
            cell(rounded(row["first_rate"])),
        )
        for row in rows
    ]


def _arrivals(plan: Plan, batches: dict[str, int]) -> list[tuple[Any, ...]]:
    return [
        (
            plan.case.problem.station_index[row["station"]],
            batches[row["batch"]],
            round(row["arrival_hour"], 4),
            None if pd.isna(row["departure_hour"]) else round(row["departure_hour"], 4),
            row["delivered"],
        )
        for row in plan.tables["arrivals"].to_dict("records")
    ]


def _power(plan: Plan) -> Json | None:
    """On a long plan, several slots are shown as their mean."""
    problem = plan.case.problem
    every = problem.slots // (2 * MOST_FRAMES) + 1
    energy = plan.tables["energy"]
    segments = []
    for number, meter in enumerate(plan.replayed.meters):
        rows = energy.iloc[number * problem.slots : (number + 1) * problem.slots]
        means = rows[["rate", "kilowatts", "price"]].groupby(np.arange(len(rows)) // every).mean()
        ends = (
            problem.stations[n].name for n in (meter.segment.upstream, meter.segment.downstream)
        )
        series = {name: _rounded(means[name], means[name].max()) for name in means}
        segments.append({"station": meter.segment.upstream, "name": " to ".join(ends), **series})
    return {"step": every * problem.slot_hours, "segments": segments} if segments else None


def chart_data(plan: Plan) -> Json:
    """Stations and batches go by number, to keep the page small."""
    case = plan.case
    index = plan.case.problem.station_index
    real_product = case.problem.real_product
    batches = {name: n for n, name in enumerate(plan.replayed.products)}
    return {
        "hours": case.problem.hours,
        "start": 1000 * case.start.timestamp(),
        "zone": case.settings.timezone,
        "unit": case.settings.volume_unit,
        "colours": list(colours(case).items()),
        "ticks": _ticks(case),
        **_network(case),
        "batches": [(name, real_product(own)) for name, own in plan.replayed.products.items()],
        "frames": _frames(plan, batches),
        "tasks": _tasks(plan, batches),
        "sheets": [(name, _sheet(rows, batches)) for name, rows in sheet_rows(plan).items()],
        "arrivals": _arrivals(plan, batches),
        "tanks": _tanks(plan),
        "power": _power(plan),
        "violations": [
            (index[v.station], v.hour, f"Rule {v.rule}: {v.message}")
            for v in plan.replayed.violations
        ],
    }

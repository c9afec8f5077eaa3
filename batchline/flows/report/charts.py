"""The Gantt chart, the tank levels, the line under its slider, and the sweep's chart."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from batchline.data_contracts.plan import Plan
from batchline.flows.report.batch_chart import operation_text
from batchline.flows.report.style import (
    GRID,
    INK,
    PALETTE,
    Figure,
    colours,
    figure,
    ink_on,
    label,
    time_axis,
)
from batchline.flows.report.words import amount, moment


def gantt_chart(plan: Plan) -> Figure:
    problem, colour = plan.case.problem, colours(plan.case)
    rows = [
        (station.name, action)
        for k, station in enumerate(problem.stations)
        for action, able in (("deliver", station.delivers and k), ("inject", station.injects))
        if able
    ]
    bars = {
        "type": "bar",
        "orientation": "h",
        "base": [op.start_hour for op in plan.operations],
        "x": [op.end_hour - op.start_hour for op in plan.operations],
        "y": [rows.index((op.station, op.action)) for op in plan.operations],
        "width": 0.7,
        "marker": {"color": [colour[op.product] for op in plan.operations], "line": {"width": 0}},
        "hovertext": [operation_text(plan, op) for op in plan.operations],
        "hoverinfo": "text",
    }
    names = [
        f"{label(name)} {'pumps' if action == 'inject' else 'draws'} " for name, action in rows
    ]
    stations = {
        "tickvals": list(range(len(rows))),
        "ticktext": names,
        "range": [-0.5, len(rows) - 0.5],
    }
    stations_axis = {**stations, "automargin": True, "zeroline": False, "gridcolor": GRID}
    return figure(
        [bars],
        80 + 26 * len(rows),
        xaxis=time_axis(plan.case),
        yaxis=stations_axis,
        barmode="overlay",
    )


def tank_charts(plan: Plan) -> dict[str, Figure]:
    """By title. A level drops at once where an order is drawn."""
    case, charts = plan.case, {}
    unit, orders = label(case.settings.volume_unit), plan.tables["orders"]
    for (station, product), rows in plan.tables["tank_levels"].groupby(
        ["station", "product"], sort=False
    ):
        hours, colour = rows["hour"].round(3).tolist(), colours(case)[str(product)]
        levels = rows[["level_before_orders", "level"]].to_numpy().round(2).ravel().tolist()
        limits = [
            float(v) for v in (rows["min_volume"].iloc[0], rows["max_volume"].iloc[0]) if v == v
        ]
        due = orders[(orders["station"] == station) & (orders["product"] == product)]
        before = dict(zip(hours, rows["level_before_orders"], strict=True))
        data: list[dict[str, Any]] = [
            {
                "x": [h for h in hours for _ in range(2)],
                "y": levels,
                "mode": "lines",
                "fill": "tozeroy",
                "line": {"color": colour},
                "fillcolor": f"{colour}55",
                "hoverinfo": "y",
            },
            *(
                {
                    "x": [0, hours[-1]],
                    "y": [v, v],
                    "mode": "lines",
                    "line": {"color": INK, "dash": "dash", "width": 1},
                    "hoverinfo": "y",
                }
                for v in limits
            ),
            {
                "x": due["due_hour"].tolist(),
                "y": [before[hour] for hour in due["due_hour"].round(3)],
                "mode": "markers",
                "marker": {"symbol": "triangle-down", "color": INK, "size": 8},
                "cliponaxis": False,
                "hoverinfo": "text",
                "text": [
                    f"Order of {amount(v)} {unit}<br>{moment(t)}"
                    for v, t in zip(due["volume"], due["due_time"], strict=True)
                ],
            },
        ]
        level_axis = {
            "title": {"text": unit},
            "range": [0, 1.1 * max(1e-9, *limits, *levels)],
            "gridcolor": GRID,
            "automargin": True,
        }
        charts[f"{station}: {product}"] = figure(
            data,
            150,
            xaxis={**time_axis(case, 3), "title": None},
            yaxis=level_axis,
            margin={"l": 48, "r": 30, "t": 6, "b": 28},
        )
    return charts


def line_view(plan: Plan) -> dict[str, Any]:
    """The line at each slot boundary, and who is at work as the next slot begins."""
    case, problem, colour = plan.case, plan.case.problem, colours(plan.case)
    unit, frames = case.settings.volume_unit, []
    for slot, stretches in enumerate(plan.replayed.slot_linefills):
        hour = slot * problem.slot_hours
        active = [op for op in plan.operations if op.start_hour <= hour + 1e-6 < op.end_hour]
        products = [plan.replayed.products[s.batch] for s in stretches]
        sizes = [s.end_position - s.start_position for s in stretches]
        frames.append(
            {
                "time": f"{moment(case.local_time(hour))} (hour {hour:g})",
                "bars": {
                    "base": [round(s.start_position, 6) for s in stretches],
                    "x": [round(size, 6) for size in sizes],
                    "text": [label(s.batch) for s in stretches],
                    "textfont": {"color": [ink_on(colour[p]) for p in products]},
                    "hovertext": [
                        label(f"{s.batch} ({p}): {amount(v)} {unit}")
                        for s, p, v in zip(stretches, products, sizes, strict=True)
                    ],
                    "marker": {
                        "color": [colour[p] for p in products],
                        "line": {"color": "white", "width": 1},
                    },
                },
                "valves": [
                    [problem.stations[problem.station_index[op.station]].position, op.action]
                    for op in active
                ],
                "work": [
                    f"{op.station} {'pumps' if op.action == 'inject' else 'draws'} "
                    f"{op.batch} ({op.product}) at {amount(op.rate)} {unit}/h"
                    for op in active
                ],
            }
        )
    axis = {
        "range": [-0.015 * problem.line_volume, 1.015 * problem.line_volume],
        "tickvals": [s.position for s in problem.stations],
        "ticktext": [f"{label(s.name)}<br>{amount(s.position)}" for s in problem.stations],
        "title": {"text": f"Position ({label(unit)} from the origin)"},
        "gridcolor": INK,
        "zeroline": False,
        "automargin": True,
    }
    hidden = {"visible": False, "range": [-1, 1]}
    layout = figure(
        [],
        170,
        xaxis=axis,
        yaxis=hidden,
        uniformtext={"mode": "hide", "minsize": 10},
        margin={"l": 35, "r": 35, "t": 5, "b": 60},
    )
    return {"layout": layout["layout"], "frames": frames}


def sweep_chart(entries: Sequence[Mapping[str, Any]]) -> Figure:
    first = next((entry for entry in entries if "total_cost" in entry), {})
    parts = {
        "pumping_cost": "Pumping",
        "interface_cost": "Interfaces",
        "backorder_cost": "Backorders",
        "lateness_cost": "Lateness",
    }
    x = list(range(len(entries)))
    data: list[dict[str, Any]] = [
        {
            "type": "bar",
            "x": x,
            "y": [entry.get(key) for entry in entries],
            "name": name,
            "marker": {"color": colour},
        }
        for (key, name), colour in zip(parts.items(), PALETTE, strict=False)
    ]
    short = [entry.get("backorder_volume") for entry in entries]
    data.append({"x": x, "y": short, "name": "Short", "yaxis": "y2", "line": {"color": INK}})
    return figure(
        data,
        440,
        barmode="stack",
        showlegend=True,
        xaxis={
            "tickvals": x,
            "ticktext": [label(e["value"]) for e in entries],
            "title": {"text": label(entries[0]["setting"])},
        },
        yaxis={
            "title": {"text": f"Cost ({label(first.get('currency') or 'as given')})"},
            "gridcolor": GRID,
            "automargin": True,
        },
        yaxis2={
            "title": {"text": f"Short ({label(first.get('volume_unit', ''))})"},
            "overlaying": "y",
            "side": "right",
            "rangemode": "tozero",
            "showgrid": False,
            "automargin": True,
        },
    )

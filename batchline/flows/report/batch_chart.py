"""The batch chart: time against position, each batch a band."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from batchline.data_contracts.plan import Plan
from batchline.flows.report.style import INK, Figure, colours, figure, ink_on, label, time_axis
from batchline.flows.report.words import amount, moment
from batchline.pipeline_model.operations import Operation

Trace = dict[str, Any]


def operation_text(plan: Plan, op: Operation) -> str:
    unit, case = label(plan.case.settings.volume_unit), plan.case
    verb = "injects" if op.action == "inject" else "takes"
    return (
        f"{label(op.station)} {verb} {amount(op.volume)} {unit} "
        f"of {label(op.batch)} ({label(op.product)})"
        f"<br>{moment(case.local_time(op.start_hour))} to {moment(case.local_time(op.end_hour))}"
        f"<br>{amount(op.rate)} {unit}/h"
    )


def _outlines(plan: Plan) -> dict[str, list[tuple[float, float, float]]]:
    """Each batch's tail and front over time, closing to a point where it appears or ends."""
    outlines: dict[str, list[tuple[float, float, float]]] = defaultdict(list)
    before: dict[str, tuple[float, float]] = {}
    positions = [station.position for station in plan.case.problem.stations]
    earlier = 0.0
    for hour, stretches in sorted(plan.replayed.linefills.items()):
        now = {s.batch: (s.start_position, s.end_position) for s in stretches}
        for batch, (tail, front) in now.items():
            if before and batch not in before:
                source = min(positions, key=lambda at: abs(at - tail))
                outlines[batch].append((earlier, source, source))
            outlines[batch].append((hour, tail, front))
        for batch in before.keys() - now.keys():
            depot = min(positions, key=lambda at: abs(at - before[batch][1]))
            outlines[batch].append((hour, depot, depot))
        before, earlier = now, hour
    return outlines


def _bands(plan: Plan) -> Iterator[Trace]:
    colour, unit, shown = colours(plan.case), label(plan.case.settings.volume_unit), set()
    batches = {row["batch"]: row for row in plan.tables["batches"].to_dict("records")}
    for batch, outline in _outlines(plan).items():
        row, product = batches[batch], plan.replayed.products[batch]
        yield {
            "x": [round(hour, 3) for hour, _, _ in (*outline, *outline[::-1])],
            "y": [round(y, 3) for y in (*(o[1] for o in outline), *(o[2] for o in outline[::-1]))],
            "mode": "lines",
            "fill": "toself",
            "fillcolor": colour[product],
            "line": {"color": "white", "width": 0.8},
            "name": label(product),
            "legendgroup": label(product),
            "showlegend": product not in shown,
            "hoveron": "fills",
            "hoverinfo": "text",
            "text": f"{label(batch)} ({label(product)})"
            f"<br>opening {amount(row['opening_volume'])}, "
            f"injected {amount(row['injected'])}, delivered {amount(row['delivered'])} {unit}",
        }
        shown.add(product)


def _names(plan: Plan) -> Iterator[dict[str, Any]]:
    """A name goes where its band is thick, and clear of the edges and the stations."""
    problem = plan.case.problem
    for batch, outline in _outlines(plan).items():

        def room(point: tuple[float, float, float]) -> float:
            hour, tail, front = point
            clear = min(abs((tail + front) / 2 - s.position) for s in problem.stations)
            inside = 0.02 + 0.004 * len(batch) < hour / problem.hours < 0.98 - 0.004 * len(batch)  # noqa: B023
            return inside * min(front - tail, 4 * clear) + 0.01 * inside * (front - tail)

        hour, tail, front = best = max(outline, key=room)
        if room(best) > 0.06 * problem.line_volume:
            yield {
                "x": hour,
                "y": (tail + front) / 2,
                "text": label(batch),
                "showarrow": False,
                "font": {
                    "size": 11,
                    "color": ink_on(colours(plan.case)[plan.replayed.products[batch]]),
                },
            }


def _marks(plan: Plan) -> Iterator[Trace]:
    problem = plan.case.problem
    for action, name, colour, side in (
        ("inject", "Injection", INK, 1),
        ("deliver", "Delivery", "white", -1),
    ):
        x: list[float | None] = []
        y: list[float | None] = []
        text: list[str | None] = []
        for op in (op for op in plan.operations if op.action == action):
            station = problem.stations[problem.station_index[op.station]]
            at = station.position + side * 0.006 * problem.line_volume
            x += [op.start_hour, (op.start_hour + op.end_hour) / 2, op.end_hour, None]
            y += [at, at, at, None]
            text += [*[operation_text(plan, op)] * 3, None]
        shared = {"x": x, "y": y, "mode": "lines", "legendgroup": action}
        yield {
            **shared,
            "line": {"color": INK, "width": 5},
            "hoverinfo": "skip",
            "showlegend": False,
        }
        yield {
            **shared,
            "line": {"color": colour, "width": 3},
            "hoverinfo": "text",
            "text": text,
            "name": name,
        }


def _outages(plan: Plan) -> Iterator[Trace]:
    problem = plan.case.problem
    for n, outage in enumerate(problem.outages):
        k, margin = problem.station_index[outage.station], 0.025 * problem.line_volume
        at = problem.stations[k].position
        low, high = (
            (at, problem.stations[k + 1].position)
            if outage.stops == "flow"
            else (at - margin, at + margin)
        )
        start, end = outage.start * problem.slot_hours, outage.end * problem.slot_hours
        yield {
            "x": [start, end, end, start, start],
            "y": [low, low, high, high, low],
            "mode": "lines",
            "fill": "toself",
            "fillcolor": "rgba(120,20,20,0.55)",
            "line": {"width": 0},
            "name": "Outage",
            "legendgroup": "outage",
            "showlegend": n == 0,
            "hoveron": "fills",
            "hoverinfo": "text",
            "text": f"{label(outage.station)}: outage ({outage.stops})",
        }


def batch_chart(plan: Plan) -> Figure:
    problem, unit = plan.case.problem, label(plan.case.settings.volume_unit)
    stations = [
        {
            "x": [0, problem.hours],
            "y": [s.position] * 2,
            "mode": "lines",
            "line": {"color": INK, "width": 0.6},
            "hoverinfo": "skip",
            "showlegend": False,
        }
        for s in problem.stations
    ]
    position = {
        "range": [-0.03 * problem.line_volume, 1.02 * problem.line_volume],
        "tickvals": [s.position for s in problem.stations],
        "ticktext": [f"{label(s.name)}  {amount(s.position)} " for s in problem.stations],
        "title": {"text": f"Position ({unit} from the origin)", "standoff": 14},
        "showgrid": False,
        "zeroline": False,
        "automargin": True,
    }
    return figure(
        [*_bands(plan), *stations, *_outages(plan), *_marks(plan)],
        490,
        xaxis=time_axis(plan.case),
        yaxis=position,
        annotations=list(_names(plan)),
        showlegend=True,
        legend={"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom", "bgcolor": "#dde1e6"},
    )

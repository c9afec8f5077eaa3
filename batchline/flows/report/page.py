"""Renders the pages. Jinja escapes all text, and the charting library is written into the file."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from batchline.data_contracts.plan import Plan
from batchline.data_contracts.writing import write_csv, write_file
from batchline.flows.report import words
from batchline.flows.report.batch_chart import batch_chart
from batchline.flows.report.charts import gantt_chart, line_view, sweep_chart, tank_charts
from batchline.flows.report.style import colours


def _render(template: str, **values: Any) -> str:
    templates = Environment(
        loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined
    )
    templates.filters.update(amount=words.amount, moment=words.moment)
    return templates.get_template(template).render(
        plotly=Markup(get_plotlyjs()), words=words, **values
    )


def render_report(plan: Plan) -> str:
    tanks, arrivals = tank_charts(plan), plan.tables["arrivals"]
    figures = {"batch-chart": batch_chart(plan), "gantt-chart": gantt_chart(plan)}
    figures.update({f"tank-{n}": chart for n, chart in enumerate(tanks.values())})
    depots = [station.name for station in plan.case.problem.stations if station.delivers]
    return _render(
        "report.html",
        case=plan.case,
        summary=plan.summary,
        violations=plan.replayed.violations,
        colours=colours(plan.case),
        data={"figures": figures, "line": line_view(plan)},
        tanks=list(tanks),
        operations=plan.operations,
        arrivals={
            d: rows
            for d in depots
            if (rows := arrivals[arrivals["station"] == d].to_dict("records"))
        },
    )


def write_sweep(entries: Sequence[Mapping[str, Any]], folder: Path) -> None:
    columns = ["setting", "value", "status", "total_cost", "pumping_cost", "interface_cost"]
    columns += ["backorder_cost", "lateness_cost", "backorder_volume", "gap"]
    write_file(folder / "sweep.json", json.dumps(entries, indent=2))
    write_csv(folder / "sweep.csv", pd.DataFrame(list(entries)).reindex(columns=columns))
    data = {"figures": {"sweep-chart": sweep_chart(entries)}, "line": None}
    write_file(folder / "sweep.html", _render("sweep.html", entries=entries, data=data))

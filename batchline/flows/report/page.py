"""Renders the pages. Jinja escapes all text, and the script that draws is written into the file."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from batchline.data_contracts.plan import Plan
from batchline.data_contracts.writing import write_csv, write_file
from batchline.flows.report import words
from batchline.flows.report.chart_data import chart_data
from batchline.flows.report.colours import PALETTE, colours

NEAREST = 5  # tanks listed as nearest to empty, and as nearest to full
Rows = list[dict[Any, Any]]


def _render(template: str, **values: Any) -> str:
    templates = Environment(
        loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined
    )
    templates.filters.update(amount=words.amount, moment=words.moment)
    return templates.get_template(template).render(words=words, **values)


def _nearest_limits(plan: Plan) -> tuple[Rows, Rows]:
    """Each tank at its emptiest and at its fullest, the most pressing first."""
    levels, key = plan.tables["tank_levels"], ["station", "product"]
    levels = levels[levels["max_volume"].ne(0)].merge(plan.tables["fulfilment"], on=key)
    levels["spare"] = levels["level"] - levels["min_volume"] - levels["settling"] - levels["owed"]
    levels["share"] = levels["level_before_orders"] / levels["max_volume"]
    emptiest = levels[levels["ordered"] > 0].sort_values(["days_of_cover", "spare", "hour"])
    # A plan lets tanks run down at its end, so the sooner of two equally low ones matters more.
    emptiest = emptiest.drop_duplicates(key).assign(
        cover=lambda rows: rows["days_of_cover"].round(1)
    )
    fullest = levels.dropna(subset="share").sort_values(["share", "hour"], ascending=[False, True])
    return (
        emptiest.sort_values(["cover", "hour"]).to_dict("records"),
        fullest.drop_duplicates(key).to_dict("records"),
    )


def render_report(plan: Plan) -> str:
    """The whole page, which needs no network."""
    emptiest, fullest = _nearest_limits(plan)
    sheets = plan.tables["run_sheet"].groupby("station", sort=False)
    return _render(
        "report.html",
        case=plan.case,
        summary=plan.summary,
        violations=plan.replayed.violations,
        colours=colours(plan.case),
        data=chart_data(plan),
        emptiest=emptiest,
        fullest=fullest,
        nearest=NEAREST,
        fulfilment=plan.tables["fulfilment"].query("ordered > 0").to_dict("records"),
        run_sheets={station: rows.to_dict("records") for station, rows in sheets},
    )


def write_sweep(entries: Sequence[Mapping[str, Any]], folder: Path) -> None:
    """The entries as JSON, as a table and as a page."""
    columns = ["setting", "value", "status", "total_cost", "pumping_cost", "interface_cost"]
    columns += ["backorder_cost", "lateness_cost", "backorder_volume", "gap"]
    columns += [
        "work_cost",
        "overflow_cost",
        "end_stock_cost",
        "deliveries",
        "restarts",
        "transmix_volume",
        "energy_cost",
        "energy_kwh",
        "safety_cost",
        "pumped_volume",
    ]
    write_file(folder / "sweep.json", json.dumps(entries, indent=2))
    write_csv(folder / "sweep.csv", pd.DataFrame(list(entries)).reindex(columns=columns))
    paid = [key for key in words.COSTS if any(entry.get(key) for entry in entries)]
    most = max(entry.get("total_cost", 0.0) for entry in entries) or 1.0
    page = _render(
        "sweep.html", entries=entries, parts=dict(zip(paid, PALETTE, strict=False)), most=most
    )
    write_file(folder / "sweep.html", page)

"""Renders the pages. Jinja escapes all text, and the script that draws is written into the file."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from batchline.data_contracts.inputs.timed_rows import ACCOUNT
from batchline.data_contracts.outputs.summarizing import check_summary
from batchline.data_contracts.outputs.writing import write_csv, write_file
from batchline.data_contracts.places import Place
from batchline.data_contracts.plan import Plan
from batchline.data_contracts.summary import Change
from batchline.flows.report import words
from batchline.flows.report.chart_data import chart_data
from batchline.flows.report.colours import PALETTE, PALETTE_MORE, colours
from batchline.pipeline_model.replay.stocks import open_stocks

Rows = list[dict[Any, Any]]


def render(template: str, **values: Any) -> str:
    """Return a page."""
    templates = Environment(
        loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined
    )
    templates.filters.update(amount=words.amount, moment=words.moment, cell=words.cell)
    return templates.get_template(template).render(words=words, **values)


def _shortfalls(plan: Plan) -> dict[str, Rows]:
    """Return them by title, the largest first, each with the hours in which something is owed."""
    problem = plan.case.problem
    stocks = open_stocks(problem, plan.replayed)
    owing = {
        (s.station, s.product): (s.owed[0].nonzero()[0] + 1) * problem.slot_hours for s in stocks
    }
    rows = []
    for row in sorted(plan.record.shortfalls, key=lambda row: (-row.short, -row.late)):
        hours = owing[row.station, row.segregated or row.product].tolist() or [problem.hours]
        rows.append({**vars(row), "start_hour": hours[0], "end_hour": hours[-1]})
    return {
        "Short or late, for a proven reason": [row for row in rows if row["proven"]],
        "Short or late, with no reason proven": [row for row in rows if not row["proven"]],
    }


def _weight(change: Change) -> float:
    """Return how much a change matters: more for volume that is gone or far moved, and if soon."""
    before = change.volume_before
    after = change.volume_after
    shifts = change.shift_hours, change.end_shift_hours, change.pause_hours
    days_moved = max(abs(hours or 0.0) for hours in shifts) / 24
    volume = abs(after - before) + min(before, after) * min(days_moved, 1.0)
    return volume / (1 + change.start_hour / 24)


def _changes(plan: Plan) -> Rows:
    found = plan.record.changes
    changes = (*found.batches, *found.deliveries) if found else ()
    kinds = {"inject": "Pumping", "deliver": "Delivery"}
    return [
        {**dict(row), "what": f"{kinds[row.action]} {words.change(row)}"}
        for row in sorted(changes, key=_weight, reverse=True)
    ]


def render_report(plan: Plan) -> str:
    """Return the whole page, which needs no network."""
    account = [*ACCOUNT, "segregated"]
    orders, fulfilment = (
        plan.tables[n].fillna({"segregated": ""}) for n in ("orders", "fulfilment")
    )
    from_stock = orders.groupby(account, as_index=False)[["from_stock"]].sum()
    fulfilment = fulfilment.query("ordered > 0").merge(from_stock, on=account)
    data = chart_data(plan)
    return render(
        "report.html",
        case=plan.case,
        summary=plan.record,
        violations=check_summary(plan.case, plan.replayed).violations
        if plan.record.valid
        else plan.record.violations,
        colours=colours(plan.case),
        data=data,
        shortfalls=_shortfalls(plan),
        changes=_changes(plan),
        fulfilment=fulfilment.to_dict("records"),
        shippers=sorted({row.shipper for row in plan.case.nominations}),
        records=lambda name: plan.tables[name].to_dict("records"),
        run_sheets=[station for station, _ in data["sheets"]],
    )


def write_sweep(
    entries: Sequence[Mapping[str, Any]], results: Sequence[Plan | Exception], folder: Place
) -> None:
    """Write the entries as JSON, as a table and as a page. Each has a plan, or else an error."""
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
        "surplus_cost",
        "lifting_cost",
    ]
    write_file(folder / "sweep.json", json.dumps(entries, indent=2))
    write_csv(folder / "sweep.csv", pd.DataFrame(list(entries)).reindex(columns=columns))
    paid = [key for key in words.COSTS if any(entry.get(key) for entry in entries)]
    most = max(entry.get("total_cost", 0.0) for entry in entries) or 1.0
    page = render(
        "sweep.html",
        entries=entries,
        outcomes=[words.outcome(r.record) if isinstance(r, Plan) else str(r) for r in results],
        parts=dict(zip(paid, PALETTE + PALETTE_MORE, strict=False)),
        most=most,
    )
    write_file(folder / "sweep.html", page)

"""Each shipper's statement for a span of days, from what was carried out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import pandas as pd

from batchline.data_contracts.places import Place
from batchline.flows.report import words
from batchline.flows.report.folder import check_out_folder
from batchline.flows.report.page import render
from batchline.flows.report.readers import Handout, write_pages
from batchline.flows.store.accounts import Period

VOLUMES = {"ordered": "Nominated", "lifted": "Lifted", "delivered": "Delivered"}
DIGITS = 6  # after the point, in a workbook. A page rounds further.


def totals(period: Period) -> pd.DataFrame:
    """Return each shipper's volumes of each product, and what it has in the line at the end."""
    by = ["shipper", "product"]
    moved = period.results.groupby(by)[list(VOLUMES)].sum()
    in_line = period.closing.groupby(by)["volume"].sum().rename("in_line")
    return moved.join(in_line, how="outer").fillna(0.0).round(DIGITS).reset_index()


def _statement(period: Period, shipper: str) -> Handout:
    def table(
        rows: pd.DataFrame, names: Mapping[str, str], volumes: Mapping[str, str]
    ) -> pd.DataFrame:
        own = rows[rows["shipper"] == shipper].round(dict.fromkeys(volumes, DIGITS))
        titles = {
            **names,
            **{key: f"{title} ({period.volume_unit})" for key, title in volumes.items()},
        }
        return own[list(titles)].rename(columns=titles)

    where = {"station": "Station", "product": "Product"}
    by_station = period.results.groupby(["shipper", *where], as_index=False)[list(VOLUMES)].sum()
    tickets = period.tickets.sort_values("start_time", kind="stable")
    ticket = {"start_time": "From", "end_time": "To", **where, "batch": "Batch"}
    due = period.results[period.results["ordered"] > 0]
    due = due.assign(day=due["day"].dt.strftime("%Y-%m-%d"))
    tables = {
        "By product": table(
            totals(period), {"product": "Product"}, VOLUMES | {"in_line": "Still in the line"}
        ),
        "By station": table(by_station, where, VOLUMES),
        "Nominations": table(due, {"day": "Due", **where}, {"ordered": "Volume"}),
        "Lifts": table(tickets[tickets["action"] == "inject"], ticket, {"volume": "Volume"}),
        "Deliveries": table(tickets[tickets["action"] == "deliver"], ticket, {"volume": "Volume"}),
    }
    return Handout("statement", shipper, tables)


def _page(handout: Handout, period: Period) -> str:
    tables = {
        title: table.apply(lambda own: own.map(words.rounded) if own.dtype == float else own)
        for title, table in handout.tables.items()
    }
    return render("statement.html", handout=replace(handout, tables=tables), period=period)


def write_statements(period: Period, folder: Place) -> list[Place]:
    """Write a page and a workbook for each shipper, and for what is nobody's. Return the paths."""
    check_out_folder(folder)
    about = {"Pipeline": period.pipeline, "From": str(period.first), "To": str(period.last)}
    about |= {"Times in": period.timezone, "Warnings": " ".join(period.warnings)}
    statements = [_statement(period, name) for name in totals(period)["shipper"].unique()]
    return write_pages(statements, folder, ("statement",), about, partial(_page, period=period))

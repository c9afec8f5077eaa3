"""Writes a case's tables the many ways that people save them."""

import csv
import datetime as dt
import io
from dataclasses import dataclass

import openpyxl
import pandas as pd
import xlwt

from batchline.data_contracts.definitions.tables import NUMBER_KINDS, TABLES, TIME_KINDS
from batchline.data_contracts.definitions.units import CUBIC_METRES

START = dt.datetime(2026, 3, 2)
DATES = {
    "hours": None,
    "iso": "%Y-%m-%dT%H:%M",
    "day_first": "%d.%m.%Y %H:%M",
    "month_first": "%m/%d/%Y %I:%M %p",
    "named": "%d %b %Y %H:%M",
}


@dataclass
class Style:
    suffix: str = "csv"
    encoding: str = "utf-8"
    delimiter: str = ","
    ending: str = "\n"
    decimal: str = "."
    thousands: str = ""
    unit: str = "m3"
    dates: str = "hours"
    flags: tuple = ("yes", "no")
    untidy: bool = False

    @classmethod
    def random(cls, rng):
        decimal = rng.choice(".,")
        return cls(
            rng.choice(["csv", "csv", "csv", "tsv", "xlsx", "xls", "parquet"]),
            rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
            rng.choice(",;\t"),
            rng.choice(["\n", "\r\n", "\r"]),
            decimal,
            rng.choice(["", " ", "'", "," if decimal == "." else "."]),
            rng.choice(list(CUBIC_METRES)),
            rng.choice(list(DATES)),
            rng.choice([("yes", "no"), ("Y", "N"), ("TRUE", "FALSE"), ("1", "0"), ("x", "")]),
            rng.random() < 0.5,
        )


def _cell(text, column, style, rng):
    as_text = style.suffix in ("csv", "tsv")
    if text == "":
        return None
    if column.kind == "flag":
        return style.flags[text == "no"] or None
    if column.kind in TIME_KINDS and DATES[style.dates]:
        moment = START + dt.timedelta(hours=float(text))
        # A minute later, since a column of nothing but midnights would hold dates.
        stored = moment + dt.timedelta(minutes=column.kind == "closing" and column.name != "end")
        return moment.strftime(DATES[style.dates]) if as_text else stored
    if column.kind not in (*NUMBER_KINDS, *TIME_KINDS):
        return (
            f" {rng.choice([str.lower, str.upper])(text)} "
            if style.untidy and column.kind != "name"
            else text
        )
    value = float(text) / CUBIC_METRES[style.unit] ** NUMBER_KINDS.get(column.kind, 0)
    marks = str.maketrans({",": style.thousands, ".": style.decimal})
    return f"{value:,.15f}".translate(marks) if as_text else value


def grid(name, rows, style, rng):
    columns = [column for column in TABLES[name].columns if column.name in rows[0]]
    units = {"volume": " ({})", "rate": " [{}/h]", "unit_cost": " (USD/{})"}
    if style.untidy:
        rng.shuffle(columns)
    header = [
        (c.name.replace("_", " ").title() if style.untidy else c.name)
        + units.get(c.kind, "").format(style.unit)
        for c in columns
    ]
    body = [[_cell(row[c.name], c, style, rng) for c in columns] for row in rows]
    if name != "linefill":
        rng.shuffle(body)
    if not style.untidy or style.suffix == "parquet":
        return [header, *body]
    body = [[None, *row, "checked, ok"] for row in body]
    body.insert(1, [])
    total = [[None, "Total"]] if name in ("demand", "inventory") else []
    return [["Weekly export"], [], [None, *header, "Remarks"], *body, *total, []]


def save(path, rows, style):
    if style.suffix == "parquet":
        pd.DataFrame(rows[1:], columns=rows[0]).to_parquet(path)
    elif style.suffix == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
    elif style.suffix == "xls":
        sheet = (book := xlwt.Workbook()).add_sheet("Sheet1")
        dated = xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm")
        for r, row in enumerate(rows):
            for c, cell in enumerate(row):
                sheet.write(r, c, cell, *[dated] * isinstance(cell, dt.datetime))
        book.save(path)
    else:
        text = io.StringIO(newline="")
        csv.writer(text, delimiter=style.delimiter, lineterminator=style.ending).writerows(rows)
        path.write_bytes(text.getvalue().encode(style.encoding))

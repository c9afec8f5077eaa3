"""The run sheets as an operator reads them, with each change of rate in its place."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

from batchline.data_contracts.plan import Plan
from batchline.flows.report import words

Row = dict[Any, Any]


def _valve(row: Row, hour: float) -> tuple[Any, ...]:
    return row["station"], words.task(row["task"], row["line"]), row["batch"], round(hour, 5)


def sheet_rows(plan: Plan) -> dict[str, list[Row]]:
    """Return each station's rows. `first_rate` is the rate to set. A later one is a task."""
    rates = {
        _valve(row, row["hour"]): row for row in plan.tables["rate_changes"].to_dict("records")
    }
    sheets: dict[str, list[Row]] = defaultdict(list)
    for row in plan.tables["run_sheet"].to_dict("records"):
        first = rates.pop(_valve(row, row["start_hour"]), {"rate": float("nan")})
        volume = row["volume"] or float("nan")
        sheets[row["station"]].append({**row, "volume": volume, "first_rate": first["rate"]})
    for row in rates.values():
        when = {"start_hour": row["hour"], "start_time": row["time"], "end_time": row["time"]}
        change = {"task": "rate", "volume": float("nan"), "first_rate": row["rate"]}
        sheets[row["station"]].append({**row, **when, **change})
    return {
        station: sorted(rows, key=lambda row: round(row["start_hour"], 4))
        for station, rows in sheets.items()
    }

"""A page and a workbook for each station and each shipper, with only its reader's rows."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from batchline.data_contracts.inputs.nominations import NOBODY
from batchline.data_contracts.places import Place
from batchline.data_contracts.plan import Plan
from batchline.flows.report import words
from batchline.flows.report.folder import check_out_folder
from batchline.flows.report.page import render
from batchline.flows.report.readers import Handout, write_pages
from batchline.flows.report.sheets import sheet_rows

DAYS = 3
NOTICEABLE_TIME = pd.Timedelta(minutes=15)
NOTICEABLE_SHARE = 0.01
Row = dict[Any, Any]


def _whole(rows: list[Row]) -> dict[tuple[Any, ...], Row]:
    """Return each batch at each valve as one row, from its first start to its last end."""
    found: dict[tuple[Any, ...], Row] = {}
    for row in (row for row in rows if row.get("task") not in ("interface", "rate")):
        whole = found.setdefault(_key(row), {**row, "volume": 0.0})
        whole["volume"] += row["volume"]
        whole["end_time"] = max(whole["end_time"], row["end_time"])
    return found


def _key(row: Row) -> tuple[Any, ...]:
    return row["station"], words.task(row.get("task", ""), row.get("line")), row["batch"]


def _change(new: Row, old: Row | None, plan: Plan, previous: Plan) -> str:
    """What is cut off by this plan's start or the other's end is compared where it can be."""
    ends_before = previous.case.local_time(previous.case.problem.hours)
    if old is None:
        return "new" if new["start_time"] < ends_before else ""
    is_under_way = old["start_time"] < plan.case.start
    is_cut_off = old["end_time"] > ends_before - NOTICEABLE_TIME
    said = []
    start = max(old["start_time"], plan.case.local_time(0))
    if abs(new["start_time"] - start) > NOTICEABLE_TIME:
        said.append(f"was from {words.moment(start)}")
    if not is_cut_off and abs(new["end_time"] - old["end_time"]) > NOTICEABLE_TIME:
        said.append(f"was until {words.moment(old['end_time'])}")
    is_resized = abs(new["volume"] - old["volume"]) > NOTICEABLE_SHARE * old["volume"]
    if is_resized and not (is_under_way or is_cut_off):
        said.append(f"was {words.amount(words.rounded(old['volume']))} in all")
    return "; ".join(said)


def _marked(rows: list[Row], earlier: list[Row], plan: Plan, previous: Plan | None) -> list[Row]:
    """Return the rows with what has changed, and among them those that are dropped."""
    if previous is None:
        return rows
    now = _whole(rows)
    before = _whole([row for row in earlier if row["end_time"] > plan.case.start + NOTICEABLE_TIME])
    changes = {key: _change(row, before.get(key), plan, previous) for key, row in now.items()}
    marked = [{**row, "change": changes.pop(_key(row), "")} for row in rows]
    marked += [{**row, "change": "dropped"} for key, row in before.items() if key not in now]
    return sorted(marked, key=lambda row: row["start_time"])


class _Handouts:
    def __init__(self, plan: Plan, previous: Plan | None, days: float) -> None:
        self.plan = plan
        self.previous = previous
        self.until = plan.case.local_time(min(24 * days, plan.case.problem.hours))
        self.unit = plan.case.settings.volume_unit

    def _timed(self, rows: list[Row], earlier: list[Row], columns: dict[str, str]) -> pd.DataFrame:
        marked = _marked(rows, earlier, self.plan, self.previous)
        coming = [row for row in marked if row["start_time"] < self.until]
        for row in coming:
            row["end_time"] = (
                pd.NaT if row.get("task") in ("interface", "rate") else row["end_time"]
            )
            row["doing"] = words.task(row.get("task", ""), row.get("line"))
        columns = {"start_time": "From", "end_time": "To", **columns, "change": "Change"}
        return self._table(pd.DataFrame(coming).reindex(columns=list(columns)), columns)

    def _table(self, frame: pd.DataFrame, columns: dict[str, str]) -> pd.DataFrame:
        """Return those columns under their titles, in round figures."""
        table = pd.DataFrame(index=frame.index)
        for name, title in columns.items():
            column = frame[name]
            if name.endswith("_time"):
                times = pd.to_datetime(column, utc=True).dt.round("min")
                column = times.dt.tz_convert(self.plan.case.settings.zone)
            elif "{}" in title:
                column = column.map(words.rounded)
            table[title.replace("{}", self.unit)] = column
        return table

    def of_stations(self) -> Iterator[Handout]:
        sheets = sheet_rows(self.plan)
        earlier = sheet_rows(self.previous) if self.previous else {}
        columns = {"doing": "Do", "batch": "Batch", "product": "Product"}
        columns |= {"volume": "Volume ({})", "first_rate": "Rate ({}/h)"}
        for name in self.plan.case.problem.station_index:
            table = self._timed(sheets.get(name, []), earlier.get(name, []), columns)
            yield Handout("station", name, {"Run sheet": table})

    def of_shippers(self) -> Iterator[Handout]:
        def own(plan: Plan, table: str, name: str) -> pd.DataFrame:
            rows = plan.tables[f"shipper_{table}"]
            rows = rows[rows["shipper"] == name]
            if "segregated" not in rows:
                return rows
            return rows.assign(
                product=list(map(words.product, rows["product"], rows["segregated"]))
            )

        def arrivals(plan: Plan | None, name: str) -> list[Row]:
            rows = own(plan, "arrivals", name).to_dict("records") if plan else []
            return sorted(rows, key=lambda row: row["start_time"])

        where = {"station": "Depot", "product": "Product"}
        arriving = {**where, "batch": "Batch", "volume": "Volume ({})"}
        served = {
            name: f"{name.capitalize()} ({{}})"
            for name in ("ordered", "delivered", "late", "short")
        }
        traded = {
            name: f"{name.capitalize()} ({{}})" for name in ("supplied", "received", "balance")
        }
        for name in sorted({row.shipper for row in self.plan.case.nominations} - {NOBODY}):
            tables = {
                "Arrivals": self._timed(
                    arrivals(self.plan, name), arrivals(self.previous, name), arriving
                ),
                "Orders in the whole plan": self._table(
                    own(self.plan, "statements", name), where | served
                ),
                "Balance in the whole plan": self._table(
                    own(self.plan, "balances", name), {"product": "Product"} | traded
                ),
            }
            yield Handout("shipper", name, tables)


def write_handouts(
    plan: Plan, previous: Plan | None, folder: Place, days: float = DAYS
) -> list[Place]:
    """Write them all or none, and return their paths."""
    check_out_folder(folder)
    plan.require_valid()
    handouts = _Handouts(plan, previous, days)
    case = plan.case
    about = {"Pipeline": case.name, "Plan": plan.plan_id, "Times in": case.settings.timezone}
    return write_pages(
        [*handouts.of_stations(), *handouts.of_shippers()],
        folder,
        ("station", "shipper"),
        about,
        partial(
            render,
            "handout.html",
            until=handouts.until,
            case=case,
            summary=plan.record,
            previous=previous,
        ),
    )

"""How two plans differ: in their inputs, their batches, their arrivals and their costs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from difflib import SequenceMatcher
from typing import Any

import pandas as pd

from batchline.data_contracts.model import figure
from batchline.data_contracts.plan import Plan
from batchline.data_contracts.summary import CostSummary
from batchline.flows.what_if.like_for_like import like_for_like

COSTS = [name for name in CostSummary.model_fields if name.endswith("_cost")]
COSTS.remove("inherited_interface_cost")
COSTS += ["energy_kwh", "pumped_volume", "backorder_volume"]
_KEYS = {
    "stations": ("station",),
    "products": ("product",),
    "interfaces": ("leading", "trailing"),
    "pumping_costs": ("station", "product"),
    "linefill": ("batch", "line"),
    "inventory": ("station", "product", "available", "until"),
    "demand": ("station", "product", "due", "start"),
    "later_orders": ("station", "product"),
    "liftings": ("station", "product", "due"),
    "tanks": ("station", "product"),
    "outages": ("station", "stops", "start", "line", "product"),
    "fixed_batches": (),
    "branches": ("line",),
    "source_tanks": ("station", "product"),
    "tariffs": ("station",),
    "power": ("station", "line", "flow"),
}
A_MINUTE = 1 / 60
Row = dict[str, Any]


def _rows_by_key(plan: Plan) -> dict[tuple[str, str], Row]:
    document = plan.case.to_dict()
    rows = {
        ("settings", ""): {
            **document["settings"],
            "date": document["date"],
            "scenarios": plan.record.scenarios,
        }
    }
    for table, key in _KEYS.items():
        for n, row in enumerate(document[table], 1):
            cells = (row[column] for column in key if row[column] is not None)
            label = ", ".join(f"{cell:g}" if isinstance(cell, float) else cell for cell in cells)
            cells_left = {c: value for c, value in row.items() if c not in key}
            if (same := rows.get((table, label))) and "volume" in same:  # nominations, say
                cells_left["volume"] += same["volume"]
            rows[table, label or str(n)] = cells_left
    return rows


def _is_setting(plan: Plan, order: Row, column: str) -> bool:
    """Orders repeat two of the settings, which are reported once."""
    return column.endswith("_cost") and order.get(column) == getattr(plan.case.settings, column)


def _inputs(a: Plan, b: Plan) -> Iterator[Row]:
    before = _rows_by_key(a)
    after = _rows_by_key(b)
    for table, label in {**before, **after}:
        old = before.get((table, label))
        new = after.get((table, label))
        where = {"table": table, "row": label}
        if old is None or new is None:
            yield {
                **where,
                "change": "added" if old is None else "removed",
                "column": None,
                "a": old,
                "b": new,
            }
            continue
        for column in {**old, **new}:
            is_default = (
                table == "demand" and _is_setting(a, old, column) and _is_setting(b, new, column)
            )
            if old.get(column) != new.get(column) and not is_default:
                yield {
                    **where,
                    "change": "changed",
                    "column": column,
                    "a": old.get(column),
                    "b": new.get(column),
                }


def _pair_batches(a: Plan, b: Plan) -> dict[str, str]:
    """New batches are numbered as they start, so they pair by product and order, not by name."""
    old = a.tables["batches"]
    new = b.tables["batches"]
    lasting = {*old["batch"][old["source"].isna()], *new["batch"][new["source"].isna()]}
    if a.case.date != b.case.date:
        lasting.update(name for name in old["batch"] if "-" in name)  # named after their date
    named = set(zip(old["batch"], old["product"], strict=True)) & set(
        zip(new["batch"], new["product"], strict=True)
    )
    pairs = {name: name for name, _ in named if name in lasting}
    old, new = (t[t["source"].notna() & ~t["batch"].isin(pairs)] for t in (old, new))
    kinds = [list(zip(t["source"], t["product"], strict=True)) for t in (old, new)]
    for i, j, size in SequenceMatcher(
        None, kinds[0], kinds[1], autojunk=False
    ).get_matching_blocks():
        pairs.update(
            zip(old["batch"].iloc[i : i + size], new["batch"].iloc[j : j + size], strict=True)
        )
    return pairs


def _shift(before: pd.Timestamp, after: pd.Timestamp) -> float:
    return (
        0.0
        if pd.isna(before) or pd.isna(after)
        else round((after - before) / pd.Timedelta(hours=1), 3)
    )


def _couples(a: Plan, b: Plan, pairs: dict[str, str]) -> list[tuple[Any, Any]]:
    """Return each batch's row in either plan, or None where it is only in the other."""
    old, new = (
        {row["batch"]: row for row in p.tables["batches"].to_dict("records")} for p in (a, b)
    )
    couples = [(row, new.get(pairs.get(name, ""))) for name, row in old.items()]
    return [*couples, *((None, row) for name, row in new.items() if name not in pairs.values())]


def _batches(a: Plan, b: Plan, pairs: dict[str, str]) -> Iterator[Row]:
    for before, after in _couples(a, b, pairs):
        old_row = before or {}
        new_row = after or {}
        shift = _shift(before["first_time"], after["first_time"]) if before and after else None
        if changes := _batch_changes(old_row, new_row, shift, a.case.problem.tolerance):
            yield {
                "changes": changes,
                "product": {**new_row, **old_row}["product"],
                "batch_a": old_row.get("batch"),
                "batch_b": new_row.get("batch"),
                "injected_a": old_row.get("injected"),
                "injected_b": new_row.get("injected"),
                "shift_hours": shift,
            }


def _batch_changes(
    before: Mapping[Any, Any], after: Mapping[Any, Any], shift: float | None, tolerance: float
) -> list[str]:
    if not (before and after):
        return ["dropped" if before else "added"]
    found = {
        "resized": abs(before["injected"] - after["injected"]) > tolerance,
        "moved": abs(shift or 0.0) > A_MINUTE,
    }
    return [change for change, holds in found.items() if holds]


def _arrivals(a: Plan, b: Plan, pairs: dict[str, str]) -> Iterator[Row]:
    after = {(row["station"], row["batch"]): row for row in b.tables["arrivals"].to_dict("records")}
    for old in a.tables["arrivals"].to_dict("records"):
        new = after.get((old["station"], pairs.get(old["batch"])))
        if new and abs(shift := _shift(old["arrival_time"], new["arrival_time"])) > A_MINUTE:
            yield {
                "station": old["station"],
                "product": old["product"],
                "batch_a": old["batch"],
                "batch_b": new["batch"],
                "arrival_a": old["arrival_time"].isoformat(),
                "arrival_b": new["arrival_time"].isoformat(),
                "shift_hours": shift,
            }


def _shippers(a: Plan, b: Plan) -> Iterator[Row]:
    """Yield each statement that differs, with B's figures less A's."""
    key = ["shipper", "station", "product"]
    volumes = ["ordered", "delivered", "late", "short"]
    old, new = (plan.tables["shipper_statements"].groupby(key)[volumes].sum() for plan in (a, b))
    differences = new.sub(old, fill_value=0.0)
    differences = differences[differences.abs().max(axis=1) > a.case.problem.tolerance]
    for row in differences.map(figure).reset_index().to_dict("records"):
        yield {str(name): value for name, value in row.items()}


def compare(a: Plan, b: Plan) -> dict[str, Any]:
    """Differences and shifts are B less A."""
    pairs = _pair_batches(a, b)
    return {
        "a": a.plan_id,
        "b": b.plan_id,
        "inputs": list(_inputs(a, b)),
        "batches": list(_batches(a, b, pairs)),
        "arrivals": list(_arrivals(a, b, pairs)),
        "shippers": list(_shippers(a, b)),
        "like_for_like": like_for_like((a.case.problem, a.replayed), (b.case.problem, b.replayed)),
        "costs": {
            key: {
                "a": a.summary[key],
                "b": b.summary[key],
                "difference": figure(b.summary[key] - a.summary[key]),
            }
            for key in COSTS
        },
    }

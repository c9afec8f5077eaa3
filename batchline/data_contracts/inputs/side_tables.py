"""Tables that are read against a case: anyone's operations, and demand scenarios."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from batchline.data_contracts.case import Case
from batchline.data_contracts.checks.rows import check_magnitudes
from batchline.data_contracts.checks.unused_columns import check_unused_columns
from batchline.data_contracts.definitions.names import name_key
from batchline.data_contracts.definitions.tables import BATCHES, OPERATIONS, SCENARIOS, Table
from batchline.data_contracts.findings import Findings
from batchline.data_contracts.inputs.timed_rows import orders
from batchline.data_contracts.reading.cells import Parsed, parse_table
from batchline.data_contracts.reading.columns import Context
from batchline.data_contracts.reading.folder import Given, given_source
from batchline.data_contracts.reading.headers import RawTable
from batchline.data_contracts.reading.times import Clock
from batchline.pipeline_model.problem import Order
from batchline.pipeline_model.problem.operations import Operation, fresh_names

A_MINUTE = 1 / 60
ROUNDED_HOURS = 0.06  # an hour and a time that differ by less are one, rounded


def _raw(
    table: Table, path: Given, case: Case, findings: Findings
) -> tuple[RawTable | None, Context]:
    problem = case.problem
    names = {
        "station": list(problem.station_index),
        "product": [p.name for p in problem.real_products],
    }
    names["line"] = [branch.line for branch in problem.branches]
    table = table if problem.branches else table.straight()
    context = Context(
        case.settings, Clock(case.start, case.settings.zone), line_volume=problem.line_volume
    )
    context.names = {
        kind: {name_key(name): name for name in known} for kind, known in names.items()
    }
    source = given_source(table.name, path)
    return source.read(table, case.date, case.settings, context.names, findings), context


def _read(table: Table, path: Given, case: Case) -> Parsed:
    findings = Findings()
    raw, context = _raw(table, path, case, findings)
    if raw is None:
        findings.raise_any()
    assert raw is not None
    parsed = parse_table(raw, context, findings)
    check_magnitudes(parsed, case.problem.line_volume)
    if table is SCENARIOS:
        check_unused_columns(parsed, context)
    return parsed


def _days_apart(frame: pd.DataFrame) -> float:
    """Return the hours by which all times lie after the hours, if they are of another date."""
    apart = (frame["start_time"] - frame["start_hour"]).dropna()
    hours = float(apart.median()) if len(apart) else 0.0
    return hours if abs(hours) > 22 else 0.0


def _merge_times(parsed: Parsed) -> None:
    """Fill the hours in from the times. Where a row has both, they must say the same."""
    frame = parsed.frame
    apart = _days_apart(frame)
    for end in ("start", "end"):
        hours = frame[f"{end}_hour"]
        times = frame[f"{end}_time"] - apart
        problem = f"This is not the time that {end}_hour gives."
        remedy = "Edit both, or empty the one that you did not edit, or remove its column."
        parsed.flag((hours - times).abs() > ROUNDED_HOURS, f"{end}_time", problem, remedy)
        frame[f"{end}_hour"] = hours.fillna(times)
        is_missing = hours.isna() & times.isna()
        is_missing &= ~frame.index.isin([row for row, _ in parsed.broken])
        parsed.flag(is_missing, f"{end}_hour", "The row has no hour or time here.", "Give one.")


def read_operations(path: Given, case: Case) -> tuple[Operation, ...]:
    """Return anyone's schedule, with its names matched to the case's."""
    return tuple(op for _, op in read_rows(path, case))


def read_rows(path: Given, case: Case, *, is_rough: bool = False) -> list[tuple[int, Operation]]:
    """Return the same with the file's rows. In a rough one, rounding may leave a row no time."""
    parsed = _read(OPERATIONS, path, case)
    _merge_times(parsed)
    frame = parsed.frame.drop(columns=["start_time", "end_time"])
    if is_rough:
        frame.loc[frame["end_hour"] == frame["start_hour"], "end_hour"] += A_MINUTE
    backwards = frame["end_hour"] <= frame["start_hour"]
    parsed.flag(backwards, "end_hour", "This is not after the start.", "Correct one of the two.")
    nowhere = frame["action"].eq("divert") & frame.reindex(columns=["line"])["line"].isna()
    parsed.flag(nowhere, "action", "A diversion needs a branch.", "Name it in the line column.")
    parsed.findings.raise_any()
    operations = (Operation(*row) for row in frame.itertuples(index=False))
    known = _given_names(case)
    tidy = (
        replace(
            op,
            batch=known.get(name_key(op.batch), op.batch),
            line=op.line if op.action == "divert" else None,
        )
        for op in operations
    )
    return list(zip(parsed.raw.rows, tidy, strict=True))


def _given_names(case: Case) -> dict[str, str]:
    return {name_key(name): name for name in case.problem.given_names}


def read_batches(path: Given, case: Case, prefix: str) -> list[tuple[str, str, float]] | None:
    """Return the names, products and volumes of a bare list, or None if the table has times."""
    columns = tuple(replace(column, optional=True) for column in OPERATIONS.columns)
    raw, _ = _raw(replace(OPERATIONS, columns=columns), path, case, Findings())
    if raw is None or {"start_hour", "start_time", "action"} & set(raw.headers):
        return None
    parsed = _read(BATCHES, path, case)
    parsed.findings.raise_any()
    known = _given_names(case)
    fresh = fresh_names(prefix, [*known.values(), *parsed.frame["batch"].dropna()])
    return [
        (known.get(name_key(name), name) if name else next(fresh), product, volume)
        for name, product, volume in parsed.frame.itertuples(index=False)
    ]


def read_scenarios(path: Given, case: Case) -> tuple[tuple[Order, ...], ...]:
    """Each scenario is a whole demand table: only nominations are ordered besides its rows."""
    parsed = _read(SCENARIOS, path, case)
    frame = parsed.frame
    depots = {s.name for s in case.problem.stations if s.delivers and s.position}
    farm_of = case.problem.farm_of
    others = set(case.problem.station_index) - (depots - set(farm_of)) - set(farm_of.values())
    parsed.flag(
        frame["station"].isin(others), "station", "This station is not a depot.", "Name another."
    )
    if frame.empty:
        parsed.report(None, None, "The table has no rows.", "Add a scenario.")
    parsed.findings.raise_any()
    nominated = tuple(order for order in case.problem.demand if order.is_nominated)
    return tuple(orders(rows, case.settings) + nominated for _, rows in frame.groupby("scenario"))

"""Tables that are read against a case: anyone's operations, and demand scenarios."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from batchline.data_contracts.case import Case
from batchline.data_contracts.checks.rows import check_magnitudes
from batchline.data_contracts.findings import Findings
from batchline.data_contracts.reading.cells import Parsed, parse_table
from batchline.data_contracts.reading.columns import Context
from batchline.data_contracts.reading.folder import given_source
from batchline.data_contracts.reading.names import name_key
from batchline.data_contracts.reading.times import Clock
from batchline.data_contracts.tables import OPERATIONS, SCENARIOS, Table
from batchline.data_contracts.timed_rows import orders
from batchline.pipeline_model.problem import Order
from batchline.pipeline_model.problem.operations import Operation


def _read(table: Table, path: Path, case: Case) -> Parsed:
    problem, findings = case.problem, Findings()
    names = {"station": list(problem.station_index), "product": list(problem.product)}
    names["line"] = [branch.line for branch in problem.branches]
    table = table if problem.branches else table.straight()
    context = Context(
        case.settings, Clock(case.start, case.settings.zone), line_volume=problem.line_volume
    )
    context.names = {
        kind: {name_key(name): name for name in known} for kind, known in names.items()
    }
    source = given_source(table.name, path)
    raw = source.read(table, case.date, case.settings, context.names, findings)
    if raw is None:
        findings.raise_any()
    assert raw is not None
    parsed = parse_table(raw, context, findings)
    check_magnitudes(parsed, problem.line_volume)
    return parsed


def read_operations(path: Path, case: Case) -> tuple[Operation, ...]:
    """Anyone's schedule, with its names matched to the case's."""
    parsed = _read(OPERATIONS, path, case)
    frame = parsed.frame
    backwards = frame["end_hour"] <= frame["start_hour"]
    parsed.flag(backwards, "end_hour", "This is not after the start.", "Correct one of the two.")
    nowhere = frame["action"].eq("divert") & frame.reindex(columns=["line"])["line"].isna()
    parsed.flag(nowhere, "action", "A diversion needs a branch.", "Name it in the line column.")
    parsed.findings.raise_any()
    opening = {name_key(batch.name): batch.name for batch in case.problem.linefill}
    operations = (Operation(*row) for row in frame.itertuples(index=False))
    return tuple(
        replace(
            op,
            batch=opening.get(name_key(op.batch), op.batch),
            line=op.line if op.action == "divert" else None,
        )
        for op in operations
    )


def read_scenarios(path: Path, case: Case) -> tuple[tuple[Order, ...], ...]:
    """Each scenario is a whole demand table: what it leaves out is not ordered in it."""
    parsed = _read(SCENARIOS, path, case)
    frame = parsed.frame
    others = [s.name for s in case.problem.stations if not s.delivers or not s.position]
    parsed.flag(
        frame["station"].isin(others), "station", "This station is not a depot.", "Name another."
    )
    if frame.empty:
        parsed.report(None, None, "The table has no rows.", "Add a scenario.")
    parsed.findings.raise_any()
    return tuple(orders(rows, case.settings) for _, rows in frame.groupby("scenario"))

"""What a flow tells Prefect: artifacts for people, and events for automations."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from prefect import get_client
from prefect.artifacts import create_markdown_artifact
from prefect.events import emit_event
from prefect.runtime import flow_run

from batchline.data_contracts.findings import InputError
from batchline.data_contracts.plan import Plan
from batchline.flows.report.words import cost_lines, headlines

SHORTFALL_EVENT = "batchline.plan.shortfall"
HELD_EVENT = "batchline.plan.held"
WARNING_EVENT = "batchline.plan.warning"
STALE_EVENT = "batchline.plan.stale"
MOST_ROWS = 500


def _text(value: object) -> str:
    """Return Markdown that shows a user's text as it is."""
    value = " ".join(value) if isinstance(value, list | tuple) else value
    text = "" if value is None else " ".join(str(value).split())
    return re.sub(r"[\\`*_\[\]<>|#!&~]", lambda mark: f"&#{ord(mark[0])};", text)


def _table(header: Sequence[str], rows: Iterable[Iterable[object]], whole: str = "") -> str:
    """`whole` says where all the rows are, if there are too many."""
    lines = [" | ".join(map(_text, row)) for row in (header, *rows)]
    left_out = len(lines) - 1 - MOST_ROWS
    lines.insert(1, " | ".join(["---"] * len(header)))
    table = "\n".join(f"| {line} |" for line in lines[: MOST_ROWS + 2])
    return f"{table}\n\n{left_out:,} more row(s) are left out. {whole}" if left_out > 0 else table


def name_run(pipeline: str, *dates: dt.date) -> None:
    """Name and tag the flow's run by its pipeline, and its date or its first and last."""
    days = list(dict.fromkeys(map(str, dates)))
    tags = sorted({*flow_run.tags, pipeline, *days})
    with get_client(sync_client=True) as client:
        client.update_flow_run(flow_run.id, name=f"{pipeline} {' to '.join(days)}", tags=tags)


def announce_rows(
    key: str, title: str, rows: Sequence[Mapping[str, Any]], columns: Sequence[str], whole: str
) -> None:
    """Where rows must be left out, those with an exit code come first."""
    if len(rows) > MOST_ROWS:
        rows = sorted(rows, key=lambda row: not row.get("exit_code"))
    table = _table(columns, ([row.get(column) for column in columns] for row in rows), whole)
    create_markdown_artifact(f"# {_text(title)}\n\n{table}", key=key, description=_text(title))


def announce_problems(error: InputError) -> None:
    """List what is wrong with the input."""
    rows = [vars(found) for found in error.problems]
    columns = ("file", "row", "column", "value", "problem", "remedy")
    announce_rows(
        "batchline-problems",
        f"{len(rows)} problem(s) in the input",
        rows,
        columns,
        "`batchline validate --json` lists them all.",
    )


def _emit(event: str, plan: Plan, *keys: str, **more: str) -> None:
    """Emit an event about a plan, with some keys of its summary."""
    resource = {
        "prefect.resource.id": f"batchline.pipeline.{plan.case.name}",
        "prefect.resource.name": plan.case.name,
    }
    payload = {key: plan.summary[key] for key in ("plan_id", "pipeline", "plan_date", *keys)}
    emit_event(event, resource, payload=payload | more)


def announce_stale(plan: Plan, message: str) -> None:
    """Emit the event for a plan that is left alone, though what it was made from has changed."""
    _emit(STALE_EVENT, plan, message=message)


def announce_plan(plan: Plan) -> None:
    """Leave the summary, and an event each for warnings, for shortfalls and for being held."""
    summary = plan.record
    title = _text(f"{plan.case.name}, {plan.case.date}")
    parts = [
        f"# {title}",
        *map(_text, headlines(summary)),
        *(f"Warning: {_text(warning)}" for warning in summary.warnings[:MOST_ROWS]),
        _table(("Cost", ""), cost_lines(summary)),
    ]
    missed = "backorder_volume", "late_volume", "shortfalls"
    if summary.warnings:
        _emit(WARNING_EVENT, plan, "warnings")
    if summary.shortfalls:
        columns = ("station", "product", "short", "late", "explanation")
        rows = ([getattr(row, column) for column in columns] for row in summary.shortfalls)
        parts.append(_table(columns, rows, "The view `current_shortfalls` has them all."))
        _emit(SHORTFALL_EVENT, plan, *missed)
    if summary.is_held:
        _emit(HELD_EVENT, plan, *missed, "missed_share", "held_because")
    create_markdown_artifact("\n\n".join(parts), key="batchline-plan", description=title)

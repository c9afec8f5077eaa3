"""The public Python API. Import these functions from `batchline`; docs/python.md describes them."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from batchline.data_contracts.case import Case
from batchline.data_contracts.inputs.loading import ingest, validate
from batchline.data_contracts.inputs.side_tables import read_rows
from batchline.data_contracts.outputs.summarizing import check_summary
from batchline.data_contracts.plan import Plan
from batchline.flows.days.midday import Time
from batchline.flows.days.opening import opened
from batchline.flows.days.scenarios import hedged
from batchline.flows.days.solving import solved
from batchline.flows.report import folder as plan_folder
from batchline.flows.store import DEFAULT_PATH, Store
from batchline.pipeline_model.outcome import SolveOptions
from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.replay import replay

AnyPath = str | PathLike[str]


def load_case(
    folder: AnyPath, date: dt.date | str | None = None, tables: Mapping[str, AnyPath] | None = None
) -> Case:
    """Read and validate a case. Raises InputError with every problem found."""
    day = dt.date.fromisoformat(date) if isinstance(date, str) else date
    day = day.date() if isinstance(day, dt.datetime) else day
    return validate(
        ingest(Path(folder), day, {name: Path(p) for name, p in (tables or {}).items()})
    )


def solve(
    case: Case,
    *,
    time_limit: float | None = None,
    tries: int | None = None,
    threads: int = 2,
    gap: float = 0.01,
    seed: int = 0,
    formulation: str = "tight",
    scenarios: int | AnyPath | None = None,
    spread: float = 0.15,
    db: AnyPath | None = None,
    at: Time | None = None,
) -> Plan:
    """Make a plan that has passed the replay, or raise NoPlanError. `db` is only read."""
    case = hedged(case, None if scenarios is None else str(scenarios), spread, seed)
    options = SolveOptions(time_limit, gap, formulation, seed, tries, threads)
    return solved(opened(case, Store(Path(db)) if db else None, at), options)


def check(
    case: Case,
    operations: AnyPath | Iterable[Operation],
    *,
    db: AnyPath | None = None,
    at: Time | None = None,
) -> dict[str, Any]:
    """Replay a schedule. Returns what `check --json` prints: validity, costs and violations."""
    case = opened(case, Store(Path(db)) if db else None, at)
    rows = []
    if isinstance(operations, str | PathLike):
        rows = read_rows(Path(operations), case)
        operations = [op for _, op in rows]
    summary = check_summary(case, replay(case.problem, operations), rows)
    return summary.model_dump(mode="json") | ({} if summary.valid else {"error": "no_plan"})


def save_plan(plan: Plan, db: AnyPath = DEFAULT_PATH) -> None:
    """Add a plan to the store. If that is busy, keep it on disk and raise StoreBusyError."""
    Store(Path(db)).save(plan)


def load_plan(
    db: AnyPath = DEFAULT_PATH, plan: str | None = None, *, pipeline: str | None = None
) -> Plan:
    """Return a stored plan, by its id, the end of its id, or a date.

    By default the one stored last.
    """
    return Store(Path(db)).find(plan, pipeline)


def write_plan(plan: Plan, folder: AnyPath, *, xlsx: bool = False) -> None:
    """Write the summary, the report and the tables, as --out does."""
    plan_folder.write_plan(plan, Path(folder), xlsx=xlsx)

"""The public Python API. Import these functions from `batchline`; docs/python.md describes them."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import pandas as pd

from batchline.data_contracts.case import Case
from batchline.data_contracts.inputs.loading import ingest, ingest_frames, validate
from batchline.data_contracts.inputs.side_tables import read_rows
from batchline.data_contracts.outputs.summarizing import check_summary
from batchline.data_contracts.places import AnyPlace, place
from batchline.data_contracts.plan import Plan
from batchline.data_contracts.reading.folder import Given
from batchline.flows.days.midday import Time
from batchline.flows.days.opening import opened
from batchline.flows.days.scenarios import hedged
from batchline.flows.days.solving import solved
from batchline.flows.report import folder as plan_folder
from batchline.flows.store import DEFAULT_PATH, Store
from batchline.pipeline_model.outcome import SolveOptions
from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.replay import replay

AnyTable: TypeAlias = "AnyPlace | pd.DataFrame"


def _day(date: dt.date | str | None) -> dt.date | None:
    day = dt.date.fromisoformat(date) if isinstance(date, str) else date
    return day.date() if isinstance(day, dt.datetime) else day


def _given(table: AnyTable) -> Given:
    return table if isinstance(table, pd.DataFrame) else place(table)


def load_case(
    folder: AnyPlace,
    date: dt.date | str | None = None,
    tables: Mapping[str, AnyTable] | None = None,
) -> Case:
    """Read and validate a case. Raises InputError with every problem found."""
    given = {name: _given(table) for name, table in (tables or {}).items()}
    return validate(ingest(place(folder), _day(date), given))


def make_case(
    settings: Mapping[str, Any],
    tables: Mapping[str, AnyTable],
    date: dt.date | str | None = None,
    *,
    daily: bool = False,
) -> Case:
    """Make a case of settings and data frames, and validate it as `load_case` does."""
    given = {name: _given(table) for name, table in tables.items()}
    return validate(ingest_frames(settings, given, _day(date), daily=daily))


def build_model(
    case: Case,
    formulation: str = "tight",
    *,
    new_batches: int | None = None,
    every_slot: bool = False,
    db: AnyPlace | None = None,
) -> Any:
    """Return the case's MILP as a Pyomo model, with named sets, variables and constraints."""
    from batchline.flows.models import model_of

    case = opened(case, Store(place(db)) if db else None)
    return model_of(case, formulation, new_batches, every_slot=every_slot)


def solve(
    case: Case,
    *,
    time_limit: float | None = None,
    tries: int | None = None,
    threads: int = 2,
    gap: float = 0.01,
    seed: int = 0,
    formulation: str = "tight",
    scenarios: int | AnyPlace | None = None,
    spread: float = 0.15,
    db: AnyPlace | None = None,
    at: Time | None = None,
) -> Plan:
    """Make a plan that has passed the replay, or raise NoPlanError. `db` is only read."""
    case = hedged(case, None if scenarios is None else str(scenarios), spread, seed)
    options = SolveOptions(time_limit, gap, formulation, seed, tries, threads)
    return solved(opened(case, Store(place(db)) if db else None, at), options)


def check(
    case: Case,
    operations: AnyTable | Iterable[Operation],
    *,
    db: AnyPlace | None = None,
    at: Time | None = None,
) -> dict[str, Any]:
    """Replay a schedule. Returns what `check --json` prints: validity, costs and violations."""
    case = opened(case, Store(place(db)) if db else None, at)
    rows = []
    if isinstance(operations, str | pd.DataFrame) or not isinstance(operations, Iterable):
        rows = read_rows(_given(operations), case)
        operations = [op for _, op in rows]
    summary = check_summary(case, replay(case.problem, operations), rows)
    return summary.model_dump(mode="json") | ({} if summary.valid else {"error": "no_plan"})


def save_plan(plan: Plan, db: AnyPlace = DEFAULT_PATH) -> None:
    """Add a plan to the store. If that is busy, keep it on disk and raise StoreBusyError."""
    Store(place(db)).save(plan)


def load_plan(
    db: AnyPlace = DEFAULT_PATH, plan: str | None = None, *, pipeline: str | None = None
) -> Plan:
    """Return a stored plan, by its id, the end of its id, or a date.

    By default the one stored last.
    """
    return Store(place(db)).find(plan, pipeline)


def write_plan(plan: Plan, folder: AnyPlace, *, xlsx: bool = False) -> None:
    """Write the summary, the report and the tables, as --out does."""
    plan_folder.write_plan(plan, place(folder), xlsx=xlsx)

"""The flow that plans a range of dates."""

import datetime as dt
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from prefect import flow

from batchline.data_contracts.inputs.loading import load_settings
from batchline.data_contracts.places import place, places_by_name
from batchline.flows.running import notices
from batchline.flows.running.many_dates import dates_between, plan_dates
from batchline.flows.running.one_date import Run, refuse_relative
from batchline.flows.store import DEFAULT_PATH, Store
from batchline.pipeline_model.outcome import SolveOptions


class BackfillError(Exception):
    """Some dates were not stored, or need a person. `dates` has the result of every date."""

    def __init__(self, dates: list[dict[str, Any]]) -> None:
        super().__init__(dates)
        self.dates = dates

    def __str__(self) -> str:
        return "\n".join(
            f"{d['plan_date']} {d['outcome']}: {d['message']}" for d in self.dates if d["exit_code"]
        )


@flow(name="batchline-backfill", persist_result=False)
def backfill(
    case: str | Path,
    start: dt.date,
    end: dt.date,
    db: str | Path = DEFAULT_PATH,
    export: str | Path | None = None,
    time_limit: float | None = None,
    gap: float = 0.01,
    seed: int = 0,
    force: bool = False,
    workers: int | None = None,
    dask: str | None = None,
    tables: dict[str, str | Path] | None = None,
    tries: int | None = None,
    threads: int = 2,
    retries: int = 0,
    retry_seconds: float = 300.0,
) -> list[dict[str, Any]]:
    """Plan each date from start to end, skipping those that are unchanged.

    Args:
        case: The case's folder. This and the other places may be URLs like s3://bucket/folder.
        start: The first date.
        end: The last date.
        db: The DuckDB store.
        export: A folder in which to refresh the Parquet copies of the reporting views.
        time_limit: Seconds for all solving of one date. By default there is no limit.
        gap: Stop when a plan is proven within this fraction of the best.
        seed: For the search.
        force: Plan unchanged dates again too.
        workers: Processes for independent dates. By default one a core.
        dask: The address of a Dask scheduler to solve on instead.
        tables: Tables to read from elsewhere, by name.
        tries: The search's effort. By default it grows with the case.
        threads: How many searches run side by side.
        retries: How often to look again for tables that have not arrived.
        retry_seconds: The wait between looks.
    """
    store = Store(place(db), place(export))
    refuse_relative(db=db, export=export)
    store.check()
    options = SolveOptions(time_limit, gap, seed=seed, tries=tries, threads=threads)
    run = Run(place(case), store, options, places_by_name(tables), retries, retry_seconds)
    run = replace(run, force=force, is_backfill=True)
    notices.name_run(load_settings(run.folder).name, start, end)
    dates = plan_dates(run, dates_between(start, end), workers, dask)
    results = [asdict(result) | {"warnings": list(result.warnings)} for result in dates]
    columns = ["plan_date", "outcome", "status", "total_cost", "backorder_volume"]
    columns += ["message", "warnings"]
    notices.announce_rows(
        "batchline-backfill",
        f"Backfill {start} to {end}",
        results,
        columns,
        "The run's log and `batchline plans` have them all.",
    )
    if store.export_folder and store.path.exists():
        store.export(store.export_folder)
    if any(result["exit_code"] for result in results):
        raise BackfillError(results)
    return results

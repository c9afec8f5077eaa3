"""The flow that plans a range of dates."""

import datetime as dt
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from prefect import flow, get_run_logger

from batchline.flows.daily import store_plan, whole
from batchline.flows.running import notices
from batchline.flows.running.date_range import DateRange, DateResult, dates_between
from batchline.flows.store import DEFAULT_PATH, Store, StoreBusyError
from batchline.pipeline_model.outcome import SolveOptions


class BackfillError(Exception):
    """Some dates were not stored. `dates` has the result of every date."""

    def __init__(self, dates: list[dict[str, Any]]) -> None:
        super().__init__(dates)
        self.dates = dates

    def __str__(self) -> str:
        return "\n".join(
            f"{d['plan_date']} {d['outcome']}: {d['message']}" for d in self.dates if d["exit_code"]
        )


@flow(name="batchline-backfill", persist_result=False)
def backfill(
    case: Path,
    start: dt.date,
    end: dt.date,
    db: Path = DEFAULT_PATH,
    export: Path | None = None,
    time_limit: float | None = None,
    gap: float = 0.01,
    seed: int = 0,
    force: bool = False,
    workers: int | None = None,
    dask: str | None = None,
    tables: dict[str, Path] | None = None,
    tries: int | None = None,
    threads: int = 2,
) -> list[dict[str, Any]]:
    """Plan each date from start to end, skipping those that are unchanged.

    Args:
        case: The case's folder.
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
    """
    store = Store(db)
    log = get_run_logger()

    def tell(result: DateResult) -> None:
        log.info("%s %s %s", result.plan_date, result.outcome, result.message)

    store.check()
    with suppress(StoreBusyError):
        store.flush()
    dates = DateRange(
        case,
        dates_between(start, end),
        store,
        SolveOptions(time_limit, gap, seed=seed, tries=tries, threads=threads),
        tables or {},
        force,
        lambda plan: store_plan.with_options(task_run_name=f"store {plan.case.date}")(
            whole(plan), store
        ),
        tell,
    )
    results = [asdict(result) for result in dates.run(workers, dask)]
    columns = ("plan_date", "outcome", "status", "total_cost", "backorder_volume", "message")
    notices.announce_rows(
        "batchline-backfill",
        f"Backfill {start} to {end}",
        results,
        columns,
        "The run's log and `batchline plans` have them all.",
    )
    if export and db.exists():
        store.export(export)
    if export and any(result["outcome"] == "kept" for result in results):
        store.export_at_next_write(export)
    if any(result["exit_code"] for result in results):
        raise BackfillError(results)
    return results

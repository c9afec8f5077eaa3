"""The flow that sweeps a setting."""

import datetime as dt
from pathlib import Path
from typing import Any

from prefect import flow

from batchline.data_contracts.places import place, places_by_name
from batchline.flows.running import notices
from batchline.flows.running.one_date import refuse_relative
from batchline.flows.what_if.sweeping import run_sweep
from batchline.pipeline_model.outcome import SolveOptions


@flow(name="batchline-sweep", persist_result=False)
def sweep(
    case: str | Path,
    setting: str,
    values: list[bool | float | str],
    date: dt.date | None = None,
    db: str | Path | None = None,
    out: str | Path | None = None,
    time_limit: float | None = None,
    gap: float = 0.01,
    seed: int = 0,
    workers: int | None = None,
    dask: str | None = None,
    tables: dict[str, str | Path] | None = None,
    tries: int | None = None,
    threads: int = 2,
) -> list[dict[str, Any]]:
    """Solve once for each value of a setting or scale factor.

    Args:
        case: The case's folder.
        setting: A setting, or demand_scale, inventory_scale or rate_scale.
        values: The values to try.
        date: The date to plan. By default today.
        db: A store for the plans, as what-ifs.
        out: A folder for the table and its chart.
        time_limit: Seconds for all solving of one value. By default there is no limit.
        gap: Stop when a plan is proven within this fraction of the best.
        seed: For the search.
        workers: Processes to solve in. By default one a core.
        dask: The address of a Dask scheduler to solve on instead.
        tables: Tables to read from elsewhere, by name.
        tries: The search's effort. By default it grows with the case.
        threads: How many searches run side by side.
    """
    options = SolveOptions(time_limit, gap, seed=seed, tries=tries, threads=threads)
    refuse_relative(db=db, out=out)
    entries = run_sweep(
        place(case),
        setting,
        values,
        options,
        date=date,
        tables=places_by_name(tables),
        db=place(db),
        out=place(out),
        workers=workers,
        dask=dask,
    )
    columns = ("value", "status", "total_cost", "backorder_volume", "gap")
    notices.announce_rows(
        "batchline-sweep", f"Sweep of {setting}", entries, columns, "The flow returns them all."
    )
    return entries

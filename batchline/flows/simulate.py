"""The flow that simulates the daily run on one long case."""

import datetime as dt
from pathlib import Path
from typing import Any

from prefect import flow, get_run_logger

from batchline.data_contracts.inputs.loading import ingest, validate
from batchline.data_contracts.places import place, places_by_name
from batchline.flows.running import notices
from batchline.flows.running.one_date import refuse_relative
from batchline.flows.what_if.simulating import Simulation
from batchline.flows.what_if.simulation_runs import simulate_days
from batchline.pipeline_model.outcome import SolveOptions


@flow(name="batchline-simulate", persist_result=False)
def simulate(
    case: str | Path,
    days: int,
    horizon_hours: float,
    date: dt.date | None = None,
    out: str | Path | None = None,
    time_limit: float | None = None,
    gap: float = 0.01,
    seed: int = 0,
    spread: float = 0.0,
    against: str | Path | None = None,
    tables: dict[str, str | Path] | None = None,
    tries: int | None = None,
    threads: int = 2,
    seeds: int = 1,
    workers: int | None = None,
) -> dict[str, Any]:
    """Plan each morning on what is known, carry out one day, and return the summary of them all.

    Args:
        case: The folder of one long case.
        days: How many days to carry out.
        horizon_hours: How far each morning's plan knows the orders.
        date: The first day. By default today.
        out: A folder for the joined schedule, its tables and its report.
        time_limit: Seconds for all solving of one day. By default there is no limit.
        gap: Stop when a day's plan is proven within this fraction of the best.
        seed: For the search and for the liftings.
        spread: The standard deviation of what is lifted, as a fraction of the order.
        against: A table of operations to compare with.
        tables: Tables to read from elsewhere, by name.
        tries: The search's effort. By default it grows with the case.
        threads: How many searches run side by side.
        seeds: Repeat the days with so many seeds.
        workers: Processes for those seeds. By default one a core.
    """
    refuse_relative(out=out)
    loaded = validate(ingest(place(case), date, places_by_name(tables)))
    options = SolveOptions(time_limit, gap, seed=seed, tries=tries, threads=threads)
    log = get_run_logger()
    plan = simulate_days(
        Simulation(loaded, days, horizon_hours, options, spread),
        against=place(against),
        out=place(out),
        tell=lambda day: log.info("Day %s of %s is planned.", day["day"], days),
        seeds=seeds,
        workers=workers,
    )
    columns = ("day", "status", "total_cost", "backorder_volume", "late_volume", "moved")
    title = f"{loaded.name}, {days} simulated days"
    whole = "The flow returns them all."
    notices.announce_rows("batchline-simulate", title, plan.summary["days"], columns, whole)
    return plan.summary

"""The commands that run the line day after day."""

import datetime as dt
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Annotated, Any

import typer

from batchline.data_contracts.findings import refuse_urls
from batchline.flows.cli import options as o
from batchline.flows.cli.terminal import (
    exit_codes,
    note,
    print_json,
    print_table,
    say,
    solve_progress,
    warn,
)

app = typer.Typer()


def _print_dates(dates: list[dict[str, Any]]) -> None:
    columns = ("plan_date", "outcome", "status", "total_cost", "backorder_volume")
    rows = (
        (
            *(date[column] for column in columns),
            None if date["gap"] is None else f"{date['gap']:.2%}",
        )
        for date in dates
    )
    print_table("Backfill", ("Date", "Outcome", "Status", ">Total cost", ">Short", ">Gap"), rows)


@app.command()
def backfill(
    case: o.Case,
    start: Annotated[
        dt.date, typer.Option("--from", parser=o.iso_date, metavar="D", help="The first date.")
    ],
    end: Annotated[
        dt.date, typer.Option("--to", parser=o.iso_date, metavar="D", help="The last date.")
    ],
    db: o.Db = o.DEFAULT_DB,
    export: o.Export = None,
    time_limit: o.TimeLimit = None,
    tries: o.Tries = None,
    threads: o.Threads = 2,
    gap: o.Gap = 0.01,
    seed: o.Seed = 0,
    force: Annotated[bool, typer.Option("--force", help="Plan unchanged dates again too.")] = False,
    workers: o.Workers = None,
    dask: o.Dask = None,
    table: o.Tables = None,
    as_json: o.Json = False,
) -> None:
    """Plan each date of a range, both ends included. A rerun resumes."""
    with exit_codes(as_json):
        from batchline import prefect_setup

        prefect_setup.configure(quiet=True)
        from batchline.data_contracts.inputs.loading import load_settings
        from batchline.flows import backfill as flow
        from batchline.flows.running.many_dates import DateResult, dates_between, on_date

        refuse_urls(db, export)  # Prefect would keep them among the parameters
        load_settings(case)
        total = len(dates_between(start, end))
        done = count(1)

        def tell(result: DateResult) -> None:
            note(f"[{next(done)}/{total}] {result.plan_date} {result.outcome}")
            warn(f"{result.plan_date}: {warning}" for warning in result.warnings)

        prefect_setup.connect()
        on_date.set(tell)
        try:
            with solve_progress():
                dates = flow.backfill(
                    case,
                    start,
                    end,
                    db,
                    export,
                    time_limit,
                    gap,
                    seed,
                    force,
                    workers,
                    dask,
                    o.table_paths(table),
                    tries,
                    threads,
                )
        except flow.BackfillError as error:
            dates = error.dates
            note(str(error))
        # That a plan waits for a busy store matters least.
        worst = min(dates, key=lambda date: (not date["exit_code"], date["exit_code"] == 4))
        error_key = {"error": worst["error"]} if worst["exit_code"] else {}
        print_json({"dates": dates, **error_key}) if as_json else _print_dates(dates)
        raise typer.Exit(worst["exit_code"])


@app.command()
def serve(
    case: o.Case,
    cron: Annotated[
        str | None, typer.Option(help="When to run, in the case's zone. By default at day_start.")
    ] = None,
    db: o.Db = o.DEFAULT_DB,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write each day's files to DIR/DATE.")
    ] = None,
    export: o.Export = None,
    handouts: o.Handouts = None,
    time_limit: o.TimeLimit = None,
    tries: o.Tries = None,
    threads: o.Threads = 2,
    gap: o.Gap = 0.01,
    seed: o.Seed = 0,
    port: Annotated[
        int, typer.Option(min=1, max=65535, help="For the local server, if none is configured.")
    ] = 4200,
    table: o.Tables = None,
    as_json: o.Json = False,
) -> None:
    """Run the daily schedule until stopped."""

    def ready(served: dict[str, Any]) -> None:
        if as_json:
            print_json(served)
        else:
            say(f"Serving {' and '.join(served['deployments'])} at {served['api_url']}.")
            say(f"The daily run follows {served['cron']!r} in {served['timezone']}. Ctrl-C stops.")

    with exit_codes(as_json), suppress(KeyboardInterrupt):
        from batchline.flows.serve import serve as run

        refuse_urls(db, export, out, handouts)
        parameters = {
            "db": str(db.absolute()),
            "export": export and str(export.absolute()),
            "time_limit": time_limit,
            "tries": tries,
            "threads": threads,
            "gap": gap,
            "seed": seed,
            "tables": {name: str(path) for name, path in o.table_paths(table).items()},
        }
        run(case, cron, port, parameters, {"out": out, "handouts": handouts}, ready)


@app.command()
def flush(db: o.Db = o.DEFAULT_DB, export: o.Export = None, as_json: o.Json = False) -> None:
    """Store the plans that a busy store or a killed run has left, and finish their exports."""
    with exit_codes(as_json):
        from batchline.flows.store import Store

        stored = Store(db).flush()
        if export:
            Store(db).export(export)
        print_json({"stored": stored}) if as_json else say(f"Stored {stored} kept plan(s).")

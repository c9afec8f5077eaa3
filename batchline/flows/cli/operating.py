"""The commands that run the line day after day."""

import datetime as dt
from contextlib import suppress
from itertools import count
from typing import Annotated, Any

import typer

from batchline.data_contracts.places import place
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

        where = o.for_flow(case=case, db=db, export=export, tables=o.table_paths(table))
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
                    start=start,
                    end=end,
                    time_limit=time_limit,
                    gap=gap,
                    seed=seed,
                    force=force,
                    workers=workers,
                    dask=dask,
                    tries=tries,
                    threads=threads,
                    **where,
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
    cases: Annotated[
        list[o.Place], typer.Argument(parser=place, metavar="CASE...", help="The cases' folders.")
    ],
    cron: Annotated[
        str | None, typer.Option(help="When to run, in each case's zone. By default at day_start.")
    ] = None,
    db: o.Db = o.DEFAULT_DB,
    out: Annotated[
        o.Place | None,
        typer.Option(
            parser=place,
            metavar="DIR",
            help="Write each day's files to DIR/DATE, or for several cases to DIR/NAME/DATE.",
        ),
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
    """Run the daily schedule of one or more pipelines until stopped."""

    def ready(served: dict[str, Any]) -> None:
        if as_json:
            print_json(served)
        else:
            for own in served["pipelines"]:
                say(f"Serving {' and '.join(own['deployments'])} at {served['api_url']}.")
                say(f"Its daily run follows {own['cron']!r} in {own['timezone']}.")
            say("Ctrl-C stops.")

    if table and len(cases) > 1:
        raise typer.BadParameter("It is for one case, and not for several.", param_hint="--table")
    with exit_codes(as_json), suppress(KeyboardInterrupt):
        from batchline.flows.deploying import Deployments
        from batchline.flows.serve import serve as run

        options = {"time_limit": time_limit, "tries": tries, "threads": threads, "gap": gap}
        options |= {"seed": seed, **o.for_flow(db=db, export=export, tables=o.table_paths(table))}
        folders = {"out": out, "handouts": handouts}
        several = len(cases) > 1
        run([Deployments(case, cron, options, folders, several) for case in cases], port, ready)


@app.command()
def flush(db: o.Db = o.DEFAULT_DB, export: o.Export = None, as_json: o.Json = False) -> None:
    """Store the plans that a busy store or a killed run has left, and finish their exports."""
    with exit_codes(as_json):
        from batchline.flows.store import Store

        stored = Store(db).flush()
        if export:
            Store(db).export(export)
        print_json({"stored": stored}) if as_json else say(f"Stored {stored} kept plan(s).")

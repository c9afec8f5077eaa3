"""The commands that read the store."""

from pathlib import Path
from typing import Annotated

import typer

from batchline.flows.cli import options as o
from batchline.flows.cli.terminal import exit_codes, print_json, print_table, say

app = typer.Typer()


@app.command()
def report(
    plan: Annotated[
        str | None, typer.Argument(help="A plan id, its end, or a date. By default the latest.")
    ] = None,
    db: o.Db = o.DEFAULT_DB,
    pipeline: o.Pipeline = None,
    date: Annotated[
        str | None, typer.Option(metavar="D", help="The current plan of this date.")
    ] = None,
    out: Annotated[
        Path,
        typer.Option(metavar="DIR|FILE", help="A folder, or an .html file for the page alone."),
    ] = Path("report.html"),
    xlsx: o.Xlsx = False,
    as_json: o.Json = False,
) -> None:
    """Write the report of a stored plan."""
    with exit_codes(as_json):
        from batchline import api
        from batchline.data_contracts.writing import write_file, write_workbook
        from batchline.flows.report.page import render_report

        found = api.load_plan(db, plan or date, pipeline=pipeline)
        if out.suffix.casefold() == ".html":
            page, workbook = out, out.with_suffix(".xlsx")
            write_file(page, render_report(found))
            if xlsx:
                write_workbook(workbook, found.tables)
        else:
            page, workbook = out / "report.html", out / "plan.xlsx"
            api.write_plan(found, out, xlsx=xlsx)
        if as_json:
            print_json(
                {
                    "plan_id": found.plan_id,
                    "report": str(page),
                    "workbook": str(workbook) if xlsx else None,
                }
            )
        else:
            say(f"Wrote {page}{f' and {workbook}' if xlsx else ''} for plan {found.plan_id}.")


@app.command()
def plans(db: o.Db = o.DEFAULT_DB, pipeline: o.Pipeline = None, as_json: o.Json = False) -> None:
    """List the stored plans."""
    with exit_codes(as_json):
        from batchline.flows.store import Store

        listing = Store(db).listing(pipeline)
        if as_json:
            print_json(listing)
            return
        rows = (
            (
                *(
                    p[key]
                    for key in (
                        "pipeline",
                        "plan_date",
                        "plan_id",
                        "total_cost",
                        "backorder_volume",
                    )
                ),
                f"{p['gap']:.2%}",
                f"what-if {p['what_if']}"
                if p["what_if"]
                else "stale"
                if p["stale"]
                else "current"
                if p["current"]
                else "replaced",
            )
            for p in listing
        )
        print_table(
            str(db), ("Pipeline", "Date", "Plan", ">Total cost", ">Short", ">Gap", "State"), rows
        )


@app.command()
def export(
    folder: Annotated[Path, typer.Argument(help="Where to write one Parquet file a view.")],
    db: o.Db = o.DEFAULT_DB,
    as_json: o.Json = False,
) -> None:
    """Copy the reporting views to Parquet, so that dashboards need not hold the store."""
    with exit_codes(as_json):
        from batchline.flows.store import Store

        files = [str(path) for path in Store(db).export(folder)]
        print_json({"files": files}) if as_json else say(f"Wrote {len(files)} views to {folder}.")

"""The commands that read the store."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from batchline.data_contracts.places import place
from batchline.flows.cli import options as o
from batchline.flows.cli.planning import checked, load
from batchline.flows.cli.terminal import exit_codes, print_json, print_table, say, warn

if TYPE_CHECKING:
    from batchline.data_contracts.plan import Plan

app = typer.Typer()


def find_plan(reference: str | None, db: o.Place, pipeline: str | None) -> "Plan":
    """Return the plan in an --out folder, or else one from the store."""
    from batchline.flows.report.folder import read_plan
    from batchline.flows.store import Store

    is_folder = bool(reference) and (place(str(reference)) / "plan.json").exists()
    return read_plan(place(str(reference))) if is_folder else Store(db).find(reference, pipeline)


def _state(row: dict[str, Any]) -> str:
    if row["what_if"]:
        return f"what-if {row['what_if']}"
    if not row["current"]:
        return "held" if row["held"] else "replaced"
    return "stale" if row["stale"] else "adopted" if row["adopted"] else "current"


@app.command()
def report(
    plan: Annotated[
        str | None,
        typer.Argument(help="A plan id, its end, a date or an --out folder. Or a case's folder."),
    ] = None,
    operations: Annotated[
        o.Place | None,
        typer.Argument(parser=place, help="After a case's folder: anyone's schedule for it."),
    ] = None,
    db: o.Db = o.DEFAULT_DB,
    pipeline: o.Pipeline = None,
    date: Annotated[
        str | None,
        typer.Option(metavar="D", help="The current plan of this date, or the schedule's."),
    ] = None,
    out: Annotated[
        o.Place,
        typer.Option(
            parser=place, metavar="DIR|FILE", help="A folder, or an .html file for the page alone."
        ),
    ] = Path("report.html"),
    xlsx: o.Xlsx = False,
    table: o.Tables = None,
    as_json: o.Json = False,
) -> None:
    """Write the report of a stored plan, by default the latest, or of anyone's schedule."""
    with exit_codes(as_json):
        from batchline.data_contracts.outputs.writing import write_file, write_workbook
        from batchline.flows.report.folder import write_schedule
        from batchline.flows.report.page import render_report

        if plan and operations:
            loaded = load(place(plan), o.iso_date(date) if date else None, table)
            found = checked(loaded, operations, db if db.exists() else None)
        else:
            found = find_plan(plan or date, db, pipeline)
        if out.suffix.casefold() == ".html":
            page = out
            workbook = out.with_suffix(".xlsx")
            write_file(page, render_report(found))
            if xlsx:
                write_workbook(workbook, found.tables)
        else:
            page = out / "report.html"
            workbook = out / "plan.xlsx"
            write_schedule(found, out, xlsx=xlsx, keep=operations)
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
def handouts(
    plan: Annotated[
        str | None, typer.Argument(help="A plan id, its end, a date or an --out folder.")
    ] = None,
    out: Annotated[
        o.Place, typer.Option(parser=place, metavar="DIR", help="Where to write them.")
    ] = Path("handouts"),
    days: Annotated[int, typer.Option(metavar="N", min=1, help="How many days they cover.")] = 3,
    db: o.Db = o.DEFAULT_DB,
    pipeline: o.Pipeline = None,
    as_json: o.Json = False,
) -> None:
    """Write a page and a workbook for each station and each shipper."""
    with exit_codes(as_json):
        from batchline.flows.report.handouts import write_handouts
        from batchline.flows.store import Store

        found = find_plan(plan, db, pipeline)
        files = write_handouts(found, Store(db).in_force_before(found), out, days)
        if as_json:
            print_json({"plan_id": found.plan_id, "files": list(map(str, files))})
        else:
            say(f"Wrote {len(files)} files to {out} for plan {found.plan_id}.")


@app.command()
def statements(
    first: Annotated[str, typer.Option("--from", metavar="D", help="The first day.")],
    last: Annotated[
        str, typer.Option("--to", metavar="D", help="The last day, which is included.")
    ],
    out: Annotated[o.Place, typer.Option(parser=place, metavar="DIR", help="Where to write them.")],
    db: o.Db = o.DEFAULT_DB,
    pipeline: o.Pipeline = None,
    as_json: o.Json = False,
) -> None:
    """Write each shipper's statement for some days, from what was carried out."""
    with exit_codes(as_json):
        from batchline.flows.report.statements import totals, write_statements
        from batchline.flows.store import Store

        period = Store(db).period(pipeline, o.iso_date(first), o.iso_date(last))
        files = write_statements(period, out)
        warn(period.warnings)
        rows = totals(period)
        if as_json:
            print_json(
                {
                    "pipeline": period.pipeline,
                    "from": str(period.first),
                    "to": str(period.last),
                    "volume_unit": period.volume_unit,
                    "warnings": period.warnings,
                    "shippers": rows.to_dict("records"),
                    "files": list(map(str, files)),
                }
            )
            return
        title = f"{period.pipeline}, {period.first} to {period.last} ({period.volume_unit})"
        header = ("Shipper", "Product", ">Nominated", ">Lifted", ">Delivered", ">Still in the line")
        print_table(title, header, rows.itertuples(index=False))
        say(f"Wrote {len(files)} files to {out}.")


@app.command()
def plans(db: o.Db = o.DEFAULT_DB, pipeline: o.Pipeline = None, as_json: o.Json = False) -> None:
    """List the stored plans."""
    with exit_codes(as_json):
        from batchline.flows.store import Store

        listing = Store(db).listing(pipeline)
        if as_json:
            print_json(listing)
            return
        keys = ("pipeline", "plan_date", "plan_id", "total_cost", "backorder_volume")
        rows = ((*(row[key] for key in keys), f"{row['gap']:.2%}", _state(row)) for row in listing)
        print_table(
            str(db), ("Pipeline", "Date", "Plan", ">Total cost", ">Short", ">Gap", "State"), rows
        )


@app.command()
def export(
    folder: Annotated[
        o.Place,
        typer.Argument(parser=place, help="Where to write one Parquet file a view."),
    ],
    db: o.Db = o.DEFAULT_DB,
    as_json: o.Json = False,
) -> None:
    """Copy the reporting views to Parquet, so that dashboards need not hold the store."""
    with exit_codes(as_json):
        from batchline.flows.store import Store

        files = [str(path) for path in Store(db).export(folder)]
        print_json({"files": files}) if as_json else say(f"Wrote {len(files)} views to {folder}.")

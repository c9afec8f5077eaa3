"""The commands by which the scheduler has the last word."""

from typing import TYPE_CHECKING, Annotated

import typer

from batchline.data_contracts.places import place
from batchline.flows.cli import options as o
from batchline.flows.cli.planning import load
from batchline.flows.cli.terminal import exit_codes, print_json, print_table, say, solve_progress
from batchline.flows.report import words

if TYPE_CHECKING:
    from batchline.data_contracts.summary import CheckSummary, Summary

app = typer.Typer()
MOST_CHANGES = 30


def _show_before_and_after(before: "CheckSummary", after: "CheckSummary") -> None:
    """The given schedule is costed as it is written, although it could not be run."""
    unit = after.volume_unit
    lines = {
        **{
            name: title
            for name, title in words.COSTS.items()
            if getattr(before, name) or getattr(after, name)
        },
        "total_cost": f"Total ({after.currency})" if after.currency else "Total",
        "backorder_volume": f"Short at the end ({unit})",
        "late_volume": f"Late ({unit})",
    }
    rows = [(title, getattr(before, name), getattr(after, name)) for name, title in lines.items()]
    rows.append(("Rules broken", len(before.violations), len(after.violations)))
    print_table("Cost and service", ("", ">As given", ">Repaired"), rows)


def _show_repairs(summary: "Summary", out: o.Place) -> None:
    changes = summary.repairs or ()
    if changes:
        columns = ["start_hour", "station", "action", "batch", "change", "shift_hours"]
        columns += ["volume_before", "volume_after"]
        header = (">Hour", "Station", "Does", "Batch", "Change", ">Later by (h)", ">Was", ">Is")
        rows = ([getattr(row, column) for column in columns] for row in changes[:MOST_CHANGES])
        print_table("What had to change", header, rows)
    if len(changes) > MOST_CHANGES:
        say(f"{len(changes) - MOST_CHANGES:,} later changes are in {out / 'summary.json'}.")
    if before := summary.before_repair:
        _show_before_and_after(before, summary)
    else:
        print_table("Cost", ("", ">"), words.cost_lines(summary))
    kept = "" if changes else " No batch or delivery had to change noticeably."
    say(f"Wrote a valid schedule to {out / 'operations.csv'}.{kept} {words.verdict(summary)}")


@app.command()
def repair(
    case: o.Case,
    operations: Annotated[
        o.Place,
        typer.Argument(parser=place, help="A schedule, or a list of batches."),
    ],
    out: Annotated[
        o.Place,
        typer.Option(parser=place, metavar="DIR", help="Where to write the valid schedule."),
    ],
    date: o.Date = None,
    improve: Annotated[
        bool, typer.Option("--improve", help="Keep what is given, and plan the hours after it.")
    ] = False,
    at: o.At = None,
    time_limit: o.TimeLimit = None,
    tries: o.Tries = None,
    threads: o.Threads = 2,
    seed: o.Seed = 0,
    db: o.CarryDb = None,
    table: o.Tables = None,
    as_json: o.Json = False,
) -> None:
    """Take any schedule as instructions, and write the valid one nearest to it."""
    with exit_codes(as_json):
        from batchline.flows.days import editing
        from batchline.flows.days.opening import opened
        from batchline.flows.report.folder import check_out_folder, write_plan
        from batchline.flows.store import Store
        from batchline.pipeline_model.outcome import SolveOptions

        check_out_folder(out)
        if (out / "operations.csv").resolve() == operations.resolve():
            raise typer.BadParameter("That would replace your own file.", param_hint="--out")
        options = SolveOptions(time_limit, seed=seed, tries=tries, threads=threads)
        loaded = opened(load(case, date, table), Store(db) if db else None, at)
        with solve_progress():
            plan = editing.repair(loaded, options, operations, improve=improve)
        write_plan(plan, out)
        print_json(plan.summary) if as_json else _show_repairs(plan.record, out)


@app.command()
def adopt(
    plan: Annotated[
        str, typer.Argument(help="A held or earlier plan's id, or its end. Or a case's folder.")
    ],
    operations: Annotated[
        o.Place | None,
        typer.Argument(parser=place, help="After a case's folder: a valid schedule for it."),
    ] = None,
    date: o.Date = None,
    at: o.At = None,
    db: o.Db = o.DEFAULT_DB,
    pipeline: o.Pipeline = None,
    export: o.Export = None,
    table: o.Tables = None,
    as_json: o.Json = False,
) -> None:
    """Make a stored plan, or anyone's valid schedule, its date's current plan."""
    with exit_codes(as_json):
        from batchline.flows.days import editing
        from batchline.flows.store import Store

        store = Store(db, export)
        if operations:
            adopted = editing.adopt_schedule(load(place(plan), date, table), operations, store, at)
        else:
            adopted = editing.adopt_stored(plan, pipeline, store)
        if export:
            store.export(export)
        if as_json:
            print_json(adopted.summary)
        else:
            case = adopted.case
            say(f"Plan {adopted.plan_id} is now the current plan of {case.name} for {case.date}.")

"""The commands that make or check one plan."""

import datetime as dt
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from batchline.data_contracts.places import place
from batchline.flows.cli import options as o
from batchline.flows.cli.showing import show_plan
from batchline.flows.cli.terminal import (
    exit_codes,
    note,
    print_json,
    print_table,
    say,
    solve_progress,
    warn,
)
from batchline.flows.report import words

if TYPE_CHECKING:
    from batchline.data_contracts.case import Case
    from batchline.data_contracts.plan import Plan

app = typer.Typer()


def load(case: o.Place, date: dt.date | None, tables: list[str] | None) -> "Case":
    """Read a case, and show its warnings."""
    from batchline.data_contracts.inputs import loading

    loaded = loading.validate(loading.ingest(case, date, o.table_paths(tables)))
    warn(loaded.warnings)
    return loaded


def checked(case: "Case", operations: o.Place, db: o.Place | None, at: str | None = None) -> "Plan":
    """Return anyone's schedule for a case, as a plan."""
    from batchline.data_contracts.inputs.side_tables import read_rows
    from batchline.data_contracts.outputs.summarizing import as_checked
    from batchline.flows.days.opening import opened
    from batchline.flows.store import Store

    case = opened(case, Store(db) if db else None, at)
    rows = read_rows(operations, case)
    return as_checked(case, [op for _, op in rows], rows)


def _check_out(out: o.Place | None, xlsx: bool) -> None:
    from batchline.flows.report.folder import check_out_folder

    if out:
        check_out_folder(out)
    elif xlsx:
        raise typer.BadParameter("It needs --out.", param_hint="--xlsx")


@app.command()
def plan(
    case: o.Case,
    date: o.Date = None,
    at: o.At = None,
    db: o.Db = o.DEFAULT_DB,
    out: o.Out = None,
    xlsx: o.Xlsx = False,
    export: o.Export = None,
    handouts: o.Handouts = None,
    time_limit: o.TimeLimit = None,
    tries: o.Tries = None,
    threads: o.Threads = 2,
    gap: o.Gap = 0.01,
    seed: o.Seed = 0,
    formulation: o.Formulation = o.Formulations.tight,
    scenarios: o.Scenarios = None,
    spread: o.Spread = 0.15,
    table: o.Tables = None,
    as_json: o.Json = False,
) -> None:
    """Run the Prefect flow: ingest, validate, solve, replay and store."""
    with exit_codes(as_json):
        from batchline import prefect_setup

        prefect_setup.configure(quiet=True)
        from batchline.data_contracts.plan import PlanHeldError
        from batchline.flows import api
        from batchline.flows.daily import plan_day
        from batchline.flows.store import Store, StoreBusyError

        tables = o.table_paths(table)
        where = o.for_flow(
            case=case, db=db, out=out, export=export, handouts=handouts, tables=tables
        )
        _check_out(out, xlsx)
        if not prefect_setup.configured_server():
            api.load_case(case, date, tables)  # bad input need not wait for a temporary server
            Store(db).check()
            note("Starting Prefect's temporary server.")
        prefect_setup.connect()
        try:
            with solve_progress():
                made = plan_day(
                    date=date,
                    time_limit=time_limit,
                    gap=gap,
                    seed=seed,
                    formulation=formulation.value,
                    scenarios=scenarios,
                    spread=spread,
                    xlsx=xlsx,
                    at=at,
                    tries=tries,
                    threads=threads,
                    **where,
                )
        except (StoreBusyError, PlanHeldError) as error:
            if error.plan and not as_json:
                show_plan(error.plan, as_json)
            raise
        show_plan(made, as_json)
        note(f"Stored as plan {made.plan_id} in {db}.")


@app.command()
def solve(
    case: o.Case,
    date: o.Date = None,
    at: o.At = None,
    out: o.Out = None,
    xlsx: o.Xlsx = False,
    time_limit: o.TimeLimit = None,
    tries: o.Tries = None,
    threads: o.Threads = 2,
    gap: o.Gap = 0.01,
    seed: o.Seed = 0,
    formulation: o.Formulation = o.Formulations.tight,
    scenarios: o.Scenarios = None,
    spread: o.Spread = 0.15,
    db: o.CarryDb = None,
    table: o.Tables = None,
    as_json: o.Json = False,
) -> None:
    """Make a plan without Prefect or the store, for a quick answer."""
    with exit_codes(as_json):
        from batchline.flows import api

        _check_out(out, xlsx)
        loaded = load(case, date, table)
        with solve_progress():
            made = api.solve(
                loaded,
                time_limit=time_limit,
                tries=tries,
                threads=threads,
                gap=gap,
                seed=seed,
                formulation=formulation.value,
                scenarios=scenarios,
                spread=spread,
                db=db,
                at=at,
            )
        if out:
            api.write_plan(made, out, xlsx=xlsx)
        if made.record.held_because == "max_missed":
            show_plan(made, as_json, loaded.warnings, error="held", message=words.held(made.record))
            raise typer.Exit(5)
        show_plan(made, as_json, loaded.warnings)


@app.command()
def validate(
    case: o.Case, date: o.Date = None, table: o.Tables = None, as_json: o.Json = False
) -> None:
    """Read and check a case. With --json, print it as understood."""
    with exit_codes(as_json):
        from batchline.data_contracts.checks.size import too_large_to_plan

        loaded = load(case, date, table)
        problem = loaded.problem
        warn(
            f"{found.problem} {found.remedy}" for found in too_large_to_plan(loaded.longer_problem)
        )
        if as_json:
            print_json(loaded.to_dict() | ({} if date or loaded.has_days else {"date": None}))
            return
        ordered = words.amount(sum(order.volume for order in problem.demand))
        say(
            f"{loaded.name} is valid: {len(problem.stations)} stations, "
            f"{len(problem.products)} products, {problem.slots} slots of {problem.slot_hours:g} h, "
            f"and {ordered} {loaded.settings.volume_unit} ordered."
        )
        if not problem.linefill:
            say("The day has no line fill of its own, so it is carried from the plan before.")


@app.command()
def check(
    case: o.Case,
    operations: Annotated[
        o.Place,
        typer.Argument(parser=place, help="A table in the form of operations.csv."),
    ],
    date: o.Date = None,
    at: o.At = None,
    db: o.CarryDb = None,
    out: o.Out = None,
    table: o.Tables = None,
    as_json: o.Json = False,
) -> None:
    """Replay anyone's schedule, and print its costs or every rule it breaks."""
    with exit_codes(as_json):
        from batchline.data_contracts.summary import CheckSummary
        from batchline.flows import api
        from batchline.flows.report.folder import write_schedule

        _check_out(out, xlsx=False)
        loaded = load(case, date, table)
        result = api.check(loaded, operations, db=db, at=at)
        if out:
            write_schedule(checked(loaded, operations, db, at), out, keep=operations)
        summary = CheckSummary.model_validate(result)
        if as_json:
            print_json(result)
        elif summary.valid:
            print_table("Cost", ("", ">"), words.cost_lines(summary))
            say(f"The schedule keeps every rule. {words.verdict(summary)}", "bold")
        else:
            broken = (
                (
                    v.rule,
                    v.hour,
                    words.place(v),
                    words.breach_size(v, summary.volume_unit),
                    words.breach(v),
                    ", ".join(map(str, v.rows)),
                )
                for v in summary.violations
            )
            print_table("Rules broken", (">Rule", ">Hour", "Where", ">By", "What", "Rows"), broken)
            say("This schedule cannot run. `batchline repair` makes the nearest that can.", "bold")
        if not summary.valid:
            raise typer.Exit(3)


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(help="Which case. By default paper-2.")] = None,
    folder: Annotated[
        Path | None, typer.Argument(help="Where to write it. By default its name.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The same as FOLDER.")] = None,
    xlsx: Annotated[bool, typer.Option("--xlsx", help="Write one workbook to fill in.")] = False,
    listing: Annotated[bool, typer.Option("--list", help="List the cases instead.")] = False,
    as_json: o.Json = False,
) -> None:
    """Write a bundled case to a folder."""
    with exit_codes(as_json):
        from difflib import get_close_matches

        from batchline.data_contracts.examples import EXAMPLES, write_example

        if listing:
            if as_json:
                print_json(EXAMPLES)
            else:
                print_table("Examples", ("Name", "What"), EXAMPLES.items())
            return
        folder = folder or out
        if name and not folder and not get_close_matches(name, EXAMPLES, cutoff=0.8):
            folder, name = Path(name), None  # one argument that is no example's name is the folder
        name = name or "paper-2"
        folder = folder or Path(name)
        write_example(name, folder, xlsx=xlsx)
        if as_json:
            print_json({"example": name, "folder": str(folder)})
        else:
            say(f"Wrote {name} to {folder} ({EXAMPLES[name]}).")

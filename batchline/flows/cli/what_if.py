"""The commands that answer what-if questions."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from batchline.data_contracts.places import place
from batchline.flows.cli import options as o
from batchline.flows.cli.planning import checked, load
from batchline.flows.cli.terminal import (
    exit_codes,
    print_json,
    print_table,
    say,
    solve_progress,
    status_line,
)
from batchline.flows.report import words
from batchline.flows.report.words import amount

if TYPE_CHECKING:
    from batchline.data_contracts.case import Case
    from batchline.data_contracts.plan import Plan

app = typer.Typer()
Reference = Annotated[
    str,
    typer.Argument(help="An --out folder, a stored plan's id or date, or a table of operations."),
]


@app.command()
def sweep(
    case: o.Case,
    setting: Annotated[
        list[str],
        typer.Option(
            "--set",
            metavar="NAME=V1,V2,…",
            help="A setting, or demand_scale, inventory_scale or rate_scale.",
        ),
    ],
    date: o.Date = None,
    db: Annotated[
        o.Place | None,
        typer.Option(parser=place, metavar="FILE", help="Store the plans here, as what-ifs."),
    ] = None,
    out: Annotated[
        o.Place | None,
        typer.Option(parser=place, metavar="DIR", help="Write the table and its chart here."),
    ] = None,
    time_limit: o.TimeLimit = None,
    tries: o.Tries = None,
    threads: o.Threads = 2,
    gap: o.Gap = 0.01,
    seed: o.Seed = 0,
    workers: o.Workers = None,
    dask: o.Dask = None,
    table: o.Tables = None,
    as_json: o.Json = False,
) -> None:
    """Solve once for each value of a setting or scale factor."""
    name, _, listed = setting[0].partition("=")
    values: list[Any] = [value.strip() for value in listed.split(",")]
    if len(setting) > 1 or not all(values):
        raise typer.BadParameter("Give it once, like backorder_cost=1000,2000.", param_hint="--set")
    with exit_codes(as_json):
        from batchline import prefect_setup
        from batchline.data_contracts.places import refuse_urls
        from batchline.flows.what_if.sweeping import run_sweep
        from batchline.pipeline_model.outcome import SolveOptions

        name = name.strip()
        refuse_urls(case, db, out)
        options = SolveOptions(time_limit, gap, seed=seed, tries=tries, threads=threads)
        where: dict[str, Any] = {"date": date, "db": db, "out": out, "workers": workers}
        where["tables"] = o.table_paths(table)
        if dask:  # its tasks need a flow to belong to
            prefect_setup.configure(quiet=True)
            from batchline.flows.sweep import sweep as flow

            prefect_setup.connect()
            effort: dict[str, Any] = {"time_limit": time_limit, "tries": tries, "threads": threads}
            where |= o.for_flow(case=case, db=db, out=out, tables=where["tables"])
            entries = flow(
                setting=name, values=values, gap=gap, seed=seed, dask=dask, **effort, **where
            )
        else:
            with status_line() as redraw:
                entries = run_sweep(
                    case,
                    name,
                    values,
                    options,
                    tell=lambda done: redraw(f"Solved {done} of {len(values)}"),
                    **where,
                )
        print_json(entries) if as_json else _print_sweep(name, entries)
        if any(entry["status"] == "no_plan" for entry in entries):
            raise typer.Exit(3)


def _cell(value: Any) -> Any:
    return (
        ", ".join(f"{k} {_cell(v)}" for k, v in value.items() if v is not None)
        if isinstance(value, dict)
        else f"{value:,.10g}"
        if isinstance(value, float)
        else value
    )


def _print_sweep(name: str, entries: list[dict[str, Any]]) -> None:
    figures = {
        ">Total cost": "total_cost",
        ">Pumping": "pumping_cost",
        ">Interfaces": "interface_cost",
        ">Short": "backorder_volume",
        ">Late": "late_volume",
    }
    rows = (
        (
            str(entry["value"]),
            entry["status"],
            *map(entry.get, figures.values()),
            f"{entry['gap']:.2%}" if "gap" in entry else "",
        )
        for entry in entries
    )
    print_table(f"Sweep of {name}", (">Value", "Status", *figures, ">Gap"), rows)


def _compared(
    references: tuple[str, str], case: "Case | None", db: o.Place, pipeline: str | None
) -> list["Plan"]:
    """A table of operations is read against the case given, or that of a plan beside either."""
    from batchline.flows.report.folder import read_plan
    from batchline.flows.store import Store

    plans = {
        name: read_plan(place(name)) if place(name).is_dir() else Store(db).find(name, pipeline)
        for name in references
        if not place(name).is_file()
    }
    beside = {name: _case_beside(name) for name in references if name not in plans}
    known = [*filter(None, beside.values()), *(plan.case for plan in plans.values())]
    for name, own in beside.items():
        its_case = case or own or _first_known(name, known)
        plans[name] = checked(its_case, place(name), db if db.exists() else None)
    return [plans[name] for name in references]


def _case_beside(file: str) -> "Case | None":
    from batchline.flows.report.folder import PLAN_FILE, read_plan

    path = place(file)
    return read_plan(path.parent).case if path.with_name(PLAN_FILE).exists() else None


def _first_known(file: str, known: list["Case"]) -> "Case":
    from batchline.data_contracts.findings import InputError

    if not known:
        raise InputError.about(file, "It is not known which case this is for.", "Give --case.")
    return known[0]


@app.command()
def compare(
    a: Reference,
    b: Reference,
    db: o.Db = o.DEFAULT_DB,
    pipeline: o.Pipeline = None,
    case: Annotated[
        o.Place | None,
        typer.Option(
            "--case",
            parser=place,
            metavar="CASE",
            help="For tables of operations. By default the plan's in their folder.",
        ),
    ] = None,
    date: o.Date = None,
    table: o.Tables = None,
    as_json: o.Json = False,
) -> None:
    """Show how plan B differs from plan A."""
    with exit_codes(as_json):
        from batchline.flows.what_if.comparing import compare as difference

        loaded = load(case, date, table) if case else None
        found = difference(*_compared((a, b), loaded, db, pipeline))
        print_json(found) if as_json else _print_difference(found)


_DIFFERENCES = {
    "inputs": ("Table", "Row", "Change", "Column", "A", "B"),
    "batches": (
        *("Change", "Product", "In A", "In B"),
        *(">Injected in A", ">Injected in B", ">Later by (h)"),
    ),
    "arrivals": (
        *("Station", "Product", "In A", "In B"),
        *("Arrives in A", "Arrives in B", ">Later by (h)"),
    ),
}


def _difference_cell(section: str, value: Any) -> Any:
    if isinstance(value, list):
        return ", ".join(value)
    return _cell(value) if section == "inputs" else value


def _print_difference(found: dict[str, Any]) -> None:
    for name, header in _DIFFERENCES.items():
        if rows := [[_difference_cell(name, v) for v in row.values()] for row in found[name]]:
            print_table(name.capitalize(), header, rows)
        else:
            say(f"The {name} are the same.")
    if found["shippers"]:
        header = ("Shipper", "Depot", "Product", ">Ordered", ">Delivered", ">Late", ">Short")
        print_table("Shippers, B less A", header, (row.values() for row in found["shippers"]))
    costs = ((k.replace("_", " ").capitalize(), *row.values()) for k, row in found["costs"].items())
    print_table("Costs", ("", ">A", ">B", ">B less A"), costs)
    fair = found["like_for_like"]
    print_table("Like for like", ("", ">A", ">B"), words.like_for_like_rows(fair, "ab"))
    say(words.saving(fair, "B", "A"))


@app.command()
def stress(
    case: o.Case,
    scenarios: Annotated[
        str, typer.Option(metavar="N|FILE", help="How many scenarios to draw, or a table of them.")
    ] = "1000",
    spread: o.Spread = 0.15,
    seed: o.Seed = 0,
    plan: Annotated[
        str | None,
        typer.Option(
            help="An --out folder, an operations table, or a stored plan. By default, solve now."
        ),
    ] = None,
    date: o.Date = None,
    db: o.CarryDb = None,
    time_limit: o.TimeLimit = None,
    tries: o.Tries = None,
    threads: o.Threads = 2,
    gap: o.Gap = 0.01,
    table: o.Tables = None,
    as_json: o.Json = False,
) -> None:
    """Hold a plan fixed, and see how it fares when demand differs from the forecast."""
    with exit_codes(as_json):
        from batchline.flows.store import Store
        from batchline.flows.what_if.stressing import run_stress
        from batchline.pipeline_model.outcome import SolveOptions

        loaded = load(case, date, table)
        options = SolveOptions(time_limit, gap, seed=seed, tries=tries, threads=threads)
        with solve_progress():
            result = run_stress(loaded, options, scenarios, spread, plan, Store(db) if db else None)
        if as_json:
            print_json(result)
            return
        rows = (
            (
                d["station"],
                d["product"],
                *(
                    x
                    for kind in ("short", "overfill")
                    for x in (f"{d[f'{kind}_chance']:.1%}", d[f"{kind}_mean"], d[f"{kind}_worst"])
                ),
                f"{d['late_chance']:.1%}",
            )
            for d in result["depots"]
        )
        header = (
            "Depot",
            "Product",
            ">Short",
            ">by",
            ">at worst",
            ">Overfills",
            ">by",
            ">at worst",
            ">Late",
        )
        print_table(
            f"{result['scenarios']} scenarios ({loaded.settings.volume_unit})", header, rows
        )
        cost = {name: amount(value) for name, value in result["total_cost"].items()}
        say(f"It costs {amount(result['forecast_cost'])} as forecast, {cost['mean']} on average.")
        say(f"Nine scenarios in ten cost {cost['p5']} to {cost['p95']}, the worst {cost['max']}.")

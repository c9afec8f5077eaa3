"""The command that shows what the daily run would save."""

from typing import TYPE_CHECKING, Annotated, Any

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
from batchline.flows.report import words

if TYPE_CHECKING:
    from batchline.data_contracts.summary import SimulationSummary

app = typer.Typer()


def _tell(day: dict[str, Any], days: int) -> None:
    short = words.amount(day["backorder_volume"])
    late = words.amount(day["late_volume"])
    note(f"[{day['day']}/{days}] short {short}, late {late}, moved {day['moved']:.1%}")
    warn(day["warnings"])


def _show_seeds(seeds: dict[str, Any]) -> None:
    rows = (
        (
            run["seed"],
            run["total_cost"],
            f"{run['missed_share']:.3%}",
            "" if run["saving"] is None else f"{run['saving']:.1%}",
        )
        for run in seeds["runs"]
    )
    print_table("By seed", (">Seed", ">Cost", ">Short or late", ">Saving, like for like"), rows)
    if lacking := [row.values() for row in seeds["safety_needed"]]:
        title = "More safety stock needed: the most owed in any run"
        print_table(title, ("Depot", "Product", ">Volume"), lacking)


def _show(summary: "SimulationSummary") -> None:
    print_table("Cost of the days carried out", *words.cost_table(summary))
    if summary.against:
        rows = words.like_for_like_rows(summary.against["like_for_like"], "ba")
        print_table("Like for like", ("", ">Batchline", ">Yours"), rows)
    say(words.verdict(summary), "bold")
    say(words.simulated(summary))
    for first in summary.violations[:1]:
        say(f"At hour {first.hour:g}, {first.station}: {first.message}.")
    if summary.seeds:
        _show_seeds(summary.seeds)


@app.command()
def simulate(
    case: o.Case,
    days: Annotated[int, typer.Option(metavar="N", min=1, help="How many days to carry out.")],
    horizon_hours: Annotated[
        float, typer.Option(metavar="H", help="How far each morning's plan knows the orders.")
    ],
    look_ahead_hours: Annotated[
        float | None, typer.Option(metavar="H", help="Replaces the case's setting.")
    ] = None,
    frozen_hours: Annotated[
        float | None, typer.Option(metavar="H", help="Replaces the case's setting.")
    ] = None,
    date: o.Date = None,
    out: o.Out = None,
    time_limit: o.TimeLimit = None,
    tries: o.Tries = None,
    threads: o.Threads = 2,
    gap: o.Gap = 0.01,
    seed: o.Seed = 0,
    seeds: Annotated[
        int, typer.Option(metavar="N", min=1, max=1000, help="Repeat with so many seeds.")
    ] = 1,
    workers: o.Workers = None,
    spread: o.Spread = 0.0,
    against: Annotated[
        o.Place | None,
        typer.Option(parser=place, metavar="OPERATIONS", help="A schedule to compare with."),
    ] = None,
    table: o.Tables = None,
    as_json: o.Json = False,
) -> None:
    """Plan each morning of one long case, carry out one day, and go on."""
    with exit_codes(as_json):
        from batchline.data_contracts.inputs.loading import ingest, validate
        from batchline.data_contracts.summary import SimulationSummary
        from batchline.flows.what_if.simulating import Simulation
        from batchline.flows.what_if.simulation_runs import simulate_days
        from batchline.pipeline_model.outcome import SolveOptions

        settings = {"look_ahead_hours": look_ahead_hours, "frozen_hours": frozen_hours}
        changes = {name: hours for name, hours in settings.items() if hours is not None}
        loaded = validate(ingest(case, date, o.table_paths(table), changes))
        warn(loaded.warnings)
        options = SolveOptions(time_limit, gap, seed=seed, tries=tries, threads=threads)
        if seeds > 1:
            note(f"Simulating {days} days for each of {seeds} seeds.")
        with solve_progress():
            plan = simulate_days(
                Simulation(loaded, days, horizon_hours, options, spread),
                against=against,
                out=out,
                tell=lambda day: _tell(day, days),
                seeds=seeds,
                workers=workers,
            )
        assert isinstance(plan.record, SimulationSummary)
        # Liftings below the orders can overfill a tank within the day, which no plan could know.
        is_broken = any(not spread or row.check != "tank_full" for row in plan.record.violations)
        error = {"error": "no_plan"} if is_broken else {}
        print_json(plan.summary | error) if as_json else _show(plan.record)
        if is_broken:
            raise typer.Exit(3)

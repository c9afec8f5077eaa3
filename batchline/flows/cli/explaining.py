"""The command that asks which limits are to blame."""

from typing import Annotated, Any

import typer

from batchline.flows.cli import options as o
from batchline.flows.cli.planning import load
from batchline.flows.cli.terminal import (
    exit_codes,
    note,
    print_json,
    print_table,
    say,
    solve_progress,
)
from batchline.flows.report import words

app = typer.Typer()
FIRST_PLAN = 0.25  # of the time limit


def _name(row: dict[str, Any]) -> str:
    limit = f"hours of outage ({row['limit']})" if row["kind"] == "outage" else row["limit"]
    of = f" of {row['product']}" if row["product"] else ""
    at = f" at {row['station']}" if row["station"] else ""
    return f"{limit}{of}{at}"


def _show(found: dict[str, Any]) -> None:
    unit = found["volume_unit"]
    cost = words.amount(found["total_cost"])
    missed = words.amount(found["missed_volume"])
    say(f"As the case stands, the best plan found costs {cost}. {missed} {unit} is short or late.")
    if found["limits"]:
        figures = ("before", "after", "serves", "saves")
        rows = ((_name(row), *(float(row[key]) for key in figures)) for row in found["limits"])
        header = ("Limit", ">Is", ">Eased to", f">Serves ({unit})", ">Saves")
        print_table("Each limit eased alone", header, rows)
    if found["no_gain"]:
        say(f"No gain was found from easing: {'; '.join(map(_name, found['no_gain']))}.")


@app.command()
def why(
    case: o.Case,
    date: o.Date = None,
    time_limit: o.TimeLimit = None,
    tries: o.Tries = None,
    threads: o.Threads = 2,
    limits: Annotated[int, typer.Option(metavar="N", min=1, help="How many limits to try.")] = 9,
    seed: o.Seed = 0,
    db: o.CarryDb = None,
    table: o.Tables = None,
    as_json: o.Json = False,
) -> None:
    """Ease one limit at a time, and rank what each would serve and save."""
    with exit_codes(as_json):
        from batchline.flows.days.opening import open_day, plan_before
        from batchline.flows.days.solving import solved
        from batchline.flows.store import Store
        from batchline.flows.what_if.easing import rank_limits
        from batchline.pipeline_model.outcome import SolveOptions

        loaded = load(case, date, table)
        store = Store(db) if db else None
        options = SolveOptions(
            time_limit and FIRST_PLAN * time_limit, seed=seed, tries=tries, threads=threads
        )
        loaded = open_day(loaded, plan_before(loaded, store))
        plan = store.latest(loaded.name, loaded.date) if store else None
        if not plan or plan.case.to_dict() != loaded.to_dict():
            note("Planning the case as it stands.")
            with solve_progress():
                plan = solved(loaded, options)
            if plan.record.stopped == "interrupted":
                raise KeyboardInterrupt
        seconds = time_limit and (1 - FIRST_PLAN) * time_limit
        found = rank_limits(
            loaded, options, plan, seconds, limits, lambda n, of: note(f"[{n}/{of}] planned")
        )
        print_json(found) if as_json else _show(found)

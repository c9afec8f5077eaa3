"""Shows a plan in the terminal: what matters first, and its operations only if they are few."""

from collections.abc import Collection
from typing import TYPE_CHECKING

from batchline.flows.cli.terminal import print_json, print_table, say, warn
from batchline.flows.report import words

if TYPE_CHECKING:
    from batchline.data_contracts.plan import Plan

MOST_TASKS = 60
MOST_SHORTFALLS = 12


def _show_shortfalls(plan: "Plan") -> None:
    worst_first = sorted(plan.record.shortfalls, key=lambda row: (-row.short, -row.late))
    if not worst_first:
        return
    rows = (
        (
            row.station,
            words.product(row.product, row.segregated),
            row.short,
            row.late,
            row.explanation,
        )
        for row in worst_first[:MOST_SHORTFALLS]
    )
    print_table(
        f"Short or late ({plan.case.settings.volume_unit})",
        ("Depot", "Product", ">Short", ">Late", "Why"),
        rows,
    )
    if len(worst_first) > MOST_SHORTFALLS:
        say(f"{len(worst_first) - MOST_SHORTFALLS:,} smaller ones are in --json and --out.")


def _show_tasks(plan: "Plan") -> None:
    from batchline.data_contracts.outputs.run_sheet import joined_tasks

    case = plan.case
    tasks = sorted(joined_tasks(plan.operations), key=lambda task: task.start_hour)
    if len(tasks) > MOST_TASKS:
        say(f"The plan has {len(tasks):,} tasks. --out writes them, with a report.")
        return
    rows = (
        (
            words.moment(case.local_time(task.start_hour)),
            *(task.start_hour, task.end_hour, task.station, words.task(task.task, task.line)),
            *(task.batch, task.product, task.volume, task.rate),
        )
        for task in tasks
    )
    unit = case.settings.volume_unit
    header = ("Starts", ">Hour", ">To", "Station", "Does", "Batch", "Product", f">{unit}", ">Rate")
    print_table(f"Tasks ({case.settings.timezone})", header, rows)


def show_plan(plan: "Plan", as_json: bool, warned: Collection[str] = (), **more: str) -> None:
    """Print a plan, and the warnings that have not been shown yet. The JSON also has `more`."""
    summary = plan.record
    warn(warning for warning in summary.warnings if warning not in warned)
    if as_json:
        print_json(plan.summary | more)
        return
    first, *others = words.headlines(summary)
    say(f"{plan.case.name}, {plan.case.date}: {first}", "bold")
    for sentence in others:
        say(sentence)
    _show_shortfalls(plan)
    print_table("Cost", ("", ">"), words.cost_lines(summary))
    for sentence in words.cost_notes(summary):
        say(sentence)
    if summary.options.formulation == "published":
        say(f"The published model's own objective is {words.amount(summary.objective)}.")
    say(f"The replay passed. Solved in {summary.solve_seconds:.1f} s. {words.handling(summary)}")
    for sentence in filter(None, (words.list_left(summary), words.changes(summary))):
        say(sentence)
    _show_tasks(plan)

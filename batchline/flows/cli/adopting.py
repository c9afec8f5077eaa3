"""The commands by which the scheduler has the last word."""

from typing import Annotated

import typer

from batchline.flows.cli import options as o
from batchline.flows.cli.terminal import exit_codes, print_json, say

app = typer.Typer()


@app.command()
def adopt(
    plan: Annotated[str, typer.Argument(help="A held or earlier plan's id, or the end of it.")],
    db: o.Db = o.DEFAULT_DB,
    pipeline: o.Pipeline = None,
    export: o.Export = None,
    as_json: o.Json = False,
) -> None:
    """Make a plan its date's current one."""
    with exit_codes(as_json):
        from batchline.flows.store import Store

        store = Store(db)
        adopted = store.adopt(plan, pipeline)
        if export:
            store.export(export)
        if as_json:
            print_json(adopted.summary)
        else:
            case = adopted.case
            say(f"Plan {adopted.plan_id} is now the current plan of {case.name} for {case.date}.")

"""The command that writes a case's model for another solver."""

from typing import Annotated

import typer

from batchline.data_contracts.places import place
from batchline.flows.cli import options as o
from batchline.flows.cli.planning import load
from batchline.flows.cli.terminal import exit_codes, print_json, say

app = typer.Typer()


@app.command()
def model(
    case: o.Case,
    out: Annotated[
        o.Place, typer.Option(parser=place, metavar="FILE", help="An .lp or an .mps file.")
    ],
    date: o.Date = None,
    formulation: o.Formulation = o.Formulations.tight,
    new_batches: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="How many new batches it has room for.")
    ] = None,
    every_slot: Annotated[
        bool, typer.Option("--every-slot", help="Make each slot a period.")
    ] = False,
    db: o.CarryDb = None,
    table: o.Tables = None,
    as_json: o.Json = False,
) -> None:
    """Write the MILP as an LP or MPS file, for any solver."""
    with exit_codes(as_json):
        from batchline.flows import api
        from batchline.flows.models import check_model_file, write_model

        check_model_file(out)
        loaded = load(case, date, table)
        built = api.build_model(
            loaded, formulation.value, new_batches=new_batches, every_slot=every_slot, db=db
        )
        write_model(built, out)
        sizes = {"variables": built.nvariables(), "constraints": built.nconstraints()}
        if as_json:
            print_json({"file": str(out), **sizes})
        else:
            say(f"Wrote {out}: {sizes['variables']:,} variables, {sizes['constraints']:,} rows.")

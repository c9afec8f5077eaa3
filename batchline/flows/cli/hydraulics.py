"""The command that works out a line's tables from its pipes."""

from pathlib import Path
from typing import Annotated, Any

import typer

from batchline.data_contracts.places import place
from batchline.flows.cli import options as o
from batchline.flows.cli.terminal import exit_codes, print_json, print_table, say, warn

app = typer.Typer()


def _efficiency(value: float) -> float:
    if not 0 < value <= 1:
        raise typer.BadParameter("Give a fraction above 0 and up to 1: 0.75 is 75%.")
    return value


@app.command()
def power(
    pipes: Annotated[
        o.Place,
        typer.Argument(parser=place, help="A table with a row for each segment."),
    ],
    out: Annotated[
        o.Place, typer.Option(parser=place, metavar="FILE", help="Where to write it.")
    ] = Path("power.csv"),
    density: Annotated[str, typer.Option(help="In kg/m3, t/m3, lb/ft3, SG or API.")] = "840 kg/m3",
    viscosity: Annotated[str, typer.Option(help="In cSt, mm2/s or cP.")] = "4 cSt",
    efficiency: Annotated[
        float, typer.Option(callback=_efficiency, help="Of the pumps and their motors together.")
    ] = 0.75,
    volume_unit: Annotated[
        str | None,
        typer.Option(
            help="m3, bbl, litres or US gal. By default that of the case at --out, or m3."
        ),
    ] = None,
    decimal_mark: Annotated[
        str | None, typer.Option(help="Of the table, if it leaves that open.")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace the file if it is there.")
    ] = False,
    as_json: o.Json = False,
) -> None:
    """Write the power table from the pipes' sizes, and give the stations' positions."""
    with exit_codes(as_json):
        from batchline.data_contracts.findings import Findings, InputError
        from batchline.data_contracts.inputs.liquids import density_of, viscosity_of
        from batchline.data_contracts.inputs.pipes import (
            Duty,
            line_tables,
            settings_for,
            unit_of_case,
        )
        from batchline.data_contracts.outputs.writing import write_csv

        if out.exists() and not force:
            raise InputError.about(out, "This file is there already.", "Add --force to replace it.")
        kilograms = density_of(density)
        duty = Duty(kilograms, viscosity_of(viscosity, kilograms), efficiency)
        settings = settings_for(volume_unit or unit_of_case(out.parent), decimal_mark)
        findings = Findings()
        tables = line_tables(pipes, duty, settings, findings)
        warn(findings.warnings)
        # With its unit in the header, the table is right in a case that has any other.
        write_csv(out, tables["power"].rename(columns={"flow": f"flow ({settings.volume_unit}/h)"}))
        rows: dict[str, Any] = {
            name: table.astype(object).where(table.notna(), None).to_dict("records")
            for name, table in tables.items()
        }
        if as_json:
            print_json({"file": str(out), "volume_unit": settings.volume_unit, **rows})
            return
        positions = ((r["station"], r.get("line") or "", r["position"]) for r in rows["positions"])
        header = ("Station", "Line", f">Position ({settings.volume_unit})")
        print_table("For the stations table", header, positions)
        say(f"Wrote {out}, for {density}, {viscosity} and an efficiency of {efficiency:.0%}.")

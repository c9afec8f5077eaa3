"""The batchline command. Each command imports what it needs when it runs, to start quickly."""

import gc

import typer

from batchline.flows.cli import (
    adopting,
    explaining,
    hydraulics,
    modelling,
    operating,
    planning,
    reading,
    simulating,
    what_if,
)

# With Python's own 700, a sixth of a short command's time goes to collecting garbage.
OBJECTS_BETWEEN_COLLECTIONS = 50_000

app = typer.Typer(
    help="Schedule a multiproduct oil pipeline.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for commands in (
    planning,
    operating,
    adopting,
    reading,
    explaining,
    what_if,
    simulating,
    hydraulics,
    modelling,
):
    app.add_typer(commands.app)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"batchline {version('batchline')}")
        raise typer.Exit


@app.callback()
def _root(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version."
    ),
) -> None:
    pass


def main() -> None:
    """Run the command."""
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    app(prog_name="batchline")

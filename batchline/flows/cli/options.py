"""The arguments and options that commands share."""

import datetime as dt
import os
from enum import StrEnum
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

import typer
from typer import Argument, Option

from batchline.data_contracts import places
from batchline.data_contracts.places import place, refuse_urls
from batchline.pipeline_model.outcome import MAX_THREADS

DEFAULT_DB = Path("batchline.duckdb")
if TYPE_CHECKING:
    Place: TypeAlias = places.Place
else:
    Place = type("path", (), {})  # Typer takes no union. It shows this name, and calls `parser`.


class Formulations(StrEnum):
    """The choices of --formulation."""

    tight = "tight"
    published = "published"


def iso_date(text: str) -> dt.date:
    """Read a date like 2026-03-02."""
    try:
        date = dt.date.fromisoformat(text)
    except ValueError:
        date = None
    if date is None or not 1990 < date.year < 2200:
        raise typer.BadParameter(f"{text!r} is not a usable date. Write it like 2026-03-02.")
    return date


def _seconds(value: float | None) -> float | None:
    """Return a time limit, if it is one."""
    if value is not None and not (isfinite(value) and value > 0):
        raise typer.BadParameter("Give a number of seconds above 0.")
    return value


def _fraction(value: float) -> float:
    if not 0 <= value < 1:
        raise typer.BadParameter("Give a fraction from 0 up to 1: 0.01 is 1%.")
    return value


def table_paths(pairs: list[str] | None) -> dict[str, Place]:
    """Return the values of --table NAME=PATH, by name."""
    paths: dict[str, Place] = {}
    for name, _, file in (pair.partition("=") for pair in pairs or ()):
        if not file or name in paths:
            raise typer.BadParameter("Write NAME=FILE, once for each table.", param_hint="--table")
        paths[name] = place(os.path.expanduser(file)).absolute()  # noqa: PTH111
    refuse_urls(*paths.values())
    return paths


def for_flow(**given: Any) -> dict[str, Any]:
    """Return places, or dicts of them, as the text that a flow takes and Prefect keeps."""
    parameters: dict[str, Any] = {}
    for name, own in given.items():
        if isinstance(own, dict):
            parameters[name] = for_flow(**own)
        else:
            refuse_urls(own)  # it may hold a password
            parameters[name] = own and str(own.absolute())
    return parameters


Case = Annotated[Place, Argument(parser=place, help="The case's folder.", metavar="CASE")]
Date = Annotated[
    dt.date | None,
    Option(
        parser=iso_date, metavar="D", help="The date to plan. By default the day that is running."
    ),
]
Db = Annotated[Place, Option(parser=place, metavar="FILE", help="The DuckDB store.")]
CarryDb = Annotated[
    Place | None,
    Option(
        parser=place, metavar="FILE", help="A store to carry the line fill from. It is only read."
    ),
]
Out = Annotated[
    Place | None,
    Option(parser=place, metavar="DIR", help="Write the summary, the report and the tables here."),
]
Xlsx = Annotated[bool, Option("--xlsx", help="Also write the plan's tables as a workbook.")]
Export = Annotated[
    Place | None,
    Option(parser=place, metavar="DIR", help="Refresh Parquet copies of the reporting views here."),
]
Handouts = Annotated[
    Place | None,
    Option(parser=place, metavar="DIR", help="Write each station's and shipper's next days here."),
]
TimeLimit = Annotated[
    float | None,
    Option(
        metavar="S",
        callback=_seconds,
        help="Seconds for all solving. The plan then depends on the machine's speed.",
    ),
]
Tries = Annotated[
    int | None,
    Option(metavar="N", min=1, help="The search's effort. By default it grows with the case."),
]
Threads = Annotated[
    int, Option(metavar="N", min=1, max=MAX_THREADS, help="How many searches run side by side.")
]
Gap = Annotated[
    float,
    Option(
        metavar="G", callback=_fraction, help="Stop when proven within this fraction of the best."
    ),
]
Seed = Annotated[int, Option(min=0, help="The same input and seed give the same result.")]
Formulation = Annotated[Formulations, Option(help="The default model, or the paper's.")]
Tables = Annotated[
    list[str] | None,
    Option("--table", metavar="NAME=FILE", help="Read one table, or `pipeline`, from elsewhere."),
]
Json = Annotated[bool, Option("--json", help="Print one JSON document.")]
Scenarios = Annotated[
    str | None,
    Option(metavar="N|FILE", help="Hedge over N drawn demand scenarios, or those in a table."),
]
Spread = Annotated[
    float,
    Option(
        callback=_fraction,
        help="Standard deviation of a drawn order, as a fraction of its forecast.",
    ),
]
Workers = Annotated[int | None, Option(min=1, help="Processes to solve in. By default one a core.")]
Dask = Annotated[str | None, Option(metavar="ADDRESS", help="Solve on this Dask cluster.")]
Pipeline = Annotated[str | None, Option(metavar="NAME", help="Only this pipeline.")]
At = Annotated[
    str | None,
    Option(
        metavar="T",
        help="Start within the day: at 14:00, at a date and time, or after so many hours.",
    ),
]

"""From pipes as an engineer describes them to the stations' positions and the power curves."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass
from math import pi
from typing import Any

import numpy as np
import pandas as pd

from batchline.data_contracts.definitions.names import name_key
from batchline.data_contracts.definitions.settings import FILE, Settings
from batchline.data_contracts.definitions.tables import PIPES
from batchline.data_contracts.definitions.units import CUBIC_METRES, known_volume_unit
from batchline.data_contracts.findings import BadValueError, Findings, InputError
from batchline.data_contracts.inputs.settings_file import read_settings
from batchline.data_contracts.places import Place
from batchline.data_contracts.reading.cells import Parsed, parse_table
from batchline.data_contracts.reading.columns import Context
from batchline.data_contracts.reading.folder import given_source
from batchline.data_contracts.reading.times import Clock

GRAVITY = 9.80665  # m/s2
STEEL_ROUGHNESS = 4.5e-5  # m, of new commercial steel
TOP_SPEED = 3.0  # m/s: a curve reaches so far, unless its pipe has a max_flow
BORES = (0.02, 3.0)  # m. Outside this range, the unit is most likely wrong.
ROUGHEST = 0.05  # of the bore: the end of the Moody chart
# As shares of the top flow. Straight lines between them stay within 1% of a cubic curve.
POINTS = np.geomspace(0.1, 1.0, 22)
Pipe = dict[Any, Any]


@dataclass(frozen=True)
class Duty:
    """The liquid that is pumped, and how well."""

    density: float  # kg/m3
    viscosity: float  # Pa s
    efficiency: float


def unit_of_case(folder: Place) -> str:
    """Return the volume unit of the case in a folder, or the default if it holds no case."""
    path = folder / FILE
    settings = read_settings(path, Findings(), {}) if path.is_file() else None
    return settings.volume_unit if settings else Settings.model_fields["volume_unit"].default


def settings_for(volume_unit: str, decimal_mark: str | None) -> Settings:
    """Return the settings by which to read a table of pipes, which belongs to no case yet."""
    unit = known_volume_unit(volume_unit)
    if unit is None:
        problem = f"{volume_unit!r} is not a known unit of volume."
        raise InputError.about("--volume-unit", problem, "Use m3, bbl, litres or US gal.")
    try:
        mark = decimal_mark and Settings.parsed("decimal_mark", decimal_mark)
    except BadValueError as error:
        raise InputError.about("--decimal-mark", *error.args) from None
    return Settings(
        name=PIPES.name,
        horizon_hours=1,
        slot_hours=1,
        backorder_cost=0,
        volume_unit=unit,
        decimal_mark=mark,
    )


def kilowatts(pipe: Pipe, duty: Duty, flow: float) -> float:
    """Return the power for a flow in m3 an hour, by Darcy and Weisbach. It is never negative."""
    from fluids.friction import one_phase_dP

    per_second = flow / 3600
    friction = one_phase_dP(
        m=per_second * duty.density,
        rho=duty.density,
        mu=duty.viscosity,
        D=pipe["bore"],
        roughness=pipe["roughness"],
        L=pipe["length"],
    )
    pressure = max(friction + duty.density * GRAVITY * pipe["rise"], 0.0)
    return float(per_second * pressure / duty.efficiency / 1000)


def _check_sizes(pipes: Parsed) -> None:
    frame = pipes.frame
    unlikely = (frame["bore"] < BORES[0]) | (frame["bore"] > BORES[1])
    pipes.flag(unlikely, "bore", "No line has such a bore.", "Check its unit.")
    too_rough = frame["roughness"] > ROUGHEST * frame["bore"]
    pipes.flag(too_rough, "roughness", "This is over a twentieth of the bore.", "Check its unit.")
    too_steep = frame["rise"].abs() > frame["length"]
    pipes.flag(too_steep, "rise", "This is more than the pipe's length.", "Check its unit.")


def _check_order(pipes: Parsed) -> None:
    """Each pipe goes on from the last of its line. Its first leaves a junction or an origin."""
    frame = pipes.frame.dropna(subset=["from", "to"])
    known = {name_key(name) for name in frame["from"][:1]}
    reached = set(map(name_key, frame["to"]))
    ends: dict[str, str] = {}
    for row, start, end, line in frame[["from", "to", "line"]].fillna("").itertuples():
        is_early = name_key(start) not in known and name_key(start) in reached
        if is_early or ends.get(line, name_key(start)) != name_key(start):
            problem = "The pipe before it in its line does not end at this station."
            pipes.report(row, "from", problem, "List the pipes downstream, and name each branch.")
        if name_key(end) in known:
            pipes.report(row, "to", "An earlier row has this station.", "A line has no loops.")
        known |= {name_key(start), name_key(end)}
        ends[line] = name_key(end)


def _read(path: Place, settings: Settings, findings: Findings) -> list[Pipe]:
    raw = given_source(PIPES.name, path).read(PIPES, dt.date.today(), settings, {}, findings)
    findings.raise_any()
    assert raw
    clock = Clock(dt.datetime.now(dt.UTC), settings.zone)
    pipes = parse_table(raw, Context(settings, clock), findings)
    if pipes.frame.empty:
        pipes.report(None, None, "The table has no rows.", "Add one for each segment.")
    _check_sizes(pipes)
    _check_order(pipes)
    findings.raise_any()
    filled = pipes.frame.fillna({"roughness": STEEL_ROUGHNESS, "rise": 0.0})
    return filled.to_dict("records")


def _curve(pipe: Pipe, duty: Duty, unit: float) -> pd.DataFrame:
    fastest = TOP_SPEED * pi / 4 * pipe["bore"] ** 2 * 3600 / unit
    top: float = fastest if pd.isna(pipe["max_flow"]) else pipe["max_flow"]
    flows = [float(f"{flow:.4g}") for flow in top * POINTS]
    power = [float(f"{kilowatts(pipe, duty, flow * unit):.5g}") for flow in flows]
    return pd.DataFrame({"station": pipe["from"], "flow": flows, "kilowatts": power})


def line_tables(
    path: Place, duty: Duty, settings: Settings, findings: Findings
) -> dict[str, pd.DataFrame]:
    """Return the tables `positions` and `power`, in the settings' unit of volume."""
    pipes = _read(path, settings, findings)
    unit = CUBIC_METRES[settings.volume_unit]
    stations: list[tuple[str, float, str | None]] = []
    lengths: dict[str | None, float] = {}
    curves = []
    for pipe in pipes:
        line = pipe["line"]
        is_origin = all(name_key(name) != name_key(pipe["from"]) for name, *_ in stations)
        if is_origin:
            stations.append((pipe["from"], 0.0, line))
        is_diversion = not (is_origin or line in lengths)
        curves.append(_curve(pipe, duty, unit).assign(line=line if is_diversion else None))
        lengths[line] = lengths.get(line, 0.0) + pi / 4 * pipe["bore"] ** 2 * pipe["length"] / unit
        stations.append((pipe["to"], float(f"{lengths[line]:.6g}"), line))
    tables = {
        "positions": pd.DataFrame(stations, columns=["station", "position", "line"]),
        "power": pd.concat(curves, ignore_index=True),
    }
    has_branches = any(lengths)
    return {name: t if has_branches else t.drop(columns="line") for name, t in tables.items()}

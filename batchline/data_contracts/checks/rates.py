"""Checks that limits on rates and sizes do not contradict each other. Each names both."""

from __future__ import annotations

from math import inf
from typing import Any

from batchline.data_contracts.checks.network import with_branches_only
from batchline.data_contracts.definitions.settings import Settings
from batchline.data_contracts.reading.cells import Parsed

Limit = tuple[float, str]  # a rate, and the limit that it comes from


def check_stations(stations: Parsed, slot_hours: float, own: list[str]) -> None:
    """Every source can pump, every segment can move, and every depot can draw."""
    _check_sources(stations, slot_hours)
    _check_own_lines(stations, own)


def _check_own_lines(stations: Parsed, own: list[str]) -> dict[str, Limit]:
    inflows: dict[str, Limit] = {}
    for line in own:
        inflows |= _check_line(stations, stations.frame["line"].fillna("").eq(line), (0.0, ""))
    return inflows


def _check_sources(stations: Parsed, slot_hours: float) -> None:
    frame = stations.frame
    hours = slot_hours * (1 + 1e-09)
    source = frame["injects"].eq(True)
    most_rates = {
        "max_rate": frame["max_rate"],
        "max_flow": frame["max_flow"],
        "max_injection": frame["max_injection"] / slot_hours * (1 + 1e-9),
    }
    pairs = {
        "min_injection": (frame["min_injection"] / hours, ("max_rate", "max_flow")),
        "min_rate": (frame["min_rate"], ("max_injection", "max_flow")),
        "min_flow": (
            frame["min_flow"].mask(frame["side_stream"].eq(True)),
            ("max_rate", "max_injection"),
        ),
    }
    for column, (least, others) in pairs.items():
        for other in others:
            span = " over one slot" if "injection" in column + other else ""
            stations.flag(
                source & (least > most_rates[other]),
                column,
                f"This is more than {other}{span} allows, so the source could never pump.",
                "Change one of the two.",
            )


def _limit(row: dict[Any, Any], column: str, owner: str) -> Limit:
    value = row[column]
    return (inf if value != value else value), f"{column} of {row[owner]}"


def _refuse_above(table: Parsed, number: Any, column: str, most: Limit, so: str) -> None:
    if most[1] and table.frame[column][number] > most[0]:
        problem = f"This is above the {most[1]}, which feeds it, so {so}."
        table.report(number, column, problem, "Change one of the two.")


def _check_line(stations: Parsed, on_line: Any, fed: Limit) -> dict[str, Limit]:
    """Follow the fastest possible flow down one line. Returns it at each station's inlet."""
    frame = stations.frame[on_line].sort_values("position")
    inflows = {}
    for number, row in zip(frame.index, frame.to_dict("records"), strict=True):
        inflows[row["station"]] = fed
        if row["delivers"]:
            _refuse_above(stations, number, "min_delivery_rate", fed, "the depot could never draw")
        if row["injects"]:
            pumped = _limit(row, "max_rate", "station")
            together = fed[0] + pumped[0], f"{pumped[1]} and the stream that it joins"
            fed = together if row["side_stream"] else max(fed, pumped)
        elif number != frame.index[-1]:
            _refuse_above(stations, number, "min_flow", fed, "the segment could never move")
        fed = min(fed, _limit(row, "max_flow", "station"))
    return inflows


def check_branches(stations: Parsed, branches: Parsed, own: list[str]) -> None:
    """Check the same for each branch, fed from its junction."""
    inflows = _check_own_lines(stations, own)
    waiting = dict(zip(branches.frame.index, branches.frame.to_dict("records"), strict=True))
    while ready := [number for number, row in waiting.items() if row["junction"] in inflows]:
        for number in ready:
            row = waiting.pop(number)
            fed = inflows[row["junction"]]
            _refuse_above(branches, number, "min_flow", fed, "the branch could never move")
            on_line = stations.frame["line"].eq(row["line"])
            inflows |= _check_line(stations, on_line, min(fed, _limit(row, "max_flow", "line")))


def check_power(power: Parsed, stations: Parsed, settings: Settings) -> None:
    """Power has a price, and rises with the flow in each segment."""
    frame = with_branches_only(power.frame, stations.frame).fillna({"line": ""})
    if len(frame) and settings.power_price is None:
        remedy = "Add a line power_price = … to pipeline.toml, for one kWh."
        power.report(None, None, "This table needs a price of power.", remedy)
    rising = frame.dropna().sort_values("flow", kind="stable")
    before = rising.groupby(["station", "line"])[["flow", "kilowatts"]].shift().reindex(frame.index)
    remedy = "Keep one. For a step, give the higher power a slightly higher flow."
    repeated = frame["flow"].eq(before["flow"])
    power.flag(repeated, "flow", "An earlier row for this segment has the same flow.", remedy)
    falls = (frame["kilowatts"] < before["kilowatts"]) & ~repeated
    power.flag(
        falls, "kilowatts", "A lower flow takes more power than this.", "Correct one of them."
    )

"""Checks that the stations and branches make one tree, and that the line fill fills it."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from batchline.data_contracts.reading.cells import Parsed
from batchline.data_contracts.settings import Settings

MAIN = ""
_ROLES = {
    **dict.fromkeys(["inventory", "source_tanks"], "inject"),
    **dict.fromkeys(["demand", "tanks", "scenarios"], "deliver"),
}


def _lines(frame: pd.DataFrame) -> pd.Series:
    return frame["line"].fillna(MAIN)


def _has_broken_line(table: Parsed) -> bool:
    return any(column == "line" for _, column in table.broken)


def line_lengths(stations: pd.DataFrame) -> pd.Series:
    """The volume of each line."""
    return stations["position"].groupby(_lines(stations)).max()


def _is_last(stations: pd.DataFrame) -> pd.Series:
    return stations["position"].eq(_lines(stations).map(line_lengths(stations)))


def check_stations(stations: Parsed) -> None:
    """Each line starts and ends as it must."""
    frame, on_main = stations.frame, stations.frame["line"].isna()
    if _has_broken_line(stations):
        return
    if on_main.sum() < 2:
        problem = "A line needs two stations or more."
        stations.report(None, None, problem, "Add the origin and a depot.")
        return
    position, injects = frame["position"], frame["injects"].eq(True)
    repeated = frame.assign(line=_lines(frame)).duplicated(["line", "position"]) & position.notna()
    remedy = "Join them into one station that both injects and delivers."
    stations.flag(repeated, "position", "Another station is at this position.", remedy)
    if position.isna().any():
        return
    first, last = on_main & position.eq(position[on_main].min()), _is_last(frame)
    from_origin = "Measure positions from the origin."
    from_junction = "Measure a branch's positions from its junction."
    for wrong, column, problem, remedy in (
        (first & position.gt(0), "position", "The first station is not at 0.", from_origin),
        (~on_main & position.eq(0), "position", "This is the junction itself.", from_junction),
        (first & ~injects, "injects", "The first station does not inject.", "Write yes."),
        (
            last & ~frame["delivers"].eq(True),
            "delivers",
            "The last station does not deliver.",
            "Write yes.",
        ),
        (last & on_main & injects, "injects", "No pipe leaves the last station.", "Write no."),
        (~on_main & injects, "injects", "A station on a branch cannot inject.", "Write no."),
    ):
        stations.flag(wrong, column, problem, remedy)


def check_branches(stations: Parsed, branches: Parsed) -> None:
    """Every branch has stations, and leads back to the main line."""
    frame, rows = stations.frame, branches.frame
    if not _has_broken_line(stations):
        empty = rows["line"].notna() & ~rows["line"].isin(frame["line"])
        remedy = "Name it in the line column of its stations, or remove it."
        branches.flag(empty, "line", "No station lies on this branch.", remedy)
    origin = frame["station"][frame["line"].isna() & frame["position"].eq(0)]
    problem = "A branch cannot leave the origin."
    branches.flag(rows["junction"].isin(origin), "junction", problem, "Name a later station.")
    line_of = dict(zip(frame["station"], _lines(frame), strict=True))
    parent = dict(zip(rows["line"], rows["junction"].map(line_of), strict=True))
    for row, line in rows["line"].dropna().items():
        path = [line]
        while path[-1] in parent and path[-1] not in path[:-1]:
            path.append(parent[path[-1]])
        if path[-1] == line:
            problem = f"The branches form a loop: {' leaves '.join(path)}."
            branches.report(row, "junction", problem, "Let one of them leave the main line.")


def check_roles(stations: Parsed, tables: Mapping[str, Parsed]) -> None:
    """Supply is at sources, orders are at depots, and outages stop something that is there."""
    frame = stations.frame
    is_origin = frame["position"].eq(0) & frame["line"].isna()
    roles = {
        "inject": ("is not a source", frame["injects"].eq(False)),
        "deliver": (
            "is not a depot that product can reach",
            frame["delivers"].eq(False) | is_origin,
        ),
        "flow": ("has no segment leaving it", _is_last(frame)),
    }
    for name, table in tables.items():
        for role, (lacks, unable) in roles.items():
            if name == "outages":
                concerned = table.frame["stops"].eq(role)
                concerned &= (role != "flow") | ~_names_a_branch_off_it(table, tables)
            elif name == "actuals":
                concerned = table.frame["action"].eq(role)
            elif name == "power" and role == "flow":
                concerned = ~_names_a_branch_off_it(table, tables)
            elif _ROLES.get(name) == role:
                concerned = table.frame.reindex(columns=["volume"])["volume"].ne(0)
            else:
                continue
            table.flag(
                concerned & table.frame["station"].isin(frame["station"][unable].dropna()),
                "station",
                f"This station {lacks}.",
                "Name another, or change the stations table.",
            )


def _names_a_branch_off_it(outages: Parsed, tables: Mapping[str, Parsed]) -> pd.Series:
    rows = tables["branches"].frame.to_dict("records") if "branches" in tables else []
    junctions = {row["line"]: row["junction"] for row in rows}
    return outages.frame["line"].map(junctions).eq(outages.frame["station"])


def check_named_lines(table: Parsed, branches: Parsed, stations: Parsed) -> None:
    """A row's `line` is the station's own, or for a segment a branch that leaves it."""
    frame = table.frame
    own = dict(zip(stations.frame["station"], stations.frame["line"], strict=True))
    leaves = _names_a_branch_off_it(table, {"branches": branches})
    if "stops" in frame:
        leaves &= frame["stops"].eq("flow")
    table.flag(
        frame[["line", "station"]].notna().all(axis=1)
        & ~leaves
        & frame["line"].ne(frame["station"].map(own)),
        "line",
        "This is neither the station's own line nor a branch that leaves it.",
        "Name the branch's junction, and for an outage `flow`. Or leave it empty.",
    )


def check_linefill(linefill: Parsed, stations: Parsed, settings: Settings) -> None:
    """Each line is full, and a batch has one product in all of them."""
    frame, lengths = linefill.frame, line_lengths(stations.frame)
    first = frame.groupby("batch")["product"].transform("first")
    linefill.flag(
        frame["product"].notna() & first.notna() & frame["product"].ne(first),
        "product",
        "An earlier row gives this batch another product.",
        "A batch has one product: rename one of the two.",
    )
    if frame["volume"].isna().any() or _has_broken_line(linefill) or _has_broken_line(stations):
        return
    for line, length in lengths.items():
        _check_sum(linefill, frame[_lines(frame).eq(str(line))], str(line), length, settings)
    linefill.flag(
        frame["volume"] < 2e-6 * lengths.sum(),
        "volume",
        "This is too small a part of the line to track.",
        "Add it to a neighbouring batch.",
    )


def _check_sum(
    linefill: Parsed, rows: pd.DataFrame, line: str, length: float, settings: Settings
) -> None:
    filled, numbers = rows["volume"].sum(), ", ".join(str(linefill.raw.rows[n]) for n in rows.index)
    which = f" of {line} (rows: {numbers or 'none'})" if line else ""
    both = (
        f"The line fill{which} sums to {filled:,.10g} {settings.volume_unit}, "
        f"and the line to {length:,.10g}."
    )
    if abs(filled - length) > (settings.linefill_tolerance + 1e-9) * length:
        remedy = "Correct the volumes. For meter error, raise linefill_tolerance in pipeline.toml."
        linefill.report(rows.index[0] if line and len(rows) else None, "volume", both, remedy)
    elif abs(filled - length) > 1e-9 * length:
        linefill.findings.warnings.append(f"{both} It was scaled to fit.")

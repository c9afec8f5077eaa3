"""Checks that the stations and branches make trees, and that the line fill fills them."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from batchline.data_contracts.definitions.settings import Settings
from batchline.data_contracts.reading.cells import Parsed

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
    """Return the volume of each line."""
    return stations["position"].groupby(_lines(stations)).max()


def _is_last(stations: pd.DataFrame) -> pd.Series:
    return stations["position"].eq(_lines(stations).map(line_lengths(stations)))


def with_branches_only(frame: pd.DataFrame, stations: pd.DataFrame) -> pd.DataFrame:
    """Return rows that name a line only if that is a branch off their station."""
    own = frame["station"].map(dict(zip(stations["station"], stations["line"], strict=True)))
    return frame.assign(line=frame["line"].mask(frame["line"].eq(own)))


def own_lines(tables: Mapping[str, Parsed]) -> list[str]:
    """Return the main line, and each line that has no junction."""
    if "branches" not in tables:
        return [MAIN]
    rows = tables["branches"].frame
    is_misread = rows.index.isin(
        [row for row, column in tables["branches"].broken if column == "junction"]
    )
    return [MAIN, *rows["line"][rows["junction"].isna() & ~is_misread].dropna()]


def check_stations(stations: Parsed, own: list[str]) -> None:
    """Each line starts and ends as it must."""
    frame = stations.frame
    if _has_broken_line(stations):
        return
    lines = _lines(frame)
    is_own = lines.isin(own)
    problem = "A line needs two stations or more."
    if lines.eq(MAIN).sum() < 2:
        stations.report(None, None, problem, "Add the origin and a depot.")
        return
    is_alone = is_own & ~lines.duplicated(keep=False)
    stations.flag(is_alone, "line", problem, "Add its source or a depot, or give it a junction.")
    position = frame["position"]
    injects = frame["injects"].eq(True)
    repeated = frame.assign(line=lines).duplicated(["line", "position"]) & position.notna()
    remedy = "Join them into one station that both injects and delivers."
    stations.flag(repeated, "position", "Another station is at this position.", remedy)
    if position.isna().any():
        return
    first = is_own & ~is_alone & position.eq(position.groupby(lines).transform("min"))
    last = _is_last(frame) & ~is_alone
    is_main = lines.eq(MAIN)
    from_origin = "Measure positions from the origin."
    from_junction = "Measure a branch's positions from its junction."
    no_source = "This line has no junction, and no source at position 0."
    for wrong, column, problem, remedy in (
        (
            first & is_main & position.gt(0),
            "position",
            "The first station is not at 0.",
            from_origin,
        ),
        (~is_own & position.eq(0), "position", "This is the junction itself.", from_junction),
        (first & is_main & ~injects, "injects", "The first station does not inject.", "Write yes."),
        (
            first & ~is_main & (position.gt(0) | ~injects),
            "line",
            no_source,
            "Add its source, or name its junction in the branches table.",
        ),
        (
            last & ~frame["delivers"].eq(True),
            "delivers",
            "The last station does not deliver.",
            "Write yes.",
        ),
        (last & is_own & injects, "injects", "No pipe leaves the last station.", "Write no."),
        (~is_own & injects, "injects", "A station on a branch cannot inject.", "Write no."),
    ):
        stations.flag(wrong, column, problem, remedy)


def check_branches(stations: Parsed, branches: Parsed) -> None:
    """Every branch has stations, and leads back to an origin."""
    frame = stations.frame
    rows = branches.frame
    if not _has_broken_line(stations):
        empty = rows["line"].notna() & ~rows["line"].isin(frame["line"])
        remedy = "Name it in the line column of its stations, or remove it."
        branches.flag(empty, "line", "No station lies on this branch.", remedy)
    own = own_lines({"branches": branches})
    origin = frame["station"][_lines(frame).isin(own) & frame["position"].eq(0)].dropna()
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
    is_origin = frame["position"].eq(0)
    farms = frame["tanks_at"].dropna()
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
                concerned &= (role == "inject") | ~table.frame["station"].isin(farms)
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
    frame = linefill.frame
    lengths = line_lengths(stations.frame)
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


def check_trees(linefill: Parsed, stations: Parsed, branches: Parsed) -> None:
    """A batch lies in one tree."""
    line_of = dict(zip(stations.frame["station"], _lines(stations.frame), strict=True))
    rows = branches.frame.dropna(subset=["line", "junction"])
    rows = rows[rows["junction"].isin(line_of)]
    parent = dict(zip(rows["line"], rows["junction"].map(line_of), strict=True))
    trees = _lines(linefill.frame)
    for _ in parent:
        trees = trees.map(lambda line: parent.get(line, line))
    first = trees.groupby(linefill.frame["batch"]).transform("first")
    problem = "An earlier row has this batch in a line that no pipe joins to this one."
    linefill.flag(first.notna() & trees.ne(first), "batch", problem, "Rename one of the two.")


def _check_sum(
    linefill: Parsed, rows: pd.DataFrame, line: str, length: float, settings: Settings
) -> None:
    filled = rows["volume"].sum()
    numbers = ", ".join(str(linefill.raw.rows[n]) for n in rows.index)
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

"""Checks on tank farms, and on the stations that name them in `tanks_at`."""

from __future__ import annotations

from collections.abc import Mapping

from batchline.data_contracts.definitions.names import name_key
from batchline.data_contracts.findings import suggestion
from batchline.data_contracts.reading.cells import Parsed


def match_farms(stations: Parsed) -> None:
    """Spell each farm as its own row does. A table's names are known only once it is read."""
    frame = stations.frame
    known = {name_key(name): name for name in frame["station"].dropna()}
    for row, farm in frame["tanks_at"].dropna().items():
        if name_key(farm) not in known:
            remedy = suggestion(farm, known.values())
            stations.report(row, "tanks_at", "This is not in the stations table.", remedy)
    frame["tanks_at"] = frame["tanks_at"].map(lambda farm: known.get(name_key(farm or "")))


def check_farms(stations: Parsed, tables: Mapping[str, Parsed]) -> None:
    """A farm has tanks of its own, and a station that names one has no stocks beside them."""
    frame = stations.frame
    named = frame.dropna(subset=["station", "tanks_at"])
    elsewhere = named["station"][named["station"] != named["tanks_at"]]
    is_chained = frame["tanks_at"].isin(elsewhere)
    problem = "That station itself has its tanks at another."
    stations.flag(is_chained, "tanks_at", problem, "Name the station that holds the tanks.")
    has_tanks = frame["tanks_at"].isin(
        tables["tanks"].frame["station"] if "tanks" in tables else []
    )
    if "tanks" in tables or not stations.findings.is_table_missing:
        is_bare = frame["tanks_at"].notna() & ~has_tanks & ~is_chained
        stations.flag(is_bare, "tanks_at", "This farm has no tanks.", "Give it rows in `tanks`.")
    for name, barred, remedy in (
        ("tanks", elsewhere, "Give the row to its farm."),
        ("demand", elsewhere, "Give the row to its farm."),
        ("inventory", named["station"], "Count it in the stock of the farm's tanks."),
        ("source_tanks", named["station"], "Remove the row: the farm's tanks are its room."),
    ):
        if name in tables:
            is_barred = tables[name].frame["station"].isin(barred)
            tables[name].flag(is_barred, "station", "This station has `tanks_at`.", remedy)


def check_farm_costs(stations: Parsed, tanks: Parsed, pumping_costs: Parsed) -> None:
    """A source at a farm may pump any of the farm's products, so it needs a cost for each."""
    costs = pumping_costs.frame
    priced = set(zip(costs["station"], costs["product"], strict=True))
    frame = stations.frame.dropna(subset=["station", "tanks_at"])
    for row in frame.index[frame["injects"].eq(True)]:
        source, farm = frame.loc[row, "station"], frame.loc[row, "tanks_at"]
        held = tanks.frame["product"][tanks.frame["station"] == farm].dropna().unique()
        if unpriced := [product for product in held if (source, product) not in priced]:
            stations.report(
                row,
                "tanks_at",
                f"{source} can pump {', '.join(unpriced)} from this farm, but has no pumping cost "
                "for that.",
                "Add a row to `pumping_costs` for each. Write 0 if it really costs nothing.",
            )

"""Checks across rows and tables. Each runs on whatever could be read."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import permutations

from batchline.data_contracts import limits
from batchline.data_contracts.reading.cells import Parsed
from batchline.data_contracts.settings import Settings

Tables = Mapping[str, Parsed]


def _in_order(table: Parsed, low: str, high: str) -> None:
    frame = table.frame
    table.flag(
        frame[low] > frame[high], low, f"This is above {high}.", f"Lower it, or raise {high}."
    )


def check_line(stations: Parsed, settings: Settings) -> None:
    frame = stations.frame
    if len(frame) < 2:
        stations.report(
            None, None, "A line needs two stations or more.", "Add the origin and a depot."
        )
        return
    repeated = frame["position"].duplicated() & frame["position"].notna()
    remedy = "Join them into one station that both injects and delivers."
    stations.flag(repeated, "position", "Another station is at this position.", remedy)
    if frame["position"].notna().all():
        first, last = (
            frame.index == frame["position"].idxmin(),
            frame.index == frame["position"].idxmax(),
        )
        stations.flag(
            first & (frame["position"] > 0),
            "position",
            "The first station is not at 0.",
            "Measure positions from the origin.",
        )
        stations.flag(
            first & frame["injects"].eq(False),
            "injects",
            "The first station does not inject.",
            "Write yes.",
        )
        stations.flag(
            last & frame["delivers"].eq(False),
            "delivers",
            "The last station does not deliver.",
            "Write yes.",
        )
        stations.flag(
            last & frame["injects"].eq(True),
            "injects",
            "No pipe leaves the last station.",
            "Write no.",
        )
    for what in ("rate", "injection", "delivery", "transfer"):
        _in_order(stations, f"min_{what}", f"max_{what}")
    source, hours = frame["injects"].eq(True), settings.slot_hours * (1 + 1e-9)
    stations.flag(
        source & frame["max_rate"].eq(0),
        "max_rate",
        "This source could never pump.",
        "Give its top rate, or use an outage.",
    )
    for wrong, column, other in (
        (
            frame["min_injection"] > frame["max_rate"] * hours,
            "min_injection",
            "max_rate over one slot",
        ),
        (
            frame["min_injection"] > frame["max_flow"] * hours,
            "min_injection",
            "max_flow over one slot",
        ),
        (
            frame["min_rate"] * settings.slot_hours > frame["max_injection"] * (1 + 1e-9),
            "min_rate",
            "max_injection in one slot",
        ),
        (frame["min_rate"] > frame["max_flow"], "min_rate", "max_flow"),
    ):
        stations.flag(
            source & wrong,
            column,
            f"This is more than {other} allows, so the source could never pump.",
            "Change one of the two.",
        )


def check_roles(tables: Tables) -> None:
    stations = tables["stations"].frame
    roles = {
        "inject": ("is not a source", stations["injects"].eq(False)),
        "deliver": (
            "is not a depot that product can reach",
            stations["delivers"].eq(False) | stations["position"].eq(0),
        ),
        "flow": ("has no segment leaving it", stations["position"].eq(stations["position"].max())),
    }
    needs = {"inventory": "inject", "demand": "deliver", "tanks": "deliver", "scenarios": "deliver"}
    for name, table in tables.items():
        for role, (lacks, unable) in roles.items():
            if needs.get(name) == role or name == "outages":
                wrong = table.frame["station"].isin(stations["station"][unable].dropna())
                wrong &= (
                    table.frame["stops"].eq(role)
                    if name == "outages"
                    else table.frame.get("volume", 1) != 0
                )
                table.flag(
                    wrong,
                    "station",
                    f"This station {lacks}.",
                    "Name another, or change the stations table.",
                )


def check_interfaces(interfaces: Parsed, products: Parsed) -> None:
    frame = interfaces.frame
    same = frame["leading"].eq(frame["trailing"])
    interfaces.flag(
        frame["cost"].isna() & frame["forbidden"].eq(False) & ~same,
        "cost",
        "A pair that is allowed needs a cost.",
        "Give one, or mark it forbidden.",
    )
    interfaces.flag(
        same & ((frame["cost"] > 0) | frame["forbidden"].eq(True)),
        "trailing",
        "A product makes no interface with itself.",
        "Remove the row.",
    )
    if frame[["leading", "trailing"]].notna().all(axis=None):
        given = set(zip(frame["leading"], frame["trailing"], strict=True))
        for pair in permutations(products.frame["product"].dropna().unique(), 2):
            if pair not in given:
                interfaces.report(
                    None,
                    None,
                    f"There is no row for {pair[0]} followed by {pair[1]}.",
                    "Add it, with a cost or as forbidden.",
                )


def check_pumping_costs(inventory: Parsed, costs: Parsed) -> None:
    if costs.frame[["station", "product"]].notna().all(axis=None):
        priced = set(zip(costs.frame["station"], costs.frame["product"], strict=True))
        listed = inventory.frame[["station", "product"]].dropna().drop_duplicates()
        for row, station, product in listed.itertuples():
            if (station, product) not in priced:
                inventory.report(
                    row,
                    "product",
                    f"There is no pumping cost for {product} at {station}.",
                    f"Add it to {costs.raw.file}.",
                )


def check_order_costs(demand: Parsed) -> None:
    frame = demand.frame
    for column in ("backorder_cost", "late_cost"):
        first = frame.groupby(["station", "product"])[column].transform("first")
        differs = frame[column].notna() & first.notna() & frame[column].ne(first)
        demand.flag(
            differs,
            column,
            "An earlier row for this station and product has another cost.",
            "Give them all the same one.",
        )


def check_fixed_batches(fixed: Parsed, products: Parsed) -> None:
    frame = fixed.frame
    sizes = products.frame.dropna(subset="product").drop_duplicates("product").set_index("product")
    least, most = (
        frame["product"].map(sizes[column]).astype(float) for column in ("min_batch", "max_batch")
    )
    fixed.flag(
        frame["volume"] < least,
        "volume",
        "This is below the product's min_batch.",
        "Raise it, or lower min_batch.",
    )
    fixed.flag(
        frame["volume"] > most,
        "volume",
        "This is above the product's max_batch.",
        "Lower it, or raise max_batch.",
    )
    repeated = frame["product"].eq(frame["product"].shift()) & most.notna()
    fixed.flag(
        repeated,
        "product",
        "A product with a max_batch cannot follow itself.",
        "Put another product between.",
    )


def check_linefill(linefill: Parsed, line_volume: float, settings: Settings) -> None:
    volumes = linefill.frame["volume"]
    if not volumes.notna().all():
        return
    filled, unit = volumes.sum(), settings.volume_unit
    both = f"The line fill sums to {filled:,.10g} {unit}, and the line to {line_volume:,.10g}."
    if abs(filled - line_volume) > (settings.linefill_tolerance + 1e-9) * line_volume:
        linefill.report(
            None,
            "volume",
            both,
            "Correct the volumes. For meter error, raise linefill_tolerance in pipeline.toml.",
        )
    elif abs(filled - line_volume) > 1e-9 * line_volume:
        linefill.findings.warnings.append(f"{both} It was scaled to fit.")
    linefill.flag(
        volumes < 2e-6 * line_volume,
        "volume",
        "This is too small a part of the line to track.",
        "Add it to a neighbouring batch.",
    )


def check_magnitudes(table: Parsed, line_volume: float) -> None:
    """Numbers many orders apart spoil a solver's answer. Huge upper limits are harmless."""
    for column in table.raw.table.columns:
        harmless = table.raw.table.name == "inventory" or column.name.startswith("max_")
        if column.kind in ("volume", "rate") and not harmless:
            wrong = table.frame[column.name] > limits.LINE_VOLUMES * line_volume
            table.flag(
                wrong,
                column.name,
                f"This is over {limits.LINE_VOLUMES:,.0f} times the line's volume.",
                "Check its unit.",
            )


def check_tables(tables: Tables, settings: Settings, line_volume: float) -> None:
    def have(*names: str) -> bool:
        return all(name in tables for name in names)

    if have("stations"):
        check_line(tables["stations"], settings)
        check_roles(tables)
    if have("products"):
        if tables["products"].frame.empty:
            tables["products"].report(None, None, "The table has no rows.", "Add the products.")
        _in_order(tables["products"], "min_batch", "max_batch")
    if have("interfaces", "products"):
        check_interfaces(tables["interfaces"], tables["products"])
    if have("inventory", "pumping_costs"):
        check_pumping_costs(tables["inventory"], tables["pumping_costs"])
    if have("demand"):
        check_order_costs(tables["demand"])
    if have("tanks"):
        _in_order(tables["tanks"], "min_volume", "max_volume")
    if have("outages"):
        frame = tables["outages"].frame
        tables["outages"].flag(
            frame["end"] <= frame["start"],
            "end",
            "This is not after the start.",
            "Correct one of the two.",
        )
    if have("fixed_batches", "products"):
        check_fixed_batches(tables["fixed_batches"], tables["products"])
    if line_volume:
        for table in tables.values():
            check_magnitudes(table, line_volume)
        if have("linefill"):
            check_linefill(tables["linefill"], line_volume, settings)

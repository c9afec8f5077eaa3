"""Checks on products, costs, orders and times."""

from __future__ import annotations

from itertools import permutations
from math import inf

from batchline.data_contracts.inputs import limits
from batchline.data_contracts.reading.cells import Parsed


def check_range(table: Parsed, low: str, high: str) -> None:
    """A lower limit is not above its upper one."""
    frame = table.frame
    table.flag(
        frame[low] > frame[high], low, f"This is above {high}.", f"Lower it, or raise {high}."
    )


def check_span(table: Parsed, start: str, end: str, *, may_be_empty: bool = False) -> None:
    """A span of time does not end before it starts."""
    frame = table.frame
    wrong = frame[end] < frame[start] if may_be_empty else frame[end] <= frame[start]
    table.flag(wrong, end, f"This is not after the {start} time.", "Correct one of the two.")


def check_products(products: Parsed) -> None:
    """Check that there are products, and that their sizes leave room for a batch."""
    if products.frame.empty:
        products.report(None, None, "The table has no rows.", "Add the products.")
    check_range(products, "min_batch", "max_batch")


def check_tanks(tanks: Parsed) -> None:
    """Limits must agree. A level outside them is what was measured, so it is only a warning."""
    check_range(tanks, "min_volume", "max_volume")
    frame = tanks.frame
    check_range(tanks, "end_stock", "max_volume")
    check_range(tanks, "safety_stock", "max_volume")
    filled = frame.fillna({"min_volume": 0.0, "max_volume": inf})
    accounts = filled.groupby(["station", "product"], dropna=False)
    total = accounts[["stock", "min_volume", "max_volume"]].transform("sum")
    outside = {
        "above its max_volume, and takes nothing until there is room": total["max_volume"].lt,
        "below its min_volume, and is owed the difference": total["min_volume"].gt,
    }
    for words, is_outside in outside.items():
        rows = frame[is_outside(total["stock"])].drop_duplicates(["station", "product"])
        for row in rows.to_dict("records"):
            tanks.findings.warnings.append(
                f"{tanks.raw.file}: the {row['product']} tank at {row['station']} starts {words}."
            )


def check_outages(outages: Parsed) -> None:
    """A segment holds several products at once, so its outage is for all of them."""
    frame = outages.frame
    wrong = frame["stops"].eq("flow") & frame["product"].notna()
    problem = "An outage of a flow cannot be for one product."
    outages.flag(wrong, "product", problem, "Leave it empty, or stop `inject` or `deliver`.")


def check_interfaces(interfaces: Parsed, products: Parsed) -> None:
    """Every ordered pair has a cost, or is forbidden."""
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
    """Whatever a source lists has a price."""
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
    """The orders of one depot and product agree on their costs."""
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
    """The planner's list keeps the products' sizes."""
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

"""Checks on products, costs, orders and times."""

from __future__ import annotations

from itertools import permutations
from math import inf

from batchline.data_contracts.definitions import limits
from batchline.data_contracts.reading.cells import Parsed


def check_products(products: Parsed) -> None:
    """Check that there are products."""
    if products.frame.empty:
        products.report(None, None, "The table has no rows.", "Add the products.")


def check_tanks(tanks: Parsed) -> None:
    """A level outside its limits is what was measured, so it is only a warning."""
    frame = tanks.frame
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


def check_interfaces(interfaces: Parsed, products: Parsed) -> None:
    """Every ordered pair has a row."""
    frame = interfaces.frame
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


def check_fixed_batches(fixed: Parsed, products: Parsed, *, repeats: bool) -> None:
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
    ahead = frame["product"].shift()
    if repeats and len(frame):
        ahead.iloc[0] = frame["product"].iloc[-1]
    repeated = frame["product"].eq(ahead) & most.notna()
    fixed.flag(
        repeated,
        "product",
        "A product with a max_batch cannot follow itself.",
        "Put another product between.",
    )


def check_cycle(fixed: Parsed, interfaces: Parsed) -> None:
    """A list that repeats can go round: no product in it follows one that it may not touch."""
    barred = interfaces.frame[interfaces.frame["forbidden"].eq(True)]
    pairs = set(zip(barred["leading"], barred["trailing"], strict=True))
    products = fixed.frame["product"].tolist()
    for row, product in enumerate(products):
        if (products[row - 1], product) in pairs:
            problem = f"In the cycle this follows {products[row - 1]}, which it may not touch."
            fixed.report(row, "product", problem, "Put a buffer between the two.")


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

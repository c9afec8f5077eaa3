"""What must hold along a row, or between the rows of one table. The pandera schemas check it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd
import pandera.pandas as pa

from batchline.data_contracts.definitions.names import NO, YES, is_total, name_key


@dataclass(frozen=True)
class RowRule:
    """A fault that a row can have, with the column at which to report it."""

    column: str
    is_wrong: Callable[[pd.DataFrame], pd.Series]
    problem: str
    remedy: str

    def check(self) -> pa.Check:
        """Return it as a pandera check, which is named after the column."""
        return pa.Check(
            lambda rows: ~self.is_wrong(rows),
            ignore_na=False,
            name=self.column,
            title=self.problem,
            description=self.remedy,
        )


def unique(key: tuple[str, ...]) -> RowRule:
    """Return the rule that no two rows have the same key. An empty `line` is the main line."""

    def is_repeated(rows: pd.DataFrame) -> pd.Series:
        keys = rows[list(key)].fillna({"line": ""} if len(key) > 1 else {})
        return keys.duplicated() & keys.notna().all(axis=1)

    remedy = "Keep one of them."
    if "tank" in key:
        remedy += (
            " To keep only the latest reading of each tank, under [tables.tanks] in pipeline.toml"
            ' write latest_by = "…", with the header of the readings\' times.'
        )
    problem = f"An earlier row has the same {' and '.join(key)}."
    return RowRule(key[-1], is_repeated, problem, remedy)


def at_most(low: str, high: str) -> RowRule:
    """Return the rule that a lower limit is not above its upper one."""
    problem = f"This is above {high}."
    return RowRule(low, lambda rows: rows[low] > rows[high], problem, f"Lower it, or raise {high}.")


def span(start: str, end: str, *, may_be_empty: bool = False) -> RowRule:
    """Return the rule that a span of time does not end before it starts."""
    return RowRule(
        end,
        lambda rows: rows[end] < rows[start] if may_be_empty else rows[end] <= rows[start],
        f"This is not after the {start} time.",
        "Correct one of the two.",
    )


def same_cost(column: str) -> RowRule:
    """Return the rule that the orders of one depot and product agree on a cost."""

    def differs(rows: pd.DataFrame) -> pd.Series:
        first = rows.groupby(["station", "product"])[column].transform("first")
        return rows[column].notna() & first.notna() & rows[column].ne(first)

    problem = "An earlier row for this station and product has another cost."
    return RowRule(column, differs, problem, "Give them all the same one.")


def _is_with_itself(rows: pd.DataFrame) -> pd.Series:
    return rows["leading"].eq(rows["trailing"])


_LIMITS = ("rate", "injection", "delivery", "transfer", "flow", "delivery_rate")
ORDER_SPAN = span("start", "due", may_be_empty=True)
STATIONS = (
    *(at_most(f"min_{limit}", f"max_{limit}") for limit in _LIMITS),
    RowRule(
        "max_rate",
        lambda rows: rows["injects"].eq(True) & rows["max_rate"].eq(0),
        "This source could never pump.",
        "Give its top rate, or use an outage.",
    ),
    RowRule(
        "side_stream",
        lambda rows: rows["side_stream"].eq(True) & rows["injects"].eq(False),
        "Only a source can have a side stream.",
        "Write no, or let it inject.",
    ),
)
INTERFACES = (
    RowRule(
        "cost",
        lambda rows: rows["cost"].isna() & rows["forbidden"].eq(False) & ~_is_with_itself(rows),
        "A pair that is allowed needs a cost.",
        "Give one, or mark it forbidden.",
    ),
    RowRule(
        "trailing",
        lambda rows: _is_with_itself(rows) & ((rows["cost"] > 0) | rows["forbidden"].eq(True)),
        "A product makes no interface with itself.",
        "Remove the row.",
    ),
)
_LIFTING_SPAN = span("available", "lift_by", may_be_empty=True)
INVENTORY = (
    span("available", "until", may_be_empty=True),
    span("until", "lift_by", may_be_empty=True),
    _LIFTING_SPAN,
)
_NO_NAMES = {word for word in YES | NO if not word[0].isdigit()} | {"n/a", "none", "fungible"}


def _one_for_a_batch(column: str) -> RowRule:
    def differs(rows: pd.DataFrame) -> pd.Series:
        first = rows.groupby("segregated")[column].transform("first")
        return rows[column].notna() & first.notna() & rows[column].ne(first)

    problem = f"An earlier row gives this segregated batch another {column}."
    return RowRule(column, differs, problem, f"A batch has one {column}: rename one of the two.")


NOMINATIONS = (
    _LIFTING_SPAN,
    span("available", "due", may_be_empty=True),
    RowRule(
        "tolerance",
        lambda rows: rows["tolerance"] >= 1,
        "This is not a share below 1.",
        "For five per cent, write 0.05 or 5%.",
    ),
    RowRule(
        "segregated",
        lambda rows: rows["segregated"].fillna("").map(name_key).isin(_NO_NAMES),
        "This column holds the name of a batch, and this is no name.",
        "Give each segregated batch a name, and leave the cell empty for fungible product.",
    ),
    *map(_one_for_a_batch, ("product", "origin")),
)
TANKS = (
    *(at_most(level, "max_volume") for level in ("min_volume", "end_stock", "safety_stock")),
    RowRule(
        "tank",
        lambda rows: rows["tank"].fillna("").map(name_key).map(is_total).astype(bool),
        "This row is a total of others, and would be added to them.",
        "Remove the row.",
    ),
)
OUTAGES = (
    span("start", "end"),
    RowRule(  # a segment holds several products at once
        "product",
        lambda rows: rows["stops"].eq("flow") & rows["product"].notna(),
        "An outage of a flow cannot be for one product.",
        "Leave it empty, or stop `inject` or `deliver`.",
    ),
)
POWER = (
    RowRule(
        "kilowatts",
        lambda rows: rows["flow"].eq(0) & (rows["kilowatts"] > 0),
        "A segment that stands uses no power.",
        "Remove the row.",
    ),
)

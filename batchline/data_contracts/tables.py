"""The input tables. One definition gives each its reading, its pandera schema and its docs."""

from __future__ import annotations

from dataclasses import dataclass

import pandera.pandas as pa

from batchline.data_contracts import limits

# kind: whether it scales with volume (1), against it (-1) or not at all (0)
NUMBER_KINDS = {"volume": 1, "rate": 1, "unit_cost": -1, "cost": 0, "hours": 0}
NAME_KINDS = ("name", "station", "product", "choice")
TIME_KINDS = ("opening", "closing")  # a bare date means the day's beginning, or its end


@dataclass(frozen=True)
class Column:
    name: str
    kind: str
    meaning: str
    optional: bool = False  # the column may be left out
    blank: bool = False  # a cell may be empty
    positive: bool = False
    choices: tuple[str, ...] = ()

    def schema(self) -> pa.Column:
        checks = []
        if self.kind in NUMBER_KINDS:
            checks.append(pa.Check.lt(limits.NUMBER, error="too_large"))
            if self.positive:
                checks.append(pa.Check.gt(0, error="not_positive"))
            elif self.kind != "hours":
                checks.append(pa.Check.ge(0, error="negative"))
        is_number = self.kind in NUMBER_KINDS or self.kind in TIME_KINDS
        nullable = self.optional or self.blank
        return pa.Column(float if is_number else object, checks, nullable=nullable)


@dataclass(frozen=True)
class Table:
    name: str
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()  # no two rows agree on these
    optional: bool = False

    def schema(self) -> pa.DataFrameSchema:
        columns = {column.name: column.schema() for column in self.columns}
        return pa.DataFrameSchema(columns, name=self.name, strict=True)


def _limit(name: str, meaning: str, kind: str = "volume") -> Column:
    return Column(name, kind, meaning, optional=True, positive=name.startswith("max"))


STATION = Column("station", "station", "A name from `stations`.")
PRODUCT = Column("product", "product", "A name from `products`.")

_TABLES = (
    Table(
        "stations",
        (
            Column("station", "name", "Its name."),
            Column("position", "volume", "The pipe volume from the origin. The first is at 0."),
            Column("injects", "flag", "Yes for a source. The first station is one."),
            Column("delivers", "flag", "Yes for a depot. The last station is one."),
            Column("min_rate", "rate", "A running source's lowest rate.", blank=True),
            Column("max_rate", "rate", "A running source's highest rate.", blank=True),
            _limit("min_injection", "The least a source pumps in a slot."),
            _limit("max_injection", "The most a source pumps in a slot."),
            _limit("min_delivery", "The least a depot takes of a batch in a slot, if any."),
            _limit("max_delivery", "The most a depot takes of a batch in a slot."),
            _limit("min_transfer", "The least of a batch that passes in a slot, if any."),
            _limit("max_transfer", "The most that passes in a slot, of all batches."),
            _limit("max_flow", "The highest rate in the segment that leaves it.", "rate"),
            _limit("max_delivery_rate", "The highest rate at which a depot draws.", "rate"),
        ),
        key=("station",),
    ),
    Table(
        "products",
        (
            Column("product", "name", "Its name."),
            Column(
                "min_batch",
                "volume",
                "What enters a segment before another batch follows.",
                positive=True,
            ),
            _limit("max_batch", "The most injected into one batch."),
        ),
        key=("product",),
    ),
    Table(
        "interfaces",
        (
            Column("leading", "product", "The product ahead."),
            Column("trailing", "product", "The product behind it."),
            Column("cost", "cost", "Paid once for each two batches that touch.", blank=True),
            Column(
                "forbidden", "flag", "Yes if they may never touch. It needs no cost.", optional=True
            ),
        ),
        key=("leading", "trailing"),
    ),
    Table(
        "pumping_costs",
        (STATION, PRODUCT, Column("cost", "unit_cost", "Per unit injected.")),
        key=("station", "product"),
    ),
    Table(
        "linefill",
        (
            Column(
                "batch",
                "name",
                "Its name. Unnamed ones become B1, B2… from the far end.",
                optional=True,
            ),
            PRODUCT,
            Column(
                "volume", "volume", "Rows run from the origin and fill the line.", positive=True
            ),
        ),
        key=("batch",),
    ),
    Table(
        "inventory",
        (
            STATION,
            PRODUCT,
            Column("volume", "volume", "What the source may inject. Rows add up."),
            Column("available", "opening", "From when. Empty: from the start.", optional=True),
        ),
    ),
    Table(
        "demand",
        (
            STATION,
            PRODUCT,
            Column("volume", "volume", "What is ordered. Rows add up."),
            Column("due", "closing", "By when. Empty: the horizon's end.", optional=True),
            Column(
                "backorder_cost",
                "unit_cost",
                "Replaces the setting for this depot and product.",
                optional=True,
            ),
            Column(
                "late_cost",
                "unit_cost",
                "Replaces the setting for this depot and product.",
                optional=True,
            ),
        ),
    ),
    Table(
        "tanks",
        (
            STATION,
            PRODUCT,
            Column("stock", "volume", "What is in the tank at the start."),
            Column(
                "min_volume",
                "volume",
                "The lowest level. Stock above it serves orders.",
                blank=True,
            ),
            Column("max_volume", "volume", "The highest level.", blank=True),
        ),
        key=("station", "product"),
        optional=True,
    ),
    Table(
        "outages",
        (
            STATION,
            Column(
                "stops",
                "choice",
                "`inject`, `deliver` or `flow` (the segment that leaves it).",
                choices=("inject", "deliver", "flow"),
            ),
            Column("start", "opening", "When it begins."),
            Column("end", "closing", "When it ends."),
        ),
        optional=True,
    ),
    Table(
        "fixed_batches",
        (
            PRODUCT,
            Column(
                "volume",
                "volume",
                "What the origin pumps of it. Empty: any.",
                optional=True,
                positive=True,
            ),
        ),
        optional=True,
    ),
)
TABLES = {table.name: table for table in _TABLES}

OPERATIONS = Table(
    "operations",
    (
        Column("start_hour", "hours", "Hours from the plan's start."),
        Column("end_hour", "hours", "Hours from the plan's start."),
        STATION,
        Column("action", "choice", "`inject` or `deliver`.", choices=("inject", "deliver")),
        Column("batch", "name", "An opening batch's name, or a new one."),
        PRODUCT,
        Column("volume", "volume", "Moved at a constant rate."),
    ),
)
SCENARIOS = Table(
    "scenarios",
    (
        Column("scenario", "name", "Rows with one name are one outcome."),
        *TABLES["demand"].columns[:4],
    ),
)

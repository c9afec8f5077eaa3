"""The input tables. One definition gives each its reading, its pandera schema and its docs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import pandera.pandas as pa

from batchline.data_contracts.definitions import limits, row_rules
from batchline.data_contracts.definitions.row_rules import RowRule

# kind: whether it scales with volume (1), against it (-1) or not at all (0)
NUMBER_KINDS = {"volume": 1, "rate": 1, "unit_cost": -1, "cost": 0, "hours": 0, "duration": 0}
NUMBER_KINDS |= {"power": 0, "length": 0, "factor": 0}
NAME_KINDS = ("name", "station", "product", "line", "choice")
TIME_KINDS = ("opening", "closing")  # a bare date means the day's beginning, or its end


@dataclass(frozen=True)
class Column:
    """One column of an input table."""

    name: str
    kind: str
    meaning: str
    optional: bool = False  # the column may be left out
    blank: bool = False  # a cell may be empty
    positive: bool = False
    signed: bool = False  # a number may be negative
    daily: bool = False  # a time may be a time of day, which is read as hours after midnight
    choices: tuple[str, ...] = ()
    rare: bool = False  # a header that only resembles it is no error, as it may be the user's own

    @property
    def has_unit(self) -> bool:
        """Return whether it holds numbers or times, and not names or yes and no."""
        return self.kind in NUMBER_KINDS or self.kind in TIME_KINDS

    def schema(self) -> pa.Column:
        """Return its pandera checks. Each has its problem as title and a remedy as description."""
        no_limit = "For no limit, leave a limit empty."
        checks = []

        def add(check: Callable[..., pa.Check], bound: object, problem: str, remedy: str) -> None:
            checks.append(check(bound, title=problem, description=remedy))

        if self.kind in NUMBER_KINDS:
            remedy = f"Use less than {limits.NUMBER:g}. {no_limit}"
            add(pa.Check.lt, limits.NUMBER, "This is too large.", remedy)
            if self.positive:
                add(pa.Check.gt, 0, "This is not above 0.", f"Use more than 0. {no_limit}")
            elif self.kind != "hours" and not self.signed:
                add(pa.Check.ge, 0, "This is negative.", "Use 0 or more.")
        if self.choices:
            remedy = f"Use one of: {', '.join(self.choices)}."
            add(pa.Check.isin, self.choices, "This is not one of the choices.", remedy)
        nullable = self.optional or self.blank
        return pa.Column(float if self.has_unit else object, checks, nullable=nullable)


@dataclass(frozen=True)
class Table:
    """One input table."""

    name: str
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()  # no two rows agree on these
    optional: bool = False
    rules: tuple[RowRule, ...] = ()

    def straight(self) -> Table:
        """Return the table in a case without branches, where a `line` column is the user's own."""
        return replace(
            self,
            columns=tuple(column for column in self.columns if column.kind != "line"),
            key=tuple(name for name in self.key if name != "line"),
        )

    def column(self, name: str) -> Column:
        """Return the column of that name."""
        return next(column for column in self.columns if column.name == name)

    def with_signed(self, name: str) -> Table:
        """Return the table with negative numbers allowed in one column."""
        columns = (replace(c, signed=True) if c.name == name else c for c in self.columns)
        return replace(self, columns=tuple(columns))

    def schema(self) -> pa.DataFrameSchema:
        """Return its pandera checks: of each column, of its key, and along its rows."""
        columns = {column.name: column.schema() for column in self.columns}
        return pa.DataFrameSchema(columns, [r.check() for r in self.all_rules], name=self.name)

    @property
    def all_rules(self) -> tuple[RowRule, ...]:
        """Return its rules, with the one that no two rows have the same key."""
        return (row_rules.unique(self.key), *self.rules) if self.key else self.rules


def _limit(name: str, meaning: str, kind: str = "volume") -> Column:
    return Column(name, kind, meaning, optional=True, positive=name.startswith("max"))


def _extra(name: str, kind: str, meaning: str) -> Column:
    return Column(name, kind, meaning, optional=True, rare=True)


ACTIONS = ("inject", "deliver", "divert")
STATION = Column("station", "station", "A name from `stations`.")
PRODUCT = Column("product", "product", "A name from `products`.")
READ_AT = Column("read_at", "opening", "When a tank was gauged. It is read only with `latest_by`.")

_TABLES = (
    Table(
        "stations",
        (
            Column("station", "name", "Its name."),
            Column("position", "volume", "The pipe volume from its line's origin or junction."),
            Column("injects", "flag", "Yes for a source. The first station is one."),
            Column("delivers", "flag", "Yes for a depot. The last of each line is one."),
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
            _extra("min_flow", "rate", "The lowest rate in that segment, unless it stands."),
            _extra("min_delivery_rate", "rate", "The lowest rate at which a depot draws."),
            _extra("cuts_transmix", "flag", "Yes if the depot can take transmix."),
            _extra("line", "line", "Its line in `branches`. Empty: the main line."),
            _extra("min_parcel", "volume", "The least that a depot takes of one batch, in all."),
            _extra("side_stream", "flag", "Yes if a source may add to the batch that is passing."),
            _extra("tanks_at", "name", "The farm whose tanks it delivers into, or injects from."),
        ),
        key=("station",),
        rules=row_rules.STATIONS,
    ),
    Table(
        "products",
        (
            Column("product", "name", "Its name."),
            Column(
                "min_batch",
                "volume",
                "The least that a source pumps of a batch that it starts.",
                positive=True,
            ),
            _limit("max_batch", "The most injected into one batch."),
            _extra(
                "min_buffer",
                "volume",
                "The least that keeps a forbidden pair apart. Empty: `min_batch`.",
            ),
        ),
        key=("product",),
        rules=(row_rules.at_most("min_batch", "max_batch"),),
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
            _extra("volume", "volume", "The transmix: half is of each batch."),
        ),
        key=("leading", "trailing"),
        rules=row_rules.INTERFACES,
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
            Column("volume", "volume", "Rows run downstream and fill their line.", positive=True),
            _extra("line", "line", "Its line in `branches`. Empty: the main line."),
        ),
        key=("line", "batch"),
    ),
    Table(
        "inventory",
        (
            STATION,
            PRODUCT,
            Column("volume", "volume", "What the source may inject. Rows add up."),
            Column("available", "opening", "From when. Empty: from the start.", optional=True),
            _extra("until", "closing", "It is made steadily from `available` until then."),
            _extra("shipper", "name", "Whose it is. Any source may pump it for anyone."),
            _extra("lift_by", "closing", "It is to be injected by then, as in a vessel's laytime."),
        ),
        rules=row_rules.INVENTORY,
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
            _extra("start", "opening", "It is drawn steadily from then until `due`."),
            _extra("shipper", "name", "Whose order it is."),
        ),
        rules=(row_rules.ORDER_SPAN, *map(row_rules.same_cost, ("backorder_cost", "late_cost"))),
    ),
    Table(
        "nominations",
        (
            Column("shipper", "name", "Whose product it is."),
            PRODUCT,
            Column("volume", "volume", "What is nominated, and has yet to be delivered."),
            Column("origin", "station", "The source at which it is lifted."),
            Column("destination", "station", "The depot to which it goes."),
            Column("available", "opening", "From when. Empty: from the start.", optional=True),
            Column("lift_by", "closing", "It is to be injected by then.", optional=True),
            Column(
                "due",
                "closing",
                "To be delivered by then. Empty: the horizon's end.",
                optional=True,
            ),
            Column(
                "tolerance",
                "factor",
                "The share of its volume by which a delivery may differ. Empty: 0.05.",
                optional=True,
            ),
            Column(
                "segregated",
                "name",
                "The name of the batch of its own in which it travels. Empty: it is fungible.",
                optional=True,
            ),
        ),
        rules=row_rules.NOMINATIONS,
        optional=True,
    ),
    Table(
        "tanks",
        (
            STATION,
            PRODUCT,
            Column("stock", "volume", "What is in the tank at the start. Rows add up."),
            Column(
                "min_volume",
                "volume",
                "The lowest level. Stock above it serves orders.",
                blank=True,
            ),
            Column("max_volume", "volume", "The highest level.", blank=True),
            _extra("settling_hours", "duration", "How long a delivery waits before it is sold."),
            _extra("end_stock", "volume", "What the tank should hold at the horizon's end."),
            _extra("safety_stock", "volume", "The settled level that it should stay above."),
            _extra("tank", "name", "Its name. No two rows name the same tank at a station."),
        ),
        key=("station", "tank"),
        rules=row_rules.TANKS,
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
            _extra("line", "line", "For `flow`: the branch that it stops at its junction."),
            _extra("limit", "rate", "The rate is held to so much. Empty: it is stopped."),
            _extra("product", "product", "For `inject` or `deliver`: it holds for this one alone."),
        ),
        rules=row_rules.OUTAGES,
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
    Table(
        "source_tanks",
        (
            STATION,
            PRODUCT,
            Column("max_volume", "volume", "The room at the source."),
            Column("overflow_cost", "unit_cost", "Per unit beyond it, and per hour."),
        ),
        key=("station", "product"),
        optional=True,
    ),
    Table(
        "tariffs",
        (
            STATION,
            Column(
                "start", "opening", "A local time of day, such as 17:00, or a date.", daily=True
            ),
            Column("end", "closing", "The same. A time of day may lie past midnight.", daily=True),
            Column(
                "factor",
                "factor",
                "0 or more. It multiplies the station's pumping costs and power price.",
            ),
        ),
        optional=True,
    ),
    Table(
        "branches",
        (
            Column("line", "name", "The line's name."),
            Column(
                "junction",
                "station",
                "The station at which it leaves, not an origin. Empty: it is a line of its own.",
                blank=True,
            ),
            _limit("min_flow", "The lowest rate in its first segment, unless it stands.", "rate"),
            _limit("max_flow", "The highest rate in its first segment.", "rate"),
        ),
        key=("line",),
        rules=(row_rules.at_most("min_flow", "max_flow"),),
        optional=True,
    ),
    Table(
        "power",
        (
            STATION,
            Column("flow", "rate", "A rate in the segment that leaves it."),
            Column("kilowatts", "power", "The power that this rate takes."),
            _extra("line", "line", "The branch, if the segment is its first."),
        ),
        rules=row_rules.POWER,
        optional=True,
    ),
    Table(
        "actuals",
        (
            Column("start", "opening", "When the metered movement began."),
            Column("end", "closing", "When it ended."),
            STATION,
            Column("action", "choice", "`inject` or `deliver`.", choices=ACTIONS),
            PRODUCT,
            Column("volume", "volume", "What the meter counted. 0 says that nothing moved."),
            Column("batch", "name", "For a new batch, its name. Empty: the plan's.", optional=True),
            _extra("line", "line", "For `divert`, which is not needed: the branch."),
        ),
        rules=(row_rules.span("start", "end"),),
        optional=True,
    ),
)
TABLES = {table.name: table for table in _TABLES}
SNAPSHOTS = ("inventory", "demand", "nominations", "tanks")  # a daily line has new ones each day
NOMINATED = ("inventory", "demand")  # a case that has nominations can do without these
ORDERED = ("linefill", "fixed_batches")  # the order of their rows has a meaning

OPERATIONS = Table(
    "operations",
    (
        Column("start_hour", "hours", "Hours from the plan's start.", optional=True),
        Column("end_hour", "hours", "Hours from the plan's start.", optional=True),
        Column("start_time", "opening", "Or the same as a date and time.", optional=True),
        Column("end_time", "closing", "Or the same as a date and time.", optional=True),
        STATION,
        Column("action", "choice", "What it does.", choices=ACTIONS),
        Column("batch", "name", "An opening batch's name, or a new one."),
        PRODUCT,
        Column("volume", "volume", "Moved at a constant rate."),
        _extra("line", "line", "The branch that a diversion feeds."),
    ),
)
BATCHES = Table(
    "batches",
    (
        Column("batch", "name", "Its name.", optional=True),
        PRODUCT,
        Column("volume", "volume", "What the origin is to pump of it.", positive=True),
    ),
)
SCENARIOS = Table(
    "scenarios",
    (
        Column("scenario", "name", "Rows with one name are one outcome."),
        *(column for column in TABLES["demand"].columns if column.kind != "unit_cost"),
    ),
    rules=(row_rules.ORDER_SPAN,),
)
PIPES = Table(
    "pipes",
    (
        Column("from", "name", "The station at its upstream end."),
        Column("to", "name", "The one at its downstream end."),
        Column("length", "length", "Along the pipe.", positive=True),
        Column("bore", "length", "The inside diameter.", positive=True),
        Column("roughness", "length", "Empty: 0.045 mm, as of new steel.", optional=True),
        Column("rise", "length", "How much higher its end is.", optional=True, signed=True),
        _limit("max_flow", "How far its curve should reach. Empty: 3 m/s.", "rate"),
        Column("line", "name", "Its branch. Empty: the main line.", optional=True),
    ),
)

"""The tables of a plan. One definition gives each its pandera schema, its views and its docs."""

from __future__ import annotations

from dataclasses import dataclass

import pandera.pandas as pa


@dataclass(frozen=True)
class Field:
    """One column of a plan's table."""

    name: str
    kind: str  # an amount is a number that is never negative
    meaning: str
    nullable: bool = False
    last: bool = False  # it follows the local times, so that older columns keep their places

    def schema(self) -> pa.Column:
        """Return its pandera checks."""
        checks = [pa.Check.lt(float("inf"))] if self.kind in ("amount", "number") else []
        if self.kind == "amount":
            checks.append(pa.Check.ge(0))
        dtype = {"amount": float, "number": float, "flag": bool}.get(self.kind)
        return pa.Column(dtype, checks, nullable=self.nullable)


@dataclass(frozen=True)
class OutputTable:
    """One table of a plan. `given` has the columns that are not derived from others."""

    name: str
    meaning: str
    given: tuple[Field, ...]

    @property
    def hours(self) -> dict[str, Field]:
        """Return each column of hours, by the name of the column that gives it as local time."""
        return {f.name[:-4] + "time": f for f in self.given if f.name.endswith("hour")}

    @property
    def fields(self) -> tuple[Field, ...]:
        """Return all columns, in order."""
        times = (
            Field(name, "time", f"`{f.name}` as local time.", f.nullable)
            for name, f in self.hours.items()
        )
        first, last = ([f for f in self.given if f.last == is_last] for is_last in (False, True))
        return (*first, *times, *last)

    def schema(self) -> pa.DataFrameSchema:
        """Return its pandera checks."""
        columns = {field.name: field.schema() for field in self.fields}
        return pa.DataFrameSchema(columns, name=self.name, strict=True, ordered=True)


STATION = Field("station", "text", "The station.")
BATCH = Field("batch", "text", "The batch's name.")
PRODUCT = Field("product", "text", "The product.")
SHIPPER = Field("shipper", "text", "The shipper. Rows without one are `(no shipper)`.")
HOUR = Field("hour", "amount", "Hours from the plan's start.")
LINE = Field("line", "text", "The branch. Empty on the main line.", nullable=True, last=True)

SEGREGATED = Field(
    "segregated", "text", "The segregated batch that the row is for, if any.", True, last=True
)

_TABLES = (
    OutputTable(
        "operations",
        "Each injection, delivery and diversion, at a constant rate.",
        (
            Field("start_hour", "amount", "Hours from the plan's start."),
            Field("end_hour", "amount", "Hours from the plan's start."),
            STATION,
            Field("action", "text", "`inject`, `deliver` or `divert`."),
            BATCH,
            PRODUCT,
            Field("volume", "amount", "The volume moved."),
            Field("line", "text", "The branch that a diversion feeds.", nullable=True, last=True),
        ),
    ),
    OutputTable(
        "linefill",
        "Where each batch lies at hour 0 and at each slot's end.",
        (
            HOUR,
            BATCH,
            PRODUCT,
            Field("start_position", "amount", "Its upstream end."),
            Field("end_position", "amount", "Its downstream end."),
            LINE,
        ),
    ),
    OutputTable(
        "batches",
        "Each batch of the plan.",
        (
            BATCH,
            PRODUCT,
            Field(
                "source", "text", "The station that starts it. Empty for an opening batch.", True
            ),
            Field("first_hour", "amount", "When it is first pumped.", True),
            Field("opening_volume", "amount", "In the line at hour 0."),
            Field("injected", "amount", "By all sources."),
            Field("delivered", "amount", "To all depots."),
        ),
    ),
    OutputTable(
        "arrivals",
        "Each batch at each station that it reaches.",
        (
            STATION,
            BATCH,
            PRODUCT,
            Field("arrival_hour", "amount", "When it first flows into the station."),
            Field(
                "departure_hour",
                "amount",
                "When the last of it has. Empty if some is still upstream.",
                True,
            ),
            Field("delivered", "amount", "What the station takes of it."),
        ),
    ),
    OutputTable(
        "tank_levels",
        "Each tank at hour 0 and at each slot's end.",
        (
            STATION,
            PRODUCT,
            HOUR,
            Field("level_before_orders", "amount", "Before the orders due at this hour are drawn."),
            Field("level", "amount", "After them. Orders draw no lower than `min_volume`."),
            Field("min_volume", "amount", "The lowest level."),
            Field("max_volume", "amount", "The highest level.", True),
            Field("owed", "amount", "Overdue orders, and any stock missing below `min_volume`."),
            Field(
                "settling", "amount", "The part of the level that may not yet be sold.", last=True
            ),
            Field("safety_stock", "amount", "The level to stay above, if any.", True, last=True),
        ),
    ),
    OutputTable(
        "orders",
        "What each order got, and when. Earlier orders are served first.",
        (
            STATION,
            PRODUCT,
            Field("due_hour", "amount", "After snapping to a slot boundary."),
            Field("volume", "amount", "Ordered. For a nomination, its volume less its tolerance."),
            Field("from_stock", "amount", "Served from the tank's opening stock."),
            Field("delivered", "amount", "Served by the line."),
            Field("late", "amount", "Served after it was due."),
            Field("short", "amount", "Not served by the horizon's end."),
            Field("completed_hour", "amount", "The slot's end by which all of it is there.", True),
            SEGREGATED,
        ),
    ),
    OutputTable(
        "surplus",
        "Deliveries beyond what was owed, made to move the line.",
        (STATION, PRODUCT, Field("volume", "amount", "The surplus."), SEGREGATED),
    ),
    OutputTable(
        "interfaces",
        "Each pair of batches that touches.",
        (
            Field("leading_batch", "text", "The batch ahead."),
            Field("trailing_batch", "text", "The batch behind."),
            Field("leading_product", "text", "The product ahead."),
            Field("trailing_product", "text", "The product behind."),
            Field("station", "text", "Where they first touch. Empty if inherited.", True),
            HOUR,
            Field("inherited", "flag", "They touch in the opening line fill."),
            Field("cost", "amount", "The interface cost."),
            LINE,
        ),
    ),
    OutputTable(
        "shortfalls",
        "Each depot and product that is short or late.",
        (
            STATION,
            PRODUCT,
            Field("short", "amount", "Owed at the horizon's end."),
            Field("late", "amount", "The most owed at any earlier slot's end."),
            Field("reason", "text", "A code from docs/rules.md."),
            Field("explanation", "text", "The reason in words."),
            Field("proven", "flag", "False if it says only that nothing better was found."),
            SEGREGATED,
        ),
    ),
    OutputTable(
        "utilisation",
        "How hard each source works.",
        (
            STATION,
            Field("pumping_hours", "amount", "Hours it runs."),
            Field("injected", "amount", "The volume it pumps."),
            Field("share_of_hours", "amount", "Of the plan's hours."),
            Field("share_of_capacity", "amount", "Of `max_rate` over the plan's hours.", True),
        ),
    ),
    OutputTable(
        "drift",
        "The measured opening line fill against the earlier plan's forecast.",
        (
            BATCH,
            PRODUCT,
            Field("forecast_volume", "amount", "0 if it was not forecast."),
            Field("measured_volume", "amount", "0 if it was not found."),
            Field("position_drift", "number", "How much further downstream its front is.", True),
            LINE,
        ),
    ),
    OutputTable(
        "run_sheet",
        "One line for each thing that a station's operator does, and for each arriving interface.",
        (
            STATION,
            Field("start_hour", "amount", "Hours from the plan's start."),
            Field("end_hour", "amount", "Hours from the plan's start."),
            Field(
                "task", "text", "`inject`, `deliver`, `divert`, or `interface` when one arrives."
            ),
            Field("line", "text", "The branch that a diversion feeds.", True),
            Field("batch", "text", "The batch. For an interface, the one behind it."),
            PRODUCT,
            Field("volume", "amount", "The volume moved. For an interface, its transmix."),
            Field("rate", "amount", "The mean volume an hour.", True),
            Field("lowest_rate", "amount", "The lowest on the way.", True),
            Field("highest_rate", "amount", "The highest on the way.", True),
        ),
    ),
    OutputTable(
        "fulfilment",
        "What each depot ordered and got of each product, and how near empty its tank comes.",
        (
            STATION,
            PRODUCT,
            Field("ordered", "amount", "Due within the horizon."),
            Field("delivered", "amount", "By the line, without transmix."),
            Field("short", "amount", "Owed at the horizon's end."),
            Field("share_cut", "amount", "`short` / `ordered`."),
            Field(
                "days_of_cover", "amount", "The least saleable stock, in days of mean orders.", True
            ),
            SEGREGATED,
        ),
    ),
    OutputTable(
        "source_levels",
        "Each source's tank at hour 0 and at each slot's end.",
        (
            STATION,
            PRODUCT,
            HOUR,
            Field("level", "amount", "What the source has had, less what it has injected."),
            Field("max_volume", "amount", "Its room."),
            Field("overflow", "amount", "The level beyond that."),
        ),
    ),
    OutputTable(
        "energy",
        "Each segment that has a power curve, in each slot.",
        (
            Field("station", "text", "The station that the segment leaves."),
            Field("line", "text", "The segment's line. Empty on the main line.", True),
            Field("start_hour", "amount", "When the slot begins."),
            Field("rate", "amount", "The mean volume an hour."),
            Field("kilowatts", "amount", "The mean power."),
            Field("price", "amount", "Of a kWh, with the station's tariff."),
            Field("cost", "amount", "Of the slot's energy."),
        ),
    ),
    OutputTable(
        "rate_changes",
        "The rate at which each line of the run sheet starts, and each change of over 2% in it.",
        (
            STATION,
            HOUR,
            Field("task", "text", "`inject`, `deliver` or `divert`."),
            Field("line", "text", "The branch that a diversion feeds.", True),
            BATCH,
            PRODUCT,
            Field("rate", "amount", "The volume an hour from then on."),
        ),
    ),
    OutputTable(
        "shipper_statements",
        "What each shipper ordered and gets at each depot.",
        (
            SHIPPER,
            STATION,
            PRODUCT,
            Field("ordered", "amount", "Due within the horizon."),
            Field("delivered", "amount", "Served by the horizon's end, from stock or by the line."),
            Field("late", "amount", "The part of it that is served after it was due."),
            Field("short", "amount", "Not served, beyond any tolerance."),
            Field("from_stock", "amount", "Served from the tank's opening stock."),
            SEGREGATED,
        ),
    ),
    OutputTable(
        "shipper_arrivals",
        "Each shipper's part of each delivery. What is not yet ordered is nobody's.",
        (
            SHIPPER,
            STATION,
            PRODUCT,
            BATCH,
            Field("start_hour", "amount", "When the delivery begins."),
            Field("end_hour", "amount", "When it ends."),
            Field("volume", "amount", "What serves the shipper's orders."),
        ),
    ),
    OutputTable(
        "shipper_balances",
        "What each shipper supplies of each product, against what it receives.",
        (
            SHIPPER,
            PRODUCT,
            Field("supplied", "amount", "Its `inventory` and `nominations` within the horizon."),
            Field("received", "amount", "`delivered` in its statements."),
            Field("balance", "number", "`supplied` less `received`."),
        ),
    ),
)
OUTPUT_TABLES = {table.name: table for table in _TABLES}

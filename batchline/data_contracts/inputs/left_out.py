"""Warnings for the rows that lie outside the plan's time, so that none goes unseen."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from math import inf

import pandas as pd

from batchline.data_contracts.definitions.settings import Settings
from batchline.data_contracts.definitions.table_settings import PERIODS
from batchline.data_contracts.inputs import timed_rows
from batchline.data_contracts.inputs.nominations import Nomination
from batchline.data_contracts.reading.cells import Parsed

LONG_PAST_HOURS = 14 * 24
A_YEAR = 366 * 24
_SPANS = {"outages": ("start", "end"), **{name: PERIODS[name] for name in ("inventory", "demand")}}


def order_warnings(demand: pd.DataFrame, settings: Settings) -> Iterator[str]:
    """Yield a warning for the orders that are left out, and one for those that are long overdue."""
    unit = settings.volume_unit
    last_slot = settings.slots + settings.slots_in(settings.look_ahead_hours)
    snapped = timed_rows.snapped_demand(demand, settings)
    beyond = timed_rows.parts_between(snapped, last_slot, timed_rows.LAST_BOUNDARY)
    if len(beyond):
        end = "the look-ahead" if settings.look_ahead_hours else "the last slot"
        yield (
            f"{len(beyond)} order(s) for {beyond['volume'].sum():,.10g} {unit} "
            f"fall due after {end} and are left out."
        )
    old = demand["volume"][demand["due"] < -LONG_PAST_HOURS]
    if old.sum():
        yield (
            f"{len(old)} old order(s) for {old.sum():,.10g} {unit} fell due more than "
            f"{LONG_PAST_HOURS // 24} days before the plan starts, and count as overdue. "
            "If they were served or cancelled, leave them out."
        )


def later_nominations(rows: Iterable[Nomination], settings: Settings) -> Iterator[str]:
    """Yield a warning for the nominations that the plan has no reason to move."""
    reach = settings.horizon_hours + settings.look_ahead_hours
    times = ((row, min(row.end, inf if row.lift_by is None else row.lift_by)) for row in rows)
    if later := [row.volume for row, first in times if row.origin and first > reach]:
        yield (
            f"{len(later)} nomination(s) for {sum(later):,.10g} {settings.volume_unit} fall due "
            "after the plan's end, and are lifted only if they are needed to move the line."
        )


def old_supply(inventory: Parsed) -> Iterator[str]:
    """Yield a warning for supply whose date is so long ago that it may be misread or mistyped."""
    if len(rows := inventory.frame.index[inventory.frame["available"] < -A_YEAR]):
        yield (
            f"{inventory.raw.file}: {len(rows):,} row(s), from row {inventory.raw.rows[rows[0]]}, "
            "have been available for over a year. Check their dates."
        )


def rows_outside(tables: Mapping[str, Parsed], settings: Settings) -> Iterator[str]:
    """Yield a warning for each table with supply, outages or periods that the plan never meets."""
    reach = settings.horizon_hours + settings.look_ahead_hours
    for name, (start, end) in _SPANS.items():
        if name not in tables:
            continue
        said = settings.of_table(name)
        frame = tables[name].frame
        is_spread = bool(said.months or said.volume_per)
        is_past = (frame[end] <= 0) & frame[start].notna() & (is_spread or name == "outages")
        is_later = (frame[start] >= reach) & (is_spread or name != "demand")
        if len(rows := frame.index[is_past | is_later]):
            raw = tables[name].raw
            yield (
                f"{raw.file}: {len(rows):,} row(s), from row {raw.rows[rows[0]]}, lie wholly "
                "before or after the plan, and have no effect on it."
            )

"""Monthly volumes and daily rates, turned into one steady row for each day of the plan."""

from __future__ import annotations

import datetime as dt
from itertools import pairwise

import numpy as np
import pandas as pd

from batchline.data_contracts.definitions.table_settings import PERIODS
from batchline.data_contracts.reading.cells import Parsed
from batchline.data_contracts.reading.columns import Context
from batchline.data_contracts.reading.months import month_of, next_month

_DAYS_AROUND = 1100  # a period may begin or end this far from the plan


def _midnights(context: Context) -> np.ndarray:
    """Return the midnights as hours from the plan's start. A day is not always 24 of them."""
    clock = context.clock
    today = clock.start.astimezone(clock.zone).date()
    days = (today + dt.timedelta(days=n) for n in range(-_DAYS_AROUND, _DAYS_AROUND))
    return np.array([clock.hours(day, end_of_day=False, earlier=True) for day in days])


def _close_months(parsed: Parsed, context: Context) -> list[int]:
    """Return the rows that name a month."""
    frame = parsed.frame
    (first, last) = PERIODS[parsed.raw.table.name]
    rows = set()
    for column in (first, last):
        for n, cell in enumerate(parsed.raw.cells.get(column, ())):
            if (month := month_of(cell)) and pd.notna(frame[column].iloc[n]):
                rows.add(n)
                for end, day in ((first, month), (last, next_month(month))):
                    if pd.isna(frame[end].iloc[n]):
                        frame.loc[n, end] = context.clock.hours(day, end_of_day=False, earlier=True)
    return sorted(rows)


def close_periods(parsed: Parsed, context: Context) -> list[int]:
    """Give both ends to each row that names only a month or a day, and list the rows to spread."""
    name = parsed.raw.table.name
    frame = parsed.frame
    said = context.settings.of_table(name)
    if not (said.months or said.volume_per):
        return []
    first, last = PERIODS[name]
    months = _close_months(parsed, context)
    if not said.volume_per:
        return months
    midnights = _midnights(context)
    before = midnights[(np.searchsorted(midnights, frame[last].fillna(0)) - 1).clip(0)]
    before = np.where(frame[last] <= midnights[0], frame[last] - 24, before)
    frame[first] = frame[first].fillna(pd.Series(before, frame.index).where(frame[last].notna(), 0))
    frame[last] = frame[last].fillna(_reach(context))
    return list(range(len(frame)))


def _reach(context: Context) -> float:
    return context.settings.horizon_hours + context.settings.look_ahead_hours


def by_day(parsed: Parsed, rows: list[int], context: Context) -> pd.DataFrame:
    """Return the table with those rows spread. What lies outside the plan is left out."""
    if not rows:
        return parsed.frame
    name = parsed.raw.table.name
    frame = parsed.frame
    (first, last) = PERIODS[name]
    per = context.settings.of_table(name).volume_per
    midnights = _midnights(context)
    reach = _reach(context)

    def measure(hours: pd.Series) -> np.ndarray:
        days = np.interp(hours, midnights, np.arange(len(midnights)))
        return np.asarray(hours if per == "hour" else days)

    spread = frame.loc[rows]
    rate = spread["volume"] / (1 if per else measure(spread[last]) - measure(spread[first]))
    edges = np.unique(midnights.clip(0, reach))
    days = [frame.drop(index=rows)]
    for dawn, dusk in pairwise(edges):
        start = spread[first].clip(lower=dawn)
        end = spread[last].clip(upper=dusk)
        volume = (rate * (measure(end) - measure(start))).round(9)
        days.append(spread.assign(volume=volume, **{first: start, last: end})[start < end])
    return pd.concat(days, ignore_index=True)

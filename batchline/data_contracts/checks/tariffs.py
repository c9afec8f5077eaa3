"""Checks on the `tariffs` table, whose rows either repeat daily or have dates and hold once."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import pandas as pd

from batchline.data_contracts.reading.cells import Parsed

Overlaps = Iterator[tuple[int, int]]  # pairs of rows


def check_tariffs(tariffs: Parsed) -> None:
    """At any time, a station has at most one daily factor and one dated factor."""
    rows = tariffs.frame.dropna(subset=["station", "start", "end"])
    is_mixed = rows["start_is_dated"] != rows["end_is_dated"]
    for row in rows.index[is_mixed]:
        remedy = "Give both a date, or neither for a tariff that repeats daily."
        tariffs.report(row, "end", "Only one of start and end has a date.", remedy)
    daily = rows[~is_mixed & ~rows["start_is_dated"]]
    dated = rows[~is_mixed & rows["start_is_dated"]]
    is_empty = dated["end"] <= dated["start"]
    for row in dated.index[is_empty]:
        remedy = "Correct one of the two. Where the clocks go back, add offsets such as +02:00."
        tariffs.report(row, "end", "This is not after the start time.", remedy)

    for earlier, later in (*_daily_overlaps(daily), *_dated_overlaps(dated[~is_empty])):
        problem = f"These hours overlap those of row {tariffs.raw.rows[earlier]}."
        tariffs.report(later, "start", problem, "Give each hour one factor.")
    for station, end in dated.groupby("station")["end"].max().items():
        if end <= 0:
            tariffs.findings.warnings.append(
                f"{tariffs.raw.file}: every dated row for {station} ends before the plan starts, "
                "so none is used."
            )


def _daily_overlaps(rows: pd.DataFrame) -> Overlaps:
    """Two spans on the clock overlap if either starts within the other."""
    for _, own in rows.groupby("station"):
        spans = zip(own.index, own["start"], own["end"], strict=True)
        for (row, start, end), (later, later_start, later_end) in combinations(spans, 2):
            if _is_within(later_start, start, end) or _is_within(start, later_start, later_end):
                yield row, later


def _is_within(hour: float, start: float, end: float) -> bool:
    """A span that ends when it starts is the whole day."""
    return (hour - start) % 24 < ((end - start) % 24 or 24)


def _dated_overlaps(rows: pd.DataFrame) -> Overlaps:
    """In order of time, each span must start once the one before it has ended."""
    for _, own in rows.sort_values("start", kind="stable").groupby("station"):
        is_early = own["start"].to_numpy()[1:] < own["end"].to_numpy()[:-1]
        yield from zip(own.index[:-1][is_early], own.index[1:][is_early], strict=True)

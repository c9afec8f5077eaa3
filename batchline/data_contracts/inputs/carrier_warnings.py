"""Warns of what a carrier's day cannot do, however it is planned."""

from __future__ import annotations

from collections.abc import Iterator

from batchline.data_contracts.case import Case
from batchline.pipeline_model.problem import Problem

NOTICEABLE = 0.01  # of a segregated batch: less is within what meters can tell


def _on_segregated(case: Case) -> Iterator[str]:
    problem = case.problem
    for batch in problem.segregated:
        rows = [row for row in case.nominations if row.segregated == batch.name]
        noticeable = NOTICEABLE * sum(row.nominated for row in rows)
        in_line = sum(part.volume for part in problem.linefill if part.name == batch.name)
        stray = sum(volume for _, volume in problem.beyond_destinations(batch.name))
        wanted = sum(row.volume for row in rows)
        if in_line and wanted - in_line - problem.supply_of(batch.name) > noticeable:
            yield (
                f"{wanted:,.0f} of the segregated batch {batch.name} is nominated, but the line "
                f"holds {in_line:,.0f} of it, and the rest cannot be added to that batch. "
                "Nominate the rest under a new name."
            )
        if stray > noticeable:
            yield (
                f"{stray:,.0f} of the segregated batch {batch.name} is already past its "
                "destinations, so it goes to the end of the line as a surplus."
            )


def _on_list(problem: Problem) -> Iterator[str]:
    origin = problem.stations[0]
    supplied = {
        row.product for row in problem.inventory if row.station == origin.name and row.volume
    }
    listed = dict.fromkeys(row.product for row in problem.fixed_batches)
    if problem.repeat_fixed_batches and not listed:
        yield "repeat_fixed_batches does nothing, as there is no fixed_batches table."
    lacking = [product for product in listed if product not in supplied]
    if problem.repeat_fixed_batches and lacking and not origin.tanks_at:
        yield (
            f"The cycle in fixed_batches has {', '.join(lacking)}, of which {origin.name} has no "
            "fungible supply. It cannot get past that row, so take the row out until there is some."
        )


def carrier_warnings(case: Case) -> Iterator[str]:
    """Yield the warnings for an opened day, which knows what is already in the line."""
    yield from _on_segregated(case)
    yield from _on_list(case.problem)

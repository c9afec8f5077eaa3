"""What each station's operator does, line by line."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import Operation, stretches
from batchline.pipeline_model.replay import Replay


class Task(NamedTuple):
    """One line of a run sheet."""

    station: str
    start_hour: float
    end_hour: float
    task: str
    line: str | None
    batch: str
    product: str
    volume: float
    rate: float | None = None
    lowest_rate: float | None = None
    highest_rate: float | None = None


def joined_tasks(operations: Sequence[Operation]) -> Iterator[Task]:
    """Operations that continue one another are one line."""
    for ops in stretches(operations):
        first, end, volume = ops[0], max(op.end_hour for op in ops), sum(op.volume for op in ops)
        rates = [op.rate for op in ops]
        what = first.action, first.line, first.batch, first.product, volume
        mean = volume / (end - first.start_hour)
        yield Task(first.station, first.start_hour, end, *what, mean, min(rates), max(rates))


def _interfaces(problem: Problem, replayed: Replay) -> Iterator[Task]:
    for ahead, behind in pairwise(replayed.passages):
        if ahead.station == behind.station:
            hour, product = behind.arrival_hour, replayed.products[behind.batch]
            mixed = problem.interface(replayed.products[ahead.batch], product).volume
            yield Task(behind.station, hour, hour, "interface", None, behind.batch, product, mixed)


def run_sheet(
    problem: Problem, operations: Sequence[Operation], replayed: Replay
) -> Iterator[Task]:
    """By station and time. An interface comes before what is done with the batch behind it."""

    def order(task: Task) -> tuple[int, float, bool]:
        return (
            problem.station_index[task.station],
            round(task.start_hour, 4),
            task.task != "interface",
        )

    return iter(sorted((*joined_tasks(operations), *_interfaces(problem, replayed)), key=order))

"""What each station's operator does, line by line."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import Operation, stretches
from batchline.pipeline_model.replay import Replay

NOTICEABLE_RATE = 0.02
A_MINUTE = 1 / 60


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
    """Yield the tasks, with operations that continue one another as one."""
    for ops in stretches(operations):
        first = ops[0]
        end = max(op.end_hour for op in ops)
        volume = sum(op.volume for op in ops)
        rates = [op.rate for op in ops]
        what = first.action, first.line, first.batch, first.product, volume
        mean = volume / (end - first.start_hour)
        yield Task(first.station, first.start_hour, end, *what, mean, min(rates), max(rates))


def rate_steps(stretch: Sequence[Operation], noticeable: float) -> list[tuple[float, float]]:
    """Return a task's hours and rates: its first, and each that differs by over a share."""
    lasting = [op for op in stretch if op.end_hour - op.start_hour >= A_MINUTE] or stretch
    steps = [(stretch[0].start_hour, lasting[0].rate)]
    for op in lasting[1:]:
        if abs(op.rate - steps[-1][1]) > noticeable * steps[-1][1]:
            steps.append((op.start_hour, op.rate))
    return steps


def rate_changes(operations: Sequence[Operation]) -> Iterator[tuple[object, ...]]:
    """Yield the rows of that table."""
    for stretch in stretches(operations):
        op = stretch[0]
        for hour, rate in rate_steps(stretch, NOTICEABLE_RATE):
            yield op.station, hour, op.action, op.line, op.batch, op.product, float(f"{rate:.4g}")


def _without_noise(task: Task) -> Task:
    names = ("volume", "rate", "lowest_rate", "highest_rate")
    figures: dict[str, Any] = {name: float(f"{getattr(task, name):.7g}") for name in names}
    return task._replace(**figures)


def _interfaces(problem: Problem, replayed: Replay) -> Iterator[Task]:
    for ahead, behind in pairwise(replayed.passages):
        if ahead.station == behind.station:
            hour = behind.arrival_hour
            product = problem.real_product(replayed.products[behind.batch])
            mixed = problem.interface(replayed.products[ahead.batch], product).volume
            yield Task(behind.station, hour, hour, "interface", None, behind.batch, product, mixed)


def run_sheet(
    problem: Problem, operations: Sequence[Operation], replayed: Replay
) -> Iterator[Task]:
    """Return the tasks by station and time.

    An interface comes before what is done with the batch behind it.
    """

    def order(task: Task) -> tuple[int, float, bool]:
        return (
            problem.station_index[task.station],
            round(task.start_hour, 4),
            task.task != "interface",
        )

    return iter(
        sorted(
            (*map(_without_noise, joined_tasks(operations)), *_interfaces(problem, replayed)),
            key=order,
        )
    )

"""One call to solve, as the formulations see it."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from typing import TypeVar

from batchline.pipeline_model.operations import Operation
from batchline.pipeline_model.plan import Progress, SolveOptions
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.scaling import Scale

T = TypeVar("T")


@dataclass(frozen=True)
class Request:
    problem: Problem
    options: SolveOptions
    earlier: tuple[Operation, ...] = ()  # what is left of an earlier plan
    batch_prefix: str = "N"
    report: Callable[[Progress], None] = lambda progress: None
    started: float = field(default_factory=time.monotonic)

    @property
    def deadline(self) -> float:
        return self.started + self.options.time_limit

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    @cached_property
    def scale(self) -> Scale:
        return Scale.of(self.problem)

    def namer(self) -> Callable[[], str]:
        """Gives names for new batches that no opening batch has."""
        taken = {batch.name.casefold() for batch in self.problem.linefill}
        names = (f"{self.batch_prefix}{n}" for n in count(1))
        return (name for name in names if name.casefold() not in taken).__next__


def in_background(work: Callable[[], T]) -> Future[T]:
    """Solve off the calling thread, which stays free for Ctrl-C, a timeout or a cancellation."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, name="batchline-solver").start()
    return future

"""The shape of one model: which batches it may use, on which grid, within which windows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf

from batchline.pipeline_model.draft import Batch, Draft
from batchline.pipeline_model.line import Line
from batchline.pipeline_model.problem import OpeningBatch

Windows = dict[tuple[str, int, int], tuple[int, int]]  # by side, station and cut


@dataclass(frozen=True)
class Place:
    """A position in the batch order. It holds one batch of one of `products`, or none."""

    products: tuple[str, ...]
    opening: OpeningBatch | None = None
    fixed: int | None = None

    @classmethod
    def of(cls, batch: Batch) -> Place:
        return cls((batch.product,), batch.opening, batch.fixed)


@dataclass(frozen=True)
class Layout:
    """With no windows and no settled routes, the model is a relaxation of the whole problem."""

    places: tuple[Place, ...]
    cuts: tuple[int, ...]
    windows: Windows = field(default_factory=dict)  # the places a pointer may be at
    settled: dict[tuple[int, int], bool] = field(default_factory=dict)  # place enters segment
    pooled: bool = False  # a new place stands for any number of batches
    routed: bool = True  # without routes, a pooled model is weaker and far quicker
    exact_contacts: bool = False  # tell apart neighbours of the same product
    reserve: float | None = None  # share of hours kept for timing; set only when searching
    symmetric: bool = True  # the places behind the line fill are interchangeable
    floor: float = 0.0  # proven under the true cost of new interfaces and shortage together


@dataclass(frozen=True)
class BatchLimit:
    """How many new batches a model has room for."""

    behind: int  # behind the opening line fill
    between: int  # between each two opening batches, for mid-line sources

    @classmethod
    def of(cls, draft: Draft) -> BatchLimit:
        runs = [0]
        for batch in draft.batches:
            if batch.opening or batch.fixed is not None:
                runs.append(0)
            else:
                runs[-1] += 1
        return cls(runs[-1], max(runs[:-1]))

    def __str__(self) -> str:
        behind = f"at most {self.behind} new batches behind the line fill and any fixed batches"
        return f"{behind}, and {self.between} between each two of those" if self.between else behind


def open_layout(
    line: Line,
    limit: BatchLimit,
    cuts: Sequence[int],
    *,
    pooled: bool = False,
    exact_contacts: bool = False,
) -> Layout:
    """Every sequence within the limit."""
    problem = line.problem
    anything = Place(tuple(p for p in line.products if any(q == p for _, q in line.supply)))
    mid_line = Place(tuple(p for p in line.products if any(k and q == p for k, q in line.supply)))
    gap = [mid_line] * limit.between if mid_line.products else []
    last_source = line.stations[max((k for k, _ in line.supply), default=0)].position
    places: list[Place] = []
    tail = problem.line_volume
    for batch in reversed(problem.linefill):
        tail -= batch.volume
        places.append(Place((batch.product,), batch))
        if batch is not problem.linefill[0] and tail <= last_source + problem.tolerance:
            places += gap
    for row, fixed in enumerate(problem.fixed_batches[: line.slots]):
        places += [*gap, Place((fixed.product,), fixed=row)]
    if anything.products:
        places += [anything] * limit.behind
    return Layout(tuple(places), tuple(cuts), pooled=pooled, exact_contacts=exact_contacts)


def merging_is_free(line: Line) -> bool:
    """Whether two neighbours of one product can always be run as one batch instead."""
    return all(s.max_delivery == inf for s in line.stations) and all(
        product.max_batch == inf for product in line.problem.products
    )

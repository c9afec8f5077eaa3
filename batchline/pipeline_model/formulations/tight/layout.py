"""The shape of one model: which batches it may use, and on which grid."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from math import inf

from batchline.pipeline_model.indexed.draft import Batch, Draft
from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.problem import OpeningBatch

SMALL_GRID = 450  # slots x segments x batches up to which a model with every slot is worth trying


@dataclass(frozen=True)
class Place:
    """A position in the batch order. It holds one batch of one of `products`, or none."""

    products: tuple[str, ...]
    opening: OpeningBatch | None = None
    fixed: int | None = None
    is_pool: bool = False  # it stands for any number of batches

    @classmethod
    def of(cls, batch: Batch) -> Place:
        """Return the place of just this batch."""
        return cls((batch.product,), batch.opening, batch.fixed)


@dataclass(frozen=True)
class Floor:
    """A proven least cost of one line's new interfaces and its own depots' shortage together."""

    line: str | None
    cost: float


@dataclass(frozen=True)
class Layout:
    """With no settled routes, the model is a relaxation of the whole problem."""

    places: tuple[Place, ...]
    cuts: tuple[int, ...]
    settled: dict[tuple[int, int], bool] = field(default_factory=dict)  # place enters segment
    pooled: bool = False  # all new places are pools
    beyond: BatchLimit | None = None  # only the schedules that do not fit this limit
    routed: bool = True  # without routes, a pooled model is weaker and far quicker
    walks: bool = False  # also count the interfaces that each station sees
    exact_contacts: bool = False  # tell apart neighbours of the same product
    symmetric: bool = True  # the places behind the line fill are interchangeable
    floors: tuple[Floor, ...] = ()


@dataclass(frozen=True)
class BatchLimit:
    """How many new batches a model has room for."""

    behind: int  # behind the opening line fill
    between: int  # between each two opening batches, for mid-line sources

    def __str__(self) -> str:
        behind = f"at most {self.behind} new batches behind the line fill and any fixed batches"
        return f"{behind}, and {self.between} between each two of those" if self.between else behind


def _supplied_by(line: Line, sources: list[int]) -> Place:
    return Place(tuple(p for p in line.products if any((k, p) in line.supply for k in sources)))


def _opening_places(line: Line, between: list[Place]) -> Iterator[Place]:
    """Yield the line fill, with room behind each batch whose tail has yet to pass some source."""
    problem = line.problem
    tail = line.network.length(None)
    last_source = line.stations[max((k for k, _ in line.supply), default=0)].position
    for batch in line.opening.batches:
        yield Place((batch.product,), batch)
        if batch.line is None:
            tail -= batch.volume
            if batch != problem.linefill[0] and tail <= last_source + problem.tolerance:
                yield from between


def _places(
    line: Line, gap: Callable[[Place], list[Place]], behind: Callable[[Place], list[Place]]
) -> tuple[Place, ...]:
    anything = _supplied_by(line, line.sources)
    mid_line = _supplied_by(line, line.sources[1:])
    between = gap(mid_line) if mid_line.products else []
    places = list(_opening_places(line, between))
    # The origin starts at most one batch a slot, but any number of plugs.
    most = None if 0 in line.plug_sources else line.slots
    for row, fixed in enumerate(line.problem.fixed_batches[:most]):
        places += [*between, Place((fixed.product,), fixed=row)]
    return (*places, *(behind(anything) if anything.products else ()))


def open_layout(
    line: Line, limit: BatchLimit, cuts: Sequence[int], *, exact_contacts: bool = False
) -> Layout:
    """Return every sequence within the limit."""
    places = _places(
        line, lambda place: [place] * limit.between, lambda place: [place] * limit.behind
    )
    return Layout(places, tuple(cuts), exact_contacts=exact_contacts)


def every_schedule(line: Line) -> Layout:
    """Return a layout with every slot, and room for as many batches as could be pumped.

    A slot can hold any number of plugs, so a line with plugs gets pools.
    """
    if line.plug_sources:
        return pooled_layout(line, range(line.slots + 1))
    most = line.slots * len(line.sources)
    limit = BatchLimit(most, most if len(line.sources) > 1 else 0)
    return open_layout(line, limit, range(line.slots + 1), exact_contacts=True)


def same_sequence(draft: Draft, cuts: Sequence[int]) -> Layout:
    """Return a layout in which a draft's batches go where they do in the draft."""
    line = draft.line
    settled = {
        (k, i): i in draft.routes[k] for k in line.segments for i in range(len(draft.batches))
    }
    places = tuple(map(Place.of, draft.batches))
    return Layout(places, tuple(cuts), settled, symmetric=False)


def pooled_layout(line: Line, cuts: Sequence[int]) -> Layout:
    """Return every sequence, with one pool for all the batches in each gap."""

    def pool(place: Place) -> list[Place]:
        return [replace(place, is_pool=True)]

    return Layout(_places(line, pool, pool), tuple(cuts), pooled=True, walks=True)


def merging_is_free(line: Line) -> bool:
    """Return whether two neighbours of one product can always be run as one batch instead.

    That adds no contact and no delivery, and only helps with minimum sizes. It could break a limit
    on each batch.
    """
    problem = line.problem
    return (
        all(station.max_delivery == inf for station in line.stations)
        and all(product.max_batch == inf for product in problem.products)
        and problem.history.top_up is None
    )

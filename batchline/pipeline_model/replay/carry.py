"""Carries the line from a schedule to a later hour: its line fill, and what that does not show."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from math import ceil, inf, log10

from batchline.pipeline_model.problem import (
    FixedBatch,
    History,
    OpeningBatch,
    Problem,
    Product,
    Segment,
    Tank,
)
from batchline.pipeline_model.problem.operations import Operation, window
from batchline.pipeline_model.problem.shortening import cut_short
from batchline.pipeline_model.replay.batch_rules import rows_taken
from batchline.pipeline_model.replay.batch_sizes import buffer_size, required_size
from batchline.pipeline_model.replay.result import Replay, Stretch
from batchline.pipeline_model.replay.run import replay

SizeOf = Callable[[Problem, Segment, str, str], float]  # one of the two sizes of rule 6


@dataclass(frozen=True)
class ListLeft:
    """What remains of the planner's own sequence."""

    started: int  # how many rows have been started
    rows: tuple[FixedBatch, ...]  # the others, or the next full round of a list that repeats
    under_way: FixedBatch | None  # the one at the origin, with the volume it has yet to get


def rows_after(problem: Problem, started: int) -> tuple[FixedBatch, ...]:
    """Return the fixed batches as they go on once so many rows have been started."""
    rows = (problem.listed_batch(started + index) for index in range(len(problem.fixed_batches)))
    return tuple(row for row in rows if row)


def list_left(problem: Problem, operations: Sequence[Operation]) -> ListLeft:
    """Return what is left of the fixed batches after the operations."""
    origin = problem.stations[0].name
    first = problem.linefill[0]
    pumped = {first.name: 0.0}
    products = {}
    for op in sorted(operations, key=lambda op: op.start_hour):
        if op.station == origin and op.action == "inject" and op.volume > problem.tolerance:
            pumped[op.batch] = pumped.get(op.batch, 0.0) + op.volume
            products[op.batch] = problem.product_of(op.batch, op.product)
    products.pop(first.name, None)
    started = 0
    last: FixedBatch | None = FixedBatch(first.product, problem.history.top_up)
    for index, takes_row in rows_taken(problem, products.values()):
        last = problem.listed_batch(index) if takes_row else None
        started += last is not None
    if last is None or last.volume is None:
        return ListLeft(started, rows_after(problem, started), None)
    left = last.volume - list(pumped.values())[-1]
    under_way = replace(last, volume=left * (left > problem.tolerance))
    return ListLeft(started, rows_after(problem, started), under_way)


def _arriving(problem: Problem) -> dict[str, str]:
    pairs = zip(problem.network.segments, problem.opening_contents, strict=True)
    return {problem.stations[pipe.downstream].name: held[0][0].name for pipe, held in pairs}


class Carried:
    """The line at any hour of a schedule."""

    def __init__(self, problem: Problem, operations: Sequence[Operation], hour: float) -> None:
        self.problem = replace(problem, scenarios=())
        self.hour = hour
        self.done = window(operations, 0.0, hour)
        slots = min(max(ceil(hour / problem.slot_hours - 1e-9), 1), problem.slots)
        self.replayed: Replay = replay(cut_short(self.problem, slots), self.done)

    @cached_property
    def linefill(self) -> tuple[OpeningBatch, ...]:
        """Return the line fill, with what each batch still owes to min_batch and max_batch."""
        stretches = self.replayed.slot_linefills[-1]
        return tuple(
            batch
            for line in self.problem.network.lines
            for batch in self._fill_of([stretch for stretch in stretches if stretch.line == line])
        )

    def _fill_of(self, stretches: list[Stretch]) -> list[OpeningBatch]:
        batches: list[OpeningBatch] = []
        digits = 9 - int(log10(self.problem.line_volume))  # below this there is only solver noise
        spare = 0.0  # dust from rounding goes to the next batch
        for stretch in stretches:
            spare += round(stretch.end_position, digits) - round(stretch.start_position, digits)
            if spare > self.problem.tolerance:
                batches.append(self._batch(stretch, spare))
                spare = 0.0
        batches[-1] = replace(batches[-1], volume=batches[-1].volume + spare)
        return batches

    def _held_to(self, stretch: Stretch, product: Product) -> float:
        """Return the size that rule 6 asks of the batch in this line."""
        problem = self.problem
        name = stretch.batch
        rows = (row for row in problem.linefill if (row.name, row.line) == (name, stretch.line))
        if (before := next(rows, None)) is None:
            return product.min_batch
        held_to = max(before.held_to, before.volume)
        if before == problem.linefill[0]:
            first = problem.network.segments[0]
            held_to = max(held_to, required_size(problem, first, name, product.name))
        return min(held_to, product.min_batch)

    def _injected(self, name: str) -> float:
        """Return what has been injected into one batch, earlier days included."""
        earlier = next((row.injected for row in self.problem.linefill if row.name == name), 0.0)
        pumped = (op.volume for op in self.done if (op.batch, op.action) == (name, "inject"))
        return sum(pumped) + earlier

    def _batch(self, stretch: Stretch, volume: float) -> OpeningBatch:
        name = stretch.batch
        product = self.problem.product[self.replayed.products[name]]
        held_to = self._held_to(stretch, product)
        injected = self._injected(name)
        return OpeningBatch(
            name,
            product.name,
            float(f"{volume:.12g}"),
            held_to if held_to > volume else 0.0,
            injected if product.max_batch < inf else 0.0,
            stretch.line,
        )

    @cached_property
    def list_left(self) -> ListLeft:
        """Return what remains of the planner's own sequence."""
        return list_left(self.problem, self.done)

    def history(self, later: Problem, *, same_list: bool) -> History:
        """Return the history of a problem that opens on this line fill.

        With `same_list`, it goes on in ours.
        """
        is_same_batch = later.linefill[0].name == self.linefill[0].name
        under_way = self.list_left.under_way if same_list and is_same_batch else None
        bare = replace(later, history=History())
        minimums = self._sizes(bare, self._required_size, required_size)
        if under_way and under_way.volume:
            batch, held = later.opening_contents[0][-1]
            minimums[later.stations[1].name, batch.name] = held + under_way.volume
        history = History(
            tuple((*key, size) for key, size in minimums.items()),
            self._where_alike(later, self.replayed.still_mixed),
            self.settling(later),
            under_way.volume if under_way else None,
            self._where_alike(later, self.replayed.open_parcels),
            tuple(self._kept_apart(later)),
            ahead=tuple(self._unbuffered(later)),
            pumped=self._pumped_at_origin() if is_same_batch else 0.0,
        )
        buffers = self._sizes(replace(later, history=history), buffer_size, buffer_size)
        return replace(history, buffers=tuple((*key, size) for key, size in buffers.items()))

    def _pumped_at_origin(self) -> float:
        """Return what the origin has pumped of the batch at its outlet, earlier days included."""
        key = self.problem.stations[0].name, "inject", self.linefill[0].name
        pumped = sum(op.volume for op in self.done if (op.station, op.action, op.batch) == key)
        is_opening = self.linefill[0].name == self.problem.linefill[0].name
        return pumped + (self.problem.history.pumped if is_opening else 0.0)

    def _kept_apart(self, later: Problem) -> Iterator[tuple[str, str]]:
        """A source may have started a batch just ahead of one that may never follow it."""
        touched = {(contact.leading, contact.trailing) for contact in self.replayed.contacts}
        segments = [{batch for batch, _ in contents} for contents in later.opening_contents]
        for ahead, behind in later.opening_neighbours:
            names = ahead.name, behind.name
            is_new = names not in touched and set(names) <= set(self.replayed.products)
            is_split = not any({ahead, behind} <= batches for batches in segments)
            if is_new and is_split and later.interface(ahead.product, behind.product).forbidden:
                yield names

    def _where_alike(
        self, later: Problem, by_station: dict[str, float]
    ) -> tuple[tuple[str, float], ...]:
        """Return the items of the stations at which the later line fill has the same batch."""
        if not by_station:
            return ()
        ours = _arriving(replace(self.problem, linefill=self.linefill))
        theirs = _arriving(later)
        return tuple(item for item in by_station.items() if ours[item[0]] == theirs.get(item[0]))

    def _segments(self, later: Problem) -> Sequence[Segment]:
        """Return the later problem's segments, or none if its stations are not the same as ours."""
        is_same = list(later.station_index) == list(self.problem.station_index)
        return later.network.segments if is_same else ()

    def _required_size(self, problem: Problem, segment: Segment, batch: str, product: str) -> float:
        is_started_here = self.replayed.started_in.get(batch) == segment.number
        return required_size(problem, segment, batch, product, is_started_here=is_started_here)

    def _sizes(self, later: Problem, ours: SizeOf, theirs: SizeOf) -> dict[tuple[str, str], float]:
        """Return one of rule 6's sizes as it stood, wherever the later line fill would change it.

        It matters for the last batch in each segment, and for those that have yet to get there.
        """
        contents = later.opening_contents
        sizes = {}
        for segment in self._segments(later):
            path = later.network.path_to(segment.upstream)
            held = {batch.name: volume for batch, volume in contents[segment.number]}
            coming = [batch for feeder in path for batch, _ in contents[feeder.number]]
            for batch in (contents[segment.number][-1][0], *coming):
                entered = self.replayed.entered[segment.number].get(batch.name, 0.0)
                product = self.problem.product_of(batch.name, later.real_product(batch.product))
                owed = max(ours(self.problem, segment, batch.name, product) - entered, 0.0)
                inside = held.get(batch.name, 0.0)
                asked = max(theirs(later, segment, batch.name, batch.product) - inside, 0.0)
                if abs(owed - asked) > 0.1 * later.tolerance:
                    sizes[later.stations[segment.downstream].name, batch.name] = inside + owed
        return sizes

    def _unbuffered(self, later: Problem) -> Iterator[tuple[str, str]]:
        """Yield the products that the next batch into each segment may have to be kept from."""
        barring = {row.leading for row in later.interfaces if row.forbidden}
        for segment in self._segments(later):
            last = later.opening_contents[segment.number][-1][0].name
            if last == next(reversed(self.replayed.entered[segment.number])):
                end = later.stations[segment.downstream].name
                ahead = set(
                    map(self.problem.real_product, self.replayed.unbuffered[segment.number])
                )
                yield from ((end, product) for product in sorted(ahead & barring))

    def _deliveries_into(self, tank: Tank) -> Iterator[tuple[float, int]]:
        """Yield the deliveries, each with the boundary at which it has settled."""
        key = tank.station, tank.product
        if tank.settling and key in self.replayed.delivered:
            for slot, (before, after) in enumerate(pairwise(self.replayed.delivered[key])):
                yield after - before, slot + 1 + tank.settling
        yield from (row[2:] for row in self.problem.history.settling if row[:2] == key)

    def settling(self, later: Problem) -> tuple[tuple[str, str, float, int], ...]:
        """Return what was delivered and has yet to settle, as far as the later stock holds it."""
        problem = self.problem
        found = []
        stocks = {(tank.station, tank.product): tank.stock for tank in later.tanks}
        for tank in problem.tanks:
            key = tank.station, tank.product
            for volume, settled in self._deliveries_into(tank):
                boundary = ceil(
                    (settled * problem.slot_hours - self.hour) / later.slot_hours - 1e-6
                )
                volume = min(float(volume), stocks.get(key, 0.0))
                if boundary > 0 and volume > 1e-3 * problem.tolerance:
                    found.append((*key, volume, boundary))
        return tuple(found)

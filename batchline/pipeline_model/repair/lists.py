"""Turns a scheduler's bare list of batches into fixed batches that the origin can pump."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import ceil
from typing import NamedTuple

from batchline.pipeline_model.problem import FixedBatch, Problem
from batchline.pipeline_model.problem.operations import Operation, fresh_names


class Listed(NamedTuple):
    """One row of a list."""

    batch: str
    product: str
    volume: float


def _is_top_up(problem: Problem, row: Listed) -> bool:
    """Return whether a list's first row asks for more of the batch that is at the origin."""
    opening = problem.linefill[0]
    sizes = problem.product[opening.product]
    is_no_batch = row.volume < sizes.min_batch or sizes.max_batch < float("inf")
    return row.batch == opening.name or (row.product == opening.product and is_no_batch)


class Mending:
    """Goes through a list, and changes each row as little as the origin's rules allow."""

    def __init__(self, problem: Problem, fresh: Iterator[str]) -> None:
        self.problem = problem
        self.fresh = fresh
        self.origin = problem.stations[0].name
        self.ahead = problem.linefill[0].product
        self.left: dict[str, float] = defaultdict(float)  # of the origin's supply
        for row in (row for row in problem.inventory if row.station == self.origin):
            self.left[row.product] += row.volume
        if problem.stations[0].tanks_at:  # what a farm will hold is not known beforehand
            self.left = defaultdict(lambda: float("inf"))

    def sized(self, product: str, volume: float, least: float) -> float:
        """Return the nearest volume that the origin has and can pump, or 0 if there is none."""
        problem = self.problem
        most = min(problem.product[product].max_batch, self.left[product])
        volume = min(max(volume, least), most)
        if product in problem.segregated_batch:
            volume = most
        elif not problem.is_plug(self.origin, product):
            below = problem.pumpable(self.origin, volume)
            in_a_slot = problem.slot_volumes(self.origin)[0]
            above = ceil(volume / in_a_slot) * in_a_slot if below < volume else volume
            is_nearer = below < least or not below or above - volume < volume - below
            volume = above if is_nearer and above <= most else below
        return volume if volume >= least - problem.tolerance else 0.0

    def take(self, row: Listed, least: float) -> Iterator[Listed]:
        """Yield a row with the volume that it can have, unless it can have none."""
        if volume := self.sized(row.product, row.volume, least):
            self.left[row.product] -= volume
            self.ahead = row.product
            yield row._replace(volume=volume)

    def _buffer_before(self, product: str) -> Iterator[Listed]:
        """Yield the cheapest batch that can go between the last one and a product."""
        problem = self.problem
        ways = []
        for own in problem.real_products:
            interfaces = (
                problem.interface(self.ahead, own.name),
                problem.interface(own.name, product),
            )
            least = max(own.min_batch, own.buffer_size)
            if not any(i.forbidden for i in interfaces) and self.sized(own.name, least, least):
                ways.append((sum(interface.cost for interface in interfaces), own.name, least))
        if ways:
            _, name, least = min(ways)
            yield from self.take(Listed(next(self.fresh), name, least), least)

    def new_batches(self, rows: Sequence[Listed]) -> Iterator[Listed]:
        """Yield the rows, with a buffer before each that needs one, or else without that row."""
        problem = self.problem
        for row, following in zip(rows, [*rows[1:], None], strict=False):
            sizes = problem.product[row.product]
            if problem.interface(self.ahead, row.product).forbidden:
                yield from self._buffer_before(row.product)
            if not problem.interface(self.ahead, row.product).forbidden:
                is_buffer = following and problem.interface(self.ahead, following.product).forbidden
                yield from self.take(row, max(sizes.min_batch, sizes.buffer_size * bool(is_buffer)))


def with_list(problem: Problem, rows: Sequence[Listed], prefix: str) -> tuple[Problem, list[str]]:
    """Return the problem with a list as its fixed batches, and the names of their new batches."""
    rows = [row._replace(product=problem.product_of(row.batch, row.product)) for row in rows]
    fresh = fresh_names(prefix, [*problem.given_names, *(row.batch for row in rows)])
    mending = Mending(problem, fresh)
    history = replace(problem.history, top_up=None)
    if rows and _is_top_up(problem, rows[0]):
        opening, held = problem.opening_contents[0][-1]
        for row in mending.take(rows.pop(0)._replace(product=opening.product), 0.0):
            minimum = problem.stations[1].name, opening.name, held + row.volume
            history = replace(history, top_up=row.volume, minimums=(minimum, *history.minimums))
    mended = list(mending.new_batches(rows))
    fixed = tuple(FixedBatch(row.product, row.volume) for row in mended)
    # To leave a unit of the list unpumped costs more than anything that this could save.
    pumping = max((row.cost for row in problem.pumping_costs), default=0.0)
    problem = replace(
        problem,
        fixed_batches=fixed,
        repeat_fixed_batches=False,
        history=history,
        unfinished_list_cost=problem.dearest_unit + problem.backorder_cost + pumping,
    )
    return problem, [row.batch for row in mended]


def named_as_listed(
    problem: Problem, operations: Sequence[Operation], names: Sequence[str], prefix: str
) -> tuple[Operation, ...]:
    """Return a plan for a list with the list's names. Other batches make way for those."""
    origin = problem.stations[0].name
    injections = sorted(
        (op for op in operations if op.action == "inject"), key=lambda op: op.start_hour
    )
    new = [op for op in injections if op.batch not in problem.given_names]
    listed = [name for name in names if name not in problem.segregated_batch]
    at_origin = dict.fromkeys(op.batch for op in new if op.station == origin)
    fresh = fresh_names(prefix, [*problem.given_names, *names])
    renamed: dict[str, str] = {}
    for batch, name in zip(at_origin, listed, strict=False):
        is_free = name not in problem.given_names and name not in renamed.values()
        renamed[batch] = name if is_free else next(fresh)
    for op in new:
        renamed[op.batch] = renamed.get(op.batch) or next(fresh)
    return tuple(replace(op, batch=renamed.get(op.batch, op.batch)) for op in operations)

"""A bound for a line with one source, from how many slots it has pumped of each product.

A slot pumps one product, between a least and a most volume. So the counts limit what can have
arrived, which prices lateness, and what must have arrived, which tank room may forbid. Dynamic
programming covers every order of slots. Where every slot pumps the same volume to one depot, the
bound is exact.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import accumulate
from math import ceil, inf
from typing import NamedTuple

from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.indexed.shortage import Levels, claim_levels
from batchline.pipeline_model.solver.highs import Budget

MOST_SLOTS = 40
MOST_STATES = 60_000  # after one slot
MOST_RECENT = 4  # forgetting slots only loosens what is known to be still in the line


class _State(NamedTuple):
    counts: tuple[int, ...]  # by product
    recent: tuple[int, ...]  # the products of the latest slots, the last first
    product: int  # at the origin


_Layer = dict[_State, tuple[float, tuple[str | None, ...]]]  # the cost, and the slots so far


@dataclass(frozen=True)
class Counted:
    """The bound, and the order of slots that reaches it."""

    cost: float
    products: list[str | None]  # None where the line stands


def applies(line: Line) -> bool:
    """Return whether the counts say much: slots are few, and their volume is nearly fixed."""
    is_steady = line.least_slot[0] >= 0.8 * line.most_slot[0] > 0
    return (
        line.sources == [0] and not line.problem.branches and line.slots <= MOST_SLOTS and is_steady
    )


def _alone(claims: list[Levels], most: float) -> float:
    """Return what is owed if each depot could have all that has come."""
    return sum(price * max(level - most, 0.0) for levels in claims for level, price in levels)


def _together(claims: list[Levels], most: float) -> float:
    """Return what is owed with the depots as one, at the lowest of their prices."""
    tops = [levels[-1] for levels in claims if levels]
    return (sum(level for level, _ in tops) - most) * min((p for _, p in tops), default=0.0)


class _Counter:
    def __init__(self, line: Line) -> None:
        self.line = line
        self.names = line.products
        self.least = line.least_slot[0]
        self.most = line.most_slot[0]
        self.length = line.problem.line_volume
        # So many of the latest slots are surely still in the line, and any before so many are out.
        self.inside = min(int(line.volume[0] / self.most + 1e-9), MOST_RECENT)
        self.flushed = ceil(self.length / self.least - 1e-9)
        self.kept = self.flushed if self.flushed <= MOST_RECENT else self.inside
        fill = line.problem.linefill
        self.fill = list(zip(fill, accumulate(batch.volume for batch in fill), strict=True))
        self.owed = cache(self._owed)
        self.room = cache(self._room)

    def _opening_out(self, product: int, pumped: float, position: float) -> float:
        """Return how much of a product in the line fill is near a position, or past it."""
        return sum(
            min(max(front + pumped - position, 0.0), batch.volume)
            for batch, front in self.fill
            if batch.product == self.names[product]
        )

    def _owed(self, boundary: int, product: int, arrived: int, slots: int) -> float:
        line = self.line
        most = self._opening_out(product, slots * self.most, line.volume[0]) + arrived * self.most
        claims = [
            claim_levels(account.claims, boundary - 1, boundary)
            for (_, name), account in line.accounts.items()
            if name == self.names[product]
        ]
        return max(_alone(claims, most), _together(claims, most))

    def _room(self, boundary: int, product: int, slots: int) -> float:
        """Return the room for what is pumped, after the line fill that has surely come."""
        line = self.line
        name = self.names[product]
        if line.problem.has_transmix:
            return inf
        rooms = (
            line.room[n, name][boundary] if (n, name) in line.room else inf
            for n in line.depots
            if line.takes(n, name)
        )
        return (
            float(sum(rooms) - self._opening_out(product, slots * self.least, self.length))
            + line.problem.tolerance
        )

    def cost_at(self, boundary: int, state: _State) -> float:
        slots = sum(state.counts)
        cost = 0.0
        for product, count in enumerate(state.counts):
            out = (
                count - state.recent.count(product)
                if self.kept == self.flushed
                else count - self.flushed
            )
            if max(out, 0) * self.least > self.room(boundary, product, slots):
                return inf
            cost += self.owed(
                boundary, product, count - state.recent[: self.inside].count(product), slots
            )
        return cost

    def _has_stock(self, name: str, slots: int, slot: int) -> bool:
        line = self.line
        stock = line.supply[0, name][slot + 1] if (0, name) in line.supply else -inf
        return bool(slots * self.least <= stock + line.problem.tolerance)

    def moves(self, slot: int, state: _State) -> Iterator[tuple[str | None, _State, float]]:
        """Yield the product of one more slot, the state after it, and its cost."""
        line = self.line
        problem = self.line.problem
        if problem.allow_idle:
            yield None, state, 0.0
        if slot in line.stopped(0, "inject"):
            return
        for product, name in enumerate(self.names):
            interface = problem.interface(self.names[state.product], name)
            count = state.counts[product] + 1
            if self._has_stock(name, count, slot) and not interface.forbidden:
                counts = (*state.counts[:product], count, *state.counts[product + 1 :])
                after = _State(counts, (product, *state.recent)[: self.kept], product)
                pumping = self.least * line.pumping_cost(0, name) * line.tariff[0][slot]
                yield name, after, interface.cost + pumping

    def reached(self, layer: _Layer, slot: int, budget: Budget) -> _Layer:
        """Return the cheapest way to each state after one more slot."""
        reached: _Layer = {}
        for state, (cost, path) in layer.items():
            budget.check()
            for name, after, price in self.moves(slot, state):
                if after not in reached or cost + price < reached[after][0]:
                    reached[after] = cost + price, (*path, name)
        budget.work += 2e-5 * len(reached)
        return reached

    def priced(self, reached: _Layer, boundary: int, at_most: float) -> _Layer:
        """Return the states with what is owed at the boundary, but those that cost too much."""
        layer: _Layer = {}
        for state, (before, path) in reached.items():
            cost = before + self.cost_at(boundary, state)
            if cost <= at_most and cost < inf:
                layer[state] = cost, path
        return layer


def least_cost(line: Line, budget: Budget, at_most: float) -> Counted | None:
    """Return the least cost, or None if there are too many states.

    It is infinite if nothing costs at most so much.
    """
    counter = _Counter(line)
    first = line.products.index(line.problem.linefill[0].product)
    start = _State((0,) * len(line.products), (), first)
    layer: _Layer = {start: (line.problem.inherited_cost + line.unavoidable, ())}
    for slot in range(line.slots):
        layer = counter.priced(counter.reached(layer, slot, budget), slot + 1, at_most)
        if len(layer) > MOST_STATES:
            return None
    cost, path = min(layer.values(), key=lambda found: found[0], default=(inf, ()))
    return Counted(cost, list(path))

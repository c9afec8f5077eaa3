"""Small changes to a sequence and its routes that save an interface, or mend a shortage."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import inf
from random import Random

import numpy as np

from batchline.pipeline_model.planning.pacing.allocation import Allocation, balanced
from batchline.pipeline_model.planning.pacing.dispatch import dispatch
from batchline.pipeline_model.planning.pacing.routing import by_demand, default_uses, routed
from batchline.pipeline_model.planning.pacing.thinning import Gap, Thinning
from batchline.pipeline_model.problem.accounts import Flags, Floats
from batchline.pipeline_model.problem.draft import Batch


@dataclass(eq=False)
class _Entry:
    """One batch of an allocation."""

    batch: Batch
    source: int
    wishes: Flags
    injected: Floats
    delivered: Floats
    passed: Floats

    def absorb(self, other: _Entry, share: float) -> None:
        self.injected = self.injected + share * other.injected
        self.delivered = self.delivered + share * other.delivered
        self.passed = self.passed + share * other.passed


class Editor:
    """Holds a copy of an allocation, batch by batch."""

    def __init__(self, allocation: Allocation, rng: Random) -> None:
        self.allocation, self.rng, routes = allocation, rng, allocation.routes
        self.limits, self.line = routes.limits, routes.limits.line
        self.entries = [
            _Entry(batch, int(uses.argmax()), uses.copy(), *volumes)
            for batch, uses, *volumes in zip(
                routes.batches,
                routes.uses,
                allocation.injected.copy(),
                allocation.delivered,
                allocation.passed,
                strict=True,
            )
        ]

    @property
    def _from_origin(self) -> list[_Entry]:
        """The batch at the origin at hour 0, and all that it starts."""
        first = self.line.problem.linefill[0]
        return [
            e for e in self.entries if e.batch.opening == first or not (e.batch.opening or e.source)
        ]

    @property
    def _free(self) -> list[_Entry]:
        return [entry for entry in self._from_origin[1:] if entry.batch.fixed is None]

    def _hand_over(self, entry: _Entry) -> None:
        """Take a batch out. The nearest of its product, before and after, get its volumes."""
        listed = self._from_origin
        at = listed.index(entry)
        sides = listed[:at][::-1], listed[at + 1 :]
        alike = [[e for e in side if e.batch.product == entry.batch.product][:1] for side in sides]
        heirs = [heir for side in alike for heir in side]
        for heir in heirs:
            heir.absorb(entry, 1 / 2)
        (listed[at + 1 :] or listed[:at])[-1].injected[0] += entry.injected[0] * (
            1 - len(heirs) / 2
        )
        self.entries.remove(entry)

    def drop(self) -> None:
        """A few neighbouring batches go."""
        if free := self._free:
            first = self.rng.choice([len(free) - 1, *[self.rng.randrange(len(free))] * 4])
            for entry in free[first : first + self.rng.choice([1, 1, 1, 2, 2, 3, 4])]:
                self._hand_over(entry)

    def move(self) -> None:
        """A batch goes a little earlier or later."""
        if len(free := self._free) > 1:
            first = self.rng.randrange(len(free))
            second = min(max(first + self.rng.choice([-3, -2, -1, 1, 2, 3]), 0), len(free) - 1)
            place = self.entries.index(free[second])
            self.entries.remove(free[first])
            self.entries.insert(place, free[first])

    def _hosts(self) -> list[_Entry]:
        """The batches that a new one may follow. It may not come within the planner's list."""
        listed = self._from_origin
        fixed = [n for n, entry in enumerate(listed) if entry.batch.fixed is not None]
        if len(fixed) < len(self.line.problem.fixed_batches):
            return []
        return listed[max(fixed, default=0) :]

    def _segments_from(self, line: str | None) -> list[int]:
        """Those of a line, and of all that leave it."""
        network = self.line.network
        return [network.inlet(station).number for station in network.beyond(network.along(line)[0])]

    def insert(self) -> None:
        """Another product takes part of a batch's volume, behind it or in its middle."""
        products = [product for source, product in self.line.supply if source == 0]
        if not (products and (hosts := self._hosts())):
            return
        host = self.rng.choice([hosts[-1], *[self.rng.choice(hosts)] * 2])
        names = [self.rng.choice(products), host.batch.product][: self.rng.choice([1, 2])]
        volume = host.injected[0] / (len(names) + 1)
        host.injected = host.injected * (1 / (len(names) + 1))
        for name in reversed(names):
            wishes = default_uses(self.limits, [Batch(name)])[0]
            entry = _Entry(
                Batch(name), 0, wishes, 0 * host.injected, 0 * host.delivered, 0 * host.passed
            )
            entry.injected[0] = max(volume, self.line.least_slot[0])
            self.entries.insert(self.entries.index(host) + 1, entry)

    def reroute(self) -> None:
        """A few neighbouring batches pass a branch by, or one more goes into it."""
        network = self.line.network
        first = network.along(self.rng.choice(network.lines[1:]))[0]
        beyond = self._segments_from(first.line)
        routes = self.allocation.routes
        coming = [e for e in self.entries if e.wishes[network.inlet(first.upstream).number]]
        inside = [e for e in coming if e.wishes[first.number] and e.passed[first.number] > 0]
        if self.rng.random() < 0.15 or not inside:
            entry = self.rng.choice(coming)
            entry.wishes[beyond] = default_uses(routes.limits, [entry.batch])[0, beyond]
            return
        start = self.rng.randrange(len(inside))
        leaving = inside[start : start + self.rng.choice([1, 1, 2, 2, 3, 4, 5, 6])]
        for entry in leaving:
            entry.wishes[beyond] = False

    def leave_out(self, gaps: Sequence[Gap]) -> None:
        """The gaps number the batches as the allocation does."""
        entries = list(self.entries)
        for gap in gaps:
            beyond = self._segments_from(gap.line)
            for entry in (entries[batch] for batch in gap.batches):
                if gap.line:
                    entry.wishes[beyond] = False
                elif entry in self.entries:
                    self._hand_over(entry)

    def _is_allowed(self) -> bool:
        """Neighbours of one product become one batch, and no forbidden pair leaves the origin."""
        problem = self.line.problem
        ahead, *rest = self._from_origin
        for entry in rest:
            is_same = entry.batch.product == ahead.batch.product
            if is_same and entry.batch.fixed is None:
                if (
                    problem.product[entry.batch.product].max_batch < inf
                    or ahead.batch.fixed is not None
                ):
                    return False
                ahead.absorb(entry, 1.0)
                self.entries.remove(entry)
            else:
                ahead = entry
        pairs = pairwise(entry.batch.product for entry in self._from_origin)
        return not any(problem.interface(*pair).forbidden for pair in pairs)

    def result(self) -> Allocation | None:
        """None if the edits left no usable sequence."""
        if not self._is_allowed():
            return None
        entries, old = self.entries, self.allocation
        wishes, injected, delivered, passed = (
            np.array([getattr(entry, name) for entry in entries])
            for name in ("wishes", "injected", "delivered", "passed")
        )
        routes = routed(
            self.limits, [e.batch for e in entries], wishes, [e.source for e in entries]
        )
        for source in self.line.sources:
            injected[:, source] *= routes.may_inject(source)
        guessed = by_demand(routes, injected, old.progress)
        is_new = ~delivered.any(axis=1, keepdims=True)
        delivered = np.where(is_new, guessed.delivered, delivered)
        passed = np.where(is_new | (passed == 0), guessed.passed, passed)
        return balanced(
            replace(old, routes=routes, injected=injected, delivered=delivered, passed=passed)
        )


def edited(allocation: Allocation, rng: Random, *, to_save: bool) -> Allocation | None:
    """One random edit. With `to_save`, one that leaves the interfaces cheaper."""
    routes = allocation.routes
    before = routes.interface_cost(routes.uses)
    kinds = [Editor.drop, Editor.drop, Editor.move] + [Editor.insert] * (1 if to_save else 4)
    kinds += [Editor.reroute] * (6 * bool(routes.limits.line.problem.branches))
    for _ in range(30):
        editor = Editor(allocation, rng)
        rng.choice(kinds)(editor)
        found = editor.result()
        if found and found.routes.key != routes.key:
            saving = before - found.routes.interface_cost(found.routes.uses)
            if saving > 0 or not to_save:
                return found
    return None


def thinned(allocation: Allocation, rng: Random, most: int) -> Allocation | None:
    """With up to `most` gaps where the tanks seem to do without those batches."""
    editor, gaps = Editor(allocation, rng), Thinning(dispatch(allocation), rng).gaps(most)
    editor.leave_out(gaps)
    return editor.result() if gaps else None


def trimmed(allocation: Allocation, pumped: float) -> Allocation:
    """Without the last batches of the origin, if the clock never gets to them."""
    starts = np.cumsum(allocation.injected[:, 0]) - allocation.injected[:, 0]
    routes = allocation.routes
    is_new = np.array([batch.opening is None for batch in routes.batches])
    late = np.flatnonzero(is_new & routes.uses[:, 0] & (starts >= pumped - 1e-7))
    if not len(late):
        return allocation
    kept = slice(late[0])
    return replace(
        allocation,
        routes=replace(routes, batches=routes.batches[kept], uses=routes.uses[kept]),
        injected=allocation.injected[kept],
        delivered=allocation.delivered[kept],
        passed=allocation.passed[kept],
    )

"""Which segments each batch of a sequence goes into, and a first guess at its shares."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from batchline.pipeline_model.planning.pacing.allocation import Allocation, Routes, balanced
from batchline.pipeline_model.planning.pacing.limits import Limits
from batchline.pipeline_model.problem import Segment
from batchline.pipeline_model.problem.accounts import Flags, Floats
from batchline.pipeline_model.problem.draft import Batch
from batchline.pipeline_model.problem.line import Line


def _has_room(line: Line, station: int, product: str) -> bool:
    room = line.room.get((station, product))
    return line.takes(station, product) and (room is None or room[-1] > 0)


def branch_products(line: Line) -> dict[str | None, set[str]]:
    """For each branch, the products that some depot on it or beyond it has room for."""
    return {
        name: {
            product
            for product in line.products
            for station in line.network.beyond(line.network.along(name)[0])
            if _has_room(line, station, product)
        }
        for name in line.network.lines[1:]
    }


def _is_wanted(line: Line, segment: Segment, product: str) -> bool:
    accounts = (line.accounts.get((n, product)) for n in line.network.beyond(segment))
    return any(account and len(account.claims.level) for account in accounts)


def _goes_into(line: Line, segment: Segment, product: str) -> bool:
    network = line.network
    keepers = [n for n in network.beyond(segment) if _has_room(line, n, product)]
    if segment.line is not None:
        return bool(keepers) and _is_wanted(line, network.along(segment.line)[0], product)
    if _is_wanted(line, network.segments[0], product) and not _is_wanted(line, segment, product):
        return any((n, product) in line.accounts for n in keepers)
    return bool(keepers)


def default_uses(limits: Limits, batches: Sequence[Batch]) -> Flags:
    """Down the main line to its last tank or order, and into each branch that orders it."""
    line = limits.line
    by_product = {
        product: [_goes_into(line, segment, product) for segment in line.network.segments]
        for product in line.products
    }
    return np.array([by_product[batch.product] for batch in batches])


def _may_touch(line: Line, name: str | None, ahead: Batch, behind: Batch) -> bool:
    inherited = (name, ahead.opening, behind.opening) in line.opening.pairs
    return inherited or not line.problem.interface(ahead.product, behind.product).forbidden


def routed(
    limits: Limits, batches: Sequence[Batch], wishes: Flags, starts: Sequence[int]
) -> Routes:
    """The nearest routes that make no forbidden contact. `starts` has each new batch's source.

    A branch gets a buffer where one comes by, and otherwise goes without the batch.
    """
    held = Routes(limits, tuple(batches), wishes).held > 0
    uses = held.copy()
    for segment in limits.network.segments:
        number, feeder = segment.number, limits.network.feeder(segment)
        started = _started_in(segment, batches, starts)
        coming = started | uses[:, feeder.number] if feeder else started
        first = int(np.flatnonzero(held[:, number])[-1])
        wanted = started | wishes[:, number]
        uses[_entering(limits, segment, batches, first, coming, wanted), number] = True
    return Routes(limits, tuple(batches), uses)


def _started_in(segment: Segment, batches: Sequence[Batch], starts: Sequence[int]) -> Flags:
    is_new = np.array([batch.opening is None for batch in batches])
    return np.asarray(is_new & (np.array(starts) == segment.number) & (not segment.is_diversion))


def _entering(
    limits: Limits,
    segment: Segment,
    batches: Sequence[Batch],
    ahead: int,
    coming: Flags,
    wanted: Flags,
) -> list[int]:
    """Those that go into a segment behind the batch `ahead`, of all that come by."""
    entering, skipped = [ahead], list[int]()
    for batch in (np.flatnonzero(coming[ahead + 1 :]) + ahead + 1).tolist():
        if not (wanted[batch] or _cannot_end(limits, segment, batches[batch])):
            skipped.append(batch)
        elif added := _with_buffer(limits.line, segment, batches, entering[-1], skipped, batch):
            entering, skipped = entering + added, []
    return entering


def _cannot_end(limits: Limits, segment: Segment, batch: Batch) -> bool:
    """Whether the station before the segment could not take all of the batch."""
    line, station = limits.line, segment.upstream
    mixes = line.problem.has_transmix and not line.cuts_transmix(station)
    has_branch = len(limits.network.outlets(station)) > 1
    return not segment.is_diversion and (
        mixes or not (has_branch or line.takes(station, batch.product))
    )


def _with_buffer(
    line: Line,
    segment: Segment,
    batches: Sequence[Batch],
    ahead: int,
    skipped: list[int],
    batch: int,
) -> list[int]:
    def may_touch(first: int, second: int) -> bool:
        return _may_touch(line, segment.line, batches[first], batches[second])

    if may_touch(ahead, batch):
        return [batch]
    for buffer in reversed(skipped):
        fits = any(
            _has_room(line, n, batches[buffer].product) for n in line.network.beyond(segment)
        )
        if fits and may_touch(ahead, buffer) and may_touch(buffer, batch):
            return [buffer, batch]
    return []


def by_demand(routes: Routes, injected: Floats, progress: Floats) -> Allocation:
    """Every station takes its share of each batch, as it has of the orders for that product."""
    limits, line = routes.limits, routes.limits.line
    orders = np.zeros((len(line.products), line.last + 1))
    for (depot, product), account in line.accounts.items():
        orders[line.products.index(product), depot] = account.due[:, -1].mean() * line.takes(
            depot, product
        )
    beyond = np.column_stack(
        [orders[:, line.network.beyond(s)].sum(axis=1) for s in line.network.segments]
    )
    passed = beyond[routes.product] + 0.01 * beyond.mean()
    speed = np.full(len(limits.cuts) - 1, limits.top)
    return balanced(Allocation(routes, injected, orders[routes.product], passed, progress, speed))

"""Allocations to start from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from batchline.pipeline_model.planning.pacing.allocation import Allocation, Routes, balanced
from batchline.pipeline_model.planning.pacing.forecast import Forecast, forecast
from batchline.pipeline_model.planning.pacing.limits import Limits
from batchline.pipeline_model.planning.pacing.routing import by_demand, default_uses, routed
from batchline.pipeline_model.planning.pacing.sequence import Run
from batchline.pipeline_model.problem.draft import Batch, Draft, SlotOrder
from batchline.pipeline_model.problem.line import Key


def _passing_in_time(
    guess: Forecast, source: int, batches: list[Batch], volumes: list[float]
) -> range:
    """The batches whose fronts get to a mid-line source well within the horizon."""
    contents = guess.limits.line.opening.contents
    first = [batch.opening for batch in batches].index(list(contents[source])[-1]) + 1
    upstream = [
        sum(inside.get(batch.opening, 0.0) for inside in contents[:source] if batch.opening)
        for batch in batches
    ]
    tails = np.cumsum(np.add(upstream, volumes))
    return range(
        first, min(int(np.searchsorted(tails, 0.9 * guess.flows[0, -1])) + 1, len(batches))
    )


def _gaps(guess: Forecast, key: Key, batches: list[Batch], volumes: list[float]) -> list[int]:
    """The places, last first, at which a mid-line source starts a product that only it has."""
    line, (source, product) = guess.limits.line, key
    interface = line.problem.interface
    places = [
        n
        for n in _passing_in_time(guess, source, batches, volumes)
        if product not in (ahead := batches[n - 1].product, behind := batches[n].product)
        and not (interface(ahead, product).forbidden or interface(product, behind).forbidden)
    ]
    total = guess.topped_up[key][-1]
    wanted = max(total / line.problem.product[product].max_batch, len(places) / len(line.products))
    chosen = np.linspace(0, len(places) - 1, min(int(wanted) + 1, len(places))).round()
    return [places[int(n)] for n in chosen[::-1]]


def _insert_mid_line(guess: Forecast, batches: list[Batch], volumes: list[float]) -> list[int]:
    """Add batches of the products that the origin lacks. Returns the source of every batch."""
    starts = [0] * len(batches)
    for source, product in guess.topped_up:
        if (0, product) not in guess.limits.line.supply:
            for place in _gaps(guess, (source, product), batches, volumes):
                batches.insert(place, Batch(product))
                volumes.insert(place, 0.0)
                starts.insert(place, source)
    return starts


def from_runs(guess: Forecast, runs: Sequence[Run]) -> Allocation:
    """The first run tops up the opening batch. Mid-line sources top up all that they can."""
    limits, line = guess.limits, guess.limits.line
    batches = [Batch(batch.product, batch) for batch in line.opening.batches]
    listed = len(line.problem.fixed_batches)
    batches += [
        Batch(name, fixed=n if n < listed else None) for n, (name, _) in enumerate(runs[1:])
    ]
    volumes = [0.0] * (len(batches) - len(runs)) + [volume for _, volume in runs]
    starts = _insert_mid_line(guess, batches, volumes)
    routes = routed(limits, batches, default_uses(limits, batches), starts)
    injected = np.zeros((len(batches), line.last + 1))
    injected[:, 0] = volumes
    injected[:, 0] *= routes.may_inject(0)
    for (source, product), total in guess.topped_up.items():
        own = routes.may_inject(source) & (routes.product == line.products.index(product))
        sizes = (injected[:, 0] + routes.held[:, :source].sum(axis=1) + 1e-3) * own
        injected[:, source] += total[-1] * sizes / max(sizes.sum(), 1e-9)
    return by_demand(routes, injected, guess.progress)


def from_draft(limits: Limits, draft: Draft) -> Allocation | None:
    """The draft's routes and volumes, if it pumps anything."""
    line, count = limits.line, len(draft.batches)
    uses = np.array([[number in route for route in draft.routes] for number in range(count)])
    injected, delivered, passed = np.zeros((3, count, line.last + 1))
    pumped = np.zeros(len(draft.cuts))
    for totals, volumes in (
        (injected, draft.injected),
        (delivered, draft.delivered),
        (passed, draft.passed),
    ):
        for (number, batch, period), volume in volumes.items():
            totals[batch, number] += volume
            pumped[period + 1] += volume * (totals is injected)
    if not pumped.any():
        return None
    progress = np.interp(np.arange(line.slots + 1), draft.cuts, pumped.cumsum())
    speed = np.full(len(limits.cuts) - 1, limits.top)
    routes = Routes(limits, draft.batches, uses)
    return balanced(Allocation(routes, injected, delivered, passed[:, :-1], progress, speed))


def from_slots(limits: Limits, products: SlotOrder) -> Allocation:
    """Each slot pumps the least that it may."""
    line, volume = limits.line, limits.line.least_slot[0]
    pumped = [line.problem.linefill[0].product, *filter(None, products)]
    runs = [(name, len(list(slots)) * volume) for name, slots in groupby(pumped)]
    runs[0] = runs[0][0], runs[0][1] - volume
    progress = np.cumsum([0.0, *(volume * bool(name) for name in products)])
    return replace(from_runs(forecast(limits, 0.0), runs), progress=progress)

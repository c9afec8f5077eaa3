"""First sequences: the cheapest cycle of products, repeated, with volumes guessed from demand."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise, product
from math import inf
from random import Random

from batchline.pipeline_model.planning.annealing.sequence import (
    Lot,
    Sequence,
    fixed_lots,
    last_taker,
)
from batchline.pipeline_model.problem.accounts import Floats
from batchline.pipeline_model.problem.draft import Batch
from batchline.pipeline_model.problem.line import Key, Line

Bridges = dict[tuple[str, str], tuple[float, list[str]]]


@lru_cache(maxsize=4)
def bridges(line: Line, k: int) -> Bridges:
    """For two products, the cheapest buffers that source k can put between them, and the cost."""
    found: Bridges = {}
    for a, b in product(line.products, repeat=2):
        interface = line.problem.interface(a, b)
        found[a, b] = (inf if interface.forbidden else interface.cost), []
    for via, a, b in product(line.products, repeat=3):
        direct = not found[a, b][1] and found[a, b][0] < inf
        cost = found[a, via][0] + found[via, b][0]
        if (k, via) in line.supply and not direct and cost < found[a, b][0]:
            found[a, b] = cost, [*found[a, via][1], via, *found[via, b][1]]
    return found


def standing_still(line: Line, cuts: tuple[int, ...]) -> Sequence:
    """The sequence that pumps nothing."""
    lots = []
    for batch in reversed(line.problem.linefill):
        volumes = tuple(dict(parts).get(batch, 0.0) for parts in line.problem.opening_contents)
        inside = [k for k in line.segments if volumes[k]] or [0]
        last = max(inside[-1], last_taker(line, batch.product))
        lots.append(Lot(Batch(batch.product, batch), inside[0], last, volumes))
    return Sequence(line, (*lots, *fixed_lots(line)), ((0.0,) * len(cuts),) * line.last)


def _cycles(line: Line, first: str, rng: Random) -> Iterator[str]:
    """Round after round of the origin's products, mostly by the cheapest next interface."""
    stocked = [p for p in line.products if (0, p) in line.supply]
    bridge, at = bridges(line, 0), first
    while True:
        waiting = [p for p in stocked if p != at and bridge[at, p][0] < inf]
        if not waiting:
            return
        for at in _one_round(bridge, at, waiting, rng):  # noqa: B020
            yield at


def _one_round(bridge: Bridges, at: str, waiting: list[str], rng: Random) -> Iterator[str]:
    while waiting:
        chosen = min(waiting, key=lambda p: bridge[at, p][0] * rng.uniform(0.6, 1.4))
        passed = [*bridge[at, chosen][1], chosen]
        at, waiting = chosen, [p for p in waiting if p not in passed]
        yield from passed


def cyclic(line: Line, cuts: tuple[int, ...], batches: int, rng: Random) -> Sequence:
    """The fixed batches and so many more, sized as if every order came just in time."""
    lots = list(standing_still(line, cuts).lots)
    for _, name in zip(range(batches), _cycles(line, lots[-1].product, rng), strict=False):
        lots.append(Lot(Batch(name), 0, last_taker(line, name), (0.0,) * line.last))
    need = {key: by_scenario.mean(axis=0) for key, by_scenario in line.need.items()}
    flows = tuple(_flow(need, segment, cuts) for segment in line.segments)
    shares, totals = _shares(line, lots, need, rng), [row[-1] for row in flows]
    sized = (
        _sized(line, lot, totals[0] * share / sum(shares), totals)
        for lot, share in zip(lots, shares, strict=True)
    )
    return Sequence(line, tuple(sized), flows)


def _flow(need: dict[Key, Floats], segment: int, cuts: tuple[int, ...]) -> tuple[float, ...]:
    beyond = [due for (depot, _), due in need.items() if depot > segment]
    return tuple(float(sum(due[cut] for due in beyond)) for cut in cuts)


def _shares(line: Line, lots: list[Lot], need: dict[Key, Floats], rng: Random) -> list[float]:
    """The origin's batches of a product share its orders, give or take a half."""
    wanted: dict[str, float] = defaultdict(float)
    for (_, name), due in need.items():
        wanted[name] += due[-1]
    opening = len(line.problem.linefill) - 1
    names = [lot.product for lot in lots[opening:]]
    shares = ((wanted[name] / names.count(name) + 1) * rng.uniform(0.5, 1.5) for name in names)
    return [*[0.0] * opening, *shares]


def _sized(line: Line, lot: Lot, volume: float, flows: list[float]) -> Lot:
    """Each depot takes of the batch as it does of the whole flow."""
    if lot.batch.fixed is not None:
        volume = line.problem.fixed_batches[lot.batch.fixed].volume or volume
    volumes = []
    for k, (here, onward) in enumerate(pairwise([*flows, 0.0])):
        volume = (volume + lot.volumes[k]) if k <= lot.last else 0.0
        volumes.append(volume)
        volume *= onward / here if here else 1.0
    return replace(lot, volumes=tuple(volumes))

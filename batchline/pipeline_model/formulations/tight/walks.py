"""A floor under the interface cost that holds for any number of batches.

The products that arrive at a station form a walk in the graph of allowed pairs. Each of its
steps is an interface, so every ordered pair is paid at least as often as any station sees it.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import combinations, permutations
from typing import NamedTuple

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.formulations.tight.frame import Frame, Groups, grouped
from batchline.pipeline_model.formulations.tight.service import Owed
from batchline.pipeline_model.solver.milp import Term, total

MOST_WALKS = 11
Pair = tuple[str, str]


class _Leg(NamedTuple):
    """One period of a station's walk."""

    steps: dict[Pair, Term]
    visited: dict[str, Term]


def add_walks(
    f: Frame, line: str | None, owed: Owed, at_least: dict[Pair, Term]
) -> dict[Pair, Term]:
    """Add one line's walks, and return the new interfaces of each pair of products."""
    old = _old_interfaces(f, line)
    arriving = _arriving(f)
    new, made = _counts(f, line, Counter(old.values()), at_least)
    for k in _watched(f, line):
        first = min(f.opening[k - 1]) if k else f.last_opening
        seen = _walk(f, k, f.places[first].products[0], list(made), owed, arriving)
        gone_by = Counter(pair for i, pair in old.items() if i <= first)
        for pair, count in made.items():
            f.require("paid_as_often_as_seen", count >= gone_by[pair] + total(seen[pair]), k=k)
    return new


def _old_interfaces(f: Frame, line: str | None) -> dict[int, Pair]:
    """Return the interfaces of the line fill, by the place behind each."""
    return {
        i: (f.places[j].products[0], f.places[i].products[0])
        for name, j, i in f.inherited
        if name == line
    }


def _arriving(f: Frame) -> Groups:
    """Return what arrives, by station, product and period. At the origin it is what is pumped."""
    at_origin = {key: volume for key, volume in f.injected.items() if key[0] == 0}
    arriving = f.arrivals(lambda s, i, p, t: (s, p, t))
    arriving.update(grouped(lambda s, i, p, t: (s, p, t), at_origin))
    return arriving


def _counts(
    f: Frame, line: str | None, inherited: Counter[Pair], at_least: dict[Pair, Term]
) -> tuple[dict[Pair, Term], dict[Pair, Term]]:
    """Return the new interfaces of each pair, and all of them."""
    new: dict[Pair, Term] = {}
    made: dict[Pair, Term] = {}
    for pair in permutations(f.line.products, 2):
        if not f.line.problem.interface(*pair).forbidden:
            new[pair] = f.variable("new_interfaces", (line or "", *pair))
            f.require("paid_as_on_the_paths", new[pair] >= at_least.get(pair, 0))
            made[pair] = inherited[pair] + new[pair]
        elif inherited[pair]:
            made[pair] = inherited[pair]
    return new, made


def _watched(f: Frame, line: str | None) -> list[int]:
    """Return the stations whose walks are counted. Each only adds rows, so a few will do."""
    stations = [k for k in (0, *f.line.depots) if f.line.stations[k].line == line]
    return stations if len(stations) <= MOST_WALKS else [*stations[: MOST_WALKS - 1], stations[-1]]


def _walk(
    f: Frame, k: int, first: str, pairs: list[Pair], owed: Owed, arriving: Groups
) -> dict[Pair, list[Term]]:
    at: dict[str, Term] = {p: int(p == first) for p in f.line.products}
    legs: list[_Leg] = []
    for t in f.periods:
        legs.append(_leg(f, k, t, pairs, at))
        at = _end_of(f, k, t, legs[-1], at, arriving)
    legs.append(_leg(f, k, f.end, pairs, at))  # what is still upstream at the end
    _add_on_its_way(f, k, legs[-1].visited)
    _add_visits_needed(f, k, legs, owed)
    return {pair: [leg.steps[pair] for leg in legs] for pair in pairs}


def _leg(f: Frame, k: int, t: int, pairs: list[Pair], at: dict[str, Term]) -> _Leg:
    steps = {pair: f.variable("steps", (k, t, *pair)) for pair in pairs}
    visited = {p: f.binary("visited", (k, t, p)) for p in f.line.products}
    connect(f, steps, visited, at)
    return _Leg(steps, visited)


def _end_of(
    f: Frame, k: int, t: int, leg: _Leg, at: dict[str, Term], arriving: Groups
) -> dict[str, Term]:
    """Return 1 for the product that is at the station when the period ends."""
    after = {p: f.binary("at_product", (k, t, p)) for p in f.line.products}
    most = f.line.most_through[max(k - 1, 0)] * f.slots_in(t)
    for p, visited in leg.visited.items():
        f.require("walk_is_unbroken", at[p] + net_arrivals(leg.steps, p) == after[p], k=k, p=p, t=t)
        f.require(
            "arrives_only_if_visited", total(arriving[k, p, t]) <= most * visited, k=k, p=p, t=t
        )
    return after


def _nearest_inlet(f: Frame, k: int) -> int:
    """Return the last segment on the way to the station that a source or a junction feeds."""
    own = [s.number for s in f.network.path_to(k) if s.line == f.line.stations[k].line]
    return max(set(own) & set(f.line.sources), default=own[0] if own else k)


def _add_on_its_way(f: Frame, k: int, visited: dict[str, Term]) -> None:
    """Interfaces link the station to all between it and the nearest source or junction."""
    nearest = _nearest_inlet(f, k)
    for (s, p, t), held in grouped(lambda s, i, p, t: (s, p, t), f.contents).items():
        if nearest <= s < k and t == f.end - 1:
            f.require("on_its_way", total(held) <= f.line.volume[s] * visited[p], k=k, p=p, t=t)


def _is_linked(group: tuple[str, ...], steps: dict[Pair, Term]) -> bool:
    """Return whether each of the products can touch another of them."""
    return len({p for pair in steps if set(pair) <= set(group) for p in pair}) == len(group)


def _entries(group: tuple[str, ...], steps: dict[Pair, Term]) -> Term:
    return total(count for (p, q), count in steps.items() if q in group and p not in group)


def net_arrivals(steps: dict[Pair, Term], product: str) -> Term:
    """Return how often a walk steps into a product, less how often it steps out."""
    coming = total(count for (_, q), count in steps.items() if q == product)
    return coming - total(count for (q, _), count in steps.items() if q == product)


def connect(
    f: Frame, steps: dict[Pair, Term], visited: dict[str, Term], at: dict[str, Term]
) -> None:
    """To visit a product, the walk starts in or steps into every small group that holds it."""
    for group in _small_groups(list(at), steps):
        reached = _entries(group, steps) + total(at[q] for q in group)
        for p in filter(visited.__contains__, group):
            f.require("walk_is_connected", reached >= visited[p], p=p)


def _small_groups(products: list[str], steps: dict[Pair, Term]) -> Iterator[tuple[str, ...]]:
    yield from combinations(products, 1)
    for size in (2, 3) if len(products) <= 6 else (2,):
        yield from (group for group in combinations(products, size) if _is_linked(group, steps))


def _add_visits_needed(f: Frame, k: int, legs: list[_Leg], owed: Owed) -> None:
    """What a tank cannot have taken beforehand is owed unless the product comes by."""
    for (depot, p, last), levels in owed.items():
        if depot == k and levels:
            visits = [leg.visited[p] for leg in legs[: last + 1]]
            _add_owed_unless(f, f.line.room[k, p], visits, *levels[-1])


def _add_owed_unless(f: Frame, room: Floats, visits: list[Term], need: float, short: Term) -> None:
    for first in range(len(visits)):
        ahead = float(room[f.cuts[first]]) if first else 0.0
        if need > ahead:
            f.require("owed_unless_visited", short >= (need - ahead) * (1 - total(visits[first:])))

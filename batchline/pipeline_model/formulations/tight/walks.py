"""A floor under the interface cost that holds for any number of batches.

The products that arrive at a station form a walk in the graph of allowed pairs. Each of its
steps is an interface, so every ordered pair is paid at least as often as any station sees it.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from itertools import combinations, permutations
from typing import Any

from batchline.pipeline_model.formulations.tight.frame import Frame, grouped
from batchline.pipeline_model.formulations.tight.service import Owed
from batchline.pipeline_model.solver.milp import Term, total

MOST_WALKS = 11
Pair = tuple[str, str]


def add_walks(
    f: Frame, line: str | None, owed: Owed, at_least: dict[Pair, Term]
) -> dict[Pair, Term]:
    """Returns how many new interfaces are made of each pair of products in one line."""
    problem = f.line.problem
    old = {
        i: (f.places[j].products[0], f.places[i].products[0])
        for name, j, i in f.inherited
        if name == line
    }
    inherited = Counter(old.values())
    made: dict[Pair, Term] = {}
    new: dict[Pair, Term] = {}
    for pair in permutations(f.line.products, 2):
        interface = problem.interface(*pair)
        if not interface.forbidden:
            new[pair] = f.variable("new_interfaces", (line or "", *pair))
            f.require("paid_as_on_the_paths", new[pair] >= at_least.get(pair, 0))
            made[pair] = inherited[pair] + new[pair]
        elif inherited[pair]:
            made[pair] = inherited[pair]
    arriving = f.arrivals(lambda s, i, p, t: (s, p, t))
    arriving.update(
        grouped(lambda s, i, p, t: (s, p, t), {k: v for k, v in f.injected.items() if not k[0]})
    )
    for k in _watched(f, line):
        first = min(f.opening[k - 1]) if k else f.last_opening
        seen = _walk(f, k, f.places[first].products[0], list(made), owed, arriving)
        gone_by = Counter(pair for i, pair in old.items() if i <= first)
        for pair, count in made.items():
            f.require("paid_as_often_as_seen", count >= gone_by[pair] + total(seen[pair]))
    return new


def _watched(f: Frame, line: str | None) -> list[int]:
    """The stations whose walks are counted. Each only adds rows, so a few will do."""
    stations = [k for k in (0, *f.line.depots) if f.line.stations[k].line == line]
    return stations if len(stations) <= MOST_WALKS else [*stations[: MOST_WALKS - 1], stations[-1]]


def _walk(
    f: Frame, k: int, first: str, pairs: list[Pair], owed: Owed, arriving: dict[Any, list[Term]]
) -> dict[Pair, list[Term]]:
    line = f.line
    seen: dict[Pair, list[Term]] = defaultdict(list)
    at: dict[str, Term] = {p: int(p == first) for p in line.products}
    visits: dict[tuple[str, int], Term] = {}
    for t in range(f.end + 1):  # the extra period is what is still upstream at the end
        steps = {pair: f.variable("steps", (k, t, *pair)) for pair in pairs}
        visited = {p: f.binary("visited", (k, t, p)) for p in line.products}
        connect(f, steps, visited, at)
        for pair, count in steps.items():
            seen[pair].append(count)
        if t == f.end:
            _add_on_its_way(f, k, visited)
            break
        after = {p: f.binary("at_product", (k, t, p)) for p in line.products}
        most = line.most_through[max(k - 1, 0)] * f.slots_in(t)
        for p in line.products:
            visits[p, t] = visited[p]
            f.require("walk_is_unbroken", at[p] + net_arrivals(steps, p) == after[p])
            f.require("arrives_only_if_visited", total(arriving[k, p, t]) <= most * visited[p])
        at = after
    _add_visits_needed(f, k, visits, owed)
    return seen


def _add_on_its_way(f: Frame, k: int, visited: dict[str, Term]) -> None:
    """Interfaces link the station to all between it and the nearest source or junction."""
    own = [s.number for s in f.network.path_to(k) if s.line == f.line.stations[k].line]
    nearest = max((s for s in own if s in f.line.sources), default=own[0] if own else k)
    for (s, p, t), held in grouped(lambda s, i, p, t: (s, p, t), f.contents).items():
        if nearest <= s < k and t == f.end - 1:
            f.require("on_its_way", total(held) <= f.line.volume[s] * visited[p])


def _is_linked(group: tuple[str, ...], steps: dict[Pair, Term]) -> bool:
    """Whether each of the products can touch another of them."""
    return len({p for pair in steps if set(pair) <= set(group) for p in pair}) == len(group)


def _entries(group: tuple[str, ...], steps: dict[Pair, Term]) -> Term:
    return total(count for (p, q), count in steps.items() if q in group and p not in group)


def net_arrivals(steps: dict[Pair, Term], product: str) -> Term:
    """How often a walk steps into a product, less how often it steps out."""
    coming = total(count for (_, q), count in steps.items() if q == product)
    return coming - total(count for (q, _), count in steps.items() if q == product)


def connect(
    f: Frame, steps: dict[Pair, Term], visited: dict[str, Term], at: dict[str, Term]
) -> None:
    """To visit a product, the walk starts in or steps into every small group that holds it."""
    for size in range(1, 4 if len(at) <= 6 else 3):
        for group in combinations(at, size):
            if size > 1 and not _is_linked(group, steps):
                continue
            entries = _entries(group, steps)
            for p in filter(visited.__contains__, group):
                f.require("walk_is_connected", entries + total(at[q] for q in group) >= visited[p])


def _add_visits_needed(f: Frame, k: int, visits: dict[tuple[str, int], Term], owed: Owed) -> None:
    """What a tank cannot have taken beforehand is owed unless the product comes by."""
    for (depot, p, last), levels in owed.items():
        if depot != k or not levels:
            continue
        need, short = levels[-1]
        for first in range(last + 1):
            ahead = float(f.line.room[k, p][f.cuts[first]]) if first else 0.0
            if need > ahead:
                comes_by = total(visits[p, t] for t in range(first, last + 1))
                f.require("owed_unless_visited", short >= (need - ahead) * (1 - comes_by))

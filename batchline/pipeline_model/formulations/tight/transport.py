"""Volumes: the line stays full, and batches leave each segment in the order they entered."""

from __future__ import annotations

from itertools import product
from math import inf

from batchline.pipeline_model.formulations.tight.frame import Frame, by_place, grouped
from batchline.pipeline_model.solver.milp import Term, is_constant, total

Held = dict[tuple[int, str], Term]  # in one segment, by place and product


def add_transport(f: Frame) -> None:
    """Add the flows, their balances, and the pointers' hold on them."""
    _add_flows(f)
    _add_balances(f)
    _add_gates(f)
    _keep_to_routes(f)


def _most_pumped(f: Frame, path: list[int], i: int, p: str, cut: int) -> float:
    """Return the most that the sources along a path can pump into one batch."""
    line = f.line
    place = f.places[i]
    sources = [s for s in path if (s, p) in line.supply and i >= max(f.opening[s])]
    most = sum(float(line.supply[s, p][f.cuts[cut]]) for s in sources)
    if not f.is_pool(i):
        most = min(most, line.problem.product[p].max_batch)
    if place.fixed is not None and line.sources == [0]:
        most = min(most, line.problem.fixed_batches[place.fixed].volume or inf)
    return most


def most_of(f: Frame, k: int, i: int, p: str, cut: int) -> float:
    """Return the most of a batch that can have entered segment k by the cut.

    Its opening volume counts.
    """
    path = [segment.number for segment in f.network.path_to(k + 1)]
    opening = sum(f.opening[s].get(i, 0.0) for s in path)
    flow = f.line.most_through[k] * f.cuts[cut]
    return min(opening + _most_pumped(f, path, i, p, cut), f.opening[k].get(i, 0.0) + flow)


def _add_flows(f: Frame) -> None:
    for t, k in product(f.periods, f.line.segments):
        _add_deliveries(f, k + 1, t)
        _add_entries(f, k, t)


def _add_deliveries(f: Frame, station: int, t: int) -> None:
    line = f.line
    cuts_out = line.problem.has_transmix and line.cuts_transmix(station)
    for i in f.reach("inlet", station, t):
        for p in f.enters[station - 1, i]:
            if (cuts_out or line.takes(station, p)) and f.open_slots(station, "deliver", t):
                f.delivered[station, i, p, t] = f.variable("delivered", (station, i, p, t))


def _can_inject(f: Frame, k: int, p: str, t: int) -> bool:
    is_stocked = (k, p) in f.line.supply and f.line.supply[k, p][f.cuts[t + 1]] > 0
    return is_stocked and f.open_slots(k, "inject", t) > 0


def _add_entries(f: Frame, k: int, t: int) -> None:
    side, upstream = f.entry(k)
    arriving = f.reach("inlet", upstream, t) if upstream else range(0)
    for i in f.reach(side, upstream, t):
        may_pass = i in arriving and i >= max(f.opening[k])
        for p in f.enters[k, i]:
            key = k, i, p, t
            if may_pass and p in f.enters[upstream - 1, i]:
                f.passed[key] = f.variable("passed", key)
            if _can_inject(f, k, p, t):
                f.injected[key] = f.variable("injected", key)


def _add_balances(f: Frame) -> None:
    """Add equations 28-31."""
    entering = grouped(_own, f.injected, f.passed)
    arriving = f.arrivals(_own)
    for k in f.line.segments:
        held: Held = {(i, f.places[i].products[0]): volume for i, volume in f.opening[k].items()}
        batches = [(i, p) for i in range(len(f.places)) for p in f.enters[k, i]]
        for t in f.periods:
            inflow: list[Term] = []
            outflow: list[Term] = []
            for i, p in batches:
                into = entering.get((k, i, p, t), [])
                out_of = arriving.get((k + 1, i, p, t), [])
                _move_on(f, (k, i, p, t), held, into, out_of)
                inflow = inflow + into
                outflow = outflow + out_of
            f.require("line_stays_full", total(inflow) == total(outflow), k=k, t=t)
            _add_order(f, k, t, held)


def _own(*key: object) -> tuple[object, ...]:
    return key


def _move_on(
    f: Frame, key: tuple[int, int, str, int], held: Held, into: list[Term], out_of: list[Term]
) -> None:
    """Take what a segment holds of one batch to the period's end."""
    k, i, p, t = key
    change = total(into) - total(out_of)
    has_left = i < f.window[f.side("inlet", k + 1), k + 1, t + 1][0]
    if has_left and (into or out_of or (i, p) in held):
        f.require("batch_balance", held.pop((i, p), 0) + change == 0, k=k, i=i, p=p, t=t)
    elif into or out_of:
        now = f.variable("contents", key)
        f.require("batch_balance", now == held.pop((i, p), 0) + change, k=k, i=i, p=p, t=t)
        held[i, p] = now


def _among(held: Held, places: range) -> Term:
    return total(volume for (i, _), volume in held.items() if i in places)


def _add_order(f: Frame, k: int, t: int, held: Held) -> None:
    volume = f.line.volume[k]
    count = len(f.places)
    f.contents.update({(k, i, p, t): part for (i, p), part in held.items()})
    for i in range(count):
        left = f.finished("inlet", k + 1, i, t + 1)
        if not is_constant(left):
            f.require(
                "finished_batches_have_left",
                _among(held, range(i + 1)) <= volume * (1 - left),
                k=k,
                i=i,
                t=t,
            )
        followed = f.finished(*f.entry(k), i, t + 1)
        if not is_constant(followed) and i >= max(f.opening[k]):
            f.require(
                "later_batches_wait",
                _among(held, range(i + 1, count)) <= volume * followed,
                k=k,
                i=i,
                t=t,
            )


def _add_gates(f: Frame) -> None:
    """A station handles a batch only between finishing the one before and finishing it."""
    for (k, i, t), volumes in f.arrivals(by_place).items():
        _add_gate(f, "inlet", (k, i, t), k - 1, total(volumes))
    for (k, i, t), volumes in grouped(by_place, f.injected, f.passed).items():
        if k in f.line.sources:
            _add_gate(f, "outlet", (k, i, t), k, total(volumes))


def _add_gate(f: Frame, side: str, key: tuple[int, int, int], segment: int, volume: Term) -> None:
    k, i, t = key
    gate = f.finished(side, k, i - 1, t + 1) - f.finished(side, k, i, t)
    if is_constant(gate) and gate:
        return
    each = [most_of(f, segment, i, p, t + 1) for p in f.enters[segment, i]]
    most = sum(each) if f.is_pool(i) else max(each)
    most = min(most, f.line.most_through[segment] * f.slots_in(t))
    f.require(f"handled_at_{side}", volume <= most * gate, k=k, i=i, t=t)


def _keep_to_routes(f: Frame) -> None:
    for (k, i, p), volumes in grouped(lambda k, i, p, t: (k, i, p), f.injected, f.passed).items():
        if not is_constant(f.enters[k, i][p]):
            most = most_of(f, k, i, p, f.end)
            f.require(
                "flows_on_its_route", total(volumes) <= most * f.enters[k, i][p], k=k, i=i, p=p
            )
    for (k, i, p, _), held in f.contents.items():
        if not is_constant(f.enters[k, i][p]):
            f.require(
                "lies_on_its_route", held <= f.line.volume[k] * f.enters[k, i][p], k=k, i=i, p=p
            )

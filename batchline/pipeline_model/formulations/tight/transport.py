"""Volumes: the line stays full, and batches leave each segment in the order they entered."""

from __future__ import annotations

from itertools import product
from math import inf

from batchline.pipeline_model.formulations.tight.frame import Frame, by_place, grouped
from batchline.pipeline_model.solver.milp import Term, is_constant, total


def add_transport(f: Frame) -> None:
    """Flows, balances, and the pointers' hold on them."""
    _add_flows(f)
    _add_balances(f)
    _add_gates(f)
    _keep_to_routes(f)


def most_of(f: Frame, k: int, i: int, p: str, cut: int) -> float:
    """The most of a batch that can have entered segment k by the cut, opening volume included."""
    line, place, boundary = f.line, f.places[i], f.cuts[cut]
    path = [segment.number for segment in f.network.path_to(k + 1)]
    opening = sum(f.opening[s].get(i, 0.0) for s in path)
    added = sum(
        float(line.supply[s, p][boundary])
        for s in path
        if (s, p) in line.supply and i >= max(f.opening[s])
    )
    if not f.is_pool(i):
        added = min(added, line.problem.product[p].max_batch)
    if place.fixed is not None and line.sources == [0]:
        added = min(added, line.problem.fixed_batches[place.fixed].volume or inf)
    flow = line.most_through[k] * boundary
    return min(opening + added, f.opening[k].get(i, 0.0) + flow)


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


def _add_entries(f: Frame, k: int, t: int) -> None:
    line, (side, upstream) = f.line, f.entry(k)
    arriving = f.reach("inlet", upstream, t) if upstream else range(0)
    for i in f.reach(side, upstream, t):
        for p in f.enters[k, i]:
            key = k, i, p, t
            if i in arriving and p in f.enters[upstream - 1, i] and i >= max(f.opening[k]):
                f.passed[key] = f.variable("passed", key)
            stocked = (k, p) in line.supply and line.supply[k, p][f.cuts[t + 1]] > 0
            if stocked and f.open_slots(k, "inject", t):
                f.injected[key] = f.variable("injected", key)


def _add_balances(f: Frame) -> None:
    """Equations 28-31."""
    arriving = f.arrivals(lambda *key: key)
    for k in f.line.segments:
        held: dict[tuple[int, str], Term] = {
            (i, f.places[i].products[0]): volume for i, volume in f.opening[k].items()
        }
        for t in f.periods:
            inflow: list[Term] = []
            outflow: list[Term] = []
            gone_below, _ = f.window[f.side("inlet", k + 1), k + 1, t + 1]
            for i in range(len(f.places)):
                for p in f.enters[k, i]:
                    entering = [
                        v[key] for v in (f.injected, f.passed) if (key := (k, i, p, t)) in v
                    ]
                    leaving = arriving.get((k + 1, i, p, t), [])
                    if entering or leaving or (i < gone_below and (i, p) in held):
                        now = f.variable("contents", (k, i, p, t)) if i >= gone_below else 0
                        change = total(entering) - total(leaving)
                        f.require("batch_balance", now == held.pop((i, p), 0) + change)
                        if i >= gone_below:
                            held[i, p] = now
                    inflow += entering
                    outflow += leaving
            f.require("line_stays_full", total(inflow) == total(outflow))
            f.contents.update({(k, i, p, t): volume for (i, p), volume in held.items()})
            _add_order(f, k, t + 1, held)


def _add_order(f: Frame, k: int, cut: int, held: dict[tuple[int, str], Term]) -> None:
    volume = f.line.volume[k]
    for i in range(len(f.places)):
        left = f.finished("inlet", k + 1, i, cut)
        if not is_constant(left):
            ahead = total(v for (j, _), v in held.items() if j <= i)
            f.require("finished_batches_have_left", ahead <= volume * (1 - left))
        followed = f.finished(*f.entry(k), i, cut)
        if not is_constant(followed):
            behind = total(v for (j, _), v in held.items() if j > i)
            if i >= max(f.opening[k]):
                f.require("later_batches_wait", behind <= volume * followed)


def _add_gates(f: Frame) -> None:
    """A station handles a batch only between finishing the one before and finishing it."""
    line = f.line
    sides = {"inlet": f.arrivals(by_place), "outlet": grouped(by_place, f.injected, f.passed)}
    for side, flows in sides.items():
        for (k, i, t), volumes in flows.items():
            if side == "outlet" and k not in line.sources:
                continue
            gate = f.finished(side, k, i - 1, t + 1) - f.finished(side, k, i, t)
            if is_constant(gate) and gate:
                continue
            s = k - 1 if side == "inlet" else k
            each = [most_of(f, s, i, p, t + 1) for p in f.enters[s, i]]
            most = min(
                sum(each) if f.is_pool(i) else max(each),
                line.most_through[s] * f.slots_in(t),
            )
            f.require(f"handled_at_{side}", total(volumes) <= most * gate)


def _keep_to_routes(f: Frame) -> None:
    for (k, i, p), volumes in grouped(lambda k, i, p, t: (k, i, p), f.injected, f.passed).items():
        if not is_constant(f.enters[k, i][p]):
            most = most_of(f, k, i, p, f.end)
            f.require("flows_on_its_route", total(volumes) <= most * f.enters[k, i][p])
    for (k, i, p, _), held in f.contents.items():
        if not is_constant(f.enters[k, i][p]):
            f.require("lies_on_its_route", held <= f.line.volume[k] * f.enters[k, i][p])

"""Orders and tanks: what is owed at each cut, and what there is room for (equation 23)."""

from __future__ import annotations

from batchline.pipeline_model.formulations.tight.frame import Frame, grouped
from batchline.pipeline_model.formulations.tight.transmix import stored
from batchline.pipeline_model.indexed.shortage import penalty_levels
from batchline.pipeline_model.solver.milp import Term, is_constant, total

Owed = dict[tuple[int, str, int], list[tuple[float, Term]]]  # by depot, product and period


def add_service(f: Frame) -> Owed:
    """Add the orders, and return what is needed and owed by depot, product and period."""
    line = f.line
    f.stored = stored(f)
    delivered = grouped(lambda k, i, p, t: (k, p, t), f.stored)
    owed: Owed = {}
    for k, p in line.accounts:
        so_far: Term = 0
        for t in f.periods:
            if delivered[k, p, t]:
                received = f.variable("received", (k, p, t), line.room[k, p][f.cuts[t + 1]])
                f.require(
                    "received_adds_up",
                    received == so_far + total(delivered[k, p, t]),
                    k=k,
                    p=p,
                    t=t,
                )
                so_far = received
            owed[k, p, t] = _owed(f, k, p, t, so_far)
    if not any(place.is_pool for place in f.places):
        _add_service_by_batch(f, owed)
    _add_surplus(f)
    return owed


def _add_surplus(f: Frame) -> None:
    """A depot without tanks pays for all that it gets beyond its orders."""
    delivered = grouped(lambda k, i, p, t: (k, p), f.stored)
    for key, level in f.line.surplus_levels.items():
        if delivered[key]:
            surplus = f.variable("surplus", key)
            f.require("surplus_is_the_rest", surplus >= total(delivered[key]) - level)
            f.costs.append(f.line.problem.surplus_price * surplus)


def _owed(f: Frame, k: int, p: str, t: int, received: Term) -> list[tuple[float, Term]]:
    levels = []
    for need, price in penalty_levels(f.line.accounts[k, p].penalties, *f.cuts[t : t + 2]):
        short = f.variable("owed", (k, p, t, need))
        f.require("owed_is_the_rest", short >= need - received, k=k, p=p, t=t)
        f.line_costs[f.line.stations[k].line].append(price * short)
        levels.append((need, short))
    return levels


def _add_service_by_batch(f: Frame, owed: Owed) -> None:
    """A batch serves a depot only as far as it gets there. This only tightens the relaxation."""
    delivered = grouped(lambda k, i, p, t: (k, p, i), f.delivered)
    for k, p in f.line.accounts:
        for need, short in owed[k, p, f.end - 1][-1:]:
            places = [i for i in range(len(f.places)) if delivered[k, p, i]]
            served = [_served(f, (k, p, i), need, total(delivered[k, p, i])) for i in places]
            f.require("served_or_owed", total(served) + short >= need, k=k, p=p)


def _served(f: Frame, key: tuple[int, str, int], need: float, delivered: Term) -> Term:
    (k, p, i) = key
    share = f.variable("served", key, need)
    f.require("served_is_delivered", share <= delivered, k=k, i=i, p=p)
    for arrives in (f.enters[k - 1, i][p], f.finished("inlet", k, i - 1, f.end)):
        if not is_constant(arrives):
            f.require("serves_only_if_it_arrives", share <= need * arrives, k=k, i=i, p=p)
    return share

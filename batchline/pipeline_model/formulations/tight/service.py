"""Orders and tanks: what is owed at each cut, and what there is room for (equation 23)."""

from __future__ import annotations

from batchline.pipeline_model.formulations.tight.frame import Frame, grouped
from batchline.pipeline_model.formulations.tight.transmix import stored
from batchline.pipeline_model.problem.shortage import shortage_levels
from batchline.pipeline_model.solver.milp import Term, is_constant, total

Owed = dict[tuple[int, str, int], list[tuple[float, Term]]]  # by depot, product and period


def add_service(f: Frame) -> Owed:
    """Returns, for each depot, product and period, what is needed and owed at its end."""
    line = f.line
    delivered = grouped(lambda k, i, p, t: (k, p, t), stored(f))
    owed: Owed = {}
    for k, p in line.accounts:
        so_far: Term = 0
        for t in f.periods:
            if delivered[k, p, t]:
                before, so_far = (
                    so_far,
                    f.variable("received", (k, p, t), line.room[k, p][f.cuts[t + 1]]),
                )
                f.require("received_adds_up", so_far == before + total(delivered[k, p, t]))
            owed[k, p, t] = []
            searching = f.layout.reserve is not None
            for need, price in shortage_levels(line, (k, p), f.cuts, t, wary=searching):
                short = f.variable("owed", (k, p, t, need))
                f.require("owed_is_the_rest", short >= need - so_far)
                f.line_costs[line.stations[k].line].append(price * short)
                owed[k, p, t].append((need, short))
    if not any(place.is_pool for place in f.places):
        _add_service_by_batch(f, owed)
    return owed


def _add_service_by_batch(f: Frame, owed: Owed) -> None:
    """A batch serves a depot only as far as it gets there. This only tightens the relaxation."""
    delivered = grouped(lambda k, i, p, t: (k, p, i), f.delivered)
    for k, p in f.line.accounts:
        if not owed[k, p, f.end - 1]:
            continue
        need, short = owed[k, p, f.end - 1][-1]
        served = []
        for i in range(len(f.places)):
            if not delivered[k, p, i]:
                continue
            served.append(share := f.variable("served", (k, p, i), need))
            f.require("served_is_delivered", share <= total(delivered[k, p, i]))
            for arrives in (f.enters[k - 1, i][p], f.finished("inlet", k, i - 1, f.end)):
                if not is_constant(arrives):
                    f.require("serves_only_if_it_arrives", share <= need * arrives)
        f.require("served_or_owed", total(served) + short >= need)

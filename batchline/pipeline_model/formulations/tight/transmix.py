"""Transmix (rule 14), as far as it helps a schedule: it needs no tank.

That it serves no order and may not be drawn elsewhere is left out, which can only lower a bound.
"""

from __future__ import annotations

from collections import defaultdict

from batchline.pipeline_model.formulations.tight.frame import Flows, Frame
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.solver.milp import Term, total


def _most_mixed(problem: Problem) -> float:
    """A batch has two ends, each with half of an interface or what is left of an earlier one."""
    whole = max((row.volume for row in problem.interfaces), default=0.0)
    return whole + max((volume for _, volume in problem.history.mixed), default=0.0)


def stored(f: Frame) -> Flows:
    """Return what goes into tanks: the deliveries, less any part that is cut out."""
    line = f.line
    problem = f.line.problem
    if not problem.has_transmix:
        return f.delivered
    into_tanks = dict(f.delivered)
    cut_out = defaultdict[tuple[int, int], list[Term]](list)
    for (k, i, p, t), volume in f.delivered.items():
        if line.cuts_transmix(k):
            kept = f.variable("stored", (k, i, p, t)) if line.takes(k, p) else 0
            f.require("stored_is_delivered", kept <= volume, k=k, i=i, p=p, t=t)
            into_tanks[k, i, p, t] = kept
            cut_out[k, i].append(volume - kept)
    most = _most_mixed(problem)
    for (_, i), volumes in cut_out.items():
        if not f.is_pool(i):
            f.require("only_the_ends_are_mixed", total(volumes) <= most, i=i)
    return into_tanks

"""Batch sizes and the planner's own sequence (rules 6, 12 and 13)."""

from __future__ import annotations

from math import inf

from batchline.pipeline_model.formulations.tight.frame import Frame, Groups, grouped
from batchline.pipeline_model.solver.milp import Term, total


def add_min_batches(f: Frame) -> None:
    """A batch is followed only once enough of it has entered the segment where it was started.

    A pool may hold any number of batches, so it is free of this limit and of max_batch.
    """
    entered = grouped(lambda k, i, p, t: (k, i, p), f.injected, f.passed)
    for (k, i), followed in f.followed.items():
        for p, enters in f.enters[k, i].items():
            least = 0.0
            if opening := f.places[i].opening:
                least = f.line.opening.required_size(opening, k) - f.opening[k].get(i, 0.0)
            elif (k, i, p) in f.starts:
                least = f.line.problem.product[p].min_batch
            if least > 1e-9:
                is_held = f.starts.get((k, i, p), enters) + followed - 1
                f.require("min_batch", total(entered[k, i, p]) >= least * is_held, k=k, i=i, p=p)


def add_max_batches(f: Frame) -> None:
    """Add equation 15."""
    for (i, p), volumes in grouped(lambda k, i, p, t: (i, p), f.injected).items():
        most = f.line.problem.product[p].max_batch
        opening = f.places[i].opening
        if most < inf and not f.is_pool(i):
            left = most - (opening.injected if opening else 0)
            f.require("max_batch", total(volumes) <= max(0, left), i=i, p=p)


def add_fixed_batches(f: Frame) -> None:
    """The origin starts the listed batches in order, and no other before the last."""
    problem = f.line.problem
    at_origin = grouped(lambda k, i, p, t: (k, i), f.injected)
    if (top_up := problem.history.top_up) is not None:
        f.require("rest_of_a_fixed_batch", total(at_origin[0, f.last_opening]) <= top_up)
    if problem.fixed_batches and f.layout.routed:
        _add_list(f, at_origin)


def _add_list(f: Frame, at_origin: Groups) -> None:
    rows = f.line.problem.fixed_batches
    previous: Term = 1  # 1 if the fixed batch before this place was started
    is_finished: Term = 0  # the same for the last one
    for i in range(f.last_opening + 1, len(f.places)):
        started = total(f.enters[0, i].values())
        row = f.places[i].fixed
        if row is None:
            for enters in f.enters[0, i].values():
                f.require("list_comes_first", enters <= is_finished, i=i)
            continue
        f.require("list_in_order", started <= previous, i=i)
        previous = started
        is_finished = started if row + 1 == len(rows) else 0
        if (volume := rows[row].volume) is not None and f.enters[0, i]:
            f.require("fixed_volume_at_most", total(at_origin[0, i]) <= volume * started, i=i)
            f.require(
                "fixed_volume_in_full", total(at_origin[0, i]) >= volume * f.followed[0, i], i=i
            )

"""Batch sizes and the planner's own sequence (rules 6, 12 and 13)."""

from __future__ import annotations

from math import inf

from batchline.pipeline_model.formulations.tight.frame import Frame, grouped
from batchline.pipeline_model.solver.milp import Term, total


def add_batch_sizes(f: Frame) -> None:
    """A pool may hold any number of batches, so it is free of both limits."""
    problem = f.line.problem
    entered = grouped(lambda k, i, p, t: (k, i, p), f.injected, f.passed)
    for (k, i), followed in f.followed.items():
        place = f.places[i]
        for p, enters in f.enters[k, i].items():
            least = problem.product[p].min_batch
            if place.opening:
                least = f.line.opening.minimum(place.opening, k) - f.opening[k].get(i, 0.0)
            if least > 1e-9 and not f.is_pool(i):
                f.require("min_batch", total(entered[k, i, p]) >= least * (enters + followed - 1))

    for (i, p), volumes in grouped(lambda k, i, p, t: (i, p), f.injected).items():
        most, opening = problem.product[p].max_batch, f.places[i].opening
        if most < inf and not f.is_pool(i):  # equation 15
            f.require(
                "max_batch", total(volumes) <= max(0, most - (opening.injected if opening else 0))
            )


def add_fixed_batches(f: Frame) -> None:
    """The origin starts the listed batches in order, and no other before the last."""
    fixed_batches, top_up = f.line.problem.fixed_batches, f.line.problem.history.top_up
    at_origin = grouped(lambda k, i, p, t: (k, i), f.injected)
    if top_up is not None:
        f.require("rest_of_a_fixed_batch", total(at_origin[0, f.last_opening]) <= top_up)
    if not (fixed_batches and f.layout.routed):
        return
    previous: Term = 1  # 1 if the fixed batch before this place was started
    listed = 0
    for i in range(f.last_opening + 1, len(f.places)):
        started, row = total(f.enters[0, i].values()), f.places[i].fixed
        if row is None:
            for enters in f.enters[0, i].values():
                f.require(
                    "list_comes_first", enters <= (previous if listed == len(fixed_batches) else 0)
                )
            continue
        f.require("list_in_order", started <= previous)
        previous, listed = started, row + 1
        volume = fixed_batches[row].volume
        if volume is not None and f.enters[0, i]:
            pumped = total(at_origin[0, i])
            f.require("fixed_volume_at_most", pumped <= volume * started)
            f.require("fixed_volume_in_full", pumped >= volume * f.followed[0, i])

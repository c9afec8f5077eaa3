"""A timing as a draft, for annealing to go on from."""

from __future__ import annotations

import numpy as np

from batchline.pipeline_model.planning.pacing.clock import Timing
from batchline.pipeline_model.problem.accounts import Floats
from batchline.pipeline_model.problem.draft import DUST, Draft, Volumes


def _by_period(whole: Floats, totals: dict[int, Floats]) -> Floats:
    """By station, batch and period. A station's running total goes to its batches in turn."""
    found = np.zeros((whole.shape[1], len(whole), len(next(iter(totals.values()))) - 1))
    for number, total in totals.items():
        volumes = whole[:, number, None]
        found[number] = np.diff(np.clip(total - volumes.cumsum(axis=0) + volumes, 0.0, volumes))
    return found


def _keyed(volumes: Floats) -> Volumes:
    return {(k, i, t): float(volumes[k, i, t]) for k, i, t in np.argwhere(volumes > DUST).tolist()}


def to_draft(timing: Timing, cuts: tuple[int, ...]) -> Draft:
    """Without the batches that are never started."""
    course, progress = timing.course, timing.progress[list(cuts)]
    allocation, routes = course.allocation, course.allocation.routes
    pumped = {source: curve.at(progress) for source, curve in course.injected.items()}
    taken = {depot: curve.at(progress) for depot, curve in course.taken.items()}
    passing = {n: curve.at(progress) - pumped.get(n, 0.0) for n, curve in enumerate(course.flow)}
    injected = _by_period(allocation.injected, pumped)
    delivered, passed = (
        _by_period(allocation.delivered, taken),
        _by_period(allocation.passed, passing),
    )
    kept = [n for n, b in enumerate(routes.batches) if b.opening or injected[:, n].sum() > DUST]
    batches = tuple(routes.batches[n] for n in kept)
    into, out_of, onward = (_keyed(volumes[:, kept]) for volumes in (injected, delivered, passed))
    return Draft(routes.limits.line, batches, cuts, into, out_of, onward, timing.cost)

"""Rule 14: the product on both sides of an interface arrives mixed."""

from __future__ import annotations

from collections import defaultdict
from itertools import pairwise

import numpy as np

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.replay.motion import Motion, Take
from batchline.pipeline_model.replay.result import Totals


def _mixed_spans(motion: Motion, station: int) -> list[tuple[float, float, float]]:
    """Return where each interface that arrives at a station mixes, and where it is."""
    problem = motion.problem
    products = motion.pipe.products
    fronts = motion.pipe.queues[problem.network.inlet(station).number].fronts
    tails = [at for _, at in fronts[2:]] + [np.inf]
    carried = dict(problem.history.mixed).get(problem.stations[station].name, 0.0)
    spans = [(0.0, min([carried, *(at for _, at in fronts[1:2])]), 0.0)]
    for ((ahead, front), (behind, at)), tail in zip(pairwise(fronts), tails, strict=False):
        half = problem.interface(products[ahead], products[behind]).volume / 2
        spans.append((max(at - half, front, spans[-1][1]), min(at + half, tail), at))
    return spans


def _mixed_by(spans: list[tuple[float, float, float]], arrived: Floats) -> Floats:
    ends = np.array([span[:2] for span in spans])
    sizes = ends[:, 1] - ends[:, 0]
    totals = np.column_stack([np.cumsum(sizes) - sizes, np.cumsum(sizes)])
    return np.asarray(np.interp(arrived, ends.ravel(), totals.ravel()))


def _mixed_takes(motion: Motion, station: int) -> list[tuple[Take, float]]:
    """Return the takes that hold transmix, each with how much."""
    if not (takes := motion.takes[station]):
        return []
    spans = _mixed_spans(motion, station)
    before, after = np.array([(t.arrived_before, t.arrived_after) for t in takes]).T
    mixed = _mixed_by(spans, after) - _mixed_by(spans, before)
    shares = np.minimum(mixed / np.maximum(after - before, 1e-300), 1.0)
    return [(takes[n], float(takes[n].volume * shares[n])) for n in np.flatnonzero(shares > 0)]


def cut_transmix(motion: Motion) -> Totals:
    """Report transmix that is taken where it may not be, and return what is cut out."""
    problem = motion.problem
    cut: Totals = defaultdict(lambda: np.zeros(problem.slots + 1))
    for station in (segment.downstream for segment in problem.network.segments):
        may_cut = problem.network.is_end(station) or problem.stations[station].cuts_transmix
        for take, volume in _mixed_takes(motion, station):
            op = take.operation
            if op.action == "divert":
                motion.faults.add("transmix_diverted", take.hour, op.station, volume, op.batch)
            elif may_cut:
                product = problem.product_of(op.batch, op.product)
                cut[op.station, product][take.slot + 1] += volume
            else:
                motion.faults.add("transmix_delivered", take.hour, op.station, volume, op.batch)
    return {key: by_slot.cumsum() for key, by_slot in cut.items()}


def still_mixed(motion: Motion) -> dict[str, float]:
    """Return, by station, what has yet to arrive of an interface whose middle already has."""
    left = {}
    sliver = 0.001 * motion.problem.tolerance
    for segment in motion.network.segments if motion.problem.has_transmix else ():
        station = segment.downstream
        arrived = motion.arrived[station]
        for _, end, middle in _mixed_spans(motion, station):
            if middle <= arrived + sliver < end:
                left[motion.problem.stations[station].name] = end - arrived
    return left

"""Balances metered movements, which never agree exactly, so that the line stays full."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from batchline.pipeline_model.arrays import Floats, Ints
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import Operation

FITTINGS = 60


def _groups(problem: Problem, running: Sequence[Operation]) -> list[int]:
    """Return the source that feeds each movement: the nearest that is running upstream, or -1.

    A side stream goes with the source whose stream it joins.
    """
    index = problem.station_index
    pumps = {index[op.station] for op in running if op.action == "inject"}

    def feeding(station: int, is_pump: bool) -> int:
        upstream = [
            s.upstream
            for s in problem.network.path_to(station)
            if s.upstream in pumps and not s.is_diversion
        ]
        if is_pump and not (upstream and problem.stations[station].side_stream):
            return station
        return feeding(upstream[-1], True) if upstream else -1

    return [feeding(index[op.station], op.action == "inject") for op in running]


def _fitted(volumes: Floats, rows: Ints, sides: Ints, metered: Floats) -> Floats:
    """Scale each meter's parts to its reading and each moment to a balance, in turn.

    That is iterative proportional fitting. The two sides of one balance are numbered 2n and 2n + 1.
    """
    for _ in range(FITTINGS):
        volumes = volumes * (metered / np.bincount(rows, volumes, len(metered)).clip(1e-300))[rows]
        totals = np.bincount(sides, volumes, sides.max() + 2)
        volumes = volumes * np.sqrt(totals[sides ^ 1] / totals[sides].clip(1e-300))
    return volumes


def balanced(problem: Problem, metered: Sequence[Operation]) -> list[list[Operation]]:
    """Return each metered movement in parts, such that what goes in comes out at every instant.

    Diversions follow from what a branch's depots take, so none is needed.
    """
    moving = {n: op for n, op in enumerate(metered) if op.volume and op.action != "divert"}
    hours = sorted({hour for op in moving.values() for hour in (op.start_hour, op.end_hour)})
    parts: list[tuple[int, float, float]] = []
    sides: list[int] = []
    balances: dict[tuple[float, int], int] = {}
    for start, end in pairwise(hours):
        running = {n: op for n, op in moving.items() if op.start_hour <= start < op.end_hour}
        groups = _groups(problem, list(running.values()))
        for (number, op), group in zip(running.items(), groups, strict=True):
            parts.append((number, start, end))
            balance = balances.setdefault((start, group), len(balances))
            sides.append(2 * balance + (op.action == "inject"))
    found: list[list[Operation]] = [[] for _ in metered]
    if not parts:
        return found
    volumes = np.array([metered[number].rate * (end - start) for number, start, end in parts])
    rows = np.array([number for number, *_ in parts])
    fitted = _fitted(volumes, rows, np.array(sides), np.array([op.volume for op in metered]))
    for (number, start, end), volume in zip(parts, fitted.tolist(), strict=True):
        if volume > 0:
            op = metered[number]
            found[number].append(
                Operation(start, end, op.station, op.action, op.batch, op.product, volume)
            )
    return found

"""The cost of energy as the models and the planner see it. The replay works it out on its own."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

import numpy as np

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class PowerCurve:
    """One segment's kilowatts by flow, from no flow on, and the price of a kWh in each slot."""

    flows: Floats
    kilowatts: Floats
    prices: Floats

    @property
    def last_slope(self) -> float:
        """Return the slope at which the curve goes on past its last point."""
        return float(np.diff(self.kilowatts)[-1] / np.diff(self.flows)[-1])

    def at(self, flows: Floats) -> Floats:
        """Return the kilowatts at some flows."""
        beyond = np.maximum(flows - self.flows[-1], 0.0) * self.last_slope
        return np.asarray(np.interp(flows, self.flows, self.kilowatts) + beyond)

    def hull(self, least: float, most: float) -> tuple[Floats, Floats]:
        """Return the widths and the rising slopes of the convex hull from below.

        It is the least mean power for each mean flow, if the segment stands or keeps to a range.
        """
        ends = [least] if most == inf else [least, most]
        inside = self.flows[(self.flows > least) & (self.flows < most)]
        flows = np.unique([0.0, *ends, *inside])
        widths, slopes = convex_pieces(flows, self.at(flows))
        if most < inf:
            return widths, slopes
        is_below = slopes < self.last_slope
        return np.append(widths[is_below], inf), np.append(slopes[is_below], self.last_slope)


def convex_pieces(points: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Return the widths and the slopes of the greatest convex function under some values."""
    pieces: list[tuple[float, float]] = []
    for width, rise in zip(np.diff(points).tolist(), np.diff(values).tolist(), strict=True):
        while pieces and pieces[-1][1] * width >= rise * pieces[-1][0]:
            width += pieces[-1][0]
            rise += pieces.pop()[1]
        pieces.append((width, rise))
    widths, rises = np.array(pieces).reshape(-1, 2).T
    return widths, rises / widths


def power_curves(problem: Problem) -> dict[int, PowerCurve]:
    """Return the curve of each segment that has one."""
    points: dict[int, list[tuple[float, float]]] = {}
    for row in problem.power:
        segment = problem.network.outlet(problem.station_index[row.station], row.line)
        assert segment
        points.setdefault(segment.number, [(0.0, 0.0)]).append((row.flow, row.kilowatts))
    curves = {}
    for number, own in points.items():
        station = problem.stations[problem.network.segments[number].upstream].name
        prices = (problem.power_price or 0.0) * np.array(problem.tariff_at(station))
        flows, kilowatts = np.array(sorted(own)).T
        curves[number] = PowerCurve(flows, kilowatts, prices)
    return curves

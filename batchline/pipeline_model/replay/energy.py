"""The meters on the segments: what flows through each in every slot, and the energy for that."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass

from batchline.pipeline_model.problem import Problem, Segment


@dataclass
class Meter:
    """One segment's curve, and its readings by slot."""

    segment: Segment
    points: list[tuple[float, float]]  # flow and kilowatts
    prices: list[float]  # of a kWh
    volumes: list[float]
    kilowatt_hours: list[float]

    def add(self, slot: int, volume: float, hours: float) -> None:
        """Note that a volume has gone through at one rate."""
        rate = volume / hours
        above = min(bisect_left(self.points, (rate, 0.0), lo=1), len(self.points) - 1)
        low_flow, low_power = self.points[above - 1]
        high_flow, high_power = self.points[above]
        power = low_power + (high_power - low_power) * (rate - low_flow) / (high_flow - low_flow)
        self.volumes[slot] += volume
        self.kilowatt_hours[slot] += power * hours

    @property
    def cost(self) -> float:
        """Return the cost of all the energy."""
        return sum(
            used * price for used, price in zip(self.kilowatt_hours, self.prices, strict=True)
        )


def meters(problem: Problem) -> dict[int, Meter]:
    """Return a meter for each segment that has rows in `power`."""
    found: dict[int, Meter] = {}
    for row in sorted(problem.power, key=lambda row: row.flow):
        segment = problem.network.outlet(problem.station_index[row.station], row.line)
        assert segment
        if segment.number not in found:
            prices = [(problem.power_price or 0.0) * f for f in problem.tariff_at(row.station)]
            nothing = [0.0] * problem.slots
            found[segment.number] = Meter(segment, [(0.0, 0.0)], prices, nothing, list(nothing))
        found[segment.number].points.append((row.flow, row.kilowatts))
    return dict(sorted(found.items()))

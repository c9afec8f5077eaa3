"""The least energy that can move a period's volume through each segment."""

from __future__ import annotations

from math import inf

import numpy as np

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.formulations.tight.frame import Frame, grouped
from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.solver.milp import total

MOST_TANGENTS = 40


def price_with_energy(line: Line, source: int) -> float:
    """Return the part of a source's pumping cost that is counted here, with its energy.

    Apart, each of the two would pick its own best hours.
    """
    if source != 0 or 0 not in line.power:
        return 0.0
    return min((line.pumping_cost(*key) for key in line.supply if key[0] == 0), default=0.0)


def _pieces(f: Frame, k: int, t: int) -> tuple[Floats, Floats]:
    """Return the volume that each piece of the hull can move at each price, and its unit cost."""
    line = f.line
    curve = line.power[k]
    least = line.network.segments[k].min_flow if k else line.least_rate[0]
    widths, slopes = curve.hull(least, line.top_flow[k])
    stopped = line.stopped(k, "flow" if k else "inject")
    slots = sorted(set(range(f.cuts[t], f.cuts[t + 1])) - stopped)
    flat = price_with_energy(line, k) * line.tariff[0]
    prices, counts = np.unique([curve.prices[slots], flat[slots]], axis=1, return_counts=True)
    costs = (np.outer(prices[0], slopes) + prices[1][:, None]).ravel()
    order = np.argsort(costs)
    return np.outer(counts * line.slot_hours, widths).ravel()[order], costs[order]


def add_energy(f: Frame) -> None:
    """A volume costs no less than if it filled the cheapest pieces first.

        energy[k, t]  >=  C(v) + C'(v) (through[k, t] - v)    for some volumes v

    C is that least cost. It is convex, so each tangent holds for every schedule.
    """
    through = grouped(lambda k, i, p, t: (k, t), f.injected, f.passed)
    for k in f.line.power:
        for t in (t for t in f.periods if through[k, t]):
            volumes, unit_costs = _pieces(f, k, t)
            count = min(int((volumes.cumsum() < inf).sum()) + 1, len(volumes))
            starts = np.append(0.0, volumes[: count - 1].cumsum())
            costs = np.append(0.0, np.cumsum(volumes[: count - 1] * unit_costs[: count - 1]))
            volume = f.variable("through", (k, t))
            energy = f.variable("energy", (k, t))
            f.require("through_adds_up", volume == total(through[k, t]), k=k, t=t)
            for n in np.unique(np.linspace(0, count - 1, min(count, MOST_TANGENTS)).astype(int)):
                tangent = float(costs[n]) + float(unit_costs[n]) * (volume - float(starts[n]))
                f.require("energy_is_convex", energy >= tangent, k=k, t=t)
            f.costs.append(energy)

"""Limits on rates (rule 7) and on a slot's volumes (rule 9), as they bind a whole period."""

from __future__ import annotations

from itertools import chain, product
from math import inf
from typing import NamedTuple

from batchline.pipeline_model.formulations.tight.frame import (
    Flows,
    Frame,
    Groups,
    by_place,
    grouped,
)
from batchline.pipeline_model.formulations.tight.transport import most_of
from batchline.pipeline_model.solver.milp import Term, total


class _Way(NamedTuple):
    """One way out of a station, in one period."""

    top_rate: float
    volumes: dict[int, list[Term]]  # by place

    @property
    def everything(self) -> list[Term]:
        return list(chain.from_iterable(self.volumes.values()))


def add_derates(f: Frame) -> None:
    """An outage that only slows a rate, or stops one product, caps a period's volume (rule 10)."""
    line = f.line
    if not any(outage.limit or outage.product for outage in line.problem.outages):
        return
    for action, flows in (
        ("inject", (f.injected,)),
        ("deliver", (f.delivered,)),
        ("flow", (f.injected, f.passed)),
    ):
        groups = grouped(lambda k, i, p, t: (k, None, t), *flows)
        groups |= grouped(lambda k, i, p, t: (k, p, t), *flows)
        for (k, name, t), volumes in groups.items():
            if line.is_held_back(k, action, name):
                most = line.most_by(k, action, line.most_through[k - (action == "deliver")], name)
                f.require(
                    "derate", total(volumes) <= most[f.cuts[t + 1]] - most[f.cuts[t]], k=k, t=t
                )


def add_rate_limits(f: Frame) -> None:
    """A slow depot or a narrow segment needs each batch to pass it for long enough.

    Lowest rates in segments and at depots are left out, which can only lower a bound.
    """
    delivered = grouped(by_place, f.delivered)
    passed = grouped(by_place, f.passed)
    pumping = grouped(lambda k, i, p, t: (k, t), f.pump_slots)
    for t, k in product(f.periods, range(1, f.line.last + 1)):
        ways = _ways_out(f, k, t, delivered, passed)
        _add_outages(f, k, t, [way.everything for way in ways])
        if min(way.top_rate for way in ways) < f.line.top_flow[k - 1]:
            fed = (total(pumping[segment.number, t]) for segment in f.network.path_to(k))
            _add_passing_time(f, k, t, ways, total(fed))


def _ways_out(f: Frame, k: int, t: int, delivered: Groups, passed: Groups) -> list[_Way]:
    """Return the station's depot, and then each segment that leaves it."""
    places = f.reach("inlet", k, t)
    ways = [_Way(f.line.stations[k].max_delivery_rate, {i: delivered[k, i, t] for i in places})]
    for outlet in f.network.outlets(k):
        ways.append(_Way(outlet.max_flow, {i: passed[outlet.number, i, t] for i in places}))
    return ways


def _add_outages(f: Frame, k: int, t: int, ways: list[list[Term]]) -> None:
    most = f.line.most_through[k - 1]
    flowing = f.open_slots(k - 1, "flow", t)
    if flowing < f.slots_in(t):
        f.require("flow_outage", total(v for way in ways for v in way) <= most * flowing, k=k, t=t)
    drawing = f.open_slots(k, "deliver", t)
    if drawing < f.slots_in(t):
        most = min(most, f.line.stations[k].max_delivery_rate * f.line.slot_hours)
        f.require("delivery_outage", total(ways[0]) <= most * drawing, k=k, t=t)


def _passing_slots(f: Frame, key: tuple[int, int, int], ways: list[_Way]) -> Term:
    """Return how long one batch takes to pass a station, at its inlet's rate and at each way's."""
    k, i, _ = key
    inflow = f.line.top_flow[k - 1]
    hours = f.line.slot_hours
    if not (arriving := [volume for way in ways for volume in way.volumes[i]]):
        return 0
    slots = f.variable("passing_slots", key)
    if inflow < inf:
        f.require("inflow_takes_time", total(arriving) <= inflow * hours * slots, k=k, i=i)
    for rate, volumes in ways:
        if rate < inflow and volumes[i]:
            f.require("top_rate", total(volumes[i]) <= rate * hours * slots, k=k, i=i)
    return slots


def _add_passing_time(f: Frame, k: int, t: int, ways: list[_Way], fed: Term) -> None:
    passing = total(_passing_slots(f, (k, i, t), ways) for i in f.reach("inlet", k, t))
    flowing = f.open_slots(k - 1, "flow", t)
    f.require("passing_fits", passing <= flowing, k=k, t=t)
    f.require("passing_needs_a_pump", passing <= fed, k=k, t=t)


def _add_size(f: Frame, name: str, key: tuple[int, int, int], volumes: list[Term]) -> None:
    """What a station takes or passes on of a batch is nothing, or within its limits."""
    (k, i, t) = key
    station = f.line.stations[key[0]]
    is_delivery = name == "delivery"
    least = station.min_delivery if is_delivery else station.min_transfer
    limit = station.max_delivery if is_delivery else inf
    if least == 0 and limit == inf:
        return
    most = min(f.line.most_through[k - 1], limit) * f.slots_in(t)
    most = min(most, max(most_of(f, k - 1, i, p, t + 1) for p in f.enters[k - 1, i]))
    happens = f.binary(f"{name}_happens", key) if least > 0 else 1
    f.require(f"max_{name}", total(volumes) <= most * happens, k=k, i=i, t=t)
    if least > 0:
        f.require(f"min_{name}", total(volumes) >= least * happens, k=k, i=i, t=t)


def add_slot_limits(f: Frame) -> None:
    """Add equations 19, 26 and 27."""
    # What is diverted does not pass the junction.
    passed = {key: v for key, v in f.passed.items() if not f.network.segments[key[0]].is_diversion}
    for name, flows in (("delivery", f.delivered), ("transfer", passed)):
        for (k, i, t), volumes in grouped(by_place, flows).items():
            if not f.is_pool(i):
                _add_size(f, name, (k, i, t), volumes)
    _add_max_transfers(f, passed)


def _add_max_transfers(f: Frame, passed: Flows) -> None:
    for (k, t), volumes in grouped(lambda k, i, p, t: (k, t), passed).items():
        if (most := f.line.stations[k].max_transfer) < inf:
            f.require("max_transfer_in_all", total(volumes) <= most * f.slots_in(t), k=k, t=t)

"""Limits on rates (rule 7) and on a slot's volumes (rule 9), as they bind a whole period."""

from __future__ import annotations

from math import inf

from batchline.pipeline_model.milp import Term, total
from batchline.pipeline_model.tight.frame import Frame, grouped
from batchline.pipeline_model.tight.pumping import usable
from batchline.pipeline_model.tight.transport import most_of


def add_rate_limits(f: Frame) -> None:
    """A slow depot or a narrow segment needs each batch to pass it for long enough."""
    line, hours = f.line, f.line.slot_hours
    by_place = lambda k, i, p, t: (k, i, t)  # noqa: E731
    delivered, passed = grouped(by_place, f.delivered), grouped(by_place, f.passed)
    for t in f.periods:
        fed: list[Term] = []  # the pumping slots of all sources upstream
        for k in range(1, line.last + 1):
            places = f.reach("inlet", k, t)
            fed += [slots for (s, _, _, u), slots in f.pump_slots.items() if (s, u) == (k - 1, t)]
            station, inflow = line.stations[k], line.top_flow[k - 1]
            taken = total(v for i in places for v in delivered[k, i, t])
            sent_on = total(v for i in places for v in passed[k, i, t])
            flowing = f.open_slots(k - 1, "flow", t)
            if flowing < f.slots_in(t):
                f.require("flow_outage", taken + sent_on <= inflow * hours * flowing)
            drawing = f.open_slots(k, "deliver", t)
            if drawing < f.slots_in(t):
                most = min(inflow, station.max_delivery_rate) * hours
                f.require("delivery_outage", taken <= most * drawing)
            slow = station.delivers and station.max_delivery_rate < inflow
            narrow = k < line.last and station.max_flow < inflow
            if not (slow or narrow):
                continue
            passing = []
            for i in places:
                take, send = total(delivered[k, i, t]), total(passed[k, i, t])
                if not (delivered[k, i, t] or passed[k, i, t]):
                    continue
                passing.append(slots := f.variable("passing_slots", (k, i, t)))
                f.require("inflow_takes_time", take + send <= inflow * hours * slots)
                if slow:
                    f.require(
                        "max_delivery_rate", take <= station.max_delivery_rate * hours * slots
                    )
                if narrow:
                    f.require("max_flow", send <= station.max_flow * hours * slots)
            f.require("passing_fits", total(passing) <= usable(f, "rate", (k, t), flowing))
            f.require("passing_needs_a_pump", total(passing) <= total(fed))


def add_slot_limits(f: Frame) -> None:
    """Equations 19, 26 and 27."""
    line = f.line
    by_place = lambda k, i, p, t: (k, i, t)  # noqa: E731
    for name, flows in (("delivery", f.delivered), ("transfer", f.passed)):
        for (k, i, t), volumes in grouped(by_place, flows).items():
            station = line.stations[k]
            least = station.min_delivery if name == "delivery" else station.min_transfer
            limit = station.max_delivery if name == "delivery" else inf
            if f.is_pool(i) or (least == 0 and limit == inf):
                continue
            most = min(line.top_flow[k - 1] * line.slot_hours, limit) * f.slots_in(t)
            most = min(most, max(most_of(f, k - 1, i, p, t + 1) for p in f.enters[k - 1, i]))
            happens = f.binary(f"{name}_happens", (k, i, t)) if least > 0 else 1
            f.require(f"max_{name}", total(volumes) <= most * happens)
            if least > 0:
                f.require(f"min_{name}", total(volumes) >= least * happens)
    for (k, t), volumes in grouped(lambda k, i, p, t: (k, t), f.passed).items():
        if line.stations[k].max_transfer < inf:
            most = line.stations[k].max_transfer * f.slots_in(t)
            f.require("max_transfer_in_all", total(volumes) <= most)

"""Builds the dispatcher's tables of costs. `depots` and `pipes` are in the dispatcher's order."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import inf

import numpy as np

from batchline.pipeline_model.arrays import Floats, Ints
from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.indexed.penalties import Penalties
from batchline.pipeline_model.objective import workload
from batchline.pipeline_model.planning.compiled import Table, table
from batchline.pipeline_model.planning.dispatch.limits import (
    FLAT,
    HIGH_MARGIN,
    LOW_MARGIN,
    OWED,
    ControlRoom,
    Penalty,
    PowerPiece,
)
from batchline.pipeline_model.problem import Segment

IDLE_PRICE = 0.01  # of the cost ceiling, for each slot in which a line stands that may not
# A valve opens at so many times the rate that would just finish its share. It can then hold that
# rate even if the batch speeds up. With power curves it is less, as an even flow saves energy.
RATE_MARGIN = 1.2
RATE_MARGIN_WITH_POWER = 1.1


def cost_ceiling(line: Line) -> float:
    """Return more than any one schedule can cost beyond another."""
    problem = line.problem
    missing = sum(float(own.level @ own.price) for own in line.penalties())
    max_price = max((line.pumping_cost(*key) for key in line.supply), default=0.0)
    interfaces = max((row.cost for row in problem.interfaces), default=0.0)
    work = line.last * (problem.delivery_cost + problem.restart_cost + problem.rate_change_cost)
    pumping = sum(line.most_slot[k] * line.tariff[k].max() for k in line.sources) * max_price
    if line.surplus_levels:
        pumping += sum(line.most_slot.values()) * problem.surplus_price
    for segment, curve in line.power.items():
        max_flow = np.array([line.top_flow[segment]])
        pumping += curve.at(max_flow)[0] * curve.prices.max() * line.slot_hours
    return float(missing + line.slots * (pumping + interfaces + work) + 1.0)


def prices(line: Line) -> Floats:
    """Return the cost of pumping one unit, by source and product."""
    return np.array(
        [
            [line.pumping_cost(k, p) if (k, p) in line.supply else 0.0 for p in line.products]
            for k in line.sources
        ],
        float,
    )


def tariffs(line: Line) -> Floats:
    """Return each source's tariff by slot. It is infinite while the source cannot pump."""
    found = np.array([line.tariff[source] for source in line.sources], float)
    for index, source in enumerate(line.sources):
        found[index, list(line.stopped(source, "inject"))] = inf
    return found


def credits(line: Line, depots: Sequence[int]) -> Floats:
    """Return what the search credits for one unit delivered, by depot and product."""
    values = {(row.station, row.product): row.cost for row in line.problem.stock_values}
    names = (line.stations[depot].name for depot in depots)
    return np.array([[values.get((name, p), 0.0) for p in line.products] for name in names], float)


def surplus_levels(line: Line, depots: Sequence[int]) -> Floats:
    """Return the volume at which surplus begins, by depot and product."""
    levels = line.surplus_levels
    return np.array([[levels.get((k, p), inf) for p in line.products] for k in depots], float)


def power_pieces(line: Line, pipes: Sequence[Segment]) -> Table[PowerPiece]:
    """Return each segment's power curve as straight pieces. A segment without one uses none."""
    longest = max((len(curve.flows) for curve in line.power.values()), default=2)
    pieces = table(PowerPiece, len(pipes), longest - 1)
    fields = np.asarray(pieces)
    fields["max_flow"] = inf
    for index, pipe in enumerate(pipes):
        if curve := line.power.get(pipe.number):
            own = fields[index, : len(curve.flows) - 1]
            own["max_flow"][:-1] = curve.flows[1:-1]
            own["slope"] = np.diff(curve.kilowatts) / np.diff(curve.flows)
            own["intercept"] = curve.kilowatts[:-1] - own["slope"] * curve.flows[:-1]
    return pieces


def power_prices(line: Line, pipes: Sequence[Segment]) -> Floats:
    """Return the price of a kWh, by slot and segment."""
    curves = (line.power.get(pipe.number) for pipe in pipes)
    return np.column_stack([curve.prices if curve else np.zeros(line.slots) for curve in curves])


def control_room(line: Line) -> Table[ControlRoom]:
    """Return what the dispatcher needs to know of the control room's work."""
    problem = line.problem
    record = table(ControlRoom, 1)
    if not problem.aims:
        return record
    own = record[0]
    own.is_minded = True
    own.lot_size = problem.lot_size
    own.lot_tolerance = workload.LOT_TOLERANCE * problem.lot_size
    # Without tanks, a batch that is rounded misses its orders or leaves a surplus.
    own.rounds_batches = bool(problem.tanks)
    own.noticeable_change = workload.NOTICEABLE_CHANGE
    own.min_opening_hours = workload.MIN_OPENING_HOURS
    own.rate_margin = RATE_MARGIN_WITH_POWER if line.power else RATE_MARGIN
    own.horizon_slots = problem.horizon_slots
    own.max_pump_changes = workload.max_pump_changes(problem)
    own.pump_change = workload.ACTIONS.pump_changes
    own.excess_pump_change = workload.ACTIONS.excess_pump_changes
    own.valve_change = workload.ACTIONS.valve_changes
    own.dribble = workload.ACTIONS.dribbles
    own.odd_batch = workload.ACTIONS.odd_batches
    own.odd_parcel = workload.ACTIONS.odd_parcels
    return record


def _by_account(line: Line, depots: Sequence[int]) -> Iterator[tuple[int, str, int, Penalties]]:
    """Yield each account and product with a kind of penalty, and its penalties of that kind."""
    for (station, product), account in line.accounts.items():
        depot = depots.index(station)
        yield depot, product, OWED, account.true_penalties + account.aims.priority_penalties
        yield depot, product, FLAT, account.aims.flat_penalties
        yield depot, product, LOW_MARGIN, account.aims.low_margin_penalties
        yield depot, product, HIGH_MARGIN, account.aims.high_margin_penalties
    for (station, product), overflows in line.overflows.items():
        yield len(depots) + line.sources.index(station), product, OWED, overflows


def penalties(line: Line, depots: Sequence[int]) -> tuple[Table[Penalty], Ints]:
    """Return the penalties by slot, total and falling level, and where each slot's begin.

    The penalties of a high margin are on the total's negative, which counts as another total.
    """
    parts = [np.zeros((6, 0))]
    for account, name, kind, own in _by_account(line, depots):
        product = line.products.index(name)
        columns = np.broadcast_arrays(own.boundary, account, product, kind, own.level, own.price)
        parts.append(np.array(columns, float))
    rows = np.hstack(parts)
    rows = rows[:, rows[0] > 0]
    totals = np.vstack([rows[:3], rows[3] == HIGH_MARGIN])
    order = np.lexsort((-rows[4], *totals[::-1]))
    rows = rows[:, order]
    found = table(Penalty, rows.shape[1])
    fields = np.asarray(found)
    for name, column in zip(
        ("account", "product", "kind", "level", "price"), rows[1:], strict=True
    ):
        fields[name] = column
    group_ends = np.flatnonzero(np.diff(totals[:, order], append=-1).any(axis=0)) + 1
    fields["next_total"] = group_ends[np.searchsorted(group_ends, np.arange(len(found)), "right")]
    return found, np.searchsorted(rows[0], np.arange(1, line.slots + 2))

"""The linear program's rows on volumes: the sizes of batches and parcels, and supply and tanks.

Its main cost is here too: the distance of each lift and parcel from the one that was wanted.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from itertools import pairwise
from math import inf

import numpy as np

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.problem import Segment
from batchline.pipeline_model.repair.lineup import Lot, Valve
from batchline.pipeline_model.repair.movement import Movement, minus
from batchline.pipeline_model.repair.timeline import as_operations
from batchline.pipeline_model.replay import Replay, replay
from batchline.pipeline_model.replay.batch_rules import rows_taken
from batchline.pipeline_model.replay.batch_sizes import buffer_size, required_size
from batchline.pipeline_model.replay.stocks import Stock, open_stocks, supplied

# For each unit by which a lift or a parcel changes: unnoticed, and beyond that. In the solver's
# units, it costs about 1 to pump a unit.
PARCEL_PRICES = 1.0, 10.0
UNNOTICED = 0.019  # of its volume
Key = tuple[str, str]  # a station and a product


def add_distance(movement: Movement, wanted: Mapping[tuple[Valve, str], float]) -> None:
    """Price each lift and parcel by how far it is from what was wanted."""
    for valve, by_batch in movement.parcels.items():
        for batch, columns in by_batch.items():
            volume = wanted.get((valve, batch), 0.0)
            small = movement.change(PARCEL_PRICES[0], UNNOTICED * volume)
            movement.equate(columns, small + movement.change(PARCEL_PRICES[1]), volume)


def _entered(movement: Movement, segment: Segment) -> list[Lot]:
    """Return the lots that enter a segment within the horizon, as far as the schedule says."""
    room = segment.volume + movement.lineup.moved[segment.number, -1] - movement.problem.tolerance
    lots = movement.present(segment)
    fronts = np.cumsum([0.0, *(lot.size for lot in lots)])
    return [lot for lot, front in zip(lots, fronts, strict=False) if front < room]


def _add_sizes_in(movement: Movement, segment: Segment) -> None:
    """Add rule 6: each batch is large enough to be followed, and forbidden pairs have a buffer."""
    problem = movement.problem
    sizes = movement.sizes[segment.number]
    lots = _entered(movement, segment)

    def at_least(lot: Lot, size: float) -> None:
        column = sizes[lot.batch]
        movement.program.lower[column] = max(movement.program.lower[column], size)

    def as_buffer(lot: Lot) -> float:
        return buffer_size(problem, segment, lot.batch, lot.product)

    for index, (ahead, lot) in enumerate(pairwise(lots), 1):
        if lot.opening:
            continue
        started = ahead.is_started_here
        at_least(
            ahead,
            required_size(problem, segment, ahead.batch, ahead.product, is_started_here=started),
        )
        barred = [
            n for n in range(index) if problem.interface(lots[n].product, lot.product).forbidden
        ]
        if barred and (between := lots[barred[-1] + 1 : index]):
            largest = max(between, key=lambda own: own.size - as_buffer(own))
            at_least(largest, as_buffer(largest))


def _add_parcels(movement: Movement, segment: Segment) -> None:
    """Add rule 15. The batches that are arriving at the start and at the end are exempt."""
    problem = movement.problem
    depot = problem.stations[segment.downstream]
    if not depot.min_parcel or problem.network.is_end(segment.downstream):
        return
    first = movement.lineup.lots[segment.number][0].batch
    last = movement.lineup.arriving(segment, len(movement.steps) - 1).batch
    before = dict(problem.history.parcels).get(depot.name, inf)
    for batch, columns in movement.parcels[segment.downstream, "deliver", None].items():
        least = depot.min_parcel - (before if batch == first else 0.0)
        if batch != last and least > 0:
            movement.program.row(columns, lower=least)


def _add_lifts(movement: Movement) -> None:
    """Add rules 12, 13 and 17, which are on all that is pumped of a batch."""
    problem = movement.problem
    products = movement.lineup.products
    row = movement.program.row
    pumped: dict[str, list[int]] = defaultdict(list)
    for (_, action, _), by_batch in movement.parcels.items():
        for batch, columns in by_batch.items() if action == "inject" else ():
            pumped[batch] += columns
    earlier = {batch.name: batch.injected for batch in problem.linefill}
    for batch, columns in pumped.items():
        row(columns, upper=problem.product[products[batch]].max_batch - earlier.get(batch, 0.0))
    for own in problem.segregated:
        outlet = problem.network.outlets(problem.station_index[own.origin])[0]
        if own.name in [lot.batch for lot in _entered(movement, outlet)[:-1]]:
            row(pumped[own.name], lower=problem.supply_of(own.name))
    at_origin = movement.parcels[0, "inject", None]
    if problem.history.top_up is not None:
        row(at_origin.get(problem.linefill[0].name, ()), upper=problem.history.top_up)
    new = [batch for batch in at_origin if batch not in earlier]
    turns = rows_taken(problem, (products[batch] for batch in new))
    for batch, (index, takes_row) in zip(new, turns, strict=True):
        if takes_row and (listed := problem.listed_batch(index)) and listed.volume:
            row(at_origin[batch], lower=listed.volume * (batch != new[-1]), upper=listed.volume)


def _add_slot_sizes(movement: Movement) -> None:
    """Add the limits of rules 8 and 9 on what a station pumps, takes and lets pass in a slot."""
    problem = movement.problem
    in_slot: dict[tuple[int, int, str, str], list[int]] = defaultdict(list)
    for step, volumes in zip(movement.steps, movement.volumes, strict=True):
        for flow, column in volumes.items():
            batch = flow.batch if flow.action == "deliver" else ""
            in_slot[step.slot, flow.station, flow.action, batch].append(column)
    for (_, number, action, _), columns in in_slot.items():
        station = problem.stations[number]
        least, most = {
            "inject": (station.min_injection, station.max_injection),
            "deliver": (station.min_delivery, station.max_delivery),
        }.get(action, (0.0, inf))
        if least or most < inf:
            movement.program.row(columns, lower=least, upper=most)
    starts = np.searchsorted([step.slot for step in movement.steps], range(problem.slots + 1))
    for number, station in enumerate(problem.stations):
        if not (number and (onward := problem.network.onward(number))):
            continue
        moved = movement.moved[onward.number]
        for slot, (first, end) in enumerate(pairwise(starts)):
            pumped = in_slot.get((slot, number, "inject", ""), [])
            if station.max_transfer < inf:
                others = minus([moved[first], *pumped])
                movement.program.row([moved[end]], *others, upper=station.max_transfer)
            if station.min_transfer and not pumped:
                _add_min_transfer(movement, onward, first, end)


def _add_min_transfer(movement: Movement, segment: Segment, first: int, end: int) -> None:
    """Have none or enough of each batch enter a segment between two step boundaries.

    Positions here count what has entered since hour 0, so a batch's are its front and its back
    less the segment's volume. If next to nothing of it enters in the schedule, then nothing may.
    """
    least = movement.problem.stations[segment.upstream].min_transfer
    moved = movement.moved[segment.number]
    start, stop = movement.lineup.moved[segment.number, [first, end]]
    back = -segment.volume
    for lot in movement.lineup.lots[segment.number]:
        front, back = back, back + lot.size
        if (entered := min(back, stop) - max(front, start)) < -least / 2 or stop == start:
            continue
        own = movement.fronts[segment.number][lot.batch]
        begins = [own] if front > start else [moved[first]]
        ends = [own, movement.sizes[segment.number][lot.batch]] if back < stop else [moved[end]]
        offset = segment.volume * (int(back < stop) - int(front > start))
        if entered > least / 2:
            movement.program.row(ends, *minus(begins), lower=offset + least)
        else:
            movement.program.row(ends, *minus(begins), upper=offset)


class RunningTotal:
    """What a station has pumped or taken of a product, by slot boundary."""

    def __init__(self, movement: Movement, by_slot: Mapping[int, Mapping[int, float]]) -> None:
        """`by_slot` has each slot's columns, with the volumes that the schedule gives them."""
        self.slots = sorted(by_slot)  # in which it grows
        self.columns = [movement.zero]
        self.given = [0.0]
        for slot in range(movement.problem.slots):
            own = by_slot.get(slot, {})
            before = self.columns[-1]
            self.columns.append(movement.program.sum_of([before, *own]) if own else before)
            self.given.append(self.given[-1] + sum(own.values()))


def _running_totals(movement: Movement, action: str) -> dict[Key, RunningTotal]:
    """Return the totals of one action, by the station whose stock it is, and by product."""
    problem = movement.problem
    found: dict[Key, dict[int, dict[int, float]]] = defaultdict(lambda: defaultdict(dict))
    for step, volumes in zip(movement.steps, movement.volumes, strict=True):
        for flow, column in volumes.items():
            if flow.action == action:
                station = problem.stations[flow.station]
                key = station.tanks_at or station.name, movement.lineup.products[flow.batch]
                found[key][step.slot][column] = flow.rate * step.hours
    return {key: RunningTotal(movement, by_slot) for key, by_slot in found.items()}


def _add_stock(
    movement: Movement, stock: Stock, delivered: RunningTotal, drawn: RunningTotal, floor: Floats
) -> None:
    """Keep a tank within its room, and price what it is owed beyond a floor under its stock."""
    problem = movement.problem
    program = movement.program
    tank = stock.tank
    for slot in delivered.slots if tank and tank.max_volume < inf else ():
        assert tank
        transmix = delivered.given[slot + 1] - stock.delivered[slot + 1]
        room = max(tank.max_volume - tank.stock + stock.due[:, slot].min(), -drawn.given[slot])
        program.row(
            [delivered.columns[slot + 1]], (drawn.columns[slot], -1.0), upper=room + transmix
        )
    spare = stock.spare.min(axis=0)
    settled = (np.arange(problem.slots + 1) - (tank.settling if tank else 0)).clip(0)
    for slot in drawn.slots:  # rule 16
        given = delivered.given[settled[slot]] - drawn.given[slot]
        terms = minus([drawn.columns[slot + 1]])
        program.row([delivered.columns[settled[slot]]], *terms, lower=given - spare[slot])
    levels: dict[tuple[int, int], list[tuple[float, float]]] = defaultdict(list)
    for at in range(1, problem.slots + 1):
        level = delivered.given[settled[at]] - drawn.given[at] - spare[at] + floor[at]
        price = (
            stock.backorder_cost if at == problem.slots else stock.late_cost * problem.slot_hours
        )
        levels[delivered.columns[settled[at]], drawn.columns[at]].append((level, price))
    for (received, sent_on), own in levels.items():
        highest = max(level for level, _ in own)
        price = sum(price for level, price in own if level > highest - problem.tolerance)
        program.row([received, program.column(price)], (sent_on, -1.0), lower=highest)


def _add_stocks(movement: Movement, wanted: Replay) -> None:
    """Add rules 10, 11 and 16. No order is to be served worse than it was meant to be.

    Transmix is taken to stay what it is in the schedule that the program starts from.
    """
    problem = movement.problem
    given = replay(problem, as_operations(problem, movement.steps))
    delivered = _running_totals(movement, "deliver")
    pumped = _running_totals(movement, "inject")
    nothing = RunningTotal(movement, {})
    farms = {station.tanks_at for station in problem.stations if station.injects}
    had = supplied(problem)
    for key, total in pumped.items():
        for slot in total.slots if key[0] not in farms or not problem.takes(*key) else ():
            movement.program.upper[total.columns[slot + 1]] = had[key][slot] if key in had else 0.0
    for key, total in delivered.items():
        if not problem.takes(*key):
            transmix = total.given[-1] - given.delivered[key][-1]
            movement.program.upper[total.columns[-1]] = max(transmix, 0.0)
    scenarios = (problem.demand, *problem.scenarios)
    stocks = (open_stocks(problem, replayed, scenarios) for replayed in (given, wanted))
    for stock, meant in zip(*stocks, strict=True):
        key = stock.station, stock.product
        drawn = pumped.get(key, nothing) if stock.station in farms else nothing
        floor = meant.spare.min(axis=0).clip(max=0.0)
        _add_stock(movement, stock, delivered.get(key, nothing), drawn, floor)


def add_limits(movement: Movement, wanted: Replay) -> None:
    """Add all the rules on volumes. `wanted` is the replay of the schedule to keep close to."""
    for segment in movement.network.segments:
        _add_sizes_in(movement, segment)
        _add_parcels(movement, segment)
    _add_lifts(movement)
    _add_slot_sizes(movement)
    _add_stocks(movement, wanted)

"""A first guess at the traffic of the farms, before any tree has a plan.

A small linear program shares out the totals. Each is then spread evenly over the time it has.
"""

from __future__ import annotations

from collections import defaultdict
from math import ceil, inf

import numpy as np

from batchline.pipeline_model.arrays import Floats, Ints
from batchline.pipeline_model.indexed.accounts import Account
from batchline.pipeline_model.indexed.farms import Farm, Traffic
from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.indexed.system import System
from batchline.pipeline_model.problem import Segment
from batchline.pipeline_model.solver import highs
from batchline.pipeline_model.solver.deadline import Deadline
from batchline.pipeline_model.solver.sparse import Sparse

EASY_LOAD = 0.7  # of what a segment or a station can move
FULL_LOAD = 0.92
OVERLOAD_PRICE = 0.05  # of the backorder cost, for each unit of load between the two
LEAST_PRICE = 1e-4  # of the same, so that nothing is moved for no reason
Columns = dict[tuple[str, str], int]  # by station and product


def _slots_to_arrive(line: Line, depot: int, product: str) -> float:
    """Return about when a product can first reach a depot."""
    slots = 0.0
    for segment in reversed(line.network.path_to(depot)):
        speed = FULL_LOAD * line.most_through[segment.number] or 1e-9
        for batch, volume in line.opening.contents[segment.number].items():
            if batch.product == product:
                return slots
            slots += volume / speed
        if (segment.number, product) in line.supply:
            return slots + line.first_supply(segment.number, product)
    return inf


def first_arrival(system: System, farm: Farm, depots: tuple[str, ...]) -> int:
    """Return the first slot in which any of some depots is likely to get a farm's product."""
    slots = float(system.problem.slots)
    for depot in depots:
        line = system.relaxed[system.tree_of[depot]]
        number = line.problem.station_index[depot]
        slots = min(slots, _slots_to_arrive(line, number, farm.tank.product))
    return ceil(slots)


class _Program:
    """Each segment stays full, and passes on no more of a product than it had and got."""

    def __init__(self, system: System) -> None:
        self.program = Sparse()
        self.price = max(system.problem.backorder_cost, 1e-6)
        self.delivered: Columns = {}
        self.injected: Columns = {}
        for line in system.relaxed:
            self._add_tree(line)
        for farm in system.farms:
            product = farm.tank.product
            brought = [self.delivered[depot, product] for depot in farm.depots]
            drawn = [self.injected[source, product] for source in farm.sources]
            self._add_account(farm.account, brought, drawn, farm.ullage[-1])

    def _add_load(self, columns: list[int], capacity: float) -> None:
        overload = self.program.column(
            OVERLOAD_PRICE * self.price, 0.0, (FULL_LOAD - EASY_LOAD) * capacity
        )
        self.program.row(columns, (overload, -1.0), upper=EASY_LOAD * capacity)

    def _add_source(self, line: Line, number: int) -> list[int]:
        name = line.stations[number].name
        for product in line.products:
            supply = line.supply.get((number, product), [0.0])[-1]
            price = line.pumping_cost(number, product) + LEAST_PRICE * self.price
            self.injected[name, product] = self.program.column(price, 0.0, supply)
        columns = [self.injected[name, product] for product in line.products]
        self._add_load(columns, line.most_by(number, "inject", line.most_slot[number])[-1])
        return columns

    def _add_depot(self, line: Line, number: int) -> list[int]:
        station = line.stations[number]
        columns = []
        for product in line.products:
            columns.append(
                self.program.column(0.0, 0.0, inf if line.takes(number, product) else 0.0)
            )
            self.delivered[station.name, product] = columns[-1]
            if account := line.accounts.get((number, product)):
                self._add_account(account, columns[-1:], [], line.room[number, product][-1])
        in_a_slot = min(station.max_delivery_rate * line.slot_hours, line.most_through[number - 1])
        self._add_load(columns, line.most_by(number, "deliver", in_a_slot)[-1])
        return columns

    def _add_tree(self, line: Line) -> None:
        entering: dict[Segment, list[list[int]]] = defaultdict(list)  # each by product
        for source in line.sources:
            entering[line.network.segments[source]].append(self._add_source(line, source))
        for segment in line.network.segments:
            leaving = [self._add_depot(line, segment.downstream)]
            for outlet in line.network.outlets(segment.downstream):
                leaving.append([self.program.column() for _ in line.products])
                entering[outlet].append(leaving[-1])
            self._add_segment(line, segment, np.array(entering[segment]), np.array(leaving))

    def _add_segment(self, line: Line, segment: Segment, entering: Ints, leaving: Ints) -> None:
        contents = line.opening.contents[segment.number].items()
        for number, product in enumerate(line.products):
            held = sum(volume for batch, volume in contents if batch.product == product)
            self.program.row(
                leaving[:, number], *((c, -1.0) for c in entering[:, number]), upper=held
            )
        inflow = entering.ravel().tolist()
        self.program.row(leaving.ravel(), *((c, -1.0) for c in inflow), lower=0.0, upper=0.0)
        capacity = line.most_by(segment.number, "flow", line.most_through[segment.number])[-1]
        self._add_load(inflow, capacity)

    def _add_account(
        self, account: Account, brought: list[int], drawn: list[int], room: float
    ) -> None:
        program = self.program
        sent_on = [(column, -1.0) for column in drawn]
        need = account.uncovered[:, -1].mean()
        most_short = max(need, account.due[:, -1].mean())
        short = program.column(account.backorder_cost, 0.0, most_short)
        program.row([*brought, short], *sent_on, lower=need)
        program.row(brought, *sent_on, upper=max(room, 0.0))
        if account.end_need is not None:
            low = program.column(account.problem.end_stock_price)
            program.row([*brought, low], *sent_on, lower=account.end_need.mean())


def _steadily(volume: float, first: int, last: int, slots: int) -> Floats:
    return np.interp(np.arange(slots + 1), [first, max(last, first + 1)], [0.0, volume])


def guess_traffic(system: System) -> Traffic:
    """Return steady traffic that would serve all orders most cheaply, if no batch mattered."""
    allocation = _Program(system)
    values = highs.run(allocation.program.matrix(), Deadline()).values
    assert values is not None, "Standing still is always a solution."
    slots = system.problem.slots
    traffic = Traffic()
    for farm in system.farms:
        for depot in farm.depots:
            key = depot, farm.tank.product
            first = first_arrival(system, farm, (depot,))
            volume = values[allocation.delivered[key]]
            traffic.delivered[key] = _steadily(volume, first, farm.account.deadline, slots)
        for source in farm.sources:
            key = source, farm.tank.product
            traffic.injected[key] = _steadily(values[allocation.injected[key]], 0, slots, slots)
    return traffic

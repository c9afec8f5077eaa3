"""A system as its trees and the farms between them. Each tree is a problem of its own."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.indexed.accounts import FarmView, open_accounts
from batchline.pipeline_model.indexed.farms import Farm
from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.problem.problem import Problem
from batchline.pipeline_model.problem.rows import PumpingCost, Station, Tank

_BY_STATION = (
    "pumping_costs",
    "inventory",
    "later_orders",
    "liftings",
    "outages",
    "source_tanks",
    "tariffs",
    "power",
    "stock_values",
)


def _tree_stations(problem: Problem, numbers: range) -> Iterator[Station]:
    """Yield a tree's stations, with its own line as the main one."""
    first = problem.network.outlets(numbers[0])[0]
    for station in (problem.stations[number] for number in numbers):
        if not station.position:
            station = replace(station, min_flow=first.min_flow, max_flow=first.max_flow)
        line = None if station.line == first.line else station.line
        yield replace(station, line=line, tanks_at=None)


def _tree(problem: Problem, numbers: range) -> Problem:
    """Return one tree. Where it has a farm, it has only boundless tanks of the same products."""
    stations = tuple(_tree_stations(problem, numbers))
    names = {station.name for station in stations}
    plain = names - set(problem.farm_of)
    own = problem.stations[numbers[0]].line
    lines = {problem.stations[number].line for number in numbers}

    def at(rows: Iterable[Any], where: set[str]) -> tuple[Any, ...]:
        return tuple(row for row in rows if row.station in where)

    boundless = (
        Tank(depot.name, tank.product, 0.0, 0.0, inf)
        for depot in stations[1:]
        for tank in problem.tanks
        if depot.delivers and problem.farm_of.get(depot.name) == tank.station
    )
    tables: dict[str, Any] = {name: at(getattr(problem, name), names) for name in _BY_STATION}
    tables["pumping_costs"] += tuple(
        PumpingCost(source.name, product, 0.0)
        for source in stations
        for product in problem.product
        if source.injects and (source.name, product) not in problem.pumping_cost
    )
    return replace(
        problem,
        stations=stations,
        branches=tuple(branch for branch in problem.branches if branch.junction in names),
        linefill=tuple(
            replace(batch, line=None if batch.line == own else batch.line)
            for batch in problem.linefill
            if batch.line in lines
        ),
        demand=at(problem.demand, plain),
        scenarios=tuple(at(orders, plain) for orders in problem.scenarios),
        tanks=(*at(problem.tanks, plain), *boundless),
        fixed_batches=() if own else problem.fixed_batches,
        unfinished_list_cost=0.0 if own else problem.unfinished_list_cost,
        is_list_whole=problem.is_list_whole and not own,
        history=replace(problem.history, top_up=None, pumped=0.0) if own else problem.history,
        other_volume=problem.line_volume - sum(map(problem.network.length, lines)),
        **tables,
    )


def _farms(problem: Problem) -> Iterator[Farm]:
    accounts = open_accounts(problem, problem.scenarios or (problem.demand,))
    forecasts = open_accounts(problem, (problem.demand,)) if problem.scenarios else accounts
    for key, account in accounts.items():
        users = [s for s in problem.stations if problem.farm_of.get(s.name) == account.station]
        depots = tuple(s.name for s in users if s.delivers and s.position and account.tank)
        sources = tuple(s.name for s in users if s.injects and s.tanks_at and account.tank)
        if users:
            tank = account.tank or Tank(*key, 0.0, 0.0, 0.0)
            yield Farm(tank, account, forecasts[key], depots, sources)


class System:
    """Trees go by their number. A farm here is one product at one station."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.trees = [_tree(problem, numbers) for numbers in problem.network.trees]
        self.farms = list(_farms(problem))
        self.tree_of = {s.name: n for n, tree in enumerate(self.trees) for s in tree.stations}

    def depots_of(self, tree: int) -> list[tuple[str, Farm]]:
        """Return each of a tree's depots with each farm that it delivers into."""
        return [(s, farm) for farm in self.farms for s in farm.depots if self.tree_of[s] == tree]

    def sources_of(self, tree: int) -> list[tuple[str, Farm]]:
        """Return each of a tree's sources with each farm that it injects from."""
        return [(s, farm) for farm in self.farms for s in farm.sources if self.tree_of[s] == tree]

    @cached_property
    def upstream_first(self) -> list[int]:
        """Return the trees, each after those that feed it, as far as they form no ring."""
        order: list[int] = []
        seen: set[int] = set()

        def visit(tree: int) -> None:
            if tree not in seen:
                seen.add(tree)
                for _, farm in self.sources_of(tree):
                    for depot in farm.depots:
                        visit(self.tree_of[depot])
                order.append(tree)

        for tree in range(len(self.trees)):
            visit(tree)
        return order

    def ample(self, farm: Farm) -> Floats:
        """Return a supply that no source can exceed: in each slot, all of the product there is."""
        problem = self.problem
        product = farm.tank.product
        rows: tuple[Any, ...] = (*problem.inventory, *problem.linefill)
        volume = sum(row.volume for row in rows if row.product == product)
        volume += sum(other.tank.stock for other in self.farms if other.tank.product == product)
        return np.arange(problem.slots + 1.0) * volume

    @cached_property
    def relaxed(self) -> list[Line]:
        """Return each tree as if its farms had all that it asks, and room for all it brings."""
        lines = []
        for number, tree in enumerate(self.trees):
            supply = {
                (s, farm.tank.product): self.ample(farm) for s, farm in self.sources_of(number)
            }
            lines.append(Line(tree, relaxed=True, farms=FarmView(supply=supply)))
        return lines

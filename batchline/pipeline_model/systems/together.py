"""Dispatches all trees through each slot together, on what the farms then really hold.

No source gets more than has settled, and no depot more than fits. So whatever each tree was
planned on, the joint schedule is valid.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.indexed.farms import Farm, Traffic
from batchline.pipeline_model.indexed.system import System
from batchline.pipeline_model.planning.dispatch.dispatcher import Dispatcher
from batchline.pipeline_model.planning.dispatch.layout import LineLayout
from batchline.pipeline_model.planning.dispatch.scratch import Quotas
from batchline.pipeline_model.planning.forecast import Forecast
from batchline.pipeline_model.planning.instructions import Instructions
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import Operation, in_order, with_stand_ins


@dataclass(frozen=True, eq=False)
class TreePlan:
    """One tree's instructions, and the line that they were made for."""

    layout: LineLayout
    instructions: Instructions
    forecast: Forecast
    quotas: Quotas | None = None


@dataclass(frozen=True, eq=False)
class _Link:
    """A depot or a source at one farm."""

    farm: Farm
    limits: Floats  # by slot: the dispatcher's own limit on its running total
    account: tuple[int, int]  # where the dispatcher keeps that total
    totals: Floats  # by slot boundary


class TreeRun:
    """One tree on its way through the slots, with a dispatcher of its own."""

    def __init__(self, system: System, number: int, plan: TreePlan) -> None:
        self.plan = plan
        layout = plan.layout
        self.dispatcher = Dispatcher(layout, plan.quotas)
        self.dispatcher.limits = limits = layout.limits._replace(
            room=layout.limits.room.copy(), supply=layout.limits.supply.copy()
        )
        index = layout.problem.station_index
        self.traffic = Traffic()
        self.depots: list[_Link] = []
        self.sources: list[_Link] = []
        for name, farm in system.depots_of(number):
            depot = layout.depot_of[index[name]]
            product = layout.product_of[farm.tank.product]
            totals = self.traffic.delivered[name, farm.tank.product] = np.zeros(len(farm.spare))
            self.depots.append(
                _Link(farm, limits.room[:, depot, product], (depot, product), totals)
            )
        for name, farm in system.sources_of(number):
            source = layout.source_of[index[name]]
            product = layout.product_of[farm.tank.product]
            totals = self.traffic.injected[name, farm.tank.product] = np.zeros(len(farm.spare))
            account = len(layout.pipes) + source, product
            self.sources.append(_Link(farm, limits.supply[:, source, product], account, totals))

    def step(self, slot: int) -> None:
        """Run one slot, and note what has been moved at the farms."""
        self.dispatcher.step(self.plan.instructions, self.plan.forecast, slot)
        for link in (*self.depots, *self.sources):
            link.totals[slot + 1 :] = self.dispatcher.state.totals[link.account]

    def operations(self) -> tuple[Operation, ...]:
        """Return the schedule, once every slot has been run."""
        return self.dispatcher.operations(self.plan.instructions, self.plan.forecast)


def traffic_alone(system: System, number: int, plan: TreePlan) -> Traffic:
    """Return what a tree moves at the farms if they hold what it was planned on."""
    run = TreeRun(system, number, plan)
    for slot in range(system.problem.slots if run.depots or run.sources else 0):
        run.step(slot)
    return run.traffic


def _limit(links: list[_Link], slot: int, left: dict[Farm, float], is_planned: bool) -> None:
    """Share what is left at each farm equally among one tree's depots, or its sources."""
    sharing = Counter(link.farm for link in links)
    for link in links:
        most = link.totals[slot] + max(left[link.farm], 0.0) / sharing[link.farm]
        link.limits[slot] = min(most, link.limits[slot]) if is_planned else most


def run_together(
    system: System, plans: Sequence[TreePlan], *, is_planned: bool = True
) -> list[TreeRun]:
    """Return each tree's finished run. One that `is_planned` keeps to its own limits too."""
    runs = [TreeRun(system, number, plan) for number, plan in enumerate(plans)]
    brought = {farm: np.zeros(system.problem.slots + 1) for farm in system.farms}
    drawn = dict.fromkeys(system.farms, 0.0)
    for slot in range(system.problem.slots):
        ullage = {f: f.ullage[slot] + drawn[f] - brought[f][slot] for f in system.farms}
        spare = {
            f: f.spare[slot] + brought[f][max(slot - f.tank.settling, 0)] - drawn[f]
            for f in system.farms
        }
        for run in runs:
            _limit(run.depots, slot, ullage, is_planned)
            _limit(run.sources, slot, spare, is_planned)
            run.step(slot)
            for link in run.depots:
                volume = link.totals[slot + 1] - link.totals[slot]
                ullage[link.farm] -= volume
                brought[link.farm][slot + 1 :] += volume
            for link in run.sources:
                volume = link.totals[slot + 1] - link.totals[slot]
                spare[link.farm] -= volume
                drawn[link.farm] += volume
    return runs


def as_one(problem: Problem, schedules: Sequence[Sequence[Operation]]) -> tuple[Operation, ...]:
    """Return the trees' schedules as one, with stand-in names that no two of them share."""
    return in_order(
        op
        for number, operations in enumerate(schedules)
        for op in with_stand_ins(operations, problem.given_names, str(number))
    )


def by_tree(system: System, operations: Sequence[Operation]) -> list[tuple[Operation, ...]]:
    """Return each tree's part of a schedule."""
    return [
        tuple(op for op in operations if op.station in tree.station_index) for tree in system.trees
    ]


def traffic_of(problem: Problem, operations: Sequence[Operation]) -> Traffic:
    """Return about what a schedule moves at the farms. Transmix counts as delivered."""
    traffic = Traffic()
    hours = np.arange(problem.slots + 1) * problem.slot_hours
    for op in operations:
        if op.station in problem.farm_of and op.action != "divert":
            totals = traffic.injected if op.action == "inject" else traffic.delivered
            moved = np.interp(hours, [op.start_hour, op.end_hour], [0.0, op.volume])
            totals[op.station, op.product] = totals.get((op.station, op.product), 0.0) + moved
    return traffic

"""The search for a system: block coordinate descent, with one tree as the block.

A pass plans each tree in turn, the furthest downstream first. In a hopeful pass a tree may count
on a little more than its farms are to get, and what it then injects becomes orders for those that
feed it. If they cannot follow, the next pass has each tree fit in with what the others do.
"""

from __future__ import annotations

import time
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from random import Random

import numpy as np

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.indexed.accounts import worth_delivered
from batchline.pipeline_model.indexed.farms import Traffic
from batchline.pipeline_model.indexed.system import System
from batchline.pipeline_model.planning.annealing.annealer import Appraisal
from batchline.pipeline_model.planning.parameters import Parameters
from batchline.pipeline_model.planning.planner import Planner
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.solver.highs import Budget
from batchline.pipeline_model.systems.together import (
    TreePlan,
    as_one,
    by_tree,
    run_together,
    traffic_alone,
)
from batchline.pipeline_model.systems.views import Hope, Views

JOINING_WORK = 1e-4  # for each slot and segment: to run the trees together, and replay that
HANDING_IN = 2.0  # times the longest that has taken: a pass leaves so long, to be judged too
LEAST_PASS = 3.0  # times the same: no pass is begun with fewer seconds left
SAME_TRAFFIC = 0.05  # in a system that holds 100
SETBACK = 1.1  # times the best plan's running costs: a pass so dear shows that farms are tight
MISSES_MUCH = 0.1  # of a tree's other costs
STRICT_PASSES = 0.5  # of those for a tree that is still missing
FOR_THE_WORST = 5.0  # a tree gets so many times the share of the cost that it misses, as more work


@dataclass(frozen=True, eq=False)
class SystemPlan:
    """The trees' plans, and what comes of them when they are run together."""

    plans: tuple[TreePlan, ...]
    planned: Traffic  # what each tree would move if the others did too
    is_agreed: bool  # they do
    operations: tuple[Operation, ...]
    idle_slots: int  # where a line may not idle
    cost: float
    missed: float  # the part of that for orders and stocks
    value: float  # the cost, less what a steered search credits


class SystemPlanner:
    """Plans a system as `Planner` plans a line. It pauses often.

    Planners that work on one problem at once keep their best plans in the same `found`.
    """

    def __init__(
        self,
        problem: Problem,
        parameters: Parameters,
        budget: Budget,
        rng: Random,
        earlier: Sequence[Operation] = (),
        found: dict[SystemPlanner, SystemPlan] | None = None,
    ) -> None:
        self.system = System(problem)
        self.views = Views(self.system)
        self.parameters = replace(parameters, polishing=0.0)
        self.budget = budget
        self.rng = rng
        self.best: SystemPlan | None = None
        self._is_tight = True  # the trees have lately got in each other's way
        self._latest: dict[int, Appraisal] = {}  # by tree
        self._earlier = by_tree(self.system, earlier)
        self._found = {} if found is None else found
        self._joining_work = JOINING_WORK * problem.size
        self._joining_seconds = self._joining_work

    def schedule(self) -> tuple[Operation, ...]:
        """Return the best schedule, once a round has ended."""
        assert self.best
        return self.best.operations

    @cached_property
    def _efforts(self) -> list[float]:
        """Return the work of each tree's own shortest round."""
        lines = (
            self.views.line(number, self.views.guess) for number in range(len(self.system.trees))
        )
        planners = (Planner(line, self.parameters, self.budget, self.rng) for line in lines)
        return [planner.first_round_work() for planner in planners]

    def first_round_work(self) -> float:
        """Return the work of the shortest round that is of any use."""
        return sum(self._efforts)

    def round(self, work: float) -> Iterator[None]:
        """Run one round of so much work, or up to the time limit."""
        parameters = self.parameters
        passes = parameters.tight_passes if self._is_tight else 2
        passes = passes if self.system.farms else 1
        start = self.best
        costs = []
        for left in range(passes, 0, -1):
            # What the others have by now depends on the clock, as only the last round may.
            known = [*self._found.values()] if work == inf else []
            for plan in known:
                self._consider(plan)
            known += [self.best] if self.best else []
            hope = None
            if not start:
                hope = parameters.first_hope_hours
            elif left == passes or start.is_agreed:
                start = self.best
                hope = parameters.most_hope_hours * self.rng.random() ** 2 if left > 1 else None
            start = yield from self._pass(start, known, hope, work / passes, 1 / left)
            costs.append(start.cost)
            if self.budget.seconds_left < LEAST_PASS * self._joining_seconds:
                return
        assert self.best
        self._is_tight = max(costs[-2:]) > SETBACK * (self.best.cost - self.best.missed)

    def _shares(self) -> Floats:
        """Return each tree's share of a pass: by its size, and more if it misses much."""
        shares = np.array(self._efforts) / sum(self._efforts)
        whole = sum(latest.value() for latest in self._latest.values())
        for number, latest in self._latest.items() if whole else ():
            shares[number] += FOR_THE_WORST * latest.missed / whole
        return np.asarray(shares / shares.sum())

    def _hope(self, number: int, hours: float | None) -> Hope | None:
        """Return a tree's hope. One that misses much may lack a buffer for each of its branches."""
        if hours is None:
            return None
        latest = self._latest.get(number)
        if latest and latest.missed > MISSES_MUCH * latest.spent:
            return Hope(hours, self.rng.uniform(1.0, self.parameters.most_hope_batches))
        return Hope(hours)

    def _tuning(self, number: int) -> Parameters:
        """Return a tree's parameters for one pass.

        A tree that keeps missing mends its own orders best at a high weight. But it finds its way
        around a farm that falls short best at a low one. So it gets either, at random.
        """
        parameters = self.parameters
        latest = self._latest.get(number)
        if latest and latest.is_missing and self.rng.random() < STRICT_PASSES:
            weight = parameters.least_weight
            return replace(parameters, race_weight=weight, first_weight=weight)
        return parameters

    def _pass(
        self,
        start: SystemPlan | None,
        known: Sequence[SystemPlan],
        hope_hours: float | None,
        work: float,
        share: float,
    ) -> Generator[None, None, SystemPlan]:
        """Plan each tree in turn, with so much work and a share of the time that is left.

        A tree goes on from its part of the start, or of any known plan if that suits it better.
        """
        traffic = start.planned if start else self.views.guess
        plans = dict(enumerate(start.plans if start else ()))
        seconds = self.budget.seconds_left
        spared = 0.0
        if seconds < inf:
            spared = max((1 - share) * seconds, HANDING_IN * self._joining_seconds)
        shares = self._shares()
        share_left = 1.0
        for number in reversed(self.system.upstream_first):
            budget = self.budget.part(min(shares[number] / share_left, 1.0), spared)
            share_left -= shares[number]
            line = self.views.line(number, traffic, self._hope(number, hope_hours))
            planner = Planner(line, self._tuning(number), budget, self.rng, self._earlier[number])
            if before := plans.get(number):
                refreshed = planner.proposer.forecaster.refreshed(before.forecast)
                planner.resume(before.instructions, before.forecast)
                planner.resume(before.instructions, refreshed)
            for other in dict.fromkeys(plan.plans[number] for plan in known if plan is not start):
                planner.resume(other.instructions, other.forecast)
            yield from self.budget.counting(budget, planner.round(work * shares[number]))
            assert planner.best
            self._latest[number] = planner.best
            plans[number] = TreePlan(
                planner.layout, planner.best.instructions, planner.best.forecast
            )
            traffic |= traffic_alone(self.system, number, plans[number])
        joined = self._joined(tuple(plans[number] for number in sorted(plans)), traffic)
        yield
        return joined

    def _joined(self, plans: tuple[TreePlan, ...], planned: Traffic) -> SystemPlan:
        begun = time.monotonic()
        runs = run_together(self.system, plans)
        problem = self.system.problem
        operations = as_one(problem, [run.operations() for run in runs])
        replayed = replay(problem, operations)
        is_agreed = all(run.traffic.distance_to(planned) < SAME_TRAFFIC for run in runs)
        costs = replayed.costs
        idle_slots = len(replayed.violations)
        value = costs.total - worth_delivered(problem, problem.worths, replayed.delivered)
        plan = SystemPlan(
            plans, planned, is_agreed, operations, idle_slots, costs.total, costs.service, value
        )
        self.budget.work += self._joining_work
        self._joining_seconds = max(self._joining_seconds, time.monotonic() - begun)
        self._consider(plan)
        if plan is self.best:
            self._found[self] = plan
        return plan

    def _consider(self, plan: SystemPlan) -> None:
        best = self.best
        if not best or (plan.idle_slots, plan.value) < (best.idle_slots, best.value):
            self.best = plan

"""The search for a system: block coordinate descent, with one tree as the block.

A pass plans each tree in turn, the furthest downstream first. In a hopeful pass a tree may count
on a little more than its farms are to get, and what it then injects becomes orders for those that
feed it. If they cannot follow, the next pass has each tree fit in with what the others do.

Small hopes can hold a tree to a dear sequence. So a round opens with a long pass on ample supply,
for as long as the farms prove roomy enough for that.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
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
LEAST_PASSES = 2  # a hopeful one, and one to fit in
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
        self.parameters = replace(parameters, polishing=0.0, growth=parameters.system_growth)
        self.budget = budget
        self.rng = rng
        self.best: SystemPlan | None = None
        self._is_tight = True  # the trees have lately got in each other's way
        self._is_roomy = bool(self.system.farms and not earlier)  # no ample pass has been let down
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
        start = self.best
        passes = self.parameters.tight_passes if self._is_tight else LEAST_PASSES
        if self._is_roomy:
            share = self.parameters.ample_share
            ample = yield from self._pass(start, [], self._ample_hope, share * work, share)
            self._is_roomy = ample.is_agreed
            if start or ample.is_agreed:
                start = self.best
                work *= 1 - share
                passes = LEAST_PASSES
            else:
                self._latest.clear()  # it says nothing of trees that fit in
        yield from self._descend(start, work, passes if self.system.farms else 1)

    def _descend(self, start: SystemPlan | None, work: float, passes: int) -> Iterator[None]:
        """Run so many passes. The first is hopeful, as is each after one that was agreed."""
        parameters = self.parameters
        costs = []
        for left in range(passes, 0, -1):
            if self.best and self.budget.seconds_left < LEAST_PASS * self._joining_seconds:
                return
            # What the others have by now depends on the clock, as only the last round may.
            known = [*self._found.values()] if work == inf else []
            for plan in known:
                self._consider(plan)
            known += [self.best] if self.best else []
            hours = None
            if not start:
                hours = parameters.first_hope_hours
            elif left == passes or start.is_agreed:
                start = self.best
                hours = parameters.most_hope_hours * self.rng.random() ** 2 if left > 1 else None
            hope = partial(self._hope, hours)
            start = yield from self._pass(start, known, hope, work / passes, 1 / left)
            costs.append(start.cost)
        assert self.best
        self._is_tight = max(costs[-2:]) > SETBACK * (self.best.cost - self.best.missed)

    def _shares(self) -> Floats:
        """Return each tree's share of a pass: by its size, and more if it misses much."""
        shares = np.array(self._efforts) / sum(self._efforts)
        whole = sum(latest.value() for latest in self._latest.values())
        for number, latest in self._latest.items() if whole else ():
            shares[number] += FOR_THE_WORST * latest.missed / whole
        return np.asarray(shares / shares.sum())

    def _ample_hope(self, _: int) -> Hope:
        return Hope(self.system.problem.hours, self.parameters.most_hope_batches)

    def _hope(self, hours: float | None, number: int) -> Hope | None:
        """Return a tree's hope. One that misses much may lack a buffer for each of its branches."""
        if hours is None:
            return None
        latest = self._latest.get(number)
        if latest and latest.missed > MISSES_MUCH * latest.spent:
            return Hope(hours, self.rng.uniform(1.0, self.parameters.most_hope_batches))
        return Hope(hours)

    def _is_strict(self, number: int) -> bool:
        """Return whether what a tree misses is to weigh much from the start of a pass.

        That is how a tree that keeps missing best mends its own orders. But it best finds its way
        around a farm that falls short at a low weight. So where farms are tight, it gets either.
        """
        latest = self._latest.get(number)
        if not (latest and latest.is_missing):
            return False
        return self._is_roomy or self.rng.random() < STRICT_PASSES

    def _pass(
        self,
        start: SystemPlan | None,
        known: Sequence[SystemPlan],
        hope_of: Callable[[int], Hope | None],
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
            line = self.views.line(number, traffic, hope_of(number))
            planner = Planner(line, self.parameters, budget, self.rng, self._earlier[number])
            planner.is_hard_to_serve |= self._is_strict(number)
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

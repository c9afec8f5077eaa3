"""Improves the plan of a system, by block coordinate descent with one tree as the block.

A *pass* plans each tree in turn, the furthest downstream first, while the others' traffic at the
farms stays fixed. All trees are then dispatched together, on what the farms really hold.

If every tree had to fit in with the others, none could ever ask for more. So in some passes a tree
gets an *advance*: it may count on more than its farms are planned to get. What it then injects
becomes orders for the trees that feed it. If they can follow, the pass is *agreed*. If they cannot,
the next pass gives no advance, and each tree fits in with what the others do.

A small advance can hold a tree to an expensive sequence. So a chain opens with a long pass in which
the advance has no limit, for as long as such passes are agreed.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from random import Random

import numpy as np

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.indexed.farms import Traffic
from batchline.pipeline_model.indexed.system import System
from batchline.pipeline_model.objective.terms import objective
from batchline.pipeline_model.planning.annealing.annealer import Evaluation
from batchline.pipeline_model.planning.dispatch.costs import cost_ceiling
from batchline.pipeline_model.planning.effort import Effort
from batchline.pipeline_model.planning.parameters import Parameters
from batchline.pipeline_model.planning.planner import Chain, LinePlanner
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.systems.together import (
    TreePlan,
    as_one,
    by_tree,
    run_together,
    traffic_alone,
)
from batchline.pipeline_model.systems.views import Advance, Views

SAME_TRAFFIC = 0.05  # in a system that holds 100
MIN_PASSES = 2  # one with an advance, and one to fit in
SETBACK = 1.1  # the farms are tight if a pass costs so many times the best plan's running cost
LACKS_BUFFERS = 0.1  # a tree that misses this share of its running cost may count on more batches
STRICT_SHARE = 0.5  # where farms are tight, of the passes of a tree that misses much
MISSED_EFFORT = 5.0  # a tree's share of a pass rises by so many times its share of what is missed


@dataclass(frozen=True, eq=False)
class SystemPlan:
    """The trees' plans, and what comes of them when they are run together."""

    plans: tuple[TreePlan, ...]
    alone: tuple[Evaluation, ...]  # what each would come to if the farms held what it counts on
    traffic: Traffic  # and what each would then move at the farms
    is_agreed: bool
    operations: tuple[Operation, ...]
    running_cost: float
    cost: float
    value: float  # what the search minimises
    # What the chain that found it has learnt about the farms, for the next.
    tries_unlimited: bool = False
    is_tight: bool = True


class SystemPlanner:
    """What all chains on one system have in common. It never changes, so threads can share it."""

    def __init__(
        self, problem: Problem, parameters: Parameters, earlier: Sequence[Operation] = ()
    ) -> None:
        self.system = System(problem)
        self.views = Views(self.system)
        self.parameters = parameters
        self.earlier = by_tree(self.system, earlier)

    def improve(self, best: SystemPlan | None, effort: Effort, rng: Random) -> SystemPlan:
        """Return a plan that is no worse than the best so far."""
        parameters = self.parameters
        if not self.system.farms:
            return _better(best, self._pass(best, [None] * len(self.earlier), effort, rng))
        passes = parameters.tight_passes if not best or best.is_tight else MIN_PASSES
        tries_unlimited = best.tries_unlimited if best else not any(self.earlier)
        if tries_unlimited:
            unlimited = Advance(self.system.problem.hours, parameters.max_advance_batches)
            part = effort.part(parameters.unlimited_share)
            found = self._pass(best, [unlimited] * len(self.earlier), part, rng, is_roomy=True)
            tries_unlimited = found.is_agreed
            if best or found.is_agreed:  # or else it says nothing of trees that fit in
                best = _better(best, found)
                passes = MIN_PASSES

        last = best
        costs = []
        for passes_left in range(passes, 0, -1):
            if best and effort.is_spent:
                break
            hours = None
            if not last:
                hours = parameters.first_advance_hours
            elif passes_left == passes or last.is_agreed:
                last = best
                if passes_left > 1:  # no pass would be left to fit in with an advance
                    hours = parameters.max_advance_hours * rng.random() ** 2
            advances = [self._advance(last, tree, hours, rng) for tree in range(len(self.earlier))]
            part = effort.part_of_rest(1 / passes_left)
            last = self._pass(last, advances, part, rng, is_roomy=tries_unlimited)
            best = _better(best, last)
            costs.append(last.cost)
        assert best
        is_tight = max(costs[-2:], default=best.cost) > SETBACK * best.running_cost
        return replace(best, tries_unlimited=tries_unlimited, is_tight=is_tight)

    def _advance(
        self, start: SystemPlan | None, tree: int, hours: float | None, rng: Random
    ) -> Advance | None:
        """Return a tree's advance. One that misses much may lack a buffer for each branch."""
        if hours is None:
            return None
        if start and start.alone[tree].missed > LACKS_BUFFERS * start.alone[tree].running_cost:
            return Advance(hours, rng.uniform(1.0, self.parameters.max_advance_batches))
        return Advance(hours)

    def _shares(self, start: SystemPlan | None) -> Floats:
        """Return each tree's share of a pass: by its size, and more if it misses much."""
        sizes = np.array([tree.size for tree in self.system.trees], float)
        shares = sizes / sizes.sum()
        if start and (whole := sum(own.running_cost + own.missed for own in start.alone)):
            shares += MISSED_EFFORT * np.array([own.missed for own in start.alone]) / whole
        return np.asarray(shares / shares.sum())

    def _pass(
        self,
        start: SystemPlan | None,
        advances: Sequence[Advance | None],
        effort: Effort,
        rng: Random,
        *,
        is_roomy: bool = True,
    ) -> SystemPlan:
        """Plan each tree in turn, each from its part of the start.

        A tree that misses much mends its own orders best if they have a high weight from the start.
        But it finds its way around a farm that falls short best at a low weight. So unless the
        farms are roomy, it gets either.
        """
        traffic = start.traffic if start else self.views.guess
        shares = self._shares(start)
        share_left = 1.0
        plans: dict[int, TreePlan] = {}
        alone: dict[int, Evaluation] = {}
        for tree in reversed(self.system.upstream_first):
            line = self.views.line(tree, traffic, advances[tree])
            planner = LinePlanner(line, self.parameters, self.earlier[tree])
            known = []
            is_strict = False
            if start:
                before = start.alone[tree]
                forecasts = before.forecast, planner.forecaster.refreshed(before.forecast)
                known = [(before.instructions, forecast) for forecast in forecasts]
                is_strict = before.misses_much and (is_roomy or rng.random() < STRICT_SHARE)
            part = effort.part_of_rest(min(shares[tree] / share_left, 1.0))
            share_left -= shares[tree]
            alone[tree] = found = Chain(planner, rng, is_hard_to_serve=is_strict).run(known, part)
            plans[tree] = TreePlan(planner.layout, found.instructions, found.forecast)
            traffic |= traffic_alone(self.system, tree, plans[tree])
        trees = sorted(plans)
        return self._joined(
            [plans[tree] for tree in trees], [alone[tree] for tree in trees], traffic
        )

    def _joined(
        self, plans: Sequence[TreePlan], alone: Sequence[Evaluation], traffic: Traffic
    ) -> SystemPlan:
        runs = run_together(self.system, plans)
        problem = self.system.problem
        operations = as_one(problem, [run.operations() for run in runs])
        replayed = replay(problem, operations)
        costs = replayed.costs
        value = objective(problem, operations, replayed).total
        if replayed.violations:  # a line stands that may not
            value += len(replayed.violations) * sum(cost_ceiling(p.layout.line) for p in plans)
        return SystemPlan(
            tuple(plans),
            tuple(alone),
            traffic,
            is_agreed=all(run.traffic.distance_to(traffic) < SAME_TRAFFIC for run in runs),
            operations=operations,
            running_cost=costs.total - costs.service,
            cost=costs.total,
            value=value,
        )


def _better(best: SystemPlan | None, found: SystemPlan) -> SystemPlan:
    return best if best and best.value <= found.value else found

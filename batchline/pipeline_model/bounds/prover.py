"""Solves the models of one line in turn, each finer and slower than the one before.

1. The *pooled* model with one period gives a bound for any line.
2. On a small line, models with explicit batches follow, on grids down to single slots. Each covers
   only so many batches, so a pooled model bounds the schedules that have more. The lower of the two
   bounds holds for all. These models also find schedules, which gives a small case its optimum.
3. Where those are too large, the pooled model is solved again with cuts at due times.

Every solve has a limit on its nodes, so the results are the same on any machine. Only under a time
limit does a model that was cut off get more nodes.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import Any

from batchline.pipeline_model.bounds import lineup
from batchline.pipeline_model.bounds.drafts import schedules_for
from batchline.pipeline_model.formulations.tight.beyond import can_count
from batchline.pipeline_model.formulations.tight.layout import (
    SMALL_GRID,
    BatchLimit,
    Floor,
    Layout,
    open_layout,
    pooled_layout,
)
from batchline.pipeline_model.formulations.tight.model import TightModel
from batchline.pipeline_model.formulations.timing import as_top_ups
from batchline.pipeline_model.indexed.draft import Draft
from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.solver import highs
from batchline.pipeline_model.solver.deadline import Deadline

# Sizes up to which a model is worth starting, from what HiGHS closes in seconds.
SMALL_SEQUENCE = 900  # places x segments x products x periods
SMALL_POOLED = 100  # segments x products x periods
TINY = 100  # slots x segments x products
ONE_CUT_AT = 0.45  # of the horizon: a large pooled model is cut at the due time nearest to this
OTHER_SEQUENCES = 4  # are drafted, while no schedule is found that costs as little as a draft
MORE_NODES = 3  # times as many, each time that a model is solved again
ONE_MODEL = 0.15  # of the seconds left, at most: on a large line they serve the plans better
REACHED = 1 - 2e-7  # of the best plan's cost
CLOSED = {"mip_rel_gap": 1e-7, "mip_abs_gap": 0.0}
Cuts = tuple[int, ...]


@dataclass(frozen=True)
class Bound:
    """No valid schedule costs less, or with a `limit` none within it. Infinite if none exists."""

    value: float
    limit: BatchLimit | None = None


Finding = Bound | tuple[Operation, ...]  # the second is a valid schedule


def ceiling_for(problem: Problem, cost: float) -> float:
    """Return the most that a sound bound can be, given a schedule that the replay prices at `cost`.

    The replay forgives volumes within its tolerance, and the models do not.
    """
    return cost * (1 + 1e-4) + 3 * problem.tolerance * problem.dearest_unit


@dataclass(frozen=True)
class FirstPlan:
    """What the models need to know of the planner's first plan."""

    cost: float = inf
    misses_orders: bool = True  # within the horizon


@dataclass
class Workbench:
    """Where the models of a line or a system are solved, and their findings posted."""

    problem: Problem
    deadline: Deadline
    post: Callable[[Finding], None]
    first_plan: Callable[[], FirstPlan]  # which it may have to wait for
    best_cost: float = inf  # of the valid schedules that are known here
    seeks_optimum: bool = True

    @property
    def has_time_limit(self) -> bool:
        """Return whether the user has given the search a time to fill."""
        return self.deadline.moment < inf

    def take_first_plan(self) -> None:
        """Wait for the planner's first plan. From then on its cost prunes the models."""
        first = self.first_plan()
        self.best_cost = min(self.best_cost, first.cost)
        # The later models are slow, and are there to find and prove the very cheapest plan. With a
        # look-ahead that is not the plan that is wanted, unless it serves more of the orders.
        self.seeks_optimum = first.misses_orders or not self.problem.look_ahead_slots

    def offer(self, operations: tuple[Operation, ...]) -> None:
        """Post a schedule, if it is valid and cheaper than all that are known."""
        operations = as_top_ups(self.problem, operations)
        replayed = replay(self.problem, operations)
        if replayed.valid and replayed.costs.total < self.best_cost:
            self.best_cost = replayed.costs.total
            self.post(operations)

    def is_reached(self, cost: float) -> bool:
        """Return whether a schedule is known that costs no more than this."""
        return cost >= self.best_cost * REACHED

    def raise_bound(
        self, matrix: highs.Matrix, tuning: Mapping[str, Any], effort: int = 1
    ) -> highs.Result:
        """Solve a model that covers every schedule, and post its bound as that rises."""
        posted = 0.0
        is_rationed = self.problem.is_large and self.has_time_limit
        spared = (1 - ONE_MODEL) * self.deadline.seconds_left if is_rationed else 0.0

        def is_enough(value: float) -> bool:
            nonlocal posted
            if value > posted * (1 + 1e-4):
                posted = value
                self.post(Bound(value))
            return self.is_reached(value) or (posted > 0 and self.deadline.seconds_left < spared)

        # It must find the best plan's own cost within its reach. If it does not, it is wrong, and
        # its bound shows that.
        result = highs.run(
            matrix.costing_at_most(ceiling_for(self.problem, self.best_cost)),
            self.deadline,
            max_nodes=effort * highs.usual_nodes(matrix),
            is_enough=is_enough,
            options={**tuning, **CLOSED},
        )
        self.post(Bound(result.bound))
        return result


@dataclass(frozen=True, eq=False)
class _Solved:
    bound: float
    finished: bool
    draft: Draft | None  # if it is cheaper than the best plan


class Prover:
    """Tries to meet the best plan's cost from below."""

    def __init__(self, line: Line, bench: Workbench) -> None:
        self.line = line
        self.bench = bench
        self.whole = (0, line.slots)
        self.is_tiny = line.slots * line.last * len(line.products) <= TINY
        self.max_batches = line.slots * len(line.sources)  # a source starts at most one a slot
        # Over several periods, routes add little to a large line's bound and slow the branching.
        self.is_routed = not line.problem.is_large or bool(line.problem.fixed_batches)
        self._known_beyond: dict[BatchLimit, float] = {}

    def steps(self) -> Iterator[None]:
        """Solve the models in turn, and yield after each."""
        if not self.line.opening.is_in_order:
            return  # the models would take one batch for two
        yield from self._in_one_period()
        self.bench.take_first_plan()
        if self.bench.seeks_optimum and not (yield from self._by_sequence()):
            yield from self._by_periods()

    def _in_one_period(self) -> Iterator[None]:
        line = self.line
        if line.problem.is_large:  # a first bound in a moment, in case time runs out
            bare = replace(pooled_layout(line, self.whole), routed=False, walks=False)
            self._raise_bound(bare, highs.PROOF)
            yield
        self._raise_bound(self._pooled(self.whole, self.is_routed), highs.PROOF)
        yield
        if not self.is_routed and len(line.cuts(outages=False)) == 2:
            self._raise_bound(self._pooled(self.whole, True), highs.PROOF, MORE_NODES)
            yield

    def _by_periods(self) -> Iterator[None]:
        """Solve the pooled model with cuts at due times.

        With daily orders that adds little to the line-up's floor, so it is left out.
        """
        line = self.line
        cuts = line.cuts(outages=False)
        if len(cuts) == 2 or not line.has_few_dues:
            return
        if not self._pools_are_few(cuts):  # one cut then closes far more than all of them
            dues = {order.due for order in line.problem.demand} - set(self.whole)
            middle = ONE_CUT_AT * line.slots
            cut = min(sorted(dues) or cuts[1:-1], key=lambda due: abs(due - middle))
            cuts = [0, cut, line.slots]
        self._raise_bound(self._pooled(tuple(cuts), self.is_routed), highs.LONG_PROOF)
        yield

    def _raise_bound(self, layout: Layout, tuning: Mapping[str, Any], effort: int = 1) -> None:
        model = TightModel(self.line, layout, self.bench.deadline)
        self.bench.raise_bound(model.matrix, tuning, effort)

    def _pooled(self, cuts: Cuts, routed: bool) -> Layout:
        return replace(pooled_layout(self.line, cuts), routed=routed, floors=self._floors)

    @cached_property
    def _floors(self) -> tuple[Floor, ...]:
        return lineup.floors(self.line, self.bench.deadline)

    def _pools_are_few(self, cuts: Sequence[int]) -> bool:
        return (len(cuts) - 1) * self.line.last * len(self.line.products) <= SMALL_POOLED

    def _is_below(self, bound: float, other: float) -> bool:
        """Return whether a bound falls short of another, and of the best plan."""
        return bound < min(other, self.bench.best_cost) * REACHED

    def _roomier(self, limit: BatchLimit, behind: int, between: int) -> BatchLimit:
        """Return a limit with at least so much room, as far as that could be pumped."""
        has_mid_line_supply = any(source for source, _ in self.line.supply)
        return BatchLimit(
            min(max(limit.behind, behind), self.max_batches),
            min(max(limit.between, between), self.max_batches) if has_mid_line_supply else 0,
        )

    def _is_small(self, layout: Layout) -> bool:
        size = len(layout.places) * self.line.last * (len(layout.cuts) - 1)
        if layout.exact_contacts:
            return self.is_tiny or size <= SMALL_GRID
        return self.is_tiny or size * len(self.line.products) <= SMALL_SEQUENCE

    def _by_sequence(self) -> Generator[None, None, bool]:
        """Solve models with explicit batches. Return whether that leaves nothing to prove.

        The grids are by due times, then with outages and tariffs too, and then by slots.
        """
        line = self.line
        if line.plug_sources:  # a slot can hold any number of plugs, so no limit has room for all
            return False
        coarse = (tuple(line.cuts(outages=outages)) for outages in (False, True))
        grids = list(dict.fromkeys([*coarse, tuple(range(line.slots + 1))]))
        limit = self._roomier(BatchLimit(0, 0), len(line.products) + 1, 3 if self.is_tiny else 1)
        effort = 1
        last_drafted: tuple[Layout, BatchLimit] | None = None
        while grids:
            layout = open_layout(line, limit, grids[0], exact_contacts=len(grids) == 1)
            if not self._is_small(layout):
                if last_drafted:
                    yield from self._other_sequences(*last_drafted, effort)
                return False
            within, beyond = self._within_and_beyond(layout, limit, effort)
            yield
            if self.bench.is_reached(min(within.bound, beyond)):
                return True
            if within.draft:
                last_drafted = layout, limit
            if not within.finished:
                if not self.bench.has_time_limit:
                    return False
                effort *= MORE_NODES
            elif self._is_below(beyond, within.bound):
                more = max(2, limit.behind // 2)
                limit = self._roomier(limit, limit.behind + more, limit.between + 1)
            else:
                grids.pop(0)
        return True

    def _other_sequences(self, layout: Layout, limit: BatchLimit, effort: int) -> Iterator[None]:
        """Solve a model with other seeds, as an equally cheap sequence may fit whole slots."""
        for seed in range(1, OTHER_SEQUENCES + 1):
            if not self._within(layout, limit, effort, seed).draft:
                return
            yield

    def _within_and_beyond(
        self, layout: Layout, limit: BatchLimit, effort: int
    ) -> tuple[_Solved, float]:
        """Bound the schedules within a limit and those beyond it, and post the lower of the two."""
        is_complete = limit == self._roomier(limit, self.max_batches, self.max_batches)
        within = self._within(layout, None if is_complete else limit, effort)
        beyond = inf if is_complete else self._known_beyond.get(limit, 0.0)
        if self._is_below(beyond, within.bound):
            beyond = self._beyond(limit, within.bound, layout.cuts, effort)
            self._known_beyond[limit] = beyond
        self.bench.post(Bound(min(within.bound, beyond)))
        return within, beyond

    def _within(
        self, layout: Layout, limit: BatchLimit | None, effort: int, seed: int = 0
    ) -> _Solved:
        """Solve a model with explicit batches, and make a schedule of a cheaper solution."""
        bench = self.bench
        model = TightModel(self.line, layout, bench.deadline)
        if limit:
            result = self._solve_below(model, bench.best_cost, effort, seed)
            bench.post(Bound(result.bound, limit))
        else:
            result = bench.raise_bound(model.matrix, highs.PROOF, effort)
        draft = None
        if result.values is not None and not bench.is_reached(result.cost):
            draft = model.draft(result.values)
            for operations in schedules_for(draft, bench.deadline, bench.is_reached):
                bench.offer(operations)
        return _Solved(result.bound, result.finished or bench.is_reached(result.bound), draft)

    def _beyond(self, limit: BatchLimit, enough: float, cuts: Cuts, effort: int) -> float:
        """Return a bound on the schedules with more batches than a limit has room for."""
        bound = 0.0
        grids = dict.fromkeys([self.whole, *filter(self._pools_are_few, [cuts])])
        for grid in grids if can_count(self.line) else ():
            if self._is_below(bound, enough):
                layout = replace(self._pooled(grid, True), beyond=limit)
                model = TightModel(self.line, layout, self.bench.deadline)
                cutoff = min(enough, self.bench.best_cost)
                bound = max(bound, self._solve_below(model, cutoff, effort).bound)
        return bound

    def _solve_below(
        self, model: TightModel, cost: float, effort: int, seed: int = 0
    ) -> highs.Result:
        """Look only for solutions below a cost. If there are none, that cost is the bound."""
        cutoff = cost * REACHED
        result = highs.run(
            model.matrix.costing_at_most(cutoff),
            self.bench.deadline,
            max_nodes=effort * highs.usual_nodes(model.matrix),
            is_enough=lambda value: value >= cutoff,
            options={**highs.PROOF, **CLOSED, "random_seed": seed},
        )
        return replace(result, bound=min(result.bound, cutoff))

"""Lower bounds, from relaxations that get finer and dearer in turn."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count, repeat
from math import inf
from typing import Any

from batchline.pipeline_model.bounds import lineup, slot_counts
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
from batchline.pipeline_model.indexed.draft import Draft, SlotOrder
from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.solver import highs

# Sizes up to which a model is worth starting, from what HiGHS closes in seconds.
SMALL_SEQUENCE = 900  # places x segments x products x periods
SMALL_POOLED = 100  # segments x products x periods
TINY = 24  # slots x segments
TIME_TO_SPARE = 8.0  # times the work of a model that will add little, or else it is left out
OTHER_SEQUENCES = 4  # are drafted, where no finer grid is small enough to solve
ONE_MODEL = 0.15  # of the seconds left, at most: on a large line they serve the plans better
REACHED = 1 - 2e-7  # of the best plan's cost
CLOSED = {"mip_rel_gap": 1e-7, "mip_abs_gap": 0.0}
Cuts = tuple[int, ...]
Found = Draft | SlotOrder | tuple[Draft, ...]  # the last has one for each tree of a system


@dataclass(frozen=True)
class Bound:
    """No valid schedule costs less, or with a `limit` none within it. Infinite if none exists."""

    value: float
    limit: BatchLimit | None = None


@dataclass(frozen=True)
class Exhausted:
    """The exact model is solved, so more time would not narrow the gap."""


@dataclass(frozen=True, eq=False)
class _Solved:
    bound: float
    finished: bool
    draft: Draft | None  # if it is cheaper than the best plan


def ceiling_for(problem: Problem, cost: float) -> float:
    """Return the most that a sound bound can be, given a schedule that the replay prices at `cost`.

    The replay forgives volumes within its tolerance, and the models do not.
    """
    return cost * (1 + 1e-4) + 3 * problem.tolerance * problem.dearest_unit


def raise_bound(
    problem: Problem,
    matrix: highs.Matrix,
    budget: highs.Budget,
    post: Callable[[Bound], None],
    best: float,
    work: float,
    tuning: Mapping[str, Any],
) -> highs.Result:
    """Solve a model that covers every schedule, and post its bound as that rises."""
    posted = 0.0
    spared = (1 - ONE_MODEL) * budget.seconds_left if problem.is_large else 0.0

    def is_enough(value: float) -> bool:
        nonlocal posted
        if value > posted * (1 + 1e-4):
            posted = value
            post(Bound(value))
        return value >= best * REACHED or (posted > 0 and budget.seconds_left < spared)

    # It must find the best plan's own cost within its reach. If it does not, it is wrong, and its
    # bound shows that.
    matrix = matrix.costing_at_most(ceiling_for(problem, best))
    options = {**tuning, **CLOSED}
    result = highs.run(matrix, budget, work_limit=work, is_enough=is_enough, options=options)
    post(Bound(result.bound))
    return result


def _cheaper_draft(model: TightModel, result: highs.Result, best: float) -> Draft | None:
    if result.values is None or result.cost >= best * REACHED:
        return None
    return model.draft(result.values)


def _pause(rounds: int) -> Iterator[None]:
    """Let the planner have so many rounds."""
    return repeat(None, rounds)


class Prover:
    """Tries to meet the best plan's cost from below. `time` takes each cheaper draft."""

    def __init__(
        self,
        line: Line,
        budget: highs.Budget,
        post: Callable[[Bound | Exhausted], None],
        best_cost: Callable[[], float],
        time: Callable[[Found, float], None],
    ) -> None:
        self.line = line
        self.budget = budget
        self.post = post
        self.best_cost = best_cost
        self.time = time
        self.whole = (0, line.slots)
        self.tiny = line.slots * line.last <= TINY
        self.most_batches = line.slots * len(line.sources)  # a source starts at most one a slot
        self._known_beyond: dict[BatchLimit, float] = {}

    def steps(self) -> Iterator[None]:
        """Solve the models in turn. Pause between them, so that the planner gets its turns."""
        line = self.line
        if not line.opening.is_in_order:
            return  # the models would take one batch for two
        # Over several periods the routes add little to the bound, and take long to branch on.
        routed = not line.problem.is_large or bool(line.problem.fixed_batches)
        yield from self._in_one_period(routed)
        if slot_counts.applies(line):
            self._count_slots()
            yield
        if (yield from self._by_sequence()):
            yield from _pause(3)
            self.post(Exhausted())
            return
        yield from self._by_periods(routed)

    def _in_one_period(self, routed: bool) -> Iterator[None]:
        line = self.line
        if line.problem.is_large:
            bare = replace(pooled_layout(line, self.whole), routed=False, walks=False)
            self._solve(bare, 2.0, highs.PROOF)
        self._solve(self._pooled(self.whole, routed), 6.0, highs.PROOF)
        yield from _pause(2 if line.problem.is_large else 1)
        if not routed and len(line.cuts(outages=False)) == 2:
            self._solve(self._pooled(self.whole, True), 30.0, highs.PROOF)
            yield

    def _by_periods(self, routed: bool) -> Iterator[None]:
        """Solve the pooled model on finer grids, with ever more work for each."""
        grids = self._pooled_grids()
        # With daily orders these add little to the line-up's floor, so the planner goes first.
        wait = 0 if self.line.has_few_dues else 15
        for attempt in count():
            for cuts in list(grids):
                yield from _pause(wait)
                work = 9.0 * 3**attempt
                if wait and self.budget.seconds_left < TIME_TO_SPARE * work:
                    return
                if self._solve(self._pooled(cuts, routed), work, highs.LONG_PROOF).finished:
                    grids.remove(cuts)
                yield from _pause(1 + 8 * attempt)
            if not grids:
                return

    def _pooled(self, cuts: Cuts, routed: bool) -> Layout:
        return replace(pooled_layout(self.line, cuts), routed=routed, floors=self._floors)

    @cached_property
    def _floors(self) -> tuple[Floor, ...]:
        return lineup.floors(self.line, self.budget)

    def _pooled_grids(self) -> list[Cuts]:
        """Return the grids to try: every due time on a small line.

        On a large one, one or two cuts close far more.
        """
        line = self.line
        cuts = self.line.cuts(outages=False)
        if len(cuts) == 2:
            return []
        if self._pools_are_few(cuts):
            return [tuple(cuts)]
        dues = sorted({order.due for order in line.problem.demand} - set(self.whole)) or cuts[1:-1]
        half, quarter = (min(dues, key=lambda cut: abs(cut - line.slots / n)) for n in (2.2, 3.6))
        grids = [{half}, {quarter}, {quarter, half}]
        return list(dict.fromkeys((0, *sorted(grid), line.slots) for grid in grids))

    def _pools_are_few(self, cuts: Sequence[int]) -> bool:
        return (len(cuts) - 1) * self.line.last * len(self.line.products) <= SMALL_POOLED

    def _is_below(self, bound: float, other: float) -> bool:
        """Return whether a bound falls short of another, and of the best plan."""
        return bound < min(other, self.best_cost()) * REACHED

    def _roomier(self, limit: BatchLimit, behind: int, between: int) -> BatchLimit:
        """Return a limit with at least so much room, as far as that could be pumped."""
        mid_line = any(source for source, _ in self.line.supply)
        return BatchLimit(
            min(max(limit.behind, behind), self.most_batches),
            min(max(limit.between, between), self.most_batches) if mid_line else 0,
        )

    def _is_small(self, layout: Layout) -> bool:
        size = len(layout.places) * self.line.last * (len(layout.cuts) - 1)
        if layout.exact_contacts:
            return self.tiny or size <= SMALL_GRID
        return self.tiny or size * len(self.line.products) <= SMALL_SEQUENCE

    def _grids(self) -> list[Cuts]:
        """Return the grids by due times, then with outages and tariffs too, then by slots."""
        coarse = (tuple(self.line.cuts(outages=outages)) for outages in (False, True))
        return list(dict.fromkeys([*coarse, tuple(range(self.line.slots + 1))]))

    def _by_sequence(self) -> Generator[None, None, bool]:
        """Solve models with explicit batches. True once every slot and sequence is covered."""
        work = 8.0
        grids = self._grids()
        limit = self._roomier(BatchLimit(0, 0), len(self.line.products) + 1, 3 if self.tiny else 1)
        drafted: tuple[Layout, BatchLimit, float] | None = None
        while grids:
            layout = open_layout(self.line, limit, grids[0], exact_contacts=len(grids) == 1)
            if not self._is_small(layout):
                if drafted:
                    yield from self._redrafting(*drafted)
                return False
            within, beyond = self._within_and_beyond(layout, limit, work)
            if within.draft:
                drafted = layout, limit, work
            if not within.finished:
                work *= 3
            elif self._is_below(beyond, within.bound):
                more = max(2, limit.behind // 2)
                limit = self._roomier(limit, limit.behind + more, limit.between + 1)
            else:
                grids.pop(0)
            if not (self.tiny and within.finished):
                yield
        return True

    def _redrafting(self, layout: Layout, limit: BatchLimit, work: float) -> Iterator[None]:
        """Solve a model again for other sequences, as an equally cheap one may fit whole slots."""
        for seed in range(1, OTHER_SEQUENCES + 1):
            draft = self._solve(layout, work, {**highs.PROOF, "random_seed": seed}, limit).draft
            if not draft:
                return
            self.time(draft, 1.0)
            yield

    def _within_and_beyond(
        self, layout: Layout, limit: BatchLimit, work: float
    ) -> tuple[_Solved, float]:
        """The lower of the two bounds holds for every schedule."""
        is_complete = limit == self._roomier(limit, self.most_batches, self.most_batches)
        within = self._solve(layout, work, highs.PROOF, None if is_complete else limit)
        if within.draft:
            self.time(within.draft, 1.0 if layout.exact_contacts or not self.tiny else 0.2)
        beyond = inf if is_complete else self._known_beyond.get(limit, 0.0)
        if self._is_below(beyond, within.bound):
            beyond = self._known_beyond[limit] = self._beyond(
                limit, within.bound, layout.cuts, work
            )
        self.post(Bound(min(within.bound, beyond)))
        return within, beyond

    def _beyond(self, limit: BatchLimit, enough: float, cuts: Cuts, work: float) -> float:
        """Return a bound on the schedules with more batches than the limit has room for."""
        bound = 0.0
        grids = dict.fromkeys([self.whole, *filter(self._pools_are_few, [cuts])])
        for grid in grids if can_count(self.line) else ():
            if self._is_below(bound, enough):
                layout = replace(self._pooled(grid, True), beyond=limit)
                bound = max(bound, self._solve(layout, work, highs.PROOF, enough=enough).bound)
        return bound

    def _solve(
        self,
        layout: Layout,
        work: float,
        tuning: Mapping[str, Any],
        limit: BatchLimit | None = None,
        enough: float = inf,
    ) -> _Solved:
        """Post the model's bound, unless it covers only the schedules beyond a limit."""
        model = TightModel(self.line, layout, self.budget)
        best = self.best_cost()
        enough = min(enough, best) * REACHED
        if limit or layout.beyond:
            result = highs.run(
                model.matrix.costing_at_most(enough),
                self.budget,
                work_limit=work,
                is_enough=lambda value: value >= enough,
                options={**tuning, **CLOSED},
            )
            bound = min(result.bound, enough)
            if not layout.beyond:
                self.post(Bound(bound, limit))
        else:
            problem = self.line.problem
            result = raise_bound(problem, model.matrix, self.budget, self.post, best, work, tuning)
            bound = result.bound
        draft = None if layout.pooled else _cheaper_draft(model, result, best)
        return _Solved(bound, result.finished or bound >= enough, draft)

    def _count_slots(self) -> None:
        """The cheapest order of slots often is a real sequence."""
        line = self.line
        counted = slot_counts.least_cost(
            line, self.budget, ceiling_for(line.problem, self.best_cost())
        )
        if counted is None:
            return
        self.post(Bound(counted.cost))
        if counted.cost < self.best_cost() * REACHED:
            self.time(counted.products, 1.0)

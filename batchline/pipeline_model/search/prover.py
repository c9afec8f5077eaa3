"""Lower bounds, from relaxations that get finer and dearer in turn."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import count
from typing import Any

from batchline.pipeline_model import highs
from batchline.pipeline_model.draft import Draft
from batchline.pipeline_model.search.board import Bound, Exhausted, Post
from batchline.pipeline_model.search.planner import SMALL_GRID, Planner
from batchline.pipeline_model.tight.layout import BatchLimit, Layout, open_layout
from batchline.pipeline_model.tight.lineup import floors_by_depot
from batchline.pipeline_model.tight.model import TightModel

# Sizes up to which a model is worth starting, from what HiGHS closes in seconds.
SMALL_SEQUENCE = 900  # places x segments x products x periods
SMALL_POOLED = 100  # segments x products x periods
TINY = 24  # slots x segments
Cuts = tuple[int, ...]


class Prover:
    """Shares a lane with a planner, whose best cost it tries to meet from below."""

    def __init__(self, planner: Planner, post: Callable[[Post], None]) -> None:
        self.planner, self.post = planner, post
        self.line, self.budget = planner.line, planner.budget
        self.whole = (0, self.line.slots)
        self.tiny = self.line.slots * self.line.last <= TINY
        self.most_batches = self.line.slots * len(self.line.sources)

    def steps(self) -> Iterator[None]:
        """Pauses between models, so that the planner gets its turns."""
        line = self.line
        # Over several periods the routes add little to the bound, and take long to branch on.
        routed = not line.is_large or bool(line.problem.fixed_batches)
        self._solve(self._pooled(self.whole, routed), None, 15.0, highs.PROOF)
        yield from [None] * (1 if self.tiny else 2)
        if not routed and len(line.cuts(outages=False)) == 2:
            self._solve(self._pooled(self.whole, True), None, 30.0, highs.PROOF)
            yield
        if (yield from self._by_sequence()):
            yield from [None] * 2
            self.post(Exhausted())
            return
        grids = self._pooled_grids()
        for attempt in count():
            for cuts in list(grids):
                if self._solve(
                    self._pooled(cuts, routed), None, 9.0 * 3**attempt, highs.LONG_PROOF
                )[0]:
                    grids.remove(cuts)
                yield
            if not grids:
                return

    def _pooled(self, cuts: Cuts, routed: bool) -> Layout:
        layout = open_layout(self.line, BatchLimit(1, 1), cuts, pooled=True)
        return replace(layout, routed=routed, floor=self._floor)

    @cached_property
    def _floor(self) -> float:
        return max(floors_by_depot(self.line, self.budget))

    def _pooled_grids(self) -> list[Cuts]:
        """Every due time on a small line. On a large one, one or two cuts close far more."""
        line, cuts = self.line, self.line.cuts(outages=False)
        if len(cuts) == 2:
            return []
        if (len(cuts) - 1) * line.last * len(line.products) <= SMALL_POOLED:
            return [tuple(cuts)]
        dues = sorted({order.due for order in line.problem.demand} - set(self.whole)) or cuts[1:-1]
        half, quarter = (min(dues, key=lambda cut: abs(cut - line.slots / n)) for n in (2.2, 3.6))
        grids = [{half}, {quarter}, {quarter, half}]
        return list(dict.fromkeys((0, *sorted(grid), line.slots) for grid in grids))

    def _beyond(self, at_least: BatchLimit, draft: Draft | None, spare: int = 1) -> BatchLimit:
        """Room for the draft's batches and more, but for no more than could be pumped."""
        used = BatchLimit.of(draft) if draft else BatchLimit(0, 0)
        mid_line = any(k for k, _ in self.line.supply)
        return BatchLimit(
            min(max(used.behind + spare, at_least.behind), self.most_batches),
            min(max(used.between + 1, at_least.between), self.most_batches) if mid_line else 0,
        )

    def _by_sequence(self) -> Generator[None, None, bool]:
        """Solve models with explicit batches. True once the one with every slot is solved."""
        line, work, tiny = self.line, 8.0, self.tiny
        limit = BatchLimit(len(line.products) + 1, 3) if tiny else BatchLimit(0, 0)
        every_slot = tuple(range(line.slots + 1))
        coarse = (tuple(line.cuts(outages=outages)) for outages in (False, True))
        grids = list(dict.fromkeys([*coarse, every_slot]))
        while grids:
            best, exact = self.planner.best, grids[0] == every_slot
            limit = self._beyond(limit, best.draft if best else None, spare=2)
            layout = open_layout(line, limit, grids[0], exact_contacts=exact)
            size = len(layout.places) * line.last * (len(grids[0]) - 1)
            small = size <= SMALL_GRID if exact else size * len(line.products) <= SMALL_SEQUENCE
            if not (small or tiny):
                return False
            most = self.most_batches
            complete = limit.behind == most and limit.between in (0, most)
            finished, draft = self._solve(layout, None if complete else limit, work, highs.PROOF)
            if draft:
                self.planner.time(draft, 1.0 if exact or not tiny else 0.2)
            roomier = self._beyond(limit, draft)
            if not finished:
                work *= 3
            elif roomier == limit:
                grids.pop(0)
            limit = roomier
            if not (tiny and finished):
                yield
        return True

    def _solve(
        self, layout: Layout, assumed: BatchLimit | None, work: float, tuning: Mapping[str, Any]
    ) -> tuple[bool, Draft | None]:
        """Post the model's bound, and return whether it is solved and any cheaper draft."""
        model = TightModel(self.line, layout, self.budget)
        cutoff, posted = self.planner.cost * (1 - 2e-7), 0.0

        def on_bound(value: float) -> None:
            nonlocal posted
            # With a limit, wait for the end: a cheaper solution may show that it is too tight.
            if not assumed and min(value, cutoff) > posted * (1 + 1e-4):
                posted = min(value, cutoff)
                self.post(Bound(posted))

        options = {**tuning, "mip_rel_gap": 1e-7, "mip_abs_gap": 0.0}
        matrix = model.matrix.costing_at_most(cutoff)
        result = highs.run(matrix, self.budget, work_limit=work, on_bound=on_bound, options=options)
        draft = None
        if not layout.pooled and result.values is not None and result.cost < cutoff:
            draft = model.draft(result.values)
        if not (assumed and draft) or self._beyond(assumed, draft) == assumed:
            self.post(Bound(min(result.bound, cutoff), assumed))
        return result.finished, draft

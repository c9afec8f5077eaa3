"""Lower bounds, from relaxations that get finer and dearer in turn."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator

from batchline.pipeline_model import highs
from batchline.pipeline_model.draft import Draft
from batchline.pipeline_model.search.board import Bound, Exhausted, Post
from batchline.pipeline_model.search.planner import SMALL_GRID, Planner
from batchline.pipeline_model.tight.layout import BatchLimit, Layout, open_layout
from batchline.pipeline_model.tight.model import TightModel

SMALL_SEQUENCE = 700  # places x segments x products x periods up to which a proof may finish
LARGEST_POOLED = 600  # periods x segments x products


class Prover:
    """Shares a lane with a planner, whose best cost it tries to meet from below."""

    def __init__(self, planner: Planner, post: Callable[[Post], None]) -> None:
        self.planner, self.post = planner, post
        self.line, self.budget = planner.line, planner.budget
        self.whole = (0, self.line.slots)
        self.every_slot = tuple(range(self.line.slots + 1))
        self.grids = list(dict.fromkeys([self.whole, tuple(self.line.cuts(outages=True))]))

    def steps(self) -> Iterator[None]:
        """Pauses between models, so that the planner gets its turns."""
        self._solve(self._pooled(self.whole), None, 25.0)
        yield
        yield
        solved = yield from self._by_sequence()
        if solved:
            yield from [None] * 3
            self.post(Exhausted())
            return
        cuts = self.line.cuts(outages=False)
        most = LARGEST_POOLED // (self.line.last * len(self.line.products))
        if len(cuts) > 2 and most > 1:
            yield from [None] * 2
            stride = -(-(len(cuts) - 1) // most)
            self._solve(self._pooled((*cuts[:-1:stride], cuts[-1])), None, 6.0)

    def _pooled(self, cuts: tuple[int, ...]) -> Layout:
        return open_layout(self.line, BatchLimit(1, 1), cuts, pooled=True)

    def _beyond(self, at_least: BatchLimit, draft: Draft | None, spare: int = 1) -> BatchLimit:
        """Room for the draft's batches and more, but for no more than could be pumped."""
        line = self.line
        used = BatchLimit.of(draft) if draft else BatchLimit(0, 0)
        most = line.slots * len(line.sources)
        mid_line = any(k for k, _ in line.supply)
        return BatchLimit(
            min(max(used.behind + spare, at_least.behind), most),
            min(max(used.between + 1, at_least.between), most) if mid_line else 0,
        )

    def _by_sequence(self) -> Generator[None, None, bool]:
        """Solve models with explicit batches. True once the one with every slot is solved."""
        line, limit, work = self.line, BatchLimit(0, 0), 8.0
        tiny = line.slots * line.last <= 24
        if tiny:
            limit = BatchLimit(len(line.products) + 1, 3)
        grids = list(dict.fromkeys([*self.grids, self.every_slot]))
        while grids:
            best, exact = self.planner.best, grids[0] == self.every_slot
            limit = self._beyond(limit, best.draft if best else None, spare=2)
            layout = open_layout(line, limit, grids[0], exact_contacts=exact)
            size = len(layout.places) * line.last * (len(grids[0]) - 1)
            if size > SMALL_GRID if exact else size * len(line.products) > SMALL_SEQUENCE * 3:
                return False
            most = line.slots * len(line.sources)
            complete = limit.behind == most and limit.between in (0, most)
            finished, draft = self._solve(layout, None if complete else limit, work)
            roomier = limit
            if draft:
                self.planner.time(draft, work / 8)
                roomier = self._beyond(limit, draft)
            if not finished:
                if size * len(line.products) > SMALL_SEQUENCE and work > 8:
                    return False
                work *= 3
            elif roomier == limit:
                grids.pop(0)
            limit = roomier
            yield
        return True

    def _solve(
        self, layout: Layout, assumed: BatchLimit | None, work: float
    ) -> tuple[bool, Draft | None]:
        """Post the model's bound, and return whether it is solved and any cheaper draft."""
        model, cutoff = TightModel(self.line, layout, self.budget), self.planner.cost * (1 - 2e-7)
        posted = 0.0

        def on_bound(value: float) -> None:
            nonlocal posted
            # With a limit, wait for the end: a cheaper solution may show that it is too tight.
            if not assumed and min(value, cutoff) > posted * (1 + 1e-4):
                posted = min(value, cutoff)
                self.post(Bound(posted))

        options = {
            **highs.PROOF,
            "mip_rel_gap": 1e-7,
            "mip_abs_gap": 0.0,
            "objective_bound": cutoff,
        }
        result = highs.run(
            model.matrix, self.budget, work_limit=work, on_bound=on_bound, options=options
        )
        draft = None
        if not layout.pooled and result.values is not None and result.cost < cutoff:
            draft = model.draft(result.values)
        if not (assumed and draft) or self._beyond(assumed, draft) == assumed:
            self.post(Bound(min(result.bound, cutoff), assumed))
        return result.finished, draft

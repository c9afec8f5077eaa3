"""Runs the search in two lanes, and watches the clock, the gap and Ctrl-C."""

from __future__ import annotations

import logging
import threading
import time
from concurrent.futures import Future
from dataclasses import replace
from math import inf
from random import Random

from batchline.pipeline_model.highs import Budget, StoppedError
from batchline.pipeline_model.line import Line
from batchline.pipeline_model.operations import Operation
from batchline.pipeline_model.plan import NoPlanError, Outcome, Progress
from batchline.pipeline_model.replay import Costs, replay
from batchline.pipeline_model.request import Request, in_background
from batchline.pipeline_model.search.board import Board, Bound, Candidate, Post, Standing
from batchline.pipeline_model.search.conflicts import explain_infeasible
from batchline.pipeline_model.search.earlier import draft_of
from batchline.pipeline_model.search.planner import Planner
from batchline.pipeline_model.search.prover import Prover
from batchline.pipeline_model.tight.layout import BatchLimit
from batchline.pipeline_model.timing.steady import steadied
from batchline.pipeline_model.timing.timetable import Timetable

SECOND_LANE_AFTER = 1.5  # on the work clock; most small cases are proven before then
log = logging.getLogger(__name__)


class Search:
    def __init__(self, request: Request) -> None:
        self.request, self.problem, self.scale = request, request.problem, request.scale
        self.line = Line(self.scale.shrink(self.problem))
        self.board = Board(request.options.gap)
        self.served_seconds: float | None = None
        self.kept: Candidate | None = None
        self.start = None
        if request.earlier:
            self.start = draft_of(self.line, self.scale.shrink_operations(request.earlier))
        finishing = min(0.06 * request.options.time_limit, 5.0)
        self.called_off = threading.Event()
        # On a large line one lane starts on the bound at once, while the other makes plans.
        self.bound_first = self.line.is_large and request.options.threads > 1
        self.second_lane_after = 0.0 if self.bound_first else SECOND_LANE_AFTER
        self.budgets = [
            Budget(request.deadline - finishing, self.called_off, work)
            for work in (0.0, self.second_lane_after)[: request.options.threads]
        ]

    def run(self) -> Outcome:
        self._post_what_is_known()
        lanes: list[Future[None]] = []
        try:
            stopped = self._watch(lanes)
        except KeyboardInterrupt:
            stopped = "interrupted"
        finally:
            self.called_off.set()
        decided = stopped in ("gap", "exhausted")
        standing = self.board.settled if decided else self.board.snapshot()
        if not standing.best:
            raise self._no_plan(standing, stopped)
        best, bound = standing.best, standing.bound
        if stopped != "interrupted":
            best = self._steadied(best)
        limit = str(bound.limit) if bound.limit else None
        kept = best is self.kept
        return Outcome(
            best.operations, best.objective, bound.value, limit, stopped, self.served_seconds, kept
        )

    def _post_what_is_known(self) -> None:
        """Idling is a plan wherever it is allowed, and so may be the rest of yesterday's."""
        self.board.post(0, -1.0, Bound(self.problem.inherited_cost))
        for operations in dict.fromkeys([self.request.earlier, ()]):
            replayed = replay(self.problem, operations)
            if replayed.valid:
                room = BatchLimit.of(self.start) if operations and self.start else BatchLimit(0, 0)
                candidate = self._candidate(operations, replayed.costs, replayed.costs.total, room)
                self.kept = candidate if operations else self.kept
                self._post(0, -1.0, candidate)

    def _watch(self, lanes: list[Future[None]]) -> str:
        first = self.budgets[0]
        lanes.append(in_background(lambda: self._run_lane(0)))
        while first.seconds_left > 0:
            if self.board.is_decided(budget.work for budget in self.budgets):
                settled = self.board.settled
                return "gap" if settled.is_within(self.board.gap) else "exhausted"
            if len(lanes) < len(self.budgets) and first.work >= self.second_lane_after:
                lanes.append(in_background(lambda: self._run_lane(1)))
            for lane in lanes:
                if lane.done():
                    lane.result()
            latest = self.board.snapshot()
            cost, gap = (latest.best.costs.total, latest.gap) if latest.best else (None, None)
            self.request.report(Progress(self.request.elapsed, cost, gap))
            time.sleep(0.02)
        return "time_limit"

    def _post(self, lane: int, clock: float, post: Post) -> None:
        served = isinstance(post, Candidate) and post.costs.backorder_volume == 0
        if served and self.served_seconds is None:
            self.served_seconds = self.request.elapsed
        self.board.post(lane, clock, post)

    def _run_lane(self, lane: int) -> None:
        budget = self.budgets[lane]

        def post(found: Post) -> None:
            if isinstance(found, Bound):
                found = replace(found, value=found.value * self.scale.money)
            self._post(lane, budget.work, found)

        def accept(timetable: Timetable) -> bool:
            candidate = self._replayed(timetable)
            if candidate:
                post(candidate)
            return bool(candidate)

        rng = Random(2 * self.request.options.seed + lane)
        planner = Planner(self.line, budget, rng, accept, self.start)
        proofs = Prover(planner, post).steps() if lane == 0 else iter(())
        try:
            if self.bound_first:
                next(proofs, None)
            while True:
                planner.run_round()
                next(proofs, None)
        except StoppedError:
            pass

    def _replayed(self, timetable: Timetable) -> Candidate | None:
        operations = self.scale.restore_operations(timetable.operations(self.request.namer()))
        replayed = replay(self.problem, operations)
        if not replayed.valid:
            log.debug("The replay refused a timetable: %s", replayed.violations[0])
            return None
        objective = timetable.cost * self.scale.money
        room = BatchLimit.of(timetable.draft)
        return replace(
            self._candidate(operations, replayed.costs, objective, room), timetable=timetable
        )

    def _candidate(
        self, operations: tuple[Operation, ...], costs: Costs, objective: float, room: BatchLimit
    ) -> Candidate:
        forecast = costs
        if self.problem.scenarios:
            forecast = replay(replace(self.problem, scenarios=()), operations).costs
        owing = forecast.backorder_volume > 0 or forecast.lateness > 0
        return Candidate(operations, costs, owing, objective, room)

    def _steadied(self, best: Candidate) -> Candidate:
        if not best.timetable:
            return best
        budget, rng = Budget(self.request.deadline - 0.2), Random(self.request.options.seed)
        try:
            calmer = self._replayed(steadied(best.timetable, budget, rng))
        except KeyboardInterrupt:
            return best
        return calmer if calmer and calmer.costs.total <= best.costs.total * (1 + 1e-8) else best

    def _no_plan(self, standing: Standing, stopped: str) -> NoPlanError:
        if standing.bound.value == inf:
            budget = Budget(self.request.deadline)
            return explain_infeasible(self.line.problem, standing.bound.limit, budget)
        why = {"interrupted": "before the interruption", "time_limit": "within the time limit"}
        return NoPlanError(
            f"No valid plan was found {why.get(stopped, 'by the search')}, though one may exist. "
            "With allow_idle = false some source must pump in every slot: allow idling, or give "
            "the search more time.",
            ("allow_idle = false",),
        )


def search(request: Request) -> Outcome:
    return Search(request).run()

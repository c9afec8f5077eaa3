"""Runs the search in two threads, and watches the clock, the gap and Ctrl-C."""

from __future__ import annotations

import threading
import time
import warnings
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from math import inf
from random import Random
from traceback import format_exception

from batchline.pipeline_model.bounds.prover import Bound
from batchline.pipeline_model.explain.conflicts import explain_infeasible
from batchline.pipeline_model.outcome import (
    NoPlanError,
    Outcome,
    Progress,
    SearchFailedWarning,
    UnsoundBoundWarning,
)
from batchline.pipeline_model.planning.timing.steady import steadied
from batchline.pipeline_model.planning.timing.timetable import Timetable
from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.search.blackboard import Blackboard, Post, Standing
from batchline.pipeline_model.search.judge import Candidate, Judge
from batchline.pipeline_model.search.naming import named
from batchline.pipeline_model.search.request import Request
from batchline.pipeline_model.search.starts import Earlier, Start
from batchline.pipeline_model.search.thread import Assignment, run_thread
from batchline.pipeline_model.solver.background import in_background, taking_short_turns
from batchline.pipeline_model.solver.highs import Budget

SECOND_THREAD_AFTER = 2.5  # on the work clock; most small cases are proven before then
REPLAY_SECONDS = 3e-4  # for each slot and station: kept back for the last replay


class Search:
    """One search, from a request to its outcome."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.problem = request.problem
        options = request.options
        self.earlier = Earlier(request)
        self.judge = Judge(request, self.earlier)
        self.blackboard = Blackboard(self.problem, options.gap)
        self.served_seconds: float | None = None
        self.kept: Candidate | None = None
        self.last_replay = min(REPLAY_SECONDS * self.problem.size, 0.2 * options.time_limit)
        finishing = self.last_replay + min(0.05 * options.time_limit, 2.0)
        self.called_off = threading.Event()
        first_clocks = 0.0, 0.0 if self.problem.is_large else SECOND_THREAD_AFTER
        self.budgets = [
            Budget(request.deadline - finishing, self.called_off, work)
            for work in first_clocks[: options.threads]
        ]
        self.failures: list[Exception] = []

    def run(self) -> Outcome:
        """Search, and raise NoPlanError if there is no valid plan or none was found."""
        self._post_what_is_known()
        try:
            with taking_short_turns():
                try:
                    stopped = self._watch()
                finally:
                    self.called_off.set()
        except KeyboardInterrupt:
            stopped = "interrupted"
        is_settled = stopped in ("gap", "exhausted")
        standing = self.blackboard.settled if is_settled else self.blackboard.snapshot()
        if not standing.best and self.failures:
            raise self.failures[0]
        if not standing.best:
            raise self._no_plan(standing, stopped)
        best = standing.best if stopped == "interrupted" else self._steadied(standing.best)
        return Outcome(
            named(self.request, best.operations),
            best.objective,
            standing.bound,
            stopped,
            standing.limited_bound,
            self.served_seconds,
            kept=best is self.kept,
            frozen_hours=self.earlier.frozen_slots * self.problem.slot_hours,
            warnings=(
                *self.earlier.warnings,
                *_dropped_bounds(standing),
                *map(_failure, self.failures),
            ),
        )

    def _post_what_is_known(self) -> None:
        """Stopping after the frozen hours may be a plan, and so may the rest of yesterday's."""
        self.blackboard.post(0, -1.0, Bound(self.problem.inherited_cost))
        for slots in dict.fromkeys([self.earlier.slots, self.earlier.frozen_slots]):
            if candidate := self.judge.candidate(Start(self.request, slots).kept):
                if self.request.earlier and slots == self.earlier.slots and not self.earlier.broken:
                    self.kept = candidate
                self._post(0, candidate, clock=-1.0)
        if self.request.hint and (candidate := self.judge.candidate(self.request.hint)):
            self._post(0, candidate, clock=-1.0)

    def _watch(self) -> str:
        first = self.budgets[0]
        known = self.blackboard.snapshot().best
        starts = self.earlier.starts()
        waiting = [Assignment(self.judge, starts, n, known) for n in range(len(self.budgets))]
        threads: list[Future[None]] = []
        while first.seconds_left > 0:
            if self.blackboard.is_decided(budget.work for budget in self.budgets):
                is_proven = self.blackboard.settled.is_within(self.blackboard.gap)
                return "gap" if is_proven else "exhausted"
            while waiting and self._is_due(waiting[0].number):
                threads.append(in_background(partial(self._run_thread, waiting.pop(0))))
            if not waiting and all(thread.done() for thread in threads) and self.failures:
                return "failed"
            self._report_progress()
            time.sleep(0.02)
        return "time_limit"

    def _is_due(self, number: int) -> bool:
        return not number or self.budgets[0].work >= self.budgets[number].work

    def _run_thread(self, assignment: Assignment) -> None:
        """A thread that fails loses nothing that it has posted, and the other goes on."""
        budget = self.budgets[assignment.number]
        try:
            run_thread(assignment, budget, partial(self._post, assignment.number))
        except Exception as error:
            self.failures.append(error)
            budget.work = inf

    def _report_progress(self) -> None:
        latest = self.blackboard.snapshot()
        cost, gap = (latest.best.costs.total, latest.gap) if latest.best else (None, None)
        self.request.report(Progress(self.request.elapsed, cost, gap))

    def _post(self, number: int, post: Post, clock: float | None = None) -> None:
        served = isinstance(post, Candidate) and post.costs.backorder_volume == 0
        if served and self.served_seconds is None:
            self.served_seconds = self.request.elapsed
        self.blackboard.post(number, self.budgets[number].work if clock is None else clock, post)

    def _steadied(self, best: Candidate) -> Candidate:
        if not best.timetable:
            return best
        try:
            steadying = in_background(partial(self._steady_plan, best.timetable, best.kept_slots))
            calmer = self.judge.candidate(steadying.result())
        except KeyboardInterrupt:
            return best
        if calmer and calmer.score <= best.score + 1e-8 * best.costs.total:
            return replace(calmer, objective=best.objective)
        return best

    def _steady_plan(self, timetable: Timetable, kept_slots: int) -> tuple[Operation, ...]:
        budget = Budget(self.request.deadline - 2 * self.last_replay - 0.1)
        steady = steadied(timetable, budget, Random(0))
        return Start(self.request, kept_slots).whole_plan(steady.operations())

    def _no_plan(self, standing: Standing, stopped: str) -> NoPlanError:
        if standing.bound == inf:
            budget = Budget(self.request.deadline)
            return in_background(lambda: explain_infeasible(self.request.shrunk, budget)).result()
        why = {"interrupted": "before the interruption", "time_limit": "within the time limit"}
        return NoPlanError(
            f"No valid plan was found {why.get(stopped, 'by the search')}, though one may exist. "
            "With allow_idle = false some source must pump in every slot: allow idling, or give "
            "the search more time.",
            ("allow_idle = false",),
        )


def _failure(error: Exception) -> str:
    message = (
        f"Part of the search failed with {error!r}. This plan is valid, and the best that was "
        "found without that part. Please report this as a bug."
    )
    warnings.warn(
        "".join([message, "\n", *format_exception(error)]), SearchFailedWarning, stacklevel=1
    )
    return message


def _dropped_bounds(standing: Standing) -> list[str]:
    if not standing.refuted:
        return []
    message = (
        f"A bound of {min(standing.refuted):,.10g} was above a valid plan's cost of "
        f"{standing.cheapest:,.10g}, and was dropped. The plan holds. Please report this as a bug."
    )
    warnings.warn(message, UnsoundBoundWarning, stacklevel=1)
    return [message]


def search(request: Request) -> Outcome:
    """Find the cheapest plan, and prove what can be proven of it."""
    return Search(request).run()

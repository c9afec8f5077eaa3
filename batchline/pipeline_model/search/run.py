"""The search's one loop.

In each *epoch*, every *chain* takes the best plan so far and improves it, with a thread and a seed
of its own. When all have finished, their plans are offered to the incumbent in a fixed order, the
bounds are read, and the stopping criteria are asked. Nothing passes between threads at any other
time. So without a time limit, the result does not depend on how fast any of them runs.

The calling thread only waits and reports progress. That keeps it free for Ctrl-C, which ends the
running epoch early and returns the best plan so far.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import partial
from math import inf
from random import Random
from traceback import format_exception
from typing import Any

from batchline.pipeline_model.bounds.prover import Bound, FirstPlan
from batchline.pipeline_model.explain.conflicts import explain_infeasible
from batchline.pipeline_model.outcome import (
    NoPlanError,
    Outcome,
    Progress,
    SearchFailedWarning,
    UnsoundBoundWarning,
    gap_between,
)
from batchline.pipeline_model.planning.effort import Effort
from batchline.pipeline_model.search.epochs import Epochs
from batchline.pipeline_model.search.incumbent import Candidate, Incumbent, is_same_plan, judged
from batchline.pipeline_model.search.naming import named
from batchline.pipeline_model.search.planners import Found
from batchline.pipeline_model.search.proof import Proof
from batchline.pipeline_model.search.request import Request
from batchline.pipeline_model.search.starts import Earlier, Start
from batchline.pipeline_model.solver.background import in_background, taking_short_turns
from batchline.pipeline_model.solver.deadline import Deadline

# The models for the bounds are solved in steps. Between two epochs, the search waits for one step
# for each TRIES_OF_A_PROOF_STEP tries that it has made, but for at most MAX_WAIT of any time left.
TRIES_OF_A_PROOF_STEP = 6000
MAX_WAIT = 2 / 3
# The first two steps give the first useful bound, so the search waits for them however few tries
# the user has asked for.
MIN_STEPS = 2
# A little more effort often finds the very best plan. So only a gap of 0 ends the search until it
# has made this many tries and, on a line that is small enough for exact models, this many steps.
MIN_TRIES_FOR_A_GAP = 10_000
MIN_STEPS_FOR_A_GAP = 6
REPLAY_SECONDS = 4e-4  # for each slot and segment: kept back from a time limit for the replays
POLL_SECONDS = 0.02

ChainResult = tuple[Found, Candidate | None]


def run_chain(start: Start, best: Found | None, effort: Effort, seed: str) -> ChainResult:
    """Improve the best plan from a start, and replay the result if it is new."""
    found = start.planner.improve(best, effort, Random(seed))
    if best and best.value <= found.value:
        return found, None
    return found, judged(start.request, start.whole_plan(found.operations))


class Search:
    """One search, from a request to its outcome."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.problem = problem = request.problem
        self.options = options = request.options
        reserve = min(REPLAY_SECONDS * problem.size + 0.1, (options.time_limit or 0.0) / 4)
        self.deadline = Deadline(request.deadline - reserve)
        self.epochs = Epochs(problem, request.parameters, options, self.deadline)
        self.earlier = Earlier(request)
        self.incumbent = Incumbent(problem, bounds=[Bound(problem.inherited_cost)])
        self.served_seconds: float | None = None
        self.failures: list[BaseException] = []
        self._found: dict[Start, Found] = {}  # the best from each start, for the next epoch
        self._best_start: Start | None = None  # the one that the incumbent was found from
        self._chains: list[tuple[Start, Effort, Future[ChainResult]]] = []  # of the running epoch

    def run(self) -> Outcome:
        """Search, and raise NoPlanError if there is no valid plan or none was found."""
        kept = self._offer_what_is_known()
        starts = self.earlier.starts
        self.proof = Proof(self.request, starts[-1] if starts else None, self.deadline)
        try:
            with taking_short_turns():
                stopped = self._loop()
        except KeyboardInterrupt:
            stopped = "interrupted"
            self.deadline.called_off.set()
            self._end_epoch()
            self._read_proof()
        finally:
            self.deadline.called_off.set()
            self.proof.first_plan.cancel()
        best = self.incumbent.best
        if not best:
            raise self.failures[0] if self.failures else self._no_plan(stopped)
        if kept and is_same_plan(kept, best, self.problem.hours):
            best = kept
        return Outcome(
            named(self.request, best.operations),
            best.costs.total,
            self.incumbent.bound,
            stopped,
            self.incumbent.limited_bound,
            self.served_seconds,
            kept=best is kept,
            frozen_hours=self.earlier.frozen_slots * self.problem.slot_hours,
            warnings=(
                *self.earlier.warnings,
                *_dropped_bounds(self.incumbent),
                *map(_failure, self.failures),
            ),
        )

    def _loop(self) -> str:
        """Run epochs until a stopping criterion holds, and return which."""
        stopped = None if self.earlier.starts else "exhausted"  # all hours may be frozen
        while not stopped:
            self._begin_epoch()
            self._wait_until(lambda: all(chain.done() for *_, chain in self._chains))
            if self._is_proven():
                self.deadline.called_off.set()
            has_failed = not self._end_epoch()
            self._share_first_plan()
            # Waiting makes the search repeatable. It also leaves the cores to the exact models,
            # which only a small line has.
            if self.options.time_limit is None or not self.problem.is_large:
                self._wait_for_proof(self._steps_earned, MAX_WAIT)
            if self._is_proven():
                return self._reason_once_proven()
            stopped = "failed" if has_failed else self.epochs.reason_to_stop()
        self._share_first_plan()
        self._wait_for_proof(max(self._steps_earned, MIN_STEPS) if self.options.tries else inf)
        return self._reason_once_proven() if self.incumbent.is_within(self.options.gap) else stopped

    def _reason_once_proven(self) -> str:
        """Return why the search has stopped, once the bound is near the cheapest plan seen.

        The aims may prefer a plan that costs more. The reason is `gap` only if that is near too.
        """
        best = self.incumbent.best
        if not (best and self.request.aimed.aims):
            return "gap"
        is_near = gap_between(best.costs.total, self.incumbent.bound) <= self.options.gap
        return "gap" if is_near else "exhausted"

    @property
    def _steps_earned(self) -> float:
        """Return how many of the proof's steps go with the tries that have been made."""
        return self.epochs.tries // TRIES_OF_A_PROOF_STEP

    def _offer_what_is_known(self) -> Candidate | None:
        """Offer what is left of the earlier plan, its frozen hours alone, and any hint.

        Return the first of those, if it still holds in full.
        """
        request = self.request
        earlier = self.earlier
        lengths = dict.fromkeys([earlier.slots, earlier.frozen_slots])
        known = [judged(request, Start(request, slots).kept) for slots in lengths]
        for candidate in (*known, judged(request, request.hint) if request.hint else None):
            self._offer(candidate)
        return known[0] if request.earlier and not earlier.broken else None

    def _offer(self, candidate: Candidate | None) -> bool:
        if candidate and candidate.costs.backorder_volume == 0 and self.served_seconds is None:
            self.served_seconds = self.request.elapsed
        return self.incumbent.offer(candidate)

    def _begin_epoch(self) -> None:
        tries = self.epochs.begin()
        best = self.incumbent.best
        for chain in range(self.options.threads):
            is_last = self.epochs.is_last
            turn = chain if is_last else self.epochs.count * self.options.threads + chain
            is_owing = not best or best.is_owing
            start = self.earlier.start_for(
                turn, self._best_start, is_owing=is_owing, is_last=is_last
            )
            effort = Effort(tries, self.deadline)
            seed = f"{self.options.seed} {self.epochs.count} {chain}"
            job = partial(run_chain, start, self._found.get(start), effort, seed)
            self._chains.append((start, effort, in_background(job)))

    def _end_epoch(self) -> bool:
        """Wait for the chains, and take what they have found. Return False if all have failed."""
        chains, self._chains = self._chains, []
        wait([chain for *_, chain in chains])
        before = self.incumbent.best
        has_result = False
        for start, _, chain in chains:
            if failure := chain.exception():
                self.failures.append(failure)
                continue
            has_result = True
            found, candidate = chain.result()
            if start not in self._found or found.value <= self._found[start].value:
                self._found[start] = found
            if self._offer(candidate):
                self._best_start = start
        best = self.incumbent.best
        gain = (before.score - best.score) / (best.costs.total or 1.0) if before and best else 1.0
        self.epochs.end(max((effort.tries for _, effort, _ in chains), default=0), gain)
        return has_result

    def _share_first_plan(self) -> None:
        if not self.proof.first_plan.done():
            best = self.incumbent.best
            self.proof.first_plan.set_result(
                FirstPlan(best.costs.total, best.missed > 0) if best else FirstPlan()
            )

    def _read_proof(self, steps: float = inf) -> None:
        for finding in self.proof.read(steps):
            if isinstance(finding, Bound):
                self.incumbent.bounds.append(finding)
            else:
                self._offer(finding)

    def _wait_for_proof(self, steps: float, share_of_time: float = 1.0) -> None:
        """Read so many of the proof's steps in all, within a share of any time that is left.

        They are read one by one, and no more are waited for once the gap is small enough.
        """
        deadline = self.deadline.within(share_of_time * self.deadline.seconds_left)

        def has_enough() -> bool:
            self._read_proof(next_step)
            is_late = deadline.seconds_left <= 0
            return self.proof.steps_read >= next_step or self.proof.has_ended or is_late

        while self.proof.steps_read < steps and not self._is_gap_small():
            next_step = self.proof.steps_read + 1
            self._wait_until(has_enough)
            if self.proof.steps_read < next_step:
                break
        failure = self.proof.job.exception() if self.proof.has_ended else None
        if failure and failure not in self.failures:
            self.failures.append(failure)

    def _wait_until(self, is_over: Callable[[], bool]) -> None:
        """Report progress while waiting. With a time limit, a proof may end the wait too."""
        while not is_over():
            self._report_progress()
            if self.options.time_limit is not None:
                self._read_proof()
                if self._is_proven():
                    return
            jobs: list[Future[Any]] = [*(chain for *_, chain in self._chains), self.proof.job]
            wait([job for job in jobs if not job.done()][:1], POLL_SECONDS)

    def _is_proven(self) -> bool:
        """Return whether the search can stop. With aims, the plan must also have settled."""
        may_get_steadier = self.request.aimed.aims and not self.epochs.has_settled
        return not (may_get_steadier and self.incumbent.best) and self._is_gap_small()

    def _is_gap_small(self) -> bool:
        is_early = self.epochs.tries < MIN_TRIES_FOR_A_GAP
        if not self.problem.is_large:
            is_early |= self.proof.steps_read < MIN_STEPS_FOR_A_GAP and not self.proof.has_ended
        return self.incumbent.is_within(0.0 if is_early else self.options.gap)

    def _report_progress(self) -> None:
        best = self.incumbent.best
        cost = best.costs.total if best else None
        gap = None if cost is None else gap_between(cost, self.incumbent.bound)
        tries = self.epochs.tries + min((effort.tries for _, effort, _ in self._chains), default=0)
        seconds = self.request.elapsed
        share = max(tries / self.epochs.max_tries, seconds / (self.options.time_limit or inf))
        self.request.report(Progress(seconds, cost, gap, min(share, 1.0)))

    def _no_plan(self, stopped: str) -> NoPlanError:
        if self.incumbent.bound == inf:
            deadline = Deadline(self.request.deadline)
            return in_background(lambda: explain_infeasible(self.request.shrunk, deadline)).result()
        why = {"interrupted": "before the interruption", "time_limit": "within the time limit"}
        return NoPlanError(
            f"No valid plan was found {why.get(stopped, 'by the search')}, though one may exist. "
            "With allow_idle = false some source must pump in every slot: allow idling, or give "
            "the search more effort with --tries.",
            ("allow_idle = false",),
        )


def _failure(error: BaseException) -> str:
    message = (
        f"Part of the search failed with {error!r}. This plan is valid, and the best that was "
        "found without that part. Please report this as a bug."
    )
    warnings.warn(
        "".join([message, "\n", *format_exception(error)]), SearchFailedWarning, stacklevel=1
    )
    return message


def _dropped_bounds(incumbent: Incumbent) -> list[str]:
    if not incumbent.refuted:
        return []
    message = (
        f"A bound of {min(incumbent.refuted):,.10g} was above a valid plan's cost of "
        f"{incumbent.lowest_cost:,.10g}, and was dropped. The plan holds. "
        "Please report this as a bug."
    )
    warnings.warn(message, UnsoundBoundWarning, stacklevel=1)
    return [message]


def search(request: Request) -> Outcome:
    """Find the cheapest plan, and prove what can be proven of it."""
    return Search(request).run()

"""Makes plans round after round: a new sequence or an edit, then its volumes, then its clock."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import repeat
from math import inf
from random import Random

import numpy as np

from batchline.pipeline_model.planning.pacing.allocation import Allocation
from batchline.pipeline_model.planning.pacing.caution import Caution
from batchline.pipeline_model.planning.pacing.clock import Clock, Timing
from batchline.pipeline_model.planning.pacing.dispatch import dispatch
from batchline.pipeline_model.planning.pacing.edits import edited, thinned, trimmed
from batchline.pipeline_model.planning.pacing.forecast import forecast
from batchline.pipeline_model.planning.pacing.limits import Limits
from batchline.pipeline_model.planning.pacing.parameters import TUNING
from batchline.pipeline_model.planning.pacing.precedent import Precedent
from batchline.pipeline_model.planning.pacing.sequence import Beam, Given
from batchline.pipeline_model.planning.pacing.starts import from_draft, from_runs, from_slots
from batchline.pipeline_model.planning.pacing.volumes import Fitted, refit
from batchline.pipeline_model.problem.draft import Draft, SlotOrder
from batchline.pipeline_model.problem.line import Line
from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.solver.highs import Budget

GAIN = 2e-4  # a smaller share of the cost counts as none


def _growth(before: Timing, fitted: Fitted, after: Timing) -> float:
    """Reach further while steps pay and much is left to mend, and less far when they mislead."""
    gain = 1 - after.merit / before.merit if before.merit else 0.0
    if fitted.penalty < 1e-4 * fitted.cost or gain < GAIN:
        return 0.5
    return 1.5 if gain > 0.004 and not after.fault and fitted.penalty > 0.03 * fitted.cost else 1.0


def _is_mending(before: Fitted, after: Fitted | None) -> bool:
    """Whether much is left to mend, and the last program mended a good part of it."""
    if after is None:
        return False
    gain = before.cost - after.cost
    return gain > max(0.1 * after.penalty, 0.01 * after.cost) and after.penalty > 0.002 * after.cost


def _may_beat(fitted: Fitted, cost: float, programs_left: int) -> bool:
    mendable = fitted.penalty * (0.9 if programs_left > 1 else 0.7)
    return fitted.cost - mendable <= cost * 1.003


def _is_worth_thinning(fitted: Fitted, to_beat: float) -> bool:
    return fitted.penalty < 0.05 * fitted.cost and fitted.cost < 1.06 * to_beat


def _patience(timing: Timing, fitted: Fitted) -> tuple[float, int]:
    """The least gain that counts, and how many rounds may go without one."""
    is_as_promised = 0.98 * fitted.cost < timing.merit < 1.002 * fitted.cost
    if is_as_promised and not timing.fault:
        return TUNING.near_gain, 2
    return GAIN, TUNING.idle_rounds


class Pacer:
    """`accept` gets each timing that may be the best so far, and says whether it was valid.

    The first round has no chance in it, unless this is the second of two pacers. In a hurried
    pacer's first round, volumes that miss little get one exact program and then go to the clock.
    """

    def __init__(
        self,
        line: Line,
        budget: Budget,
        rng: Random,
        accept: Callable[[Timing], bool],
        earlier: Sequence[Operation] = (),
        *,
        is_second: bool = False,
        is_hurried: bool = False,
    ) -> None:
        self.line, self.budget, self.rng, self._accept = line, budget, rng, accept
        self.limits = Limits(line, is_daily=bool(earlier))
        is_free = earlier and not line.problem.fixed_batches
        self._precedent = Precedent(self.limits, earlier) if is_free else None
        self.cost = self._offered = inf
        self.rounds, self._is_second, self._is_hurried = 0, is_second, is_hurried
        self._clock_work = 2e-4 * line.slots * (1 + len(line.accounts) / 100)
        self.caution = Caution(line)
        self._has_tariffs = any(np.ptp(factors) for factors in line.tariff.values())
        self._reach, self._friction = TUNING.pinned_reach, TUNING.friction
        if self._has_tariffs:
            self._reach, self._friction = TUNING.tariff_reach, TUNING.tariff_friction
        self._lead: Fitted | None = None  # the cheapest allocation before whole slots
        self._timed: Timing | None = None
        self._tried: set[object] = set()

    def run_round(self) -> None:
        """Try one sequence."""
        self.rounds += 1
        self.budget.work += 0.01
        share_of_beams = max(0.9**self.rounds, 0.25) if self._lead else 1.0
        if self.rng.random() < share_of_beams:
            self._try_beam()
        elif self._timed and self.rng.random() < self._share_of_retiming():
            self._finish(self._timed, self._reach * self.rng.uniform(0.2, 2.0))
        elif self._lead:
            self._try_edit(self._lead)

    def _share_of_retiming(self) -> float:
        """Large while the best timing is far above its volumes' cost, or has tariffs to dodge."""
        is_rough = self._timed and self._lead and self._timed.merit > 1.004 * self._lead.cost
        return 0.35 if is_rough or self._has_tariffs else 0.05

    def suggest(self, draft: Draft | SlotOrder) -> None:
        """Try the sequence and the volumes that a model has found."""
        start = (
            from_draft(self.limits, draft)
            if isinstance(draft, Draft)
            else from_slots(self.limits, draft)
        )
        if start:
            self._finish(self._time(start), self._reach)
            self._offer(self._fit(start, (), inf))

    def _try_beam(self) -> None:
        rng, is_first = self.rng, self.rounds == 1 and not self._is_second
        guess = forecast(self.limits, 0.01 if is_first else rng.uniform(0.0, 0.04))
        search = self.caution.search(None if is_first else rng)
        start = self._sequenced(Beam(guess, search), is_first)
        if not self._is_promising(start):
            return
        fitted = self._fit(start, TUNING.first_reaches, self._lead.cost if self._lead else inf)
        self.caution.learn_from_volumes(search, fitted)
        self._offer(fitted)

    def _sequenced(self, beam: Beam, is_first: bool) -> Allocation:
        """It begins as the planner's list does, or as some of the earlier plan."""
        if precedent := self._precedent:
            runs = precedent.runs if is_first else self.rng.randint(1, precedent.runs)
            start = from_runs(beam.guess, beam.best(self.budget, precedent.given(runs)))
            return precedent.followed(start, runs)
        return from_runs(beam.guess, beam.best(self.budget, self._listed(is_first)))

    def _listed(self, is_first: bool) -> Given:
        problem = self.line.problem
        listed = [(row.product, row.volume) for row in problem.fixed_batches]
        top_up = problem.history.top_up
        if listed and top_up is None and (is_first or self.rng.random() < 0.5):
            top_up = 0.0  # left free, the beam puts off the list for as long as nothing is due
        return [(problem.linefill[0].product, top_up), *listed]

    def _is_promising(self, start: Allocation) -> bool:
        """New, and without so many more interfaces than the lead that volumes cannot make it up."""
        routes, lead = start.routes, self._lead
        if routes.key in self._tried:
            return False
        self._tried.add(routes.key)
        if lead is None:
            return True
        theirs = lead.allocation.routes.interface_cost(lead.allocation.routes.uses)
        return routes.interface_cost(routes.uses) < theirs + lead.penalty + 0.01 * lead.cost

    def _try_edit(self, lead: Fitted) -> None:
        to_save = lead.penalty < 0.002 * lead.cost or self.rng.random() < 0.3
        start = edited(lead.allocation, self.rng, to_save=to_save)
        if start and self._is_promising(start):
            self._offer(self._fit(start, TUNING.edit_reaches, lead.cost))

    def _offer(self, fitted: Fitted | None) -> None:
        """Time an allocation that leads, or that may beat a lead which timed badly."""
        if fitted is None:
            return
        leads = not self._lead or fitted.cost < self._lead.cost * (1 - 1e-4)
        if leads:
            self._lead = fitted
        if leads or not self._timed or fitted.cost < self._timed.merit * 0.99:
            rounds = self._rounds_for(fitted)
            timing = self._keeping_up(self._time(fitted.allocation))
            self._finish(timing, self._reach, rounds)

    def _rounds_for(self, fitted: Fitted) -> int:
        """While the volumes miss much, another sequence gains more than a finer clock."""
        is_rough = fitted.penalty > 0.02 * fitted.cost and self.rounds <= 8 and self.cost < inf
        return TUNING.rough_rounds if is_rough else TUNING.pinned_rounds

    def _fit(
        self, allocation: Allocation, reaches: Sequence[float], to_beat: float
    ) -> Fitted | None:
        """Smoothed orders first, then exact ones. It stops once the lead is out of sight."""
        steps = [*zip(reaches, repeat(False)), *zip(TUNING.exact_reaches, repeat(True))]
        fitted = self._first_fit(allocation, *steps.pop(0), to_beat)
        spare = TUNING.spare_programs if len(self.line.accounts) < TUNING.costly_tanks else 1
        while fitted:
            if self._is_in_a_hurry and fitted.penalty < TUNING.hurried_penalty * fitted.cost:
                steps = [step for step in steps if step == (TUNING.exact_reaches[0], True)]
            if not (steps and _may_beat(fitted, to_beat, len(steps))):
                break
            reach, exact = steps.pop(0)
            before = fitted
            fitted = refit(dispatch(before.allocation), self.budget, reach, exact=exact)
            if spare and _is_mending(before, fitted):
                steps.insert(0, (reach, exact))
                spare -= 1
        return fitted

    @property
    def _is_in_a_hurry(self) -> bool:
        return self._is_hurried and self.rounds == 1

    def _first_fit(
        self, allocation: Allocation, reach: float, exact: bool, to_beat: float
    ) -> Fitted | None:
        fitted = refit(dispatch(allocation), self.budget, reach, exact=exact)
        if fitted is None or self._is_in_a_hurry:
            return fitted
        if self.cost == inf:
            self._time(fitted.allocation)  # a first plan, in case time is short
        elif self.line.problem.branches and not (exact or self._precedent):
            return self._thinned(fitted, reach, to_beat)
        return fitted

    def _thinned(self, fitted: Fitted, reach: float, to_beat: float) -> Fitted:
        """The beam sends every batch into every branch that orders it. Some need not go."""
        most = 4
        for _ in range(TUNING.thinnings):
            if not (most and _is_worth_thinning(fitted, to_beat)):
                break
            self.budget.work += 5 * self._clock_work
            start = thinned(fitted.allocation, self.rng, most)
            tried = start and refit(dispatch(start), self.budget, reach, exact=False)
            if not tried:
                break
            if tried.cost + max(tried.penalty - fitted.penalty, 0.0) < fitted.cost:
                fitted = tried
            else:
                most //= 3
        return fitted

    def _time(self, allocation: Allocation) -> Timing:
        clock = Clock(dispatch(allocation))
        timing = clock.best()
        self.budget.work += self._clock_work
        is_near = timing.merit < self.cost * 0.99 and timing.fault < TUNING.small_fault
        is_wanted = is_near or self.cost == inf
        if timing.fault and is_wanted and not (sound := clock.best(strict=True)).fault:
            self._propose(clock, sound)
        self._propose(clock, timing)
        return timing

    def _keeping_up(self, timing: Timing) -> Timing:
        """Where small faults hold the whole line back, go on from a clock that keeps up."""
        if not self.line.is_large:
            return timing
        self.budget.work += self._clock_work
        lenient = Clock(timing.course).best(lenient=True)
        return lenient if timing.merit > TUNING.far_behind * lenient.cost else timing

    def _propose(self, clock: Clock, timing: Timing) -> None:
        share = 0.995 if self._is_hurried else 0.9  # in a hurry, a plan's first weeks may do
        is_fallback = self.cost == inf and timing.merit < share * self._offered
        if is_fallback or (not timing.fault and timing.cost < self.cost * (1 - 1e-7)):
            self._offered = timing.merit
            steady = timing if timing.fault else clock.steadied(timing)
            if self._accept(steady):
                self.cost = steady.cost

    def _finish(self, timing: Timing, reach: float, rounds: int = TUNING.pinned_rounds) -> None:
        """Fit the volumes to the clock's slots, and the clock to the volumes, ever more finely."""
        best, idle = timing, 0
        for _ in range(rounds):
            before = self._trimmed(timing)
            fitted = self._pinned(before, reach)
            if fitted is None:
                break
            timing = self._time(fitted.allocation)
            gain, patience = _patience(timing, fitted)
            idle = idle + 1 if timing.merit > best.merit * (1 - gain) else 0
            best = min(best, timing, key=lambda found: found.merit)
            if idle >= (1 if reach <= TUNING.least_reach else patience):
                break
            if (hurried := self._keeping_up(timing)) is not timing:
                timing, reach = hurried, max(reach * (0.8 if idle else 1), TUNING.pinned_reach / 4)
            else:
                reach = max(reach * _growth(before, fitted, timing), TUNING.least_reach)
                timing = best if idle == 2 else timing
        self._remember(best)

    def _remember(self, timing: Timing) -> None:
        self.caution.learn_from_clock(timing)
        if not self._timed or timing.merit < self._timed.merit:
            self._timed = timing

    def _trimmed(self, timing: Timing) -> Timing:
        course, progress = timing.course, timing.progress
        if not progress[-1]:
            return timing
        shorter = trimmed(course.allocation, float(course.flow[0].at(progress[-1:])[0]))
        if shorter is course.allocation:
            return timing
        return self._time(replace(shorter, progress=progress))

    def _pinned(self, timing: Timing, reach: float) -> Fitted | None:
        if not timing.progress[-1]:
            return None
        return refit(
            timing.course, self.budget, reach, exact=True, timing=timing, friction=self._friction
        )

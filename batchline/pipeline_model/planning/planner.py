"""The search for one line: rounds of starts, a race, and cooling. Each is longer than the last."""

from __future__ import annotations

import time
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from math import ceil, inf, log2
from random import Random
from typing import Protocol

from batchline.pipeline_model.indexed.draft import SlotOrder
from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.planning.annealing.annealer import Annealer, Appraisal
from batchline.pipeline_model.planning.dispatch.build import LineLayout
from batchline.pipeline_model.planning.dispatch.dispatcher import Dispatcher
from batchline.pipeline_model.planning.forecast import Forecast
from batchline.pipeline_model.planning.instructions import Instructions
from batchline.pipeline_model.planning.parameters import Parameters
from batchline.pipeline_model.planning.proposals.pace import plain_forecast
from batchline.pipeline_model.planning.proposals.proposer import Proposer
from batchline.pipeline_model.planning.proposals.schedules import Reading, from_slot_order
from batchline.pipeline_model.planning.timing.polish import polished
from batchline.pipeline_model.planning.timing.timetable import Timetable
from batchline.pipeline_model.planning.volumes.record import DispatchRecord
from batchline.pipeline_model.planning.volumes.refitter import Refitter
from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.solver.highs import Budget

TRUE_WEIGHT_FROM = 0.8  # of the way through the cooling
STAGES = 24  # of one cooling, at least
LONGEST_STAGE = 1.0  # on the work clock
LEAST_ROUND = 0.03
SAMPLES = 3  # starts that are dispatched to see how much work that takes
LAST_ROUND = 2.5  # a round takes all the time that is left, if that is under so many times its own
FROM_EARLIER = 0.7  # the share of starts that keep some of an earlier plan, if there is one
FROM_BEST = 0.3  # of the others, those that keep some of the best so far


@dataclass(frozen=True)
class Stopwatch:
    """How far a round has got: by its work, or by the time limit if that comes first."""

    budget: Budget
    work: float
    work_before: float
    seconds: float

    @classmethod
    def start(cls, budget: Budget, work: float) -> Stopwatch:
        """Return a stopwatch that starts now."""
        return cls(budget, work, budget.work, max(budget.seconds_left, 1e-3))

    @property
    def _by_time(self) -> float:
        return 1 - self.budget.seconds_left / self.seconds if self.seconds < inf else 0.0

    @property
    def progress(self) -> float:
        """Return a number that goes from 0 to 1."""
        return max((self.budget.work - self.work_before) / self.work, self._by_time)

    @property
    def length(self) -> float:
        """Return about how much work the round will get, at the speed that it has had so far."""
        done = self.budget.work - self.work_before
        if self._by_time <= done / self.work or not done:
            return min(self.work, self.seconds)
        return done / self._by_time


class Plans(Protocol):
    """A planner of a line or of a system."""

    parameters: Parameters
    budget: Budget

    def first_round_work(self) -> float:
        """Return the work of the shortest round that is of any use."""

    def round(self, work: float) -> Iterator[None]:
        """Run one round of so much work, or up to the time limit."""

    def schedule(self) -> tuple[Operation, ...]:
        """Return the best schedule, once a round has ended."""


def rounds(planner: Plans) -> Iterator[bool]:
    """Plan until the budget ends. Yield True at the end of each round, and False in between."""
    work = planner.first_round_work()
    seconds = work  # that the next round is likely to take
    while planner.budget.seconds_left > 0:
        is_last = planner.budget.seconds_left < LAST_ROUND * seconds
        seconds = 0.0
        resumed = time.monotonic()
        for _ in planner.round(inf if is_last else work):
            seconds += time.monotonic() - resumed
            yield False
            resumed = time.monotonic()
        yield True
        if is_last:
            return
        work *= planner.parameters.growth
        seconds *= planner.parameters.growth


class Planner:
    """Plans one line. It pauses often, so that its caller can look at `best`, or do other work."""

    def __init__(
        self,
        line: Line,
        parameters: Parameters,
        budget: Budget,
        rng: Random,
        earlier: Sequence[Operation] = (),
    ) -> None:
        self.parameters = parameters
        self.budget = budget
        self.rng = rng
        self.layout = LineLayout(line)
        self.dispatcher = Dispatcher(self.layout)
        self.annealer = Annealer(self.dispatcher, parameters, budget, rng)
        self.proposer = Proposer(self.dispatcher, parameters, budget, rng)
        self.refitter = Refitter(self.annealer, parameters, budget, rng)
        self.timed: Timetable | None = None  # the best schedule that was timed exactly
        can_polish = line.has_few_dues and not (
            line.problem.has_transmix or line.power or line.side_streams or line.problem.worths
        )
        self._polishing = parameters.polishing if can_polish else 0.0
        # On such a line, a low weight on what is missed leads to misses that stay. With few due
        # times, no later batch soon makes up for one.
        self.is_hard_to_serve = line.has_few_dues
        self._is_stuck = False  # the last round left such misses, so the next begins afresh
        self._suggested: list[Appraisal] = []
        self._earlier = self.suggest(earlier) if earlier else None
        hours = max((operation.end_hour for operation in earlier), default=0.0)
        self._earlier_slots = min(int(hours / line.slot_hours), line.slots - 1)

    @property
    def best(self) -> Appraisal | None:
        """Return the best instructions so far."""
        return self.annealer.best

    def operations(self, candidate: Appraisal) -> tuple[Operation, ...]:
        """Return the schedule of some instructions."""
        return self.dispatcher.operations(candidate.instructions, candidate.forecast)

    def schedule(self) -> tuple[Operation, ...]:
        """Return the best schedule, once a round has ended."""
        assert self.best
        return self.operations(self.best)

    def resume(self, instructions: Instructions, forecast: Forecast) -> None:
        """Have the next round also start from instructions for a line of the same shape."""
        self._suggested.append(self.annealer.appraise(instructions, forecast))

    def suggest_order(self, products: SlotOrder) -> None:
        """Have the next round also start from the product that the origin pumps in each slot."""
        instructions = from_slot_order(self.layout, products)
        self.resume(instructions, plain_forecast(self.proposer.forecaster))

    def suggest(self, operations: Sequence[Operation]) -> Appraisal:
        """Have the next round start from a schedule too."""
        forecast = plain_forecast(self.proposer.forecaster)
        self.resume(Reading(self.dispatcher, forecast, operations).instructions, forecast)
        return self._suggested[-1]

    def mend(self, operations: Sequence[Operation], work: float) -> None:
        """Anneal a schedule that is nearly right, so cold that it keeps its sequence."""
        start = self.suggest(operations)
        self._suggested[-1] = self.annealer.run(start, work, self.parameters.mending_heat, 1.0)

    def _take(self, timetable: Timetable | None) -> None:
        if timetable and not (self.timed and self.timed.cost <= timetable.cost):
            self.timed = timetable
            self.suggest(timetable.operations())

    def first_round_work(self) -> float:
        """Return the work of the shortest round that is of any use on this line."""
        # A start that keeps the line waiting takes up to twenty times the usual work.
        usual = min(self._dispatching_work() for _ in range(SAMPLES))
        return usual * self.parameters.first_round_tries + LEAST_ROUND

    def _dispatching_work(self) -> float:
        start = self.proposer.propose()
        before = self.budget.work
        self.annealer.appraise(*start)
        return self.budget.work - before

    def round(self, work: float) -> Iterator[None]:
        """Run one round of so much work, or up to the time limit."""
        stopwatch = Stopwatch.start(self.budget, work)
        starts = yield from self._starts(stopwatch)
        winner = yield from self._race(starts, stopwatch)
        ended = yield from self._cool(winner, stopwatch)
        best = self.best or ended
        self.is_hard_to_serve = best.is_missing or self.layout.line.has_few_dues
        self._is_stuck = best.is_missing and self.layout.line.has_few_dues
        # Two of the round's results may be far apart, and either may polish better.
        for candidate in dict.fromkeys([best, ended]) if self._polishing else ():
            record = DispatchRecord(self.dispatcher, candidate.instructions, candidate.forecast)
            work = self._polishing * stopwatch.length / 2
            self._take(polished(record, self.budget, self.rng, work))
            yield

    @property
    def _least_weight(self) -> float:
        return self.parameters.least_weight if self.is_hard_to_serve else 0.0

    def _start(self) -> Appraisal:
        """Return a new sequence, or a new end for the earlier plan or for the best so far."""
        if self._earlier and self.rng.random() < FROM_EARLIER:
            known = self._earlier
            first = round(self._earlier_slots * self.rng.random() ** 0.5)
        elif self.best and not self._is_stuck and self.rng.random() < FROM_BEST:
            known = self.best
            first = self.rng.randrange(self.dispatcher.slots)
        else:
            return self.annealer.appraise(*self.proposer.propose())
        proposal = self.proposer.propose((known.instructions, known.forecast), first)
        return self.annealer.appraise(*proposal)

    def _starts(self, stopwatch: Stopwatch) -> Generator[None, None, list[Appraisal]]:
        """Return the most promising starts, with the best so far and any that were suggested.

        One that is stuck is left out, as it would win the race by having been annealed longest.
        """
        parameters = self.parameters
        found = dict.fromkeys([*self._suggested, *([self.best] if self.best else [])])
        known = [start for start in found if not (self._is_stuck and start.is_missing)]
        self._suggested = []
        starts = [self._start()]
        while stopwatch.progress < parameters.proposing:
            starts = self._shortlist([*starts, self._start()])
            yield
        return [*known, *starts[: max(parameters.racers - len(known), 1)]]

    def _shortlist(self, starts: list[Appraisal]) -> list[Appraisal]:
        """Return in turn the starts that miss least, and those that would be cheapest if mended."""
        parameters = self.parameters
        safe = sorted(starts, key=lambda start: start.value(parameters.first_weight))
        bold = sorted(starts, key=lambda start: start.value(parameters.bold_weight))
        in_turn = dict.fromkeys(chain.from_iterable(zip(safe, bold, strict=True)))
        return list(in_turn)[: parameters.racers]

    def _race(
        self, racers: list[Appraisal], stopwatch: Stopwatch
    ) -> Generator[None, None, Appraisal]:
        """Anneal all for a while, and drop the worse half, until one is left."""
        parameters = self.parameters
        weight = max(parameters.race_weight, self._least_weight)
        heats = ceil(log2(len(racers)))
        while len(racers) > 1:
            work = parameters.racing * stopwatch.length / heats / len(racers)
            for number, racer in enumerate(racers):
                racers[number] = self.annealer.run(racer, work, parameters.hot, weight)
                yield
            racers.sort(key=lambda racer: racer.value(weight))
            racers = racers[: ceil(len(racers) / 2)]
        return racers[0]

    def _cool(self, current: Appraisal, stopwatch: Stopwatch) -> Generator[None, None, Appraisal]:
        """Lower the temperature, and raise the weight of what is missed to its true cost."""
        parameters = self.parameters
        start = stopwatch.progress
        end = 1 - self._polishing
        begun = self.budget.work
        refitting = 0.0  # the work spent on that
        while (progress := stopwatch.progress) < end:
            progress = (progress - start) / (end - start)
            heat = parameters.hot * (parameters.cold / parameters.hot) ** progress
            weight = parameters.first_weight ** max(1 - progress / TRUE_WEIGHT_FROM, 0.0)
            weight = max(weight, self._least_weight)
            length = (end - start) * stopwatch.length
            stage = min(length / STAGES, LONGEST_STAGE)
            before = self.budget.work
            has_time = self.refitter.usual_work < (1 - progress) * length
            if has_time and refitting < parameters.refitting * (before - begun + stage):
                refitted = self.refitter.improve(current, progress, heat, weight)
                if refitted.value(weight) < current.value(weight):
                    current = refitted
                refitting += self.budget.work - before
            else:
                current = self.annealer.run(current, stage, heat, weight)
            yield
        return current

"""Improves the plan of one line, within a given effort. That is the work of one chain.

It has three phases:

1. **Starts.** Many instructions are proposed, some of them new ends for a plan that is known.
2. **Race.** The most promising are annealed for a while, with the known plans among them. The worse
   half drops out, again and again, until one is left.
3. **Cooling.** That one is annealed at a falling temperature, while the weight of what it misses
   rises to its true cost. In between, a linear program fits all of its volumes at once.

With much effort, the three phases may be run several times over. The result is never worse
than the best known plan. It depends only on the arguments, unless the effort's deadline cuts in.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from math import ceil, log2
from random import Random

from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.planning.annealing.annealer import Annealer, Evaluation
from batchline.pipeline_model.planning.dispatch.dispatcher import Dispatcher
from batchline.pipeline_model.planning.dispatch.layout import LineLayout
from batchline.pipeline_model.planning.effort import TRIES_OF_A_PROPOSAL, Effort
from batchline.pipeline_model.planning.forecast import Forecast, Forecaster
from batchline.pipeline_model.planning.instructions import Instructions
from batchline.pipeline_model.planning.parameters import Parameters
from batchline.pipeline_model.planning.proposals.pace import plain_forecast
from batchline.pipeline_model.planning.proposals.proposer import Proposer
from batchline.pipeline_model.planning.proposals.schedules import Reading
from batchline.pipeline_model.planning.volumes.refitter import Refitter
from batchline.pipeline_model.problem.operations import Operation

FROM_EARLIER = 0.7  # the share of starts that keep some of an earlier plan, if there is one
FROM_KNOWN = 0.3  # of the others, those that keep some of the best known plan
CROSSING_FROM = 0.3  # of the way through the starts, they may build on the best so far
COOLING_STEPS = 32  # at least so many temperatures
TRUE_WEIGHT_FROM = 0.8  # of the way through the cooling

Start = tuple[Instructions, Forecast]


@dataclass(frozen=True, eq=False)
class LinePlan:
    """A chain's result for one line."""

    evaluation: Evaluation
    operations: tuple[Operation, ...]

    @property
    def value(self) -> float:
        """Return what the search minimises."""
        return self.evaluation.true_value


class LinePlanner:
    """What all chains on one line have in common. It never changes, so threads can share it."""

    def __init__(
        self, line: Line, parameters: Parameters, earlier: Sequence[Operation] = ()
    ) -> None:
        """`earlier` is a schedule to start from. It need not be valid, nor reach the end."""
        self.parameters = parameters
        self.layout = LineLayout(line)
        self.forecaster = Forecaster(self.layout)
        self.earlier: Start | None = None
        if earlier:
            forecast = plain_forecast(self.forecaster)
            self.earlier = (
                Reading(Dispatcher(self.layout), forecast, earlier).instructions,
                forecast,
            )
        hours = max((operation.end_hour for operation in earlier), default=0.0)
        self.earlier_slots = min(int(hours / line.slot_hours), line.slots - 1)

    def improve(self, best: LinePlan | None, effort: Effort, rng: Random) -> LinePlan:
        """Return a plan that is no worse than the best so far."""
        known = [(best.evaluation.instructions, best.evaluation.forecast)] if best else []
        is_hard_to_serve = bool(best and best.evaluation.misses_much)
        for index, part in enumerate(effort.parts_of_about(self.parameters.restart_tries)):
            own = Chain(self, rng, is_hard_to_serve=is_hard_to_serve)
            found = own.run(known, part, is_restart=index > 0)
            known = [(found.instructions, found.forecast)]
        operations = Dispatcher(self.layout).operations(found.instructions, found.forecast)
        return LinePlan(found, operations)


class Chain:
    """The working space of one thread, and the three phases."""

    def __init__(self, planner: LinePlanner, rng: Random, *, is_hard_to_serve: bool) -> None:
        """On a line that is hard to serve, what is missed never gets a low weight.

        Misses that a low weight lets in would stay there. That is always so with few due times, as
        no later batch soon makes up for one.
        """
        self.planner = planner
        self.parameters = parameters = planner.parameters
        self.rng = rng
        self.annealer = Annealer(planner.layout, parameters, rng)
        self.proposer = Proposer(self.annealer.dispatcher, planner.forecaster, parameters, rng)
        self.has_few_dues = planner.layout.line.has_few_dues
        is_strict = is_hard_to_serve or self.has_few_dues
        self.min_weight = parameters.strict_weight if is_strict else 0.0

    def run(
        self, known: Sequence[Start], effort: Effort, *, is_restart: bool = False
    ) -> Evaluation:
        """Return the best instructions that are known or can be found within an effort.

        After a restart, only new starts race, since a known plan would win as it is.
        """
        parameters = self.parameters
        if not known and self.planner.earlier:
            known = [self.planner.earlier]
        racers = [self.annealer.evaluate(*start) for start in known]
        # Such a plan would win the race for having been annealed longest, and stay as it is.
        racers = [racer for racer in racers if not (self.has_few_dues and racer.misses_much)]
        starts = self._starts(racers, effort.part(parameters.proposing_share))
        racers = [] if is_restart else racers
        racers += starts[: max(parameters.racers - len(racers), 1)]
        winner = self._race(racers, effort.part(parameters.racing_share))
        self._cool(winner, effort.part_of_rest())
        assert self.annealer.best
        return self.annealer.best

    def _start(self, known: Sequence[Evaluation]) -> Start:
        """Return a new sequence, or a new end for the earlier plan or for a known one."""
        planner = self.planner
        if planner.earlier and self.rng.random() < FROM_EARLIER:
            kept_share = self.rng.random() ** 0.5  # mostly a large one
            first = round(planner.earlier_slots * kept_share)
            return self.proposer.new_end(*planner.earlier, first)
        if known and self.rng.random() < FROM_KNOWN:
            best = min(known, key=lambda evaluation: evaluation.true_value)
            first = self.rng.randrange(planner.layout.line.slots)
            return self.proposer.new_end(best.instructions, best.forecast, first)
        return self.proposer.new_plan()

    def _starts(self, known: Sequence[Evaluation], effort: Effort) -> list[Evaluation]:
        """Return the most promising new starts, best first."""
        starts = [self.annealer.evaluate(*self.proposer.earliest_due())]
        assumed = {}
        while len(starts) < 2 or not effort.is_spent:
            start = self.annealer.evaluate(*self._start(known))
            assumed[start] = self.proposer.assumptions
            starts = self._shortlist([*starts, start])
            assumed = {own: assumed[own] for own in starts if own in assumed}
            if self.parameters.crossing_share and effort.progress > CROSSING_FROM:
                self.proposer.promising = [own for own in assumed.values() if own]
            effort.spend(TRIES_OF_A_PROPOSAL)
        return starts

    def _shortlist(self, starts: list[Evaluation]) -> list[Evaluation]:
        """Return in turn the starts that miss least, and those that would be cheapest if mended."""
        parameters = self.parameters
        safe = sorted(starts, key=lambda start: start.value(parameters.first_weight))
        bold = sorted(starts, key=lambda start: start.value(parameters.bold_weight))
        in_turn = dict.fromkeys(chain.from_iterable(zip(safe, bold, strict=True)))
        return list(in_turn)[: parameters.racers]

    def _race(self, racers: list[Evaluation], effort: Effort) -> Evaluation:
        """Anneal all for a while, and drop the worse half, until one is left."""
        parameters = self.parameters
        rising_weight = parameters.race_weight
        halvings = ceil(log2(len(racers)))
        while len(racers) > 1:
            weight = max(min(rising_weight, 1.0), self.min_weight)
            rising_weight *= parameters.race_weight_growth
            share = 1 / halvings / len(racers)
            racers = [
                self.annealer.run(racer, effort.part(share), parameters.hot, weight)
                for racer in racers
            ]
            racers.sort(key=lambda racer: racer.value(weight))
            racers = racers[: ceil(len(racers) / 2)]
        return racers[0]

    def _cool(self, current: Evaluation, effort: Effort) -> None:
        """Lower the temperature, and raise the weight of what is missed to its true cost."""
        parameters = self.parameters
        refitter = Refitter(self.annealer, parameters, self.rng)
        refitting_tries = 0
        while (progress := effort.progress) < 1:
            heat = parameters.hot * (parameters.cold / parameters.hot) ** progress
            weight = parameters.first_weight ** max(1 - progress / TRUE_WEIGHT_FROM, 0.0)
            weight = max(weight, self.min_weight)
            is_due = refitting_tries < parameters.refitting_share * effort.tries
            if is_due and refitter.fits_into(effort):
                tries_before = effort.tries
                refitted = refitter.improve(current, effort, heat, weight)
                refitting_tries += effort.tries - tries_before
                if refitted.value(weight) < current.value(weight):
                    current = refitted
            else:
                current = self.annealer.run(current, effort.part(1 / COOLING_STEPS), heat, weight)

"""One chain for the tests. Only its count of tries stops it, so every run does the same."""

from random import Random

import numpy as np

from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.indexed.scaling import Scale
from batchline.pipeline_model.planning.effort import Effort
from batchline.pipeline_model.planning.instructions import (
    NO_HOST,
    PlannedRun,
    opening_batches,
    rewrite,
    standing_still,
)
from batchline.pipeline_model.planning.parameters import Parameters
from batchline.pipeline_model.planning.planner import Chain, LinePlanner
from batchline.pipeline_model.planning.proposals.pace import plain_forecast
from batchline.pipeline_model.replay import replay


class Bench:
    def __init__(self, problem, seed=0, earlier=(), **parameters):
        self.problem = problem
        self.scale = Scale.of(problem)
        self.line = Line(self.scale.shrink(problem))
        earlier = self.scale.shrink_operations(earlier)
        self.planner = LinePlanner(self.line, Parameters(**parameters), earlier)
        self.chain = Chain(self.planner, Random(seed), is_hard_to_serve=False)
        self.annealer = self.chain.annealer
        self.dispatcher = self.annealer.dispatcher
        if earlier:
            self.annealer.evaluate(*self.planner.earlier)

    def evaluate(self, instructions):
        return self.annealer.evaluate(instructions, plain_forecast(self.planner.forecaster))

    def proposed(self):
        return self.annealer.evaluate(*self.chain.proposer.new_plan())

    def operations(self, evaluation=None):
        evaluation = evaluation or self.annealer.best
        operations = self.dispatcher.operations(evaluation.instructions, evaluation.forecast)
        return self.scale.restore_operations(operations)

    def replayed(self, evaluation=None):
        return replay(self.problem, self.operations(evaluation))

    def costs_after(self, tries):
        """Run the chain, and return the costs of its best plan."""
        self.chain.run([], Effort(tries))
        replayed = self.replayed()
        assert replayed.violations == ()
        return replayed.costs

    def missed(self):
        costs = self.replayed().costs
        ordered = sum(order.volume for order in self.problem.demand)
        return (costs.backorder_volume + costs.late_volume) / ordered


def _random_runs(line, station, rng):
    slots = line.slots
    runs = []
    end = 0
    while end < slots:
        length = min(rng.randint(1, slots // 12 + 2), slots - end)
        end += length
        is_on = rng.random() < (0.3 if station else 0.9)
        run = PlannedRun(
            end=end,
            product=rng.randrange(len(line.products)),
            volume=is_on * length * line.most_slot[station] * rng.uniform(0.3, 1.1),
            pattern=rng.randrange(4),
            alongside=rng.random() < 0.5,
            host=rng.choice([NO_HOST, rng.randrange(12)]),
            batch=len(opening_batches(line)) + len(runs),
        )
        runs.append(run)
    return runs


def random_instructions(line, seed):
    rng = Random(seed)
    instructions = standing_still(line)
    runs = [_random_runs(line, station, rng) for station in line.sources]
    rewrite(instructions, len(opening_batches(line)), 0, runs)
    advice = np.asarray(instructions.advice)
    draws = np.random.default_rng(seed)
    for name in ("extra_need", "depot_bias", "branch_bias"):
        advice[name] = draws.normal(0, 3, advice.shape) * (draws.random(advice.shape) < 0.2)
    advice["route"] = draws.integers(0, 3, advice.shape) * (draws.random(advice.shape) < 0.2)
    advice["draw_rate"] = draws.uniform(0, 3, advice.shape) * (draws.random(advice.shape) < 0.2)
    for name in ("keeps_within_room", "draws_last", "flips_rounding"):
        advice[name] = draws.random(advice.shape) < 0.3
    return instructions

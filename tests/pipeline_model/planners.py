"""A planner for the tests. Only its work clock stops it, so every run does the same."""

from math import inf
from random import Random

from batchline.pipeline_model.planning.parameters import Parameters
from batchline.pipeline_model.planning.planner import Planner
from batchline.pipeline_model.problem.line import Line
from batchline.pipeline_model.problem.scaling import Scale
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.solver.highs import Budget


class Bench:
    def __init__(self, problem, seed=0, earlier=(), **parameters):
        self.problem = problem
        self.scale = Scale.of(problem)
        self.line = Line(self.scale.shrink(problem))
        earlier = self.scale.shrink_operations(earlier)
        tuning = Parameters(**parameters)
        self.planner = Planner(self.line, tuning, Budget(inf), Random(seed), earlier)

    def operations(self, candidate=None):
        operations = self.planner.operations(candidate or self.planner.best)
        return self.scale.restore_operations(operations)

    def replayed(self, candidate=None):
        return replay(self.problem, self.operations(candidate))

    def costs_after(self, work):
        """Run one round, and return the costs of the dispatcher's best plan."""
        for _ in self.planner.round(work):
            pass
        replayed = self.replayed()
        assert replayed.violations == ()
        return replayed.costs

    def missed(self):
        costs = self.replayed().costs
        ordered = sum(order.volume for order in self.problem.demand)
        return (costs.backorder_volume + costs.late_volume) / ordered

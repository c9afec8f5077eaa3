"""A schedule that has passed the replay, and what is proven of it."""

from __future__ import annotations

from dataclasses import dataclass

from batchline.pipeline_model.outcome import Outcome, Shortfall, SolveOptions, gap_between
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.replay.result import Replay


@dataclass(frozen=True, eq=False)
class Solution:
    """The problem, the operations and the replay cover the horizon, without any look-ahead."""

    problem: Problem
    options: SolveOptions
    outcome: Outcome
    operations: tuple[Operation, ...]
    replay: Replay  # against the forecast
    expected_cost: float  # the mean over the scenarios; without any, the total cost
    searched_cost: float  # the same with the look-ahead: what the bound is under
    objective_parts: dict[str, float]  # of what the search has minimised; the first is the cost
    solve_seconds: float = 0.0
    shortfalls: tuple[Shortfall, ...] = ()

    @property
    def lower_bound(self) -> float:
        """Return the bound, or the cost if the two are within the solver's tolerance."""
        return self.searched_cost if self.gap == 0 else self.outcome.lower_bound

    @property
    def gap(self) -> float:
        """Return how far the cost is above the bound, as a share of the cost."""
        return gap_between(self.searched_cost, self.outcome.lower_bound)

    @property
    def status(self) -> str:
        """Return `optimal` only if that is proven within the gap asked for."""
        return "optimal" if self.gap <= self.options.gap else "feasible"

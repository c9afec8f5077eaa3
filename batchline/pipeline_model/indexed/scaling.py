"""Restates a problem in units that suit the solver, whatever the user's were."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import inf

from batchline.pipeline_model.problem import Order, Problem
from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.problem.units import Unit, converted

LINE_VOLUME = 100.0
# No order is above 1e7 here, so a limit or a stock above this binds no schedule worth having.
_PLENTY = 1e8


def _rounded(value: float) -> float:
    # The same line in barrels and in m3 should give the solver the very same numbers.
    return float(f"{value:.11g}")


def _typical_cost(problem: Problem, volume: float) -> float:
    """Return the usual cost of pumping so much, or if that is free, of anything else."""
    energy = max((row.kilowatts / row.flow for row in problem.power), default=0.0)
    return (
        max((row.cost * volume for row in problem.pumping_costs), default=0.0)
        or energy * (problem.power_price or 0.0) * volume
        or max((row.cost / 10 for row in problem.interfaces), default=0.0)
        or problem.backorder_cost * volume
    )


@dataclass(frozen=True)
class Scale:
    """How many of the user's units make one of the solver's."""

    volume: float
    money: float

    @classmethod
    def of(cls, problem: Problem) -> Scale:
        """Return the scale on which the line holds 100, and costs are near 1."""
        volume = problem.line_volume / LINE_VOLUME
        typical = _typical_cost(problem, volume)
        priced: list[Problem | Order] = [problem, *problem.demand]
        owing = (row.backorder_cost + row.late_cost * problem.hours for row in priced)
        dearest = max([max(owing) * volume, *(row.cost for row in problem.interfaces)])
        return cls(volume, _rounded(max(typical, dearest * 1e-7)) or 1.0)

    def _shrunk(self, unit: Unit, value: float) -> float:
        if unit in (Unit.VOLUME, Unit.RATE):
            return min(_rounded(value / self.volume), _PLENTY) if value < inf else inf
        if unit in (Unit.MONEY, Unit.MONEY_PER_KWH):
            return _rounded(value / self.money)
        if unit in (Unit.MONEY_PER_VOLUME, Unit.MONEY_PER_VOLUME_HOUR):
            return _rounded(value * self.volume / self.money)
        return value

    def shrink(self, problem: Problem) -> Problem:
        """Return the problem in the solver's units."""
        shrunk: Problem = converted(problem, self._shrunk)
        # The lot size keeps all its digits, so that whole lots are round again in the user's units.
        return replace(shrunk, lot_size=problem.lot_size / self.volume)

    def shrink_operations(self, operations: Iterable[Operation]) -> tuple[Operation, ...]:
        """Return operations in the solver's units, given them in the user's."""
        return tuple(
            op.timed(op.start_hour, op.end_hour, op.volume / self.volume) for op in operations
        )

    def restore_operations(self, operations: Iterable[Operation]) -> tuple[Operation, ...]:
        """Return operations in the user's units, given them in the solver's."""
        return tuple(
            op.timed(op.start_hour, op.end_hour, float(f"{op.volume * self.volume:.12g}"))
            for op in operations
        )

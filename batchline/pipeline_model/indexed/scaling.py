"""Restates a problem in units that suit the solver, whatever the user's were."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from math import inf
from typing import Any, TypeVar

from batchline.pipeline_model.problem import Aims, History, Interface, Order, Problem
from batchline.pipeline_model.problem.operations import Operation

LINE_VOLUME = 100.0
# No order is above 1e7 here, so a limit or a stock above this binds no schedule worth having.
_PLENTY = 1e8
_UNIT_COSTS = {"cost", "backorder_cost", "late_cost", "overflow_cost"}
_UNSCALED = {"available", "due", "start", "end", "until", "settling", "factors", "kilowatts"}
Row = TypeVar("Row")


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

    def _number(self, row: object, name: str, value: float) -> float:
        if isinstance(row, Interface) and name == "cost":
            return _rounded(value / self.money)
        if name in _UNIT_COSTS:
            return _rounded(value * self.volume / self.money)
        return min(_rounded(value / self.volume), _PLENTY) if value < inf else inf

    def _row(self, row: Row) -> Row:
        record: Any = row
        changes = {}
        for field in fields(record):
            value = getattr(row, field.name)
            if isinstance(value, bool | str | None) or field.name in _UNSCALED:
                continue
            changes[field.name] = self._number(row, field.name, value)
        scaled: Row = replace(record, **changes)
        return scaled

    def _history(self, history: History) -> History:
        unit = self.volume
        return History(
            tuple((end, batch, least / unit) for end, batch, least in history.minimums),
            tuple((station, volume / unit) for station, volume in history.mixed),
            tuple((s, product, volume / unit, at) for s, product, volume, at in history.settling),
            None if history.top_up is None else history.top_up / unit,
            tuple((station, volume / unit) for station, volume in history.parcels),
            history.apart,
            tuple((end, batch, least / unit) for end, batch, least in history.buffers),
            history.ahead,
            history.pumped / unit,
        )

    def _aims(self, aims: Aims) -> Aims:
        return replace(
            aims,
            action_cost=_rounded(aims.action_cost / self.money),
            margin_cost=_rounded(aims.margin_cost / self.money),
            backorder_cost=_rounded(aims.backorder_cost * self.volume / self.money),
            late_cost=_rounded(aims.late_cost * self.volume / self.money),
        )

    def shrink(self, problem: Problem) -> Problem:
        """Return the problem in the solver's units."""
        tables: dict[str, Any] = {
            field.name: tuple(map(self._row, getattr(problem, field.name)))
            for field in fields(problem)
            if isinstance(getattr(problem, field.name), tuple) and field.name != "scenarios"
        }
        return replace(
            problem,
            backorder_cost=_rounded(problem.backorder_cost * self.volume / self.money),
            late_cost=_rounded(problem.late_cost * self.volume / self.money),
            end_stock_cost=_rounded(problem.end_stock_price * self.volume / self.money),
            safety_cost=_rounded(problem.safety_price * self.volume / self.money),
            surplus_cost=_rounded(problem.surplus_price * self.volume / self.money),
            power_price=_rounded((problem.power_price or 0.0) / self.money),
            delivery_cost=_rounded(problem.delivery_cost / self.money),
            restart_cost=_rounded(problem.restart_cost / self.money),
            rate_change_cost=_rounded(problem.rate_change_cost / self.money),
            # It keeps all its digits, so that whole lots are round again in the user's units.
            lot_size=problem.lot_size / self.volume,
            aims=problem.aims and self._aims(problem.aims),
            history=self._history(problem.history),
            scenarios=tuple(tuple(map(self._row, orders)) for orders in problem.scenarios),
            **tables,
        )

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

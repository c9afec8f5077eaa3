"""Restates a problem in units that suit the solver, whatever the user's were."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from math import inf
from typing import Any, TypeVar

from batchline.pipeline_model.operations import Operation
from batchline.pipeline_model.problem import Interface, Order, Problem

LINE_VOLUME = 100.0
_PLENTY = 1e8  # a limit or a stock above this is as good as none
_UNIT_COSTS = {"cost", "backorder_cost", "late_cost"}
_UNSCALED = {"available", "due", "start", "end"}
Row = TypeVar("Row")


def _rounded(value: float) -> float:
    # The same line in barrels and in m3 should give the solver the very same numbers.
    return float(f"{value:.11g}")


@dataclass(frozen=True)
class Scale:
    """How many of the user's units make one of the solver's."""

    volume: float
    money: float

    @classmethod
    def of(cls, problem: Problem) -> Scale:
        volume = problem.line_volume / LINE_VOLUME
        typical = (
            max((row.cost * volume for row in problem.pumping_costs), default=0.0)
            or max((row.cost / 10 for row in problem.interfaces), default=0.0)
            or problem.backorder_cost * volume
        )
        priced: list[Problem | Order] = [problem, *problem.demand]
        owing = (row.backorder_cost + row.late_cost * problem.hours for row in priced)
        dearest = max([max(owing) * volume, *(row.cost for row in problem.interfaces)])
        return cls(volume, _rounded(max(typical, dearest * 1e-7)) or 1.0)

    def _row(self, row: Row) -> Row:
        record: Any = row
        changes = {}
        for field in fields(record):
            value = getattr(row, field.name)
            if isinstance(value, bool | str | None) or field.name in _UNSCALED:
                continue
            if isinstance(row, Interface):
                changes[field.name] = _rounded(value / self.money)
            elif field.name in _UNIT_COSTS:
                changes[field.name] = _rounded(value * self.volume / self.money)
            else:
                scaled_volume = _rounded(value / self.volume)
                changes[field.name] = min(scaled_volume, _PLENTY) if value < inf else inf
        scaled: Row = replace(record, **changes)
        return scaled

    def shrink(self, problem: Problem) -> Problem:
        tables: dict[str, Any] = {
            field.name: tuple(map(self._row, getattr(problem, field.name)))
            for field in fields(problem)
            if isinstance(getattr(problem, field.name), tuple) and field.name != "scenarios"
        }
        return replace(
            problem,
            backorder_cost=_rounded(problem.backorder_cost * self.volume / self.money),
            late_cost=_rounded(problem.late_cost * self.volume / self.money),
            scenarios=tuple(tuple(map(self._row, orders)) for orders in problem.scenarios),
            **tables,
        )

    def shrink_operations(self, operations: Iterable[Operation]) -> tuple[Operation, ...]:
        return tuple(replace(op, volume=op.volume / self.volume) for op in operations)

    def restore_operations(self, operations: Iterable[Operation]) -> tuple[Operation, ...]:
        return tuple(
            replace(op, volume=float(f"{op.volume * self.volume:.10g}")) for op in operations
        )

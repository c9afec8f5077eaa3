"""How much of one plan's next days another plan moves."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from batchline.pipeline_model.problem.operations import Operation, window

DAYS = 3


@dataclass(frozen=True)
class Movement:
    """Summed over days, stations, products and actions."""

    difference: float
    volume: float  # of both plans

    @property
    def share(self) -> float:
        """Return the share that moved: 0 for equal plans, and 1 if they share nothing."""
        return self.difference / self.volume if self.volume else 0.0


def movement(before: Iterable[Operation], after: Iterable[Operation], hours: float) -> Movement:
    """Return what moves in the first three days, as far as both plans cover them."""
    differences: dict[tuple[int, str, str, str], float] = defaultdict(float)
    volume = 0.0
    for sign, plan in ((-1.0, before), (1.0, after)):
        operations = [op for op in plan if op.start_hour < 24.0 * DAYS]
        for day in range(DAYS):
            for op in window(operations, 24.0 * day, min(24.0 * (day + 1), hours)):
                differences[day, op.station, op.product, op.action] += sign * op.volume
                volume += op.volume
    return Movement(sum(map(abs, differences.values())), volume)

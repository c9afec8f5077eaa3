"""A quick solution of a MILP: round one column at a time, and solve again for the rest."""

from __future__ import annotations

from math import ceil, floor, inf
from random import Random

import numpy as np

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.solver.highs import Budget, Matrix
from batchline.pipeline_model.solver.live import LiveProgram

WHOLE = 1e-6
AS_CHEAP = 1e-5  # of the cost


def dive(matrix: Matrix, budget: Budget, rng: Random) -> Floats | None:
    """Return a whole solution, or None if the dive runs into a dead end, which proves nothing."""
    program = LiveProgram(matrix, budget)
    columns = np.flatnonzero(matrix.integer)
    is_alive = program.solve()
    while is_alive:
        values = program.values[columns]
        broken = columns[np.abs(values - values.round()) > WHOLE].tolist()
        if not broken:
            return program.values
        # Rounding a small value changes most, so those go first, while the rest can make up for it.
        column = min(broken, key=lambda n: program.values[n] + rng.random())
        is_alive = _round(program, column)
    return None


def _round(program: LiveProgram, column: int) -> bool:
    """Round a column up if that costs nothing, and else the cheaper way."""
    value = program.values[column]
    before = program.cost
    up = _cost_at(program, column, ceil(value))
    if up <= before + AS_CHEAP * abs(before):
        return True
    if _cost_at(program, column, floor(value)) < up:
        return True
    return up < inf and _cost_at(program, column, ceil(value)) < inf


def _cost_at(program: LiveProgram, column: int, value: int) -> float:
    program.fix_column(column, value)
    return program.cost if program.solve() else inf

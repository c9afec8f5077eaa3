"""Solves a timing program, whole numbers and minimum sizes included."""

from __future__ import annotations

from dataclasses import replace
from math import inf
from random import Random

import numpy as np

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.planning.timing.program import TimingProgram
from batchline.pipeline_model.planning.timing.timetable import NOTHING
from batchline.pipeline_model.solver import highs
from batchline.pipeline_model.solver.diving import dive

OPTIONS = {**highs.QUICK, "mip_rel_gap": 1e-7}
ROUNDINGS = 4


def solve_program(
    program: TimingProgram, budget: highs.Budget, rng: Random, *, keep_slots: bool
) -> Floats | None:
    """With `keep_slots`, the blocks' present lengths are the solver's first solution."""
    lengths = (float(block.slots) for block in program.order.blocks)
    start = dict(zip(program.slot_columns, lengths, strict=True)) if keep_slots else None
    matrix = program.matrix()
    budget.work += 5e-6 * len(matrix.values)
    _keep_most_sizes(program, matrix, rng)
    if (
        program.line.problem.is_large and matrix.integer.any()
    ):  # HiGHS takes ten times as long to find one
        values = dive(matrix, budget, rng)
    else:
        values = highs.run(matrix, budget, work_limit=0.3, start=start, options=OPTIONS).values
    if values is not None and matrix.integer.any():
        # Solve again, so that nothing leaks through the tolerance on integers.
        matrix = _with_integers_fixed(matrix, values)
        values = highs.run(matrix, budget).values
    for rounding in range(1, ROUNDINGS + 1):
        if values is None or not _round_sizes(program, matrix, values, rng, rounding == ROUNDINGS):
            break
        values = highs.run(matrix, budget).values
    return values


def _present_takes(program: TimingProgram) -> Floats:
    present = np.zeros(len(program.cost))
    present[program.one] = 1.0
    for block, columns in zip(program.order.blocks, program.step_columns, strict=True):
        for step, step_columns in zip(block.steps, columns, strict=True):
            present[step_columns.hours] = step.hours
            for k, column in step_columns.taken.items():
                present[column] = step.taken[k]
    return present


def _keep_most_sizes(program: TimingProgram, matrix: highs.Matrix, rng: Random) -> None:
    """Sizes that are right mostly stay so."""
    present = _present_takes(program)
    for size in program.sizes:
        volume = present[size.columns].sum()
        least = size.least * present[size.per]
        if volume > NOTHING and volume >= least - NOTHING and rng.random() < 0.8:
            matrix.row_lower[size.on] = 0.0


def _with_integers_fixed(matrix: highs.Matrix, values: Floats) -> highs.Matrix:
    whole = matrix.integer.astype(bool)
    return replace(
        matrix,
        lower=np.where(whole, values.round(), matrix.lower),
        upper=np.where(whole, values.round(), matrix.upper),
        integer=np.zeros_like(matrix.integer),
    )


def _round_sizes(
    program: TimingProgram, matrix: highs.Matrix, values: Floats, rng: Random, last: bool
) -> bool:
    """Send each size that is too small to its minimum or to 0. The last time, settle them all."""
    undecided = [
        (size, values[size.columns].sum(), size.least * values[size.per])
        for size in program.sizes
        if (matrix.row_lower[size.on], matrix.row_upper[size.off]) == (-inf, inf)
    ]
    too_small = [(s, v, least) for s, v, least in undecided if NOTHING < v < least - NOTHING]
    for size, volume, least in undecided if last and too_small else too_small:
        if volume > least * rng.uniform(0.05, 0.5):
            matrix.row_lower[size.on] = 0.0
        else:
            matrix.row_upper[size.off] = 0.0
    return bool(too_small)

"""Among timetables of one cost, looks for steady rates and few starts and valve changes."""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from random import Random

from batchline.pipeline_model.planning.timing.events import EventOrder, order_events
from batchline.pipeline_model.planning.timing.program import TimingProgram
from batchline.pipeline_model.planning.timing.solving import solve_program
from batchline.pipeline_model.planning.timing.timetable import Timetable
from batchline.pipeline_model.problem.operations import count_handling
from batchline.pipeline_model.solver.highs import Budget, StoppedError

COST_FIRST = 1e3  # how much more cost weighs than calm
ROUNDS = 12


def steadied(timetable: Timetable, budget: Budget, rng: Random) -> Timetable:
    """Return the steadiest timetable found within the budget that is no dearer."""
    best = timetable
    least = _bother(timetable)
    current = timetable
    cuts = sorted({*timetable.draft.line.cuts(outages=True), *timetable.late_boundaries()})
    with suppress(StoppedError):
        for n in range(ROUNDS):
            spread = n == ROUNDS // 2
            found = _retimed(
                order_events(best if spread else current, cuts, rng), spread, budget, rng
            )
            if found and found.cost <= timetable.cost * (1 + 1e-9):
                current = found
                bother = _bother(found)
                if bother < least:
                    best = found
                    least = bother
    return best


def _retimed(order: EventOrder, spread: bool, budget: Budget, rng: Random) -> Timetable | None:
    """With `spread` the pump runs through the idle slots, and so stops less often."""
    program = TimingProgram(order, resize=spread)
    program.cost[:] = [cost * COST_FIRST for cost in program.cost]
    _gather_deliveries(program)
    if spread:
        for column in program.slot_columns:
            program.cost[column] = -1.0
    else:
        _level_rates(program)
    values = solve_program(program, budget, rng, keep_slots=spread)
    found = None if values is None else program.timetable(values)
    return found if found and not found.violation else None


def _bother(timetable: Timetable) -> float:
    problem = timetable.draft.line.problem
    operations = timetable.operations()
    slivers = sum(
        op.volume < 100 * problem.tolerance
        or op.end_hour - op.start_hour < problem.slot_hours / 200
        for op in operations
    )
    return count_handling(operations).total + 5 * slivers + 0.2 * len(operations)


def _gather_deliveries(program: TimingProgram) -> None:
    """Price each take by its distance from the middle of that delivery, so it runs in one go."""
    takes: dict[tuple[int, int], list[tuple[int, float, float]]] = defaultdict(list)
    hour = 0.0
    for block, columns in zip(program.order.blocks, program.step_columns, strict=True):
        for step, step_columns in zip(block.steps, columns, strict=True):
            for k, column in step_columns.taken.items():
                takes[k, step.inlet[k]].append((column, hour + step.hours / 2, step.taken[k]))
            hour += step.hours
    for delivery in takes.values():
        _price_by_distance(program, delivery)


def _price_by_distance(program: TimingProgram, delivery: list[tuple[int, float, float]]) -> None:
    """Each take comes with its column, its hour and its volume."""
    volume = sum(taken for _, _, taken in delivery)
    middle = sum(at * taken for _, at, taken in delivery) / volume if volume else None
    first = delivery[0][1]
    last = delivery[-1][1]
    for column, at, _ in delivery:
        distance = 2.0 if middle is None else abs(at - middle) / (last - first or 1.0)
        program.cost[column] += 0.1 * distance


def _mean_rates(program: TimingProgram) -> dict[tuple[int, int, int], float]:
    """Return the mean rates by source, batch and span."""
    volume: dict[tuple[int, int, int], float] = defaultdict(float)
    hours: dict[tuple[int, int, int], float] = defaultdict(float)
    for block in program.order.blocks:
        for step in block.steps:
            flows = step.flows(program.line, block.pumping)
            for k, i in block.pumping:
                volume[k, i, block.span] += flows[k]
                hours[k, i, block.span] += step.hours
    return {run: total / (hours[run] or 1.0) for run, total in volume.items()}


def _level_rates(program: TimingProgram) -> None:
    """Price each step's distance from the mean rate of its run."""
    rates = _mean_rates(program)
    for block, columns in zip(program.order.blocks, program.step_columns, strict=True):
        for k, i in block.pumping:
            rate = rates.get((k, i, block.span), 0.0)
            for at in columns:
                above = program.column(1.0)
                below = program.column(1.0)
                slack = (above, -1.0), (below, 1.0)
                program.row(at.pumped[k], (at.hours, -rate), *slack, lower=0, upper=0)

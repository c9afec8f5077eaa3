"""Makes a valid schedule of any: the dispatcher follows it as far as the rules allow."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.indexed.scaling import Scale
from batchline.pipeline_model.indexed.system import System
from batchline.pipeline_model.planning.dispatch.dispatcher import Dispatcher
from batchline.pipeline_model.planning.dispatch.layout import LineLayout
from batchline.pipeline_model.planning.dispatch.state import State
from batchline.pipeline_model.planning.forecast import Forecaster
from batchline.pipeline_model.planning.proposals.pace import plain_forecast
from batchline.pipeline_model.planning.proposals.schedules import Reading
from batchline.pipeline_model.planning.warm_up import warm_up
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import Operation, fresh_names, in_order, window
from batchline.pipeline_model.systems.together import TreePlan, by_tree, run_together, traffic_of
from batchline.pipeline_model.systems.views import Advance, Views

HELD_UP = 0.01  # of what was to be pumped: once so much is not, the shares are eased
ROUGH_HOURS = 24.0  # a schedule to repair may be so far ahead of its farms


def _names(reading: Reading, state: State, fresh: Iterator[str]) -> dict[str, str]:
    """Return the schedule's own name for each batch that a dispatcher has just made."""
    by_row = {row: name for name, row in reading.rows.items()}
    names: dict[str, str] = {}
    for source in reading.layout.limits.sources:
        tail = state.segments[source.segment].tail
        for lot in state.lots[: tail + 1, source.segment]:
            if lot.batch >= len(reading.layout.batches) and f" {lot.batch}" not in names:
                is_opening = lot.row < len(reading.layout.batches)
                given = None if is_opening else by_row.pop(lot.row, None)
                names[f" {lot.batch}"] = given or next(fresh)
    return names


def _pumped(operations: Sequence[Operation]) -> float:
    return sum(op.volume for op in operations if op.action == "inject")


def _read(line: Line, wanted: Sequence[Operation]) -> tuple[Reading, TreePlan]:
    """Return one tree's schedule as instructions. Shares give way to full tanks, if that helps."""
    layout = LineLayout(line)
    forecast = plain_forecast(Forecaster(layout))
    reading = Reading(Dispatcher(layout), forecast, wanted, every_share=True)
    dispatcher = Dispatcher(layout, reading.quotas)
    instructions = reading.instructions
    pumped = _pumped(dispatcher.operations(instructions, forecast))
    if pumped < (1 - HELD_UP) * _pumped(wanted):
        careful = instructions.duplicate()
        np.asarray(careful.advice)["keeps_within_room"] = True
        if _pumped(dispatcher.operations(careful, forecast)) > (1 + HELD_UP) * pumped:
            instructions = careful
    return reading, TreePlan(layout, instructions, forecast, reading.quotas)


def dispatched(
    problem: Problem,
    operations: Sequence[Operation],
    prefix: str = "N",
    *,
    by_need: bool = False,
    used: Iterable[str] = (),
) -> tuple[Operation, ...]:
    """Return what the dispatcher makes of a schedule. Without deliveries, it shares by need.

    A batch that it has to add gets a name that is not among those `used`.
    """
    warm_up()
    scale = Scale.of(problem)
    system = System(scale.shrink(problem))
    wanted = scale.shrink_operations(window(operations, 0.0, problem.hours))
    traffic = traffic_of(system.problem, wanted)
    if by_need:
        wanted = tuple(op for op in wanted if op.action == "inject")
    views = Views(system)
    read = [
        _read(views.line(number, traffic, Advance(ROUGH_HOURS)), own)
        for number, own in enumerate(by_tree(system, wanted))
    ]
    runs = run_together(system, [plan for _, plan in read], is_planned=False)
    taken = {batch.name for batch in problem.linefill}  # a name lies in one tree
    fresh = fresh_names(prefix, [*problem.given_names, *used, *(op.batch for op in wanted)])
    made: list[Operation] = []
    for (reading, _), run in zip(read, runs, strict=True):
        own = run.operations()
        names = _names(reading, run.dispatcher.state, fresh)
        names = {key: next(fresh) if name in taken else name for key, name in names.items()}
        taken.update(names.values())
        made += (replace(op, batch=names.get(op.batch, op.batch)) for op in own)
    return scale.restore_operations(in_order(made))

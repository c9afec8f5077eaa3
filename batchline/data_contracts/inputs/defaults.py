"""Chooses the settings whose defaults depend on the tables: the lot size and the look-ahead."""

from __future__ import annotations

from math import ceil, floor, inf, log10

from batchline.data_contracts.checks.size import max_slots
from batchline.data_contracts.definitions.settings import MAX_LOOK_AHEAD_HOURS, Settings
from batchline.pipeline_model.problem import Problem


def _lot_size(problem: Problem) -> float:
    """Return the largest power of ten up to a tenth of the top rate, or 0 if there is no such."""
    return 10.0 ** (floor(log10(problem.top_rate) + 1e-12) - 1) if problem.top_rate else 0.0


def _look_ahead_hours(problem: Problem) -> float:
    """Return the time in which the orders would use up the line fill and half of the tanks' room.

    That is about how long it takes before what is pumped at the horizon's end is needed. It is at
    most a week, at most the horizon itself, and never makes a case too large to plan.
    """
    ordered = sum(order.volume for order in problem.demand)
    if not (problem.tanks and ordered):
        return 0.0
    rooms = (tank.max_volume - tank.min_volume for tank in problem.tanks)
    volume = problem.line_volume + sum(room for room in rooms if room < inf) / 2
    hours = min(problem.hours * volume / ordered, problem.hours, MAX_LOOK_AHEAD_HOURS)
    slots = min(ceil(hours / problem.slot_hours - 1e-6), max_slots(problem) - problem.slots)
    return max(slots, 0) * problem.slot_hours


def settled(settings: Settings, problem: Problem) -> Settings:
    """Return the settings with a lot size and a look-ahead that suit a problem, unless stated."""
    chosen = {"lot_size": _lot_size(problem), "look_ahead_hours": _look_ahead_hours(problem)}
    stated = settings.model_fields_set
    return settings.replace(**{name: chosen[name] for name in chosen.keys() - stated})

"""Runs one long case as the daily run would: plan each morning, and carry out one day."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from batchline.data_contracts.case import Case
from batchline.data_contracts.findings import InputError
from batchline.data_contracts.inputs.look_ahead import on_means
from batchline.data_contracts.model import figure
from batchline.data_contracts.outputs.summarizing import as_checked, cost_summary
from batchline.data_contracts.plan import Plan
from batchline.data_contracts.summary import SimulationSummary
from batchline.flows.days.solving import on_progress
from batchline.flows.what_if.like_for_like import like_for_like
from batchline.pipeline_model.outcome import SolveOptions
from batchline.pipeline_model.problem import Order, Problem
from batchline.pipeline_model.problem.operations import Operation, joined, shifted, window
from batchline.pipeline_model.problem.shortening import cut_short
from batchline.pipeline_model.repair.dispatching import dispatched
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.replay.movement import Movement, movement
from batchline.pipeline_model.replay.rest import rest_of
from batchline.pipeline_model.replay.solution import Solution
from batchline.pipeline_model.replay.stress import draw_scenarios
from batchline.pipeline_model.search.request import Request
from batchline.pipeline_model.search.solve import solve

DAY = 24.0


@dataclass(frozen=True)
class Simulation:
    """What to simulate. The look-ahead and the frozen hours are the case's own settings."""

    case: Case
    days: int
    horizon_hours: float
    options: SolveOptions
    spread: float = 0.0

    def __post_init__(self) -> None:
        problem = self.case.problem
        a_day = DAY / self.case.problem.slot_hours
        refusals = (
            (
                self.case.has_days,
                "CASE",
                "The case has dated folders.",
                "Use `backfill` for those.",
            ),
            (
                abs(a_day - round(a_day)) > 1e-9,
                "slot_hours",
                "A day is not a whole number of slots.",
                "Choose slots that divide 24 hours.",
            ),
            (
                not 1 <= self.days <= problem.hours / DAY + 1e-9,
                "--days",
                f"The case covers {problem.hours / DAY:g} days.",
                "Simulate from 1 up to so many.",
            ),
            (
                not DAY <= self.horizon_hours < 1e6,
                "--horizon-hours",
                "A plan must cover its day.",
                "Give 24 or more.",
            ),
            (
                not 0 <= self.spread <= 1,
                "--spread",
                "This is out of range.",
                "Give a fraction: 0.1 is 10%.",
            ),
        )
        for is_wrong, what, why, remedy in refusals:
            if is_wrong:
                raise InputError.about(what, why, remedy)

    @property
    def slots_a_day(self) -> int:
        """Return the slots in a day. They are a whole number, or the simulation is refused."""
        return round(DAY / self.case.problem.slot_hours)


def _by_day(orders: Sequence[Order], slots: int) -> tuple[Order, ...]:
    """Return steady orders cut at each day's end, so that each day's liftings can differ."""
    parts = []
    for order in orders:
        if order.start is None:
            parts.append(order)
            continue
        ends = [*range(order.start // slots * slots + slots, order.due, slots), order.due]
        for start, end in zip([order.start, *ends], ends, strict=False):
            volume = order.volume * (end - start) / (order.due - order.start)
            parts.append(replace(order, volume=volume, start=start, due=end))
    return tuple(parts)


class _Days:
    def __init__(self, simulation: Simulation) -> None:
        self.simulation = simulation
        self.settings = simulation.case.settings
        problem = simulation.case.problem
        self.ordered = replace(problem, demand=_by_day(problem.demand, simulation.slots_a_day))
        (self.lifted,) = draw_scenarios(
            self.ordered, 1, simulation.spread, simulation.options.seed, "simulate"
        )
        self.tariffs = simulation.case.longer_problem.tariffs
        self.done: tuple[Operation, ...] = ()
        self.yesterday: Solution | None = None

    def as_seen(self, slots: int) -> Problem:
        """Return what was lifted up to a boundary, and what is ordered after it."""
        pairs = zip(self.lifted, self.ordered.demand, strict=True)
        demand = tuple(lifted if 0 < order.due <= slots else order for lifted, order in pairs)
        return replace(self.ordered, demand=demand)

    def request(self, day: int) -> Request:
        simulation = self.simulation
        settings = self.settings
        start = day * simulation.slots_a_day
        rest = rest_of(self.as_seen(start), self.done, start) if day else self.ordered
        horizon = min(int(simulation.horizon_hours / settings.slot_hours + 1e-9), rest.slots)
        slots = horizon + settings.slots_in(settings.look_ahead_hours)
        known = cut_short(rest, horizon)
        tariffs = tuple(replace(t, factors=t.factors[start:]) for t in self.tariffs)
        before = self.yesterday
        hours_left = before.problem.hours - DAY if before else 0.0
        return Request(
            on_means(known, slots, tariffs) if slots > horizon else known,
            simulation.options,
            window(before.operations, DAY, before.problem.hours) if before else (),
            batch_prefix=f"N{simulation.case.date + dt.timedelta(days=day):%y%m%d}-",
            report=on_progress.get(),
            earlier_hours=hours_left,
            frozen_slots=settings.slots_in(min(settings.frozen_hours, hours_left)),
            horizon=known if slots > horizon else None,
        )

    def dispatch(self, fixed: Sequence[Operation], *, by_need: bool) -> tuple[Operation, ...]:
        """Return a fixed schedule as a control room would run it, each day on the real stocks."""
        done: tuple[Operation, ...] = ()
        for day in range(self.simulation.days):
            start = day * self.simulation.slots_a_day
            rest = rest_of(self.as_seen(start), done, start) if day else self.ordered
            slots = self.settings.slots_in(self.simulation.horizon_hours)
            known = cut_short(rest, min(slots, rest.slots))
            coming = window(fixed, DAY * day, DAY * day + known.hours)
            today = dispatched(known, coming, f"R{day}-", by_need=by_need)
            done = joined((*done, *shifted(window(today, 0.0, DAY), DAY * day)))
        return done

    def run_day(self, day: int) -> tuple[dict[str, Any], Movement]:
        request = self.request(day)
        self.yesterday = solution = solve(request)
        if solution.outcome.stopped == "interrupted":
            raise KeyboardInterrupt  # Ctrl-C ends the whole run, not just this plan
        self.done = joined((*self.done, *shifted(window(solution.operations, 0.0, DAY), DAY * day)))
        moved = movement(request.earlier, solution.operations, request.earlier_hours or 0.0)
        served = solution.outcome.served_seconds
        costs = solution.replay.costs
        return {
            "day": day + 1,
            "status": solution.status,
            "total_cost": figure(costs.total),
            "backorder_volume": figure(costs.backorder_volume),
            "late_volume": figure(costs.late_volume),
            "gap": figure(solution.gap),
            "moved": figure(moved.share),
            "served_seconds": served and round(served, 3),
            "solve_seconds": round(solution.solve_seconds, 3),
            "warnings": [*_tank_warnings(request.problem), *solution.outcome.warnings],
        }, moved


def _tank_warnings(problem: Problem) -> list[str]:
    level = {(tank.station, tank.product): tank.stock for tank in problem.tanks}
    for order in (o for o in problem.demand if o.due == 0 and (o.station, o.product) in level):
        level[order.station, order.product] -= order.volume
    return [
        f"The {tank.product} tank at {tank.station} starts {words}."
        for tank in problem.tanks
        for excess, words in (
            (level[tank.station, tank.product] - tank.max_volume, "above its max_volume"),
            (tank.min_volume - level[tank.station, tank.product], "below its min_volume"),
        )
        if excess > problem.tolerance
    ]


def run_simulation(
    simulation: Simulation,
    against: Sequence[Operation] | None = None,
    tell: Callable[[dict[str, Any]], None] = lambda day: None,
) -> Plan:
    """Return the days carried out as one schedule, replayed against what was really lifted."""
    days = _Days(simulation)
    results = []
    movements = []
    for day in range(simulation.days):
        result, moved = days.run_day(day)
        results.append(result)
        movements.append(moved)
        tell(result)
    slots = simulation.days * simulation.slots_a_day
    case = simulation.case
    problem = cut_short(days.as_seen(slots), slots)
    settings = case.settings.replace(horizon_hours=problem.hours, look_ahead_hours=0.0)
    plan = as_checked(case.replace(settings=settings, problem=problem, ahead=None), days.done)
    moved = Movement(sum(m.difference for m in movements), sum(m.volume for m in movements))
    record = SimulationSummary(
        **dict(plan.record), days=tuple(results), moved=moved.share, spread=simulation.spread
    )
    plan = replace(plan, record=record)
    if against is None:
        return plan
    theirs = _compared(plan, against)
    theirs["dispatched"] = None
    if simulation.spread:
        rivals = (days.dispatch(against, by_need=by_need) for by_need in (False, True))
        compared = (_compared(plan, rival) for rival in rivals)
        theirs["dispatched"] = min(compared, key=lambda rival: rival["like_for_like"]["saving"])
    return plan.noting(against=theirs)


def _compared(plan: Plan, operations: Sequence[Operation]) -> dict[str, Any]:
    problem = plan.case.problem
    theirs = replay(problem, window(operations, 0.0, problem.hours))
    return {
        "valid": theirs.valid,
        **cost_summary(theirs.costs).model_dump(),
        "saving": figure(theirs.costs.total - plan.record.total_cost),
        "like_for_like": like_for_like((problem, theirs), (problem, plan.replayed)),
    }

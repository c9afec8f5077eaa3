"""Demand scenarios, and how a fixed schedule fares in them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from batchline.pipeline_model.accounts import Floats, open_accounts
from batchline.pipeline_model.problem import Order, Problem
from batchline.pipeline_model.replay import Replay
from batchline.pipeline_model.replay.costing import owed, shortage_costs

Scenarios = tuple[tuple[Order, ...], ...]
_STREAMS = {"hedge": 0, "stress": 1}


def draw_scenarios(
    problem: Problem, count: int, spread: float, seed: int, purpose: str
) -> Scenarios:
    """Each order is its forecast times an independent normal factor, cut off at 0.

    Hedging and stress draw from different streams, so a plan is never scored on its own scenarios.
    """
    rng = np.random.default_rng([_STREAMS[purpose], abs(seed)])
    factors = np.maximum(rng.normal(1.0, spread, (count, len(problem.demand))), 0.0)
    return tuple(
        tuple(
            replace(order, volume=order.volume * f)
            for order, f in zip(problem.demand, row, strict=True)
        )
        for row in factors.tolist()
    )


@dataclass(frozen=True, eq=False)
class Exposure:
    """One depot and product. Each array has one value a scenario."""

    station: str
    product: str
    short: Floats  # at the horizon's end
    late: Floats  # the most owed before then
    overfill: Floats


def stress(
    problem: Problem, replayed: Replay, scenarios: Sequence[Sequence[Order]]
) -> tuple[Floats, list[Exposure]]:
    """The total cost in each scenario, and each depot's exposure. Deliveries do not change."""
    totals = np.full(len(scenarios), replayed.costs.pumping + replayed.costs.interface)
    exposures = []
    for key, account in open_accounts(problem, scenarios).items():
        short = owed(problem, account, replayed.delivered)
        totals += sum(shortage_costs(problem, account, short))
        excess = (replayed.delivered.get(key, 0.0) - account.room).max(axis=1)
        overfill = np.where(excess > problem.tolerance, excess, 0.0)
        exposures.append(
            Exposure(*key, short[:, -1], short[:, :-1].max(axis=1, initial=0.0), overfill)
        )
    return totals, exposures

"""Demand scenarios, and how a fixed schedule fares in them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.problem import Order, Problem
from batchline.pipeline_model.replay import Replay
from batchline.pipeline_model.replay.costing import service_cost, surplus_volumes
from batchline.pipeline_model.replay.stocks import open_stocks

Scenarios = tuple[tuple[Order, ...], ...]
_STREAMS = {"hedge": 0, "stress": 1, "simulate": 2}


def draw_scenarios(
    problem: Problem, count: int, spread: float, seed: int, purpose: str
) -> Scenarios:
    """Return scenarios of the orders.

    Each order is its forecast times an independent normal factor, cut off at 0. A nomination is
    firm, and stays as it is.

    Hedging and stress draw from different streams, so a plan is never scored on its own scenarios.
    """
    rng = np.random.default_rng([_STREAMS[purpose], abs(seed)])
    factors = np.maximum(rng.normal(1.0, spread, (count, len(problem.demand))), 0.0)
    return tuple(
        tuple(
            order if order.is_nominated else replace(order, volume=order.volume * f)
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
    """Return the total cost in each scenario, and each depot's exposure.

    Deliveries do not change.
    """
    costs = replayed.costs
    stocks = open_stocks(problem, replayed, scenarios)
    totals = np.full(len(scenarios), costs.total - costs.service - costs.surplus)
    totals += surplus_volumes(problem, replayed.delivered, stocks)[:, -1] * problem.surplus_price
    exposures = []
    for stock in stocks:
        totals += service_cost(stock)
        excess = stock.overfill.max(axis=1)
        exposures.append(
            Exposure(
                stock.station,
                stock.product,
                short=stock.owed[:, -1],
                late=stock.owed[:, :-1].max(axis=1, initial=0.0),
                overfill=np.where(excess > problem.tolerance, excess, 0.0),
            )
        )
    return totals, exposures

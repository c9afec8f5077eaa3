"""The cost of a replayed schedule."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.accounts import Floats
from batchline.pipeline_model.problem.operations import Operation, stretches
from batchline.pipeline_model.problem.problem import PRORATE_RISE, PRORATE_STEPS
from batchline.pipeline_model.replay.motion import Motion
from batchline.pipeline_model.replay.result import Costs, Totals
from batchline.pipeline_model.replay.stocks import Stock, supplied


def backorder_cost(stock: Stock) -> Floats:
    """In each scenario."""
    short = stock.owed[:, -1]
    if not stock.problem.prorate:
        return short * stock.backorder_cost
    step = stock.due[:, -1] / PRORATE_STEPS
    cost = np.zeros_like(short)
    for n in range(PRORATE_STEPS):
        within = np.clip(short - n * step, 0.0, step if n < PRORATE_STEPS - 1 else np.inf)
        cost += within * (1 + PRORATE_RISE * n)
    return np.where(step > 0, cost, short) * stock.backorder_cost


def lateness_cost(stock: Stock) -> Floats:
    """In each scenario."""
    return np.asarray(stock.owed[:, :-1].sum(axis=1) * stock.problem.slot_hours * stock.late_cost)


def end_stock_cost(stock: Stock) -> Floats:
    """In each scenario."""
    end = stock.problem.end_stock_boundary
    if stock.tank is None or stock.tank.end_stock is None or end <= 0:
        return np.zeros(len(stock.due))
    missing = stock.tank.end_stock - (stock.tank.stock + stock.delivered[end] - stock.due[:, end])
    return np.where(missing > stock.problem.tolerance, missing, 0.0) * stock.problem.end_stock_price


def safety_cost(stock: Stock) -> Floats:
    """In each scenario."""
    problem = stock.problem
    if stock.tank is None or not stock.tank.safety_stock:
        return np.zeros(len(stock.due))
    level = stock.tank.min_volume + np.maximum(stock.spare[:, 1:], 0.0)
    below = stock.tank.safety_stock - level
    below = np.where(below > problem.tolerance, below, 0.0)
    return np.asarray(below.sum(axis=1) * problem.slot_hours * problem.safety_price)


def service_cost(stock: Stock) -> Floats:
    """Return all the costs that depend on a tank's orders, in each scenario."""
    return backorder_cost(stock) + lateness_cost(stock) + end_stock_cost(stock) + safety_cost(stock)


def _pumping_cost(problem: Problem, injected: Totals) -> float:
    factors = {tariff.station: np.array(tariff.factors) for tariff in problem.tariffs}
    return sum(
        float((np.diff(total) * factors.get(key[0], 1.0)).sum()) * problem.pumping_cost.get(key, 0)
        for key, total in injected.items()
    )


def _overflow_cost(problem: Problem, injected: Totals) -> float:
    had, nothing, cost = supplied(problem), np.zeros(problem.slots + 1), 0.0
    for tank in problem.source_tanks:
        key = tank.station, tank.product
        over = (had.get(key, nothing) - injected.get(key, nothing) - tank.max_volume)[1:]
        cost += over[over > problem.tolerance].sum() * problem.slot_hours * tank.overflow_cost
    return float(cost)


def _count_deliveries(problem: Problem, operations: Iterable[Operation]) -> int:
    """A volume within the tolerance is no delivery, but a moment at another rate breaks none."""
    drawing = (
        op
        for op in operations
        if op.action == "deliver"
        and max(op.volume, op.rate * problem.slot_hours) > problem.tolerance
    )
    volumes = (sum(op.volume for op in stretch) for stretch in stretches(drawing))
    return sum(volume > problem.tolerance for volume in volumes)


def _mean_total(by_scenario: Iterable[NDArray[np.float64]]) -> float:
    return float(sum(values.mean() for values in by_scenario))


def total_costs(
    motion: Motion,
    operations: Iterable[Operation],
    injected: Totals,
    transmix: Totals,
    stocks: Sequence[Stock],
) -> Costs:
    """Where stocks have several scenarios, what depends on demand is their mean."""
    problem, restarts = motion.problem, motion.restarts()
    deliveries = _count_deliveries(problem, operations)
    return Costs(
        pumping=float(_pumping_cost(problem, injected)),
        interface=float(sum(contact.cost for contact in motion.pipe.contacts.values())),
        inherited=float(problem.inherited_cost),
        backorder=_mean_total(map(backorder_cost, stocks)),
        lateness=_mean_total(map(lateness_cost, stocks)),
        work=deliveries * problem.delivery_cost + restarts * problem.restart_cost,
        overflow=_overflow_cost(problem, injected),
        end_stock=_mean_total(map(end_stock_cost, stocks)),
        energy=float(sum(meter.cost for meter in motion.meters.values())),
        safety=_mean_total(map(safety_cost, stocks)),
        energy_kwh=float(sum(sum(meter.kilowatt_hours) for meter in motion.meters.values())),
        pumped_volume=float(sum(total[-1] for total in injected.values())),
        backorder_volume=_mean_total(stock.owed[:, -1] for stock in stocks),
        late_volume=_mean_total(s.owed[:, :-1].max(axis=1, initial=0.0) for s in stocks),
        transmix_volume=float(sum(total[-1] for total in transmix.values())),
        deliveries=deliveries,
        restarts=restarts,
    )

"""The cost of a replayed schedule."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import (
    SHORTEST_BREAK,
    Operation,
    rate_changes,
    stretches,
)
from batchline.pipeline_model.problem.problem import PAID_RATE_CHANGE, PRORATE_RISE, PRORATE_STEPS
from batchline.pipeline_model.replay.motion import Motion
from batchline.pipeline_model.replay.result import Costs, Delivery, Replay, Totals
from batchline.pipeline_model.replay.stocks import Stock, supplied


def backorder_cost(stock: Stock) -> Floats:
    """Return the cost of what is short, in each scenario."""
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
    """Return the cost of what is late, in each scenario."""
    return np.asarray(stock.owed[:, :-1].sum(axis=1) * stock.problem.slot_hours * stock.late_cost)


def end_stock_cost(stock: Stock) -> Floats:
    """Return the cost of ending below the end stock, in each scenario."""
    end = stock.problem.horizon_slots
    if stock.tank is None or stock.tank.end_stock is None or end <= 0:
        return np.zeros(len(stock.due))
    level = stock.tank.stock + stock.delivered[end] - stock.drawn[end] - stock.due[:, end]
    missing = stock.tank.end_stock - level
    return np.where(missing > stock.problem.tolerance, missing, 0.0) * stock.problem.end_stock_price


def _unsafe(stock: Stock) -> Floats:
    """Return the cost of being below the safety stock, by scenario and slot."""
    problem = stock.problem
    if stock.tank is None or not stock.tank.safety_stock:
        return np.zeros_like(stock.owed)
    level = stock.tank.min_volume + np.maximum(stock.spare[:, 1:], 0.0)
    below = stock.tank.safety_stock - level
    return (
        np.where(below > problem.tolerance, below, 0.0) * problem.slot_hours * problem.safety_price
    )


def safety_cost(stock: Stock) -> Floats:
    """Return the cost of being below the safety stock, in each scenario."""
    return np.asarray(_unsafe(stock).sum(axis=1))


def service_cost(stock: Stock) -> Floats:
    """Return all the costs that depend on a tank's orders, in each scenario."""
    return backorder_cost(stock) + lateness_cost(stock) + end_stock_cost(stock) + safety_cost(stock)


def surplus_volumes(problem: Problem, delivered: Totals, stocks: Sequence[Stock]) -> Floats:
    """Return what tankless depots have had beyond their orders, by scenario and boundary."""
    ordered = {(stock.station, stock.product): stock.due[:, -1:] for stock in stocks}
    later = {(order.station, order.product): order.volume for order in problem.later_orders}
    surplus = np.zeros((len(stocks[0].due) if stocks else 1, problem.slots + 1))
    for key, total in delivered.items():
        if not problem.has_tanks(key[0]):
            beyond = total - ordered.get(key, 0.0) - later.get(key, 0.0)
            surplus += np.where(beyond > problem.tolerance, beyond, 0.0)
    return surplus


def _pumping_costs(problem: Problem, injected: Totals) -> Floats:
    """Return the cost of pumping in each slot."""
    costs = np.zeros(problem.slots)
    for key, total in injected.items():
        costs += np.diff(total) * problem.tariff_at(key[0]) * problem.pumping_cost.get(key, 0)
    return costs


def _overflow_costs(problem: Problem, injected: Totals) -> Floats:
    """Return the cost of overflows in each slot."""
    had = supplied(problem)
    nothing = np.zeros(problem.slots + 1)
    costs = np.zeros(problem.slots)
    for tank in problem.source_tanks:
        key = tank.station, tank.product
        over = (had.get(key, nothing) - injected.get(key, nothing) - tank.max_volume)[1:]
        costs += over * (over > problem.tolerance) * problem.slot_hours * tank.overflow_cost
    return costs


def _lifting_costs(problem: Problem, injected: Totals) -> Floats:
    """Return the cost of what should have been lifted and is not, at each slot's end."""
    falling_due: Totals = defaultdict(lambda: np.zeros(problem.slots + 1))
    for row in problem.liftings:
        falling_due[row.station, row.product][row.due : row.due + 1] += row.volume
    costs = np.zeros(problem.slots)
    for key, volumes in falling_due.items():
        behind = (volumes.cumsum() - injected.get(key, 0.0))[1:]
        costs += behind * (behind > problem.tolerance) * problem.slot_hours * problem.late_cost
    return costs


def deliveries_in(problem: Problem, operations: Iterable[Operation]) -> tuple[Delivery, ...]:
    """A volume within the tolerance is no delivery, but a moment at another rate breaks none."""
    drawing = (
        op
        for op in operations
        if op.action == "deliver"
        and max(op.volume, op.rate * problem.slot_hours) > problem.tolerance
    )
    return tuple(
        Delivery(ops[0].station, ops[0].batch, ops[0].start_hour, max(op.end_hour for op in ops))
        for ops in stretches(drawing)
        if sum(op.volume for op in ops) > problem.tolerance
    )


def paid_rate_changes(operations: Iterable[Operation]) -> tuple[float, ...]:
    """Return the hours at which a running source's rate changes by enough to be charged for."""
    return tuple(rate_changes((op for op in operations if op.action == "inject"), PAID_RATE_CHANGE))


def running_costs(problem: Problem, replayed: Replay, stocks: Sequence[Stock]) -> dict[str, Floats]:
    """Return the costs that accrue by the slot, up to each boundary. All that is owed is late."""
    nothing = np.zeros(problem.slots)
    late = (stock.owed[0] * problem.slot_hours * stock.late_cost for stock in stocks)
    energy = (np.multiply(meter.kilowatt_hours, meter.prices) for meter in replayed.meters)
    surplus = surplus_volumes(problem, replayed.delivered, stocks)[0]
    by_slot = {
        "pumping_cost": _pumping_costs(problem, replayed.injected),
        "energy_cost": sum(energy, nothing),
        "lateness_cost": sum(late, nothing),
        "overflow_cost": _overflow_costs(problem, replayed.injected),
        "lifting_cost": _lifting_costs(problem, replayed.injected),
        "safety_cost": sum((_unsafe(stock)[0] for stock in stocks), nothing),
        "surplus_cost": np.diff(surplus) * problem.surplus_price,
    }
    return {name: np.append(0.0, costs.cumsum()) for name, costs in by_slot.items()}


def _mean_total(by_scenario: Iterable[NDArray[np.float64]]) -> float:
    return float(sum(values.mean() for values in by_scenario))


def total_costs(
    motion: Motion,
    deliveries: int,
    paid_changes: int,
    injected: Totals,
    delivered: Totals,
    transmix: Totals,
    stocks: Sequence[Stock],
) -> Costs:
    """Return where stocks have several scenarios, what depends on demand is their mean."""
    problem = motion.problem
    restarts = sum(run.start >= SHORTEST_BREAK for run in motion.real_runs())
    surplus = float(surplus_volumes(problem, delivered, stocks)[:, -1].mean())
    work = deliveries * problem.delivery_cost + restarts * problem.restart_cost
    return Costs(
        pumping=float(_pumping_costs(problem, injected).sum()),
        interface=float(sum(contact.cost for contact in motion.pipe.contacts.values())),
        inherited=float(problem.inherited_cost),
        backorder=_mean_total(map(backorder_cost, stocks)),
        lateness=_mean_total(map(lateness_cost, stocks)),
        work=work + paid_changes * problem.rate_change_cost,
        overflow=float(_overflow_costs(problem, injected).sum()),
        end_stock=_mean_total(map(end_stock_cost, stocks)),
        energy=float(sum(meter.cost for meter in motion.meters.values())),
        safety=_mean_total(map(safety_cost, stocks)),
        surplus=surplus * problem.surplus_price,
        lifting=float(_lifting_costs(problem, injected).sum()),
        energy_kwh=float(sum(sum(meter.kilowatt_hours) for meter in motion.meters.values())),
        pumped_volume=float(sum(total[-1] for total in injected.values())),
        backorder_volume=_mean_total(stock.owed[:, -1] for stock in stocks),
        late_volume=_mean_total(s.owed[:, :-1].max(axis=1, initial=0.0) for s in stocks),
        surplus_volume=surplus,
        transmix_volume=float(sum(total[-1] for total in transmix.values())),
        deliveries=deliveries,
        restarts=restarts,
    )

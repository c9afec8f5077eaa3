"""The replay's own books: supply and tanks (rules 10, 11 and 16), and what is owed."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.problem import Order, Problem, Tank
from batchline.pipeline_model.replay.faults import Faults
from batchline.pipeline_model.replay.result import Replay, Totals


def _add_row(by_slot: Floats, volume: float, start: int | None, end: int) -> None:
    if start is None:
        by_slot[end : end + 1] += volume
    else:
        by_slot[start + 1 : end + 1] += volume / (end - start)


def supplied(problem: Problem) -> Totals:
    """Return what each source has had of each product."""
    had: Totals = defaultdict(lambda: np.zeros(problem.slots + 1))
    for row in problem.inventory:
        span = (None, row.available) if row.until is None else (row.available, row.until)
        _add_row(had[row.station, row.product], row.volume, *span)
    return {key: by_slot.cumsum() for key, by_slot in had.items()}


@dataclass(frozen=True, eq=False)
class Stock:
    """One product at one depot. Arrays go by slot boundary, `due` with one row a scenario."""

    problem: Problem
    station: str
    product: str
    tank: Tank | None
    due: Floats
    delivered: Floats
    drawn: Floats  # injected from it, at a farm
    backorder_cost: float
    late_cost: float

    @property
    def segregated(self) -> str | None:
        """Return the name of the segregated batch that this is an account of, if it is one."""
        return self.product if self.product in self.problem.segregated_batch else None

    @cached_property
    def ordered(self) -> float:
        """Return the orders within the plan. A nomination counts with its whole volume."""
        own = self.problem.nominated_tolerance.get((self.station, self.product), 0.0)
        return float(self.due[0, -1]) + own

    @cached_property
    def settling(self) -> Floats:
        """Return what is in the tank and may not yet be sold."""
        wait = self.tank.settling if self.tank else 0
        settled = np.concatenate([np.zeros(wait), self.delivered])[: len(self.delivered)]
        settling = self.delivered - settled
        for station, product, volume, until in self.problem.history.settling:
            if (station, product) == (self.station, self.product):
                settling[:until] += volume
        return settling

    @cached_property
    def spare(self) -> Floats:
        """Return what could still be sold after the orders due.

        It is negative when something is owed.
        """
        opening = self.tank.stock - self.tank.min_volume if self.tank else 0.0
        return opening + self.delivered - self.settling - self.due - self.drawn

    @cached_property
    def owed(self) -> Floats:
        """Return what is owed at each slot's end."""
        return np.where(-self.spare[:, 1:] > self.problem.tolerance, -self.spare[:, 1:], 0.0)

    @property
    def overfill(self) -> Floats:
        """Return how much of what was delivered lies above max_volume, at each slot's end."""
        if self.tank is None:
            return np.zeros_like(self.owed)
        level = self.tank.stock + self.delivered[1:] - self.due[:, :-1] - self.drawn[:-1]
        return np.minimum(level - self.tank.max_volume, self.delivered[1:])

    @property
    def overdrawn(self) -> Floats:
        """Return how much of what was injected was not there to be had, by each slot's end."""
        injected = np.diff(self.drawn)
        lacking = injected - self.spare[:, :-1]
        return np.asarray(np.minimum(lacking, np.clip(lacking, 0.0, injected).cumsum(axis=1)))


def _falling_due(
    scenarios: Sequence[Sequence[Order]], keys: Iterable[tuple[str, str]], slots: int
) -> Totals:
    """Return the orders that fall due, by scenario and boundary."""
    due = {key: np.zeros((len(scenarios), slots + 1)) for key in keys}
    for row, orders in enumerate(scenarios):
        for order in orders:
            _add_row(due[order.station, order.product][row], order.volume, order.start, order.due)
    return due


def at_farms(problem: Problem, totals: Totals) -> Totals:
    """Return totals by the station whose tanks they go into, or come from."""
    found: Totals = {}
    for (station, product), total in totals.items():
        key = problem.tanks_of(station), product
        found[key] = found.get(key, 0.0) + total
    return found


def drawn_from_farms(problem: Problem, injected: Totals) -> Totals:
    """Return what has been injected from each farm's tanks."""
    sources = {station.name for station in problem.stations if station.tanks_at}
    return at_farms(problem, {key: total for key, total in injected.items() if key[0] in sources})


def open_stocks(
    problem: Problem, replayed: Replay, scenarios: Sequence[Sequence[Order]] = ()
) -> list[Stock]:
    """Return the stocks that a schedule leads to, by default against the forecast."""
    return stocks_after(problem, scenarios or (problem.demand,), replayed.delivered, replayed.drawn)


def stocks_after(
    problem: Problem, scenarios: Sequence[Sequence[Order]], delivered: Totals, drawn: Totals
) -> list[Stock]:
    """Return one for each station and product with an order or a tank, in the line's order."""
    tanks = {(tank.station, tank.product): tank for tank in problem.tanks}
    costs = dict.fromkeys(tanks, (problem.backorder_cost, problem.late_cost))
    for order in (order for orders in (*scenarios, problem.demand) for order in orders):
        costs[order.station, order.product] = order.backorder_cost, order.late_cost
    due = _falling_due(scenarios, costs, problem.slots)
    nothing = np.zeros(problem.slots + 1)
    return [
        Stock(
            problem,
            *key,
            tanks.get(key),
            due[key].cumsum(axis=1),
            delivered.get(key, nothing),
            drawn.get(key, nothing),
            *costs[key],
        )
        for key in sorted(costs, key=lambda key: (problem.station_index[key[0]], key[1]))
    ]


def _report(
    problem: Problem, faults: Faults, check: str, key: tuple[str, str], excess: Floats
) -> None:
    over = np.flatnonzero(excess > problem.tolerance)
    if over.size:
        faults.add(check, int(over[0]) * problem.slot_hours, key[0], float(excess.max()), key[1])


def check_inventory(problem: Problem, faults: Faults, injected: Totals) -> None:
    """A slot pumps only what was there at its start."""
    had = supplied(problem)
    for key, total in injected.items():
        if not problem.stations[problem.station_index[key[0]]].tanks_at:
            _report(problem, faults, "inventory", key, total[1:] - had.get(key, 0 * total)[:-1])


def check_farms(problem: Problem, faults: Faults, drawn: Totals, stocks: Sequence[Stock]) -> None:
    """Check rule 16, in every scenario."""
    for key, total in drawn.items():
        if not problem.takes(*key):
            _report(problem, faults, "farm_empty", key, total[1:])
    for stock in (stock for stock in stocks if stock.tank and stock.drawn[-1]):
        key = stock.station, stock.product
        _report(problem, faults, "farm_empty", key, stock.overdrawn.max(axis=0))


def check_tanks(
    problem: Problem, faults: Faults, delivered: Totals, stocks: Sequence[Stock]
) -> None:
    """Check rule 11 in every scenario, and that segregated batches go where they should."""
    for key, total in delivered.items():
        if not problem.takes(*key):
            check = "not_its_destination" if key[1] in problem.segregated_batch else "no_tank"
            _report(problem, faults, check, key, total[1:])
    for stock in stocks:
        key = stock.station, stock.product
        _report(problem, faults, "tank_full", key, stock.overfill.max(axis=0))

"""The rows of the plan's tables on tanks and orders."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import inf
from typing import Any

import numpy as np

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.replay import Replay
from batchline.pipeline_model.replay.stocks import Stock, supplied

Rows = Iterator[Sequence[Any]]


def _real(problem: Problem, volume: float) -> float:
    return float(volume) if volume > problem.tolerance else 0.0


def tank_levels(stock: Stock) -> Rows:
    """Orders draw no lower than min_volume, and nothing that is still settling."""
    if (tank := stock.tank) is None:
        return iter(())
    problem = stock.problem
    due = stock.due[0] + stock.drawn
    filled = tank.stock + stock.delivered
    floor = np.minimum(filled - stock.drawn, tank.min_volume + stock.settling)
    before, after = (np.maximum(filled - d, floor) for d in (np.append(0.0, due[:-1]), due))
    limits = tank.min_volume, None if tank.max_volume == inf else tank.max_volume
    columns = zip(before, after, -stock.spare[0], stock.settling.clip(0.0), strict=True)
    return (
        (
            stock.station,
            stock.product,
            n * problem.slot_hours,
            high,
            low,
            *limits,
            _real(problem, owed),
            settling,
            tank.safety_stock or None,
        )
        for n, (high, low, owed, settling) in enumerate(columns)
    )


class _Service:
    """For one stock, the shares of what falls due at each boundary that are served, and how."""

    def __init__(self, stock: Stock) -> None:
        self.settled = stock.delivered - stock.settling - stock.drawn
        self.need = np.maximum(self.settled - stock.spare[0], 0.0)
        falling_due = np.diff(stock.due[0], prepend=0.0)
        by_line = np.minimum(falling_due, self.need)
        when_due = self.settled[np.maximum(np.arange(len(by_line)), 1)]
        short = np.clip(self.need - self.settled[-1], 0.0, by_line)
        late = np.clip(self.need - when_due, 0.0, by_line) - short
        self.missed = np.where(late + short > stock.problem.tolerance, late + short, 0.0)
        self.shares = np.array([by_line, late, short]) / np.maximum(falling_due, 1e-300)
        self._sums = np.hstack([np.zeros((3, 1)), self.shares.cumsum(axis=1)])

    def mean(self, first: int, last: int) -> Floats:
        """Return the mean over the boundaries from one to another."""
        return np.asarray((self._sums[:, last + 1] - self._sums[:, first]) / (last + 1 - first))


def service_shares(stock: Stock) -> Floats:
    """Return, of what falls due at each boundary, the shares left to the line, late and short."""
    return np.asarray(_Service(stock).shares.clip(0.0, 1.0))


def missed_by_boundary(stock: Stock) -> Floats:
    """Return how much of what falls due at each boundary is not there then."""
    return _Service(stock).missed


def missed_volume(stocks: Sequence[Stock]) -> float:
    """Return how much of all orders is not there when it is due."""
    return float(sum(missed_by_boundary(stock).sum() for stock in stocks))


def orders(problem: Problem, stocks: Sequence[Stock]) -> Rows:
    """Earlier orders are served first."""
    services = {(s.station, s.product): _Service(s) for s in stocks}
    hours = problem.slot_hours
    for order in problem.demand:
        service = services[order.station, order.product]
        first = order.due if order.start is None else order.start + 1
        by_line, late, short = order.volume * service.mean(first, order.due).clip(0.0, 1.0)
        late = _real(problem, late)
        short = _real(problem, short)
        enough = service.settled >= service.need[order.due] - problem.tolerance
        completed = None if short else int(np.argmax(enough | (by_line == 0))) * hours
        served = order.volume - by_line, max(by_line - short, 0.0), late, short
        yield order.station, order.product, order.due * hours, order.volume, *served, completed


def surplus(problem: Problem, stocks: Sequence[Stock], replayed: Replay) -> Rows:
    """Yield what is delivered beyond both what was owed and any end stock."""
    wanted = {}
    for stock in stocks:
        tank = stock.tank
        cover = tank.stock - max(tank.min_volume, tank.end_stock or 0.0) if tank else 0.0
        wanted[stock.station, stock.product] = max(stock.due[0, -1] + stock.drawn[-1] - cover, 0.0)
    nominated = {(row.station, row.product) for row in problem.demand if row.is_nominated}
    for order in problem.later_orders:  # a nomination's tolerance is among these
        key = order.station, order.product
        if key in nominated or order.product in problem.segregated_batch:
            wanted[key] = wanted.get(key, 0.0) + order.volume
    for key, delivered in replayed.delivered.items():
        if extra := _real(problem, delivered[-1] - wanted.get(key, 0.0)):
            yield *key, extra


def fulfilment(stock: Stock) -> tuple[str, str, float, float, float, float, float | None]:
    """Days of cover are for a tank with orders."""
    ordered = stock.ordered
    short = float(stock.owed[0, -1])
    cover = None
    if stock.tank and ordered:
        cover = max(float(stock.spare[0].min()), 0.0) / (ordered / stock.problem.hours * 24)
    share = min(short / ordered, 1.0) if ordered else 0.0
    return stock.station, stock.product, ordered, float(stock.delivered[-1]), short, share, cover


def source_levels(problem: Problem, replayed: Replay) -> Rows:
    """Yield the levels of each row of source_tanks."""
    had = supplied(problem)
    nothing = np.zeros(problem.slots + 1)
    for tank in problem.source_tanks:
        key = tank.station, tank.product
        levels = (had.get(key, nothing) - replayed.injected.get(key, nothing)).clip(0.0)
        for n, level in enumerate(levels.tolist()):
            over = _real(problem, level - tank.max_volume)
            yield *key, n * problem.slot_hours, level, tank.max_volume, over

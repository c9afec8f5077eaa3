"""Compares two schedules' costs fairly: one that ends with lower stocks has pumping left to do."""

from __future__ import annotations

from typing import Any

from batchline.data_contracts.model import figure
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.replay import Costs, Replay
from batchline.pipeline_model.replay.stocks import open_stocks


def _closing_stock(problem: Problem, replayed: Replay) -> float:
    stocks = open_stocks(problem, replayed)
    above = sum(max(stock.spare[0, -1] + stock.settling[-1], 0.0) for stock in stocks)
    return float(above + sum(tank.min_volume for tank in problem.tanks))


def _running(costs: Costs) -> dict[str, float]:
    """Return the costs that grow with the volume moved."""
    return {
        "energy": costs.pumping + costs.energy,
        "interfaces": costs.interface - costs.inherited,
        "work": costs.work,
    }


def _service(costs: Costs) -> float:
    """The charge for end stocks is left out, since closing stocks are valued instead."""
    at_depots = costs.backorder + costs.lateness + costs.safety + costs.surplus
    return at_depots + costs.overflow + costs.lifting


def _side(costs: Costs, closing_stock: float) -> dict[str, Any]:
    pumped = costs.pumped_volume
    return {
        "pumped_volume": figure(pumped),
        "closing_stock": figure(closing_stock),
        "cost_per_unit": figure(sum(_running(costs).values()) / pumped) if pumped else None,
    }


def like_for_like(a: tuple[Problem, Replay], b: tuple[Problem, Replay]) -> dict[str, Any]:
    """Return what B saves on A, once the one with less in stock has made that up.

    It does so at its own cost for each unit, or at the other's if it pumped nothing.
    """
    costs = [a[1].costs, b[1].costs]
    stocks = [_closing_stock(*a), _closing_stock(*b)]
    parts = [{**_running(own), "service": _service(own)} for own in costs]
    lower = stocks.index(min(stocks))
    pricing = costs[lower] if costs[lower].pumped_volume else costs[1 - lower]
    more = (max(stocks) - min(stocks)) / pricing.pumped_volume if pricing.pumped_volume else 0.0
    for name, cost in _running(pricing).items():
        parts[lower][name] += more * cost
    savings = {name: parts[0][name] - parts[1][name] for name in parts[0]}
    whole = sum(parts[0].values())
    return {
        "a": _side(costs[0], stocks[0]),
        "b": _side(costs[1], stocks[1]),
        "stock_value": figure(more * sum(_running(pricing).values())),
        "saving": figure(sum(savings.values())),
        "share": figure(sum(savings.values()) / whole) if whole else 0.0,
        "parts": {name: figure(saving) for name, saving in savings.items()},
    }

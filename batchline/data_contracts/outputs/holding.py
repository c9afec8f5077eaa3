"""Decides whether a plan is held, so that it does not become the plan of record unseen."""

from __future__ import annotations

from batchline.data_contracts.outputs.stock_tables import missed_volume
from batchline.data_contracts.summary import HeldBecause, Summary
from batchline.pipeline_model.explain.shortfalls import CHOICES
from batchline.pipeline_model.replay.solution import Solution
from batchline.pipeline_model.replay.stocks import open_stocks

MAX_AVOIDABLE = 0.1  # of the orders, where the case has no max_missed
_WHY = {
    "max_missed": "{missed_share:.1%} of the orders are short or late, which is more than "
    "max_missed allows",
    "avoidable": "{missed_share:.1%} of the orders are short or late, and over a tenth of the "
    "orders might have been served",
    "failed": "the search failed before it had finished",
    "interrupted": "the search was interrupted",
}


def held_because(solution: Solution, max_missed: float | None) -> HeldBecause | None:
    """Return the reason for which a plan is held, or None if it is not."""
    stocks = open_stocks(solution.problem, solution.replay)
    ordered = sum(stock.ordered for stock in stocks)
    unavoidable = {
        (row.station, row.segregated or row.product): row.proven_share
        for row in solution.shortfalls
        if row.reason not in CHOICES
    }
    if ordered and max_missed is not None and missed_volume(stocks) > max_missed * ordered:
        return "max_missed"
    if solution.outcome.stopped in ("failed", "interrupted"):
        return "failed" if solution.outcome.stopped == "failed" else "interrupted"
    avoidable = sum(
        missed_volume([stock]) * (1 - unavoidable.get((stock.station, stock.product), 0.0))
        for stock in stocks
    )
    is_too_much = max_missed is None and avoidable > MAX_AVOIDABLE * ordered > 0
    return "avoidable" if is_too_much else None


def why_held(summary: Summary) -> str:
    """Return in words why a held plan is held."""
    assert summary.held_because
    return _WHY[summary.held_because].format(missed_share=summary.missed_share)

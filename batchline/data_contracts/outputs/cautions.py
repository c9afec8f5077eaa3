"""What a reader should know before taking a plan's cost for a saving."""

from __future__ import annotations

from collections.abc import Iterator

from batchline.data_contracts.case import Case
from batchline.pipeline_model.replay import Replay
from batchline.pipeline_model.replay.stocks import open_stocks

DRAINED = 0.5  # of the stock that could be sold at the start


def _drained_share(case: Case, replayed: Replay) -> float:
    problem = case.problem
    stocks = [s for s in open_stocks(problem, replayed) if s.tank]
    opening = sum(max(float(s.spare[0, 0] + s.settling[0]), 0.0) for s in stocks)
    closing = sum(max(float(s.spare[0, -1] + s.settling[-1]), 0.0) for s in stocks)
    return 1 - closing / opening if opening else 0.0


def cautions(case: Case, replayed: Replay) -> Iterator[str]:
    """Yield a sentence for each way in which the plan looks cheaper than it is."""
    problem = case.problem
    if not problem.power and any(len(set(tariff.factors)) > 1 for tariff in problem.tariffs):
        yield (
            "The case has tariffs but no power table, so any saving from pumping fast in cheap "
            "hours ignores friction. `batchline power` writes that table."
        )
    if (share := _drained_share(case, replayed)) > DRAINED:
        yield (
            f"The plan ends with its tanks drained: {share:.0%} of their saleable stock is gone, "
            "and will have to be pumped later."
        )

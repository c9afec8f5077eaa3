"""The cost of a replayed schedule."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from batchline.pipeline_model.accounts import Account, Floats
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.replay.result import Contact, Costs


def owed(problem: Problem, account: Account, delivered: dict[tuple[str, str], Floats]) -> Floats:
    """What is owed in each scenario at each slot's end."""
    short = (account.need - delivered.get((account.station, account.product), 0.0))[:, 1:]
    return np.where(short > problem.tolerance, short, 0.0)


def shortage_costs(problem: Problem, account: Account, short: Floats) -> tuple[Floats, Floats]:
    """The backorder cost and the lateness cost in each scenario."""
    lateness = short[:, :-1].sum(axis=1) * problem.slot_hours * account.late_cost
    return short[:, -1] * account.backorder_cost, lateness


def total_costs(
    problem: Problem,
    injected: dict[tuple[str, str], Floats],
    delivered: dict[tuple[str, str], Floats],
    contacts: Iterable[Contact],
    accounts: Iterable[Account],
) -> Costs:
    """Where accounts have several scenarios, shortage is their mean."""
    pumping = sum(total[-1] * problem.pumping_cost.get(key, 0.0) for key, total in injected.items())
    backorder = lateness = backorder_volume = late_volume = 0.0
    for account in accounts:
        short = owed(problem, account, delivered)
        at_end, on_the_way = shortage_costs(problem, account, short)
        backorder += at_end.mean()
        lateness += on_the_way.mean()
        backorder_volume += short[:, -1].mean()
        late_volume += short[:, :-1].max(axis=1, initial=0.0).mean()
    return Costs(
        pumping=float(pumping),
        interface=float(sum(contact.cost for contact in contacts)),
        inherited=float(problem.inherited_cost),
        backorder=float(backorder),
        lateness=float(lateness),
        backorder_volume=float(backorder_volume),
        late_volume=float(late_volume),
    )

"""Adds up the objective for a schedule that has been replayed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.indexed.accounts import Account, open_accounts
from batchline.pipeline_model.objective.workload import workload
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.replay import Replay


@dataclass(frozen=True)
class Terms:
    """The terms of the objective.

    The cost and what comes after the horizon are one figure, because a replay of the longer problem
    does not tell them apart. `search/solve.py` separates them for the summary.
    """

    cost_and_after: float  # the cost within the horizon, and all that the look-ahead adds
    margins: float = 0.0
    control_room: float = 0.0
    missed_orders: float = 0.0  # on top of what they cost. It is 0 only if all are served.
    short_priority: float = 0.0  # the part of that which is for each unit left short

    @property
    def total(self) -> float:
        """Return what the search minimises."""
        return self.cost_and_after + self.margins + self.control_room + self.missed_orders


def _accounts(problem: Problem, replayed: Replay) -> Iterator[tuple[Account, Floats]]:
    """Yield each account with its deliveries. What is pumped out of a farm counts as its orders."""
    nothing = np.zeros(problem.slots + 1)
    for key, account in open_accounts(problem, problem.scenarios or (problem.demand,)).items():
        due = account.due + replayed.drawn.get(key, nothing)
        yield replace(account, due=due), replayed.delivered.get(key, nothing)


def _stock_credit(problem: Problem, replayed: Replay) -> float:
    values = {(problem.tanks_of(v.station), v.product): v.cost for v in problem.stock_values}
    return float(sum(values.get(key, 0.0) * total[-1] for key, total in replayed.delivered.items()))


def _unfinished_list(problem: Problem, replayed: Replay) -> float:
    """Return the price of what is left of a list that `repair` is to finish."""
    origin = problem.stations[0].name
    left = 0.0
    for product, volume in problem.list_to_finish.items():
        pumped = replayed.injected.get((origin, product), np.zeros(problem.slots + 1))
        left += max(volume - pumped[max(problem.horizon_slots, 0)] - problem.tolerance, 0.0)
    return left * problem.unfinished_list_cost


def objective(problem: Problem, operations: Sequence[Operation], replayed: Replay) -> Terms:
    """Return the objective of a schedule for a problem that `with_aims` has returned."""
    costs = replayed.costs
    missed_orders = _unfinished_list(problem, replayed)
    if not (aims := problem.aims):
        return Terms(costs.total, missed_orders=missed_orders)
    service = margins = short_priority = 0.0
    for account, delivered in _accounts(problem, replayed):
        service += account.unavoidable + account.true_penalties.cost(delivered)
        margins += account.aims.low_margin_penalties.cost(delivered)
        margins += account.aims.high_margin_penalties.cost(-delivered)
        short_priority += account.aims.short_priority_penalties.cost(delivered)
        missed_orders += account.aims.late_priority_penalties.cost(delivered)
        missed_orders += account.aims.flat_penalties.flat_cost(delivered, problem.tolerance)
    new_contacts = (contact for contact in replayed.contacts if contact.station)
    hours = problem.slot_hours
    slots_early = sum(c.cost * (problem.slots - int(c.hour / hours + 1e-9)) for c in new_contacts)
    early = aims.earliness * hours * slots_early
    actions = costs.deliveries + costs.restarts + workload(problem, operations, replayed).actions
    return Terms(
        costs.total - costs.service + service + early - _stock_credit(problem, replayed),
        margins,
        actions * aims.action_cost,
        missed_orders + short_priority,
        short_priority,
    )

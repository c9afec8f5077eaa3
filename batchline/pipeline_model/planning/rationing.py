"""Plans an overbooked line by pacing a share of its orders.

The pacer aims to serve every order, and may find no valid plan where many cannot be served. Larger
orders only leave more room in the tanks, so a plan for a share of them is valid for all of them.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from math import inf
from random import Random

from batchline.pipeline_model.planning.pacing.clock import Timing
from batchline.pipeline_model.planning.pacing.pacer import Pacer
from batchline.pipeline_model.planning.pacing.to_operations import to_operations
from batchline.pipeline_model.problem import Order, Problem
from batchline.pipeline_model.problem.line import Line
from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.replay import replay
from batchline.pipeline_model.solver.highs import Budget

FIRST_LOAD = 0.92  # of what the line and the stocks could serve at best
STEP = 1.05


def _rationed(
    problem: Problem, orders: Sequence[Order], shares: Mapping[str, float]
) -> Iterator[Order]:
    """What is overdue counts only as far as it has been lifted from a tank."""
    spare = {(t.station, t.product): max(t.stock - t.min_volume, 0.0) for t in problem.tanks}
    for order in orders:
        key, volume = (order.station, order.product), order.volume * shares[order.product]
        if not order.due:
            volume = min(order.volume, spare.get(key, 0.0))
            spare[key] = spare.get(key, 0.0) - volume
        if volume:
            yield replace(order, volume=volume)


def servable_shares(line: Line) -> dict[str, float]:
    """By product, roughly how much of its orders the pumps and stocks allow. It may be over 1."""
    ordered: defaultdict[str, float] = defaultdict(float)
    for (_, product), account in line.accounts.items():
        due = account.due.mean(axis=0)
        ordered[product] += float(due[-1] - due[0])
    shares = dict.fromkeys(line.products, inf)
    for product, volume in ordered.items():
        stock = sum(float(total[-1]) for (_, p), total in line.supply.items() if p == product)
        shares[product] = stock / volume if volume else inf
    wanted = sum(min(shares[product], 1.0) * volume for product, volume in ordered.items())
    most = max(line.most_slot[source] for source in line.sources) * line.slots
    room = most / wanted if wanted else inf
    return {
        product: min(share, room * min(share, 1.0)) if share else 0.0
        for product, share in shares.items()
    }


class Rationer:
    """Each round paces the line at one load, near the one that has done best."""

    def __init__(
        self,
        line: Line,
        budget: Budget,
        rng: Random,
        accept: Callable[[tuple[Operation, ...]], bool],
    ) -> None:
        self.problem, self.budget, self.rng, self._accept = line.problem, budget, rng, accept
        self.shares = servable_shares(line)
        self.cost, self.rounds = inf, 0
        self._load = self._best_load = FIRST_LOAD

    def run_round(self) -> None:
        """More after a load that helped, less while none has, and else a little of either."""
        self.rounds += 1
        problem, before = self.problem, self.cost
        shares = {product: min(self._load * share, 1.0) for product, share in self.shares.items()}
        rationed = replace(
            problem,
            demand=tuple(_rationed(problem, problem.demand, shares)),
            scenarios=tuple(tuple(_rationed(problem, s, shares)) for s in problem.scenarios),
        )
        Pacer(Line(rationed), self.budget, self.rng, self._offer, is_hurried=True).run_round()
        if self.cost < before:
            self._best_load, self._load = self._load, self._load * STEP
        elif self.cost == inf:
            self._load /= STEP**2
        else:
            self._load = self._best_load * STEP ** self.rng.uniform(-1.5, 1.5)

    def _offer(self, timing: Timing) -> bool:
        operations = to_operations(timing)
        replayed = replay(self.problem, operations)
        if replayed.valid and replayed.costs.total < self.cost and self._accept(operations):
            self.cost = replayed.costs.total
        return replayed.valid

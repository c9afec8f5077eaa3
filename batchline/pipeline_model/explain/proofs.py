"""Proves how much of what a tank is owed no plan could avoid, in its own tree or upstream."""

from __future__ import annotations

from dataclasses import replace
from functools import cache, lru_cache
from math import inf
from typing import NamedTuple

import numpy as np

from batchline.pipeline_model.arrays import Floats, Ints
from batchline.pipeline_model.explain.ceilings import Ceiling, Ceilings
from batchline.pipeline_model.indexed.accounts import Account, FarmView
from batchline.pipeline_model.indexed.farms import Farm, Traffic, sooner
from batchline.pipeline_model.indexed.line import Key, Line
from batchline.pipeline_model.indexed.system import System
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.replay.result import Totals

FOLLOWED_UPSTREAM = ("no_supply", "total_supply", "cannot_travel")
MOSTLY = 0.5  # a reason that accounts for more than this share ends the search for one
WHOLLY = 0.99
KEPT_CEILINGS = 1000
CLEARLY_MORE = 0.1  # a less telling reason must account for so much more


class Proof(NamedTuple):
    """A reason, and the share of what is owed that it is proven to account for."""

    reason: str
    share: float
    farm: str | None = None  # it holds on the way there


NO_PROOF = Proof("unproven", 0.0)


class LineProofs:
    """Sets what a plan leaves owed against the least that every plan must."""

    def __init__(self, line: Line, delivered: Totals) -> None:
        self.line = line
        self.ceilings = Ceilings(self.line)
        self.delivered = delivered
        self._balance = lru_cache(KEPT_CEILINGS)(self._least_and_owed)
        self._counted = cache(self._need_and_owed)
        # Tanks that are short at the same times put the same question to the ceilings they share.
        self._share = lru_cache(KEPT_CEILINGS)(self._unavoidable_share)

    def _need_and_owed(self, key: Key, lag: int) -> Floats:
        """Return what a tank must have by each boundary plus a lag, and by how much it misses."""
        need = self.line.need[key][0]
        delivered = self.delivered.get((self.line.stations[key[0]].name, key[1]), 0.0)
        counted = np.minimum(self.ceilings.times + lag, self.line.accounts[key].deadline)
        return np.array([need, np.maximum(need - delivered, 0.0)])[:, counted]

    def _least_and_owed(self, ceiling: Ceiling) -> tuple[Floats, Floats]:
        need, owed = np.sum([self._counted(*tank) for tank in ceiling.lags.items()], axis=0)
        return need - ceiling.most, owed

    def _unavoidable_share(self, ceiling: Ceiling, lag: int, times: tuple[int, ...]) -> float:
        """Return how much of what its tanks are owed at some boundaries no plan could avoid."""
        least, owed = self._balance(ceiling)
        boundaries = np.array(times)
        rows = np.concatenate([boundaries - lag, boundaries[boundaries == self.line.slots]])
        rows = rows[rows > 0]
        if len(ceiling.lags) > 1:  # a shared limit is no cause while the plan leaves it unused
            unused = owed[rows] - least[rows]
            rows = rows[unused <= (1 - MOSTLY) * ceiling.most[rows] + self.line.problem.tolerance]
        unavoidable = least[rows].max(initial=0.0)
        return unavoidable / owed[rows].max() if unavoidable > self.line.problem.tolerance else 0.0

    def owed(self, key: Key) -> Floats:
        """Return by how much a tank misses its need at each boundary."""
        return np.asarray(self._counted(key, 0)[1])

    def reason(self, key: Key, dues: Ints) -> Proof:
        """Return the ceiling that accounts for most of what a tank is owed at some boundaries."""
        line = self.line
        by = dues - (line.slots - line.accounts[key].deadline)
        if by.max() <= 0 and line.takes(*key):
            return Proof("settling", 1.0)
        best = NO_PROOF
        times = tuple(by.tolist())
        for ceiling in self.ceilings.over(key):
            share = self._share(ceiling, ceiling.lags[key], times)
            if share > best.share + CLEARLY_MORE:
                best = Proof(ceiling.reason, min(share, 1.0))
            if share >= WHOLLY:
                break
        return best


class Proofs:
    """Each tree gets the most that its farms could have, and asks the least that it needs."""

    def __init__(self, problem: Problem, delivered: Totals) -> None:
        self.system = system = System(problem)
        self.delivered = dict(delivered)
        self.lines = list(system.relaxed)
        for number in system.upstream_first if system.farms else ():
            supply = {
                (s, f.tank.product): self._most_drawn(f) for s, f in system.sources_of(number)
            }
            self.lines[number] = Line(
                system.trees[number], relaxed=True, farms=FarmView(supply=supply)
            )
        for number in reversed(system.upstream_first) if system.farms else ():
            self._open_farm_accounts(number)
        self._proofs = [LineProofs(line, self.delivered) for line in self.lines]

    def _most_drawn(self, farm: Farm) -> Floats:
        """Return what can have been injected from a farm by each boundary."""
        most = np.full(len(farm.spare), max(farm.spare.max(), 0.0))
        for depot in farm.depots:
            line = self.lines[self.system.tree_of[depot]]
            ceilings = Ceilings(line).over((line.problem.station_index[depot], farm.tank.product))
            alone = [ceiling.most for ceiling in ceilings if not any(ceiling.lags.values())]
            most += sooner(np.min(alone, axis=0), -1 - farm.tank.settling)
        return np.asarray(np.minimum(most, self.system.ample(farm)))

    def _least_drawn(self, source: str, product: str) -> Floats:
        """Return what a source must inject for its tree's tanks, if all others give their all."""
        line = self.lines[self.system.tree_of[source]]
        own = line.problem.station_index[source]
        least = np.zeros(line.slots + 1)
        least += sum(need[0] for (_, name), need in line.need.items() if name == product)
        least -= sum(v for (n, name), v in line.supply.items() if name == product and n != own)
        least -= sum(batch.volume for batch in line.problem.linefill if batch.product == product)
        return np.asarray(least.clip(0.0))

    def _open_farm_accounts(self, number: int) -> None:
        """A farm that one depot fills is its tank, with the needs of the trees that it feeds."""
        system = self.system
        view = self.lines[number].farms
        assert view
        accounts: dict[tuple[str, str], Account] = {}
        for depot, farm in system.depots_of(number):
            product = farm.tank.product
            trees = {system.tree_of[source]: source for source in farm.sources}
            if len(farm.depots) == 1 and number not in trees:
                drawn = {(s, product): self._least_drawn(s, product) for s in trees.values()}
                boundless = (
                    replace(farm, tank=replace(farm.tank, max_volume=inf)) if trees else farm
                )
                accounts[depot, product] = boundless.account_for(depot, Traffic({}, drawn), (0, 0))
                self.delivered[depot, product] = self.delivered.get(
                    (farm.tank.station, product), np.zeros(len(farm.spare))
                )
        farms = replace(view, accounts=accounts)
        self.lines[number] = Line(system.trees[number], relaxed=True, farms=farms)

    def _at_farm(self, farm: Farm, dues: Ints, owed: float) -> Proof:
        """Return why a farm has too little, as a share of so much that is owed because of it."""
        if len(farm.depots) != 1:
            return NO_PROOF
        number = self.system.tree_of[farm.depots[0]]
        line = self.lines[number]
        key = line.problem.station_index[farm.depots[0]], farm.tank.product
        if line.accounts[key].station != farm.tank.station or not line.need[key].any():
            return NO_PROOF
        lacking = self._proofs[number].owed(key).max()
        proof = self._in_tree(number, key, dues, owed)
        return proof._replace(share=proof.share * min(lacking / owed, 1.0))

    def _in_tree(self, number: int, key: Key, dues: Ints, owed: float) -> Proof:
        proof = self._proofs[number].reason(key, dues)
        if proof.share > MOSTLY and proof.reason not in FOLLOWED_UPSTREAM:
            return proof
        line = self.lines[number]
        path = {line.stations[segment.upstream].name for segment in line.network.path_to(key[0])}
        order = self.system.upstream_first
        for source, farm in self.system.sources_of(number):
            if source not in path or farm.tank.product != key[1]:
                continue
            if proof.reason in FOLLOWED_UPSTREAM:
                proof = proof._replace(farm=farm.tank.station)
            if all(self.system.tree_of[d] in order[: order.index(number)] for d in farm.depots):
                upstream = self._at_farm(farm, dues, owed)
                if upstream.share > min(proof.share, MOSTLY):
                    proof = upstream._replace(farm=upstream.farm or farm.tank.station)
        return proof

    def reason(self, station: str, product: str, dues: Ints, owed: float) -> Proof:
        """Return what accounts for most of what a tank is owed at some boundaries."""
        for farm in self.system.farms:
            if (farm.tank.station, farm.tank.product) == (station, product):
                return self._at_farm(farm, dues, owed)
        number = self.system.tree_of[station]
        key = self.lines[number].problem.station_index[station], product
        return self._in_tree(number, key, dues, owed)

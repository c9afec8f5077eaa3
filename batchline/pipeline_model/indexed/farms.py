"""One product at a tank farm, and how it looks to a station while the others keep their plans."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from math import inf

import numpy as np

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.indexed.accounts import Account
from batchline.pipeline_model.indexed.penalties import Penalties
from batchline.pipeline_model.problem.rows import Tank


@dataclass(frozen=True, eq=False)
class Traffic:
    """Running totals by slot boundary, for each station that uses a farm and each product."""

    delivered: dict[tuple[str, str], Floats] = field(default_factory=dict)
    injected: dict[tuple[str, str], Floats] = field(default_factory=dict)

    def __or__(self, newer: Traffic) -> Traffic:
        return Traffic(self.delivered | newer.delivered, self.injected | newer.injected)

    def distance_to(self, other: Traffic) -> float:
        """Return the most by which any of these totals differs from another's."""
        pairs = (self.delivered, other.delivered), (self.injected, other.injected)
        gaps = (
            abs(total - theirs[key]).max() for ours, theirs in pairs for key, total in ours.items()
        )
        return float(max(gaps, default=0.0))


def sooner(totals: Floats, slots: int) -> Floats:
    """Return running totals as they will be so many slots on. Fewer than none go back."""
    return totals.take(np.arange(len(totals)) + slots, mode="clip")


def least_from_then_on(values: Floats) -> Floats:
    """Return the greatest running total that is never above some values."""
    return np.minimum.accumulate(values[::-1])[::-1]


@dataclass(frozen=True, eq=False)
class Farm:
    """Its account holds its own orders alone. Levels hold in every scenario and the forecast."""

    tank: Tank
    account: Account
    forecast: Account
    depots: tuple[str, ...]  # that deliver into it
    sources: tuple[str, ...]  # that inject from it

    @cached_property
    def spare(self) -> Floats:
        """Return what may be injected after each boundary, if nothing was ever moved (rule 16)."""
        return np.asarray(-np.vstack([self.account.uncovered, self.forecast.uncovered]).max(axis=0))

    @cached_property
    def ullage(self) -> Floats:
        """Return what may be delivered after each boundary, if nothing was ever moved (rule 11)."""
        due = np.vstack([self.account.due, self.forecast.due]).min(axis=0)
        return np.asarray(self.tank.max_volume - self.tank.stock + due)

    def _sum(self, totals: dict[tuple[str, str], Floats], stations: set[str]) -> Floats:
        nothing = np.zeros(len(self.spare))
        return sum((totals.get((s, self.tank.product), nothing) for s in sorted(stations)), nothing)

    def brought(self, traffic: Traffic, but: str | None = None) -> Floats:
        """Return what its depots deliver, or all but one."""
        return self._sum(traffic.delivered, set(self.depots) - {but})

    def drawn(self, traffic: Traffic, but: str | None = None) -> Floats:
        """Return what its sources inject, or all but one."""
        return self._sum(traffic.injected, set(self.sources) - {but})

    def account_for(
        self, depot: str, traffic: Traffic, least_prices: tuple[float, float]
    ) -> FarmAccount:
        """Return a depot's account. What the sources count on has at least some prices."""
        own = self.account
        brought = self.brought(traffic, depot)
        drawn = self.drawn(traffic)
        prices = own.backorder_cost, own.late_cost
        backorder_cost, late_cost = np.maximum(prices, least_prices) if drawn[-1] else prices
        due = np.maximum.accumulate((own.due + drawn - brought).clip(0.0), axis=1)
        named = own.problem, own.station, own.product
        return FarmAccount(*named, due, backorder_cost, late_cost, own.tank, self, brought, drawn)

    def supply_for(self, source: str, traffic: Traffic, more: Floats | float = 0.0) -> Floats:
        """Return what a source may have injected by each boundary, if so much more has settled.

        The farm's own orders come first, but for what the source was injecting already.
        """
        settled = sooner(self.brought(traffic), -self.tank.settling) + more
        others = self.drawn(traffic, source)
        allowed = (self.spare + settled)[:-1] - others[1:]
        unclaimed = np.minimum(allowed, self.spare[1:] + settled[:-1] - others[1:])
        own = self.drawn(traffic) - others
        kept = np.minimum(least_from_then_on(np.where(np.diff(own) > 0, allowed, inf)), own[1:])
        return np.append(0.0, np.maximum(least_from_then_on(unclaimed), kept).clip(0.0))

    def overflow_for(self, source: str, traffic: Traffic, price: float) -> Penalties:
        """Return what a source must have injected for all that is delivered to fit."""
        brought = self.brought(traffic)
        over = brought[1:] - (self.ullage + self.drawn(traffic, source))[:-1]
        over = np.maximum.accumulate(np.where(np.diff(brought) > 0, over, 0.0))
        boundaries = np.flatnonzero(over[1:] > 0) + 1
        return Penalties(boundaries, over[boundaries], np.full(len(boundaries), price))


@dataclass(frozen=True, eq=False)
class FarmAccount(Account):
    """What is injected from a farm is like an order that is due at its slot's start."""

    farm: Farm
    brought: Floats  # by the other depots
    drawn: Floats
    is_served: bool = True  # or else the depot cannot get the product, and is asked for none

    @cached_property
    def uncovered(self) -> Floats:
        """What another depot brings later is too late, so it takes nothing off this."""
        if not self.is_served:
            return np.zeros_like(self.due)
        settled = sooner(self.brought, -self.farm.tank.settling)
        uncovered = self.farm.account.uncovered + sooner(self.drawn, 1) - settled
        return np.maximum.accumulate(uncovered, axis=1) if settled.any() else uncovered

    @cached_property
    def end_need(self) -> Floats | None:
        """See `Account`."""
        own = self.farm.account.end_need
        end = self.problem.horizon_slots
        return (
            None if own is None or not self.is_served else own + self.drawn[end] - self.brought[end]
        )

    @cached_property
    def room(self) -> Floats:
        """Return the most that may have been delivered.

        It leaves room for what the other depots bring later.
        """
        room = (self.farm.ullage + self.drawn)[:-1] - self.brought[1:]
        return np.append(0.0, least_from_then_on(room).clip(0.0))[None]

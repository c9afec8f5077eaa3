"""Finds a sequence of products by beam search.

With each station's travel time frozen at the forecast, the line is one machine with changeover
costs. Shifting a tank's orders back by that time says when its product must next leave the origin.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from itertools import pairwise
from math import inf

import numpy as np

from batchline.pipeline_model.planning.pacing.branch_ends import BranchEnds
from batchline.pipeline_model.planning.pacing.forecast import Forecast
from batchline.pipeline_model.planning.pacing.parameters import TUNING
from batchline.pipeline_model.planning.pacing.routing import branch_products
from batchline.pipeline_model.problem.accounts import Floats, Ints
from batchline.pipeline_model.problem.line import Key, Line
from batchline.pipeline_model.solver.highs import Budget

Run = tuple[str, float]  # a product, and what the origin pumps of it
Given = Sequence[tuple[str, float | None]]  # the same, where the volume may be left open


@dataclass(frozen=True)
class Search:
    """What differs from one beam search to the next."""

    margin_hours: float  # kept from each tank's limits
    width: int
    foresight: float = 1.0  # the worth of a tank's cover, against the changeovers that it saves
    caution: float = 0.0  # the same for not being about to run out
    sooner: Mapping[Key, float] = field(default_factory=dict)  # more hours, for some tanks
    more: Mapping[Key, float] = field(default_factory=dict)  # and more volume by the end


@dataclass(eq=False)
class _States:
    """One row a partial sequence."""

    cost: Floats
    product: Ints
    place: Ints  # how many batches it has started
    run: Floats  # the volume of the batch under way
    pumped: Floats  # by product, with the line fill
    filled: Floats  # by tank: the most that it can have received
    until: Floats  # by product: the step at which it runs out
    at_ends: Floats  # by tank at the end of a branch: the least that it must have received

    def take(self, rows: Ints) -> _States:
        return _States(*(getattr(self, f.name)[rows] for f in fields(self)))


def _changeovers(line: Line, tanks: int) -> Floats:
    """By leading and trailing product: the interfaces in every line, and the deliveries."""
    names = line.products
    costs = (1 - np.eye(len(names))) * line.problem.delivery_cost * tanks / len(names)
    lines = (set(names), *branch_products(line).values())
    for leading, trailing in np.ndindex(costs.shape):
        interface = line.problem.interface(names[leading], names[trailing])
        touches = sum({names[leading], names[trailing]} <= wanted for wanted in lines)
        costs[leading, trailing] += inf if interface.forbidden else interface.cost * touches
    return costs


class Beam:
    """Steps of equal volume leave the origin, each of one product."""

    def __init__(self, guess: Forecast, search: Search) -> None:
        self.guess, self.search, self.limits, self.line = (
            guess,
            search,
            guess.limits,
            guess.limits.line,
        )
        line, total = self.line, float(guess.flows[0, -1])
        slots = max(round((2.0 if len(line.products) > 6 else 4.0) / line.slot_hours), 1)
        self.steps = max(round(total / (0.85 * slots * self.limits.top)), 1)
        if self.limits.slowest > 0.85 * self.limits.top:
            self.steps = max(round(total / (slots * self.limits.top)), 1)
        self.step = total / self.steps
        self.keys = sorted(guess.received, key=lambda key: line.products.index(key[1]))
        products = np.array([line.products.index(product) for _, product in self.keys], np.int64)
        edges = np.searchsorted(products, np.arange(len(line.products) + 1)).tolist()
        self.tanks_of = [slice(*span) for span in pairwise(edges)]
        self.times = guess.arrivals(np.arange(self.steps + 1, dtype=np.float64) * self.step)
        self._read_tanks()
        self._read_products()
        self.ends = BranchEnds(line, self.keys, self.times, self.floor, self.ceiling)
        self.setup, self.cycle = self._cycles()

    def _limits_at(self, key: Key, times: Floats) -> tuple[Floats, Floats]:
        tank, boundaries = self.limits.tanks[key], np.arange(self.line.slots + 1)
        margin = self.search.margin_hours / self.line.slot_hours
        sooner = margin + self.search.sooner.get(key, 0.0) / self.line.slot_hours
        floor = np.interp(times + sooner, boundaries, tank.smooth_floor)
        # Much slack on both sides would leave a small tank no room at all.
        margin = min(margin, TUNING.ceiling_hours / self.line.slot_hours)
        ceiling = np.interp(times - margin, boundaries, np.minimum(tank.smooth_ceiling, 1e9))
        wanted = self.guess.received[key][-1]
        more = self.search.more.get(key, 0.0) * (times / self.line.slots).clip(0.0, 1.0) ** 4
        return np.minimum(floor, wanted) + more, ceiling

    def _read_tanks(self) -> None:
        line, shape = self.line, (len(self.keys), self.steps + 1)
        self.floor, self.ceiling, self.gain = np.zeros((3, *shape))
        for row, key in enumerate(self.keys):
            times = self.times[key[0]]
            self.floor[row], self.ceiling[row] = self._limits_at(key, times)
            hours = np.diff(np.minimum(times, line.slots), prepend=times[0])
            self.gain[row] = np.minimum(self._draw(key[0]) * hours.clip(0.0), self.step)
        self.price = np.array([self._worth(key) for key in self.keys])
        # One sorted array holds all floors, so that one search finds when each tank runs out.
        self.offset = np.arange(len(self.keys)) * (self.floor.max(initial=0.0) + 1.0)
        self.floors = (self.floor + self.offset[:, None]).ravel()

    def _draw(self, depot: int) -> float:
        path = (s for s in self.line.network.path_to(depot) if s.line is not None)
        in_branch = (self.limits.most_flow[segment.number] for segment in path)
        return min(self.limits.most_draw[depot], self.limits.top, *in_branch)

    def _worth(self, key: Key) -> float:
        account = self.line.accounts[key]
        return TUNING.missed_price * account.backorder_cost

    def _read_products(self) -> None:
        line, names = self.line, self.line.products
        self.least, self.most, self.supply, self.made = np.zeros((4, len(names), self.steps + 1))
        self.unit, self.worth = np.full(len(names), inf), np.zeros(len(names))
        for number, name in enumerate(names):
            self._read_orders(number, name)
            if (0, name) in line.supply:
                self.unit[number] = line.pumping_cost(0, name)
                self.supply[number] = self._on_arrival(0, line.supply[0, name])
                self.made[number] = self._on_arrival(0, self.limits.stocks[0, name].smooth_floor)
        self.unit -= np.nan_to_num(self.unit.min(), posinf=0.0)
        self.changeover = _changeovers(line, len(self.keys))
        sizes = [line.problem.product[name] for name in names]
        mixed = max((row.volume for row in line.problem.interfaces), default=0.0)
        self.min_batch = np.array([max(size.min_batch, 3 * mixed) for size in sizes])
        self.max_batch = np.array([size.max_batch for size in sizes])

    def _on_arrival(self, station: int, totals: Floats) -> Floats:
        """A running total, at the time when each step reaches a station."""
        return np.asarray(np.interp(self.times[station], np.arange(len(totals)), totals))

    def _read_orders(self, number: int, name: str) -> None:
        """The least and the most of a product that may have left the origin by each step."""
        line, tanks = self.line, self.tanks_of[number]
        least = self.floor[tanks].sum(axis=0)
        for (source, product), total in self.guess.topped_up.items():
            least -= (product == name) * self._on_arrival(source, total)
        self.least[number] = np.maximum.accumulate(least)
        beyond = self.times[[depot for depot, _ in self.keys[tanks]]] > line.slots
        self.most[number] = np.where(beyond, inf, self.ceiling[tanks]).sum(axis=0)
        if any(line.takes(n, name) and (n, name) not in line.room for n in line.depots):
            self.most[number] = inf
        self.worth[number] = self.price[tanks].sum() / max(tanks.stop - tanks.start, 1)

    def _cycles(self) -> tuple[Floats, Floats]:
        """For each product, what bringing it back costs, and the most steps between two batches."""
        others = self.changeover + np.diag(np.full(len(self.unit), inf))
        allowed = np.where(others < inf, others, np.nan)
        setup = np.nan_to_num((others.min(axis=0) + others.min(axis=1)) / 4, posinf=0.0)
        setup += (
            np.nan_to_num(np.nansum(allowed, axis=0) / np.maximum((others < inf).sum(axis=0), 1))
            / 2
        )
        middle = self.steps // 4
        lasts = (
            self._runs_out(slice(None), np.minimum(self.ceiling[:, middle], 1e6)[None, :])[0]
            - middle
        )
        cycle = np.array([lasts[tanks].min(initial=self.steps) for tanks in self.tanks_of])
        return setup, np.maximum(cycle, 3.0)

    def _outlook(self, until: Floats, step: int) -> Floats:
        """By product, the changeovers still to come. They come sooner if several are urgent."""
        cycles_left = (self.steps + 1 - until) / self.cycle + 0.5
        urgency = np.exp(-4 * (until - step).clip(0.0) / self.cycle)
        changeovers = self.search.foresight * cycles_left + self.search.caution * urgency
        return np.asarray(self.setup * changeovers * (until <= self.steps))

    def _runs_out(self, tanks: slice, filled: Floats) -> Ints:
        found = np.searchsorted(
            self.floors, np.minimum(filled, self.floor[tanks, -1]) + self.offset[tanks] + 1e-9
        )
        return np.asarray(found - np.arange(len(self.keys))[tanks] * (self.steps + 1))

    def _until(self, product: int, filled: Floats, pumped: Floats) -> Floats:
        together = np.searchsorted(self.least[product], pumped + 1e-9)
        alone = self._runs_out(self.tanks_of[product], filled).min(axis=1, initial=self.steps + 1)
        return np.asarray(np.minimum(together, alone), float)

    def _opening_state(self) -> _States:
        """The line fill goes by each tank first."""
        line, names = self.line, self.line.products
        held = np.zeros(len(names))
        for batch in line.problem.linefill:
            held[names.index(batch.product)] += batch.volume
        filled = np.array([self._filled_by_linefill(key) for key in self.keys])[None, :]
        filled = np.maximum(filled, self.floor[:, 0])
        held = np.clip(held, self.least[:, 0], np.maximum(self.most[:, 0], self.least[:, 0]))
        self.supply += held[:, None]
        self.least = np.maximum(self.least, np.where(self.made > 0, self.made + held[:, None], 0))
        until = [
            self._until(p, filled[:, tanks], held[p : p + 1])
            for p, tanks in enumerate(self.tanks_of)
        ]
        first = line.problem.linefill[0]
        product = np.array([names.index(first.product)])
        return _States(
            np.zeros(1),
            product,
            np.zeros(1, np.int64),
            np.array([first.injected]),
            held[None, :],
            filled,
            np.array(until).T,
            self.ends.opening,
        )

    def _filled_by_linefill(self, key: Key) -> float:
        depot, product = key
        line, flows = self.line, self.guess.flows[:, -1] / self.line.slots
        path = line.network.path_to(depot)[::-1]
        parts = [
            (batch, v / max(flows[s.number], 1e-6))
            for s in path
            for batch, v in line.opening.contents[s.number].items()
        ]
        ends = np.cumsum([hours for _, hours in parts])
        ends *= max(self.times[depot, 0], 0.0) / ends[-1]
        floor, ceiling = self._limits_at(key, ends)
        filled, hours = 0.0, np.diff(np.minimum(ends, line.slots), prepend=0.0)
        for n, (batch, _) in enumerate(parts):
            if batch.product == product:
                filled = max(min(filled + self._draw(depot) * hours[n], ceiling[n]), filled)
            filled = max(filled, floor[n])
        return float(filled)

    def best(self, budget: Budget, given: Given = ()) -> list[Run]:
        """`given` is how the sequence must begin: the opening batch's top-up, then new batches."""
        states = self._opening_state()
        names, count = self.line.products, len(self.line.products)
        listed = np.array([*(names.index(p) for p, _ in given), -1, -1])
        volumes = np.array([*(np.nan if v is None else v for _, v in given), np.nan, np.nan])
        keys = np.random.default_rng(0).random(count)
        trail = []
        for step in range(1, self.steps + 1):
            budget.check()
            budget.work += 1e-4 * count + 6e-8 * len(states.cost) * len(self.keys)
            cost, until, filled = self._children(states, step)
            cost += self._not_allowed(states, listed, volumes)
            outlook = self._outlook(states.until, step)
            score = cost + outlook.sum(axis=1)[:, None] - outlook + self._outlook(until, step)
            rows = np.argsort(score, axis=None, kind="stable")[: 3 * self.search.width]
            rows = rows[(score.flat[rows] < inf) | (np.arange(len(rows)) == 0)]
            parent, product = np.divmod(rows, count)
            same = (states.pumped @ keys)[parent] + self.step * keys[product] + 1e3 * product
            same += 1e5 * np.minimum(
                states.place[parent] + (product != states.product[parent]), len(given)
            )
            kept = np.sort(np.unique(same.round(6), return_index=True)[1])[: self.search.width]
            parent, product = parent[kept], product[kept]
            states = self._advanced(states.take(parent), product, step, [f[parent] for f in filled])
            states.cost = np.nan_to_num(cost[parent, product], posinf=0.0)
            states.until[np.arange(len(parent)), product] = until[parent, product]
            trail.append((parent, product))
        return self._runs(trail, int(states.cost.argmin()))

    def _children(self, states: _States, step: int) -> tuple[Floats, Floats, list[Floats]]:
        """The cost and the cover after one more step of each product."""
        missing = np.maximum(self.floor[:, step] - states.filled, 0.0) * self.price
        behind = np.maximum(self.least[:, step] - states.pumped, 0.0) * self.worth
        idle = states.cost + missing.sum(axis=1) + behind.sum(axis=1)
        cost = idle[:, None] + self.changeover[states.product]
        until, filled = np.zeros_like(cost), []
        pumped = states.pumped + self.step
        cost += np.maximum(self.least[:, step] - pumped, 0.0) * self.worth - behind
        # What is ordered must be pumped sooner or later, so only the rest is worth buying cheaply.
        cost += np.clip(pumped - self.least[:, -1], 1e-9, self.step) * self.unit
        over = np.clip(pumped - self.most[:, step], 0.0, self.step)
        over += 3 * np.clip(pumped - self.supply[:, step], 0.0, self.step)
        is_new = np.arange(len(self.unit)) != states.product[:, None]
        over += 5 * is_new * self.ends.overfill(states.at_ends, step)
        cost += over * self.limits.fault_price / 20
        for product, tanks in enumerate(self.tanks_of):
            before = states.filled[:, tanks]
            after = np.maximum(
                np.minimum(before + self.gain[tanks, step], self.ceiling[tanks, step]), before
            )
            still = np.maximum(self.floor[tanks, step] - after, 0.0) @ self.price[tanks]
            cost[:, product] += still - missing[:, tanks].sum(axis=1)
            until[:, product] = self._until(product, after, pumped[:, product])
            filled.append(after)
        return cost, until, filled

    def _not_allowed(self, states: _States, listed: Ints, volumes: Floats) -> Floats:
        """Infinite where a batch may not yet end, may not go on, or is not the next given."""
        place, rows = np.minimum(states.place, len(listed) - 2), np.arange(len(states.cost))
        least = np.where(states.place > 0, self.min_batch[states.product], 0.0)
        least = np.where(np.isnan(volumes[place]), least, volumes[place])
        most = np.where(np.isnan(volumes[place]), self.max_batch[states.product], volumes[place])
        may_end = states.run >= least - self.step / 2
        following = listed[place + 1][:, None]
        allowed = may_end[:, None] & ((following < 0) | (following == np.arange(len(self.unit))))
        allowed[rows, states.product] = (
            ~may_end
            | (states.run + self.step / 2 <= most)
            | allowed[rows, states.product] & (following[:, 0] >= 0)
        )
        return np.where(allowed, 0.0, inf)

    def _advanced(self, states: _States, product: Ints, step: int, filled: list[Floats]) -> _States:
        """What a tank goes without is lost, so that it is paid for once."""
        is_new = product != states.product
        for number, tanks in enumerate(self.tanks_of):
            rows = np.flatnonzero(product == number)
            states.filled[rows, tanks] = filled[number][rows]
        states.pumped[np.arange(len(product)), product] += self.step
        states.filled = np.maximum(states.filled, self.floor[:, step])
        states.pumped = np.maximum(states.pumped, self.least[:, step])
        states.until = np.maximum(states.until, step)
        states.at_ends = self.ends.after(states.at_ends, product, is_new, step)
        states.run = np.where(is_new, 0.0, states.run) + self.step
        states.product, states.place = product, states.place + is_new
        return states

    def _runs(self, trail: list[tuple[Ints, Ints]], row: int) -> list[Run]:
        products = []
        for parent, product in reversed(trail):
            products.append(self.line.products[product[row]])
            row = parent[row]
        runs = [(self.line.problem.linefill[0].product, 0.0)]
        for name in reversed(products):
            volume = runs.pop()[1] if runs[-1][0] == name else 0.0
            runs.append((name, volume + self.step))
        return runs

"""Proposes runs from some slot on: a pace, a sequence by beam search, and the slots for each."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import groupby
from math import ceil, inf
from random import Random
from typing import NamedTuple

import numpy as np

from batchline.pipeline_model.arrays import Floats, Ints
from batchline.pipeline_model.planning.compiled import Table, table
from batchline.pipeline_model.planning.dispatch.limits import NONE
from batchline.pipeline_model.planning.dispatch.lots import volume_in_segment
from batchline.pipeline_model.planning.dispatch.state import State
from batchline.pipeline_model.planning.forecast import Forecast, Forecaster
from batchline.pipeline_model.planning.instructions import (
    ECONOMIC,
    NO_HOST,
    SLOWS,
    STOPS,
    PlannedRun,
)
from batchline.pipeline_model.planning.parameters import Parameters
from batchline.pipeline_model.planning.proposals.beam import (
    BeamProduct,
    Layer,
    Machine,
    Node,
    search_beam,
)
from batchline.pipeline_model.planning.proposals.pace import Pace
from batchline.pipeline_model.planning.proposals.segregated import Proposed, with_segregated

STEP_HOURS = 24.0  # divided by the number of products: about how long one step pumps
PLENTY = 1e9
CROSSING = 0.3  # the chance for each assumption
PACE_SHIFT = 0.3  # at most this share of the way to the other surplus
MARGIN_USE = 0.5, 1.5  # a proposal that goes too far is mended, and one that is too timid is not


@dataclass(frozen=True)
class Assumptions:
    """What differs from one proposal to the next."""

    surplus: float  # see `guess_pace`
    taper: float
    mid_line_share: float
    pattern: int
    margin_hours: float  # kept from each tank's floor
    headroom_hours: float  # and from its ceiling
    margin_use: float  # the share of the tank margins that it may use up
    foresight: float  # see `Machine`
    caution: float
    missed_price: float  # as a share of the backorder cost

    @classmethod
    def drawn(cls, rng: Random, *, keeps_stock: bool, has_margins: bool) -> Assumptions:
        """Return assumptions at random. Most drain the tanks, unless their stock has a value."""
        skew_to_nothing = 0.7 if keeps_stock else 3
        most_taper = 0.2 if keeps_stock else 0.6
        return cls(
            surplus=1.2 * rng.random() ** skew_to_nothing,
            taper=rng.uniform(0.0, most_taper),
            mid_line_share=rng.uniform(0.0, 0.9),
            pattern=rng.choice([SLOWS, STOPS, STOPS]),
            margin_hours=rng.uniform(-6.0, 16.0),
            headroom_hours=30 * rng.random() ** 2,
            margin_use=rng.uniform(*MARGIN_USE) if has_margins else 0.0,
            foresight=rng.uniform(0.5, 1.5),
            caution=rng.uniform(0.0, 1.5),
            missed_price=0.25 * 0.1 ** rng.random(),
        )

    def crossed(self, other: Assumptions, rng: Random) -> Assumptions:
        """Return assumptions like these, with a few of them taken from others."""
        taken = {name: value for name, value in vars(other).items() if rng.random() < CROSSING}
        # The pace always shifts a little, so that the sequence is never just the same again.
        surplus = self.surplus + PACE_SHIFT * rng.random() * (other.surplus - self.surplus)
        return replace(replace(self, **taken), surplus=surplus)


class Piece(NamedTuple):
    """One source's part of a batch."""

    slot: float  # in which it should begin
    source: int
    run: PlannedRun


class Sequencer:
    """States the one-machine problem for the slots from one boundary on, and solves it."""

    def __init__(
        self,
        forecaster: Forecaster,
        forecast: Forecast,
        pace: Pace,
        assumptions: Assumptions,
        state: State,
        first: int,
    ) -> None:
        self.layout = forecaster.layout
        self.limits = forecaster.layout.limits
        self.forecaster = forecaster
        self.forecast = forecast
        self.pace = pace
        self.assumptions = assumptions
        self.state = state
        self.first = first
        self.last = forecaster.slots
        self.progress = np.append(0.0, np.cumsum(pace.volumes))
        is_tank = np.isfinite(forecaster.room[0]) | (forecaster.need[-1] > 0)
        # The sequence is one of real products. Segregated batches are cut out of it afterwards.
        self.real = np.asarray(self.limits.products)["real_product"]
        products, depots = np.nonzero(is_tank.T)
        order = np.argsort(self.real[products], kind="stable")
        self.products, self.depots = products[order], depots[order]  # of each tank
        self.margin = assumptions.margin_hours / self.limits.slot_hours
        self.cuts = self._cuts()

    def _cuts(self) -> Ints:
        """Return the slot boundaries between steps. Every step pumps something."""
        size = max(round(STEP_HOURS / self.limits.real_products / self.limits.slot_hours), 1)
        enough = 0.6 * size * self.pace.volumes.max()
        cuts = [self.first]
        for boundary in range(self.first + 1, self.last):
            pumped = self.progress[boundary] - self.progress[cuts[-1]]
            if pumped >= min(enough, PLENTY) and boundary - cuts[-1] >= size:
                cuts.append(boundary)
        return np.array([*cuts, self.last])

    def _floors_at(self, times: Floats) -> Floats:
        """Return what each tank must have received, by tank and time at the origin."""
        forecast = self.forecast
        rows = np.arange(1, forecast.need.shape[1])
        needs = forecast.need[self.products, 1:, self.depots]
        floors = [np.interp(times + forecast.start + self.margin, rows, need) for need in needs]
        used = self.assumptions.margin_use * self.layout.low_margins[self.depots, self.products]
        by_tank = np.array(floors).reshape(len(needs), len(times))
        return np.asarray(np.maximum(by_tank - used[:, None], 0.0))

    def _ceilings_at(self, slots: Ints) -> Floats:
        slots = slots - round(self.assumptions.headroom_hours / self.limits.slot_hours)
        rows = (slots + self.forecast.start).clip(0, self.forecast.room.shape[1] - 1)
        used = (
            self.assumptions.margin_use * self.layout.high_margins[self.depots, self.products] / 2
        )
        room = self.forecast.room[self.products, :, self.depots][:, rows]
        return np.minimum(room + used[:, None], PLENTY)

    def _filled(self) -> Floats:
        """Return the most that each tank can have received once the line fill has passed it."""
        state = self.state
        forecast = self.forecast
        filled = state.totals[: len(state.segments)].copy()
        for depot in set(self.depots.tolist()):
            slot = float(self.first)
            number = depot
            while number != NONE:
                segment = state.segments[number]
                for place in range(segment.head, segment.tail + 1):
                    product = state.lots[place, number].product
                    volume = volume_in_segment(self.limits, state, number, place)
                    slots = volume / forecast.flow[number]
                    slot += slots
                    room = self.forecaster.room[
                        min(int(slot), len(forecast.departure)), depot, product
                    ]
                    more = filled[depot, product] + min(volume, slots * forecast.draw[depot])
                    filled[depot, product] = max(min(more, room), filled[depot, product])
                number = self.limits.segments[number].feeder
        return np.asarray(filled[self.depots, self.products])

    def _pumped(self) -> Floats:
        """Return, by product, what is in the line or has gone into tanks."""
        state = self.state
        pumped = state.totals[: len(state.segments)].sum(axis=0)
        for number, segment in enumerate(state.segments):
            for place in range(segment.head, segment.tail + 1):
                volume = volume_in_segment(self.limits, state, number, place) * (
                    not self.forecast.dead_volume[number]
                )
                pumped[state.lots[place, number].product] += volume
        return self._by_real_product(pumped)

    def _by_real_product(self, values: Floats, products: Ints | slice = slice(None)) -> Floats:
        """Return the sums of values that go by product, or by the given products."""
        sums = np.zeros((self.limits.real_products, *values.shape[1:]))
        np.add.at(sums, self.real[products], values)
        return sums

    def _changeovers(self) -> Floats:
        """Return the cost of each change of product: its interfaces, and the next deliveries."""
        count = self.limits.real_products
        interfaces = np.asarray(self.limits.interfaces)[:count, :count]
        lines = np.ones((count, count))
        for number, segment in enumerate(self.limits.segments):
            needed = self.forecaster.need[-1, number : segment.subtree_end].sum(axis=0)
            is_wanted = self._by_real_product(needed) > 0
            lines += segment.is_branch * np.outer(is_wanted, is_wanted)
        deliveries = self.limits.delivery_cost * np.bincount(self.products, minlength=count)[:count]
        return np.where(np.eye(count), 0.0, interfaces["changeover"] * lines + deliveries)

    def _missed_prices(self) -> Floats:
        line = self.layout.line
        stations = (self.layout.pipes[depot].downstream for depot in self.depots)
        keys = zip(stations, (line.products[product] for product in self.products), strict=True)
        costs = [line.accounts[key].backorder_cost for key in keys]
        return np.array([self.assumptions.missed_price * cost for cost in costs], float)

    def _grades(
        self, changeover: Floats, floor: Floats, ceiling: Floats, missed_cost: Floats
    ) -> Table[BeamProduct]:
        limits = self.limits
        grades = table(BeamProduct, limits.real_products)
        real = self.real[self.products]
        middle = ceiling.shape[1] // 4
        lasts = (floor <= ceiling[:, [middle]]).sum(axis=1) - middle
        prices = np.where(limits.supply[-1] > 0, limits.net_price, PLENTY).min(axis=0)
        cheapest = np.full(len(grades), PLENTY)
        np.minimum.at(cheapest, self.real, prices)
        keys = np.random.default_rng(0).integers(1, 2**40, len(grades))
        for product, grade in enumerate(grades):
            own = real == product
            others = np.delete(np.stack([changeover[product], changeover[:, product]]), product, 1)
            allowed = others[others < inf]
            grade.first_tank, grade.end_tank = np.searchsorted(real, [product, product + 1])
            grade.min_batch = limits.products[product].min_batch
            grade.max_batch = limits.products[product].max_batch
            grade.price = cheapest[product] - cheapest.min()
            grade.missed_cost = (
                missed_cost[own].mean() if own.any() else missed_cost.max(initial=1.0)
            )
            grade.setup = (allowed.min() + allowed.mean()) / 2 if allowed.size else 0.0
            grade.cycle = max(lasts[own].min(initial=len(self.cuts)), 3)
            grade.key = keys[product]
        return grades

    def _supply(self, pumped: Floats) -> tuple[Floats, Floats]:
        """Return the most that can have left the origin by each step, and the least that should."""
        layout = self.layout
        used = self.state.totals[len(layout.pipes) :]
        supply = np.zeros((len(self.real), len(self.cuts)))
        waiting = np.zeros_like(supply)
        for station, number in layout.source_of.items():
            feeder = self.limits.sources[number].feeder
            slots = self.cuts
            if feeder != NONE:
                slots = self.forecast.arrival[self.cuts + self.forecast.start, feeder]
            slots = slots.clip(0, layout.line.slots).astype(int)
            supply += (self.limits.supply[slots.clip(0, self.last - 1), number] - used[number]).T
            for name, product in layout.product_of.items():
                if penalties := layout.line.overflows.get((station, name)):
                    levels = penalties.highest_levels(self.last)[slots]
                    waiting[product] += (levels - used[number, product]).clip(0.0)
        waiting = self._by_real_product(waiting)
        least = (pumped[:, None] + waiting) * (waiting > 0)
        return pumped[:, None] + self._by_real_product(supply), least

    def _listed(self) -> tuple[Ints, Floats]:
        """Return the list's products and volumes from here on. Rows of one product are joined."""
        fixed = np.asarray(self.limits.fixed)[self.state.sources[0].listed :]
        products = self.real[fixed["product"]]
        firsts = np.flatnonzero(np.diff(products, prepend=NONE))
        return products[firsts], np.add.reduceat(fixed["volume"], firsts)

    def _machine(self, pumped: Floats) -> Machine:
        volumes = np.diff(self.progress[self.cuts])
        floor = self._floors_at(self.cuts.astype(float))
        ceiling = self._ceilings_at(self.cuts)
        arrivals = self.forecast.arrival[self.cuts + self.forecast.start][:, self.depots].T
        passing = np.diff(arrivals.clip(0, self.layout.line.slots))
        passing = np.minimum(passing, 1.5 * volumes / self.forecast.flow[0])
        least = self._by_real_product(floor, self.products)
        most = self._by_real_product(ceiling, self.products)
        most[(self.forecaster.room[0] == inf).any(axis=0)[: len(most)]] = PLENTY
        pumped[:] = np.clip(pumped, least[:, 0], np.maximum(most[:, 0], least[:, 0]))
        supply, overflowing = self._supply(pumped)
        changeover = self._changeovers()
        missed_cost = self._missed_prices()
        listed, listed_volumes = self._listed()
        hours_left = (self.last - self.cuts) * self.limits.slot_hours
        aims = self.layout.problem.aims
        return Machine(
            volumes=volumes,
            grades=self._grades(changeover, floor, ceiling, missed_cost),
            changeover=changeover,
            earliness=1 + (aims.earliness if aims else 0.0) * hours_left,
            floor=floor,
            ceiling=np.ascontiguousarray(ceiling),
            gain=np.ascontiguousarray(
                np.minimum(passing * self.forecast.draw[self.depots, None], volumes)
            ),
            missed_cost=missed_cost,
            least=np.maximum(least, overflowing),
            most=most,
            supply=supply,
            listed=listed,
            listed_volumes=listed_volumes,
            foresight=self.assumptions.foresight,
            caution=self.assumptions.caution,
        )

    def _layer(self, width: int) -> Layer:
        products = self.limits.real_products
        filled = np.zeros((width, len(self.depots)))
        return Layer(table(Node, width), filled, *np.zeros((2, width, products)))

    def sequence(self, parameters: Parameters) -> Ints:
        """Return the product of each step."""
        width = parameters.beam_width
        layer = self._layer(width)
        layer.pumped[0] = self._pumped()
        machine = self._machine(layer.pumped[0])
        layer.filled[0] = np.maximum(self._filled(), machine.floor[:, 0])
        origin = self.state.segments[0]
        layer.nodes[0].product = self.real[self.state.lots[origin.tail, 0].product]
        layer.nodes[0].run = origin.injected
        return search_beam(machine, layer, self._layer(width))

    def runs(self, parameters: Parameters) -> list[list[PlannedRun]]:
        """Return each source's runs."""
        batches = []
        step = 0
        for product, steps in groupby(self.sequence(parameters).tolist()):
            start = int(self.cuts[step])
            step += len(list(steps))
            volume = self.progress[self.cuts[step]] - self.progress[start]
            batches.append(Proposed(start, int(self.cuts[step]), product, volume))
        pieces: list[Piece] = []
        opening = len(self.layout.batches)
        ahead = self.state.lots[self.state.segments[0].tail, 0]
        host = ahead.batch if ahead.batch < opening else NO_HOST
        batches = with_segregated(batches, self.layout, self.forecast, self.state)
        for batch, (start, end, product, volume) in enumerate(batches, opening):
            if batch == opening and product == ahead.product and host != NO_HOST:
                batch = host
            pieces += self._pieces(PlannedRun(end, product, volume, host=host, batch=batch), start)
            host = batch
        return self._laid_out(sorted(pieces, key=lambda piece: (piece.slot, piece.source)))

    def _pieces(self, whole: PlannedRun, start: int) -> list[Piece]:
        """Split a batch between the origin and the mid-line sources that it passes."""
        pieces = []
        left = whole.volume
        for number, source in list(enumerate(self.limits.sources))[1:]:
            least = source.min_rate * self.limits.slot_hours
            part = whole.volume * self.pace.topped_up[number, whole.product]
            is_all = left - part < self.limits.products[whole.product].min_batch / 2
            time = (start if is_all else (start + whole.end) // 2) + self.forecast.start
            slot = self.forecast.arrival[time, source.feeder]
            if source.is_side_stream and not is_all:
                pieces += self._side_stream(whole._replace(volume=part), start, number)
                left = whole.volume - sum(piece.run.volume for piece in pieces)
            elif part > least / 2 and slot < self.last and left > 0:
                part = left if is_all else max(part, least)
                run = whole._replace(volume=part, host=whole.host if is_all else whole.batch)
                pieces.append(Piece(slot, number, run))
                left -= part
        if left > 0 or start == self.first:
            pieces.append(Piece(start, 0, whole._replace(volume=max(left, 0.0), host=NO_HOST)))
        return pieces

    def _side_stream(self, part: PlannedRun, start: int, number: int) -> list[Piece]:
        """Return a source's part of a batch as one run for all the time that the batch passes."""
        source = self.limits.sources[number]
        times = np.array([start, part.end]) + self.forecast.start
        first, end = self.forecast.arrival[times, source.feeder].clip(0, self.last).astype(int)
        inlet = self.state.segments[source.feeder]
        if self.state.lots[inlet.head, source.feeder].batch == part.batch:
            first = self.first
        volume = min(part.volume, (end - first) * source.max_rate * self.limits.slot_hours)
        run = part._replace(end=int(end), volume=volume, alongside=True, host=part.batch)
        is_worth_it = volume > source.min_rate * self.limits.slot_hours / 2
        return [Piece(int(first), number, run)] if is_worth_it else []

    def _laid_out(self, pieces: list[Piece]) -> list[list[PlannedRun]]:
        line = self.layout.line
        pattern = ECONOMIC if line.power else self.assumptions.pattern
        runs: list[list[PlannedRun]] = [[] for _ in self.state.sources]
        own = [piece.run for piece in pieces if piece.source == 0]
        for slot, source, run in pieces:
            if source:
                start = max(int(slot), runs[source][-1].end if runs[source] else self.first)
                most = self.limits.sources[source].max_rate * line.slot_hours
                end = run.end if run.alongside else min(start + ceil(run.volume / most), self.last)
                runs[source] += [PlannedRun(start, 0, 0.0), run._replace(end=end)]
        weights = self.pace.volumes.copy()
        weights[: self.first] = 0
        for others in runs[1:]:
            start = self.first
            for run in others:
                weights[start : run.end] *= run.volume == 0 or run.alongside
                start = run.end
        progress = np.append(0.0, np.cumsum(weights + 1e-9))
        total = np.cumsum([run.volume for run in own])
        ends = np.interp(
            total / max(total[-1], 1e-9) * progress[-1], progress, np.arange(len(progress))
        )
        start = self.first
        for run, end in zip(own, ends.round().astype(int).tolist(), strict=True):
            if start < self.last:
                start = min(max(end, start + 1), self.last)
                runs[0].append(run._replace(end=start, pattern=pattern))
        for own_runs in runs:
            if not own_runs or own_runs[-1].end < line.slots:
                own_runs.append(PlannedRun(line.slots, 0, 0.0))
        return runs

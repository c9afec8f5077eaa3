"""The model of Baghban and Yousefikhoshbakht, equations 1 to 33, as reference and baseline.

docs/formulation.md lists the repairs. A "section" is the paper's line l: the pipe from one
source to the next. Time points run from 0, and slot t lies between points t and t + 1.
"""

from __future__ import annotations

from itertools import pairwise, product
from math import inf

from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.formulations.tight.layout import BatchLimit, Place, open_layout
from batchline.pipeline_model.indexed.draft import DUST, Batch, Draft
from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.solver.deadline import Deadline
from batchline.pipeline_model.solver.milp import PYOMO, Milp, Term, total

Family = dict[tuple[int, int, int], Term]  # by station, batch and slot or time point


TUNING = {  # its relaxation is weak, so time pays better in nodes and heuristics than in cuts
    "mip_heuristic_effort": 0.3,
    "mip_pscost_minreliable": 0,
    "mip_pool_soft_limit": 1,
    "mip_allow_cut_separation_at_nodes": False,
}


def usual_limit(line: Line) -> BatchLimit:
    """Return room for as many new batches as there are products, and for at least three."""
    behind = min(max(len(line.products), 3), line.slots)
    return BatchLimit(behind, int(any(k for k, _ in line.supply)))


def _places(line: Line, limit: BatchLimit) -> tuple[Place, ...]:
    """As in the paper, a mid-line source gets one empty batch: at the first interface to come."""
    places = open_layout(line, limit, (0, line.slots)).places
    contents = line.problem.opening_contents
    at_sources = {contents[k][-1][0] for k in line.sources[1:]}
    gaps_end = max(i for i, place in enumerate(places) if place.opening)
    return tuple(
        place
        for i, place in enumerate(places)
        if place.opening or i > gaps_end or places[i - 1].opening in at_sources
    )


def _short_of(position: float, front: Family, source: int, i: int, t: int) -> float:
    """Return how much of a batch lies between a source and a position in its section."""
    head = front.get((source, i, t), 0.0)
    tail = front.get((source, i + 1, t), 0.0)
    return float(min(head, position) - min(tail, position))


class PublishedModel(Milp):
    """Constraints carry the numbers of the paper's equations."""

    def __init__(self, line: Line, limit: BatchLimit, deadline: Deadline) -> None:
        super().__init__("published", deadline)
        self.line = line
        self.slots = range(line.slots)
        self.places = _places(line, limit)
        self.batches = range(len(self.places))
        self.section_end = dict(pairwise([*line.sources, line.last]))
        self.most = line.problem.line_volume + sum(float(s[-1]) for s in line.supply.values())
        self.carries: dict[tuple[int, str], Term] = {}  # y
        self.held: Family = {}  # W
        self.front: Family = {}  # F
        self.pumps: Family = {}  # w
        self.injected: Family = {}  # R
        self.delivered: Family = {}  # D
        self.transferred: Family = {}  # S
        with PYOMO:
            self._add_products()
            self._add_interfaces()
            self._add_positions()
            self._add_injections()
            self._add_transfers()
            self._add_deliveries()
            self._add_balances()
            self.matrix = self.compile()

    def _length(self, source: int, k: int | None = None) -> float:
        stations = self.line.stations
        return stations[k or self.section_end[source]].position - stations[source].position

    def _tail(self, source: int, i: int, t: int) -> Term:
        return self.front[source, i, t] - self.held[source, i, t]

    def _add_products(self) -> None:
        line = self.line
        for i, place in enumerate(self.places):
            for p in line.products:
                known = int(p in place.products)
                self.carries[i, p] = known if place.opening else self.binary("carries", (i, p))
            self.require("eq_1", total(self.carries[i, p] for p in line.products) == 1, i=i)

    def _add_interfaces(self) -> None:
        openings = [i for i in self.batches if self.places[i].opening]
        inherited = {i: self.places[j].products[0] for j, i in pairwise(openings)}
        for i in self.batches[1:]:
            self._add_interface(i, inherited.get(i))

    def _add_interface(self, i: int, inherited: str | None) -> None:
        """Add the interface in front of batch i.

        `inherited` is the product that is there at the start.
        """
        self.costs.append(cost := self.variable("interface_cost", i))
        for p, q in product(self.line.products, repeat=2):
            both = self.carries[i - 1, p] + self.carries[i, q]
            interface = self.line.problem.interface(p, q)
            if interface.forbidden and inherited != p:
                self.require("eq_2", both <= 1, i=i, q=q, p=p)
            self.require("eq_33", cost >= interface.cost * (both - 1), i=i, q=q, p=p)

    def _opening_volume(self, source: int, i: int) -> float:
        section = self.line.problem.opening_contents[source : self.section_end[source]]
        opening = self.places[i].opening
        return float(sum(v for parts in section for batch, v in parts if batch == opening))

    def _add_positions(self) -> None:
        times = range(self.line.slots + 1)
        for source, t, i in product(self.section_end, times, self.batches[::-1]):
            key = (source, i, t)
            behind = self.front.get((source, i + 1, t), 0)
            if t == 0:  # equations 4 and 29
                self.held[key] = self._opening_volume(source, i)
                self.front[key] = behind + self.held[key]
                continue
            self.held[key] = self.variable("held", key)
            self.front[key] = self.variable("front", key, self._length(source))  # equation 6
            self.require("eq_3", self.front[key] == self.held[key] + behind, k=source, i=i, t=t)
            self.require(
                "eq_5", self.front[source, i, t - 1] <= self.front[key], k=source, i=i, t=t
            )

    def _by_product(
        self, name: str, key: tuple[int, int, int], volume: Term, products: list[str]
    ) -> dict[str, Term]:
        parts = {p: self.variable(name, (*key, p)) for p in products}
        self.require("eq_14_22", total(parts.values()) == volume)
        return parts

    def _add_injection(self, k: int, i: int, t: int) -> dict[str, Term]:
        """Add an injection, and return its volume by product."""
        line = self.line
        pumps = self.pumps[k, i, t] = self.binary("pumps", (k, i, t))
        volume = self.injected[k, i, t] = self.variable("injected", (k, i, t))
        self.require("eq_10", self._tail(k, i, t) <= self._length(k) * (1 - pumps), k=k, i=i, t=t)
        if k:
            before = line.sources[line.sources.index(k) - 1]
            self.require(
                "eq_11", self.front[before, i, t] >= self._length(before) * pumps, k=k, i=i, t=t
            )
        self.require("eq_12_13", volume >= line.least_slot[k] * pumps, k=k, i=i, t=t)
        self.require("eq_12_13", volume <= line.most_slot[k] * pumps, k=k, i=i, t=t)
        stocked = [p for p in line.products if (k, p) in line.supply]
        return self._by_product("injected_product", (k, i, t), volume, stocked)

    def _add_injections(self) -> None:
        line = self.line
        parts = {}
        for k, t in product(line.sources, self.slots):
            parts.update({(k, i, t): self._add_injection(k, i, t) for i in self.batches})
            self.require("eq_7", self._running(k, t) <= 1, k=k, t=t)
        self._add_idling()
        self._add_batch_volumes(parts)
        for (k, p), supply in line.supply.items():
            volume = total(parts[k, i, t][p] for i, t in product(self.batches, self.slots))
            self.require("eq_16", volume <= float(supply[-1]), k=k, p=p)
            self.costs.append(line.pumping_cost(k, p) * volume)  # equation 32

    def _running(self, source: int, t: int) -> Term:
        return total(self.pumps[source, i, t] for i in self.batches)

    def _add_idling(self) -> None:
        line = self.line
        for t in self.slots:
            running = total(self._running(k, t) for k in line.sources)
            if not line.problem.allow_idle:
                self.require("eq_8", running >= 1, t=t)
            if not line.problem.simultaneous_injections:
                self.require("one_source_at_a_time", running <= 1, t=t)

    def _add_batch_volumes(self, parts: dict[tuple[int, int, int], dict[str, Term]]) -> None:
        line = self.line
        for i, p in product(self.batches, line.products):
            runs = list(product(line.sources, self.slots))
            if not self.places[i].opening:
                differs = self.carries[i, p] - self.carries[i - 1, p]
                self.require(
                    "eq_9", differs <= total(self.pumps[k, i, t] for k, t in runs), i=i, p=p
                )
            most = min(self.most, line.problem.product[p].max_batch)
            volume = total(parts[k, i, t].get(p, 0) for k, t in runs)
            self.require("eq_15", volume <= most * self.carries[i, p], i=i, p=p)

    def _add_transfers(self) -> None:
        line = self.line
        for (before, k), t in product(pairwise(line.sources), self.slots):
            station = line.stations[k]
            most = min(station.max_transfer, self._most_fed(before))
            for i in self.batches:
                passes = self.binary("passes", (k, i, t))
                volume = self.transferred[k, i, t] = self.variable("transferred", (k, i, t))
                self.require(
                    "eq_24", self._tail(k, i, t) <= self._length(k) * (1 - passes), k=k, i=i, t=t
                )
                self.require(
                    "eq_25",
                    self.front[before, i, t + 1] >= self._length(before) * passes,
                    k=k,
                    i=i,
                    t=t,
                )
                self.require("eq_26", volume >= station.min_transfer * passes, k=k, i=i, t=t)
                self.require("eq_26", volume <= most * passes, k=k, i=i, t=t)
            idle = 1 - self._running(k, t)
            self.require(
                "eq_27",
                total(self.transferred[k, i, t] for i in self.batches) <= most * idle,
                k=k,
                t=t,
            )

    def _inflow(self, source: int, i: int, t: int) -> Term:
        return self.injected[source, i, t] + self.transferred.get((source, i, t), 0)

    def _most_fed(self, source: int) -> float:
        """Return the most that can enter the source's section in a slot."""
        return max(self.line.most_slot[s] for s in self.line.sources if s <= source)

    def _add_deliveries(self) -> None:
        parts = {}
        for source, i, t in product(self.section_end, self.batches, self.slots):
            drawn: Term = 0
            for k in self._depots_after(source):
                drawn = self._add_delivery(source, (k, i, t), drawn)
                volume = self.delivered[k, i, t]
                products = self.line.products
                parts[k, i, t] = self._by_product("delivered_product", (k, i, t), volume, products)
        self._add_orders(parts)

    def _depots_after(self, source: int) -> list[int]:
        return [k for k in self.line.depots if source < k <= self.section_end[source]]

    def _add_delivery(self, source: int, key: tuple[int, int, int], upstream: Term) -> Term:
        """Add a delivery, and return what the section's depots up to this one draw of it."""
        k, i, t = key
        station = self.line.stations[k]
        at = self._length(source, k)
        draws = self.binary("draws", key)
        volume = self.delivered[key] = self.variable("delivered", key)
        room = at - self._tail(source, i, t) + (self._length(source) - at) * (1 - draws)
        self.require("eq_17", room >= 0, k=k, i=i, t=t)
        self.require("eq_18", self.front[source, i, t + 1] >= at * draws, k=k, i=i, t=t)
        self.require("eq_19", volume >= station.min_delivery * draws, k=k, i=i, t=t)
        self.require(
            "eq_19",
            volume <= min(station.max_delivery, self._most_fed(source)) * draws,
            k=k,
            i=i,
            t=t,
        )
        self.require("eq_20", upstream + volume <= room + self._inflow(source, i, t), k=k, i=i, t=t)
        return upstream + volume

    def _add_orders(self, parts: dict[tuple[int, int, int], dict[str, Term]]) -> None:
        line = self.line
        for i, p in product(self.batches, line.products):
            volume = total(parts[k, i, t][p] for k in line.depots for t in self.slots)
            self.require("eq_21", volume <= self.most * self.carries[i, p], i=i, p=p)
        for (k, p), account in line.accounts.items():
            owed = self.variable("backorder", (k, p))
            volume = total(parts[k, i, t][p] for i in self.batches for t in self.slots)
            self.require("eq_23", volume + owed >= float(account.need[0, -1]), k=k, p=p)
            self.costs.append(account.backorder_cost * owed)

    def _add_balances(self) -> None:
        """Equation 31 is the sum of 28 over the batches, given 30."""
        for (source, end), t in product(self.section_end.items(), self.slots):
            for i in self.batches:
                drawn = total(self.delivered.get((k, i, t), 0) for k in range(source + 1, end + 1))
                change = self._inflow(source, i, t) - drawn - self.transferred.get((end, i, t), 0)
                self.require(
                    "eq_28",
                    self.held[source, i, t + 1] == self.held[source, i, t] + change,
                    k=source,
                    i=i,
                    t=t,
                )
            full = total(self.held[source, i, t + 1] for i in self.batches)
            self.require("eq_30", full == self._length(source), k=source, t=t)

    def draft(self, values: Floats) -> Draft:
        """What passes each station follows from where the batches stand at each time point."""
        line = self.line
        injected, delivered, transferred, front = (
            self.read(family, values, DUST)
            for family in (self.injected, self.delivered, self.transferred, self.front)
        )
        passed = dict(transferred)
        for (source, end), i, t in product(self.section_end.items(), self.batches, self.slots):
            flow = injected.get((source, i, t), 0.0) + transferred.get((source, i, t), 0.0)
            for k in range(source + 1, end):
                at = self._length(source, k)
                before, after = (_short_of(at, front, source, i, u) for u in (t, t + 1))
                flow -= delivered.get((k, i, t), 0.0)
                if flow + before - after > 10 * DUST:
                    passed[k, i, t] = flow + before - after
        carried = dict(self.read(self.carries, values, 0.5).keys())
        batches = tuple(Batch(carried[i], place.opening) for i, place in enumerate(self.places))
        return Draft(line, batches, tuple(range(line.slots + 1)), injected, delivered, passed, inf)

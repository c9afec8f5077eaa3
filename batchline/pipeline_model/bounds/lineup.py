"""A floor under one line's interfaces and shortage together, from the order of products at a depot.

Due times and tank room leave a product only some windows in which to pass a depot. The cheapest
line-up of batches there is a shortest path, which can afford every due time as a model cannot.
It holds for every schedule because it lets any volume pass in no time, and counts only the
interfaces that this one depot sees.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from math import inf

from batchline.pipeline_model.bounds.outlook import Outlook, Outlooks
from batchline.pipeline_model.bounds.paths import Moves, Paths
from batchline.pipeline_model.formulations.tight.layout import Floor
from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.problem import OpeningBatch, Segment
from batchline.pipeline_model.solver.deadline import Deadline

MOST_PERIODS = 60  # fewer cuts only count a delivery from earlier on
MOST_DEPOTS = 10  # of each line; any one of them gives a floor
MOST_STATES = 20_000  # for each line. The first depots see the most interfaces, and so go first
STATES_OF_A_DEPOT = 2000  # setting up a search takes as long as settling so many states
MANY_PRODUCTS = 7  # from so many on no search gets to its end, so each has a fifth of those


@dataclass(frozen=True)
class Arrival:
    """An opening batch, or any new one between it and the next."""

    place: int  # among the line's opening batches, the furthest downstream first
    product: str
    is_new: bool
    earliest: float  # in slots


def floors(line: Line, deadline: Deadline) -> tuple[Floor, ...]:
    """Return each line's floor, for any number of batches and without its inherited interfaces."""
    return tuple(Floor(name, _floor(line, name, deadline)) for name in line.network.lines)


def _floor(line: Line, name: str | None, deadline: Deadline) -> float:
    depots = [depot for depot in line.depots if line.stations[depot].line == name]
    floor = 0.0
    fraction = 5 if len(line.products) >= MANY_PRODUCTS else 1
    states_left = MOST_STATES // fraction
    for depot in depots[: MOST_DEPOTS // fraction]:
        if states_left > 0:
            cost, states = Lineup(line, depot).least_cost(deadline, states_left)
            floor = max(floor, cost)
            states_left -= states + STATES_OF_A_DEPOT
    return floor


class Lineup:
    """The batches that may pass one depot, and the cheapest order of them."""

    def __init__(self, line: Line, depot: int) -> None:
        self.line = line
        self.depot = depot
        self.cuts = line.spread_cuts(MOST_PERIODS)
        self.periods = range(len(self.cuts) - 1)
        self.name = line.stations[depot].line
        path = line.network.path_to(depot)
        self.segments = [segment for segment in path if segment.line == self.name]
        self.feeders = [segment for segment in path if segment.line != self.name]
        rows = [row for row in line.problem.linefill if row.line == self.name]
        self.opening = rows[::-1]
        self.tails = [0.0, *accumulate(row.volume for row in rows[:-1])][::-1]
        self.outlooks = Outlooks(line, depot, self.cuts)

    def _sources(self, place: int, product: str) -> list[int]:
        """Return the sources that can add the product to an opening batch, or behind one."""
        tail = self.tails[place] - self.line.problem.tolerance
        upstream = [segment for segment in self.segments if tail <= segment.start]
        if self.name:  # a branch is fed only at its junction
            upstream = self.feeders if tail < 0 else []
        return self._stocking(upstream, product)

    def _stocking(self, segments: list[Segment], product: str) -> list[int]:
        return [s.number for s in segments if (s.number, product) in self.line.supply]

    def _parts(self, segments: list[Segment]) -> list[tuple[OpeningBatch, float]]:
        contents = self.line.problem.opening_contents
        return [part for segment in segments for part in contents[segment.number]]

    def _held(self, product: str, place: int) -> float:
        """Return the opening volume that has come by with the batches up to this one."""
        counted = self.opening[: place + 1]
        parts = [part for part in self._parts(self.segments) if part[0] in counted]
        if place == len(self.opening) - 1:
            parts += self._parts(self.feeders)
        return sum(volume for batch, volume in parts if batch.product == product)

    def _travel_slots(self, position: float) -> float:
        """Nothing moves faster than each segment's top flow."""
        line = self.line
        hours = 0.0
        for segment in self.segments:
            ahead = min(segment.start + segment.volume - position, segment.volume)
            if ahead > line.problem.tolerance:
                flow = line.top_flow[segment.number]
                hours += ahead / flow if flow else inf
        return hours / line.slot_hours

    def _earliest_new(self, place: int, product: str) -> float:
        line = self.line
        sources = self._sources(place, product)
        if self.name:
            can_come = sources or (place == len(self.opening) - 1 and self._held(product, place))
            return self._travel_slots(0.0) if can_come else inf
        starts = (
            line.first_supply(n, product) + self._travel_slots(line.stations[n].position)
            for n in sources
        )
        return min(starts, default=inf)

    @cached_property
    def arrivals(self) -> list[Arrival]:
        """Return all that can arrive. The first is at the depot at hour 0."""
        found = []
        first = self.opening.index(self.line.problem.opening_contents[self.depot - 1][0][0])
        for place, batch in list(enumerate(self.opening))[first:]:
            front = self.tails[place] + batch.volume
            found.append(Arrival(place, batch.product, False, self._travel_slots(front)))
            found += (
                Arrival(place, p, True, self._earliest_new(place, p)) for p in self.line.products
            )
        return [arrival for arrival in found if arrival.earliest < inf or not arrival.is_new]

    def _most_taken(self, station: int, product: str, period: int) -> float:
        """Return the most of a batch that can leave at a station by the period's end."""
        line = self.line
        cuts_out = line.problem.has_transmix and line.cuts_transmix(station)
        if cuts_out or len(line.network.outlets(station)) > 1:
            return inf
        if not line.takes(station, product):
            return 0.0
        room = line.room.get((station, product))
        return inf if room is None else float(room[self.cuts[period + 1]])

    def _can_vanish(self, place: int, period: int) -> bool:
        """Return whether the stations upstream could take all of an opening batch by then."""
        problem = self.line.problem
        batch = self.opening[place]
        left = 0.0
        for segment in self.segments:
            left += dict(problem.opening_contents[segment.number]).get(batch, 0.0)
            if segment.downstream != self.depot:
                left = max(left - self._most_taken(segment.downstream, batch.product, period), 0.0)
        return left <= problem.tolerance

    def _contact(self, leading: Arrival, trailing: Arrival) -> float:
        """Return the cost of an interface, or infinity if the one batch cannot follow the other."""
        step = trailing.place - leading.place
        if step == 1 and not (leading.is_new or trailing.is_new):
            return 0.0  # it is inherited
        interface = self.line.problem.interface(leading.product, trailing.product)
        is_behind = step > 0 or (step == 0 and trailing.is_new)
        return interface.cost if is_behind and not interface.forbidden else inf

    def _followers(
        self, leading: Arrival, period: int, firm: list[int]
    ) -> Iterator[tuple[int, float]]:
        """Yield who may come next, and the cost of that interface. Any between were stripped."""
        last = next((place for place in firm if place > leading.place), inf)
        for number, trailing in enumerate(self.arrivals):
            is_next = trailing.place + trailing.is_new <= last
            in_time = trailing.earliest <= self.cuts[period + 1]
            if is_next and in_time and (cost := self._contact(leading, trailing)) < inf:
                yield number, cost

    def _moves(self, period: int) -> Moves:
        firm = [place for place in range(len(self.opening)) if not self._can_vanish(place, period)]
        return [list(self._followers(arrival, period, firm)) for arrival in self.arrivals]

    def _leaves(self, period: int) -> dict[int, Outlook]:
        """Return each arrival's outlook, if it passes then and is the last of its product."""
        end = self.cuts[period + 1]
        found = {}
        for number, arrival in enumerate(self.arrivals):
            if arrival.earliest <= end:
                place = arrival.place
                product = arrival.product
                pumped = sum(
                    self.line.supply[n, product][end] for n in self._sources(place, product)
                )
                found[number] = self.outlooks.of(
                    product, self._held(product, place) + pumped, period
                )
        return found

    def least_cost(self, deadline: Deadline, most_states: int) -> tuple[float, int]:
        """Return the least cost of the depot's interfaces, and of what is owed from it on.

        The number of states that the search has settled comes with it.
        """
        products = self.line.products
        moves = []
        leaves = []
        for period in self.periods:
            deadline.check()
            moves.append(self._moves(period))
            leaves.append(self._leaves(period))
        columns = [products.index(arrival.product) for arrival in self.arrivals]
        never = tuple(self.outlooks.of(product, 0.0, 0) for product in products)
        return Paths(moves, leaves, columns, never).least_cost(deadline, most_states)

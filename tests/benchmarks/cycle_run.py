"""Runs a line the way a spreadsheet does: one cycle of products, and every depot at a steady rate.

It shares nothing with the planner. The replay confirms that its schedule is valid.
"""

from dataclasses import dataclass, field
from itertools import count, cycle, pairwise
from math import inf

from batchline.pipeline_model.problem import OpeningBatch
from batchline.pipeline_model.problem.operations import Operation, joined

CLOSE = 1e-7


@dataclass
class Pipe:
    """A segment: each batch with the total flow at which its front arrives at the far end."""

    volume: float
    fronts: list
    flowed: float = 0.0


@dataclass
class Habits:
    """What the line does. A share is of the flow at the start of the station's own line."""

    cycle: list  # each product with its slots
    rate: float
    draws: dict  # by station and product
    diverts: dict = field(default_factory=dict)  # by branch and product
    top_ups: dict = field(default_factory=dict)  # by mid-line source and product: slots a batch
    stopped: range = range(0)


class CycleRun:
    def __init__(self, problem, habits):
        self.problem, self.network, self.habits = problem, problem.network, habits
        self.products, self.names = {}, (f"B{n}" for n in count(1))
        last = habits.cycle[-1][0]
        self.batch, self.slots_left, self.turns = self._new(last), 0, cycle(habits.cycle)
        self.pipes = [Pipe(s.volume, [(self._first_in(s), 0.0)]) for s in self.network.segments]
        self.topped_up, self.operations = {}, []

    def _new(self, product):
        self.products[name := next(self.names)] = product
        return name

    def _first_in(self, segment):
        """A stub that takes one product starts full of it."""
        taken = {product for line, product in self.habits.diverts if line == segment.line}
        return self._new(taken.pop()) if len(taken) == 1 else self.batch

    def _arriving(self, pipe):
        """The batch at the far end, whether it is clean, and how much flows until that changes."""
        while len(pipe.fronts) > 3 and pipe.fronts[3][1] <= pipe.flowed:
            del pipe.fronts[0]
        edges, batch, clean = [], pipe.fronts[0][0], True
        for (ahead, _), (behind, at) in pairwise(pipe.fronts[:8]):
            half = self.problem.interface(self.products[ahead], self.products[behind]).volume / 2
            edges += [at - half, at, at + half]
            batch = behind if at <= pipe.flowed + CLOSE else batch
            clean &= not at - half <= pipe.flowed + CLOSE < at + half
        return (
            batch,
            clean,
            min((e - pipe.flowed for e in edges if e > pipe.flowed + CLOSE), default=inf),
        )

    def _rates(self, source, batch):
        """Each segment's flow and entering batch, and what each station takes."""
        flows, heads = {source: (self.habits.rate, batch)}, {None: self.habits.rate}
        moves, hours = [(source, "inject", batch, self.habits.rate, None)], inf
        for segment in (s for s in self.network.segments if s.number in flows):
            station, flow = segment.downstream, flows[segment.number][0]
            arriving, clean, volume = self._arriving(self.pipes[segment.number])
            hours, product = min(hours, min(volume, segment.volume) / flow), self.products[arriving]
            for branch in (s for s in self.network.outlets(station) if s.is_diversion):
                if (
                    rate := clean
                    * self.habits.diverts.get((branch.line, product), 0)
                    * heads[segment.line]
                ):
                    flows[branch.number], heads[branch.line], flow = (
                        (rate, arriving),
                        rate,
                        flow - rate,
                    )
                    moves.append((station, "divert", arriving, rate, branch.line))
            rate = clean * self.habits.draws.get((station, product), 0) * heads[segment.line]
            if onward := self.network.onward(station):
                flows[onward.number] = flow - rate, arriving
            moves.append((station, "deliver", arriving, rate if onward else flow, None))
        return flows, [move for move in moves if move[3]], hours

    def _turn(self):
        """The source that pumps in the next slot, and its batch."""
        for (source, product), slots in self.habits.top_ups.items():
            batch = self.pipes[source].fronts[-1][0]
            if self.products[batch] == product and self.topped_up.get((source, batch), 0) < slots:
                self.topped_up[source, batch] = self.topped_up.get((source, batch), 0) + 1
                return source, batch
        if not self.slots_left:
            product, self.slots_left = next(self.turns)
            self.batch = self._new(product)
        self.slots_left -= 1
        return 0, self.batch

    def slot(self, number):
        """Slots before 0 only bring the line into its rhythm."""
        if number in self.habits.stopped:
            return
        (source, batch), hour = self._turn(), number * self.problem.slot_hours
        end = hour + self.problem.slot_hours
        while hour < end:
            flows, moves, hours = self._rates(source, batch)
            until = end if hour + hours > end - 1e-9 else hour + hours
            for segment, (flow, entering) in flows.items():
                pipe = self.pipes[segment]
                if pipe.fronts[-1][0] != entering:
                    pipe.fronts.append((entering, pipe.flowed + pipe.volume))
                pipe.flowed += flow * (until - hour)
            for station, action, name, rate, line in moves if number >= 0 and until > hour else ():
                what = action, name, self.products[name], rate * (until - hour), line
                self.operations.append(
                    Operation(hour, until, self.problem.stations[station].name, *what)
                )
            hour = until

    def linefill(self):
        rows = {}
        for segment, pipe in zip(self.network.segments, self.pipes, strict=True):
            tail = pipe.flowed + pipe.volume
            for batch, front in reversed(pipe.fronts):
                if (volume := tail - max(front, pipe.flowed)) > 0:
                    rows[segment.line, batch] = rows.get((segment.line, batch), 0.0) + volume
                tail = front
        return tuple(
            OpeningBatch(b, self.products[b], v, line=line) for (line, b), v in rows.items()
        )

    def schedule(self):
        return joined(self.operations)

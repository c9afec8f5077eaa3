"""The opening line fill as the models see it: one order of batches for the whole network."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter

from batchline.pipeline_model.problem.network import Segment
from batchline.pipeline_model.problem.problem import Problem
from batchline.pipeline_model.problem.rows import OpeningBatch


class Opening:
    """A batch that lies in several lines is one batch here, and stands for all its rows."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.network = problem.network
        # The furthest downstream first. Every line's batches are in this order too.
        self.batches = [row for row in reversed(problem.linefill) if row.line is None]
        self._batch_of = {row: row for row in self.batches}
        for line in self.network.lines[1:]:
            self._merge(self.network.along(line)[0])
        if not self.is_in_order:
            with suppress(CycleError):
                self._sort()
        self.contents = list(map(self._by_batch, problem.opening_contents))
        self.pairs = {
            (ahead.line, self._batch_of[ahead], self._batch_of[behind])
            for ahead, behind in problem.opening_pairs
        }
        history = problem.history
        self._minimums = {(end, name): size for end, name, size in history.minimums}
        self._buffers = self._minimums | {(end, name): size for end, name, size in history.buffers}
        self._rows = {(row.line, self._batch_of[row]): row for row in problem.linefill}

    def _merge(self, diversion: Segment) -> None:
        """What is in a branch has passed its junction, so it comes before what arrives there."""
        inlet = self.network.inlet(diversion.upstream)
        arriving = self._batch_of[self.problem.opening_contents[inlet.number][0][0]]
        behind = self.batches.index(arriving)
        reach = 1
        for row in (row for row in self.problem.linefill if row.line == diversion.line):
            names = [batch.name for batch in self.batches[: behind + reach]]
            if row.name in names:
                behind = names.index(row.name)
            else:
                self.batches.insert(behind, row)
            self._batch_of[row] = self.batches[behind]
            reach = 0

    def _by_batch(self, rows: Iterable[tuple[OpeningBatch, float]]) -> dict[OpeningBatch, float]:
        return {self._batch_of[row]: volume for row, volume in rows}

    def _precedence(self) -> TopologicalSorter[str]:
        """Return each line's order as it lies.

        A branch's newest batch comes before what is at its junction.
        """
        problem = self.problem
        order = TopologicalSorter[str]()
        for ahead, behind in problem.opening_neighbours:
            order.add(behind.name, ahead.name)
        for line in self.network.lines[1:]:
            inlet = self.network.inlet(self.network.along(line)[0].upstream)
            arriving = problem.opening_contents[inlet.number][0][0].name
            newest = next(row.name for row in problem.linefill if row.line == line)
            order.add(arriving, *{newest} - {arriving})
        return order

    def _sort(self) -> None:
        """Branches that share a batch can need an order that merging them one by one misses."""
        problem = self.problem
        order = self._precedence()
        rows = sorted(problem.linefill, key=lambda row: row.line is None)
        named = {row.name: row for row in rows}  # the main line's row stands for the others
        self.batches = [named[name] for name in order.static_order()]
        self._batch_of = {row: named[row.name] for row in problem.linefill}

    @property
    def is_in_order(self) -> bool:
        """Return False if a branch holds a batch out of turn.

        That then counts as two batches here.
        """
        return len({batch.name for batch in self.batches}) == len(self.batches)

    def named(self, name: str, line: str | None) -> OpeningBatch:
        """Return the batch that stands for a name in a line, or for want of that in another."""
        rows = [row for row in self.problem.linefill if row.name == name]
        return self._batch_of[next((row for row in rows if row.line == line), rows[0])]

    def required_size(self, batch: OpeningBatch, segment: int) -> float:
        """Return how much of an opening batch must enter a segment before the next (rule 6)."""
        size = self.problem.product[batch.product].min_batch if segment == 0 else 0.0
        return self._minimums.get(
            (self._end(segment), batch.name), self._asked(batch, segment, size)
        )

    def buffer_size(self, batch: OpeningBatch, segment: int) -> float:
        """Return how much of an opening batch must enter a segment to be a buffer there."""
        size = self.problem.product[batch.product].buffer_size
        return self._buffers.get(
            (self._end(segment), batch.name), self._asked(batch, segment, size)
        )

    def products_ahead(self, segment: int) -> list[str]:
        """Return the products from which only a segment's last batch can keep the next one."""
        found = [p for end, p in self.problem.history.ahead if end == self._end(segment)]
        for batch, volume in reversed(list(self.contents[segment].items())[:-1]):
            found.append(batch.product)
            if volume >= self.buffer_size(batch, segment) - self.problem.tolerance:
                break
        return found

    def _end(self, segment: int) -> str:
        return self.problem.stations[self.network.segments[segment].downstream].name

    def _asked(self, batch: OpeningBatch, segment: int, size: float) -> float:
        """Return one of the product's sizes, or less if the batch in the line cannot grow."""
        problem = self.problem
        pipe = self.network.segments[segment]
        row = self._rows.get((pipe.line, batch))
        if list(self.contents[segment]) == [batch]:
            return 0.0
        if row is None or (segment == 0 and problem.lists(problem.stations[0].name, row.product)):
            return size
        held_to = row.held_to if row.held_to and self._can_top_up(batch, pipe) else 0.0
        return min(size, max(row.volume, held_to))

    def _can_top_up(self, batch: OpeningBatch, pipe: Segment) -> bool:
        first = next((n for n, inside in enumerate(self.contents) if batch in inside), pipe.number)
        at_outlet = list(self.contents[first])[-1] == batch
        within_reach = self.problem.stations[first if at_outlet else first + 1 : pipe.number + 1]
        return pipe.line is None and any(
            self.problem.lists(station.name, batch.product) for station in within_reach
        )

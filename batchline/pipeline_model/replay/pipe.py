"""The batches in the pipe, and the rules on how they follow one another (4 to 6)."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate, chain, pairwise
from math import inf

from batchline.pipeline_model.problem import Problem, Segment
from batchline.pipeline_model.replay.batch_sizes import buffer_size, required_size
from batchline.pipeline_model.replay.faults import Faults
from batchline.pipeline_model.replay.result import Contact, Stretch


@dataclass(slots=True)
class Part:
    """Some of one batch."""

    batch: str
    volume: float


class Queue:
    """A segment's contents: first in, first out, and of constant volume."""

    def __init__(self, opening: list[Part]) -> None:
        self.parts = deque(opening)
        self.entered = {part.batch: part.volume for part in opening}  # in order of entry
        self.outlet_batch = opening[-1].batch
        self.stray: dict[str, float] = defaultdict(float)
        *fronts, self.filled = accumulate((part.volume for part in opening), initial=0.0)
        # Each batch, and how much leaves the segment before its front does.
        self.fronts = [(part.batch, at) for part, at in zip(opening, fronts, strict=True)]

    def holds(self, batch: str) -> float:
        """Return how much of the batch is in the segment now."""
        return sum(part.volume for part in self.parts if part.batch == batch)

    def ahead_of(self, batch: str) -> float:
        """Return the volume that has to leave before the batch has reached the far end."""
        order = list(self.entered)
        earlier = set(order[: order.index(batch)])
        return sum(part.volume for part in self.parts if part.batch in earlier)

    def append(self, batch: str, volume: float) -> None:
        """Add a volume at the upstream end."""
        self.filled += volume
        if self.parts[-1].batch == batch:
            self.parts[-1].volume += volume
        else:
            self.parts.append(Part(batch, volume))

    def discharge(self, volume: float) -> list[Part]:
        """Take a volume from the downstream end."""
        leaving = []
        while len(self.parts) > 1 and self.parts[0].volume <= volume:
            leaving.append(self.parts.popleft())
            volume -= leaving[-1].volume
        if volume > 0:
            self.parts[0].volume -= volume
            leaving.append(Part(self.parts[0].batch, volume))
        return leaving


class Pipe:
    """All segments, and the contacts made in them."""

    def __init__(self, problem: Problem, faults: Faults) -> None:
        self.problem = problem
        self.network = problem.network
        self.faults = faults
        self.queues = [
            Queue([Part(batch.name, volume) for batch, volume in contents])
            for contents in problem.opening_contents
        ]
        self.opening = {batch.name for batch in problem.linefill}
        self.products = {batch.name: batch.product for batch in problem.linefill}
        self.contacts: dict[tuple[str | None, str, str], Contact] = {}
        self.started_in: dict[str, int] = {}  # the segment into which each new batch was started
        self._started: set[tuple[int, str]] = set()
        self._lines = {line: self.network.along(line) for line in self.network.lines}
        for ahead, behind in problem.opening_pairs:
            cost = problem.interface(ahead.product, behind.product).cost
            contact = Contact(ahead.name, behind.name, 0.0, None, cost, ahead.line)
            self.contacts[ahead.line, ahead.name, behind.name] = contact

    def _describe(self, leading: str, trailing: str) -> str:
        return f"{trailing} ({self.products[trailing]}) behind {leading} ({self.products[leading]})"

    def upstream(self, station: int, batch: str) -> float:
        """Return how much of the batch lies between the origin and the station."""
        return sum(self.queues[s.number].holds(batch) for s in self.network.path_to(station))

    def begin_injection(
        self, segment: Segment, batch: str, product: str, hour: float, volume: float
    ) -> None:
        """Check that the source at the segment's start may pump the batch now (rules 4 and 12)."""
        outlet = self.queues[segment.number]
        source = segment.upstream
        name = self.problem.stations[source].name
        is_new = batch not in self.products
        product = self.problem.product_of(batch, product)
        self.products.setdefault(batch, product)
        if batch in outlet.entered or (source, batch) in self._started:
            return
        self._started.add((source, batch))
        ahead = outlet.outlet_batch
        self.faults.add("left_upstream", hour, name, self.upstream(source, ahead), ahead)
        if not is_new:
            self._check_top_up(segment, batch, hour, volume)
            return
        self.started_in[batch] = segment.number
        if self.products[ahead] == product and self.problem.product[product].max_batch < inf:
            self.faults.add("same_product", hour, name, volume, batch, certain=True)

    def _check_top_up(self, segment: Segment, batch: str, hour: float, volume: float) -> None:
        """A batch from upstream must have reached the source, with none behind it let through."""
        name = self.problem.stations[segment.upstream].name
        feeder = self.network.feeder(segment)
        if feeder is None or batch not in self.queues[feeder.number].entered:
            self.faults.add("not_at_source", hour, name, volume, batch, certain=True)
            return
        inlet = self.queues[feeder.number]
        outlet = self.queues[segment.number]
        self.faults.add("not_at_source", hour, name, inlet.ahead_of(batch), batch)
        order = list(inlet.entered)
        if any(later in outlet.entered for later in order[order.index(batch) + 1 :]):
            self.faults.add("overtaken", hour, name, volume, batch, certain=True)

    def enter(self, segment: Segment, batch: str, volume: float, hour: float) -> None:
        """Put a volume into the segment."""
        queue = self.queues[segment.number]
        if batch != queue.outlet_batch:
            if queue.stray[batch] + volume <= self.problem.tolerance:
                # Rounding dust is no batch: it must not count as a contact, nor as a buffer.
                queue.stray[batch] += volume
                queue.append(queue.outlet_batch, volume)
                return
            reclaimed = min(queue.stray.pop(batch), queue.parts[-1].volume)
            queue.parts[-1].volume -= reclaimed
            queue.filled -= reclaimed
            volume += reclaimed
            self._follow(segment, batch, volume, hour)
        queue.entered[batch] = queue.entered.get(batch, 0.0) + volume
        queue.append(batch, volume)

    def _follow(self, segment: Segment, batch: str, volume: float, hour: float) -> None:
        queue = self.queues[segment.number]
        name = self.problem.stations[segment.upstream].name
        ahead = queue.outlet_batch
        queue.outlet_batch = batch
        queue.fronts.append((batch, queue.filled))
        if batch in queue.entered:
            self.faults.add("split", hour, name, volume, batch, certain=True)
        is_started_here = self.started_in.get(ahead) == segment.number
        least = required_size(
            self.problem, segment, ahead, self.products[ahead], is_started_here=is_started_here
        )
        self.faults.add("min_batch", hour, name, least - queue.entered[ahead], ahead)
        self._check_buffers(segment, batch, hour)
        if (segment.line, ahead, batch) not in self.contacts:
            interface = self.problem.interface(self.products[ahead], self.products[batch])
            contact = Contact(ahead, batch, hour, name, interface.cost, segment.line)
            self.contacts[segment.line, ahead, batch] = contact
            if interface.forbidden:
                pair = self._describe(ahead, batch)
                self.faults.add("forbidden", hour, name, volume, pair, certain=True)

    def unbuffered(self, segment: Segment) -> Iterator[tuple[str, float]]:
        """Yield the products that went ahead of a segment's last batch with no buffer behind them.

        The nearest comes first. Each comes with the least volume that would make a buffer of one
        of the batches since.
        """
        problem = self.problem
        entered = self.queues[segment.number].entered
        opening_last = problem.opening_contents[segment.number][-1][0].name
        end = problem.stations[segment.downstream].name
        lacking = inf
        for batch, ahead in pairwise(chain(reversed(entered), [None])):
            assert batch
            size = buffer_size(problem, segment, batch, self.products[batch])
            lacking = min(lacking, size - entered[batch])
            if lacking <= 0:
                return
            if ahead:
                yield self.products[ahead], lacking
            if batch == opening_last:
                yield from ((p, lacking) for station, p in problem.history.ahead if station == end)

    def _check_buffers(self, segment: Segment, batch: str, hour: float) -> None:
        """A batch must be allowed to touch all that went ahead of it since the last buffer."""
        product = self.products[batch]
        for ahead, lacking in self.unbuffered(segment):
            if self.problem.interface(ahead, product).forbidden:
                name = self.problem.stations[segment.upstream].name
                pair = f"{batch} ({product}) behind {ahead}"
                self.faults.add("min_buffer", hour, name, lacking, pair)
                return

    def linefill(self) -> tuple[Stretch, ...]:
        """Return the batches of each line, downstream, with dust folded into its neighbour."""
        return tuple(stretch for line in self._lines for stretch in self._fill_of(line))

    def _fill_of(self, line: str | None) -> list[Stretch]:
        dust = 0.01 * self.problem.tolerance
        names: list[str] = []
        ends: list[float] = []
        for segment in self._lines[line]:
            position = segment.start
            for part in reversed(self.queues[segment.number].parts):
                position += part.volume
                if names and (part.batch == names[-1] or part.volume <= dust):
                    ends[-1] = position
                elif part.volume > dust:
                    names.append(part.batch)
                    ends.append(position)
        ends[-1] = self.problem.stations[self._lines[line][-1].downstream].position
        return [Stretch(*stretch, line) for stretch in zip(names, [0.0, *ends], ends, strict=False)]

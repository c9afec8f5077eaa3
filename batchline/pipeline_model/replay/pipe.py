"""The batches in the pipe, and the rules on how they follow one another (4 to 6)."""

from __future__ import annotations

from collections import defaultdict, deque
from dataclasses import dataclass
from itertools import pairwise

from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.replay.faults import Faults
from batchline.pipeline_model.replay.result import Contact, Stretch


@dataclass
class Parcel:
    batch: str
    volume: float


class Segment:
    """A first-in, first-out queue of constant volume."""

    def __init__(self, opening: list[Parcel]) -> None:
        self.parcels = deque(opening)
        self.entered = {parcel.batch: parcel.volume for parcel in opening}  # in order of entry
        self.outlet_batch = opening[-1].batch
        self.stray: dict[str, float] = defaultdict(float)

    def holds(self, batch: str) -> float:
        return sum(parcel.volume for parcel in self.parcels if parcel.batch == batch)

    def ahead_of(self, batch: str) -> float:
        """The volume that has to leave before the batch has reached the far end."""
        order = list(self.entered)
        earlier = set(order[: order.index(batch)])
        return sum(parcel.volume for parcel in self.parcels if parcel.batch in earlier)

    def append(self, batch: str, volume: float) -> None:
        if self.parcels[-1].batch == batch:
            self.parcels[-1].volume += volume
        else:
            self.parcels.append(Parcel(batch, volume))

    def discharge(self, volume: float) -> list[Parcel]:
        leaving = []
        while len(self.parcels) > 1 and self.parcels[0].volume <= volume:
            leaving.append(self.parcels.popleft())
            volume -= leaving[-1].volume
        if volume > 0:
            self.parcels[0].volume -= volume
            leaving.append(Parcel(self.parcels[0].batch, volume))
        return leaving


class Pipe:
    def __init__(self, problem: Problem, faults: Faults) -> None:
        self.problem = problem
        self.faults = faults
        self.segments = [
            Segment([Parcel(batch.name, volume) for batch, volume in contents])
            for contents in problem.opening_contents
        ]
        self.opening = {batch.name: batch for batch in problem.linefill}
        self.products = {batch.name: batch.product for batch in problem.linefill}
        self.contacts: dict[tuple[str, str], Contact] = {}
        self._started: set[tuple[int, str]] = set()
        for trailing, leading in pairwise(problem.linefill):
            interface = problem.interface(leading.product, trailing.product)
            pair = leading.name, trailing.name
            self.contacts[pair] = Contact(*pair, 0.0, None, interface.cost)

    def _describe(self, leading: str, trailing: str) -> str:
        return f"{trailing} ({self.products[trailing]}) behind {leading} ({self.products[leading]})"

    def upstream(self, station: int, batch: str) -> float:
        return sum(segment.holds(batch) for segment in self.segments[:station])

    def begin_injection(self, k: int, batch: str, product: str, hour: float, volume: float) -> None:
        """Check that source k may pump the batch now (rules 4 and 12)."""
        outlet, name = self.segments[k], self.problem.stations[k].name
        is_new = batch not in self.products
        self.products.setdefault(batch, product)
        if batch in outlet.entered or (k, batch) in self._started:
            return
        self._started.add((k, batch))
        ahead = outlet.outlet_batch
        self.faults.add("left_upstream", hour, name, self.upstream(k, ahead), ahead)
        if is_new:
            limited = self.problem.product[product].max_batch < float("inf")
            if limited and self.products[ahead] == product:
                self.faults.add("same_product", hour, name, volume, batch, certain=True)
        elif k == 0 or batch not in self.segments[k - 1].entered:
            self.faults.add("not_at_source", hour, name, volume, batch, certain=True)
        else:
            inlet = self.segments[k - 1]
            self.faults.add("not_at_source", hour, name, inlet.ahead_of(batch), batch)
            order = list(inlet.entered)
            if any(later in outlet.entered for later in order[order.index(batch) + 1 :]):
                self.faults.add("overtaken", hour, name, volume, batch, certain=True)

    def enter(self, k: int, batch: str, volume: float, hour: float) -> None:
        """Put a volume into the segment that leaves station k."""
        segment = self.segments[k]
        if batch != segment.outlet_batch:
            earlier = segment.stray[batch]
            if earlier + volume <= self.problem.tolerance:
                # Rounding dust is no batch: it must not count as a contact, nor as a buffer.
                segment.stray[batch] += volume
                segment.append(segment.outlet_batch, volume)
                return
            reclaimed = min(segment.stray.pop(batch), segment.parcels[-1].volume)
            segment.parcels[-1].volume -= reclaimed
            volume += reclaimed
            self._follow(k, batch, volume, hour)
        segment.entered[batch] = segment.entered.get(batch, 0.0) + volume
        segment.append(batch, volume)

    def _follow(self, k: int, batch: str, volume: float, hour: float) -> None:
        segment, name = self.segments[k], self.problem.stations[k].name
        ahead, segment.outlet_batch = segment.outlet_batch, batch
        if batch in segment.entered:
            self.faults.add("split", hour, name, volume, batch, certain=True)
        if ahead in self.opening:
            least = self.problem.opening_minimum(self.opening[ahead], k)
        else:
            least = self.problem.product[self.products[ahead]].min_batch
        self.faults.add("min_batch", hour, name, least - segment.entered[ahead], ahead)
        if (ahead, batch) not in self.contacts:
            interface = self.problem.interface(self.products[ahead], self.products[batch])
            self.contacts[ahead, batch] = Contact(ahead, batch, hour, name, interface.cost)
            if interface.forbidden:
                pair = self._describe(ahead, batch)
                self.faults.add("forbidden", hour, name, volume, pair, certain=True)

    def linefill(self) -> tuple[Stretch, ...]:
        """The batches from the origin downstream, with dust folded into its neighbour."""
        dust = 0.01 * self.problem.tolerance
        names: list[str] = []
        ends: list[float] = []
        for station, segment in zip(self.problem.stations, self.segments, strict=False):
            position = station.position
            for parcel in reversed(segment.parcels):
                position += parcel.volume
                if names and (parcel.batch == names[-1] or parcel.volume <= dust):
                    ends[-1] = position
                elif parcel.volume > dust:
                    names.append(parcel.batch)
                    ends.append(position)
        ends[-1] = self.problem.line_volume
        return tuple(map(Stretch, names, [0.0, *ends], ends))

"""Random changes to a sequence. Volumes are only guessed; the volume program settles them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import accumulate
from math import inf
from random import Random

from batchline.pipeline_model.planning.annealing.fitted import Fitted
from batchline.pipeline_model.planning.annealing.sequence import Lot, Sequence, last_taker
from batchline.pipeline_model.planning.annealing.starts import bridges
from batchline.pipeline_model.problem.draft import Batch


def _scaled(lot: Lot, share: float) -> Lot:
    return replace(lot, volumes=tuple(volume * share for volume in lot.volumes))


def _plus(lot: Lot, other: Lot, share: float = 1.0) -> Lot:
    pairs = zip(lot.volumes, other.volumes, strict=True)
    return replace(lot, volumes=tuple(a + share * b for a, b in pairs))


def _last_in(lots: list[Lot], segment: int) -> Lot:
    return next((lot for lot in reversed(lots) if lot.first <= segment <= lot.last), lots[-1])


class Editor:
    """Makes random changes to a sequence."""

    def __init__(self, fitted: Fitted, rng: Random) -> None:
        self.fitted, self.rng, self.line = fitted, rng, fitted.sequence.line
        self.lots = list(fitted.sequence.lots)
        self.flows = [list(row) for row in fitted.sequence.flows]
        self.free = [i for i, lot in enumerate(self.lots) if lot.is_free]
        self.head = max(i for i, lot in enumerate(self.lots) if not lot.is_free)

    def propose(self) -> Sequence | None:
        """A changed sequence, or None if the change did not apply."""
        weights = {
            self.insert: 3,
            self.serve: 5 * bool(self.fitted.short),
            self.remove: 3,
            self.exchange: 2,
            self.relocate: 2,
            self.swap: 2,
            self.recolour: 1,
            self.reroute: 4,
            self.resize: 2,
            self.push: 1,
        }
        return self._after(self.rng.choices(list(weights), list(weights.values()))[0])

    def reorder(self) -> Sequence | None:
        """The same, by a change that keeps every batch."""
        edits = [self.relocate, self.relocate, self.swap, self.exchange, self.reroute]
        return self._after(self.rng.choice(edits))

    def _after(self, edit: Callable[[], bool]) -> Sequence | None:
        if not edit():
            return None
        lots = self._repaired()
        flows = tuple(tuple(accumulate(row, max)) for row in self.flows)
        sequence = Sequence(self.line, tuple(lots), flows) if lots else None
        return sequence if sequence and sequence.is_whole else None

    def _new(self, name: str, source: int, volume: float) -> Lot:
        last = max(last_taker(self.line, name), source)
        if self.rng.random() < 0.3:
            last = self.rng.choice([k - 1 for k in self.line.depots if k > source])
        volumes = tuple(volume * (source <= k <= last) for k in self.line.segments)
        return Lot(Batch(name), source, last, volumes)

    def _can_split(self, i: int) -> bool:
        host = self.lots[i]
        return host.is_free or (i == self.head and (0, host.product) in self.line.supply)

    def _place(self, i: int, lot: Lot) -> bool:
        """Put a lot behind batch i, or into it, and take its volume from a batch near by."""
        rng, host = self.rng, self.lots[i]
        if lot.first == 0 and i < self.head:
            return False
        if i < max(self.fitted.sequence.opening[lot.first]):
            return False
        added = [lot]
        if self._can_split(i) and host.first == lot.first and rng.random() < 0.4:
            share = rng.uniform(0.15, 0.85)
            self.lots[i] = _scaled(host, share)
            added.append(replace(_scaled(host, 1 - share), batch=Batch(host.product)))
        self.lots[i + 1 : i + 1] = added
        return True

    def insert(self) -> bool:
        """Add a batch, with any buffers that it needs."""
        if not self.line.supply:
            return False
        at_origin = [key for key in self.line.supply if key[0] == 0]
        source, name = self.rng.choice([*self.line.supply, *at_origin])
        i = self.rng.randrange(0 if source else self.head, len(self.lots))
        least = self.line.problem.product[name].min_batch
        return self._place(i, self._new(name, source, least * self.rng.choice([1, 1, 2, 4])))

    def serve(self) -> bool:
        """Bring a product to a depot that is short of it."""
        rng, short = self.rng, self.fitted.short
        k, name, t = rng.choices([key for _, key in short], [cost**0.5 for cost, _ in short])[0]
        at = self.fitted.sequence.pointers()[k]
        stripped = [i for i in self._of(name, at[t], at[t + 1] + 2) if self.lots[i].last < k - 1]
        if stripped and rng.random() < 0.5:
            return self._set_last(rng.choice(stripped), k - 1)
        return self._bring(name, k, t, at)

    def _of(self, name: str, first: int, end: int | None = None) -> list[int]:
        """The batches of one product, among some of the sequence."""
        return [i for i in range(len(self.lots))[first:end] if self.lots[i].product == name]

    def _bring(self, name: str, k: int, t: int, at: list[int]) -> bool:
        """A batch that comes too late comes sooner, or a new one comes."""
        rng = self.rng
        late = next((i for i in self._of(name, at[t + 1]) if self.lots[i].first < k), None)
        if late is not None and rng.random() < 0.4:
            return self._hurry(late, k, t + 1)
        if not (lot := self._new_for(name, k)):
            return False
        if late is not None and self.lots[late].is_free and rng.random() < 0.3:
            lot = self.lots.pop(late)
        i = rng.randint(max(at[t] - 1, 0), min(at[t + 1], len(self.lots) - 1))
        return self._place(i, lot)

    def _new_for(self, name: str, depot: int) -> Lot | None:
        sources = [s for s in self.line.sources if s < depot and (s, name) in self.line.supply]
        if not sources:
            return None
        volume = self.line.problem.product[name].min_batch * 2
        lot = self._new(name, self.rng.choice(sources), volume)
        return replace(lot, last=max(lot.last, depot - 1))

    def _hurry(self, i: int, k: int, cut: int) -> bool:
        """Have batch i reach station k by the cut, by pumping more or by shrinking those ahead."""
        gaps = [
            max(sum(lot.volumes[s] for lot in self.lots[:i]) - self.flows[s][cut] + 1.0, 0.0)
            for s in range(k)
        ]
        if not gaps[-1]:
            return False
        way = self.rng.random()
        if way < 0.3:
            return self._take_from_those_ahead(i, k - 1, gaps[-1])
        for s in range(k):  # the whole line moves on, or only the segments that it is still in
            self.flows[s][cut] += gaps[-1] if way < 0.55 else gaps[s]
        return True

    def _take_from_those_ahead(self, i: int, segment: int, volume: float) -> bool:
        shrunk = [j for j in range(max(i - 3, self.head), i) if self.lots[j].volumes[segment] > 0]
        total = sum(self.lots[j].volumes[segment] for j in shrunk)
        for j in shrunk:
            share = min(volume / total, 0.9)
            self.lots[i] = _plus(self.lots[i], self.lots[j], share)
            self.lots[j] = _scaled(self.lots[j], 1 - share)
        return bool(shrunk)

    def _some_free(self, most: int) -> range:
        first = self.rng.choice(self.free)
        end = first + 1
        while end in self.free and end - first < most and self.rng.random() < 0.5:
            end += 1
        return range(first, end)

    def remove(self) -> bool:
        """Drop a batch."""
        if not self.free:
            return False
        gone = self._some_free(4)
        removed, self.lots[gone.start : gone.stop] = self.lots[gone.start : gone.stop], []
        for lot in removed:
            heirs = self._of(lot.product, self.head)
            heir = gone.start - 1
            if heirs and self.rng.random() < 0.7:
                heir = min(heirs, key=lambda i: abs(i - gone.start) + 3 * self.rng.random())
            if heir >= self.head:
                self.lots[heir] = _plus(self.lots[heir], lot)
        return True

    def exchange(self) -> bool:
        """Reverse a few neighbouring batches."""
        if not self.free:
            return False
        span = self._some_free(5)
        span = range(span.start, span.stop + (span.stop in self.free))
        self.lots[span.start : span.stop] = reversed(self.lots[span.start : span.stop])
        return len(span) > 1

    def relocate(self) -> bool:
        """Move a batch to another place."""
        if not self.free:
            return False
        i = self.rng.choice(self.free)
        lot = self.lots.pop(i)
        target = i - 1 + self.rng.choice([-5, -4, -3, -2, -1, 1, 2, 3, 4, 5])
        return 0 <= target < len(self.lots) and self._place(target, lot)

    def swap(self) -> bool:
        """Two batches of one source change places."""
        if not self.free:
            return False
        i, lots = self.rng.choice(self.free), self.lots
        near = (j for j in self.free if abs(j - i) <= 8 and lots[j].first == lots[i].first)
        if not (others := [j for j in near if lots[j].product != lots[i].product]):
            return False
        j = self.rng.choice(others)
        lots[i], lots[j] = lots[j], lots[i]
        return True

    def recolour(self) -> bool:
        """Give a batch another product, or another source."""
        if not self.free:
            return False
        i = self.rng.choice(self.free)
        lot = self.lots[i]
        options = [(k, p) for k, p in self.line.supply if (k == lot.first) != (p == lot.product)]
        if not options:
            return False
        source, name = self.rng.choice(options)
        last = max(last_taker(self.line, name), source)
        least = self.line.problem.product[name].min_batch
        volumes = (max(v, least) * (source <= k <= last) for k, v in enumerate(lot.volumes))
        self.lots[i] = Lot(Batch(name), source, last, tuple(volumes))
        return i > (max(self.fitted.sequence.opening[source]) if source else self.head)

    def reroute(self) -> bool:
        """Have another depot take the last of a batch."""
        rng, cramped = self.rng, self.fitted.cramped
        if cramped and rng.random() < 0.5:
            k, i = rng.choice(cramped)
            return k in self.line.depots and self._set_last(i, k - 1)
        i = rng.randrange(len(self.lots))
        ends = [k - 1 for k in self.line.depots if self.line.takes(k, self.lots[i].product)]
        return self._set_last(i, rng.choice([*ends, self.line.last - 1]))

    def _set_last(self, i: int, last: int) -> bool:
        lot, opening = self.lots[i], self.fitted.sequence.opening
        reached = max((k for k in self.line.segments if i in opening[k]), default=lot.first)
        if last == lot.last or last < reached:
            return False
        least = self.line.problem.product[lot.product].min_batch
        volumes = (
            0.0 if k > last else least if k > lot.last else volume
            for k, volume in enumerate(lot.volumes)
        )
        self.lots[i] = replace(lot, last=last, volumes=tuple(volumes))
        return any(lot.volumes[min(last, lot.last) :])

    def resize(self) -> bool:
        """Shift volume from one batch to another."""
        first = len(self.line.problem.linefill) - 1
        if len(self.lots) - first < 2:
            return False
        giver = self.rng.randrange(first, len(self.lots))
        alike = self._of(self.lots[giver].product, first)
        taker = self.rng.choice([*alike, *alike, giver - 1, giver + 1])
        if taker == giver or not first <= taker < len(self.lots):
            return False
        share = self.rng.uniform(0.3, 0.95)
        self.lots[taker] = _plus(self.lots[taker], self.lots[giver], share)
        self.lots[giver] = _scaled(self.lots[giver], 1 - share)
        return True

    def push(self) -> bool:
        """Pump more, or less, as far as some depot."""
        rng, line = self.rng, self.line
        cut, depot = rng.randrange(1, len(self.flows[0])), rng.choice(line.depots)
        source = rng.choice([0, *(k for k in line.sources if k < depot)])
        volume = rng.choice([-1, 1]) * rng.uniform(1, 30)
        for k in range(source, depot):
            self.flows[k][cut] = max(self.flows[k][cut] + volume, 0.0)
        return True

    def _repaired(self) -> list[Lot] | None:
        """Join like neighbours, and put buffers between forbidden ones."""
        lots = self.lots[:1]
        for lot, behind in zip(self.lots[1:], [*self.lots[2:], None], strict=False):
            if not lot.is_free:
                lots.append(lot)
            elif not self._append(lots, lot, behind):
                return None
        return lots

    def _append(self, lots: list[Lot], lot: Lot, behind: Lot | None) -> bool:
        """False if no buffers let it follow."""
        k = lot.first
        ahead = _last_in(lots, k)
        if ahead is lots[-1] and ahead.product == lot.product and ahead.batch.fixed is None:
            lots[-1] = replace(_plus(ahead, lot), last=max(ahead.last, lot.last))
            return True
        lots += [*self._buffers(k, ahead, lot), lot]
        if behind and behind.first < k <= behind.last:
            lots += self._buffers(k, lot, behind)
        return bridges(self.line, k)[ahead.product, lot.product][0] < inf

    def _buffers(self, k: int, ahead: Lot, behind: Lot) -> list[Lot]:
        line = self.line
        return [
            Lot(Batch(p), k, line.last - 1, tuple(least * (s >= k) for s in line.segments))
            for p in bridges(line, k)[ahead.product, behind.product][1]
            for least in [line.problem.product[p].min_batch]
        ]

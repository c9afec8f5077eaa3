"""The rows and the costs of the sources, and the new runs that a solution stands for."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from itertools import groupby, pairwise
from math import ceil, inf

import numpy as np

from batchline.pipeline_model.arrays import Flags, Floats
from batchline.pipeline_model.planning.instructions import STEADY, Instructions
from batchline.pipeline_model.planning.volumes.record import PumpedRun
from batchline.pipeline_model.planning.volumes.transport import Transport, scaled
from batchline.pipeline_model.replay.batch_rules import rows_taken

SPARE_TIME = 0.02  # of each period, left for the runs to end on whole slots
DRIFT = 0.5  # of a slot's volume: a run that would stray further from the solution is split


class Pumping:
    """With `retime`, the origin's runs may change their slots. Without, each keeps its own."""

    def __init__(
        self, transport: Transport, instructions: Instructions, unit_price: float, *, retime: bool
    ) -> None:
        self.transport = transport
        self.program = transport.program
        self.record = record = transport.record
        self.limits = record.limits
        self.instructions = instructions
        self.flat_price = unit_price - self.limits.unit_energy
        self.retime = retime
        self.by_slot = np.diff(record.injected)  # by source
        self.least = [source.min_rate * self.limits.slot_hours for source in record.sources]
        self.most = [source.max_rate * self.limits.slot_hours for source in record.sources]
        self.tariff = self.limits.tariff[0]
        self.shape = self.limits.economic_rate
        if record.layout.line.power:  # each day's volume then follows the shape, at its mean price
            is_on = self.tariff < inf
            mean = np.average(self.tariff[is_on], weights=self.shape[is_on]) if is_on.any() else 1.0
            self.tariff = np.where(is_on, mean, inf)
        self.origin_most = np.diff(record.layout.line.most_by(0, "inject", self.most[0]))
        displaced = (self.by_slot[1:] > 0).any(axis=0) & (self.by_slot[0] == 0)
        self.is_open = (self.tariff < inf) & ~displaced  # for the origin
        self._weights = self.shape * (self.origin_most / self.most[0]).clip(1e-9)
        self.pieces: list[tuple[Flags, int]] = []  # slots of one price, and their change in volume
        for source in range(len(record.sources)):
            self._add_runs(source)
            self._add_supply(source)
        self._add_batches()
        if retime:
            self._add_periods()
        else:
            self._pin_origin()

    def _pumped_runs(self, source: int) -> list[tuple[PumpedRun, int]]:
        pairs = zip(self.record.pumped_runs[source], self.transport.volumes[source], strict=True)
        return [(pumped_run, column) for pumped_run, column in pairs if pumped_run.volume > 0]

    def _add_runs(self, source: int) -> None:
        tariff = self.limits.tariff[source] if source else self.tariff
        mean = tariff[tariff < inf].mean() if (tariff < inf).any() else 1.0
        for pumped_run, column in self._pumped_runs(source):
            slots = int((self.by_slot[source, pumped_run.first : pumped_run.end] > 0).sum())
            price = self.limits.price[source, pumped_run.product]
            self.program.cost[column] = (price - self.flat_price * (source == 0)) * mean
            self.program.lower[column] = min(self.least[source] - pumped_run.volume, 0.0)
            if source and not self.retime:
                self.program.upper[column] = max(slots * self.most[source] - pumped_run.volume, 0.0)
            elif source:
                self.program.upper[column] = 2 * self.most[source]

    def _add_supply(self, source: int) -> None:
        """Keep each product's runs within its supply, and price what overflows before each."""
        layout = self.record.layout
        station = layout.line.sources[source]
        for name, product in layout.product_of.items():
            own = [pair for pair in self._pumped_runs(source) if pair[0].product == product]
            by_slot = np.zeros(self.record.slots)
            for pumped_run, _ in own:
                by_slot[pumped_run.first : pumped_run.end] = self.by_slot[
                    source, pumped_run.first : pumped_run.end
                ]
            injected = by_slot.cumsum()
            spare = self.limits.supply[:, source, product] - injected
            penalties = layout.line.overflows.get((station, name))
            for count, (pumped_run, _) in enumerate(own, 1):
                columns = [column for _, column in own[:count]]
                last = pumped_run.first + int(
                    np.flatnonzero(by_slot[pumped_run.first : pumped_run.end])[-1]
                )
                self.program.row(columns, upper=max(spare[last], 0.0))
                if self.retime and not source:
                    self._wait_for_supply(pumped_run, columns[:-1], injected[last])
                until = own[count][0].first if count < len(own) else self.record.slots
                if (
                    penalties
                    and (
                        between := (penalties.boundary > last) & (penalties.boundary <= until)
                    ).any()
                ):
                    over = penalties.level[between] - injected[last]
                    price = penalties.price[between][0] * max((over > 0).sum(), 3)
                    self.program.row([*columns, self.program.column(price)], lower=over.max())

    def _wait_for_supply(self, pumped_run: PumpedRun, earlier: list[int], total: float) -> None:
        """Keep one of the origin's runs from coming before the last of its supply does."""
        supply = self.limits.supply[:, 0, pumped_run.product]
        boundary = int(np.searchsorted(supply, total - 1e-6))
        if not boundary:
            return
        injected = self.record.injected[0]
        pumped = total - pumped_run.volume + injected[boundary] - injected[pumped_run.first]
        before = [
            (column, -1.0)
            for other, column in self._pumped_runs(0)
            if other.first < pumped_run.first
        ]
        terms = [*self.transport.moved_by(0, boundary), *before]
        self.program.row(earlier, *terms, upper=max(supply[boundary - 1] - pumped, 0.0))

    def _add_batches(self) -> None:
        """Keep to max_batch, and to the volumes of fixed batches."""
        pumped_runs = defaultdict(list)
        for source in range(len(self.record.sources)):
            for pumped_run, column in self._pumped_runs(source):
                pumped_runs[pumped_run.batch].append((source, pumped_run, column))
        opening = self.limits.opening_injected
        for batch, own in pumped_runs.items():
            room = self.limits.products[own[0][1].product].max_batch
            room -= sum(pumped_run.volume for _, pumped_run, _ in own)
            room -= opening[batch] if batch < len(opening) else 0.0
            if room < inf:
                self.program.row([column for *_, column in own], upper=max(room, 0.0))
        for batch in sorted(self._set_batches()):
            first_source = pumped_runs[batch][0][0]
            self.transport.equate(
                [
                    (column, 1.0)
                    for source, _, column in pumped_runs[batch]
                    if source == first_source
                ]
            )

    def _set_batches(self) -> set[int]:
        """Return the batches whose volume is set: segregated ones, and fixed ones that give it."""
        problem = self.record.layout.problem
        names = self.record.layout.line.products
        opening = len(self.limits.opening_injected)
        runs = [run for own in self.record.pumped_runs for run in own if run.volume > 0]
        found = {run.batch for run in runs if self.limits.products[run.product].is_segregated}
        started = {run.batch: names[run.product] for run, _ in self._pumped_runs(0)}
        if problem.history.top_up is not None:
            found.update(batch for batch in started if batch < opening)
        new = {batch: product for batch, product in started.items() if batch >= opening}
        for batch, (index, takes_row) in zip(new, rows_taken(problem, new.values()), strict=True):
            if takes_row and (row := problem.listed_batch(index)) and row.volume:
                found.add(batch)
        return found

    def _by_price(self, first: int, end: int, share: float, *, is_steady: bool) -> list[int]:
        """Add a column for the change in the origin's volume at each price among some slots."""
        inside = np.zeros(self.record.slots, bool)
        inside[first:end] = (self.tariff < inf if self.retime else self.is_open)[first:end]
        classes = [inside & (self.tariff == price) for price in np.unique(self.tariff[inside])]
        columns = []
        for slots in [inside] if is_steady and inside.any() else classes:
            volume = self.by_slot[0, slots].sum()
            least = 0.0 if self.limits.allow_idle else self.least[0] * slots.sum()
            most = share * self.origin_most[slots].sum()
            column = self.transport.change(True, min(least - volume, 0.0), max(most - volume, 0.0))
            self.program.cost[column] = self.flat_price * self.tariff[slots].mean()
            self.pieces.append((slots, column))
            columns.append(column)
        return columns

    def _pin_origin(self) -> None:
        transport = self.transport
        for pumped_run, column in self._pumped_runs(0):
            is_steady = self.instructions.runs[0, pumped_run.place].pattern == STEADY
            pieces = self._by_price(pumped_run.first, pumped_run.end, 1.0, is_steady=is_steady)
            transport.equate([(column, -1.0), *((piece, 1.0) for piece in pieces)])
        for boundary, moved in zip(transport.grid[1:-1], transport.moved[0][1:], strict=False):
            transport.equate([(moved, -1.0), *transport.injected_by(0, boundary)])

    def _add_periods(self) -> None:
        transport = self.transport
        for period, (first, end) in enumerate(pairwise(transport.grid)):
            pieces = self._by_price(first, end, 1 - SPARE_TIME, is_steady=False)
            before, after = transport.moved[0][period : period + 2]
            transport.equate([(after, -1.0), (before, 1.0), *((piece, 1.0) for piece in pieces)])
            busy = [(piece, 1 / self.most[0]) for piece in pieces]
            slots = (self.tariff[first:end] < inf).sum() * (1 - SPARE_TIME)
            slots -= self.by_slot[0, first:end].sum() / self.most[0]
            for source in range(1, len(self.most)):
                if self.record.sources[source].is_side_stream:
                    continue
                busy += scaled(transport.injected_by(source, end), 1 / self.most[source])
                busy += scaled(transport.injected_by(source, first), -1 / self.most[source])
                # Half a slot is lost to each run, as it takes whole ones.
                slots -= self.by_slot[source, first:end].sum() / self.most[source]
                slots -= self.by_slot[source, first:end].any() / 2
            if len(self.most) > 1:
                self.program.row((), *busy, upper=max(slots, 0.0))

    def new_runs(self, values: Floats) -> list[list[Rewritten]]:
        """Return each source's runs for a solution."""
        runs = []
        for pumped_runs, columns in zip(
            self.record.pumped_runs, self.transport.volumes, strict=True
        ):
            volumes = [
                pumped_run.volume + values[c]
                for pumped_run, c in zip(pumped_runs, columns, strict=True)
            ]
            runs.append([Rewritten(s, s.end, v) for s, v in zip(pumped_runs, volumes, strict=True)])
        for source in range(1, len(runs)):
            runs[source] = self._mid_line_runs(source, runs[source])
        if self.retime:
            self.is_open = self.tariff < inf
            for own in runs[1:]:
                for before, run in pairwise([Rewritten(None, 0, 0.0), *own]):
                    self.is_open[before.end : run.end] &= (
                        not run.volume or self.by_slot[0, before.end] > 0
                    )
            runs[0] = self._retimed(runs[0], values)
        return runs

    def _mid_line_runs(self, source: int, runs: list[Rewritten]) -> list[Rewritten]:
        """Return runs that wait for their batch from just before they began to pump."""
        found: list[Rewritten] = []
        for run in runs:
            pumped_run = run.pumped_run
            if not pumped_run or run.volume <= 0:
                continue
            start = max(pumped_run.began, found[-1].end if found else 0)
            if start == self.record.slots:
                break
            if start > (found[-1].end if found else 0):
                found.append(Rewritten(None, start, 0.0))
            end = start + ceil(run.volume / self.most[source] - 1e-6)
            if self.record.sources[source].is_side_stream:
                end = max(end, pumped_run.end)
            found.append(Rewritten(pumped_run, min(end, self.record.slots), run.volume))
        return [*found, Rewritten(None, self.record.slots, 0.0)]

    def _progress(self, values: Floats) -> Floats:
        """Return what the origin has pumped by each slot boundary, in a solution."""
        volumes = np.zeros(self.record.slots)
        for slots, column in self.pieces:
            total = max(self.by_slot[0, slots].sum() + values[column], 0.0)
            slots = slots & self.is_open if (slots & self.is_open).any() else slots
            count = int(np.clip(total // self.least[0], 1, slots.sum()))
            busiest = np.argsort(self.by_slot[0, slots] == 0, kind="stable")[:count]
            chosen = np.flatnonzero(slots)[busiest]
            volumes[chosen] = total * self._weights[chosen] / self._weights[chosen].sum()
        return np.append(0.0, volumes.cumsum())

    def _retimed(self, runs: list[Rewritten], values: Floats) -> list[Rewritten]:
        batches: list[Rewritten] = []
        pumping = (run for run in runs if run.volume > 0)
        for _, (run, *others) in groupby(
            pumping, lambda run: run.pumped_run and run.pumped_run.batch
        ):
            run.volume += sum(other.volume for other in others)
            batches.append(run)
        progress = self._progress(values)
        found: list[Rewritten] = []
        first = 0
        pumped = 0.0
        for run in batches:
            pumped += run.volume
            end = int(np.abs(progress - pumped).argmin())
            end = min(max(end, first + 1), self.record.slots)
            own = progress[first : end + 1].clip(pumped - run.volume, pumped)
            own[[0, -1]] = pumped - run.volume, pumped
            cuts = self._cuts(own, first)
            found += [
                Rewritten(run.pumped_run, b, own[b - first] - own[a - first])
                for a, b in pairwise(cuts)
            ]
            first = end
        return [*found, Rewritten(None, self.record.slots, 0.0)]

    def _cuts(self, progress: Floats, first: int) -> list[int]:
        """Return the boundaries at which to split a batch so that its runs follow the progress."""
        end = first + len(progress) - 1
        tariff = self.tariff[first:end]
        even = np.zeros(len(tariff))
        left = progress[-1] - progress[0]
        for price in np.unique(tariff[self.is_open[first:end]]):
            slots = self.is_open[first:end] & (tariff == price)
            weights = self._weights[first:end][slots]
            even[slots] = np.minimum(left * weights / weights.sum(), self.most[0])
            left -= even[slots].sum()
        drift = np.abs(progress[1:] - progress[0] - even.cumsum())[:-1]
        behind = progress[1:-1] - progress[0]
        ahead = progress[-1] - progress[1:-1]
        for part in (behind, ahead):
            drift[(part > 1e-6) & (part < self.least[0])] = 0
        starts = [slot - first - 1 for slot in self.transport.starts if first < slot < end]
        drift[starts] *= 100  # a mid-line source must find its batch where the solution has it
        if not drift.size or drift.max() < max(DRIFT * self.most[0], self.transport.radius[0] / 4):
            return [first, end]
        cut = int(drift.argmax()) + 1
        return [
            *self._cuts(progress[: cut + 1], first)[:-1],
            *self._cuts(progress[cut:], first + cut),
        ]


@dataclass
class Rewritten:
    """A run of the new instructions, and the pumped_run that it goes on from, if any."""

    pumped_run: PumpedRun | None
    end: int
    volume: float

"""The best volumes for one sequence. One live program is re-solved as the pointers move."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections import defaultdict
from dataclasses import dataclass
from math import inf

import numpy as np

from batchline.pipeline_model.planning.annealing.ledger import Columns, Entries, Ledger
from batchline.pipeline_model.planning.annealing.sequence import Sequence
from batchline.pipeline_model.planning.timing.events import least_before_next
from batchline.pipeline_model.problem.accounts import Floats
from batchline.pipeline_model.problem.draft import DUST
from batchline.pipeline_model.solver.highs import Budget
from batchline.pipeline_model.solver.live import LiveProgram

REACH = 2  # how many batches a pointer may move within one program
INJECT, DELIVER, PASS, LEFT = range(4)


@dataclass(frozen=True, eq=False)
class Solved:
    """One solution of the program."""

    cost: float
    values: Floats
    duals: Floats


class VolumeProgram(Columns):
    """The linear program that sizes the batches of a sequence."""

    def __init__(self, ledger: Ledger, sequence: Sequence) -> None:
        super().__init__(ledger)
        self.ledger, self.sequence, self.line = ledger, sequence, sequence.line
        self.shell = sequence.empty_draft(ledger.cuts)
        self.end = len(ledger.cuts) - 1
        self.pointers = sequence.pointers()
        self.keys: list[tuple[int, int, int, int]] = []  # kind, station, batch and period
        self.flow_columns: list[int] = []
        self.strains: list[int] = []
        self.minimums: dict[tuple[int, int], tuple[int, float]] = {}
        self.runs: dict[tuple[int, int], int] = {}
        self._balance: dict[tuple[int, int], int] = {}
        self._entering: dict[tuple[int, int], Entries] = {}
        self._size_rows: dict[int, Entries] = defaultdict(list)
        self.order: list[list[int]] = []  # the batches that each station may see
        self.bounds: list[list[tuple[int, int]]] = []
        self._add_batches()
        for k in range(self.line.last + 1):
            self._add_station(k)
        self.kind, self.station, self.batch, self.period = np.array(self.keys).T
        self.columns = np.array(self.flow_columns, np.int32)

    def _strain(self, row: int) -> None:
        self.strains.append(self.column(self.ledger.strain_price, inf, [(row, 1.0)]))

    def _add_batches(self) -> None:
        for segment, route in enumerate(self.sequence.routes):
            opening = self.sequence.opening[segment]
            for batch in route:
                held = opening.get(batch, 0.0)
                self._balance[segment, batch] = self.row(held, held)
                if batch >= max(opening):
                    self._add_entry(segment, batch, is_last=batch == route[-1])
        for batch, lot in enumerate(self.sequence.lots):
            if (most := lot.batch.most_injected(self.line.problem)) < inf:
                self._size_rows[batch].append((self.row(-inf, most), 1.0))

    def _add_entry(self, segment: int, batch: int, *, is_last: bool) -> None:
        self._entering[segment, batch] = [(self._balance[segment, batch], -1.0)]
        most = self.shell.most_from_origin(batch) if segment == 0 else inf
        least = 0.0 if is_last else least_before_next(self.shell, segment, batch)
        if least > 0 or most < inf:
            self.minimums[segment, batch] = (row := self.row(-inf, most)), least
            self._entering[segment, batch].append((row, 1.0))
            self._strain(row)

    def _flow(self, key: tuple[int, int, int, int], cost: float, entries: Entries) -> None:
        self.keys.append(key)
        self.flow_columns.append(self.column(cost, inf, entries))

    def _seen_at(self, k: int) -> list[int]:
        """The batches that may arrive at a station, or leave its source."""
        routes = self.sequence.routes
        leaving = routes[k] if k in self.line.sources else []
        arriving = routes[k - 1] if k else []
        return sorted({*arriving, *(i for i in leaving if (k, i) in self._entering)})

    def _pointer_bounds(self, k: int, order: list[int]) -> list[tuple[int, int]]:
        bounds = [(self.pointers[k][0],) * 2]
        for pointer in self.pointers[k][1:]:
            n = bisect_left(order, pointer)
            bounds.append((order[max(n - REACH, 0)], order[min(n + REACH, len(order) - 1)]))
        return bounds

    def _add_station(self, k: int) -> None:
        self.order.append(order := self._seen_at(k))
        self.bounds.append(bounds := self._pointer_bounds(k, order))
        for t in self.ledger.periods:
            first, end = bisect_left(order, bounds[t][0]), bisect_right(order, bounds[t + 1][1])
            for i in order[first:end]:
                if (k - 1, i) in self._balance:
                    self._add_arrival(k, i, t, self._entering.get((k, i)))
                self._add_injection(k, i, t)
        for i in self.sequence.routes[k - 1] if k else ():
            self._flow((LEFT, k, i, self.end), 0.0, [(self._balance[k - 1, i], 1.0)])

    def _add_injection(self, k: int, i: int, t: int) -> None:
        product, entering = self.sequence.lots[i].product, self._entering.get((k, i))
        if not entering or (k, product) not in self.line.supply:
            return
        if (k, i) not in self.runs:
            self.runs[k, i] = self.row(-inf, inf)
            self._strain(self.runs[k, i])
        entries = [*self.ledger.on_injection[k, product, t], *entering, *self._size_rows[i]]
        entries.append((self.runs[k, i], 1.0))
        self._flow((INJECT, k, i, t), self.line.pumping_cost(k, product), entries)

    def _add_arrival(self, k: int, i: int, t: int, entering: Entries | None) -> None:
        line, ledger = self.line, self.ledger
        passing = [(self._balance[k - 1, i], 1.0)]
        delivery = ledger.on_delivery.get((k, self.sequence.lots[i].product, t))
        if delivery:
            taking = [*delivery, *passing]
            if (k, t) in ledger.slowing:  # the slots lost while a slow depot holds the line back
                station, hours = line.stations[k], line.slot_hours
                draw = min(station.max_delivery_rate * hours, station.max_delivery)
                row, inflow = self.row(-inf, 0), line.top_flow[k - 1] * hours
                self.column(0.0, inf, [(row, -1.0), (ledger.slowing[k, t], 1.0)])
                taking.append((row, 1 / draw - 1 / inflow))
                passing.append((row, -1 / inflow))
            self._flow((DELIVER, k, i, t), 0.0, taking)
        if entering:
            self._flow((PASS, k, i, t), 0.0, [*ledger.on_passing[k, t], *passing, *entering])

    def fit(self, budget: Budget, worth: float) -> Solved | None:
        """Move pointers while that pays. Give up once a cost below `worth` is out of sight."""
        program = LiveProgram(self.matrix(), budget, by_column=True)
        solved = self._with_best_pointers(program, worth)
        if solved and solved.cost <= worth and self._slivers(solved.values):
            solved = self._without_slivers(program, solved)
        return solved if solved and solved.cost <= worth else None

    def _solve(self, program: LiveProgram) -> Solved | None:
        if not program.solve():
            return None
        return Solved(self._cost(program), program.values, program.row_duals)

    def _with_best_pointers(self, program: LiveProgram, worth: float) -> Solved | None:
        best, pointers, stalls = None, self.pointers, 0
        for _ in range(25):
            self._apply_pointers(program)
            if not (solved := self._solve(program)):
                return None
            gain = best.cost - solved.cost if best else inf
            if gain > 1e-7:
                best, pointers = solved, list(map(list, self.pointers))
            stalls = stalls + 1 if gain <= 1e-7 or solved.cost - 5 * gain > worth else 0
            if stalls > 1 or not _Pull(self, program).move_pointers():
                break
        self.pointers = pointers
        return best

    def _without_slivers(self, program: LiveProgram, solved: Solved) -> Solved | None:
        self._apply_pointers(program)
        for _ in range(4):
            if not (slivers := self._slivers(solved.values)):
                break
            for row, bounds in slivers.items():
                program.bound_row(row, *bounds)
            if not (rounded := self._solve(program)):
                return None
            solved = rounded
        return solved

    def _slivers(self, values: Floats) -> dict[int, tuple[float, float]]:
        """Runs too small for one slot, each rounded up to a slot or down to nothing."""
        pumped: dict[tuple[int, int], float] = defaultdict(float)
        volumes, least = values[self.columns], self.line.least_slot
        for n in np.flatnonzero((self.kind == INJECT) & (volumes > DUST)):
            pumped[self.keys[n][1:3]] += volumes[n]
        return {
            self.runs[k, i]: (least[k], inf) if self._rounds_up(k, i, pumped) else (-inf, 0.0)
            for (k, i), volume in pumped.items()
            if volume < least[k] - DUST
        }

    def _rounds_up(self, source: int, batch: int, pumped: dict[tuple[int, int], float]) -> bool:
        lot, least = self.sequence.lots[batch], self.line.least_slot[source]
        if lot.first == source and lot.batch.opening is None:
            return True
        stock = self.line.supply[source, lot.product][-1]
        spare = stock - self._in_whole_runs(source, lot.product, pumped)
        return bool(pumped[source, batch] > least / 3 and (spare >= least or stock >= 3 * least))

    def _in_whole_runs(self, source: int, name: str, pumped: dict[tuple[int, int], float]) -> float:
        lots, least = self.sequence.lots, self.line.least_slot[source]
        alike = (v for (k, i), v in pumped.items() if (k, lots[i].product) == (source, name))
        return sum(volume for volume in alike if volume >= least)

    def _is_followed(self, k: int, i: int) -> bool:
        route = self.sequence.routes[k]
        return i != route[-1] and route[bisect_right(route, i)] <= self.pointers[k][-1]

    def _apply_pointers(self, program: LiveProgram) -> None:
        pointers = np.array([[*by_cut, len(self.sequence.lots)] for by_cut in self.pointers])
        behind = self.batch >= pointers[self.station, self.period]
        within = behind & (self.batch <= pointers[self.station, self.period + 1])
        left = self.kind == LEFT
        program.bound_columns(self.columns[~left], np.where(within[~left], inf, 0.0))
        # What a pointer wrongly calls gone may stay at a price, so the program is always feasible.
        self.unfinished = self.columns[left & ~within]
        program.price_columns(self.columns[left], ~within[left] * self.ledger.strain_price)
        for (k, i), (row, least) in self.minimums.items():
            program.bound_row(row, least if self._is_followed(k, i) else -inf, self.row_upper[row])

    def _cost(self, program: LiveProgram) -> float:
        entered: list[set[int]] = [set() for _ in self.line.segments]
        moved = (program.values[self.columns] > DUST) & (self.kind != DELIVER) & (self.kind != LEFT)
        for k, i in zip(self.station[moved].tolist(), self.batch[moved].tolist(), strict=True):
            entered[k].add(i)
        for (k, i), (_, least) in self.minimums.items():
            if least > 0 and self._is_followed(k, i):
                entered[k].add(i)
        return program.cost + self.ledger.offset + self.sequence.contact_cost(entered)


class _Pull:
    """Which way the solution pulls each pointer: what a unit more of a flow would save."""

    def __init__(self, model: VolumeProgram, program: LiveProgram) -> None:
        self.model, self.row_duals, self.end = model, program.row_duals, model.end
        volumes, duals = program.values[model.columns], program.column_duals[model.columns]
        self.is_stuck = bool((program.values[model.unfinished] > DUST).any())
        self.moved = {model.keys[n][1:] for n in np.flatnonzero(volumes > DUST).tolist()}
        duals = duals - np.isin(model.columns, model.unfinished) * model.ledger.strain_price
        self.wanted: dict[tuple[int, int, int], float] = defaultdict(float)
        for n in np.flatnonzero(duals < -1e-6).tolist():
            key = model.keys[n][1:]
            self.wanted[key] = min(self.wanted[key], duals[n])

    def move_pointers(self) -> bool:
        """Where an interface stands at a station at a cut, move it to the side that pays."""
        changed = False
        for k, (order, at) in enumerate(zip(self.model.order, self.model.pointers, strict=True)):
            for cut in range(self.end, 0, -1):
                n = bisect_left(order, at[cut])
                forward, back = self._forward(k, n, cut), self._back(k, n, cut)
                if forward < min(back, 0.0):
                    at[cut:] = [max(i, order[n + 1]) for i in at[cut:]]
                elif back < -1e-6:
                    at[1 : cut + 1] = [min(i, order[n - 1]) for i in at[1 : cut + 1]]
                else:
                    continue
                changed = True
        return changed

    def _handles(self, k: int, batch: int, periods: range) -> bool:
        return any((k, batch, t) in self.moved for t in periods)

    def _has_unfinished(self, k: int, batches: list[int]) -> bool:
        """Whether any of them is still upstream at the end, though the pointer has passed it."""
        return self.is_stuck and any((k, i, self.end) in self.moved for i in batches)

    def _forward(self, k: int, n: int, cut: int) -> float:
        order, later = self.model.order[k], range(cut, self.end + 1)
        here = order[min(n, len(order) - 1)]
        if here >= self.model.bounds[k][cut][1] or self._handles(k, here, later):
            return 0.0
        is_idle = cut < self.end and not self._handles(k, order[n + 1], later)
        return self.wanted[k, order[n + 1], cut - 1] or -1e-9 * is_idle

    def _back(self, k: int, n: int, cut: int) -> float:
        model, order = self.model, self.model.order[k]
        here, ahead, is_end = order[min(n, len(order) - 1)], order[n - 1], cut == self.end
        if here <= max(model.bounds[k][cut][0], model.pointers[k][0]):
            return 0.0
        if is_end and self._has_unfinished(k, order[:n]):
            return -inf
        if self._handles(k, here, range(cut)):
            return 0.0
        if is_end and (k, ahead) in model.minimums:
            return min(self.wanted[k, ahead, cut], -self.row_duals[model.minimums[k, ahead][0]])
        return self.wanted[k, ahead, cut]

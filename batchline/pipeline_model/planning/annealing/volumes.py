"""The best volumes for one sequence. One live program is re-solved as the pointers move."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import accumulate
from math import inf

import numpy as np

from batchline.pipeline_model.planning.annealing.ledger import Columns, Entries, Ledger
from batchline.pipeline_model.planning.annealing.sequence import Sequence
from batchline.pipeline_model.planning.timing.events import least_before_next
from batchline.pipeline_model.problem.accounts import Floats
from batchline.pipeline_model.problem.draft import DUST, Draft, Volumes
from batchline.pipeline_model.solver.highs import Budget, LiveProgram

REACH = 2  # how many batches a pointer may move within one program
INJECT, DELIVER, PASS, LEFT = range(4)


@dataclass(frozen=True, eq=False)
class Fitted:
    """A sequence with its best volumes, and hints on what to change next."""

    sequence: Sequence
    draft: Draft
    cost: float
    strained: bool
    short: list[tuple[float, tuple[int, str, int]]]  # cost, and depot, product and period
    cramped: list[tuple[int, int]]  # segment and batch, where min_batch binds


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
        sequence, problem = self.sequence, self.line.problem
        for k, route in enumerate(sequence.routes):
            outlet = max(sequence.opening[k])
            for i in route:
                opening = sequence.opening[k].get(i, 0.0)
                self._balance[k, i] = row = self.row(opening, opening)
                if i < outlet:
                    continue
                self._entering[k, i] = [(row, -1.0)]
                most = self.shell.most_from_origin(i) if k == 0 else inf
                least = least_before_next(self.shell, k, i) if i != route[-1] else 0.0
                if least > 0 or most < inf:
                    self.minimums[k, i] = (row := self.row(-inf, most)), least
                    self._entering[k, i].append((row, 1.0))
                    self._strain(row)
        for i, lot in enumerate(sequence.lots):
            most = problem.product[lot.product].max_batch
            if most < inf:
                most -= lot.batch.opening.injected if lot.batch.opening else 0.0
                self._size_rows[i].append((self.row(-inf, max(most, 0.0)), 1.0))

    def _flow(self, key: tuple[int, int, int, int], cost: float, entries: Entries) -> None:
        self.keys.append(key)
        self.flow_columns.append(self.column(cost, inf, entries))

    def _add_station(self, k: int) -> None:
        line, ledger, lots, routes = (
            self.line,
            self.ledger,
            self.sequence.lots,
            self.sequence.routes,
        )
        arriving = routes[k - 1] if k else []
        leaving = [i for i in routes[k] if (k, i) in self._entering] if k in line.sources else []
        order = sorted({*arriving, *leaving})
        self.order.append(order)
        bounds = [(self.pointers[k][0],) * 2]
        for pointer in self.pointers[k][1:]:
            n = bisect_left(order, pointer)
            bounds.append((order[max(n - REACH, 0)], order[min(n + REACH, len(order) - 1)]))
        self.bounds.append(bounds)
        for t in ledger.periods:
            for i in order[
                bisect_left(order, bounds[t][0]) : bisect_right(order, bounds[t + 1][1])
            ]:
                product, entering = lots[i].product, self._entering.get((k, i))
                if (k - 1, i) in self._balance:
                    self._add_arrival(k, i, t, entering)
                if entering and (k, product) in line.supply:
                    if (k, i) not in self.runs:
                        self.runs[k, i] = self.row(-inf, inf)
                        self._strain(self.runs[k, i])
                    entries = [*ledger.on_injection[k, product, t], *entering, *self._size_rows[i]]
                    entries.append((self.runs[k, i], 1.0))
                    self._flow((INJECT, k, i, t), line.pumping_cost(k, product), entries)
        for i in arriving:
            self._flow((LEFT, k, i, self.end), 0.0, [(self._balance[k - 1, i], 1.0)])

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

    def fit(self, budget: Budget, worth: float) -> Fitted | None:
        """Move pointers while that pays. Give up once a cost below `worth` is out of sight."""
        program = LiveProgram(self, budget)
        best: tuple[float, Floats, Floats, list[list[int]]] | None = None
        stalls = 0
        for _ in range(25):
            self._apply_pointers(program)
            if not program.solve():
                return None
            cost = self._cost(program)
            gain = best[0] - cost if best else inf
            if gain > 1e-7:
                best = cost, program.values, program.row_duals, [p.copy() for p in self.pointers]
            stalls = stalls + 1 if gain <= 1e-7 or cost - 5 * gain > worth else 0
            if stalls > 1 or not self._move_pointers(program):
                break
        assert best is not None
        cost, values, duals, self.pointers = best
        if cost > worth:
            return None
        if self._slivers(values):
            self._apply_pointers(program)
            for _ in range(4):
                for row, bounds in self._slivers(values).items():
                    program.bound_row(row, *bounds)
                if not program.solve():
                    return None
                cost, values, duals = self._cost(program), program.values, program.row_duals
                if not self._slivers(values):
                    break
        return self._fitted(cost, values, duals) if cost <= worth else None

    def _slivers(self, values: Floats) -> dict[int, tuple[float, float]]:
        """Runs too small for one slot, each rounded up to a slot or down to nothing."""
        pumped: dict[tuple[int, int], float] = defaultdict(float)
        volumes = values[self.columns]
        for n in np.flatnonzero((self.kind == INJECT) & (volumes > DUST)):
            pumped[self.keys[n][1:3]] += volumes[n]
        rounded = {}
        for (k, i), volume in pumped.items():
            least, lot = self.line.least_slot[k], self.sequence.lots[i]
            if volume < least - DUST:
                starts_it = lot.first == k and lot.batch.opening is None
                stock = self.line.supply[k, lot.product][-1]
                spare = stock - sum(
                    v
                    for (s, j), v in pumped.items()
                    if s == k
                    and j != i
                    and v >= least
                    and self.sequence.lots[j].product == lot.product
                )
                up = starts_it or (volume > least / 3 and (spare >= least or stock >= 3 * least))
                rounded[self.runs[k, i]] = (least, inf) if up else (-inf, 0.0)
        return rounded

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
        self._unfinished = self.columns[left & ~within]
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

    def _move_pointers(self, program: LiveProgram) -> bool:
        """Where an interface stands at a station at a cut, move it to the side that pays."""
        volumes, duals = program.values[self.columns], program.column_duals[self.columns]
        stuck = set(self._unfinished[program.values[self._unfinished] > DUST].tolist())
        moved: dict[tuple[int, int, int], float] = {}
        wanted: dict[tuple[int, int, int], float] = {}
        for n in np.flatnonzero(volumes > DUST).tolist():
            moved[self.keys[n][1:]] = 1.0
        left = self.kind == LEFT
        duals = duals - left * np.isin(self.columns, self._unfinished) * self.ledger.strain_price
        for n in np.flatnonzero(duals < -1e-6).tolist():
            key = self.keys[n][1:]
            wanted[key] = min(wanted.get(key, 0.0), duals[n])
        changed = False
        for k, (order, at) in enumerate(zip(self.order, self.pointers, strict=True)):
            for cut in range(self.end, 0, -1):
                n, (first, last) = bisect_left(order, at[cut]), self.bounds[k][cut]
                here, forward, back = order[min(n, len(order) - 1)], 0.0, 0.0
                later, earlier = range(cut, self.end + 1), range(cut)
                if here < last and not any((k, here, t) in moved for t in later):
                    forward = wanted.get((k, order[n + 1], cut - 1), 0.0)
                    idle = not any((k, order[n + 1], t) in moved for t in later)
                    forward = forward or -1e-9 * (idle and cut < self.end)
                if here > max(first, at[0]):
                    ahead = order[n - 1]
                    if not any((k, here, t) in moved for t in earlier):
                        back = wanted.get((k, ahead, cut), 0.0)
                        if cut == self.end and (k, ahead) in self.minimums:
                            back = min(back, -program.row_duals[self.minimums[k, ahead][0]])
                    if cut == self.end and stuck and any((k, i, cut) in moved for i in order[:n]):
                        back = -inf
                if forward < min(back, 0.0):
                    at[cut:] = [max(i, order[n + 1]) for i in at[cut:]]
                elif back < -1e-6:
                    at[1 : cut + 1] = [min(i, ahead) for i in at[1 : cut + 1]]
                else:
                    continue
                changed = True
        return changed

    def _fitted(self, cost: float, values: Floats, duals: Floats) -> Fitted:
        line, lots, volumes = self.line, self.sequence.lots, values[self.columns]
        through = [
            [opening.get(i, 0.0) for opening in self.sequence.opening] for i in range(len(lots))
        ]
        flows = [[0.0] * (self.end + 1) for _ in line.segments]
        solved = [(*self.keys[n], float(volumes[n])) for n in np.flatnonzero(volumes > DUST)]
        for kind, k, i, t, volume in solved:
            if kind in (INJECT, PASS):
                through[i][k] += volume
                flows[k][t + 1] += volume
        used = {i: n for n, i in enumerate(i for i, row in enumerate(through) if any(row))}
        moves: list[Volumes] = [{}, {}, {}]
        for kind, k, i, t, volume in solved:
            if kind != LEFT and i in used:
                moves[kind][k, used[i], t] = volume
        batches = tuple(lots[i].batch for i in used)
        draft = Draft(
            line, batches, self.ledger.cuts, moves[INJECT], moves[DELIVER], moves[PASS], cost
        )
        kept = [i for i, lot in enumerate(lots) if i in used or not lot.is_free]
        sequence = Sequence(
            line,
            tuple(replace(lots[i], volumes=tuple(through[i])) for i in kept),
            tuple(tuple(accumulate(row)) for row in flows),
        )
        short = [
            (missing * price, account)
            for column, price, account in self.ledger.needs
            if (missing := self.upper[column] - values[column]) > DUST
        ]
        cramped = [
            (k, kept.index(i))
            for (k, i), (row, _) in self.minimums.items()
            if duals[row] > 1e-6 and i in kept
        ]
        unfinished = any(kind == LEFT and i < self.pointers[k][-1] for kind, k, i, _, _ in solved)
        strained = unfinished or bool(values[self.strains].sum() > DUST)
        return Fitted(sequence, draft, cost, strained, short, cramped)

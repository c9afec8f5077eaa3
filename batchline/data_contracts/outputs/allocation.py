"""Says whose product each lift and each delivery is.

A meter knows no shipper, so each volume is shared among the rows that wait for it. At a depot those
are served by due time, and those that are due together in proportion. No nomination gets more than
it needs while another goes short. At a source, the rows that are available go by `lift_by`, and
then by due time. Transmix, and whatever no row waits for, is nobody's.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from math import ceil, floor
from typing import NamedTuple

import numpy as np

from batchline.data_contracts.case import Case
from batchline.data_contracts.inputs.nominations import NOBODY, Nomination
from batchline.data_contracts.outputs.run_sheet import Task, joined_tasks
from batchline.pipeline_model.arrays import Floats
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import SAME_HOUR, Operation, shifted, window
from batchline.pipeline_model.problem.shortening import cut_short
from batchline.pipeline_model.replay import Replay, replay
from batchline.pipeline_model.replay.stocks import Stock, open_stocks

Key = tuple[str, str]  # a station and a product, as the problem has it
A_MOMENT = 0.01  # hours: this puts a volume just behind those that are due at one time
AFTER_ALL = 1e6  # hours: this puts a row behind all that have a real time


class Share(NamedTuple):
    """The part of a lift or a delivery that goes to one row of the case's nominations."""

    row: int | None  # None if it is nobody's
    task: Task
    volume: float


class Queue:
    """Volumes that wait to be served. Each falls due evenly between a start and an end."""

    def __init__(self, volumes: Floats, starts: Floats, ends: Floats) -> None:
        self.volumes = volumes
        self.starts = starts
        self.ends = ends
        self._times, places = np.unique([*starts, *ends], return_inverse=True)
        rates = volumes / (ends - starts)
        slopes = np.bincount(places, np.append(rates, -rates)).cumsum()[:-1].clip(0.0)
        # Between two rows nothing falls due. Rounding must not add up over a long gap there.
        under_way = np.bincount(places, np.repeat([1, -1], len(volumes))).cumsum()[:-1] > 0
        self._totals = np.append(0.0, (slopes * under_way * np.diff(self._times)).cumsum())

    def due_by(self, hour: float) -> Floats:
        """Return what has fallen due of each volume."""
        return np.asarray(
            self.volumes * ((hour - self.starts) / (self.ends - self.starts)).clip(0, 1)
        )

    def served(self, total: float) -> Floats:
        """Return what each volume gets, once so much has come in all."""
        return self.due_by(float(np.interp(total, self._totals, self._times)))


def waits_from(row: Nomination, slot_hours: float) -> float:
    """Return when the rest of a row begins to fall due. A single order takes the slot before."""
    if row.start is None or not row.volume:
        return row.end - slot_hours
    return row.start + (row.end - row.start) * row.delivered / row.nominated


def first_slots(
    case: Case, operations: Sequence[Operation], hour: float
) -> tuple[Problem, tuple[Operation, ...], Replay]:
    """Return the problem, the operations and their replay, all up to an hour."""
    problem = replace(case.problem, scenarios=())
    slots = min(max(ceil(hour / problem.slot_hours - 1e-9), 1), problem.slots)
    problem = cut_short(problem, slots)
    done = window(operations, 0.0, hour)
    return problem, done, replay(problem, done)


class Allocation:
    """The shares of one schedule. No task reaches across one of the hours in `cuts`."""

    def __init__(
        self,
        case: Case,
        problem: Problem,
        operations: Sequence[Operation],
        replayed: Replay,
        cuts: Sequence[float] = (),
    ) -> None:
        self.rows = case.nominations
        self.start_hour = case.start_hour
        self.problem = problem
        self.replayed = replayed
        self.stocks = {(s.station, s.product): s for s in open_stocks(problem, replayed)}
        self._waiting: dict[tuple[str, Key], list[int]] = defaultdict(list)
        for index, row in enumerate(self.rows):
            for action, station in (("inject", row.source), ("deliver", row.depot)):
                if station:
                    self._waiting[action, (station, row.account)].append(index)
        self._tasks: dict[tuple[str, Key], list[Task]] = defaultdict(list)
        for start, end in pairwise([0.0, *cuts, np.inf]):
            tasks = joined_tasks(shifted(window(operations, start, end), start))
            for task in sorted(tasks, key=lambda task: task.start_hour):
                station = problem.tanks_of(task.station) if task.task == "deliver" else task.station
                key = station, problem.product_of(task.batch, task.product)
                self._tasks[task.task, key].append(task)

    def _orders(self, key: Key, total: float) -> Queue:
        """Return what waits at a depot that gets so much in all. Each row is there three times.

        First comes the least that meets a row. The rest of its volume follows at once, but only as
        far as no row that is due within the horizon then goes short. All else comes last.
        """
        rows = [self.rows[index] for index in self._waiting["deliver", key]]
        ends = np.array([row.end for row in rows])
        least = np.array([row.to_meet for row in rows])
        rests = np.array([row.volume for row in rows]) - least
        spare = total - least[ends <= self.start_hour + self.problem.hours + SAME_HOUR].sum()
        at_once = Queue(rests, ends, ends + A_MOMENT).served(max(spare, 0.0))
        last = rests - at_once + [row.tolerance * row.nominated for row in rows]
        starts = [waits_from(row, self.problem.slot_hours) for row in rows]
        after_all = np.full(len(rows), AFTER_ALL)
        return Queue(
            np.concatenate([least, at_once, last]),
            np.concatenate([starts, ends, after_all]),
            np.concatenate([ends, ends + A_MOMENT, after_all + 1]),
        )

    def _clean(self, task: Task, product: str) -> float:
        """Return a delivery without its part of the transmix that is cut out in its slots."""
        transmix = self.replayed.transmix.get((task.station, product))
        if transmix is None:
            return task.volume
        hours = self.problem.slot_hours
        first = floor(task.start_hour / hours + 1e-9)
        end = min(ceil(task.end_hour / hours - 1e-9), self.problem.slots)
        depot = self.problem.station_index[task.station]
        taken = sum(
            volume
            for records in self.replayed.records[first:end]
            for batch, volume in records[depot].delivered.items()
            if self.replayed.products[batch] == product
        )
        return task.volume * max(1 - (transmix[end] - transmix[first]) / (taken or 1.0), 0.0)

    def _at_hand(self, key: Key, tasks: Sequence[Task], *, if_settled: bool) -> Floats:
        """Return what a depot has had for its orders, before its first delivery and after each."""
        drawn = np.cumsum([0.0, *(self._clean(task, key[1]) for task in tasks)])
        stock = self.stocks.get(key)
        if not (stock and stock.tank):
            return drawn
        opening = stock.tank.stock - stock.tank.min_volume
        # What a farm sends on before the next delivery serves none of its own orders.
        hours = [*(task.start_hour for task in tasks), self.problem.hours]
        sent_on = np.interp(hours, self._boundaries, stock.drawn)
        at_hand: Floats = np.maximum.accumulate(opening + np.maximum(drawn - sent_on, 0.0))
        return np.minimum(at_hand, stock.spare[0, -1] + stock.due[0, -1]) if if_settled else at_hand

    @property
    def _boundaries(self) -> Floats:
        return np.linspace(0.0, self.problem.hours, self.problem.slots + 1)

    def _shared(self, task: Task, indices: Sequence[int], volumes: Floats) -> Iterator[Share]:
        negligible = self.problem.tolerance / 1000
        shares = [
            Share(indices[n], task, float(volumes[n]))
            for n in np.flatnonzero(volumes > negligible).tolist()
        ]
        yield from shares
        if (rest := task.volume - sum(share.volume for share in shares)) > negligible:
            yield Share(None, task, rest)

    def deliveries(self, *, if_settled: bool = False) -> Iterator[Share]:
        """Yield the shares of all deliveries, or only `if_settled` by the last slot's end."""
        for (action, key), tasks in self._tasks.items():
            if action != "deliver":
                continue
            indices = self._waiting[action, key]
            at_hand = self._at_hand(key, tasks, if_settled=if_settled)
            served = (
                map(self._orders(key, at_hand[-1]).served, at_hand)
                if indices
                else (np.zeros(0) for _ in at_hand)
            )
            for task, (before, after) in zip(tasks, pairwise(served), strict=True):
                yield from self._shared(task, indices, (after - before).reshape(3, -1).sum(axis=0))

    def lifts(self) -> Iterator[Share]:
        """Yield the shares of all lifts."""
        for (action, key), tasks in self._tasks.items():
            if action != "inject":
                continue
            indices = self._waiting[action, key]
            rows = [self.rows[index] for index in indices]
            left = np.array([row.to_lift for row in rows])
            ready = np.array([_ready_at(row) for row in rows]) - self.start_hour
            urgency = [(np.inf if row.lift_by is None else row.lift_by, row.end) for row in rows]
            ranks = {own: float(rank) for rank, own in enumerate(sorted(set(urgency)))}
            turns = np.array([ranks[own] for own in urgency])
            for task in tasks:
                waiting = left * (ready < task.end_hour)
                lifted = Queue(waiting, turns, turns + 1).served(task.volume) if rows else left
                left = left - lifted
                yield from self._shared(task, indices, lifted)

    @cached_property
    def shares(self) -> list[Share]:
        """Return the shares of all lifts and deliveries."""
        return [*self.lifts(), *self.deliveries()]

    def shipper(self, share: Share) -> str:
        """Return whose a share is."""
        return NOBODY if share.row is None else self.rows[share.row].shipper

    def _drawn_from_tank(self, stock: Stock, hour: float) -> Floats:
        """Return what each row has had by an hour. It stays in the tank until it falls due."""
        queue = self._orders((stock.station, stock.product), np.inf)
        owed = np.interp(hour, self._boundaries, np.maximum(-stock.spare[0], 0.0))
        served = queue.served(queue.due_by(self.start_hour + hour).sum() - owed)
        return np.asarray(served.reshape(3, -1).sum(axis=0))

    def rows_at(self, hour: float) -> tuple[Nomination, ...]:
        """Return the rows with what is lifted and delivered by one of the cuts, or by the end."""
        done = {action: np.zeros(len(self.rows)) for action in ("inject", "deliver")}
        for row, task, volume in self.shares:
            if row is not None and task.end_hour <= hour + SAME_HOUR:
                done[task.task][row] += volume
        for key, stock in self.stocks.items():
            if stock.tank and (indices := self._waiting["deliver", key]):
                done["deliver"][indices] = self._drawn_from_tank(stock, hour)
        return tuple(map(Nomination.after, self.rows, *(own.tolist() for own in done.values())))

    def in_line_at(self, hour: float) -> dict[tuple[str, str], float]:
        """Return what each shipper has of each product in the line.

        For a nomination that is what has been lifted, less what has been delivered. An order at a
        depot without tanks counts too, as far as its shipper has no supply left for it and the line
        holds product that is nobody else's.
        """
        problem = self.problem
        found: dict[tuple[str, str], float] = defaultdict(float)
        unlifted: dict[tuple[str, str], float] = defaultdict(float)
        for row in self.rows_at(hour):
            if row.origin:
                found[row.shipper, row.product] += row.lifted - row.delivered
            elif not (row.depot and problem.has_tanks(row.depot)):
                unlifted[row.shipper, row.product] += row.volume if row.depot else -row.to_lift
        free: dict[str, float] = defaultdict(float)
        for stretch in self.replayed.slot_linefills[
            min(round(hour / problem.slot_hours), problem.slots)
        ]:
            product = problem.real_product(self.replayed.products[stretch.batch])
            free[product] += stretch.end_position - stretch.start_position
        for product, volume in free.items():
            volume -= sum(own for key, own in found.items() if key[1] == product)
            asked = {key: own for key, own in unlifted.items() if key[1] == product and own > 0}
            for key, own in asked.items():
                found[key] += own * min(max(volume, 0.0) / sum(asked.values()), 1.0)
        return {key: volume for key, volume in found.items() if abs(volume) > problem.tolerance}


def _ready_at(row: Nomination) -> float:
    if row.origin:
        return row.available
    return row.end if row.start is None else row.start


def nominations_at(
    case: Case, operations: Sequence[Operation], hour: float
) -> tuple[Nomination, ...]:
    """Return a case's rows with what a schedule has lifted and delivered of them by an hour."""
    if not case.nominations:
        return ()
    return Allocation(case, *first_slots(case, operations, hour)).rows_at(hour)

"""Operations, the only description of a schedule that leaves the solver."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, groupby, pairwise
from math import inf, isclose

SAME_HOUR = 1e-7
RATE_NOISE = 1e-9  # of a rate: what adding rates up and taking them off again can leave
SHORTEST_BREAK = 1e-4  # hours; a shorter one does not end a delivery, nor stop a segment


@dataclass(frozen=True)
class Operation:
    """A station injects, delivers or diverts one batch at a constant rate."""

    start_hour: float
    end_hour: float
    station: str
    action: str  # inject, deliver or divert
    batch: str
    product: str
    volume: float
    line: str | None = None  # the branch that a diversion feeds

    @property
    def rate(self) -> float:
        """Return the volume per hour."""
        return self.volume / (self.end_hour - self.start_hour)

    def timed(self, start_hour: float, end_hour: float, volume: float) -> Operation:
        """Return the same at other hours, and with another volume. `replace` is far slower."""
        what = self.station, self.action, self.batch, self.product
        return Operation(start_hour, end_hour, *what, volume, self.line)


@dataclass(frozen=True)
class Handling:
    """How much work a schedule is for the control room."""

    pump_starts: int
    pump_stops: int
    rate_changes: int
    valve_changes: int

    @property
    def total(self) -> int:
        """Return all four counts together."""
        return self.pump_starts + self.pump_stops + self.rate_changes + self.valve_changes


def fresh_names(prefix: str, used: Iterable[str]) -> Iterator[str]:
    """Yield numbered names for batches, but for those in use."""
    taken = {name.casefold() for name in used}
    return (name for n in count(1) if (name := f"{prefix}{n}").casefold() not in taken)


def _valve(op: Operation) -> tuple[str, str, str]:
    return op.station, op.action, op.line or ""


def by_valve(operations: Iterable[Operation]) -> list[list[Operation]]:
    """Return the operations of each pump, depot and diversion, in order of time."""
    ordered = sorted(operations, key=lambda op: (_valve(op), op.start_hour))
    return [list(ops) for _, ops in groupby(ordered, key=_valve)]


def in_order(operations: Iterable[Operation]) -> tuple[Operation, ...]:
    """Return operations by time, with injections first."""
    return tuple(
        sorted(operations, key=lambda op: (op.start_hour, op.action != "inject", _valve(op)))
    )


def _adjoin(first: Operation, second: Operation) -> bool:
    return abs(second.start_hour - first.end_hour) <= SAME_HOUR


def _same_rate(first: Operation, second: Operation) -> bool:
    return isclose(first.rate, second.rate, rel_tol=1e-7)


def joined(operations: Iterable[Operation]) -> tuple[Operation, ...]:
    """Join neighbours that move the same batch at the same rate, and sort by time."""
    result: list[Operation] = []
    for ops in by_valve(operations):
        result.append(ops[0])
        for op in ops[1:]:
            last = result[-1]
            if last.batch == op.batch and _adjoin(last, op) and _same_rate(last, op):
                result[-1] = last.timed(last.start_hour, op.end_hour, last.volume + op.volume)
            else:
                result.append(op)
    return in_order(result)


def stretches(operations: Iterable[Operation]) -> list[list[Operation]]:
    """Return the operations of one valve and one batch that continue one another, at any rates."""
    found: list[list[Operation]] = []
    for ops in by_valve(operations):
        latest: dict[str, list[Operation]] = {}
        until: dict[str, float] = {}
        for op in ops:
            if op.start_hour - until.get(op.batch, -inf) >= SHORTEST_BREAK:
                found.append([])
                latest[op.batch] = found[-1]
            latest[op.batch].append(op)
            until[op.batch] = max(op.end_hour, until.get(op.batch, -inf))
    return found


def rate_changes(operations: Iterable[Operation], share: float) -> list[float]:
    """Return the hours at which a pump or a valve runs on, at a rate that differs by over a share.

    They are in order for each pump or valve. Rows that overlap count as the sum of their rates.
    """
    hours = []
    for ops in by_valve(operations):
        steps = sorted(
            step for op in ops for step in ((op.start_hour, op.rate), (op.end_hour, -op.rate))
        )
        noise = RATE_NOISE * max(op.rate for op in ops)
        before = rate = 0.0
        for (hour, step), (next_hour, _) in pairwise([*steps, (inf, 0.0)]):
            rate += step
            if next_hour - hour < SHORTEST_BREAK:
                continue
            if min(before, rate) > noise and abs(rate - before) > share * before + noise:
                hours.append(hour)
            before = rate
    return hours


def with_stand_ins(
    operations: Iterable[Operation], named: Collection[str], mark: str
) -> tuple[Operation, ...]:
    """Return operations in which all but the named batches have stand-ins with a mark."""
    return tuple(
        op if op.batch in named else replace(op, batch=f" {mark}/{op.batch}") for op in operations
    )


def shifted(operations: Iterable[Operation], hours: float) -> tuple[Operation, ...]:
    """Return the same operations, so many hours later."""
    return tuple(
        op.timed(op.start_hour + hours, op.end_hour + hours, op.volume) for op in operations
    )


def window(operations: Iterable[Operation], start: float, end: float) -> tuple[Operation, ...]:
    """Return the part of a schedule between two hours, with `start` as its hour 0."""
    result = []
    for op in operations:
        first = max(op.start_hour, start)
        last = min(op.end_hour, end)
        if last - first > SAME_HOUR:
            result.append(op.timed(first - start, last - start, op.rate * (last - first)))
    return tuple(result)


def count_handling(operations: Sequence[Operation]) -> Handling:
    """A valve change opens, closes or switches a delivery, or switches a running pump's batch."""
    starts = rate_changes = valve_changes = 0
    for ops in by_valve(operations):
        running_on = [(a, b) for a, b in pairwise(ops) if _adjoin(a, b)]
        runs = len(ops) - len(running_on)
        valve_changes += sum(a.batch != b.batch for a, b in running_on)
        if ops[0].action == "inject":
            starts += runs
            rate_changes += sum(not _same_rate(a, b) for a, b in running_on)
        else:
            valve_changes += 2 * runs
    return Handling(starts, starts, rate_changes, valve_changes)

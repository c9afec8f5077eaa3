"""Moves the line through stretches of constant rates, checking rules 1 to 3 and 7."""

from __future__ import annotations

from collections.abc import Sequence

from batchline.pipeline_model.operations import Operation
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.replay.faults import Faults
from batchline.pipeline_model.replay.pipe import Parcel, Pipe
from batchline.pipeline_model.replay.result import Passage, SlotRecord, by_batch


class Motion:
    def __init__(self, problem: Problem, faults: Faults) -> None:
        self.problem = problem
        self.faults = faults
        self.pipe = Pipe(problem, faults)
        self.records = [[SlotRecord() for _ in problem.stations] for _ in range(problem.slots)]
        self._seen: dict[tuple[int, str], list[float]] = {}
        self._imbalance = 0.0
        self._worst_imbalance = 0.0

    def advance(self, slot: int, start: float, end: float, running: Sequence[Operation]) -> None:
        """Run the operations from `start` to `end`, both within the slot."""
        hours, stations = end - start, self.problem.stations
        injected = [by_batch() for _ in stations]
        taken = [by_batch() for _ in stations]
        for op in sorted(running, key=lambda op: self.problem.station_index[op.station]):
            k = self.problem.station_index[op.station]
            (injected if op.action == "inject" else taken)[k][op.batch] += op.rate * hours
            if op.action == "inject":
                self.pipe.begin_injection(k, op.batch, op.product, start, op.volume)

        arriving: list[Parcel] = []
        for k, record in enumerate(self.records[slot]):
            passing = self._deliver(k, arriving, taken[k], start, hours)
            for batch, volume in taken[k].items():
                record.delivered[batch] += volume
            if k == len(stations) - 1:
                break
            for parcel in passing:
                record.passed[parcel.batch] += parcel.volume
            for batch, volume in injected[k].items():
                record.injected[batch] += volume
            if injected[k]:
                record.pumping_hours += hours
                passing = self._inject(k, passing, injected[k], start, hours)
            arriving = self._push(k, passing, start, hours)
        self._check_balance(injected, taken, start)

    def _deliver(
        self, k: int, arriving: list[Parcel], taken: dict[str, float], start: float, hours: float
    ) -> list[Parcel]:
        station = self.problem.stations[k]
        inflow, total = sum(parcel.volume for parcel in arriving), sum(taken.values())
        excess = total - station.max_delivery_rate * hours
        self.faults.add("max_delivery_rate", start, station.name, excess)
        if k < len(self.problem.stations) - 1:
            self.faults.add("backflow", start, station.name, total - inflow)
        if inflow <= 0:
            return []
        hour = start
        for parcel in arriving:
            share = parcel.volume / inflow
            if parcel.volume > 0.01 * self.problem.tolerance:
                self._seen.setdefault((k, parcel.batch), [hour, hour])[1] = hour + share * hours
            for batch, volume in taken.items():
                if batch != parcel.batch:
                    self.faults.add("not_arriving", hour, station.name, volume * share, batch)
            hour += share * hours
        left = 1 - total / inflow
        return [Parcel(p.batch, p.volume * left) for p in arriving] if left > 1e-12 else []

    def _inject(
        self, k: int, passing: list[Parcel], injected: dict[str, float], start: float, hours: float
    ) -> list[Parcel]:
        station, total = self.problem.stations[k], sum(injected.values())
        passed = sum(parcel.volume for parcel in passing)
        self.faults.add("passes_source", start, station.name, passed)
        self.faults.add("min_rate", start, station.name, station.min_rate * hours - total)
        self.faults.add("max_rate", start, station.name, total - station.max_rate * hours)
        parcels = [Parcel(batch, volume) for batch, volume in injected.items()]
        parcels[0].volume += passed  # keeps the line full, so one fault is not reported as many
        return parcels

    def _push(self, k: int, entering: list[Parcel], start: float, hours: float) -> list[Parcel]:
        station, flow = self.problem.stations[k], sum(parcel.volume for parcel in entering)
        if flow <= 0:
            return []
        self.faults.add("max_flow", start, station.name, flow - station.max_flow * hours)
        hour = start
        for parcel in entering:
            self.pipe.enter(k, parcel.batch, parcel.volume, hour)
            hour += hours * parcel.volume / flow
        return self.pipe.segments[k].discharge(flow)

    def _check_balance(
        self, injected: list[dict[str, float]], taken: list[dict[str, float]], hour: float
    ) -> None:
        self._imbalance += sum(sum(volumes.values()) for volumes in injected)
        self._imbalance -= sum(sum(volumes.values()) for volumes in taken)
        growth = abs(self._imbalance) - self._worst_imbalance
        self._worst_imbalance += max(growth, 0.0)
        self.faults.add("balance", hour, self.problem.stations[-1].name, growth)

    def passages(self) -> tuple[Passage, ...]:
        return tuple(
            Passage(
                self.problem.stations[k].name,
                batch,
                first,
                None if self.pipe.upstream(k, batch) > self.problem.tolerance else last,
            )
            for (k, batch), (first, last) in sorted(
                self._seen.items(), key=lambda item: (item[0][0], item[1])
            )
        )

"""The rules on a slot's totals (8 to 11) and on the whole plan (12 and 13)."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from batchline.pipeline_model.accounts import Account, Floats
from batchline.pipeline_model.replay.motion import Motion


def _below_minimum(volume: float, minimum: float) -> float:
    """The distance to the nearest allowed volume, where 0 is allowed too."""
    return min(volume, minimum - volume)


def check_pumping(motion: Motion) -> None:
    problem, add = motion.problem, motion.faults.add
    for slot, records in enumerate(motion.records):
        hour, label = slot * problem.slot_hours, f"slot {slot + 1}"
        pumping = 0
        for station, record in zip(problem.stations, records, strict=True):
            total = sum(record.injected.values())
            if total <= 0:
                continue
            missing = total * (problem.slot_hours / record.pumping_hours - 1)
            add("whole_slot", hour, station.name, min(total, missing), label)
            add("one_batch", hour, station.name, total - max(record.injected.values()), label)
            short = _below_minimum(total, station.min_injection)
            add("min_injection", hour, station.name, short, label)
            add("max_injection", hour, station.name, total - station.max_injection, label)
            if total > problem.tolerance:
                if pumping and not problem.simultaneous_injections:
                    add("simultaneous", hour, station.name, total, label)
                pumping += 1
        if not pumping and not problem.allow_idle:
            add("idle", hour, problem.stations[0].name, 0.0, label, certain=True)


def check_sizes(motion: Motion) -> None:
    problem, add = motion.problem, motion.faults.add
    for slot, records in enumerate(motion.records):
        hour, label = slot * problem.slot_hours, f"slot {slot + 1}"
        for station, record in zip(problem.stations, records, strict=True):
            for batch, volume in record.delivered.items():
                about = f"{batch} in {label}"
                short = _below_minimum(volume, station.min_delivery)
                add("min_delivery", hour, station.name, short, about)
                add("max_delivery", hour, station.name, volume - station.max_delivery, about)
            for batch, volume in record.passed.items():
                short = _below_minimum(volume, station.min_transfer)
                add("min_transfer", hour, station.name, short, f"{batch} in {label}")
            excess = sum(record.passed.values()) - station.max_transfer
            add("max_transfer", hour, station.name, excess, label)


def check_outages(motion: Motion) -> None:
    problem = motion.problem
    stopped = {
        (o.station, o.stops, slot) for o in problem.outages for slot in range(o.start, o.end)
    }
    for station, stops, slot in sorted(stopped):
        record = motion.records[slot][problem.station_index[station]]
        moved = {
            "inject": [*record.injected.values()],
            "deliver": [*record.delivered.values()],
            "flow": [*record.injected.values(), *record.passed.values()],
        }[stops]
        motion.faults.add("outage", slot * problem.slot_hours, station, sum(moved), stops)


def _check_ceiling(
    motion: Motion, check: str, key: tuple[str, str], total: Floats, ceiling: Floats
) -> None:
    excess = total - ceiling
    over = np.flatnonzero(excess > motion.problem.tolerance)
    if over.size:
        hour = (int(over[0]) - 1) * motion.problem.slot_hours
        motion.faults.add(check, hour, key[0], float(excess.max()), key[1])


def check_inventory(motion: Motion, injected: dict[tuple[str, str], Floats]) -> None:
    problem = motion.problem
    arriving: dict[tuple[str, str], Floats] = defaultdict(lambda: np.zeros(problem.slots + 1))
    for supply in problem.inventory:
        if supply.available < problem.slots:
            arriving[supply.station, supply.product][supply.available + 1] += supply.volume
    for key, total in injected.items():
        _check_ceiling(motion, "inventory", key, total, arriving[key].cumsum())


def check_tanks(
    motion: Motion,
    delivered: dict[tuple[str, str], Floats],
    accounts: dict[tuple[str, str], Account],
) -> None:
    for key, total in delivered.items():
        if not motion.problem.takes(*key):
            _check_ceiling(motion, "no_tank", key, total, np.zeros_like(total))
        elif key in accounts:
            _check_ceiling(motion, "tank_full", key, total, accounts[key].room.min(axis=0))


def check_max_batch(motion: Motion) -> None:
    problem = motion.problem
    totals = defaultdict(float, {batch.name: batch.injected for batch in problem.linefill})
    for slot, records in enumerate(motion.records):
        for station, record in zip(problem.stations, records, strict=True):
            for batch, volume in record.injected.items():
                totals[batch] += volume
                excess = totals[batch] - problem.product[motion.pipe.products[batch]].max_batch
                hour = slot * problem.slot_hours
                motion.faults.add("max_batch", hour, station.name, min(volume, excess), batch)


def check_fixed_batches(motion: Motion) -> None:
    problem, origin = motion.problem, motion.problem.stations[0].name
    volumes: dict[str, float] = defaultdict(float)
    starts: dict[str, float] = {}
    for slot, records in enumerate(motion.records):
        for batch, volume in records[0].injected.items():
            if batch not in motion.pipe.opening:
                volumes[batch] += volume
                starts.setdefault(batch, slot * problem.slot_hours)
    started = [batch for batch, volume in volumes.items() if volume > problem.tolerance]
    for batch, fixed in zip(started, problem.fixed_batches, strict=False):
        if motion.pipe.products[batch] != fixed.product:
            motion.faults.add("fixed_order", starts[batch], origin, volumes[batch], batch)
        elif fixed.volume is not None:
            excess = volumes[batch] - fixed.volume
            error = excess if batch == started[-1] else abs(excess)
            motion.faults.add("fixed_volume", starts[batch], origin, error, batch)

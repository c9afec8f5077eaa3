"""The rules on a slot's totals: whole slots (8), sizes (9) and outages (10)."""

from __future__ import annotations

from collections import defaultdict
from itertools import product

from batchline.pipeline_model.problem import Station
from batchline.pipeline_model.replay.faults import below_minimum
from batchline.pipeline_model.replay.motion import Motion
from batchline.pipeline_model.replay.result import SlotRecord


def _check_source(motion: Motion, slot: int, station: Station, record: SlotRecord) -> float:
    """Check one source, and return what it pumps in the slot."""
    problem = motion.problem
    add = motion.faults.add
    total = sum(record.injected.values())
    if total > 0:
        hour = slot * problem.slot_hours
        label = f"slot {slot + 1}"
        missing = total * (problem.slot_hours / record.pumping_hours - 1)
        add("whole_slot", hour, station.name, min(total, missing), label)
        batches = [
            volume
            for batch, volume in record.injected.items()
            if not problem.is_plug(station.name, motion.pipe.products[batch])
        ]
        add("one_batch", hour, station.name, sum(batches) - max(batches, default=0.0), label)
        add("min_injection", hour, station.name, below_minimum(total, station.min_injection), label)
        add("max_injection", hour, station.name, total - station.max_injection, label)
    return total


def check_pumping(motion: Motion) -> None:
    """Check rule 8, and the two settings on how many sources pump in each tree."""
    problem = motion.problem
    add = motion.faults.add
    for slot, tree in product(range(problem.slots), motion.network.trees):
        hour = slot * problem.slot_hours
        label = f"slot {slot + 1}"
        pumping = 0
        for number in tree:
            station = problem.stations[number]
            total = _check_source(motion, slot, station, motion.records[slot][number])
            if total > problem.tolerance:
                if pumping and not problem.simultaneous_injections:
                    add("simultaneous", hour, station.name, total, label)
                pumping += 1
        if not pumping and not problem.allow_idle:
            add("idle", hour, problem.stations[tree[0]].name, 0.0, label, certain=True)


def check_sizes(motion: Motion) -> None:
    """Check rule 9."""
    problem = motion.problem
    add = motion.faults.add
    for slot, records in enumerate(motion.records):
        hour = slot * problem.slot_hours
        label = f"slot {slot + 1}"
        for station, record in zip(problem.stations, records, strict=True):
            for batch, volume in record.delivered.items():
                about = f"{batch} in {label}"
                short = below_minimum(volume, station.min_delivery)
                add("min_delivery", hour, station.name, short, about)
                add("max_delivery", hour, station.name, volume - station.max_delivery, about)
            for batch, volume in record.passed.items():
                short = below_minimum(volume, station.min_transfer)
                add("min_transfer", hour, station.name, short, f"{batch} in {label}")
            excess = sum(record.passed.values()) - station.max_transfer
            add("max_transfer", hour, station.name, excess, label)


def check_outages(motion: Motion) -> None:
    """Nothing moves through a stopped pump, valve or segment."""
    problem = motion.problem
    stopped: dict[tuple[int, str, str, str], set[str | None]] = defaultdict(set)
    for outage in (outage for outage in problem.outages if not outage.limit):
        for slot in range(outage.start, outage.end):
            stopped[slot, outage.station, outage.stops, outage.line or ""].add(outage.product)
    for (slot, station, stops, branch), products in sorted(stopped.items()):
        record = motion.records[slot][problem.station_index[station]]
        moved = {
            "inject": [*record.injected.items()],
            "deliver": [*record.delivered.items()],
            "flow": [*record.injected.items(), *record.passed.items()],
        }[stops]
        if branch:
            moved = [*record.diverted.get(branch, {}).items()]
        real = {b: problem.real_product(motion.pipe.products.get(b, "")) for b, _ in moved}
        barred = (volume for batch, volume in moved if products & {None, real[batch]})
        motion.faults.add("outage", slot * problem.slot_hours, station, sum(barred), stops)

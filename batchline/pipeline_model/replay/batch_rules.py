"""The rules on the whole plan: max_batch (12) and the planner's own sequence (13)."""

from __future__ import annotations

from collections import defaultdict

from batchline.pipeline_model.replay.motion import Motion


def check_max_batch(motion: Motion) -> None:
    """What earlier days injected counts too."""
    problem = motion.problem
    totals = defaultdict(float, {batch.name: batch.injected for batch in problem.linefill})
    for slot, records in enumerate(motion.records):
        for station, record in zip(problem.stations, records, strict=True):
            for batch, volume in record.injected.items():
                totals[batch] += volume
                excess = totals[batch] - problem.product[motion.pipe.products[batch]].max_batch
                hour = slot * problem.slot_hours
                motion.faults.add("max_batch", hour, station.name, min(volume, excess), batch)


def _new_at_origin(motion: Motion) -> tuple[dict[str, float], dict[str, float]]:
    """Return what the origin pumps of each new batch, and the hour at which it starts it."""
    volumes: dict[str, float] = defaultdict(float)
    starts: dict[str, float] = {}
    for slot, records in enumerate(motion.records):
        for batch, volume in records[0].injected.items():
            if batch not in motion.pipe.opening:
                volumes[batch] += volume
                starts.setdefault(batch, slot * motion.problem.slot_hours)
    return volumes, starts


def check_fixed_batches(motion: Motion) -> None:
    """The origin's new batches follow the list."""
    problem = motion.problem
    origin = motion.problem.stations[0].name
    volumes, starts = _new_at_origin(motion)
    started = [batch for batch, volume in volumes.items() if volume > problem.tolerance]
    for batch, fixed in zip(started, problem.fixed_batches, strict=False):
        if motion.pipe.products[batch] != fixed.product:
            motion.faults.add("fixed_order", starts[batch], origin, volumes[batch], batch)
        elif fixed.volume is not None:
            excess = volumes[batch] - fixed.volume
            error = excess if batch == started[-1] else abs(excess)
            motion.faults.add("fixed_volume", starts[batch], origin, error, batch)


def check_top_up(motion: Motion) -> None:
    """A fixed batch that an earlier day began gets no more than is left of it."""
    problem = motion.problem
    left = motion.problem.history.top_up
    if left is None:
        return
    origin = problem.stations[0].name
    batch = problem.linefill[0].name
    for slot, records in enumerate(motion.records):
        volume = records[0].injected.get(batch, 0.0)
        left -= volume
        hour = slot * problem.slot_hours
        motion.faults.add("fixed_volume", hour, origin, min(volume, -left), batch)

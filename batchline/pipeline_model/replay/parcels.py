"""Rule 15: the least that a depot takes of one batch in all."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from batchline.pipeline_model.replay.faults import below_minimum
from batchline.pipeline_model.replay.motion import Motion


def _depots(motion: Motion) -> Iterator[int]:
    """Yield the depots along the lines. A line's end has to take whatever reaches it."""
    for number, station in enumerate(motion.problem.stations):
        if station.position and station.delivers and not motion.network.is_end(number):
            yield number


def _arriving(motion: Motion, depot: int) -> str:
    """Return the batch that is arriving at a depot now. Rounding dust is no batch."""
    parts = motion.pipe.queues[motion.network.inlet(depot).number].parts
    whole = (part for part in parts if part.volume > motion.problem.tolerance)
    return next(whole, parts[-1]).batch


def _parcels(motion: Motion, depot: int) -> tuple[dict[str, float], dict[str, float], str | None]:
    """Return what a depot took of each batch, the hour it last did, and the exempt first batch.

    The batch arriving at hour 0 is not exempt if an earlier day says how much of it was taken.
    """
    problem = motion.problem
    taken: dict[str, float] = defaultdict(float)
    hours: dict[str, float] = defaultdict(float)
    first = problem.opening_contents[motion.network.inlet(depot).number][0][0].name
    before = dict(problem.history.parcels).get(problem.stations[depot].name)
    if before is not None:
        taken[first] = before
    for slot, records in enumerate(motion.records):
        for batch, volume in records[depot].delivered.items():
            taken[batch] += volume
            hours[batch] = slot * problem.slot_hours
    return taken, hours, first if before is None else None


def check_parcels(motion: Motion) -> None:
    """Report each batch that has gone by and left a depot less than its `min_parcel`."""
    for depot in _depots(motion):
        station = motion.problem.stations[depot]
        taken, hours, first = _parcels(motion, depot)
        exempt = first, _arriving(motion, depot)
        for batch, volume in taken.items():
            if batch not in exempt:
                lacking = below_minimum(volume, station.min_parcel)
                motion.faults.add("min_parcel", hours[batch], station.name, lacking, batch)


def open_parcels(motion: Motion) -> dict[str, float]:
    """Return what each depot has taken of the batch that is arriving.

    The next plan needs that to keep the rule, and to make the parcel a round volume. A batch that
    is exempt from a depot's `min_parcel` is left out, so that it stays exempt.
    """
    found = {}
    for depot in _depots(motion):
        taken, _, first = _parcels(motion, depot)
        station = motion.problem.stations[depot]
        batch = _arriving(motion, depot)
        is_needed = batch != first if station.min_parcel else taken[batch] > 0
        if is_needed:
            found[station.name] = taken[batch]
    return found

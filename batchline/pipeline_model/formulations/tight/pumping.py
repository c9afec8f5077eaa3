"""Sources: whole slots of pumping (rules 3 and 8)."""

from __future__ import annotations

from batchline.pipeline_model.formulations.tight.frame import Frame, grouped
from batchline.pipeline_model.solver.milp import Term, total


def add_pumping(f: Frame) -> None:
    """Add equations 7, 8, 12, 13 and 27."""
    runs = grouped(lambda k, i, p, t: (k, i, p if f.is_pool(i) else "", t), f.injected)
    for key, volumes in runs.items():
        f.pump_slots[key] = _slots_for(f, key, total(volumes))
    running = grouped(lambda k, i, p, t: (k, t), f.pump_slots)
    passing = grouped(lambda k, i, p, t: (k, t), f.passed)
    for t in f.periods:
        for k in f.line.sources:
            _share_slots(f, k, t, running[k, t], passing[k, t])
        _add_all_sources(f, t, total(total(running[k, t]) for k in f.line.sources))


def _slots_for(f: Frame, key: tuple[int, int, str, int], volume: Term) -> Term:
    line = f.line
    (k, i, _, t) = key
    # A plug shares its slot with a batch. Each then gets a part of the slot, by its volume.
    has_plugs = k in line.plug_sources
    whole = f.layout.routed and not has_plugs
    slots = f.variable("pump_slots", key, f.open_slots(k, "inject", t), integer=whole)
    # These two are equations 12 and 13.
    f.require("least_a_slot", volume >= line.least_slot[k] * slots, k=k, i=i, t=t)
    f.require("most_a_slot", volume <= line.most_slot[k] * slots, k=k, i=i, t=t)
    if f.side("inlet", k) == "inlet" and f.slots_in(t) == 1 and not (f.is_pool(i) or has_plugs):
        f.require("batch_has_arrived", slots <= f.finished("inlet", k, i - 1, t), k=k, i=i, t=t)
    return slots


def _share_slots(f: Frame, k: int, t: int, running: list[Term], passing: list[Term]) -> None:
    """A period's slots go to the source's batches, and to what passes the source."""
    if not running:
        return
    line = f.line
    busy = total(running)
    available = f.open_slots(k, "inject", t)
    f.require("one_batch_a_slot", busy <= available, k=k, t=t)  # equation 7
    if passing and k in line.side_streams:
        most = line.most_through[k] * f.open_slots(k, "flow", t)
        pumped = (
            volume
            for (source, _, _, period), volume in f.injected.items()
            if (source, period) == (k, t)
        )
        f.require("side_stream_fits", total(passing) + total(pumped) <= most, k=k, t=t)
    elif passing:  # equation 27
        most = min(line.most_through[k - 1], line.most_through[k], line.stations[k].max_transfer)
        free = f.open_slots(k, "flow", t) - busy
        f.require("nothing_passes_a_running_source", total(passing) <= most * free, k=k, t=t)


def _add_all_sources(f: Frame, t: int, busy: Term) -> None:
    if not f.line.problem.simultaneous_injections:
        f.require("one_source_at_a_time", busy <= f.slots_in(t), t=t)
    if not f.line.problem.allow_idle:
        f.require("never_idle", busy >= f.slots_in(t), t=t)  # equation 8

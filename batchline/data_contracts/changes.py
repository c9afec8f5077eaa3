"""What a plan changes of the one before it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from batchline.data_contracts.summary import figure
from batchline.pipeline_model.problem.movement import movement
from batchline.pipeline_model.problem.operations import Operation, window

NOTICEABLE_HOURS = 0.25
NOTICEABLE_SHARE = 0.01  # of a batch's volume
Row = dict[str, Any]
Begun = dict[tuple[str, str], tuple[Operation, float]]  # by station and batch: first, and volume


def _begun(operations: Sequence[Operation], action: str) -> Begun:
    found: Begun = {}
    for op in (op for op in operations if op.action == action):
        first, volume = found.get((op.station, op.batch), (op, 0.0))
        found[op.station, op.batch] = first, volume + op.volume
    return found


def _change(old: tuple[Operation, float] | None, new: tuple[Operation, float] | None) -> str | None:
    if not old or not new:
        return "added" if new else "dropped"
    if abs(shift := new[0].start_hour - old[0].start_hour) > NOTICEABLE_HOURS:
        return "later" if shift > 0 else "earlier"
    return "resized" if abs(new[1] - old[1]) > NOTICEABLE_SHARE * old[1] else None


def _differences(before: Begun, after: Begun) -> Iterator[Row]:
    for key in {**before, **after}:
        old, new = before.get(key), after.get(key)
        shift = new[0].start_hour - old[0].start_hour if old and new else None
        if not (change := _change(old, new)):
            continue
        first = (new or before[key])[0]
        yield {
            "change": change,
            "station": key[0],
            "batch": key[1],
            "product": first.product,
            "start_hour": round(first.start_hour, 3),
            "shift_hours": shift and round(shift, 3),
            "volume_before": figure(old[1]) if old else 0.0,
            "volume_after": figure(new[1]) if new else 0.0,
        }


def repairs(given: Sequence[Operation], valid: Sequence[Operation]) -> list[Row]:
    """Return each batch and delivery that differs noticeably in the valid schedule."""
    rows = (
        {"action": action, **row}
        for action in ("inject", "deliver", "divert")
        for row in _differences(_begun(given, action), _begun(valid, action))
    )
    return sorted(rows, key=lambda row: row["start_hour"])


def changes_since(
    plan_id: str, before: Sequence[Operation], after: Sequence[Operation], hours: float
) -> Row:
    """Over the hours that both plans cover."""
    before, after = (window(operations, 0.0, hours) for operations in (before, after))
    found = {
        name: sorted(
            _differences(_begun(before, action), _begun(after, action)),
            key=lambda row: row["start_hour"],
        )
        for name, action in (("batches", "inject"), ("deliveries", "deliver"))
    }
    return {
        "since": plan_id,
        "hours": hours,
        "moved": figure(movement(before, after, hours).share),
        **found,
    }

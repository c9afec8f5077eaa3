"""What a plan changes of the one before it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import inf

from batchline.data_contracts.summary import Change, Changes
from batchline.pipeline_model.problem.operations import Operation
from batchline.pipeline_model.replay.movement import movement

NOTICEABLE_HOURS = 0.25
NOTICEABLE_PAUSE = 1.0  # hours
NOTICEABLE_SHARE = 0.01  # of a batch's volume


@dataclass(frozen=True)
class _Whole:
    """All that one station pumps, draws or diverts of one batch."""

    product: str
    start: float
    end: float
    volume: float
    pause: float  # the hours between its start and its end in which it stands


def _wholes(operations: Sequence[Operation], action: str) -> dict[tuple[str, str], _Whole]:
    parts = defaultdict(list)
    for op in (op for op in operations if op.action == action):
        parts[op.station, op.batch].append(op)
    wholes = {}
    for key, ops in parts.items():
        start = min(op.start_hour for op in ops)
        end = max(op.end_hour for op in ops)
        pause = max(end - start - sum(op.end_hour - op.start_hour for op in ops), 0.0)
        wholes[key] = _Whole(ops[0].product, start, end, sum(op.volume for op in ops), pause)
    return wholes


def _change(old: _Whole | None, new: _Whole | None, hours: float) -> str | None:
    """What runs to the last hour that both cover may go on, so its end and size are open."""
    if not old or not new:
        return "added" if new else "dropped"
    if abs(new.start - old.start) > NOTICEABLE_HOURS:
        return "later" if new.start > old.start else "earlier"
    is_open = min(old.end, new.end) > hours - NOTICEABLE_HOURS
    if not is_open and abs(new.volume - old.volume) > NOTICEABLE_SHARE * old.volume:
        return "resized"
    if new.pause - old.pause > NOTICEABLE_PAUSE:
        return "interrupted"
    return "retimed" if not is_open and abs(new.end - old.end) > NOTICEABLE_PAUSE else None


def _differences(
    before: Sequence[Operation], after: Sequence[Operation], action: str, hours: float = inf
) -> Iterator[Change]:
    olds = _wholes(before, action)
    news = _wholes(after, action)
    for key, latest in (olds | news).items():
        old = olds.get(key)
        new = news.get(key)
        change = _change(old, new, hours)
        if not change or min(whole.start for whole in (old, new) if whole) >= hours:
            continue
        yield Change(
            change=change,
            station=key[0],
            action=action,
            batch=key[1],
            product=latest.product,
            start_hour=round(latest.start, 3),
            end_hour=round(latest.end, 3),
            shift_hours=round(new.start - old.start, 3) if old and new else None,
            end_shift_hours=round(new.end - old.end, 3) if old and new else None,
            pause_hours=round(new.pause - old.pause, 3) if old and new else None,
            volume_before=old.volume if old else 0.0,
            volume_after=new.volume if new else 0.0,
        )


def _by_start(changes: Iterable[Change]) -> tuple[Change, ...]:
    return tuple(sorted(changes, key=lambda change: change.start_hour))


def repairs(given: Sequence[Operation], valid: Sequence[Operation]) -> tuple[Change, ...]:
    """Return each batch and delivery that differs noticeably in the valid schedule."""
    actions = "inject", "deliver", "divert"
    return _by_start(row for action in actions for row in _differences(given, valid, action))


def changes_since(
    plan_id: str, before: Sequence[Operation], after: Sequence[Operation], hours: float
) -> Changes:
    """Return what changes of all that begins in the hours that both plans cover."""
    return Changes(
        since=plan_id,
        hours=hours,
        moved=movement(before, after, hours).share,
        batches=_by_start(_differences(before, after, "inject", hours)),
        deliveries=_by_start(_differences(before, after, "deliver", hours)),
    )

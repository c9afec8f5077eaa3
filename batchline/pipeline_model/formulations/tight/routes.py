"""Routes: where each batch starts, with which product, and which segments it enters."""

from __future__ import annotations

from batchline.pipeline_model.formulations.tight.frame import Frame
from batchline.pipeline_model.formulations.tight.layout import merging_is_free
from batchline.pipeline_model.solver.milp import Term, total


def add_routes(f: Frame) -> None:
    """A batch enters a segment only from the one upstream, or from a source that starts it."""
    for i in range(len(f.places)):
        for k in f.line.segments:
            f.enters[k, i] = _entry(f, k, i)
    if f.layout.routed:
        _add_followed(f)
    if f.layout.pooled:
        return
    exists: list[dict[str, Term]] = [{} for _ in f.places]
    for (_, i, p), starts in f.starts.items():
        exists[i][p] = exists[i].get(p, 0) + starts
    for by_product in exists:
        f.require("one_product_one_start", total(by_product.values()) <= 1)  # equation 1
    _break_symmetry(f, exists)


def _add_origin(
    f: Frame, key: tuple[int, int, str], enters: Term, upstream: Term | None, *, can_start: bool
) -> None:
    """A batch in a segment has come from upstream, or was started at its source."""
    if not can_start:
        f.require("enters_from_upstream", enters <= upstream)
    elif f.is_pool(key[1]):
        return
    elif upstream is None:
        f.starts[key] = enters
    else:
        f.starts[key] = starts = f.variable("starts", key, 1)
        f.require("enters_from_upstream", enters <= upstream + starts)
        f.require("started_batch_enters", starts <= enters)


def _entry(f: Frame, k: int, i: int) -> dict[str, Term]:
    place, line = f.places[i], f.line
    if i in f.opening[k]:
        return {place.products[0]: 1}
    settled = f.layout.settled.get((k, i))
    if settled is False or not max(f.opening[k]) <= i < f.reach(*f.entry(k), f.end - 1).stop:
        return {}
    feeder = f.network.feeder(f.network.segments[k])
    upstream = f.enters[feeder.number, i] if feeder else {}
    may_start = place.opening is None and (place.fixed is None or k == 0)
    entry: dict[str, Term] = {}
    for p in place.products:
        can_start = may_start and (k, p) in line.supply
        if can_start or p in upstream:
            entry[p] = 1 if settled or not f.layout.routed else f.binary("enters", (k, i, p))
            _add_origin(f, (k, i, p), entry[p], upstream.get(p), can_start=can_start)
    return entry


def _add_followed(f: Frame) -> None:
    for k in f.line.segments:
        behind: int | None = None
        for i in reversed(range(max(f.opening[k]), len(f.places))):
            if not f.enters[k, i]:
                continue
            if behind is None:
                f.followed[k, i] = 0
            else:
                f.followed[k, i] = followed = f.variable("followed", (k, i), 1)
                entries = list(f.enters[k, behind].values())
                for enters in entries if f.is_pool(behind) else [total(entries)]:
                    f.require("followed_by_next", followed >= enters)
                f.require("followed_by_later", followed >= f.followed[k, behind])
                gone = f.finished(*f.entry(k), behind - 1, f.end)
                f.require("follows_only_when_finished", followed <= gone)
                left = f.finished("inlet", k + 1, i, f.end)
                f.require("leaves_only_if_followed", left <= followed)
            behind = i


def _break_symmetry(f: Frame, exists: list[dict[str, Term]]) -> None:
    """Unused places come last, and a source does not start the same product twice running."""
    if not f.layout.symmetric:
        return
    for i in range(1, len(f.places)):
        if f.places[i] == f.places[i - 1]:  # numbering the batches in turn loses no schedule
            f.require(
                "unused_come_last", total(exists[i].values()) <= total(exists[i - 1].values())
            )
    if not merging_is_free(f.line):
        return
    for (k, i, p), starts in f.starts.items():
        if f.places[i].fixed is not None:
            continue
        if f.places[i] == f.places[i - 1]:
            f.require("neighbours_differ", starts + f.enters[k, i - 1].get(p, 0) <= 1)
        elif i - 1 == max(f.opening[k]) and p in f.places[i - 1].products:
            f.require("neighbours_differ", starts <= 0)

"""Routes: where each batch starts, with which product, and which segments it enters."""

from __future__ import annotations

from itertools import pairwise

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
    if not f.layout.pooled:
        _add_starts(f)


def _add_starts(f: Frame) -> None:
    exists: list[dict[str, Term]] = [{} for _ in f.places]
    for (_, i, p), starts in f.starts.items():
        exists[i][p] = exists[i].get(p, 0) + starts
    for by_product in exists:
        f.require("one_product_one_start", total(by_product.values()) <= 1)  # equation 1
    if f.layout.symmetric:
        _put_unused_last(f, exists)
        if merging_is_free(f.line):
            _keep_neighbours_apart(f)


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


def _is_ruled_out(f: Frame, k: int, i: int) -> bool:
    in_reach = max(f.opening[k]) <= i < f.reach(*f.entry(k), f.end - 1).stop
    return f.layout.settled.get((k, i)) is False or not in_reach


def _can_start(f: Frame, k: int, i: int, p: str) -> bool:
    place = f.places[i]
    return place.opening is None and (place.fixed is None or k == 0) and (k, p) in f.line.supply


def _entry(f: Frame, k: int, i: int) -> dict[str, Term]:
    if i in f.opening[k]:
        return {f.places[i].products[0]: 1}
    if _is_ruled_out(f, k, i):
        return {}
    feeder = f.network.feeder(f.network.segments[k])
    upstream = f.enters[feeder.number, i] if feeder else {}
    is_certain = f.layout.settled.get((k, i)) or not f.layout.routed
    entry: dict[str, Term] = {}
    for p in f.places[i].products:
        can_start = _can_start(f, k, i, p)
        if can_start or p in upstream:
            entry[p] = 1 if is_certain else f.binary("enters", (k, i, p))
            _add_origin(f, (k, i, p), entry[p], upstream.get(p), can_start=can_start)
    return entry


def _add_followed(f: Frame) -> None:
    for k in f.line.segments:
        entering = [i for i in range(max(f.opening[k]), len(f.places)) if f.enters[k, i]]
        f.followed[k, entering[-1]] = 0
        for behind, i in pairwise(reversed(entering)):
            f.followed[k, i] = _followed(f, k, i, behind)


def _followed(f: Frame, k: int, i: int, behind: int) -> Term:
    """Return 1 if the next place that may enter the segment does so, or any later one."""
    followed = f.variable("followed", (k, i), 1)
    entries = list(f.enters[k, behind].values())
    for enters in entries if f.is_pool(behind) else [total(entries)]:
        f.require("followed_by_next", followed >= enters, k=k, i=i)
    f.require("followed_by_later", followed >= f.followed[k, behind], k=k, i=i)
    f.require(
        "follows_only_when_finished",
        followed <= f.finished(*f.entry(k), behind - 1, f.end),
        k=k,
        i=i,
    )
    f.require("leaves_only_if_followed", f.finished("inlet", k + 1, i, f.end) <= followed, k=k, i=i)
    return followed


def _put_unused_last(f: Frame, exists: list[dict[str, Term]]) -> None:
    """Numbering the batches in turn loses no schedule."""
    for i in range(1, len(f.places)):
        if f.places[i] == f.places[i - 1]:
            used = total(exists[i].values())
            used_before = total(exists[i - 1].values())
            f.require("unused_come_last", used <= used_before, i=i)


def _keep_neighbours_apart(f: Frame) -> None:
    """A source does not start the same product twice running."""
    for (k, i, p), starts in f.starts.items():
        if f.places[i].fixed is not None:
            continue
        if f.places[i] == f.places[i - 1]:
            f.require(
                "neighbours_differ", starts + f.enters[k, i - 1].get(p, 0) <= 1, k=k, i=i, p=p
            )
        elif i - 1 == max(f.opening[k]) and p in f.places[i - 1].products:
            f.require("neighbours_differ", starts <= 0, k=k, i=i, p=p)

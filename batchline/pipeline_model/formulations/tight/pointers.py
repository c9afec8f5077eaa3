"""Pointers: which batch each station is at, at each cut. They replace equations 10-11, 17-25."""

from __future__ import annotations

from itertools import product

from batchline.pipeline_model.formulations.tight.frame import Frame
from batchline.pipeline_model.solver.milp import Term, is_constant

Pointer = tuple[str, int]  # a side and a station


def _chain(f: Frame) -> dict[Pointer, Pointer | None]:
    """Return every pointer, from the origin downstream, and the one just upstream of it."""
    chain: dict[Pointer, Pointer | None] = {("outlet", 0): None}
    for segment in f.network.segments:
        side, k = f.entry(segment.number)
        inlet = f.side("inlet", segment.downstream), segment.downstream
        chain[inlet] = f.side(side, k), k
        chain.setdefault((f.side("outlet", segment.downstream), segment.downstream), inlet)
    return chain


def add_pointers(f: Frame) -> None:
    """A pointer only rises, and never passes the one upstream."""
    chain = _chain(f)
    for side, k in chain:
        start = min(f.opening[k - 1]) if side == "inlet" else max(f.opening[k])
        f.window[side, k, 0] = start, start
    for add in (_add_window, _add_order):
        for cut, (pointer, upstream) in product(range(1, f.end + 1), chain.items()):
            add(f, pointer, upstream, cut)


def _add_window(f: Frame, pointer: Pointer, upstream: Pointer | None, cut: int) -> None:
    side, k = pointer
    first = f.window[side, k, cut - 1][0]
    last = f.window[(*upstream, cut)][1] if upstream else len(f.places) - 1
    f.window[side, k, cut] = min(first, last), last
    for i in range(first, last):
        f.finished_with[side, k, i, cut] = f.binary("finished_with", (side, k, i, cut))


def _add_order(f: Frame, pointer: Pointer, upstream: Pointer | None, cut: int) -> None:
    side, k = pointer
    for i in range(f.window[side, k, cut - 1][0], len(f.places)):
        done = f.finished(side, k, i, cut)
        _implies(f, "pointer_follows_order", done, f.finished(side, k, i - 1, cut))
        _implies(f, "pointer_only_rises", f.finished(side, k, i, cut - 1), done)
        if upstream:
            _implies(f, "upstream_finishes_first", done, f.finished(*upstream, i, cut))


def _implies(f: Frame, name: str, cause: Term, effect: Term) -> None:
    never = is_constant(cause) and (not cause)
    always = is_constant(effect) and effect
    if not (never or always):
        f.require(name, cause <= effect)

"""Pointers: which batch each station is at, at each cut. They replace equations 10-11, 17-25."""

from __future__ import annotations

from batchline.pipeline_model.milp import is_constant
from batchline.pipeline_model.tight.frame import Frame


def add_pointers(f: Frame) -> None:
    line = f.line
    # Every pointer of the line, from the origin downstream.
    chain = list(
        dict.fromkeys(
            (f.side(side, k), k) for k in range(line.last + 1) for side in ("inlet", "outlet")
        )
    )
    for side, k in chain:
        start = min(f.opening[k - 1]) if side == "inlet" else max(f.opening[k])
        f.window[side, k, 0] = start, start
    for cut in range(1, f.end + 1):
        ceiling = len(f.places) - 1
        for side, k in chain:
            first, last = f.layout.windows.get((side, k, cut), (0, ceiling))
            ceiling = min(ceiling, last)
            first = max(first, f.window[side, k, cut - 1][0])
            f.window[side, k, cut] = min(first, ceiling), ceiling
            for i in range(first, ceiling):
                f.finished_with[side, k, i, cut] = f.binary("finished_with", (side, k, i, cut))

    for cut in range(1, f.end + 1):
        for n, (side, k) in enumerate(chain):
            for i in range(f.window[side, k, cut - 1][0], len(f.places)):
                done = f.finished(side, k, i, cut)
                implied = [("pointer_follows_order", done, f.finished(side, k, i - 1, cut))]
                implied.append(("pointer_only_rises", f.finished(side, k, i, cut - 1), done))
                if n:
                    upstream = f.finished(*chain[n - 1], i, cut)
                    implied.append(("upstream_finishes_first", done, upstream))
                for name, earlier, later in implied:
                    trivial = (is_constant(earlier) and not earlier) or (
                        is_constant(later) and later
                    )
                    if not trivial:
                        f.require(name, earlier <= later)

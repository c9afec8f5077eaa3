"""Layouts that keep a draft's sequence, so that the tight model only settles its volumes."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Sequence

from batchline.pipeline_model.formulations.tight.layout import Layout, Place, Windows
from batchline.pipeline_model.indexed.draft import Draft


def _windows(draft: Draft, cuts: Sequence[int]) -> Windows:
    """Pointers may move by one batch from where the draft has them, before and after each cut."""
    windows: Windows = {}
    for n, cut in enumerate(cuts):
        before = bisect_right(draft.cuts, cut) - 1
        after = bisect_left(draft.cuts, cut)
        for side, pointers in zip(("inlet", "outlet"), draft.pointers, strict=True):
            for k, at in enumerate(pointers):
                last = min(at[after] + 1, len(draft.batches) - 1)
                windows[side, k, n] = max(at[before] - 1, 0), last
    return windows


def same_sequence(draft: Draft, cuts: Sequence[int]) -> Layout:
    """Return the draft's batches, on its grid or a finer one."""
    line = draft.line
    windows = _windows(draft, cuts)
    settled = {
        (k, i): i in draft.routes[k] for k in line.segments for i in range(draft.routes[k][-1])
    }
    places = tuple(map(Place.of, draft.batches))
    return Layout(places, tuple(cuts), windows, settled, symmetric=False)

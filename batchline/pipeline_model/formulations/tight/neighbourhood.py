"""Layouts that keep a draft's sequence, so that the tight model only settles its volumes."""

from __future__ import annotations

from collections.abc import Sequence

from batchline.pipeline_model.formulations.tight.layout import Layout, Place, Windows
from batchline.pipeline_model.problem.draft import Draft


def same_sequence(draft: Draft, cuts: Sequence[int], *, wary: bool) -> Layout:
    """The draft's batches, on its grid or a finer one. Pointers may move by one batch."""
    line, last = draft.line, len(draft.batches) - 1
    windows: Windows = {}
    for side, pointers in zip(("inlet", "outlet"), draft.pointers, strict=True):
        for k, at in enumerate(pointers):
            for n, cut in enumerate(cuts):
                before = max(t for t, boundary in enumerate(draft.cuts) if boundary <= cut)
                after = min(t for t, boundary in enumerate(draft.cuts) if boundary >= cut)
                windows[side, k, n] = max(at[before] - 1, 0), min(at[after] + 1, last)
    settled = {
        (k, i): i in draft.routes[k] for k in line.segments for i in range(draft.routes[k][-1])
    }
    places = tuple(map(Place.of, draft.batches))
    reserve = 0.0 if wary else None
    return Layout(places, tuple(cuts), windows, settled, reserve=reserve, symmetric=False)

"""Layouts that keep a draft's sequence, so that the tight model only settles its volumes."""

from __future__ import annotations

from batchline.pipeline_model.formulations.tight.layout import Layout, Place, Windows
from batchline.pipeline_model.indexed.draft import Draft


def _windows(draft: Draft) -> Windows:
    """Pointers may move by one batch from where the draft has them at each cut."""
    windows: Windows = {}
    for n in range(len(draft.cuts)):
        for side, pointers in zip(("inlet", "outlet"), draft.pointers, strict=True):
            for k, at in enumerate(pointers):
                last = min(at[n] + 1, len(draft.batches) - 1)
                windows[side, k, n] = max(at[n] - 1, 0), last
    return windows


def same_sequence(draft: Draft) -> Layout:
    """Return the draft's batches, on its grid."""
    line = draft.line
    windows = _windows(draft)
    settled = {
        (k, i): i in draft.routes[k] for k in line.segments for i in range(draft.routes[k][-1])
    }
    places = tuple(map(Place.of, draft.batches))
    return Layout(places, draft.cuts, windows, settled, symmetric=False)

"""A measured line fill beside the one that an earlier plan forecast."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from difflib import SequenceMatcher

from batchline.pipeline_model.problem import OpeningBatch


@dataclass(frozen=True)
class Drift:
    """How one batch in one line differs from its forecast."""

    batch: str
    product: str
    forecast_volume: float
    measured_volume: float
    position_drift: float | None
    line: str | None = None


Twins = dict[int, OpeningBatch]  # the forecast's batch, by the place of the measured one


def _by_name(measured: Sequence[OpeningBatch], forecast: Sequence[OpeningBatch]) -> Twins:
    named = {(batch.line, batch.product, batch.name): batch for batch in reversed(forecast)}
    keys = ((batch.line, batch.product, batch.name) for batch in measured)
    return {place: named[key] for place, key in enumerate(keys) if key in named}


def _in_order(measured: Sequence[OpeningBatch], forecast: Sequence[OpeningBatch]) -> Twins:
    ours, theirs = ([(b.line, b.product) for b in fill] for fill in (measured, forecast))
    blocks = SequenceMatcher(None, ours, theirs, autojunk=False).get_matching_blocks()
    return {i + n: forecast[j + n] for i, j, size in blocks for n in range(size)}


def matched(
    measured: Sequence[OpeningBatch], forecast: Sequence[OpeningBatch], *, rename: bool
) -> tuple[OpeningBatch, ...]:
    """Return the measured line fill with the forecast batches' history, and if asked names."""
    twins = _in_order(measured, forecast) if rename else _by_name(measured, forecast)
    taken = {batch.name for batch in forecast}
    result = []
    for number, batch in enumerate(measured):
        if number in twins:
            batch = replace(twins[number], volume=batch.volume)
        while rename and number not in twins and batch.name in taken:
            batch = replace(batch, name=f"{batch.name}m")
        result.append(batch)
    return tuple(result)


def _located(
    batches: Sequence[OpeningBatch],
) -> dict[tuple[str, str, str | None], tuple[float, float]]:
    fronts = defaultdict[str | None, float](float)
    found = {}
    for batch in batches:
        fronts[batch.line] += batch.volume
        found[batch.name, batch.product, batch.line] = batch.volume, fronts[batch.line]
    return found


def drift(
    measured: Sequence[OpeningBatch], forecast: Sequence[OpeningBatch], tolerance: float
) -> list[Drift]:
    """Return how the measured line fill differs from the forecast, or nothing if the two agree."""
    found = _located(measured)
    expected = _located(forecast)
    drifts = [
        Drift(
            *key[:2],
            expected[key][0] if key in expected else 0.0,
            found[key][0] if key in found else 0.0,
            found[key][1] - expected[key][1] if key in found and key in expected else None,
            key[2],
        )
        for key in {**found, **expected}
    ]
    differs = any(abs(d.measured_volume - d.forecast_volume) > tolerance for d in drifts)
    return drifts if differs else []
